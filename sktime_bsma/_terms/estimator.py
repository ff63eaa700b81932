"""The shocks, the calendar terms and the pilot model, each estimated in turn given the others."""

import numpy as np

from sktime_bsma._engine.design import VARIANCE_FLOOR, Sample
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.calendar_terms import CalendarTerms
from sktime_bsma._terms.pilot import Pilot
from sktime_bsma._terms.shocks.sampling import ShockSampler
from sktime_bsma._terms.shrinkage import CalendarPosterior

_MOVED = 0.3  # the change in a coordinate of the pilot that calls for new shocks
_IN_PROPORTION = 8.0  # the logarithm's head start in deviance: most shocks scale with the level
_FIRST_POWER = 0.25  # between the others, so least wrong before the series is clean
_SURE = 0.8
_UNSUPPORTED = 0.25  # the probability, little above the prior one, below which a family is dropped


class TermEstimator:
    """A series with its terms. Fitting the pilot picks `reference`, the transform that decides.

    `terms` and `columns` are those in use. The pilot is fitted to the last `window` steps.
    """

    def __init__(
        self,
        sample: Sample,
        transforms: tuple[Transform, ...],
        floors: np.ndarray,
        terms: CalendarTerms,
        columns: np.ndarray,
        window: int | None = None,
    ) -> None:
        self._sample, self._transforms, self._window = sample, transforms, window
        self._all_terms, self._all_columns = terms, columns
        self.terms, self.columns = terms, columns
        self._resolution, self._floors = floors, floors + len(sample.y) * VARIANCE_FLOOR
        self._z = sample.transformed(transforms)
        powers = [each.power for each in transforms]
        self.reference = powers.index(_FIRST_POWER) if _FIRST_POWER in powers else 0
        self.left_out: set[str] = set()

    def leave_out(self, sources: set[str]) -> None:
        """Use all the calendar terms but those of these sources."""
        used = [each not in sources for each in self._all_terms.column_sources]
        self.terms, self.columns = self._all_terms.without(sources), self._all_columns[:, used]
        self.left_out = sources

    def settle(
        self, general: Orders, orders: Orders, outliers: bool, absent: tuple[str, ...]
    ) -> tuple[Pilot, Shocks | None]:
        """Go from a guess of the `general` orders to a pilot with `orders`, and its shocks."""
        own = self
        if self._window:
            sample, columns = self._recent(), self.columns[-self._window :]
            own = TermEstimator(sample, self._transforms, self._resolution, self.terms, columns)
        pilot, obvious = own._first_round(Pilot.typical(general), orders, outliers, absent)
        shocks, is_stale = own.sampler(pilot).draw() if outliers else None, own is not self
        if self._sure(shocks) != self._sure(obvious):
            rough, pilot = pilot, own.fitted(pilot, shocks, own.calendar(pilot, shocks, absent))
            is_stale |= np.abs(pilot.point - rough.point).max(initial=0) > _MOVED
        self.reference = own.reference
        self.leave_out(own.left_out)
        return pilot, self.sampler(pilot).draw() if outliers and is_stale else shocks

    def sampler(self, pilot: Pilot) -> ShockSampler:
        """Return the sampler of the shocks, with the calendar terms integrated out."""
        order = sorted(range(len(self._transforms)), key=lambda i: i != self.reference)
        transforms, sds = tuple(self._transforms[i] for i in order), self.terms.widest_sds
        return ShockSampler(self._sample, transforms, self._floors[order], self.columns, sds, pilot)

    def calendar(
        self,
        pilot: Pilot,
        shocks: Shocks | None,
        absent: tuple[str, ...] = (),
        like: CalendarPosterior | None = None,
    ) -> CalendarPosterior | None:
        """Return the posterior of the calendar terms, given the shocks' mean effect.

        The sources that are not `absent` are expected to be `like` those of another posterior.
        """
        if not self.terms.families:
            return None
        errors, dof = pilot.whitened(self._sample, np.hstack([self.columns, self._less(shocks)]))
        columns, z = np.split(errors, [-len(self._transforms)], axis=1)
        centre = None
        if like is not None:
            centre = like.large * ~np.isin(self.terms.column_sources, absent)[:, None]
        return CalendarPosterior(
            self.terms, columns, z, dof, self._floors, self.reference, absent, centre
        )

    def fitted(
        self,
        start: Pilot,
        shocks: Shocks | None,
        calendar: CalendarPosterior | None,
        picks_reference: bool = True,
    ) -> Pilot:
        """Fit the pilot to the series less the mean effect of all terms."""
        z = self._less(shocks) - (0 if calendar is None else self.columns @ calendar.mean)
        sample = self._recent()
        recent = slice(-len(sample.y), None)
        pilot, deviances = start.fitted(sample, z[recent], self.reference, self._floors)
        if picks_reference and len(self._transforms) > 1:
            y = typical_y(self._sample, shocks)[recent][sample.observed][start.orders.n_start :]
            jacobians = np.array([each.log_derivative(y).sum() for each in self._transforms])
            deviances -= 2 * jacobians
            if self._sure(shocks):
                deviances -= _IN_PROPORTION * np.array(
                    [each.power == 0 for each in self._transforms]
                )
            self.reference = int(np.argmin(deviances.round(6)))
        return pilot

    def _first_round(
        self, guess: Pilot, orders: Orders, outliers: bool, absent: tuple[str, ...]
    ) -> tuple[Pilot, Shocks | None]:
        """Fit the pilot given the obvious shocks, then see which small effects are worth having."""
        self.leave_out(doubtful := set(self.terms.optional) - {"year"})  # most series lack them
        shocks = self.sampler(guess).obvious() if outliers else None
        pilot = self.fitted(Pilot.typical(orders), shocks, self.calendar(guess, shocks, absent))
        if doubtful:
            self.leave_out(set())
            sources = unsupported(calendar := self.calendar(pilot, shocks))
            if self._sure(shocks):  # they may be the effect itself
                sources &= unsupported(self.calendar(pilot, None))
            if doubtful - sources:
                pilot = self.fitted(pilot, shocks, calendar)
            self.leave_out(sources)
        return pilot, shocks

    def _sure(self, shocks: Shocks | None) -> list[int]:
        """Return the steps at which a shock is all but certain."""
        if shocks is None:
            return []
        return np.flatnonzero(shocks.probabilities(len(self._z)) > _SURE).tolist()

    def _recent(self) -> Sample:
        return Sample(*(rows[-(self._window or 0) :] for rows in self._sample))

    def _less(self, shocks: Shocks | None) -> np.ndarray:
        return self._z - mean_effect(shocks, self._transforms, len(self._z))


def mean_effect(shocks: Shocks | None, transforms: tuple[Transform, ...], n: int) -> np.ndarray:
    """Return the shocks' mean effect at each step, a column per transform."""
    return np.zeros((n, len(transforms))) if shocks is None else shocks.under(transforms).mean(n)


def typical_y(sample: Sample, shocks: Shocks | None) -> np.ndarray:
    """Undo each shock at its first step, where the value says nothing of the noise."""
    if shocks is None:
        return sample.y
    events, transform = shocks.events, shocks.transforms[0]
    onsets = np.bincount(events.steps, events.sizes[0], len(sample.y)) / shocks.n_scenarios
    undone = transform.inverse(transform.forward(sample.y) - onsets)
    return np.clip(undone, np.nanmin(sample.y), np.nanmax(sample.y))


def unsupported(calendar: CalendarPosterior | None) -> set[str]:
    """Name the optional sources that the series gives no reason to keep."""
    probabilities = {} if calendar is None else calendar.probabilities
    return {source for source, each in probabilities.items() if each.max() < _UNSUPPORTED}
