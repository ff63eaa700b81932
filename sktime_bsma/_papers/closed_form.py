"""The closed-form posterior of a moving-average model, after Smadi and Abu-Taleb.

With the past errors fixed at their least-squares estimates E, the likelihood is that of the
regression w = E theta + e. Under a flat prior, theta is Student t about (E'E)**-1 E'w, and sigma2
is inverse gamma. `error_regression.py` has that regression.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from sktime_bsma import _checks, _limits
from sktime_bsma._arima.model_prior import Gaussian, variance_prior
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import Prior, check_prior
from sktime_bsma._papers.error_regression import regress_on_errors
from sktime_bsma._papers.innovations import nonlinear_least_squares


@dataclass(frozen=True, eq=False)
class ClosedFormPosterior:
    """The result of `closed_form_ma`.

    Before any truncation, theta is multivariate Student t, and ``sigma2`` is inverse gamma with
    shape ``dof / 2`` and scale ``sum_of_squares / 2``.

    Attributes
    ----------
    location : numpy.ndarray of shape (q,)
        The centre of the t distribution.
    scale : numpy.ndarray of shape (q, q)
        Its scale matrix.
    dof : float
        Its degrees of freedom.
    sum_of_squares : float
        The residual sum of squares, with the priors' share.
    invertible : bool
        Whether the posterior is truncated to -1 < theta < 1.
    """

    location: np.ndarray
    scale: np.ndarray
    dof: float
    sum_of_squares: float
    invertible: bool

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the marginal posteriors.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            Rows ``theta[j]`` and ``sigma2``; columns mean, sd, lower, median and upper.
        """
        tail = (1 - _checks.fraction("coverage", coverage)) / 2
        levels = np.array([tail, 0.5, 1 - tail])
        if self.invertible:
            rows = [self._truncated_theta(levels), self._truncated_sigma2(levels)]
        else:
            marginals = [
                stats.t(self.dof, *each) for each in zip(self.location, self._sds, strict=True)
            ]
            marginals.append(stats.invgamma(self.dof / 2, scale=self.sum_of_squares / 2))
            rows = [[each.mean(), each.std(), *each.ppf(levels)] for each in marginals]
        names = [f"theta[{j + 1}]" for j in range(len(self.location))] + ["sigma2"]
        return pd.DataFrame(rows, names, ["mean", "sd", "lower", "median", "upper"])

    @property
    def _sds(self) -> np.ndarray:
        return np.sqrt(np.diag(self.scale))

    def _truncated_scores(self) -> tuple[float, float, float, float]:
        """Return the first two moments of the truncated standard t, and the cdf at its ends."""
        dof, ends = self.dof, (np.array([-1, 1]) - self.location[0]) / self._sds[0]
        low, high = stats.t.cdf(ends, dof)
        kernel = (dof + ends**2) * stats.t.pdf(ends, dof) / (high - low)
        first = -np.diff(kernel)[0] / (dof - 1)
        second = (dof - np.diff(ends * kernel)[0]) / (dof - 2)
        return first, second, low, high

    def _truncated_theta(self, levels: np.ndarray) -> list[float]:
        first, second, low, high = self._truncated_scores()
        location, sd = self.location[0], self._sds[0]
        quantiles = location + sd * stats.t.ppf(low + levels * (high - low), self.dof)
        return [location + sd * first, sd * np.sqrt(second - first**2), *quantiles]

    def _truncated_sigma2(self, levels: np.ndarray) -> list[float]:
        """Mix over theta's score s, given which it is IG((dof + 1) / 2, S (1 + s**2 / dof) / 2)."""
        _, second, low, high = self._truncated_scores()
        dof, shares = self.dof, np.linspace(0, 1, 401)
        # Nodes crowd towards both ends, where the score changes fastest with its probability.
        weights, shares = (
            1 - np.cos(2 * np.pi * shares),
            shares - np.sin(2 * np.pi * shares) / (2 * np.pi),
        )
        scores = stats.t.ppf(low + shares[1:-1] * (high - low), dof)
        weights, scales = weights[1:-1] / weights.sum(), (1 + scores**2 / dof) / 2
        mean = (1 + second / dof) / (dof - 1)
        square = weights @ scales**2 * 4 / ((dof - 1) * (dof - 3))

        def excess(log_x: float, level: float) -> float:
            return weights @ stats.invgamma.cdf(np.exp(log_x), (dof + 1) / 2, scale=scales) - level

        quantiles = [np.exp(optimize.brentq(excess, -50, 50, args=(level,))) for level in levels]
        return [self.sum_of_squares * x for x in (mean, np.sqrt(square - mean**2), *quantiles)]


def closed_form_ma(
    y: Any, q: int = 1, prior: Prior | None = None, invertible: bool = False
) -> ClosedFormPosterior:
    """Compute the approximate posterior of a zero-mean MA(q) model, without sampling.

    The errors are estimated once by least squares, and the series is regressed on their lags,
    as in Smadi and Abu-Taleb's "On Bayes Estimation of the First Order Moving Average Model".

    Parameters
    ----------
    y : array-like of shape (n,)
        A stationary series with mean zero and no gaps.
    q : int, default=1
        The order.
    prior : Prior, optional
        A ``scaled`` normal prior on `theta` and an inverse gamma on `sigma2`. Either defaults to
        Jeffreys'.
    invertible : bool, default=False
        Cut the prior off outside (-1, 1), which makes the default uniform. For ``q=1`` only.

    Returns
    -------
    ClosedFormPosterior

    Examples
    --------
    >>> from sktime_bsma import closed_form_ma, simulate_sarma
    >>> y = simulate_sarma(500, theta=0.6, random_state=0)
    >>> closed_form_ma(y).summary().shape
    (2, 5)
    """
    q = _checks.whole_number("q", q, least=1)
    _limits.COEFFICIENTS.check(q)
    values = _checks.finite_vector("y", y, least=q + 5)
    _limits.LENGTH.check(len(values))
    prior = check_prior(prior, ("theta",), "closed_form_ma")
    if _checks.flag("invertible", invertible) and q > 1:
        raise ValueError(f"invertible=True has a closed form for q=1 only, but q is {q}.")
    unit = np.abs(values).mean() or 1.0
    w = values / unit
    orders = Orders((1,), (0,), (0,), (q,))
    errors = nonlinear_least_squares(orders, w, np.empty((len(w), 0))).errors
    on_theta = Gaussian.from_blocks([("theta", prior.theta, np.ones(q, bool))], unit)
    fit = regress_on_errors(
        w, errors, list(range(1, q + 1)), on_theta, *variance_prior(prior, unit, len(w))
    )
    return ClosedFormPosterior(
        fit.location, fit.scale, fit.dof, fit.sum_of_squares * unit**2, invertible
    )
