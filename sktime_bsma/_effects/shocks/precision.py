"""The inverse covariance of a whole series under one model, as an operator.

It is the difference of two products of triangular Toeplitz matrices (Gohberg and Semencul), so a
product with it is a few convolutions, and its diagonal is a running sum.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import decayed, difference


class Precision:
    """The precision of `n` values at unit error variance, which is P'P - M'M.

    P and M are lower triangular Toeplitz matrices. A vector's two "halves" are P and M times it.
    The precision is singular in what differencing removes. Series are rows.
    """

    def __init__(self, orders: Orders, coefficients: np.ndarray, n: int) -> None:
        covariances = _autocovariances(orders, coefficients, n - orders.n_start)
        predictor = solve_toeplitz(covariances, np.eye(1, len(covariances))[0], check_finite=False)
        margin = np.zeros(orders.n_start)
        spaced = np.concatenate([margin, predictor / np.sqrt(predictor[0]), margin])
        forward = difference(spaced, orders.difference_lags)
        backward = np.append(0, forward[:0:-1])
        self._generators = np.array([forward, backward])  # the first columns of P and M
        self._n = n
        self._size = fft.next_fast_len(2 * n, real=True)
        self._spectra = fft.rfft(self._generators, self._size)[:, None]

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by the precision."""
        halves = fft.irfft(self._spectra * fft.rfft(rows, self._size), self._size)
        return self.from_halves(halves[..., : self._n])

    def from_halves(self, halves: np.ndarray) -> np.ndarray:
        """Finish the product with the precision, given the halves: (2, rows, n)."""
        plus, minus = self._spectra.conj() * fft.rfft(halves, self._size)
        return fft.irfft(plus - minus, self._size)[:, : self._n]

    def halves(self, decay: float) -> np.ndarray:
        """Return the halves, (2, n), of a unit step that decays from the first value.

        For a step that starts later they are shifted, and cut off at the end. The product of two
        steps with the precision is that of their first halves less that of their second.
        """
        return decayed(self._generators.T, decay).T


def _autocovariances(orders: Orders, coefficients: np.ndarray, n: int) -> np.ndarray:
    """Return the first column of the differences' covariance: the gain before any value is seen."""
    no_past = Filter.of(orders.without_differences(), np.empty(0, bool), np.empty((0, 1)))
    gain = no_past.run(coefficients[:, None], np.ones((1, 1)), horizon=n).future[1, :, 0]
    return gain * gain[0]
