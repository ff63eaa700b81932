"""`update_predict` on dates that sktime cannot step back from, and on panels."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma._inputs.calendar.labels import with_freq
from sktime_bsma._panel.layout import is_panel


def sktime_can_roll(y: pd.Series | pd.DataFrame) -> bool:
    """Tell whether sktime can: it needs a freq, and cuts each series of a panel by its own rows."""
    has_step = not isinstance(y.index, pd.DatetimeIndex) or with_freq(y.index).freq is not None
    return has_step and not is_panel(y)


def rolled(forecaster: Any, y: Any, cv: Any, X: Any, update_params: bool) -> Any:
    """Update and predict at each window of labels, and lay the forecasts out as sktime does."""
    places, times = y.index.get_level_values(-1).factorize(sort=True)
    fh = cv.get_fh()
    forecasts = {}
    for window, _ in cv.split(with_freq(times) if counts_time(cv) else pd.RangeIndex(len(times))):
        if len(window):
            forecaster.update(y[np.isin(places, window)], X, update_params)
        cutoff = times[window].max() if len(window) else forecaster.cutoff[0]
        forecasts[cutoff] = forecaster.predict(fh, X)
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
