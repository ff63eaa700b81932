"""The posterior predictive distribution at chosen steps, computed on demand in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._forecast.conditional import ConditionalForecast
from sktime_bsma._forecast.future_shocks import FutureShocks
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.mixture import Mixture
from sktime_bsma._forecast.normals import UNBOUNDED, Limits, Normals
from sktime_bsma._threads import one_blas_thread

_CELLS_PER_CHUNK = 2**20  # steps times draws held at once
# Each chunk filters the series from its start, so chunks grow before they get more than so many.
_MANY_CHUNKS = 32
_MOST_CELLS_PER_CHUNK = 2**23
_HERMITE_DEGREE = 16
_RESIDUAL_DRAWS = 16


class Distribution(Protocol):
    """What any fit predicts at some steps. `Predictive` documents the members."""

    @property
    def zero(self) -> np.ndarray: ...
    @property
    def limits(self) -> Limits: ...
    @property
    def whole(self) -> bool: ...
    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice | np.ndarray) -> Self: ...
    def evaluate(self, function: Callable[..., np.ndarray], *steps: np.ndarray) -> np.ndarray: ...
    def quantiles(self, probabilities: list[float]) -> np.ndarray: ...
    def covariance(self) -> np.ndarray: ...
    def paths(self, n_paths: int, rng: np.random.Generator, noise: Any = None) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Predictive:
    """Equally likely draws of one model, given `sample`.

    `positions` count from the start of the sample. `X` has the regressors at each, and `zero` the
    probability that the series is closed or has stopped there.
    """

    draws: Draws
    sample: Sample
    positions: np.ndarray
    X: np.ndarray
    zero: np.ndarray
    shocks: Shocks | None = None
    seed: int = 0  # of the shocks to come
    limits: Limits = UNBOUNDED
    whole: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice | np.ndarray) -> "Predictive":
        return replace(self, positions=self.positions[rows], X=self.X[rows], zero=self.zero[rows])

    @one_blas_thread
    def evaluate(self, function: Callable[..., np.ndarray], *per_step: np.ndarray) -> np.ndarray:
        """Call `function(marginals, *per_step)` on chunks of steps, and join the results.

        Steps are the last axis of the arguments and the results.
        """
        cells = len(self) * len(self.draws) // _MANY_CHUNKS
        cells = min(max(cells, _CELLS_PER_CHUNK), _MOST_CELLS_PER_CHUNK)
        size = max(cells // len(self.draws), 1)
        results = []
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            chunk = self if len(self) <= size else self[rows]
            results.append(function(chunk._marginals, *(each[..., rows] for each in per_step)))
        return np.concatenate(results, axis=-1) if results else np.empty(0)

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        """Return a row per step and a column per probability."""
        return self.evaluate(lambda each: each.quantile(np.array(probabilities)[:, None])).T

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the steps, on the scale of y.

        For counts, the correlations are those before rounding.
        """
        _limits.COVARIANCE_STEPS.check(len(self))
        mean, total = self._moments()
        if self.zero.any():  # a series that has stopped has done so at every step
            alive = 1 - self.zero
            both = np.minimum(alive, alive[:, None])
            total = both * total + (both - np.outer(alive, alive)) * np.outer(mean, mean)
            total[both == 0] = 0
        variances = self.evaluate(Marginals.variance)
        if self.whole:
            rescaling = np.sqrt(variances / np.maximum(np.diag(total), 1e-300))
            total = total * rescaling * rescaling[:, None]
        np.fill_diagonal(total, variances)
        return total

    def paths(
        self, n_paths: int, rng: np.random.Generator, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """Simulate joint futures, a column each, every one under its own draw.

        `noise` has their standard normal errors, a row for each step after the sample.
        """
        _limits.PATH_VALUES.check(n_paths * (self.positions.max() + 1 - len(self.sample.y)))
        picks = rng.integers(len(self.draws), size=n_paths)
        stream = np.random.default_rng(rng.integers(2**63))
        z = self._given(self.draws[picks]).simulate(stream, noise)
        paths = np.clip(self.draws.transform.inverse(z), *self.limits)
        paths = np.round(paths) if self.whole else paths
        if not self.zero.any():
            return paths
        return np.where(rng.random(n_paths) < self.zero[:, None], 0.0, paths)

    def likelihood_moments(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Return the transformed means and sds (steps, draws), given each draw's own shocks."""
        return self._given(draws).moments(knowing_shocks=True)

    def standardized_residuals(self) -> np.ndarray:
        """Return one-step errors over their sds, from a spread of the draws."""
        few = self.draws[:: max(len(self.draws) // _RESIDUAL_DRAWS, 1)]
        y = np.where(few.transform.outside(self.sample.y), np.nan, self.sample.y)
        usable = replace(self, sample=self.sample._replace(y=y))
        means, sds = usable.likelihood_moments(few)
        z = few.transform.forward(np.append(y, np.nan))[np.minimum(self.positions, len(y))]
        return np.where(self.zero < 1, ((z[:, None] - means) / sds).mean(axis=1), np.nan)

    @cached_property
    def _future_shocks(self) -> FutureShocks | None:
        if self.shocks is None or not self.sample.observed.any():
            return None
        seen = self.sample.extent
        n_ids = int(np.max(np.asarray(self.draws.ids))) + 1
        length = self.positions.max() + 1 - seen.start
        return FutureShocks(self.shocks, seen.stop - seen.start, length, n_ids, self.seed)

    def _given(self, draws: Draws) -> ConditionalForecast:
        return ConditionalForecast(draws, self.sample, self.positions, self.X, self._future_shocks)

    @cached_property
    def _marginals(self) -> Marginals:
        normals = Normals(self.draws.transform, *self._given(self.draws).moments())
        return Marginals(Mixture(normals, self.limits), self.zero, self.whole)

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance of the draws' mixture."""
        plain = replace(self, zero=0 * self.zero, whole=False)
        mean, total = plain.evaluate(Marginals.mean), np.zeros((len(self), len(self)))
        size = max(_CELLS_PER_CHUNK // (len(self) * _HERMITE_DEGREE), 1)
        for start in range(0, len(self.draws), size):
            forecast = self._given(self.draws[start : start + size])
            normals = Normals(self.draws.transform, *forecast.moments())
            terms = normals.expansion(_HERMITE_DEGREE, self.limits)
            deviations = terms[0] - mean[:, None]
            total += deviations @ deviations.T
            for batch, correlation in forecast.correlations():
                power = np.ones_like(correlation)
                for term in terms[1:, :, batch]:
                    power *= correlation
                    total += np.einsum("id,jd,dij->ij", term, term, power)
        total = (total + total.T) / (2 * len(self.draws))
        if self.whole:
            np.fill_diagonal(total, plain.evaluate(Marginals.variance))
        return mean, total
