"""Holidays and other named events, each with the days around it.

Every effect is one that all events of a list share, plus the event's own. So an event that was
seen once, or never, is forecast much like the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma import _limits
from sktime_bsma._calendar.days import DAY, YEAR_DAYS, weekdays_of
from sktime_bsma._calendar.holiday_lists import HolidayList, NamedDays
from sktime_bsma._calendar.spans import Spans
from sktime_bsma._terms.calendar_effects import easter_sundays
from sktime_bsma._terms.family import FamilyPrior, in_days, wave_names, waves

_OTHER = "other holiday"  # stands for the names that a calendar uses only after the years read
_YEAR_END, _EASTER = "last days of the year", "Easter Sunday"
_BRIDGE = "bridge day"
_AT_A_WEEKEND = 0.25  # the share of its effect that a day near a holiday keeps at a weekend
_DAY_HARMONICS = 3  # of the shape that all holidays give to the hours of a day


class _Role(NamedTuple):
    """A way for a day to be near an event."""

    suffix: str
    lags: tuple[int, ...]
    of_the_day: float  # the share of the day's own effect that it is expected to have
    least_sd: float
    widest_sd: float


_THE_DAY = _Role("", (0,), 1.0, 0.3, 50.0)
_WEEKEND = _Role(" at a weekend", (0,), 0.4, 0.2, 20.0)
_OBSERVED = _Role(" observed", (0,), 0.6, 0.2, 20.0)
_DAILY_ROLES = (
    _THE_DAY,
    _WEEKEND,
    _OBSERVED,
    _Role(" -1 day", (-1,), 0.0, 0.1, 10.0),
    _Role(" +1 day", (1,), 0.0, 0.1, 10.0),
    _Role(" -2 to -3 days", (-2, -3), 0.0, 0.05, 3.0),
    _Role(" +2 to +3 days", (2, 3), 0.0, 0.05, 3.0),
)
_COARSE_ROLES = (
    _THE_DAY._replace(least_sd=0.1),
    _Role(" week before", tuple(range(-7, 0)), 0.0, 0.1, 5.0),
    _Role(" two weeks before", tuple(range(-14, -7)), 0.0, 0.1, 5.0),
    _Role(" week after", tuple(range(1, 8)), 0.0, 0.1, 5.0),
)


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
        every, first = cls(events, span_days, ()), in_days(spans)[0]
        terms = [
            (name, role)
            for name, role, days, _ in every._touched(every._named(np.append(events.days, first)))
            if span_days < 20 or not every._is_seasonal(days, first)
        ]
        return cls(
            events, span_days, (*terms, *[(_OTHER, 0)] * (every._is_public and span_days < 20))
        )

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        own = [name + self._roles[role].suffix for name, role in self.terms]
        return own + [f"hours of a holiday, {wave}" for wave in wave_names(self._n_harmonics)]

    @cached_property
    def prior(self) -> FamilyPrior:
        """Each role has a group of own effects, and a group of one effect that is shared."""
        names, roles = (np.array(each) for each in zip(*self.terms, strict=True))
        _, _, of_the_day, least, widest = zip(*self._roles, strict=True)
        follows = np.array(of_the_day)[roles, None]
        own = np.where(roles == 0, (names[:, None] == names) * follows, 0)
        np.fill_diagonal(own, 1)
        present, n_waves = np.unique(roles), 2 * self._n_harmonics
        shared = np.where(present == 0, follows, roles[:, None] == present)
        shared[np.isin(names, (_YEAR_END, _EASTER, _BRIDGE))] = 0  # they are no days off
        return FamilyPrior(
            block_diag(np.hstack([own, shared]), np.eye(n_waves)),
            np.concatenate([roles, len(least) + present, np.full(n_waves, 2 * len(least))]),
            np.array([*least, *least, 0.1]),
            np.append(np.array(widest)[roles], [10] * n_waves),
        )

    def columns(self, spans: Spans) -> np.ndarray:
        """Return how much of each term's days lies in each span."""
        first, end = in_days(spans)
        _limits.CELLS.check(len(first) * len(self.terms))
        starts, once, rows = np.unique(first, return_index=True, return_inverse=True)
        table, places = np.zeros((len(starts), len(self.terms))), self._places
        for name, role, days, weights in self._touched(self._named(np.append(first, end))):
            column = places.get((name, role) if name in self._known else (_OTHER, role))
            if column is not None:
                at = starts.searchsorted(days, side="right") - 1
                inside = (at >= 0) & (days < end[once][at])
                table[:, column] += np.bincount(at[inside], weights[inside], len(starts))
        table = table[rows]
        if not self._n_harmonics:
            return table
        is_off = np.minimum(table @ [self._roles[role].of_the_day for _, role in self.terms], 1)
        hours = waves((spans[0] - spans[0].astype("datetime64[D]")) / DAY, self._n_harmonics)
        return np.hstack([table, is_off[:, None] * hours])

    @property
    def _is_public(self) -> bool:
        """Whether the days are days off. The user's own events need not be."""
        return self.events.rule is not None

    @property
    def _roles(self) -> tuple[_Role, ...]:
        return _DAILY_ROLES if self.span_days <= 1 else _COARSE_ROLES

    @property
    def _n_harmonics(self) -> int:
        return min(_DAY_HARMONICS, int(0.45 / self.span_days))

    @cached_property
    def _places(self) -> dict[tuple[str, int], int]:
        return {term: place for place, term in enumerate(self.terms)}

    @cached_property
    def _known(self) -> set[str]:
        return {*self.events.names.tolist(), _YEAR_END, _EASTER, _BRIDGE}

    def _named(self, around: np.ndarray) -> NamedDays:
        """Return the events near these days, and the quiet days that a public calendar implies."""
        first, last = (1970 + int(day // YEAR_DAYS) for day in (around.min(), around.max()))
        named, years = self.events.between(first - 1, last + 1), np.arange(first - 1, last + 2)
        implied, is_daily = {}, self.span_days <= 1
        if self._is_public and "Christmas Day" in self._known:
            if not any("Easter" in name or "Good Friday" in name for name in self.events.names):
                implied[_EASTER] = easter_sundays(years)
            if is_daily:
                ends = (years - 1969).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
                implied[_YEAR_END] = (ends[:, None] - np.arange(2, 6)).ravel()
        if self._is_public and is_daily:
            off = named.days[~self._at_weekend(named.days)]
            between = [(off + side)[self._at_weekend(off + 2 * side)] for side in (-1, 1)]
            implied[_BRIDGE] = (days := np.concatenate(between))[~self._at_weekend(days)]
        parts = [named]
        for name, days in implied.items():
            days = np.setdiff1d(days, named.days)
            parts.append(NamedDays(days, np.full(len(days), name), np.zeros(len(days), bool)))
        return NamedDays(*map(np.concatenate, zip(*parts, strict=True)))

    def _at_weekend(self, days: np.ndarray) -> np.ndarray:
        is_weekend = [day in self.events.weekend for day in range(7)]
        return np.array(is_weekend)[weekdays_of(days)] & (self._is_public and self.span_days <= 1)

    def _touched(self, named: NamedDays) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """Yield the days of each name and role, with weights. No holiday is another's neighbour."""
        is_daily, at_weekend = self.span_days <= 1, self._at_weekend(named.days)
        is_quiet = np.isin(named.names, (_YEAR_END, _BRIDGE))
        taken = set(named.days[~is_quiet].tolist()) if is_daily else set()
        for name in dict.fromkeys(named.names.tolist()):
            own = named.names == name
            actual = own & ~named.observed
            on_the_day = {_WEEKEND: actual & at_weekend, _OBSERVED: own & ~actual}
            for number, role in enumerate(self._roles):
                if role.lags == (0,):
                    days = named.days[on_the_day.get(role, actual & ~at_weekend)]
                    weights = np.ones(len(days))
                else:
                    near = (named.days[actual & ~is_quiet, None] + role.lags).ravel().tolist()
                    days = np.array(sorted(set(near) - taken), dtype=np.int64)
                    weights = np.where(self._at_weekend(days), _AT_A_WEEKEND, 1)
                if len(days):
                    yield name, number, days, weights / (1 if is_daily else len(role.lags))

    def _is_seasonal(self, days: np.ndarray, first_days: np.ndarray) -> bool:
        """Tell whether these days fill the months alike each year, up to five years ahead."""
        months, seen = (
            each.astype("datetime64[D]").astype("datetime64[M]").astype(int)
            for each in (days, first_days)
        )
        per_span = round(self.span_days / 30.44)
        places, cycle = (months - seen[0]) // per_span, max(12 // per_span, 1)
        n = len(seen) + 5 * cycle * self._is_public
        counts = np.bincount(places[places >= 0], minlength=n)[:n]
        return self._is_public and bool((counts[cycle:] == counts[:-cycle]).all())
