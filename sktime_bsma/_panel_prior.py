"""What a panel teaches about the effects in its series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_bsma._terms.family import Lesson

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
        The effects that it knows, as ``summary`` names them.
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
    """

    step: str
    n_series: int
    names: tuple[str, ...]
    probabilities: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    loadings: np.ndarray
    sigma: float

    def __repr__(self) -> str:
        sizes = f"series: {self.n_series}, kinds: {len(self.weights)}, effects: {len(self.names)}"
        return f"PanelPrior(step {self.step}; {sizes})"

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, PanelPrior) and all(
            np.array_equal(value, vars(other)[name]) for name, value in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash((self.step, self.n_series, self.names))

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and every clone of a panel has it


def lessons_for(prior: PanelPrior, names: Sequence[str], units: np.ndarray) -> tuple[Lesson, ...]:
    """Lay each kind over columns with these names. `units` take a logarithm to each transform."""
    places = {name: i for i, name in enumerate(prior.names)}
    rows = np.array([places.get(name, -1) for name in names], dtype=int)
    if not (covers := rows >= 0).any():
        return ()
    return tuple(
        Lesson(
            weight,
            covers,
            prior.probabilities[rows] * covers,
            np.outer(mean[rows] * covers, units),
            spread[rows] * covers[:, None] / prior.sigma,
        )
        for weight, mean, spread in zip(prior.weights, prior.means, prior.loadings, strict=True)
    )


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
    table = _table([each.effects for each in summaries], names) * units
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
    return PanelPrior(step, len(table), names, chances, weights, means, loadings, sigma)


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
