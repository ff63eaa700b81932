"""Estimate the effects, and find the shocks again after new values. Both functions are pure.

The model is

    z_t = columns_t' b + shocks_t + u_t,    u ~ the pilot, an ARIMA model.

The shocks, the coefficients b and the pilot are estimated in turn, each given the others. Every
step below takes a `_State` and returns a new one.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.orders import Orders
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.posterior import TermPosterior
from sktime_bsma._effects.problem import TermProblem
from sktime_bsma._effects.regression import NO_REGRESSION, Regression
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import Shocks, mean_effect, typical_y
from sktime_bsma._effects.shocks.sampling import ShockSampler
from sktime_bsma._effects.term_set import Term, TermSet

_FIRST_POWER = 0.25  # between the others, so least wrong before the series is clean
_IN_PROPORTION = 8.0  # the logarithm's head start in deviance: most shocks scale with the level
_MOVED = 0.3  # the change in a coordinate of the pilot that calls for new shocks
_SURE = 0.8  # the probability from which a shock counts as certain
_ORDINARY = 3.5  # error sds: a date is odd only beyond this
_RARE = 0.02  # the share of the steps below which a column is that of a rare event
_SD_PER_MEDIAN = 1.48  # of the size of normal errors


class Pilots(NamedTuple):
    """The models that a kind of fit estimates its effects under."""

    guess: Pilot  # the first, made without looking at the series
    fitted: Orders | None  # if given, a first round fits these; shocks are drawn under them
    for_cycles: Pilot | None  # if given, it takes over where some of the terms are cycles
    is_hasty: bool = False  # for a fit that weighs the effects again, so that rough ones will do

    @classmethod
    def of_model(cls, orders: Orders, n_values: int) -> "Pilots":
        """Estimate under the one model that will be sampled."""
        return cls(Pilot.typical(general_orders(orders.seasons_in_use, n_values)), orders, None)

    @classmethod
    def of_candidates(cls, seasons: tuple[int, ...], n_values: int) -> "Pilots":
        """Estimate under a model that is close to any candidate with these seasons."""
        general = general_orders(seasons, n_values)
        return cls(Pilot.typical(general), general, Pilot.for_cycles(seasons, n_values))


class _State(NamedTuple):
    problem: TermProblem
    pilot: Pilot
    reference: int  # the transform that decides the shocks, the shrinkage and the pilot
    shocks: Shocks | None = None
    regression: Regression = NO_REGRESSION
    left_out: frozenset[Term] = frozenset()  # doubtful terms that the series does not support
    modes: Mapping[Term, np.ndarray] = MappingProxyType({})  # of the latest shrinkage
    room: Mapping[Term, np.ndarray] = MappingProxyType({})  # see `_with_room_for_terms`

    @property
    def terms(self) -> TermSet:
        return self.problem.terms.without(self.left_out)

    @property
    def unfiltered_terms(self) -> TermSet:
        """The terms that the pilot's seasonal factors do not stand in for."""
        return self.terms.without(self.terms.carried_by(self.pilot.orders.seasons_in_use))

    @property
    def z(self) -> np.ndarray:
        """The series less the shocks' mean effect: (steps, transforms)."""
        z = self.problem.z
        return z - mean_effect(self.shocks, self.problem.transforms, len(z))

    @property
    def sure_shocks(self) -> list[int]:
        """The steps at which a shock is all but certain."""
        if self.shocks is None:
            return []
        return np.flatnonzero(self.shocks.probabilities(len(self.problem.z)) > _SURE).tolist()


def estimate_effects(problem: TermProblem, pilots: Pilots) -> Estimate:
    """Estimate the terms and, if the problem seeks them, the shocks."""
    state = _State(problem, pilots.guess, _first_reference(problem))
    if pilots.fitted is not None:
        state = _first_round(state, pilots.fitted)
    if problem.seeks_shocks:
        state = _with_settled_shocks(state)

    is_pilot_final = pilots.fitted is not None and (pilots.for_cycles or not state.terms.terms)
    if pilots.for_cycles is not None and state.terms.cycles:
        state = _last_round(state._replace(pilot=pilots.for_cycles), pilots.is_hasty)
    elif is_pilot_final:
        state = state._replace(regression=_regression(state, state.terms))
    else:
        state = _last_round(state, pilots.is_hasty)
    return Estimate(state.problem, state.pilot, state.regression, state.shocks)


