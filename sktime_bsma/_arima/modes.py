"""Many maximizations in lock step, so that each iteration is one batch for the filter."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

# Takes points as columns and the problem that each belongs to; minus infinity rejects a point.
Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEP = 1e-3  # of the finite differences


class Modes(NamedTuple):
    """One row per problem. Coordinates that are not free have unit curvature."""

    points: np.ndarray
    values: np.ndarray
    curvatures: np.ndarray  # minus the Hessian, made positive definite


def maximize(
    objective: Objective,
    starts: np.ndarray,
    free: np.ndarray | None = None,
    tolerance: float = 0.05,
    max_iterations: int = 30,
    min_curvature: float = 0.7,
    leap: bool = False,
) -> Modes:
    """Climb from each row of `starts` by trust-region Newton steps in its `free` coordinates.

    A problem stops when a step promises less than `tolerance`. The default `min_curvature` suits
    posteriors, whose standard normal prior alone has curvature 1. With `leap` that last step is
    taken on trust, so that `points` are a step ahead of `values`.
    """
    n_problems, k = starts.shape
    free = np.ones(starts.shape, dtype=bool) if free is None else free
    points, values = starts.copy(), np.full(n_problems, -np.inf)
    slopes = np.zeros((n_problems, k))  # the gradient, in the basis of the eigenvectors
    eigenvalues, eigenvectors = np.ones((n_problems, k)), np.tile(np.eye(k), (n_problems, 1, 1))
    radius, active, steps = np.ones(n_problems), np.arange(n_problems), np.zeros((n_problems, k))
    _, i, j, _ = _stencil(k)
    needed = np.hstack([np.ones((n_problems, 1), bool), free, free, free[:, i] & free[:, j]])

    for _ in range(max_iterations):
        trials = points[active] + steps
        value, gradient, hessian = _derivatives(objective, trials, needed, active)
        better = (value > values[active]) & np.isfinite(hessian).all(axis=(1, 2))
        length = np.sqrt((steps**2).sum(axis=1))
        radius[active] = np.where(better, np.maximum(radius[active], 1.5 * length), length / 3)

        moved = active[better]
        points[moved], values[moved] = trials[better], value[better]
        raw, vectors = np.linalg.eigh(-hessian[better])
        eigenvalues[moved], eigenvectors[moved] = np.maximum(np.abs(raw), min_curvature), vectors
        slopes[moved] = (gradient[better, None] @ vectors)[:, 0]

        own_slopes, own_eigenvalues = slopes[active], eigenvalues[active]
        moves = _within(radius[active], own_slopes, own_eigenvalues)
        goes_on = (moves * (own_slopes - 0.5 * own_eigenvalues * moves)).sum(axis=1) > tolerance
        steps = (eigenvectors[active] @ moves[..., None])[..., 0] * free[active]
        if leap:
            points[active] += steps * (better & ~goes_on)[:, None]
        active, steps = active[goes_on], steps[goes_on]
        if not len(active):
            break
    curvatures = (eigenvectors * eigenvalues[:, None, :]) @ eigenvectors.transpose(0, 2, 1)
    return Modes(points, values, curvatures)


def _within(radius: np.ndarray, slopes: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Return the Newton step, damped along flat directions so that it fits the trust region."""
    moves = slopes / np.maximum(eigenvalues, np.abs(slopes) / (radius[:, None] + 1e-300))
    length = np.sqrt((moves**2).sum(axis=1))
    return moves * np.minimum(1, radius / (length + 1e-300))[:, None]


@cache
def _stencil(k: int) -> tuple[np.ndarray, ...]:
    unit = np.eye(k)
    i, j = np.nonzero(np.arange(k)[:, None] < np.arange(k))
    return unit, i, j, _STEP * np.vstack([np.zeros((1, k)), unit, -unit, unit[i] + unit[j]])


def _derivatives(
    objective: Objective, centres: np.ndarray, needed: np.ndarray, problems: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each centre's value, gradient and Hessian, from the `needed` points of the stencil."""
    k, needed = centres.shape[1], needed[problems]
    (unit, i, j, offsets), free = _stencil(k), needed[:, 1 : k + 1]
    row, offset = np.nonzero(needed)
    table = np.zeros(needed.shape)
    table[row, offset] = objective((centres[row] + offsets[offset]).T, problems[row])

    with np.errstate(invalid="ignore"):
        change = np.where(needed, table - table[:, :1], 0)
        up, down, both = change[:, 1 : k + 1], change[:, k + 1 : 2 * k + 1], change[:, 2 * k + 1 :]
        hessian = unit * np.where(free, (up + down) / _STEP**2, -1)[:, None, :]
        mixed = (both - up[:, i] - up[:, j]) * needed[:, 2 * k + 1 :] / _STEP**2
        hessian[:, i, j] = hessian[:, j, i] = mixed
        return table[:, 0], (up - down) / (2 * _STEP), hessian
