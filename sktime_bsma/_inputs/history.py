"""The one input layer: pandas objects in, a checked series on a regular calendar out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.transform import outside_domain
from sktime_bsma._inputs import categories
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.labels import check_no_spelled_dates, check_order
from sktime_bsma._inputs.calendar.step_changes import refuse_change_of_step, step_change
from sktime_bsma._inputs.categories import Levels, listed
from sktime_bsma._warnings import warn

UNLABELLED = "sktime_bsma.unlabelled"  # marks, in `attrs`, an X that was an array


class MissingRegressorsError(ValueError):
    """`X` has no values at labels that need them."""


def _refuse_infinity(values: np.ndarray, labels: pd.Index, name: str) -> None:
    rows = np.isinf(values).reshape(len(labels), -1).any(axis=1)
    if rows.any():
        raise ValueError(f"{name} is infinite at {labels[rows.argmax()]}. Use NaN for a gap in y.")


@dataclass(frozen=True, eq=False)
class History:
    """Every value seen so far, NaN at gaps, with the regressors. It owns its arrays.

    `columns` names the numeric columns of `X`, and `sources` the user's column behind each.
    `levels` pairs each of the user's categorical columns with its categories. `length` counts the
    steps up to the cutoff: later ones are kept, but no fit or prediction sees them.
    """

    calendar: Calendar
    y: np.ndarray
    X: np.ndarray
    columns: tuple[Any, ...]
    sources: tuple[Any, ...]
    levels: tuple[tuple[Any, Levels], ...]
    length: int

    @classmethod
    def of(cls, y: pd.Series, X: pd.DataFrame | None) -> "History":
        """Check a series and its regressors, and lay them on their calendar."""
        _limits.LENGTH.check(len(y))
        columns = () if X is None else tuple(X.columns)
        _check_columns(columns)
        if np.isnan(y.to_numpy(dtype=float)).all():
            where = f", from {y.index[0]} on" if len(y) else ""
            raise ValueError(f"y has no observed value: it is empty or all NaN{where}.")
        calendar = _calendar_of(y)
        n = len(calendar)
        _limits.CELLS.check(n * len(columns))
        kinds = [] if X is None else X.dtypes.items()
        levels = tuple((name, ()) for name, dtype in kinds if dtype.kind not in "biuf")
        blank = np.full(n, np.nan), np.full((n, len(columns)), np.nan)
        return cls(calendar, *blank, columns, columns, levels, n).merged(y, X).whole()

    def merged(
        self, y: pd.Series, X: pd.DataFrame | None, new_categories: bool = True
    ) -> "History":
        """Add new values and revise old ones, and move the cutoff to the last label of `y`.

        A NaN never erases a value. Categories not seen before add columns, or are refused without
        `new_categories`.
        """
        check_order(y.index, "y")
        old, positions = self._placing(y)
        labels = old.calendar.labels
        values = y.to_numpy(dtype=float)
        _refuse_infinity(values, y.index, "y")
        all_y = old.y.copy()
        all_y[positions] = np.where(np.isnan(values), all_y[positions], values)
        new = replace(old, y=all_y, length=int(positions[-1]) + 1)
        if X is None and not self.columns:
            return new

        is_labelled = X is not None and not X.attrs.get(UNLABELLED)
        rows = np.arange(len(labels)) if is_labelled else positions  # labels can revise any row
        is_new = ~np.isnan(all_y) & np.isnan(old.y)
        table, is_given = new._rows_of(X, labels[rows], needed=is_new[rows])
        if self.levels:
            new = new._with_categories(table, rows, new_categories)
        given, all_X = new._encoded(table), new.X.copy()
        all_X[rows] = np.where(np.isnan(given), all_X[rows], given)
        new = replace(new, X=all_X)
        if not (is_given & is_new[rows]).any() or np.isnan(new._usable).all():
            new._refuse_gaps(all_X, labels, is_new, _mismatch(X, labels))
        new._warn_of_gaps(is_new)
        return new

    def until(self, cutoff: pd.Index) -> "History":
        """Move the cutoff to the one label given."""
        if cutoff[0] == self.calendar.labels[self.length - 1]:
            return self
        return replace(self, length=int(self.calendar.positions(cutoff, "The cutoff")[0]) + 1)

    def whole(self) -> "History":
        """Move the cutoff to the last label."""
        return self if self.length == len(self.y) else replace(self, length=len(self.y))

    @property
    def labels(self) -> pd.Index:
        """The labels up to the cutoff."""
        return self.calendar.labels[: self.length]

    @property
    def cutoff(self) -> pd.Index:
        """The last of those labels, with the calendar's frequency."""
        return self.calendar.take(np.array([self.length - 1]))

    @property
    def values(self) -> pd.Series:
        """The series up to the cutoff."""
        return pd.Series(self.y[: self.length], self.labels)

    @property
    def sample(self) -> Sample:
        """The arrays up to the cutoff."""
        return Sample(self._usable[: self.length], self.X[: self.length])

    def following(self, count: int, first: int | None = None) -> pd.Index:
        """Return the labels of `count` steps from the position `first`, or after the cutoff."""
        origin = (self.length if first is None else first) - 1
        return self.calendar.take(self.calendar.stepped(origin, 1 + np.arange(count)))

    def regressors(
        self, X: pd.DataFrame | None, labels: pd.Index, positions: np.ndarray
    ) -> np.ndarray:
        """Return the regressors for a prediction: from `X`, or else as seen up to the cutoff."""
        length = self.length
        if X is None and not self.columns:
            return np.empty((len(labels), 0))
        if X is not None and X.attrs.get(UNLABELLED) and len(X) == positions.max() + 1 - length:
            X = X.iloc[positions - length] if positions.min() >= length else X  # a row per step
        _limits.CELLS.check(len(labels) * len(self.columns))
        inside = positions < length
        table, _ = self._rows_of(X, labels, needed=~inside)
        needed = ~inside
        needed[inside] = ~np.isnan(self._usable[positions[inside]])
        self._refuse_unseen(table[needed], "Use a category that the model was fitted with")
        values = self._encoded(table)
        values[inside] = np.where(
            np.isnan(values[inside]), self.X[positions[inside]], values[inside]
        )
        self._refuse_gaps(values, labels, ~inside, _mismatch(X, labels))
        return values

    def regressors_ahead(self, X: pd.DataFrame | None, count: int) -> np.ndarray | None:
        """Return whatever `X` has for the steps after the cutoff, and NaN for the rest."""
        if X is None or (X.attrs.get(UNLABELLED) and len(X) != count):
            return None
        _limits.CELLS.check(count * len(self.columns))
        labels = self.calendar.take(self.length + np.arange(count))
        return self._encoded(self._rows_of(X, labels, needed=np.zeros(count, bool))[0])

    @property
    def _usable(self) -> np.ndarray:
        """All of y, but a value without its regressors is missing."""
        return np.where(np.isnan(self.X).any(axis=1), np.nan, self.y) if self.columns else self.y

    def _placing(self, y: pd.Series) -> tuple["History", np.ndarray]:
        """Return the history on a calendar that covers `y`, and the positions of `y` there."""
        try:
            wider = self._on(self.calendar.covering(y.index))
            positions = wider.calendar.positions(y.index, "y")
        except ValueError:
            refuse_change_of_step(self._followed_by(y).index)
            raise
        if positions[-1] - positions[0] >= len(positions):  # a longer step passes for gaps
            _refuse_totals_of_two_steps(self._followed_by(y))
        return wider, positions

    def _followed_by(self, y: pd.Series) -> pd.Series:
        """Join `y` to the earlier part of this history."""
        earlier = pd.Series(self.y, self.calendar.labels)
        earlier = earlier[earlier.index < y.index[0]]
        if not len(earlier):
            return y
        is_zoned = getattr(y.index, "tz", None) is not None
        return pd.concat([earlier, y.tz_convert(earlier.index.tz) if is_zoned else y])

    def _on(self, calendar: Calendar) -> "History":
        """Lay the values on a calendar that covers theirs."""
        if calendar is self.calendar:
            return self
        _limits.CELLS.check(len(calendar) * len(self.columns))
        start = calendar.start_of(self.calendar)
        if calendar.bins is not None:
            old, new = self.calendar.labels, calendar.labels[start : start + len(self.y)]
            if (moved := (old != new) & ~np.isnan(self.y)).any():
                raise ValueError(
                    f"y has the label {new[moved][0]}, but that step already has a value, at "
                    f"{old[moved][0]}. Use that label to revise it."
                )
        padding = (start, len(calendar) - start - len(self.y))
        y = np.pad(self.y, padding, constant_values=np.nan)
        X = np.pad(self.X, (padding, (0, 0)), constant_values=np.nan)
        return replace(self, calendar=calendar, y=y, X=X)

    def _rows_of(
        self, X: pd.DataFrame | None, labels: pd.Index, needed: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Match columns by name and rows by label. Mark the rows that `X` has; others are NaN."""
        names = list(dict.fromkeys(self.sources))
        if X is None:
            return pd.DataFrame(np.nan, labels, names), np.zeros(len(labels), bool)
        if set(X.columns) != set(names) or X.shape[1] != len(names):
            odd = [name for name in (*X.columns, *names) if (name in X) != (name in names)]
            raise ValueError(
                f"X has the columns {listed(X.columns, 3)}, but the model was fitted with "
                f"{listed(names, 3) if names else 'no X'}. They differ in {listed(odd, 3)}. Pass "
                "the same ones."
            )
        X = X if list(X.columns) == names else X[names]
        if X.attrs.get(UNLABELLED):
            if len(X) != len(labels):
                raise ValueError(f"X is an array of {len(X)} rows, but {len(labels)} are needed.")
            return X.set_axis(labels), np.ones(len(labels), bool)
        check_order(X.index, "X")
        if X.index.equals(labels):
            return X, np.ones(len(labels), bool)
        rows = self.calendar.rows_at(X.index, labels, needed)
        return X.reset_index(drop=True).reindex(rows).set_axis(labels), rows >= 0

    def _encoded(self, table: pd.DataFrame) -> np.ndarray:
        """Turn the user's columns into ours. Categories that were never seen give NaN."""
        if not self.levels and all(dtype.kind == "f" for dtype in table.dtypes):
            values = table.to_numpy(dtype=float, copy=True)
        else:
            levels = dict(self.levels)
            values = np.column_stack(
                [categories.encoded(column, levels.get(name)) for name, column in table.items()]
            )
        _refuse_infinity(values, table.index, "X")
        return values

    def _with_categories(self, table: pd.DataFrame, rows: np.ndarray, may_add: bool) -> "History":
        """Give columns to the categories of values that count: no other has an effect to learn."""
        firsts = [self.sources.index(name) for name in table.columns]
        is_known = ~np.isnan(self.X[:, firsts][rows])
        counts = (table.notna().to_numpy() | is_known).all(axis=1) & ~np.isnan(self.y[rows])
        if not may_add:
            self._refuse_unseen(table[counts], "Use update_params=True, or one of")
            return self
        return self.knowing(
            {
                name: categories.levels_in(table[name][counts], is_first=not old)
                for name, old in self.levels
            }
        )

    def knowing(self, more: Mapping[Any, Levels]) -> "History":
        """Add categories to those of the categorical columns."""
        levels, names = dict(self.levels), dict.fromkeys(self.sources)
        blocks = {name: self.X[:, [source == name for source in self.sources]] for name in names}
        for name, old in self.levels:
            levels[name] = old + tuple(level for level in more.get(name, ()) if level not in old)
            _limits.REGRESSORS.check(len(levels[name]) - 1)
        named = [(name, categories.column_names(name, levels.get(name))) for name in blocks]
        columns = tuple(column for _, own in named for column in own)
        _check_columns(columns)
        _limits.CELLS.check(len(self.y) * len(columns))
        for name, old in self.levels:
            if levels[name] != old:
                blocks[name] = categories.reencoded(blocks[name], old, levels[name])
        return replace(
            self,
            X=np.hstack(list(blocks.values())),
            columns=columns,
            sources=tuple(name for name, own in named for _ in own),
            levels=tuple(levels.items()),
        )

    def _refuse_unseen(self, table: pd.DataFrame, remedy: str) -> None:
        for name, levels in self.levels:
            unseen = table[name][categories.codes_of(table[name], levels) == -1]
            if len(unseen):
                raise ValueError(
                    f"X[{name!r}] has the category {listed(unseen[:1])[1:-1]} at "
                    f"{unseen.index[0]}, which no fitted value had, so its effect is unknown. "
                    f"{remedy}: {listed(levels)}."
                )

    def _gaps(self, values: np.ndarray, labels: pd.Index, needed: np.ndarray) -> str | None:
        """Say where regressors that are needed are missing, if anywhere."""
        gaps = np.isnan(values) & needed[:, None]
        if not gaps.any():
            return None
        rows = np.flatnonzero(gaps.any(axis=1))
        names = dict.fromkeys(self.sources[j] for j in np.flatnonzero(gaps.any(axis=0)))
        return (
            f"X is absent or NaN in the columns {listed(names)} at {labels[rows[0]]} "
            f"({len(rows)} step(s) in all)."
        )

    def _refuse_gaps(
        self, values: np.ndarray, labels: pd.Index, needed: np.ndarray, cause: str | None
    ) -> None:
        if gaps := self._gaps(values, labels, needed):
            remedy = "Pass X for the observed values of y, and for every step to forecast."
            raise MissingRegressorsError(f"{gaps} {cause or remedy}")

    def _warn_of_gaps(self, is_new: np.ndarray) -> None:
        """Announce new values that are set aside. Those at the start come of lags, and are not."""
        has_begun = np.logical_or.accumulate(~np.isnan(self._usable))
        if gaps := self._gaps(self.X, self.calendar.labels, is_new & has_begun):
            warn(f"{gaps} The values of y there count as missing. Fill X in to use them.")


def _calendar_of(y: pd.Series) -> Calendar:
    check_order(y.index, "y")
    try:
        return Calendar.behind(y.index)
    except ValueError:
        check_no_spelled_dates(y.index)
        refuse_change_of_step(y.index)
        raise


def _refuse_totals_of_two_steps(y: pd.Series) -> None:
    """Refuse amounts over a longer step. Levels that were read less often are values with gaps."""
    change = step_change(y.index)
    if change and change.changes_totals(y.to_numpy(dtype=float)):
        raise change.refusal()


def _check_columns(columns: tuple[Any, ...]) -> None:
    _limits.REGRESSORS.check(len(columns))
    names = pd.Index([str(column) for column in columns]) if columns else None
    if names is not None and names.has_duplicates:
        raise ValueError(
            f"X repeats a column name: {listed(names[names.duplicated()])}. Give each its own."
        )


def _mismatch(X: pd.DataFrame | None, labels: pd.Index) -> str | None:
    """Explain an `X` whose labels are of another kind than those of `y`."""
    if X is None or X.attrs.get(UNLABELLED):
        return None
    own, wanted = (
        (type(index).__name__.replace("Range", ""), getattr(index, "tz", None) is None)
        for index in (X.index, labels)
    )
    if own == wanted:
        return None
    return (
        f"Its labels are {X.index.dtype}, but those of y are {labels.dtype}. Label it as y is, or "
        "match its rows by position, with to_numpy."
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
