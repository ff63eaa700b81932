"""Rows of NaN for the labels that data lack, so that sktime's splitters can count steps."""

from typing import Any

import pandas as pd

from sktime_bsma._calendar.calendar import Calendar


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
