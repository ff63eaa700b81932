"""Where sktime's base class must be steered: its tags, input checks, updates and failures."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache, wraps
from typing import Any, Self

import numpy as np
import pandas as pd
import sktime
from sktime.datatypes import VectorizedDF, convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._data.intake import UNLABELLED, prepared, split_unlabelled
from sktime_bsma._data.panel import Table, is_panel, presentable, without_unused_keys
from sktime_bsma._estimators.persistence import VersionedState, restored_on_failure

_SKTIME_VERSION = tuple(map(int, sktime.__version__.split(".")[:2]))


def unpacked(data: Any) -> tuple[Table | None, Any]:
    """Return the data that sktime hands to `_vectorize`, and its layout if it has one."""
    if isinstance(data, VectorizedDF):  # before sktime 1.3
        return Table(data.X_multiindex, not isinstance(data.X, list | np.ndarray)), data
    frame, layout = data if isinstance(data, tuple) else (data, None)
    if frame is None:
        return None, None
    has_keys = layout is None or layout.X_orig_mtype not in ("df-list", "numpy3D", "np.ndarray")
    return Table(frame.to_frame() if frame.ndim == 1 else frame, has_keys), layout


@contextmanager
def _counted_rows_explained(X: Any) -> Iterator[None]:
    """Say why an array `X` that came through a composite matches no label.

    It is not matched by position: a transformer may have computed it from the false labels.
    """
    try:
        yield
    except ValueError as error:
        is_frame = isinstance(X, pd.DataFrame | pd.Series) and not X.attrs.get(UNLABELLED)
        is_counted = is_frame and X.index.equals(pd.RangeIndex(len(X)))
        if is_counted and "X is absent" in str(error) and not X.isna().any(axis=None):
            raise ValueError(
                f"X is labelled 0 to {len(X) - 1}, as a NumPy array is inside sktime's pipelines: "
                f"there, pass a DataFrame with the labels of the steps. {error}"
            ) from None
        raise


def _explaining_X(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def explaining(self: Any, fh: Any = None, X: Any = None, *args: Any, **kwargs: Any) -> Any:
        with _counted_rows_explained(X):
            return method(self, fh, X, *args, **kwargs)

    return explaining


@lru_cache(maxsize=64, typed=True)  # pandas takes a twentieth of a quick fit to build one
def _product(name: Any, *levels: tuple[Any, ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([[name], *levels])


class SktimeAdapter(VersionedState, BaseForecaster):
    """sktime's forecaster, made to keep our promises about input and failure."""

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "X-y-must-have-same-index": False,  # History aligns them, and names what is absent
        "requires-fh-in-fit": False,
        "capability:multivariate": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:non_contiguous_X": True,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    # History remembers the data. Left unset, sktime 1.2 warns of its default; before that, sktime's
    # own checks of an estimator demand its copy.
    _config = {"remember_data": _SKTIME_VERSION < (1, 2), "fill_start": False}

    _y_metadata: Any  # set by sktime
    on_error: str

    def _tolerates_failures(self) -> bool:
        return _checks.choice("on_error", self.on_error, ("raise", "warn")) == "warn"

    def _fills_start(self) -> bool:
        return _checks.flag("The config fill_start", self.get_config()["fill_start"])

    def _representative(self) -> Any:
        """Return a forecaster of one series: this one, or a sound clone."""
        raise NotImplementedError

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
            with _counted_rows_explained(X):
                return super().fit(y, X=X, fh=fh)
        except BaseException:
            self.reset()
            raise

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
        with restored_on_failure(self), _counted_rows_explained(X):
            labelled, metadata = self._labelled(y), vars(self).get("_y_metadata")
            super().update(labelled, X=X, update_params=update_params)
            if labelled is not y:
                self._y_metadata = metadata  # so that forecasts stay arrays
        return self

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

    def _predict_moving_cutoff(
        self,
        y: Any,
        cv: Any,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Roll through dates without a freq too, which sktime cannot step back from."""
        index = getattr(y, "index", None)
        if not isinstance(index, pd.DatetimeIndex) or index.freq or index.inferred_freq:
            return super()._predict_moving_cutoff(y, cv, X, update_params, reset_forecaster)
        own, fh = deepcopy(self) if reset_forecaster else self, cv.get_fh()
        forecasts = {
            index[rows[-1]]: own.update_predict_single(y.iloc[rows], fh, X, update_params)
            for rows, _ in cv.split(pd.RangeIndex(len(y)))
            if len(rows)
        }
        joined = pd.concat(forecasts.values()) if len(fh) == 1 else pd.concat(forecasts, axis=1)
        return joined.sort_index()

    def _labelled(self, y: Any) -> Any:
        """Label an array as following the cutoff; sktime would count from 0, over old values."""
        if not (isinstance(y, np.ndarray) and y.size and self.is_fitted):
            return y
        single = self._representative()
        if y.ndim == 3:
            panel = convert_to(y, "pd-multiindex")
            labels = single._history.following(single._length(), y.shape[2])
            return panel.set_axis(panel.index.set_levels(labels, level=-1))
        labels = single._history.following(single._length(), len(y))
        return pd.Series(y, labels) if y.ndim == 1 else pd.DataFrame(y, labels)

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        try:
            y, X = tidy_y, tidy_X = tuple(map(without_unused_keys, prepared(y, X)))
        except ValueError:
            if not (is_panel(y) or is_panel(X)) or not self._tolerates_failures():
                raise
            # Unless this fails too, the fault is the order within some series.
            y, X = without_unused_keys(y), without_unused_keys(X)
            tidy_y, tidy_X = prepared(presentable(y), presentable(X))
        has_variables = isinstance(y, pd.DataFrame) and y.shape[1] > 1
        if not (has_variables or is_panel(y) or is_panel(X)):
            return super()._check_X_y(X, y, *args, **kwargs)
        # sktime checks a stand-in. The clones get the real values, and refuse them by name.
        takes_nan = self.get_tag("capability:missing_values")
        shown = presentable(tidy_X, takes_nan), presentable(tidy_y, takes_nan)
        checked = list(super()._check_X_y(*shown, *args, **kwargs))
        for place, real in enumerate((X, y)):
            if real is not shown[place] and isinstance(checked[place], VectorizedDF):
                checked[place].X_multiindex = real
            elif real is not shown[place]:
                checked[place] = real
        return tuple(checked)

    def _set_cutoff_from_y(self, y: Any) -> None:
        if isinstance(y, pd.Series) and isinstance(y.index, pd.PeriodIndex) and len(y):
            self._cutoff = y.index[-1:]  # sktime would first work out the type of y again
        else:
            super()._set_cutoff_from_y(presentable(y))

    def _columns(self, *levels: Sequence[Any]) -> pd.MultiIndex:
        """Label quantiles or intervals as sktime does, by the variable and then these levels."""
        (name,) = self._get_varnames()
        return _product(name, *map(tuple, levels)).copy()

    def __sklearn_clone__(self) -> Self:
        """Keep the config, which scikit-learn's clone in some composites would drop."""
        return self.clone()

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)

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
        with _counted_rows_explained(X):
            if self._is_vectorized or not self._fills_start():
                return super().predict(fh=fh, X=X)
            return convert_to(
                self._predict_series(fh, X, fill=True),
                self._y_metadata["mtype"],
                store=self._converter_store_y,
                store_behaviour="freeze",
            )

    def _predict_series(self, fh: Any, X: Any, fill: bool) -> pd.Series:
        forecast = self._predict(fh=self._check_fh(fh), X=self._check_X_y(X=X)[0])
        if not fill:
            return forecast
        history, length = self._history, self._length()
        seen = pd.Series(history.y[:length], history.calendar.labels[:length])
        return forecast.fillna(seen.interpolate(limit_direction="both"))

    predict_interval = _explaining_X(BaseForecaster.predict_interval)
    predict_quantiles = _explaining_X(BaseForecaster.predict_quantiles)
    predict_var = _explaining_X(BaseForecaster.predict_var)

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
        with _counted_rows_explained(X):
            return super().predict_proba(fh=fh, X=X, marginal=marginal)
