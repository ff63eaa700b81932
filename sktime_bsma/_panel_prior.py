"""What a panel teaches about the effects in its series."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma._effects.family import Lesson
from sktime_bsma._effects.regressors import Range, effect_name
from sktime_bsma._inputs.categories import Levels, category_name

_LEAST_SERIES = 3  # that make a kind, or that must share an effect for it to be learnt
_SERIES_PER_KIND, _MOST_KINDS = 6, 6
_DIRECTIONS = 10  # in which the series of a kind differ
_MOST_EFFECTS = 1000
_FAR = 5.0  # times the usual distance from the panel's median, beyond which a series is left out


class Summary(NamedTuple):
    """What one series has to teach: effects by name, as logarithms of ratios, and its error sd."""

    step: str
    effects: dict[str, float]
    units: dict[str, float]  # the sd of each effect's column, which makes effects comparable
    probabilities: dict[str, float]  # that each effect's term is there
    sigma: float  # zero if the series teaches nothing
    levels: tuple[tuple[Hashable, Levels], ...] = ()  # of the categorical columns of X
    ranges: tuple[tuple[Hashable, Range], ...] = ()  # of the others


@dataclass(frozen=True, eq=False, repr=False)
class PanelPrior:
    """A prior for the cycles, holidays and regressors of a series, learnt from others like it.

    `AutoBayesianSARMAForecaster` makes one in ``pretrain``, or with ``pool=True``, and takes it as
    ``panel_prior``. It is a mixture of a few kinds of series, holds no series, and can be pickled.

    Attributes
    ----------
    step : str
        The step of the series that it is for.
    n_series : int
        The number that it was learnt from.
    names : tuple of str
        The effects that it knows, as ``summary`` names them. Every category has one, which is
        measured against the mean of its column's categories.
    probabilities : numpy.ndarray
        For each effect, the mean probability that a series has it.
    weights : numpy.ndarray
        The share of each kind. The first kind is the whole panel.
    means : numpy.ndarray
        A row per kind and a column per effect, on the scale of logarithms.
    loadings : numpy.ndarray
        By kind, effect and direction: the effects differ from their means by these, times standard
        normal values.
    sigma : float
        The typical sd of the one-step errors, on that scale.
    levels : tuple of pairs
        The name of each categorical column of ``X``, with the categories that it knows.
    ranges : tuple of pairs
        The name of each numeric column, with its typical least value, greatest value and sd.
    """

    step: str
    n_series: int
    names: tuple[str, ...]
    probabilities: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    loadings: np.ndarray
    sigma: float
    levels: tuple[tuple[Hashable, Levels], ...] = ()
    ranges: tuple[tuple[Hashable, Range], ...] = ()

    def __repr__(self) -> str:
        sizes = f"series: {self.n_series}, kinds: {len(self.weights)}, effects: {len(self.names)}"
        return f"PanelPrior(step {self.step}; {sizes})"

    def __eq__(self, other: Any) -> bool:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return isinstance(other, PanelPrior) and all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash((self.step, self.n_series, self.names))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and every clone of a panel has it


def lessons_for(
    prior: PanelPrior,
    names: Sequence[str],
    units: np.ndarray,
    baselines: Mapping[str, str] | None = None,
) -> tuple[Lesson, ...]:
    """Lay each kind over columns with these names. `units` take a logarithm to each transform.

    `baselines` has, for each category, the one that its column is measured against.
    """
    places = {name: i for i, name in enumerate(prior.names)}
    sizes, baselines = _unknown_categories(prior, places, baselines or {}), baselines or {}
    places |= {name: len(prior.names) + i for i, name in enumerate(sizes)}
    rows, bases = (
        np.array([places.get(name, -1) for name in each], dtype=int)
        for each in (names, [baselines.get(name, "") for name in names])
    )
    if not (covers := rows >= 0).any():
        return ()
    more = (0, len(sizes) + 1)  # the last row is zero, and stands for what has none
    chances, lessons = np.pad(prior.probabilities, more), []
    for weight, mean, spread in zip(prior.weights, prior.means, prior.loadings, strict=True):
        mean = np.pad(mean, more)
        spread = np.pad(block_diag(spread, np.diag([*sizes.values()])), ((0, 1), (0, 0)))
        own = np.outer(mean[rows] - mean[bases], units), (spread[rows] - spread[bases])
        probabilities = np.maximum(chances[rows], chances[bases])
        lessons.append(Lesson(weight, covers, probabilities, own[0], own[1] / prior.sigma))
    return tuple(lessons)


def _unknown_categories(
    prior: PanelPrior, places: Mapping[str, int], baselines: Mapping[str, str]
) -> dict[str, float]:
    """Expect a category that the panel lacks to differ as much as the others of its column do."""
    sizes: dict[str, float] = {}
    for first in dict.fromkeys(baselines.values()):
        names = [first, *(name for name, own in baselines.items() if own == first)]
        if known := [places[name] for name in names if name in places]:
            size = float(np.sqrt(np.mean(prior.means[0, known] ** 2)))
            sizes |= {name: size for name in names if name not in places}
    return sizes


def learn(summaries: Sequence[Summary], step: str) -> PanelPrior:
    """Sort the series into kinds, and describe each by a normal distribution."""
    counts: dict[str, list[float]] = {}
    for summary in summaries:
        for name, unit in summary.units.items():
            counts.setdefault(name, []).append(unit)
    shared = sorted(counts, key=lambda name: -len(counts[name]))[:_MOST_EFFECTS]
    names = tuple(name for name in shared if len(counts[name]) >= _LEAST_SERIES)
    sigma = float(np.median([each.sigma for each in summaries] or [1.0]))
    if not names:
        no_effects = np.empty(0), np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0))
        return PanelPrior(step, len(summaries), (), *no_effects, sigma)

    units = np.array([np.median(counts[name]) for name in names])
    table, levels = _table([each.effects for each in summaries], names), _levels(summaries, names)
    for column, own in levels:
        places = [names.index(effect_name(category_name(column, level))) for level in own]
        table[:, places] = _aligned(table[:, places])
    table *= units
    table = table[(~np.isnan(table)).sum(axis=1) >= (~np.isnan(table)).sum(axis=1).max() / 2]
    known = ~np.isnan(table).all(axis=0)
    names, units, table = tuple(np.array(names)[known].tolist()), units[known], table[:, known]
    centre = np.nanmedian(table, axis=0)
    table = np.where(np.isnan(table), centre, table)
    distances = np.linalg.norm(table - centre, axis=1)
    table = table[distances <= _FAR * np.quantile(distances, 0.75)]

    kinds = [table, *_kinds(table)]
    weights = np.array([len(each) for each in kinds], dtype=float)
    means = np.array([each.mean(axis=0) for each in kinds]) / units
    loadings = np.array([_directions(each) for each in kinds]) / units[:, None]
    chances = np.nanmean(_table([each.probabilities for each in summaries], names), axis=0)
    weights /= weights.sum()
    columns = _levels(summaries, names), _ranges(summaries, names)
    return PanelPrior(step, len(table), names, chances, weights, means, loadings, sigma, *columns)


def _levels(
    summaries: Sequence[Summary], names: Sequence[str]
) -> tuple[tuple[Hashable, Levels], ...]:
    """List, by column, the categories whose effects are among the `names`."""
    known, found = set(names), defaultdict[Hashable, dict[str, Any]](dict)
    for column, levels in (pair for each in summaries for pair in each.levels):
        for level in levels:
            if (name := effect_name(category_name(column, level))) in known:
                found[column][name] = level
    return tuple((column, tuple(own.values())) for column, own in found.items())


def _ranges(
    summaries: Sequence[Summary], names: Sequence[str]
) -> tuple[tuple[Hashable, Range], ...]:
    known, found = set(names), defaultdict(list)
    for column, own in (pair for each in summaries for pair in each.ranges):
        if effect_name(column) in known:
            found[column].append(own)
    return tuple((column, tuple(np.median(own, axis=0).tolist())) for column, own in found.items())


def _aligned(table: np.ndarray) -> np.ndarray:
    """Shift each series' effects of categories to agree with the others', which may have more."""
    seen = ~np.isnan(table)
    shares, values = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1), np.nan_to_num(table)
    centred = table - (shares * values).sum(axis=1, keepdims=True)
    # Least squares with a constant per series; the shortest solution sums to zero.
    gram = np.diag(seen.sum(axis=0)) - seen.T @ shares
    common = np.linalg.lstsq(gram, np.nansum(centred, axis=0), rcond=1e-10)[0]
    return centred + (shares @ common)[:, None]


def _table(rows: Sequence[dict[str, float]], names: Sequence[str]) -> np.ndarray:
    return np.array([[row.get(name, np.nan) for name in names] for row in rows])


def _kinds(table: np.ndarray) -> list[np.ndarray]:
    """Halve the most varied kind along its main direction, until there are enough kinds."""
    kinds = [table]
    for _ in range(min(len(table) // _SERIES_PER_KIND, _MOST_KINDS) - 1):
        widest = kinds.pop(int(np.argmax([each.var(axis=0).sum() * len(each) for each in kinds])))
        is_above = (widest - widest.mean(axis=0)) @ _directions(widest)[:, 0] > 0
        kinds += [part for part in (widest[is_above], widest[~is_above]) if len(part)]
    return [each for each in kinds if _LEAST_SERIES <= len(each) < len(table)]


def _directions(table: np.ndarray) -> np.ndarray:
    """Return the main directions of the rows, with the doubt about their mean, as columns."""
    n = len(table)
    _, sizes, directions = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    loadings = (directions.T * sizes)[:, :_DIRECTIONS] * np.sqrt((1 + 1 / n) / max(n - 1, 1))
    return np.pad(loadings, ((0, 0), (0, _DIRECTIONS - loadings.shape[1])))
