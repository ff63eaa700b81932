"""A fit's distribution at the steps that a user asks for, by label."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._engine.prediction.predictive import Predictive
from sktime_bsma._fit.record import Fit


class Forecast(NamedTuple):
    """`positions` are those of the labels on the calendar of the fit."""

    fit: Fit
    predictive: Predictive
    labels: pd.Index
    positions: np.ndarray

    @classmethod
    def ahead(cls, fit: Fit, steps: np.ndarray, X: pd.DataFrame | None) -> "Forecast":
        """Predict at steps counted from the cutoff."""
        return cls._at(fit, fit.history.calendar.stepped(fit.history.length - 1, steps), None, X)

    @classmethod
    def labelled(cls, fit: Fit, labels: pd.Index, X: pd.DataFrame | None) -> "Forecast":
        """Predict at labels."""
        return cls._at(fit, fit.history.calendar.offsets(labels, "fh"), labels, X)

    @classmethod
    def in_sample(cls, fit: Fit) -> "Forecast":
        """Predict each step up to the cutoff from those before it."""
        return cls(fit, fit.in_sample(), fit.history.labels, np.arange(fit.history.length))

    @classmethod
    def _at(
        cls, fit: Fit, positions: np.ndarray, asked: pd.Index | None, X: pd.DataFrame | None
    ) -> "Forecast":
        history = fit.history
        _limits.HORIZON.check(positions.max() + 1 - history.length)
        if positions.min() < 0:
            start = history.calendar.labels[0]
            raise ValueError(f"fh reaches back before the series starts, at {start}.")
        labels = history.calendar.take(positions, asked)
        predictive = fit.predictive(positions, history.regressors(X, labels, positions))
        return cls(fit, predictive, labels, positions)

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
        errors = None
        if noise is not None:
            ahead = np.arange(history.length, self.positions.max() + 1)
            steps, live = self.fit.series.timeline.place(history.calendar, ahead)
            n = len(predictive.sample.y)
            errors = rng.normal(size=(predictive.positions.max() + 1 - n, n_paths))
            live &= (n <= steps) & (steps < n + len(errors))
            errors[steps[live] - n] = noise(history.calendar.take(ahead))[live]
        paths = predictive.paths(n_paths, rng, errors)
        return pd.DataFrame(paths, self.labels, pd.RangeIndex(n_paths, name="path"))
