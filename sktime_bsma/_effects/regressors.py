"""The user's columns as terms: a slope, a bend, an echo, a difference by hour, and categories."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._effects.cycles import Cycle
from sktime_bsma._effects.family import FamilyPrior, Inputs

BEYOND = "beyond the range"
_LEAST_SD = 0.25  # of an effect that is there, in error sds per sd of the column
_WIDEST_SD = 100.0
_DAY = Cycle("day", 2)

Range = tuple[float, ...]  # the least value of a column, its greatest, and its sd


def effect_name(column: Hashable) -> str:
    """Name the coefficient of a numeric column, or of one category."""
    return f"beta[{column}]"


def source_of(name: Hashable) -> tuple[str, Hashable]:
    """Return the source of a column of X, which no name of the user's can confuse with ours."""
    return "X", name


def name_in_X(source: Hashable) -> tuple[Hashable, ...]:
    """Return the user's name for a source, or nothing if the source is one of ours."""
    return source[1:] if isinstance(source, tuple) else ()


@dataclass(frozen=True)
class Numeric:
    """A numeric column. Its effects are zero at `origin`.

    Beyond either end of the range seen, from `low` to `high`, the effects go on for `reach` times
    its width, and then stay constant. A `wild` value, such as a code for a missing one, has none.
    """

    index: int
    name: Hashable
    low: float
    high: float
    origin: float
    sd: float
    reach: float = 0.0
    wild: tuple[float, ...] = ()

    def values(self, inputs: Inputs, decay: float | None = None) -> np.ndarray:
        """Return it in sds from the origin or, with a `decay`, a fading mean of its past."""
        margin = self.reach * (self.high - self.low)
        x = np.clip(self._tame(inputs), self.low - margin, self.high + margin)
        x = (x - self.origin) / self.sd
        if decay is not None and not inputs.is_steady:
            # mean[t] = decay mean[t - 1] + (1 - decay) x[t - 1], which starts at x[0]
            earlier = np.append(0, x[:-1] - x[0])
            x = x[0] + (1 - decay) * decayed(earlier, decay)
        return x[inputs.rows]

    def excess(self, inputs: Inputs) -> np.ndarray:
        """Return how many ranges each value lies above the range, or else below it."""
        x = self._tame(inputs)[inputs.rows]
        return (x - np.clip(x, self.low, self.high)) / (self.high - self.low)

    def _tame(self, inputs: Inputs) -> np.ndarray:
        x = inputs.X[:, self.index]
        return np.where(np.isin(x, self.wild), self.origin, x) if self.wild else x


@dataclass(frozen=True)
class NumericFamily:
    """Terms of one numeric column, whose effects share an sd."""

    column: Numeric
    reads = "all"

    @property
    def source(self) -> Hashable:
        """The column."""
        return source_of(self.column.name)

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        raise NotImplementedError

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return a row per step and a column per term."""
        raise NotImplementedError

    @property
    def prior(self) -> FamilyPrior:
        """Independent effects, which together are as large as one would be."""
        n = len(self.names)
        return FamilyPrior.of_one_group(np.eye(n), _LEAST_SD / np.sqrt(n), _WIDEST_SD)


@dataclass(frozen=True)
class Slope(NumericFamily):
    """The linear effect, with its coefficient in the column's own units."""

    @property
    def names(self) -> list[str]:
        """The name of the term."""
        return [effect_name(self.column.name)]

    @property
    def prior(self) -> FamilyPrior:
        """The same as for a column with an sd of 1."""
        standard = super().prior
        sd = self.column.sd
        return standard._replace(
            loadings=standard.loadings / sd, widest_sds=standard.widest_sds / sd
        )

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the column, less its origin."""
        return self.column.values(inputs)[:, None] * self.column.sd


@dataclass(frozen=True)
class Bend(NumericFamily):
    """Changes of slope at `knots`, less the `slopes` that the linear effect can stand for."""

    knots: tuple[float, ...]
    slopes: tuple[float, ...]
    decay: float | None = None  # bends a fading mean of the column's past

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        kind = "bend" if self.decay is None else "lingering bend"
        return [f"{kind} {k + 1}[{self.column.name}]" for k in range(len(self.knots))]

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return |x - knot| for each knot, less its value at the origin and its linear part."""
        x = self.column.values(inputs, self.decay)[:, None]
        knots = np.array(self.knots)
        return np.abs(x - knots) - np.abs(knots) - x * self.slopes


@dataclass(frozen=True)
class Lingering(NumericFamily):
    """The effect of the column's earlier values, fading at several rates."""

    decays: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [f"lingering {decay:.3g}[{self.column.name}]" for decay in self.decays]

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the fading means."""
        return np.column_stack([self.column.values(inputs, decay) for decay in self.decays])


@dataclass(frozen=True)
class ByHour(NumericFamily):
    """Waves of the day that multiply the column, and its distance from each of the `knots`."""

    knots: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        shapes = ["slope", *(f"bend {k + 1}" for k in range(len(self.knots)))]
        return [f"{a} by day {b}[{self.column.name}]" for a in shapes for b in _DAY.names]

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the products, which average zero over a day."""
        x = self.column.values(inputs)[:, None]
        knots = np.array(self.knots)
        if inputs.is_steady or inputs.spans is None:
            return np.zeros((len(x), len(self.names)))
        shapes = np.hstack([x, np.abs(x - knots) - np.abs(knots)])
        return (shapes[:, :, None] * _DAY.columns(inputs.spans)[:, None]).reshape(len(x), -1)


@dataclass(frozen=True)
class Beyond(NumericFamily):
    """Doubt that grows outside the range seen. No value informs it, so it keeps its prior."""

    size: float  # in error sds

    @property
    def names(self) -> list[str]:
        """The name of the term."""
        return [f"{BEYOND}[{self.column.name}]"]

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the signed distance, on a scale that slows down."""
        return self.size * np.arcsinh(self.column.excess(inputs))[:, None]


@dataclass(frozen=True)
class Categories:
    """The indicators of every category but the first. All, the first too, shrink to their mean."""

    indexes: tuple[int, ...]
    name: Hashable
    labels: tuple[Hashable, ...]
    first: Hashable = None  # the label of the category that has no column
    usual: int = 0  # the number of the commonest one
    reads = "all"

    @property
    def source(self) -> Hashable:
        """The column."""
        return source_of(self.name)

    @property
    def names(self) -> list[str]:
        """The name of each term."""
        return [effect_name(label) for label in self.labels]

    @property
    def prior(self) -> FamilyPrior:
        """Each coefficient is its category's effect less the first one's."""
        n = len(self.indexes)
        loadings = np.column_stack([-np.ones(n), np.eye(n)])
        return FamilyPrior.of_one_group(loadings, _LEAST_SD, _WIDEST_SD)

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the indicators."""
        return inputs.X[inputs.rows][:, list(self.indexes)]
