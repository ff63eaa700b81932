"""Several series in one container: cutting it into single series, and stacking their results."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.datatypes import VectorizedDF, convert_to, mtype

from sktime_bsma._inputs.calendar.labels import is_time
from sktime_bsma._inputs.categories import listed

FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]  # as sktime names them


def is_panel(data: Any) -> bool:
    """Tell whether this is a pandas panel or hierarchy."""
    return isinstance(data, pd.DataFrame) and isinstance(data.index, pd.MultiIndex)


def without_unused_keys(data: Any) -> Any:
    """Drop the categories that no series has, which older sktime takes for empty series."""
    if not is_panel(data):
        return data
    index = data.index.remove_unused_levels()
    levels = [
        level.remove_unused_categories() if isinstance(level, pd.CategoricalIndex) else level
        for level in index.levels
    ]
    return data.set_axis(index.set_levels(levels))


def presentable(data: Any, takes_nan: bool = True) -> Any:
    """Hide the faults of single series, for which sktime would refuse a whole panel unnamed."""
    if not isinstance(data, pd.DataFrame):
        return data
    if is_panel(data) and is_time(data.index.levels[-1]):
        times = data.index.get_level_values(-1)
        order = np.lexsort((times.factorize(sort=True)[0], *data.index.codes[:-1]))
        is_same_series = np.all([np.diff(codes[order]) == 0 for codes in data.index.codes[:-1]], 0)
        is_sound = ~(data.index.duplicated() | times.isna())
        if (np.diff(order)[is_same_series] < 0).any() or not is_sound.all():
            series = data.index.droplevel(-1).factorize()[0]
            order = order[np.argsort(series[order], kind="stable")]
            data = data.iloc[order[is_sound[order]]]
    if takes_nan or not data.isna().any(axis=None):
        return data
    return data.fillna(dict.fromkeys(data.select_dtypes(float), 0.0))


def undated(data: Any) -> Any:
    """Count the dates of a panel in whole numbers, or sktime infers a freq by a deprecated call."""
    if not (is_panel(data) and isinstance(data.index.levels[-1], pd.DatetimeIndex)):
        return data
    return data.set_axis(data.index.set_levels(data.index.levels[-1].asi8, level=-1))


def container_of(data: Any) -> str:
    """Return sktime's name for the type of a series, panel or hierarchy."""
    return mtype(data, as_scitype=["Series", "Panel", "Hierarchical"])


def like(container: Any, frame: pd.DataFrame) -> Any:
    """Convert a frame to the kind of container that its `Table` was made of."""
    return convert_to(frame, container_of(container))


class Table(NamedTuple):
    """Any of sktime's containers, in pandas. Arrays and lists have no keys but their order."""

    frame: pd.DataFrame
    has_keys: bool = True

    @classmethod
    def of(cls, data: Any) -> "Table | None":
        """Convert a series, panel or hierarchy."""
        if data is None:
            return None
        if is_panel(data):
            return cls(data)
        frame = convert_to(data, FRAMES)
        return cls(frame, not isinstance(data, list | np.ndarray))


def unpacked(data: Any) -> tuple[Table | None, Any]:
    """Return the data that sktime hands over for broadcasting, and its layout if it has one."""
    if isinstance(data, VectorizedDF):  # before sktime 1.3
        return Table(data.X_multiindex, not isinstance(data.X, list | np.ndarray)), data
    frame, layout = data if isinstance(data, tuple) else (data, None)
    if frame is None:
        return None, None
    has_keys = layout is None or layout.X_orig_mtype not in ("df-list", "numpy3D", "np.ndarray")
    return Table(frame.to_frame() if frame.ndim == 1 else frame, has_keys), layout


