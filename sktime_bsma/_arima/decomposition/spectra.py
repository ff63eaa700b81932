"""The algebra of rational spectra.

A polynomial in B is a vector of its coefficients. An autocovariance function is a vector too, from
lag -k to lag k, so that `np.convolve` multiplies either kind.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

ONE = np.ones(1)
_POINTS_PER_LAG = 32  # of the grid on which a minimum is first sought
_ROUNDING = 1e-11  # the error of a numerator, relative to the sum of its coefficients' sizes


class Process(NamedTuple):
    """A series that `ar`, unit roots included, turns into a moving average of these covariances."""

    ar: np.ndarray
    covariances: np.ndarray

    def plus_noise(self, variance: float) -> "Process":
        """Add white noise, or take it out."""
        return Process(self.ar, added(self.covariances, variance * squared(self.ar)))

    def least_power(self) -> float:
        """Return the minimum of the spectrum: the variance of the white noise that it holds."""
        size = 2 * next_fast_len(_POINTS_PER_LAG * max(len(self.ar), len(self.covariances) // 2, 8))
        power = self._ratio(spectrum(self.covariances, size), rfft(self.ar, size))
        best, step = int(power.argmin()), 2 * np.pi / size
        nearby = step * (best + np.linspace(-1, 1, 65))
        waves = np.exp(-1j * np.outer(nearby, np.arange(max(len(self.ar), len(self.covariances)))))
        half = self.covariances[len(self.covariances) // 2 :]
        above = 2 * waves[:, : len(half)].real @ half - half[0]
        power = self._ratio(above, waves[:, : len(self.ar)] @ self.ar)
        best = int(np.clip(power.argmin(), 1, len(power) - 2))
        left, middle, right = power[best - 1 : best + 2]
        if np.isfinite(left + middle + right) and middle < min(left, right):  # a parabola's vertex
            return middle - (right - left) ** 2 / (8 * (left - 2 * middle + right))
        return power.min()

    def _ratio(self, above: np.ndarray, ar: np.ndarray) -> np.ndarray:
        """Divide, but beside a pole let no rounding pass for a spectrum far below zero."""
        noise = _ROUNDING * np.abs(self.covariances).sum()
        below = ar.real**2 + ar.imag**2
        is_unknown = (np.abs(above) < noise) & (below < np.sqrt(_ROUNDING)) | (below == 0)
        return np.divide(above, below, out=np.full(len(above), np.inf), where=~is_unknown)


def product(polynomials: list[np.ndarray]) -> np.ndarray:
    """Multiply polynomials."""
    return reduce(np.convolve, polynomials, ONE)


def squared(polynomial: np.ndarray) -> np.ndarray:
    """Return the autocovariances of this moving average of unit noise."""
    return np.convolve(polynomial, polynomial[::-1])


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Add autocovariance functions."""
    short, long = sorted((first, second), key=len)
    total, start = long.copy(), (len(long) - len(short)) // 2
    total[start : start + len(short)] += short
    return total


def spectrum(covariances: np.ndarray, size: int) -> np.ndarray:
    """Evaluate autocovariances at the frequencies of a real FFT of this size."""
    half = covariances[len(covariances) // 2 :]
    return 2 * rfft(half, size).real - half[0]


def partial_fractions(
    covariances: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[Process, Process]:
    """Write a spectrum as the sum of two with these AR polynomials; the second gets any excess."""
    n_first = len(first) - 1
    if not n_first:
        return Process(first, np.zeros(1)), Process(second, covariances)
    size = max(len(covariances) // 2 + 1, n_first + len(second) - 1, n_first + 1)
    matrix = np.hstack(
        [_times(squared(second), size, n_first), _times(squared(first), size, size - n_first)]
    )
    wanted = np.zeros(size)
    wanted[: len(covariances) // 2 + 1] = covariances[len(covariances) // 2 :]
    own, rest = np.split(np.linalg.solve(matrix, wanted), [n_first])
    return Process(first, np.append(own[:0:-1], own)), Process(second, np.append(rest[:0:-1], rest))


def _times(covariances: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    """Return the matrix that multiplies by an autocovariance function, on lags from zero up."""
    half = np.zeros(n_rows + n_columns + len(covariances))
    half[: len(covariances) // 2 + 1] = covariances[len(covariances) // 2 :]
    rows, columns = np.arange(n_rows)[:, None], np.arange(n_columns)
    return half[np.abs(rows - columns)] + half[rows + columns] * (columns > 0)


def bezout(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a, b and k with a first + b second = B**k, for polynomials without a common root."""
    n_a, n_b = len(second) - 1, len(first) - 1
    if not n_b:
        return ONE, np.zeros(1), 0
    if not n_a:
        return np.zeros(1), ONE, 0
    sylvester = np.zeros((n_a + n_b, n_a + n_b))
    for polynomial, count, start in ((first, n_a, 0), (second, n_b, n_a)):
        shifts = np.arange(count)
        sylvester[np.arange(len(polynomial))[:, None] + shifts, start + shifts] = polynomial[
            :, None
        ]
    wanted = np.zeros(n_a + n_b)
    wanted[-1] = 1
    solution = np.linalg.solve(sylvester, wanted)
    return solution[:n_a], solution[n_a:], n_a + n_b - 1
