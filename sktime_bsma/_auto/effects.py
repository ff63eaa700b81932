"""Step 2: what no model of the bank can carry, estimated once under a pilot model.

That is holidays, regressors, trading days, cycles too young or too irregular for a table, a panel's
prior, shifts and subtler shocks. A quick look tells if there are any, and a series without pays
nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.design import Design
from sktime_bsma._arima.filtering import innovations
from sktime_bsma._auto.choices import choices_of
from sktime_bsma._auto.quick_look import has_large_errors, may_have_shocks, worth_estimating
from sktime_bsma._auto.seasons import shock_orders
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import EXPECTED, repeated_cycles, young_cycles
from sktime_bsma._effects.cycles import StepCycle
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.estimation import Pilots, estimate_effects, shocks_again
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.problem import TermProblem
from sktime_bsma._effects.record import Effects, Shifts
from sktime_bsma._effects.regressor_terms import with_reach
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._fit.borrowing import teacher_of
from sktime_bsma._fit.options import Options, warn_of_redundant
from sktime_bsma._fit.screening import shifts_of
from sktime_bsma._fit.terms import choose_terms, term_problem

N_EFFECT_DRAWS = 200
_MOST_HARMONICS = 26  # of a found cycle of fractional length,
_VALUES_PER_HARMONIC = 6  # and fewer in a short series
_COLLINEAR = 1e-9


class _Coefficients(NamedTuple):
    means: np.ndarray  # (columns, transforms)
    departures: np.ndarray  # (columns, draws), in error sds
    sigmas: np.ndarray  # (transforms,)


def effects_of(support: Support, options: Options) -> tuple[Effects, np.ndarray]:
    """Estimate whichever effects the series has, and return their columns too: (steps, columns)."""
    listed = _listed_terms(support, options)
    shifts, z, seeks_shocks = _look(support, options)
    filtered = support.plan.filtered
    terms = worth_estimating(listed, support, z, filtered, seeks_shocks)
    problem = replace(
        _problem(support, terms, shifts, seeks_shocks),
        teacher=teacher_of(options.panel_prior, support.series.sample.y, support.transforms),
        young=young_cycles(terms, support.extent),
    )
    estimate = Estimate(problem)
    if terms.terms or seeks_shocks or support.series.plain_columns:
        estimate = estimate_effects(problem, _pilots(problem, support.periods, filtered))
    estimate = replace(estimate, regression=estimate.regression.supported())
    recorded = _recorded(estimate, support, listed)
    plain = np.nan_to_num(problem.sample.X)
    estimated = estimate.regression.columns if estimate.regression.terms else plain[:, :0]
    # The columns that go beyond the range of X are zero at every step that was seen.
    beyond = np.zeros((len(plain), len(recorded.terms.column_sources) - estimated.shape[1]))
    columns = np.hstack([plain, estimated, beyond])
    return recorded.with_mishaps(support.episodes, shifts, estimate.shocks), columns


def effects_after_update(
    effects: Effects, kept: list[int], support: Support, options: Options
) -> Effects:
    """Keep the coefficients under the transforms numbered `kept`, and seek all shocks again.

    The search starts from nothing, so that the way to these values makes no difference.
    """
    shifts, _, seeks_shocks = _look(support, options)
    shocks = None
    if seeks_shocks:
        pilot = Pilot.typical(
            shock_orders(support.periods, int(support.series.sample.observed.sum()))
        )
        reference = None
        if (earlier := effects.shocks) is not None:
            pilot = Pilot(earlier.orders, earlier.point)
            numbers = {effects.transforms[old]: new for new, old in enumerate(kept)}
            reference = numbers.get(earlier.transforms[0])
        shocks = shocks_again(_problem(support, effects.terms, shifts, True), pilot, reference)
    return effects.under(support.transforms, kept).with_mishaps(support.episodes, shifts, shocks)


def _listed_terms(support: Support, options: Options) -> TermSet:
    """Return the terms that the options name, and those of a period that is not whole."""
    listed = choose_terms(support.series, options, support.periods, averaged=True)
    if not isinstance(support.found, float):
        return listed
    # Its phases never repeat, so even the harmonics above half the period can be told apart.
    n_harmonics = len(support.series.sample.trimmed().y) // _VALUES_PER_HARMONIC
    cycle = StepCycle(support.found, min(n_harmonics, _MOST_HARMONICS))
    return listed.joined([Term(cycle, EXPECTED)])


def _look(support: Support, options: Options) -> tuple[Shifts | None, np.ndarray, bool]:
    """Return the screen's shifts, the series less those, and whether it may have further shocks."""
    shifts = shifts_of(support.episodes, support.series, support.periods, support.transforms)
    z = support.series.sample.trimmed().transformed(support.transforms)
    if shifts is not None:
        z = z - shifts.path(len(z)).total
    seeks_shocks = options.outliers and may_have_shocks(support)
    return shifts, z, seeks_shocks and has_large_errors(z, support.periods, shifts is not None)


