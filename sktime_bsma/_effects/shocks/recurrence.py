"""What stands out and is no shock: whatever keeps returning, and demand among zeros."""

from itertools import product

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._effects.cycles import DatesOfYear, EdgesOfYear, dates_of
from sktime_bsma._effects.shocks.record import KINDS, SPIKE
from sktime_bsma._effects.term_set import Term, TermSet

_LEAST_DEMANDS = 5  # with fewer, no demand can be called gross
_GROSS = 6.0  # a demand is gross at so many times a large one
_LARGE_DEMAND = 0.7  # as a quantile of the demands
_ALIKE = 2.0  # the ratio of sizes within which a shock repeats another
_PHASE_SLACK = 1  # steps, since a cycle need not last a whole number of them
_NEW_SHAPE = 4  # cycles in a row with the same shock
_SHARP = 2.0  # the error sds by which a date must stand out
_SURROUNDINGS = 45  # days, whose median is the level that an event stands out from


def seasonal(found: np.ndarray, sizes: np.ndarray, n: int, seasons: tuple[int, ...]) -> np.ndarray:
    """Mark, among all shocks of `n` steps, those that belong to a season after all.

    A spike that came in each of the latest cycles is a peak of the season. Any shock that came in
    several means that the season is changing its shape, so nothing from then on is a shock.
    """
    marks = np.zeros((len(KINDS), n), dtype=bool)
    kinds, steps = np.divmod(found, n)
    size_of = dict(zip(zip(kinds.tolist(), steps.tolist(), strict=True), sizes, strict=True))
    for season, (kind, latest) in product(seasons, size_of):
        if latest + season < n:
            continue
        first = latest
        while 1 / _ALIKE < size_of.get((kind, first - season), 0) / size_of[kind, first] < _ALIKE:
            first -= season
        n_cycles = (latest - first) // season + 1
        if n_cycles >= _NEW_SHAPE:
            marks[:, max(first - season, 0) :] = True
        elif n_cycles > 1 and kind == SPIKE:
            marks[:, first::season] = True
    return marks.ravel()


def cyclical(found: np.ndarray, sizes: np.ndarray, n: int, cycles: tuple[float, ...]) -> np.ndarray:
    """Mark, among all shocks of `n` steps, those at the sharp parts of a cycle of terms.

    A few shocks draw a peak or an edge more cheaply than many waves do. But two of like size, of
    whatever kinds, that lie a cycle apart are its shape. So no cycle has a shock near that phase.
    """
    steps = found % n
    ratios = sizes[:, None] / sizes
    are_alike = (1 / _ALIKE < ratios) & (ratios < _ALIKE)
    marks = np.zeros(n, dtype=bool)
    for cycle in cycles:
        is_a_cycle_later = np.abs(steps[:, None] - steps - cycle) < _PHASE_SLACK
        for step in steps[(are_alike & is_a_cycle_later).any(axis=1)]:
            from_phase = (np.arange(n) - step + cycle / 2) % cycle - cycle / 2
            marks |= np.abs(from_phase) < _PHASE_SLACK + 1
    return np.tile(marks, len(KINDS))


def has_too_few_demands(y: np.ndarray) -> bool:
    """Tell whether demands among zeros are too few to tell a gross one by."""
    return bool(np.sum(y > 0) < min(_LEAST_DEMANDS, np.sum(y == 0)))


def ordinary_demand(y: np.ndarray) -> np.ndarray:
    """Mark the shocks that a series of mostly zeros cannot have: all but its gross values."""
    marks = np.zeros((len(KINDS), len(y)), dtype=bool)
    demands = y[y > 0]
    if len(demands) >= _LEAST_DEMANDS and np.sum(y == 0) > len(demands) and not (y < 0).any():
        marks[:] = True
        marks[SPIKE] = ~(y > _GROSS * np.quantile(demands, _LARGE_DEMAND))
    return marks.ravel()


def recurring_dates(effects: np.ndarray, days: np.ndarray, observed: np.ndarray) -> TermSet:
    """Find the dates that stood out the same way in most years, and in two at least.

    `effects` has the shocks at each step, in error sds, and `days` the date. Each date may be a
    peak of one day, or an edge after which the level stays.
    """
    distinct, rows = np.unique(days[observed], return_inverse=True)
    by_day = np.bincount(rows, effects[observed]) / np.bincount(rows)
    sharp = by_day - median_filter(by_day, _SURROUNDINGS, mode="mirror")
    dates = dates_of((distinct, distinct))
    votes = np.abs(np.bincount(dates, np.sign(sharp) * (np.abs(sharp) > _SHARP)))
    found = np.flatnonzero((votes >= 2) & (votes > np.bincount(dates) / 2))
    if not len(found):
        return TermSet()
    recurring = tuple(found.tolist())
    return TermSet((Term(DatesOfYear(recurring)), Term(EdgesOfYear(recurring))))
