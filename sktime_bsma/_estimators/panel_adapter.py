"""Takes over from sktime wherever it would clone a forecaster for every series."""

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._estimators.messages import counted_rows_explained
from sktime_bsma._estimators.persistence import snapshot
from sktime_bsma._estimators.series_adapter import SeriesAdapter
from sktime_bsma._inputs.history import History
from sktime_bsma._panel.dispatch import Dispatcher
from sktime_bsma._panel.layout import Panel, Table, is_panel, unpacked, with_columns
from sktime_bsma._panel.member import Member
from sktime_bsma._panel.members import Members
from sktime_bsma._threads import one_blas_thread


class PanelAdapter(SeriesAdapter):
    """Answers sktime from the `Members` of a panel, and serves as the template of each `Member`."""

    progress: bool
    _panel_members: tuple[Member, ...]

    # What a forecaster may supply

    def _template(self) -> Any:
        """Return the unfitted forecaster for a series that joins a panel."""
        return self.clone()

    def _templates(self, layout: Panel, y: Table, X: Table | None) -> list[Any]:
        """Return the unfitted forecaster of each series of a panel."""
        return [self.clone()] * len(layout.full_keys())

    # What the public methods may ask

    @property
    def forecasters_(self) -> pd.DataFrame:
        """On a panel, sktime's table of each series' forecaster.

        It is made on first use, and again after a fit or an update. Changing a forecaster in it
        leaves the panel as it is.
        """
        if "_panel_members" not in vars(self):
            raise AttributeError("Only a forecaster fitted to several series has forecasters_.")
        self._renew()
        if not self._made_on_use:
            forecasters = [member.forecaster() for member in self._panel_members]
            for forecaster in forecasters:
                forecaster._fh = self._fh
            self._made_on_use["forecasters"] = Panel(*self._panel_layout).grid(forecasters)
        return self._made_on_use["forecasters"]

    def _members(self) -> Members:
        self._renew()
        layout = Panel(*self._panel_layout)
        return Members(
            layout=layout,
            dispatcher=self._dispatcher(layout),
            every=self._panel_members,
            order=self._panel_order,
            failures=self._failures,
            backlogs=self._backlogs,
            unanswered=self._prediction_failures,
        )

    def _history(self) -> History:
        """Return the history of the one series, or of one that stands for the panel."""
        if self._has_many_series:
            return self._members().representative.fit.history
        return super()._history()

    def _columns_of_y(self) -> pd.Index:
        return self._members().columns if self._has_many_series else super()._columns_of_y()

    # The panel

    @one_blas_thread  # once, and not for each series
    def _vectorize(self, methodname: str, **arguments: Any) -> Any:
        X = unpacked(arguments.pop("X", None))[0]
        if methodname == "predict":  # the panel's config rules, even if it was set after fit
            return self._members().predict(
                "_predict_frame", X=X, fill=self._fills_start(), **arguments
            )
        if methodname not in ("fit", "update"):
            return self._members().predict(f"_{methodname}", X=X, **arguments)
        y, schema = unpacked(arguments["y"])
        assert y is not None
        if methodname == "update":
            return self._update_members(y, X, arguments["update_params"])
        layout = Panel(*schema.get_iter_indices())
        if X is not None and not y.has_keys and is_panel(X.frame):
            keys = set(X.frame.index.droplevel(-1))
            X = X._replace(has_keys=X.has_keys and keys == set(schema.get_iter_indices()[0]))
        templates = self._templates(layout, y, X)
        return self._keep_members(Members.fitted(layout, self._dispatcher(layout), templates, y, X))

    def _update_members(self, y: Table, X: Table | None, refit: bool) -> Self:
        old = self._members()
        members = old.updated(with_columns(y, old.columns), X, refit, self._template())
        # A series that y lacks may reach further than y does.
        self._set_cutoff_from_y(y.frame)
        cutoffs = [self._cutoff, *(each.fit.history.cutoff for each in members.sound.values())]
        self._cutoff = max(cutoffs, key=lambda cutoff: cutoff[0])
        return self._keep_members(members)

    def _keep_members(self, members: Members) -> Self:
        """Store them in plain containers, which is how they are saved."""
        self._panel_members = members.every
        self._panel_layout = tuple(members.layout)
        self._panel_order = members.order
        self._failures = members.failures
        self._backlogs = members.backlogs
        self._prediction_failures = members.unanswered
        # Filled in place: by sktime's contract, reading a forecaster sets no attribute.
        self._made_on_use: dict[str, pd.DataFrame] = {}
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

    def _fit_again(self) -> None:
        if not self._has_many_series:
            return super()._fit_again()
        self._panel_members = tuple(
            each if each.fit is None else replace(each, fit=each.template._renewed_fit(each.fit))
            for each in self._panel_members
        )

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_made_on_use" in state["attributes"]:
            state["attributes"]["_made_on_use"] = {}
        return state

    # What a `Member` asks of its template, which many share and none changes

    def _new_member_fit(self, y: pd.DataFrame, X: pd.DataFrame | None) -> Any:
        with counted_rows_explained(X):
            return self._new_fit(*self._series_of_panel(y, X))

    def _updated_member_fit(
        self, fit: Any, y: pd.DataFrame, X: pd.DataFrame | None, refit: bool
    ) -> Any:
        with counted_rows_explained(X):
            return self._updated_fit(fit, *self._series_of_panel(y, X), refit)

    def _holding(self, fit: Any, columns: pd.Index) -> Self:
        """Return a copy that is as if `fit` had been made of a frame with these columns."""
        forecaster = object.__new__(type(self))
        forecaster.__dict__.update(snapshot(self))
        forecaster._note_type_of_y("pd.DataFrame", columns.tolist())
        forecaster._converter_store_y = {"columns": columns}
        forecaster._is_vectorized = False
        forecaster._state = "fitted"
        return forecaster._keep(fit)

    def _answer(self, fh: Any, X: pd.DataFrame | None, hook: str, **options: Any) -> pd.DataFrame:
        """Call a prediction hook for one series. The panel has checked `fh` and the options."""
        with counted_rows_explained(X):
            return getattr(self, hook)(fh, self._check_X_y(X=X)[0], **options)
