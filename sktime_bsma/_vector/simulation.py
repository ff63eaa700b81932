"""Joint futures of the transformed columns z, free or given some of their values."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from sktime_bsma._arima.polynomials import difference
from sktime_bsma._vector.draw import GAPS_AT_ONCE, Draw, Table
from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.layout import Layout

# Each draw factors a matrix of (errors, given values), so a large scenario takes fewer draws.
_SCENARIO_WORK = 1e10  # draws times errors times the square of the given values
_FEWEST_DRAWS = 25
_QR_BLOCK = 32  # columns


class Conditions(NamedTuple):
    """Cells of z, each after the last value of its column, and the values that they must take."""

    rows: np.ndarray
    columns: np.ndarray
    z: np.ndarray


class Sampling(NamedTuple):
    """A set of at least so many paths. Paired ones have errors of opposite signs."""

    least: int
    seed: int
    is_paired: bool = False

    def noise(self, n_errors: int, draw_number: int, n_draws: int) -> np.ndarray:
        """Return one draw's share of standard normal (errors, paths)."""
        per_draw = -(-self.least // (n_draws * (1 + self.is_paired)))
        # A stream for each draw, so that a step's forecast does not depend on the horizon.
        noise = np.random.default_rng([self.seed, draw_number]).normal(size=(n_errors, per_draw))
        return np.hstack([noise, -noise]) if self.is_paired else noise


def simulated(
    fit: VectorFit,
    rows: np.ndarray,
    n_known: int,
    *samplings: Sampling,
    conditions: Conditions | None = None,
) -> list[np.ndarray]:
    """Simulate z for each sampling, as (rows, k, paths), equally often from each draw.

    The paths start from the first `n_known` rows. The samplings share the work on the conditions.
    """
    layout = fit.layout
    reached = rows if conditions is None else np.append(rows, conditions.rows)
    n_ahead = max(reached.max() + 1 - n_known, 0)
    first = max(min(reached.min(), n_known - layout.memory), 0)
    n_seen = n_known - first
    table = Table(layout, fit.z[:n_known], n_ahead)
    gaps = _open_gaps(fit, n_known)
    n_errors = len(gaps) + n_ahead * len(fit.names)

    numbers = _draw_numbers(fit, n_known, conditions)
    parts: list[list[np.ndarray]] = [[] for _ in samplings]
    for number in numbers:
        draw = fit.draws[number]
        noises = [each.noise(n_errors, number, len(numbers)) for each in samplings]
        noise = np.hstack(noises)
        if conditions is not None:
            intercept, slopes = _linear_form(table, draw, gaps, n_seen, conditions)
            earlier = slice(len(slopes))
            noise[earlier] = _conditioned(noise[earlier], slopes, conditions.z - intercept)
        paths = table.paths(draw, gaps, n_seen, noise)
        ends = np.cumsum([each.shape[1] for each in noises])
        for part, share in zip(parts, np.split(paths, ends[:-1], axis=2), strict=True):
            part.append(share)
    joined = (np.concatenate(part, axis=2) for part in parts)
    return [_integrated(layout, paths, n_seen)[rows - first] for paths in joined]


def _draw_numbers(fit: VectorFit, n_known: int, conditions: Conditions | None) -> list[int]:
    """Choose all the draws, or as many as a scenario can afford, evenly spaced."""
    n_draws = count = len(fit.draws)
    if conditions is not None:
        n_errors = max(conditions.rows.max() + 1 - n_known, 1) * len(fit.names)
        affordable = int(_SCENARIO_WORK / n_errors / len(conditions.z) ** 2)
        count = min(max(affordable, _FEWEST_DRAWS), n_draws)
    return [i * n_draws // count for i in range(count)]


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
        recent = paths[max(n_seen - sum(lags), 0) : n_seen, j]
        recent = np.concatenate([np.zeros((sum(lags) - len(recent), paths.shape[2])), recent])
        future = paths[n_seen:, j]
        for i, lag in enumerate(lags):
            last_cycle = difference(recent, lags[i + 1 :])[-lag:]
            future[:lag] += last_cycle[: len(future)]
            for phase in range(min(lag, len(future) - lag)):
                np.cumsum(future[phase::lag], axis=0, out=future[phase::lag])
    return paths


def _linear_form(
    table: Table, draw: Draw, gaps: np.ndarray, n_seen: int, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Write z at the conditions as a + B' e, for the errors e up to the last of them.

    Return a, and B as (errors, conditions).
    """
    n_known, k = table.z.shape
    steps = conditions.rows - n_known
    n_ahead = max(steps.max() + 1, 0)
    probes = np.eye(len(gaps) + n_ahead * k, len(gaps) + 1)
    probes[:, -1] = 0
    paths, band = table.paths_and_band(draw, gaps, n_seen, probes)
    outcomes = _integrated(table.layout, paths, n_seen)[n_seen + steps, conditions.columns].T
    intercept = outcomes[-1]
    of_gaps = outcomes[:-1] - intercept
    if not n_ahead:
        return intercept, of_gaps

    # The AR part and the differences answer alike at every step, so k impulses serve for all.
    responses = _integrated(table.layout, draw.ar_responses(table.layout, n_ahead), 0)
    responses = np.concatenate([responses, np.zeros((1, k, k))])  # the last: before the impulse
    lags = np.maximum(steps - np.arange(n_ahead)[:, None], -1)
    cells = lags * k + conditions.columns
    of_errors = [_ma_transposed(band[j]) @ responses[..., j].ravel()[cells] for j in range(k)]
    of_noise = draw.root.T @ np.stack(of_errors, axis=1)
    return intercept, np.vstack([of_gaps, of_noise.reshape(n_ahead * k, -1)])


def _ma_transposed(band: np.ndarray) -> sparse.csr_array:
    """Lay (steps, lags) out as the matrix of each step's effect on each later one."""
    steps, lags = np.nonzero(band)
    is_inside = steps + lags < len(band)
    places = steps[is_inside], (steps + lags)[is_inside]
    return sparse.csr_array((band[steps, lags][is_inside], places), (len(band), len(band)))


def _conditioned(noise: np.ndarray, slopes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Turn standard normal (errors, paths) into draws given that B' e = `targets`.

    By Matheron's rule those are e + B (B' B)^-1 (targets - B' e). The factor of B' B comes from a
    QR decomposition of the `slopes` B, since forming it would lose twice the digits.
    """
    factored = lapack.dgeqrt(min(_QR_BLOCK, len(targets)), slopes)[0]
    misses = targets[:, None] - slopes.T @ noise
    return noise + slopes @ cho_solve((factored[: len(targets)], False), misses)
