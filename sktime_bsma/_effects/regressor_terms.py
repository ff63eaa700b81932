"""Which terms the user's columns get, and how far each goes beyond the values seen."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sktime_bsma._effects.regressors import (
    Bend,
    Beyond,
    ByHour,
    Categories,
    Lingering,
    Numeric,
    NumericFamily,
    Range,
    Slope,
)
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._inputs.categories import category_name
from sktime_bsma._inputs.history import History
from sktime_bsma._warnings import warn

_EXPECTED_COLUMNS = 1  # that matter, if there are several
_HIGHEST_CHANCE = 0.5  # that a column matters
_SHAPE_ODDS = 0.05  # of a bend, an echo or a difference by hour, against the column's chance
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # as quantiles
_DECAYS = (0.0, 0.7)  # per step, of an effect that lingers
_MOST_SHAPED = 40  # columns, beyond which they get slopes alone
_FEWEST_STEPS_PER_DAY = 4  # for an effect to vary through the day
_OFTEN_ZERO = 0.1  # the share of zeros above which a column is measured from zero

_EXTREME_SHARE = 0.02  # of a column's values at either end; the rest are its bulk
_WILD = 20  # a value that lies so many widths of the bulk outside it may be wild
_FEWEST_TO_JUDGE = 15  # distinct values

# Beyond the range seen, an effect of t standard errors goes on for log(1 + t^2) / this ranges.
_REACH_DIVISOR = 3
# The doubt at one range out has two parts.
_DOUBT_IF_THERE = 0.5  # in error sds, times the probability that the column matters
_DOUBT_PER_EFFECT = 0.1  # as a share of the column's effect


def regressor_terms(
    history: History, steps_per_day: float, with_slopes: bool, ranges: Mapping[Hashable, Range]
) -> tuple[list[Term], list[int]]:
    """Return the terms, and the numbers of the columns that get none, as they never change.

    A column whose effect a panel has learnt, over one of the `ranges`, need not change.
    """
    observed = history.sample.observed
    X = history.sample.X[observed]
    y = history.sample.y[observed]
    levels = dict(history.levels)
    names = list(dict.fromkeys(history.sources))
    terms = []
    unused = []
    chance = min(_EXPECTED_COLUMNS / len(names), _HIGHEST_CHANCE)
    for name in names:
        indexes = [j for j, source in enumerate(history.sources) if source == name]
        x = X[:, indexes[0]]
        if len(levels.get(name, ())) > 1:
            labels = tuple(history.columns[j] for j in indexes)
            first = category_name(name, levels[name][0])
            counts = X[:, indexes].sum(axis=0)
            usual = int(np.argmax([len(X) - counts.sum(), *counts]))
            family = Categories(tuple(indexes), name, labels, first, usual)
            if with_slopes:
                terms.append(Term(family, chance, stays=True))
        elif name in levels or not (np.ptp(x) or name in ranges):
            unused += indexes
        else:
            is_wild = _are_wild(x, y)
            column = _numeric(indexes[0], name, x[~is_wild], ranges.get(name))
            if is_wild.any():
                column = replace(column, wild=tuple(np.unique(x[is_wild]).tolist()))
                _warn_of_wild(column, history.labels[: len(observed)][observed][is_wild])
                x = x[~is_wild]
            if with_slopes:
                terms.append(Term(Slope(column), chance, stays=True))
            if len(names) <= _MOST_SHAPED and np.ptp(x):
                shapes = _shapes(column, (x - column.origin) / column.sd, steps_per_day)
                terms += [Term(family, chance * _SHAPE_ODDS) for family in shapes]
    return terms, unused


def _are_wild(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the values of x that lie far beyond all others, while y is as usual there.

    Least squares would pass through such a row, and so lose the slope that all the others show.
    """
    distinct, places = np.unique(x, return_inverse=True)  # a code counts once, however frequent
    if len(distinct) < _FEWEST_TO_JUDGE:
        return np.zeros(len(x), bool)
    return (_ranges_beyond(distinct)[places] > _WILD) & (_ranges_beyond(y) < 1)


