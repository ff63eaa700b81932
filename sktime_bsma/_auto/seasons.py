"""The plan of a series' seasons: where each period came from, and what carries it.

A season is carried by the bank, in a table of its phases, or by terms, as sines and cosines that
pool what neighbouring phases share. Which does better depends on how often it has been seen, so
every threshold on that is in this file.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_bsma._arima.orders import Orders
from sktime_bsma._auto.bank import SeasonLimits
from sktime_bsma._auto.exact import MOST_CELLS
from sktime_bsma._auto.periods import find_period
from sktime_bsma._effects.calendar_terms import Extent
from sktime_bsma._effects.cycles import CYCLE_DAYS
from sktime_bsma._effects.pilot import general_orders

TERMS = "terms"  # it is too young for a table, or its period is not whole
BOTH = "tables and terms"  # the score weighs the two
TABLES = "tables"  # it is mature, so terms would add nothing

_FIRST_TABLE = 1.25  # cycles of a further season; its first round cannot show that it repeats
# A season is mature after so many cycles or, if sooner, so many steps beyond its first cycle. A
# further season needs more, since its terms pool what its days share, and a table cannot.
_FIRST_MATURES = (3, 400)
_FURTHER_MATURES = (8, 2000)
_WEEKS = 52  # are a day short of a year, so no table of them stays in step with it
_SOUGHT_BESIDE = 2  # cycles: a season seen so often is taken out before another is sought
_SHORTEST_FOUND = 4  # steps. Below that lie the traces of the lengths of months and trading days.
_OVERTONES = (1, 2, 3, 4)  # of a cycle of the calendar, which are no periods of their own
_LONGEST_FILTERED = 12  # steps: the pilot estimates terms more quickly than it filters more
# The longest series that gets the exact solver and the sampler of shocks. Under a season that
# divides a year of months, the exact solver stays ahead for longer.
_SHORT_IN_MONTHS = 700
_SHORT = 280
_YEARS_OF_NOISE = 1.5  # in fewer, a restless spell cannot be told from a restless time of year


@dataclass(frozen=True)
class Season:
    """One row of the plan."""

    period: float  # in steps of the model, which passes over closed times
    shown: float  # in steps of the calendar, as `sp_` shows it
    source: str  # "index", which includes `sp`, or "values"
    cycles: float  # that the series covered at the fit
    carrier: str


@dataclass(frozen=True, eq=False)
class SeasonPlan:
    """A row for each season: those of the index, and then any that was found in the values."""

    rows: tuple[Season, ...]

    @cached_property
    def periods(self) -> tuple[int, ...]:
        """The periods that the bank has tables for, shortest first."""
        return self._periods(BOTH, TABLES)

    @cached_property
    def mature(self) -> tuple[int, ...]:
        """Those that are left to the tables alone."""
        return self._periods(TABLES)

    @property
    def found(self) -> float | None:
        """The period that was found in the values."""
        return next((each.period for each in self.rows if each.source == "values"), None)

    @property
    def shown(self) -> tuple[float, ...]:
        """The periods as `sp_` lists them. The first is there from the start."""
        return tuple(
            each.shown
            for i, each in enumerate(self.rows)
            if i == 0 or each.source == "values" or each.cycles >= _FIRST_TABLE
        )

    @property
    def filtered(self) -> tuple[int, ...]:
        """The seasons that the pilot of the terms filters out, so that they need no terms."""
        return tuple(each for each in _outermost(self.mature) if each <= _LONGEST_FILTERED)

    def is_short(self, n_steps: int) -> bool:
        """Tell whether a series gets the exact solver and the sampler of shocks."""
        is_in_months = all(12 % each == 0 for each in self.periods)
        return n_steps <= (_SHORT_IN_MONTHS if is_in_months else _SHORT)

    def noise_periods(self, extent: Extent) -> np.ndarray:
        """Return the periods that errors may vary over: the first, and a longer one or else 1."""
        periods = [float(each) for each in self.periods] or [1.0]
        if extent.spans and extent.cycles("year") > _YEARS_OF_NOISE and periods[-1] < 12:
            periods.append(max(extent.n_steps / extent.cycles("year"), 1))
        is_longer = periods[-1] > 1.5 * periods[0]
        return np.array([periods[0], periods[-1] if is_longer else 1])

    def _periods(self, *carriers: str) -> tuple[int, ...]:
        return tuple(sorted(int(each.period) for each in self.rows if each.carrier in carriers))


def plan_seasons(
    y: np.ndarray,
    extent: Extent,
    named: dict[int, SeasonLimits],
    unnamed: SeasonLimits | None,
) -> SeasonPlan:
    """Plan the seasons of a series that runs from its first value to its last.

    `named` has the seasons of the index, by their length on the calendar. If a period may be sought
    in the values, `unnamed` has the orders that it would be allowed.
    """
    n = len(y)
    tables = [
        each
        for i, each in enumerate(named.values())
        if each.period > 1 and (i == 0 or each.D or n >= _FIRST_TABLE * each.period)
    ]
    found = _period_in_values(y, [each.period for each in tables], extent) if unnamed else None
    if unnamed and isinstance(found, int):
        tables.append(replace(unnamed, period=found))

    carriers = {}
    for i, table in enumerate(sorted(tables, key=lambda each: each.period)):
        cycles, steps = _FURTHER_MATURES if i else _FIRST_MATURES
        is_mature = extent.n_steps >= min(cycles * table.period, table.period + steps)
        can_carry = table.period != _WEEKS and (table.D != 0 or table.max_P)
        carriers[table.period] = TABLES if is_mature and can_carry else BOTH

    rows = [
        Season(each.period, shown, "index", n / shown, carriers.get(each.period, TERMS))
        for shown, each in named.items()
    ]
    if found:
        carrier = carriers[found] if isinstance(found, int) else TERMS
        rows.append(Season(found, found, "values", n / found, carrier))
    return SeasonPlan(tuple(rows))


def shock_orders(periods: tuple[int, ...], n_values: int) -> Orders:
    """Return the orders that shocks are sought under. A long season is left to terms."""
    return general_orders(_outermost(tuple(p for p in periods if p <= MOST_CELLS)), n_values)


def _outermost(periods: tuple[int, ...]) -> tuple[int, ...]:
    """Drop each period that divides another: a difference at it would hide part of that one."""
    return tuple(p for p in periods if not any(other > p and other % p == 0 for other in periods))


def _period_in_values(y: np.ndarray, periods: list[int], extent: Extent) -> float | None:
    """Seek a period, and pass over one that is a season or a cycle of the calendar after all."""
    cycles = [extent.n_steps / extent.cycles(name) for name in CYCLE_DAYS if extent.spans]
    overtones = tuple(each / k for each in cycles for k in _OVERTONES)
    known = tuple(each for each in sorted(periods) if _SOUGHT_BESIDE * each <= len(y))
    found = find_period(y, known, overtones)
    if found is None or found in periods or (cycles and found < _SHORTEST_FOUND):
        return None
    return found
