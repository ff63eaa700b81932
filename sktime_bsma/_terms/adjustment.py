"""The one mechanism for our own terms: estimate them under a pilot model, then take them out.

Models are compared, and their coefficients sampled, on the series less the terms' mean effect.
Each draw then gets terms of its own, and its regression and variance given those.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.design import Sample, TermDraws, resolution_floors
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.estimator import TermEstimator, mean_effect, typical_y
from sktime_bsma._terms.pilot import Pilot, general_orders
from sktime_bsma._terms.problem import TermProblem
from sktime_bsma._terms.shocks import prior
from sktime_bsma._terms.term_set import TermSet
from sktime_bsma._terms.variant import Variant

PANEL = "panel"  # among the probabilities of sources: that of a panel's priors
_NO_TERMS = Variant(None, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The posterior of a series' terms. A response is a transform within a variant.

    The first variant has every term. There is one more for each of the `carriers`, for the models
    with seasonal factors at that period. It lacks the cycles that those factors stand in for, since
    on what a cycle leaves they would find a pattern that is not there.
    """

    sample: Sample
    transforms: tuple[Transform, ...]
    floors: np.ndarray  # under the sum of squares, by transform
    terms: TermSet = field(default_factory=TermSet)
    variants: tuple[Variant, ...] = (_NO_TERMS,)
    shocks: Shocks | None = None
    carriers: tuple[int, ...] = ()
    reference: int = 0  # the transform that suited the pilot best
    acyclic: Variant = _NO_TERMS  # a rival to them all, which has no cycle or regressor
    without_X: Variant | None = None  # a rival to the first, if that has cycles and regressors

    @property
    def responses(self) -> tuple[Transform, ...]:
        """The transform of each response."""
        return self.transforms * len(self.variants)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean effect at each step, a column per response."""
        return np.hstack([self.shock_mean + each.effect for each in self.variants])

    @property
    def prior_squares(self) -> np.ndarray:
        """What the size of each response's terms adds to a model's sum of squares."""
        return np.hstack([0 * self.floors + each.prior_squares for each in self.variants])

    def penalties(self, first_step: int) -> np.ndarray:
        """Return the deviance that each response owes for its terms, from this step on."""
        posteriors = (each.posterior for each in self.variants)
        return np.hstack([p.penalty(first_step) if p else 0 * self.floors for p in posteriors])

    def probabilities(self, shares: np.ndarray) -> dict[Hashable, float]:
        """Return the probability that each source is there, given the weight of each response."""
        totals = dict.fromkeys(self.terms.sources, 0.0)
        for variant, own in zip(self.variants, shares.reshape(len(self.variants), -1), strict=True):
            if variant.posterior:
                sources = [term.family.source for term in variant.terms]
                for source in set(sources):
                    rows = variant.posterior.probabilities[[each == source for each in sources]]
                    totals[source] += float((1 - (1 - rows).prod(axis=0)) @ own)
                if (borrowed := float(variant.posterior.borrowed @ own)) > 0:
                    totals[PANEL] = totals.get(PANEL, 0.0) + borrowed
        return totals

    @cached_property
    def with_acyclic(self) -> "Adjustment":
        """The same, with `acyclic` as the last variant."""
        if self.variants[-1] is self.acyclic:
            return self
        return replace(self, variants=(*self.variants, self.acyclic))

    @property
    def with_rivals(self) -> "Adjustment":
        """The same, with `acyclic` and then any `without_X` among the variants."""
        own = self.with_acyclic
        return replace(own, variants=(*own.variants, self.without_X)) if self.without_X else own

    @property
    def share_of_dof(self) -> float:
        """The share of the values' degrees of freedom that all the terms can use up."""
        posterior = self.variants[0].posterior
        return posterior.share_of_dof if posterior else 0.0

    @cached_property
    def only_spikes(self) -> "Adjustment":
        """The same, for models that take out no shock but isolated spikes."""
        return replace(self, shocks=self.shocks.only_spikes) if self.shocks else self

    def strengths(self) -> dict[Hashable, tuple[float, float]]:
        """Return `TermPosterior.strength` for each source, in the last variant."""
        if (posterior := self.variants[-1].posterior) is None:
            return {}
        sources = TermSet(posterior.terms).column_sources
        return {
            s: posterior.strength(np.array([s == each for each in sources])) for s in set(sources)
        }

    @property
    def typical_y(self) -> np.ndarray:
        """The series with each shock undone at its first step, for the Jacobians."""
        return typical_y(self.sample, self.shocks_taken_out)

    def draw(self, responses: np.ndarray, ids: np.ndarray, rng: np.random.Generator) -> TermDraws:
        """Draw the terms of the draws with these responses and ids."""
        numbers, rows = np.divmod(responses, len(self.transforms))
        coefficients = np.zeros((len(self.terms.column_sources), len(ids)))
        departures: dict[int, np.ndarray] = {}  # from the mean, by variant
        for response in np.unique(responses):
            own = np.flatnonzero(responses == response)
            number, row = numbers[own[0]], rows[own[0]]
            if posterior := self.variants[number].posterior:
                drawn = posterior.draw(row, len(own), rng)
                coefficients[np.ix_(self.terms.columns_of(posterior.terms), own)] = drawn
                table = departures.setdefault(number, np.zeros((len(drawn), len(ids))))
                table[:, own] = drawn - posterior.mean[:, [row]]
        shocks = self._ordered_shocks
        shocks = shocks if shocks and len(shocks.events.steps) else None

        def added(batch: slice) -> np.ndarray | None:
            if not (departures or shocks):
                return None
            total = np.ascontiguousarray(-self.shock_mean[:, rows[batch]])
            for number, table in departures.items():
                total += self.variants[number].columns @ table[:, batch]
            if shocks:
                shocks.events.add_to(total, ids[batch] % shocks.n_scenarios, rows[batch])
            return -total

        return TermDraws(ids, coefficients, added)

    @cached_property
    def _ordered_shocks(self) -> Shocks | None:
        return self.shocks and self.shocks.under(self.transforms)

    @cached_property
    def shock_mean(self) -> np.ndarray:
        """The mean effect of the shocks at each step, a column per transform."""
        return mean_effect(self.shocks_taken_out, self.transforms, len(self.sample.y))

    @property
    def shocks_taken_out(self) -> Shocks | None:
        """None if the shocks are all that moves the series: only they can tell models apart."""
        shocks, n = self._ordered_shocks, self.sample.observed.sum()
        return None if shocks and n * shocks.sigmas[0] ** 2 < 3 * self.floors[0] else self.shocks


