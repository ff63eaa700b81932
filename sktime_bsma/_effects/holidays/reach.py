"""The weeks before and after an event, as a curve through a few knots on either side."""

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma._effects.family import FamilyPrior
from sktime_bsma._inputs.calendar.days import YEAR_DAYS
from sktime_bsma._inputs.calendar.holiday_lists import NamedDays

EVERY_EVENT = "every event"  # the curve that the user's events share

_REACH = 32  # the first day that no curve reaches
_KNOTS, _MONTHLY_KNOTS = (2, 6, 10, 15, 20, 25, 30), (5, 15, 30)  # days from the event
_MOST_CURVES = 8
_NEAR = 14  # days: a name that is always so near another shares its curve
_LEAST_MOVE = 9  # days: a lunar year slips by more, and a weekday's rule by less
_LEAST_SD = 0.02
_WIDEST_SD, _WIDEST_COARSE_SD = 10.0, 3.0  # a few weekly values could pass for any shock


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
    return (*chosen, *[EVERY_EVENT] * is_shared)


def reach_names(names: tuple[str, ...], span_days: float) -> list[str]:
    """Name the columns of `reach_columns`."""
    sides, knots = ("before", "after"), _knots(span_days)
    return [f"{name}, {k} days {side}" for name in names for side in sides for k in knots]


def reach_prior(n_names: int, span_days: float) -> FamilyPrior:
    """Make each side of each curve a random walk towards its event, with an sd of its own."""
    size = len(_knots(span_days))
    return FamilyPrior(
        block_diag(*[np.triu(np.ones((size, size)))] * 2 * n_names),
        np.arange(2 * n_names).repeat(size),
        np.full(2 * n_names, _LEAST_SD),
        np.full(2 * n_names * size, _WIDEST_SD if span_days <= 1 else _WIDEST_COARSE_SD),
    )


def reach_columns(
    names: tuple[str, ...], span_days: float, named: NamedDays, first: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Return the mean weight of each knot over the days from each `first` to its `end`."""
    knots, lags = _knots(span_days), np.arange(1, _REACH)
    weights = np.column_stack(
        [np.interp(lags, (*knots, _REACH), unit) for unit in np.eye(len(knots) + 1)[:-1]]
    )
    blocks = []
    for name in names:
        for side, anchors in zip((-1, 1), _runs(named, name), strict=True):
            days = anchors[:, None] + side * lags
            at = first.searchsorted(days, side="right") - 1
            inside = (at >= 0) & (days < end[at])
            blocks.append(np.zeros((len(first), len(knots))))
            np.add.at(blocks[-1], at[inside], weights[inside.nonzero()[1]])
    return np.hstack(blocks) / (end - first)[:, None]


def _knots(span_days: float) -> tuple[int, ...]:
    return _KNOTS if span_days < 20 else _MONTHLY_KNOTS


def _runs(named: NamedDays, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last day of each stretch of an event, which may skip a weekend."""
    is_own = (named.names == name) | (name == EVERY_EVENT)
    days = np.unique(named.days[is_own & ~named.observed])
    return days[np.diff(days, prepend=-np.inf) > 3], days[np.diff(days, append=np.inf) > 3]


def _moves(days: np.ndarray) -> bool:
    """Tell whether these days stray from one place in the year by more than a weekday's rule."""
    from_first = (days - days[0] + YEAR_DAYS / 2) % YEAR_DAYS
    return bool(np.ptp(from_first) > _LEAST_MOVE)


def _distances(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how far each day is from the nearest of the sorted `others`."""
    after = others.searchsorted(days).clip(1, len(others) - 1)
    return np.minimum(np.abs(days - others[after - 1]), np.abs(days - others[after]))
