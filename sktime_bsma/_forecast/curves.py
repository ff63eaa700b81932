"""Distributions given by their quantile functions, which are piecewise linear in normal scores."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from sktime_bsma._forecast.normals import UNBOUNDED, Limits

_LOWER = np.array([0.001, 0.005, 0.015, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4])
LEVELS = np.concatenate([_LOWER, [0.5], 1 - _LOWER[::-1]])  # at which the pieces meet
SCORES = ndtri(LEVELS)
# Integrals over the normal score are sums over this grid.
NODES = np.linspace(-7, 7, 1401)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
_FURTHEST_SCORE = 40  # where a normal tail underflows


@dataclass(frozen=True)
class Curves:
    """One distribution per step, with the methods of `Mixture`. What passes a limit lies on it."""

    knots: np.ndarray  # (steps, scores), rising; the outer pieces go on for ever
    limits: Limits | tuple[np.ndarray, np.ndarray] = UNBOUNDED  # for all steps, or for each
    scores: np.ndarray = field(default_factory=lambda: SCORES)  # at which the pieces meet

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Return the values at normal scores, whose last axis is the step."""
        pieces = np.clip(self.scores.searchsorted(scores), 1, len(self.scores) - 1)
        low = self.knots[self._steps, pieces - 1]
        high = self.knots[self._steps, pieces]
        within = np.clip(scores, -_FURTHEST_SCORE, _FURTHEST_SCORE) - self.scores[pieces - 1]
        shares = within / np.diff(self.scores)[pieces - 1]
        return np.clip(low + shares * (high - low), *self.limits)

    def quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """Invert the distribution function. `probability` may have a row per level, too."""
        return self.at(ndtri(probability) + np.zeros(len(self.knots)))

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows of values, each step independently."""
        return self.at(rng.normal(size=(n, len(self.knots))))

    def mean(self) -> np.ndarray:
        """Return the means."""
        return np.clip(_expected(self._at_nodes), *self.limits)

    def variance(self) -> np.ndarray:
        """Return the variances."""
        return _expected((self._at_nodes - self.mean()) ** 2)

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        return self.at(NODES[:, None])

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of not exceeding `y`."""
        return ndtr(self._bounded_scores(y))

    def mass(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of exactly `y`, which only a limit can have."""
        return np.exp(self._log_masses(y)) * self._is_on_limit(y)

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log densities; at a limit, the log mass."""
        scores, slopes = self._scores(y)
        logs = -(scores**2) / 2 - np.log(slopes * np.sqrt(2 * np.pi))
        logs = np.where(self._is_on_limit(y), self._log_masses(y), logs)
        return np.where((y < self.limits[0]) | (y > self.limits[1]), -np.inf, logs)

    def log_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the log probability of each interval, in either tail."""
        a, b = self._bounded_scores(low), self._bounded_scores(high)
        with np.errstate(all="ignore"):
            small, large = log_ndtr(np.where(a > 0, [-b, -a], [a, b]))
            return np.where(large == -np.inf, large, large + np.log1p(-np.exp(small - large)))

    @property
    def _steps(self) -> np.ndarray:
        return np.arange(len(self.knots))

    def _is_on_limit(self, y: np.ndarray) -> np.ndarray:
        return (y == self.limits[0]) | (y == self.limits[1])

    def _scores(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal score of each value, and the slope of the curve there."""
        pieces = np.clip((self.knots <= y[:, None]).sum(axis=1), 1, len(self.scores) - 1)
        low = self.knots[self._steps, pieces - 1]
        high = self.knots[self._steps, pieces]
        slopes = np.maximum(
            (high - low) / np.diff(self.scores)[pieces - 1], np.spacing(np.abs(low)) + 1e-150
        )
        return self.scores[pieces - 1] + (y - low) / slopes, slopes

    def _bounded_scores(self, y: np.ndarray) -> np.ndarray:
        beyond = np.select([y < self.limits[0], y >= self.limits[1]], [-np.inf, np.inf], 0)
        return np.where(beyond == 0, self._scores(y)[0], beyond + 0 * self.knots[:, 0])

    def _log_masses(self, y: np.ndarray) -> np.ndarray:
        return log_ndtr(self._scores(y)[0] * np.where(y == self.limits[1], -1, 1))


def _expected(values: np.ndarray) -> np.ndarray:
    """Sum over the nodes a step at a time, so that no other step can change the rounding."""
    return (np.ascontiguousarray(values.T) * WEIGHTS).sum(axis=1)
