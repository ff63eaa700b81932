"""The Gibbs sampler: each equation by its own likelihood, then all together, then the gaps."""

import numpy as np
import pandas as pd

from sktime_bsma._kernels.vector import Scratch, Sweeps, sample_equation
from sktime_bsma._progress import Progress
from sktime_bsma._vector.draw import Draw, Table
from sktime_bsma._vector.layout import Layout, interpolated
from sktime_bsma._vector.mixing import mixing_of
from sktime_bsma._vector.prior import equation_prior

_ROUND = 20  # sweeps between draws of the gaps, which cost more than a sweep
_WARMUP = 200  # sweeps; from an empty model the lags are found within some tens
_MOST_KEPT = 250  # draws to forecast from; neighbouring sweeps are much alike
_JOINT_STEPS = 2  # they start from the separate equations, which are close
_FIXED_MOVES = 8  # those of the kernel that are no birth or death of an AR term

Regression = tuple[np.ndarray, np.ndarray]  # the candidate columns and the responses, as rows


class _Chain:
    """The draws of one equation so far."""

    def __init__(self, layout: Layout, target: int, n_sweeps: int) -> None:
        self.prior, is_fixed = equation_prior(layout, target)
        self.beta = np.zeros((1 + n_sweeps, len(is_fixed)))
        self.theta = np.zeros((1 + n_sweeps, len(layout.ma_lags)))
        self.variance = np.ones(1 + n_sweeps)
        self.beta[0], self.theta[0] = is_fixed, self.prior.ma_mean

    def advance(self, design: np.ndarray, first: int, end: int, rng: np.random.Generator) -> None:
        """Run these sweeps, each of which offers about a fifth of the terms a birth or death."""
        prior, (size, n), count = self.prior, design.shape, end - first
        moves = _FIXED_MOVES + 2 + len(prior.terms) // 5
        width = 1 + prior.ma_lags.max(initial=0) + prior.ma_lags[prior.is_factor].sum()
        sweeps = Sweeps(
            rng.random((count, moves, 4)),
            rng.normal(size=(count, moves + size)),
            rng.chisquare(n + 1, count),
            *(each[first : end + 1] for each in (self.beta, self.theta, self.variance)),
        )
        room = Scratch(
            included=np.empty(size - 1, bool),
            members=np.empty(size, np.int64),
            cholesky=np.empty((size, size)),
            polynomial=np.empty(width),
            band=np.empty((2, n + 1, width)),
            white=np.empty((2, size, n)),
            is_white=np.empty((2, size), bool),
            gram=np.empty((2, size, size)),
        )
        sample_equation(design, prior, sweeps, room)


