"""What happens to a user's containers before sktime's own checks see them."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to

from sktime_bsma._inputs import refusals
from sktime_bsma._inputs.columns import check_columns
from sktime_bsma._inputs.history import UNLABELLED
from sktime_bsma._inputs.time_index import with_time_index


def as_floats(data: Any, name: str) -> Any:
    """Give a series a time index, and convert pandas data of any numeric kind to float64.

    Other containers are sktime's to convert.
    """
    refusals.check_container(data, name)
    if isinstance(data, pd.Series | pd.DataFrame) and not is_nested(data):
        check_columns(data, name, is_target=True)
        data = with_time_index(data, name)
        if isinstance(data, pd.Series):
            return _float_column(data, name)
        if not (data.dtypes == np.float64).all():
            columns = [_float_column(column, f"{name}[{key!r}]") for key, column in data.items()]
            return pd.DataFrame(np.column_stack(columns), data.index, data.columns)
    return data


def is_nested(data: pd.Series | pd.DataFrame) -> bool:
    """Recognise sktime's panels with a series in each cell."""
    is_frame = isinstance(data, pd.DataFrame) and data.size > 0
    return is_frame and isinstance(data.iat[0, 0], pd.Series)


def _is_number(column: pd.Series) -> np.ndarray:
    """Mark the values that are numbers or missing."""
    kinds = int | float | np.integer | np.floating | np.bool_ | Decimal
    return np.array([isinstance(value, kinds) or pd.isna(value) is True for value in column], bool)


def _has_numbers(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return column.dtype.kind in "biuf" or bool(_is_number(column).all())


def _float_column(column: pd.Series, name: str) -> pd.Series:
    if column.dtype == np.float64:
        return column
    if not _has_numbers(column):
        raise refusals.not_numeric(column, int(np.argmin(_is_number(column))), name)
    return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index, name=column.name)


def _regressors(X: Any) -> Any:
    """Do as `as_floats`, but leave categories and text, which `History` encodes."""
    if X is None:
        return None
    refusals.check_container(X, "X", is_target=False)
    if refusals.is_polars(X):  # so that its text and categories take the same way as pandas'
        X = convert_to(X, ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"])
    if not isinstance(X, pd.Series | pd.DataFrame) or is_nested(X):
        return X
    check_columns(X, "X", is_target=False)
    X = with_time_index(X, "X")
    if isinstance(X, pd.Series):
        if _has_numbers(X):
            return _float_column(X, "X")
        X = X.to_frame()
    dtypes = set(X.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return X if dtypes <= {np.dtype(float)} else X.astype(float)
    rows = X.reset_index(drop=True)
    columns = [_regressor(column, f"X[{key!r}]") for key, column in rows.items()]
    frame = pd.concat(columns, axis=1).set_axis(X.index).set_axis(X.columns, axis=1)
    frame.attrs = X.attrs
    return frame


def _regressor(column: pd.Series, name: str) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if _has_numbers(column):
        return _float_column(column, name)
    if column.dtype.kind in "mMc" or not all(map(pd.api.types.is_hashable, column)):
        raise TypeError(
            f"{name} holds neither numbers nor categories, but {column.dtype}. Convert it, or "
            "remove it with drop(columns=...)."
        )
    return column.astype(object)


def numeric_stand_in(X: Any) -> Any:
    """Return `X`, or if it has categories a frame of zeros, for checks that would refuse them."""
    if isinstance(X, pd.DataFrame) and any(dtype.kind not in "biuf" for dtype in X.dtypes):
        return pd.DataFrame(0.0, X.index, X.columns)
    return X


def _is_array_of_rows(X: Any) -> bool:
    return isinstance(X, np.ndarray) and X.ndim < 3


def split_unlabelled(X: Any, y: Any) -> tuple[Any, Any]:
    """Return the `X` for the new values `y`, and for the steps after; labels need no cut."""
    if not _is_array_of_rows(X):
        return X, X
    seen, future = np.split(X, [0 if y is None else len(y)])
    return seen if len(seen) else None, future if len(future) else None


def _mark_unlabelled(X: Any) -> Any:
    """Wrap a NumPy `X` so that its rows are later matched by position, not by 0, 1, 2, ..."""
    if not _is_array_of_rows(X):
        return X
    frame = pd.DataFrame(X)
    frame.attrs[UNLABELLED] = True
    return frame


def prepared(y: Any, X: Any, name: str = "y") -> tuple[Any, Any]:
    """Return a series and its regressors, either perhaps None, in forms that sktime takes."""
    if _is_array_of_rows(X) and y is not None:
        refusals.check_oldest_first(y)
    return as_floats(y, name), _regressors(_mark_unlabelled(X))
