"""The independence proposal: a mixture of Student t distributions, fitted to weighted points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

_DOF = 8.0
_EM_ITERATIONS = 6


@dataclass(frozen=True)
class StudentMixture:
    """Components run along the first axis. Points are columns."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray  # matrices

    @cached_property
    def roots(self) -> np.ndarray:
        """The Cholesky factor of each scale matrix."""
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _inverse_roots(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent points."""
        component = self.weights.cumsum()[:-1].searchsorted(rng.random(n))
        points = rng.normal(size=(self.centres.shape[1], n))
        points *= np.sqrt(_DOF / rng.chisquare(_DOF, n))
        for j, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            own = np.flatnonzero(component == j)
            moved = centre[:, None] + root @ points.take(own, axis=1)
            for coordinate, values in zip(points, moved, strict=True):  # faster than points[:, own]
                coordinate[own] = values
        return points

    def _densities(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's weighted density, and the shrinkage that makes t robust."""
        k = len(points)
        white = self._inverse_roots @ (points - self.centres[:, :, None])
        shrinkage = _DOF / (_DOF + np.einsum("ckn,ckn->cn", white, white))
        log_norm = gammaln((_DOF + k) / 2) - gammaln(_DOF / 2) - k / 2 * np.log(_DOF * np.pi)
        log_norm = log_norm - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        log_densities = log_norm[:, None] + (_DOF + k) / 2 * np.log(shrinkage)
        return self.weights[:, None] * np.exp(log_densities), shrinkage

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the normalized log density."""
        parts = np.array_split(points, 1 + points.size // 2**14, axis=1)
        return np.log(np.concatenate([self._densities(part)[0].sum(axis=0) for part in parts]))

    def blended(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """Give `other` a share of the weight."""
        return StudentMixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.scales, other.scales]),
        )

    def widened(self, factor: float) -> "StudentMixture":
        """Stretch every component about its centre."""
        return StudentMixture(self.weights, self.centres, self.scales * factor**2)

    @classmethod
    def fit(
        cls, points: np.ndarray, weights: np.ndarray, n_components: int, rng: np.random.Generator
    ) -> "StudentMixture":
        """Fit by expectation-maximization, from centres spread as in k-means++."""
        k, effective = len(points), 1 / np.sum(weights**2)
        deviations = points - (points * weights).sum(axis=1, keepdims=True)
        overall = np.einsum("in,jn->ij", deviations * weights, deviations) + 1e-12 * np.eye(k)
        white = np.linalg.inv(np.linalg.cholesky(overall)) @ deviations
        seeds, distance = [], np.full(len(weights), 4.0 * k)
        for _ in range(n_components):
            chances = np.cumsum(weights * (distance + 1e-12))
            seeds.append(chances.searchsorted(rng.random() * chances[-1]))
            distance = np.minimum(distance, ((white - white[:, [seeds[-1]]]) ** 2).sum(axis=0))
        mixture = cls(
            np.full(n_components, 1 / n_components),
            points[:, seeds].T,
            np.tile(overall / 2, (n_components, 1, 1)),
        )
        # A few imagined points from the whole keep a small component from collapsing.
        imagined = (k + 1) / effective / 2
        for _ in range(_EM_ITERATIONS):
            densities, shrinkage = mixture._densities(points)
            shares = densities * (weights / (densities.sum(axis=0) + 1e-300)) + 1e-300
            pulls = shares * shrinkage * (1 + k / _DOF)
            centres = np.einsum("cn,kn->ck", pulls, points) / pulls.sum(axis=1, keepdims=True)
            deviations = points - centres[:, :, None]
            scatter = (deviations * pulls[:, None, :]) @ deviations.transpose(0, 2, 1)
            mass = shares.sum(axis=1) + imagined
            scales = (scatter + imagined * overall / 2) / mass[:, None, None]
            mixture = cls(mass / mass.sum(), centres, scales)
        return mixture
