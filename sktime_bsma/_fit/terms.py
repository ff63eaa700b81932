"""Which of our own terms a series gets, their columns, and their estimation."""

from functools import partial

import numpy as np

from sktime_bsma._calendar.days import DAY
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.adjustment import TermProblem
from sktime_bsma._terms.calendar_terms import Extent, calendar_terms
from sktime_bsma._terms.family import Inputs
from sktime_bsma._terms.shocks.local_scale import ScaleBasis
from sktime_bsma._terms.shocks.recurring import recurring_dates
from sktime_bsma._terms.term_set import Term, TermSet


def extent_of(series: ModelSeries) -> Extent:
    """Return the time from the first value to the last."""
    history, steps = series.history, series.sample.extent
    seen = np.flatnonzero(~np.isnan(history.y[: history.length]) & series.placement.live)
    spans = history.calendar.wall_times(np.arange(seen[0], seen[-1] + 1))
    return Extent(spans, steps.stop - steps.start)


def choose_terms(
    series: ModelSeries, options: Options, seasons: tuple[int, ...], averaged: bool = False
) -> TermSet:
    """Return the terms that the options ask for, beside seasonal factors at these periods."""
    calendar_effects, holidays = options["calendar_effects"], options["holidays"]
    if calendar_effects is None and holidays is None:
        return TermSet()
    return calendar_terms(calendar_effects, holidays, extent_of(series), seasons, averaged)


def term_problem(
    series: ModelSeries,
    terms: TermSet,
    transforms: tuple[Transform, ...],
    outliers: bool,
    profile_terms: TermSet | None = None,
) -> TermProblem:
    """Pose the estimation of a series' terms, and if `outliers` of its shocks."""
    return TermProblem(
        series.sample.trimmed(),
        transforms,
        terms,
        partial(past_columns, series),
        outliers,
        scale_basis(series, profile_terms),
        partial(_recurring_dates, series) if "year" in terms.sources else None,
    )


def scale_basis(series: ModelSeries, terms: TermSet | None) -> ScaleBasis | None:
    """Return the columns of the cycles that the error scale may follow."""
    return ScaleBasis(past_columns(series, terms), terms.groups) if terms else None


def columns_at(series: ModelSeries, terms: TermSet, positions: np.ndarray) -> np.ndarray:
    """Return the terms' columns, a row per position."""
    if not terms.terms:
        return np.empty((len(positions), 0))
    steps = series.timeline.steps_since_origin(series.history.calendar, positions)
    return terms.columns(Inputs(series.history.calendar.wall_times(positions), steps))


def past_columns(series: ModelSeries, terms: TermSet) -> np.ndarray:
    """Return the terms' columns, a row per step from the first value to the last."""
    return series.by_step(columns_at(series, terms, np.arange(series.history.length)))


def _recurring_dates(series: ModelSeries, shocks: Shocks) -> Term | None:
    if not len(shocks.events.steps):
        return None
    spans = series.history.calendar.wall_times(np.arange(series.history.length))
    if spans is None or spans[1][0] - spans[0][0] > DAY:
        return None
    days = series.by_step(spans[0].astype("datetime64[D]").astype(float)).astype(np.int64)
    return recurring_dates(shocks, days.astype("datetime64[D]"), series.sample.trimmed().observed)
