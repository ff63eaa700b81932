"""The automatic fit, from a history and options to a record: five steps, each taken once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.design import VARIANCE_FLOOR
from sktime_bsma._auto.average import BankAverage, Series
from sktime_bsma._auto.effects import Effects, effects_of
from sktime_bsma._auto.exact import exact_solver
from sktime_bsma._auto.features import context_of, response_attributes
from sktime_bsma._auto.learnt import Numbers, learnt
from sktime_bsma._auto.newborn import fit_newborn
from sktime_bsma._auto.record import AutoFit, Part, first_step
from sktime_bsma._auto.score import Features, features_of, pruned, resampled, weights_of
from sktime_bsma._auto.screen import longest_short
from sktime_bsma._auto.single import fit_one_model
from sktime_bsma._auto.solver import Evidence, Solver
from sktime_bsma._auto.spread import N_TYPOS, Outlook, Spread
from sktime_bsma._auto.streamed import streamed_solver
from sktime_bsma._auto.support import Support, support_of
from sktime_bsma._auto.table import model_table
from sktime_bsma._effects.posterior import PANEL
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
from sktime_bsma._fit.terms import past_columns
from sktime_bsma._inputs.calendar.frequency import natural_seasons
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn

_FEWEST_ALONE = 3  # values that a series needs, without a panel's prior
# The streamed solver's share of a forecast, at some lengths over the longest that counts as short.
_RELATIVE_LENGTHS, _STREAMED_SHARES = (0.4, 0.65, 0.85, 1), (0, 0.35, 0.5, 1)
_MOST_TABLE_SETS = 12  # that a streamed forecast runs; each costs a pass over the series


class Prepared(NamedTuple):
    """A series after the first two steps, as the bank and the score take it."""

    support: Support
    effects: Effects
    series: Series
    context: dict[str, float]


def fit_automatic(history: History, options: Options, progress: Progress) -> BaseFit:
    """Take the numbered steps: support, effects, bank, score and spread."""
    _check(options, history)
    options = replace(options, panel_prior=(prior := checked_prior(options, history)))
    space, seasons = space_and_seasons(history, options)
    if prior and history.sample.observed.sum() < _FEWEST_ALONE:
        return fit_newborn(history, prior, seasons, options)
    support = support_of(history, options, space)  # 1
    if not (solvers := solvers_for(support, options.outliers)):
        return fit_one_model(support, options)
    if not options.average:
        solvers = [(max(solvers, key=lambda each: each[1])[0], 1.0)]
    rng, seed = generator_and_seed(options)

    progress.start("estimating effects")
    prepared = prepare(support, effects_of(support, options))  # 2
    progress.start("running the bank")
    parts, pasts, offset = [], [], rng.random()
    for solver, share in solvers:
        features, evidence = run_bank(solver, prepared)  # 3
        weights = weights_of(features, learnt(solver.name, "score"), options.tempering)  # 4
        average = drawn(solver, weights, evidence, options, offset)
        spread, past = spread_of(average, prepared, learnt(solver.name, "spread"))  # 5
        parts.append(Part(average, spread, share))
        pasts.append(past)

    averages, shares = [each.average for each in parts], [each.share for each in parts]
    fit = AutoFit(
        series=support.series,
        effects=prepared.effects,
        parts=tuple(parts),
        occurrence=support.occurrence,
        table=model_table(averages, shares, support),
        seasons=(*support.seasons, support.found) if support.found else support.seasons,
        periods=support.periods,
        found=support.found,
        n_start=max(support.limits.n_start, 1),
        outliers=options.outliers,
        against_naive=_against_naive(pasts[np.argmax(shares)], prepared),
        n_draws=options.n_draws,
        seed=seed,
        point=options.point,
    )
    _warn(fit, support, options)
    return fit


def prepare(support: Support, effects: Effects) -> Prepared:
    """Take the effects out of the series."""
    own, sample = support.series, support.series.sample.trimmed()
    columns = np.hstack(
        [sample.X, past_columns(own, effects.terms)] if effects.terms.terms else [sample.X]
    )
    responses = effects.responses(sample, np.nan_to_num(columns))
    series = Series(*effects.ordinary(sample), responses, first_step(own))
    return Prepared(support, effects, series, context_of(support, series.responses))


def solvers_for(support: Support, clips: bool) -> list[tuple[Solver, float]]:
    """Return the solvers that can have the differences asked for, with their shares."""
    limits, n = support.limits, len(support.series.sample.trimmed().y)
    if (limits.d or 0) > 2 or any((each.D or 0) > 1 for each in limits.seasons):
        return []
    share = float(
        np.interp(n / longest_short(support.periods), _RELATIVE_LENGTHS, _STREAMED_SHARES)
    )
    if share < 1:
        exact = exact_solver(limits)
        if any(each.D and each.period not in exact.periods for each in limits.seasons):
            share = 1.0
    solvers: list[tuple[Solver, float]] = [(exact, 1 - share)] if share < 1 else []
    return [*solvers, (streamed_solver(limits, clips), share)] if share else solvers


def run_bank(solver: Solver, prepared: Prepared) -> tuple[Features, Evidence]:
    """Step 3: run every model on every response."""
    support, effects, series, context = prepared
    floors = support.floors + len(series.y) * VARIANCE_FLOOR
    # A response is charged the Occam factor of the effects that were fitted to it.
    squares = (floors + effects.owed_squares).ravel()
    log_dets = effects.owed_log_dets.repeat(len(effects.transforms))
    evidence = solver.evidence(series.responses, series.y, squares, log_dets)
    attributes = response_attributes(effects, support, series.responses, evidence.least)
    return features_of(context | evidence.facts, solver, attributes, evidence.losses), evidence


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
    support, effects, series, context = prepared
    pairs = average.solver.backtest(~np.isnan(series.y))
    past, y = average.outlook(series, pairs), series.y
    if effects.shocks is not None:  # many lone spikes will come again; a typo or a crisis will not
        is_spike = effects.shocks.only_spikes.probabilities(len(y)) > 0.5
        y = np.where(is_spike & (is_spike.sum() > N_TYPOS), support.series.sample.trimmed().y, y)
    y = y[pairs.origins + pairs.leads - 1]
    choices = average.responses // len(effects.transforms)
    context = context | {
        "owed": 3 * min(average.shares @ effects.owed_log_dets[choices] / len(series.y), 1),
        "borrowed": 2 * effects.probabilities.get(PANEL, 0.0),
    }
    return Spread.of(past, y, _cycles_of_noise(support), context, numbers), past


def _cycles_of_noise(support: Support) -> np.ndarray:
    """Return the periods that errors may vary over: the first season, and a longer cycle or 1."""
    periods, extent = [float(each) for each in support.periods] or [1.0], support.extent
    if extent.spans and extent.cycles("year") > 1.5 and periods[-1] < 12:
        periods.append(max(extent.n_steps / extent.cycles("year"), 1))
    return np.array([periods[0], periods[-1] if periods[-1] > 1.5 * periods[0] else 1])


def _against_naive(past: Outlook, prepared: Prepared) -> float | None:
    """Return the past error over that of the seasonal naive forecast."""
    support, y = prepared.support, prepared.series.y
    period, targets = min(support.periods, default=1), past.steps - prepared.series.first_step
    sources = targets - period * np.ceil(past.leads / period).astype(int)  # the last seen alike
    errors = np.abs(y[targets] - [past.centre, y[np.maximum(sources, 0)]])
    errors = errors[:, (sources >= period) & ~np.isnan(errors[1])]
    if support.occurrence or errors.shape[1] < 8 or not errors[1].any():
        return None
    return float(errors[0].sum() / errors[1].sum())


def _check(options: Options, history: History) -> None:
    check_observed(history)
    tempering, pruning = options.tempering, options.pruning
    if not 0 < _checks.number("tempering", tempering) <= 1:
        raise ValueError(f"tempering must be above 0 and at most 1, but is {tempering}.")
    if not 0 <= _checks.number("pruning", pruning) < 1:
        raise ValueError(f"pruning must be at least 0 and below 1, but is {pruning}.")
    _checks.flag("average", options.average)
    _checks.flag("outliers", options.outliers)
    draw_count(options.n_draws)
    point_of(options)


def _warn(fit: AutoFit, support: Support, options: Options) -> None:
    if (
        leaves_periods_open(options)
        and natural_seasons(support.series.history.calendar.step) is None
    ):
        period = f"{support.found:g}" if support.found else None
        warn(
            f"The index of y tells nothing about the season, but the values repeat every {period} "
            "steps, so that period is used. Set sp=1 for none, or sp to a period of your own."
            if period
            else "The index of y tells nothing about the season, so no seasonal terms are used. "
            "Set sp to the period, or to 1 if there is none."
        )
    # On a random walk the naive forecast is the best, and chance alone goes this far beyond it.
    ratio, n = fit.against_naive, fit.series.sample.observed.sum()
    if ratio is not None and ratio > 1 + max(2 / np.sqrt(n), 0.1):
        warn(
            f"On the series' own past, this fit's error was {ratio:.2f} times that of the "
            f"{fit.naive_name} forecast. Check any sp or orders that you fixed, and backtest both."
        )
