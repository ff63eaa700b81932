"""A cycle in the values that the calendar does not tell of.

The search takes three steps on the periodogram. It finds the frequency whose harmonics stand out
most, locates it exactly, and asks whether it explains enough to be worth a season.
"""

from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.spectrum import PADDING, Spectrum, lag_one_correlation, without_seasons

_MOST_VALUES = 8192
_LEAST_CYCLES = 2.9
_SHORTEST_PERIOD = 4
_N_PEAKS = 3  # of the periodogram, each of which may be
_N_OVERTONES = 16  # any of so many harmonics of the cycle
_N_HARMONICS = 24
_NYQUIST = 0.501  # cycles per step, with room for rounding
_GAIN = 30.0  # the power expected of a harmonic that is there, over that of the noise around it
_FIRST_CHANCE = 0.8  # that the first harmonic is there; it falls with the root of the number
_MOST_DOF = 40  # of the estimate of the noise around a frequency
_RIVALS_PER_VALUE = 1 / 8  # the prior odds against any one frequency, at a frequency of 1
_SURE = 4.0  # the log odds at which a period is claimed
_NEARLY_ALL = 0.85  # of the power, which makes every m-th harmonic a cycle of its own
_FAINT = 0.005  # of the power of the largest harmonic
_NEARLY_AS_HIGH = 0.98  # of the peak, since a real cycle is never quite regular
_CLOSE = 0.03  # the distance of a named period from the found one, as a share,
_AS_WELL = 0.55  # and the share of its power that makes it the same cycle
_LEAST_SHARE = 0.15  # of the variance; less is not worth the time that a further season takes
# Frequencies to try around a guess, in units of the least difference that the series can tell.
_AROUND_A_PEAK = np.linspace(-0.25, 0.25, 33)
_AROUND_A_CYCLE = np.linspace(-0.4, 0.4, 65)
_FOR_A_PARABOLA = np.array([-0.1, 0, 0.1])
_MOST_FITTED = 6  # harmonics
_COLLINEAR = 1e-12  # at the highest frequency, the sine is all zeros


class _Cycle(NamedTuple):
    frequency: float
    is_whole: bool  # whether its period is


def find_period(
    y: np.ndarray, known: tuple[int, ...] = (), named: tuple[float, ...] = ()
) -> float | None:
    """Return the period whose harmonics stand out most from the spectrum around them, if any do.

    The `known` seasons are taken out first. A period that is as good as whole is made so, and one
    that a `named` period explains about as well is not returned.
    """
    y = y[-_MOST_VALUES:]
    n = len(y)
    if n < _SHORTEST_PERIOD * _LEAST_CYCLES:
        return None
    spectrum = Spectrum.of(*without_seasons(y, known))
    if spectrum is None:
        return None
    ratios = spectrum.ratios.copy()
    ratios[: int(spectrum.size * _LEAST_CYCLES / n)] = 0
    if ratios.max() < _SURE:
        return None

    rough, odds = _likeliest_frequency(spectrum, ratios)
    whole_bonus = np.log(n)  # a whole period is far likelier than any one fraction around it
    if odds + whole_bonus < _SURE or (cycle := _located(rough, spectrum, named)) is None:
        return None
    odds_there = _log_odds(np.array([cycle.frequency]), spectrum, ratios)[0]
    if max(odds, odds_there + cycle.is_whole * whole_bonus) < _SURE:
        return None
    if _share_explained(cycle.frequency, spectrum, ratios) < _LEAST_SHARE:
        return None
    period = float(1 / cycle.frequency)
    return round(period) if cycle.is_whole else round(period, 2)


def _likeliest_frequency(spectrum: Spectrum, ratios: np.ndarray) -> tuple[float, float]:
    """Try each high peak as each harmonic of a cycle, and return the best with its log odds."""
    n = len(spectrum.y)
    peaks = []
    rest = ratios.copy()
    for _ in range(_N_PEAKS):
        peak = rest.argmax()
        peaks.append(peak / spectrum.size)
        rest[max(peak - PADDING, 0) : peak + PADDING] = 0
    candidates = np.outer(peaks, 1 / np.arange(1, _N_OVERTONES + 1)).ravel()
    candidates = candidates[candidates * n >= _LEAST_CYCLES - 1 / PADDING]
    near = candidates[_log_odds(candidates, spectrum, ratios).argmax()] + _AROUND_A_PEAK / n
    odds = _log_odds(near, spectrum, ratios)
    return near[odds.argmax()], odds.max()


