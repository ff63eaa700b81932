"""The exact Kalman filter of a seasonal ARIMA model, at unit error variance.

Without gaps it is the Chandrasekhar (Schur) recursion: two generators, `gain` and `decay`, stand
in for the state covariance, and a step costs O(r) at lag degree r. Each missing value adds one
column, up to r, to a triangular factor of the extra covariance, and costs O(r) more per step.

The series is filtered in levels. Row t + j of `state` holds what the past contributes to the
value j steps ahead, so moving on a step moves no data. docs/methods.md derives the recursion.

Writing to memory is what takes the time. So ordinary steps go in pairs: the first only notes its
weight and its reflection, and the second makes the updates of both in one pass.
"""

from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._engine.kernels.compile import helper, kernel
from sktime_bsma._engine.kernels.lanes import (
    any_above,
    as_lanes,
    at,
    lanes,
    log,
    nan_below,
    sqrt,
    unless_below,
)

# What the filter does at a step.
MISSING, SCORED, UNSCORED = 0, 1, 2

_TIDY_EVERY = 16  # even, so that it never parts a pair
_DEAD = 1e-8  # enters the likelihood squared, so it is as small as rounding error
_FLUSHED = 1e-40  # left to decay, values turn denormal and slow the loop several-fold


class Models(NamedTuple):
    """Lag polynomials, a column per model."""

    generators: np.ndarray  # as `recursions.start_generators` writes them
    ar: np.ndarray
    full_ar: np.ndarray  # with the differencing
    full_ar_lags: np.ndarray  # its rows that are not zero
    n_start: int  # the starting values that the differencing needs
    diffuse_sd: float  # of their prior


class Series(NamedTuple):
    """What is filtered: the regressors, and the response `responses @ mix + own`."""

    steps: np.ndarray  # MISSING, SCORED or UNSCORED
    regressors: np.ndarray
    responses: np.ndarray
    mix: np.ndarray  # a column per model
    own: np.ndarray  # a column per model, and no rows if there is nothing to add
    record_rows: np.ndarray  # the row of `Filtered.moments` for each step, or -1


class Filtered(NamedTuple):
    """The outputs, zero on entry, with a last axis of models."""

    gram: np.ndarray  # cross-products of standardized innovations: lower triangle, response last
    log_det: np.ndarray  # the sum of their log variances
    moments: np.ndarray  # the response's one-step mean and variance at the recorded steps
    paths: np.ndarray  # standard normal noise on entry, the simulated continuation on exit
    future: np.ndarray  # unless empty: the last state, both generators and the gap factor


class Room(NamedTuple):
    """Vectors to work in: each array has the shape (vectors, length, WIDTH)."""

    states: np.ndarray  # one per regressor and one for the response; the length is a power of two
    gaps: np.ndarray  # one more than the gap factor's columns, as long as the longest polynomial
    others: np.ndarray  # five, two longer than that and than the regressors are many


@helper
def _absorb(gaps: np.ndarray, rank: int, t: int, vector: np.ndarray, size: int) -> int:
    """Add vector @ vector.T to the triangular factor by Givens rotations; return its new rank.

    The column whose diagonal is at time u is kept, from the diagonal down, in slot u % slots.
    """
    slots = gaps.shape[0]
    for i in range(rank):
        slot = (t + i) % slots
        diagonal, entry = unless_below(gaps[slot, 0, 0], _FLUSHED, _FLUSHED), vector[i, 0]
        inverse = 1.0 / sqrt(diagonal * diagonal + entry * entry)
        cosine, sine = diagonal * inverse, entry * inverse
        for j in range(size - i):
            kept, added = gaps[slot, j, 0], vector[i + j, 0]
            gaps[slot, j, 0] = cosine * kept + sine * added
            vector[i + j, 0] = cosine * added - sine * kept
    if rank == size:
        return rank
    slot = (t + rank) % slots
    for j in range(gaps.shape[1]):
        gaps[slot, j, 0] = vector[rank + j, 0] if rank + j < size else lanes(0.0)
    return rank + 1


