"""The shocks, the other terms and the pilot model, each estimated in turn given the others."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.design import VARIANCE_FLOOR, Sample
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.family import Lesson
from sktime_bsma._terms.pilot import Pilot
from sktime_bsma._terms.posterior import TermPosterior, Whitened
from sktime_bsma._terms.shocks import prior
from sktime_bsma._terms.shocks.local_scale import ScaleBasis
from sktime_bsma._terms.shocks.sampling import ShockSampler
from sktime_bsma._terms.term_set import Term, TermSet

_MOVED = 0.3  # the change in a coordinate of the pilot that calls for new shocks
_IN_PROPORTION = 8.0  # the logarithm's head start in deviance: most shocks scale with the level
_FIRST_POWER = 0.25  # between the others, so least wrong before the series is clean
_SURE = 0.8
# The probabilities below which a term is dropped: a doubtful one, and any other.
_UNSUPPORTED, _REFUTED = 0.25, 0.01

Teacher = Callable[[TermSet], tuple[Lesson, ...]]  # gives a panel's priors for these terms


class Variant(NamedTuple):
    """The posterior of some of the terms; None if that leaves none."""

    posterior: TermPosterior | None
    columns: np.ndarray  # those of its terms
    pilot: Pilot | None = None  # that they were estimated under

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that it has."""
        return self.posterior.terms if self.posterior else ()

    @property
    def effect(self) -> np.ndarray | float:
        """Their mean effect at each step, a column per transform."""
        return self.columns @ self.posterior.mean if self.posterior else 0.0

    @property
    def prior_squares(self) -> np.ndarray | float:
        """What their size adds to a model's sum of squares, by transform."""
        return self.posterior.prior_squares if self.posterior else 0.0

    @property
    def unsupported(self) -> set[Term]:
        """The terms that the series gives no reason to keep."""
        highest = self.posterior.probabilities.max(axis=1) if self.posterior else ()
        pairs = zip(self.terms, highest, strict=True)
        return {
            t for t, p in pairs if not t.stays and p < (_UNSUPPORTED if t.is_doubtful else _REFUTED)
        }

    def supported(self) -> "Variant":
        """Leave those out."""
        if self.posterior is None or not (unsupported := self.unsupported):
            return self
        kept = [term for term in self.terms if term not in unsupported]
        columns = TermSet(self.terms).columns_of(kept)
        posterior = self.posterior.restricted(tuple(kept), columns) if kept else None
        return Variant(posterior, self.columns.compress(columns, axis=1), self.pilot)


