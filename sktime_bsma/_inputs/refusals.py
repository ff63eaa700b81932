"""Data in the wrong shape, refused with its cause and the name of the call that mends it.

sktime would refuse most of it too, but in thousands of characters, with the cause last.
"""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.labels import is_dated, is_newest_first, is_time
from sktime_bsma._inputs.calendar.text_dates import (
    PARSE_THEM,
    as_dates,
    look_like_dates,
    why_unread,
)
from sktime_bsma._inputs.categories import PARSE_NUMBERS, listed
from sktime_bsma._inputs.columns import check_frame, has_dates_across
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
        raise TypeError(
            f"{name} is an array of type {data.dtype}, but must hold numbers only; dates belong in "
            "the index of a Series. Keep the values alone, and convert them with astype(float)."
        )
    elif isinstance(
        data, list | tuple | dict | range | pd.Index | pd.api.extensions.ExtensionArray
    ):
        if isinstance(data, list) and data and isinstance(data[0], pd.DataFrame):
            return  # one of sktime's panels
        raise TypeError(
            f"{name} is of type {type(data).__name__}, but must be a pandas object or a NumPy "
            "array. Pass it through pd.Series or pd.DataFrame."
        )


def _check_polars(data: Any, name: str, is_target: bool) -> None:
    if type(data).__name__ == "Series":
        raise TypeError(f"{name} is of type polars.Series. Convert it with to_numpy.")
    is_lazy = type(data).__name__ == "LazyFrame"
    schema = data.collect_schema() if is_lazy else data.schema
    if index := [column for column in schema if column.startswith(_POLARS_INDEX)]:
        if len(index) == 1 and not is_lazy and not data[index[0]].is_sorted():
            raise ValueError(f"{name} is not sorted by time. Call sort, on {index[0]!r}.")
        return
    if not all(dtype.is_numeric() for dtype in schema.values()):
        frame = (data.collect() if is_lazy else data).to_pandas()
        check_frame(frame, name, is_target, first_step="Convert it with to_pandas. ")


def check_levels(index: pd.MultiIndex, name: str) -> None:
    """Refuse a panel whose dates are not its last level."""
    if [str(level).lower() for level in index.names] == ["year", "month"] and name == "y":
        warn(
            "y is indexed by year and month, so each year is taken for a series of its own. For "
            "one series, join the two levels into dates with pd.to_datetime."
        )
    dated = [is_dated(level) or is_dated(as_dates(level[:5])) for level in index.levels]
    if any(dated) and not dated[-1]:
        raise TypeError(
            f"{name} has its dates in level {dated.index(True)} of its index, but they must be the "
            "last. Move them with reorder_levels, and then call sort_index."
        )


def check_oldest_first(y: Any) -> None:
    """Refuse to turn a series round under an array `X`, whose order nothing shows."""
    if isinstance(y, pd.Series | pd.DataFrame) and len(y) > 1 and y.index.nlevels == 1:
        times = y.index if is_time(y.index) else as_dates(y.index)
        if times is not None and is_newest_first(times):
            raise ValueError(
                "y is not sorted: it runs newest first, and the array X has no labels to show its "
                "own order. If it runs the same way, reverse both."
            )


def no_time_index(data: pd.Series | pd.DataFrame, name: str) -> TypeError:
    """Explain an index that is not of dates, periods or integers."""
    index = data.index.get_level_values(-1)
    if len(index) and all(isinstance(label, pd.Period) for label in index):
        other = next(label for label in index if label.freq != index[0].freq)
        return TypeError(
            f"The step of {name} changes from {index[0].freqstr} to {other.freqstr} at {other}. "
            "Keep the values of one step, or bring all to the longer with asfreq and groupby."
        )
    if look_like_dates(index) and index.dtype.kind != "m":
        example = listed(index.dropna()[:1])[1:-1]
        return TypeError(f"{name} has dates as text, such as {example}. {why_unread(index)}")
    if isinstance(data, pd.DataFrame) and has_dates_across(data.columns):
        return TypeError(f"{name} has its dates across, as columns. Turn it with transpose.")
    cause = f"{name} needs an index of dates, periods or integers, not {index.dtype}"
    if data.index.nlevels > 1:
        cause += ", as its last level"
    if index.dtype.kind == "f" and (index % 1 == 0).all():
        remedy = "Convert the labels with astype(int)."
    elif index.dtype.kind == "m":
        remedy = "Add a pd.Timestamp to the labels."
    else:
        remedy = (
            f"Are the labels dates? {PARSE_THEM} Other rows that are evenly spaced can be numbered "
            "with reset_index(drop=True)."
        )
    return TypeError(f"{cause}. {remedy}")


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
        return TypeError(f"{cause} Pass such a column in X, or remove it with drop(columns=...).")
    if column.dtype.kind in "mMc" or not has_digits:
        return TypeError(f"{cause} Only numbers can be forecast.")
    return TypeError(f"{cause} {PARSE_NUMBERS}")
