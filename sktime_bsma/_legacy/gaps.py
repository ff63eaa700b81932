"""Stand-ins for missing values, which an old fit took where its filter would have been slow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._fit.series import ModelSeries

_NEIGHBOURS = (-2, -1, 1, 2)  # in cycles


@dataclass(frozen=True, eq=False)
class FilledSeries(ModelSeries):
    """A series whose gaps are filled from cycles of `fill_period` steps."""

    fill_period: int = 0

    @cached_property
    def sample(self) -> Sample:
        """The series and the plain columns of X, without gaps between the first and last value."""
        y, X = self.given.y.copy(), self.plain(self.given.X).copy()
        if self.given.observed.any():
            rows = self.given.extent
            y[rows] = filled(y[rows], self.fill_period)
            for column in X[rows].T:
                column[:] = interpolated(column)
        return Sample(y, X)


def interpolated(values: np.ndarray) -> np.ndarray:
    """Bridge NaN by straight lines, and hold the ends."""
    steps, seen = np.arange(len(values)), ~np.isnan(values)
    return np.interp(steps, steps[seen], values[seen]) if seen.any() else np.zeros(len(values))


def filled(y: np.ndarray, period: int) -> np.ndarray:
    """Fill gaps from the same point of nearby cycles, moved to meet the values on either side."""
    padded = np.pad(y, 2 * period, constant_values=np.nan)
    nearby = np.array([padded[(2 + k) * period :][: len(y)] for k in _NEIGHBOURS])
    with np.errstate(invalid="ignore"):
        season = interpolated(np.nansum(nearby, axis=0) / np.sum(~np.isnan(nearby), axis=0))
    guesses = np.clip(season + interpolated(y - season), np.nanmin(y), np.nanmax(y))
    return np.where(np.isnan(y), guesses, y)
