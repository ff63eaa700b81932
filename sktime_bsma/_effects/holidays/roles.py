"""The ways for a day to belong to an event, and how their effects are expected to go together."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.family import FamilyPrior

# The names that a public calendar implies. They are no days off.
YEAR_END = "last days of the year"
EASTER = "Easter Sunday"
BRIDGE = "bridge day"
WORKED = "working day"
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
    lags: tuple[int, ...]  # days after the event
    of_the_day: float  # the share of the event's effect that such a day is expected to have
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


class _Group(NamedTuple):
    """Effects that share an sd."""

    loadings: np.ndarray  # (terms, effects), or (terms,) for one effect
    least_sd: float
    typical_sd: float = np.nan


def prior_of_days(
    terms: tuple[tuple[str, int], ...], roles: tuple[Role, ...], are_days_off: bool
) -> FamilyPrior:
    """Return the prior of `terms`, each of which is a name and the number of a role.

    Every role has two groups: an effect for each name, and one effect that all names share.

    An event may act in three ways at a weekend, and each way has groups of its own. It may add to
    the weekday's effect, and so be the same on any day. It may replace the weekday's effect, and so
    differ by the shared effect of the weekend role, which a weekend day that is worked has too.
    Or, if it is a day off, it may do nothing at a weekend.
    """
    names = np.array([name for name, _ in terms])
    numbers = np.array([number for _, number in terms])
    # Each of these has an entry per term.
    of_the_day = np.array([roles[number].of_the_day for number in numbers])
    at_weekend = np.array([roles[number] is WEEKEND for number in numbers])
    any_day = of_the_day > 0  # the event itself, and no day near it
    working = any_day & ~at_weekend
    is_worked = names == WORKED
    is_listed = ~np.isin(names, IMPLIED)
    by_name = names[:, None] == names[numbers == 0]  # (terms, events)
    day_sd = roles[0].least_sd

    groups = [_Group(by_name & any_day[:, None], day_sd), _Group(is_listed & any_day, day_sd)]
    if are_days_off:
        groups.append(_Group(by_name * (working * of_the_day)[:, None], day_sd))
        groups.append(_Group(np.where(is_worked, -1, is_listed & working), day_sd))
    for number in np.unique(numbers[numbers > 0]):
        role = roles[number]
        has_role = numbers == number
        scale = _DOUBTED if role is WEEKEND else 1
        typical_sd = np.nan if role.of_the_day else _TYPICAL_NEAR * role.least_sd
        separate = np.eye(len(terms))[:, has_role & ~is_worked]
        shared = has_role & (is_listed | is_worked)
        groups.append(_Group(scale * separate, role.least_sd / scale, typical_sd))
        groups.append(_Group(scale * shared, role.least_sd / scale, typical_sd))
    if is_worked.any():
        groups.append(_Group(is_worked, day_sd))
    # An eve may have been seen at weekends only. Its effect there shares a group with what holidays
    # add on a working day, so it counts as evidence that the eve is kept as they are.
    for days, kept_alike in _year_end_sets(names, is_listed):
        loadings = np.column_stack([_DOUBTED * (days & any_day), kept_alike & working])
        groups.append(_Group(loadings, _LEAST_ALIKE_SD))

    groups = [group for group in groups if group.loadings.size]
    blocks = [np.column_stack([group.loadings]) for group in groups]
    return FamilyPrior(
        loadings=np.hstack(blocks).astype(float),
        groups=np.arange(len(blocks)).repeat([block.shape[1] for block in blocks]),
        least_sds=np.array([group.least_sd for group in groups]),
        widest_sds=np.array([roles[number].widest_sd for number in numbers]),
        typical_sds=np.array([group.typical_sd for group in groups]),
    )


def _year_end_sets(names: np.ndarray, is_listed: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Mark the days that may share one effect, and with them the holidays that they may be like."""
    if _CHRISTMAS_EVE not in names:
        return []
    eve = names == _CHRISTMAS_EVE
    christmas = eve | (names == "Christmas Day")
    week = christmas | np.isin(names, (*EVES, YEAR_END, "New Year's Day"))
    return [(eve, eve | is_listed), (christmas, christmas), (week, week | is_listed), (week, week)]
