"""Our own methods on one series or many; sktime broadcasts only the methods that it knows."""

from typing import Any

import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._data.intake import as_floats
from sktime_bsma._data.panel import Panel
from sktime_bsma._estimators.workarounds import SktimeAdapter


class BroadcastingForecaster(SktimeAdapter):
    """Sends each call to the one series, or to the clones of a panel."""

    def _check_single(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                "This forecaster was fitted to several series. Each has its own forecaster, with "
                "its own posterior, in the table forecasters_."
            )

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` less its predictions: one step ahead in sample, from the cutoff after it.

        Parameters
        ----------
        y : optional
            Values to compare; by default all those seen. An array starts where the series did.
        X : pandas.DataFrame, optional
            The regressors of any values after the cutoff.

        Returns
        -------
        The type of the series that was fitted, on its scale.
        """
        self.check_is_fitted()
        if self._is_vectorized:
            return Panel.of(self).residuals(as_floats(y, "y"), X)
        return self._residuals(y, X)

    def sample_paths(
        self, fh: Any, X: Any = None, n_paths: int = 1000, random_state: Any = None
    ) -> pd.DataFrame:
        """Simulate joint futures, for intervals of totals, maxima and the like.

        Parameters
        ----------
        fh : as in `predict`
            Steps after the cutoff.
        X : pandas.DataFrame, optional
            The regressors at those steps.
        n_paths : int, default=1000
            Each path has its own parameter draw and its own errors.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            By default a seed fixed at `fit`, so that repeated calls agree.

        Returns
        -------
        pandas.DataFrame
            A row per step and a column per path, on the scale of `y`. A panel adds its levels to
            the rows and several variables add one to the columns; their paths are independent.
        """
        self.check_is_fitted()
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        if self._is_vectorized:
            return Panel.of(self).paths(fh, X, n_paths, random_state)
        return self._paths(fh, X, n_paths, random_state)
