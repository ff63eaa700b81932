"""Errors that would mislead after a pass through sktime's composites, worded again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import pandas as pd

from sktime_bsma._inputs.history import UNLABELLED, MissingRegressorsError


@contextmanager
def counted_rows_explained(X: Any) -> Iterator[None]:
    """Say why an array `X` that came through a composite matches no label.

    It is not matched by position: a transformer may have computed it from the false labels.
    """
    try:
        yield
    except MissingRegressorsError as error:
        is_frame = isinstance(X, pd.DataFrame | pd.Series) and not X.attrs.get(UNLABELLED)
        is_counted = is_frame and X.index.equals(pd.RangeIndex(len(X)))
        if is_counted and not X.isna().any(axis=None):
            raise MissingRegressorsError(
                f"X is labelled 0 to {len(X) - 1}, as a NumPy array is inside sktime's pipelines: "
                f"there, pass a DataFrame with the labels of the steps. {error}"
            ) from None
        raise


def explaining_X(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a prediction method in `counted_rows_explained`."""

    @wraps(method)
    def explaining(self: Any, fh: Any = None, X: Any = None, *args: Any, **kwargs: Any) -> Any:
        with counted_rows_explained(X):
            return method(self, fh, X, *args, **kwargs)

    return explaining
