"""Seasonal adjustment as an sktime transformer."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._estimators.auto import AutoBayesianSARMAForecaster
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._estimators.fixed import BayesianSMAForecaster
from sktime_bsma._estimators.other_adapters import TransformerAdapter
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.intake import as_floats
from sktime_bsma._panel.layout import Table, is_panel, like
from sktime_bsma._reports.components import adjustment_at

_BACKEND = ("backend:parallel", "backend:parallel:params")
_ROUNDING = 1e-6  # of the largest value; it lets single precision pass


class BayesianSeasonalAdjuster(TransformerAdapter):
    """Takes the season and the calendar effects out of a series, and puts them back.

    The values that it was fitted to become the column adjusted of the forecaster's ``components``.
    Later labels are adjusted by the forecast of the season. As in any sktime transformer, ``X`` is
    the series. ``fit`` and ``update`` hand it to the forecaster as it is, so that one's rules for
    labels, panels, ``on_error`` and ``pool`` hold. An array to transform has no labels, so it must
    start with the values that were fitted.

    Parameters
    ----------
    forecaster : forecaster of this package, optional
        The model, of which a clone is fitted. By default ``AutoBayesianSARMAForecaster`` with
        ``random_state=0``.
    regress_on_y : bool, default=False
        Whether the ``y`` of ``fit`` and ``update`` has regressors for the forecaster. It does in
        ``adjuster * forecaster``, where it is the pipeline's ``X``. In a ``ForecastingPipeline`` it
        is the target, which would explain the season away.

    Attributes
    ----------
    forecaster_ : forecaster of this package
        The fitted clone, which on a panel has all the series.
    failures_ : dict
        On a panel, the message for each series that failed, by key. Those are transformed to NaN.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from sktime_bsma import BayesianSeasonalAdjuster
    >>> pipeline = BayesianSeasonalAdjuster() * NaiveForecaster(strategy="drift")
    >>> forecast = pipeline.fit(load_airline()).predict(fh=range(1, 13))
    >>> str(forecast.idxmax())
    '1961-07'
    """

    def __init__(
        self, forecaster: BaseBayesianForecaster | None = None, regress_on_y: bool = False
    ) -> None:
        self.forecaster = forecaster
        self.regress_on_y = regress_on_y
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if isinstance(model := self.forecaster, BaseBayesianForecaster):
            is_seeded = model.get_params(deep=False)["random_state"] is not None
            self.set_tags(**{"property:randomness": "deterministic" if is_seeded else "stochastic"})
            self.clone_tags(model, "capability:missing_values")

    def set_params(self, **params: Any) -> Self:
        """Set arguments as sktime does, which would read the tags before a nested one is set."""
        super().set_params(**params)
        self.__dynamic_tags__()
        return self

    def _regressors(self, y: Any) -> Any:
        return y if _checks.flag("regress_on_y", self.regress_on_y) else None

    def _fit(self, X: Any, y: Any = None) -> Self:
        model = self.forecaster
        if model is None:
            model = AutoBayesianSARMAForecaster(random_state=0)
        if not isinstance(model, BaseBayesianForecaster):
            raise TypeError(
                f"forecaster must be a univariate forecaster of sktime_bsma, not a "
                f"{type(model).__name__}. To forecast the adjusted series with it, use "
                "BayesianSeasonalAdjuster() * forecaster."
            )
        config = self.get_config()
        backend = {key: config[key] for key in _BACKEND if config[_BACKEND[0]] is not None}
        self.forecaster_ = model.clone().set_config(**backend).fit(X, X=self._regressors(y))
        return self

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Merge in new or revised values, as the forecaster's ``update`` does.

        Parameters
        ----------
        X, y : as in ``fit``
            The new values, and with `regress_on_y` their regressors.
        update_params : bool, default=True
            Whether to fit again on all values so far.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        self.forecaster_.update(X, X=self._regressors(y), update_params=update_params)
        return self

    @property
    def failures_(self) -> dict[Any, str]:
        """The message for each series of a panel that failed under ``on_error="warn"``, by key."""
        self.check_is_fitted()
        return self.forecaster_.failures_

    def _transform(self, X: Any, y: Any = None) -> Any:
        return self._applied(X, is_inverse=False)

    def _inverse_transform(self, X: Any, y: Any = None) -> Any:
        return self._applied(X, is_inverse=True)

    def _applied(self, X: Any, is_inverse: bool) -> Any:
        """Adjust each series by its own fit, and return the container that was given."""
        model, X = self.forecaster_, as_floats(X, "X")
        table = Table.of(X)
        assert table is not None
        frame = table.frame
        job = partial(
            _adjusted_array if isinstance(X, np.ndarray) else _adjusted, is_inverse=is_inverse
        )
        if model._has_many_series:
            values = model._members().mapped(job, table)
        elif is_panel(frame) or frame.shape[1] > 1:
            raise ValueError("X holds several series, but the adjuster was fitted to one.")
        else:
            values = job(model._record(), frame)
        if isinstance(X, pd.Series):
            return pd.Series(values.ravel(), X.index, name=X.name)
        result = pd.DataFrame(values, frame.index, frame.columns)
        return result if frame is X else like(X, result)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = BayesianSMAForecaster(q=0, Q=0, sp=2, D=1, n_draws=8, n_chains=1, random_state=0)
        return [
            {"forecaster": quick, "regress_on_y": True},
            {"forecaster": AutoBayesianSARMAForecaster.create_test_instance()},
        ]


def _adjusted(fit: BaseFit, y: pd.DataFrame, is_inverse: bool) -> np.ndarray:
    """Take the season out of one column, or put it back."""
    values = y.iloc[:, 0].to_numpy(dtype=float)
    total, adjusted, slope = adjustment_at(fit, y.index)
    if not is_inverse:
        return adjusted + slope * (values - total)
    calendar = fit.history.calendar
    is_open = fit.series.timeline.place(calendar, calendar.offsets(y.index, "X")).live
    return total + is_open * (values - adjusted) / slope


def _adjusted_array(fit: BaseFit, y: pd.DataFrame, is_inverse: bool) -> np.ndarray:
    """Label an array from the start of the series, if its values bear that out."""
    history = fit.history
    result = _adjusted(fit, y.set_axis(history.following(len(y), first=0)), is_inverse)
    unadjusted = result if is_inverse else y.iloc[:, 0].to_numpy(dtype=float)
    overlap = min(len(y), len(history.y))
    misses = np.abs(unadjusted[:overlap] - history.y[:overlap])
    if (misses > _ROUNDING * np.nanmax(np.abs(history.y))).any():
        raise ValueError(
            "X is an array, which has no labels, and it does not start where the fitted series "
            "does. Pass the whole series from its first value, or a pandas object with its labels."
        )
    return result
