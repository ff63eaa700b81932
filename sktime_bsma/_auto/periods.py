"""A cycle in the values that the calendar does not tell of."""

from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import map_coordinates, spline_filter1d

_LEAST_CYCLES, _MOST_VALUES = 2.9, 8192
_PADDING = 8  # frequencies between two that the series can tell apart
_PEAKS, _OVERTONES, _HARMONICS = 3, 16, 24
_GAIN = 30.0  # the power expected of a harmonic that is there, over that of the noise around it
_SURE = 4.0  # the log odds at which a period is claimed
_NEARLY_ALL = 0.85  # of the power, which makes every m-th harmonic a cycle of its own
_CLOSE, _AS_WELL = 0.03, 0.55  # a named period's distance and power, relative to the found one's
_PRESENT = 2.0  # times the share of the variance that chance would give to a season
_LEAST_SHARE = 0.15  # of the variance; less is not worth the time that a further season takes


def find_period(
    y: np.ndarray, known: tuple[int, ...] = (), named: tuple[float, ...] = ()
) -> float | None:
    """Return the period whose harmonics stand out most from the spectrum around them, if any do.

    The `known` seasons are taken out first. A period that is as good as whole is made so, and one
    that a `named` period explains about as well is not returned.
    """
    y = y[-_MOST_VALUES:]
    n, (left, known) = len(y), _without_seasons(y, known)
    if n < 4 * _LEAST_CYCLES or (whitened := _prewhitened(left)) is None:
        return None
    errors, ar = whitened
    size = _size(n)
    power = np.abs(rfft(errors, size)) ** 2 / n
    frequencies = np.arange(len(power)) / size
    background = _background(power[::_PADDING], len(power))
    ratios = power / background
    for period in known:  # a season that changes leaves power beside its harmonics
        is_near = abs((frequencies * period + 0.5) % 1 - 0.5) < 1.5 * period / n
        ratios[is_near & (frequencies * period > 0.5)] = 1
    spectrum = ratios * background  # in which a named cycle shows, however seldom it was seen
    ratios[: int(size * _LEAST_CYCLES / n)] = 0
    if ratios.max() < _SURE:
        return None

    def log_odds(fundamentals: np.ndarray) -> np.ndarray:
        k = np.arange(1, _HARMONICS + 1)
        places = np.rint(np.outer(fundamentals, k) * size).astype(int)
        own = ratios[np.minimum(places, len(ratios) - 1)]
        # The spectrum around is itself an estimate, so the ratio has Student's tails.
        dof = min(n / 4, 40)
        factors = (dof + 1) * np.log((dof + own) / (dof + own / (1 + _GAIN))) - np.log1p(_GAIN)
        chances = 0.8 / np.sqrt(k)
        each = np.logaddexp(np.log(chances) + factors, np.log1p(-chances))
        # There are as many rivals as distinct frequencies, and short periods are the likelier.
        return (each * (places < len(ratios))).sum(axis=1) - np.log(n / np.sqrt(fundamentals) / 8)

    peaks, rest = [], ratios.copy()
    for _ in range(_PEAKS):
        peaks.append(peak := rest.argmax())
        rest[max(peak - _PADDING, 0) : peak + _PADDING] = 0
    candidates = np.outer(frequencies[peaks], 1 / np.arange(1, _OVERTONES + 1)).ravel()
    candidates = candidates[candidates * n >= _LEAST_CYCLES * 0.99]
    near = candidates[log_odds(candidates).argmax()] + np.linspace(-0.25, 0.25, 33) / n
    odds = log_odds(near)
    if odds.max() < _SURE - np.log(n):
        return None
    best, is_whole = _located(near[odds.argmax()], spectrum, background, n, named)
    if (
        best is None
        or max(odds.max(), log_odds(np.array([best]))[0] + is_whole * np.log(n)) < _SURE
    ):
        return None
    harmonics = best * np.arange(1, min(_HARMONICS, int(0.501 / best)) + 1)
    places = np.minimum(np.rint(harmonics * size).astype(int), len(power) - 1)
    undone = 1 + ar**2 - 2 * ar * np.cos(2 * np.pi * harmonics)
    shares = 2 * power[places] * (1 - 1 / np.maximum(ratios[places], 1)) / n
    share = max(shares.sum() / errors.var(), (shares / undone).sum() / np.nanvar(left))
    if share < _LEAST_SHARE:
        return None
    return round(1 / best) if is_whole else round(float(1 / best), 2)


