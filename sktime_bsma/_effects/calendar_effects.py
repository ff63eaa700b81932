"""The effects of the calendar on monthly and quarterly totals: trading days, and Easter."""

from dataclasses import dataclass

import numpy as np
from dateutil.easter import easter

from sktime_bsma._effects.family import FamilyPrior, in_days
from sktime_bsma._inputs.calendar.days import WEEKDAY_NAMES, weekdays_of, years_of
from sktime_bsma._inputs.calendar.spans import Spans

_EASTER_DAYS = 8  # before Easter Sunday, as in X-13
_EASTER_IN_MARCH = 0.382  # the share of those days, in the long run


@dataclass(frozen=True)
class TradingDay:
    """How many of each weekday a month or quarter has beyond its share, and the leap day."""

    source = "trading_day"
    reads = "spans"

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [*WEEKDAY_NAMES, "leap year"]

    @property
    def prior(self) -> FamilyPrior:
        """The weekdays' effects add up to zero."""
        loadings = np.eye(8)
        loadings[:7, :7] -= 1 / 7
        groups = np.array([0] * 7 + [1])
        return FamilyPrior(loadings, groups, np.array([0.25, 1.0]), np.array([0.5] * 7 + [1.5]))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the surplus of each weekday, and the length of any February less its mean."""
        first, end = in_days(spans)
        rest = ((end - first) % 7)[:, None]
        surplus = ((np.arange(7) - weekdays_of(first)[:, None]) % 7 < rest) - rest / 7
        march, following = _next_month(first, 3), _next_month(first + 10, 3)
        has_february = (march == following) & (march <= end)
        leap = march - _next_month(march - 40, 2) - 28.2425
        return np.column_stack([surplus, np.where(has_february, leap, 0)])


@dataclass(frozen=True)
class Easter:
    """The days before Western Easter, which move between March and April."""

    source = "easter"
    reads = "spans"

    @property
    def names(self) -> list[str]:
        """The name of the term."""
        return [f"{_EASTER_DAYS} days before"]

    @property
    def prior(self) -> FamilyPrior:
        """One effect, of about an error sd or more."""
        return FamilyPrior(np.ones((1, 1)), np.zeros(1, int), np.ones(1), np.array([10.0]))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the share of those days in each span, less the usual share: that is season."""
        first, end = in_days(spans)
        april = _next_month(first - 40, 4)
        sunday = easter_sundays(years_of(april.astype("datetime64[D]")))
        inside = np.minimum(sunday, end) - np.maximum(sunday - _EASTER_DAYS, first)
        has_march, has_april = ((first <= day) & (day < end) for day in (april - 15, april + 15))
        usual = _EASTER_IN_MARCH * has_march + (1 - _EASTER_IN_MARCH) * has_april
        return (np.maximum(inside, 0) / _EASTER_DAYS - usual)[:, None]


def easter_sundays(years: np.ndarray) -> np.ndarray:
    """Return the numbered day of Western Easter in each year."""
    distinct, places = np.unique(np.clip(years, 1, 9999), return_inverse=True)
    dates = np.array([easter(year) for year in distinct.tolist()], dtype="datetime64[D]")
    return dates.astype(np.int64)[places]


def _next_month(days: np.ndarray, month: int) -> np.ndarray:
    """Return the first day of the first such month that starts after each day."""
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 1
    months += (month - 1 - months) % 12
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
