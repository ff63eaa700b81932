"""Equal-weight mixtures of back-transformed normals, stopped at the bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from sktime_bsma._forecast.normals import UNBOUNDED, Limits, Normals
from sktime_bsma._kernels.normal import normal_sums

_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(8)
_PANEL_EDGES = ndtr(np.array([-6.5, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5]))
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

# The search for a quantile
_MOST_ITERATIONS = 200
_BOLD_ITERATIONS = 6  # after these, every other step is a bisection: Halley's can cycle
_LAST_MISS = 2e-3  # in normal scores. One more step cubes it,
_LAST_CORRECTION = 3e-4  # if the curvature matters no more than this.
_NARROWEST = 1e-11  # bracket, in sds


@dataclass(frozen=True)
class Mixture:
    """One distribution per step. Arguments and results have one value per step."""

    normals: Normals
    limits: Limits = UNBOUNDED

    def mean(self) -> np.ndarray:
        """Return the means."""
        return np.clip(self._moments[0].mean(axis=1), *self.limits)

    def variance(self) -> np.ndarray:
        """Return the variances."""
        means, variances = self._moments
        return variances.mean(axis=1) + means.var(axis=1)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.normals.moments(self.limits)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of not exceeding `y`."""
        lower, upper = self.limits
        cdf = ndtr(self.normals.standardize(y)).mean(axis=1)
        return np.where(y < lower, 0 * cdf, np.where(y >= upper, 1 + 0 * cdf, cdf))

    def mass(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of exactly `y`, which only a bound can have."""
        is_bound = np.isin(y, self.limits)
        return np.exp(self._log_masses(y)) * is_bound if is_bound.any() else np.zeros(len(y))

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log densities, finite however far into a tail; at a bound, the log mass."""
        of_draws = -(self.normals.standardize(y) ** 2) / 2 - np.log(self.normals.sds)
        of_draws += self.normals.transform.log_derivative(y)[:, None]
        logs = _log_mean(of_draws) - _LOG_ROOT_TWO_PI
        if (is_bound := np.isin(y, self.limits)).any():
            logs = np.where(is_bound, self._log_masses(y), logs)
        return np.where((y < self.limits[0]) | (y > self.limits[1]), -np.inf, logs)

    def log_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the log probability of each interval before the bounds apply, in either tail."""
        a = self._scores(low)
        b = self._scores(high)
        with np.errstate(all="ignore"):
            small, large = log_ndtr(np.where(a > 0, [-b, -a], [a, b]))
            logs = np.where(large == -np.inf, large, large + np.log1p(-np.exp(small - large)))
        return _log_mean(logs)

    def quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """Invert the distribution function. `probability` may have a row per level, too."""
        transform, means, sds = self.normals
        shape = np.broadcast_shapes(np.shape(probability), means.shape[:1])
        scores = ndtri(np.broadcast_to(probability, shape))
        # Quantiles pass through a monotone transform, so solve where the components are normal.
        with np.errstate(all="ignore"):
            z = _normal_quantiles(np.ascontiguousarray(means), np.ascontiguousarray(sds), scores)
        return np.clip(transform.inverse(z), *self.limits)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows of values, each step independently."""
        transform, means, sds = self.normals
        steps = np.arange(len(means))
        picks = rng.integers(means.shape[1], size=(n, len(steps)))
        z = means[steps, picks] + sds[steps, picks] * rng.normal(size=picks.shape)
        return np.clip(transform.inverse(z), *self.limits)

    def _scores(self, y: np.ndarray) -> np.ndarray:
        """Standardize values that may be infinite."""
        finite = self.normals.standardize(np.nan_to_num(y, posinf=0, neginf=0))
        return np.where(np.isinf(y)[:, None], y[:, None], finite)

    def _log_masses(self, y: np.ndarray) -> np.ndarray:
        is_upper = y == self.limits[1]
        return self.log_between(np.where(is_upper, y, -np.inf), np.where(is_upper, np.inf, y))


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return logsumexp(logs, axis=1) - np.log(logs.shape[1])


def _normal_quantiles(means: np.ndarray, sds: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Find where the probit of a mixture's cdf equals each score: Halley's method in a bracket.

    `means` and `sds` are (steps, draws), and the last axis of `scores` is the step.
    """
    score = scores.ravel()
    steps = np.resize(np.arange(len(means)), len(score))
    # The bracket holds every component's quantile, and the search starts at a normal's.
    least_sds = sds.min(axis=1)[steps]
    reaches = np.sort(score * np.array([least_sds, sds.max(axis=1)[steps]]), axis=0)
    low = means.min(axis=1)[steps] + reaches[0]
    high = means.max(axis=1)[steps] + reaches[1]
    spread = np.sqrt(means.var(axis=1) + np.einsum("td,td->t", sds, sds) / sds.shape[1])[steps]
    z = np.where(low < high, np.clip(means.mean(axis=1)[steps] + score * spread, low, high), low)

    rows = np.flatnonzero(low < high)
    for iteration in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        sums = np.empty((3, len(rows)))
        normal_sums(means, sds, steps[rows], z[rows], sums)
        cdf, pdf, bend = sums / means.shape[1]
        probit = ndtri(cdf)
        miss = probit - score[rows]
        low[rows] = np.where(miss < 0, z[rows], low[rows])
        high[rows] = np.where(miss < 0, high[rows], z[rows])
        slope = pdf * np.exp(probit**2 / 2 + _LOG_ROOT_TWO_PI)
        correction = miss / slope * (bend / pdf + probit * slope) / 2
        halley = z[rows] - miss / slope / (1 - np.clip(correction, -0.5, 0.5))
        is_safe = (low[rows] <= halley) & (halley <= high[rows])
        is_safe &= iteration < _BOLD_ITERATIONS or iteration % 2 == 0
        # Bisect on a scale that can cross a bracket of many orders of magnitude.
        ends = np.arcsinh(np.array([low[rows], high[rows]]) / least_sds[rows])
        middle = least_sds[rows] * np.sinh(ends.mean(axis=0))
        z[rows] = np.where(is_safe, halley, np.clip(middle, low[rows], high[rows]))
        is_done = is_safe & (np.abs(miss) < _LAST_MISS) & (np.abs(correction) < _LAST_CORRECTION)
        rows = rows[~is_done & (ends[1] - ends[0] > _NARROWEST)]
    return z.reshape(scores.shape)


def energy(
    cdf: Callable[[np.ndarray], np.ndarray],
    quantile: Callable[[float], np.ndarray],
    y: np.ndarray | None,
) -> np.ndarray:
    """Return E|Y - y| or E|Y - Y'|: integrals of the cdf, by Gauss-Legendre between quantiles."""
    edges = np.array([quantile(probability) for probability in _PANEL_EDGES])
    if y is not None:
        edges = np.sort(np.vstack([edges, y]), axis=0)
    total = np.zeros(edges.shape[1])
    for left, half in zip(edges[:-1], np.diff(edges, axis=0) / 2, strict=True):
        for node, weight in zip(_PANEL_NODES, _PANEL_WEIGHTS, strict=True):
            below = cdf(left + half * (1 + node))
            height = 2 * below * (1 - below) if y is None else np.where(left < y, below, 1 - below)
            total += weight * half * height
    return total
