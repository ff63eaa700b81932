"""Finding the regular calendar behind dates that have no `freq`, and perhaps have gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_bsma import _limits
from sktime_bsma._data.frequency import duration
from sktime_bsma._warnings import warn

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])


def is_absolute(step: Any) -> bool:
    """Tell whether a step is a fixed time, whatever the local clock does."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def on_the_wall(length: pd.Timedelta) -> Any:
    """Return the step of this length on the wall clock."""
    hours, rest = divmod(length, _HOUR)
    return pd.DateOffset(seconds=length.seconds) if rest else pd.DateOffset(hours=hours)


def date_grid(
    step: Any, unit: str, periods: int | None = None, **ends: pd.Timestamp
) -> pd.DatetimeIndex:
    """Do as `pandas.date_range`, but pass local times that a clock change skips or repeats."""
    zone = next(iter(ends.values())).tz
    if zone is None or is_absolute(step):
        return pd.date_range(**ends, periods=periods, freq=step, unit=unit)
    if type(step) is pd.DateOffset and (length := duration(step)):
        step = to_offset(length)  # the same times, without a loop in Python
    ends = {name: stamp.tz_localize(None) for name, stamp in ends.items()}
    wall = pd.date_range(**ends, periods=periods, freq=step, unit=unit)
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def business_days(weekmask: np.ndarray) -> Any:
    """Return the step through the days of the week that `weekmask` marks, with no holidays."""
    if weekmask.tolist() == [True] * 5 + [False] * 2:
        return offsets.BusinessDay()
    return offsets.CustomBusinessDay(weekmask=" ".join(_WEEKDAYS[weekmask]))


def has_holidays(step: Any) -> bool:
    """Tell whether a step goes from one business day to the next, but over holidays."""
    is_daily = isinstance(step, offsets.CustomBusinessDay) and step.n == 1
    return is_daily and len(step.calendar.holidays) > 0


def regular_dates(stamps: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Any]:
    """Return the calendar from which `stamps` are taken, and its step."""
    if stamps.freq is not None:
        return stamps, stamps.freq
    if len(stamps) < 2:
        raise ValueError("One date shows no calendar. Give more values, or an index with a freq.")
    misses = []
    for step in _plausible_steps(stamps):
        grid = date_grid(step, stamps.unit, start=stamps[0], end=stamps[-1]).rename(stamps.name)
        positions = grid.get_indexer(stamps)
        if (positions >= 0).all():
            check_mostly_present(stamps, positions)
            _warn_of_closed_times(stamps, grid)
            return grid, step
        misses.append((step, positions < 0))
    step, off = min(misses, key=lambda miss: miss[1].sum())
    # If most stamps miss a grid laid from the first, then the first is the odd one.
    raise ValueError(
        f"The dates are irregular: {stamps[0 if off.mean() > 0.5 else off.argmax()]} is off the "
        f"calendar ({step.freqstr}) that the others suggest. Resample to a regular frequency."
    )


def check_mostly_present(labels: pd.Index, positions: np.ndarray) -> None:
    """Refuse labels that fit a calendar only because it is finer than their spacing."""
    jumps, span = np.diff(positions) > 1, positions[-1] - positions[0] + 1
    _limits.LENGTH.check(span)
    if jumps.sum() > len(jumps) / 2 or len(labels) < span / 2:
        raise ValueError(
            f"The index is irregular: it has {len(labels)} of {span} evenly spaced labels, with "
            f"the first gap before {labels[jumps.argmax() + 1]}. Give the series a regular index, "
            "with NaN for values that are missing."
        )


def _warn_of_closed_times(stamps: pd.DatetimeIndex, grid: pd.DatetimeIndex) -> None:
    if len(grid) > len(stamps) and grid[-1] - grid[0] > 6 * _DAY:
        seen, laid = (np.unique(each.hour * 60 + each.minute) for each in (stamps, grid))
        if len(seen) < 0.9 * len(laid):
            warn(
                "Some times of day never appear in the index. They count as missing values, so sp "
                "and fh count them too. Use an integer index to close them up."
            )


def _mode(values: Any) -> Any:
    return pd.Series(values).mode().iloc[0]


def _plausible_steps(stamps: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield steps to try, coarsest first: dates may be absent, so pandas' guess is not enough."""
    wall = stamps.tz_localize(None)
    usual = _mode(np.diff(stamps.tz_convert(None) if stamps.tz else stamps))
    _limits.LENGTH.check((stamps[-1] - stamps[0]) / usual)
    inferred = pd.DatetimeIndex(stamps, freq="infer").freq
    # A few months or years can happen to be of equal length, which is no reason to count days.
    if inferred and (usual < 26 * _DAY or not isinstance(inferred, offsets.Day | offsets.Week)):
        yield inferred
    if usual >= 26 * _DAY and (months := int(_mode(np.diff(12 * wall.year + wall.month)))):
        yield from (offsets.MonthBegin(months), offsets.MonthEnd(months))
        yield from (offsets.BMonthBegin(months), offsets.BMonthEnd(months))
        yield pd.DateOffset(months=months)
    if 12 * _DAY < usual < 18 * _DAY and np.mean(wall.day == 15) > 0.3:
        yield from (offsets.SemiMonthBegin(), offsets.SemiMonthEnd())

    span, weekmask = wall[-1] - wall[0], np.isin(np.arange(7), wall.day_of_week)
    if not weekmask[5:].any() and span >= 7 * _DAY:
        weekmask[:5] |= span < 28 * _DAY  # a weekday can be absent a few times by chance
    elif span < 28 * _DAY:
        weekmask[:] = True
    open_days = business_days(weekmask)

    days, rest = divmod(_mode(np.diff(wall)), _DAY)
    if days and not rest:
        if days % 7 == 0:
            yield offsets.Week(days // 7, weekday=int(_mode(wall.day_of_week)))
        if days == 1 and not weekmask.all():
            yield open_days
        yield offsets.Day(days)
    hours = np.unique(wall.hour)
    if usual == _HOUR and span > 2 * _DAY and np.ptp(hours) + 1 == len(hours) < 22:
        opening = {
            "start": f"{hours[0]}:{wall[0].minute}",
            "end": f"{(hours[-1] + 1) % 24}:{wall[0].minute}",
        }
        yield (
            offsets.CustomBusinessHour(weekmask=open_days.weekmask, **opening)
            if isinstance(open_days, offsets.CustomBusinessDay)
            else offsets.BusinessHour(**opening)
        )
    yield offsets.Hour(usual // _HOUR) if not usual % _DAY else to_offset(usual)
    if stamps.tz and _HOUR < (on_wall := pd.Timedelta(_mode(np.diff(wall)))) < _DAY:
        yield on_the_wall(on_wall)
