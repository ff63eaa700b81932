"""Cycles of any length as terms: waves whose smoothness the series decides, and sharp dates."""

from dataclasses import dataclass

import numpy as np

from sktime_bsma._effects.family import FamilyPrior, in_days, wave_names, waves
from sktime_bsma._inputs.calendar.days import DAY, MONTH, YEAR_DAYS, weekdays_of
from sktime_bsma._inputs.calendar.spans import Spans

CYCLE_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": YEAR_DAYS / 12, "year": YEAR_DAYS}
CYCLE_SOURCES = (*CYCLE_DAYS, "cycle")

_EPOCH = np.datetime64("2000-01-01")
_LEAP_YEAR_DAYS = 366
_BANDS = (2, 6, 12)  # the last harmonic of each band but the last; a band shares its shrinkage
# By band, in error sds. One cycle cannot tell the last bands from noise, so there these decide.
_TYPICAL_SDS = (3.0, 3.0, 1.0, 0.3)
_DECAY = 0.25  # the power of k that the sd of a harmonic falls with
_LEAST = 0.05
_DECEMBER = 6.0  # the sd of that month, beside that of the first harmonic
_MINOR_SD = 0.3  # of an effect that is there only if the series shows it
_MONTH_SIDE, _MONTH_END = 15, 3  # the days counted from each end, and those that are the end itself


def _wave_prior(n_harmonics: int) -> FamilyPrior:
    """Let the sd fall slowly, as it does in a season with a few sharp peaks."""
    k = np.repeat(1 + np.arange(n_harmonics), 2)
    groups = np.searchsorted(_BANDS, k)
    typical = np.array(_TYPICAL_SDS[: groups[-1] + 1])
    return FamilyPrior(np.diag(k**-_DECAY), groups, _LEAST + 0 * typical, 30 / k**1.5, typical)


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
        own = _wave_prior(self.n_harmonics)
        if self.source != "year" or self.n_harmonics < 6:
            return own
        december = waves(np.array([11.5 / 12]), self.n_harmonics)[0] / 6
        december[10:12], december[12:] = december[10:12] / 2, 0  # so that other months are alike
        loadings = np.column_stack([own.loadings, _DECEMBER * december])
        return own._replace(loadings=loadings, groups=np.append(own.groups, 1))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the waves at the middle of each span."""
        start, end = ((times - _EPOCH) / DAY for times in spans)
        middle = np.floor((start + end) / 2) + 0.5 if self.by_day else (start + end) / 2
        if self.source == "year" and len(start) and end[0] - start[0] > 27:
            # Months count alike, so that a month has the same wave in every year.
            middle = np.round(middle / YEAR_DAYS * 24) / 24 * YEAR_DAYS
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
        own, copies = self.short.prior, len(self.long.names) if self.long else 1
        return FamilyPrior(
            np.kron(np.eye(copies), own.loadings),
            np.tile(own.groups, copies),
            np.where(np.arange(len(own.least_sds)), own.least_sds, _MINOR_SD),
            np.tile(own.widest_sds, copies),
        )

    def columns(self, spans: Spans) -> np.ndarray:
        """Return the products."""
        if self.long:
            factors = self.long.columns(spans)
        else:
            factors = (weekdays_of(in_days(spans)[0]) >= 5)[:, None] - 2 / 7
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
        least = np.array([_MINOR_SD, _LEAST])
        return FamilyPrior(np.eye(len(groups)), groups, least, np.full(len(groups), 30.0))

    def columns(self, spans: Spans) -> np.ndarray:
        """Return each day's share of each span, less its usual one."""
        first, end = in_days(spans)
        table = np.zeros((len(first), len(self._days)))
        for offset in range((end - first).max(initial=0)):
            days = (first + offset).astype("datetime64[D]")
            months = days.astype("datetime64[M]")
            since, until = (days - months) // DAY + 1, (days - (months + MONTH)) // DAY
            numbers = np.where(since <= -until, since, until)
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
        return [f"{date // 100:02}-{date % 100:02}" for date in self.dates]

    @property
    def prior(self) -> FamilyPrior:
        """They were chosen for being as large as shocks."""
        n = len(self.dates)
        return FamilyPrior(np.eye(n), np.zeros(n, int), np.array([3.0]), np.full(n, 100.0))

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
    months = _EPOCH.astype("datetime64[M]") + (dates // 100 - 1) * MONTH  # 2000 is a leap year
    return (months - _EPOCH) // DAY + dates % 100


def dates_of(spans: Spans) -> np.ndarray:
    """Return the date of the year on which each span starts, as `DatesOfYear` numbers it."""
    days, months = (spans[0].astype(f"datetime64[{unit}]") for unit in "DM")
    return 100 * (months.astype(int) % 12 + 1) + (days - months) // DAY + 1
