"""The Gibbs sampler of Ismail (2003), Amin (2019), and Ahmed, Abd-Elgaber and Farghali (2024).

Ismail has it for the seasonal moving average, Amin for the seasonal ARMA model, and Ahmed and
others for the augmented model. With the errors fixed at estimates e, the residual

    phi(B) Phi(B**s) (w - X beta) - (theta(B) Theta(B**s) - 1) e

is a sum of terms, none of which holds two parameters of one block. So, given the others, a block
with the design H, the series z and the prior N(m, sigma2 S) is normal, with

    covariance sigma2 V and mean V (S**-1 m + H'z), where V = (H'H + S**-1)**-1.

This file poses that model and runs the chains. The sweeps are compiled, in `_kernels/gibbs.py`.
"""

from itertools import product

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma import _limits
from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.design import VARIANCE_FLOOR, Design
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.filtering import innovations
from sktime_bsma._arima.model_prior import Gaussian, ModelPrior
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import NormalPrior, Prior
from sktime_bsma._kernels import gibbs
from sktime_bsma._kernels.gibbs import ERRORS, REGRESSOR, SERIES, Terms
from sktime_bsma._papers.innovations import INITIAL_FITS, InitialFit, lagged
from sktime_bsma._progress import SILENT, Progress

DEFAULT_WARMUP = 1000  # the papers' burn-in
_PAPERS_NU = 3.0
_SILENT_PRECISION = 25.0


def expand(orders: Orders, w: np.ndarray, X: np.ndarray, errors: np.ndarray) -> Terms:
    """Multiply out ar(B) (w - X beta) - (ma(B) - 1) errors."""
    k, factors = orders.n_coefficients, orders.factors
    edges = np.unique([0, *(factor.rows.stop for factor in factors), k, k + X.shape[1]])

    # A factor offers (lag, parameters) choices: its leading 1, or one of its coefficients.
    ar_offers, ma_offers = (
        [
            [(0, ())]
            + [(factor.period * (j + 1), (factor.rows.start + j,)) for j in range(factor.order)]
            for factor in factors
            if factor.is_ar == is_ar
        ]
        for is_ar in (True, False)
    )
    ar = _multiplied(ar_offers)
    ma = _multiplied(ma_offers)[1:]
    if orders.lambda_pairs:
        pairs = enumerate(orders.lambda_pairs, orders.lambda_rows.start)
        lambdas = [(i + j * orders.periods[1], (row,)) for row, (i, j) in pairs]
        ma += _multiplied([lambdas, *ma_offers[2:]])

    terms = [((-1) ** len(held), held, SERIES, lag, w) for lag, held in ar]
    terms += [(-1, held, ERRORS, lag, errors) for lag, held in ma]
    for j, x in enumerate(X.T):
        terms += [(-((-1) ** len(held)), (*held, k + j), REGRESSOR, lag, x) for lag, held in ar]

    signs, helds, sources, lags, series = zip(*terms, strict=True)
    members = np.full((len(terms), len(edges) - 1), -1)
    for row, held in enumerate(helds):
        members[row, edges.searchsorted(held, side="right") - 1] = held
    columns = np.hstack([lagged(values, [lag]) for values, lag in zip(series, lags, strict=True)])
    return Terms(
        np.array(signs, dtype=float),
        members,
        np.array(sources),
        np.array(lags),
        columns.T @ columns,
        columns[: orders.degree(orders.ar)].copy(),
        edges,
    )


def _multiplied(offers: list[list[tuple[int, tuple]]]) -> list[tuple[int, tuple]]:
    return [
        (sum(lag for lag, _ in picks), sum((held for _, held in picks), ()))
        for picks in product(*offers)
    ]