def _problem(
    support: Support, terms: TermSet, shifts: Shifts | None, seeks_shocks: bool
) -> TermProblem:
    problem = term_problem(support.series, terms, support.transforms, support.floors, seeks_shocks)
    problem = replace(problem, repeated=repeated_cycles(terms, support.extent))
    if shifts is None:
        return problem
    return replace(problem, shifts=shifts.path(len(problem.sample.y)).total)


def _pilots(problem: TermProblem, periods: tuple[int, ...], filtered: tuple[int, ...]) -> Pilots:
    n_values = int(problem.sample.observed.sum())
    seasons = tuple(each for each in filtered if not problem.terms.carried_by([each]))
    longest = max(problem.young.values(), default=1)
    for_cycles = Pilot.for_cycles(seasons, n_values, longest)
    if not problem.seeks_shocks:
        return Pilots(Pilot.typical(general_orders(seasons, n_values)), None, for_cycles, True)
    orders = shock_orders(periods, n_values)
    return Pilots(Pilot.typical(orders), orders, for_cycles, True)


def _recorded(estimate: Estimate, support: Support, listed: TermSet) -> Effects:
    """Keep of an estimate what forecasts need, and list the choices of columns."""
    rng = np.random.default_rng(0)  # so that the weights depend on the values alone
    n_transforms = len(support.transforms)
    posterior = estimate.regression.posterior
    terms = replace(listed, terms=()).joined(estimate.regression.terms)
    probabilities = dict.fromkeys(listed.sources, 0.0)
    flat_means = np.empty((0, n_transforms))
    beyond: list[Term] = []
    departures = np.empty((0, N_EFFECT_DRAWS))
    sigmas = np.ones(n_transforms)
    if posterior is not None:
        departures = posterior.departures(N_EFFECT_DRAWS, rng)
        sigmas = posterior.sigmas
        probabilities |= posterior.source_probabilities()
    if support.series.plain_columns:
        flat = _flat_slopes(estimate, support.series.plain_columns, rng)
        flat_means = flat.means
        departures = np.vstack([flat.departures, departures])
        sigmas = flat.sigmas
    if posterior is not None and terms.regressors:
        # These columns are zero within the range seen, so their coefficients keep their prior.
        terms, beyond = with_reach(terms, posterior.strengths(), probabilities)
        terms = terms.joined(beyond)
        departures = np.vstack([departures, rng.normal(size=(len(beyond), N_EFFECT_DRAWS))])
    choices = choices_of(estimate, support)
    return Effects(
        transforms=support.transforms,
        terms=terms,
        choices=tuple(each.widened(flat_means, len(beyond)) for each in choices),
        probabilities=probabilities,
        departures=departures.astype(np.float32),
        sigmas=sigmas,
    )


def _flat_slopes(estimate: Estimate, names: tuple, rng: np.random.Generator) -> _Coefficients:
    """Regress what the other effects leave on the plain columns of X, by least squares."""
    problem = estimate.problem
    sample = problem.sample
    pilot = estimate.pilot
    assert pilot is not None
    removed = problem.shifts + estimate.mean
    design = Design.build(pilot.orders, sample, problem.transforms, True, False, removed)
    warn_of_redundant(names, design.redundant_columns)
    X = innovations(pilot.orders, sample.observed, design.filter.regressors, pilot.coefficients)
    z = innovations(pilot.orders, sample.observed, design.filter.responses, pilot.coefficients)

    inverse = np.linalg.pinv(X, rcond=_COLLINEAR)
    squares = ((z - X @ (inverse @ z)) ** 2).sum(axis=0)
    slopes = [design.all_terms(inverse @ z[:, [i]], i) for i in range(z.shape[1])]
    root = np.linalg.qr(inverse.T).R.T  # of the slopes' covariance
    noise = root @ rng.normal(size=(root.shape[1], N_EFFECT_DRAWS))
    departures = design.all_terms(noise) - design.all_terms(np.zeros_like(noise))
    sigmas = np.sqrt(squares / max(len(X) - X.shape[1], 1))
    return _Coefficients(np.hstack(slopes)[1:], departures[1:], sigmas)  # row 0 is the intercept