def _ranges_beyond(values: np.ndarray) -> np.ndarray:
    """Return how far each value lies outside the bulk of them, over the width of that bulk."""
    n_extreme = int(_EXTREME_SHARE * len(values)) + 1
    low, high = np.sort(values)[[n_extreme, -1 - n_extreme]]
    distances = np.abs(values - values.clip(low, high))
    return distances / (high - low) if high > low else np.where(distances > 0, np.inf, 0)


def _warn_of_wild(column: Numeric, labels: Sequence) -> None:
    warn(
        f"The column {column.name!r} of X is {column.wild[-1]:g} at {labels[-1]}"
        + f", and as far out in {len(labels) - 1} more rows" * (len(labels) > 1)
        + f". Its other values lie from {column.low:g} to {column.high:g}, and y is as usual "
        "there, so such a value is given no effect. Correct it if you can."
    )


def _numeric(index: int, name: Hashable, x: np.ndarray, known: Range | None) -> Numeric:
    """Measure from zero if the column is often there, as a promotion is; else from its median."""
    low = float(x.min())
    high = float(x.max())
    origin = 0.0 if np.mean(x == 0) > _OFTEN_ZERO else float(np.median(x))
    # Scaling by the range keeps the squares of huge values finite.
    sd = float(np.std(x / (high - low)) * (high - low)) if high > low else 0.0
    if known:
        known_low, known_high, known_sd = known
        low = min(low, known_low)
        high = max(high, known_high)
        sd = max(sd, known_sd)
    return Numeric(index, name, low, high, origin, sd)


def _shapes(column: Numeric, x: np.ndarray, steps_per_day: float) -> Iterator[NumericFamily]:
    """Yield the families that go beyond a slope. `x` is in sds from the column's origin."""
    knots = np.unique(np.quantile(x, _KNOTS, method="nearest"))
    knots = knots[(x.min() < knots) & (knots < x.max())]
    slopes = (x - x.mean()) @ np.abs(x[:, None] - knots) / (len(x) * x.var())
    bend = Bend(column, tuple(knots.tolist()), tuple(slopes.tolist()))
    if len(knots):
        yield bend
    if steps_per_day < _FEWEST_STEPS_PER_DAY:
        yield Lingering(column, _DECAYS)
        return
    over_a_day = 1 - 2 / steps_per_day
    yield Lingering(column, (*_DECAYS, over_a_day))
    if len(knots):
        yield replace(bend, decay=over_a_day)
    yield ByHour(column, bend.knots[1::2])


def origins(terms: TermSet) -> np.ndarray:
    """Return, for each column, what was taken from X to make it: zero, unless it is a slope's."""
    by_term = [each.column.origin if isinstance(each, Slope) else 0.0 for each in terms.families]
    return np.repeat(by_term, [term.size for term in terms.terms])


def with_reach(
    terms: TermSet,
    strengths: dict[Hashable, tuple[float, float]],
    probabilities: dict[Hashable, float],
) -> tuple[TermSet, list[Term]]:
    """Let each effect go beyond the range as far as it is sure, and return terms for the doubt.

    `strengths` has, by source, how many standard errors the effect is, and how many error sds.
    """
    extended = []
    doubts = {}
    for term in terms.terms:
        if isinstance(family := term.family, NumericFamily):
            t, size = strengths.get(family.source, (0.0, 0.0))
            column = replace(family.column, reach=float(np.log1p(t**2) / _REACH_DIVISOR))
            doubt = probabilities[family.source] * _DOUBT_IF_THERE + _DOUBT_PER_EFFECT * size
            doubts[family.source] = Term(Beyond(column, doubt))
            term = replace(term, family=replace(family, column=column))
        extended.append(term)
    return replace(terms, terms=tuple(extended)), list(doubts.values())
