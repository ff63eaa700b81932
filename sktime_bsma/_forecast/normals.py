"""Back-transformed normals, which may stop at bounds, and their moments."""

from collections.abc import Iterable, Iterator
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from sktime_bsma._arima.transform import Transform

Limits = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)

_NODES, _WEIGHTS = hermite_e.hermegauss(40)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(40)
_REACH = 6.5  # in sds; a bound that is further off holds no mass to speak of
_CELLS_IN_CACHE = 2**14  # steps times draws that a quadrature works on at once
_WIDEST_LOGNORMAL = 3.0  # the sd beyond which a lognormal's moments come from too far in its tail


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

    def expansion(self, degree: int, limits: Limits = UNBOUNDED) -> np.ndarray:
        """Expand y in orthonormal Hermite polynomials of the z-score; term 0 is its mean.

        Two steps with correlation rho have covariance sum_k rho**k a_k b_k over k >= 1 (Mehler).
        """
        terms = np.zeros((degree + 1, *self.means.shape))
        norms = np.array([factorial(k) for k in range(degree + 1)], dtype=float)
        if self.transform.power is None:
            terms[:2] = [self.at(0.0), self.sds * self.transform.unit][: degree + 1]
        else:
            basis = hermite_e.hermevander(_NODES, degree) / np.sqrt(norms)
            for node, row in zip(_NODES, basis * _WEIGHTS[:, None], strict=True):
                terms += row[:, None, None] * self.at(node)
        if (near := self._reaching(limits)).any():
            total = 0.0
            for score, weight, y in self._clipped_nodes(near, limits):
                total = total + hermite_e.hermevander(score, degree).T * (weight * y)
            terms[:, near] = total / np.sqrt(norms)[:, None]
        return terms

    def moments(self, limits: Limits = UNBOUNDED) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's mean and variance."""
        means = np.empty(self.means.shape)
        variances = np.empty(self.means.shape)
        size = max(_CELLS_IN_CACHE // self.means.shape[1], 1)
        for first in range(0, len(means), size):
            rows = slice(first, first + size)
            block = Normals(self.transform, self.means[rows], self.sds[rows])
            means[rows], variances[rows] = block._unbounded_moments()
            if (near := block._reaching(limits)).any():
                medians = np.clip(block.at(0.0)[near], *limits)
                nodes = (node[1:] for node in block._clipped_nodes(near, limits))
                means[rows][near], variances[rows][near] = _moments_about(medians, nodes)
        return np.clip(means, *limits), variances

    def _unbounded_moments(self) -> tuple[np.ndarray, np.ndarray]:
        transform = self.transform
        medians = self.at(0.0)
        spreads = self.sds * transform.unit
        if transform.power is None:
            return medians, spreads**2
        is_log = transform.power == 0 and transform.ceiling is None and transform.knee is None
        if is_log and np.all(spreads < _WIDEST_LOGNORMAL):
            origin = transform.origin or 0.0
            above = (medians - origin) * np.exp(spreads**2 / 2)
            return origin + above, above**2 * np.expm1(spreads**2)
        return _moments_about(medians, zip(_WEIGHTS, map(self.at, _NODES), strict=True))

    def _scores_of(self, limits: Limits) -> list[np.ndarray]:
        ends = [self.transform.forward(np.array(y)) if np.isfinite(y) else y for y in limits]
        return [(end - self.means) / self.sds for end in ends]

    def _reaching(self, limits: Limits) -> np.ndarray:
        low, high = self._scores_of(limits)
        return (low > -_REACH) | (high < _REACH)

    def _clipped_nodes(
        self, near: np.ndarray, limits: Limits
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield z-scores, weights and values of a quadrature that breaks at the bounds' kinks."""
        own = Normals(self.transform, self.means[near], self.sds[near])
        far = np.full(len(own.means), _REACH + 2)
        edges = [-far, *(np.clip(score, -far, far) for score in own._scores_of(limits)), far]
        for left, half in zip(edges, np.diff(edges, axis=0) / 2, strict=False):
            for node, weight in (
                zip(_PANEL_NODES, _PANEL_WEIGHTS, strict=True) if half.any() else ()
            ):
                score = left + half * (1 + node)
                density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
                yield score, weight * half * density, np.clip(own.at(score), *limits)


def _moments_about(
    centres: np.ndarray, nodes: Iterable[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return means and variances from (weights, values). Near `centres` spare them cancellation."""
    shifts = np.zeros(centres.shape)
    squares = np.zeros(centres.shape)
    for weight, values in nodes:
        deviations = values - centres
        weighted = weight * deviations
        shifts += weighted
        squares += weighted * deviations
    return centres + shifts, np.maximum(squares - shifts**2, 0)
