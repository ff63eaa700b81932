"""Indexes whose meaning is beyond doubt are mended here, and the others refused."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from sktime_bsma._inputs import refusals
from sktime_bsma._inputs.calendar.labels import (
    SORT_IT,
    check_order,
    is_dated,
    is_newest_first,
    is_time,
)
from sktime_bsma._inputs.calendar.text_dates import as_dates

Data: TypeAlias = pd.Series | pd.DataFrame


def with_time_index(data: Data, name: str) -> Data:
    """Return the data under an increasing index of dates, periods or integers, as sktime needs."""
    if isinstance(data.index, pd.MultiIndex):
        return _with_time_index_panel(data, name)
    if not is_time(data.index):
        data = data.set_axis(_times(data.index, data, name))
    index = data.index
    if index.is_monotonic_increasing:
        return data
    if is_newest_first(index):
        return data.iloc[::-1]
    check_order(index, name)
    return data


def _times(labels: pd.Index, data: Data, name: str) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels), name=labels.name)
    times = labels if is_time(labels) else as_dates(labels)
    if times is None:
        raise refusals.no_time_index(data, name)
    return times


def _with_time_index_panel(data: Data, name: str) -> Data:
    if data.index.nlevels == 1:
        return with_time_index(data.set_axis(data.index.get_level_values(0)), name)
    data = data.to_frame() if isinstance(data, pd.Series) else data
    refusals.check_levels(data.index, name)
    index = data.index
    if not is_time(index.levels[-1]):
        keys = [index.get_level_values(level) for level in range(index.nlevels)]
        data = data.set_axis(pd.MultiIndex.from_arrays([*keys[:-1], _times(keys[-1], data, name)]))
        index = data.index
    if index.is_monotonic_increasing:
        return data
    series = pd.factorize(np.ravel_multi_index(np.add(index.codes[:-1], 1), _sizes(index)))[0]
    order = np.argsort(series, kind="stable")
    times = index.get_level_values(-1)[order]
    is_within = np.diff(series[order]) == 0
    rises = (times[1:] >= times[:-1])[is_within]
    if rises.all():
        return data
    if is_dated(times) and (times[1:] < times[:-1])[is_within].all():
        return data.iloc[np.lexsort((-np.arange(len(data)), series))]
    first = index[order[1:][is_within][rises.argmin()]]
    raise ValueError(
        f"The index of {name} is not sorted at {', '.join(map(str, first))}. {SORT_IT}"
    )


def _sizes(index: pd.MultiIndex) -> list[int]:
    """Count the codes that each key can have; a missing key has one too."""
    return [len(level) + 1 for level in index.levels[:-1]]
