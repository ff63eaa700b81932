"""The one input layer: pandas objects in, a checked series on a regular calendar out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._data.calendar import Calendar, check_order
from sktime_bsma._data.intake import UNLABELLED
from sktime_bsma._engine.design import Sample
from sktime_bsma._model.transform import outside_domain


def _refuse_infinity(values: np.ndarray, labels: pd.Index, name: str) -> None:
    rows = np.isinf(values).reshape(len(labels), -1).any(axis=1)
    if rows.any():
        raise ValueError(f"{name} is infinite at {labels[rows.argmax()]}. Use NaN for a gap in y.")


@dataclass(frozen=True, eq=False)
class History:
    """Every value seen so far, NaN at gaps, with the regressors. It owns its arrays."""

    calendar: Calendar
    y: np.ndarray
    X: np.ndarray
    columns: tuple[Any, ...]

    @classmethod
    def of(cls, y: pd.Series, X: pd.DataFrame | None) -> "History":
        """Check a series and its regressors, and lay them on their calendar."""
        _limits.LENGTH.check(len(y))
        columns = () if X is None else tuple(X.columns)
        _limits.REGRESSORS.check(len(columns))
        if len(set(map(str, columns))) < len(columns):
            raise ValueError(f"X repeats a column name: {list(columns)}. Give each its own.")
        if y.isna().all():
            where = f", from {y.index[0]} on" if len(y) else ""
            raise ValueError(f"y has no observed value: it is empty or all NaN{where}.")
        calendar = Calendar.behind(y.index)
        n = len(calendar)
        return cls(
            calendar, np.full(n, np.nan), np.full((n, len(columns)), np.nan), columns
        ).merged(y, X)

    def merged(self, y: pd.Series, X: pd.DataFrame | None) -> "History":
        """Add new values and revise old ones. A NaN never erases a value."""
        check_order(y.index, "y")
        calendar = self.calendar.covering(y.index)
        positions = calendar.positions(y.index, "y")
        values = y.to_numpy(dtype=float)
        _refuse_infinity(values, y.index, "y")
        is_labelled = X is not None and not X.attrs.get(UNLABELLED)
        rows = np.arange(len(calendar)) if is_labelled else positions  # labels can revise any row
        given = self._rows_of(X, calendar.labels[rows])

        start = calendar.labels.get_loc(self.calendar.labels[0])
        padding = (start, len(calendar) - start - len(self.y))
        all_y = np.pad(self.y, padding, constant_values=np.nan)
        all_X = np.pad(self.X, (padding, (0, 0)), constant_values=np.nan)
        all_y[positions] = np.where(np.isnan(values), all_y[positions], values)
        all_X[rows] = np.where(np.isnan(given), all_X[rows], given)
        self._refuse_gaps(all_X, calendar.labels, needed=~np.isnan(all_y))
        return History(calendar, all_y, all_X, self.columns)

    def sample(self, length: int | None = None) -> Sample:
        """Return the first `length` steps as arrays."""
        return Sample(self.y[:length], self.X[:length])

    def following(self, length: int, count: int) -> pd.Index:
        """Return the labels of the `count` steps after the first `length`."""
        return self.calendar.take(self.calendar.stepped(length - 1, 1 + np.arange(count)))

    def regressors(
        self, X: pd.DataFrame | None, labels: pd.Index, positions: np.ndarray, length: int
    ) -> np.ndarray:
        """Return the regressors for a prediction: from `X`, or else as seen in the first steps."""
        if X is not None and X.attrs.get(UNLABELLED) and len(X) == positions.max() + 1 - length:
            X = X.iloc[positions - length] if positions.min() >= length else X  # a row per step
        values, inside = self._rows_of(X, labels), positions < length
        values[inside] = np.where(
            np.isnan(values[inside]), self.X[positions[inside]], values[inside]
        )
        self._refuse_gaps(values, labels, needed=~inside)
        return values

    def _rows_of(self, X: pd.DataFrame | None, labels: pd.Index) -> np.ndarray:
        """Match columns by name and rows by label, with NaN for rows that `X` lacks."""
        if X is None:
            return np.full((len(labels), len(self.columns)), np.nan)
        if set(X.columns) != set(self.columns) or X.shape[1] != len(self.columns):
            raise ValueError(
                f"X has the columns {list(X.columns)}, but the model was fitted with "
                f"{list(self.columns) or 'no X'}. Pass the same ones."
            )
        if not X.attrs.get(UNLABELLED):
            check_order(X.index, "X")
            X = X.reindex(labels)
        elif len(X) != len(labels):
            raise ValueError(f"X is an array of {len(X)} rows, but {len(labels)} are needed.")
        values = X[list(self.columns)].to_numpy(dtype=float, copy=True)
        _refuse_infinity(values, labels, "X")
        return values

    def _refuse_gaps(self, values: np.ndarray, labels: pd.Index, needed: np.ndarray) -> None:
        gaps = np.isnan(values) & needed[:, None]
        if gaps.any():
            rows = np.flatnonzero(gaps.any(axis=1))
            names = [
                name
                for name, has_gap in zip(self.columns, gaps.any(axis=0), strict=True)
                if has_gap
            ]
            raise ValueError(
                f"X is absent or NaN in the columns {names} at {labels[rows[0]]} ({len(rows)} "
                "step(s) in all). Pass X for every observed value of y and every step to forecast."
            )


def check_domain(
    history: History, power: float | None, remedy: str = "Use boxcox=None, or shift y."
) -> None:
    """Refuse values that the Box-Cox transform cannot take."""
    outside = outside_domain(history.y, power)
    if outside.any():
        first = outside.argmax()
        allowed = "non-negative" if power and power > 0 else "positive"
        raise ValueError(
            f"boxcox={power:g} needs {allowed} values, but y is "
            f"{history.y[first]:g} at {history.calendar.labels[first]}. {remedy}"
        )
