"""The posterior of a series' terms and shocks, for as long as a fit is being made.

A model with fixed orders is compared and sampled on the series less the mean effect. Each of its
draws then gets terms and shocks of its own. What a fit keeps of all this is its `Effects`.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_bsma._arima.design import TermDraws
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.problem import TermProblem
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.regression import NO_REGRESSION, Regression
from sktime_bsma._effects.shocks.record import Shocks, mean_effect
from sktime_bsma._effects.term_set import TermSet

# If the shocks leave less than this many times the floor, they are all that moves the series.
_NO_NOISE = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    """The terms' posterior under the `pilot`, given the mean effect of the `shocks`."""

    problem: TermProblem
    pilot: Pilot | None = None
    regression: Regression = NO_REGRESSION
    shocks: Shocks | None = None

    @property
    def terms(self) -> TermSet:
        """The terms that are left. Its `sources` also name those that were ruled out."""
        return self.problem.terms.only(self.regression.terms)

    @property
    def probabilities(self) -> dict[Hashable, float]:
        """The probability that each source is there."""
        absent = dict.fromkeys(self.terms.sources, 0.0)
        posterior = self.regression.posterior
        return absent | posterior.source_probabilities() if posterior else absent

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean effect of the terms and the shocks: (steps, transforms)."""
        return self._shock_mean + self.regression.effect

    def recorded(self) -> Effects:
        """Return the record of a fit under one transform that has no draws of its own."""
        posterior = self.regression.posterior
        means = posterior.mean[:, 0] if posterior else np.empty(0)
        return Effects.of_one_model(
            self.problem.transforms[0],
            self.terms,
            means,
            probabilities=self.probabilities,
            shocks=self.shocks,
        )

    def draw(self, ids: np.ndarray, rng: np.random.Generator) -> TermDraws:
        """Draw the terms, under the first transform, for the posterior draws with these ids."""
        posterior, columns = self.regression
        coefficients = posterior.draw(0, len(ids), rng) if posterior else np.zeros((0, len(ids)))
        shocks = self.shocks if self.shocks and len(self.shocks.events.steps) else None

        def added(batch: slice) -> np.ndarray | None:
            """Return the mean effect less that of each draw in the batch: (steps, draws)."""
            if not (posterior or shocks):
                return None
            departure = -self._shock_mean.repeat(len(ids[batch]), axis=1)
            if posterior:
                departure += columns @ (coefficients[:, batch] - posterior.mean)
            if shocks:
                shocks.events.add_to(departure, ids[batch] % shocks.n_scenarios)
            return -departure

        return TermDraws(ids, coefficients, added)

    @cached_property
    def _shock_mean(self) -> np.ndarray:
        """The mean effect of the shocks: (steps, transforms).

        It is zero if nothing else moves the series. Without its shocks, such a series would fit
        every model equally well.
        """
        problem = self.problem
        shocks = self.shocks
        n_values = problem.sample.observed.sum()
        if shocks and n_values * shocks.sigmas[0] ** 2 < _NO_NOISE * problem.resolution[0]:
            shocks = None
        return mean_effect(shocks, problem.transforms, len(problem.sample.y))
