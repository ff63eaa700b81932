"""Data in the wrong shape, refused with its cause and the call that mends it.

sktime would refuse most of it too, but in thousands of characters, with the cause last.
"""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.labels import is_dated, is_newest_first, is_time
from sktime_bsma._inputs.calendar.text_dates import as_dates, parsing_call, strays
from sktime_bsma._inputs.categories import listed, to_numbers
from sktime_bsma._inputs.columns import check_frame
from sktime_bsma._warnings import warn

_POLARS_INDEX = "__index__"  # how sktime marks the columns that stand for an index


def is_polars(data: Any) -> bool:
    """Recognise a polars object without importing polars."""
    return type(data).__module__.startswith("polars.")


def check_container(data: Any, name: str, is_target: bool = True) -> None:
    """Refuse lists and the like, and polars data that has its dates in a plain column."""
    if is_polars(data):
        _check_polars(data, name, is_target)
    elif is_target and isinstance(data, np.ndarray) and data.dtype.kind in "OSUM":
        values = f"{name}[:, -1]" if data.ndim == 2 else name
        raise TypeError(
            f"{name} is an array of type {data.dtype}, but must hold numbers only; dates belong in "
            f"the index of a Series. Keep the values alone: {name} = {values}.astype(float)"
        )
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
    if index := [column for column in schema if column.startswith(_POLARS_INDEX)]:
        if len(index) == 1 and not is_lazy and not data[index[0]].is_sorted():
            raise ValueError(f"{name} is not sorted by time: {name} = {name}.sort({index[0]!r})")
        return
    if not all(dtype.is_numeric() for dtype in schema.values()):
        frame = (data.collect() if is_lazy else data).to_pandas()
        check_frame(frame, name, f"{name}{'.collect()' * is_lazy}.to_pandas()", is_target)


def check_levels(index: pd.MultiIndex, name: str) -> None:
    """Refuse a panel whose dates are not its last level."""
    if [str(level).lower() for level in index.names] == ["year", "month"] and name == "y":
        warn(
            "y is indexed by year and month, so each year is taken for a series of its own. For "
            'one series: y = y.set_axis(pd.to_datetime([f"{a}-{b}" for a, b in y.index]))'
        )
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
        if len(index) and not is_panel and len(odd := strays(index)):
            return TypeError(
                f"{name} has dates in its index, but also {listed(odd)}. Drop such rows: "
                f"{name} = {name}.drop({list(odd[:5])!r})"
            )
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
