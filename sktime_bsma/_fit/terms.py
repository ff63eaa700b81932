"""Which of our own terms a series gets, their columns, and their estimation."""

from typing import Any

import numpy as np

from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._terms.calendar_terms import CalendarTerms


def choose_terms(series: ModelSeries, calendar_effects: Any, holidays: Any) -> CalendarTerms:
    """Return the terms that these arguments ask for."""
    if calendar_effects is None and holidays is None:
        return CalendarTerms()
    history = series.history
    seen = np.flatnonzero(~np.isnan(history.y[: history.length]) & series.placement.live)
    spans = history.calendar.wall_times(np.arange(seen[0], seen[-1] + 1))
    return CalendarTerms.of(calendar_effects, holidays, spans)


def columns_at(series: ModelSeries, terms: CalendarTerms, positions: np.ndarray) -> np.ndarray:
    """Return the terms' columns, a row per position."""
    spans = series.history.calendar.wall_times(positions) if terms.families else None
    return np.empty((len(positions), 0)) if spans is None else terms.columns(spans)


def past_columns(series: ModelSeries, terms: CalendarTerms) -> np.ndarray:
    """Return the terms' columns, a row per step from the first value to the last."""
    rows = columns_at(series, terms, np.arange(series.history.length))
    return series.placement.laid_out(rows, 0.0)[series.sample.extent]
