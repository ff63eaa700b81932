"""Frames that have in columns what belongs in the index, and the calls that put it there."""

from typing import Any

import pandas as pd

from sktime_bsma._inputs.calendar.labels import is_dated, is_time
from sktime_bsma._inputs.calendar.text_dates import as_dates, parsing_call, strays
from sktime_bsma._inputs.categories import listed
from sktime_bsma._warnings import warn

_TIME_NAMES = ("ds", "date", "time", "timestamp", "period", "year")


def check_columns(data: pd.Series | pd.DataFrame, name: str, is_target: bool) -> None:
    """Refuse a frame that has its dates, or the names of its series, in columns."""
    if isinstance(data, pd.DataFrame):
        if not data.columns.is_unique:
            repeated = listed(data.columns[data.columns.duplicated()])
            raise ValueError(f"{name} repeats a column name: {repeated}. Give each its own.")
        if any(dtype.kind not in "biuf" for dtype in data.dtypes) or not data.index.is_unique:
            check_frame(data, name, name, is_target)
        elif is_target and data.shape[1] > 1 and isinstance(data.index, pd.RangeIndex):
            _warn_of_numbered_times(data, name)


def _warn_of_numbered_times(frame: pd.DataFrame, name: str) -> None:
    """Do not refuse a frame of numbers only: to sktime it is several variables, and may be so."""
    for key in filter(_is_time_name, frame.columns):
        calls = _month_calls(frame) or _indexing_calls(frame, key, None, is_target=True)
        warn(
            f"The column {key!r} of {name} is forecast as a series of its own. If it tells the "
            f"time, make it the index: {name} = {name}{calls}"
        )
        return


def check_frame(frame: pd.DataFrame, name: str, source: str, is_target: bool) -> None:
    """Refuse a frame that is laid out wrongly; `source` is the expression that gives it."""
    times = frame.index.get_level_values(-1)
    if is_dated(times) or is_dated(as_dates(times[:5])):
        if frame.index.nlevels == 1 and (keys := _keys(frame, times, frame.columns)):
            levels = [*range(1, len(keys) + 1), 0]
            raise TypeError(
                f"{name} holds several series, named in {listed(keys)}. Put that in the index: "
                f"{name} = {source}.set_index({keys!r}, append=True).reorder_levels({levels})"
            )
        return
    if is_target and (calls := _month_calls(frame)):
        raise TypeError(
            f"{name} has its dates in columns, as years and months, but they must be its index: "
            f"{name} = {source}{calls}"
        )
    keys = [key for key, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    across = frame.columns.drop(keys)
    if is_target and keys and len(across) > 2 and (is_dated(across) or parsing_call(across, "")):
        raise TypeError(
            f"{name} has its dates across, as columns. Turn it: "
            f"{name} = {source}.set_index({keys!r}).stack()"
        )
    time, parse = _time_column(frame, is_target)
    for key in keys if time is None and is_target else ():
        if len(odd := strays(pd.Index(frame[key]))):
            raise TypeError(
                f"{name} has dates in the column {key!r}, but also {listed(odd)}. Drop such rows: "
                f"{name} = {source}.loc[lambda d: ~d[{key!r}].isin({list(odd[:5])!r})]"
            )
    if time is not None:
        raise TypeError(
            f"{name} has its dates in the column {time!r}, but they must be its index: "
            f"{name} = {source}{_indexing_calls(frame, time, parse, is_target)}"
        )


def _month_calls(frame: pd.DataFrame) -> str | None:
    """Write the calls that make an index of a column of years and one of months, if both exist."""
    names = {str(key).lower(): key for key in frame.columns}
    if not {"year", "month"} <= set(names) or any(map(_is_time_name, set(names) - {"year"})):
        return None
    parts = [names["year"], names["month"]]
    text = frame[parts[0]].astype(str) + "-" + frame[parts[1]].astype(str)
    expression = f'd[{parts[0]!r}].astype(str) + "-" + d[{parts[1]!r}].astype(str)'
    parse = parsing_call(pd.Index(text), expression)
    if parse is None:
        return None
    dated = frame.drop(columns=parts).assign(ds=text)
    calls = _indexing_calls(dated, "ds", None, is_target=True).replace(".sort_index()", "")
    return f".assign(ds=lambda d: {parse}).drop(columns={parts!r}){calls}.sort_index()"


def _indexing_calls(frame: pd.DataFrame, time: Any, parse: str | None, is_target: bool) -> str:
    """Write the calls that put the column `time`, after any names of series, in the index."""
    calls, others = "", frame.columns.drop(time)
    if parse and isinstance(time, str):
        pair = f"{time}=lambda d: {parse}"
        calls = f".assign({pair if time.isidentifier() else f'**{{{time!r}: lambda d: {parse}}}'})"
    keys = _keys(frame, pd.Index(frame[time]), others)
    if not keys and frame[time].duplicated().any() and not is_time(frame.index):
        calls += f".set_index({time!r}, append=True).sort_index()"  # the index names the series
    else:
        calls += f".set_index({[*keys, time] if keys else time!r})"
        if parse or not frame.set_index([*keys, time]).index.is_monotonic_increasing:
            calls += ".sort_index()"
    values = others.drop(keys)
    numeric = [key for key in values if frame[key].dtype.kind in "biuf"]
    if is_target and len(values) > 1 and ("y" in values or 0 < len(numeric) < len(values)):
        calls += f"[{['y'] if 'y' in values else numeric[:3]!r}]"
    return calls


def _time_column(frame: pd.DataFrame, is_target: bool) -> tuple[Any, str | None]:
    """Find the column that holds the dates, and any call that parses it in a frame `d`."""
    for key, column in frame.items():
        if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
            return key, None
    for key, column in frame.items():
        # In X, text such as "2020" may be a category, so it must tell most rows apart.
        is_candidate = (
            is_target or _is_time_name(key) or column.nunique() > max(len(column) / 2, 12)
        )
        if column.dtype.kind not in "biuf" and is_candidate and column.notna().any():
            is_digits = column.astype(str).str.fullmatch(r"[\d.]{1,7}").all()
            parse = parsing_call(pd.Index(column), f"d[{key!r}]")
            if parse and ((is_target and _is_time_name(key)) or not is_digits):
                return key, parse
    for key, column in frame.items():
        if is_target and column.dtype.kind in "iu" and _is_time_name(key):
            return key, None
    return None, None


def _is_time_name(key: Any) -> bool:
    return str(key).lower() in _TIME_NAMES


def _keys(frame: pd.DataFrame, times: pd.Index, names: pd.Index) -> list[Any]:
    """Find the columns that tell apart the rows of one time: text first, then whole numbers."""
    # A few repeats are a slip, or a clock change, and not a second series.
    if times.duplicated().mean() < 0.2:
        return []
    most = min(len(frame) / 2, 2 * times.value_counts().max())
    keys: list[Any] = []
    repeats = times.duplicated().sum()
    candidates = [key for key in names if frame[key].dtype.kind != "f" and key != "y"]
    for key in sorted(candidates, key=lambda key: frame[key].dtype.kind in "biu"):
        left = pd.MultiIndex.from_arrays([times, *(frame[each] for each in (*keys, key))])
        if left.duplicated().sum() < repeats and frame[key].nunique() <= most:
            keys, repeats = [*keys, key], left.duplicated().sum()
    return keys if repeats < 0.2 * len(frame) and len(keys) < len(names) else []
