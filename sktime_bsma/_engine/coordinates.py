"""Unbounded coordinates for stationary and invertible coefficients.

A partial autocorrelation is 2 * normal_cdf(u) - 1, so the uniform prior on it is the standard
normal on u. Unlike atanh, this gives a coefficient that lies against -1 a normal tail.
"""

import numpy as np
from scipy.special import erf

from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import from_partial_autocorrelations

_EDGE = 1 - 1e-9  # keeps the process variance within reach of floating point


def partial_autocorrelations(points: np.ndarray) -> np.ndarray:
    """Map coordinates into (-1, 1)."""
    return _EDGE * erf(points * np.sqrt(0.5))


def lambda_scale(orders: Orders, partials: np.ndarray) -> np.ndarray:
    """Return the unit of the lambdas' coordinates.

    The invertible range of lambda closes as the seasonal factor nears a unit root. A unit that
    shrinks with it straightens that funnel.
    """
    seasonal = next(factor for factor in orders.factors if factor.block == "Theta")
    return 0.5 * (1 - partials[seasonal.rows] ** 2).prod(axis=0)


def to_coefficients(orders: Orders, points: np.ndarray) -> np.ndarray:
    """Map columns of coordinates to coefficients. Only lambdas can leave the invertible region."""
    partials = partial_autocorrelations(points[: orders.n_coefficients])
    coefficients = partials.copy()
    for factor in orders.factors:
        if factor.order > 1:
            sign = 1 if factor.is_ar else -1
            coefficients[factor.rows] = sign * from_partial_autocorrelations(
                sign * partials[factor.rows]
            )
    if orders.lambda_pairs:
        rows = orders.lambda_rows
        coefficients[rows] = points[rows] * lambda_scale(orders, partials)
    return coefficients
