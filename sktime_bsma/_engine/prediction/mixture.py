"""Equal-weight mixtures of back-transformed normals: the marginal predictive distributions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.special import factorial, logsumexp, ndtr, ndtri

from sktime_bsma._model.transform import Transform

_NODES, _WEIGHTS = hermite_e.hermegauss(40)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(8)
_PANEL_EDGES = ndtr(np.array([-6.5, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6.5]))
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Normals(NamedTuple):
    """Components that share a transform: a row per step and a column per draw."""

    transform: Transform
    means: np.ndarray
    sds: np.ndarray

    def standardize(self, y: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the z-score of each row's value under each component."""
        return (self.transform.forward(y)[:, None] - self.means[rows]) / self.sds[rows]

    def at(self, score: float | np.ndarray) -> np.ndarray:
        """Return the value of y at a z-score."""
        return self.transform.inverse(self.means + score * self.sds)

    def expansion(self, degree: int) -> np.ndarray:
        """Expand y in orthonormal Hermite polynomials of the z-score; term 0 is its mean.

        Two steps with correlation rho have covariance sum_k rho**k a_k b_k over k >= 1 (Mehler).
        """
        if self.transform.power is None:
            return np.array([self.at(0.0), self.sds * self.transform.unit])[: degree + 1]
        basis = hermite_e.hermevander(_NODES, degree) / np.sqrt(factorial(np.arange(degree + 1)))
        terms = np.zeros((degree + 1, *self.means.shape))
        for node, row in zip(_NODES, basis * _WEIGHTS[:, None], strict=True):
            terms += row[:, None, None] * self.at(node)
        return terms

    def second_moment(self, about: np.ndarray) -> np.ndarray:
        """Return each component's mean squared distance from its row's value."""
        if self.transform.power is None:
            return (self.at(0.0) - about[:, None]) ** 2 + (self.sds * self.transform.unit) ** 2
        squares = np.zeros(self.means.shape)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            squares += weight * (self.at(node) - about[:, None]) ** 2
        return squares


