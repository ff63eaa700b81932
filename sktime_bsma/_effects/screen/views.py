"""A series as the screen looks at it: plain or in logarithms, less a robust estimate of its season.

Everything here rests on medians and order statistics, so that the mishaps do not disturb it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._order_statistics import median, quantile

_FEWEST_CYCLES = 3  # for a median by phase
_OVERFIT = 1.5  # over the number of cycles: the share of the noise that such medians absorb
_MOST_NEGATIVE = 0.05  # the share of the values, in a series that still has a view in logarithms
_OFFSET = 0.02  # of the median: it gives a zero a logarithm
_LARGEST_LOG = 300

# The usual change is the larger of the fourth largest rise and the fourth largest fall. So whatever
# has happened a few times, such as rain or a price spike, is the series' own behaviour.
_RANK = 4
# But a few changes that are `_GAP` times all the rest are passed over, so that they do not hide one
# another. They may be at most the share `_RARE` of all changes, and at most `_MOST_APART`.
_GAP = 5
_RARE = 0.015
_MOST_APART = 10
# A change is unlike any other if it passes both of these multiples.
_TIMES = (2.0, 4.0)  # of the usual change: under light tails, and under heavy ones
_TIMES_QUARTILE = 5.5  # of the upper quartile of the sizes: about six normal sds
FEWEST_BLOCKS = 2 * _RANK


class View(NamedTuple):
    """The observed values of a series, in order.

    Attributes
    ----------
    steps : (values,) array
        Where each value is.
    adjusted : (values,) array
        The value or its logarithm, less the season.
    season : (steps,) array
        At every step, gaps included.
    offset : float or None
        What was added before the logarithm was taken; None in the plain view.
    """

    steps: np.ndarray
    adjusted: np.ndarray
    season: np.ndarray
    offset: float | None

    @classmethod
    def of(cls, y: np.ndarray, periods: tuple[int, ...], offset: float | None = None) -> "View":
        """Look at a series that has NaN at gaps."""
        z = y
        if offset is not None:  # below zero, the logarithm goes on along its tangent
            z = np.log(np.maximum(y, 0) + offset) + np.minimum(y, 0) / offset
        steps = np.flatnonzero(~np.isnan(y))
        season = _season(z, steps, periods)
        return cls(steps, (z - season)[steps], season, offset)

    def without(self, is_gap: np.ndarray) -> "View":
        """Drop the values at the marked steps."""
        is_kept = ~is_gap[self.steps]
        return self._replace(steps=self.steps[is_kept], adjusted=self.adjusted[is_kept])

    def in_units(self, adjusted: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Turn adjusted values at some steps into values of the series."""
        z = adjusted + self.season[steps]
        return z if self.offset is None else np.maximum(capped_exp(z) - self.offset, 0)


class Yardstick(NamedTuple):
    """How far a series moves."""

    usual: float  # as far as it has moved a few times
    bound: float  # beyond this a change is unlike any other; infinite if there is no telling


_NO_TELLING = Yardstick(0.0, np.inf)


def capped_exp(z: np.ndarray) -> np.ndarray:
    """Undo a logarithm, and stay finite however gross the mishap."""
    return np.exp(np.minimum(z, _LARGEST_LOG))


def views_of(y: np.ndarray, periods: tuple[int, ...]) -> list[View]:
    """Return the views of a series; first the one whose changes are smaller in the units of y."""
    plain = View.of(y, periods)
    if (offset := _log_offset(y)) is None:
        return [plain]
    logarithms = View.of(y, periods, offset)
    typical = np.exp(np.mean(np.log(np.maximum(y[plain.steps], 0) + offset)))
    if typical * _mean_change(logarithms) < _mean_change(plain):
        return [logarithms, plain]
    return [plain] if (y < 0).any() else [plain, logarithms]


def _mean_change(view: View) -> float:
    """Return the mean size of a change, with the largest tenth capped."""
    changes = _changes(view.adjusted, 1)
    return float(np.minimum(changes, quantile(changes, 0.9)).mean())


def _log_offset(y: np.ndarray) -> float | None:
    """Return what to add before a logarithm; None if ratios mean nothing for this series."""
    values = y[~np.isnan(y)]
    middle = median(values)
    if middle <= 0 or np.mean(values < 0) > _MOST_NEGATIVE:
        return None
    changes = np.abs(np.diff(values))
    resolution = changes[changes > 0].min(initial=middle)  # a count of 0 is not far below one of 1
    return float(max(_OFFSET * middle, resolution))


def yardstick(changes: np.ndarray, block: int) -> Yardstick:
    """Return the usual size of some signed changes, and the bound on an ordinary one.

    A `block` of neighbours counts once, since it may be one episode.
    """
    firsts = np.arange(0, len(changes), block)
    if len(firsts) < FEWEST_BLOCKS:
        return _NO_TELLING
    rises = np.sort(np.maximum.reduceat(changes, firsts))
    falls = np.sort(-np.minimum.reduceat(changes, firsts))
    quartile = quantile(np.abs(changes), 0.75)
    largest = max(rises[-_RANK], falls[-_RANK])
    most_apart = min(int(_RARE * len(changes)), _MOST_APART, len(firsts) - 1)
    largest = min(largest, _below_a_gap(rises, most_apart), _below_a_gap(falls, most_apart))
    usual = max(largest, 2 * quartile)
    if usual == 0:
        return _NO_TELLING
    times = np.clip(usual / quartile, *_TIMES) if quartile else _TIMES[1]
    return Yardstick(usual, max(times * usual, _TIMES_QUARTILE * quartile))


def _below_a_gap(sizes: np.ndarray, most_apart: int) -> float:
    """Return the largest of the sorted sizes but for a few that stand far apart, if any do.

    Where large changes are in a series' nature, as with rain or prices, they come in all sizes.
    """
    for n_apart in range(_RANK, most_apart + 1):
        if sizes[-n_apart] > _GAP * sizes[-n_apart - 1] > 0:
            return sizes[-n_apart - 1]
    return np.inf


def _season(z: np.ndarray, steps: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Return the medians by phase of whichever period leaves the series smoothest, or zeros."""
    season = np.zeros(len(z))
    for period in sorted(periods):
        n_cycles = len(steps) / period
        if period < 2 or n_cycles < _FEWEST_CYCLES:
            continue
        rival = np.resize(_phase_medians(z[steps], steps, period), len(z))
        lag = 1 + period // 8  # a smooth season hardly shows from one step to the next
        so_far = _changes((z - season)[steps], lag)
        gross = quantile(so_far, 0.98)
        with_rival = _changes((z - rival)[steps], lag) * (1 + _OVERFIT / n_cycles)
        if np.minimum(with_rival, gross).sum() < np.minimum(so_far, gross).sum():
            season = rival
    return season


def _changes(values: np.ndarray, lag: int) -> np.ndarray:
    return np.abs(values[lag:] - values[:-lag])


def _phase_medians(values: np.ndarray, steps: np.ndarray, period: int) -> np.ndarray:
    """Return the median departure from the moving level at each phase; zero if it is unseen."""
    level = median_filter(values, 2 * period + 1, mode="reflect")
    table = np.full((steps[-1] // period + 1, period), np.nan)
    table.ravel()[steps] = values - level
    table.sort(axis=0)  # which puts the gaps last
    counts = np.bincount(steps % period, minlength=period)
    phases = np.arange(period)
    return np.nan_to_num((table[(counts - 1) // 2, phases] + table[counts // 2, phases]) / 2)
