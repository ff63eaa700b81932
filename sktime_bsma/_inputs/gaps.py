"""Rows of NaN for the labels that data lack, so that their steps can be counted."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.labels import (
    check_no_spelled_dates,
    check_order,
    is_mostly_present,
)
from sktime_bsma._warnings import held_back

_FEW = 12  # dates, which may not show their calendar: Monday to Friday could be any days


def on_one_calendar(
    series: list[pd.DataFrame], calendar: Calendar | None = None
) -> list[pd.DataFrame]:
    """Put the shortest series of a panel on `calendar`, or on that of the longest, if they fit."""
    longest = max(series, key=len)
    check_no_spelled_dates(longest.index)  # a short one cannot tell weeks from months
    most = _FEW if calendar else min(_FEW, len(longest) - 1)
    if min(map(len, series)) <= most:
        with suppress(ValueError, TypeError), held_back():  # its own fit will tell
            calendar = calendar or Calendar.behind(longest.index)
            return [_on(calendar, y) if 0 < len(y) <= most else y for y in series]
    return series


def _on(calendar: Calendar, y: pd.DataFrame) -> pd.DataFrame:
    with suppress(ValueError, TypeError):
        check_order(y.index, "y")
        wider = calendar.covering(y.index)
        positions = wider.positions(y.index, "y")
        if len(y) < 3 or is_mostly_present(positions):
            # No freq can name bins, so earlier labels have to show them.
            first = max(positions[0] - 3 * _FEW, 0) if wider.bins else positions[0]
            labels = wider.take(np.arange(first, positions[-1] + 1))
            return y.reindex(labels).set_axis(labels)
    return y


def with_every_label(data: Any, calendar: Calendar) -> Any:
    """Fill the gaps of a series, or of each series of a panel, on this calendar continued."""
    if data.index.nlevels == 1:
        return _filled(data, calendar)
    levels = list(range(data.index.nlevels - 1))
    series = data.groupby(level=levels if len(levels) > 1 else 0, sort=False, observed=True)
    parts = {key: _filled(part.droplevel(levels), calendar) for key, part in series}
    return pd.concat(parts, names=data.index.names)


def _filled(data: Any, calendar: Calendar) -> Any:
    if getattr(data.index, "freq", None) is not None and isinstance(data.index, pd.DatetimeIndex):
        return data
    try:
        wider = calendar.covering(data.index)
        positions = wider.positions(data.index, "y")
        labels = wider.labels[positions.min() : positions.max() + 1].rename(data.index.name)
        return data.reindex(labels)
    except (ValueError, TypeError):  # for `update` to refuse, with the name of the series
        return data
