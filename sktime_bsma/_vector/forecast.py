"""Forecasts: a table of quantiles for each step and column, averaged with the automatic fits'."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._limits import Limit
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.predictive import SCORES, VectorPredictive
from sktime_bsma._vector.simulation import Sampling, simulated

STEPS = Limit("The horizon times the number of columns", 10_000, "Ask for fewer steps in fh.")
_PATHS = 4_000  # in antithetic pairs; a decile is then within about 0.03 sd
_REACH = 2.5  # the score beyond which so few paths fall that a normal tail takes over
_KEENNESS = 10.0  # one-step errors that are 10% smaller earn three quarters of the weight


def weights(log_ratios: np.ndarray) -> np.ndarray:
    """Return the vector model's share in the average."""
    return expit(_KEENNESS * log_ratios)


def check_horizon(fit: VectorFit, horizon: Horizon) -> None:
    """Refuse a horizon that is too far to simulate."""
    STEPS.check((horizon.positions.max() + 1 - fit.history.length) * len(fit.names))


def for_quantiles(fit: VectorFit) -> Sampling:
    """Return the paths that quantiles are read from. All have the same errors, so they compare."""
    return Sampling(_PATHS, fit.seed, is_paired=True)


class VectorForecast(NamedTuple):
    """The forecast at some `rows` of the fit's z. The k columns are in the order of its `names`."""

    fit: VectorFit
    labels: pd.Index
    rows: np.ndarray
    z: np.ndarray  # (steps, k, SCORES): the vector model's quantiles, transformed
    knots: np.ndarray  # the same shape: those of the average, in the units of y
    covariances: np.ndarray  # (steps, k, k), of z; only its correlations are used

    @classmethod
    @one_blas_thread
    def at(
        cls, fit: VectorFit, horizon: Horizon, under_scenario: np.ndarray | None = None
    ) -> "VectorForecast":
        """Predict from all that is known, or where a column has later values, one step ahead.

        The paths `for_quantiles` that are `under_scenario` change only the weights of the average.
        """
        k = len(fit.names)
        check_horizon(fit, horizon)
        rows = horizon.positions - fit.first
        ends = fit.ends
        z = np.full((len(rows), k, len(SCORES)), np.nan)
        of_errors = np.mean([draw.root @ draw.root.T for draw in fit.draws], axis=0)
        covariances = np.tile(of_errors, (len(rows), 1, 1))
        if (is_past := (rows >= 0) & (rows < ends.max())).any():
            mean, doubt, noise = (each[rows[is_past], :, None] for each in fit.one_step())
            z[is_past] = mean + np.sqrt(doubt + noise) * SCORES
        is_ahead = rows[:, None] >= ends
        if (is_late := is_ahead.any(axis=1)).any():
            (paths,) = simulated(fit, rows[is_late], len(fit.z), for_quantiles(fit))
            covariances[is_late] = _covariances(paths, is_ahead[is_late], of_errors)
            z[is_ahead] = _quantiles(paths)[is_ahead[is_late]]
        knots = fit.values_of(z)
        if fit.log_ratios is not None:
            share = weights(fit.log_ratios + _gains(fit, rows, z, under_scenario))[..., None]
            alone = np.stack([_quantiles_alone(each, horizon) for each in fit.automatic], axis=1)
            knots = np.where(np.isnan(knots), alone, share * knots + (1 - share) * alone)
        return cls(fit, horizon.labels, rows, z, knots, covariances)

    @property
    def predictive(self) -> VectorPredictive:
        """The distribution, by step and then by column in the user's order."""
        order = self.fit.order
        n_steps, k = self.knots.shape[:2]
        sds = np.sqrt(np.einsum("sjj->sj", self.covariances))
        variances, axes = np.linalg.eigh(self.covariances / sds[:, :, None] / sds[:, None, :])
        loadings = axes * np.sqrt(np.maximum(variances, 0))[:, None, :]
        return VectorPredictive(
            knots=self.knots[:, order].reshape(-1, len(SCORES)),
            floors=np.tile(self.fit.floors[order], n_steps),
            steps=np.arange(n_steps).repeat(k),
            loadings=loadings[:, order].reshape(-1, k),
        )

    def point(self) -> pd.DataFrame:
        """Return the medians."""
        medians = self.knots[:, self.fit.order, SCORES.searchsorted(0)]
        return pd.DataFrame(medians, self.labels, self.fit.columns)


def _quantiles_alone(automatic: Any, horizon: Horizon) -> np.ndarray:
    """Return the (steps, SCORES) quantiles of one column's automatic forecaster."""
    return automatic._forecast_at(horizon, None).predictive.quantiles(list(ndtr(SCORES)))


def _gains(
    fit: VectorFit, rows: np.ndarray, z: np.ndarray, under_scenario: np.ndarray | None
) -> np.ndarray:
    """Return the log of the factor by which later values, seen or given, narrow each forecast.

    Only the vector model sees those values, so it earns that much more weight.
    """
    ends = fit.ends
    gains = np.zeros(z.shape[:2])
    for end in np.unique(ends[(ends < ends.max()) & (ends <= rows.max())]):
        (paths,) = simulated(fit, rows[rows >= end], end, for_quantiles(fit))
        blind = _width(_quantiles(paths))
        cells = np.ix_(rows >= end, ends == end)
        gains[cells] = np.log(blind[:, ends == end] / _width(z)[cells])
    if under_scenario is not None:
        narrowed = np.maximum(_width(_quantiles(under_scenario)) / _width(z), np.finfo(float).eps)
        gains -= np.log(narrowed)
    return gains


def _width(z: np.ndarray) -> np.ndarray:
    return z[..., np.searchsorted(SCORES, 1)] - z[..., np.searchsorted(SCORES, -1)]


def _covariances(paths: np.ndarray, is_ahead: np.ndarray, of_errors: np.ndarray) -> np.ndarray:
    """Return the (steps, k, k) covariances of (steps, k, paths).

    A column that is not yet ahead is predicted one step on, and has the covariances `of_errors`.
    """
    deviations = paths - paths.mean(axis=2, keepdims=True)
    of_paths = deviations @ deviations.transpose(0, 2, 1) / paths.shape[2]
    both_ahead = is_ahead[:, :, None] & is_ahead[:, None, :]
    both_past = ~is_ahead[:, :, None] & ~is_ahead[:, None, :]
    return both_ahead * of_paths + both_past * of_errors


def _quantiles(paths: np.ndarray) -> np.ndarray:
    """Return the (steps, k, SCORES) quantiles of (steps, k, paths), which it sorts in place."""
    paths.sort()
    inner = SCORES.clip(-_REACH, _REACH)
    place = ndtr(inner) * paths.shape[2] - 0.5
    z = (paths[..., np.floor(place).astype(int)] + paths[..., np.ceil(place).astype(int)]) / 2
    return z + (SCORES - inner) * (z[..., -1:] - z[..., :1]) / (2 * _REACH)
