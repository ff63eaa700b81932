"""The terms that `calendar_effects` and `holidays` ask for, at the step of a series."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sktime_bsma._effects.calendar_effects import Easter, TradingDay
from sktime_bsma._effects.cycles import (
    CYCLE_DAYS,
    SHORTEST_MONTH,
    Cycle,
    DaysOfMonth,
    Modulation,
    StepCycle,
)
from sktime_bsma._effects.family import Family
from sktime_bsma._effects.holidays.terms import Holidays
from sktime_bsma._effects.term_set import DOUBTFUL, Term, TermSet
from sktime_bsma._inputs.calendar.days import DAY, years_of
from sktime_bsma._inputs.calendar.holiday_lists import holiday_lists
from sktime_bsma._inputs.calendar.spans import Spans

EXPECTED = 0.9  # the chance of a day, a week or a year, once half of one has been seen
_NEEDS = {
    name: f"steps of at most half {'an' if name == 'hour' else 'a'} {name}" for name in CYCLE_DAYS
}
_NEEDS |= dict.fromkeys(("trading_day", "easter"), "monthly or quarterly data")
_MOST_HARMONICS = {"hour": 12, "day": 24, "week": 6, "month": 3, "year": 26, "cycle": 26}
_LEAST_SEEN = 0.2  # the share of a cycle below which it is as good as a trend
_YOUNG = 3  # a cycle that was seen fewer times than this is young
_REPEATED = 1.9  # cycles
_NESTED = ("hour", "day", "week")  # each divides the next

# Where a cycle needs fewer harmonics than the most.
_WEEKDAY_HARMONICS = 3  # these give each of the seven days a level
_YEAR_HARMONICS_WITHIN_DAYS = 12  # if the steps are shorter than a day
_DAY_HARMONICS_AT_WEEKENDS = 12  # of the change in the day's shape
_DAY_HARMONICS_BY_WEEKDAY = 2
_DAY_HARMONICS_BY_SEASON = 4
_SEASON_HARMONICS = 2  # of the year, as it changes the shape of a shorter cycle

_PERIOD_TOLERANCE = 0.06  # the relative error within which a period is a cycle of the calendar
_STEP_TOLERANCE = 1.02  # a month may be a day longer than its mean, and still be a twelfth
_WEEKS_IN_YEAR = 52  # these are a day short, so no seasonal factor carries that year exactly
_LONGEST_HALF_MONTH = 17  # days
_LONGEST_QUARTER = 93  # days


@dataclass(frozen=True, eq=False)
class Extent:
    """The stretch of time that a series covers."""

    spans: Spans | None
    n_steps: int  # of the model, which passes over closed times

    @cached_property
    def step_days(self) -> float:
        """The length of a step."""
        assert self.spans is not None
        return float(np.median((self.spans[1] - self.spans[0]) / DAY))

    def cycles(self, name: str) -> float:
        """Count the cycles that it covers."""
        return self._days / CYCLE_DAYS[name]

    def steps_in(self, name: str) -> int:
        """Count the steps of the model in one cycle; 0 if the series has no dates."""
        return round(self.n_steps / self.cycles(name)) if self.spans else 0

    @cached_property
    def _days(self) -> float:
        assert self.spans is not None
        return float((self.spans[1][-1] - self.spans[0][0]) / DAY)

    def cycle_of(self, period: int) -> str | None:
        """Name the cycle of the calendar that lasts about so many steps."""
        for name in CYCLE_DAYS if self.spans else ():
            error = abs(period * self.cycles(name) / self.n_steps - 1)
            if error < _PERIOD_TOLERANCE + 2 / self.n_steps:
                return name
        return None


def calendar_terms(
    calendar_effects: Any,
    holidays: Any,
    extent: Extent,
    seasons: tuple[int, ...],
    averaged: bool,
    taught: Collection[str] = (),
) -> TermSet:
    """Check the two arguments, and list their terms.

    If models are `averaged`, a cycle competes with the seasonal factors at its period, which are
    its `carriers`. A single model leaves that period to its factors, unless the cycle is asked for
    by name. A cycle that a panel has `taught` is listed however little of it the series has seen.
    """
    is_auto = isinstance(calendar_effects, str) and calendar_effects == "auto"
    asked = [] if is_auto else _listed(calendar_effects)
    if extent.spans is None and (asked or holidays is not None):
        name = "calendar_effects" if asked else "holidays"
        raise ValueError(f"{name} needs dates, but the index of y has none. Give it some.")
    allowed = [] if extent.spans is None else list(_allowed(extent))
    for source in asked:
        if source not in [family.source for family, _ in allowed]:
            raise ValueError(
                f'calendar_effects has "{source}", which needs {_NEEDS[source]}. y has steps of '
                f'{extent.step_days:.3g} days. Use "auto".'
            )

    cycle_names = {period: extent.cycle_of(period) for period in seasons if period > 1}
    terms = []
    for family, chance in allowed:
        carriers = tuple(p for p, name in cycle_names.items() if _carries(name, family.source))
        rivals = carriers if averaged else ()
        is_left_to_factors = not averaged and not set(carriers) <= {_WEEKS_IN_YEAR}
        cycles_seen = _cycles_seen(family, extent, taught)
        if family.source in asked:
            if not isinstance(family, Modulation) or family.short.source in asked:
                terms.append(Term(family, 1.0, rivals))
        elif is_auto and cycles_seen > _LEAST_SEEN and not is_left_to_factors:
            terms.append(Term(family, chance * min(2 * cycles_seen, 1), rivals))
    for period, cycle_name in cycle_names.items():
        if is_auto and averaged and cycle_name is None:
            cycle = StepCycle(period, min(period // 2, _MOST_HARMONICS["cycle"]))
            terms.append(Term(cycle, EXPECTED, tuple(p for p in seasons if p % period == 0)))

    term_set = TermSet().joined(terms)
    if holidays is None or extent.spans is None:
        return term_set
    years = years_of(extent.spans[0][[0, -1]])
    lists = holiday_lists(holidays, *years.tolist())
    made = [Holidays.of(each, extent.step_days, extent.spans) for each in lists]
    terms += [Term(family) for family in made if family and family.terms]
    return TermSet(tuple(terms), (*term_set.sources, "holidays"))


def cycle_steps(terms: TermSet, extent: Extent) -> dict[Hashable, float]:
    """Return the length of each source that is a cycle, in steps of the model."""
    return {
        each.source: (
            each.period
            if isinstance(each, StepCycle)
            else extent.n_steps / extent.cycles(each.source)
        )
        for each in terms.families
        if isinstance(each, Cycle | StepCycle)
    }


def young_cycles(terms: TermSet, extent: Extent) -> dict[Term, float]:
    """Return the steps in each cycle that repeats so seldom that a free level could mimic it."""
    lengths = _lengths(terms, extent).items()
    return {term: length for term, length in lengths if extent.n_steps < _YOUNG * length}


def repeated_cycles(terms: TermSet, extent: Extent) -> dict[Term, float]:
    """Return the steps in each cycle of which nearly every phase has been seen twice."""
    lengths = _lengths(terms, extent).items()
    return {term: length for term, length in lengths if extent.n_steps >= _REPEATED * length > 0}


def _lengths(terms: TermSet, extent: Extent) -> dict[Term, float]:
    by_source = cycle_steps(terms, extent)
    return {term: by_source.get(term.family.source, 0) for term in terms.cycles}


def _cycles_seen(family: Family, extent: Extent, taught: Collection[str]) -> float:
    """Count the family's cycles in the series; infinite if it needs no history."""
    is_taught = family.source in taught and not isinstance(family, Modulation)
    if is_taught or family.source not in CYCLE_DAYS:
        return np.inf
    return extent.cycles(str(family.source))


