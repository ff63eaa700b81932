"""The argument `holidays`, read as lists of named days."""

import copy
import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_OBSERVED = re.compile(r"\s*\((?:observed|substitute)[^)]*\)", re.IGNORECASE)
_ESTIMATED = re.compile(r"\s*\(estimated\)", re.IGNORECASE)
_YEARS_AHEAD = 12  # that are kept with a fit, so that an upgrade of `holidays` cannot change it
_FORMS = 'a code such as "US", a mapping or Series from date to name, or a list of these'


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
    years: tuple[int, int] = (0, 0)
    weekend: tuple[int, ...] = (5, 6)

    def between(self, first_year: int, last_year: int) -> NamedDays:
        """Return at least the days of these years."""
        parts = [NamedDays(self.days, self.names, self.observed)]
        if self.rule is not None:
            beyond = (first_year, self.years[0] - 1), (self.years[1] + 1, last_year)
            parts += [_by_rule(self.rule, *ends)[0] for ends in beyond if ends[0] <= ends[1]]
        return NamedDays(*map(np.concatenate, zip(*parts, strict=True)))


def holiday_lists(holidays: Any, first_year: int, last_year: int) -> list[HolidayList]:
    """Check the argument, and read it for a series of these years."""
    lists, years = [], (first_year - 1, last_year + _YEARS_AHEAD)
    for entry in _entries(clone_proof(holidays)):
        if isinstance(entry, str | SimpleNamespace):
            rule = entry if isinstance(entry, str) else copy.deepcopy(entry.calendar)
            days, weekend = _by_rule(rule, *years)
            lists.append(HolidayList(*days, rule, years, weekend))
        else:
            lists.append(HolidayList(*_own_days(entry)))
    return lists


def clone_proof(holidays: Any) -> Any:
    """Box the calendars of the `holidays` package, which `clone` would reduce to plain dicts."""
    if isinstance(holidays, list | tuple):
        boxed = [clone_proof(entry) for entry in holidays]
        return holidays if all(a is b for a, b in zip(boxed, holidays, strict=True)) else boxed
    is_lazy = any(kind.__name__ == "HolidayBase" for kind in type(holidays).__mro__)
    return SimpleNamespace(calendar=holidays) if is_lazy else holidays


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
        raise ValueError(f"holidays has an empty entry. Give {_FORMS}.")
    dates, names = [], []
    for key, name in entry.items():
        try:
            if isinstance(key, int | float | np.number):
                raise ValueError("it is a number")
            stamp = key.start_time if isinstance(key, pd.Period) else pd.Timestamp(key)
            dates.append(np.datetime64(stamp.tz_localize(None).date()))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"holidays must go from date to name, but {key!r} is no date ({error})."
            ) from None
        if not isinstance(name, str):
            raise TypeError(f"holidays must give each date a name, but {key} has {name!r:.60}.")
        names.append(name)
    return _named(dates, names)


def _named(dates: list[Any], names: list[str]) -> NamedDays:
    rows = [
        (date, _ESTIMATED.sub("", _OBSERVED.sub("", name)), bool(_OBSERVED.search(name)))
        for date, joined in zip(dates, names, strict=True)
        for name in joined.split("; ")
    ]
    days, own, observed = zip(*dict.fromkeys(rows), strict=True) if rows else ((), (), ())
    numbers = np.array(days, dtype="datetime64[D]").astype(np.int64)
    return NamedDays(numbers, np.array(own, dtype=str), np.array(observed, dtype=bool))


def _by_rule(rule: Any, first_year: int, last_year: int) -> tuple[NamedDays, tuple[int, ...]]:
    if isinstance(rule, str):
        return _by_code(rule, first_year, last_year)
    return _looked_up(copy.deepcopy(rule), first_year, last_year)


def _looked_up(calendar: Any, first_year: int, last_year: int) -> tuple[NamedDays, tuple[int, ...]]:
    calendar.expand = True
    for year in range(max(first_year, 2), min(last_year, 9998) + 1):
        calendar.get(f"{year:04}-01-01")  # a calendar fills in the years that it is asked about
    dates = sorted(date for date in calendar if first_year <= date.year <= last_year)
    return _named(dates, [calendar[date] for date in dates]), tuple(sorted(calendar.weekend))


@lru_cache(maxsize=64)  # the series of a panel share their calendar
def _by_code(code: str, first_year: int, last_year: int) -> tuple[NamedDays, tuple[int, ...]]:
    import holidays

    country, _, region = code.partition("-")
    try:
        if not country.isupper():  # the package would hand over any of its attributes
            raise NotImplementedError
        calendar = holidays.country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        raise ValueError(
            f"holidays has the unknown code {code!r}. The nearest known ones are "
            f"{', '.join(_nearest_codes(code))}."
        ) from None
    own = calendar.default_language or ""
    language = own if own.startswith("en") else "en_US"  # so that names ignore the locale
    calendar = holidays.country_holidays(country, subdiv=region or None, language=language)
    return _looked_up(calendar, first_year, last_year)


def _nearest_codes(code: str) -> list[str]:
    from holidays import country_holidays, registry

    country, _, region = code.upper().replace("_", "-").partition("-")
    spellings = {
        spelling.upper(): names[1] for names in registry.COUNTRIES.values() for spelling in names
    }
    close = difflib.get_close_matches(country.replace(" ", ""), spellings, n=6, cutoff=0)
    codes = list(dict.fromkeys(spellings[each] for each in close))[:4]
    if region and country in spellings:
        regions = country_holidays(codes[0]).subdivisions
        close = difflib.get_close_matches(region, regions, n=4, cutoff=0)
        return [*(f"{codes[0]}-{each}" for each in close), codes[0]]
    return codes
