"""What the descent sees of a window: the forecaster's own steps, stopped before each formula."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from corpus import Window
from scipy.special import softmax

from sktime_bsma import AutoBayesianSARMAForecaster
from sktime_bsma._auto import fit, score
from sktime_bsma._auto.effects import effects_of
from sktime_bsma._auto.learnt import arrays_of
from sktime_bsma._auto.record import AutoFit, Request, requested
from sktime_bsma._auto.solver import Solver
from sktime_bsma._auto.support import support_of
from sktime_bsma._fit.borrowing import checked_prior
from sktime_bsma._fit.options import Options, space_and_seasons
from sktime_bsma._inputs.history import History
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._warnings import held_back

_N_STEPS = 20  # of the test values, that stand for all
_N_OUTCOMES = 16  # likewise, of the futures of a simulated series
_N_MODELS = 256  # likewise, of the bank
_ROUGH_RATES = {"exact": 0.15, "streamed": 15.0}  # by which the likelier models are kept more often


class Case(NamedTuple):
    """A window after the effects have been estimated, which is the slow part."""

    labels: dict  # its source and task, and the error of the naive forecast
    options: Options
    prepared: fit.Prepared
    request: Request
    outcomes: np.ndarray  # a row per step; a real series has but one, repeated


@one_blas_thread
def score_examples(case: Case) -> dict[str, dict]:
    """Return, for each solver, a sample of its models' features and forecasts."""
    examples = {}
    for solver, share in fit.solvers_for(case.prepared.support, clips=True):
        features, evidence = fit.run_bank(solver, case.prepared)
        rough = softmax(-_ROUGH_RATES[solver.name] * features.losses.mean(axis=0))
        chances = np.sqrt(rough) / np.sqrt(rough).sum()
        kept = score.resampled(chances, _N_MODELS)
        rows, models = np.divmod(kept, rough.shape[1])

        medians, scale = np.median(case.outcomes, axis=1), case.labels["scale"]
        low, forecasts, high = (_bands(case, solver, evidence.sigmas, kept) - medians) / scale
        examples[solver.name] = case.labels | {
            "solver": solver.name,
            "share": share,
            "names": features.names,
            "context": features.context,
            "models": features.models[models].astype(np.float16),
            "responses": features.responses[rows].astype(np.float16),
            "losses": features.losses[:, rows, models].T.astype(np.float32),
            "offsets": -np.log(chances.ravel()[kept]),
            "rough": softmax(np.log(chances.ravel()[kept])),
            "errors": -forecasts.clip(-1e3, 1e3).astype(np.float16),  # from the medians
            "log sds": np.log(np.clip((high - low) / 2, 1e-4, 1e3)).astype(np.float16),
            "noise": (case.outcomes - medians[:, None]) / scale,
            "log leads": np.log(case.request.pairs.leads),
        }
    return examples


def _bands(case: Case, solver: Solver, sigmas: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the forecast of each kept draw, between those an sd below and above it."""
    (z, terms, shocks, transforms), pairs = case.request.series.responses, case.request.pairs
    (rows, models), weights = np.divmod(kept, sigmas.shape[1]), np.zeros(sigmas.shape)
    weights[rows, models] = 1
    known = (terms + shocks)[:, pairs.origins + pairs.leads - 1]
    means = solver.moments(z, weights, pairs, by_model=True)[0, rows, :, models] + known[rows]
    distinct, places = np.unique(models, return_inverse=True)
    distinct = np.resize(distinct, -(-len(distinct) // WIDTH) * WIDTH)
    sds = solver.sds(~np.isnan(z[0]), distinct, pairs).T[places] * sigmas[rows, models, None]
    bands = means + np.multiply.outer([-1, 0, 1], sds)
    for row, transform in enumerate(transforms):
        bands[:, rows == row] = transform.inverse(bands[:, rows == row])
    return bands


@one_blas_thread
def spread_examples(case: Case, learnt: dict[str, dict]) -> dict[str, dict]:
    """Return, for each solver, the average's outlook and the signs of its spread."""
    examples, (series, pairs, doubt) = {}, case.request
    for solver, share in fit.solvers_for(case.prepared.support, clips=True):
        numbers = arrays_of(learnt[solver.name])
        features, evidence = fit.run_bank(solver, case.prepared)
        weights = score.weights_of(features, numbers, case.options.tempering)
        average = fit.drawn(solver, weights, evidence, case.options, 0.5)
        spread, _ = fit.spread_of(average, case.prepared, {})
        outlook, volatility = average.with_volatility(series, spread, pairs, doubt)
        scale, bounds = case.labels["scale"], case.prepared.support.series.bounds
        examples[solver.name] = case.labels | {
            "solver": solver.name,
            "share": share,
            "names": tuple(spread.signs(outlook, volatility)),
            **spread.given(outlook, volatility)._asdict(),
            "sd": outlook.sd / scale,
            "skew": outlook.skew,
            "floor": np.maximum(bounds.lower - outlook.centre, -1e9 * scale) / scale,
            "truth": (case.outcomes - outlook.centre[:, None]) / scale,
        }
    return examples


@one_blas_thread
@held_back()
def case_of(window: Window) -> Case | None:
    """Take the first two steps. None is a window that has nothing to teach."""
    n, X = len(window.train), window.X
    history = History.of(window.train, None if X is None else X[:n])
    options = Options.of(AutoBayesianSARMAForecaster(**window.arguments))
    options = replace(options, panel_prior=checked_prior(options, history))
    try:
        support = support_of(history, options, space_and_seasons(history, options)[0])
    except ValueError:  # too few values are left after a launch
        return None
    if support.occurrence and not support.series.intermittent:  # the bank has no say
        return None
    prepared = fit.prepare(support, effects_of(support, options))

    positions = n + np.arange(len(window.test))
    rows = history.regressors(
        None if X is None else X[n:], history.following(len(positions)), positions
    )
    blank = dict.fromkeys(AutoFit.__dataclass_fields__) | {
        "series": support.series,
        "effects": prepared.effects,
    }
    placed = AutoFit(**blank).placed(positions, rows, None)
    is_size = (window.test > 0) | (not support.series.intermittent)
    usable = np.flatnonzero(np.isfinite(window.test) & (placed.stopped < 0.5) & is_size)
    y, period = support.series.sample.y, min(support.periods, default=1)
    changes = [y[lag:] - y[:-lag] for lag in (period if len(y) > 2 * period else 1, 1)]
    scale = next((np.nanmean(np.abs(each)) for each in changes if np.isfinite(each).any()), 0)
    if not len(usable) or not scale > 0:
        return None
    rng = np.random.default_rng(zlib.crc32(window.test.tobytes()))
    # The first steps are as likely to be asked for as all the later ones.
    places = (np.arange(_N_STEPS) + rng.random(_N_STEPS)) / _N_STEPS
    usable = usable[(places ** (1.4 if len(usable) > 24 else 1) * len(usable)).astype(int)]
    seen = placed.sample.extent
    targets = placed.steps[usable] - seen.start
    request = requested(
        prepared.effects, support.series, placed.sample.at(seen), targets, placed.X[usable]
    )
    labels = {"source": window.source, "task": window.task, "scale": scale}
    futures = window.test[:, None] if window.futures is None else window.futures
    outcomes = []
    for own in np.sort(futures[usable], axis=1):
        own = own[own > 0] if support.series.intermittent else own
        places = (np.arange(_N_OUTCOMES) + rng.random()) / _N_OUTCOMES
        outcomes.append(own[(places * len(own)).astype(int)])
    return Case(labels, options, prepared, request, np.array(outcomes))
