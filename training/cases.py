"""A window after the first two steps of the automatic fit, which no learnt number bears on."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma import AutoBayesianSARMAForecaster
from sktime_bsma._auto import fit
from sktime_bsma._auto.effects import effects_of
from sktime_bsma._auto.responses import Request, requested
from sktime_bsma._auto.support import Support, support_of
from sktime_bsma._fit.borrowing import checked_prior
from sktime_bsma._fit.options import Options, space_and_seasons
from sktime_bsma._fit.record import placed
from sktime_bsma._inputs.history import History
from training.odds import has_lasted
from training.window import Window

_N_STEPS = 16  # of the future, that stand for all
_N_OUTCOMES = 16  # likewise, of the futures of a simulated series
# Of a long horizon the first steps are drawn more often, since they are asked for more often.
_LONG_HORIZON = 24
_CROWDING = 1.4


class Case(NamedTuple):
    """What the bank, the score and the spread need of a window."""

    source: str
    task: str
    options: Options
    prepared: fit.Prepared
    request: Request
    outcomes: np.ndarray  # (steps, outcomes); a real series has but one, repeated
    scale: float  # the naive forecast's error on the past


def case_of(window: Window) -> Case | None:
    """Find the support and the effects. None is a window that has nothing to teach."""
    n = len(window.train)
    history = History.of(window.train, None if window.X is None else window.X[:n])
    options = Options.of(AutoBayesianSARMAForecaster(**window.arguments))
    options = replace(options, panel_prior=checked_prior(options, history))
    try:
        support = support_of(history, options, space_and_seasons(history, options)[0])
    except ValueError:  # too few values are left after a launch
        return None
    series = support.series
    if series.n_stopped or (support.occurrence and not series.intermittent):  # the bank has no say
        return None
    if _is_misread(support, window.futures[:, 0]):
        return None
    prepared = fit.prepare(support, *effects_of(support, options))

    positions = n + np.arange(len(window.futures))
    future_X = None if window.X is None else window.X[n:]
    rows = history.regressors(future_X, history.following(len(positions)), positions)
    at = placed(series, prepared.effects.terms, positions, rows, None)
    actual = window.futures[:, 0]
    is_size = (actual > 0) | (not series.intermittent)  # the bank forecasts no zeros of demand
    usable = np.flatnonzero(np.isfinite(actual) & (at.stopped < 0.5) & is_size)
    scale = _naive_error(support)
    if not len(usable) or not scale > 0:
        return None

    rng = np.random.default_rng(zlib.crc32(actual.tobytes()))
    places = (np.arange(_N_STEPS) + rng.random(_N_STEPS)) / _N_STEPS
    places **= _CROWDING if len(usable) > _LONG_HORIZON else 1
    steps = usable[(places * len(usable)).astype(int)]
    targets = at.steps[steps] - series.sample.extent.start
    request = requested(prepared.effects, prepared.series, targets, at.X[steps])
    outcomes = [_outcomes(each, series.intermittent, rng) for each in window.futures[steps]]
    return Case(window.source, window.task, options, prepared, request, np.array(outcomes), scale)


def _is_misread(support: Support, future: np.ndarray) -> bool:
    """Tell whether an open episode turned out the less likely way, which the odds answer for."""
    if not support.episodes or (episode := support.episodes[-1]).probability == 1:
        return False
    return has_lasted(episode, support.series.history.y, future) == episode.is_gap


def _naive_error(support: Support) -> float:
    """Measure it on the whole past or, if it is larger there, since the last shift."""
    series = support.series
    shifts = [each.positions[0] for each in support.episodes if not each.is_gap]
    starts = [0, *series.placement.steps[shifts[-1:]]]
    return max(_mean_change(series.sample.y[start:], support) for start in starts)


def _mean_change(y: np.ndarray, support: Support) -> float:
    period = min(support.periods, default=1)
    for lag in (period if len(y) > 2 * period else 1, 1):
        changes = y[lag:] - y[:-lag]
        if np.isfinite(changes).any():
            return float(np.nanmean(np.abs(changes)))
    return 0.0


def _outcomes(futures: np.ndarray, sizes_only: bool, rng: np.random.Generator) -> np.ndarray:
    """Return evenly spaced quantiles of one step's futures, from a random start."""
    futures = np.sort(futures[futures > 0] if sizes_only else futures)
    places = (np.arange(_N_OUTCOMES) + rng.random()) / _N_OUTCOMES
    return futures[(places * len(futures)).astype(int)]
