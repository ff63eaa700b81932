"""How large an error is ordinary at each step, for shocks to be judged against."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sktime_bsma._engine.profile import log_profile

# Large errors are routine if there are more than this share of the values, plus this number.
_RARE_SHARE, _RARE_COUNT = 0.02, 15
_SD_PER_MEDIAN = 1.4826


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
    """Return how many times the typical variance each step has, by its hour and by heavy tails."""
    sizes, scales = np.abs(errors), np.exp(basis.columns @ basis.fitted(errors[:, None], scored)[0])
    level = max(1 - _RARE_SHARE - _RARE_COUNT / len(sizes), 0.5)
    median, large = np.quantile(sizes / scales[scored], [0.5, level])
    sd = max(_SD_PER_MEDIAN * median, large / ndtri(0.5 + level / 2))
    typical = _SD_PER_MEDIAN * np.median(sizes) + 1e-3 * sd + 1e-300
    return np.maximum(scales * sd / typical, 1) ** 2
