"""Calendars whose steps are stretches of time, each labelled by any one stamp inside it.

Bins are numbered from an arbitrary zero. Each has a usual stamp, which labels gaps and forecasts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.clock import instants, localized, wall_clock
from sktime_bsma._inputs.calendar.days import DAY, MONTH, YEAR_DAYS

EVERY_DAY = "1111111"


def days_of(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Return the local date of each stamp."""
    return wall_clock(stamps).astype("datetime64[D]")


def day_of_months(months: np.ndarray, day: int, weekmask: str, roll: str) -> np.ndarray:
    """Return that day of each month (or its last), rolled to an open day of the week."""
    starts = months.astype("datetime64[M]")
    days = np.minimum(starts + (day - 1) * DAY, (starts + MONTH) - DAY)
    return np.busday_offset(days, 0, roll, weekmask)  # type: ignore[call-overload]


@dataclass(frozen=True)
class EvenBins:
    """Bins `length` apart, from `before` each usual stamp to `after` it.

    They run on the wall clock or in UTC, as `origin` does. Daily ones skip closed weekdays.
    """

    origin: np.datetime64
    length: np.timedelta64
    before: np.timedelta64
    after: np.timedelta64
    on_wall: bool
    weekmask: str = EVERY_DAY

    def numbers(self, stamps: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin of each stamp, and whether it lies in one at all."""
        times = wall_clock(stamps) if self.on_wall else instants(stamps)
        numbers, rest = np.divmod(times - self.origin + self.before, self.length)
        inside = rest < self.before + self.after
        if self.weekmask != EVERY_DAY:
            first = self.origin.astype("datetime64[D]")
            inside &= np.is_busday(first + numbers * DAY, self.weekmask)
            numbers = np.busday_count(first - 7 * 10**5 * DAY, first + numbers * DAY, self.weekmask)
            numbers -= 10**5 * self.weekmask.count("1")  # NumPy counts backwards differently
        return numbers, inside

    def stamps(self, numbers: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the usual stamps of these bins, in the zone of `like`."""
        if self.weekmask != EVERY_DAY:
            first = self.origin.astype("datetime64[D]")
            numbers = (np.busday_offset(first, numbers, "forward", self.weekmask) - first) // DAY
        times = self.origin + numbers * self.length
        if self.on_wall or like.tz is None:
            return localized(times, like)
        return pd.DatetimeIndex(times, tz="UTC").tz_convert(like.tz).as_unit(like.unit)


@dataclass(frozen=True)
class MonthBins:
    """Bins of `count` calendar months, the first from month `phase`, all `late` days late.

    The usual stamp is on `day` of a bin's month number `within`, rolled to an open weekday.
    """

    count: int
    phase: int
    late: int
    within: int = 0
    day: int = 1
    weekmask: str = EVERY_DAY
    roll: str = "forward"
    time: np.timedelta64 = np.timedelta64(0, "us")  # noqa: RUF009

    def numbers(self, stamps: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin of each stamp, and whether it lies in one at all."""
        months = (days_of(stamps) - self.late * DAY).astype("datetime64[M]").astype(np.int64)
        return (months - self.phase) // self.count, np.ones(len(stamps), bool)

    def days(self, numbers: np.ndarray) -> np.ndarray:
        """Return the usual dates of these bins."""
        months = self.phase + self.count * numbers
        first, end = (
            each.astype("datetime64[M]") + self.late * DAY for each in (months, months + self.count)
        )
        days = day_of_months(months + self.within, self.day, self.weekmask, self.roll)
        return np.clip(days, first, end - DAY)

    def stamps(self, numbers: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the usual stamps of these bins, in the zone of `like`."""
        return localized(self.days(numbers) + self.time, like)


@dataclass(frozen=True)
class FiscalBins:
    """Periods of whole `weeks`, such as 4-4-5 months, in years of 52 weeks.

    Bin 0 ends a year, on `origin`. If years end on the last such weekday up to an `anchor`, a
    number of days after the start of a month, their last period gains a 53rd week at times.
    """

    origin: np.datetime64
    weeks: tuple[int, ...]
    anchor: tuple[np.datetime64, int] | None
    time: np.timedelta64

    def numbers(self, stamps: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin of each stamp, and whether it is within ten days of that bin's end."""
        days, year = days_of(stamps), 364 if self.anchor is None else YEAR_DAYS
        numbers = np.rint((days - self.origin) / DAY * len(self.weeks) / year).astype(np.int64)
        near = numbers + np.array([[-1], [0], [1]])
        distances = np.abs(self.days(near) - days)
        return numbers - 1 + distances.argmin(axis=0), distances.min(axis=0) <= 10 * DAY

    def days(self, numbers: np.ndarray) -> np.ndarray:
        """Return the last days of these bins."""
        years, periods = np.divmod(numbers, len(self.weeks))
        weeks = 52 * years
        if self.anchor is not None:
            month, days = self.anchor
            weeks = ((month + 12 * years * MONTH) + days * DAY - self.origin) // (7 * DAY)
        return self.origin + 7 * DAY * (weeks + np.cumsum((0, *self.weeks))[periods])

    def stamps(self, numbers: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the usual stamps of these bins, in the zone of `like`."""
        return localized(self.days(numbers) + self.time, like)


Bins = EvenBins | MonthBins | FiscalBins
