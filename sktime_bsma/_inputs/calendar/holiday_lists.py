"""The argument `holidays`, read as lists of named days."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar import public_holidays
from sktime_bsma._inputs.calendar.days import weekdays_of, years_of
from sktime_bsma._inputs.calendar.text_dates import PARSE_THEM, as_dates, look_like_dates
from sktime_bsma._warnings import warn

_OBSERVED = re.compile(r"\s*\((?:observed|substitute)[^)]*\)", re.IGNORECASE)
_ESTIMATED = re.compile(r"\s*\(estimated\)", re.IGNORECASE)
_YEARS_AHEAD = 12  # that are kept with a fit, so that an upgrade of `holidays` cannot change it
_FORMS = 'a code such as "US", a mapping or Series from date to name, or a list of these'
_FLATTENED = (
    "If it was a calendar object, cloning a tuner has left only the years that it had looked up: "
    'use the code, such as "US", instead.'
)


class NamedDays(NamedTuple):
    """Days numbered from 1970-01-01, and whether each is the day off in place of a holiday."""

    days: np.ndarray
    names: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True, eq=False)
class HolidayList:
    """One entry of `holidays`: the days of `years`, and the `rule` that gives any other year's."""

    days: np.ndarray
    names: np.ndarray
    observed: np.ndarray
    rule: Any = None  # a code, or a calendar of the `holidays` package; None for the user's dates
    years: tuple[int, int] = (0, 0)  # unless the list claims to be complete for some
    weekend: tuple[int, ...] = (5, 6)
    partial_years: tuple[int, ...] = ()  # of which the package lacks some holidays
    weekend_days: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    worked_days: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # among those

    def between(self, first_year: int, last_year: int) -> NamedDays:
        """Return at least the days of these years."""
        parts = [(each.days, each.names, each.observed) for each in self._to(first_year, last_year)]
        return NamedDays(*map(np.concatenate, zip(*parts, strict=True)))

    def days_of_rest(self, first_year: int, last_year: int) -> np.ndarray:
        """Return at least these years' weekend days, less those worked in place of a day off."""
        parts = self._to(first_year, last_year)
        return np.concatenate([np.setdiff1d(p.weekend_days, p.worked_days, True) for p in parts])

    def weekend_on(self, day: int) -> tuple[int, ...]:
        """Return the weekdays that make the weekend around this day; countries have moved it."""
        near = self.weekend_days[np.abs(self.weekend_days - day) <= 3]
        return tuple(sorted(weekdays_of(near).tolist())) if self.rule is not None else self.weekend

    def warn_of_unknown(self, years: np.ndarray) -> None:
        """Warn if a forecast of these years lacks holidays only because nobody has their dates."""
        if self.years == (0, 0):
            return
        parts = self._to(int(years.min()), int(years.max()))
        listed = np.concatenate([each.days for each in parts]).astype("datetime64[D]")
        partial = [year for each in parts for year in each.partial_years]
        unknown = years[~np.isin(years, years_of(listed)) | np.isin(years, partial)]
        if not len(unknown):
            return
        if self.rule is None:
            cause = f"holidays has no date in that year. {_FLATTENED}"
        else:
            code = self.rule if isinstance(self.rule, str) else type(self.rule).__name__
            cause = (
                f"the holidays package lacks some or all of that year's dates for {code!r}. "
                "Upgrade it and fit again, or give the dates yourself."
            )
        warn(f"The forecast reaches {unknown.min()}, but {cause}")

    def _to(self, first_year: int, last_year: int) -> list["HolidayList"]:
        """Return this list, and lists for those of these years that it does not keep."""
        if self.rule is None:
            return [self]
        beyond = (first_year, self.years[0] - 1), (self.years[1] + 1, last_year)
        return [self, *(_by_rule(self.rule, *ends) for ends in beyond if ends[0] <= ends[1])]


def holiday_lists(holidays: Any, first_year: int, last_year: int) -> list[HolidayList]:
    """Check the argument, and read it for a series of these years."""
    years = first_year - 1, last_year + _YEARS_AHEAD
    lists = [_read(entry, years) for entry in _entries(clone_proof(holidays))]
    _limits.EVENT_NAMES.check(sum(len(set(each.names.tolist())) for each in lists))
    # Lists may share a name, and a panel's prior then tells them apart by their order.
    return sorted(lists, key=lambda each: (each.rule is None, sorted(set(each.names.tolist()))))


