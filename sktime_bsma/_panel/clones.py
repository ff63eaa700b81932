"""What a worker does to the forecaster of one series of a panel, a failed one included."""

from contextlib import suppress
from copy import copy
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


def fitted(template: Any, y: pd.DataFrame, X: Any, fh: Any) -> Any:
    """Fit a clone of an unfitted forecaster."""
    return template.clone().fit(y, X=X, fh=copy(fh))


def called(clone: Any, method: str, fh: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a method with its own horizon, into which sktime writes the series' frequency."""
    return getattr(clone, method)(copy(fh), *arguments, **keywords)


def before_start(clone: Any, fh: Any) -> pd.Index | None:
    """Return the labels of a horizon, if the clone's series begins within it."""
    with suppress(ValueError, TypeError):  # for the clone to refuse
        steps = fh.to_pandas() if isinstance(fh, ForecastingHorizon) else pd.Index(np.ravel(fh))
        is_relative = getattr(fh, "is_relative", pd.api.types.is_integer_dtype(steps))
        if fh is not None and not (is_relative and steps.min() > 0):
            history = clone._record().history
            if is_relative:
                steps = horizon_after(history.cutoff, ForecastingHorizon(steps), history.calendar)
            if steps is not None:
                offsets = history.calendar.offsets(steps, "fh")
                return steps.sort_values() if offsets.min() < 0 <= offsets.max() else None
    return None


def called_from(
    labels: pd.Index | None, clone: Any, method: str, fh: Any, X: Any, **options: Any
) -> Any:
    """Do as `called`, but on any `labels` from `before_start`, with NaN until the series begins."""
    if labels is None:
        return called(clone, method, fh, X, **options)
    history = clone._record().history
    later = ForecastingHorizon(
        labels[history.calendar.offsets(labels, "fh") >= 0], is_relative=False
    )
    table = called(_copied(clone), method, later, X, **options)  # a copy, as sktime keeps the fh
    table = table.reindex(labels.rename(history.labels.name))
    return table.reindex(columns=table.index) if options.get("cov") else table


def updated(clone: Any, y: pd.DataFrame, X: Any, refit: bool, backlog: Backlog | None) -> Any:
    """Return an updated copy. A series that failed before tries again with all its values."""
    if backlog is None:
        return _copied(clone).update(y, X=X, update_params=refit)
    all_y, all_X = joined(backlog, y, X)
    if not clone.is_fitted:
        clone = fitted(clone, all_y, all_X, None)
    else:
        try:
            clone = _copied(clone).update(all_y, X=all_X, update_params=refit)
        except (ValueError, TypeError) as refusal:
            clone, labels = _copied(clone).update(y, X=X, update_params=refit), backlog[0].index
            warn(
                f"The update from {labels.min()} to {labels.max()} is still refused, so the "
                f"series goes on without it: {refusal}"
            )
            return clone
    is_moved_back = y.index[-1] < all_y.index[-1]
    return clone.update(y, X=X, update_params=refit) if is_moved_back else clone


def snapshot(estimator: Any) -> dict[str, Any]:
    """Copy the attributes cheaply. Dicts alone need copies: sktime clears some in place."""
    return {k: dict(v) if type(v) is dict else v for k, v in vars(estimator).items()}


def _copied(clone: Any) -> Any:
    """Copy cheaply, so that a thread that outlives a failed update cannot change the panel."""
    duplicate = object.__new__(type(clone))
    vars(duplicate).update(snapshot(clone))
    return duplicate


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
