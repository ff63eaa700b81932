"""Equal-weight mixtures of back-transformed normals, stopped at the bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from sktime_bsma._arima.transform import Transform
from sktime_bsma._forecast.normals import UNBOUNDED, Limits, Normals
from sktime_bsma._kernels.normal import normal_sums

_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(8)
_PANEL_EDGES = ndtr(np.array([-6.5, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5]))
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class _Outline(NamedTuple):
    """What a search for quantiles needs to know of some components, by step."""

    transform: Transform
    means: np.ndarray  # the least and the greatest
    sds: np.ndarray  # likewise
    centre: np.ndarray  # the mean of the components together
    sd: np.ndarray
    unit: float  # of y, per unit of the transformed scale at its zero

    @classmethod
    def of(cls, normals: Normals) -> "_Outline":
        transform, means, sds = normals
        centre = means.mean(axis=1)
        deviations = means - centre[:, None]
        squares = np.einsum("td,td->t", deviations, deviations) + np.einsum("td,td->t", sds, sds)
        mean_ends, sd_ends = (np.array([a.min(axis=1), a.max(axis=1)]) for a in (means, sds))
        unit = transform.typical_stretch
        return cls(transform, mean_ends, sd_ends, centre, np.sqrt(squares / sds.shape[1]), unit)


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

    @cached_property
    def _outlines(self) -> list[_Outline]:
        return [_Outline.of(part) for part in self._pooled]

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
        ends = []
        for transform, means, sds, *_ in self._outlines:
            reaches = np.sort(score * sds[:, steps], axis=0)
            ends.append(transform.inverse(means[:, steps] + reaches))
        lows, highs = np.array(ends).transpose(1, 0, 2)
        low, high = lows.min(axis=0), highs.max(axis=0)
        # A root piles its lower tail up at zero, as a bound does. Slopes cannot find a jump.
        floor = self.limits[0]
        floor = 0.0 if floor < 0 and any(part.transform.power for part in self.parts) else floor
        if (low <= floor).any():
            at = np.full(len(steps), floor)
            up_to = ndtri(self._cdf_and_slopes(at, steps)[0])
            under = np.full(len(steps), -np.inf)
            if floor > self.limits[0]:
                under = ndtri(self._cdf_and_slopes(at - 1e-300, steps)[0])
            high = np.where((low <= floor) & (score <= up_to), np.minimum(high, floor), high)
            low = np.where(under < score, np.maximum(low, floor), low)
        return low, high

    def _rough_quantile(self, score: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a quantile and a spread from normals that match each transform's moments."""
        outlines = self._outlines
        guesses = np.array(
            [o.transform.inverse(o.centre[steps] + score * o.sd[steps]) for o in outlines]
        )
        spread = np.array([o.sd * o.unit for o in outlines]).min(axis=0)[steps]
        # The weighted median, which a transform that explodes cannot carry off.
        order, columns = guesses.argsort(axis=0), np.arange(len(steps))
        sizes = np.array([part.means.shape[1] for part in self._pooled])[order].cumsum(axis=0)
        middle = order[(2 * sizes >= sizes[-1]).argmax(axis=0), columns]
        return guesses[middle, columns], spread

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
