"""The weeks before and after an event, as a curve through a few knots on either side."""

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma._effects.family import FamilyPrior
from sktime_bsma._inputs.calendar.days import YEAR_DAYS
from sktime_bsma._inputs.calendar.holiday_lists import NamedDays

EVERY_EVENT = "every event"  # the curve that the user's events share

MONTHLY_SPAN = 20  # days: a step at least so long is treated as a month or more

_REACH = 32  # the first day that no curve reaches
_KNOTS = (2, 6, 10, 15, 20, 25, 30)  # days from the event
_MONTHLY_KNOTS = (5, 15, 30)
_MOST_CURVES = 8
_NEAR = 14  # days: a name that is always so near another shares its curve
_LEAST_MOVE = 9  # days: a lunar year slips by more, and a weekday's rule by less
_OVER_A_WEEKEND = 3  # days from a Friday to a Monday, which belong to one run
_LEAST_SD = 0.02
_WIDEST_SD = 10.0
_WIDEST_COARSE_SD = 3.0  # a few weekly values could pass for any shock


def reaching_names(named: NamedDays, is_public: bool, first: int, last: int) -> tuple[str, ...]:
    """Choose the names that get a curve, for a series from day `first` to `last`.

    Around a public holiday that has kept its place in the year, a curve cannot be told from the
    yearly season, and is left to it.
    """
    starts = {name: _runs(named, name)[0] for name in dict.fromkeys(named.names.tolist())}
    seen = {name: days[(first <= days) & (days <= last)] for name, days in starts.items()}
    chosen: list[str] = []
    for name in sorted(starts, key=lambda name: (-len(seen[name]), -len(starts[name]))):
        days = starts[name]
        if len(days) < 2 or not len(seen[name]) or (is_public and not _moves(seen[name])):
            continue
        if not any(_distances(days, starts[other]).max() <= _NEAR for other in chosen):
            chosen.append(name)
        if len(chosen) == _MOST_CURVES:
            break
    is_shared = not is_public and len(starts) > 1 and any(map(len, seen.values()))
    if is_shared:
        chosen.append(EVERY_EVENT)
    return tuple(chosen)


def reach_names(names: tuple[str, ...], span_days: float) -> list[str]:
    """Name the columns of `reach_columns`."""
    sides = ("before", "after")
    knots = _knots(span_days)
    return [f"{name}, {k} days {side}" for name in names for side in sides for k in knots]


def reach_prior(n_names: int, span_days: float) -> FamilyPrior:
    """Make each side of each curve a random walk towards its event, with an sd of its own."""
    n_knots = len(_knots(span_days))
    n_sides = 2 * n_names
    random_walk = np.triu(np.ones((n_knots, n_knots)))  # a knot sums the effects further out
    return FamilyPrior(
        loadings=block_diag(*[random_walk] * n_sides),
        groups=np.arange(n_sides).repeat(n_knots),
        least_sds=np.full(n_sides, _LEAST_SD),
        widest_sds=np.full(n_sides * n_knots, _WIDEST_SD if span_days <= 1 else _WIDEST_COARSE_SD),
    )


def reach_columns(
    names: tuple[str, ...], span_days: float, named: NamedDays, first: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Return the mean weight of each knot over the days from each `first` to its `end`."""
    knots = _knots(span_days)
    lags = np.arange(1, _REACH)
    # (lags, knots): linear interpolation between the knots, which falls to zero at the reach.
    weights = np.column_stack(
        [np.interp(lags, (*knots, _REACH), unit) for unit in np.eye(len(knots) + 1)[:-1]]
    )
    blocks = []
    for name in names:
        for side, anchors in zip((-1, 1), _runs(named, name), strict=True):
            days = anchors[:, None] + side * lags
            rows = first.searchsorted(days, side="right") - 1  # (runs, lags)
            inside = (rows >= 0) & (days < end[rows])
            block = np.zeros((len(first), len(knots)))
            np.add.at(block, rows[inside], weights[inside.nonzero()[1]])
            blocks.append(block)
    return np.hstack(blocks) / (end - first)[:, None]


def _knots(span_days: float) -> tuple[int, ...]:
    return _KNOTS if span_days < MONTHLY_SPAN else _MONTHLY_KNOTS


def _runs(named: NamedDays, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last day of each stretch of an event, which may skip a weekend."""
    has_name = (named.names == name) | (name == EVERY_EVENT)
    days = np.unique(named.days[has_name & ~named.observed])
    is_first = np.diff(days, prepend=-np.inf) > _OVER_A_WEEKEND
    is_last = np.diff(days, append=np.inf) > _OVER_A_WEEKEND
    return days[is_first], days[is_last]


def _moves(days: np.ndarray) -> bool:
    """Tell whether these days stray from one place in the year by more than a weekday's rule."""
    from_first = (days - days[0] + YEAR_DAYS / 2) % YEAR_DAYS
    return bool(np.ptp(from_first) > _LEAST_MOVE)


def _distances(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how far each day is from the nearest of the sorted `others`."""
    after = others.searchsorted(days).clip(1, len(others) - 1)
    return np.minimum(np.abs(days - others[after - 1]), np.abs(days - others[after]))
