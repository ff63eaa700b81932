"""The shocks, the other terms and the pilot model, each estimated in turn given the others."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.design import VARIANCE_FLOOR, Sample
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.family import Lesson
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.posterior import TermPosterior, Whitened
from sktime_bsma._effects.regression import Regression
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.local_scale import ScaleBasis
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.shocks.sampling import ShockSampler
from sktime_bsma._effects.term_set import Term, TermSet

_MOVED = 0.3  # the change in a coordinate of the pilot that calls for new shocks
_IN_PROPORTION = 8.0  # the logarithm's head start in deviance: most shocks scale with the level
_FIRST_POWER = 0.25  # between the others, so least wrong before the series is clean
_SURE = 0.8
_ORDINARY, _RARE = 3.5, 0.02  # an error in sds, and a share of the steps


Teacher = Callable[[TermSet], tuple[Lesson, ...]]  # gives a panel's priors for these terms
# Makes a term, and its columns, of any shocks that return on the same dates. It takes their effect
# at each step, in error sds.
Recurrence = Callable[[np.ndarray], tuple[Term, np.ndarray] | None]


class TermProblem(NamedTuple):
    """A series under each transform, and the terms to estimate on it."""

    sample: Sample
    transforms: tuple[Transform, ...]
    terms: TermSet
    columns: np.ndarray
    outliers: bool
    scale_basis: ScaleBasis | None = None
    recurring: Recurrence | None = None
    teacher: Teacher | None = None
    young: Mapping[Term, float] = MappingProxyType({})  # cycles that hardly repeat, in steps
    least_pace: float = 1.0  # of the shocks, for a season that the pilot lacks

    def latest(self, n: int) -> "TermProblem":
        """Keep the last `n` steps."""
        rows, basis = slice(-n, None), self.scale_basis
        sample, columns = self.sample.at(rows), self.columns[rows]
        return self._replace(sample=sample, columns=columns, scale_basis=basis and basis.at(rows))

    def joined(self, term: Term, columns: np.ndarray) -> "TermProblem":
        """Add a term."""
        columns = np.hstack([self.columns, columns])
        return self._replace(terms=self.terms.joined([term]), columns=columns)


class Estimate(NamedTuple):
    """The terms' posterior, the pilot that it is under, and the shocks that it is given."""

    pilot: Pilot | None
    posterior: TermPosterior | None
    shocks: Shocks | None