def _allowed(extent: Extent) -> Iterator[tuple[Family, float]]:
    """Yield every family that steps of this length can show, with its chance."""
    step = extent.step_days
    # The harmonics that fit into each cycle, at two steps to the shortest wave.
    room = {name: int(_STEP_TOLERANCE * days / step / 2) for name, days in CYCLE_DAYS.items()}

    def cycle(name: str, most: int | None = None, by_day: bool = False) -> Cycle:
        return Cycle(name, min(room[name], most or _MOST_HARMONICS[name]), by_day)

    weekdays = cycle("week", _WEEKDAY_HARMONICS, by_day=True)
    seasons_of_year = cycle("year", _SEASON_HARMONICS)
    if room["hour"]:
        yield cycle("hour"), DOUBTFUL if extent.cycles("day") > 2 else EXPECTED
    if room["day"]:
        yield cycle("day"), EXPECTED
        yield weekdays, EXPECTED
        yield Modulation(cycle("day", _DAY_HARMONICS_AT_WEEKENDS)), EXPECTED
        yield Modulation(cycle("day", _DAY_HARMONICS_BY_WEEKDAY), weekdays), DOUBTFUL
    if room["week"]:
        yield cycle("week"), DOUBTFUL if room["day"] else EXPECTED
    if room["month"] and step < _LONGEST_HALF_MONTH:
        yield cycle("month"), DOUBTFUL
        yield DaysOfMonth(), DOUBTFUL
    if room["year"]:
        yield cycle("year", _YEAR_HARMONICS_WITHIN_DAYS if room["day"] else None), EXPECTED
    if room["day"]:
        yield Modulation(cycle("day", _DAY_HARMONICS_BY_SEASON), seasons_of_year), DOUBTFUL
    if room["week"]:
        yield Modulation(weekdays, seasons_of_year), DOUBTFUL
    if SHORTEST_MONTH <= step <= _LONGEST_QUARTER:
        yield TradingDay(), DOUBTFUL
        yield Easter(), DOUBTFUL


def _carries(cycle: str | None, source: Any) -> bool:
    """Tell whether whatever repeats over `source` does so over `cycle` too."""
    if cycle in _NESTED and source in _NESTED:
        return _NESTED.index(source) <= _NESTED.index(cycle)
    return cycle == source == "year"


def _listed(calendar_effects: Any) -> list[str]:
    if calendar_effects is None:
        return []
    asked = [calendar_effects] if isinstance(calendar_effects, str) else calendar_effects
    is_list = isinstance(asked, list | tuple | set | frozenset)
    if not is_list or not all(isinstance(each, str) and each in _NEEDS for each in asked):
        raise ValueError(
            f'calendar_effects must be None, "auto" or a list from {list(_NEEDS)}, but is '
            f"{calendar_effects!r}."
        )
    return list(asked)
