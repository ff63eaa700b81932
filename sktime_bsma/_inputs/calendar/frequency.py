"""What the step of a calendar implies: its length and its seasons."""

from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from sktime_bsma._inputs.calendar.days import WEEKDAY_NAMES

ONE_DAY, ONE_HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_STEPS_PER_YEAR = (
    ((offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd), 1),
    ((offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd), 4),
    ((offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd), 12),
    ((offsets.WeekOfMonth, offsets.LastWeekOfMonth), 12),
    ((offsets.CustomBusinessMonthBegin, offsets.CustomBusinessMonthEnd), 12),
    ((offsets.FY5253,), 1),
    ((offsets.FY5253Quarter,), 4),
    (tuple(kind for name, kind in vars(offsets).items() if "HalfYear" in name), 2),  # pandas 3
    ((offsets.SemiMonthBegin, offsets.SemiMonthEnd), 24),
    ((offsets.Week,), 52),
)
_FIXED_UNITS = {"weeks", "days", "hours", "minutes", "seconds"}
# Longer seasons than these (5-minute days, 15-minute weeks) are too costly to assume unasked.
_LONGEST_FIRST_SEASON, _LONGEST_SECOND_SEASON = 288, 672


def natural_seasons(step: Any) -> tuple[int, ...] | None:
    """Return the seasons of data at this step, the main one first; None if it tells nothing."""
    if isinstance(step, int):
        return None
    for kinds, per_year in _STEPS_PER_YEAR:
        if isinstance(step, kinds):
            return () if per_year == 1 else _cycle(per_year / step.n)
    if isinstance(step, offsets.BusinessHour):
        opening = zip(step.start, step.end, strict=True)
        return _cycle(sum((end.hour - start.hour) % 24 for start, end in opening) / step.n)
    if isinstance(step, offsets.BusinessDay):
        return _cycle(open_days(step) / step.n)
    if length := duration(step):
        return _seasons_of_duration(length)
    if months := months_in(step):
        return _cycle(12 / months) if months % 12 else ()
    return None


def nested_seasons(step: Any) -> tuple[int, ...]:
    """Return the steps in a day and in a week, after those in an hour if a day has too many."""
    length = None if isinstance(step, int) else duration(step)
    if length is None or length >= ONE_DAY:
        return ()
    cycles = [ONE_HOUR] * (ONE_DAY / length > _LONGEST_FIRST_SEASON) + [ONE_DAY, 7 * ONE_DAY]
    cycles = [pd.Timedelta(minutes=1)] * (ONE_HOUR / length > 1440) + cycles
    return tuple(steps for cycle in cycles for steps in _cycle(cycle / length) or ())


def months_in(step: Any) -> int:
    """Count the calendar months in a step; 0 if it is not made of them."""
    for kinds, per_year in _STEPS_PER_YEAR:
        if isinstance(step, kinds):
            return 12 // per_year * step.n
    if type(step) is pd.DateOffset and step.kwds and set(step.kwds) <= {"years", "months", "day"}:
        return step.n * (12 * step.kwds.get("years", 0) + step.kwds.get("months", 0))
    return 0


def duration(step: Any) -> pd.Timedelta | None:
    """Return the length of a step on the wall clock, or None if it varies."""
    if isinstance(step, offsets.Day | offsets.Tick):
        return pd.Timedelta(step.nanos)
    if isinstance(step, offsets.Week):
        return 7 * step.n * ONE_DAY
    if type(step) is pd.DateOffset and set(step.kwds) <= _FIXED_UNITS:
        return step.n * (pd.Timedelta(**step.kwds) if step.kwds else ONE_DAY)
    return None


def step_number(label: Any, step: Any) -> int:
    """Count the steps from 1970, or from zero, to a label; 0 if they follow no simple rule."""
    if isinstance(step, int):
        return int(label) // step
    if isinstance(label, pd.Period):
        return label.ordinal // step.n
    wall = label.tz_localize(None)
    if length := duration(step):  # to the nearest, since a stamp may be a little early
        return int(np.floor(wall.timestamp() / length.total_seconds() + 0.25))
    if months := months_in(step):
        return (12 * (wall.year - 1970) + wall.month - 1) // months
    if isinstance(step, offsets.BusinessDay):
        weekmask = getattr(step.calendar, "weekmask", "1111100")
        return int(np.busday_count("1970-01-01", wall.date(), weekmask=weekmask)) // step.n
    return 0


def business_days(weekmask: np.ndarray) -> Any:
    """Return the step through the days of the week that `weekmask` marks, with no holidays."""
    if weekmask.tolist() == [True] * 5 + [False] * 2:
        return offsets.BusinessDay()
    return offsets.CustomBusinessDay(weekmask=" ".join(np.array(WEEKDAY_NAMES)[weekmask]))


def open_days(step: Any) -> int:
    """Count the days of the week that a calendar has."""
    if not isinstance(step, offsets.BusinessDay):
        return 7
    calendar = getattr(step, "calendar", None)
    return 5 if calendar is None else int(calendar.weekmask.sum())


def _cycle(steps: float) -> tuple[int, ...] | None:
    if not float(steps).is_integer():
        return None
    return (int(steps),) if steps > 1 else ()


def _seasons_of_duration(step: pd.Timedelta) -> tuple[int, ...] | None:
    if step >= ONE_DAY:
        return _cycle((7 if step == ONE_DAY else 364) * ONE_DAY / step)
    for cycle in (ONE_DAY, ONE_HOUR, pd.Timedelta(minutes=1)):
        if cycle / step <= _LONGEST_FIRST_SEASON:
            season = _cycle(cycle / step)
            has_week = season and cycle == ONE_DAY and 7 * season[0] <= _LONGEST_SECOND_SEASON
            return (season[0], 7 * season[0]) if season and has_week else season
    return None