def shocks_again(
    problem: TermProblem, pilot: Pilot, reference: int | None, earlier: Shocks | None = None
) -> Shocks:
    """Draw the shocks of a series that has new values, under a pilot that stays as it is.

    `reference` is the transform that decided them at the fit, if one did. Of any `earlier` shocks,
    the error sds and the scenarios of the settled steps stay.
    """
    state = _State(problem, pilot, _first_reference(problem) if reference is None else reference)
    free_cycles = earlier is not None and earlier.free_cycles
    if free_cycles:
        state = state._replace(room=dict.fromkeys(problem.terms.terms, np.array(np.inf)))
    drawn = _sampler(_with_room_for_terms(state)).draw(earlier)
    return replace(drawn, free_cycles=free_cycles)


# The rounds


def _first_round(state: _State, orders: Orders) -> _State:
    """Fit a pilot given the obvious shocks, and then see which doubtful terms to keep."""
    terms = state.problem.terms
    doubtful = frozenset(term for term in terms.terms if term.is_doubtful)
    doubtful -= terms.carried_by(orders.seasons_in_use)
    state = state._replace(left_out=doubtful)
    if state.problem.seeks_shocks:
        state = _with_room_for_terms(state)
        state = state._replace(shocks=_sampler(state).obvious())
    state = _with_rough_terms(state)
    state = _with_fitted_pilot(state._replace(pilot=Pilot.typical(orders)))
    if not doubtful:
        return state

    state = _with_rough_terms(state._replace(left_out=frozenset()))
    unsupported = doubtful & state.regression.unsupported
    if unsupported and state.sure_shocks:  # those shocks may be the effect of the term itself
        without_shocks = _with_rough_terms(state._replace(shocks=None))
        unsupported &= without_shocks.regression.unsupported
        state = state._replace(modes=without_shocks.modes)
    if doubtful - unsupported:
        state = _with_fitted_pilot(state)
    return state._replace(left_out=unsupported)


def _with_settled_shocks(state: _State) -> _State:
    """Draw the shocks, and draw them again if they change the pilot or the terms."""
    obvious = state.sure_shocks
    state = _with_shocks(state)
    is_stale = False
    if state.sure_shocks != obvious:
        before = state.pilot.point
        state = _with_fitted_pilot(_with_rough_terms(state))
        is_stale = np.abs(state.pilot.point - before).max(initial=0) > _MOVED

    problem = state.problem
    assert state.shocks is not None
    in_sds = state.shocks.mean(len(problem.z))[:, 0] / state.shocks.sigmas[0]
    if problem.recurring and (dates := problem.recurring(in_sds)):
        state = state._replace(problem=problem.joined(*dates))
        is_stale = True
    return _with_shocks(state) if is_stale else state


def _last_round(state: _State, is_hasty: bool) -> _State:
    """Fit the pilot given all the terms, and then the terms under that pilot."""
    rough = _regression(state, state.terms)
    state = state._replace(regression=rough)
    young = set(state.problem.young) & set(rough.terms)
    state = _with_pilot_around(state, young) if young else _with_fitted_pilot(state)
    if not is_hasty or rough.posterior is None:
        return state._replace(regression=_regression(state, state.terms))

    unsupported = {term for term in rough.unsupported if term.is_doubtful}
    state = state._replace(left_out=state.left_out | unsupported)
    if not state.problem.seeks_shocks:
        state = _with_recurring_dates(state)
    return state._replace(regression=_regression(state, state.terms, rough.posterior.modes))


# The terms, given the pilot and the shocks


def _regression(
    state: _State, terms: TermSet, modes: Mapping[Term, np.ndarray] | None = None
) -> Regression:
    """Return the posterior of some terms. The search for their shrinkage starts at `modes`."""
    problem = state.problem
    columns = problem.columns_of(terms)
    if not terms.terms:
        return Regression(None, columns)
    whitened = problem.whitened(state.pilot, terms, state.z)
    lessons = problem.teacher(terms) if problem.teacher else ()
    posterior = TermPosterior(
        terms.terms, whitened, problem.floors, state.reference, lessons, modes
    )
    return Regression(posterior, columns)


def _with_rough_terms(state: _State) -> _State:
    """Regress on the terms that the pilot leaves, starting from the latest shrinkage."""
    regression = _regression(state, state.unfiltered_terms, state.modes)
    new_modes = regression.posterior.modes if regression.posterior else {}
    return state._replace(regression=regression, modes={**state.modes, **new_modes})


