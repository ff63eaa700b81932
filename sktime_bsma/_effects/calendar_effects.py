"""The effects of the calendar on monthly and quarterly totals: trading days, and Easter."""

from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR

import numpy as np
from dateutil.easter import easter

from sktime_bsma._effects.family import DAYS_IN_WEEK, MONTHS_IN_YEAR, FamilyPrior, in_days
from sktime_bsma._inputs.calendar.days import WEEKDAY_NAMES, weekdays_of, years_of
from sktime_bsma._inputs.calendar.spans import Spans

_EASTER_DAYS = 8  # before Easter Sunday, as in X-13
_EASTER_IN_MARCH = 0.382  # the share of those days, in the long run

# Prior sds, in error sds: see `FamilyPrior`.
_WEEKDAY_LEAST_SD = 0.25
_WEEKDAY_WIDEST_SD = 0.5
_LEAP_DAY_LEAST_SD = 1.0
_LEAP_DAY_WIDEST_SD = 1.5
_EASTER_LEAST_SD = 1.0
_EASTER_WIDEST_SD = 10.0

_FEBRUARY = 2
_MARCH = 3
_APRIL = 4
_MEAN_FEBRUARY_DAYS = 28.2425
_OVER_A_MONTH = 40  # days
_HALF_A_MONTH = 15  # days
_LATE_IN_FEBRUARY = 10  # days: a span that starts so near to March does not count as February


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
        """The weekdays' effects add up to zero and share an sd. The leap day has another."""
        loadings = np.eye(DAYS_IN_WEEK + 1)
        loadings[:-1, :-1] -= 1 / DAYS_IN_WEEK
        return FamilyPrior(
            loadings,
            groups=np.array([0] * DAYS_IN_WEEK + [1]),
            least_sds=np.array([_WEEKDAY_LEAST_SD, _LEAP_DAY_LEAST_SD]),
            widest_sds=np.array([_WEEKDAY_WIDEST_SD] * DAYS_IN_WEEK + [_LEAP_DAY_WIDEST_SD]),
        )

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the surplus of each weekday, and the length of any February less its mean."""
        first, end = in_days(spans)
        spare_days = ((end - first) % DAYS_IN_WEEK)[:, None]  # beyond whole weeks
        days_until = (np.arange(DAYS_IN_WEEK) - weekdays_of(first)[:, None]) % DAYS_IN_WEEK
        surplus = (days_until < spare_days) - spare_days / DAYS_IN_WEEK  # (spans, weekdays)

        march = _next_month(first, _MARCH)
        february = _next_month(march - _OVER_A_MONTH, _FEBRUARY)
        has_february = (first + _LATE_IN_FEBRUARY < march) & (march <= end)
        leap_day = march - february - _MEAN_FEBRUARY_DAYS
        return np.column_stack([surplus, np.where(has_february, leap_day, 0)])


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
        return FamilyPrior.of_one_group(np.ones((1, 1)), _EASTER_LEAST_SD, _EASTER_WIDEST_SD)

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the share of those days in each span, less the share that the season explains."""
        first, end = in_days(spans)
        april = _next_month(first - _OVER_A_MONTH, _APRIL)
        sunday = easter_sundays(years_of(april.astype("datetime64[D]")))
        inside = np.minimum(sunday, end) - np.maximum(sunday - _EASTER_DAYS, first)
        mid_march = april - _HALF_A_MONTH
        mid_april = april + _HALF_A_MONTH
        has_march = (first <= mid_march) & (mid_march < end)
        has_april = (first <= mid_april) & (mid_april < end)
        usual = _EASTER_IN_MARCH * has_march + (1 - _EASTER_IN_MARCH) * has_april
        return (np.maximum(inside, 0) / _EASTER_DAYS - usual)[:, None]


def easter_sundays(years: np.ndarray) -> np.ndarray:
    """Return the numbered day of Western Easter in each year."""
    distinct, places = np.unique(np.clip(years, MINYEAR, MAXYEAR), return_inverse=True)
    dates = np.array([easter(year) for year in distinct.tolist()], dtype="datetime64[D]")
    return dates.astype(np.int64)[places]


def _next_month(days: np.ndarray, month: int) -> np.ndarray:
    """Return the first day of the first such month that starts after each day."""
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 1
    months += (month - 1 - months) % MONTHS_IN_YEAR
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