def _read(entry: Any, years: tuple[int, int]) -> HolidayList:
    if isinstance(entry, str):
        return _by_rule(entry, *years)
    if isinstance(entry, SimpleNamespace):
        return _by_rule(public_holidays.in_english(entry.calendar), *years)
    named = _own_days(entry)
    if not public_holidays.may_be_flattened(entry):
        return HolidayList(*named)
    if code := public_holidays.code_behind(entry):
        return _by_rule(code, *years)
    return HolidayList(*named, years=(min(entry).year, max(entry).year))


def clone_proof(holidays: Any) -> Any:
    """Box the calendars of the `holidays` package, which `clone` would reduce to plain dicts."""
    if isinstance(holidays, list | tuple):
        boxed = [clone_proof(entry) for entry in holidays]
        return holidays if all(a is b for a, b in zip(boxed, holidays, strict=True)) else boxed
    if public_holidays.is_calendar(holidays):
        return SimpleNamespace(calendar=public_holidays.copyable(holidays))
    return holidays


def _entries(holidays: Any) -> list[Any]:
    entries = list(holidays) if isinstance(holidays, list | tuple) else [holidays]
    for entry in entries:
        if isinstance(entry, pd.DataFrame):
            raise TypeError(
                f"holidays must be {_FORMS}, not a DataFrame. For a table like Prophet's, pass "
                'table.set_index("ds")["holiday"].'
            )
        is_date = isinstance(entry, str) and entry[:1].isdigit()
        if is_date or not isinstance(entry, str | Mapping | pd.Series | SimpleNamespace):
            raise TypeError(
                f"holidays must be {_FORMS}, but has {entry!r:.60}. To name some dates, pass "
                'dict.fromkeys(dates, "sale").'
            )
    return entries


def _own_days(entry: Any) -> NamedDays:
    if not len(entry):
        raise ValueError(f"holidays has an empty entry. Give {_FORMS}. {_FLATTENED}")
    keys, names = zip(*entry.items(), strict=True)
    for key, name in zip(keys, names, strict=True):
        if not isinstance(name, str):
            _date_of(key)  # names and dates that are swapped are better told so
            raise TypeError(f"holidays must give each date a name, but {key} has {name!r:.60}.")
    return _named([_date_of(key) for key in keys], list(names))


def _date_of(key: Any) -> np.datetime64:
    """Read a key as a label of y is read: text only if it can mean but one date."""
    label = key
    if isinstance(key, str):
        labels = as_dates(pd.Index([key], dtype=object))
        label = None if labels is None else labels[0]
        if label is None and look_like_dates(pd.Index([key], dtype=object)):
            raise ValueError(
                f"holidays has dates as text, such as {key!r}, that are not written as 2024-01-31. "
                + PARSE_THEM
            )
    try:
        if label is None or isinstance(label, int | float | np.number):
            raise ValueError("write it as 2024-01-31")
        stamp = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label)
        return np.datetime64(stamp.tz_localize(None).date())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"holidays must go from date to name, but {key!r} is no date ({error})."
        ) from None


def _named(dates: list[Any], names: list[str]) -> NamedDays:
    rows = [
        (date, _ESTIMATED.sub("", _OBSERVED.sub("", name)), bool(_OBSERVED.search(name)))
        for date, joined in zip(dates, names, strict=True)
        for name in joined.split("; ")
    ]
    days, own, observed = zip(*dict.fromkeys(rows), strict=True) if rows else ((), (), ())
    numbers = np.array(days, dtype="datetime64[D]").astype(np.int64)
    return NamedDays(numbers, np.array(own, dtype=str), np.array(observed, dtype=bool))


def _by_rule(rule: Any, first_year: int, last_year: int) -> HolidayList:
    if isinstance(rule, str):
        return _by_code(rule, first_year, last_year)
    return _looked_up(copy.deepcopy(rule), rule, first_year, last_year)


@lru_cache(maxsize=64)  # the series of a panel share their calendar
def _by_code(code: str, first_year: int, last_year: int) -> HolidayList:
    return _looked_up(public_holidays.of_code(code), code, first_year, last_year)


def _looked_up(calendar: Any, rule: Any, first_year: int, last_year: int) -> HolidayList:
    calendar.expand = True
    years = range(max(first_year, 2), min(last_year, 9998) + 1)
    partial = tuple(public_holidays.fill(calendar, years))
    dates = sorted(date for date in calendar if first_year <= date.year <= last_year)
    named = _named(dates, [calendar[date] for date in dates])
    weekend = tuple(sorted(calendar.weekend))
    weekends = public_holidays.weekends(calendar, years)
    return HolidayList(*named, rule, (first_year, last_year), weekend, partial, *weekends)
