"""The direct and indirect identification of Shaarawy, Soliman and ElSouda (2011).

Both regress the series on lagged estimated errors E, with the interaction terms as free regressors.
The direct method gives each (q, Q) a mass in proportion to

    prior(q, Q) Gamma(v / 2) |E'E|**(-1 / 2) (pi S)**(-v / 2)

under a flat prior, where S is the sum of squares that is left and v its degrees of freedom. The
indirect method tests the last coefficient, in turn. Terms are named by (j, k), for the lag j + k s.
"""

from itertools import product

import numpy as np
from scipy import stats

from sktime_bsma._arima.design import Design
from sktime_bsma._arima.model_prior import Gaussian, variance_prior
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import Prior
from sktime_bsma._papers.error_regression import ErrorRegression, regress_on_errors
from sktime_bsma._papers.innovations import nonlinear_least_squares

_TEST_LEVEL = 0.05

Term = tuple[int, int]


class SeasonalMAIdentification:
    """Identifies (q, Q) for a differenced series, up to the MA orders of the design."""

    def __init__(self, design: Design, prior: Prior) -> None:
        orders = design.orders
        self._w, self._prior = design.differenced[:, 0], prior
        self._slope = design.transforms[0].slope
        self._period, self._largest = orders.periods[-1], (*orders.ma, 0)[:2]
        if self._largest[1] and self._largest[0] >= self._period:
            raise ValueError(
                f"The direct and indirect methods need max_q below sp={self._period}, or two terms "
                f"share a lag; max_q is {self._largest[0]}."
            )
        terms = _terms(*self._largest)
        needed = orders.n_start + orders.degree(orders.ma) + len(terms) + 2
        if len(design.filter.observed) < needed:
            raise ValueError(
                f"The direct and indirect methods need {needed} values at these maximum orders, "
                f"and the series has {len(design.filter.observed)}. Lower max_q or max_Q."
            )

    def indirect(self, least: Term) -> Term:
        """Drop the last seasonal, then regular, coefficient while its t test does not reject."""
        errors, terms, (q, Q) = self._errors(*self._largest), _terms(*self._largest), self._largest
        while Q > least[1] and not self._is_significant(errors, terms, (0, Q)):
            terms.remove((0, Q))
            Q -= 1
        while q > least[0] and not self._is_significant(errors, terms, (q, 0)):
            terms.remove((q, 0))
            q -= 1
        return q, Q

    def direct(self, candidates: list[Term], initial: Term) -> np.ndarray:
        """Return each (q, Q)'s log mass (Theorem and Corollary 3.1), with errors from `initial`."""
        errors = self._errors(*initial)
        return np.array([self._regress(errors, _terms(*each)).log_mass for each in candidates])

    def _errors(self, q: int, Q: int) -> np.ndarray:
        orders = Orders((1, max(self._period, 2)), (0, 0), (0, 0), (q, Q), augmented=True)
        return nonlinear_least_squares(orders, self._w, np.empty((len(self._w), 0))).errors

    def _is_significant(self, errors: np.ndarray, terms: list[Term], tested: Term) -> bool:
        """Test one term, given that those no longer in `terms` are zero."""
        everything = _terms(*self._largest)
        fit = self._regress(errors, everything)
        i = everything.index(tested)
        zero = [j for j, term in enumerate(everything) if term not in terms]
        solved = np.linalg.solve(
            fit.scale[np.ix_(zero, zero)], np.c_[fit.location[zero], fit.scale[zero, i]]
        )
        location, variance = (
            np.array([fit.location[i], fit.scale[i, i]]) - fit.scale[i, zero] @ solved
        )
        dof = fit.dof + len(zero)
        variance *= (fit.dof + fit.location[zero] @ solved[:, 0]) / dof
        return bool(2 * stats.t.sf(abs(location) / np.sqrt(variance), dof) < _TEST_LEVEL)

    def _regress(self, errors: np.ndarray, terms: list[Term]) -> ErrorRegression:
        # The prior is written for the largest model; a smaller one takes its marginal.
        blocks = zip(("theta", "Theta", "lambda_"), _blocks(*self._largest), strict=True)
        prior = Gaussian.from_blocks(
            [
                (
                    name,
                    getattr(self._prior, name),
                    np.array([term in terms for term in block], bool),
                )
                for name, block in blocks
            ],
            self._slope,
        )
        nu, eta = variance_prior(self._prior, self._slope, len(self._w))
        lags = [j + k * self._period for j, k in terms]
        return regress_on_errors(self._w, errors, lags, prior, nu, eta)


def _blocks(q: int, Q: int) -> tuple[list[Term], ...]:
    regular, seasonal = range(1, q + 1), range(1, Q + 1)
    return [(j, 0) for j in regular], [(0, k) for k in seasonal], list(product(regular, seasonal))


def _terms(q: int, Q: int) -> list[Term]:
    return [term for block in _blocks(q, Q) for term in block]