def _with_recurring_dates(state: _State) -> _State:
    """Add a term for the dates that have a large error of the same sign in most years."""
    problem = state.problem
    if problem.recurring is None:
        return state
    left = (state.z - state.regression.effect)[:, [state.reference]]
    whitened = problem.whitened(state.pilot, TermSet(), left)
    errors = whitened.z[:, 0]
    sd = _SD_PER_MEDIAN * np.median(np.abs(errors))
    sd += np.sqrt(problem.floors[state.reference] / len(errors))
    odd = np.zeros(len(left))
    odd[whitened.steps] = np.where(np.abs(errors) > _ORDINARY * sd, errors / sd, 0)
    # The effect of a rare event is shrunk, so what it leaves is no sign of another one.
    columns = state.regression.columns
    if odd.any():
        is_there = columns != 0
        odd[is_there[:, is_there.sum(axis=0) < _RARE * len(odd)].any(axis=1)] = 0
    dates = problem.recurring(odd)
    return state._replace(problem=problem.joined(*dates)) if dates else state


# The pilot, given the terms and the shocks


def _first_reference(problem: TermProblem) -> int:
    powers = np.array([1 if each.power is None else each.power for each in problem.transforms])
    return int(np.abs(powers - _FIRST_POWER).argmin())


def _with_fitted_pilot(state: _State) -> _State:
    """Fit the pilot to what the effects leave, and take the likeliest transform as reference."""
    problem = state.problem
    left = state.z - state.regression.effect
    floors = problem.floors + state.regression.prior_squares
    pilot, deviances = state.pilot.fitted(problem.sample, left, state.reference, floors)
    if len(problem.transforms) == 1:
        return state._replace(pilot=pilot)

    y = typical_y(problem.sample, state.shocks)
    scored = y[~np.isnan(y)][pilot.orders.n_start :]
    deviances -= 2 * np.array([each.log_derivative(scored).sum() for each in problem.transforms])
    if state.sure_shocks:
        deviances -= [_IN_PROPORTION * (each.power == 0) for each in problem.transforms]
    return state._replace(pilot=pilot, reference=int(np.argmin(deviances.round(6))))


def _with_pilot_around(state: _State, young: set[Term]) -> _State:
    """Fit the pilot with the young cycles integrated out, given the other terms."""
    reference = [state.reference]
    left = (state.z - state.regression.effect_without(young))[:, reference]
    cycles = state.regression.prior_columns(young)
    floors = state.problem.floors[reference]
    return state._replace(
        pilot=state.pilot.fitted_around(cycles, state.problem.sample, left, floors)
    )


# The shocks, given the pilot, with the terms integrated out


def _with_shocks(state: _State) -> _State:
    state = _with_room_for_terms(state)
    return state._replace(shocks=_sampler(state).draw())


def _with_room_for_terms(state: _State) -> _State:
    """Note the prior sds that each cycle and each regressor needs if there are no shocks.

    While shocks are sought, its sds are capped at these. Else a cycle could cancel a shift that is
    not there, and an idle column could take any odd value that it happens to coincide with.
    """
    terms = state.unfiltered_terms
    limited = terms.cycles | terms.regressors
    if limited <= state.room.keys():
        return state
    without_shocks = _with_rough_terms(state._replace(shocks=None))
    posterior = without_shocks.regression.posterior
    assert posterior is not None
    sds = posterior.column_sds
    room = {term: sds[terms.columns_of([term])] for term in limited}
    for term in terms.regressors:
        room[term] *= posterior.probabilities[terms.terms.index(term), state.reference]
    return state._replace(modes=without_shocks.modes, room={**state.room, **room})


def _sampler(state: _State) -> ShockSampler:
    problem = state.problem
    terms = state.unfiltered_terms
    column_sds = terms.widest_sds.copy()
    for term in terms.cycles | terms.regressors:
        of_term = terms.columns_of([term])
        # A cycle that was seen once may only be smooth, or it could take any shock for its shape.
        widest = np.inf if term in problem.repeated else column_sds[of_term]
        column_sds[of_term] = np.minimum(widest, state.room[term])
    reference_first = sorted(range(len(problem.transforms)), key=lambda i: i != state.reference)
    return ShockSampler(
        sample=problem.sample,
        z=problem.z[:, reference_first],
        transforms=tuple(problem.transforms[i] for i in reference_first),
        floors=problem.floors[reference_first],
        columns=problem.columns_of(terms),
        column_sds=column_sds,
        whitened=partial(problem.whitened, state.pilot, terms),
        pilot=state.pilot,
        cycles=tuple({steps for term, steps in problem.repeated.items() if term in terms.terms}),
        pace=max(prior.pace(max(state.pilot.orders.periods)), problem.least_pace),
    )