def build_model(
    design: Design, prior: Prior, initial_fit: str
) -> tuple[gibbs.Model, InitialFit, float]:
    """Estimate the errors; return the fixed model, that fit, and sigma2's degrees of freedom."""
    orders, slope = design.orders, design.transforms[0].slope
    ar_degree, ma_degree = orders.degree(orders.ar), orders.degree(orders.ma)
    n_first = max(ar_degree, ma_degree)  # the equations that hold a starting value
    _limits.APPROXIMATE_LAG_DEGREE.check(n_first)
    resolved = ModelPrior.resolve(prior, design)
    w, X = design.differenced[:, 0].copy(), np.empty((design.n_scored, 0))
    if len(design.terms):
        X = innovations(orders, design.filter.observed, design.filter.regressors)
    starts = Gaussian.from_blocks(
        [
            (name, getattr(prior, name) or _papers_start(size), np.ones(size, bool))
            for name, size in (("starting_observations", ar_degree), ("starting_errors", ma_degree))
        ],
        slope,
    ).pulled_back(slope * np.eye(ar_degree + ma_degree), np.zeros(ar_degree + ma_degree))
    parts = (resolved.coefficients, resolved.regression, starts)

    fit = INITIAL_FITS[initial_fit](orders, w, X)
    nu, eta = resolved.nu, resolved.eta
    if prior.sigma2 is None:
        nu, eta = _PAPERS_NU, eta + np.mean(fit.errors**2)
    terms = expand(orders, w, X, fit.errors)
    plain = np.ascontiguousarray(block_diag(*(part.plain for part in parts)))
    # The data say nothing of a coefficient whose column is zero, as in a series without noise.
    # A weak prior keeps its conditional proper.
    is_single = (terms.members >= 0).sum(axis=1) == 1
    silent = is_single & (np.diag(terms.gram) < VARIANCE_FLOOR * len(w))
    for row in terms.members[silent].max(axis=1, initial=-1):
        plain[row, row] += _SILENT_PRECISION
    model = gibbs.Model(
        terms,
        gibbs.NormalArrays(
            np.concatenate([part.mean for part in parts]),
            np.ascontiguousarray(block_diag(*(part.scaled for part in parts))),
            plain,
        ),
        float(eta),
        w[:n_first].copy(),
        X[:n_first].copy(),
        orders.n_coefficients + X.shape[1],
        ar_degree,
        ma_degree,
    )
    return model, fit, len(w) + nu + sum(part.n_scaled for part in parts)


def _papers_start(size: int) -> NormalPrior | None:
    return NormalPrior(sd=1.0, scaled=True) if size else None


def sample(
    design: Design,
    prior: Prior,
    initial_fit: str,
    plan: ChainPlan,
    rng: np.random.Generator,
    progress: Progress = SILENT,
) -> Draws:
    """Run each chain; the first starts at the initial fit, as in the papers, the rest around it."""
    model, fit, dof = build_model(design, prior, initial_fit)
    k, size = design.orders.n_coefficients, len(model.prior.mean)
    # Short calls let Ctrl-C through, and only one call's sweeps are ever in memory.
    work = size**3 + (model.ar_degree + k + 1) * len(model.terms.signs) ** 2
    sweeps_per_call = int(np.clip(1e8 / work, 1, 2000))
    kept = np.empty((plan.n_chains, plan.length, model.n_parameters + 1))
    progress.start("sampling", plan.n_chains * plan.n_sweeps)
    for chain in range(plan.n_chains):
        state = np.zeros(size)
        state[: model.n_parameters] = np.concatenate([fit.coefficients, fit.regression])
        if chain:
            state[:k] += rng.normal(scale=2 / np.sqrt(design.n_scored), size=k)
        sigma2 = np.mean(fit.errors**2) + model.prior_scale / dof
        for first in range(0, plan.n_sweeps, sweeps_per_call):
            sweeps = np.arange(first, min(first + sweeps_per_call, plan.n_sweeps))
            noise = rng.normal(size=(len(sweeps), size)), rng.chisquare(dof, len(sweeps))
            trace = np.empty((len(sweeps), model.n_parameters + 1))
            gibbs.run_sweeps(model, state, sigma2, *noise, trace)
            if not np.isfinite(trace).all():
                raise ValueError(
                    "The approximate sampler broke down: the series has too little noise, or is "
                    'too short, for a flat prior. Use likelihood="exact", or a proper Prior.'
                )
            sigma2 = trace[-1, -1]
            keep, slots = plan.kept(sweeps)
            kept[chain, slots] = trace[keep]
            progress.advance(len(sweeps))
    rows = kept.reshape(plan.n_draws, -1).T.copy()
    regression = design.all_terms(rows[k:-1])
    return Draws(
        design.orders, design.transforms[0], design.x_centre, rows[:k], regression, rows[-1]
    )
