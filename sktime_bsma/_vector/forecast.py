"""Forecasts: a table of quantiles for each step and column, and joint paths that agree with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from sktime_bsma._limits import Limit
from sktime_bsma._vector.draw import GAPS_AT_ONCE, Table
from sktime_bsma._vector.fit import VectorFit

STEPS = Limit("The horizon times the number of columns", 10_000, "Ask for fewer steps in fh.")
PATH_VALUES = Limit(
    "n_paths times the horizon and the columns", 40_000_000, "Ask for fewer paths at a time."
)
SCORES = np.linspace(-5, 5, 41)  # quantiles are kept at these normal scores, and are linear between
_PATHS = 4_000  # in antithetic pairs; a decile is then within about 0.03 sd
_REACH = 2.5  # the score beyond which so few paths fall that a normal tail takes over
_KEENNESS = 10.0  # one-step errors that are 10% smaller earn three quarters of the weight


def weights(log_ratios: np.ndarray) -> np.ndarray:
    """Return the vector model's share in the average."""
    return expit(_KEENNESS * log_ratios)


class VectorForecast(NamedTuple):
    """`own` has the vector model's quantiles, and `table` the average's: (steps, k, scores)."""

    fit: VectorFit
    labels: pd.Index
    rows: np.ndarray
    own: np.ndarray
    table: np.ndarray

    @classmethod
    def at(
        cls, fit: VectorFit, positions: np.ndarray, labels: pd.Index, automatic: Callable
    ) -> "VectorForecast":
        """Predict from all that is known, or where a column has later values, one step ahead.

        `automatic(j, labels, levels)` gives the quantiles of the forecaster of column j alone.
        """
        rows, ends, n = positions - fit.first, fit.ends, len(fit.z)
        z = np.full((len(rows), len(ends), len(SCORES)), np.nan)
        is_ahead, gain = rows[:, None] >= ends, np.zeros(z.shape[:2])
        if (is_past := (rows >= 0) & (rows < ends.max())).any():
            mean, doubt, noise = (each[rows[is_past], :, None] for each in fit.one_step())
            z[is_past] = mean + np.sqrt(doubt + noise) * SCORES
        if (is_late := is_ahead.any(axis=1)).any():
            z[is_ahead] = _quantiles(fit, rows[is_late], n)[is_ahead[is_late]]
        own = _values(fit, z)
        if fit.log_ratios is None:
            return cls(fit, labels, rows, own, own)
        # Only the vector model sees the other columns' later values, so it earns the share by
        # which they narrow its forecast.
        for end in np.unique(ends[(ends < ends.max()) & (ends <= rows.max())]):
            blind = _width(_quantiles(fit, rows[rows >= end], end))
            cells = np.ix_(rows >= end, ends == end)
            gain[cells] = np.log(blind[:, ends == end] / _width(z)[cells])
        theirs = np.stack([automatic(j, labels, ndtr(SCORES)) for j in range(len(ends))], axis=1)
        share = weights(fit.log_ratios + gain)[..., None]
        table = np.where(np.isnan(own), theirs, share * own + (1 - share) * theirs)
        return cls(fit, labels, rows, own, table)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return an array of (steps, k, levels)."""
        place = np.interp(ndtri(levels), SCORES, np.arange(len(SCORES)))
        below = np.minimum(place.astype(int), len(SCORES) - 2)
        return self.table[..., below] + (place - below) * np.diff(self.table)[..., below]

    def variance(self) -> np.ndarray:
        """Integrate over the scores by the trapezoidal rule."""
        mass = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
        return (self.table - (self.table @ mass)[..., None]) ** 2 @ mass

    def paths(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Return (steps, k, paths): the model's own paths, moved to the average's quantiles."""
        fit, ends = self.fit, self.fit.ends
        if self.rows.min() < ends.min():
            raise ValueError(
                f"sample_paths simulates the future, but fh includes {self.labels[0]}."
            )
        PATH_VALUES.check(n_paths * (self.rows.max() + 1 - ends.min()) * len(ends))
        z = _simulated(fit, self.rows, len(fit.z), n_paths, int(rng.integers(2**63)), False)
        paths, y = _values(fit, z[..., rng.permutation(z.shape[2])[:n_paths]]), fit.y
        for i, j in np.ndindex(paths.shape[:2]):
            if self.rows[i] < len(y) and not np.isnan(y[self.rows[i], j]):
                paths[i, j] = y[self.rows[i], j]
            elif self.rows[i] >= ends[j] and fit.log_ratios is not None:
                # Paths that tie at zero take its quantiles in a random order.
                own, tied = self.own[i, j], self.own[i, j] == self.own[i, j, 0]
                scores = np.interp(paths[i, j], own, SCORES)
                lowest = ndtri(rng.random(n_paths) * ndtr(SCORES[tied][-1]))
                scores = np.where(paths[i, j] <= own[0], lowest, scores)
                paths[i, j] = np.interp(scores, SCORES, self.table[i, j])
        return paths


