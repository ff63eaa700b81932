"""Step 2: what no model of the bank can carry, estimated once under a pilot model.

That is holidays, regressors, trading days, cycles too young or too irregular for a table, a panel's
prior, and large shocks. A quick look tells if there are any, and a series without pays nothing.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import chdtrc

from sktime_bsma._auto.exact import MOST_CELLS
from sktime_bsma._auto.solver import Responses
from sktime_bsma._auto.support import Support
from sktime_bsma._engine.design import Design, Sample, resolution_floors
from sktime_bsma._engine.filtering import innovations
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._fit.borrowing import teacher_of
from sktime_bsma._fit.options import Options, warn_of_redundant
from sktime_bsma._fit.terms import choose_terms, past_columns, term_problem
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import difference
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.calendar_terms import EXPECTED, cycle_steps, young_cycles
from sktime_bsma._terms.cycles import StepCycle
from sktime_bsma._terms.estimator import Estimate, TermEstimator, typical_y
from sktime_bsma._terms.pilot import Pilot, general_orders
from sktime_bsma._terms.regressor_terms import with_reach
from sktime_bsma._terms.shocks.patterns import has_too_few_orders
from sktime_bsma._terms.term_set import Term, TermSet

SEARCHED_STEPS = 320  # in a longer series the filters clip their errors, and no shock is sought
# A shock is sought if some error is this many times one that a tenth of them exceed. That is 4.6 sds
# of normal errors, and more where large ones are too common to be shocks.
_LARGE = 2.8
_TELLING = 0.01  # the p-value at which a doubtful term is worth estimating
_MATURE_CYCLES, _LONG_CYCLE = 3, 400  # a table has a cycle that it has seen so often, or so long
_PILOT_SEASON = 12  # the longest that the pilot filters; longer ones are quicker as terms
N_EFFECT_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Effects:
    """The posterior of the effects, and the choices of them that a model may take.

    The rows of `means` and `departures` are the plain columns of X, and then those of the terms.
    """

    transforms: tuple[Transform, ...]
    terms: TermSet
    listed: TermSet  # all that the options name
    estimated: tuple[Term, ...]  # `terms`, before those of X were readied to extrapolate
    means: np.ndarray  # a column per transform
    departures: np.ndarray  # draws less the mean, in error sds
    sigmas: np.ndarray  # the pilot's error sd, by transform
    misfits: np.ndarray  # by transform: how much worse than under the best one the terms fit
    takes_columns: np.ndarray  # a row per choice
    takes_shocks: np.ndarray  # by choice; one that does not takes the isolated spikes alone
    # What each choice owes for having been fitted to these values: squares, by transform, and a log
    # determinant. With both, the likelihood of what it leaves is close to its evidence.
    owed_squares: np.ndarray
    owed_log_dets: np.ndarray
    shocks: Shocks | None = None
    probabilities: dict[Hashable, float] = field(default_factory=dict)  # by source

    def responses(self, sample: Sample, X: np.ndarray) -> Responses:
        """Take the effects out of a trimmed sample. `X` has the columns at all steps of interest."""
        n, n_transforms = len(sample.y), len(self.transforms)
        terms = self.of_terms(X)
        shocks, onsets = np.zeros((2, *terms.shape))
        for choice, takes_all in enumerate(self.takes_shocks if self.shocks else ()):
            assert self.shocks is not None
            own = (self.shocks if takes_all else self.shocks.only_spikes).under(self.transforms)
            events, rows = own.events[own.events.steps < n], slice(choice * n_transforms, None)
            shocks[rows][:n_transforms] = events.total(len(X)).T / own.n_scenarios
            sums = [np.bincount(events.steps, sizes, len(X)) for sizes in events.sizes]
            onsets[rows][:n_transforms] = np.array(sums) / own.n_scenarios
        z = np.tile(sample.transformed(self.transforms).T, (len(self.takes_shocks), 1))
        transforms = self.transforms * len(self.takes_shocks)
        return Responses(z - (terms + shocks)[:, :n], terms, shocks - onsets, transforms)

    def of_terms(self, X: np.ndarray) -> np.ndarray:
        """Return the mean effect of some rows of the columns, a row per response."""
        # Not a matrix product, whose rounding would depend on which other rows were asked for.
        effects = np.einsum("cjk,tk->cjt", self.takes_columns[:, None] * self.means.T, X)
        return effects.reshape(-1, len(X))

    def under(self, is_kept: np.ndarray) -> "Effects":
        """Keep the marked transforms."""
        transforms = tuple(t for t, kept in zip(self.transforms, is_kept, strict=True) if kept)
        shocks = self.shocks and self.shocks.under(
            tuple(t for t in self.shocks.transforms if t in transforms)
        )
        own = {"means": self.means[:, is_kept], "sigmas": self.sigmas[is_kept], "shocks": shocks}
        return replace(self, transforms=transforms, **own)

    def ordinary(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return a trimmed series with each shock undone where it starts, and the unrest after them.

        That is the log of the errors' recent size, shocks included, over their usual one.
        """
        if (shocks := self.shocks) is None:
            return sample.y, np.zeros(len(sample.y) + 1)
        seen = replace(shocks, events=shocks.events[shocks.events.steps < len(sample.y)])
        steps = np.minimum(np.arange(len(sample.y) + 1), shocks.n_steps)
        return typical_y(sample, seen), np.log(shocks.volatility[0, steps]) / 2

    def readings(self, n: int, targets: np.ndarray) -> np.ndarray:
        """Return how far each scenario of the first n steps' shocks would move later steps.

        A level has already taken up whatever a scenario adds at the last step.
        """
        assert self.shocks is not None
        events, scenarios = self.shocks.events, np.arange(0, self.shocks.n_scenarios, 4)
        effects = np.zeros((max(targets.max() + 1, n), len(scenarios)))
        events[events.steps < n].add_to(effects, scenarios, 0 * scenarios)
        moves = (effects[targets] - effects[n - 1]) * (targets >= n)[:, None]
        return moves - moves.mean(axis=1, keepdims=True)

    def doubt(self, X: np.ndarray, n: int, targets: np.ndarray) -> np.ndarray:
        """Return the sd of the terms' effect at steps after the first n, a row per response.

        What the latest steps share with them is in the level, whatever its size.
        """
        changes = (X[targets] - X[max(n - 4, 0) : n].mean(axis=0)) * (targets >= n)[:, None]
        squares = [
            np.mean(np.einsum("tk,kd->td", changes[:, own], self.departures[own, :32]) ** 2, axis=1)
            for own in self.takes_columns
        ]
        return np.kron(np.sqrt(squares), self.sigmas[:, None])


