"""The components of a series given one decomposition: their means, or joint draws."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import toeplitz

from sktime_bsma._arima.decomposition.banded import BandedSystem, divided
from sktime_bsma._arima.decomposition.canonical import Decomposition
from sktime_bsma._arima.decomposition.spectra import bezout, spectrum
from sktime_bsma._arima.polynomials import difference


class Signals(NamedTuple):
    """A row per step and a column per series. The irregular is what the other two leave."""

    series: np.ndarray  # with its gaps filled, and continued
    trend: np.ndarray
    season: np.ndarray
    sigma2: np.ndarray  # the mean squared innovation of what was conditioned on


class Extractor:
    """Extracts signals at the first `length` steps from series that are seen at `observed`.

    Each component's AR polynomial turns it into a moving average. Those are estimated from the
    differences, and Bezout's identity then gives the components by finite filters, so no rounding
    error is carried along the series. The filters are applied by FFT.
    """

    def __init__(self, model: Decomposition, observed: np.ndarray, length: int) -> None:
        parts = model.season, model.trend, model.irregular
        others = np.convolve(model.trend.ar, model.irregular.ar)
        self._ar = np.convolve(model.season.ar, others)
        observed = np.append(observed, np.zeros(max(len(self._ar) - len(observed), 0), dtype=bool))
        self._model, self._observed, self._length = model, observed, length
        self._system = BandedSystem(model.differenced, model.difference_lags, observed)
        self._reach = max(len(self._ar), len(model.differenced.covariances) // 2 + 1)
        self._end = max(length, len(observed)) + 2 * len(self._ar)
        # Simulated noise is circular, so a stationary AR part needs room to forget its end.
        room = len(observed) * (len(model.differenced.ar) > 1)
        self._size = size = next_fast_len(self._end + 3 * self._reach + room, real=True)

        def response(polynomial: np.ndarray, lead: int = 0) -> np.ndarray:
            padded = np.zeros(size)
            padded[np.arange(len(polynomial)) - lead] = polynomial
            return rfft(padded)

        season, trend, irregular = (response(part.ar) for part in parts)
        self._own_ar = trend, irregular
        self._other_ar = np.array([trend * irregular, season * irregular, season * trend])
        self._spectra = np.array([spectrum(part.covariances, size) for part in parts])
        self._stationary = response(model.differenced.ar)
        pairs = bezout(model.season.ar, others), bezout(model.trend.ar, model.irregular.ar)
        self._bezout = [(response(a, lead), response(b, lead)) for a, b, lead in pairs]

    def means(self, series: np.ndarray) -> Signals:
        """Return the conditional means."""
        return self._extract(series, np.zeros((3, series.shape[1], 1)), 0.0)

    def draws(self, series: np.ndarray, sds: np.ndarray, rng: np.random.Generator) -> Signals:
        """Draw once for each column, by correcting a simulation (Durbin and Koopman, 2002)."""
        noise = rfft(rng.standard_normal((3, len(sds), self._size)) * sds[:, None])
        averages = noise * np.sqrt(np.maximum(self._spectra, 0))[:, None]
        differences = irfft(self._summed(averages) / self._stationary, self._size).T
        start = sum(self._model.difference_lags)
        return self._extract(series, averages, differences[start : len(self._observed)])

    def _extract(
        self, series: np.ndarray, averages: np.ndarray, simulated: np.ndarray | float
    ) -> Signals:
        """Move the three moving averages, given by frequency, to agree with the series."""
        model, observed, size = self._model, self._observed, self._size
        known = np.zeros((len(observed), series.shape[1]))
        known[observed] = series[observed[: len(series)]]
        differences = difference(known, model.difference_lags) - simulated
        weights, known[~observed], squares = self._system.solve(differences)
        gains = self._spectra * self._other_ar.conj()
        averages = averages + gains[:, None] * rfft(self._on_all_steps(weights).T)
        whole = self._continued(known, irfft(self._summed(averages), size).T)

        of_season, of_trend, of_irregular = averages
        (trend_ar, irregular_ar), ((a, b), (c, d)) = self._own_ar, self._bezout
        total, of_others = rfft(whole.T, size), irregular_ar * of_trend + trend_ar * of_irregular
        season = a * of_season + b * (trend_ar * irregular_ar * total - of_others)
        trend = c * of_trend + d * (irregular_ar * (total - season) - of_irregular)
        trend, season = (irfft(each, size).T[: self._length] for each in (trend, season))
        n_scored = max(observed.sum() - sum(model.difference_lags), 1)
        return Signals(whole[: self._length], trend, season, np.maximum(squares, 0) / n_scored)

    def _summed(self, averages: np.ndarray) -> np.ndarray:
        """Return the moving average of the whole model."""
        return np.einsum("cf,cdf->df", self._other_ar, averages)

    def _on_all_steps(self, weights: np.ndarray) -> np.ndarray:
        """Turn weights on the filtered differences into weights on the model's moving average.

        The first p differences were not filtered, so they depend on all its earlier values.
        """
        ar, start = self._model.differenced.ar, sum(self._model.difference_lags)
        spread = np.zeros((self._size, weights.shape[1]))
        spread[start : start + len(weights)] = weights
        if len(ar) > 1:
            earlier = np.arange(start + len(ar) - 2, -self._reach, -1)
            spread[earlier] = divided(spread[earlier], ar)
        return spread

    def _continued(self, known: np.ndarray, average: np.ndarray) -> np.ndarray:
        """Carry the series on by its AR recursion."""
        n, degree = len(known), len(self._ar) - 1
        restart = toeplitz(self._ar[:degree], np.zeros(degree)) @ known[n - degree :]
        ahead = divided(np.vstack([restart, average[n : self._end]]), self._ar)[degree:]
        return np.vstack([known, ahead])
