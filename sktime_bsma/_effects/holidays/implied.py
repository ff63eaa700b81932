"""What a list of holidays implies: its days of rest, and the notable days that it does not name."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.calendar_effects import easter_sundays
from sktime_bsma._effects.family import DAYS_IN_WEEK
from sktime_bsma._effects.holidays.roles import BRIDGE, EASTER, EVES, YEAR_END
from sktime_bsma._inputs.calendar.days import weekdays_of
from sktime_bsma._inputs.calendar.holiday_lists import HolidayList, NamedDays

EPOCH_YEAR = 1970  # days are numbered from its start

_YEAR_END_LAGS = np.arange(2, 6)  # days before the new year: from 30 back to 27 December


class RestDays(NamedTuple):
    """The days of rest: those of the `weekend`, but the other way round on the `exceptions`."""

    weekend: tuple[int, ...]
    exceptions: np.ndarray

    @classmethod
    def of(
        cls, events: HolidayList, weekend: tuple[int, ...] | None, years: np.ndarray
    ) -> "RestDays":
        """Find where a public calendar departs from one `weekend`, in these consecutive years."""
        is_public = events.rule is not None
        if weekend is None:
            return cls(events.weekend if is_public else (), np.empty(0, int))
        if not is_public:
            return cls(weekend, np.empty(0, int))
        days = np.arange(*_new_years(np.array([years[0], years[-1] + 1])))
        is_rest = np.isin(days, events.days_of_rest(int(years[0]), int(years[-1])))
        return cls(weekend, days[is_rest != np.isin(weekdays_of(days), weekend)])

    def has(self, days: np.ndarray) -> np.ndarray:
        """Mark the days of rest among these."""
        by_weekday = np.array([day in self.weekend for day in range(DAYS_IN_WEEK)])
        is_weekend = by_weekday[weekdays_of(days)]
        return is_weekend ^ np.isin(days, self.exceptions) if len(self.exceptions) else is_weekend


def christian_days(
    events: HolidayList, years: np.ndarray, with_year_end: bool, with_eves: bool
) -> dict[str, np.ndarray]:
    """Return, by name, the days that matter wherever Christmas is a holiday."""
    implied = {}
    if not any(map(is_of_easter, events.names)):
        implied[EASTER] = easter_sundays(years)
    new_years = _new_years(years + 1)
    if with_year_end:
        implied[YEAR_END] = (new_years[:, None] - _YEAR_END_LAGS).ravel()
    if with_eves:
        implied |= {name: new_years - lag for name, lag in EVES.items()}
    return implied


def with_bridges(
    implied: dict[str, np.ndarray], named: NamedDays, rest: RestDays
) -> dict[str, np.ndarray]:
    """Add the single working days between a holiday and a day of rest, unless they are eves."""
    days_off = named.days[~rest.has(named.days)]
    before = (days_off - 1)[rest.has(days_off - 2)]
    after = (days_off + 1)[rest.has(days_off + 2)]
    days = np.concatenate([before, after])
    eves = [implied[name] for name in EVES if name in implied]
    return implied | {BRIDGE: days[~rest.has(days) & ~np.isin(days, eves)]}


def joined_days(named: NamedDays, implied: dict[str, np.ndarray]) -> NamedDays:
    """Add the implied days that have no name yet."""
    parts = [named]
    for name, days in implied.items():
        unnamed = np.setdiff1d(days, named.days)
        parts.append(NamedDays(unnamed, np.full(len(unnamed), name), np.zeros(len(unnamed), bool)))
    return NamedDays(*map(np.concatenate, zip(*parts, strict=True)))


def is_of_easter(name: str) -> bool:
    """Tell whether a holiday of this name marks Easter."""
    return "Easter" in name or "Good Friday" in name


def _new_years(years: np.ndarray) -> np.ndarray:
    return (years - EPOCH_YEAR).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
