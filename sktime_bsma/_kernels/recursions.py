"""Recursions on lag polynomials that start the filter and carry its state into the future.

Each works on vectors of lanes. A polynomial comes with the `lags` at which it is not zero.
"""

import numpy as np

from sktime_bsma._kernels.compile import helper
from sktime_bsma._kernels.lanes import at, lanes, nan_below

# Rounding error grows with the variance of the autoregression. Past 1e10 times that of its errors
# a model gets NaN, not a likelihood that might be spuriously high.
_LEAST_ERROR_SHARE = 1e-10


@helper
def expand(table: np.ndarray, coefficients: np.ndarray, products: np.ndarray) -> None:
    """Fill the table with the coefficients, a one, and then polynomials.

    Each product (i, j, k, sign) adds sign * row j * row k to row i.
    """
    for i in range(len(table)):
        table[i] = coefficients[i] if i < len(coefficients) else lanes(0.0)
    table[len(coefficients)] = 1.0
    for step in range(len(products)):
        i, j, k = at(products[step, 0]), at(products[step, 1]), at(products[step, 2])
        table[i] += float(products[step, 3]) * table[j] * table[k]


@helper
def start_generators(
    ar: np.ndarray, ar_lags: np.ndarray, ma: np.ndarray, ma_lags: np.ndarray, vectors: np.ndarray
) -> None:
    """Start the two vectors from which the filter's gains grow, using four more to work in.

    With g the autocovariances at unit error variance, they are the leading terms of ar(B) g(B)
    and ar(B) (g(B) - g_0); all later terms vanish.
    """
    p, q = ar_lags[-1], ma_lags[-1]
    gain, decay, size = vectors[0], vectors[1], max(p, q) + 1
    levinson, pure, half, mixed = vectors[2], vectors[3], vectors[4], vectors[5]

    # Step down, which leaves the reflection coefficient of order m in levinson[m].
    for j in range(p + 1):
        levinson[j] = ar[j]
    error_share = lanes(1.0)
    for m in range(p, 0, -1):
        reflection = levinson[m]
        shrinkage = (1.0 - reflection) * (1.0 + reflection)
        error_share = nan_below(error_share * shrinkage, _LEAST_ERROR_SHARE)
        growth = 1.0 / shrinkage
        for j in range(1, m // 2 + 1):
            low, high = levinson[at(j)], levinson[at(m - j)]
            levinson[at(j)] = (low - reflection * high) * growth
            levinson[at(m - j)] = (high - reflection * low) * growth

    # Step up again, for the autocovariances of the pure autoregression.
    pure[0] = 1.0 / error_share
    for m in range(1, size + q):
        total = lanes(0.0)
        if m <= p:
            reflection = levinson[m]
            for j in range(1, m // 2 + 1):
                low, high = levinson[at(j)], levinson[at(m - j)]
                levinson[at(j)] = low + reflection * high
                levinson[at(m - j)] = high + reflection * low
            for j in range(1, m + 1):
                total -= levinson[at(j)] * pure[at(m - j)]
        else:
            for i in range(1, len(ar_lags)):
                total -= ar[at(ar_lags[i])] * pure[at(m - ar_lags[i])]
        pure[m] = total

    # Apply the MA polynomial forwards (from lag -q), then backwards, then the AR one.
    for m in range(size + q):
        total = lanes(0.0)
        for lag in ma_lags:
            total += ma[at(lag)] * pure[at(abs(m - q + lag))]
        half[m] = total
    for m in range(size):
        total = lanes(0.0)
        for lag in ma_lags:
            total += ma[at(lag)] * half[at(m + q - lag)]
        mixed[m] = total
        total = lanes(0.0)
        for lag in ar_lags:
            if lag < m:
                total += ar[at(lag)] * mixed[at(m - lag)]
        decay[m] = total
        gain[m] = total + ar[m] * mixed[0] if m <= p else total
    for m in range(size, len(gain)):
        gain[m] = decay[m] = 0.0


@helper
def divide(series: np.ndarray, polynomial: np.ndarray, lags: np.ndarray) -> None:
    """Divide a series by a polynomial, in place."""
    for t in range(len(series)):
        value = series[t]
        for lag in lags:
            if 0 < lag <= t:
                value -= polynomial[at(lag)] * series[at(t - lag)]
        series[t] = value
