"""How large an error is ordinary at each step, for shocks to be judged against."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.profile import log_profile

_WIDELY = 2.0  # the error sd of the restless fifth of the steps, over that of the calm fifth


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
