"""How large an error is ordinary at each step, for shocks to be judged against."""

from typing import NamedTuple

import numpy as np

_WIDELY = 2.0  # the error sd of the restless fifth of the steps, over that of the calm fifth
_ITERATIONS = 6
_START = 0.3  # the sd of a coefficient, on the scale of logarithms
_DOUBT = 3.0  # a group of columns must explain this many times what noise would
_MOST_RATIO = 4.0  # that a value counts as, over its expectation, so that no shock makes a pattern


def _log_profile(basis: np.ndarray, groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress the logarithm of the values' mean on `basis`, and return the coefficients.

    The variance of a value is taken as proportional to its squared mean. Each group of columns has
    a normal prior whose sd the values decide.
    """
    n, k = basis.shape
    if not k or n < 2:
        return np.zeros(k)
    design, values = np.column_stack([basis, np.ones(n)]), values / (values.mean() + 1e-300)
    coefficients, gram = np.zeros(k + 1), design.T @ design
    variances = np.full(groups.max() + 1, _START**2)
    for _ in range(_ITERATIONS):
        logs = np.clip(design @ coefficients, -20, 20)
        excess = np.minimum(values / np.exp(logs), _MOST_RATIO) - 1
        dispersion = max((excess**2).mean(), np.pi / 2 - 1)  # at least that of normal errors
        precisions = np.append(1 / variances[groups], 0)
        covariance = np.linalg.inv(gram / dispersion + np.diag(precisions))
        coefficients = covariance @ ((logs + excess) @ design / dispersion)
        determined = np.bincount(groups, (1 - precisions * covariance.diagonal())[:k])
        variances = (
            np.bincount(groups, coefficients[:k] ** 2) / (_DOUBT * determined + 1e-9) + 1e-10
        )
    return coefficients[:k]


class ScaleBasis(NamedTuple):
    """The columns, a row per step, that the logarithm of the error scale is regressed on."""

    columns: np.ndarray
    groups: np.ndarray

    def at(self, rows: slice | np.ndarray) -> "ScaleBasis":
        """Select rows."""
        return self._replace(columns=self.columns[rows])


def variance_ratios(basis: ScaleBasis, errors: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Return how many times the typical variance each step has, if the steps differ widely.

    A milder pattern makes few false shocks, and is often the trace of a few true ones.
    """
    sizes = np.abs(errors)
    scales = np.exp(basis.columns @ _log_profile(basis.columns[scored], basis.groups, sizes))
    if np.divide(*np.quantile(scales, [0.8, 0.2])) < _WIDELY:
        return np.ones(len(scales))
    median = np.median(sizes / scales[scored])
    return np.maximum(scales * median / (np.median(sizes) + 1e-3 * median + 1e-300), 1) ** 2
