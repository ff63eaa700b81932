"""The terms that `calendar_effects` and `holidays` ask for, at the step of a series."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sktime_bsma._effects.calendar_effects import Easter, TradingDay
from sktime_bsma._effects.cycles import CYCLE_DAYS, Cycle, DaysOfMonth, Modulation, StepCycle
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
_YOUNG = 3  # cycles
_NESTED = ("hour", "day", "week")  # each divides the next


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
            if abs(period * self.cycles(name) / self.n_steps - 1) < 0.06 + 2 / self.n_steps:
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

    If models are `averaged`, a cycle is the rival of the seasonal factors at its period. In one
    model those factors have it to themselves, unless the cycle is asked for by name. A cycle that
    a panel has `taught` needs no history.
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

    named, terms = {period: extent.cycle_of(period) for period in seasons if period > 1}, []
    for family, chance in allowed:
        carriers = tuple(p for p, name in named.items() if _carries(name, family.source))
        seen = extent.cycles(str(family.source)) if family.source in CYCLE_DAYS else np.inf
        if family.source in taught and not isinstance(family, Modulation):
            seen = np.inf
        if family.source in asked:
            if not isinstance(family, Modulation) or family.short.source in asked:
                terms.append(Term(family, 1.0, carriers * averaged))
        # 52 weeks are a day short of a year, so no factor carries that year exactly.
        elif is_auto and seen > _LEAST_SEEN and (averaged or set(carriers) <= {52}):
            terms.append(Term(family, chance * min(2 * seen, 1), carriers * averaged))
    for period in (each for each, name in named.items() if not name and is_auto and averaged):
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
    lengths = cycle_steps(terms, extent)
    steps = {term: lengths.get(term.family.source, 0) for term in terms.cycles}
    return {term: own for term, own in steps.items() if extent.n_steps < _YOUNG * own}


def _allowed(extent: Extent) -> Iterator[tuple[Family, float]]:
    """Yield every family that steps of this length can show, with its chance."""
    step = extent.step_days
    # A month may be a day longer than its mean, and still count as a twelfth of a year.
    room = {name: int(1.02 * days / step / 2) for name, days in CYCLE_DAYS.items()}

    def cycle(name: str, most: int | None = None, by_day: bool = False) -> Cycle:
        return Cycle(name, min(room[name], most or _MOST_HARMONICS[name]), by_day)

    if room["hour"]:
        yield cycle("hour"), DOUBTFUL if extent.cycles("day") > 2 else EXPECTED
    if room["day"]:
        yield cycle("day"), EXPECTED
        yield cycle("week", 3, by_day=True), EXPECTED
        yield Modulation(cycle("day", 12)), EXPECTED
        yield Modulation(cycle("day", 2), cycle("week", 3, by_day=True)), DOUBTFUL
    if room["week"]:
        yield cycle("week"), DOUBTFUL if room["day"] else EXPECTED
    if room["month"] and step < 17:
        yield cycle("month"), DOUBTFUL
        yield DaysOfMonth(), DOUBTFUL
    if room["year"]:
        yield cycle("year", 12 if room["day"] else None), EXPECTED
    if room["day"]:
        yield Modulation(cycle("day", 4), cycle("year", 2)), DOUBTFUL
    if room["week"]:
        yield Modulation(cycle("week", 3, by_day=True), cycle("year", 2)), DOUBTFUL
    if 27 <= step <= 93:
        yield from ((TradingDay(), DOUBTFUL), (Easter(), DOUBTFUL))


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
