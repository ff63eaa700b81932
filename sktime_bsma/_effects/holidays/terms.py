"""Holidays and other named events, each with the days around it.

Every effect is one that all events of a list share, plus the event's own. So an event that was
seen once, or never, is forecast much like the others.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._effects.family import (
    DAYS_IN_WEEK,
    MONTHS_IN_YEAR,
    FamilyPrior,
    in_days,
    joined_priors,
    wave_names,
    waves,
)
from sktime_bsma._effects.holidays.implied import (
    EPOCH_YEAR,
    RestDays,
    christian_days,
    is_of_easter,
    joined_days,
    with_bridges,
)
from sktime_bsma._effects.holidays.reach import (
    EVERY_EVENT,
    MONTHLY_SPAN,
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


_HIGHEST_FREQUENCY = 0.45  # of those harmonics, in cycles per step: safely below Nyquist's
_LEAST_SD = 0.1  # of the effects of the hour and of the weekday, in error sds
_WIDEST_SD = 10.0
_MONTH_DAYS = 30.44
_YEARS_AHEAD = 5  # for which a holiday must keep to its month, if it is to count as season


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
        blank = cls(events, span_days, (), events.weekend_on(first[-1]))
        is_monthly = span_days >= MONTHLY_SPAN
        named, rest = blank._named(np.append(events.days, first))
        terms = [
            (name, role)
            for name, role, days, _ in blank._days_by_term(named, rest)
            if not (is_monthly and blank._is_seasonal(days, first))
        ]
        if blank._is_public and not is_monthly:
            terms.append((_OTHER, 0))
        may_reach = named.names != BRIDGE
        if blank._is_public and is_monthly:  # Easter then has a calendar effect of its own
            may_reach &= ~np.fromiter(map(is_of_easter, named.names), bool)
        named = NamedDays(*(field[may_reach] for field in named))
        reaching = reaching_names(named, blank._is_public, first[0], end[-1] - 1)
        return replace(blank, terms=tuple(terms), reaching=reaching)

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
        subjects = []
        for name, number in self.terms:
            role = self._roles[number]
            subjects.append(name if role.of_the_day else name + role.suffix)
        for name in self.names[len(self.terms) :]:
            subjects.append("an event on" if name.startswith("an event on") else name)
        return subjects

    def taught(self, names: Collection[str]) -> "Holidays":
        """Add the curves that a panel knows, by the `names` of its effects, seen here or not."""
        events = sorted(self._known)
        if not self._is_public:
            events.append(EVERY_EVENT)
        reaching = list(self.reaching)
        for event in events:
            first_knot = reach_names((event,), self.span_days)[0]
            if f"holidays[{first_knot}]" in names and event not in reaching:
                reaching.append(event)
        return replace(self, reaching=tuple(reaching))

    @cached_property
    def prior(self) -> FamilyPrior:
        """The priors of the named days, their hours, their weekdays and their curves, as one."""
        parts = [prior_of_days(self.terms, self._roles, self._is_public and self._is_daily)]
        if self._n_harmonics:
            hours = np.eye(2 * self._n_harmonics)
            parts.append(FamilyPrior.of_one_group(hours, _LEAST_SD, _WIDEST_SD))
        if self._has_weekdays:  # as contrasts within the weekend, and within the other days
            at_weekend = np.isin(np.arange(DAYS_IN_WEEK), self.weekend or ())
            alike = at_weekend == at_weekend[:, None]
            contrasts = np.eye(DAYS_IN_WEEK) - alike / alike.sum(axis=0)
            parts.append(FamilyPrior.of_one_group(contrasts, _LEAST_SD, _WIDEST_SD))
        if self.reaching:
            parts.append(reach_prior(len(self.reaching), self.span_days))
        return joined_priors(parts)

    def columns(self, spans: Spans) -> np.ndarray:
        """Return how much of each term's days lies in each span: (spans, names)."""
        first, end = in_days(spans)
        _limits.CELLS.check(len(first) * len(self.names))
        # Spans within one day are alike, so each distinct start is worked out once.
        starts, distinct, rows = np.unique(first, return_index=True, return_inverse=True)
        ends = end[distinct]
        named, rest = self._named(np.append(first, end))
        of_days = self._day_columns(named, rest, starts, ends)[rows]
        parts = [of_days]
        if self._n_harmonics:
            shares = [
                -1 if name == WORKED else self._roles[role].of_the_day for name, role in self.terms
            ]
            time_of_day = (spans[0] - spans[0].astype("datetime64[D]")) / DAY
            hours = waves(time_of_day, self._n_harmonics)
            parts.append(np.minimum(of_days @ shares, 1)[:, None] * hours)
        if self._has_weekdays:
            is_event = np.isin(first, named.days[~np.isin(named.names, (BRIDGE, EASTER))])
            is_event |= np.isin(first, self.events.worked_days)
            parts.append(
                is_event[:, None] & (weekdays_of(first)[:, None] == np.arange(DAYS_IN_WEEK))
            )
        if self.reaching:
            parts.append(reach_columns(self.reaching, self.span_days, named, starts, ends)[rows])
        return np.hstack(parts)

    def _day_columns(
        self, named: NamedDays, rest: RestDays, starts: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Sum the weights of each term's days from each start to its end: (starts, terms)."""
        table = np.zeros((len(starts), len(self.terms)))
        for name, role, days, weights in self._days_by_term(named, rest):
            column = self._places.get((name if name in self._known else _OTHER, role))
            if column is not None:
                rows = starts.searchsorted(days, side="right") - 1
                inside = (rows >= 0) & (days < ends[rows])
                table[:, column] += np.bincount(rows[inside], weights[inside], len(starts))
        return table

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
        return min(_DAY_HARMONICS, int(_HIGHEST_FREQUENCY / self.span_days))

    @cached_property
    def _places(self) -> dict[tuple[str, int], int]:
        return {term: place for place, term in enumerate(self.terms)}

    @cached_property
    def _known(self) -> set[str]:
        return {*self.events.names.tolist(), *IMPLIED}

    def _named(self, around: np.ndarray) -> tuple[NamedDays, RestDays]:
        """Return the events near these days, with those that they imply, and the days of rest."""
        first_year = EPOCH_YEAR + int(around.min() // YEAR_DAYS) - 1
        last_year = EPOCH_YEAR + int(around.max() // YEAR_DAYS) + 1
        years = np.arange(first_year, last_year + 1)
        named = self.events.between(first_year, last_year)
        rest = RestDays.of(self.events, self.weekend, years)
        implied = {}
        if self._is_public and "Christmas Day" in self._known:
            implied = christian_days(self.events, years, self._is_daily, self._has_weekdays)
        if self._is_public and self._is_daily:
            implied = with_bridges(implied, named, rest)
        return joined_days(named, implied), rest

    def _days_by_term(
        self, named: NamedDays, rest: RestDays
    ) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """Yield each name and role, with its days and their weights.

        A day that is a holiday itself never counts as the neighbour of another.
        """
        is_daily = self._is_daily
        at_weekend = rest.has(named.days) & is_daily
        is_minor = np.isin(named.names, (YEAR_END, BRIDGE))
        has_neighbours = ~is_minor & ~np.isin(named.names, list(EVES))
        taken = set(named.days[~is_minor].tolist()) if is_daily else set()
        shares = np.ones(len(named.days))
        if self._is_public and self._has_weekdays:  # two holidays on one date make one day off
            _, dates, counts = np.unique(named.days, return_inverse=True, return_counts=True)
            shares = np.where(is_minor, 1, 1 / counts[dates])
        for name in dict.fromkeys(named.names.tolist()):
            has_name = named.names == name
            actual = has_name & ~named.observed
            on_the_day = {WEEKEND: actual & at_weekend, OBSERVED: has_name & ~actual}
            for number, role in enumerate(self._roles):
                if role.lags == (0,):
                    rows = on_the_day.get(role, actual & ~at_weekend)
                    days = named.days[rows]
                    weights = shares[rows]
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
        """Tell whether a public holiday's days fill the months alike in every year."""
        if not self._is_public:
            return False
        months_per_span = round(self.span_days / _MONTH_DAYS)
        spans_per_year = max(MONTHS_IN_YEAR // months_per_span, 1)
        places = (_months_of(days) - _months_of(first_days[0])) // months_per_span
        n_spans = len(first_days) + _YEARS_AHEAD * spans_per_year
        counts = np.bincount(places[places >= 0], minlength=n_spans)[:n_spans]
        return bool((counts[spans_per_year:] == counts[:-spans_per_year]).all())


def _months_of(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
