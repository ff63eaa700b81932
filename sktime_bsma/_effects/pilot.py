"""The one model under which the terms are estimated, so that no candidate has to filter them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._arima.conjugate import regress
from sktime_bsma._arima.design import Sample, intercept_column
from sktime_bsma._arima.filtering import Filter, innovations
from sktime_bsma._arima.modes import Objective, maximize
from sktime_bsma._arima.orders import Orders, to_coefficients
from sktime_bsma._arima.polynomials import divide, integrate

# A seasonal difference must leave so many values, and a quarter of a cycle.
_SPARE_VALUES = 8
_SPARE_SHARE = 0.25

# Points in the coordinates of `_arima/orders.py`.
_TYPICAL = {"theta": -0.5, "Theta": -1.0}  # after a difference at the same period
_SLOW_LEVEL = -1.3  # the regular MA coordinate that cycles expect
_SPREAD = 0.3  # the prior sd of each coordinate, about a guess that expects cycles
_AR_OFFSETS = (-0.2, 0.15, 0.55, 1.1)
_MA_OFFSETS = (-0.6, -0.2, 0.3, 0.9)
_GRID = np.reshape(np.meshgrid(_AR_OFFSETS, _MA_OFFSETS), (2, -1))  # about that guess

# Prior sds of the drift, in error sds.
_DRIFT_PER_CYCLE = 1.2
_WIDEST_DRIFT = 0.1  # per step
_PLAIN_DRIFT = 3.0  # the standard errors beyond which a drift is surely no part of a cycle

_ROUGH = 1.0  # the gain in log likelihood that is worth no further step
_RANK_TOLERANCE = 1e-7  # a smaller singular value counts as zero
_TINY = 1e-300  # stands for zero in a divisor
_LEAST_LOG = -1e300  # stands for minus infinity, of which softmax makes NaN


def general_orders(seasons: tuple[int, ...], n: int) -> Orders:
    """Return ARIMA(1, 1, 1), times (0, 1, 1) for each season that `n` values can carry.

    It can come close to any candidate, and it never takes a peak that repeats for a shock.
    """
    periods = (1,)
    for season in seasons:
        if n >= sum(periods) + season + max(_SPARE_VALUES, int(_SPARE_SHARE * season)):
            periods += (season,)  # type: ignore[assignment]
    ones = (1,) * len(periods)
    regular_only = (1,) + (0,) * (len(periods) - 1)
    return Orders(periods, ar=regular_only, differences=ones, ma=ones)


def once_differenced(orders: Orders) -> Orders:
    """Keep the difference at the longest period, and put AR factors in place of the others.

    Each further difference would hide a wave as long as a year among the wanderings of a trend.
    """
    shorter = len(orders.periods) - 1
    if not shorter:
        return orders
    return replace(orders, ar=(1,) * shorter + (0,), differences=(0,) * shorter + (1,))


class Pilot(NamedTuple):
    """Orders, and one point in their coordinates."""

    orders: Orders
    point: np.ndarray
    drift_sd: float = np.inf  # per step, in error sds

    @classmethod
    def typical(cls, orders: Orders) -> "Pilot":
        """Guess, without looking at the series."""
        orders = replace(orders, augmented=False)
        point = np.zeros(orders.n_coefficients)
        for factor in orders.factors:
            if factor.period in orders.difference_lags:
                point[factor.rows.start] = _TYPICAL.get(factor.block, 0.0)
        return cls(orders, point)

    @classmethod
    def for_cycles(cls, seasons: tuple[int, ...], n: int, longest: float = 1) -> "Pilot":
        """Expect a level that moves slowly, so that the rest can be cycles, of `longest` steps."""
        orders = once_differenced(general_orders(seasons, n))
        point = cls.typical(orders).point
        if len(orders.periods) == 1:
            point[-1] = _SLOW_LEVEL
        return cls(orders, point, min(_DRIFT_PER_CYCLE / longest, _WIDEST_DRIFT))

    @property
    def coefficients(self) -> np.ndarray:
        """The AR and MA coefficients."""
        return to_coefficients(self.orders, self.point[:, None])[:, 0]

    def psi(self, count: int) -> np.ndarray:
        """Return the effect of one error on each of the first steps."""
        ar, ma = self.orders.polynomials(self.coefficients[:, None])
        impulse = np.pad(ma[:, 0], (0, count))[:count]
        return integrate(divide(impulse, ar[:, 0]), self.orders.difference_lags)

    def flat_columns(self, sample: Sample) -> np.ndarray:
        """Return the regressors with flat priors: a mean or a drift, and the columns of X."""
        observed = sample.observed
        X = np.where(observed[:, None], sample.X - sample.X[observed.argmax()], 0)
        X = X / np.maximum(np.abs(X).max(axis=0), _TINY)
        if len(self.orders.difference_lags) > 1:
            return X
        return np.column_stack([intercept_column(self.orders, len(X)), X])

    def whitened(self, sample: Sample, *columns: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the columns' standardized errors, less what the flat regressors explain.

        The errors are (scored steps, columns). The second result is their degrees of freedom.
        """
        flat = self.flat_columns(sample)
        errors = innovations(
            self.orders, sample.observed, np.hstack([flat, *columns]), self.coefficients
        )
        flat, errors = np.split(errors, [flat.shape[1]], axis=1)
        drift = flat[:, :0]
        has_intercept = flat.shape[1] > sample.X.shape[1]
        if self.drift_sd < np.inf and has_intercept:
            # The drift has a proper prior, so the errors have the covariance I + v v'. Its inverse
            # root is I - u u', where u is v scaled as below.
            drift = flat[:, :1] * self.drift_sd * self.orders.n_start
            flat = flat[:, 1:]
            size = (drift**2).sum()
            drift = drift / np.sqrt(1 + size + np.sqrt(1 + size))
        basis = _basis(flat - drift @ (drift.T @ flat))
        for directions in (drift, basis):
            if directions.size:
                errors -= np.dot(directions, directions.T @ errors)
        return errors, len(errors) - basis.shape[1]

    def fitted(
        self, sample: Sample, z: np.ndarray, reference: int, floors: np.ndarray
    ) -> tuple["Pilot", np.ndarray]:
        """Return the mode for the column `reference` of z, and every column's deviance there."""
        log_density = self._log_density(sample, z, floors, z[:, :0])
        point = self.point
        if len(point):
            point = maximize(
                lambda points, rows: log_density(points, rows + reference),
                point[None],
                None,
                _ROUGH,
                leap=True,
            ).points[0]
        everywhere = np.repeat(point[:, None], z.shape[1], axis=1)
        return self._replace(point=point), -2 * log_density(everywhere, np.arange(z.shape[1]))

    def fitted_around(
        self, cycles: np.ndarray, sample: Sample, z: np.ndarray, floors: np.ndarray
    ) -> "Pilot":
        """Fit to one column with young `cycles` integrated out; their effects are standard normal.

        Merely to subtract their mean would make any level seem slow, which in turn would confirm
        the cycles. The point is the posterior mean over a grid of the regular coefficients.
        """
        regular = [factor.rows.start for factor in self.orders.factors if factor.period == 1]
        points = np.repeat(self.point[:, None], _GRID.shape[1], axis=1)
        points[regular] += _GRID
        log_density = self._log_density(sample, z, floors, cycles)
        log_weights = log_density(points, np.zeros(points.shape[1], int))
        pilot = self._replace(point=points @ softmax(np.maximum(log_weights, _LEAST_LOG)))
        return pilot._replace(
            drift_sd=self.drift_sd + pilot._plain_drift(cycles, sample, z, floors[0])
        )

    def _plain_drift(
        self, cycles: np.ndarray, sample: Sample, z: np.ndarray, floor: float
    ) -> float:
        """Return the drift, per step and in error sds, that no cycle could be mistaken for."""
        columns = np.column_stack([cycles, intercept_column(self.orders, len(z)), z])
        errors = innovations(self.orders, sample.observed, columns, self.coefficients)
        gram = errors.T @ errors + np.diag(np.arange(errors.shape[1]) < cycles.shape[1])
        fit = regress(gram[:, :, None])
        sigma = np.sqrt((fit.sum_of_squares[0] + floor) / max(len(errors) - 1, 1))
        root_precision, score = fit.factor[-2:, -2, 0]
        excess = np.fmax((abs(score) / sigma - _PLAIN_DRIFT) / root_precision, 0)
        return float(excess) / self.orders.n_start

    @property
    def _prior(self) -> tuple[np.ndarray | float, float]:
        """The centre and the sd of the coordinates: near the guess, if that expects cycles."""
        return (self.point, _SPREAD) if self.drift_sd < np.inf else (0.0, 1.0)

    def _log_density(
        self, sample: Sample, z: np.ndarray, floors: np.ndarray, shrunken: np.ndarray
    ) -> Objective:
        """Return the log posterior of points, each for a column of z, given the flat regressors.

            -2 log posterior = dof log(squares + floor) + log determinants + the prior's squares

        The `shrunken` regressors have standard normal effects, in error sds.
        """
        flat = self.flat_columns(sample)
        observed = sample.observed
        if flat.shape[1]:
            _, sizes, directions = np.linalg.svd(innovations(self.orders, observed, flat), False)
            flat = flat @ directions[sizes > _RANK_TOLERANCE].T
        z = np.where(observed[:, None], z, 0)
        regressors = np.hstack([flat, shrunken])
        series = Filter(self.orders, observed, z, regressors)
        centre, spread = self._prior
        dof = series.scored.sum() - flat.shape[1]
        units = np.eye(z.shape[1])
        effects = np.arange(flat.shape[1], regressors.shape[1])

        def log_density(points: np.ndarray, columns: np.ndarray) -> np.ndarray:
            filtered = series.run(to_coefficients(self.orders, points), units[:, columns])
            filtered.gram[effects, effects] += 1
            fit = regress(filtered.gram)
            deviance = dof * np.log(fit.sum_of_squares + floors[columns]) + fit.log_det
            deviance += filtered.log_det + (((points.T - centre) / spread) ** 2).sum(axis=1)
            return np.where(np.isfinite(deviance), -deviance / 2, -np.inf)

        return log_density


def _basis(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span."""
    if not columns.size:
        return columns[:, :0]
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > _RANK_TOLERANCE]
