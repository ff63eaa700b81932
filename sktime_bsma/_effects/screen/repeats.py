"""Mishaps that show as equal values: a stuck meter, an outage, or a code for a missing value."""

from collections.abc import Iterator

import numpy as np

Span = tuple[int, int]  # the first step, and the one after the last

_RANK = 4  # a spell is measured against the fourth longest, as a change is
_TIMES_LONGER = 3  # than that one, at least
_MOST_TIES = 0.5  # the share of values that repeat the one before, where a spell still stands out
_BY_CHANCE = 1e-3  # the expected number of spells so long, at the series' rate of ties
_CODE_DISTANCE = 3  # a code lies so many times the range of the other values away from them
# A large order of a fixed size may be frequent. So a code occurs at most `_CODE_COUNT` +
# `_CODE_SHARE` * the length of the series times, unless it is plainly one: the only negative value,
# or `_PLAINLY_A_CODE` times the size of any other.
_CODE_SHARE = 0.03
_CODE_COUNT = 6
_PLAINLY_A_CODE = 20


def runs_of(marks: np.ndarray) -> np.ndarray:
    """Return a row for each run of True, with its first place and the one after its last."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def stuck_spells(y: np.ndarray) -> list[Span]:
    """Return the runs of one value that are far longer than any other.

    A run from the first value on is how the series began, and one that fills half of it is how it
    usually is.
    """
    steps = np.flatnonzero(~np.isnan(y))
    is_tie = np.diff(y[steps]) == 0
    if is_tie.sum() < _TIMES_LONGER:
        return []
    firsts, lasts = runs_of(is_tie).T
    lengths = lasts - firsts + 1
    usual = np.sort(lengths)[-_RANK] if len(lengths) >= _RANK else 1
    is_long = lengths > _TIMES_LONGER * usual
    firsts, lasts, lengths = firsts[is_long], lasts[is_long], lengths[is_long]
    # Outside the run, how often does a value repeat the one before, or equal that of the run?
    n_equal = np.array([np.sum(y == y[steps[first]]) for first in firsts])
    rates = (np.maximum(is_tie.sum() + 1, n_equal) - lengths + 1) / (len(steps) - lengths + 1)
    is_stuck = (rates < _MOST_TIES) & (len(steps) * rates ** (lengths - 1.0) < _BY_CHANCE)
    is_stuck &= (firsts > 0) & (2 * lengths < len(steps))
    return list(zip(steps[firsts[is_stuck]], steps[lasts[is_stuck]] + 1, strict=True))


def coded_values(y: np.ndarray) -> Iterator[list[Span]]:
    """Yield the runs of each extreme value, such as 9999 or -1, that keeps coming back exactly.

    Judged by their size alone, several of them would hide one another.
    """
    for extreme in (np.nanmin(y), np.nanmax(y)):
        is_code = y == extreme
        others = y[~is_code & ~np.isnan(y)]
        if extreme == 0 or not 1 < is_code.sum() < len(others):
            continue
        is_far = np.abs(others - extreme).min() > _CODE_DISTANCE * np.ptp(others) > 0
        is_rare = is_code.sum() <= _CODE_COUNT + _CODE_SHARE * len(y)
        is_plain = extreme < 0 <= others.min() or abs(extreme) > _PLAINLY_A_CODE * abs(others).max()
        if is_far and (is_rare or is_plain):
            yield [(start, stop) for start, stop in runs_of(is_code)]
