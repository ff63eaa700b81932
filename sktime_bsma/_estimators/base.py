"""What the four forecasters offer a user: arguments in, pandas out, on one series or many."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._estimators.messages import counted_rows_explained, explaining_X
from sktime_bsma._estimators.persistence import restored_on_failure
from sktime_bsma._estimators.reading import ReadableForecaster, table_of
from sktime_bsma._inputs.intake import as_floats, prepared, split_unlabelled
from sktime_bsma._panel.layout import Table
from sktime_bsma._panel.paths import joint_paths


class BaseBayesianForecaster(ReadableForecaster):
    """The public methods. A subclass has the arguments, and names the function that fits."""

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments unchanged, as sktime requires."""
        for name in self.get_param_names():
            setattr(self, name, arguments[name])

    # Fitting and updating

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit as any sktime forecaster does; a fit that fails leaves the forecaster unfitted.

        Parameters
        ----------
        y : pandas.Series, or any series, panel or hierarchy that sktime accepts
            The series. NaN and dates absent from its calendar are missing values.
        X : pandas.DataFrame, optional
            Regressors: numbers, booleans, categories or text. A value without them is missing.
        fh : optional
            A default horizon. Any other may be asked for later.

        Returns
        -------
        self
        """
        try:
            self._tolerates_failures()
            if self._pretraining is not None:  # sktime would reset a fitted forecaster wholly
                self._forget_fit()
            with counted_rows_explained(X):
                return super().fit(y, X=X, fh=fh)
        except BaseException:
            self._forget_fit()
            raise

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Call `fit`, then `predict` with `X_pred`, or else with `X`."""
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge in new or revised values; an update that fails changes nothing.

        Parameters
        ----------
        y : as in `fit`
            Merged by label, and its last label becomes the cutoff. A NumPy array has no labels,
            and is taken to follow the cutoff.
        X : pandas.DataFrame, optional
            The regressors of the new values. Rows at earlier labels revise those.
        update_params : bool, default=True
            Whether to fit again on all values up to the cutoff, or to keep the draws.

        Returns
        -------
        self
        """
        with restored_on_failure(self), counted_rows_explained(X):
            if (labelled := self._labelled(y)) is y:
                return super().update(y, X=X, update_params=update_params)
            with self._type_of_y_kept():
                return super().update(labelled, X=X, update_params=update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`, with the same arguments; a failure changes nothing.

        An array `X` has the rows of the new values, and then those of the horizon.
        """
        seen, future = split_unlabelled(X, y)
        with restored_on_failure(self):
            return self.update(y, X=seen, update_params=update_params).predict(fh=fh, X=future)

    def update_predict(self, y: Any, *args: Any, **kwargs: Any) -> Any:
        """Do as any sktime forecaster does; a NumPy array is taken to follow the cutoff."""
        with restored_on_failure(self):
            return super().update_predict(self._labelled(y), *args, **kwargs)

    def _labelled(self, y: Any) -> Any:
        """Label an array as following the cutoff; sktime would count from 0, over old values."""
        if not (isinstance(y, np.ndarray) and y.size and self.is_fitted):
            return y
        single = self._members().representative if self._has_many_series else self
        history = single._record().history
        if y.ndim == 3:
            panel = convert_to(y, "pd-multiindex")
            return panel.set_axis(panel.index.set_levels(history.following(y.shape[2]), level=-1))
        labels = history.following(len(y))
        return pd.Series(y, labels) if y.ndim == 1 else pd.DataFrame(y, labels)

    # Predicting

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Forecast as any sktime forecaster does; in sample, one step ahead.

        The first steps in sample, which differencing leaves undefined, are NaN. After
        ``set_config(fill_start=True)`` they are the observed values, for composites such as
        ``Detrender`` that cannot take NaN.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The steps, counted from the cutoff or as labels; by default the last ones given.
        X : pandas.DataFrame, optional
            The regressors at those steps.

        Returns
        -------
        The type of the series that was fitted.
        """
        self.check_is_fitted()
        with counted_rows_explained(X):
            if self._has_many_series or not self._fills_start():
                return super().predict(fh=fh, X=X)
            return self._like_y(self._predict_series(fh, X, fill=True))

    predict_interval = explaining_X(BaseForecaster.predict_interval)
    predict_quantiles = explaining_X(BaseForecaster.predict_quantiles)
    predict_var = explaining_X(BaseForecaster.predict_var)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Return the predictive distribution of each step. It needs the ``proba`` extra.

        Parameters
        ----------
        fh, X : as in `predict`
            The steps, and their regressors.
        marginal : bool, default=True
            Must be true. For the joint distribution, use `sample_paths`.

        Returns
        -------
        skpro.distributions.base.BaseDistribution
        """
        _checks.optional_module("skpro", "proba")
        if not marginal:
            raise ValueError("marginal=False is not available. Use sample_paths for joint futures.")
        with counted_rows_explained(X):
            return super().predict_proba(fh=fh, X=X, marginal=marginal)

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
        if self._has_many_series:
            return self._members().residuals(Table.of(prepared(y, None)[0]), table_of(X))
        history = self._record().history
        if y is None:
            values = history.whole().values
        elif isinstance(y, np.ndarray):
            values = pd.Series(y.reshape(len(y)), history.following(len(y), first=0))
        else:
            values = convert_to(as_floats(y, "y"), "pd.Series")
        forecast = self._forecast(ForecastingHorizon(values.index, is_relative=False), X).point()
        return self._like_y((values.to_numpy() - forecast).rename(self._name))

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
            Each path has its own parameter draw and its own errors.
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
        self.check_is_fitted()
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        correlated = _checks.flag("correlated", correlated)
        if not self._has_many_series:
            return self._paths(fh, X, n_paths, random_state)
        fh = self.fh if fh is None else fh
        return joint_paths(self._members(), fh, table_of(X), n_paths, random_state, correlated)

    def _paths(
        self,
        fh: Any,
        X: Any,
        n_paths: int,
        random_state: Any,
        noise: Callable[[pd.Index], np.ndarray] | None = None,
    ) -> pd.DataFrame:
        forecast = self._forecast(fh, X)
        rng = _checks.generator(forecast.fit.seed if random_state is None else random_state)
        return forecast.paths(n_paths, rng, noise)
