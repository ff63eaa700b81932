"""Estimates of the errors, which the papers make once, before they sample.

Given coefficients, the errors follow from zero starting values by e = phi(B) / theta(B) w. Amin
(2019) and Ahmed and others (2024) take the coefficients that minimize the sum of their squares.
Ismail (2003) takes those of innovations substitution (Koreisha and Pukkila), which regresses w on
the lagged residuals of a long autoregression.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sktime_bsma._arima.orders import Orders, to_coefficients
from sktime_bsma._arima.polynomials import is_stable


class InitialFit(NamedTuple):
    """Point estimates, and the errors that they imply from zero starting values."""

    coefficients: np.ndarray
    regression: np.ndarray
    errors: np.ndarray


def lagged(values: np.ndarray, lags: np.ndarray | list[int]) -> np.ndarray:
    """Return a column per lag, with zeros before the start."""
    rows = np.arange(len(values))[:, None] - np.asarray(lags, dtype=int)
    return np.where(rows >= 0, values[np.maximum(rows, 0)], 0.0)


def recursive_errors(ar: np.ndarray, ma: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Solve ar(B) series = ma(B) errors, from zero starting values."""
    from scipy.signal import lfilter  # slow to import, and the default sampler has no use for it

    return lfilter(ar, ma, series)


def nonlinear_least_squares(orders: Orders, w: np.ndarray, X: np.ndarray) -> InitialFit:
    """Minimize the sum of squared errors over the stationary and invertible region."""
    k, size = orders.n_coefficients, np.sqrt(np.mean(w**2))

    def errors(points: np.ndarray) -> np.ndarray:
        """Return a column of errors for each column of coordinates and regression terms."""
        ar, ma = orders.polynomials(to_coefficients(orders, points))
        if orders.lambda_pairs and not is_stable(ma[:, :1])[0]:
            return np.tile(10 * w[:, None], points.shape[1])  # so that the optimizer steps back
        series = w[:, None] - X @ points[k:]
        return np.column_stack(list(map(recursive_errors, ar.T, ma.T, series.T)))

    def jacobian(point: np.ndarray) -> np.ndarray:
        table = errors(point[:, None] + 1e-7 * np.eye(len(point), len(point) + 1, 1))
        return (table[:, 1:] - table[:, :1]) / (1e-7 * size)

    point = np.zeros(k + X.shape[1])
    if len(point) and size:
        # Coordinates stop at 3.5, a partial autocorrelation of 0.9995, where they still have slope.
        bounds = np.where(np.arange(len(point)) < orders.lambda_rows.start, 3.5, np.inf)
        point = least_squares(
            lambda x: errors(x[:, None])[:, 0] / size, point, jacobian, (-bounds, bounds)
        ).x
    column = point[:, None]
    return InitialFit(to_coefficients(orders, column)[:, 0], point[k:], errors(column)[:, 0])


def innovations_substitution(orders: Orders, w: np.ndarray, X: np.ndarray) -> InitialFit:
    """Regress on the lagged residuals of a long autoregression (Koreisha and Pukkila).

    `w` must already be free of its least-squares fit on `X`.
    """
    n, degree = len(w), orders.degree(orders.ar) + orders.degree(orders.ma)
    past = lagged(w, np.arange(1, min(max(round(np.sqrt(n)), 2 * degree), n // 3) + 1))
    residuals = w - past @ np.linalg.lstsq(past, w)[0]

    # Every lag of the expanded model is a free regressor; the factors read off their own.
    ar, ma = orders.polynomials(np.random.default_rng(0).random((orders.n_coefficients, 1)))
    ar_lags, ma_lags = np.flatnonzero(ar)[1:], np.flatnonzero(ma)[1:]
    design = np.hstack([lagged(w, ar_lags), lagged(residuals, ma_lags)])
    estimates = np.linalg.lstsq(design, w)[0]
    on_ar = dict(zip(ar_lags, estimates, strict=False))
    on_ma = dict(zip(ma_lags, estimates[len(ar_lags) :], strict=True))
    coefficients = [
        (on_ar if factor.is_ar else on_ma)[factor.period * j]
        for factor in orders.factors
        for j in range(1, factor.order + 1)
    ]
    for j, k in orders.lambda_pairs:
        lag = k * orders.periods[1]
        coefficients.append(on_ma[j + lag] - on_ma[j] * on_ma[lag])

    # Least squares knows no bounds, and errors from a non-invertible fit would explode.
    column = np.array(coefficients)[:, None]
    while not all(is_stable(polynomial)[0] for polynomial in orders.polynomials(column)):
        column *= 0.95
    ar, ma = orders.polynomials(column)
    return InitialFit(column[:, 0], np.zeros(X.shape[1]), recursive_errors(ar[:, 0], ma[:, 0], w))


INITIAL_FITS = {"nls": nonlinear_least_squares, "innovations": innovations_substitution}
