"""Cycles of any length as terms: waves whose smoothness the series decides, and sharp dates."""

from dataclasses import dataclass

import numpy as np

from sktime_bsma._effects.family import (
    DAYS_IN_WEEK,
    MONTHS_IN_YEAR,
    FamilyPrior,
    in_days,
    wave_names,
    waves,
)
from sktime_bsma._inputs.calendar.days import DAY, MONTH, YEAR_DAYS, weekdays_of
from sktime_bsma._inputs.calendar.spans import Spans

CYCLE_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": YEAR_DAYS / 12, "year": YEAR_DAYS}
CYCLE_SOURCES = (*CYCLE_DAYS, "cycle")
SHORTEST_MONTH = 27  # days: a shorter step is not monthly

_EPOCH = np.datetime64("2000-01-01")
_LEAP_YEAR_DAYS = 366
_HALF_MONTHS = 24  # in a year
_SATURDAY = 5
_WEEKEND_SHARE = 2 / DAYS_IN_WEEK
_DATE_BASE = 100  # a date of the year is numbered as this times the month, plus the day

# The prior of harmonics. Sds are in error sds: see `FamilyPrior`.
_BANDS = (2, 6, 12)  # the last harmonic of each band but the last; a band shares its shrinkage
# By band. One cycle cannot tell the last bands from noise, so there these decide.
_TYPICAL_SDS = (3.0, 3.0, 1.0, 0.3)
_DECAY = 0.25  # the power of k that the sd of harmonic k falls with
_LEAST_SD = 0.05
_WIDEST_SD = 30.0  # of the first harmonic, and of a day of the month
_WIDEST_DECAY = 1.5  # the power of k that the widest sd falls with
_MINOR_SD = 0.3  # the least sd of an effect that is there only if the series shows it

_MONTHLY_HARMONICS = 6  # these give each month of the year a level
_MID_DECEMBER = 11.5 / MONTHS_IN_YEAR  # as a phase of the year
_DECEMBER_SD = 6.0  # relative to that of the first harmonic
_DECEMBER_BAND = 1  # whose shrinkage it shares

_MONTH_SIDE = 15  # the days that are counted from each end of a month
_MONTH_END = 3  # those of them that are the end itself
_DATE_LEAST_SD = 3.0
_DATE_WIDEST_SD = 100.0


def _wave_prior(n_harmonics: int) -> FamilyPrior:
    """Let the sd fall slowly, as it does in a season with a few sharp peaks."""
    harmonics = np.repeat(1 + np.arange(n_harmonics), 2)  # of each sine and cosine
    bands = np.searchsorted(_BANDS, harmonics)
    n_bands = bands[-1] + 1
    return FamilyPrior(
        loadings=np.diag(harmonics**-_DECAY),
        groups=bands,
        least_sds=np.full(n_bands, _LEAST_SD),
        widest_sds=_WIDEST_SD / harmonics**_WIDEST_DECAY,
        typical_sds=np.array(_TYPICAL_SDS[:n_bands]),
    )


def _december(n_harmonics: int) -> np.ndarray:
    """Return the coefficients of the waves that add up to 1 more in December than in any other."""
    weights = np.zeros(n_harmonics)
    weights[:_MONTHLY_HARMONICS] = 1
    weights[_MONTHLY_HARMONICS - 1] = 1 / 2  # a Fourier series counts its highest frequency half
    at_peak = waves(np.array([_MID_DECEMBER]), n_harmonics)[0]
    return np.where(weights.repeat(2), at_peak / _MONTHLY_HARMONICS * weights.repeat(2), 0)