def _log_odds(fundamentals: np.ndarray, spectrum: Spectrum, ratios: np.ndarray) -> np.ndarray:
    """Weigh a cycle at each frequency, some of whose harmonics are there, against none."""
    n = len(spectrum.y)
    numbers = np.arange(1, _N_HARMONICS + 1)
    places = np.rint(np.outer(fundamentals, numbers) * spectrum.size).astype(int)
    heights = ratios[np.minimum(places, len(ratios) - 1)]
    # The spectrum around is itself an estimate, so the ratio has Student's tails.
    dof = min(n / 4, _MOST_DOF)
    log_factors = (dof + 1) * np.log((dof + heights) / (dof + heights / (1 + _GAIN)))
    log_factors -= np.log1p(_GAIN)
    chances = _FIRST_CHANCE / np.sqrt(numbers)
    by_harmonic = np.logaddexp(np.log(chances) + log_factors, np.log1p(-chances))
    # There are as many rivals as distinct frequencies, and short periods are the likelier.
    n_rivals = _RIVALS_PER_VALUE * n / np.sqrt(fundamentals)
    return (by_harmonic * (places < len(ratios))).sum(axis=1) - np.log(n_rivals)


def _located(rough: float, spectrum: Spectrum, named: tuple[float, ...]) -> _Cycle | None:
    """Find where the strong harmonics peak. None if a named period does about as well."""
    n = len(spectrum.y)
    numbers = _harmonic_numbers(rough)
    noise = spectrum.background_at(rough * numbers)
    excess = np.maximum(spectrum.power_at(rough * numbers) / noise - _SURE, 0)
    excess[0] += np.finfo(float).eps  # so that the first stands in if none is strong
    # Power that leaks from a strong wave can pass for the harmonics of a longer one.
    multiple = max(m for m in numbers if excess[m - 1 :: m].sum() >= _NEARLY_ALL * excess.sum())
    # A high harmonic that is only noise would pull the peak about.
    is_strong = (excess >= min(_SURE, excess.max())) & (numbers % multiple == 0)
    in_series = is_strong * spectrum.power_at(rough * numbers) / spectrum.gains_at(rough * numbers)
    is_strong &= in_series >= _FAINT * in_series.max()
    strong = numbers[is_strong] // multiple

    def power(frequencies: np.ndarray) -> np.ndarray:
        return spectrum.power_at(np.outer(frequencies, strong)) @ (1 / noise[is_strong])

    near = multiple * rough + _AROUND_A_CYCLE / n
    heights = power(near)
    peak = near[heights.argmax()]
    reach = max(_CLOSE * peak, 0.5 / n)  # few cycles cannot place a period closely
    rivals = np.array([1 / each for each in named if abs(peak - 1 / each) < reach])
    if len(rivals) and power(rivals).max() > _AS_WELL * heights.max():
        return None

    best = _by_least_squares(spectrum.y, peak, strong[:_MOST_FITTED])
    whole = 1 / max(round(1 / best), 2)
    height_of_whole = power(np.array([whole + peak - best]))[0]
    is_whole = height_of_whole + np.log(n) > _NEARLY_AS_HIGH * heights.max()
    return _Cycle(whole if is_whole else best, is_whole)


def _by_least_squares(y: np.ndarray, peak: float, numbers: np.ndarray) -> float:
    """Move a peak of the periodogram to the frequency whose harmonics fit best.

    With few cycles the two differ, since a wave leaks into its mirror image and into the trend.
    """
    n = len(y)
    steps = np.arange(n)
    is_pair = ~np.isnan(y[1:] + y[:-1])  # of a value and the one before

    def residuals(frequency: float, ar: float) -> np.ndarray:
        turns = np.exp(2j * np.pi * frequency * steps)
        waves = np.array([turns**number for number in numbers.tolist()])
        rows = np.vstack([y, np.ones(n), steps / n, waves.real, waves.imag])
        rows = (rows[:, 1:] - ar * rows[:, :-1])[:, is_pair]
        cross = rows @ rows.T
        return rows[0] - np.linalg.lstsq(cross[1:, 1:], cross[1:, 0], _COLLINEAR)[0] @ rows[1:]

    ar = lag_one_correlation(residuals(peak, 0.0))
    offsets = _FOR_A_PARABOLA / (n * numbers[-1])
    below, at, above = (np.sum(residuals(peak + each, ar) ** 2) for each in offsets)
    curvature = below - 2 * at + above
    if curvature <= 0:
        return peak
    move = offsets[-1] * (below - above) / (2 * curvature)
    return peak + np.clip(move, *_AROUND_A_PEAK[[0, -1]] / n)


def _share_explained(frequency: float, spectrum: Spectrum, ratios: np.ndarray) -> float:
    """Return the share of the variance, of the series or of its errors, that is the cycle's."""
    harmonics = frequency * _harmonic_numbers(frequency)
    places = np.minimum(np.rint(harmonics * spectrum.size).astype(int), len(ratios) - 1)
    above_noise = spectrum.power[places] * (1 - 1 / np.maximum(ratios[places], 1))
    in_errors = 2 * above_noise / len(spectrum.y)
    in_series = in_errors / spectrum.gains_at(harmonics)
    return max(in_errors.sum() / spectrum.error_variance, in_series.sum() / np.nanvar(spectrum.y))


def _harmonic_numbers(frequency: float) -> np.ndarray:
    return np.arange(1, np.clip(int(_NYQUIST / frequency), 1, _N_HARMONICS) + 1)