@dataclass(frozen=True)
class Mixture:
    """One distribution per step. Arguments and results have one value per step."""

    parts: tuple[Normals, ...]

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
        return self._average(lambda part: part.expansion(0)[0])

    def variance(self) -> np.ndarray:
        """Return the variances."""
        mean = self.mean()
        return self._average(lambda part: part.second_moment(mean))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of not exceeding `y`."""
        return self._average(lambda part: ndtr(part.standardize(y)))

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log densities, finite however far into a tail `y` lies."""
        logs = [
            part.transform.log_derivative(y)[:, None]
            - part.standardize(y) ** 2 / 2
            - np.log(part.sds)
            for part in self.parts
        ]
        return logsumexp(np.hstack(logs), axis=1) - np.log(self.n_components) - _LOG_ROOT_TWO_PI

    def quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """Invert the distribution function."""
        score = ndtri(np.broadcast_to(probability, len(self.parts[0].means)))
        transform = self.parts[0].transform
        if all(part.transform == transform for part in self.parts):
            # Quantiles pass through a monotone transform, so solve where the mixture is normal.
            plain = Mixture(tuple(part._replace(transform=Transform()) for part in self.parts))
            return transform.inverse(plain._solve(score))
        return self._solve(score)

    def _solve(self, score: np.ndarray) -> np.ndarray:
        """Find where the probit of the cdf equals `score`: Newton's method inside a bracket."""
        with np.errstate(all="ignore"):
            low, high = self._bracket(score)
            y, spread = self._rough_quantile(score)
            y = np.where(low < high, np.clip(y, low, high), low)
            rows, centre = np.flatnonzero(low < high), self.parts[0].transform.centre
            for iteration in range(200):
                if not len(rows):
                    break
                cdf, pdf = self._cdf_and_pdf(y[rows], rows)
                probit = ndtri(cdf)
                miss = probit - score[rows]
                low[rows] = np.where(miss < 0, y[rows], low[rows])
                high[rows] = np.where(miss < 0, high[rows], y[rows])
                newton = y[rows] - miss * np.exp(-(probit**2) / 2 - _LOG_ROOT_TWO_PI) / pdf
                # Newton can cycle between modes, so late iterations alternate with bisection,
                # on a scale that can cross a bracket of many orders of magnitude.
                safe = (low[rows] <= newton) & (newton <= high[rows])
                safe &= iteration < 6 or iteration % 2 == 0
                ends = np.arcsinh((np.array([low[rows], high[rows]]) - centre) / spread[rows])
                middle = centre + spread[rows] * np.sinh(ends.mean(axis=0))
                y[rows] = np.where(safe, newton, np.clip(middle, low[rows], high[rows]))
                converged = safe & (np.abs(miss) < 3e-5)  # that last step squared the error
                rows = rows[~converged & (ends[1] - ends[0] > 1e-11)]
        return y

    def _bracket(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest of the components' own quantiles."""
        lows, highs = [], []
        for transform, means, sds in self._pooled:
            z = means + score[:, None] * sds
            lows.append(transform.inverse(z.min(axis=1)))
            highs.append(transform.inverse(z.max(axis=1)))
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        if any(part.transform.power for part in self.parts) and (low <= 0).any():
            # A root piles its lower tail up at zero. Newton cannot find a jump, so look there.
            under, up_to = (ndtri(self.cdf(np.full(len(low), y))) for y in (-1e-300, 0.0))
            low = np.where(under < score, np.maximum(low, 0), low)
            high = np.where(score <= up_to, np.minimum(high, 0), high)
        return low, high

    def _rough_quantile(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a quantile and a spread from normals that match each part's moments."""
        guesses, spreads = [], []
        for transform, means, sds in self.parts:
            sd = np.sqrt(means.var(axis=1) + (sds**2).mean(axis=1))
            guesses.append(transform.inverse(means.mean(axis=1) + score * sd))
            spreads.append(sd / np.exp(transform.log_derivative(np.array(transform.centre))))
        # The weighted median of the parts, which one that explodes cannot carry off.
        order = np.argsort(guesses, axis=0)
        sizes = np.array([part.means.shape[1] for part in self.parts])[order].cumsum(axis=0)
        middle = np.take_along_axis(order, np.argmax(2 * sizes >= sizes[-1], axis=0)[None], axis=0)
        return np.take_along_axis(np.array(guesses), middle, axis=0)[0], np.min(spreads, axis=0)

    def _cdf_and_pdf(self, y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cdf, pdf = np.zeros((2, len(y)))
        for part in self._pooled:
            scores = part.standardize(y, rows)
            cdf += ndtr(scores).sum(axis=1)
            stretch = np.exp(part.transform.log_derivative(y) - _LOG_ROOT_TWO_PI)
            pdf += (np.exp(-0.5 * scores**2) / part.sds[rows]).sum(axis=1) * stretch
        return cdf / self.n_components, pdf / self.n_components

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
        return values

    def energy(self, y: np.ndarray | None = None) -> np.ndarray:
        """Return E|Y - y|, or E|Y - Y'| for two independent values: the terms of the CRPS.

        Both are integrals of the cdf, taken by Gauss-Legendre between quantiles.
        """
        edges = np.array([self.quantile(probability) for probability in _PANEL_EDGES])
        if y is not None:
            edges = np.sort(np.vstack([edges, y]), axis=0)
        total = np.zeros(edges.shape[1])
        for left, half in zip(edges[:-1], np.diff(edges, axis=0) / 2, strict=True):
            for node, weight in zip(_PANEL_NODES, _PANEL_WEIGHTS, strict=True):
                cdf = self.cdf(left + half * (1 + node))
                height = 2 * cdf * (1 - cdf) if y is None else np.where(left < y, cdf, 1 - cdf)
                total += weight * half * height
        return total
