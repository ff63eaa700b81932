"""A fit's distribution at the steps that a user asks for, by label."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._effects.holidays.terms import Holidays
from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._forecast.predictive import Distribution
from sktime_bsma._inputs.calendar.days import years_of
from sktime_bsma._inputs.history import History
from sktime_bsma._warnings import warn

_PATHS_AT_ONCE = 100_000  # each has its own copy of a draw
_FAR = 2.0  # ranges outside the range of a column of X


@dataclass(frozen=True, eq=False)
class Forecast:
    """`positions` are those of the labels on the calendar of the fit."""

    fit: BaseFit
    labels: pd.Index
    positions: np.ndarray
    X: tuple[np.ndarray, np.ndarray | None]  # at the positions, and at every step ahead if known

    @classmethod
    def at(
        cls,
        fit: BaseFit,
        labels: pd.Index,
        positions: np.ndarray,
        X: np.ndarray,
        X_ahead: np.ndarray | None = None,
    ) -> "Forecast":
        """Predict at positions, which have these labels and regressors."""
        return cls(fit, labels, positions, (X, X_ahead))

    @classmethod
    def in_sample(cls, fit: BaseFit) -> "Forecast":
        """Predict each step up to the cutoff from those before it."""
        history = fit.history
        return cls.at(fit, history.labels, np.arange(history.length), history.X[: history.length])

    @classmethod
    def of(cls, fit: BaseFit, horizon: Horizon, X: pd.DataFrame | None) -> "Forecast":
        """Predict at a horizon, with the regressors as the user gave them."""
        history = fit.history
        labels, positions = horizon
        rows, is_future = history.regressors(X, labels, positions), positions >= history.length
        n_ahead = int(positions.max()) + 1 - history.length
        skips_steps = n_ahead > is_future.sum() and fit.terms.regressors
        ahead = history.regressors_ahead(X, n_ahead) if skips_steps else None
        _warn_of_far_values(history, rows[is_future], labels[is_future])
        _warn_of_unknown_holidays(fit, positions[positions >= history.length])
        return cls.at(fit, labels, positions, rows, ahead)

    @cached_property
    def predictive(self) -> Distribution:
        """Made on first use, so that a report can refuse a long series before the work."""
        return self.fit.predictive(self.positions, *self.X)

    def point(self) -> pd.Series:
        """Return the point forecasts."""
        return pd.Series(self.fit.point_forecast(self.predictive), self.labels)

    def paths(
        self,
        n_paths: int,
        rng: np.random.Generator,
        noise: Callable[[pd.Index], np.ndarray] | None = None,
    ) -> pd.DataFrame:
        """Simulate futures; `noise` gives standard normal errors by label, a column per path."""
        history, predictive = self.fit.history, self.predictive
        if self.positions.min() < history.length:
            raise ValueError(
                f"sample_paths simulates the future, but fh includes {self.labels.min()}."
            )
        _limits.PATH_VALUES.check(n_paths * int(self.positions.max() + 1 - history.length))
        errors = None
        if noise is not None:
            ahead = np.arange(history.length, self.positions.max() + 1)
            steps, live = self.fit.series.timeline.place(history.calendar, ahead)
            n = len(self.fit.series.sample.y)
            errors = rng.normal(size=(max(steps.max(), n) + 1 - n, n_paths))
            live &= (n <= steps) & (steps < n + len(errors))
            errors[steps[live] - n] = noise(history.calendar.take(ahead))[live]
        paths = np.empty((len(self.labels), n_paths))
        for first in range(0, n_paths, _PATHS_AT_ONCE):
            own = slice(first, min(first + _PATHS_AT_ONCE, n_paths))
            given = None if errors is None else errors[:, own]
            paths[:, own] = predictive.paths(own.stop - first, rng, given)
        return pd.DataFrame(paths, self.labels, pd.RangeIndex(n_paths, name="path"))


def _warn_of_far_values(history: History, X: np.ndarray, labels: pd.Index) -> None:
    seen = history.sample.X[history.sample.observed]
    if not (X.size and seen.size):
        return
    low, high = seen.min(axis=0), seen.max(axis=0)
    excess = np.maximum(low - X, X - high)
    for j in np.flatnonzero((high > low) & (excess.max(axis=0) > _FAR * (high - low))):
        row = excess[:, j].argmax()
        warn(
            f"X[{history.columns[j]!r}] is {X[row, j]:g} at {labels[row]}, far outside the range "
            f"from {low[j]:g} to {high[j]:g} that the model has seen. Its effect there is a guess."
        )


def _warn_of_unknown_holidays(fit: BaseFit, future: np.ndarray) -> None:
    lists = [each.events for each in fit.terms.families if isinstance(each, Holidays)]
    if lists and len(future) and (spans := fit.history.calendar.wall_times(future)):
        last_moments = spans[1] - np.timedelta64(1, "us")
        for events in lists:
            events.warn_of_unknown(np.union1d(years_of(spans[0]), years_of(last_moments)))
