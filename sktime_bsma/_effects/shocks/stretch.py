"""The regression of one stretch of a series on every shock that it might have."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack, solve_triangular

from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.precision import Precision
from sktime_bsma._effects.shocks.record import KINDS, SHIFT
from sktime_bsma._effects.shocks.seasonal_pairs import seasonal_pairs

_LEAST_INFORMATION = 0.02  # with less, a size is unknown within 7 sds: something else explains it
_ROUNDING = 1e-13  # the relative error of a sum
_RANK_TOLERANCE = 1e-7  # a regressor with a smaller pivot repeats the others


class Stretch:
    """Cross-products under one model, with the gaps and the other regressors integrated out.

    The shock of kind k at step t is numbered k * n + t. With x the shape of a shock and W the
    precision of the series z, the regression on it needs x'W z and x'W x.

    Attributes
    ----------
    scores : (transforms, shocks) array
        x'W z.
    information : (shocks,) array
        x'W x.
    squares, rounding : (transforms,) array
        z'W z, and its rounding error.
    allowed : (shocks,) array of bool
        Marks the shocks that the stretch may have.
    ranks : (steps,) array
        The number of observed values up to each step.
    partners, tilts : (steps,) array, (shocks,) array
        Each step's seasonal pair, and what that adds to the log odds: see `seasonal_pairs.py`.
    """

    def __init__(
        self,
        orders: Orders,
        coefficients: np.ndarray,
        z: np.ndarray,
        others: np.ndarray,
        other_precisions: np.ndarray,
        first: int,
        pace: float = 1.0,
        cycles: tuple[float, ...] = (),
    ) -> None:
        """Take a column of `z` per transform, NaN at gaps. No shock starts before `first`."""
        self.n = len(z)
        observed = ~np.isnan(z[:, 0])
        self.ranks = observed.cumsum()
        self.seasons = orders.seasons_in_use
        self.cycles = cycles  # those that `others` carry
        self.pace = pace
        self.decays = prior.decays(pace)
        self._precision = _precision(orders, tuple(coefficients), self.n)
        halves = np.array([self._precision.halves(decay) for decay in self.decays])
        delayed = np.concatenate([np.zeros(halves.shape), halves], axis=-1)
        # The halves of the shock of kind k at step t are `_shifted[k, :, n - t]`.
        self._shifted = sliding_window_view(delayed, self.n, axis=-1)
        gaps = np.flatnonzero(~observed)
        columns = np.vstack([gaps[:, None] == np.arange(self.n), others.T * observed])
        priors = np.append(np.zeros(len(gaps)), other_precisions)
        self._explained = self._integrate_out(columns, priors)
        self.dof = self.n - orders.n_start - self._n_flat

        # Interpolation changes no result, but keeps the sums free of cancellation.
        filled = z.T.copy()
        for row in filled if len(gaps) else ():
            row[gaps] = np.interp(gaps, np.flatnonzero(observed), row[observed])
        self.partners, spikes = seasonal_pairs(
            filled[0], observed, max(orders.difference_lags, default=1)
        )
        self.tilts = np.append(spikes, np.zeros((len(KINDS) - 1) * self.n))  # of the log odds
        weighted = self._times(filled)
        self.squares = (filled * weighted).sum(axis=1)
        self.rounding = _ROUNDING * np.abs(filled * weighted).sum(axis=1)
        self.scores = self._against(weighted)
        self._lost = self._against(self._explained)
        # x'W x is the running sum of plus^2 - minus^2 over the halves, up to the end of the series.
        increments = (halves[:, 0] - halves[:, 1]) * halves.sum(axis=1)
        without_regressors = np.cumsum(increments, axis=1)[:, ::-1]
        self.information = without_regressors.ravel() - (self._lost**2).sum(axis=0)

        allowed = np.tile(observed & (np.arange(self.n) >= first), (len(KINDS), 1))
        allowed[SHIFT, self.ranks <= 2] = False  # the level, or a spike at the first value
        self.allowed = allowed.ravel() & (self.information > _LEAST_INFORMATION)

    def cross_products(self, shock: int) -> np.ndarray:
        """Return the cross-products of one shock with all."""
        kind, step = divmod(shock, self.n)
        weighted = self._precision.from_halves(self._shifted[kind, :, self.n - step][:, None])
        return self._against(weighted - self._lost[:, shock] @ self._explained)[0]

    def among(self, shocks: np.ndarray) -> np.ndarray:
        """Return the cross-products of these shocks."""
        kinds, steps = np.divmod(shocks, self.n)
        first = steps.min(initial=self.n)
        lost = self._lost[:, shocks]
        plus, minus = (self._shifted[kinds, half, self.n - steps, first:] for half in (0, 1))
        return plus @ plus.T - minus @ minus.T - lost.T @ lost

    def _against(self, rows: np.ndarray) -> np.ndarray:
        """Return the product of each row with the shape of every shock."""
        return np.hstack([decayed(rows.T[::-1], decay)[::-1].T for decay in self.decays])

    def _times(self, rows: np.ndarray) -> np.ndarray:
        return self._precision.times(rows) - rows @ self._explained.T @ self._explained

    def _integrate_out(self, columns: np.ndarray, priors: np.ndarray) -> np.ndarray:
        """Return the rows whose outer products the precision loses to these regressors."""
        self._n_flat = 0
        if not len(columns):
            return columns
        weighted = self._precision.times(columns)
        gram = columns @ weighted.T + np.diag(priors)
        factor, order, rank, _ = lapack.dpstrf(gram, tol=_RANK_TOLERANCE, lower=True)
        kept = order[:rank] - 1
        self._n_flat = int(np.sum(priors[kept] == 0))
        if not rank:
            return columns[:0]
        return solve_triangular(
            factor[:rank, :rank], weighted[kept], lower=True, check_finite=False
        )


@lru_cache(maxsize=1)
def _precision(orders: Orders, coefficients: tuple[float, ...], n: int) -> Precision:
    return Precision(orders, np.array(coefficients), n)
