"""The series regressed on its lagged estimated errors: a conjugate model that needs no sampling.

In w = E theta + e, the columns of E are estimates of the errors at each lag. Under a normal-gamma
prior theta is then Student t. Smadi and Abu-Taleb estimate MA coefficients with this, and Shaarawy,
Soliman and ElSouda (2011) identify orders.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from sktime_bsma._arima.conjugate import prior_cross_products, regress
from sktime_bsma._arima.model_prior import Gaussian
from sktime_bsma._papers.innovations import lagged


class ErrorRegression(NamedTuple):
    """The coefficients are Student t, and sigma2 is IG(dof / 2, sum_of_squares / 2)."""

    location: np.ndarray
    scale: np.ndarray  # the matrix of the t distribution
    dof: float
    sum_of_squares: float
    log_mass: float  # the evidence, up to a factor that no choice of lags changes


def regress_on_errors(
    w: np.ndarray,
    errors: np.ndarray,
    lags: list[int],
    prior: Gaussian,
    nu: float = 0.0,
    eta: float = 0.0,
) -> ErrorRegression:
    """Return the posterior under the scaled part of `prior` and sigma2 ~ IG(nu / 2, eta / 2)."""
    if prior.plain.any():
        raise ValueError("This closed form needs the conjugate prior: NormalPrior(scaled=True).")
    columns = np.column_stack([lagged(errors, lags), w])
    gram = columns.T @ columns + prior_cross_products(prior.mean, prior.scaled)
    fit = regress(gram[..., None])
    if not np.isfinite(fit.log_det[0]):
        raise ValueError(
            "The lagged errors are collinear: the series is too short or has no noise."
        )
    dof, squares = len(w) + nu + prior.n_scaled - len(lags), fit.sum_of_squares[0] + eta
    proper = prior.scaled.any(axis=0)
    log_prior_det = np.linalg.slogdet(prior.scaled[np.ix_(proper, proper)])[1]
    log_mass = (log_prior_det - fit.log_det[0] - dof * np.log(np.pi * squares)) / 2 + gammaln(
        dof / 2
    )
    scale = np.linalg.inv(gram[:-1, :-1]) * squares / dof
    return ErrorRegression(fit.coefficients()[:, 0], scale, dof, squares, log_mass)
