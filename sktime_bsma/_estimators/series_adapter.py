"""Answers sktime's hooks from the fit of one series, or of one table of related series."""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import sktime
from sktime.datatypes import VectorizedDF
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._estimators.input_adapter import InputAdapter, readable_horizon
from sktime_bsma._estimators.outdated import REFITTED
from sktime_bsma._estimators.persistence import VersionedState
from sktime_bsma._estimators.rolling import counts_time, label_before, rolled, windows_of
from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._inputs.gaps import with_every_label
from sktime_bsma._inputs.history import History
from sktime_bsma._panel.layout import FRAMES, container_of, is_panel, unpacked, with_columns
from sktime_bsma._warnings import held_back, warn

_SKTIME_VERSION = tuple(map(int, sktime.__version__.split(".")[:2]))


class SeriesAdapter(VersionedState, InputAdapter):
    """Keeps a fit, and labels its forecasts as sktime does.

    A fit, `_fitted`, has a `history`, a `seed` and `until`. Its forecast has `labels`, a `point()`
    and a `predictive` distribution, with a cell for each label, and within it for each column.
    """

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "X-y-must-have-same-index": False,  # History aligns them, and names what is absent
        "requires-fh-in-fit": False,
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

    _fitted: Any
    _pretraining: Any = None
    _is_outdated = False  # it is, or holds, an automatic fit of an earlier release

    # What a forecaster supplies. The first three set no attribute, so one serves a whole panel.

    def _new_fit(self, y: Any, X: pd.DataFrame | None) -> Any:
        """Return the fit of these values."""
        raise NotImplementedError

    def _updated_fit(self, fit: Any, y: Any, X: pd.DataFrame | None, refit: bool) -> Any:
        """Return a fit with new values merged in, which have the fitted columns."""
        raise NotImplementedError

    def _renewed_fit(self, fit: Any) -> Any:
        """Return a fit with the automatic fits that an earlier release left in it made again."""
        raise NotImplementedError

    def _forecast_at(self, horizon: Horizon, X: pd.DataFrame | None) -> Any:
        """Return the forecast of the fit."""
        raise NotImplementedError

    def _values(self) -> pd.DataFrame:
        """Return every value seen, after the cutoff too, under `_columns_of_y`."""
        raise NotImplementedError

    def _parameters(self) -> dict[str, Any]:
        """Return the fitted parameters that are not plain attributes."""
        raise NotImplementedError

    def _notebook_html(self) -> str:
        """Return what a notebook shows under a forecaster that is fitted to one series."""
        return ""

    def _fills_start(self) -> bool:
        return _checks.flag("The config fill_start", self.get_config()["fill_start"])

    # What the public methods may ask

    @property
    def _has_many_series(self) -> bool:
        return self._is_vectorized

    def _record(self) -> Any:
        """Return the fit of the one series, at the cutoff that sktime has."""
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                "This forecaster was fitted to several series. Each has its own forecaster, with "
                "its own posterior, in the table forecasters_."
            )
        self._renew()
        return self._fitted.until(self._cutoff)

    def _renew(self) -> None:
        """Bring a forecaster that an earlier release saved up to date, with one warning."""
        if not self._is_outdated:
            return
        with held_back():  # whatever else a fit warns of, it said when it was made
            self._fit_again()
        self._is_outdated = False
        warn(REFITTED)

    def _fit_again(self) -> None:
        cutoff = self._cutoff  # an update has moved it on already
        self._keep(self._renewed_fit(self._fitted))
        self._cutoff = cutoff

    def _history(self) -> History:
        return self._record().history

    def _columns_of_y(self) -> pd.Index:
        return pd.Index(self._get_varnames())

    def _horizon(self, fh: Any) -> Horizon:
        """Place a horizon in any form; None is the last one that sktime was given."""
        history = self._record().history
        fh = readable_horizon(fh)
        if not isinstance(fh, ForecastingHorizon):
            fh = self.fh if fh is None else ForecastingHorizon(fh, freq=self.cutoff)
        steps = fh.to_pandas()
        if not fh.is_relative:
            return Horizon.labelled(history, steps)
        if pd.api.types.is_integer_dtype(steps):
            return Horizon.ahead(history, steps.to_numpy(dtype=np.int64))
        # A new one, since sktime writes the freq into it, and the series of a panel share theirs.
        durations = ForecastingHorizon(steps, freq=self.cutoff)
        return Horizon.labelled(history, durations.to_absolute_index(self.cutoff))

    def _forecast(self, fh: Any, X: Any) -> Any:
        """Predict for a caller that sktime's own checks do not precede."""
        return self._forecast_at(self._horizon(fh), self._check_X_y(X=X)[0])

    def _become_pretrained(self, prior: Any) -> Self:
        """Enter sktime's state "pretrained". A pooled fit may replace ``panel_prior_`` alone."""
        self.panel_prior_ = self._pretraining = prior
        self._pretrained_attrs, self._state = ["panel_prior_"], "pretrained"
        return self

    def _forget_fit(self) -> None:
        """Undo a fit, but not any pretraining, which travels with the config."""
        config = self.get_config()
        self.reset().set_config(**config)

    # sktime's hooks

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        return self._keep(self._new_fit(y, X))

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        self._renew()
        if not (isinstance(y, pd.Series) and self._is_univariate):
            table = unpacked(y)[0]
            assert table is not None
            if is_panel(table.frame):
                raise ValueError("y is a panel, but the y that is fitted is not.")
            y = with_columns(table, self._columns_of_y()).frame
            y = y.iloc[:, 0] if self._is_univariate else y
        return self._keep(self._updated_fit(self._fitted, y, X, update_params))

    def _keep(self, fit: Any) -> Self:
        self._fitted = fit
        self._cutoff = fit.history.cutoff
        return self

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.Series | pd.DataFrame:
        return self._point(self._forecast_at(self._horizon(fh), X))

    def _point(self, forecast: Any) -> pd.Series | pd.DataFrame:
        return forecast.point()

    def _predict_filled(self, fh: Any, X: Any, fill: bool) -> pd.Series | pd.DataFrame:
        """Predict, and with `fill` put the observed values where there is no prediction."""
        forecast = self._predict(fh, X)
        if not fill:
            return forecast
        seen = self._values().iloc[: self._history().length].interpolate(limit_direction="both")
        return forecast.fillna(seen if forecast.ndim == 2 else seen.iloc[:, 0])

    def _predict_like_y(self, fh: Any, X: Any) -> Any:
        """Do as sktime's `predict`, which would work out the type of our own result."""
        X = self._check_X_y(X=X)[0]
        return self._like_y(self._predict_filled(self._check_fh(fh), X, self._fills_start()))

    def _predict_frame(self, fh: Any, X: Any, fill: bool) -> pd.DataFrame:
        forecast = self._predict_filled(fh, X, fill)
        return forecast if forecast.ndim == 2 else forecast.to_frame(self._get_varnames()[0])

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        return self._quantile_table(fh, X, alpha, [alpha])

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        alpha = [0.5 + sign * each / 2 for each in coverage for sign in (-1, 1)]
        return self._quantile_table(fh, X, alpha, [coverage, ("lower", "upper")])

    def _quantile_table(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float], levels: list[Sequence[Any]]
    ) -> pd.DataFrame:
        """Label the quantiles as sktime does, by the variable and then these levels."""
        forecast = self._forecast_at(self._horizon(fh), X)
        values = forecast.predictive.quantiles(alpha).reshape(len(forecast.labels), -1)
        columns = _product(tuple(map(tuple, levels)), *self._get_varnames())
        return pd.DataFrame(values, forecast.labels, columns.copy())

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        forecast = self._forecast_at(self._horizon(fh), X)
        labels = forecast.labels
        if cov:
            return pd.DataFrame(forecast.predictive.covariance(), labels, labels)
        variances = forecast.predictive.evaluate(Marginals.variance)
        return pd.DataFrame(variances.reshape(len(labels), -1), labels, self._get_varnames())

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        from sktime_bsma._estimators.distribution import PredictiveDistribution

        forecast = self._forecast_at(self._horizon(fh), X)
        return PredictiveDistribution(
            forecast.predictive, self._record().seed, forecast.labels, self._get_varnames()
        )

    def _get_fitted_params(self) -> dict[str, Any]:
        parameters = self._parameters()
        return fitted_attributes(self) | parameters

    def _predict_moving_cutoff(
        self,
        y: Any,
        cv: Any,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Roll as sktime does, and through dates with gaps or no freq, and panels."""
        y, X = (each.X_multiindex if isinstance(each, VectorizedDF) else each for each in (y, X))
        # By rows, the series of a panel would fall out of step, and so would a table's leads.
        if is_panel(y) or counts_time(cv) or not self._is_univariate:
            y = with_every_label(y, self._history().calendar)
        forecaster = deepcopy(self) if reset_forecaster else self
        windows = windows_of(y, cv)
        if not (self._is_vectorized or len(windows[0])):  # the first forecast is from before y
            forecaster._cutoff = label_before(y.index, self._history().calendar)
        metadata = self._y_metadata
        if metadata["mtype"] not in ("pd.Series", *FRAMES):  # the result needs its labels
            forecaster._y_metadata = metadata | {"mtype": container_of(y)}
        try:
            return rolled(forecaster, y, X, windows, cv.get_fh(), update_params)
        finally:
            forecaster._y_metadata = metadata

    # Cloning and showing

    def __sklearn_clone__(self) -> Self:
        """Keep the config, which scikit-learn's clone in some composites would drop."""
        return self.clone()

    def _with_notebook_html(self, html: str) -> str:
        is_single = self.is_fitted and not self._is_vectorized
        return html + self._notebook_html() if is_single else html

    def _repr_html_inner(self) -> str:
        return self._with_notebook_html(super()._repr_html_inner())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**kwargs)
        if "text/html" in bundle:
            bundle["text/html"] = self._with_notebook_html(bundle["text/html"])
        return bundle


def fitted_attributes(estimator: Any) -> dict[str, Any]:
    """Name the fitted attributes as sktime does, without evaluating any property."""
    return {name[:-1]: value for name, value in vars(estimator).items() if name.endswith("_")}


@lru_cache(maxsize=64, typed=True)  # pandas takes a twentieth of a quick fit to build one
def _product(levels: tuple[tuple[Any, ...], ...], *names: Any) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([pd.Index(names, tupleize_cols=False), *levels])
