"""What sktime's broadcasting over several series leaves to us: matching them, and own methods."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to

from sktime_bsma import _checks, _limits


def _is_panel(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) and isinstance(data.index, pd.MultiIndex)


def series_keys(data: Any) -> pd.Index | None:
    """Return the keys of a pandas panel or hierarchy, in order of appearance; else None."""
    return data.index.droplevel(-1).unique() if _is_panel(data) else None


def without_unused_keys(data: Any) -> Any:
    """Drop the categories that no series has, which older sktime takes for empty series."""
    if not _is_panel(data):
        return data
    index = data.index.remove_unused_levels()
    levels = [
        level.remove_unused_categories() if isinstance(level, pd.CategoricalIndex) else level
        for level in index.levels
    ]
    return data.set_axis(index.set_levels(levels))


def in_order(data: Any, keys: pd.Index | None, name: str) -> Any:
    """Put a panel's series in the order of `keys`: sktime pairs them up by position alone."""
    own = series_keys(data)
    if own is None or keys is None or own.equals(keys):
        return data
    if odd := [*keys.difference(own, sort=False), *own.difference(keys, sort=False)]:
        raise ValueError(
            f"{name} must hold the same series as the y that is fitted, but {odd[0]!r} is in only "
            "one of them. Give NaN for a series that has no new value."
        )
    return data.iloc[np.argsort(keys.get_indexer(data.index.droplevel(-1)), kind="stable")]


class Panel(NamedTuple):
    """The clones of a broadcast forecaster: a row per series and a column per variable."""

    clones: np.ndarray
    keys: pd.Index | None  # None for one series of several variables
    variables: pd.Index | None  # None for one variable

    @classmethod
    def of(cls, forecaster: Any) -> "Panel":
        """Read them from a fitted forecaster."""
        layout = vars(forecaster).get("_y_schema") or forecaster._yvec  # its name before sktime 1.3
        return cls(forecaster.forecasters_.to_numpy(), *layout.get_iter_indices())

    def matched(self, y: Any) -> Any:
        """Order the series and the variables of `y` as they were fitted."""
        if self.variables is not None and isinstance(y, pd.DataFrame):
            if set(y.columns) != set(self.variables):
                raise ValueError(
                    f"y has the columns {list(y.columns)}, but the model was fitted with "
                    f"{list(self.variables)}."
                )
            y = y[self.variables]
        return in_order(y, self.keys, "y")

    def paths(self, fh: Any, X: Any, n_paths: int, random_state: Any) -> pd.DataFrame:
        """Stack the paths of each series, which gets a random stream of its own.

        The clones share one seed, so their default paths would be perfectly correlated.
        """
        rng = _checks.generator(self.clones[0, 0]._seed if random_state is None else random_state)

        def own_paths(clone: Any, _: None, own_X: Any) -> pd.DataFrame:
            _limits.PATH_VALUES.check(self.clones.size * n_paths * np.size(fh))
            return clone.sample_paths(fh, own_X, n_paths, rng.integers(2**63))

        return self._stacked(own_paths, None, X)

    def residuals(self, y: Any, X: Any) -> pd.DataFrame:
        """Stack the residuals of each series."""
        table = self._stacked(lambda clone, *data: clone.predict_residuals(*data), y, X)
        return table if self.variables is None else table.droplevel(1, axis=1)

    def _stacked(self, call: Callable[[Any, Any, Any], Any], y: Any, X: Any) -> pd.DataFrame:
        """Call each clone with its own part of `y` and `X`, and label the results as `y` was."""
        blocks = []
        parts = self._split(self.matched(y)), self._split(in_order(X, self.keys, "X"))
        for clones, own_y, own_X in zip(self.clones, *parts, strict=True):
            results = [
                call(clone, None if y is None else own_y.iloc[:, [j]], own_X)
                for j, clone in enumerate(clones)
            ]
            blocks.append(pd.concat(results, axis=1, keys=self.variables))
        if self.keys is None:
            return blocks[0]
        return pd.concat(blocks, keys=self.keys, names=list(self.keys.names))

    def _split(self, data: Any) -> list[Any]:
        if data is None or self.keys is None:
            return [data] * len(self.clones)
        data, levels = convert_to(data, ["pd-multiindex", "pd_multiindex_hier"]), self.keys.nlevels
        outer = list(range(levels))
        groups = data.groupby(level=outer if levels > 1 else 0, sort=False, observed=True)
        return [rows.droplevel(outer) for _, rows in groups]
