"""The terms of a fixed-order model or of the selector: estimated under a pilot, then taken out.

Models are compared, and their coefficients sampled, on the series less the terms' mean effect.
Each draw then gets terms of its own, and its regression and variance given those.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sktime_bsma._arima.design import Sample, TermDraws, resolution_floors
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.estimator import TermEstimator, TermProblem, mean_effect
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.regression import Regression
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.term_set import TermSet

_NO_TERMS = Regression(None, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The posterior of a series' terms and shocks, under one transform."""

    sample: Sample
    transform: Transform
    floor: float = 0.0  # under the sum of squares
    terms: TermSet = field(default_factory=TermSet)
    regression: Regression = _NO_TERMS
    shocks: Shocks | None = None

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean effect at each step, as a column."""
        return self._shock_mean + self.regression.effect

    @property
    def probabilities(self) -> dict[Hashable, float]:
        """The probability that each source is there."""
        posterior, absent = self.regression.posterior, dict.fromkeys(self.terms.sources, 0.0)
        return absent | posterior.source_probabilities() if posterior else absent

    def draw(self, ids: np.ndarray, rng: np.random.Generator) -> TermDraws:
        """Draw the terms of the draws with these ids."""
        posterior, columns = self.regression
        coefficients = posterior.draw(0, len(ids), rng) if posterior else np.zeros((0, len(ids)))
        shocks = self.shocks if self.shocks and len(self.shocks.events.steps) else None

        def added(batch: slice) -> np.ndarray | None:
            if not (posterior or shocks):
                return None
            total = -self._shock_mean.repeat(len(ids[batch]), axis=1)
            if posterior:
                total += columns @ (coefficients[:, batch] - posterior.mean)
            if shocks:
                shocks.events.add_to(total, ids[batch] % shocks.n_scenarios, 0 * ids[batch])
            return -total

        return TermDraws(ids, coefficients, added)

    @cached_property
    def _shock_mean(self) -> np.ndarray:
        """Zero if the shocks are all that moves the series: only they can tell models apart."""
        shocks, n = self.shocks, self.sample.observed.sum()
        shocks = None if shocks and n * shocks.sigmas[0] ** 2 < 3 * self.floor else shocks
        return mean_effect(shocks, (self.transform,), len(self.sample.y))


def adjust(
    problem: TermProblem, seasons: tuple[int, ...], own_orders: Orders | None = None
) -> Adjustment:
    """Estimate the terms, under `own_orders` if there is just one model, or else general ones."""
    sample, (transform,) = problem.sample, problem.transforms
    general = general_orders(seasons, n := int(sample.observed.sum()))
    floors = resolution_floors(sample, general, (transform,))
    if not (problem.outliers or problem.terms.terms):
        return Adjustment(sample, transform, floors[0], problem.terms)
    estimator = TermEstimator(problem, floors)
    pilot, shocks = estimator.settle(general, own_orders or general)
    left = estimator.problem.terms.without(estimator.left_out)
    if left.terms if own_orders else left.cycles:  # so far, general orders have seen the terms
        pilot = pilot if own_orders else Pilot.for_cycles(seasons, n)
        pilot = estimator.fitted(pilot, shocks, estimator.regression(pilot, shocks))
    regression, terms = estimator.regression(pilot, shocks, ()).supported(), estimator.problem.terms
    terms = terms.without(set(terms.terms) - set(regression.terms))
    return Adjustment(sample, transform, floors[0], terms, regression, shocks)


def updated_shocks(shocks: Shocks, problem: TermProblem) -> Shocks:
    """Return the shocks of a series that has new values, under their own transforms."""
    floors = resolution_floors(problem.sample, shocks.orders, shocks.transforms)
    problem = problem._replace(least_pace=prior.pace_of(shocks.events.decays))
    return TermEstimator(problem, floors).drawn_again(shocks)
