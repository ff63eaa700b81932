"""Whether an intermittent series has any demand at a step: a logistic regression on its past."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._forecast.curves import LEVELS

_DISCOUNTS = (0.995, 0.92, 0.6)  # of three running shares of steps with demand
_FADES = (0.98, 0.8)  # by lead, of how far each of the quicker ones departs from the one before
# Of the share at a phase: its discount, and the steps by which the share before it pulls on it.
_CYCLE_DISCOUNT, _IMAGINED = 0.98, 8.0
_SMOOTH_FROM = 12
_LEAST_FURTHEST = 24  # of the leads that the regression learns from
# Means and sds of the coefficients: an intercept, the three shares, a season, and a column of X.
_PRIOR = np.array([(0, 0.3), (1, 0.3), (0.6, 0.3), (0.05, 0.3), (0.3, 0.8), (0, 1.5)])


@dataclass(frozen=True, eq=False)
class OccurrenceModel:
    """The periods whose phases may matter, the range of X, and the coefficients."""

    periods: tuple[int, ...]
    x_range: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fitted(cls, given: Sample, periods: tuple[int, ...]) -> "OccurrenceModel":
        """Find the posterior mode by Newton's method."""
        steps, seen = np.flatnonzero(given.observed)[1:], given.X[given.observed]
        blank = cls(periods, np.array([seen.min(axis=0), seen.max(axis=0)]), np.empty(0))
        furthest, turns = max(len(given.y) / 3, _LEAST_FURTHEST), steps * 0.6180339887 % 1
        leads = np.minimum(furthest**turns, steps).astype(int)
        design = blank._design(given.y, steps + 1 - leads, leads, given.X[steps])
        n_seasonal = design.shape[1] - 4 - seen.shape[1]
        means, first_sds = _PRIOR.repeat([1, 1, 1, 1, n_seasonal, seen.shape[1]], axis=0).T
        coefficients = np.zeros(len(means))
        for _ in range(12):
            sds = np.hypot(first_sds, 0.6 * (coefficients - means))  # so the prior has heavy tails
            chances = expit(design @ coefficients)
            slope = design.T @ ((given.y[steps] != 0) - chances) + (means - coefficients) / sds**2
            curvature = (design.T * chances * (1 - chances)) @ design + np.diag(sds**-2)
            coefficients = coefficients + np.linalg.solve(curvature, slope)
        return cls(periods, blank.x_range, coefficients)

    def chances(self, y: np.ndarray, steps: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Return the chance of demand at each step, from the values before it."""
        origins = np.minimum(steps, len(y))
        design = self._design(y, origins, steps + 1 - origins, X)
        return expit(np.einsum("tk,k->t", design, self.coefficients))

    def _design(
        self, y: np.ndarray, origins: np.ndarray, leads: np.ndarray, X: np.ndarray
    ) -> np.ndarray:
        counts = np.vstack([np.zeros(2), np.column_stack([np.abs(y) > 0, ~np.isnan(y)])])
        shares = [np.full(len(origins), 0.5)]
        for discount in _DISCOUNTS:  # each is drawn towards the one before, by one imagined step
            hits, seen = decayed(counts, discount)[origins].T
            shares.append((hits + shares[-1]) / (seen + 1))
        slow, *quick = logits = logit(shares[1:])
        columns = [np.ones(len(origins)), slow]
        columns += [
            (b - a) * f ** (leads - 1) for a, b, f in zip(logits, quick, _FADES, strict=False)
        ]
        share = shares[1]
        for i, period in enumerate(self.periods):
            cycles = np.vstack([np.zeros((period, 2)), counts[1:], np.zeros((-len(y) % period, 2))])
            sums = decayed(cycles.reshape(-1, 2 * period), _CYCLE_DISCOUNT).reshape(-1, 2)
            at = origins + (leads - 1) % period
            # A long cycle is seen few times, so its neighbouring phases help: the nearest, and
            # those within a part of each shorter cycle.
            reaches = (
                [2, *(each // 3 for each in self.periods[:i])] if period > _SMOOTH_FROM else []
            )
            for reach in reaches:
                hits, seen = _around(sums, at, reach).T
                columns.append(logit((hits + shares[1] * _IMAGINED) / (seen + _IMAGINED)) - slow)
            hits, seen = sums[at].T
            before, share = share, (hits + share * _IMAGINED) / (seen + _IMAGINED)
            columns.append(logit(share) - logit(before))
        low, high = self.x_range
        scaled = (2 * np.clip(X, low, high) - low - high) / np.where(high > low, high - low, 1)
        return np.column_stack([*columns, np.nan_to_num(scaled)])


def rare_sizes(y: np.ndarray) -> np.ndarray:
    """Return the quantiles of a demand, if too few have been seen for the bank to tell a spread.

    They are exponential, which assumes nothing but the mean.
    """
    demands = y[y > 0]
    return -np.log1p(-LEVELS) * demands.sum() / max(len(demands), 1)


def _around(rows: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """Sum the other rows that lie within reach of each place."""
    totals = np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(rows))
    return np.maximum(totals[last] - totals[first] - rows[places], 0)