def effects_of(support: Support, options: Options) -> Effects:
    """Estimate whichever effects the series has."""
    series, transforms = support.series, support.transforms
    sample = series.sample.trimmed()
    n = len(sample.y)
    mature = tuple(
        each.period
        for each in support.limits.seasons
        if n >= min(_MATURE_CYCLES * each.period, each.period + _LONG_CYCLE)
        and each.period != 52  # 52 weeks are a day short of a year
        and (each.D != 0 or each.max_P)
    )
    seeks_shocks = options["outliers"] and may_have_shocks(series.given.y, series.may_stop)
    seeks_shocks = seeks_shocks and has_large_errors(sample, transforms, support.periods)
    listed = choose_terms(series, options, support.periods, averaged=True)
    if isinstance(found := support.found, float):
        listed = listed.joined([Term(StepCycle(found, min(int(found / 2), 12)), EXPECTED)])
    terms = _beyond_tables(listed, support, mature, seeks_shocks)
    estimate = Estimate(None, None, None)
    if terms.terms or seeks_shocks or series.plain_columns:
        problem = term_problem(series, terms, transforms, seeks_shocks)._replace(
            teacher=teacher_of(options["panel_prior"], sample.y, transforms),
            young=young_cycles(terms, support.extent),
        )
        general = pilot_orders(support.periods, sample.observed)
        carried = tuple(p for p in mature if p <= _PILOT_SEASON and not terms.carried_by([p]))
        estimator = TermEstimator(problem, floors_of(sample, transforms, support.periods))
        estimate = estimator.for_bank(general, carried, clips=options["outliers"])
    return _recorded(estimate, support, listed)


def pilot_orders(periods: tuple[int, ...], observed: np.ndarray) -> Orders:
    """Return the orders that shocks are sought under. A long season is left to terms."""
    short = [each for each in periods if each <= MOST_CELLS]
    own = (p for p in short if not any(other > p and other % p == 0 for other in short))
    return general_orders(tuple(own), int(observed.sum()))


