"""The Gibbs sampler: each equation by its own likelihood, then the correlations, then the gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sktime_bsma._engine.kernels.vector import Scratch, Sweeps, sample_equation
from sktime_bsma._progress import Progress
from sktime_bsma._vector.draw import Draw, Table
from sktime_bsma._vector.layout import Layout, interpolated
from sktime_bsma._vector.prior import equation_prior

_ROUND = 20  # sweeps between draws of the gaps, which cost more than a sweep
_WARMUP = 200  # sweeps; from an empty model the lags are found within some tens
_MOST_KEPT = 250  # draws to forecast from; neighbouring sweeps are much alike
_FIXED_MOVES = 8  # those of the kernel that are no birth or death of an AR term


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
        end, (design, responses) = min(first + size, n_sweeps), _regression(table)
        for chain, response, n in zip(chains, responses, n_rows, strict=True):
            chain.advance(np.vstack([design[:, :n], response[:n]]), first, end, rng)
        draws += [_draw(table, chains, i, rng) for i in kept[(first < kept) & (kept <= end)]]
        if len(gaps):
            table.fill(_draw(table, chains, end, rng), gaps, rng.normal(size=len(gaps)))
        progress.advance(end - first)
    return tuple(draws), _inclusion(layout, chains, n_draws)


def _regression(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidate columns and the responses, as rows."""
    layout, n = table.layout, len(table.z)
    w, longest = layout.differenced(table.z).T, layout.lags.max(initial=0)
    rows = np.arange(layout.start, n)
    lagged = np.pad(w, ((0, 0), (longest, 0)))[:, longest + rows - layout.lags[:, None]]
    design = np.vstack([lagged.reshape(-1, len(rows)), layout.harmonics(n)[0][rows].T])
    return np.ascontiguousarray(design), w[:, rows]


def _draw(table: Table, chains: list[_Chain], sweep: int, rng: np.random.Generator) -> Draw:
    """Gather a sweep, and draw the errors' correlations from an inverse Wishart given it."""
    k, lags = len(chains), table.layout.lags
    beta, sd = np.array([c.beta[sweep] for c in chains]), [c.variance[sweep] ** 0.5 for c in chains]
    ar = beta[:, : k * len(lags)].reshape(k, k, len(lags))
    target, source, place = ar.nonzero()
    draw = Draw(
        places=np.array([target, source, lags[place]]),
        ar=ar[target, source, place],
        harmonics=beta[:, k * len(lags) :].T.copy(),
        theta=np.array([c.theta[sweep] for c in chains]),
        root=np.eye(k),
    )
    errors = table.one_step(draw)[0] / sd
    # The prior, of k + 1 degrees of freedom, makes each correlation uniform.
    scatter = np.linalg.cholesky(errors.T @ errors + np.eye(k))
    bartlett = np.tril(rng.normal(size=(k, k)), -1)
    bartlett += np.diag(rng.chisquare(len(errors) + k + 1 - np.arange(k)) ** 0.5)
    half = np.linalg.solve(bartlett, scatter.T)
    half *= sd / np.linalg.norm(half, axis=0)
    return replace(draw, root=np.linalg.cholesky(half.T @ half)).stabilised(rng)


def _inclusion(layout: Layout, chains: list[_Chain], n_draws: int) -> pd.DataFrame:
    """Summarise each coefficient, with the unit spreads of the sampler undone."""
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
        parts.append(pd.DataFrame(columns | {"lower": lower, "upper": upper}))
    return pd.concat(parts, ignore_index=True)
