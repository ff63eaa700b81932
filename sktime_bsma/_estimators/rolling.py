"""`update_predict`, in place of sktime's.

That needs a freq, cuts each series of a panel by its own rows, and converts every earlier forecast
again at each window.
"""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.labels import with_freq
from sktime_bsma._panel.layout import is_panel


def windows_of(y: pd.Series | pd.DataFrame, cv: Any) -> list[np.ndarray]:
    """Return the splitter's training windows, as positions among the distinct times of `y`."""
    times = with_freq(_times_of(y)[1])
    has_step = not isinstance(times, pd.DatetimeIndex) or times.freq is not None
    is_by_label = counts_time(cv) or (has_step and not is_panel(y))
    splits = cv.split(times if is_by_label else pd.RangeIndex(len(times)))
    windows = [window for window, _ in splits]
    if not windows:
        raise ValueError(f"cv finds no window in the {len(times)} steps of y. Shorten its fh.")
    return windows


def rolled(
    forecaster: Any, y: Any, X: Any, windows: list[np.ndarray], fh: Any, update_params: bool
) -> Any:
    """Update and predict at each window, and lay the forecasts out as sktime does."""
    places, times = _times_of(y)
    forecasts = {}
    for window in windows:
        if len(window):
            forecaster.update(y[np.isin(places, window)], X, update_params)
        cutoff = times[window].max() if len(window) else forecaster.cutoff[0]
        forecasts[cutoff] = forecaster.predict(fh, X)
    is_one_row = all(len(each) == 1 for each in forecasts.values())
    joined = pd.concat(forecasts.values()) if is_one_row else pd.concat(forecasts, axis=1)
    return joined.sort_index()


def _times_of(y: pd.Series | pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Return the place of each row among the distinct times, and those times in order."""
    return y.index.get_level_values(-1).factorize(sort=True)


def label_before(labels: pd.Index, calendar: Calendar) -> pd.Index:
    """Return the calendar's last label that comes before these."""
    n_earlier = min(calendar.offsets(labels[:1], "y")[0], len(calendar))
    if n_earlier < 1:
        raise ValueError(
            f"cv starts with an empty window, but no fitted value comes before {labels[0]}. Give "
            "it start_with_window=True, or start y later."
        )
    return calendar.take(np.array([n_earlier - 1]))


def counts_time(cv: Any) -> bool:
    """Tell whether a splitter, or one inside it, has dates or lengths of time for arguments."""
    kinds = date, timedelta, np.datetime64, np.timedelta64, pd.Period, pd.offsets.BaseOffset
    values = (
        each.to_pandas() if isinstance(each, ForecastingHorizon) else each
        for each in cv.get_params().values()
    )
    return any(isinstance(first, kinds) for each in values for first in np.ravel(each)[:1])
