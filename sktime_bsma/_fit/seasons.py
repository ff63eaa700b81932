"""The periods of the automatic forecaster: from `sp`, from the index, or from the values."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._calendar.frequency import duration, natural_seasons, nested_seasons
from sktime_bsma._data.history import History
from sktime_bsma._fit.options import Options, resolve_seasons, search_space
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._identification.period import find_period
from sktime_bsma._identification.space import Space
from sktime_bsma._terms.cycles import CYCLE_DAYS
from sktime_bsma._warnings import warn

_LONGEST_SEARCHED = 60  # beyond which a search over seasonal orders is slow, and gains nothing
_LONGEST_SMOOTHED = 1440
_GAP_WORK = 3e6  # the length times the period times the gaps in it, that a filter can afford
_MOST_FILLED = 0.2  # the share of a series that may be stand-ins


class Seasons(NamedTuple):
    """The periods whose orders are searched, and all those that seasonal factors may have."""

    searched: tuple[int, ...]
    smoothed: tuple[int, ...]


def space_and_seasons(history: History, options: Options) -> tuple[Space, tuple[int, ...]]:
    """Return the space to search, and all the periods that seasonal factors may have."""
    seasons, n = _seasons_of(history, options), len(ModelSeries(history).sample.trimmed().y)
    own = options if seasons is None else {**options, "sp": seasons.searched or 1}
    space = search_space(own, history.calendar, n)
    return space, space.periods[1:] if seasons is None else seasons.smoothed


def _seasons_of(history: History, options: Options) -> Seasons | None:
    """Choose the periods; None if the options set them, or orders at them."""
    step, y = history.calendar.step, ModelSeries(history).sample.trimmed().y
    orders = [options[name] for name in ("max_P", "max_Q", "D")]
    if options["sp"] is not None or options["D"] is not None or any(map(np.ndim, orders)):
        return None
    if not any(orders):
        return None
    if natural_seasons(step) is None and (period := find_period(y)):
        warn(
            f"The index of y tells nothing about the season, but the values repeat every {period} "
            f"steps, so that period is used. Set sp={period} to confirm it, or sp=1 for none."
        )
        seasons: tuple[int, ...] = (period,)
    else:
        seasons = nested_seasons(step) or resolve_seasons(None, history.calendar, wanted=True)
        seasons = tuple(each for each in seasons if each <= _LONGEST_SMOOTHED)
    seasons = (*seasons[:1], *(each for each in seasons[1:] if len(y) >= 2 * each))
    return Seasons(tuple(each for each in seasons if each <= _LONGEST_SEARCHED), seasons)


def affordable(
    series: ModelSeries, periods: tuple[int, ...]
) -> tuple[ModelSeries, tuple[int, ...]]:
    """Keep gaps from making long periods slow: fill a few, or else leave the period to its cycle.

    A period that is left so becomes 1.
    """
    observed = series.sample.trimmed().observed
    n, n_gaps = len(observed), int(np.sum(~observed))
    slow = [
        period
        for period in periods
        if 2 * period < n
        and n * period * min(n_gaps, period) > (0 if period > _LONGEST_SEARCHED else _GAP_WORK)
    ]
    if slow and n_gaps <= _MOST_FILLED * n and not series.intermittent:
        return replace(series, fill_period=max(slow)), periods
    most = 0 if series.intermittent else _LONGEST_SEARCHED
    return series, tuple(1 if period in slow and period > most else period for period in periods)


def seasons_used(
    series: ModelSeries, seasons: tuple[int, ...], probabilities: dict[Hashable, float]
) -> tuple[int, ...]:
    """Add the day and the week, if seen whole and likely, but too long for seasonal factors."""
    step = series.history.calendar.step
    longest, n = max(seasons, default=0), series.history.length
    longer = [each for each in nested_seasons(step) if longest < each <= n]
    days = {
        round(pd.Timedelta(days=CYCLE_DAYS[name]) / duration(step)): name
        for name in CYCLE_DAYS
        if longer
    }
    return (*seasons, *(each for each in longer if probabilities.get(days.get(each), 0.0) > 0.5))
