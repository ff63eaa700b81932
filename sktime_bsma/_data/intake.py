"""What happens to a user's containers before sktime's own checks see them."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

UNLABELLED = "sktime_bsma.unlabelled"


def as_floats(data: Any, name: str) -> Any:
    """Convert pandas data of any numeric kind to float64, before sktime's own checks see it.

    Other containers are sktime's to convert or refuse.
    """
    if isinstance(data, pd.Series):
        return data if data.dtype == np.float64 else _float_column(data, name)
    if not isinstance(data, pd.DataFrame) or (data.dtypes == np.float64).all():
        return data
    if data.size and isinstance(data.iloc[0, 0], pd.Series):  # sktime's nested panels
        return data
    columns = [_float_column(column, f"{name}[{key!r}]") for key, column in data.items()]
    return pd.DataFrame(np.column_stack(columns), data.index, data.columns)


def _float_column(column: pd.Series, name: str) -> pd.Series:
    if column.dtype.kind not in "biuf":
        is_number = [
            isinstance(value, int | float | np.integer | np.floating | np.bool_ | Decimal)
            or pd.isna(value) is True
            for value in column
        ]
        if isinstance(column.dtype, pd.CategoricalDtype) or not all(is_number):
            first = int(np.argmin(is_number))
            raise TypeError(
                f"{name} must be numeric, but has text or categorical data: {column.iloc[first]!r} "
                f"at {column.index[first]}. Convert it, by pandas.get_dummies for categories."
            )
    return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index, name=column.name)


def _is_array_of_rows(X: Any) -> bool:
    return isinstance(X, np.ndarray) and X.ndim < 3


def split_unlabelled(X: Any, y: Any) -> tuple[Any, Any]:
    """Return the `X` for the new values `y`, and for the steps after; labels need no cut."""
    if not _is_array_of_rows(X):
        return X, X
    seen, future = np.split(X, [0 if y is None else len(y)])
    return seen if len(seen) else None, future if len(future) else None


def mark_unlabelled(X: Any) -> Any:
    """Wrap a NumPy `X` so that its rows are later matched by position, not by 0, 1, 2, ..."""
    if not _is_array_of_rows(X):
        return X
    frame = pd.DataFrame(X)
    frame.attrs[UNLABELLED] = True
    return frame


def prepared(y: Any, X: Any, name: str = "y") -> tuple[Any, Any]:
    """Return a series and its regressors, either perhaps None, in forms that sktime takes."""
    X = as_floats(mark_unlabelled(X), "X")
    return as_floats(y, name), X
