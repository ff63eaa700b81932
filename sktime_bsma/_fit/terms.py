"""Which regression terms a series gets, their columns, and their estimation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._arima.design import Sample, resolution_floors
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.calendar_terms import calendar_terms
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.estimation import Pilots, estimate_effects
from sktime_bsma._effects.family import Inputs
from sktime_bsma._effects.holidays.terms import Holidays
from sktime_bsma._effects.problem import TermProblem
from sktime_bsma._effects.regressor_terms import regressor_terms, with_reach
from sktime_bsma._effects.shocks.recurrence import recurring_dates
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.options import Options, shrinks_regressors, warn_of_redundant
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.calendar.days import DAY


def choose_terms(
    series: ModelSeries, options: Options, seasons: tuple[int, ...], averaged: bool = False
) -> TermSet:
    """Return the terms that the options ask for, beside seasonal factors at these periods."""
    calendar_effects = options.calendar_effects
    holidays = options.holidays
    has_regressors = bool(series.history.columns) and shrinks_regressors(options)
    if calendar_effects is None and holidays is None and not has_regressors:
        return TermSet()
    extent = series.extent
    prior = options.panel_prior
    names = set(prior.names if prior else ())
    taught = {name.partition("[")[0] for name in names}
    terms = calendar_terms(calendar_effects, holidays, extent, seasons, averaged, taught)
    with_curves = [
        replace(term, family=term.family.taught(names))
        if isinstance(term.family, Holidays)
        else term
        for term in terms.terms
    ]
    terms = replace(terms, terms=tuple(with_curves))
    if has_regressors:
        steps_per_day = 1 / extent.step_days if extent.spans else 0.0
        ranges = dict(prior.ranges) if prior and series.x_as_terms else {}
        of_X, constant = regressor_terms(series.screened, steps_per_day, series.x_as_terms, ranges)
        warn_of_redundant(series.history.columns, constant if series.x_as_terms else [])
        terms = terms.joined(of_X)
    doubtful = {term for term in terms.terms if term.is_doubtful}
    # A series too long for all its terms does without the doubtful ones, first those of X.
    for dispensable in (doubtful & terms.regressors, doubtful):
        if _cells(series, terms) > _limits.TERM_CELLS.most:
            terms = terms.without(dispensable)
    return terms


def _cells(series: ModelSeries, terms: TermSet) -> int:
    copies = 2 if terms.regressors else 1  # they are also estimated without X
    return series.history.length * len(terms.column_sources) * copies


def ready_to_extrapolate(
    estimate: Estimate, draws: Draws, rng: np.random.Generator
) -> tuple[TermSet, Draws]:
    """Give the regressors' terms their reach, and the draws their doubt beyond the range seen."""
    posterior = estimate.regression.posterior
    if posterior is None or not estimate.terms.regressors:
        return estimate.terms, draws
    terms, beyond = with_reach(estimate.terms, posterior.strengths(), estimate.probabilities)
    noise = rng.normal(size=(len(beyond), len(draws))) * np.sqrt(draws.sigma2)
    return terms.joined(beyond), draws.with_terms(np.asarray(draws.ids), noise)


def term_problem(
    series: ModelSeries,
    terms: TermSet,
    transforms: tuple[Transform, ...],
    resolution: np.ndarray,
    seeks_shocks: bool,
) -> TermProblem:
    """Pose the estimation of a series' terms and shocks."""
    _limits.TERM_CELLS.check(_cells(series, terms))
    return TermProblem(
        sample=series.sample.trimmed(),
        transforms=transforms,
        resolution=resolution,
        terms=terms,
        columns=past_columns(series, terms),
        seeks_shocks=seeks_shocks,
        recurring=partial(_recurring_dates, series) if "year" in terms.sources else None,
    )


def estimate_under(
    pilots: Pilots, series: ModelSeries, terms: TermSet, transform: Transform, seeks_shocks: bool
) -> Estimate:
    """Estimate the effects under one transform, for a model with fixed orders or its rivals."""
    resolution = resolution_floors(series.sample.trimmed(), pilots.guess.orders, (transform,))
    problem = term_problem(series, terms, (transform,), resolution, seeks_shocks)
    if not (seeks_shocks or terms.terms):
        return Estimate(problem)
    estimate = estimate_effects(problem, pilots)
    return replace(estimate, regression=estimate.regression.supported())


def columns_at(
    series: ModelSeries, terms: TermSet, positions: np.ndarray, X: np.ndarray | None = None
) -> np.ndarray:
    """Return the terms' columns, a row per position.

    `X` has a row for every position up to the last of those, and by default is the history's.
    """
    if not terms.terms:
        return np.empty((len(positions), 0))
    calendar = series.history.calendar
    X = series.history.X if X is None else X
    if terms.regressors:  # a value that is not known is taken as the one before it
        X = pd.DataFrame(X).ffill().bfill().to_numpy()
    steps = series.timeline.steps_since_origin(calendar, positions)
    return terms.columns(Inputs(series.spans_at(positions), steps, X, positions))


def past_columns(series: ModelSeries, terms: TermSet) -> np.ndarray:
    """Return the terms' columns, a row per step from the first value to the last."""
    if not terms.terms:
        return np.empty((len(series.sample.trimmed().y), 0))
    return series.by_step(columns_at(series, terms, np.arange(series.history.length)))


def all_past_columns(series: ModelSeries, terms: TermSet) -> np.ndarray:
    """Return the plain columns of X, zero where they are unknown, and then those of the terms."""
    return np.hstack([np.nan_to_num(series.sample.trimmed().X), past_columns(series, terms)])


def sample_with_terms(series: ModelSeries, terms: TermSet) -> Sample:
    """Return the series up to the cutoff, with the plain columns of X and those of the terms."""
    y, X = series.sample
    if not terms.terms:
        return Sample(y, X)
    length = series.history.length
    columns = columns_at(series, terms, np.arange(length), series.history.X[:length])
    return Sample(y, np.hstack([X, series.placement.laid_out(columns, 0.0)]))


def _recurring_dates(series: ModelSeries, effects: np.ndarray) -> tuple[TermSet, np.ndarray] | None:
    """Make terms, with their columns, of the dates that stand out in most years of daily data."""
    if not effects.any():
        return None
    spans = series.spans
    if spans is None or spans[1][0] - spans[0][0] > DAY:
        return None
    days = series.by_step(spans[0].astype("datetime64[D]").astype(float)).astype(np.int64)
    terms = recurring_dates(effects, days.astype("datetime64[D]"), series.sample.trimmed().observed)
    return (terms, past_columns(series, terms)) if terms.terms else None