def floors_of(
    sample: Sample, transforms: tuple[Transform, ...], periods: tuple[int, ...]
) -> np.ndarray:
    """Return what lies under any sum of squares, by transform."""
    return resolution_floors(sample, general_orders(periods, sample.observed.sum()), transforms)


def may_have_shocks(y: np.ndarray, is_demand: bool) -> bool:
    """Tell whether a series is one in which shocks are sought."""
    seen = np.flatnonzero(~np.isnan(y))
    return seen[-1] - seen[0] < SEARCHED_STEPS and not (is_demand and has_too_few_orders(y))


def has_large_errors(
    sample: Sample, transforms: tuple[Transform, ...], periods: tuple[int, ...]
) -> bool:
    """Tell whether a typical model misses some value by far, under the middle transform."""
    z = transforms[len(transforms) // 2].forward(sample.y)
    errors = np.abs(_rough_errors(z[:, None], sample.observed, periods))
    return (
        len(errors) > 0
        and errors.max() > _LARGE * np.sort(errors)[9 * (len(errors) - 1) // 10] + 1e-9
    )


def _rough_errors(
    columns: np.ndarray, observed: np.ndarray, periods: tuple[int, ...]
) -> np.ndarray:
    """Return the errors of the airline model at typical coefficients, without an exact start."""
    pilot = Pilot.typical(pilot_orders(periods, observed))
    orders = pilot.orders
    errors = difference(np.where(observed[:, None], columns, np.nan), orders.difference_lags)
    is_known = ~np.isnan(errors[:, 0])
    if not is_known.any():
        return errors[is_known]
    errors[~is_known] = centre = np.median(errors[is_known, 0]) * np.eye(columns.shape[1])[0]
    ma = orders.polynomials(pilot.coefficients[:, None])[1][:, 0]
    return lfilter([1], ma, errors - centre, axis=0)[is_known]


def _beyond_tables(
    terms: TermSet, support: Support, mature: tuple[int, ...], seeks_shocks: bool
) -> TermSet:
    """Leave out the terms that the bank can do without."""
    extent = support.extent
    optional = {term for term in terms.cycles if term.chance < 1}
    lengths = cycle_steps(terms, extent)
    unpromising = {
        term
        for term in optional
        if (steps := lengths.get(term.family.source, 0)) > _LONG_CYCLE
        and (term.is_doubtful or extent.n_steps < 0.9 * steps)
    }
    rest = terms.without(optional & terms.carried_by(mature) | unpromising)
    doubtful = {term for term in rest.terms if term.is_doubtful} - rest.regressors
    rest = rest.without(_untelling(support, rest.without({*rest.terms} - doubtful), mature))
    if not (rest.terms or (seeks_shocks and max(mature, default=1) > MOST_CELLS)):
        return rest
    # Once the pilot runs, it must see every likely cycle that it does not filter.
    filtered = terms.carried_by([each for each in mature if each <= _PILOT_SEASON])
    likely = {term for term in optional if not term.is_doubtful} - filtered
    return terms.without({*terms.terms} - {*rest.terms} - likely)


def _untelling(support: Support, terms: TermSet, periods: tuple[int, ...]) -> set[Term]:
    """Return the terms that explain no more of a typical model's errors than chance would."""
    if not terms.terms:
        return set()
    sample, transform = support.series.sample.trimmed(), support.transforms[-1]
    columns = np.column_stack([transform.forward(sample.y), past_columns(support.series, terms)])
    errors = _rough_errors(columns, sample.observed, periods)
    bound = 2 * _LARGE * np.median(np.abs(errors[:, 0])) if len(errors) else 0.0
    z, untelling = np.clip(errors[:, 0], -bound, bound), set()
    for term in terms.terms:
        own = errors[:, 1:][:, terms.columns_of([term])]
        sizes, directions = np.linalg.eigh(own.T @ own)
        is_there = sizes > 1e-9 * sizes[-1]
        explained, rank = (
            ((z @ own @ directions)[is_there] ** 2 / sizes[is_there]).sum(),
            is_there.sum(),
        )
        statistic = explained * (len(z) - rank) / (z @ z - explained + 1e-300)
        if not chdtrc(rank, statistic) < _TELLING:
            untelling.add(term)
    return untelling


def _recorded(estimate: Estimate, support: Support, listed: TermSet) -> Effects:
    """Keep of an estimate what forecasts need, and list the choices."""
    (pilot, posterior, shocks), transforms = estimate, support.transforms
    rng = np.random.default_rng(0)  # so that the weights depend on the values alone
    terms, sigmas = replace(listed, terms=()), np.ones(len(transforms))
    means, departures = np.empty((0, len(transforms))), np.empty((0, N_EFFECT_DRAWS))
    probabilities = dict.fromkeys(listed.sources, 0.0)
    if posterior is not None:
        terms, means, sigmas = terms.joined(posterior.terms), posterior.mean, posterior.sigmas
        departures = posterior.departures(N_EFFECT_DRAWS, rng)
        probabilities |= posterior.source_probabilities()
    if support.series.plain_columns and pilot is not None:
        slopes, spread, sigmas = _flat_slopes(pilot, support, terms, means, shocks, rng)
        means, departures = np.vstack([slopes, means]), np.vstack([spread, departures])
    if posterior is not None and terms.regressors:
        terms, doubts = with_reach(terms, posterior.strengths(), probabilities)
        terms, means = terms.joined(doubts), np.pad(means, ((0, len(doubts)), (0, 0)))
        departures = np.vstack([departures, rng.normal(size=(len(doubts), N_EFFECT_DRAWS))])

    # No value can speak against a column that has never changed, so every model takes it.
    plain, is_unseen = (
        np.ones(len(support.series.plain_columns), bool),
        np.ones(len(terms.column_sources), bool),
    )
    if posterior is not None:
        is_unseen[: len(posterior.mean)] = posterior.is_unseen
    optional = {term for term in terms.cycles if term.chance < 1}, terms.regressors
    choices = [(set(), True), *((each, True) for each in optional if each)]
    if (
        shocks
        and len(shocks.events.steps) - len(shocks.only_spikes.events.steps) > shocks.n_scenarios / 2
    ):
        choices.append((set(), False))
    owed = [(np.zeros(len(transforms)), 0.0)] * len(choices)
    if posterior is not None:
        fitted = TermSet(posterior.terms)
        sources = ({term.family.source for term in out} for out, _ in choices)
        owed = [
            posterior.cost_of(np.array([s not in out for s in fitted.column_sources]))
            for out in sources
        ]
    y, misfits = support.series.sample.y[support.series.sample.observed], np.zeros(len(transforms))
    if posterior is not None and len(transforms) > 1:
        misfits = np.log(sigmas) - [each.log_derivative(y).mean() for each in transforms]
    squares, log_dets = zip(*owed, strict=True)
    return Effects(
        transforms=transforms,
        terms=terms,
        listed=listed,
        estimated=posterior.terms if posterior else (),
        means=means,
        departures=departures.astype(np.float32),
        sigmas=sigmas,
        misfits=np.tanh(5 * (misfits - misfits.min())) * 2,
        takes_columns=np.array(
            [np.append(plain, is_unseen | ~terms.columns_of(out)) for out, _ in choices]
        ),
        takes_shocks=np.array([takes for _, takes in choices]),
        shocks=shocks,
        probabilities=probabilities,
        owed_squares=np.array(squares),
        owed_log_dets=np.array(log_dets),
    )


def _flat_slopes(
    pilot: Pilot,
    support: Support,
    terms: TermSet,
    means: np.ndarray,
    shocks: Shocks | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress on the plain columns of X; return the slopes, draws about them, and the error sds."""
    series, transforms = support.series, support.transforms
    sample, removed = series.sample.trimmed(), past_columns(series, terms) @ means
    if shocks is not None:
        removed = removed + shocks.under(transforms).mean(len(sample.y))
    design = Design.build(pilot.orders, sample, transforms, True, False, removed)
    warn_of_redundant(series.plain_columns, design.redundant_columns)
    X, z = (
        innovations(pilot.orders, sample.observed, each, pilot.coefficients)
        for each in (design.filter.regressors, design.filter.responses)
    )
    inverse = np.linalg.pinv(X, rcond=1e-9)
    sigmas = np.sqrt(((z - X @ (inverse @ z)) ** 2).sum(axis=0) / max(len(X) - X.shape[1], 1))
    slopes = [design.all_terms(inverse @ z[:, [i]], i) for i in range(len(transforms))]
    noise = np.linalg.qr(inverse.T, mode="r").T
    noise = noise @ rng.normal(size=(noise.shape[1], N_EFFECT_DRAWS))
    return (
        np.hstack(slopes)[1:],
        (design.all_terms(noise) - design.all_terms(0 * noise))[1:],
        sigmas,
    )
