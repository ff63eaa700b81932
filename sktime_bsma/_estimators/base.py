"""What the four forecasters that model one series at a time have in common."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._estimators.persistence import KeepsHolidays
from sktime_bsma._estimators.reading import ReadableForecaster
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._reports.posterior import posterior_of
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._updating import carried_on


class BaseBayesianForecaster(KeepsHolidays, ReadableForecaster):
    """Fits the shell with a univariate model. A subclass has the arguments, and `_fit_series`."""

    _tags = {
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "capability:multivariate": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:non_contiguous_X": True,
    }

    _fitted: BaseFit

    def _fit_series(self, history: History, options: Options, progress: Progress) -> BaseFit:
        """Fit one series."""
        raise NotImplementedError

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        self._name = y.name
        return super()._fit(y, X, fh)

    def _holding(self, fit: BaseFit, columns: pd.Index) -> Self:
        forecaster = super()._holding(fit, columns)
        forecaster._name = None  # sktime gives none to the column of a frame
        return forecaster

    def _new_fit(self, y: pd.Series, X: pd.DataFrame | None) -> BaseFit:
        return self._fit_history(History.of(y, X))

    @one_blas_thread
    def _updated_fit(
        self, fit: BaseFit, y: pd.Series, X: pd.DataFrame | None, refit: bool
    ) -> BaseFit:
        history = fit.history.merged(y, X, refit)
        self._warn_if_moved_back([fit.history], [history])
        return self._fit_history(history) if refit else carried_on(fit, history, self._options())

    def _renewed_fit(self, fit: Any) -> BaseFit:
        return self._fit_history(fit.history)

    @one_blas_thread
    def _fit_history(self, history: History) -> BaseFit:
        with Progress(_checks.flag("progress", self.progress)) as progress:
            return self._fit_series(history, self._options(), progress)

    def _options(self) -> Options:
        return Options.of(self)

    def _keep(self, fit: BaseFit) -> Self:
        self.sp_ = as_argument(fit.seasons, if_none=1)
        return super()._keep(fit)

    def _forecast_at(self, horizon: Horizon, X: pd.DataFrame | None) -> Forecast:
        return Forecast.of(self._record(), horizon, X)

    def _point(self, forecast: Forecast) -> pd.Series:
        point = forecast.point()
        point.name = self._name
        return point

    def _values(self) -> pd.DataFrame:
        return self._record().history.whole().values.to_frame(self._columns_of_y()[0])

    def _parameters(self) -> dict[str, Any]:
        posterior = posterior_of(self._record())
        models = {"models": self._fitted.table} if self._fitted.is_automatic else {}
        return {**models, "posterior": posterior, **posterior.draws.mean().to_dict()}

    def sample_paths(
        self,
        fh: Any,
        X: Any = None,
        n_paths: int = 1000,
        random_state: Any = None,
        correlated: bool = True,
    ) -> pd.DataFrame:
        """Simulate joint futures, for intervals of totals, maxima and the like.

        Parameters
        ----------
        fh : as in `predict`
            Steps after the cutoff.
        X : pandas.DataFrame, optional
            The regressors at those steps.
        n_paths : int, default=1000
            The number of futures. They include the doubt about the parameters.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            By default a seed fixed at `fit`, so that repeated calls agree.
        correlated : bool, default=True
            Whether the paths of several series move together as their one-step errors did, so
            that any sum of them has an honest interval. Each keeps its own distribution.

        Returns
        -------
        pandas.DataFrame
            A row per step and a column per path, on the scale of `y`. A panel adds its levels to
            the rows and several variables add one to the columns.
        """
        correlated = _checks.flag("correlated", correlated)
        return self._sampled_paths(fh, X, n_paths, random_state, correlated)

    def _paths(
        self,
        fh: Any,
        known: Any,
        n_paths: int,
        random_state: Any,
        noise: Callable[[pd.Index], np.ndarray] | None = None,
    ) -> pd.DataFrame:
        return self._forecast(fh, known).paths(n_paths, self._generator(random_state), noise)
