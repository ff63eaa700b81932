"""Lag polynomials, many at once.

A polynomial is an array whose row j is the coefficient of B**j, with one column per model.
"""

import numpy as np
from scipy.linalg import lapack


def times_factor(polynomial: np.ndarray, period: int, coefficients: np.ndarray) -> np.ndarray:
    """Multiply by 1 + c_1 B**period + c_2 B**(2 period) + ..."""
    size = len(polynomial)
    product = np.zeros((size + period * len(coefficients), *polynomial.shape[1:]))
    product[:size] = polynomial
    for j, coefficient in enumerate(coefficients, start=1):
        product[j * period : j * period + size] += coefficient * polynomial
    return product


def difference(values: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Difference the rows at each lag."""
    for lag in lags:
        values = values[lag:] - values[:-lag]
    return values


def decayed(impulses: np.ndarray, decay: float) -> np.ndarray:
    """Divide the rows by 1 - decay * B."""
    if decay in (0, 1):
        return impulses.cumsum(axis=0) if decay else impulses
    return divide(impulses, np.array([1, -decay]))


def divide(rows: np.ndarray, polynomial: np.ndarray) -> np.ndarray:
    """Divide the rows by one polynomial that starts with 1."""
    if not rows.size:
        return rows
    band = np.empty((len(rows), len(polynomial))).T
    band[:] = polynomial[:, None]
    solution = lapack.dtbtrs(band, rows.reshape(len(rows), -1), uplo="L", diag="U")[0]
    return solution.reshape(rows.shape)


def integrate(values: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    """Undo differencing at each lag, starting from zeros."""
    n = len(values)
    for lag in lags:
        cycles = np.concatenate([values, np.zeros(-n % lag)]).reshape(-1, lag)
        values = cycles.cumsum(axis=0).ravel()[:n]
    return values


def from_partial_autocorrelations(partials: np.ndarray) -> np.ndarray:
    """Return the AR coefficients with these partial autocorrelations (Durbin-Levinson)."""
    coefficients = partials.copy()
    for order in range(1, len(partials)):
        coefficients[:order] -= partials[order] * coefficients[order - 1 :: -1]
    return coefficients


def log_jacobian(partials: np.ndarray) -> np.ndarray:
    """Return the log determinant of `from_partial_autocorrelations`."""
    order = np.arange(1, len(partials) + 1)[:, None]
    return (order // 2 * np.log1p(-partials) + (order - 1) // 2 * np.log1p(partials)).sum(axis=0)


def is_stable(polynomial: np.ndarray) -> np.ndarray:
    """Tell, for each column, whether every root lies outside the unit circle (Schur-Cohn)."""
    stable = np.ones(polynomial.shape[1:], dtype=bool)
    while len(polynomial) > 1:
        stable &= np.abs(polynomial[-1]) < 1
        reflection = np.where(stable, polynomial[-1], 0.0)
        polynomial = (polynomial[:-1] - reflection * polynomial[:0:-1]) / (1 - reflection**2)
    return stable
