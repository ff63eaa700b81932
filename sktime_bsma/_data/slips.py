"""Data in the wrong shape, refused with its cause and the call that mends it.

sktime would refuse most of it too, but in thousands of characters, with the cause last.
"""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._data.categories import listed, to_numbers
from sktime_bsma._data.text_dates import as_dates, parsing_call

_TIME_NAMES = ("ds", "date", "time", "timestamp", "period", "year", "t")
_POLARS_INDEX = "__index__"  # how sktime marks the columns that stand for an index


def is_dated(labels: pd.Index | None) -> bool:
    """Tell whether an index has dates or periods."""
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def is_time(labels: pd.Index) -> bool:
    """Tell whether an index is one that a calendar can be laid under."""
    return is_dated(labels) or (isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iu")


def is_newest_first(labels: pd.Index) -> bool:
    """Recognise dates that only fall. Falling integers may well be rows that were put in order."""
    return is_dated(labels) and labels.is_monotonic_decreasing and labels.is_unique


def is_polars(data: Any) -> bool:
    """Recognise a polars object without importing polars."""
    return type(data).__module__.startswith("polars.")


def check_container(data: Any, name: str, is_target: bool = True) -> None:
    """Refuse lists and the like, and polars data that has its dates in a plain column."""
    if is_polars(data):
        _check_polars(data, name, is_target)
    elif isinstance(
        data, list | tuple | dict | range | pd.Index | pd.api.extensions.ExtensionArray
    ):
        if isinstance(data, list) and data and isinstance(data[0], pd.DataFrame):
            return  # one of sktime's panels
        call = f"np.array({name})"
        if isinstance(data, dict):
            is_table = any(pd.api.types.is_list_like(value) for value in data.values())
            call = f"pd.{'DataFrame' if is_table else 'Series'}({name})"
        raise TypeError(
            f"{name} is of type {type(data).__name__}, but must be a pandas object or a NumPy "
            f"array: {name} = {call}"
        )


def _check_polars(data: Any, name: str, is_target: bool) -> None:
    if type(data).__name__ == "Series":
        raise TypeError(f"{name} is of type polars.Series. Convert it: {name} = {name}.to_numpy()")
    is_lazy = type(data).__name__ == "LazyFrame"
    schema = data.collect_schema() if is_lazy else data.schema
    if any(column.startswith(_POLARS_INDEX) for column in schema):
        return
    if not all(dtype.is_numeric() for dtype in schema.values()):
        frame = (data.collect() if is_lazy else data).to_pandas()
        _check_frame(frame, name, f"{name}{'.collect()' * is_lazy}.to_pandas()", is_target)


def check_columns(data: pd.Series | pd.DataFrame, name: str, is_target: bool) -> None:
    """Refuse a frame that has its dates, or the names of its series, in columns."""
    if isinstance(data, pd.DataFrame):
        if not data.columns.is_unique:
            repeated = listed(data.columns[data.columns.duplicated()])
            raise ValueError(f"{name} repeats a column name: {repeated}. Give each its own.")
        if any(dtype.kind not in "biuf" for dtype in data.dtypes) or not data.index.is_unique:
            _check_frame(data, name, name, is_target)


def _check_frame(frame: pd.DataFrame, name: str, source: str, is_target: bool) -> None:
    """`source` is the expression that gives the frame in pandas."""
    times = frame.index.get_level_values(-1)
    if is_dated(times) or is_dated(as_dates(times[:5])):
        if frame.index.nlevels == 1 and (keys := _keys(frame, times, frame.columns)):
            levels = [*range(1, len(keys) + 1), 0]
            raise TypeError(
                f"{name} holds several series, named in {listed(keys)}. Put that in the index: "
                f"{name} = {source}.set_index({keys!r}, append=True).reorder_levels({levels})"
            )
        return
    time, parse = _time_column(frame, is_target)
    if time is not None:
        raise TypeError(
            f"{name} has its dates in the column {time!r}, but they must be its index: "
            f"{name} = {source}{_indexing_calls(frame, time, parse, is_target)}"
        )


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
            if parse and (_is_time_name(key) or not is_digits):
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


def check_levels(index: pd.MultiIndex, name: str) -> None:
    """Refuse a panel whose dates are not its last level."""
    dated = [is_dated(level) or is_dated(as_dates(level[:5])) for level in index.levels]
    if any(dated) and not dated[-1]:
        time = dated.index(True)
        levels = [*(level for level in range(index.nlevels) if level != time), time]
        raise TypeError(
            f"{name} has its dates in level {time} of its index, but they must be the last: "
            f"{name} = {name}.reorder_levels({levels}).sort_index()"
        )


def check_oldest_first(y: Any) -> None:
    """Refuse to turn a series round under an array `X`, whose order nothing shows."""
    if isinstance(y, pd.Series | pd.DataFrame) and len(y) > 1 and y.index.nlevels == 1:
        times = y.index if is_time(y.index) else as_dates(y.index)
        if times is not None and is_newest_first(times):
            raise ValueError(
                "y is not sorted: it runs newest first, and the array X has no labels to show its "
                "own order. If it runs the same way: y, X = y[::-1], X[::-1]"
            )


def no_time_index(data: pd.Series | pd.DataFrame, name: str) -> TypeError:
    """Explain an index that is not of dates, periods or integers."""
    index, is_panel = data.index.get_level_values(-1), data.index.nlevels > 1
    own = f"{name}.index.levels[-1]" if is_panel else f"{name}.index"
    call = parsing_call(index, own) if len(index) else None
    cause = f"{name} has dates as text, such as {listed(index[:1])[1:-1]}"
    if call and "utc=True" in call:
        cause += ", with offsets that change. Parse them, and then tz_convert to your zone"
    elif call:
        cause += ". Check the format, and parse them"
    else:
        cause = f"{name} needs an index of dates, periods or integers, not {index.dtype}"
        columns = data.columns if isinstance(data, pd.DataFrame) else pd.RangeIndex(0)
        if is_dated(columns) or (len(columns) > 2 and parsing_call(columns, "")):
            return TypeError(f"{name} has its dates across, as columns. Turn it: {name} = {name}.T")
        if index.dtype.kind == "f" and (index % 1 == 0).all():
            call = f"{own}.astype(int)"
        elif index.dtype.kind == "m":
            call = f'pd.Timestamp("2000") + {own}'
        elif is_panel:
            return TypeError(f"{cause}, as its last level.")
        else:
            call = f"range(len({name}))"
            cause += ". Give it dates, or number its rows if they are evenly spaced"
    if is_panel:
        call = f"{name}.index.set_levels({call}, level=-1)"
    order = ".sort_index()" if "to_datetime" in call else ""
    return TypeError(f"{cause}: {name} = {name}.set_axis({call}){order}")


def not_numeric(column: pd.Series, first: int, name: str) -> TypeError:
    """Explain a series that has something other than a number, at the position `first`."""
    text = column.astype(object)
    has_digits = text.astype(str).str.contains(r"\d").mean() > 0.5
    if has_digits:  # the values that will not parse are the ones to show
        first = int(np.argmax(pd.to_numeric(text, errors="coerce").isna() & text.notna())) or first
    cause = (
        f"{name} must be numeric, but has text or categorical data: "
        f"{listed(text.iloc[[first]])[1:-1]} at {column.index[first]}."
    )
    if name.endswith("]") and (column.nunique() == 1 or not has_digits):
        frame = name.partition("[")[0]
        return TypeError(
            f"{cause} Pass such a column in X, or drop it: "
            f"{frame} = {frame}.drop(columns={column.name!r})"
        )
    if column.dtype.kind in "mMc" or not has_digits:
        return TypeError(f"{cause} Only numbers can be forecast.")
    return TypeError(
        f"{cause} To parse it, with NaN where that fails: "
        f"{name} = {to_numbers(f'{name}.astype(str)', text)}"
    )
