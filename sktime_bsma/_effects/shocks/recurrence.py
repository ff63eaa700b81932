"""What stands out and is no shock: whatever keeps returning, and demand among zeros."""

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._effects.cycles import DatesOfYear, dates_of
from sktime_bsma._effects.shocks.record import KINDS, SPIKE
from sktime_bsma._effects.term_set import Term

_ADJOINING, _LATEST_CYCLES, _RETURNS = 2, 2, 4
_LEAST_DEMANDS, _GROSS = 5, 6.0
_ALIKE = 2.0  # the ratio of sizes within which a spike repeats another


_SHARP = 2.0  # error sds
_SURROUNDINGS = 45  # days, whose median is the level that an event stands out from


def repeated_peaks(
    found: np.ndarray, sizes: np.ndarray, n: int, seasons: tuple[int, ...]
) -> np.ndarray:
    """Mark, among all shocks of `n` steps, those at a peak that each of the latest cycles had."""
    marks = np.zeros((len(KINDS), n), dtype=bool)
    kinds, steps = np.divmod(found, n)
    is_spike = kinds == SPIKE
    spikes = dict(zip(steps[is_spike].tolist(), sizes[is_spike].tolist(), strict=True))
    for season in seasons:
        for step in (each for each in spikes if each + season >= n):
            while 1 / _ALIKE < spikes.get(step - season, 0) / spikes[step] < _ALIKE:
                marks[:, [step, step - season]] = True
                step -= season
    return marks.ravel()


def has_too_few_demands(y: np.ndarray) -> bool:
    """Tell whether demands among zeros are too few to tell a gross one by."""
    return bool(np.sum(y > 0) < min(_LEAST_DEMANDS, np.sum(y == 0)))


def ordinary_demand(y: np.ndarray) -> np.ndarray:
    """Mark the shocks that a series of mostly zeros cannot have: all but its gross values."""
    marks, demands = np.zeros((len(KINDS), len(y)), dtype=bool), y[y > 0]
    if len(demands) >= _LEAST_DEMANDS and np.sum(y == 0) > len(demands) and not (y < 0).any():
        marks[:] = True
        marks[SPIKE] = ~(y > _GROSS * np.quantile(demands, 0.7))
    return marks.ravel()


def recurring(found: np.ndarray, n: int, seasons: tuple[int, ...]) -> np.ndarray:
    """Mark all shocks from the time on at which episodes begin to return in every cycle.

    That is a season that is changing its shape, and its latest cycles are the ones to follow.
    """
    if len(found) < _RETURNS:
        return np.zeros(len(KINDS) * n, dtype=bool)
    episode = np.zeros(n, dtype=int)
    steps = np.unique(found % n)
    episode[steps] = np.cumsum(np.diff(steps, prepend=-n) > _ADJOINING)
    first = n
    for season in seasons:
        for step in steps[steps >= n - _LATEST_CYCLES * season].tolist():
            chain = episode[step::-season]
            length = int(np.append(chain, 0).astype(bool).argmin())
            if len(set(chain[:length])) >= _RETURNS:
                first = min(first, step - length * season)
    return np.tile(np.arange(n) >= first, len(KINDS))


def recurring_dates(effects: np.ndarray, days: np.ndarray, observed: np.ndarray) -> Term | None:
    """Find the dates that stood out the same way in most years, and in two at least.

    `effects` has the shocks at each step, in error sds, and `days` the date.
    """
    distinct, rows = np.unique(days[observed], return_inverse=True)
    by_day = np.bincount(rows, effects[observed]) / np.bincount(rows)
    sharp = by_day - median_filter(by_day, _SURROUNDINGS, mode="mirror")
    dates = dates_of((distinct, distinct))
    votes = np.abs(np.bincount(dates, np.sign(sharp) * (np.abs(sharp) > _SHARP)))
    found = np.flatnonzero((votes >= 2) & (votes > np.bincount(dates) / 2))
    return Term(DatesOfYear(tuple(found.tolist()))) if len(found) else None
