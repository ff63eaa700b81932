"""Whether an intermittent series has any demand at a step: a logistic regression on its past.

    logit(chance) = b0 + b1 slow
                    + b2 (quick - slow) fade2^(lead - 1) + b3 (quickest - quick) fade3^(lead - 1)
                    + the departures of the step's phases + the effects of X

Here slow, quick and quickest are the logits of three running shares of the steps with demand.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._auto.solver import GOLDEN_FRACTION
from sktime_bsma._forecast.curves import LEVELS

_DISCOUNTS = (0.995, 0.92, 0.6)  # per step, of the three running shares
_FADES = (0.98, 0.8)  # per lead, of the two quicker shares' departures
_FIRST_SHARE = 0.5  # that the slowest is drawn towards

_CYCLE_DISCOUNT = 0.98  # per cycle, of the share at a phase
_IMAGINED = 8.0  # the steps' worth of weight that draws it towards the share without that phase
_SMOOTH_FROM = 12  # in a longer cycle, neighbouring phases are pooled too
_NEAREST_PHASES = 2  # on either side
_PARTS_OF_CYCLE = 3  # they are also pooled within a third of each shorter cycle

# The regression learns from leads up to a third of the series, or this many steps if that is more.
_LEAST_FURTHEST = 24
_STEPS_PER_LEAD = 3

# The prior mean and sd of each coefficient.
_SHARE_PRIORS = [(0, 0.3), (1, 0.3), (0.6, 0.3), (0.05, 0.3)]  # b0 to b3
_SEASON_PRIOR = (0.3, 0.8)
_X_PRIOR = (0, 1.5)
_TAIL_WIDENING = 0.6  # a prior's sd grows by this share of the departure, which makes heavy tails
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class OccurrenceModel:
    """The periods whose phases may matter, the range of X, and the coefficients."""

    periods: tuple[int, ...]
    x_range: np.ndarray  # (2, columns of X): the least and the greatest value seen
    coefficients: np.ndarray

    @classmethod
    def fitted(cls, given: Sample, periods: tuple[int, ...]) -> "OccurrenceModel":
        """Find the posterior mode by Newton's method."""
        steps = np.flatnonzero(given.observed)[1:]
        seen = given.X[given.observed]
        blank = cls(periods, np.array([seen.min(axis=0), seen.max(axis=0)]), np.empty(0))
        # Each step is forecast once, at leads that are spread evenly on a log scale.
        furthest = max(len(given.y) / _STEPS_PER_LEAD, _LEAST_FURTHEST)
        leads = np.minimum(furthest ** (steps * GOLDEN_FRACTION % 1), steps).astype(int)
        design = blank._design(given.y, steps + 1 - leads, leads, given.X[steps])
        has_demand = given.y[steps] != 0

        n_regressors = seen.shape[1]
        n_seasonal = design.shape[1] - len(_SHARE_PRIORS) - n_regressors
        priors = _SHARE_PRIORS + [_SEASON_PRIOR] * n_seasonal + [_X_PRIOR] * n_regressors
        means, least_sds = np.array(priors).T
        coefficients = np.zeros(len(means))
        for _ in range(_NEWTON_STEPS):
            sds = np.hypot(least_sds, _TAIL_WIDENING * (coefficients - means))
            chances = expit(design @ coefficients)
            slope = design.T @ (has_demand - chances) + (means - coefficients) / sds**2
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
        """Return a row for each forecast, made `leads` ahead after `origins` steps of y."""
        # (steps + 1, 2): whether each step had demand, and whether it was observed.
        counts = np.vstack([np.zeros(2), np.column_stack([np.abs(y) > 0, ~np.isnan(y)])])
        share = np.full(len(origins), _FIRST_SHARE)
        shares = []
        for discount in _DISCOUNTS:  # each is drawn towards the one before, by one imagined step
            hits, seen = decayed(counts, discount)[origins].T
            share = (hits + share) / (seen + 1)
            shares.append(share)
        logits = logit(shares)
        columns = [np.ones(len(origins)), logits[0]]
        for departure, fade in zip(np.diff(logits, axis=0), _FADES, strict=True):
            columns.append(departure * fade ** (leads - 1))
        columns += self._phase_columns(counts[1:], origins, leads, shares[0])
        low, high = self.x_range
        scaled = (2 * np.clip(X, low, high) - low - high) / np.where(high > low, high - low, 1)
        return np.column_stack([*columns, np.nan_to_num(scaled)])

    def _phase_columns(
        self, counts: np.ndarray, origins: np.ndarray, leads: np.ndarray, slow_share: np.ndarray
    ) -> list[np.ndarray]:
        """Return, in logits, how far the share at each target's phase departs from the usual."""
        columns = []
        share = slow_share
        for i, period in enumerate(self.periods):
            # With a blank cycle in front, row t of the sums has the earlier cycles at t's phase.
            padding = np.zeros((-len(counts) % period, 2))
            cycles = np.vstack([np.zeros((period, 2)), counts, padding])
            sums = decayed(cycles.reshape(-1, 2 * period), _CYCLE_DISCOUNT).reshape(-1, 2)
            places = origins + (leads - 1) % period
            if period > _SMOOTH_FROM:
                reaches = [shorter // _PARTS_OF_CYCLE for shorter in self.periods[:i]]
                for reach in (_NEAREST_PHASES, *reaches):
                    nearby = _drawn_towards(slow_share, _around(sums, places, reach))
                    columns.append(logit(nearby) - logit(slow_share))
            at_phase = _drawn_towards(share, sums[places])
            columns.append(logit(at_phase) - logit(share))
            share = at_phase
        return columns


def rare_sizes(y: np.ndarray) -> np.ndarray:
    """Return the quantiles of a demand, if too few have been seen for the bank to tell a spread.

    They are exponential, which assumes nothing but the mean.
    """
    demands = y[y > 0]
    return -np.log1p(-LEVELS) * demands.sum() / max(len(demands), 1)


def _around(rows: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """Sum the other rows that lie within reach of each place."""
    totals = np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])
    first = np.maximum(places - reach, 0)
    last = np.minimum(places + reach + 1, len(rows))
    return np.maximum(totals[last] - totals[first] - rows[places], 0)


def _drawn_towards(share: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the share of hits in `counts`, (rows, 2), after some imagined steps at `share`."""
    hits, seen = counts.T
    return (hits + share * _IMAGINED) / (seen + _IMAGINED)
