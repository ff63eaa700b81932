"""Steers sktime's checks of y, X and fh, and spares them what has been checked already.

Only the adapters touch sktime's private members. tests/test_architecture.py fails if sktime drops
one, or if we hide one that is not listed there.
"""

from typing import Any

import pandas as pd
from sktime.datatypes import VectorizedDF, convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._fit.horizon import checked_size
from sktime_bsma._inputs.calendar.labels import is_time, with_freq
from sktime_bsma._inputs.calendar.text_dates import as_dates
from sktime_bsma._inputs.intake import is_nested, prepared
from sktime_bsma._panel.layout import is_panel, presentable, undated, without_unused_keys
from sktime_bsma._warnings import warn


class InputAdapter(BaseForecaster):
    """Takes in the user's containers, and remembers the type of y for the results."""

    _cutoff: Any  # these three are sktime's
    _y_metadata: Any
    _converter_store_y: dict[str, Any]
    on_error: str

    def _tolerates_failures(self) -> bool:
        return _checks.choice("on_error", self.on_error, ("raise", "warn")) == "warn"

    @property
    def _is_univariate(self) -> bool:
        return not self.get_tag("capability:multivariate")

    @property
    def _takes_nan(self) -> bool:
        return self.get_tag("capability:missing_values")

    # The type of y

    def _note_type_of_y(self, mtype: str, names: list[Any]) -> None:
        """Note what sktime's check of one series would, as far as any result depends on it."""
        self._y_metadata = {"scitype": "Series", "mtype": mtype, "feature_names": names}

    def _like_y(self, data: pd.Series | pd.DataFrame) -> Any:
        """Convert to the type of the series that was fitted."""
        mtype = self._y_metadata["mtype"]
        if mtype == "pd.Series" and isinstance(data, pd.Series):
            return data
        return convert_to(data, mtype, store=self._converter_store_y, store_behaviour="freeze")

    # y and X

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Keep the type, names and order of the fitted y; sktime would take those of any later."""
        if X is not None and not self.get_tag("capability:exogenous"):
            self._pass_over(X)
            X = None
        if y is None or not self.is_fitted:
            return self._checked_data(X, y, *args, **kwargs)
        metadata = self._y_metadata
        store = dict(self._converter_store_y)
        try:
            return self._checked_data(X, y, *args, **kwargs)
        finally:
            self._y_metadata = metadata
            self._converter_store_y = store

    def _pass_over(self, X: Any) -> None:
        """Warn of regressors that cannot be used. sktime's contract forbids an error."""
        prepared(None, X)
        warn(
            f"{type(self).__name__} takes no X, and does not use this one. Make a leading "
            "indicator a column of y, with join, or give regressors whose future is known to "
            "AutoBayesianSARMAForecaster."
        )

    def _checked_data(self, X: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
        """Return X and y for the hooks, and from sktime 1.3 their layouts."""
        try:
            y, X = checkable_y, checkable_X = tuple(map(without_unused_keys, prepared(y, X)))
        except ValueError:
            if not (is_panel(y) or is_panel(X)) or not self._tolerates_failures():
                raise
            # Unless this fails too, the fault is the order within some series.
            y, X = without_unused_keys(y), without_unused_keys(X)
            checkable_y, checkable_X = prepared(presentable(y), presentable(X))
        if not (args or kwargs) and self._is_ready(X, y):
            if y is not None:
                self._note_type_of_y("pd.Series", [0 if y.name is None else y.name])
            no_layouts = super()._check_X_y()[2:]
            return X, y, *no_layouts
        has_variables = isinstance(y, pd.DataFrame) and y.shape[1] > 1
        if not (has_variables or is_panel(y) or is_panel(X)):
            return super()._check_X_y(X, y, *args, **kwargs)
        # sktime checks a stand-in. The series get their real values, and are refused by name.
        if is_panel(y) and isinstance(X, pd.DataFrame | pd.Series) and not is_panel(X):
            checkable_X = None  # it serves every series, which sktime allows only in `predict`
        shown = [undated(presentable(each, self._takes_nan)) for each in (checkable_X, checkable_y)]
        checked = list(super()._check_X_y(*shown, *args, **kwargs))
        for place, real in enumerate((X, y)):
            if real is not shown[place] and isinstance(checked[place], VectorizedDF):
                checked[place].X_multiindex = real
            elif real is not shown[place]:
                checked[place] = real
        return tuple(checked)

    def _is_ready(self, X: Any, y: Any) -> bool:
        """Tell whether `prepared` has left sktime nothing to refuse or convert.

        Its check tries every container that it knows, for a twentieth of an automatic fit's time.
        """
        is_y_ready = y is None or (isinstance(y, pd.Series) and self._is_univariate)
        is_X_ready = X is None or (
            isinstance(X, pd.DataFrame) and not (is_panel(X) or is_nested(X))
        )
        return is_y_ready and is_X_ready and self._takes_nan

    def _series_of_panel(self, y: pd.DataFrame, X: pd.DataFrame | None) -> tuple[Any, Any]:
        """Return one series as the hooks take it, refusing what the panel's stand-in hid."""
        if not self._takes_nan:
            for name, data in (("y", y), ("X", X)):
                if data is not None and data.isna().any(axis=None):
                    raise ValueError(
                        f"With these arguments, {type(self).__name__} cannot handle missing data, "
                        f"but {name} has NaN at {data.isna().any(axis=1).idxmax()}."
                    )
        return prepared(y.iloc[:, 0] if self._is_univariate else y, X)

    def _set_cutoff_from_y(self, y: Any) -> None:
        if not isinstance(y, pd.Series | pd.DataFrame) or is_panel(y) or not len(y):
            super()._set_cutoff_from_y(presentable(y))
        else:  # sktime would work out the type of y again, and its freq by a deprecated call
            self._cutoff = with_freq(y.index)[-1:]

    # fh

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        fh = readable_horizon(fh)
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)


def readable_horizon(fh: Any) -> Any:
    """Refuse a horizon that is too long, and read its labels as those of y are read."""
    checked_size(fh)
    labels = as_dates(fh) if isinstance(fh, pd.Index) and not is_time(fh) else None
    return fh if labels is None else labels
