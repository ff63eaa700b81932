"""The fit that needs no orders: an average over models."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._data.history import History
from sktime_bsma._fit.chains import ChainRecipe
from sktime_bsma._fit.model_table import model_table, with_counts
from sktime_bsma._fit.options import (
    Options,
    boxcox_power,
    draw_count,
    generator_and_seed,
    power_within,
    search_space,
    warn_of_redundant,
)
from sktime_bsma._fit.record import Average, Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms, past_columns
from sktime_bsma._identification import averaging, forecast_prior
from sktime_bsma._identification.count_evidence import weighed_counts
from sktime_bsma._identification.evidence import Comparison, Scored
from sktime_bsma._identification.search import Search
from sktime_bsma._identification.space import Space
from sktime_bsma._model.transform import Transform
from sktime_bsma._progress import Progress
from sktime_bsma._terms.adjustment import adjust
from sktime_bsma._terms.shocks.patterns import has_too_few_orders
from sktime_bsma._warnings import warn

# Each draw filters the whole series. Where length times lag degree passes this, the parameters are
# known so well that fewer draws describe them.
_HEAVY_WORK, _HEAVY_THINNING = 1e6, 4
_LEAST_FOR_COUNTS = 8  # values, to tell the negative binomial from the rest
_NEGLIGIBLE_WEIGHT = 0.025  # less hardly reaches the end of a 95% interval


def fit_automatic(history: History, options: Options, progress: Progress) -> Fit:
    """Average the models that the options allow. docs/architecture.md walks through the steps."""
    rng, seed = generator_and_seed(options, history)
    _check(options)

    # 1. Lay the series on the model's steps.
    space = search_space(options, history.calendar, len(ModelSeries(history).sample.trimmed().y))
    seasons = space.periods[1:]
    series = ModelSeries.with_zeros_read(history, options["bounds"], seasons)
    sample = series.sample.trimmed()

    # 2. List the terms, the transforms and the candidates.
    terms = choose_terms(series, options["calendar_effects"], options["holidays"])
    transforms = _transforms(options["boxcox"], series)
    space = _suited(space, series, transforms, options["max_order"])
    window = space.window(sample)

    # 3. Estimate the terms under a pilot model.
    outliers = options["outliers"] and not (series.may_stop and has_too_few_orders(sample.y))
    columns = past_columns(series, terms)
    adjustment = adjust(
        sample, transforms, terms, columns, outliers, space.seasons_in_use, window=window
    )

    # 4. Weigh the candidates by their evidence on what the terms leave.
    comparison = Comparison(adjustment, space, forecast_prior.PARAMETER_PRIOR, window)
    scored, weights = _weighed(comparison, seasons, options, progress)

    # 5. Draw from each by its weight.
    progress.start("sampling")
    n_draws = draw_count(options["n_draws"])
    models = averaging.draw(comparison, scored, weights, _thinned(n_draws, comparison, scored), rng)
    _warn_of_unused(history.columns, comparison, scored.batch.group, weights)

    average = Average(
        models,
        model_table(list(scored.candidates), weights, with_powers=True),
        comparison.calendar_probabilities(scored.batch, weights),
    )
    best = ChainRecipe.of(comparison, scored.candidates[0], n_draws, seed, series)
    fit = Fit(series, adjustment.terms, adjustment.shocks, best, seasons, seed, average)
    return replace(fit, average=_with_counts(fit, average, scored, weights, options))


def _check(options: Options) -> None:
    tempering, pruning = options["tempering"], options["pruning"]
    if not 0 < _checks.number("tempering", tempering) <= 1:
        raise ValueError(f"tempering must be above 0 and at most 1, but is {tempering}.")
    if not 0 <= _checks.number("pruning", pruning) < 1:
        raise ValueError(f"pruning must be at least 0 and below 1, but is {pruning}.")
    _checks.flag("average", options["average"])
    _checks.flag("outliers", options["outliers"])
    draw_count(options["n_draws"])


def _transforms(boxcox: Any, series: ModelSeries) -> tuple[Transform, ...]:
    bounds, sample = series.bounds, series.sample
    if not isinstance(boxcox, str):
        power = power_within(bounds, boxcox_power(boxcox), series.history)
        return (bounds.transform(sample.y, power, centred=True),)
    _checks.choice("boxcox, unless a number or None,", boxcox, ("auto",))
    y = sample.y[sample.observed]
    has_room = bounds.are_given or bounds.inferred
    powers = forecast_prior.powers_for(bounds.distances(y), has_room, bounds.has_both)
    return tuple(bounds.transform(sample.y, power, True, has_room) for power in powers)


def _suited(
    space: Space, series: ModelSeries, transforms: tuple[Transform, ...], max_order: Any
) -> Space:
    """Give the space its powers, and drop what the series cannot carry."""
    max_order = None if max_order is None else _checks.whole_number("max_order", max_order)
    space = replace(space, powers=tuple(each.power for each in transforms), max_regular=max_order)
    periods = series.timeline.periods(space.periods[1:])
    return space.at_periods(periods).suited_to(series.sample.trimmed())


def _weighed(
    comparison: Comparison, seasons: tuple[int, ...], options: Options, progress: Progress
) -> tuple[Scored, np.ndarray]:
    n = comparison.adjustment.sample.observed[-comparison.length :].sum()
    weighting = averaging.tempered(options["tempering"], n, forecast_prior.STATIONARY_ODDS)
    log_prior = forecast_prior.model_prior((1, *seasons), len(comparison.space.powers) > 1)
    search = Search(comparison, log_prior, weighting, progress)
    search.run(least_family_weight=options["pruning"] / 5)
    return averaging.prune(search, options["pruning"] if options["average"] else np.inf)


def _thinned(n_draws: int, comparison: Comparison, scored: Scored) -> int:
    lag_degree = comparison.space.widest(scored.candidates[0].differences).lag_degree
    is_heavy = len(comparison.adjustment.sample.y) * lag_degree >= _HEAVY_WORK
    return -(-n_draws // _HEAVY_THINNING) if is_heavy else n_draws


def _with_counts(
    fit: Fit, average: Average, scored: Scored, weights: np.ndarray, options: Options
) -> Average:
    """Let the negative binomial compete with the average of the other models."""
    if not fit.series.bounds.whole or fit.series.sample.observed.sum() < _LEAST_FOR_COUNTS:
        return average
    sizes = [each.n_coefficients + each.with_intercept + 1 for each in scored.candidates]
    n_parameters, in_sample = weights @ sizes + len(fit.history.columns), fit.in_sample()
    counts = weighed_counts(in_sample[in_sample.zero < 1], n_parameters, options["tempering"])
    share, least = counts.share, options["pruning"] if options["average"] else 0.5
    share = 0.0 if share <= least else 1.0 if share >= 1 - least else share
    return replace(
        average,
        table=with_counts(average.table, share),
        counts=replace(counts, share=share) if share else None,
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
