"""Which zeros mean that a series is not running: not yet, not at this point, or no longer.

Each is weighed against chance, at the rate at which the series has zeros elsewhere. So the zeros of
sparse demand stay what they are.
"""

import numpy as np
from scipy.special import betaln

_END_ODDS = 0.1  # of a launch or a stop, as a number of runs of zeros
_RUN_PRIOR = (1.0, 3.0)  # the beta prior on the chance that a run of zeros goes on
_CLOSED_ODDS, _CLOSED_PROBABILITY = 0.05, 0.9
_LAUNCH_PROBABILITY = 0.6
_STRAYS = 0.2  # the share of sales that a season of zeros may have
_SHORTEST_HISTORY = 3  # that the automatic forecaster takes


def stop_probability(y: np.ndarray, seasons: tuple[int, ...] = ()) -> float:
    """Return the probability that the zeros at the end are a stop, and no chance.

    Those that were there a season earlier too, with sales in between, are part of that season.
    """
    is_zero = y[~np.isnan(y)] == 0
    if not len(is_zero) or is_zero.all() or not is_zero[-1]:
        return 0.0
    length = is_zero[::-1].argmin()
    for season in seasons:
        is_a_season_old = length < season <= len(y) - length
        if is_a_season_old and np.mean(y[-season - length : -season] != 0) <= _STRAYS:
            return 0.0
    before = is_zero[is_zero.argmin() : -length]
    n_runs = np.sum(before[1:] & ~before[:-1])
    going_on, ending = np.add(_RUN_PRIOR, (before.sum() - n_runs, n_runs))
    # The chance of such a run: that one starts, and that it lasts so long.
    chance = (n_runs + 0.5) * np.exp(
        betaln(going_on + length - 1, ending) - betaln(going_on, ending)
    )
    return _END_ODDS / (_END_ODDS + chance)


def launch(y: np.ndarray, n_regressors: int) -> int:
    """Count the steps before the series began: a stop, with time reversed. One sale is no start."""
    running = np.flatnonzero(y > 0)
    if len(running) < 2 or stop_probability(y[running[-1] :: -1]) < _LAUNCH_PROBABILITY:
        return 0
    seen = np.flatnonzero(~np.isnan(y))
    return int(min(running[0], seen[-(_SHORTEST_HISTORY + n_regressors) :][0]))


def open_points(y: np.ndarray, seasons: tuple[int, ...], n_regressors: int) -> np.ndarray | None:
    """Mark the points of the longest season that are not always zero; None if all are.

    A series has given up its closed times once it has run through some of them, and on for a whole
    season. A new level above zero does that, as do new opening hours.
    """
    is_open = _ever_open(y, seasons, n_regressors)
    if is_open is None:
        return None
    unbroken = np.arange(np.flatnonzero(y == 0)[-1] + 1, len(y))
    unbroken = unbroken[y[unbroken] > 0]
    if len(unbroken) >= min(seasons):
        was_open = _ever_open(y[: unbroken[0]], seasons, n_regressors)
        if was_open is not None and not was_open[unbroken % len(was_open)].all():
            return None
    return is_open


def _ever_open(y: np.ndarray, seasons: tuple[int, ...], n_regressors: int) -> np.ndarray | None:
    running = np.flatnonzero(y > 0)
    if not seasons or not len(running):
        return None
    y = y.copy()
    if stop_probability(y, seasons):  # zeros that may be a stop say nothing of the season
        y[running[-1] + 1 :] = np.nan
    cycle = max(seasons)
    is_open = np.ones(cycle, dtype=bool)
    for season in sorted(each for each in seasons if cycle % each == 0):
        table = np.append(y, np.full(-len(y) % season, np.nan)).reshape(-1, season)
        seen, zeros = (~np.isnan(table)).sum(axis=0), (table == 0).sum(axis=0)
        ever = seen > zeros
        rate = (zeros[ever].sum() + 0.5) / (seen[ever].sum() + 1)
        probability = _CLOSED_ODDS / (_CLOSED_ODDS + rate**seen)
        closed = ~ever & (seen > 1) & (probability > _CLOSED_PROBABILITY)
        is_open &= ~np.resize(closed, cycle)
        y[np.resize(closed, len(y))] = np.nan
    has_enough = np.sum(~np.isnan(y)) > _SHORTEST_HISTORY + n_regressors
    return is_open if has_enough and not is_open.all() else None