@helper
def _flush(vector: np.ndarray) -> bool:
    """Zero the vanishing entries, and tell whether any that matter remain."""
    alive = False
    for j in range(vector.shape[0]):
        vector[j, 0] = unless_below(vector[j, 0], _FLUSHED, 0.0)
        alive |= any_above(vector[j, 0], _DEAD)
    return alive


@helper
def _reflect(gain: np.ndarray, decay: np.ndarray, size: int) -> None:
    """Move the generators on by a step."""
    reflection = decay[1, 0] / gain[0, 0]
    for j in range(size):
        old_gain, old_decay = gain[at(j), 0], decay[at(j + 1), 0]
        gain[at(j), 0] = old_gain - reflection * old_decay
        decay[at(j), 0] = old_decay - reflection * old_gain


@helper
def _reflect_twice(gain: np.ndarray, decay: np.ndarray, size: int, first: Any, second: Any) -> None:
    """Do as two calls of `_reflect`, whose reflections are known, in one pass."""
    mid_gain = gain[0, 0] - first * decay[1, 0]
    for j in range(size):
        old_gain, old_decay = gain[at(j + 1), 0], decay[at(j + 2), 0]
        mid_decay = old_decay - first * old_gain
        gain[at(j), 0] = mid_gain - second * mid_decay
        decay[at(j), 0] = mid_decay - second * mid_gain
        mid_gain = old_gain - first * old_decay


