"""Joint futures of the transformed columns z, free or given some of their values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sktime_bsma._vector.draw import GAPS_AT_ONCE, Draw, Table
from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.layout import Layout

_PROBES_AT_ONCE = 128  # each runs on its own copy of the recent rows


class Conditions(NamedTuple):
    """Cells of z, each after the last value of its column, and the values that they must take."""

    rows: np.ndarray
    columns: np.ndarray
    z: np.ndarray


def simulated(
    fit: VectorFit,
    rows: np.ndarray,
    n_known: int,
    least: int,
    seed: int,
    is_paired: bool = False,
    conditions: Conditions | None = None,
) -> np.ndarray:
    """Simulate z, as (rows, k, paths), equally often from each draw and at least `least` times.

    The paths start from the first `n_known` rows. Paired ones have errors of opposite signs.
    """
    layout = fit.layout
    reached = rows if conditions is None else np.append(rows, conditions.rows)
    n_ahead = max(reached.max() + 1 - n_known, 0)
    first = max(min(reached.min(), n_known - layout.memory), 0)
    n_seen = n_known - first
    table = Table(layout, fit.z[:n_known], n_ahead)
    gaps = _open_gaps(fit, n_known)

    def n_errors(last_row: int) -> int:
        return len(gaps) + max(last_row + 1 - n_known, 0) * len(fit.names)

    def at_conditions(draw: Draw, conditions: Conditions, noise: np.ndarray) -> np.ndarray:
        z = _integrated(layout, table.paths(draw, gaps, n_seen, noise), n_seen)
        return z[conditions.rows - first, conditions.columns]

    per_draw = -(-least // (len(fit.draws) * (1 + is_paired)))
    parts = []
    for number, draw in enumerate(fit.draws):
        # A stream for each draw, so that a step's forecast does not depend on the horizon.
        rng = np.random.default_rng([seed, number])
        noise = rng.normal(size=(n_errors(reached.max()), per_draw))
        if is_paired:
            noise = np.hstack([noise, -noise])
        if conditions is not None:
            earlier = slice(n_errors(conditions.rows.max()))
            outcome = partial(at_conditions, draw, conditions)
            noise[earlier] = _conditioned(noise[earlier], outcome, conditions.z)
        parts.append(table.paths(draw, gaps, n_seen, noise))
    return _integrated(layout, np.concatenate(parts, axis=2), n_seen)[rows - first]


def _open_gaps(fit: VectorFit, n_known: int) -> np.ndarray:
    """Return the (row, column) of the missing values that each path draws afresh.

    Older gaps stay at their means: they hardly bear on the future.
    """
    gaps = np.argwhere(np.isnan(fit.y[:n_known]))
    ends = fit.ends
    n_late = np.maximum(n_known - ends, 0).sum()
    is_late = gaps[:, 0] >= ends[gaps[:, 1]]
    is_recent = np.arange(len(gaps)) >= len(gaps) - n_late - GAPS_AT_ONCE // 2
    return gaps[is_late | is_recent & (gaps[:, 0] >= n_known - 2 * fit.layout.memory)]


def _integrated(layout: Layout, paths: np.ndarray, n_seen: int) -> np.ndarray:
    """Undo the differences, in place, of (rows, k, paths) whose first `n_seen` rows have none."""
    for j, lags in enumerate(layout.differences):
        polynomial = np.ones(1)
        for lag in lags:
            polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
        back = np.flatnonzero(polynomial)[1:]
        for t in range(n_seen, len(paths) if lags else 0):
            paths[t, j] -= polynomial[back] @ paths[t - back, j]
    return paths


def _conditioned(
    noise: np.ndarray, outcome: Callable[[np.ndarray], np.ndarray], targets: np.ndarray
) -> np.ndarray:
    """Turn standard normal (errors, paths) into draws given that their `outcome` is `targets`.

    The outcome is linear, a + B e. So e + B' (B B')^-1 (targets - a - B e) has the conditional
    distribution (Matheron's rule). With B' = Q R, the matrix in it is Q R'^-1.
    """
    size = len(noise)
    intercept = outcome(np.zeros((size, 1)))
    probes = (
        np.eye(size, min(_PROBES_AT_ONCE, size - start), -start)
        for start in range(0, size, _PROBES_AT_ONCE)
    )
    slopes = np.hstack([outcome(each) for each in probes]) - intercept
    basis, triangle = np.linalg.qr(slopes.T)
    misses = targets[:, None] - intercept - slopes @ noise
    return noise + basis @ solve_triangular(triangle.T, misses, lower=True)
