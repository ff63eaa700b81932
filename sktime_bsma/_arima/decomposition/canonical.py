"""The canonical decomposition of a seasonal ARIMA model (Hillmer and Tiao, 1982)."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.decomposition.spectra import (
    ONE,
    Process,
    partial_fractions,
    product,
    squared,
)
from sktime_bsma._arima.orders import Orders

KINDS = ("canonical", "nearest", "airline")

_LEAST_ROOT = 0.2  # a smaller inverse AR root makes too low a peak to be a trend or a season
_MOST_NOISE = 1.0  # in innovation variances, that a model may gain and still be near
_AIRLINE_MA = 0.6
_TOLERANCE = 1e-7  # of a spectrum below zero, in innovation variances


class Decomposition(NamedTuple):
    """Three independent processes, and the ARIMA model of their sum, at unit innovation variance.

    `kind` tells whether that is the model asked for, or which one stands in for it.
    """

    season: Process
    trend: Process
    irregular: Process
    difference_lags: tuple[int, ...]
    differenced: Process  # the sum, after those differences
    kind: str


class _Roots(NamedTuple):
    """A model's AR side, sorted by the component that each factor belongs to."""

    peaks: list[tuple[int, float]]  # the period and r of each factor 1 - r B**period, r up to 1
    transitory: np.ndarray

    @property
    def difference_lags(self) -> tuple[int, ...]:
        return tuple(period for period, root in self.peaks if root == 1)

    @property
    def stationary(self) -> np.ndarray:
        factors = [_factor(period, root) for period, root in self.peaks if root < 1]
        return product([*factors, self.transitory])

    @property
    def trend(self) -> np.ndarray:
        return product([_factor(1, root ** (1 / period)) for period, root in self.peaks])

    @property
    def season(self) -> np.ndarray:
        return product([root ** (np.arange(period) / period) for period, root in self.peaks])


def decompose(orders: Orders, coefficients: np.ndarray) -> Decomposition:
    """Split the model, or if it has no split a near one, or else the airline model."""
    roots = _sorted_roots(orders, coefficients)
    ma = np.trim_zeros(orders.polynomials(coefficients[:, None])[1][:, 0], "b")
    season, rest, lacking = _without_season(roots, ma)
    kind = "nearest" if lacking > _TOLERANCE else "canonical"
    if not lacking <= _MOST_NOISE:
        largest = {period: root for period, root in sorted(roots.peaks) if period > 1}
        roots, kind = _Roots([(1, 1.0), *largest.items()], ONE), "airline"
        ma = product([_factor(period, _AIRLINE_MA * root) for period, root in roots.peaks])
        season, rest, lacking = _without_season(roots, ma)
    whole = Process(np.convolve(season.ar, rest.ar), squared(ma))
    if lacking > _TOLERANCE:
        whole, rest = whole.plus_noise(lacking), rest.plus_noise(lacking)
    differenced = Process(roots.stationary, whole.covariances)
    trend, irregular = _trend_and_irregular(roots, rest)
    return Decomposition(season, trend, irregular, roots.difference_lags, differenced, kind)


def _sorted_roots(orders: Orders, coefficients: np.ndarray) -> _Roots:
    peaks, transitory = [(lag, 1.0) for lag in orders.difference_lags], []
    ma_sums = {f.period: coefficients[f.rows].sum() for f in orders.factors if not f.is_ar}
    for factor in (each for each in orders.factors if each.is_ar):
        own, period = coefficients[factor.rows], factor.period
        roots = own if len(own) == 1 else np.roots(np.append(1, -own))
        is_peak = (roots.imag == 0) & (roots.real >= _LEAST_ROOT)
        if period > 1 and period not in orders.difference_lags:  # its MA factor can make it a dip
            is_peak &= abs(1 + ma_sums.get(period, 0.0)) > 1 - own.sum()
        peaks += [(period, float(root)) for root in roots[is_peak].real]
        others = product([np.array([1, -root]) for root in roots[~is_peak & (roots != 0)]]).real
        transitory.append(np.zeros(period * (len(others) - 1) + 1))
        transitory[-1][::period] = others
    return _Roots(peaks, product(transitory))


def _without_season(roots: _Roots, ma: np.ndarray) -> tuple[Process, Process, float]:
    """Return the season free of white noise, the rest, and how far the rest falls below zero."""
    others = np.convolve(roots.trend, roots.transitory)
    season, rest = partial_fractions(squared(ma), roots.season, others)
    if len(season.ar) == 1:
        return season, rest, 0.0
    noise = season.least_power()
    rest = rest.plus_noise(noise)
    return season.plus_noise(-noise), rest, -rest.least_power()


def _trend_and_irregular(roots: _Roots, rest: Process) -> tuple[Process, Process]:
    """Give the irregular the white noise and, if both spectra stay positive, the transitory."""
    trend, irregular = partial_fractions(rest.covariances, roots.trend, roots.transitory)
    noise = trend.least_power()
    irregular = irregular.plus_noise(noise)
    is_white = len(irregular.covariances) == 1
    if is_white or irregular.least_power() >= -_TOLERANCE:
        return trend.plus_noise(-noise), irregular
    noise = max(rest.least_power(), 0)
    return rest.plus_noise(-noise), Process(ONE, np.array([noise]))


def _factor(period: int, root: float) -> np.ndarray:
    """Return 1 - root B**period."""
    factor = np.zeros(period + 1)
    factor[0], factor[-1] = 1, -root
    return factor
