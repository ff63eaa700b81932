"""The ways for a day to belong to an event, and how their effects are expected to go together."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.family import FamilyPrior

# The names that a public calendar implies. They are no days off.
YEAR_END, EASTER, BRIDGE, WORKED = (
    "last days of the year",
    "Easter Sunday",
    "bridge day",
    "working day",
)
_CHRISTMAS_EVE = "24 December"
EVES = {_CHRISTMAS_EVE: 8, "26 December": 6, "31 December": 1}  # by days before the new year
IMPLIED = (YEAR_END, EASTER, BRIDGE, WORKED, *EVES)

_LEAST_ALIKE_SD = 0.05
# The days near an event are expected to matter little, at so many times their least sd. It takes
# several of them to show otherwise, since among so many one is always high by chance.
_TYPICAL_NEAR = 3.0
# Where the series cannot tell two groups apart, the search for their sds keeps the one that starts
# larger. This scales the effects that should be believed only on evidence.
_DOUBTED = 1 / 3


class Role(NamedTuple):
    """A way for a day to be near an event."""

    suffix: str
    lags: tuple[int, ...]
    of_the_day: float  # the share of the day's own effect that it is expected to have
    least_sd: float
    widest_sd: float


_THE_DAY = Role("", (0,), 1.0, 0.3, 50.0)
WEEKEND = Role(" at a weekend", (0,), 0.4, 0.2, 20.0)
OBSERVED = Role(" observed", (0,), 0.6, 0.2, 20.0)
DAILY_ROLES = (
    _THE_DAY,
    WEEKEND,
    OBSERVED,
    Role(" -1 day", (-1,), 0.0, 0.1, 10.0),
    Role(" +1 day", (1,), 0.0, 0.1, 10.0),
    Role(" -2 to -3 days", (-2, -3), 0.0, 0.05, 3.0),
    Role(" +2 to +3 days", (2, 3), 0.0, 0.05, 3.0),
)
COARSE_ROLES = (
    _THE_DAY._replace(least_sd=0.1),
    Role(" week before", tuple(range(-7, 0)), 0.0, 0.1, 5.0),
    Role(" two weeks before", tuple(range(-14, -7)), 0.0, 0.1, 5.0),
    Role(" week after", tuple(range(1, 8)), 0.0, 0.1, 5.0),
)


def prior_of_days(
    terms: tuple[tuple[str, int], ...], roles: tuple[Role, ...], are_days_off: bool
) -> FamilyPrior:
    """Give each role a group of own effects, and a group of one effect that is shared.

    An event that adds to the weekday's effect is the same at a weekend. One that replaces it
    differs there by the weekend's own effect, the shared one of that role, which a weekend day
    that is worked has too. A day off may also do nothing at a weekend. Each has its own groups.
    """
    names, numbers = (np.array(each) for each in zip(*terms, strict=True))
    of_the_day, least, widest = np.array([role[2:] for role in roles]).T
    any_day, at_weekend = of_the_day[numbers] > 0, np.array([roles[i] is WEEKEND for i in numbers])
    working, is_worked = any_day & ~at_weekend, names == WORKED
    is_listed, own = ~np.isin(names, IMPLIED), names[:, None] == names[numbers == 0]

    groups = [(own & any_day[:, None], least[0]), (is_listed & any_day, least[0])]
    if are_days_off:
        groups.append((own * (working * of_the_day[numbers])[:, None], least[0]))
        groups.append((np.where(is_worked, -1, is_listed & working), least[0]))
    typical_sds = {}  # by group
    for number in np.unique(numbers[numbers > 0]):
        has_role, scale = numbers == number, _DOUBTED if roles[number] is WEEKEND else 1
        for effects in (
            np.eye(len(terms))[:, has_role & ~is_worked],
            has_role & (is_listed | is_worked),
        ):
            if not of_the_day[number]:
                typical_sds[len(groups)] = _TYPICAL_NEAR * least[number]
            groups.append((scale * effects, least[number] / scale))
    if is_worked.any():
        groups.append((is_worked, least[0]))
    # An eve may have been seen at weekends only. In one group with what holidays add on a working
    # day, an effect there is evidence that it is kept as they are.
    for days, kept_alike in _year_end_sets(names, is_listed):
        effects = np.column_stack([_DOUBTED * (days & any_day), kept_alike & working])
        groups.append((effects, _LEAST_ALIKE_SD))

    blocks = [(np.column_stack([effects]), sd) for effects, sd in groups if effects.size]
    return FamilyPrior(
        np.hstack([effects for effects, _ in blocks]).astype(float),
        np.arange(len(blocks)).repeat([effects.shape[1] for effects, _ in blocks]),
        np.array([sd for _, sd in blocks]),
        widest[numbers],
        np.array([typical_sds.get(i, np.nan) for i, group in enumerate(groups) if group[0].size]),
    )


def _year_end_sets(names: np.ndarray, is_listed: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Mark the days that may share one effect, and with them the holidays that they may be like."""
    if _CHRISTMAS_EVE not in names:
        return []
    eve = names == _CHRISTMAS_EVE
    christmas = eve | (names == "Christmas Day")
    week = christmas | np.isin(names, (*EVES, YEAR_END, "New Year's Day"))
    return [(eve, eve | is_listed), (christmas, christmas), (week, week | is_listed), (week, week)]