class TermEstimator:
    """A series with its terms. Fitting the pilot picks `reference`, the transform that decides.

    The pilot is fitted to the last `window` steps. The terms in `left_out` take no part. A
    `long_season` is one that the pilot lacks.
    """

    def __init__(
        self,
        sample: Sample,
        transforms: tuple[Transform, ...],
        floors: np.ndarray,
        terms: TermSet,
        columns: np.ndarray,
        scale_basis: ScaleBasis | None = None,
        window: int | None = None,
        teacher: Teacher | None = None,
        long_season: int = 1,
    ) -> None:
        self._teacher, self._long_season = teacher, long_season
        self._sample, self._transforms, self._window = sample, transforms, window
        self._terms, self._columns, self._scale_basis = terms, columns, scale_basis
        self._resolution, self._floors = floors, floors + len(sample.y) * VARIANCE_FLOOR
        self._z = sample.transformed(transforms)
        powers = [each.power for each in transforms]
        self.reference = powers.index(_FIRST_POWER) if _FIRST_POWER in powers else 0
        self.left_out: set[Term] = set()
        self._latest: tuple[Pilot, TermSet, Whitened] | None = None
        self._cycle_sds: dict[Term, np.ndarray] = {}

    def settle(
        self, general: Orders, orders: Orders, outliers: bool
    ) -> tuple[Pilot, Shocks | None]:
        """Go from a guess of the `general` orders to a pilot with `orders`, and its shocks."""
        own = self
        if self._window:
            rows, basis = slice(-self._window, None), self._scale_basis
            recent = self._terms, self._columns[rows], basis and basis.at(rows), None, self._teacher
            own = TermEstimator(
                self._recent(), self._transforms, self._resolution, *recent, self._long_season
            )
        pilot, obvious = own._first_round(Pilot.typical(general), orders, outliers)
        shocks, is_stale = own.sampler(pilot).draw() if outliers else None, own is not self
        if self._sure(shocks) != self._sure(obvious):
            rough, pilot = pilot, own.fitted(pilot, shocks, own.variant(pilot, shocks))
            is_stale |= np.abs(pilot.point - rough.point).max(initial=0) > _MOVED
        self.reference, self.left_out = own.reference, own.left_out
        shocks = self.sampler(pilot).draw() if outliers and is_stale else shocks
        if own is not self:  # one summer cannot show that the effect of temperature bends
            self.left_out = self.left_out - self._terms.regressors
        return pilot, shocks

    def sampler(self, pilot: Pilot) -> ShockSampler:
        """Return the sampler of the shocks, with the other terms integrated out."""
        order = sorted(range(len(self._transforms)), key=lambda i: i != self.reference)
        terms, columns = self._in_use(self._terms.carried_by(pilot.orders.seasons_in_use))
        transforms, sds = tuple(self._transforms[i] for i in order), self._room(terms, pilot)
        floors = self._floors[order]
        pace = prior.pace(max(*pilot.orders.periods, self._long_season))
        return ShockSampler(
            self._sample, transforms, floors, columns, sds, pilot, pace, self._scale_basis
        )

    def drawn_again(self, shocks: Shocks) -> Shocks:
        """Draw the shocks from the step `shocks.settled` on, under the pilot that they had."""
        self.reference, self._long_season = 0, prior.season_behind(shocks.events.decays)
        if shocks.free_cycles:
            self._cycle_sds = dict.fromkeys(self._terms.cycles, np.array(np.inf))
        drawn = self.sampler(Pilot(shocks.orders, shocks.point)).draw(shocks)
        return replace(drawn, free_cycles=shocks.free_cycles)

    def variant(
        self, pilot: Pilot, shocks: Shocks | None, absent: Collection[Term] | None = None
    ) -> Variant:
        """Return the posterior of the terms, given the shocks' mean effect.

        By default the terms that the pilot carries are `absent`.
        """
        carried = self._terms.carried_by(pilot.orders.seasons_in_use)
        terms, columns = self._in_use(carried if absent is None else absent)
        if not terms.terms:
            return Variant(None, columns)
        data = self._whitened(pilot, terms, columns, self._less(shocks))
        lessons = self._teacher(terms) if self._teacher else ()
        posterior = TermPosterior(terms.terms, data, self._floors, self.reference, lessons)
        return Variant(posterior, columns, pilot)

    def fitted(
        self, start: Pilot, shocks: Shocks | None, variant: Variant, picks_reference: bool = True
    ) -> Pilot:
        """Fit the pilot to the series less the mean effect of all terms."""
        sample, z = self._recent(), self._less(shocks) - variant.effect
        recent = slice(-len(sample.y), None)
        floors = self._floors + variant.prior_squares * len(sample.y) / len(z)
        pilot, deviances = start.fitted(sample, z[recent], self.reference, floors)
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
        self, guess: Pilot, orders: Orders, outliers: bool
    ) -> tuple[Pilot, Shocks | None]:
        """Fit the pilot given the obvious shocks, then see which doubtful terms to keep."""
        carried = self._terms.carried_by(orders.seasons_in_use)
        self.left_out = doubtful = {t for t in self._terms.terms if t.is_doubtful} - carried
        shocks = self.sampler(guess).obvious() if outliers else None
        pilot = self.fitted(Pilot.typical(orders), shocks, self.variant(guess, shocks))
        if doubtful:
            self.left_out = set()
            unsupported = (variant := self.variant(pilot, shocks)).unsupported & doubtful
            if self._sure(shocks):  # they may be the effect itself
                unsupported &= self.variant(pilot, None).unsupported
            if doubtful - unsupported:
                pilot = self.fitted(pilot, shocks, variant)
            self.left_out = unsupported
        return pilot, shocks

    def _whitened(
        self, pilot: Pilot, terms: TermSet, columns: np.ndarray, z: np.ndarray
    ) -> Whitened:
        """Filter the terms' columns once for as long as the pilot stays."""
        if self._latest is not None:
            same, known, data = self._latest
            if same is pilot and set(terms.terms) <= set(known.terms):
                own = data.only(known.columns_of(terms.terms))
                return own._replace(z=pilot.whitened(self._sample, z)[0])
        errors, dof = pilot.whitened(self._sample, np.hstack([columns, z]))
        steps = np.flatnonzero(Filter.of(pilot.orders, self._sample.observed, z).scored)
        columns, z = np.split(errors, [columns.shape[1]], axis=1)
        self._latest = pilot, terms, Whitened(columns, z, dof, steps, columns.T @ columns)
        return self._latest[2]

    def _room(self, terms: TermSet, pilot: Pilot) -> np.ndarray:
        """Return what each column may explain before a shock is called for.

        A cycle gets no more than it needs without shocks, or it could cancel a shift that is not
        there.
        """
        if not terms.cycles <= self._cycle_sds.keys():
            posterior = self.variant(pilot, None).posterior
            assert posterior is not None
            for term in terms.cycles:
                self._cycle_sds[term] = posterior.column_sds[terms.columns_of([term])]
        sds = terms.widest_sds.copy()
        for term in terms.cycles:
            own = terms.columns_of([term])
            sds[own] = np.minimum(sds[own], self._cycle_sds[term])
        return sds

    def _in_use(self, absent: Collection[Term]) -> tuple[TermSet, np.ndarray]:
        terms = self._terms.without({*absent, *self.left_out})
        kept = self._terms.columns_of(terms.terms)
        return terms, self._columns if kept.all() else self._columns.compress(kept, axis=1)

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
