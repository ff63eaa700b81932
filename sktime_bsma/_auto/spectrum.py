"""The periodogram of a series without its known seasons, and the smooth noise under it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import map_coordinates, spline_filter1d

from sktime_bsma._order_statistics import median

PADDING = 8  # frequencies between two that the series can tell apart
_PRESENT = 2.0  # times the share of the variance that chance would give to a season
_BESIDE = 1.5  # frequencies around a harmonic, into which a season that changes leaks
_N_LARGEST = 3  # errors, which count as the least of them: a cycle has more large ones
_FIRST_STRETCH = 14  # frequencies, whose median is the noise; each later stretch is twice as wide
_LEAST_NOISE = 1e-6  # as a share of the mean power
_NO_VARIANCE = 1e-18


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The periodogram of the errors of an AR(1) model. Place k is the frequency k / size.

    Attributes
    ----------
    y : (steps,) array
        The series, with NaN at its gaps.
    ar, error_variance : float
        Of that model.
    power, background, ratios : (size / 2 + 1,) arrays
        The periodogram, its smooth part, and the one over the other. The ratios are 1 beside the
        harmonics of a known season.
    """

    y: np.ndarray
    ar: float
    error_variance: float
    size: int
    power: np.ndarray
    background: np.ndarray
    ratios: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, known: tuple[int, ...]) -> "Spectrum | None":
        """Take what `without_seasons` returns. None if nothing varies."""
        n = len(y)
        ar = lag_one_correlation(y)
        errors = np.nan_to_num(y[1:] - ar * y[:-1])
        bound = np.partition(np.abs(errors), -_N_LARGEST)[-_N_LARGEST]
        if np.nansum(y**2) < _NO_VARIANCE * n or not bound:
            return None
        errors = np.clip(errors, -bound, bound)

        size = next_fast_len(PADDING * n, real=True)
        power = np.abs(rfft(errors, size)) ** 2 / n
        background = _background(power[::PADDING], len(power))
        ratios = power / background
        for period in known:
            harmonics = np.arange(len(power)) / size * period
            nearest = np.rint(harmonics)
            ratios[(nearest > 0) & (np.abs(harmonics - nearest) < _BESIDE * period / n)] = 1
        return cls(y, ar, errors.var(), size, power, background, ratios)

    def power_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Interpolate the periodogram, without the known seasons."""
        places = [frequencies * self.size]
        return map_coordinates(self._spline, places, mode="mirror", prefilter=False)

    def background_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Interpolate its smooth part."""
        return np.interp(frequencies * self.size, np.arange(len(self.power)), self.background)

    def gains_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factors by which the AR(1) filter has multiplied the series' power."""
        return 1 + self.ar**2 - 2 * self.ar * np.cos(2 * np.pi * frequencies)

    @cached_property
    def _spline(self) -> np.ndarray:
        return spline_filter1d(self.ratios * self.background, mode="mirror")


def without_seasons(y: np.ndarray, known: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, ...]]:
    """Take out a line and each season that is there, and return those seasons too.

    Taking out an absent one would bend the spectrum of a short series, and move its peaks.
    """
    seen = np.flatnonzero(~np.isnan(y))
    time = seen - seen.mean()
    values = y[seen] - y[seen].mean()
    values /= max(np.abs(values).max(), np.finfo(float).tiny)
    values -= time * (time @ values) / max(time @ time, 1)
    present = []
    for period in known:
        season = phase_means(values, seen % period)
        least_share = _PRESENT * (period - 1) / len(seen)
        shows_in_values = season.var() > least_share * values.var()
        if shows_in_values or np.diff(season).var() > least_share * np.diff(values).var():
            values = values - season
            present.append(period)
    left = np.full(len(y), np.nan)
    left[seen] = values
    return left, tuple(present)


def phase_means(values: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return for each value the mean of all those at its phase."""
    return np.bincount(phases, values)[phases] / np.bincount(phases)[phases]


def lag_one_correlation(y: np.ndarray) -> float:
    """Return that of a centred series with gaps, or 0 if it is negative."""
    return max(np.nansum(y[1:] * y[:-1]) / max(np.nansum(y**2), np.finfo(float).tiny), 0.0)


def _background(power: np.ndarray, length: int) -> np.ndarray:
    """Return the smooth part of a periodogram at `length` places, from medians over stretches."""
    edges = [1]
    while edges[-1] < len(power):
        end = 2 * edges[-1] + _FIRST_STRETCH
        leaves_enough = 1.5 * end < len(power)
        edges.append(end if leaves_enough else len(power))
    middles = [(first + end) / 2 for first, end in pairwise(edges)]
    medians = np.array([median(power[first:end]) for first, end in pairwise(edges)])
    means = medians / np.log(2)  # of an exponential distribution
    logs = np.log(means + _LEAST_NOISE * power.mean())
    return np.exp(np.interp(np.arange(length) / PADDING, middles, logs))