def _width(z: np.ndarray) -> np.ndarray:
    return z[..., np.searchsorted(SCORES, 1)] - z[..., np.searchsorted(SCORES, -1)]


def _values(fit: VectorFit, z: np.ndarray) -> np.ndarray:
    """Transform back. A column that was never negative stays so, as in the automatic forecaster."""
    floors = [-np.inf if (each.y[: each.length] < 0).any() else 0.0 for each in fit.histories]
    return np.maximum(fit.layout.inverse(z), np.array(floors)[:, None])


def _quantiles(fit: VectorFit, rows: np.ndarray, n_known: int) -> np.ndarray:
    """Return the quantiles of z at these rows, given the first `n_known`."""
    paths, inner = (
        _simulated(fit, rows, n_known, _PATHS, fit.seed, True),
        SCORES.clip(-_REACH, _REACH),
    )
    paths.sort()
    place = ndtr(inner) * paths.shape[2] - 0.5
    z = (paths[..., np.floor(place).astype(int)] + paths[..., np.ceil(place).astype(int)]) / 2
    return z + (SCORES - inner) * (z[..., -1:] - z[..., :1]) / (2 * _REACH)


def _simulated(
    fit: VectorFit, rows: np.ndarray, n_known: int, least: int, seed: int, is_paired: bool
) -> np.ndarray:
    """Simulate z at these rows, equally often from each draw, and at least `least` times."""
    layout, k, n_ahead = fit.layout, len(fit.names), max(rows.max() + 1 - n_known, 0)
    table, gaps = Table(layout, fit.z[:n_known], n_ahead), np.argwhere(np.isnan(fit.y[:n_known]))
    # Older gaps stay at their means: they hardly bear on the future.
    n_late = np.maximum(n_known - fit.ends, 0).sum()
    is_late = gaps[:, 0] >= fit.ends[gaps[:, 1]]
    is_recent = np.arange(len(gaps)) >= len(gaps) - n_late - GAPS_AT_ONCE // 2
    gaps = gaps[is_late | is_recent & (gaps[:, 0] >= n_known - 2 * layout.memory)]
    first = max(min(rows.min(), n_known - layout.memory), 0)
    each = -(-least // (len(fit.draws) * (1 + is_paired)))
    parts = []
    for number, draw in enumerate(fit.draws):
        # A stream for each draw, so that a step's forecast does not depend on the horizon.
        noise = np.random.default_rng([seed, number]).normal(size=(len(gaps) + n_ahead * k, each))
        noise = np.hstack([noise, -noise]) if is_paired else noise
        parts.append(table.paths(draw, gaps, n_known - first, noise))
    z = np.concatenate(parts, axis=2)
    for j, lags in enumerate(layout.differences):
        polynomial = np.ones(1)
        for lag in lags:
            polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
        back = np.flatnonzero(polynomial)[1:]
        for t in range(n_known - first, len(z) if lags else 0):
            z[t, j] -= polynomial[back] @ z[t - back, j]
    return z[rows - first]
