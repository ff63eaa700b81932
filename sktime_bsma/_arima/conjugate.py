"""The conjugate normal regression, many at once, from cross-products alone."""

from typing import NamedTuple

import numpy as np


class Regression(NamedTuple):
    """A regression with its coefficients integrated out; the last axis runs over models.

    Given sigma2 the coefficients are normal with precision `L @ L.T / sigma2` and mean
    `inv(L.T) @ b`, where `factor` is `[[L, .], [b, .]]`.
    """

    factor: np.ndarray
    log_det: np.ndarray  # of L @ L.T
    sum_of_squares: np.ndarray

    def coefficients(self, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the mean or, with `noise` drawn from N(0, sigma2), a draw."""
        solution = self.factor[-1, :-1] + noise
        for j in reversed(range(len(solution))):
            solution[j] /= self.factor[j, j]
            solution[:j] -= self.factor[j, :j] * solution[j]
        return solution


def prior_cross_products(mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Write the prior N(mean, sigma2 inv(precision)) as the cross-products of extra data."""
    rows = np.column_stack([np.eye(len(mean)), mean])
    return rows.T @ precision @ rows


def regress(gram: np.ndarray) -> Regression:
    """Factor cross-products of shape (k + 1, k + 1, models), with the response last.

    Only the lower triangle is read. A model whose matrix is singular gets NaN, where LAPACK
    would fail the whole batch.
    """
    factor, k = gram.copy(), len(gram) - 1
    log_det = np.zeros(gram.shape[-1])
    for j in range(k):
        pivot = np.where(factor[j, j] > 0, factor[j, j], np.nan)
        log_det += np.log(pivot)
        factor[j:, j] /= np.sqrt(pivot)
        factor[j + 1 :, j + 1] -= np.einsum(
            "ikm,km->im", factor[j + 1 :, : j + 1], factor[j + 1, : j + 1]
        )
    return Regression(factor, log_det, np.maximum(factor[k, k], 0))
