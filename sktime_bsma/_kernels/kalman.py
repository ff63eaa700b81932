"""The exact Kalman filter of a seasonal ARIMA model, at unit error variance.

Without gaps it is the Chandrasekhar (Schur) recursion: two generators, `gain` and `decay`, stand
in for the state covariance, and a step costs O(r) at lag degree r. Each missing value adds one
column, up to r, to a triangular factor of the extra covariance, and costs O(r) more per step.

The series is filtered in levels. Row t + j of `state` holds what the past contributes to the
value j steps ahead, so moving on a step moves no data. docs/methods.md derives the recursion.

Writing to memory is what takes the time. So steps that no gap touches go in pairs, which make the
updates of both in one pass.
"""

from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import helper, kernel
from sktime_bsma._kernels.lanes import (
    any_above,
    as_lanes,
    at,
    lanes,
    log,
    nan_below,
    sqrt,
    unless_below,
)
from sktime_bsma._kernels.recursions import divide, expand, start_generators

# What the filter does at a step.
MISSING, SCORED, UNSCORED = 0, 1, 2

_FLUSH_EVERY = 16
_LEAST_VARIANCE = 0.99  # no prediction beats the error variance, unless rounding has taken over
_DEAD = 1e-8  # enters the likelihood squared, so it is as small as rounding error
_FLUSHED = 1e-40  # left to decay, values turn denormal and slow the loop several-fold


class Polynomial(NamedTuple):
    """Where a lag polynomial starts in the table, and its lags that are not zero."""

    first: int
    lags: np.ndarray


class Plan(NamedTuple):
    """How a model's coefficients multiply out, in a table that `recursions.expand` fills."""

    products: np.ndarray
    ar: Polynomial
    ma: Polynomial
    full_ar: Polynomial  # with the differencing
    n_start: int  # the starting values that the differencing needs


class Series(NamedTuple):
    """What is filtered: the regressors, and the response `responses @ mix + own`."""

    steps: np.ndarray  # MISSING, SCORED or UNSCORED
    regressors: np.ndarray
    responses: np.ndarray
    mix: np.ndarray  # a column per model
    own: np.ndarray  # a column per model, and no rows if there is nothing to add
    record_rows: np.ndarray  # the row of `Filtered.moments` for each step, or -1
    diffuse_sd: float  # of the prior on the starting values


class Filtered(NamedTuple):
    """The outputs, zero on entry, with a last axis of models."""

    gram: np.ndarray  # cross-products of standardized innovations: lower triangle, response last
    log_det: np.ndarray  # the sum of their log variances
    moments: np.ndarray  # the response's one-step mean and variance at the recorded steps
    paths: np.ndarray  # standard normal noise on entry, the simulated continuation on exit
    # Unless empty: the last state, both generators and the gap factor, carried on.
    future: np.ndarray


class Room(NamedTuple):
    """Vectors to work in: each array has the shape (vectors, length * WIDTH)."""

    states: np.ndarray  # one per regressor and one for the response; the length is a power of two
    gaps: np.ndarray  # one more than the gap factor's columns, as long as the longest polynomial
    others: np.ndarray  # six, longer than that plus the MA degree, and than `states` are many
    table: np.ndarray  # one, for the `Plan`


@helper
def _absorb(gaps: np.ndarray, rank: int, t: int, vector: np.ndarray, size: int) -> int:
    """Add vector @ vector.T to the triangular factor by Givens rotations; return its new rank.

    The column whose diagonal is at time u is kept, from the diagonal down, in slot u % slots.
    """
    slots = gaps.shape[0]
    for i in range(rank):
        slot = (t + i) % slots
        diagonal, entry = unless_below(gaps[slot, 0], _FLUSHED, _FLUSHED), vector[i]
        inverse = 1.0 / sqrt(diagonal * diagonal + entry * entry)
        cosine, sine = diagonal * inverse, entry * inverse
        for j in range(size - i):
            kept, added = gaps[slot, j], vector[i + j]
            gaps[slot, j] = cosine * kept + sine * added
            vector[i + j] = cosine * added - sine * kept
    if rank == size:
        return rank
    slot = (t + rank) % slots
    for j in range(gaps.shape[1]):
        gaps[slot, j] = vector[rank + j] if rank + j < size else lanes(0.0)
    return rank + 1


@helper
def _flush(vector: np.ndarray) -> bool:
    """Zero the vanishing entries, and tell whether any that matter remain."""
    alive = False
    for j in range(vector.shape[0]):
        vector[j] = unless_below(vector[j], _FLUSHED, 0.0)
        alive |= any_above(vector[j], _DEAD)
    return alive


