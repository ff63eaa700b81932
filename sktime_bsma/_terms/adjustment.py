"""The one mechanism for our own terms: estimate them under a pilot model, then take them out.

Models are compared, and their coefficients sampled, on the series less the terms' mean effect.
Each draw then gets terms of its own, and its regression and variance given those.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sktime_bsma._engine.design import Sample, TermDraws, resolution_floors
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.calendar_terms import CalendarTerms
from sktime_bsma._terms.estimator import TermEstimator, mean_effect, typical_y, unsupported
from sktime_bsma._terms.pilot import Pilot, general_orders, once_differenced
from sktime_bsma._terms.shrinkage import CalendarPosterior


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The posterior of a series' terms. A response is a transform within a variant.

    There is a second variant if models can carry the year in seasonal factors. Those models get no
    smooth year, since on what it leaves they would find a pattern that is not there.
    """

    sample: Sample
    transforms: tuple[Transform, ...]
    floors: np.ndarray  # under the sum of squares, by transform
    terms: CalendarTerms = field(default_factory=CalendarTerms)
    columns: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    calendars: tuple[CalendarPosterior, ...] = ()  # by variant
    shocks: Shocks | None = None
    yearly_periods: tuple[int, ...] = ()  # that make a model of the second variant
    reference: int = 0  # the transform that suited the pilot best

    @property
    def responses(self) -> tuple[Transform, ...]:
        """The transform of each response."""
        return self.transforms * max(len(self.calendars), 1)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean effect at each step, a column per response."""
        parts = [self._shock_mean + self.columns @ each.mean for each in self.calendars]
        return np.hstack(parts) if parts else self._shock_mean

    @property
    def penalties(self) -> np.ndarray:
        """The deviance that each response owes for the terms that were taken out of it."""
        return np.hstack([each.penalty for each in self.calendars] or [np.zeros(len(self.floors))])

    @property
    def probabilities(self) -> dict[str, np.ndarray]:
        """The probability that each source is there, by response."""
        in_use, ones = set(self.terms.column_sources), np.ones(len(self.transforms))
        return {
            source: np.hstack(
                [
                    each.probabilities.get(source, ones * (source in in_use - set(each.absent)))
                    for each in self.calendars
                ]
                or [0 * ones]
            )
            for source in self.terms.sources
        }

    @property
    def typical_y(self) -> np.ndarray:
        """The series with each shock undone at its first step, for the Jacobians."""
        return typical_y(self.sample, self._shocks_taken_out)

    def draw(self, responses: np.ndarray, ids: np.ndarray, rng: np.random.Generator) -> TermDraws:
        """Draw the terms of the draws with these responses and ids."""
        variants, rows = np.divmod(responses, len(self.transforms))
        coefficients, departures = np.zeros((2, self.columns.shape[1], len(ids)))
        for response in np.unique(responses) if self.calendars else ():
            own = np.flatnonzero(responses == response)
            calendar, row = self.calendars[variants[own[0]]], rows[own[0]]
            coefficients[:, own] = calendar.draw(row, len(own), rng)
            departures[:, own] = coefficients[:, own] - calendar.mean[:, [row]]
        shocks = self._ordered_shocks

        def added(batch: slice) -> np.ndarray | None:
            if shocks is None or not len(shocks.events.steps):
                return -(self.columns @ departures[:, batch]) if self.calendars else None
            picks = np.eye(len(self.transforms))[:, rows[batch]]
            total = np.hstack([self.columns, -self._shock_mean]) @ np.vstack(
                [departures[:, batch], picks]
            )
            return -shocks.events.add_to(total, ids[batch] % shocks.n_scenarios, rows[batch])

        return TermDraws(ids, coefficients, added)

    @cached_property
    def _ordered_shocks(self) -> Shocks | None:
        return self.shocks and self.shocks.under(self.transforms)

    @cached_property
    def _shock_mean(self) -> np.ndarray:
        return mean_effect(self._shocks_taken_out, self.transforms, len(self.sample.y))

    @property
    def _shocks_taken_out(self) -> Shocks | None:
        """None if the shocks are all that moves the series: only they can tell models apart."""
        shocks, n = self._ordered_shocks, self.sample.observed.sum()
        return None if shocks and n * shocks.sigmas[0] ** 2 < 3 * self.floors[0] else self.shocks


def adjust(
    sample: Sample,
    transforms: tuple[Transform, ...],
    terms: CalendarTerms,
    columns: np.ndarray,
    outliers: bool,
    seasons: tuple[int, ...],
    own_orders: Orders | None = None,
    window: int | None = None,
) -> Adjustment:
    """Estimate the terms, under `own_orders` if there is just one model, or else general ones.

    A `window` is the number of last steps that is enough to fit the pilot to.
    """
    n = int(sample.observed.sum())
    general = general_orders(seasons, n)
    floors = resolution_floors(sample, general, transforms)
    if not (outliers or terms.families):
        return Adjustment(sample, transforms, floors, terms)
    yearly = () if own_orders else tuple(s for s in seasons if s > 0.9 * terms.steps_per_year)
    yearly *= "year" in terms.sources
    absent = ("year",) * bool(yearly)

    estimator = TermEstimator(sample, transforms, floors, terms, columns, window)
    pilot, shocks = estimator.settle(general, own_orders or general, outliers, absent)
    seasonal = pilot
    if own_orders and terms.families:  # so far it has seen the calendar through general orders
        pilot = estimator.fitted(pilot, shocks, estimator.calendar(pilot, shocks))
    elif "year" in terms.sources:
        shorter = tuple(season for season in seasons if season not in yearly)
        pilot = Pilot.typical(once_differenced(general_orders(shorter, n)))
        pilot = estimator.fitted(pilot, shocks, estimator.calendar(pilot, shocks), False)
    variants = [estimator.calendar(pilot, shocks)]
    if yearly:  # a difference at 52 weeks hides a holiday until the first year in which it slips
        variants.append(estimator.calendar(seasonal, shocks, absent, like=variants[0]))
    elif sources := unsupported(variants[0]):
        estimator.leave_out(estimator.left_out | sources)
        variants = [estimator.calendar(pilot, shocks)]
    return Adjustment(
        sample,
        transforms,
        floors,
        estimator.terms,
        estimator.columns,
        tuple(each for each in variants if each is not None),
        shocks,
        yearly,
        estimator.reference,
    )


def updated_shocks(
    shocks: Shocks, sample: Sample, terms: CalendarTerms, columns: np.ndarray
) -> Shocks:
    """Draw the shocks again from the step `shocks.settled` on, under the pilot that they had."""
    floors = resolution_floors(sample, shocks.orders, shocks.transforms)
    estimator = TermEstimator(sample, shocks.transforms, floors, terms, columns)
    estimator.reference = 0
    return estimator.sampler(Pilot(shocks.orders, shocks.point)).draw(shocks)
