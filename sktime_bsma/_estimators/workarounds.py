"""Where sktime's base class must be steered: its tags, input checks, updates and failures."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._data.intake import prepared, split_unlabelled
from sktime_bsma._data.panel import Panel, in_order, series_keys, without_unused_keys
from sktime_bsma._estimators.persistence import VersionedState, restored_on_failure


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

    _y_metadata: Any  # set by sktime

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
        with restored_on_failure(self):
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

    def _labelled(self, y: Any) -> Any:
        """Label an array as following the cutoff; sktime would count from 0, over old values."""
        if not (isinstance(y, np.ndarray) and y.size and self.is_fitted):
            return y
        single = self.forecasters_.iloc[0, 0] if self._is_vectorized else self
        if y.ndim == 3:
            panel = convert_to(y, "pd-multiindex")
            labels = single._history.following(single._length(), y.shape[2])
            return panel.set_axis(panel.index.set_levels(labels, level=-1))
        labels = single._history.following(single._length(), len(y))
        return pd.Series(y, labels) if y.ndim == 1 else pd.DataFrame(y, labels)

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        y, X = prepared(y, X)
        X, y = without_unused_keys(X), without_unused_keys(y)
        if self.is_fitted and self._is_vectorized:
            panel = Panel.of(self)
            X, y = in_order(X, panel.keys, "X"), panel.matched(y)
        return super()._check_X_y(in_order(X, series_keys(y), "X"), y, *args, **kwargs)

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)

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
        return super().predict_proba(fh=fh, X=X, marginal=marginal)
