"""`update_predict` on dates that sktime cannot step back from."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma._panel.layout import is_panel


def rolled(forecaster: Any, y: Any, cv: Any, X: Any, update_params: bool) -> Any:
    """Update and predict at each window, and lay the forecasts out as sktime does."""
    times, fh = y.index.get_level_values(-1), cv.get_fh()
    windows = cv.split(y if is_panel(y) or counts_time(cv) else pd.RangeIndex(len(y)))
    forecasts = {
        times[rows].max(): forecaster.update_predict_single(y.iloc[rows], fh, X, update_params)
        for rows, _ in windows
        if len(rows)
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
