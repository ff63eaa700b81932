"""sktime's hooks, and the workarounds. Only this and `other_adapters` touch its private members.

tests/test_architecture.py fails if sktime drops one, or if we hide one that is not listed there.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import sktime
from sktime.datatypes import VectorizedDF, convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._auto.updating import carried_on
from sktime_bsma._estimators.persistence import VersionedState
from sktime_bsma._estimators.rolling import counts_time, rolled
from sktime_bsma._fit.forecast import Forecast, checked_size
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._inputs.calendar.holiday_lists import clone_proof
from sktime_bsma._inputs.calendar.labels import is_time
from sktime_bsma._inputs.calendar.text_dates import as_dates
from sktime_bsma._inputs.gaps import with_every_label
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared
from sktime_bsma._panel.dispatch import Dispatcher
from sktime_bsma._panel.layout import (
    Panel,
    Table,
    is_panel,
    presentable,
    unpacked,
    without_unused_keys,
)
from sktime_bsma._panel.members import Members
from sktime_bsma._progress import Progress
from sktime_bsma._reports.posterior import posterior_of
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._warnings import warn

_SKTIME_VERSION = tuple(map(int, sktime.__version__.split(".")[:2]))
_PANEL_STATE = ("_failures", "_backlogs", "_prediction_failures")  # as `Members` has them


class KeepsHolidays(VersionedState):
    """Lets a calendar object of the `holidays` package pass through `clone` and `save` whole."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments, as any sktime estimator does."""
        params = super().get_params(deep=deep)  # type: ignore[misc]
        return params | {"holidays": clone_proof(params["holidays"])}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["attributes"]["holidays"] = clone_proof(vars(self)["holidays"])
        return state


