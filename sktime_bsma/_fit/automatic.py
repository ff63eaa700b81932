"""The fit that needs no orders: an average over models."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._data.history import History
from sktime_bsma._engine.design import Sample
from sktime_bsma._engine.prediction.shocks import error_scales
from sktime_bsma._fit.average import draw_average
from sktime_bsma._fit.borrowing import checked_prior, teacher_of
from sktime_bsma._fit.chains import ChainRecipe
from sktime_bsma._fit.newborn import fit_newborn
from sktime_bsma._fit.options import (
    Options,
    boxcox_power,
    check_observed,
    draw_count,
    generator_and_seed,
    point_of,
    power_within,
    shrinks_regressors,
    warn_of_redundant,
)
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.seasons import affordable, seasons_used, space_and_seasons
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.sparse import better_occurrence, with_negative_binomial
from sktime_bsma._fit.terms import choose_terms, extent_of, ready_to_extrapolate, term_problem
from sktime_bsma._fit.weighing import weigh
from sktime_bsma._identification import forecast_prior
from sktime_bsma._identification.evidence import Comparison
from sktime_bsma._identification.horizon.contest import contest
from sktime_bsma._identification.space import Space
from sktime_bsma._model.transform import Transform
from sktime_bsma._progress import Progress
from sktime_bsma._terms.adjustment import adjust
from sktime_bsma._terms.calendar_terms import cycle_steps, profile_terms, young_cycles
from sktime_bsma._terms.shocks.patterns import has_too_few_orders
from sktime_bsma._warnings import held_back, warn

_KNEE = 1.25  # times the largest value: beyond it a back-transform goes on as a straight line
_FEWEST_ALONE = 3  # values that a series needs, without a panel's prior
_NEGLIGIBLE_WEIGHT = 0.025  # less hardly reaches the end of a 95% interval


def fit_automatic(history: History, options: Options, progress: Progress) -> Fit:
    """Average the models that the options allow, on the values or on the sizes of demand."""
    _check(options, history)
    options = {**options, "panel_prior": (prior := checked_prior(options, history))}
    space, seasons = space_and_seasons(history, options)
    if prior and history.sample.observed.sum() < _FEWEST_ALONE:
        return fit_newborn(history, prior, seasons, options)
    series = ModelSeries.with_zeros_read(history, options["bounds"], seasons)
    series = replace(series, x_as_terms=shrinks_regressors(options))
    with held_back() as notices:
        fit = _average(series, space, seasons, options, progress)
        fit = with_negative_binomial(fit, options)
    if occurrence := better_occurrence(fit):
        fit = _average(replace(series, intermittent=True), space, seasons, options, progress)
        assert fit.average is not None
        # The backtest saw the sizes alone, so it says nothing of the whole forecast.
        return replace(fit, average=replace(fit.average, occurrence=occurrence, against_naive=None))
    for notice in notices:
        warn(*notice)
    _warn_if_worse_than_naive(fit)
    return fit


def _average(
    series: ModelSeries,
    space: Space,
    seasons: tuple[int, ...],
    options: Options,
    progress: Progress,
) -> Fit:
    """Take the steps of "A fit, end to end" in docs/architecture.md."""
    rng, seed = generator_and_seed(options)

    # 1. Lay the series on the model's steps.
    series, periods = affordable(series, series.timeline.periods(seasons))
    sample = series.sample.trimmed()

    # 2. List the terms, the transforms and the candidates.
    terms, extent = choose_terms(series, options, periods, averaged=True), extent_of(series)
    profile, lengths = profile_terms(extent, periods), cycle_steps(terms, extent)
    transforms = _transforms(options["boxcox"], series, options["panel_prior"] is not None)
    space = _suited(space, periods, sample, transforms, options["max_order"])
    window, rival_periods = space.window(sample), _rival_periods(options, periods)

    # 3. Estimate the terms, the shocks and the error scale under a pilot model.
    outliers = options["outliers"] and not (series.may_stop and has_too_few_orders(series.given.y))
    problem = term_problem(series, terms, transforms, outliers, profile)
    teacher = teacher_of(options["panel_prior"], sample.y, transforms)
    problem = problem._replace(teacher=teacher, young=young_cycles(terms, extent))
    in_use = {*space.seasons_in_use, *(p for p in rival_periods if 1 < p < len(sample.y) / 1.6)}
    adjustment = adjust(problem, space.seasons_in_use, None, window, tuple(sorted(in_use)))

    # 4. Weigh the candidates by their evidence on what the terms leave.
    comparison, scored, weights = weigh(adjustment, space, window, seasons, options, progress)

    # 5. Weigh them again, with rivals, by how they forecast the series' own past.
    progress.start("backtesting")
    shocks, basis = adjustment.shocks, problem.scale_basis
    scales = error_scales(basis.columns, shocks.profile) if shocks and basis else None
    outcome = contest(comparison, scored, weights, rival_periods, scales, periods, lengths)

    # 6. Draw from each by its weight.
    progress.start("sampling")
    n_draws, all_periods = draw_count(options["n_draws"]), (1, *(p for p in periods if p > 1))
    average, probabilities = draw_average(
        comparison, scored, weights, outcome, all_periods, options["pruning"], n_draws, rng
    )
    terms, models = ready_to_extrapolate(adjustment, probabilities, average.models, rng)
    _warn_of_unused(series.plain_columns, comparison, scored.batch.group, weights)
    best = ChainRecipe.of(comparison, scored.candidates[0], n_draws, seed, series)
    used = seasons_used(series, seasons, probabilities) if options["sp"] is None else seasons
    average, point = replace(average, models=models), options["point"]
    return Fit(series, terms, shocks, best, used, seed, average, profile, point, probabilities)


def _rival_periods(options: Options, periods: tuple[int, ...]) -> tuple[int, ...]:
    """Return the periods, 1 for none, at which the options allow the orders of a rival."""
    if not options["average"] or options["d"] is not None or options["D"] is not None:
        return ()
    most = 3 if options["max_order"] is None else options["max_order"]
    most_q = min(options["max_q"], most - 1) if options["max_p"] else 0
    is_seasonal = most_q >= 1 and np.all(options["max_Q"])
    return (1,) * (most_q >= 2) + tuple(period for period in periods if period > 1 and is_seasonal)


def _check(options: Options, history: History) -> None:
    check_observed(history)
    tempering, pruning = options["tempering"], options["pruning"]
    if not 0 < _checks.number("tempering", tempering) <= 1:
        raise ValueError(f"tempering must be above 0 and at most 1, but is {tempering}.")
    if not 0 <= _checks.number("pruning", pruning) < 1:
        raise ValueError(f"pruning must be at least 0 and below 1, but is {pruning}.")
    _checks.flag("average", options["average"])
    _checks.flag("outliers", options["outliers"])
    draw_count(options["n_draws"])
    point_of(options)


def _transforms(boxcox: Any, series: ModelSeries, borrows: bool) -> tuple[Transform, ...]:
    bounds, sample = series.bounds, series.sample
    if not isinstance(boxcox, str):
        power = power_within(bounds, boxcox_power(boxcox), series.history)
        return (bounds.transform(sample.y, power, centred=True),)
    _checks.choice("boxcox, unless a number or None,", boxcox, ("auto",))
    y = sample.y[sample.observed]
    has_room = bounds.are_given or bounds.inferred
    powers = forecast_prior.powers_for(bounds.distances(y), has_room, bounds.has_both)
    if borrows and len(powers) == 1 and y.min() > 0:  # a panel's effects are ratios
        powers = (0.0,)
    transforms = [bounds.transform(sample.y, power, True, has_room) for power in powers]
    lower = bounds.lower if bounds.are_given else max(bounds.lower, 0.0)
    if bounds.upper < np.inf or y.max() <= lower:
        return tuple(transforms)
    knee = lower + _KNEE * (y.max() - lower)
    return tuple(each if each.power is None else replace(each, knee=knee) for each in transforms)


def _suited(
    space: Space,
    periods: tuple[int, ...],
    sample: Sample,
    transforms: tuple[Transform, ...],
    max_order: Any,
) -> Space:
    """Give the space its powers, and drop what the series cannot carry."""
    max_order = None if max_order is None else _checks.whole_number("max_order", max_order)
    space = replace(space, powers=tuple(each.power for each in transforms), max_regular=max_order)
    return space.at_periods(periods[: len(space.periods) - 1]).suited_to(sample)


def _warn_if_worse_than_naive(fit: Fit) -> None:
    """Warn beyond what chance gives on a random walk, where the naive forecast is the best."""
    ratio = fit.average.against_naive if fit.average and not fit.counts else None
    if ratio is not None and ratio > 1 + max(2 / np.sqrt(fit.series.sample.observed.sum()), 0.1):
        warn(
            f"On the series' own past, this fit's error was {ratio:.2f} times that of the "
            f"{fit.naive_name} forecast. Check any sp or orders that you fixed, and backtest both."
        )


def _warn_of_unused(
    columns: tuple[Any, ...],
    comparison: Comparison,
    groups: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Name the columns of X that every model drops, and those that only some differencings do."""
    if not columns:
        return
    dropped = np.zeros((len(groups), len(columns)), dtype=bool)
    for row, group in zip(dropped, groups, strict=True):
        row[comparison.group(group, whole=True).design.redundant_columns] = True
    always, share = dropped.all(axis=0), weights @ dropped
    warn_of_redundant(columns, np.flatnonzero(always))
    if len(partly := np.flatnonzero(~always & (share > _NEGLIGIBLE_WEIGHT))):
        warn(
            f"Differencing removes the columns {[columns[j] for j in partly]} of X from models "
            f"with up to {share[partly].max():.0%} of the weight, which continue their past "
            "pattern whatever X says. If the future departs from it, set D=0, or d=0 for a trend."
        )
