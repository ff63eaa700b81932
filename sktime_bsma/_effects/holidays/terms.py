"""Holidays and other named events, each with the days around it.

Every effect is one that all events of a list share, plus the event's own. So an event that was
seen once, or never, is forecast much like the others.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._effects.calendar_effects import easter_sundays
from sktime_bsma._effects.family import FamilyPrior, in_days, joined_priors, wave_names, waves
from sktime_bsma._effects.holidays.reach import (
    EVERY_EVENT,
    reach_columns,
    reach_names,
    reach_prior,
    reaching_names,
)
from sktime_bsma._effects.holidays.roles import (
    BRIDGE,
    COARSE_ROLES,
    DAILY_ROLES,
    EASTER,
    EVES,
    IMPLIED,
    OBSERVED,
    WEEKEND,
    WORKED,
    YEAR_END,
    Role,
    prior_of_days,
)
from sktime_bsma._inputs.calendar.days import DAY, WEEKDAY_NAMES, YEAR_DAYS, weekdays_of
from sktime_bsma._inputs.calendar.holiday_lists import HolidayList, NamedDays
from sktime_bsma._inputs.calendar.spans import Spans

_OTHER = "other holiday"  # stands for the names that a calendar uses only after the years read
_AT_A_WEEKEND = 0.25  # the share of its effect that a day near a holiday keeps at a weekend
_DAY_HARMONICS = 3  # of the shape that all holidays give to the hours of a day


class _Rest(NamedTuple):
    """The days of rest: those of the `weekend`, but the other way round on the `exceptions`."""

    weekend: tuple[int, ...]
    exceptions: np.ndarray

    def has(self, days: np.ndarray) -> np.ndarray:
        is_weekend = np.array([day in self.weekend for day in range(7)])[weekdays_of(days)]
        return is_weekend ^ np.isin(days, self.exceptions) if len(self.exceptions) else is_weekend


@dataclass(frozen=True, eq=False)
class Holidays:
    """The terms of one list, for values that span `span_days` each.

    Fits saved before format 3 have no `weekend`. They keep their columns: one weekend for all time,
    none for the user's events, no effects of the weekday, and no eves.
    """

    events: HolidayList
    span_days: float
    terms: tuple[tuple[str, int], ...]  # the name and the role of each
    weekend: tuple[int, ...] | None = None  # at the end of the series, so as its season has it
    reaching: tuple[str, ...] = ()  # the names that have a curve over the weeks around them
    source = "holidays"
    reads = "spans"

    @classmethod
    def of(cls, events: HolidayList, span_days: float, spans: Spans) -> "Holidays":
        """List the terms. One that falls in the same month every year is season, and left out."""
        first, end = in_days(spans)
        every = cls(events, span_days, (), events.weekend_on(first[-1]))
        named, rest = every._named(np.append(events.days, first))
        terms = [
            (name, role)
            for name, role, days, _ in every._touched(named, rest)
            if span_days < 20 or not every._is_seasonal(days, first)
        ]
        terms += [(_OTHER, 0)] * (every._is_public and span_days < 20)
        is_event = named.names != BRIDGE
        if span_days >= 20 and every._is_public:  # Easter then has a calendar effect of its own
            is_event &= ~np.fromiter(map(_is_of_easter, named.names), bool)
        named = NamedDays(*(each[is_event] for each in named))
        reaching = reaching_names(named, every._is_public, first[0], end[-1] - 1)
        return replace(every, terms=tuple(terms), reaching=reaching)

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [
            *(name + self._roles[role].suffix for name, role in self.terms),
            *(f"hours of a holiday, {wave}" for wave in wave_names(self._n_harmonics)),
            *(f"an event on {day}" for day in WEEKDAY_NAMES if self._has_weekdays),
            *reach_names(self.reaching, self.span_days),
        ]

    @property
    def subjects(self) -> list[str]:
        """What each term tells of. An event's day is one subject, whichever weekday it is."""
        names, shared = self.names, "an event on"
        own = [n if self._roles[r].of_the_day else n + self._roles[r].suffix for n, r in self.terms]
        return own + [shared if name.startswith(shared) else name for name in names[len(own) :]]

    def taught(self, names: Collection[str]) -> "Holidays":
        """Add the curves that a panel knows, by the `names` of its effects, seen here or not."""
        events = sorted(self._known) + [EVERY_EVENT] * (not self._is_public)
        known = (e for e in events if f"holidays[{reach_names((e,), self.span_days)[0]}]" in names)
        return replace(self, reaching=tuple(dict.fromkeys((*self.reaching, *known))))

    @cached_property
    def prior(self) -> FamilyPrior:
        """The priors of the named days, their hours, their weekdays and their curves, as one."""
        parts = [prior_of_days(self.terms, self._roles, self._is_public and self._is_daily)]
        if self._n_harmonics:
            parts.append(_one_group(np.eye(2 * self._n_harmonics)))
        if self._has_weekdays:  # as contrasts within the weekend, and within the other days
            at_weekend = np.isin(np.arange(7), self.weekend or ())
            alike = at_weekend == at_weekend[:, None]
            parts.append(_one_group(np.eye(7) - alike / alike.sum(axis=0)))
        if self.reaching:
            parts.append(reach_prior(len(self.reaching), self.span_days))
        return joined_priors(parts)

    def columns(self, spans: Spans) -> np.ndarray:
        """Return how much of each term's days lies in each span."""
        first, end = in_days(spans)
        _limits.CELLS.check(len(first) * len(self.names))
        starts, once, rows = np.unique(first, return_index=True, return_inverse=True)
        table, places = np.zeros((len(starts), len(self.terms))), self._places
        named, rest = self._named(np.append(first, end))
        for name, role, days, weights in self._touched(named, rest):
            column = places.get((name, role) if name in self._known else (_OTHER, role))
            if column is not None:
                at = starts.searchsorted(days, side="right") - 1
                inside = (at >= 0) & (days < end[once][at])
                table[:, column] += np.bincount(at[inside], weights[inside], len(starts))
        parts = [table[rows]]
        if self._n_harmonics:
            shares = [-1 if n == WORKED else self._roles[r].of_the_day for n, r in self.terms]
            hours = waves((spans[0] - spans[0].astype("datetime64[D]")) / DAY, self._n_harmonics)
            parts.append(np.minimum(parts[0] @ shares, 1)[:, None] * hours)
        if self._has_weekdays:
            is_event = np.isin(first, named.days[~np.isin(named.names, (BRIDGE, EASTER))])
            is_event |= np.isin(first, self.events.worked_days)
            parts.append(is_event[:, None] & (weekdays_of(first)[:, None] == np.arange(7)))
        if self.reaching:
            parts.append(
                reach_columns(self.reaching, self.span_days, named, starts, end[once])[rows]
            )
        return np.hstack(parts)

    @property
    def _is_public(self) -> bool:
        """Whether the days are days off. The user's own events need not be."""
        return self.events.rule is not None

    @property
    def _is_daily(self) -> bool:
        return self.span_days <= 1

    @property
    def _has_weekdays(self) -> bool:
        return self._is_daily and self.weekend is not None

    @property
    def _roles(self) -> tuple[Role, ...]:
        return DAILY_ROLES if self._is_daily else COARSE_ROLES

    @property
    def _n_harmonics(self) -> int:
        return min(_DAY_HARMONICS, int(0.45 / self.span_days))

    @cached_property
    def _places(self) -> dict[tuple[str, int], int]:
        return {term: place for place, term in enumerate(self.terms)}

    @cached_property
    def _known(self) -> set[str]:
        return {*self.events.names.tolist(), *IMPLIED}

    def _named(self, around: np.ndarray) -> tuple[NamedDays, _Rest]:
        """Return the events near these days, with those that they imply, and the days of rest."""
        first, last = (1970 + int(day // YEAR_DAYS) for day in (around.min(), around.max()))
        named, years = self.events.between(first - 1, last + 1), np.arange(first - 1, last + 2)
        implied, rest = {}, self._rest(first - 1, last + 1)
        if self._is_public and "Christmas Day" in self._known:
            if not any(map(_is_of_easter, self.events.names)):
                implied[EASTER] = easter_sundays(years)
            ends = _new_years(years + 1)
            if self._is_daily:
                implied[YEAR_END] = (ends[:, None] - np.arange(2, 6)).ravel()
            if self._has_weekdays:
                implied |= {name: ends - lag for name, lag in EVES.items()}
        if self._is_public and self._is_daily:
            off = named.days[~rest.has(named.days)]
            days = np.concatenate([(off + side)[rest.has(off + 2 * side)] for side in (-1, 1)])
            eves = [implied[name] for name in EVES if name in implied]
            implied[BRIDGE] = days[~rest.has(days) & ~np.isin(days, eves)]
        parts = [named]
        for name, days in implied.items():
            days = np.setdiff1d(days, named.days)
            parts.append(NamedDays(days, np.full(len(days), name), np.zeros(len(days), bool)))
        return NamedDays(*map(np.concatenate, zip(*parts, strict=True))), rest

    def _rest(self, first_year: int, last_year: int) -> _Rest:
        if self.weekend is None:
            return _Rest(self.events.weekend if self._is_public else (), np.empty(0, int))
        if not self._is_public:
            return _Rest(self.weekend, np.empty(0, int))
        days = np.arange(*_new_years(np.array([first_year, last_year + 1])))
        is_rest = np.isin(days, self.events.days_of_rest(first_year, last_year))
        return _Rest(self.weekend, days[is_rest != np.isin(weekdays_of(days), self.weekend)])

    def _touched(
        self, named: NamedDays, rest: _Rest
    ) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """Yield the days of each name and role, with weights. No holiday is another's neighbour."""
        is_daily = self._is_daily
        at_weekend = rest.has(named.days) & is_daily
        is_quiet = np.isin(named.names, (YEAR_END, BRIDGE))
        has_neighbours = ~is_quiet & ~np.isin(named.names, list(EVES))
        taken = set(named.days[~is_quiet].tolist()) if is_daily else set()
        shares = np.ones(len(named.days))
        if self._is_public and self._has_weekdays:  # two holidays on one date make one day off
            _, dates, counts = np.unique(named.days, return_inverse=True, return_counts=True)
            shares = np.where(is_quiet, 1, 1 / counts[dates])
        for name in dict.fromkeys(named.names.tolist()):
            own = named.names == name
            actual = own & ~named.observed
            on_the_day = {WEEKEND: actual & at_weekend, OBSERVED: own & ~actual}
            for number, role in enumerate(self._roles):
                if role.lags == (0,):
                    rows = on_the_day.get(role, actual & ~at_weekend)
                    days, weights = named.days[rows], shares[rows]
                else:
                    near = (named.days[actual & has_neighbours, None] + role.lags).ravel().tolist()
                    days = np.array(sorted(set(near) - taken), dtype=np.int64)
                    is_damped = rest.has(days) & (is_daily and self._is_public)
                    weights = np.where(is_damped, _AT_A_WEEKEND, 1)
                if len(days) or (number == 0 and not self._is_public):
                    yield name, number, days, weights / (1 if is_daily else len(role.lags))
        signs = np.where(rest.has(rest.exceptions), -1.0, 1.0)
        if is_daily and len(signs):
            yield WORKED, DAILY_ROLES.index(WEEKEND), rest.exceptions, signs
        elif not is_daily and len(self.events.worked_days):  # the working days gained, less lost
            off = np.unique(named.days[~rest.has(named.days) & ~np.isin(named.names, IMPLIED)])
            yield WORKED, 0, np.append(rest.exceptions, off), np.append(signs, -np.ones(len(off)))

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


def _new_years(years: np.ndarray) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)


def _one_group(loadings: np.ndarray) -> FamilyPrior:
    size = len(loadings)
    return FamilyPrior(loadings, np.zeros(size, int), np.array([0.1]), np.full(size, 10.0))


def _is_of_easter(name: str) -> bool:
    return "Easter" in name or "Good Friday" in name
