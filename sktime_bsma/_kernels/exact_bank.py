"""Kalman's filter for a bank of seasonal ARIMA models with proper priors, `WIDTH` at a time.

With x an ARIMA process, and a table S for each season, a model is

    y[t] = mean[t] + x[t] + (1 + growth t) S[phase of t]
    S[phase of t] <- fade S[phase of t] + echo x[t]

which multiplies x by (1 + (echo - fade) B**s) / (1 - fade B**s). A further table takes in x and the
tables before it. The state is the mean, the drift, the coming error, x in companion form, and the
tables. The last axis of every array of models holds a multiple of `WIDTH` of them.
"""

from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import helper, kernel
from sktime_bsma._kernels.lanes import absolute, as_lanes, at, lanes, unless_below

MEAN, DRIFT, ERROR, ARIMA = range(4)  # places in the state
FADE, ECHO, CENTRING, GROWTH = range(4)  # rows of `Models.seasons`
_VANISHED = 1e-100  # left to decay, a value turns denormal and slow


class Models(NamedTuple):
    """Coefficients, and where each step finds its entry of each table."""

    ar: np.ndarray  # (lags, models), with the differences multiplied in
    ma: np.ndarray
    seasons: np.ndarray  # (4, tables, models); CENTRING is the share of x that the mean gives back
    cells: np.ndarray  # (steps, tables)


@helper
def _observe(models: Any, block: int, t: int, vector: Any, first: int) -> Any:
    """Return the value that the state at `vector[first:]` gives at step t."""
    seasons = as_lanes(models.seasons)
    value = vector[at(first + MEAN)] + vector[at(first + ERROR)] + vector[at(first + ARIMA)]
    for table in range(models.cells.shape[1]):
        size = 1.0 + seasons[GROWTH, table, block] * float(t)
        value += size * vector[at(first + models.cells[t, table])]
    return value


@helper
def _advance(models: Any, block: int, t: int, vector: Any, first: int, stride: int) -> None:
    """Move the state whose entries lie `stride` apart, from `first` on, past step t."""
    ar = as_lanes(models.ar)
    ma = as_lanes(models.ma)
    seasons = as_lanes(models.seasons)
    error = vector[at(first + ERROR * stride)]
    place = first + ARIMA * stride
    x = vector[at(place)] + error
    mean = vector[at(first)] + vector[at(first + DRIFT * stride)]
    for lag in range(len(ar)):
        later = vector[at(place + stride)] if lag + 1 < len(ar) else lanes(0.0)
        vector[at(place)] = later + ar[lag, block] * x + ma[lag, block] * error
        place += stride
    for table in range(models.cells.shape[1]):
        cell = at(first + models.cells[t, table] * stride)
        season = vector[cell]
        vector[cell] = seasons[FADE, table, block] * season + seasons[ECHO, table, block] * x
        mean -= seasons[CENTRING, table, block] * x
        x += season
    vector[at(first)] = mean
    vector[at(first + ERROR * stride)] = lanes(0.0)


@kernel
def kalman_gains(
    models: Models, observed: np.ndarray, covariance: np.ndarray, gains: np.ndarray, out: np.ndarray
) -> None:
    """Fill `gains` (blocks, steps, state), and `out` (steps, models) with the variances.

    `covariance` (blocks, state times state) starts as the prior. The mean has a flat one, which
    the first value, always observed, uses up. Steps past those of `gains` are forecasts.
    """
    variances = as_lanes(out)
    size = as_lanes(gains).shape[2]
    for block in range(len(covariance)):
        cov = as_lanes(covariance)[block]
        block_gains = as_lanes(gains)[block]
        for t in range(len(observed)):
            cov[ERROR * size + ERROR] = lanes(1.0)
            gain = block_gains[min(t, len(block_gains) - 1)]  # the last row is spare room
            for i in range(size):
                gain[i] = _observe(models, block, t, cov, i * size)
            variance = _observe(models, block, t, gain, 0)
            variances[t, block] = variance
            if t == 0:  # the limit of the update, as the mean's prior variance grows without bound
                for i in range(size):
                    cov[i] = cov[i * size] = 0.0 - gain[i]
                    gain[i] = lanes(0.0)
                cov[MEAN] = variance
                gain[MEAN] = lanes(1.0)
            elif observed[t]:
                inverse = 1.0 / variance
                for i in range(size - 1, -1, -1):  # a row needs only the entries not yet scaled
                    scaled = gain[i] * inverse
                    for j in range(i + 1):
                        entry = cov[at(i * size + j)] - scaled * gain[at(j)]
                        cov[at(i * size + j)] = cov[at(j * size + i)] = entry
                    gain[i] = scaled
            for i in range(2 * size):  # the rows, and then the columns
                first = i * size if i < size else i - size
                stride = 1 if i < size else size
                _advance(models, block, t, cov, first, stride)
            for i in range(ARIMA * size, (ARIMA + len(models.ar)) * size):
                cov[i] = unless_below(cov[i], _VANISHED, 0.0)


class Sums(NamedTuple):
    """What a pass over the series adds up. A pass that scores has no rows in `moments`."""

    recency: np.ndarray  # (steps, kinds): the weight of each step's error
    errors: np.ndarray  # (2, kinds, series, models): squared, then absolute
    weights: np.ndarray  # (series, models)
    slots: np.ndarray  # (series, blocks): the row of `moments` to add to, or -1 to skip the block
    moments: np.ndarray  # (slots, last steps, 2 WIDTH): weighted forecasts, and their squares


@kernel
def kalman_filter(
    models: Models,
    gains: np.ndarray,
    inverse_sds: np.ndarray,
    series: np.ndarray,
    room: np.ndarray,
    sums: Sums,
) -> None:
    """Predict each row of `series`, which is NaN at gaps and ahead, under every model."""
    state = as_lanes(room)
    errors = as_lanes(sums.errors)
    moments = as_lanes(sums.moments)
    first_kept = series.shape[1] - moments.shape[1]
    for block in range(len(gains)):
        gain = as_lanes(gains)[block]
        for row in range(len(series)):
            slot = sums.slots[row, block]
            weight = as_lanes(sums.weights)[row, block]
            if slot < 0:
                continue
            for i in range(len(state)):
                state[i] = lanes(0.0)
            for t in range(series.shape[1]):
                forecast = _observe(models, block, t, state, 0)
                if t >= first_kept:
                    moments[slot, t - first_kept, 0] += weight * forecast
                    moments[slot, t - first_kept, 1] += weight * forecast * forecast
                if not np.isnan(series[row, t]):
                    error = series[row, t] - forecast
                    for i in range(len(state)):
                        state[i] += gain[t, i] * error
                    error = absolute(error) * as_lanes(inverse_sds)[t, block]
                    for kind in range(errors.shape[1]):
                        weighted = sums.recency[t, kind] * error
                        errors[0, kind, row, block] += weighted * error
                        errors[1, kind, row, block] += weighted
                _advance(models, block, t, state, 0, 1)
