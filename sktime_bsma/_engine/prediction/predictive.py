"""The posterior predictive distribution at chosen steps, computed on demand in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._engine.design import Sample
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.conditional import ConditionalForecast
from sktime_bsma._engine.prediction.mixture import Mixture, Normals
from sktime_bsma._model.transform import outside_domain

_CELLS_PER_CHUNK = 2**20  # steps times draws held at once
_HERMITE_DEGREE = 16


@dataclass(frozen=True, eq=False)
class Predictive:
    """Draws of one or more models, all equally likely, given `sample`.

    `positions` count from the start of the sample, and `X` has the regressors at each.
    """

    models: tuple[Draws, ...]
    sample: Sample
    positions: np.ndarray
    X: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice | np.ndarray) -> "Predictive":
        return replace(self, positions=self.positions[rows], X=self.X[rows])

    @property
    def n_draws(self) -> int:
        """The number of draws over all models."""
        return sum(len(draws) for draws in self.models)

    def evaluate(self, function: Callable[..., np.ndarray], *per_step: np.ndarray) -> np.ndarray:
        """Call `function(mixture, *per_step)` on chunks of steps, and join the results.

        Steps are the last axis of the arguments and the results.
        """
        size, results = max(_CELLS_PER_CHUNK // self.n_draws, 1), []
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            arguments = (values[..., rows] for values in per_step)
            results.append(function(self[rows]._mixture(), *arguments))
        return np.concatenate(results, axis=-1) if results else np.empty(0)

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        """Return a row per step and a column per probability."""
        return self.evaluate(lambda each: np.array([each.quantile(p) for p in probabilities])).T

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the steps, on the scale of y."""
        _limits.COVARIANCE_STEPS.check(len(self))
        mean, total = self.evaluate(Mixture.mean), np.zeros((len(self), len(self)))
        size = max(_CELLS_PER_CHUNK // (len(self) * _HERMITE_DEGREE), 1)
        for model in self.models:
            for start in range(0, len(model), size):
                forecast = self._given(model[start : start + size])
                terms = Normals(model.transform, *forecast.moments()).expansion(_HERMITE_DEGREE)
                deviations = terms[0] - mean[:, None]
                total += deviations @ deviations.T
                for batch, correlation in forecast.correlations():
                    power = np.ones_like(correlation)
                    for term in terms[1:, :, batch]:
                        power *= correlation
                        total += np.einsum("id,jd,dij->ij", term, term, power)
        covariance = (total + total.T) / (2 * self.n_draws)
        np.fill_diagonal(covariance, self.evaluate(Mixture.variance))
        return covariance

    def paths(
        self, n_paths: int, rng: np.random.Generator, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """Simulate joint futures, a column each, every one under its own draw."""
        _limits.PATH_VALUES.check(n_paths * (self.positions.max() + 1 - len(self.sample.y)))
        picks = rng.integers(self.n_draws, size=n_paths)
        streams = rng.integers(2**63, size=len(self.models))
        paths, first = np.empty((len(self), n_paths)), 0
        for draws, stream in zip(self.models, streams, strict=True):
            own = (first <= picks) & (picks < first + len(draws))
            if own.any():
                forecast = self._given(draws[picks[own] - first])
                paths[:, own] = forecast.simulate(
                    np.random.default_rng(stream), None if noise is None else noise[:, own]
                )
            first += len(draws)
        return paths

    def _given(self, draws: Draws) -> ConditionalForecast:
        return ConditionalForecast(draws, self.sample, self.positions, self.X)

    def _mixture(self) -> Mixture:
        parts = (Normals(draws.transform, *self._given(draws).moments()) for draws in self.models)
        return Mixture(tuple(parts))


def standardized_residuals(draws: Draws, sample: Sample) -> np.ndarray:
    """Return the one-step errors over their sds, averaged over a spread of draws; NaN if none."""
    few = draws[:: max(len(draws) // 16, 1)]
    usable = ~outside_domain(sample.y, draws.transform.power)
    sample = sample._replace(y=np.where(usable, sample.y, np.nan))
    means, sds = ConditionalForecast(few, sample, np.arange(len(sample.y)), sample.X).moments()
    return ((few.transform.forward(sample.y)[:, None] - means) / sds).mean(axis=1)