class ForecasterAdapter(KeepsHolidays, BaseForecaster):
    """Answers sktime's hooks from a fit, or from the `Members` of a panel."""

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

    _y_metadata: Any  # these three are sktime's
    _yvec: Any
    forecasters_: pd.DataFrame
    on_error: str
    progress: bool
    _pretraining: Any = None

    def _fit_series(self, history: History, options: Options, progress: Progress) -> BaseFit:
        """Fit one series."""
        raise NotImplementedError

    def _templates(self, layout: Panel, y: Table, X: Table | None) -> list[Any]:
        """Return the unfitted forecaster of each series of a panel."""
        return [self.clone()] * len(layout.full_keys())

    def _notebook_html(self) -> str:
        """Return what a notebook shows under a forecaster that is fitted to one series."""
        return ""

    def _tolerates_failures(self) -> bool:
        return _checks.choice("on_error", self.on_error, ("raise", "warn")) == "warn"

    def _fills_start(self) -> bool:
        return _checks.flag("The config fill_start", self.get_config()["fill_start"])

    # What the public methods may ask

    @property
    def _has_many_series(self) -> bool:
        return self._is_vectorized

    def _record(self) -> BaseFit:
        """Return the fit of the one series, at the cutoff that sktime has."""
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                "This forecaster was fitted to several series. Each has its own forecaster, with "
                "its own posterior, in the table forecasters_."
            )
        return self._fitted.until(self._cutoff)

    def _members(self) -> Members:
        layout, kept = self._layout(), self.__dict__  # a panel of format 1 has no failures
        return Members(
            layout,
            self._dispatcher(layout),
            self.forecasters_.to_numpy().ravel().tolist(),
            *(kept.setdefault(name, {}) for name in _PANEL_STATE),
        )

    def _forecast(self, fh: Any, X: Any) -> Forecast:
        """Predict for a caller that sktime's own checks do not precede."""
        self._record()
        fh = _readable(fh)
        if not isinstance(fh, ForecastingHorizon):
            fh = self.fh if fh is None else ForecastingHorizon(fh, freq=self.cutoff)
        return self._checked_forecast(fh, self._check_X_y(X=X)[0])

    def _like_y(self, series: pd.Series) -> Any:
        """Convert to the type of the series that was fitted."""
        mtype, store = self._y_metadata["mtype"], self._converter_store_y
        return convert_to(series, mtype, store=store, store_behaviour="freeze")

    @contextmanager
    def _type_of_y_kept(self) -> Iterator[None]:
        metadata = vars(self).get("_y_metadata")
        yield
        self._y_metadata = metadata

    def _become_pretrained(self, prior: Any) -> Self:
        """Enter sktime's state "pretrained". A pooled fit may replace ``panel_prior_`` alone."""
        self.panel_prior_ = self._pretraining = prior
        self._pretrained_attrs, self._state = ["panel_prior_"], "pretrained"
        return self

    def _forget_fit(self) -> None:
        """Undo a fit, but not any pretraining, which travels with the config."""
        config = self.get_config()
        self.reset().set_config(**config)

    # One series

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        self._name = y.name
        return self._refit(History.of(y, X))

    @one_blas_thread
    def _update(self, y: pd.Series, X: Any = None, update_params: bool = True) -> Self:
        old = self._fitted.history
        history = old.merged(y, X, update_params)
        if history.length < len(history.y) and not np.array_equal(history.y, old.y, equal_nan=True):
            warn(
                f"update changed old values and, as always in sktime, moved the cutoff back to "
                f"{y.index[-1]}. Include the latest value in y to forecast from the end."
            )
        if update_params:
            return self._refit(history)
        return self._keep(carried_on(self._fitted, history))

    @one_blas_thread
    def _refit(self, history: History) -> Self:
        with Progress(_checks.flag("progress", self.progress)) as progress:
            return self._keep(self._fit_series(history, Options.of(self), progress))

    def _keep(self, fit: BaseFit) -> Self:
        self._fitted, self._cutoff = fit, fit.history.cutoff
        self.sp_ = as_argument(fit.seasons, if_none=1)
        if fit.table is not None:
            self.models_ = fit.table
        return self

    def _checked_forecast(self, fh: ForecastingHorizon, X: Any) -> Forecast:
        steps = fh.to_pandas()
        if fh.is_relative and pd.api.types.is_integer_dtype(steps):
            return Forecast.ahead(self._record(), steps.to_numpy(dtype=np.int64), X)
        labels = fh.to_absolute_index(self.cutoff) if fh.is_relative else steps
        return Forecast.labelled(self._record(), labels, X)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.Series:
        return self._checked_forecast(fh, X).point().rename(self._name)

    def _predict_series(self, fh: Any, X: Any, fill: bool) -> pd.Series:
        forecast = self._predict(fh=self._check_fh(fh), X=self._check_X_y(X=X)[0])
        if not fill:
            return forecast
        return forecast.fillna(self._record().history.values.interpolate(limit_direction="both"))

    def _predict_frame(self, fh: Any, X: Any, fill: bool) -> pd.DataFrame:
        return self._predict_series(fh, X, fill).to_frame(self._get_varnames()[0])

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        _, predictive, labels, *_ = self._checked_forecast(fh, X)
        return pd.DataFrame(predictive.quantiles(alpha), labels, self._columns(alpha))

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        _, predictive, labels, *_ = self._checked_forecast(fh, X)
        alpha = [0.5 + sign * each / 2 for each in coverage for sign in (-1, 1)]
        columns = self._columns(coverage, ("lower", "upper"))
        return pd.DataFrame(predictive.quantiles(alpha), labels, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        _, predictive, labels, *_ = self._checked_forecast(fh, X)
        if cov:
            return pd.DataFrame(predictive.covariance(), labels, labels)
        return pd.DataFrame(predictive.evaluate(Marginals.variance), labels, self._get_varnames())

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        from sktime_bsma._estimators.distribution import PredictiveDistribution

        fit, predictive, labels, *_ = self._checked_forecast(fh, X)
        return PredictiveDistribution(predictive, fit.seed, labels, self._get_varnames())

    def _columns(self, *levels: Sequence[Any]) -> pd.MultiIndex:
        """Label quantiles or intervals as sktime does, by the variable and then these levels."""
        (name,) = self._get_varnames()
        return _product(name, *map(tuple, levels)).copy()

    def _get_fitted_params(self) -> dict[str, Any]:
        posterior = posterior_of(self._record())
        return {
            **fitted_attributes(self),
            "posterior": posterior,
            **posterior.draws.mean().to_dict(),
        }

    # Many series

    def _vectorize(self, methodname: str, **arguments: Any) -> Any:
        """Take over from sktime wherever it would call a method of every clone."""
        X = unpacked(arguments.pop("X", None))[0]
        if methodname == "predict":  # the panel's config rules, even if it was set after fit
            methodname, arguments["fill"] = "_predict_frame", self._fills_start()
        if methodname not in ("fit", "update"):
            return self._members().predict(methodname, X=X, **arguments)
        y, schema = unpacked(arguments["y"])
        assert y is not None
        if methodname == "update":
            members = self._members().updated(y, X, arguments["update_params"])
        else:
            self._y_schema, fh = schema, arguments["fh"]
            layout = self._layout()
            if X is not None and not y.has_keys and is_panel(X.frame):
                keys = set(X.frame.index.droplevel(-1))
                X = X._replace(has_keys=X.has_keys and keys == set(schema.get_iter_indices()[0]))
            templates = self._templates(layout, y, X)
            members = Members.fitted(layout, self._dispatcher(layout), templates, y, X, fh)
        self.forecasters_ = members.table()
        self.__dict__.update(
            zip(_PANEL_STATE, (members.failures, members.backlogs, {}), strict=True)
        )
        return self

    def _layout(self) -> Panel:
        schema = vars(self).get("_y_schema") or self._yvec  # its name before sktime 1.3
        return Panel(*schema.get_iter_indices())

    def _dispatcher(self, layout: Panel) -> Dispatcher:
        config = self.get_config()
        return Dispatcher(
            layout.full_keys().tolist(),
            self._tolerates_failures(),
            config["backend:parallel"],
            config["backend:parallel:params"],
            _checks.flag("progress", self.progress),
        )

    # Where sktime's base class must be steered

    def _predict_moving_cutoff(
        self,
        y: Any,
        cv: Any,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Roll through dates with gaps, or without a freq, which sktime cannot step back from."""
        y, X = (each.X_multiindex if isinstance(each, VectorizedDF) else each for each in (y, X))
        if is_panel(y) or counts_time(cv):  # by rows, the series of a panel would fall out of step
            single = self._members().representative if self._is_vectorized else self
            y = with_every_label(y, single._record().history.calendar)
        times = y.index.get_level_values(-1)
        if not isinstance(times, pd.DatetimeIndex) or times.freq or times.inferred_freq:
            return super()._predict_moving_cutoff(y, cv, X, update_params, reset_forecaster)
        return rolled(deepcopy(self) if reset_forecaster else self, y, cv, X, update_params)

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        try:
            y, X = checkable_y, checkable_X = tuple(map(without_unused_keys, prepared(y, X)))
        except ValueError:
            if not (is_panel(y) or is_panel(X)) or not self._tolerates_failures():
                raise
            # Unless this fails too, the fault is the order within some series.
            y, X = without_unused_keys(y), without_unused_keys(X)
            checkable_y, checkable_X = prepared(presentable(y), presentable(X))
        has_variables = isinstance(y, pd.DataFrame) and y.shape[1] > 1
        if not (has_variables or is_panel(y) or is_panel(X)):
            return super()._check_X_y(X, y, *args, **kwargs)
        # sktime checks a stand-in. The clones get the real values, and refuse them by name.
        takes_nan = self.get_tag("capability:missing_values")
        if is_panel(y) and isinstance(X, pd.DataFrame | pd.Series) and not is_panel(X):
            checkable_X = None  # it serves every series, which sktime allows only in `predict`
        shown = presentable(checkable_X, takes_nan), presentable(checkable_y, takes_nan)
        checked = list(super()._check_X_y(*shown, *args, **kwargs))
        for place, real in enumerate((X, y)):
            if real is not shown[place] and isinstance(checked[place], VectorizedDF):
                checked[place].X_multiindex = real
            elif real is not shown[place]:
                checked[place] = real
        return tuple(checked)

    def _set_cutoff_from_y(self, y: Any) -> None:
        if isinstance(y, pd.Series) and getattr(y.index, "freq", None) is not None and len(y):
            self._cutoff = y.index[-1:]  # sktime would first work out the type of y again
        else:
            super()._set_cutoff_from_y(presentable(y))

    def __sklearn_clone__(self) -> Self:
        """Keep the config, which scikit-learn's clone in some composites would drop."""
        return self.clone()

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        fh = _readable(fh)
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)

    def _with_own_html(self, html: str) -> str:
        is_single = self.is_fitted and not self._is_vectorized
        return html + self._notebook_html() if is_single else html

    def _repr_html_inner(self) -> str:
        return self._with_own_html(super()._repr_html_inner())

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**kwargs)
        if "text/html" in bundle:
            bundle["text/html"] = self._with_own_html(bundle["text/html"])
        return bundle


def fitted_attributes(estimator: Any) -> dict[str, Any]:
    """Name the fitted attributes as sktime does, without evaluating any property."""
    return {name[:-1]: value for name, value in vars(estimator).items() if name.endswith("_")}


def _readable(fh: Any) -> Any:
    """Refuse a horizon that is too long, and read its labels as those of y are read."""
    checked_size(fh)
    labels = as_dates(fh) if isinstance(fh, pd.Index) and not is_time(fh) else None
    return fh if labels is None else labels


@lru_cache(maxsize=64, typed=True)  # pandas takes a twentieth of a quick fit to build one
def _product(name: Any, *levels: tuple[Any, ...]) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([[name], *levels])
