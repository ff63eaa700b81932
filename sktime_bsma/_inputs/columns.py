"""Frames that have in columns what belongs in the index."""

from typing import Any

import pandas as pd

from sktime_bsma._inputs.calendar.labels import is_dated
from sktime_bsma._inputs.calendar.text_dates import as_dates, look_like_dates
from sktime_bsma._inputs.categories import listed
from sktime_bsma._warnings import warn

_TIME_NAMES = ("ds", "date", "time", "timestamp", "period", "year")
_FEW_REPEATS = 0.2  # of the rows: a slip, or a clock change, and not a second series
_FEW_CATEGORIES = 12


def check_columns(data: pd.Series | pd.DataFrame, name: str, is_target: bool) -> None:
    """Refuse a frame that has its dates, or the names of its series, in columns."""
    if isinstance(data, pd.DataFrame):
        if not data.columns.is_unique:
            repeated = listed(data.columns[data.columns.duplicated()])
            raise ValueError(f"{name} repeats a column name: {repeated}. Give each its own.")
        if any(dtype.kind not in "biuf" for dtype in data.dtypes) or not data.index.is_unique:
            check_frame(data, name, is_target)
        elif is_target and data.shape[1] > 1 and isinstance(data.index, pd.RangeIndex):
            _warn_of_numbered_times(data, name)


def _warn_of_numbered_times(frame: pd.DataFrame, name: str) -> None:
    """Do not refuse a frame of numbers only: to sktime it is several variables, and may be so."""
    if keys := list(filter(_is_time_name, frame.columns)):
        warn(
            f"The column {keys[0]!r} of {name} is forecast as a series of its own. If it tells the "
            "time, make it the index with set_index, after pd.to_datetime if it is part of a date."
        )


def check_frame(frame: pd.DataFrame, name: str, is_target: bool, first_step: str = "") -> None:
    """Refuse a frame that is laid out wrongly. Any `first_step` goes before the remedy."""
    times = frame.index.get_level_values(-1)
    if is_dated(times) or is_dated(as_dates(times[:5])):
        if frame.index.nlevels == 1 and (keys := _keys(frame, times, frame.columns)):
            raise TypeError(
                f"{name} holds several series, named in {listed(keys)}. {first_step}Put that in "
                "the index, before the dates, with reset_index and set_index."
            )
        return
    if is_target and _has_years_and_months(frame):
        raise TypeError(
            f"{name} has its dates in columns, as years and months, but they must be its index. "
            f"{first_step}Join them with pd.to_datetime, and pass the result to set_index."
        )
    texts = [key for key, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if is_target and texts and has_dates_across(frame.columns.drop(texts)):
        raise TypeError(
            f"{name} has its dates across, as columns. {first_step}Move {listed(texts)} to the "
            "index with set_index, and then turn it with stack."
        )
    time = _time_column(frame, is_target)
    if time is not None:
        keys = _keys(frame, pd.Index(frame[time]), frame.columns.drop(time))
        after = f", after {listed(keys)}, which names the series" if keys else ""
        raise TypeError(
            f"{name} has its dates in the column {time!r}, but they must be its index. "
            f"{first_step}Put them there with set_index{after}."
        )


def has_dates_across(columns: pd.Index) -> bool:
    """Tell whether these names of columns are dates."""
    return len(columns) > 2 and (is_dated(columns) or look_like_dates(columns.to_flat_index()))


def _has_years_and_months(frame: pd.DataFrame) -> bool:
    names = {str(key).lower() for key in frame.columns}
    return {"year", "month"} <= names and not any(map(_is_time_name, names - {"year"}))


def _time_column(frame: pd.DataFrame, is_target: bool) -> Any:
    """Find the column that holds the dates; None if there is none."""
    for key, column in frame.items():
        if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
            return key
    for key, column in frame.items():
        if column.dtype.kind in "biuf":
            continue
        # In X, text such as "2020-01" may be a category, so it must tell most rows apart.
        may_be_time = is_target or _is_time_name(key)
        may_be_time = may_be_time or column.nunique() > max(len(column) / 2, _FEW_CATEGORIES)
        if may_be_time and look_like_dates(pd.Index(column)):
            return key
    named = (key for key, dtype in frame.dtypes.items() if _is_time_name(key) and dtype.kind != "f")
    return next(named, None) if is_target else None


def _is_time_name(key: Any) -> bool:
    return str(key).lower() in _TIME_NAMES


def _keys(frame: pd.DataFrame, times: pd.Index, names: pd.Index) -> list[Any]:
    """Find the columns that tell apart the rows of one time: text first, then whole numbers."""
    if times.duplicated().mean() < _FEW_REPEATS:
        return []
    most = min(len(frame) / 2, 2 * times.value_counts().max())
    keys: list[Any] = []
    repeats = times.duplicated().sum()
    candidates = [key for key in names if frame[key].dtype.kind != "f" and key != "y"]
    for key in sorted(candidates, key=lambda key: frame[key].dtype.kind in "biu"):
        left = pd.MultiIndex.from_arrays([times, *(frame[each] for each in (*keys, key))])
        if left.duplicated().sum() < repeats and frame[key].nunique() <= most:
            keys.append(key)
            repeats = left.duplicated().sum()
    return keys if repeats < _FEW_REPEATS * len(frame) and len(keys) < len(names) else []
