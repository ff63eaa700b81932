"""`update_predict` on dates that sktime cannot step back from, and on ragged panels."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma._inputs.calendar.labels import with_freq
from sktime_bsma._panel.layout import is_panel


def sktime_can_roll(y: pd.Series | pd.DataFrame) -> bool:
    """Tell whether sktime can step back from the first label, and keep all series in step."""
    times = y.index.get_level_values(-1)
    if is_panel(y):
        is_ragged = len(y) != times.nunique() * y.index.droplevel(-1).nunique()
        return not (is_ragged or isinstance(times, pd.DatetimeIndex))
    return not isinstance(times, pd.DatetimeIndex) or with_freq(times).freq is not None


def rolled(forecaster: Any, y: Any, cv: Any, X: Any, update_params: bool) -> Any:
    """Update and predict at each window, and lay the forecasts out as sktime does."""
    places, times = y.index.get_level_values(-1).factorize(sort=True)
    windows = cv.split(with_freq(times) if counts_time(cv) else pd.RangeIndex(len(times)))
    fh = cv.get_fh()
    forecasts = {
        times[window].max(): forecaster.update_predict_single(
            y[np.isin(places, window)], fh, X, update_params
        )
        for window, _ in windows
        if len(window)
    }
    is_one_row = all(len(each) == 1 for each in forecasts.values())
    joined = pd.concat(forecasts.values()) if is_one_row else pd.concat(forecasts, axis=1)
    return joined.sort_index()


def counts_time(cv: Any) -> bool:
    """Tell whether a splitter, or one inside it, has dates or lengths of time for arguments."""
    kinds = date, timedelta, np.datetime64, np.timedelta64, pd.Period, pd.offsets.BaseOffset
    values = (
        each.to_pandas() if isinstance(each, ForecastingHorizon) else each
        for each in cv.get_params().values()
    )
    return any(isinstance(first, kinds) for each in values for first in np.ravel(each)[:1])
