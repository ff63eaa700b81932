"""The one mechanism for our own terms: estimate them under a pilot model, then take them out.

Models are compared, and their coefficients sampled, on the series less the terms' mean effect.
Each draw then gets terms of its own, and its regression and variance given those.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sktime_bsma._engine.design import VARIANCE_FLOOR, Sample, TermDraws, resolution_floors
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.calendar_terms import CalendarTerms
from sktime_bsma._terms.pilot import Pilot, general_orders, once_differenced
from sktime_bsma._terms.shocks.sampling import ShockSampler
from sktime_bsma._terms.shrinkage import CalendarPosterior

_MOVED = 0.3  # the change in a coordinate of the pilot that calls for new shocks
_FIRST_POWER = 0.25  # between the others, so least wrong before the series is clean
_UNSUPPORTED = 0.25  # the probability, little above the prior one, below which a family is dropped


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
    lead: int = 0  # the transform that suited the pilot best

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
        return _typical_y(self.sample, self._shocks_taken_out)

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
        return _mean_effect(self._shocks_taken_out, self.transforms, len(self.sample.y))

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
    general = general_orders(seasons, int(sample.observed.sum()))
    floors = resolution_floors(sample, general, transforms)
    if not (outliers or terms.families):
        return Adjustment(sample, transforms, floors, terms)
    yearly = () if own_orders else tuple(s for s in seasons if s > 0.9 * terms.steps_per_year)
    yearly *= "year" in terms.sources
    absent = ("year",) * bool(yearly)

    # The first round does without the doubtful small effects, which most series turn out to lack.
    doubtful = set(terms.optional) - {"year"}
    estimator = _Estimator(sample, transforms, floors, window)
    estimator.use(terms, columns, without=doubtful)
    pilot = Pilot.typical(general)
    shocks = estimator.sampler(pilot).glaring() if outliers else None
    calendar = estimator.calendar(pilot, shocks, absent)
    pilot = estimator.fitted(Pilot.typical(own_orders or general), shocks, calendar)
    if doubtful:
        estimator.use(terms, columns)
        unsupported = _unsupported(calendar := estimator.calendar(pilot, shocks))
        if _likely(shocks):  # they may be the effect itself
            unsupported &= _unsupported(estimator.calendar(pilot, None))
        if doubtful - unsupported:
            pilot = estimator.fitted(pilot, shocks, calendar)
        estimator.use(terms, columns, without=unsupported)

    previous, shocks = shocks, estimator.sampler(pilot).draw() if outliers else None
    calendar = estimator.calendar(pilot, shocks, absent)
    if _likely(shocks) != _likely(previous):
        rough, pilot = pilot, estimator.fitted(pilot, shocks, calendar)
        if np.abs(pilot.point - rough.point).max(initial=0) > _MOVED:
            shocks = estimator.sampler(pilot).draw()
        calendar = estimator.calendar(pilot, shocks, absent)

    variants = [calendar]
    if "year" in terms.sources and not own_orders:
        shorter = tuple(season for season in seasons if season not in yearly)
        smooth = general_orders(shorter, int(sample.observed.sum()))
        pilot = Pilot.typical(once_differenced(smooth))
        pilot = estimator.fitted(pilot, shocks, estimator.calendar(pilot, shocks), False)
        variants = [estimator.calendar(pilot, shocks), *variants * bool(yearly)]
    if not yearly and (unsupported := _unsupported(variants[0])):
        estimator.use(estimator.terms, estimator.columns, without=unsupported)
        variants = [estimator.calendar(pilot, shocks)]
    calendars = tuple(each for each in variants if each is not None)
    return Adjustment(
        sample,
        transforms,
        floors,
        estimator.terms,
        estimator.columns,
        calendars,
        shocks,
        yearly,
        estimator.lead,
    )


def updated_shocks(
    shocks: Shocks, sample: Sample, terms: CalendarTerms, columns: np.ndarray
) -> Shocks:
    """Draw the shocks again from the step `shocks.settled` on, under the pilot that they had."""
    floors = resolution_floors(sample, shocks.orders, shocks.transforms)
    estimator = _Estimator(sample, shocks.transforms, floors)
    estimator.use(terms, columns)
    estimator.lead = 0
    return estimator.sampler(Pilot(shocks.orders, shocks.point)).draw(shocks)


class _Estimator:
    """The steps of `adjust`. Fitting the pilot also picks the transform that leads them."""

    def __init__(
        self,
        sample: Sample,
        transforms: tuple[Transform, ...],
        floors: np.ndarray,
        window: int | None = None,
    ) -> None:
        self._recent = slice(-(window or 0), None)
        self._sample, self._transforms = sample, transforms
        self._floors = floors + len(sample.y) * VARIANCE_FLOOR
        self._z = np.column_stack([each.forward(sample.y) for each in transforms])
        powers = [each.power for each in transforms]
        self.lead = powers.index(_FIRST_POWER) if _FIRST_POWER in powers else 0

    def use(self, terms: CalendarTerms, columns: np.ndarray, without: Collection[str] = ()) -> None:
        self.terms = terms.without(without)
        self.columns = columns[:, [source not in without for source in terms.column_sources]]

    def sampler(self, pilot: Pilot) -> ShockSampler:
        order = sorted(range(len(self._transforms)), key=lambda i: i != self.lead)
        transforms, sds = tuple(self._transforms[i] for i in order), self.terms.widest_sds
        return ShockSampler(
            self._sample,
            transforms,
            self._floors[order],
            self.columns,
            sds,
            pilot,
        )

    def calendar(
        self, pilot: Pilot, shocks: Shocks | None, absent: tuple[str, ...] = ()
    ) -> CalendarPosterior | None:
        if not self.terms.families:
            return None
        errors, dof = pilot.whitened(self._sample, np.hstack([self.columns, self._less(shocks)]))
        columns, z = np.split(errors, [self.columns.shape[1]], axis=1)
        return CalendarPosterior(self.terms, columns, z, dof, self._floors, self.lead, absent)

    def fitted(
        self,
        start: Pilot,
        shocks: Shocks | None,
        calendar: CalendarPosterior | None,
        picks_lead: bool = True,
    ) -> Pilot:
        z = self._less(shocks) - (0 if calendar is None else self.columns @ calendar.mean)
        sample = Sample(*(rows[self._recent] for rows in self._sample))
        pilot, deviances = start.fitted(sample, z[self._recent], self.lead, self._floors)
        if picks_lead and len(self._transforms) > 1:
            y = _typical_y(self._sample, shocks)[self._recent][sample.observed][
                start.orders.n_start :
            ]
            jacobians = np.array([each.log_derivative(y).sum() for each in self._transforms])
            self.lead = int(np.argmin((deviances - 2 * jacobians).round(6)))
        return pilot

    def _less(self, shocks: Shocks | None) -> np.ndarray:
        return self._z - _mean_effect(shocks, self._transforms, len(self._z))


def _mean_effect(shocks: Shocks | None, transforms: tuple[Transform, ...], n: int) -> np.ndarray:
    return np.zeros((n, len(transforms))) if shocks is None else shocks.under(transforms).mean(n)


def _typical_y(sample: Sample, shocks: Shocks | None) -> np.ndarray:
    if shocks is None:
        return sample.y
    events, transform = shocks.events, shocks.transforms[0]
    onsets = np.bincount(events.steps, events.sizes[0], len(sample.y)) / shocks.n_scenarios
    undone = transform.inverse(transform.forward(sample.y) - onsets)
    return np.clip(undone, np.nanmin(sample.y), np.nanmax(sample.y))


def _unsupported(calendar: CalendarPosterior | None) -> set[str]:
    probabilities = {} if calendar is None else calendar.probabilities
    return {source for source, each in probabilities.items() if each.max() < _UNSUPPORTED}


def _likely(shocks: Shocks | None) -> set[int]:
    """Return the steps at which a shock is all but certain."""
    if shocks is None:
        return set()
    return set(np.flatnonzero(np.bincount(shocks.events.steps) > 0.8 * shocks.n_scenarios).tolist())
