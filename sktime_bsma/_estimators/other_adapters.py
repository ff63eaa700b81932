"""What the other adapters do for the forecasters, for the selector and the adjuster."""

from typing import Any, Self

import pandas as pd
from sktime.param_est.base import BaseParamFitter
from sktime.transformations.base import BaseTransformer

from sktime_bsma._estimators.persistence import KeepsHolidays, VersionedState
from sktime_bsma._estimators.series_adapter import fitted_attributes
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import numeric_stand_in, prepared
from sktime_bsma._panel.layout import FRAMES, Panel
from sktime_bsma._panel.member import Member
from sktime_bsma._panel.members import Members


class SelectorAdapter(KeepsHolidays, BaseParamFitter):
    """Answers the hooks of sktime's parameter fitters, which call the series X."""

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "X_inner_mtype": "pd.DataFrame",
        "y_inner_mtype": "pd.DataFrame",
        "capability:missing_values": True,
        "capability:multivariate": False,
    }

    _history: History

    def _identify(self, history: History) -> Self:
        """Set the fitted attributes, `_history` among them."""
        raise NotImplementedError

    def _check_X_y(self, X: Any = None, y: Any = None) -> Any:
        X, y = prepared(X, y)
        stand_in = numeric_stand_in(y)  # sktime's parameter fitters refuse categories
        X, checked = super()._check_X_y(X, stand_in)
        return X, checked if stand_in is y else y

    def _update_X_y(self, X: Any, y: Any) -> None:
        """Keep no second copy of the data: `_history` has it."""

    def _fit(self, X: pd.DataFrame, y: pd.DataFrame | None = None) -> Self:
        return self._identify(History.of(_only_column(X), y))

    def _update(self, X: pd.DataFrame, y: pd.DataFrame | None = None) -> Self:
        return self._identify(self._history.merged(_only_column(X), y).whole())

    def _get_fitted_params(self) -> dict[str, Any]:
        # Not `outliers_`, which `selector * forecaster` would plug in as the argument `outliers`.
        return fitted_attributes(self)


class TransformerAdapter(VersionedState, BaseTransformer):
    """Has sktime pass data on unchecked and whole, for a `forecaster_` to check and split."""

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "X_inner_mtype": ["pd.Series", *FRAMES],
        "y_inner_mtype": FRAMES,
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:inverse_transform": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,  # which here is the series
    }
    _config = {"input_conversion": "off"}

    forecaster_: Any

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state["format_version"] < 4:
            self.set_config(input_conversion="off")
        if state["format_version"] < 5:
            self.__dynamic_tags__()
        if (table := self.__dict__.pop("transformers_", None)) is not None:  # sktime's, in format 3
            self.forecaster_, self._is_vectorized = _gathered(table), False


def _gathered(adjusters: pd.DataFrame) -> Any:
    """Make one forecaster of a panel from those of the adjusters of its series."""
    layout = Panel(*(None if list(each) == ["transformers"] else each for each in adjusters.axes))
    forecasters = [each.forecaster_ for each in adjusters.to_numpy().ravel()]
    series = [each._fitted.history.values.to_frame(each._name or 0) for each in forecasters]
    y = layout.like_y(series, own_level=True).sort_index()
    whole = forecasters[0].clone()
    whole._check_X_y(y=y)  # which notes its type
    whole._set_cutoff_from_y(y)
    members = tuple(map(Member.of, forecasters))
    order = list(range(len(members)))
    whole._keep_members(Members(layout, whole._dispatcher(layout), members, order))
    whole._is_vectorized, whole._state = True, "fitted"
    whole._is_outdated = forecasters[0]._is_outdated
    return whole


def _only_column(frame: pd.DataFrame) -> pd.Series:
    if frame.shape[1] != 1:
        raise ValueError(f"The selector takes one series, but got {frame.shape[1]} columns.")
    return frame.iloc[:, 0]
