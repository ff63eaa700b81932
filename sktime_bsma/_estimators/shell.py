"""What every forecaster offers a user: arguments in, pandas out, on one series or many."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._estimators.messages import counted_rows_explained, explaining_X
from sktime_bsma._estimators.panel_adapter import PanelAdapter
from sktime_bsma._estimators.persistence import restored_on_failure
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared, split_unlabelled
from sktime_bsma._panel.layout import Panel, Table, is_panel, with_columns
from sktime_bsma._panel.paths import joint_paths
from sktime_bsma._warnings import warn


class ForecasterShell(PanelAdapter):
    """The public methods that all five forecasters share, whatever their model."""

    def _paths(self, fh: Any, known: Any, n_paths: int, random_state: Any) -> pd.DataFrame:
        """Simulate the one series, or table, given what is `known` of the future."""
        raise NotImplementedError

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
            self.__dict__.pop("_is_outdated", None)  # a reset keeps names that the class has too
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
            and is taken to follow the cutoff. In a panel, a series that is absent has no new
            values, and one that is new is fitted.
        X : pandas.DataFrame, optional
            The regressors of the new values. Rows at earlier labels revise those.
        update_params : bool, default=True
            Whether to fit again on all values up to the cutoff. If false, a forecaster of fixed
            orders or the vector one keeps its draws. The automatic one keeps its seasons and the
            coefficients of its effects, but screens the series and weighs its models again.

        Returns
        -------
        self
        """
        with restored_on_failure(self), counted_rows_explained(X):
            return super().update(self._labelled(y), X=X, update_params=update_params)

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

    def _warn_if_moved_back(self, old: Sequence[History], new: Sequence[History]) -> None:
        """Warn of an update that revised some column, and ended before the latest value."""
        is_revised = (
            not np.array_equal(before.y, after.y, equal_nan=True)
            for before, after in zip(old, new, strict=True)
        )
        if new[0].length < len(new[0].y) and any(is_revised):
            warn(
                "update changed old values and, as always in sktime, moved the cutoff back to "
                f"{new[0].cutoff[0]}. Include the latest value in y to forecast from the end."
            )

    def _labelled(self, y: Any, first: int | None = None) -> Any:
        """Label an array as the fitted y is, from the position `first` or else after the cutoff.

        sktime would count from 0, over old values.
        """
        if not (isinstance(y, np.ndarray) and y.size and self.is_fitted):
            return y
        history = self._history()
        if y.ndim < 3:
            frame = pd.DataFrame(y, history.following(len(y), first))
        else:
            times = history.following(y.shape[2], first)
            keys = self._members().layout.keys if self._has_many_series else None
            if keys is None or len(keys) != len(y):
                raise ValueError(
                    f"y is an array of {len(y)} series, but the y that is fitted has "
                    f"{1 if keys is None else len(keys)}. Pass a DataFrame, whose keys name them."
                )
            frame = Panel(keys, None).like_y([pd.DataFrame(each.T, times) for each in y], False)
        return with_columns(Table(frame, has_keys=False), self._columns_of_y()).frame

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
            if self._has_many_series:
                return super().predict(fh=fh, X=X)
            return self._predict_like_y(fh, X)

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
            Must be true. Samples are joint over the columns of a vector model, but independent
            from step to step. For joint futures, use `sample_paths`.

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
        values = Table.of(prepared(self._labelled(y, first=0), None)[0])
        if values is not None:
            values = with_columns(values, self._columns_of_y())
        if self._has_many_series:
            return self._members().residuals(values, table_of(X))
        seen = self._values() if values is None else values.frame
        if is_panel(seen):
            raise ValueError("y is a panel, but the y that is fitted is not.")
        point = self._point(self._forecast(ForecastingHorizon(seen.index, is_relative=False), X))
        return self._like_y(seen.to_numpy().reshape(point.shape) - point)

    def _sampled_paths(
        self, fh: Any, known: Any, n_paths: int, random_state: Any, correlated: bool
    ) -> pd.DataFrame:
        """Simulate one series or many; `known` is as `_paths` takes it."""
        self.check_is_fitted()
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        if not self._has_many_series:
            return self._paths(fh, known, n_paths, random_state)
        fh = self.fh if fh is None else fh
        return joint_paths(self._members(), fh, table_of(known), n_paths, random_state, correlated)

    def _generator(self, random_state: Any) -> np.random.Generator:
        """Make the generator of one call, by default from the seed that the fit fixed."""
        return _checks.generator(self._record().seed if random_state is None else random_state)

    # Reading the fit

    @property
    def failures_(self) -> dict[Any, str]:
        """The message for each series of a panel that failed under ``on_error="warn"``, by key.

        It has the series that `fit` or `update` could not take, until an update mends them, and
        those that failed in the latest prediction. With several variables, a key ends with the
        variable.
        """
        self.check_is_fitted()
        return self._members().messages() if self._has_many_series else {}

    def get_fitted_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the fitted parameters as sktime does; a series that failed has none.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include those of components.

        Returns
        -------
        dict
        """
        if self.is_fitted and self._has_many_series:
            return self._members().fitted_params(self.forecasters_, deep)
        return super().get_fitted_params(deep=deep)


def table_of(X: Any) -> Table | None:
    """Check regressors that do not pass through sktime's own checks."""
    return Table.of(prepared(None, X)[1])