@dataclass(frozen=True)
class Cycle:
    """Harmonics of a cycle of the calendar. `by_day` holds them constant through each day."""

    source: str
    n_harmonics: int
    by_day: bool = False
    reads = "spans"

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [name + " by day" * self.by_day for name in wave_names(self.n_harmonics)]

    @property
    def prior(self) -> FamilyPrior:
        """Each band of harmonics has its own sd. A year is likeliest to peak or dip in December."""
        prior = _wave_prior(self.n_harmonics)
        if self.source != "year" or self.n_harmonics < _MONTHLY_HARMONICS:
            return prior
        loadings = np.column_stack([prior.loadings, _DECEMBER_SD * _december(self.n_harmonics)])
        return prior._replace(loadings=loadings, groups=np.append(prior.groups, _DECEMBER_BAND))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the waves at the middle of each span."""
        start, end = ((times - _EPOCH) / DAY for times in spans)
        middle = (start + end) / 2
        if self.by_day:
            middle = np.floor(middle) + 1 / 2  # noon
        if self.source == "year" and len(start) and end[0] - start[0] > SHORTEST_MONTH:
            # Months count alike, so that a month has the same wave in every year.
            middle = np.round(middle / YEAR_DAYS * _HALF_MONTHS) / _HALF_MONTHS * YEAR_DAYS
        phases = middle / CYCLE_DAYS[self.source]
        if self.source == "month":
            months = spans[0].astype("datetime64[M]")
            first, following = ((each - _EPOCH) / DAY for each in (months, months + MONTH))
            phases = (middle - first) / (following - first)
        return waves(phases, self.n_harmonics)


@dataclass(frozen=True)
class StepCycle:
    """Harmonics of a period that the calendar has no name for."""

    period: float
    n_harmonics: int
    source = "cycle"
    reads = "steps"

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [f"{name} of {self.period}" for name in wave_names(self.n_harmonics)]

    @property
    def prior(self) -> FamilyPrior:
        """Each band of harmonics has its own sd."""
        return _wave_prior(self.n_harmonics)

    def columns(self, steps: np.ndarray) -> np.ndarray:
        """Return the waves at each step."""
        return waves(steps % self.period / self.period, self.n_harmonics)


@dataclass(frozen=True)
class Modulation:
    """A short cycle whose shape changes through a longer one, or else at weekends."""

    short: Cycle
    long: Cycle | None = None
    reads = "spans"

    @property
    def source(self) -> str:
        """The longer cycle, over which the product repeats."""
        return self.long.source if self.long else "week"

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        factors = self.long.names if self.long else ["weekend"]
        return [f"{a} times {self.short.source} {b}" for a in factors for b in self.short.names]

    @property
    def prior(self) -> FamilyPrior:
        """Each wave of the longer cycle multiplies a copy of the short one."""
        short = self.short.prior
        copies = len(self.long.names) if self.long else 1
        return FamilyPrior(
            loadings=np.kron(np.eye(copies), short.loadings),
            groups=np.tile(short.groups, copies),
            least_sds=np.append(_MINOR_SD, short.least_sds[1:]),
            widest_sds=np.tile(short.widest_sds, copies),
        )

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the products."""
        if self.long:
            factors = self.long.columns(spans)
        else:
            is_weekend = weekdays_of(in_days(spans)[0]) >= _SATURDAY
            factors = is_weekend[:, None] - _WEEKEND_SHARE
        products = factors[:, :, None] * self.short.columns(spans)[:, None, :]
        return products.reshape(len(factors), -1)


@dataclass(frozen=True)
class DaysOfMonth:
    """An effect for each day of the month, counted from the nearer end."""

    source = "month"
    reads = "spans"

    @property
    def names(self) -> list[str]:
        """The name of each term; day -1 is the last."""
        return [f"day {day}" for day in self._days]

    @property
    def prior(self) -> FamilyPrior:
        """The days at the ends share one sd, and the others another."""
        groups = (np.abs(self._days) > _MONTH_END).astype(int)
        least = np.array([_MINOR_SD, _LEAST_SD])
        return FamilyPrior(np.eye(len(groups)), groups, least, np.full(len(groups), _WIDEST_SD))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return each day's share of each span, less its usual one."""
        first, end = in_days(spans)
        table = np.zeros((len(first), len(self._days)))
        for offset in range((end - first).max(initial=0)):
            days = (first + offset).astype("datetime64[D]")
            months = days.astype("datetime64[M]")
            from_start = (days - months) // DAY + 1  # 1 on the first day
            from_end = (days - (months + MONTH)) // DAY  # -1 on the last
            numbers = np.where(from_start <= -from_end, from_start, from_end)
            table += (numbers[:, None] == self._days) & (first + offset < end)[:, None]
        return table / (end - first)[:, None] - 1 / CYCLE_DAYS["month"]

    @property
    def _days(self) -> np.ndarray:
        return np.r_[1 : _MONTH_SIDE + 1, -_MONTH_SIDE:0]


@dataclass(frozen=True)
class DatesOfYear:
    """Dates, as 100 times the month plus the day, that stand out in the same way every year."""

    dates: tuple[int, ...]
    source = "year"
    reads = "spans"

    @property
    def names(self) -> list[str]:
        """The name of each term, as month and day."""
        return [f"{date // _DATE_BASE:02}-{date % _DATE_BASE:02}" for date in self.dates]

    @property
    def prior(self) -> FamilyPrior:
        """They were chosen for being as large as shocks."""
        return FamilyPrior.of_one_group(np.eye(len(self.dates)), _DATE_LEAST_SD, _DATE_WIDEST_SD)

    def columns(self, spans: Spans) -> np.ndarray:
        """Mark the spans that start on each date."""
        return (dates_of(spans)[:, None] == self.dates).astype(float)


@dataclass(frozen=True)
class EdgesOfYear(DatesOfYear):
    """Dates on which the level steps in the same way every year, as when a season opens."""

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [f"from {name}" for name in super().names]

    def columns(self, spans: Spans) -> np.ndarray:
        """Return saw teeth, which rise by 1 on each date and fall evenly through the year."""
        days_since = _day_of_year(dates_of(spans))[:, None] - _day_of_year(np.array(self.dates))
        return 0.5 - days_since % _LEAP_YEAR_DAYS / _LEAP_YEAR_DAYS


def _day_of_year(dates: np.ndarray) -> np.ndarray:
    months = (
        _EPOCH.astype("datetime64[M]") + (dates // _DATE_BASE - 1) * MONTH
    )  # 2000 is a leap year
    return (months - _EPOCH) // DAY + dates % _DATE_BASE


def dates_of(spans: Spans) -> np.ndarray:
    """Return the date of the year on which each span starts, as `DatesOfYear` numbers it."""
    days = spans[0].astype("datetime64[D]")
    months = spans[0].astype("datetime64[M]")
    month_of_year = months.astype(int) % MONTHS_IN_YEAR + 1
    day_of_month = (days - months) // DAY + 1
    return _DATE_BASE * month_of_year + day_of_month
