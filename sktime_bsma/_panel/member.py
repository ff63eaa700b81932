"""One series of a panel, a failed one included, and what a worker does to it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.history import UNLABELLED
from sktime_bsma._warnings import warn

# The y and X that a failed series has not taken in. A plain tuple, since it is saved.
Backlog = tuple[pd.DataFrame, pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class Member:
    """The fit of one series, or None if there is none yet, and the `columns` of its values.

    `template` is an unfitted forecaster, whose arguments apply. Many members share one.
    """

    template: Any
    fit: Any = None
    columns: Any = None

    @classmethod
    def of(cls, forecaster: Any) -> "Member":
        """Take apart the forecaster of one series."""
        if not forecaster.is_fitted:
            return cls(forecaster)
        return cls(forecaster.clone(), forecaster._fitted, forecaster._columns_of_y())

    def forecaster(self) -> Any:
        """Return a new forecaster that holds the fit, if there is one."""
        if self.fit is None:
            return self.template.clone()
        return self._template_to_draw_with()._holding(self.fit, self.columns)

    def _template_to_draw_with(self) -> Any:
        """Copy a generator, so that each series draws what it would alone, on any backend."""
        has_state = isinstance(
            self.template.random_state, np.random.Generator | np.random.RandomState
        )
        return self.template.clone() if has_state else self.template

    def fitted(self, y: pd.DataFrame, X: Any) -> "Member":
        """Fit these values."""
        template = self._template_to_draw_with()
        return Member(template, template._new_member_fit(y, X), y.columns)

    def updated(self, y: pd.DataFrame, X: Any, refit: bool, backlog: Backlog | None) -> "Member":
        """Take in new values. A series that failed before tries again with all that it has."""
        if backlog is None:
            return self._merged(y, X, refit)
        all_y, all_X = joined(backlog, y, X)
        if self.fit is None:
            member = self.fitted(all_y, all_X)
        else:
            try:
                member = self._merged(all_y, all_X, refit)
            except (ValueError, TypeError) as refusal:
                member = self._merged(y, X, refit)
                labels = backlog[0].index
                warn(
                    f"The update from {labels.min()} to {labels.max()} is still refused, so the "
                    f"series goes on without it: {refusal}"
                )
                return member
        is_moved_back = y.index[-1] < all_y.index[-1]
        return member._merged(y, X, refit) if is_moved_back else member

    def _merged(self, y: pd.DataFrame, X: Any, refit: bool) -> "Member":
        template = self._template_to_draw_with()
        return Member(template, template._updated_member_fit(self.fit, y, X, refit), self.columns)

    def call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        """Call a method of its forecaster."""
        return getattr(self.forecaster(), method)(*arguments, **keywords)

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function with its fit."""
        return function(self.fit, *arguments)

    def labels_if_begun_within(self, fh: Any) -> pd.Index | None:
        """Return the labels of a horizon, if the series begins within it."""
        with suppress(ValueError, TypeError):  # for the prediction to refuse
            steps = fh.to_pandas() if isinstance(fh, ForecastingHorizon) else pd.Index(np.ravel(fh))
            is_relative = getattr(fh, "is_relative", pd.api.types.is_integer_dtype(steps))
            if fh is not None and not (is_relative and steps.min() > 0):
                history = self.fit.history
                if is_relative:
                    steps = horizon_after(
                        history.cutoff, ForecastingHorizon(steps), history.calendar
                    )
                if steps is not None:
                    offsets = history.calendar.offsets(steps, "fh")
                    return steps.sort_values() if offsets.min() < 0 <= offsets.max() else None
        return None

    def call_from_start(self, method: str, labels: pd.Index, X: Any, **options: Any) -> Any:
        """Call a method at the horizon of these labels, with NaN until the series begins."""
        history = self.fit.history
        has_begun = history.calendar.offsets(labels, "fh") >= 0
        later = ForecastingHorizon(labels[has_begun], is_relative=False)
        table = self.call(method, later, X, **options).reindex(labels.rename(history.labels.name))
        return table.reindex(columns=table.index) if options.get("cov") else table


def joined(backlog: Backlog | None, y: pd.DataFrame, X: Any) -> Backlog:
    """Add new values to a backlog, by label. As in `update`, a NaN never erases a value."""
    if X is not None and X.attrs.get(UNLABELLED) and len(X) == len(y):
        X = X.set_axis(y.index)
        X.attrs = {}
    if backlog is None:
        return y.copy(), None if X is None else X.copy()
    return _revised(backlog[0].set_axis(y.columns, axis=1), y), _revised(backlog[1], X)


def _revised(old: Any, new: Any) -> Any:
    if old is None or new is None:
        return new if old is None else old
    known = old[~old.index.duplicated(keep=False)].reindex(index=new.index, columns=new.columns)
    parts = old[~old.index.isin(new.index)], new.where(new.notna(), known)
    return pd.concat([part for part in parts if len(part)]).sort_index(kind="stable")


def horizon_after(last: pd.Index, fh: ForecastingHorizon, calendar: Calendar) -> pd.Index | None:
    """Label a relative horizon from the one label `last`, on this calendar."""
    steps = fh.to_pandas()
    if fh.is_relative and pd.api.types.is_integer_dtype(steps):
        with suppress(ValueError, TypeError):  # its labels may be why the series failed
            calendar = calendar.covering(last)
            origin = calendar.positions(last, "y")[0]
            positions = calendar.stepped(origin, steps.to_numpy(dtype=np.int64))
            _limits.LENGTH.check(np.abs(positions - origin).max())
            before = max(-positions.min(), 0)
            return calendar.extended(before, 0).take(positions + before)
    return None
