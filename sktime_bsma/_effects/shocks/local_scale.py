"""How large an error is ordinary at each step, for shocks to be judged against."""

from typing import NamedTuple

import numpy as np

_WIDELY = 2.0  # the error sd of the restless fifth of the steps, over that of the calm fifth


_ITERATIONS = 6
_START = 0.3  # the sd of a coefficient, on the scale of logarithms
_DOUBT = 3.0  # a group of columns must explain this many times what noise would
_MOST_RATIO = 4.0  # that a value counts as, over its expectation, so that no shock makes a pattern


def log_profile(basis: np.ndarray, groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress the logarithm of each column's mean on `basis`; return coefficients, a row each.

    The variance of a value is taken as proportional to its squared mean. Each group of columns has
    a normal prior whose sd the values decide.
    """
    n, k = basis.shape
    if not k or n < 2:
        return np.zeros((values.shape[1], k))
    design, members = np.column_stack([basis, np.ones(n)]), np.eye(groups.max() + 1)[groups]
    values = values.T / (values.mean(axis=0)[:, None] + 1e-300)
    coefficients, gram = np.zeros((len(values), k + 1)), design.T @ design
    variances = np.full((len(values), members.shape[1]), _START**2)
    least = np.pi / 2 - 1  # that of the size of a normal error
    for _ in range(_ITERATIONS):
        logs = np.clip(coefficients @ design.T, -20, 20)
        excess = np.minimum(values / np.exp(logs), _MOST_RATIO) - 1
        dispersions = np.maximum((excess**2).mean(axis=1), least)[:, None]
        precisions = np.column_stack([1 / variances[:, groups], np.zeros(len(values))])
        covariances = np.linalg.inv(
            gram / dispersions[:, :, None] + precisions[:, :, None] * np.eye(k + 1)
        )
        scores = (logs + excess) @ design / dispersions
        coefficients = (covariances @ scores[:, :, None])[:, :, 0]
        determined = 1 - precisions * covariances.diagonal(axis1=1, axis2=2)
        sizes = coefficients[:, :k] ** 2 @ members
        variances = sizes / (_DOUBT * determined[:, :k] @ members + 1e-9) + 1e-10
    return coefficients[:, :k]


class ScaleBasis(NamedTuple):
    """The columns, a row per step, that the logarithm of the error scale is regressed on."""

    columns: np.ndarray
    groups: np.ndarray

    def at(self, rows: slice | np.ndarray) -> "ScaleBasis":
        """Select rows."""
        return self._replace(columns=self.columns[rows])

    def fitted(self, errors: np.ndarray, scored: np.ndarray) -> np.ndarray:
        """Return a row of coefficients for each column of errors at the `scored` steps."""
        return log_profile(self.columns[scored], self.groups, np.abs(errors))

    def normalized(self, errors: np.ndarray, scored: np.ndarray) -> np.ndarray:
        """Do as `fitted`, and add the intercept that makes the mean variance 1."""
        coefficients = self.fitted(errors, scored)
        variances = np.exp(2 * self.columns[scored] @ coefficients.T)
        means = (variances.sum(axis=0) + 1e-9) / (len(variances) + 1e-9)
        return np.column_stack([coefficients, -np.log(means) / 2])


def variance_ratios(basis: ScaleBasis, errors: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Return how many times the typical variance each step has, if the steps differ widely.

    A milder pattern makes few false shocks, and is often the trace of a few true ones.
    """
    sizes, scales = np.abs(errors), np.exp(basis.columns @ basis.fitted(errors[:, None], scored)[0])
    if np.divide(*np.quantile(scales, [0.8, 0.2])) < _WIDELY:
        return np.ones(len(scales))
    median = np.median(sizes / scales[scored])
    return np.maximum(scales * median / (np.median(sizes) + 1e-3 * median + 1e-300), 1) ** 2
