"""Finding the regular calendar behind dates that have no `freq`, and perhaps have gaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.bin_inference import commonest, plausible_bins
from sktime_bsma._inputs.calendar.bins import Bins
from sktime_bsma._inputs.calendar.clock import in_zone, instants, is_absolute, on_the_wall
from sktime_bsma._inputs.calendar.frequency import ONE_DAY, ONE_HOUR, business_days, duration
from sktime_bsma._inputs.calendar.labels import (
    check_mostly_present,
    irregular_remedy,
    is_mostly_present,
)
from sktime_bsma._warnings import warn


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
    return in_zone(pd.date_range(**ends, periods=periods, freq=step, unit=unit), zone)


def has_holidays(step: Any) -> bool:
    """Tell whether a step goes from one business day to the next, but over holidays."""
    is_daily = isinstance(step, offsets.CustomBusinessDay) and step.n == 1
    return is_daily and len(step.calendar.holidays) > 0


def regular_dates(stamps: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Any, Bins | None]:
    """Return the labels of the calendar behind `stamps`, its step, and its bins if it has any."""
    if stamps.freq is not None:
        return stamps, stamps.freq, None
    if len(stamps) < 2:
        raise ValueError("One date shows no calendar. Give more values, or an index with a freq.")
    misses, sparse = [], []
    for step in _plausible_steps(stamps):
        grid = date_grid(step, stamps.unit, start=stamps[0], end=stamps[-1]).rename(stamps.name)
        positions = grid.get_indexer(stamps)
        if (positions < 0).any():
            misses.append((step, positions < 0))
        elif not is_mostly_present(positions):
            sparse.append(positions)
        elif _would_drift(stamps, step) and (found := _in_bins(stamps)):
            return found
        else:
            _limits.LENGTH.check(len(grid))
            _warn_of_closed_times(stamps, grid)
            return grid, step, None
    if found := _in_bins(stamps):
        _warn_of_closed_times(found[2].stamps(found[2].numbers(stamps)[0], stamps), found[0])
        return found
    if sparse:
        check_mostly_present(stamps, sparse[0])
    step, off = min(misses, key=lambda miss: miss[1].sum())
    # If most stamps miss a grid laid from the first, then the first is the odd one.
    raise ValueError(
        f"The dates are irregular: {stamps[0 if off.mean() > 0.5 else off.argmax()]} is off the "
        f"calendar that the others suggest. {irregular_remedy(stamps)}"
    )


def _in_bins(stamps: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Any, Bins] | None:
    gaps = np.diff(stamps.asi8)
    if len(stamps) < 6 and gaps.max() > 1.5 * gaps.min():  # so few would fit some bins by chance
        return None
    for bins, step in plausible_bins(stamps):
        numbers = bins.numbers(stamps)[0]
        if is_mostly_present(numbers):
            _limits.LENGTH.check(numbers[-1] - numbers[0] + 1)
            usual = bins.stamps(np.arange(numbers[0], numbers[-1] + 1), stamps)
            return usual.rename(stamps.name), step, bins
    return None


def _would_drift(stamps: pd.DatetimeIndex, step: Any) -> bool:
    """Tell whether pandas would step from the 30th to the end of February, and stay on the 28th."""
    return type(step) is pd.DateOffset and "months" in step.kwds and stamps[-1].day > 28


def _warn_of_closed_times(stamps: pd.DatetimeIndex, grid: pd.DatetimeIndex) -> None:
    if len(grid) > len(stamps) and grid[-1] - grid[0] > 6 * ONE_DAY:
        seen, laid = (np.unique(each.hour * 60 + each.minute) for each in (stamps, grid))
        if len(seen) < 0.9 * len(laid):
            warn(
                "Some times of day never appear in the index. They count as missing values, so sp "
                "and fh count them too. Use an integer index to close them up."
            )


def _plausible_steps(stamps: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield steps to try, coarsest first: dates may be absent, so pandas' guess is not enough."""
    wall = stamps.tz_localize(None)
    usual = pd.Timedelta(commonest(np.diff(instants(stamps))))
    on_wall = pd.Timedelta(commonest(np.diff(wall)))
    _limits.LENGTH.check((stamps[-1] - stamps[0]) / usual)
    inferred = pd.DatetimeIndex(stamps, freq="infer").freq
    # A few months or years can happen to be of equal length, which is no reason to count days.
    if inferred and (usual < 26 * ONE_DAY or not isinstance(inferred, offsets.Day | offsets.Week)):
        yield inferred
    if usual >= 26 * ONE_DAY and (months := int(commonest(np.diff(12 * wall.year + wall.month)))):
        yield from (offsets.MonthBegin(months), offsets.MonthEnd(months))
        yield from (offsets.BMonthBegin(months), offsets.BMonthEnd(months))
        yield pd.DateOffset(months=months)
    if 12 * ONE_DAY < usual < 18 * ONE_DAY and np.mean(wall.day == 15) > 0.3:
        yield from (offsets.SemiMonthBegin(), offsets.SemiMonthEnd())

    span, counts = wall[-1] - wall[0], np.bincount(wall.day_of_week, minlength=7)
    seen, weekmask = counts > 0, counts > 0
    # A weekday can be absent a few times by chance.
    if span < 28 * ONE_DAY and (usual < ONE_DAY or counts[seen].min() < 3):
        weekmask[: 7 if seen[5:].any() or span < 7 * ONE_DAY else 5] = True
    open_days = business_days(weekmask)

    days, rest = divmod(on_wall, ONE_DAY)
    if days and not rest:
        if days % 7 == 0:
            yield offsets.Week(days // 7, weekday=int(commonest(wall.day_of_week)))
        if days == 1 and not weekmask.all():
            yield open_days
        yield offsets.Day(days)
        # The last condition leaves out one stamp a week, on a day that varies.
        if 1 < seen.sum() < 7 and len(wall) >= 2 * seen.sum() and span / len(wall) < 5 * ONE_DAY:
            yield business_days(seen)
    hours = np.unique(wall.hour)
    if usual == ONE_HOUR and span > 2 * ONE_DAY and np.ptp(hours) + 1 == len(hours) < 22:
        opening = {
            "start": f"{hours[0]}:{wall[0].minute}",
            "end": f"{(hours[-1] + 1) % 24}:{wall[0].minute}",
        }
        yield (
            offsets.CustomBusinessHour(weekmask=open_days.weekmask, **opening)
            if isinstance(open_days, offsets.CustomBusinessDay)
            else offsets.BusinessHour(**opening)
        )
    yield offsets.Hour(usual // ONE_HOUR) if not usual % ONE_DAY else to_offset(usual)
    if stamps.tz and ONE_HOUR < on_wall < ONE_DAY:
        yield on_the_wall(on_wall)
