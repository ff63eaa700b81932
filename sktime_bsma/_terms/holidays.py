"""Holidays and other named events, each with the days around it.

Every effect is one that all events of a list share, plus the event's own. So an event that was
seen once, or never, is forecast much like the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma._data.holiday_lists import HolidayList, NamedDays
from sktime_bsma._terms.calendar_effects import easter_sundays
from sktime_bsma._terms.family import DAY, YEAR_DAYS, FamilyPrior, Spans, in_days, weekdays

_OTHER = "other holiday"  # stands for names that a calendar first uses after the years read


class _Role(NamedTuple):
    """A way for a day to be near an event."""

    suffix: str
    lags: tuple[int, ...]
    of_the_day: float  # the share of the day's own effect that it is expected to have
    least_sd: float
    widest_sd: float


_DAY = _Role("", (0,), 1.0, 0.3, 50.0)
_WEEKEND = _Role(" at a weekend", (0,), 0.4, 0.2, 20.0)
_OBSERVED = _Role(" observed", (0,), 0.6, 0.2, 20.0)
_DAILY_ROLES = (
    _DAY,
    _WEEKEND,
    _OBSERVED,
    _Role(" -1 day", (-1,), 0.0, 0.1, 5.0),
    _Role(" +1 day", (1,), 0.0, 0.1, 5.0),
    _Role(" -2 to -3 days", (-2, -3), 0.0, 0.05, 2.0),
    _Role(" +2 to +3 days", (2, 3), 0.0, 0.05, 2.0),
)
_COARSE_ROLES = (
    _DAY._replace(least_sd=0.1),
    _Role(" week before", tuple(range(-7, 0)), 0.0, 0.1, 5.0),
    _Role(" week after", tuple(range(1, 8)), 0.0, 0.1, 5.0),
)
_DAY_HARMONICS = 3  # of the shape that all holidays give to the hours of a day


@dataclass(frozen=True, eq=False)
class Holidays:
    """The terms of one list, for values that span `span_days` each."""

    events: HolidayList
    span_days: float
    terms: tuple[tuple[str, int], ...]  # the name and the role of each
    source = "holidays"

    @classmethod
    def of(cls, events: HolidayList, span_days: float, spans: Spans) -> "Holidays":
        """List the terms. One that falls in the same month every year is season, and left out."""
        every = cls(events, span_days, ())
        days = every._named_days(events.days if len(events.days) else in_days(spans)[0])
        names = [*dict.fromkeys(days.names.tolist()), *[_OTHER] * (events.rule is not None)]
        terms = [(name, role) for name in names for role in range(len(every._roles))]
        if span_days > 20:
            terms = [term for term in terms if not every._is_seasonal(days, *term, spans)]
        elif span_days <= 1:
            used = {(name, role) for name, role, _ in every._touched(days)}
            terms = [term for term in terms if term in used or term == (_OTHER, 0)]
        return cls(events, span_days, tuple(terms))

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        own = [name + self._roles[role].suffix for name, role in self.terms]
        waves = [f"{wave} {k + 1}" for k in range(self._n_waves // 2) for wave in ("sin", "cos")]
        return own + [f"hours of a holiday, {wave}" for wave in waves]

    @cached_property
    def prior(self) -> FamilyPrior:
        """Each role has a group of own effects, and a group of one effect that is shared."""
        names, roles = (np.array(each) for each in zip(*self.terms, strict=True))
        table = self._roles
        of_the_day = np.array([role.of_the_day for role in table])[roles]
        own = np.where(roles == 0, (names[:, None] == names) * of_the_day[:, None], 0)
        own[np.diag_indices(len(own))] = 1
        present = np.unique(roles)
        shared = np.where(present == 0, of_the_day[:, None], roles[:, None] == present)
        loadings = np.zeros(np.add((len(own), len(own) + len(present)), self._n_waves))
        loadings[: len(own), : len(own) + len(present)] = np.hstack([own, shared])
        loadings[len(own) :, len(own) + len(present) :] = np.eye(self._n_waves)
        groups = np.concatenate([roles, len(table) + present, [2 * len(table)] * self._n_waves])
        least = np.array([role.least_sd for role in table] * 2 + [0.1])
        widest = np.append(
            np.array([role.widest_sd for role in table])[roles], [10] * self._n_waves
        )
        return FamilyPrior(loadings, groups.astype(int), least, widest)

    def columns(self, spans: Spans) -> np.ndarray:
        """Return how much of each term's days lies in each span."""
        first, end = in_days(spans)
        starts, once, rows = np.unique(first, return_index=True, return_inverse=True)
        table, places = np.zeros((len(starts), len(self.terms))), self._places
        named = self._named_days(np.append(first, end))
        for name, role, days in self._touched(named):
            column = places.get((name if name in self._known else _OTHER, role))
            if column is not None:
                at = starts.searchsorted(days, side="right") - 1
                at = at[(at >= 0) & (days < end[once][at])]
                share = 1 / len(self._roles[role].lags) if self.span_days > 1 else 1
                table[:, column] += share * np.bincount(at, minlength=len(starts))
        table = table[rows]
        if not self._n_waves:
            return table
        of_the_day = [self._roles[role].of_the_day for _, role in self.terms]
        is_off = np.minimum(table @ of_the_day, 1)[:, None]
        hours = (spans[0] - spans[0].astype("datetime64[D]")) / DAY
        angles = np.outer(2 * np.pi * hours, 1 + np.arange(self._n_waves // 2))
        waves = np.dstack([np.sin(angles), np.cos(angles)]).reshape(len(table), -1)
        return np.hstack([table, is_off * waves])

    @property
    def _roles(self) -> tuple[_Role, ...]:
        return _DAILY_ROLES if self.span_days <= 1 else _COARSE_ROLES

    @property
    def _n_waves(self) -> int:
        return 2 * min(_DAY_HARMONICS, int(0.5 / self.span_days))

    @cached_property
    def _places(self) -> dict[tuple[str, int], int]:
        return {term: place for place, term in enumerate(self.terms)}

    @cached_property
    def _known(self) -> set[str]:
        return {*self.events.names.tolist(), *(name for name, _ in self.terms), *_EXTRA}

    def _named_days(self, around: np.ndarray) -> NamedDays:
        """Return the events near these days, with two that a Christian calendar implies."""
        first_year, last_year = (
            1970 + int(day // YEAR_DAYS) for day in (around.min(), around.max())
        )
        named = self.events.between(first_year - 1, last_year + 1)
        if self.events.rule is None or "Christmas Day" not in self.events.names:
            return named
        years = np.arange(first_year - 1, last_year + 2)
        extra = {}
        if self.span_days <= 1 and _YEAR_END:
            ends = (years - 1969).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
            extra["last days of the year"] = (ends[:, None] - np.arange(2, 6)).ravel()
        if _EASTER and not any(
            "Easter" in name or "Good Friday" in name for name in set(self.events.names)
        ):
            extra["Easter Sunday"] = easter_sundays(years)
        parts = [named]
        for name, days in extra.items():
            days = np.setdiff1d(days, named.days)
            parts.append(NamedDays(days, np.full(len(days), name), np.zeros(len(days), bool)))
        return NamedDays(*map(np.concatenate, zip(*parts, strict=True)))

    def _touched(self, named: NamedDays) -> Iterator[tuple[str, int, np.ndarray]]:
        """Yield the days of each name and role. A holiday is no other holiday's neighbour."""
        is_daily = self.span_days <= 1
        # The user's own events are not taken for days off, so a weekend makes them no smaller.
        at_weekend = np.isin(weekdays(named.days), self.events.weekend)
        at_weekend &= is_daily and self.events.rule is not None
        taken = (
            set(named.days[named.names != "last days of the year"].tolist()) if is_daily else set()
        )
        for name in dict.fromkeys(named.names.tolist()):
            own = named.names == name
            actual = own & ~named.observed
            for number, role in enumerate(self._roles):
                if role is _WEEKEND or role is _OBSERVED:
                    days = named.days[actual & at_weekend if role is _WEEKEND else own & ~actual]
                elif role.lags == (0,):
                    days = named.days[actual & ~at_weekend]
                elif name == "last days of the year":
                    continue
                else:
                    near = (named.days[actual, None] + role.lags).ravel().tolist()
                    days = np.array(sorted(set(near) - taken), dtype=np.int64)
                if len(days):
                    yield name, number, days

    def _is_seasonal(self, named: NamedDays, name: str, role: int, spans: Spans) -> bool:
        days = named.days[(named.names == name) & ~named.observed, None] + self._roles[role].lags
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        if not len(days):
            return True
        first, last = (
            int(times.astype("datetime64[M]").astype(np.int64))
            for times in (spans[0][0], spans[0][-1])
        )
        per_span = round(self.span_days / 30.44)
        places = (months - first) // per_span
        cycle, n = max(12 // per_span, 1), (last - first) // per_span + 1
        counts = np.bincount(places[places >= 0], minlength=n + 5 * cycle)[: n + 5 * cycle]
        return bool((counts[cycle:] == counts[:-cycle]).all()) if self.events.rule else False


_EXTRA = ("last days of the year", "Easter Sunday")
_YEAR_END = _EASTER = True
