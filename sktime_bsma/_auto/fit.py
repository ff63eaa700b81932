"""The automatic fit, from a history and options to a record: five steps, each taken once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.design import VARIANCE_FLOOR
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.effects import effects_of
from sktime_bsma._auto.exact import exact_solver
from sktime_bsma._auto.features import facts_of, response_attributes
from sktime_bsma._auto.learnt import Numbers, learnt
from sktime_bsma._auto.newborn import fit_newborn
from sktime_bsma._auto.outlook import Outlook
from sktime_bsma._auto.past_errors import PastErrors
from sktime_bsma._auto.record import AutoFit
from sktime_bsma._auto.responses import BankSeries, Request, series_for_bank
from sktime_bsma._auto.score import Features, features_of, pruned, resampled, weights_of
from sktime_bsma._auto.single import fit_one_model
from sktime_bsma._auto.solver import Evidence, Solver
from sktime_bsma._auto.spread import Spread
from sktime_bsma._auto.streamed import streamed_solver
from sktime_bsma._auto.support import Support, support_of
from sktime_bsma._effects.posterior import PANEL
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.screen.odds import learnt_odds
from sktime_bsma._fit.borrowing import checked_prior
from sktime_bsma._fit.options import (
    Options,
    check_observed,
    draw_count,
    generator_and_seed,
    leaves_periods_open,
    point_of,
    space_and_seasons,
)
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.calendar.frequency import natural_seasons
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn

_FEWEST_ALONE = 3  # values that a series needs, without a panel's prior
_MOST_TABLE_SETS = 12  # that a streamed forecast runs; each costs a pass over the series
_FEWEST_AGAINST_NAIVE = 8  # past errors
_WORSE_THAN_NAIVE = 0.1  # the least excess error that is worth a warning


class Prepared(NamedTuple):
    """A series after the first two steps, as the bank and the score take it."""

    support: Support
    effects: Effects
    series: BankSeries
    facts: dict[str, float]


def fit_automatic(history: History, options: Options, progress: Progress) -> BaseFit:
    """Take the numbered steps: support, effects, bank, score and spread."""
    _check(options, history)
    options = replace(options, panel_prior=checked_prior(options, history))
    space, seasons = space_and_seasons(history, options)
    if options.panel_prior and history.sample.observed.sum() < _FEWEST_ALONE:
        return fit_newborn(history, options.panel_prior, seasons, options)
    support = support_of(history, options, space)  # 1
    limits = support.limits
    if (limits.d or 0) > 2 or any((each.D or 0) > 1 for each in limits.seasons):
        return fit_one_model(support, options)
    progress.start("estimating effects")
    prepared = prepare(support, *effects_of(support, options))  # 2
    progress.start("running the bank")
    fit = weighed(prepared, options, generator_and_seed(options)[1])
    _warn_of_unknown_season(support, options)
    _warn_if_worse_than_naive(fit)
    return fit


def weighed(prepared: Prepared, options: Options, seed: int) -> AutoFit:
    """Take the last three steps, which an update takes again."""
    support = prepared.support
    solver = solver_for(support, options.outliers)
    features, evidence = run_bank(solver, prepared)  # 3
    weights = weights_of(features, learnt(solver.name, "score"), options.tempering)  # 4
    average = drawn(solver, weights, evidence, options, np.random.default_rng(seed).random())
    spread, past = spread_of(average, prepared, learnt(solver.name, "spread"))  # 5
    fit = AutoFit(
        series=support.series,
        plan=support.plan,
        effects=prepared.effects,
        average=average,
        spread=spread,
        occurrence=support.occurrence,
        share_of_stops_that_end=learnt_odds()["stops"]["share that end"],
        limits=support.limits,
        against_naive=_against_naive(past, prepared),
        n_draws=options.n_draws,
        seed=seed,
        point=options.point,
    )
    return fit.knowing(prepared.series)


def prepare(support: Support, effects: Effects, columns: np.ndarray) -> Prepared:
    """Take the effects, which have these columns, out of the series."""
    series = series_for_bank(effects, support.series, columns)
    return Prepared(support, effects, series, facts_of(support, effects, series.responses))


def solver_for(support: Support, clips: bool) -> Solver:
    """Return the exact solver for a short series, if it has room for the differences asked for."""
    limits = support.limits
    if support.plan.is_short(len(support.series.sample.trimmed().y)):
        exact = exact_solver(limits)
        if all(each.period in exact.periods for each in limits.seasons if each.D):
            return exact
    return streamed_solver(limits, clips)


def run_bank(solver: Solver, prepared: Prepared) -> tuple[Features, Evidence]:
    """Step 3: run every model on every response."""
    support, effects, series, facts = prepared
    floors = support.floors + len(series.y) * VARIANCE_FLOOR
    # A response is charged the Occam factor of the effects that were fitted to it.
    squares = np.concatenate([floors + each.owed_squares for each in effects.choices])
    log_dets = np.repeat([each.owed_log_det for each in effects.choices], len(floors))
    evidence = solver.evidence(series.responses, series.y, squares, log_dets)
    attributes = response_attributes(effects, support, series.responses, evidence.least)
    return features_of(facts, solver, attributes, evidence.losses), evidence


def drawn(
    solver: Solver, weights: np.ndarray, evidence: Evidence, options: Options, offset: float
) -> BankAverage:
    """Let `average`, `pruning` and `n_draws` act on the weights."""
    weights = pruned(weights, options.pruning if options.average else 1.0)  # 1 leaves the best
    if solver.name == "streamed":
        weights = _in_few_sets(weights.reshape(-1, len(solver.arimas)))
    draws, counts = np.unique(resampled(weights, options.n_draws, offset), return_counts=True)
    return BankAverage(solver, draws, counts / counts.sum(), evidence.sigmas.ravel()[draws])


def _in_few_sets(weights: np.ndarray) -> np.ndarray:
    """Move the weights onto a few rows, each a set of tables on a response, drawn by weight."""
    totals = weights.sum(axis=1)
    counts = np.bincount(resampled(totals, _MOST_TABLE_SETS), minlength=len(weights))
    return weights * (counts / np.where(counts, totals, 1))[:, None]


def spread_of(average: BankAverage, prepared: Prepared, numbers: Numbers) -> tuple[Spread, Outlook]:
    """Step 5: replay the average, and sum up its errors."""
    support, effects, series, facts = prepared
    pairs = average.solver.backtest(~np.isnan(series.y))
    past = average.outlook(series, Request.of_the_past(series, pairs))
    periods = support.plan.noise_periods(support.extent)
    errors = PastErrors.of(past, series.outcomes[pairs.targets], periods, average.psi)
    return Spread.of(errors, facts, effects.probabilities.get(PANEL, 0.0), numbers), past


def _against_naive(past: Outlook, prepared: Prepared) -> float | None:
    """Return the past error over that of the seasonal naive forecast."""
    y = prepared.series.y
    period = min(prepared.support.periods, default=1)
    targets = past.steps - prepared.series.first_step
    sources = targets - period * np.ceil(past.leads / period).astype(int)  # the last seen alike
    ours = np.abs(y[targets] - past.centre)
    naive = np.abs(y[targets] - y[np.maximum(sources, 0)])
    is_compared = (sources >= period) & ~np.isnan(naive)
    if prepared.support.occurrence or is_compared.sum() < _FEWEST_AGAINST_NAIVE:
        return None
    naive_error = naive[is_compared].sum()
    return float(ours[is_compared].sum() / naive_error) if naive_error else None


def _check(options: Options, history: History) -> None:
    check_observed(history)
    if not 0 < _checks.number("tempering", options.tempering) <= 1:
        raise ValueError(f"tempering must be above 0 and at most 1, but is {options.tempering}.")
    if not 0 <= _checks.number("pruning", options.pruning) < 1:
        raise ValueError(f"pruning must be at least 0 and below 1, but is {options.pruning}.")
    _checks.flag("average", options.average)
    _checks.flag("outliers", options.outliers)
    draw_count(options.n_draws)
    point_of(options)


def _warn_of_unknown_season(support: Support, options: Options) -> None:
    step = support.series.history.calendar.step
    if not leaves_periods_open(options) or natural_seasons(step) is not None:
        return
    if support.found:
        warn(
            "The index of y tells nothing about the season, but the values repeat every "
            f"{support.found:g} steps, so that period is used. Set sp=1 for none, or sp to a "
            "period of your own."
        )
    else:
        warn(
            "The index of y tells nothing about the season, so no seasonal terms are used. "
            "Set sp to the period, or to 1 if there is none."
        )


def _warn_if_worse_than_naive(fit: AutoFit) -> None:
    # On a random walk the naive forecast is the best, and chance alone goes this far beyond it.
    by_chance = 2 / np.sqrt(fit.series.sample.observed.sum())
    if fit.against_naive is not None and fit.against_naive > 1 + max(by_chance, _WORSE_THAN_NAIVE):
        warn(
            f"On the series' own past, this fit's error was {fit.against_naive:.2f} times that of "
            f"the {fit.naive_name} forecast. Check any sp or orders that you fixed, and backtest "
            "both."
        )
