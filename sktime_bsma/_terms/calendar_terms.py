"""The families of calendar terms that a fit has, from its arguments and the step of its index."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_bsma._calendar.days import DAY, YEAR_DAYS
from sktime_bsma._calendar.holiday_lists import holiday_lists
from sktime_bsma._calendar.spans import Spans
from sktime_bsma._terms.calendar_effects import Easter, TradingDay, Year
from sktime_bsma._terms.family import Family, joint_prior
from sktime_bsma._terms.holidays import Holidays

_NEEDS = {
    "year": "steps of at most two weeks, and more than a year of history",
    "trading_day": "monthly or quarterly data",
    "easter": "monthly or quarterly data",
}
_LEAST_YEARS = 1.05  # within one year, a wave cannot be told from a trend
_HARMONICS, _WAVE_STEPS = 12, 5  # the shortest wave is a month long, and at least five steps


@dataclass(frozen=True, eq=False)
class CalendarTerms:
    """The families in use. `sources` also names those that the evidence ruled out."""

    families: tuple[Family, ...] = ()
    sources: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()  # the sources that the evidence decides on
    steps_per_year: float = 0.0

    @classmethod
    def of(cls, calendar_effects: Any, holidays: Any, spans: Spans | None) -> "CalendarTerms":
        """Check the two arguments against the spans of a series' values."""
        is_auto = isinstance(calendar_effects, str) and calendar_effects == "auto"
        asked = [] if is_auto else _listed(calendar_effects)
        if spans is None:
            if asked or holidays is not None:
                name = "calendar_effects" if asked else "holidays"
                raise ValueError(f"{name} needs dates, but the index of y has none. Give it some.")
            return cls()
        span_days = float(np.median((spans[1] - spans[0]) / DAY))
        n_years = (spans[1][-1] - spans[0][0]) / DAY / YEAR_DAYS
        allowed: list[Family] = []
        if span_days <= 16 and n_years >= _LEAST_YEARS:
            allowed = [Year(min(_HARMONICS, int(YEAR_DAYS / span_days / _WAVE_STEPS)))]
        elif 27 <= span_days <= 93:
            allowed = [TradingDay(), Easter()]
        for source in asked:
            if source not in [family.source for family in allowed]:
                raise ValueError(
                    f'calendar_effects has "{source}", which needs {_NEEDS[source]}. y has steps '
                    f'of {span_days:.3g} days over {n_years:.2f} years. Use "auto".'
                )
        families = [family for family in allowed if is_auto or family.source in asked]
        sources = optional = tuple(family.source for family in families)
        if holidays is not None:
            years = spans[0][[0, -1]].astype("datetime64[Y]").astype(int) + 1970
            lists = holiday_lists(holidays, *years.tolist())
            made = [Holidays.of(each, span_days, spans) for each in lists]
            families, sources = families + [f for f in made if f.terms], (*sources, "holidays")
        return cls(tuple(families), sources, optional * is_auto, len(spans[0]) / n_years)

    @property
    def names(self) -> list[str]:
        """Name each column as `summary` does; lists of holidays may share a name."""
        names = [f"{each.source}[{name}]" for each in self.families for name in each.names]
        return [name + "'" * names[:i].count(name) for i, name in enumerate(names)]

    @property
    def column_sources(self) -> list[str]:
        """The source of each column."""
        return [each.source for each in self.families for _ in each.names]

    @property
    def widest_sds(self) -> np.ndarray:
        """What each column may explain before a shock is called for."""
        return joint_prior(self.families)[0].widest_sds if self.families else np.empty(0)

    def columns(self, spans: Spans) -> np.ndarray:
        """Return a row per span."""
        return np.hstack([each.columns(spans) for each in self.families])

    def without(self, sources: Collection[str]) -> "CalendarTerms":
        """Leave out the families of these sources."""
        return replace(self, families=tuple(f for f in self.families if f.source not in sources))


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