class TermEstimator:
    """A series with its terms. Fitting the pilot picks `reference`, the transform that decides.

    The pilot is fitted to the last `window` steps. The terms in `left_out` take no part.
    """

    def __init__(self, problem: TermProblem, floors: np.ndarray, window: int | None = None) -> None:
        self.problem, self._window = problem, window
        self._sample, self._transforms = problem.sample, problem.transforms
        self._resolution, self._floors = floors, floors + len(self._sample.y) * VARIANCE_FLOOR
        self._z = self._sample.transformed(self._transforms)
        powers = [each.power for each in self._transforms]
        self.reference = powers.index(_FIRST_POWER) if _FIRST_POWER in powers else 0
        self.left_out: set[Term] = set()
        self._latest: tuple[Pilot, TermSet, Whitened] | None = None
        self._modes: dict[Term, np.ndarray] = {}
        self._cycle_sds: dict[Term, np.ndarray] = {}

    def settle(self, general: Orders, orders: Orders) -> tuple[Pilot, Shocks | None]:
        """Go from a guess of the `general` orders to a pilot with `orders`, and its shocks."""
        own = self
        if self._window:
            own = TermEstimator(self.problem.latest(self._window), self._resolution)
        pilot, obvious = own._first_round(Pilot.typical(general), orders)
        self.reference, self.left_out, shocks = own.reference, own.left_out, None
        if self.problem.outliers:
            shocks, is_stale = self._sampler(pilot).draw(), False
            if own is self and self._sure(shocks) != self._sure(obvious):
                rough, pilot = pilot, self.fitted(pilot, shocks, self._rough(pilot, shocks))
                is_stale = np.abs(pilot.point - rough.point).max(initial=0) > _MOVED
            if self.problem.recurring and (
                dates := self.problem.recurring(shocks.mean(len(self._z))[:, 0] / shocks.sigmas[0])
            ):
                self.problem, is_stale = self.problem.joined(*dates), True
            shocks = self._sampler(pilot).draw() if is_stale else shocks
        if own is not self:  # one summer cannot show that the effect of temperature bends
            self.left_out = self.left_out - self.problem.terms.regressors
        return pilot, shocks

    def for_bank(
        self, general: Orders, seasons: tuple[int, ...], typos: np.ndarray | None
    ) -> Estimate:
        """Estimate every term, under a pilot with these seasons. `general` is that of the shocks.

        If no shocks are sought, the caller may give the size of any `typos`, a column per
        transform. Those are then taken out, and other large errors count for less.
        """
        pilot, shocks, n = None, None, int(self._sample.observed.sum())
        if self.problem.outliers:
            pilot, shocks = self.settle(general, general)
        if self.problem.terms.without(self.left_out).cycles:
            pilot = Pilot.for_cycles(seasons, n, max(self.problem.young.values(), default=1))
        elif pilot is not None:
            return Estimate(pilot, self.regression(pilot, shocks, ()).supported().posterior, shocks)
        pilot = pilot or Pilot.typical(general_orders(seasons, n))
        if typos is not None:  # a rough fit would spread them over the terms
            typos = np.where(_at_rare_events(self.problem.columns)[:, None], 0, typos)
            self._z = self._z - typos
        rough = self.regression(pilot, shocks, ())
        self.left_out |= {term for term in rough.unsupported if term.is_doubtful}
        if set(self.problem.young) & set(rough.terms):
            pilot = self._fitted_around_young(pilot, shocks, rough)
        else:
            pilot = self.fitted(pilot, shocks, rough)
        if typos is not None and rough.posterior:
            self._z = self._z - self._spikes(pilot, rough, typos)
        modes = rough.posterior.modes if rough.posterior else None
        return Estimate(
            pilot, self.regression(pilot, shocks, (), modes).supported().posterior, shocks
        )

    def _spikes(self, pilot: Pilot, rough: Regression, typos: np.ndarray) -> np.ndarray:
        """Return the spikes that large errors suggest. Those that recur become a term instead."""
        errors, spikes = pilot.whitened(self._sample, self._z - rough.effect)[0], 0 * self._z
        steps = np.flatnonzero(Filter.of(pilot.orders, self._sample.observed, self._z).scored)
        sds = 1.48 * np.median(np.abs(errors), axis=0) + np.sqrt(self._floors / len(errors))
        spikes[steps] = errors - np.clip(errors, -_ORDINARY * sds, _ORDINARY * sds)
        spikes[_at_rare_events(rough.columns)] = 0
        sizes = np.nan_to_num((spikes + typos)[:, self.reference])
        if self.problem.recurring and (dates := self.problem.recurring(3 * np.sign(sizes))):
            self.problem, is_date = self.problem.joined(*dates), dates[1].any(axis=1)
            spikes[is_date] = -typos[is_date]
        return spikes

    def shocks_under(self, pilot: Pilot) -> Shocks:
        """Draw the shocks of the whole series."""
        return self._sampler(pilot).draw()

    def drawn_again(self, shocks: Shocks) -> Shocks:
        """Draw the shocks from the step `shocks.settled` on, under the pilot that they had."""
        self.reference = 0
        if shocks.free_cycles:
            self._cycle_sds = dict.fromkeys(self.problem.terms.cycles, np.array(np.inf))
        drawn = self._sampler(Pilot(shocks.orders, shocks.point)).draw(shocks)
        return replace(drawn, free_cycles=shocks.free_cycles)

    def regression(
        self,
        pilot: Pilot,
        shocks: Shocks | None,
        absent: Collection[Term] | None = None,
        modes: dict[Term, np.ndarray] | None = None,
    ) -> Regression:
        """Return the posterior of the terms, given the shocks' mean effect.

        By default the terms that the pilot carries are `absent`.
        """
        terms, columns = self._in_use(pilot, absent)
        if not terms.terms:
            return Regression(None, columns)
        data, teacher = (
            self._whitened(pilot, terms, columns, self._less(shocks)),
            self.problem.teacher,
        )
        lessons = teacher(terms) if teacher else ()
        posterior = TermPosterior(terms.terms, data, self._floors, self.reference, lessons, modes)
        return Regression(posterior, columns)

    def fitted(self, start: Pilot, shocks: Shocks | None, regression: Regression) -> Pilot:
        """Fit the pilot to the series less the mean effect of all terms, and pick `reference`."""
        pilot, deviances = self._fitted(start, self._less(shocks) - regression.effect, regression)
        if len(self._transforms) > 1:
            y = typical_y(self._sample, shocks)[self._recent]
            y = y[~np.isnan(y)][start.orders.n_start :]
            deviances -= 2 * np.array([each.log_derivative(y).sum() for each in self._transforms])
            if self._sure(shocks):
                deviances -= [_IN_PROPORTION * (each.power == 0) for each in self._transforms]
            self.reference = int(np.argmin(deviances.round(6)))
        return pilot

    def _fitted_around_young(self, start: Pilot, shocks: Shocks | None, rough: Regression) -> Pilot:
        """Fit the pilot with the young cycles integrated out, given the other terms."""
        young, own = set(self.problem.young) & set(rough.terms), [self.reference]
        z = (self._less(shocks) - rough.effect_without(young))[:, own]
        return start.fitted_around(rough.prior_columns(young), self._sample, z, self._floors[own])

    def _rough(self, pilot: Pilot, shocks: Shocks | None) -> Regression:
        """Do as `regression`, but from the last shrinkage, and so keep some of its choices."""
        regression = self.regression(pilot, shocks, None, self._modes)
        self._modes |= regression.posterior.modes if regression.posterior else {}
        return regression

    def _fitted(
        self, start: Pilot, z: np.ndarray, regression: Regression
    ) -> tuple[Pilot, np.ndarray]:
        sample = self._sample.at(self._recent)
        floors = self._floors + regression.prior_squares * len(sample.y) / len(z)
        return start.fitted(sample, z[self._recent], self.reference, floors)

    def _first_round(self, guess: Pilot, orders: Orders) -> tuple[Pilot, Shocks | None]:
        """Fit the pilot given the obvious shocks, then see which doubtful terms to keep."""
        terms = self.problem.terms
        doubtful = {t for t in terms.terms if t.is_doubtful} - terms.carried_by(
            orders.seasons_in_use
        )
        self.left_out = doubtful
        shocks = self._sampler(guess).obvious() if self.problem.outliers else None
        pilot = self.fitted(Pilot.typical(orders), shocks, self._rough(guess, shocks))
        if doubtful:
            self.left_out = set()
            unsupported = (regression := self._rough(pilot, shocks)).unsupported & doubtful
            if unsupported and self._sure(shocks):  # they may be the effect itself
                unsupported &= self._rough(pilot, None).unsupported
            if doubtful - unsupported:
                pilot = self.fitted(pilot, shocks, regression)
            self.left_out = unsupported
        return pilot, shocks

    def _sampler(self, pilot: Pilot) -> ShockSampler:
        """Return the sampler of the shocks, with the other terms integrated out."""
        order = sorted(range(len(self._transforms)), key=lambda i: i != self.reference)
        terms, columns = self._in_use(pilot)
        return ShockSampler(
            self._sample,
            tuple(self._transforms[i] for i in order),
            self._floors[order],
            columns,
            self._room(terms, pilot),
            partial(self._whitened, pilot, terms, columns),
            pilot,
            max(prior.pace(max(pilot.orders.periods)), self.problem.least_pace),
            self.problem.scale_basis,
        )

    def _whitened(
        self, pilot: Pilot, terms: TermSet, columns: np.ndarray, z: np.ndarray
    ) -> Whitened:
        """Filter the terms' columns once for as long as the pilot stays."""
        if self._latest is not None:
            same, known, data = self._latest
            if same is pilot and set(terms.terms) <= set(known.terms):
                own = data.only(known.columns_of(terms.terms))
                return own._replace(z=pilot.whitened(self._sample, z)[0])
        errors, dof = pilot.whitened(self._sample, columns, z)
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
            posterior = self._rough(pilot, None).posterior
            assert posterior is not None
            for term in terms.cycles:
                self._cycle_sds[term] = posterior.column_sds[terms.columns_of([term])]
        sds = terms.widest_sds.copy()
        for term in terms.cycles:
            own = terms.columns_of([term])
            sds[own] = np.minimum(sds[own], self._cycle_sds[term])
        return sds

    def _in_use(
        self, pilot: Pilot, absent: Collection[Term] | None = None
    ) -> tuple[TermSet, np.ndarray]:
        every, columns = self.problem.terms, self.problem.columns
        absent = every.carried_by(pilot.orders.seasons_in_use) if absent is None else absent
        terms = every.without({*absent, *self.left_out})
        kept = every.columns_of(terms.terms)
        return terms, columns if kept.all() else columns.compress(kept, axis=1)

    def _sure(self, shocks: Shocks | None) -> list[int]:
        """Return the steps at which a shock is all but certain."""
        if shocks is None:
            return []
        return np.flatnonzero(shocks.probabilities(len(self._z)) > _SURE).tolist()

    @property
    def _recent(self) -> slice:
        return slice(-(self._window or 0), None)

    def _less(self, shocks: Shocks | None) -> np.ndarray:
        return self._z - mean_effect(shocks, self._transforms, len(self._z))


def _at_rare_events(columns: np.ndarray) -> np.ndarray:
    """Mark their steps. A rare event's effect is shrunk, and what that leaves is no spike."""
    return np.count_nonzero(columns[:, (columns != 0).mean(axis=0) < _RARE], axis=1) > 0


def mean_effect(shocks: Shocks | None, transforms: tuple[Transform, ...], n: int) -> np.ndarray:
    """Return the shocks' mean effect at each step, a column per transform."""
    if shocks is None:
        return np.zeros((n, len(transforms)))
    return shocks.mean(n)[:, [shocks.transforms.index(each) for each in transforms]]


def typical_y(sample: Sample, shocks: Shocks | None) -> np.ndarray:
    """Undo each shock at its first step, where the value says nothing of the noise."""
    if shocks is None:
        return sample.y
    events, transform = shocks.events, shocks.transforms[0]
    onsets = np.bincount(events.steps, events.sizes[0], len(sample.y)) / shocks.n_scenarios
    undone = transform.inverse(transform.forward(sample.y) - onsets)
    return np.clip(undone, np.nanmin(sample.y), np.nanmax(sample.y))
