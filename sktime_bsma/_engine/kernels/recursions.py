"""Recursions on lag polynomials that start the filter and carry its state into the future.

Arrays have one column per model, and a multiple of `lanes.WIDTH` columns.
"""

import numpy as np

from sktime_bsma._engine.kernels.compile import kernel
from sktime_bsma._engine.kernels.lanes import as_lanes, lanes, nan_below

# Rounding error grows with the variance of the autoregression. Past 1e10 times that of its errors
# a model gets NaN, not a likelihood that might be spuriously high.
_LEAST_ERROR_SHARE = 1e-10


@kernel
def expand(table_: np.ndarray, products: np.ndarray) -> None:
    """Multiply polynomials out: each product (i, j, k, sign) adds sign * row j * row k to row i."""
    table = as_lanes(table_)
    for step in range(len(products)):
        i, j, k = products[step, 0], products[step, 1], products[step, 2]
        for block in range(table.shape[1]):
            table[i, block] += float(products[step, 3]) * table[j, block] * table[k, block]


@kernel
def start_generators(
    ar_: np.ndarray,
    ar_lags: np.ndarray,
    ma_: np.ndarray,
    ma_lags: np.ndarray,
    room: np.ndarray,
    generators_: np.ndarray,
) -> None:
    """Write the two vectors from which the filter's gains grow.

    With g the autocovariances at unit error variance, they are the leading terms of ar(B) g(B)
    and ar(B) (g(B) - g_0); all later terms vanish. The `lags` list the rows that are not zero.
    """
    ar, ma, generators = as_lanes(ar_), as_lanes(ma_), as_lanes(generators_)
    p, q, size = ar_lags[-1], ma_lags[-1], generators.shape[1]
    scratch = as_lanes(room)  # four vectors of length size + q
    levinson, pure, half, mixed = scratch[0], scratch[1], scratch[2], scratch[3]

    for block in range(ar.shape[1]):
        # Step down, which leaves the reflection coefficient of order m in levinson[m].
        for j in range(p + 1):
            levinson[j] = ar[j, block]
        error_share = lanes(1.0)
        for m in range(p, 0, -1):
            reflection = levinson[m]
            shrinkage = (1.0 - reflection) * (1.0 + reflection)
            error_share = nan_below(error_share * shrinkage, _LEAST_ERROR_SHARE)
            growth = 1.0 / shrinkage
            for j in range(1, m // 2 + 1):
                low, high = levinson[j], levinson[m - j]
                levinson[j] = (low - reflection * high) * growth
                levinson[m - j] = (high - reflection * low) * growth

        # Step up again, for the autocovariances of the pure autoregression.
        pure[0] = 1.0 / error_share
        for m in range(1, size + q):
            total = lanes(0.0)
            if m <= p:
                reflection = levinson[m]
                for j in range(1, m // 2 + 1):
                    low, high = levinson[j], levinson[m - j]
                    levinson[j] = low + reflection * high
                    levinson[m - j] = high + reflection * low
                for j in range(1, m + 1):
                    total -= levinson[j] * pure[m - j]
            else:
                for i in range(1, len(ar_lags)):
                    total -= ar[ar_lags[i], block] * pure[m - ar_lags[i]]
            pure[m] = total

        # Apply the MA polynomial forwards (from lag -q), then backwards, then the AR one.
        for m in range(size + q):
            total = lanes(0.0)
            for lag in ma_lags:
                total += ma[lag, block] * pure[abs(m - q + lag)]
            half[m] = total
        for m in range(size):
            total = lanes(0.0)
            for lag in ma_lags:
                total += ma[lag, block] * half[m + q - lag]
            mixed[m] = total
            total = lanes(0.0)
            for lag in ar_lags:
                if lag < m:
                    total += ar[lag, block] * mixed[m - lag]
            generators[1, m, block] = total
            generators[0, m, block] = total + ar[m, block] * mixed[0] if m <= p else total


@kernel
def divide(series_: np.ndarray, polynomial_: np.ndarray, lags: np.ndarray) -> None:
    """Divide each series, of shape (series, time, model), by its model's polynomial, in place."""
    series, polynomial = as_lanes(series_), as_lanes(polynomial_)
    for row in range(series.shape[0]):
        for t in range(series.shape[1]):
            for lag in lags:
                if 0 < lag <= t:
                    for block in range(series.shape[2]):
                        earlier = series[row, t - lag, block]
                        series[row, t, block] -= polynomial[lag, block] * earlier
