"""Intermittent demand: whether there is any, and how its rate follows the season and X."""

from dataclasses import dataclass

import numpy as np

from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import columns_at
from sktime_bsma._legacy.counts import Demand

_PRIOR_STEPS = 1.0  # with demand in half of them
_SUREST = 0.999


@dataclass(frozen=True, eq=False)
class RateProfile:
    """The logarithm of a rate, as a regression on cycles and on X, held to the range seen."""

    terms: TermSet
    x_range: np.ndarray  # two rows
    coefficients: np.ndarray

    def past(self, series: ModelSeries) -> np.ndarray:
        """Return the relative rate at each step."""
        return np.exp(self._past_basis(series) @ self.coefficients)

    def at(self, series: ModelSeries, positions: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Return the relative rate at positions of the calendar."""
        return np.exp(np.einsum("tk,k->t", self._basis(series, positions, X), self.coefficients))

    def _past_basis(self, series: ModelSeries) -> np.ndarray:
        history = series.history
        rows = self._basis(series, np.arange(history.length), history.X[: history.length])
        return series.placement.laid_out(rows, 0.0)

    def _basis(self, series: ModelSeries, positions: np.ndarray, X: np.ndarray) -> np.ndarray:
        low, high = self.x_range
        scaled = (2 * np.clip(X, low, high) - low - high) / np.where(high > low, high - low, 1)
        return np.hstack([columns_at(series, self.terms, positions), np.nan_to_num(scaled)])


def _chances(
    demand: Demand, discount: float, steps: np.ndarray, exposures: np.ndarray
) -> np.ndarray:
    """Return the chance of demand at each step, from the steps before it."""
    demands, exposed = demand.sums(discount)[np.minimum(steps, len(demand.y))].T
    return np.minimum(exposures * (demands + _PRIOR_STEPS / 2) / (exposed + _PRIOR_STEPS), _SUREST)


@dataclass(frozen=True, eq=False)
class Occurrence:
    """The chance of any demand: a level that forgets, times a profile."""

    profile: RateProfile
    discount: float

    def chances(
        self, series: ModelSeries, positions: np.ndarray, steps: np.ndarray, X: np.ndarray
    ) -> np.ndarray:
        """Return the chance of demand at positions of the calendar, which fall on these steps."""
        demand = Demand(_has_demand(series), self.profile.past(series))
        return _chances(demand, self.discount, steps, self.profile.at(series, positions, X))


def _has_demand(series: ModelSeries) -> np.ndarray:
    return np.abs(np.sign(series.given.y))