@helper
def _reflect(gain: np.ndarray, decay: np.ndarray, size: int) -> None:
    """Move the generators on by a step."""
    reflection = decay[1] / gain[0]
    for j in range(size):
        old_gain, old_decay = gain[at(j)], decay[at(j + 1)]
        gain[at(j)] = old_gain - reflection * old_decay
        decay[at(j)] = old_decay - reflection * old_gain
    gain[0] = nan_below(gain[0], _LEAST_VARIANCE)


@helper
def _value(series: Series, t: int, column: int, block: int) -> Any:
    """Return a regressor or, for the column after them, the response."""
    if column < series.regressors.shape[1]:
        return lanes(series.regressors[at(t), at(column)])
    value = as_lanes(series.own)[at(t), at(block)] if series.own.shape[0] > 0 else lanes(0.0)
    for i in range(series.responses.shape[1]):
        value += series.responses[at(t), at(i)] * as_lanes(series.mix)[at(i), at(block)]
    return value


@helper
def _advance(state: np.ndarray, t: int, value: Any, full_ar: np.ndarray, lags: np.ndarray) -> Any:
    """Return what the past expects of this step, and pass its value on by the AR lags."""
    wrap = len(state) - 1
    expected = state[at(t & wrap)]
    state[at(t & wrap)] = 0.0
    for i in range(1, len(lags)):
        state[at((t + lags[at(i)]) & wrap)] -= full_ar[at(lags[at(i)])] * value
    return expected


@helper
def _pairs(
    plan: Plan, series: Series, room: Room, out: Filtered, block: int, steps: range, moves: bool
) -> Any:
    """Take scored steps two at a time, and return the product of their variances.

    The generators stay as they are unless it `moves` them.
    """
    gram, moments = as_lanes(out.gram), as_lanes(out.moments)
    states, scratch = as_lanes(room.states), as_lanes(room.others)
    gain, decay, errors_1, errors_2 = scratch[0], scratch[1], scratch[3], scratch[4]
    full_ar, lags = as_lanes(room.table)[0][plan.full_ar.first :], plan.full_ar.lags
    last, wrap, product = len(states) - 1, states.shape[1] - 1, lanes(1.0)
    reach = max(plan.ar.lags[-1], plan.ma.lags[-1]) + 1

    for t in steps:
        variance_1 = gain[0]
        precision_1 = 1.0 / variance_1
        reflection_1 = decay[1] * precision_1
        variance_2 = variance_1 - reflection_1 * decay[1]
        precision_2 = 1.0 / variance_2
        reflection_2 = (decay[2] - reflection_1 * gain[1]) * precision_2
        product *= variance_1 * variance_2

        for column in range(last + 1):
            state = states[at(column)]
            value = _value(series, t, column, block)
            expected_1 = _advance(state, t, value, full_ar, lags)
            errors_1[at(column)] = value - expected_1
            weight_1 = (value - expected_1) * precision_1
            value = _value(series, t + 1, column, block)
            expected_2 = _advance(state, t + 1, value, full_ar, lags) + gain[1] * weight_1
            errors_2[at(column)] = value - expected_2
            weight_2 = (value - expected_2) * precision_2
            for other in range(column + 1):
                added = errors_1[at(other)] * weight_1 + errors_2[at(other)] * weight_2
                gram[at(column), at(other), at(block)] += added
            if column == last and len(moments[0]) > 0:
                row_1, row_2 = series.record_rows[at(t)], series.record_rows[at(t + 1)]
                if row_1 >= 0:
                    moments[0, row_1, block], moments[1, row_1, block] = expected_1, variance_1
                if row_2 >= 0:
                    moments[0, row_2, block], moments[1, row_2, block] = expected_2, variance_2

            if column < last or not moves:
                reflected = reflection_1 * weight_2
                for j in range(1, reach):
                    added = gain[at(j + 1)] * weight_1 - decay[at(j + 1)] * reflected
                    state[at((t + 1 + j) & wrap)] += added + gain[at(j)] * weight_2
                continue
            mid_gain = variance_2  # the last pass over the generators also reflects them, twice
            for j in range(reach):
                old_gain, old_decay = gain[at(j + 1)], decay[at(j + 2)]
                mid_decay = old_decay - reflection_1 * old_gain
                gain[at(j)] = mid_gain - reflection_2 * mid_decay
                decay[at(j)] = mid_decay - reflection_2 * mid_gain
                if j > 0:
                    state[at((t + 1 + j) & wrap)] += old_gain * weight_1 + mid_gain * weight_2
                mid_gain = old_gain - reflection_1 * old_decay
            gain[0] = nan_below(gain[0], _LEAST_VARIANCE)
    return product


