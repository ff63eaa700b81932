"""The vector model's distribution: a quantile function for each step and column, and a copula."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sktime_bsma._forecast.curves import Curves
from sktime_bsma._forecast.marginals import Marginals

SCORES = np.linspace(-5, 5, 41)  # quantiles are kept at these normal scores, and are linear between
_CELLS_AT_ONCE = 1024


@dataclass(frozen=True)
class _CorrelatedCurves(Curves):
    """Curves whose samples are joint over the cells of one step, by a Gaussian copula."""

    steps: np.ndarray = field(kw_only=True)
    loadings: np.ndarray = field(kw_only=True)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows of values, each step independently."""
        scores = np.empty((n, len(self.steps)))
        for step in np.unique(self.steps):
            is_in_step = self.steps == step
            factors = rng.normal(size=(n, self.loadings.shape[1]))
            scores[:, is_in_step] = factors @ self.loadings[is_in_step].T
        return self.at(scores)


@dataclass(frozen=True, eq=False)
class VectorPredictive:
    """The distribution of some cells, each a column at a step. The arrays have a row for each."""

    knots: np.ndarray  # (cells, SCORES)
    floors: np.ndarray  # the least value that the cell can take
    steps: np.ndarray  # a number that the cells of one step share
    loadings: np.ndarray  # (cells, k): in one step, their products are the copula's correlations

    def __len__(self) -> int:
        return len(self.knots)

    def __getitem__(self, cells: slice | np.ndarray) -> "VectorPredictive":
        return VectorPredictive(
            self.knots[cells], self.floors[cells], self.steps[cells], self.loadings[cells]
        )

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each cell."""
        return self.floors, np.full(len(self), np.inf)

    def evaluate(self, function: Callable[..., np.ndarray], *per_cell: np.ndarray) -> np.ndarray:
        """Call `function(marginals, *per_cell)` on chunks of cells, which are the last axis."""
        starts = np.flatnonzero(np.diff(self.steps, prepend=-1))  # no chunk may split a step
        cuts = starts[:: max(_CELLS_AT_ONCE // self.loadings.shape[1], 1)][1:]
        results = [
            function(self[cells]._marginals, *(each[..., cells] for each in per_cell))
            for cells in np.split(np.arange(len(self)), cuts)
        ]
        return np.concatenate(results, axis=-1)

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        """Return a row per cell and a column per probability."""
        return self.evaluate(lambda each: each.quantile(np.array(probabilities)[:, None])).T

    def covariance(self) -> np.ndarray:
        """Refuse: sktime's table has no place for the covariances between columns."""
        raise NotImplementedError("cov=True is not available. Use sample_paths.")

    @property
    def _marginals(self) -> Marginals:
        curves = _CorrelatedCurves(
            self.knots, self.limits, SCORES, steps=self.steps, loadings=self.loadings
        )
        return Marginals(curves, zero=np.zeros(len(self)))
