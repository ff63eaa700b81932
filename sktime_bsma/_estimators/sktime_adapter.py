"""sktime's hooks, and the workarounds. Only this and `other_adapters` touch its private members.

tests/test_architecture.py fails if sktime drops one, or if we hide one that is not listed there.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import sktime
from sktime.datatypes import VectorizedDF, convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._estimators.outdated import REFITTED
from sktime_bsma._estimators.persistence import VersionedState
from sktime_bsma._estimators.rolling import counts_time, rolled, sktime_can_roll
from sktime_bsma._fit.horizon import Horizon, checked_size
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._inputs.calendar.holiday_lists import clone_proof
from sktime_bsma._inputs.calendar.labels import is_time, with_freq
from sktime_bsma._inputs.calendar.text_dates import as_dates
from sktime_bsma._inputs.gaps import with_every_label
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared
from sktime_bsma._panel.dispatch import Dispatcher
from sktime_bsma._panel.layout import (
    FRAMES,
    Panel,
    Table,
    container_of,
    is_panel,
    presentable,
    undated,
    unpacked,
    with_columns,
    without_unused_keys,
)
from sktime_bsma._panel.members import Members
from sktime_bsma._warnings import held_back, warn

_SKTIME_VERSION = tuple(map(int, sktime.__version__.split(".")[:2]))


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


class ForecasterAdapter(VersionedState, BaseForecaster):
    """Answers sktime's hooks from a fit, or from the `Members` of a panel.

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

    _cutoff: Any  # these four are sktime's
    _y_metadata: Any
    _converter_store_y: dict[str, Any]
    forecasters_: pd.DataFrame
    on_error: str
    progress: bool
    _fitted: Any
    _pretraining: Any = None
    _is_outdated = False  # it is, or holds, an automatic fit of an earlier release

    # What a forecaster supplies, besides sktime's `_fit`

    def _take_in(self, y: Any, X: pd.DataFrame | None, refit: bool) -> Self:
        """Merge in new values, which have the fitted columns, and `_keep` the fit."""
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

    def _fit_again(self) -> None:
        """Replace the automatic fits that an earlier release left in `_fitted`."""
        raise NotImplementedError

    def _template(self) -> Any:
        """Return the unfitted forecaster for a series that joins a panel."""
        return self.clone()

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
            if self._is_vectorized:
                for clone in self.forecasters_.to_numpy().ravel():
                    clone._renew()
            else:
                cutoff = self._cutoff  # an update has moved it on already
                self._fit_again()
                self._cutoff = cutoff
        self._is_outdated = False
        warn(REFITTED)

    def _history(self) -> History:
        """Return the history of the one series, or of one that stands for the panel."""
        single = self._members().representative if self._is_vectorized else self
        return single._record().history

    def _columns_of_y(self) -> pd.Index:
        return self._members().columns if self._is_vectorized else pd.Index(self._get_varnames())

    def _members(self) -> Members:
        self._renew()
        layout = Panel(*self._panel_layout)
        return Members(
            layout=layout,
            dispatcher=self._dispatcher(layout),
            clones=self.forecasters_.to_numpy().ravel().tolist(),
            order=self._panel_order,
            failures=self._failures,
            backlogs=self._backlogs,
            unanswered=self._prediction_failures,
        )

    def _horizon(self, fh: Any) -> Horizon:
        """Place a horizon in any form; None is the last one that sktime was given."""
        history = self._record().history
        fh = _readable(fh)
        if not isinstance(fh, ForecastingHorizon):
            fh = self.fh if fh is None else ForecastingHorizon(fh, freq=self.cutoff)
        steps = fh.to_pandas()
        if fh.is_relative and pd.api.types.is_integer_dtype(steps):
            return Horizon.ahead(history, steps.to_numpy(dtype=np.int64))
        labels = fh.to_absolute_index(self.cutoff) if fh.is_relative else steps
        return Horizon.labelled(history, labels)

    def _forecast(self, fh: Any, X: Any) -> Any:
        """Predict for a caller that sktime's own checks do not precede."""
        return self._forecast_at(self._horizon(fh), self._check_X_y(X=X)[0])

    def _like_y(self, data: pd.Series | pd.DataFrame) -> Any:
        """Convert to the type of the series that was fitted."""
        mtype, store = self._y_metadata["mtype"], self._converter_store_y
        return convert_to(data, mtype, store=store, store_behaviour="freeze")

    def _become_pretrained(self, prior: Any) -> Self:
        """Enter sktime's state "pretrained". A pooled fit may replace ``panel_prior_`` alone."""
        self.panel_prior_ = self._pretraining = prior
        self._pretrained_attrs, self._state = ["panel_prior_"], "pretrained"
        return self

    def _forget_fit(self) -> None:
        """Undo a fit, but not any pretraining, which travels with the config."""
        config = self.get_config()
        self.reset().set_config(**config)

    # One series, or one table of related series

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        self._renew()
        if not (isinstance(y, pd.Series) and self._is_univariate):
            table = unpacked(y)[0]
            assert table is not None
            if is_panel(table.frame):
                raise ValueError("y is a panel, but the y that is fitted is not.")
            y = with_columns(table, self._columns_of_y()).frame
            y = y.iloc[:, 0] if self._is_univariate else y
        return self._take_in(y, X, update_params)

    @property
    def _is_univariate(self) -> bool:
        return not self.get_tag("capability:multivariate")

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
        forecast = self._predict(fh=self._check_fh(fh), X=self._check_X_y(X=X)[0])
        if not fill:
            return forecast
        seen = self._values().iloc[: self._history().length].interpolate(limit_direction="both")
        return forecast.fillna(seen if forecast.ndim == 2 else seen.iloc[:, 0])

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
            return self._update_members(y, X, arguments["update_params"])
        layout = Panel(*schema.get_iter_indices())
        if X is not None and not y.has_keys and is_panel(X.frame):
            keys = set(X.frame.index.droplevel(-1))
            X = X._replace(has_keys=X.has_keys and keys == set(schema.get_iter_indices()[0]))
        templates = self._templates(layout, y, X)
        dispatcher = self._dispatcher(layout)
        return self._keep_members(
            Members.fitted(layout, dispatcher, templates, y, X, arguments["fh"])
        )

    def _update_members(self, y: Table, X: Table | None, refit: bool) -> Self:
        old = self._members()
        members = old.updated(with_columns(y, old.columns), X, refit, self._template())
        # A series that y lacks may reach further than y does.
        self._set_cutoff_from_y(y.frame)
        cutoffs = [self._cutoff, *(clone.cutoff for clone in members.sound.values())]
        self._cutoff = max(cutoffs, key=lambda cutoff: cutoff[0])
        return self._keep_members(members)

    def _keep_members(self, members: Members) -> Self:
        """Store them in plain containers, which is how they are saved."""
        self.forecasters_ = members.table()
        self._panel_layout = tuple(members.layout)
        self._panel_order = members.order
        self._failures = members.failures
        self._backlogs = members.backlogs
        self._prediction_failures = members.unanswered
        return self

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
        """Roll through what sktime cannot: dates with gaps or no freq, and panels."""
        y, X = (each.X_multiindex if isinstance(each, VectorizedDF) else each for each in (y, X))
        # By rows, the series of a panel would fall out of step, and so would a table's leads.
        if is_panel(y) or counts_time(cv) or not self._is_univariate:
            y = with_every_label(y, self._history().calendar)
        metadata = self._y_metadata
        if metadata["mtype"] not in ("pd.Series", *FRAMES):  # the result needs its labels
            self._y_metadata = metadata | {"mtype": container_of(y)}
        try:
            if sktime_can_roll(y):
                y = y.set_axis(with_freq(y.index))
                return super()._predict_moving_cutoff(y, cv, X, update_params, reset_forecaster)
            return rolled(deepcopy(self) if reset_forecaster else self, y, cv, X, update_params)
        finally:
            self._y_metadata = metadata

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
        shown = [undated(presentable(each, takes_nan)) for each in (checkable_X, checkable_y)]
        checked = list(super()._check_X_y(*shown, *args, **kwargs))
        for place, real in enumerate((X, y)):
            if real is not shown[place] and isinstance(checked[place], VectorizedDF):
                checked[place].X_multiindex = real
            elif real is not shown[place]:
                checked[place] = real
        return tuple(checked)

    def _set_cutoff_from_y(self, y: Any) -> None:
        if not isinstance(y, pd.Series | pd.DataFrame) or is_panel(y) or not len(y):
            super()._set_cutoff_from_y(presentable(y))
        else:  # sktime would work out the type of y again, and its freq by a deprecated call
            self._cutoff = with_freq(y.index)[-1:]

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
def _product(levels: tuple[tuple[Any, ...], ...], *names: Any) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([pd.Index(names, tupleize_cols=False), *levels])
