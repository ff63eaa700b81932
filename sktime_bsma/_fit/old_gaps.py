"""Stand-ins for missing values, where a filter that carried them would be too slow."""

import numpy as np

_NEIGHBOURS = (-2, -1, 1, 2)  # in cycles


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
