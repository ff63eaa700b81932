"""The pointwise log likelihood of a fit of fixed orders, and WAIC's terms from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sktime_bsma._fit.record import Fit

_CELLS_PER_BATCH = 2**21  # steps times draws held at once
_LEAST_BATCH = 16  # draws: the filter takes this many for the price of one
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class WaicTerms(NamedTuple):
    """Each step's part of WAIC, NaN where the model gives the step no density."""

    elpd: np.ndarray
    p_eff: np.ndarray


def log_densities(fit: Fit) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of log p(y_t | earlier values, draw), in the units of y.

    A batch is the numbers of its draws, and an array of shape (draws, steps up to the cutoff).
    That is NaN at gaps and at values that the screen set aside, at the steps that differencing uses
    up, and where the transform has no density. Draws that are not stationary have no exact
    likelihood, and are in no batch.
    """
    history = fit.series.screened
    draws = fit.chains.draws
    predictive = fit.predictive(np.arange(history.length), history.sample.X)
    z = draws.transform.forward(history.sample.y)
    log_jacobian = draws.transform.log_derivative(history.sample.y)
    log_jacobian[np.isinf(log_jacobian)] = np.nan

    stationary = np.flatnonzero(draws.stable(ar=True))
    size = max(_CELLS_PER_BATCH // history.length, _LEAST_BATCH)
    for first in range(0, len(stationary), size):
        numbers = stationary[first : first + size]
        means, sds = predictive.likelihood_moments(draws[numbers])
        scores = (z - means.T) / sds.T
        yield numbers, log_jacobian - 0.5 * scores**2 - np.log(sds.T) - _LOG_ROOT_TWO_PI


def waic_terms(fit: Fit) -> WaicTerms:
    """Return the log of the mean density less the variance of the log density, over the draws."""
    count = 0
    log_total = np.full(fit.history.length, -np.inf)
    sums = np.zeros(fit.history.length)
    squares = np.zeros(fit.history.length)
    for numbers, batch in log_densities(fit):
        if not count:
            origin = batch[0]  # near the mean, so that the variance suffers no cancellation
        count += len(numbers)
        with np.errstate(invalid="ignore"):
            log_total = np.logaddexp(log_total, logsumexp(batch, axis=0))
        deviations = batch - origin
        sums += deviations.sum(axis=0)
        squares += (deviations**2).sum(axis=0)
    variance = squares / count - (sums / count) ** 2
    return WaicTerms(log_total - np.log(count) - variance, variance)