class Panel(NamedTuple):
    """The layout of several series. They are numbered by key, and within a key by variable."""

    keys: pd.Index | None  # None for several variables alone
    variables: pd.Index | None  # None if one forecaster takes all the columns of a key

    @classmethod
    def of(cls, table: Table) -> "Panel":
        """Read the layout of a panel or hierarchy."""
        columns = table.frame.columns
        return cls(table.frame.index.droplevel(-1).unique(), columns if len(columns) > 1 else None)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of keys and of variables."""
        n_keys, n_variables = (1 if each is None else len(each) for each in self)
        return n_keys, n_variables

    def full_keys(self) -> pd.Index:
        """Return the full key of each series: its key, then its variable if there are several."""
        if self.variables is None:
            return self.keys
        variables = self.variables.to_flat_index().rename(self.variables.name or "variable")
        if self.keys is None:
            return variables
        keys = self.keys.repeat(len(variables))
        levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*levels, variables[np.arange(len(keys)) % len(variables)]]
        )

    def including(self, y: Table) -> "Panel":
        """Add the keys that only `y` has, last, so that no series changes its number."""
        if self.keys is None or not (y.has_keys and is_panel(y.frame)):
            return self
        keys = self._keys_of_rows(y.frame, "y").unique()
        new = keys[self.keys.get_indexer(keys) < 0]
        if not len(new):
            return self
        fitted = {_spelling(key): key for key in self.keys}
        for key in new:
            if _spelling(key) in fitted:
                raise ValueError(
                    f"y has the key {key!r}, where the fitted panel has "
                    f"{fitted[_spelling(key)]!r}. Give the keys one type, with astype."
                )
        return self._replace(keys=self.keys.append(new).set_names(self.keys.names))

    def split_y(self, y: Table | None) -> list[Any]:
        """Return the frame of each series, or None if `y` lacks it. Columns go by position."""
        n_keys, n_variables = self.shape
        if y is None:
            return [None] * (n_keys * n_variables)
        if self.keys is not None and not is_panel(y.frame):
            raise ValueError(f"y is one series, but the model was fitted to a panel of {n_keys}.")
        parts, unknown = self._by_key(y, "y")
        if unknown:
            raise ValueError(
                f"The series {unknown[0]!r} is not in the panel that was fitted. Add it by update."
            )
        if self.variables is None:
            return parts
        return [
            None if part is None else part.iloc[:, [j]]
            for part in parts
            for j in range(n_variables)
        ]

    def split_X(self, X: Table | None) -> list[Any]:
        """Return the regressors of each series, or None if `X` lacks it.

        An `X` that is no panel serves them all. Other series in it, such as totals, are of no use.
        """
        n_keys, n_variables = self.shape
        parts = [None] * n_keys if X is None else self._by_key(X, "X")[0]
        return [part for part in parts for _ in range(n_variables)]

    def split(self, y: Table, X: Table | None) -> dict[int, tuple[pd.DataFrame, Any]]:
        """Return the values and the regressors of the series that `y` has, by their numbers."""
        pairs = enumerate(zip(self.split_y(y), self.split_X(X), strict=True))
        data = {series: pair for series, pair in pairs if pair[0] is not None}
        if X is not None and (bare := [series for series in data if data[series][1] is None]):
            raise ValueError(
                f"X must hold every series of y, but lacks {self.full_keys().tolist()[bare[0]]!r}."
            )
        return data

    def _by_key(self, table: Table, name: str) -> tuple[list[Any], list[Any]]:
        """Return the rows of each key, and the table's other keys. sktime would go by position."""
        frame = table.frame
        n_keys = self.shape[0]
        if not is_panel(frame):
            return [frame] * n_keys, []
        if self.keys is None:
            raise ValueError(f"{name} is a panel, but the y that is fitted is not.")
        keys = self._keys_of_rows(frame, name) if table.has_keys else frame.index.droplevel(-1)
        codes, distinct = keys.factorize(use_na_sentinel=False)
        if table.has_keys:
            places = self.keys.get_indexer(distinct)
        elif len(distinct) == n_keys:
            places = np.arange(n_keys)
        else:
            raise ValueError(
                f"{name} holds {len(distinct)} series, but the y that is fitted {n_keys}."
            )
        order = np.argsort(places[codes], kind="stable")
        frame = frame.set_axis(frame.index.get_level_values(-1)).iloc[order]
        edges = np.searchsorted(places[codes][order], np.arange(n_keys + 1))
        parts = [frame.iloc[start:end] if end > start else None for start, end in pairwise(edges)]
        return parts, distinct[places < 0].tolist()

    def _keys_of_rows(self, frame: pd.DataFrame, name: str) -> pd.Index:
        """Return the key of each row, with its levels in the fitted order if they have names."""
        assert self.keys is not None
        keys = frame.index.droplevel(-1)
        if keys.nlevels != self.keys.nlevels:
            raise ValueError(
                f"{name} names its series by {keys.nlevels} level(s) of its index, but the y that "
                f"is fitted by {self.keys.nlevels}."
            )
        names = self.keys.names
        if keys.nlevels == len(set(names)) > 1 and set(keys.names) == set(names) - {None}:
            return keys.reorder_levels(names)
        return keys

    def like_y(self, results: Sequence[Any], own_level: bool) -> pd.DataFrame:
        """Stack a result for every series, with keys on the rows and variables on the columns.

        `own_level` says that the results' first level of columns gives way to the variables.
        """
        blocks, width = list(results), self.shape[1]
        if self.variables is not None:
            blocks = [
                pd.concat(blocks[start : start + width], axis=1, keys=self.variables)
                for start in range(0, len(blocks), width)
            ]
            blocks = [block.droplevel(1, axis=1) for block in blocks] if own_level else blocks
        return blocks[0] if self.keys is None else _under(self.keys, blocks)

    def grid(self, cells: Sequence[Any]) -> pd.DataFrame:
        """Lay out an object for each series as sktime does its ``forecasters_``."""
        rows, columns = (
            ["forecasters"] if each is None else each.set_names([None] * each.nlevels)
            for each in self
        )
        return pd.DataFrame(np.fromiter(cells, dtype=object).reshape(self.shape), rows, columns)

    def one_table(self, tables: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
        """Stack the tables of some series under their full keys."""
        # An empty table has no say in the dtypes.
        kept = [series for series, table in tables.items() if len(table)] or list(tables)[:1]
        return _under(self.full_keys()[kept], [tables[series] for series in kept])


def with_columns(y: Table, names: pd.Index) -> Table:
    """Give a table the fitted columns: several by name, and one or those of an array by place."""
    columns = y.frame.columns
    is_by_name = y.has_keys and len(names) > 1
    if len(columns) != len(names) or (is_by_name and set(columns) != set(names)):
        raise ValueError(
            f"y has the columns {listed(columns)}, but the model was fitted with {listed(names)}. "
            "Pass the same ones, with NaN where a value is not known."
        )
    return y._replace(frame=y.frame[names] if is_by_name else y.frame.set_axis(names, axis=1))


def _spelling(key: Any) -> tuple[str, ...]:
    return tuple(map(str, key if isinstance(key, tuple) else (key,)))


def _under(keys: pd.Index, blocks: list[Any]) -> pd.DataFrame:
    # On ragged labels, pandas.concat with keys takes time quadratic in their number.
    table = pd.concat(blocks)
    outer = keys.repeat([len(block) for block in blocks])
    levels = [outer.get_level_values(level) for level in range(outer.nlevels)]
    table.index = pd.MultiIndex.from_arrays([*levels, table.index])
    return table


def on_shared_labels(columns: Sequence[pd.Series], most: int) -> np.ndarray:
    """Return a row per series, over the `most` labels that most series have; the latest first."""
    recent = [column.dropna().iloc[-most:] for column in columns]
    used = [column for column in recent if len(column)]
    if not used:
        return np.empty((len(columns), 0))
    joined = pd.concat(used)
    labels = joined.index.factorize(sort=True)[0]
    counts = np.bincount(labels)
    chosen = np.argsort(counts, kind="stable")[::-1][: min(most, np.sum(counts > 1))]
    places = np.full(len(counts), -1)
    places[chosen] = np.arange(len(chosen))
    rows = np.repeat(np.arange(len(recent)), [len(column) for column in recent])
    kept = places[labels] >= 0
    table = np.full((len(columns), len(chosen)), np.nan)
    table[rows[kept], places[labels[kept]]] = joined.to_numpy()[kept]
    return table
