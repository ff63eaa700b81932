"""Step 2: what no model of the bank can carry, estimated once under a pilot model.

That is holidays, regressors, trading days, cycles too young or too irregular for a table, a panel's
prior, and large shocks. A quick look tells if there are any, and a series without pays nothing.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from sktime_bsma._arima.design import Design, Sample
from sktime_bsma._arima.filtering import innovations
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.screen import (
    beyond_tables,
    filtered_periods,
    has_large_errors,
    mature_periods,
    may_have_shocks,
    pilot_orders,
)
from sktime_bsma._auto.solver import Responses
from sktime_bsma._auto.support import Support
from sktime_bsma._auto.typos import typos_in
from sktime_bsma._effects.calendar_terms import EXPECTED, young_cycles
from sktime_bsma._effects.cycles import StepCycle
from sktime_bsma._effects.estimator import Estimate, TermEstimator, typical_y
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import TermPosterior
from sktime_bsma._effects.regressor_terms import with_reach
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._fit.borrowing import teacher_of
from sktime_bsma._fit.options import Options, warn_of_redundant
from sktime_bsma._fit.terms import choose_terms, past_columns, term_problem

N_EFFECT_DRAWS = 200
_MOST_HARMONICS = 26  # of a found cycle of fractional length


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
    takes_columns: np.ndarray  # a row per choice
    takes_shocks: np.ndarray  # by choice; one that does not takes the isolated spikes alone
    # What each choice owes for having been fitted to these values: squares, by transform, and a log
    # determinant. With both, the likelihood of what it leaves is close to its evidence.
    owed_squares: np.ndarray
    owed_log_dets: np.ndarray
    shocks: Shocks | None = None
    probabilities: dict[Hashable, float] = field(default_factory=dict)  # by source
    typo_seasons: tuple[int, ...] | None = None  # in which a peak is none; None to seek no typos

    def responses(self, sample: Sample, X: np.ndarray) -> Responses:
        """Take the effects out of a trimmed sample. The result has as many steps as `X`."""
        n, n_transforms = len(sample.y), len(self.transforms)
        terms = np.zeros((len(self.takes_shocks) * n_transforms, len(X)))
        terms[:, :n] = self._slopes @ X[:n].T
        shocks, onsets = np.zeros((2, *terms.shape))
        for choice, takes_all in enumerate(self.takes_shocks if self.shocks else ()):
            assert self.shocks is not None
            own = (self.shocks if takes_all else self.shocks.only_spikes).under(self.transforms)
            events, rows = own.events[own.events.steps < n], slice(choice * n_transforms, None)
            shocks[rows][:n_transforms] = events.total(len(X)).T / own.n_scenarios
            sums = [np.bincount(events.steps, sizes, len(X)) for sizes in events.sizes]
            onsets[rows][:n_transforms] = np.array(sums) / own.n_scenarios
        z = np.tile(sample.transformed(self.transforms).T, (len(self.takes_shocks), 1))
        z -= (terms + shocks)[:, :n]
        if self.typo_seasons is not None:
            z -= typos_in(z, n_transforms, self.typo_seasons)
        return Responses(z, terms, shocks - onsets, self.transforms * len(self.takes_shocks))

    def of_terms(self, X: np.ndarray) -> np.ndarray:
        """Return the mean effect of some rows of the columns, a row per response."""
        # Not a matrix product, whose rounding would depend on which other rows were asked for.
        return np.einsum("rk,tk->rt", self._slopes, X)

    @property
    def _slopes(self) -> np.ndarray:
        return np.vstack(self.takes_columns[:, None] * self.means.T)

    def under(self, is_kept: np.ndarray) -> "Effects":
        """Keep the marked transforms."""
        transforms = tuple(t for t, kept in zip(self.transforms, is_kept, strict=True) if kept)
        shocks = self.shocks and self.shocks.under(
            tuple(t for t in self.shocks.transforms if t in transforms)
        )
        names = ("means", "sigmas", "owed_squares")
        own = {name: getattr(self, name)[..., is_kept] for name in names}
        return replace(self, transforms=transforms, shocks=shocks, **own)

    def ordinary(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return a trimmed series with each shock undone where it starts, and the unrest.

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
    sample, mature = series.sample.trimmed(), mature_periods(support)
    seeks_shocks = options.outliers and may_have_shocks(series, support.periods)
    seeks_shocks = seeks_shocks and has_large_errors(sample, transforms, support.periods)
    listed = choose_terms(series, options, support.periods, averaged=True)
    if isinstance(found := support.found, float):
        # Its phases never repeat, so even the harmonics above half the period can be told apart.
        n_harmonics = min(len(sample.y) // 6, _MOST_HARMONICS)
        listed = listed.joined([Term(StepCycle(found, n_harmonics), EXPECTED)])
    # A panel's prior is judged largely by its cycles, so then the pilot must not filter them out.
    filtered = () if options.panel_prior else filtered_periods(mature)
    terms = beyond_tables(listed, support, mature, filtered, seeks_shocks)
    estimate = Estimate(None, None, None)
    if terms.terms or seeks_shocks or series.plain_columns:
        problem = term_problem(series, terms, transforms, seeks_shocks)._replace(
            teacher=teacher_of(options.panel_prior, sample.y, transforms),
            young=young_cycles(terms, support.extent),
        )
        general = pilot_orders(support.periods, sample.observed)
        carried = tuple(p for p in filtered if not terms.carried_by([p]))
        estimator = TermEstimator(problem, support.floors)
        typos = None
        if options.outliers and not seeks_shocks:
            typos = typos_in(sample.transformed(transforms).T, len(transforms), support.periods).T
        estimate = estimator.for_bank(general, carried, typos)
    periods = support.periods if options.outliers else None
    return replace(_recorded(estimate, support, listed), typo_seasons=periods)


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

    takes_columns, takes_shocks = _choices(terms, posterior, shocks, not mature_periods(support))
    owed = [(np.zeros(len(transforms)), 0.0)] * len(takes_shocks)
    if posterior is not None:
        owed = [posterior.cost_of(each[: len(posterior.mean)]) for each in takes_columns]
    squares, log_dets = zip(*owed, strict=True)
    n_plain = len(support.series.plain_columns)
    return Effects(
        transforms=transforms,
        terms=terms,
        listed=listed,
        estimated=posterior.terms if posterior else (),
        means=means,
        departures=departures.astype(np.float32),
        sigmas=sigmas,
        takes_columns=np.pad(takes_columns, ((0, 0), (n_plain, 0)), constant_values=True),
        takes_shocks=takes_shocks,
        shocks=shocks,
        probabilities=probabilities,
        owed_squares=np.array(squares),
        owed_log_dets=np.array(log_dets),
    )


def _choices(
    terms: TermSet, posterior: TermPosterior | None, shocks: Shocks | None, is_young: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the columns that each choice takes, and the choices that take every shock.

    The first takes all. Each other does without the cycles, without X, or without lasting shocks.
    """
    every = np.ones(len(terms.column_sources), bool)
    # No value can speak against a column that has never changed, so every choice takes it.
    is_unseen = every.copy()
    if posterior is not None:
        is_unseen[: len(posterior.mean)] = posterior.is_unseen
    optional = [{term for term in terms.cycles if term.chance < 1}, terms.regressors]
    if is_young and posterior is not None and posterior.borrowed.max() > 0.5:
        optional = []  # a panel vouches for the terms, which a few values cannot overrule
    columns = [every, *(is_unseen | ~terms.columns_of(each) for each in optional if each)]
    n_lasting = len(shocks.events.steps) - len(shocks.only_spikes.events.steps) if shocks else 0
    may_follow = shocks is not None and n_lasting > shocks.n_scenarios / 2
    takes_shocks = [True] * len(columns) + [False] * may_follow
    return np.array(columns + [every] * may_follow), np.array(takes_shocks)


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
    root = np.linalg.qr(inverse.T).R.T
    noise = root @ rng.normal(size=(root.shape[1], N_EFFECT_DRAWS))
    return (
        np.hstack(slopes)[1:],
        (design.all_terms(noise) - design.all_terms(0 * noise))[1:],
        sigmas,
    )
