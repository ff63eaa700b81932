"""Akaike's and Schwarz's criteria, at the maximum of the exact likelihood."""

import numpy as np

from sktime_bsma._arima.conjugate import regress
from sktime_bsma._arima.design import VARIANCE_FLOOR, Design
from sktime_bsma._arima.modes import maximize
from sktime_bsma._arima.orders import to_coefficients


def information_criteria(design: Design, free: np.ndarray, method: str) -> np.ndarray:
    """Return the "aic" or "bic", up to a constant, of each row of `free` coefficients."""
    n = design.n_scored

    def log_likelihood(points: np.ndarray, _: np.ndarray) -> np.ndarray:
        coefficients, deviance = to_coefficients(design.orders, points), np.empty(points.shape[1])
        for rows in design.filter.batches(len(deviance)):
            filtered = design.filter.run(
                coefficients[:, rows], np.ones((1, len(deviance)))[:, rows]
            )
            squares = regress(filtered.gram).sum_of_squares + n * VARIANCE_FLOOR
            deviance[rows] = n * np.log(squares) + filtered.log_det
        return np.where(np.isfinite(deviance), -deviance / 2, -np.inf)

    def climb(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        modes = maximize(log_likelihood, starts, free, 1e-4, max_iterations=100, min_curvature=1e-3)
        return modes.points, modes.values

    # A second start, at the best model nested in each, means that no model fits worse than that.
    points, values = climb(np.zeros(free.shape))
    nested = [np.flatnonzero(~(free & ~row).any(axis=1)) for row in free]
    _, values = climb(points[[rows[values[rows].argmax()] for rows in nested]])
    return -2 * values + (2 if method == "aic" else np.log(n)) * free.sum(axis=1)
