"""The step of a time index, and the seasons that a step implies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from sktime_bsma import _limits

_DAY = pd.Timedelta(days=1)
_STEPS_PER_YEAR = (
    ((offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd), 1),
    ((offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd), 4),
    ((offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd), 12),
    ((offsets.WeekOfMonth, offsets.LastWeekOfMonth), 12),
    ((offsets.SemiMonthBegin, offsets.SemiMonthEnd), 24),
    ((offsets.Week,), 52),
)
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
        calendar = getattr(step, "calendar", None)
        return _cycle((5 if calendar is None else calendar.weekmask.sum()) / step.n)
    if isinstance(step, offsets.Day | offsets.Tick):
        return _seasons_of_duration(pd.Timedelta(step.nanos))
    if set(step.kwds) == {"months"}:
        return _cycle(12 / (step.n * step.kwds["months"]))
    return () if set(step.kwds) == {"years"} else None


def _cycle(steps: float) -> tuple[int, ...] | None:
    if not float(steps).is_integer():
        return None
    return (int(steps),) if steps > 1 else ()


def _seasons_of_duration(step: pd.Timedelta) -> tuple[int, ...] | None:
    if step >= _DAY:
        return _cycle((7 if step == _DAY else 364) * _DAY / step)
    for cycle in (_DAY, pd.Timedelta(hours=1), pd.Timedelta(minutes=1)):
        if cycle / step <= _LONGEST_FIRST_SEASON:
            season = _cycle(cycle / step)
            has_week = season and cycle == _DAY and 7 * season[0] <= _LONGEST_SECOND_SEASON
            return (season[0], 7 * season[0]) if season and has_week else season
    return None


def regular_dates(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the regular calendar, with its `freq`, from which `stamps` are taken."""
    if stamps.freq is not None:
        return stamps
    if len(stamps) < 2:
        raise ValueError("One date shows no calendar. Give more values, or an index with a freq.")
    best = None
    for step in _plausible_steps(stamps):
        grid = pd.date_range(stamps[0], stamps[-1], freq=step, unit=stamps.unit, name=stamps.name)
        positions = grid.get_indexer(stamps)
        if (positions >= 0).all():
            check_mostly_consecutive(stamps, positions)
            return grid
        if best is None or np.sum(positions < 0) < np.sum(best[1] < 0):
            best = step, positions
    assert best is not None
    # If most stamps miss a grid laid from the first, then the first is the odd one.
    offender = stamps[0 if np.mean(best[1] < 0) > 0.5 else np.argmax(best[1] < 0)]
    raise ValueError(
        f"The dates are irregular: {offender} is off the calendar ({best[0].freqstr}) that the "
        "others suggest. Resample the series to a regular frequency."
    )


def check_mostly_consecutive(labels: pd.Index, positions: np.ndarray) -> None:
    """Refuse labels that fit a guessed calendar only because it is finer than their spacing."""
    jumps = np.diff(positions) > 1
    if jumps.sum() > len(jumps) / 2:
        raise ValueError(
            f"The index is irregular: most labels do not follow the one before, first at "
            f"{labels[jumps.argmax() + 1]}. Resample the series, or mark its gaps by NaN on a "
            "regular index."
        )


def _mode(values: Any) -> Any:
    return pd.Series(values).mode().iloc[0]


def _plausible_steps(stamps: pd.DatetimeIndex) -> Iterator[Any]:
    """Yield steps to try, coarsest first: dates may be absent, so pandas' guess is not enough."""
    wall = stamps.tz_localize(None)
    usual = _mode(np.diff(stamps.tz_convert(None) if stamps.tz else stamps))
    _limits.LENGTH.check((stamps[-1] - stamps[0]) / usual)
    if len(stamps) > 2 and (inferred := pd.infer_freq(stamps)):
        yield to_offset(inferred)
    if usual >= 26 * _DAY and (months := int(_mode(np.diff(12 * wall.year + wall.month)))):
        yield from (offsets.MonthBegin(months), offsets.MonthEnd(months))
        yield from (offsets.BMonthBegin(months), offsets.BMonthEnd(months))
        yield pd.DateOffset(months=months)
    days, rest = divmod(_mode(np.diff(wall)), _DAY)
    if days and not rest:
        if days % 7 == 0:
            yield offsets.Week(days // 7, weekday=int(_mode(wall.weekday)))
        weekdays = sorted(set(wall.weekday))
        if days == 1 and weekdays[-1] < 5 and wall[-1] - wall[0] >= 7 * _DAY:
            yield offsets.BusinessDay()
        yield offsets.Day(days)
    yield offsets.Hour(usual // pd.Timedelta(hours=1)) if not usual % _DAY else to_offset(usual)
