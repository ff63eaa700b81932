"""Seasonal adjustment as an sktime transformer."""

from typing import Any, Self

import pandas as pd
from sktime.transformations.base import BaseTransformer

from sktime_bsma._estimators.auto import AutoBayesianSARMAForecaster
from sktime_bsma._estimators.base import BaseBayesianForecaster
from sktime_bsma._estimators.fixed import BayesianSMAForecaster
from sktime_bsma._estimators.persistence import VersionedState
from sktime_bsma._reports.components import adjustment_at


class BayesianSeasonalAdjuster(VersionedState, BaseTransformer):
    """Takes the season and the calendar effects out of a series, and puts them back.

    The values that it was fitted to become the column adjusted of the forecaster's ``components``.
    Later labels are adjusted by the forecast of the season. As in any sktime transformer, ``X`` is
    the series and ``y`` has the regressors, which only ``fit`` and ``update`` need. ``update`` fits
    again, unless ``update_params=False``.

    Parameters
    ----------
    forecaster : forecaster of this package, optional
        The model, of which a clone is fitted. By default ``AutoBayesianSARMAForecaster`` with
        ``random_state=0``.

    Attributes
    ----------
    forecaster_ : forecaster of this package
        The fitted clone.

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

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "scitype:transform-input": "Series",
        "scitype:transform-output": "Series",
        "scitype:instancewise": True,
        "X_inner_mtype": "pd.Series",
        "y_inner_mtype": "pd.DataFrame",
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:multivariate": False,
        "capability:inverse_transform": True,
        "capability:missing_values": True,
    }

    def __init__(self, forecaster: BaseBayesianForecaster | None = None) -> None:
        self.forecaster = forecaster
        super().__init__()

    def _fit(self, X: pd.Series, y: pd.DataFrame | None = None) -> Self:
        model = self.forecaster
        if model is None:
            model = AutoBayesianSARMAForecaster(random_state=0)
        if not isinstance(model, BaseBayesianForecaster):
            raise TypeError(
                f"forecaster must be a forecaster of sktime_bsma, not a {type(model).__name__}. To "
                "forecast the adjusted series with it, use BayesianSeasonalAdjuster() * forecaster."
            )
        self.forecaster_ = model.clone().fit(X, X=y)
        return self

    def _update(self, X: pd.Series, y: pd.DataFrame | None = None) -> Self:
        self.forecaster_.update(X, X=y)
        return self

    def _transform(self, X: pd.Series, y: pd.DataFrame | None = None) -> pd.Series:
        total, adjusted, slope = adjustment_at(self.forecaster_._record(), X.index)
        return adjusted + slope * (X.astype(float) - total)

    def _inverse_transform(self, X: pd.Series, y: pd.DataFrame | None = None) -> pd.Series:
        total, adjusted, slope = adjustment_at(self.forecaster_._record(), X.index)
        return total + (X.astype(float) - adjusted) / slope

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = BayesianSMAForecaster(q=0, Q=0, sp=2, D=1, n_draws=8, n_chains=1, random_state=0)
        return [
            {"forecaster": quick},
            {"forecaster": AutoBayesianSARMAForecaster.create_test_instance()},
        ]