def _size(n: int) -> int:
    return next_fast_len(_PADDING * n, real=True)


def _located(
    rough: float, spectrum: np.ndarray, background: np.ndarray, n: int, named: tuple[float, ...]
) -> tuple[float | None, bool]:
    """Return the frequency at which the strong harmonics peak, and whether its period is whole."""
    k = np.arange(1, min(_HARMONICS, max(int(0.501 / rough), 1)) + 1)
    spline, size = spline_filter1d(spectrum, mode="mirror"), _size(n)

    def at(frequencies: np.ndarray) -> np.ndarray:
        return map_coordinates(spline, [frequencies * size], mode="mirror", prefilter=False)

    noise = np.interp(rough * k * size, np.arange(len(background)), background)
    excess = np.maximum(at(rough * k) / noise - _SURE, 0) + 1e-9 * (k == 1)
    # Power that leaks from a strong wave can pass for the harmonics of a longer one.
    multiple = max(m for m in k if excess[m - 1 :: m].sum() >= _NEARLY_ALL * excess.sum())
    # A high harmonic that is only noise would pull the peak about.
    is_strong = (excess >= min(_SURE, excess.max())) & (k % multiple == 0)

    def power(frequencies: np.ndarray) -> np.ndarray:
        return at(np.outer(frequencies, k[is_strong] / multiple)) @ (1 / noise[is_strong])

    near = multiple * rough + np.linspace(-0.4, 0.4, 65) / n
    best, most = near[power(near).argmax()], power(near).max()
    # A whole period is far likelier than any one of the fractions around it.
    whole = 1 / max(round(1 / best), 2)
    is_whole = power(np.array([whole]))[0] + np.log(n) > 0.98 * most
    reach = max(_CLOSE * best, 0.5 / n)  # few cycles cannot place a period closely
    rivals = np.array([1 / each for each in named if abs(best - 1 / each) < reach])
    if len(rivals) and power(rivals).max() > _AS_WELL * most:
        return None, False
    return (whole if is_whole else best), is_whole


def _without_seasons(y: np.ndarray, known: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, ...]]:
    """Take out a line and each season that is there, and return those seasons too.

    Taking out an absent one would bend the spectrum of a short series, and move its peaks.
    """
    seen = np.flatnonzero(~np.isnan(y))
    time, values = seen - seen.mean(), y[seen] - y[seen].mean()
    values = values / max(np.abs(values).max(), 1e-300)
    values -= time * (time @ values) / max(time @ time, 1)
    present: tuple[int, ...] = ()
    for period in known:
        season, chance = phase_means(values, seen % period), _PRESENT * (period - 1) / len(seen)
        if season.var() > chance * values.var() or (
            np.diff(season).var() > chance * np.diff(values).var()
        ):
            values, present = values - season, (*present, period)
    left = np.full(len(y), np.nan)
    left[seen] = values
    return left, present


def phase_means(values: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return for each value the mean of all those at its phase."""
    return np.bincount(phases, values)[phases] / np.bincount(phases)[phases]


def _prewhitened(y: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the errors of an AR(1) model, zero at gaps, and its coefficient."""
    squares = np.nansum(y**2)
    if squares < 1e-18 * len(y):
        return None
    ar = max(np.nansum(y[1:] * y[:-1]) / squares, 0)
    errors = np.nan_to_num(y[1:] - ar * y[:-1])
    # The very largest may be typos. A cycle has more of them.
    bound = np.partition(np.abs(errors), -3)[-3]
    return (np.clip(errors, -bound, bound), ar) if bound else None


def _background(power: np.ndarray, length: int) -> np.ndarray:
    """Return the smooth part of a spectrum, from medians over stretches that double in width."""
    edges = [1]
    while edges[-1] < len(power):
        end = 2 * edges[-1] + 14
        edges.append(end if 1.5 * end < len(power) else len(power))
    ends = pairwise(edges)
    middles, medians = np.array([((a + b) / 2, np.median(power[a:b])) for a, b in ends]).T
    logs = np.log(medians / np.log(2) + 1e-6 * power.mean())
    return np.exp(np.interp(np.arange(length) / _PADDING, middles, logs))
