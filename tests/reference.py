"""Slow, dense calculations that share no code with the package."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

# Tolerances on Monte Carlo estimates are this many standard errors.
Z = 4


def lag_polynomial(*factors):
    """Multiply factors (period, [c1, c2, ...]), each 1 + c1 B**period + ..."""
    product = np.ones(1)
    for period, coefficients in factors:
        factor = np.zeros(period * len(coefficients) + 1)
        factor[::period] = [1, *coefficients]
        product = np.convolve(product, factor)
    return product


def covariance(ar, ma, n):
    """The covariance of n values of an ARMA process with unit error variance."""
    return toeplitz(
        arma_acovf(np.asarray(ar, float), np.asarray(ma, float), n + len(ar) + len(ma))[:n]
    )


def difference_matrix(lags, n):
    matrix = np.eye(n)
    for lag in lags:
        matrix = matrix[lag:] - matrix[:-lag]
    return matrix


def level_precision(ar, ma, lags, n):
    """The (singular) precision of n levels whose differences are ARMA, and log det of the ARMA."""
    differences = difference_matrix(lags, n)
    cov = covariance(ar, ma, len(differences))
    return differences.T @ np.linalg.solve(cov, differences), np.linalg.slogdet(cov)[1]


def integrated_deviance(ar, ma, lags, y, X=None):
    """Return (sum of squares, log det, dof) with gaps and regressors integrated out, flat."""
    precision, log_det = level_precision(ar, ma, lags, len(y))
    design = np.eye(len(y))[:, np.isnan(y)]
    design = design if X is None else np.column_stack([design, X])
    z = np.nan_to_num(y)
    information, score = design.T @ precision @ design, design.T @ precision @ z
    squares = z @ precision @ z - score @ np.linalg.solve(information, score)
    return (
        squares,
        log_det + np.linalg.slogdet(information)[1],
        len(y) - sum(lags) - design.shape[1],
    )


def conditional(ar, ma, lags, y):
    """The mean and covariance, at unit error variance, of the NaN entries of y given the rest."""
    precision, _ = level_precision(ar, ma, lags, len(y))
    unknown = np.isnan(y)
    cov = np.linalg.inv(precision[np.ix_(unknown, unknown)])
    return -cov @ precision[np.ix_(unknown, ~unknown)] @ y[~unknown], cov


def grid_moments(log_density, *values):
    """The mean and sd of each of `values` under a density given on a uniform grid."""
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    means = [np.sum(weights * each) for each in values]
    return [
        (m, np.sqrt(np.sum(weights * (each - m) ** 2)))
        for each, m in zip(values, means, strict=True)
    ]


def midpoints(low, high, n):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def assert_moments(draws, mean, sd=None, rounding=0.0):
    """Compare a column of posterior draws with a known mean and sd, in Monte Carlo errors."""
    chains = draws.unstack("draw").to_numpy()
    assert abs(draws.mean() - mean) < Z * array_stats.mcse(chains, method="mean") + rounding
    if sd is not None:
        assert abs(draws.std() - sd) < Z * array_stats.mcse(chains, method="sd") + rounding


def assert_share(hits, expected):
    """Compare the mean of independent hits, or of independent rows of them, with a share."""
    per_row = np.asarray(hits, float).reshape(len(hits), -1).mean(axis=1)
    error = max(per_row.std(), np.sqrt(expected * (1 - expected) / np.size(hits[0]))) / np.sqrt(
        len(hits)
    )
    assert abs(per_row.mean() - expected) < Z * error