def sample(
    layout: Layout, z: np.ndarray, n_draws: int, rng: np.random.Generator, progress: Progress
) -> tuple[tuple[Draw, ...], pd.DataFrame]:
    """Return stable draws to forecast from, and the inclusion table with columns by number."""
    table, gaps, n_sweeps = Table(layout, interpolated(z)), np.argwhere(np.isnan(z)), n_draws
    n_sweeps += min(_WARMUP, 2 * n_draws)
    chains = [_Chain(layout, j, n_sweeps) for j in range(z.shape[1])]
    n_rows = len(z) - np.isnan(z)[::-1].argmin(axis=0) - layout.start  # up to each one's last value
    kept = n_sweeps - np.arange(0, n_draws, -(-n_draws // _MOST_KEPT))
    draws: list[Draw] = []
    size = _ROUND if len(gaps) else 5 * _ROUND
    progress.start("Choosing lags", n_sweeps)
    for first in range(0, n_sweeps, size):
        end = min(first + size, n_sweeps)
        design, responses = data = _regression(table)
        for chain, response, n in zip(chains, responses, n_rows, strict=True):
            chain.advance(np.vstack([design[:, :n], response[:n]]), first, end, rng)
        draws += [
            _joint_draw(layout, data, chains, i, rng) for i in kept[(first < kept) & (kept <= end)]
        ]
        if len(gaps):
            table.fill(
                _joint_draw(layout, data, chains, end, rng), gaps, rng.normal(size=len(gaps))
            )
        progress.advance(end - first)
    return tuple(draws), _inclusion(layout, chains, n_draws)


def _regression(table: Table) -> Regression:
    layout, n = table.layout, len(table.z)
    w, longest = layout.differenced(table.z).T, layout.lags.max(initial=0)
    rows = np.arange(layout.start, n)
    lagged = np.pad(w, ((0, 0), (longest, 0)))[:, longest + rows - layout.lags[:, None]]
    design = np.vstack([lagged.reshape(-1, len(rows)), layout.harmonics(n)[0][rows].T])
    return np.ascontiguousarray(design), w[:, rows]


def _joint_draw(
    layout: Layout, data: Regression, chains: list[_Chain], sweep: int, rng: np.random.Generator
) -> Draw:
    """Keep a sweep's terms and MA coefficients, and draw the rest for all equations together.

    These are the Gibbs steps of seemingly unrelated regressions (Zellner, 1962). Without them,
    columns that move together would part by the independent errors of their coefficients.
    """
    (design, responses), lags = data, layout.lags
    beta, theta = (
        np.array([c.beta[sweep] for c in chains]),
        np.array([c.theta[sweep] for c in chains]),
    )
    (k, n), (target, column), prior = (
        responses.shape,
        beta.nonzero(),
        [c.variance[sweep] for c in chains],
    )
    slot = 1 + np.arange(len(target)) - target.searchsorted(target)  # within its equation
    batch = np.zeros((n, k, 1 + slot.max(initial=0)))
    batch[..., 0], batch[:, target, slot] = responses.T, design[column].T
    ma_only = Draw(np.zeros((3, 0), np.int64), np.zeros(0), beta[:0], theta, np.eye(k))
    white = ma_only.run(layout, np.zeros((n, k)), batch, 0, batch[:0]).errors
    y, X, is_in = white[..., 0], white[:, target, slot], np.eye(k)[target]
    gram, ridge = X.T @ X, np.diag(np.array([c.prior.precision for c in chains])[target, column])
    values = beta[target, column]
    for _ in range(_JOINT_STEPS):
        precision = np.linalg.inv(_covariance(y - (X * values) @ is_in, prior, rng))
        root = np.linalg.cholesky(gram * precision[np.ix_(target, target)] + ridge)
        half = np.linalg.solve(root, ((y @ precision)[:, target] * X).sum(axis=0))
        values = np.linalg.solve(root.T, half + rng.normal(size=len(values)))
    beta[target, column], is_lag = values, column < k * len(lags)
    source, place = np.divmod(column[is_lag], max(len(lags), 1))
    return Draw(
        places=np.array([target[is_lag], source, lags[place]]),
        ar=values[is_lag],
        harmonics=beta[:, k * len(lags) :].T.copy(),
        theta=theta,
        root=np.linalg.cholesky(_covariance(y - (X * values) @ is_in, prior, rng)),
    ).stabilised(rng)


def _covariance(errors: np.ndarray, variances: list[float], rng: np.random.Generator) -> np.ndarray:
    """Draw from an inverse Wishart, whose prior is worth one row of uncorrelated errors."""
    n, k = errors.shape
    bartlett = np.tril(rng.normal(size=(k, k)), -1)
    bartlett += np.diag(rng.chisquare(n + k - np.arange(k)) ** 0.5)
    half = np.linalg.solve(bartlett, np.linalg.cholesky(errors.T @ errors + np.diag(variances)).T)
    return half.T @ half


def _inclusion(layout: Layout, chains: list[_Chain], n_draws: int) -> pd.DataFrame:
    """Summarise each coefficient and its mixing, with the unit spreads of the sampler undone."""
    k, lags, ma_lags, parts = len(chains), layout.lags, layout.ma_lags, []
    slopes = np.array([transform.slope for transform in layout.transforms])
    for target, chain in enumerate(chains):
        source = np.append(np.arange(k).repeat(len(lags)), np.full(len(ma_lags), target))
        values = np.hstack([chain.beta[-n_draws:, : k * len(lags)], chain.theta[-n_draws:]])
        values *= slopes[target] / slopes[source]
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        columns = {
            "target": np.full(len(source), target),
            "source": source,
            "kind": np.repeat(["ar", "ma"], [k * len(lags), len(ma_lags)]),
            "lag": np.append(np.tile(lags, k), ma_lags),
            "probability": (values != 0).mean(axis=0),
            "estimate": values.mean(axis=0),
        }
        parts.append(pd.DataFrame(columns | {"lower": lower, "upper": upper} | mixing_of(values)))
    return pd.concat(parts, ignore_index=True)
