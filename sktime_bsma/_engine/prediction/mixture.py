"""Equal-weight mixtures of back-transformed normals, stopped at the bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from sktime_bsma._engine.kernels.normal import normal_sums
from sktime_bsma._engine.prediction.normals import UNBOUNDED, Limits, Normals
from sktime_bsma._model.transform import Transform

_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(8)
_PANEL_EDGES = ndtr(np.array([-6.5, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5]))
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Mixture:
    """One distribution per step. Arguments and results have one value per step."""

    parts: tuple[Normals, ...]
    limits: Limits = UNBOUNDED

    @property
    def n_components(self) -> int:
        """The number of draws behind each step."""
        return sum(part.means.shape[1] for part in self.parts)

    @cached_property
    def _pooled(self) -> list[Normals]:
        """The same components in fewer parts, one per transform."""
        pooled = []
        for transform in dict.fromkeys(part.transform for part in self.parts):
            _, means, sds = zip(*(p for p in self.parts if p.transform == transform), strict=True)
            pooled.append(Normals(transform, np.hstack(means), np.hstack(sds)))
        return pooled

    def _average(self, of: Callable[[Normals], np.ndarray]) -> np.ndarray:
        return np.sum([of(part).sum(axis=1) for part in self._pooled], axis=0) / self.n_components

    def mean(self) -> np.ndarray:
        """Return the means."""
        return np.clip(self._average(lambda part: part.expansion(0, self.limits)[0]), *self.limits)

    def variance(self) -> np.ndarray:
        """Return the variances."""
        mean = self.mean()
        return self._average(lambda part: part.second_moment(mean, self.limits))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of not exceeding `y`."""
        lower, upper = self.limits
        cdf = self._unbounded_cdf(y)
        return np.where(y < lower, 0 * cdf, np.where(y >= upper, 1 + 0 * cdf, cdf))

    def mass(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of exactly `y`, which only a bound can have."""
        lower, upper = self.limits
        if not np.isin(y, self.limits).any():
            return np.zeros(len(y))
        return np.exp(self._log_masses(y)) * ((y == lower) | (y == upper))

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log densities, finite however far into a tail; at a bound, the log mass."""
        each = [
            part.transform.log_derivative(y)[:, None]
            - part.standardize(y) ** 2 / 2
            - np.log(part.sds)
            for part in self.parts
        ]
        logs = logsumexp(np.hstack(each), axis=1) - np.log(self.n_components) - _LOG_ROOT_TWO_PI
        if (is_bound := np.isin(y, self.limits)).any():
            logs = np.where(is_bound, self._log_masses(y), logs)
        return np.where((y < self.limits[0]) | (y > self.limits[1]), -np.inf, logs)

    def log_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the log probability of each interval before the bounds apply, in either tail."""
        logs = []
        for part in self._pooled:
            a, b = (
                np.where(
                    np.isinf(y)[:, None],
                    y[:, None],
                    part.standardize(np.nan_to_num(y, posinf=0, neginf=0)),
                )
                for y in (low, high)
            )
            with np.errstate(all="ignore"):
                small, large = log_ndtr(np.where(a > 0, [-b, -a], [a, b]))
                logs.append(
                    np.where(large == -np.inf, large, large + np.log1p(-np.exp(small - large)))
                )
        return logsumexp(np.hstack(logs), axis=1) - np.log(self.n_components)

    def quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """Invert the distribution function. `probability` may have a row per level, too."""
        shape = np.broadcast_shapes(np.shape(probability), self.parts[0].means.shape[:1])
        score = ndtri(np.broadcast_to(probability, shape))
        if len(self._pooled) > 1:
            return np.clip(self._solve(score), *self.limits)
        # Quantiles pass through a monotone transform, so solve where the mixture is normal.
        transform, means, sds = self._pooled[0]
        plain = Mixture((Normals(Transform(), means, sds),))
        return np.clip(transform.inverse(plain._solve(score)), *self.limits)

    def _unbounded_cdf(self, y: np.ndarray) -> np.ndarray:
        return self._average(lambda part: ndtr(part.standardize(y)))

    def _log_masses(self, y: np.ndarray) -> np.ndarray:
        is_upper = y == self.limits[1]
        return self.log_between(np.where(is_upper, y, -np.inf), np.where(is_upper, np.inf, y))

    def _solve(self, scores: np.ndarray) -> np.ndarray:
        """Find where the probit of the cdf equals each score: Halley's method inside a bracket."""
        score, steps = scores.ravel(), np.resize(np.arange(scores.shape[-1]), scores.size)
        with np.errstate(all="ignore"):
            low, high = self._bracket(score, steps)
            y, spread = self._rough_quantile(score, steps)
            y = np.where(low < high, np.clip(y, low, high), low)
            rows, centre = np.flatnonzero(low < high), self.parts[0].transform.inverse(np.zeros(1))
            for iteration in range(200):
                if not len(rows):
                    break
                cdf, pdf, bend = self._cdf_and_slopes(y[rows], steps[rows])
                probit = ndtri(cdf)
                miss = probit - score[rows]
                low[rows] = np.where(miss < 0, y[rows], low[rows])
                high[rows] = np.where(miss < 0, high[rows], y[rows])
                slope = pdf * np.exp(probit**2 / 2 + _LOG_ROOT_TWO_PI)
                correction = miss / slope * (bend / pdf + probit * slope) / 2
                halley = y[rows] - miss / slope / (1 - np.clip(correction, -0.5, 0.5))
                # The steps can cycle between modes, so late iterations alternate with bisection,
                # on a scale that can cross a bracket of many orders of magnitude.
                safe = (low[rows] <= halley) & (halley <= high[rows])
                safe &= iteration < 6 or iteration % 2 == 0
                ends = np.arcsinh((np.array([low[rows], high[rows]]) - centre) / spread[rows])
                middle = centre + spread[rows] * np.sinh(ends.mean(axis=0))
                y[rows] = np.where(safe, halley, np.clip(middle, low[rows], high[rows]))
                # That last step cubed the error.
                converged = safe & (np.abs(miss) < 2e-3) & (np.abs(correction) < 3e-4)
                rows = rows[~converged & (ends[1] - ends[0] > 1e-11)]
        return y.reshape(scores.shape)

    def _bracket(self, score: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values below and above every component's own quantile."""
        lows, highs = [], []
        for transform, means, sds in self._pooled:
            reaches = score * np.array([sds.min(axis=1), sds.max(axis=1)])[:, steps]
            lows.append(transform.inverse(means.min(axis=1)[steps] + reaches.min(axis=0)))
            highs.append(transform.inverse(means.max(axis=1)[steps] + reaches.max(axis=0)))
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        # A root piles its lower tail up at zero, as a bound does. Slopes cannot find a jump.
        floor = self.limits[0]
        floor = 0.0 if floor < 0 and any(part.transform.power for part in self.parts) else floor
        if (low <= floor).any():
            at = np.full(steps.max() + 1, floor)
            up_to = ndtri(self.cdf(at))[steps]
            under = -np.inf if floor == self.limits[0] else ndtri(self.cdf(at - 1e-300))[steps]
            high = np.where((low <= floor) & (score <= up_to), np.minimum(high, floor), high)
            low = np.where(under < score, np.maximum(low, floor), low)
        return low, high

    def _rough_quantile(self, score: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a quantile and a spread from normals that match each transform's moments."""
        guesses, spreads = [], []
        for transform, means, sds in self._pooled:
            sd = np.sqrt(means.var(axis=1) + (sds**2).mean(axis=1))[steps]
            guesses.append(transform.inverse(means.mean(axis=1)[steps] + score * sd))
            spreads.append(sd / np.exp(transform.log_derivative(transform.inverse(np.zeros(1)))))
        # The weighted median, which a transform that explodes cannot carry off.
        order = np.argsort(guesses, axis=0)
        sizes = np.array([part.means.shape[1] for part in self._pooled])[order].cumsum(axis=0)
        middle = np.take_along_axis(order, np.argmax(2 * sizes >= sizes[-1], axis=0)[None], axis=0)
        return np.take_along_axis(np.array(guesses), middle, axis=0)[0], np.min(spreads, axis=0)

    def _cdf_and_slopes(self, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the distribution function and its first two derivatives."""
        total = np.zeros((3, len(y)))
        for transform, means, sds in self._pooled:
            z, stretch = transform.forward(y), np.exp(transform.log_derivative(y))
            sums = np.empty((3, len(y)))
            normal_sums(np.ascontiguousarray(means), np.ascontiguousarray(sds), steps, z, sums)
            bend = sums[2] * stretch**2 + sums[1] * stretch * transform.log_derivative_slope(y)
            total += sums[0], sums[1] * stretch, np.where(stretch > 0, bend, 0)
        return total / self.n_components

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows of values, each step independently."""
        n_steps = len(self.parts[0].means)
        picks = rng.integers(self.n_components, size=(n, n_steps))
        noise = rng.normal(size=(n, n_steps))
        values, first = np.empty((n, n_steps)), 0
        for transform, means, sds in self.parts:
            own = (first <= picks) & (picks < first + means.shape[1])
            at = np.nonzero(own)[1], picks[own] - first
            values[own] = transform.inverse(means[at] + sds[at] * noise[own])
            first += means.shape[1]
        return np.clip(values, *self.limits)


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
