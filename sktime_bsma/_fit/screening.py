"""Put a series through the screen for mishaps, with what its calendar and regressors can tell."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.family import in_days
from sktime_bsma._effects.record import Shifts
from sktime_bsma._effects.screen.causes import Causes
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.screen.search import find_episodes
from sktime_bsma._effects.screen.shifts import step_sizes
from sktime_bsma._effects.screen.views import View
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.calendar.days import years_of
from sktime_bsma._inputs.calendar.holiday_lists import holiday_lists

_HOLIDAY_REACH = 3  # days on either side
_LONGEST_HOLIDAY_STEP = 7  # days; nearly every longer step has a holiday


def causes_of(series: ModelSeries, seasons: tuple[int, ...], holidays: Any) -> Causes:
    """Gather what might explain an odd value. `seasons` are in steps of the calendar.

    The zeros of a stop are no mishap, since the forecast has its own account of them.
    """
    return Causes(
        *series.running,
        periods=tuple(each for each in series.timeline.periods(seasons) if each > 1),
        cycles=partial(_calendar_cycles, series),
        near_holidays=partial(_near_holidays, series, holidays),
    )


def screen(series: ModelSeries, seasons: tuple[int, ...], holidays: Any) -> tuple[Episode, ...]:
    """Return the mishaps of a series, at the positions of its calendar."""
    episodes = find_episodes(causes_of(series, seasons, holidays))
    if not episodes:
        return ()
    positions = series.placement.laid_out(np.arange(series.history.length), -1)
    return tuple(replace(each, positions=positions[each.positions]) for each in episodes)


def settled_gaps(
    series: ModelSeries, seasons: tuple[int, ...], holidays: Any
) -> tuple[Episode, ...]:
    """Return the faults that have ended, and any code or stuck value that goes on to the end.

    This is all that one model with fixed orders needs. Its sampler of shocks runs at any length,
    sizes the shifts under that very model, and keeps both readings of what has not ended. But it
    would take a repeated value for a very steady new level.
    """
    history = series.history
    last = history.sample.extent.stop - 1

    def is_settled(episode: Episode) -> bool:
        values = history.y[episode.positions]
        is_repeated = len(values) > 1 and np.ptp(values) == 0 and values[0] != 0
        return episode.positions[-1] < last or is_repeated

    gaps = (each for each in screen(series, seasons, holidays) if each.is_gap)
    # One model has no other reading of them.
    return tuple(replace(each, probability=1.0) for each in gaps if is_settled(each))


def shifts_of(
    episodes: tuple[Episode, ...],
    series: ModelSeries,
    periods: tuple[int, ...],
    transforms: tuple[Transform, ...],
) -> Shifts | None:
    """Measure the shifts among some episodes under each transform; None if there is none."""
    positions = [each.positions[0] for each in episodes if not each.is_gap]
    sample = series.sample.trimmed()
    steps = series.placement.steps[positions] - series.sample.extent.start
    # The reading of zeros may since have left a shift without a value on one side.
    seen = np.flatnonzero(sample.observed)
    ranks = np.unique(seen.searchsorted(steps))
    steps = seen[ranks[(ranks > 0) & (ranks < len(seen))]]
    if not len(steps):
        return None
    views = (View.of(each.forward(sample.y), periods) for each in transforms)
    return Shifts(steps, np.column_stack([step_sizes(view, steps)[0] for view in views]))


def _calendar_cycles(series: ModelSeries) -> tuple[int, ...]:
    lengths = (series.extent.steps_in(name) for name in ("month", "year"))
    return tuple(each for each in lengths if each > 1)


def _near_holidays(series: ModelSeries, holidays: Any) -> np.ndarray:
    if holidays is None or series.spans is None or series.extent.step_days > _LONGEST_HOLIDAY_STEP:
        return np.zeros(len(series.given.y), bool)
    years = years_of(series.spans[0][[0, -1]]).tolist()
    lists = holiday_lists(holidays, *years)
    days = np.unique([day for each in lists for day in each.between(*years).days])
    first, end = in_days(series.spans)
    is_near = days.searchsorted(first - _HOLIDAY_REACH) < days.searchsorted(end + _HOLIDAY_REACH)
    return series.placement.laid_out(is_near, False)
