"""The span of local time that the value at a label covers."""

from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from sktime_bsma._inputs.calendar.clock import wall_clock
from sktime_bsma._inputs.calendar.days import DAY, MONTH
from sktime_bsma._inputs.calendar.frequency import duration, months_in

Spans = tuple[np.ndarray, np.ndarray]  # the local times from and until which each value counts

_UNIT = "datetime64[us]"  # nanoseconds end in 2262
_MICROSECOND = offsets.Micro()


def period_spans(periods: pd.PeriodIndex) -> Spans:
    """Return the start of each period, and the first moment after it."""
    first, last = (periods.array.asfreq(_MICROSECOND, how).asi8 for how in "SE")
    return first.view(_UNIT), (last + 1).view(_UNIT)


def stamp_spans(stamps: pd.DatetimeIndex, step: Any) -> Spans:
    """Return the start and the end of what each stamp stands for, on a calendar of this step."""
    starts, ends = _spans(wall_clock(stamps).astype(_UNIT), step)
    return starts.astype(_UNIT), ends.astype(_UNIT)


def weeks_up_to(previous: np.ndarray, last: np.ndarray) -> Spans:
    """Return the spans of fiscal periods, from their last days and those of the periods before."""
    return (previous + DAY).astype(_UNIT), (last + DAY).astype(_UNIT)


def _spans(wall: np.ndarray, step: Any) -> Spans:
    is_fiscal = isinstance(step, offsets.FY5253 | offsets.FY5253Quarter)
    if not is_fiscal and (count := months_in(step)):
        return _month_spans(wall, step, count)
    if isinstance(step, offsets.BusinessHour):
        return wall, wall + np.timedelta64(step.n, "h")
    length, days = duration(step), wall.astype("datetime64[D]")
    if isinstance(step, offsets.BusinessDay):
        return days, days + DAY
    if length is None:  # half months and fiscal periods
        day_index = pd.DatetimeIndex(days.astype(_UNIT))
        if is_fiscal or isinstance(step, offsets.SemiMonthEnd):
            return np.array([day - step for day in day_index], _UNIT) + DAY, days + DAY
        return days, np.array([day + step for day in day_index], _UNIT)
    if length.value % pd.Timedelta(days=1).value:
        return wall, wall + length.to_timedelta64().astype("timedelta64[us]")
    if length.days % 7:
        return days, days + length.days * DAY
    return days - (length.days - 1) * DAY, days + DAY


def _month_spans(wall: np.ndarray, step: Any, count: int) -> Spans:
    months = wall.astype("datetime64[M]")
    kind = type(step).__name__
    is_plain = not kind.endswith(("Begin", "End"))
    days = wall.astype("datetime64[D]")
    if kind.endswith("End") or (is_plain and (days + DAY == months + MONTH).all()):
        months = months + (1 - count) * MONTH
    elif is_plain and 12 % count == 0 and not (days == months).all():
        # The quarter or year that holds it.
        months = months - months.astype(np.int64) % count * MONTH
    return months, months + count * MONTH