@kernel
def run_filter(models: Models, series: Series, room: Room, out: Filtered) -> None:
    """Filter the series under each model."""
    generators, ar = as_lanes(models.generators), as_lanes(models.ar)
    full_ar, full_ar_lags = as_lanes(models.full_ar), models.full_ar_lags
    n_start, diffuse_sd = models.n_start, models.diffuse_sd
    steps, record_rows = series.steps, series.record_rows
    regressors, responses = series.regressors, series.responses
    mix, own = as_lanes(series.mix), as_lanes(series.own)
    gram, log_det, moments = as_lanes(out.gram), as_lanes(out.log_det), as_lanes(out.moments)
    paths, final = as_lanes(out.paths), as_lanes(out.future)
    n, last, n_gain = len(steps), regressors.shape[1], generators.shape[1]
    states, gaps, scratch = as_lanes(room.states), as_lanes(room.gaps), as_lanes(room.others)
    size, ring = gaps.shape[1], states.shape[1]
    wrap = ring - 1
    gain, decay, work, errors, noted = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]

    for block in range(log_det.shape[0]):
        for column in range(last + 1):
            for j in range(ring):
                states[column, j, 0] = 0.0
        for j in range(gain.shape[0]):
            gain[j, 0] = generators[0, j, block] if j < n_gain else lanes(0.0)
            decay[j, 0] = generators[1, j, block] if j < n_gain else lanes(0.0)
        rank, settled, determinant = 0, False, lanes(1.0)
        opens_pair, reflection = False, lanes(0.0)

        for t in range(n + paths.shape[0]):
            step = steps[t] if t < n else UNSCORED
            closes_pair = opens_pair
            opens_pair = t % 2 == 0 and n_start <= t < n - 1 and rank == 0 and not settled
            opens_pair = opens_pair and step != MISSING and steps[t + 1] != MISSING

            # Find how this step's innovation moves the future: by direction[j] / direction[0].
            direction, reach, variance = gain, n_gain, gain[0, 0]
            if closes_pair:
                variance -= reflection * decay[1, 0]
            elif t < n_start:
                direction, reach, variance = work, ar.shape[0], lanes(diffuse_sd * diffuse_sd)
                for j in range(reach):
                    work[j, 0] = variance * ar[j, block]
            if rank > 0 or step == MISSING:
                inverse_sd = 1.0 / sqrt(variance)
                for j in range(size):
                    work[j, 0] = direction[j, 0] * inverse_sd if j < reach else lanes(0.0)
                rank = _absorb(gaps, rank, t, work, size) - 1
                slot = t % gaps.shape[0]
                for j in range(size):
                    work[j, 0] = gaps[slot, j, 0] * gaps[slot, 0, 0]
                direction, reach, variance = work, size, work[0, 0]
            precision = 1.0 / variance

            if t < n and record_rows[t] >= 0:
                moments[0, record_rows[t], block] = states[last, t & wrap, 0]
                moments[1, record_rows[t], block] = variance

            for column in range(last + 1):
                value = expected = states[column, t & wrap, 0]
                states[column, t & wrap, 0] = 0.0
                if t >= n:
                    value += sqrt(variance) * paths[t - n, block]
                    paths[t - n, block] = value
                elif step != MISSING and column < last:
                    value = lanes(regressors[t, column])
                elif step != MISSING:
                    value = own[t, block] if own.shape[0] > 0 else lanes(0.0)
                    for i in range(responses.shape[1]):
                        value += responses[t, i] * mix[i, block]
                errors[column, 0] = value - expected
                weight = (value - expected) * precision
                if opens_pair:
                    noted[column, 0] = weight
                    states[column, (t + 1) & wrap, 0] += gain[1, 0] * weight
                elif closes_pair:
                    earlier, reflected = noted[column, 0], reflection * weight
                    for j in range(1, reach):
                        owed = gain[at(j + 1), 0] * earlier - decay[at(j + 1), 0] * reflected
                        states[at(column), at((t + j) & wrap), 0] += owed + gain[at(j), 0] * weight
                else:
                    for j in range(1, reach):
                        states[at(column), at((t + j) & wrap), 0] += direction[at(j), 0] * weight
                for i in range(1, len(full_ar_lags)):
                    lag = full_ar_lags[i]
                    states[column, (t + lag) & wrap, 0] -= full_ar[lag, block] * value
                if step == SCORED:
                    for other in range(column + 1):
                        gram[column, other, block] += errors[other, 0] * weight

            if step == SCORED:
                determinant *= variance
            elif step == MISSING:
                # The unseen value stays uncertain, and reaches the future by the AR lags too.
                for i in range(1, len(full_ar_lags)):
                    work[full_ar_lags[i], 0] -= full_ar[full_ar_lags[i], block] * variance
                inverse_sd = sqrt(precision)
                for j in range(size - 1):
                    work[j, 0] = work[j + 1, 0] * inverse_sd
                rank = _absorb(gaps, rank, t + 1, work, size - 1)

            if opens_pair:
                reflection = decay[1, 0] * precision
            elif closes_pair:
                second = (decay[2, 0] - reflection * gain[1, 0]) * precision
                _reflect_twice(gain, decay, n_gain, reflection, second)
            elif t >= n_start and not settled:
                _reflect(gain, decay, n_gain)
            # No prediction beats the error variance, unless rounding has taken over.
            gain[0, 0] = nan_below(gain[0, 0], 0.99)

            if t % _TIDY_EVERY == _TIDY_EVERY - 1:
                if any_above(determinant, 1e50):
                    log_det[block] += log(determinant)
                    determinant = lanes(1.0)
                settled = settled or not _flush(decay)
                for column in range(last):
                    _flush(states[column])
                alive = False
                for i in range(rank):
                    alive |= _flush(gaps[(t + 1 + i) % gaps.shape[0]])
                rank = rank if alive else 0

        log_det[block] += log(determinant)
        if final.shape[0] > 0:
            inverse_sd = 1.0 / sqrt(gain[0, 0])
            for j in range(min(size, final.shape[1])):
                final[0, j, block] = states[last, (n + j) & wrap, 0]
                final[1, j, block] = gain[j, 0] * inverse_sd
                final[2, j, block] = decay[j, 0] * inverse_sd
                for i in range(min(rank, j + 1)):
                    final[3 + i, j, block] = gaps[(n + i) % gaps.shape[0], j - i, 0]