def adjust(
    problem: TermProblem,
    seasons: tuple[int, ...],
    own_orders: Orders | None = None,
    window: int | None = None,
    all_seasons: tuple[int, ...] = (),
) -> Adjustment:
    """Estimate the terms, under `own_orders` if there is just one model, or else general ones.

    The shocks are found under `seasons`. Each of `all_seasons` may get a variant. A `window` is the
    number of last steps that is enough to fit the pilot to.
    """
    sample, transforms = problem.sample, problem.transforms
    general = general_orders(seasons, int(sample.observed.sum()))
    floors = resolution_floors(sample, general, transforms)
    if not (problem.outliers or problem.terms.terms):
        return Adjustment(sample, transforms, floors, problem.terms)
    pace = prior.pace(max({*all_seasons} - {*seasons}, default=1))
    estimator = TermEstimator(problem._replace(least_pace=pace), floors, window)
    pilot, shocks = estimator.settle(general, own_orders or general)
    terms = estimator.problem.terms
    carriers = tuple(sorted(each for each in all_seasons if terms.carried_by([each])))
    if own_orders:  # so far the pilot has seen the terms through general orders
        if terms.without(estimator.left_out).terms:
            pilot = estimator.fitted(pilot, shocks, estimator.variant(pilot, shocks))
        only = estimator.variant(pilot, shocks, ()).supported()
        rivals = _Rivals((only,), only, None)
    else:
        rivals = _rivals(estimator, pilot, shocks, all_seasons or seasons, carriers)
    variants, acyclic, without_X = rivals
    in_use = {term for each in (*variants, acyclic, without_X or acyclic) for term in each.terms}
    terms = terms.without(set(terms.terms) - in_use)
    found = terms, variants, shocks, carriers, estimator.reference, acyclic, without_X
    return Adjustment(sample, transforms, floors, *found)


class _Rivals(NamedTuple):
    variants: tuple[Variant, ...]
    acyclic: Variant
    without_X: Variant | None


def _rivals(
    estimator: TermEstimator,
    pilot: Pilot,
    shocks: Shocks | None,
    seasons: tuple[int, ...],
    carriers: tuple[int, ...],
) -> _Rivals:
    """Estimate each set of terms that `Adjustment` lists; cycles get a pilot of their own."""
    terms = estimator.problem.terms.without(estimator.left_out)
    acyclic = estimator.variant(pilot, shocks, terms.cycles | terms.regressors).supported()
    variants: list[Variant] = []
    without_X, n = None, int(estimator.problem.sample.observed.sum())
    for count in range(len(carriers) + 1):
        absent, own = terms.carried_by(carriers[:count]), pilot
        present = terms.without(absent)
        if present.cycles:
            shorter = tuple(each for each in seasons if each not in carriers[count:])
            own = Pilot.for_cycles(shorter, n, max(estimator.problem.young.values(), default=1))
            rough = variants[-1] if variants else estimator.variant(own, shocks, absent)
            own = estimator.pilot_for_cycles(own, shocks, rough, absent)
        if present.cycles or present.regressors:
            variants.append(estimator.variant(own, shocks, absent).supported())
        else:
            variants.append(acyclic._replace())  # a copy, since variants are told apart by identity
        if not count and present.cycles and present.regressors:
            without_X = estimator.variant(own, shocks, terms.regressors).supported()
    if not (terms.cycles | terms.regressors) & set(variants[-1].terms):
        acyclic = variants[-1]
    return _Rivals(tuple(variants), acyclic, without_X)


def updated_shocks(shocks: Shocks, problem: TermProblem) -> Shocks:
    """Return the shocks of a series that has new values, under their own transforms."""
    floors = resolution_floors(problem.sample, shocks.orders, shocks.transforms)
    problem = problem._replace(least_pace=prior.pace_of(shocks.events.decays))
    return TermEstimator(problem, floors).drawn_again(shocks)
