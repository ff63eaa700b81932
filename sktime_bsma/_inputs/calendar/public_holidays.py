"""All that we ask of the `holidays` package: its calendars, in English, and what they know."""

import copy
import datetime
import difflib
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from sktime_bsma._inputs.calendar.days import DAY

_FEWEST_NAMES = 5  # of a country's year
_RECORDING = threading.Lock()  # `catch_warnings` is not for two threads at once


def is_calendar(entry: Any) -> bool:
    """Recognise a calendar object without importing its package."""
    return any(kind.__name__ == "HolidayBase" for kind in type(entry).__mro__)


def of_code(code: str) -> Any:
    """Return the calendar of a country or region, in English."""
    import holidays

    country, _, region = code.partition("-")
    try:
        if not country.isupper():  # the package would hand over any of its attributes
            raise NotImplementedError
        return _blank_in_english(holidays.country_holidays(country, subdiv=region or None))
    except NotImplementedError:
        raise ValueError(
            f"holidays has the unknown code {code!r}. The nearest known ones are "
            f"{', '.join(_nearest_codes(code))}."
        ) from None


def in_english(calendar: Any) -> Any:
    """Copy a calendar, with the user's changes to it, under names that ignore the locale."""
    english = _blank_in_english(calendar)
    fill(english, sorted(calendar.years))
    for date in set(english) - set(calendar):
        english.pop(date)
    for date, names in calendar.items():
        if len(names.split("; ")) > len(english.get_list(date)):
            english[date] = names
    return english


def copyable(calendar: Any) -> Any:
    """Return a calendar that can be copied and pickled.

    A sum of countries would look for one translation of them all. Its parts have their own.
    """
    if not (hasattr(calendar, "holidays") and calendar.supported_languages):
        return calendar
    twin = dict.__new__(type(calendar))
    dict.update(twin, calendar)
    vars(twin).update(vars(calendar), supported_languages=())
    return twin


def _blank_in_english(calendar: Any) -> Any:
    blank = copy.copy(copyable(calendar))
    vars(blank).update(years=set(), expand=True)
    blank.clear()
    own = blank.default_language or ""
    blank.language = own if own.startswith("en") else "en_US"
    if hasattr(blank, "holidays"):  # a sum of calendars
        blank.holidays = [in_english(each) for each in blank.holidays]
    return copy.deepcopy(blank)  # a copy loads the translation anew


def fill(calendar: Any, years: range | list[int]) -> list[int]:
    """Have a calendar work out these years, and return those that it says it knows in part."""
    partial = []
    with _recorded_warnings() as caught:
        for year in years:
            caught.clear()
            calendar.get(datetime.date(year, 1, 1))
            if any("available" in str(each.message) for each in caught):
                partial.append(year)
    return partial


def weekends(calendar: Any, years: range) -> tuple[np.ndarray, np.ndarray]:
    """Return the weekend days of years that are filled, and those of them that are worked."""
    ends = (np.array([years.start, years.stop]) - 1970).astype("datetime64[Y]")
    first, end = ends.astype("datetime64[D]")
    days = np.arange(first, end, DAY)
    days = days[np.fromiter(map(calendar.is_weekend, days.tolist()), bool)]
    is_worked = np.fromiter(map(calendar.is_working_day, days.tolist()), bool)
    return days.astype(np.int64), days[is_worked].astype(np.int64)


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with _RECORDING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def may_be_flattened(entry: Any) -> bool:
    """Tell whether this looks like the plain dict that `clone` makes of a calendar object."""
    if type(entry) is not dict or not all(type(key) is datetime.date for key in entry):
        return False
    n_years, n_names = len({key.year for key in entry}), len(set(map(str, entry.values())))
    return n_names >= _FEWEST_NAMES and len(entry) >= _FEWEST_NAMES * n_years


def code_behind(entry: Mapping[datetime.date, str]) -> str | None:
    """Find the country or region whose holidays, in the years of `entry`, are just those."""
    return _code_behind(frozenset(entry.items()))


@lru_cache(maxsize=16)  # the search takes a second or two
def _code_behind(items: frozenset[tuple[datetime.date, str]]) -> str | None:
    from holidays import country_holidays, registry

    years = sorted({date.year for date, _ in items})

    def differences(code: str, years: list[int]) -> tuple[int, int]:
        """Count the dates that differ, and then the names, which may be in another language."""
        country, _, region = code.partition("-")
        own = country_holidays(country, subdiv=region or None, years=years)
        given = {date: name for date, name in items if date.year in years}
        return len(set(own) ^ set(given)), len(set(own.items()) ^ set(given.items()))

    with _recorded_warnings():
        countries = [names[1] for names in (registry.COUNTRIES | registry.FINANCIAL).values()]
        countries = sorted(countries, key=lambda code: sum(differences(code, years[-1:])))[:3]
        regions = [f"{c}-{each}" for c in countries for each in country_holidays(c).subdivisions]
        best = min(countries + regions, key=lambda code: differences(code, years))
        return None if differences(best, years)[0] else best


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