@kernel
def run_filter(
    coefficients: np.ndarray, plan: Plan, series: Series, room: Room, out: Filtered
) -> None:
    """Filter the series under each column of coefficients."""
    table, lags, n_start = as_lanes(room.table)[0], plan.full_ar.lags, plan.n_start
    ar, ma = table[plan.ar.first : plan.ma.first], table[plan.ma.first : plan.full_ar.first]
    full_ar, n_gain = table[plan.full_ar.first :], max(len(ar), len(ma))
    steps, record_rows, diffuse_sd = series.steps, series.record_rows, series.diffuse_sd
    gram, log_det, moments = as_lanes(out.gram), as_lanes(out.log_det), as_lanes(out.moments)
    paths, final = as_lanes(out.paths), as_lanes(out.future)
    states, gaps, scratch = as_lanes(room.states), as_lanes(room.gaps), as_lanes(room.others)
    n, last, size, wrap = len(steps), len(states) - 1, gaps.shape[1], states.shape[1] - 1
    gain, decay, work, errors = scratch[0], scratch[1], scratch[2], scratch[3]

    for block in range(log_det.shape[0]):
        expand(table, as_lanes(coefficients)[:, block], plan.products)
        start_generators(ar, plan.ar.lags, ma, plan.ma.lags, scratch)
        for column in range(last + 1):
            for j in range(wrap + 1):
                states[column, j] = 0.0
        t = rank = int(np.int64(0))  # for a literal, Numba would compile the helpers again
        settled, determinant = False, lanes(1.0)

        while t < n + paths.shape[0]:
            if t > 0 and t % _FLUSH_EVERY == 0:
                if any_above(determinant, 1e50):
                    log_det[block] += log(determinant)
                    determinant = lanes(1.0)
                settled = settled or not _flush(decay[:n_gain])
                for column in range(last):
                    _flush(states[column])
                alive = False
                for i in range(rank):
                    alive |= _flush(gaps[(t + i) % gaps.shape[0]])
                rank = rank if alive else 0

            end, pause = t, min(t - t % _FLUSH_EVERY + _FLUSH_EVERY, n)
            while rank == 0 and end + 1 < pause and steps[end] == steps[end + 1] == SCORED:
                end += 2
            if end > t:
                pairs, t = range(t, end, 2), end
                determinant *= _pairs(plan, series, room, out, block, pairs, not settled)
                continue

            # Find how this step's innovation moves the future: by direction[j] / direction[0].
            step = steps[t] if t < n else UNSCORED
            direction, reach, variance = gain, n_gain, gain[0]
            if t < n_start:
                direction, reach, variance = work, len(ar), lanes(diffuse_sd * diffuse_sd)
                for j in range(reach):
                    work[j] = variance * ar[j]
            if rank > 0 or step == MISSING:
                inverse_sd = 1.0 / sqrt(variance)
                for j in range(size):
                    work[j] = direction[j] * inverse_sd if j < reach else lanes(0.0)
                rank = _absorb(gaps, rank, t, work, size) - 1
                slot = t % gaps.shape[0]
                for j in range(size):
                    work[j] = gaps[slot, j] * gaps[slot, 0]
                direction, reach, variance = work, size, work[0]
            precision = 1.0 / variance

            if t < n and record_rows[t] >= 0:
                moments[0, record_rows[t], block] = states[last, t & wrap]
                moments[1, record_rows[t], block] = variance

            for column in range(last + 1):
                value = states[column, t & wrap]
                if t >= n:
                    value += sqrt(variance) * paths[t - n, block]
                    paths[t - n, block] = value
                elif step != MISSING:
                    value = _value(series, t, column, block)
                errors[column] = value - _advance(states[column], t, value, full_ar, lags)
                weight = errors[column] * precision
                for j in range(1, reach):
                    states[at(column), at((t + j) & wrap)] += direction[at(j)] * weight
                if step == SCORED:
                    for other in range(column + 1):
                        gram[column, other, block] += errors[other] * weight

            if step == SCORED:
                determinant *= variance
            elif step == MISSING:
                # The unseen value stays uncertain, and reaches the future by the AR lags too.
                for i in range(1, len(lags)):
                    work[lags[i]] -= full_ar[lags[i]] * variance
                inverse_sd = sqrt(precision)
                for j in range(size - 1):
                    work[j] = work[j + 1] * inverse_sd
                rank = _absorb(gaps, rank, t + 1, work, size - 1)

            if t >= n_start and not settled:
                _reflect(gain, decay, n_gain)
            t += 1

        log_det[block] += log(determinant)
        if final.shape[0] > 0:
            inverse_sd = 1.0 / sqrt(gain[0])
            for j in range(min(size, final.shape[1])):
                final[0, j, block] = states[last, (n + j) & wrap]
                final[1, j, block] = gain[j] * inverse_sd
                final[2, j, block] = decay[j] * inverse_sd
                for i in range(min(rank, j + 1)):
                    final[3 + i, j, block] = gaps[(n + i) % gaps.shape[0], j - i]
            for row in range(len(final)):
                divide(final[row, :, block], full_ar, lags)
