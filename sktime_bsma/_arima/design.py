"""The regression that one differencing of a series poses, centred and scaled for the filter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.filtering import Filter, innovations
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference, integrate
from sktime_bsma._arima.transform import Transform

# The error variance, relative to the series' spread, that a series without noise is given.
VARIANCE_FLOOR = 1e-16
# A regressor is redundant if less than this share of it survives differencing and the others.
_REDUNDANT = 1e-9
_MOST_MOVING = 0.75  # the share of differences that are not zero in a series that moves in steps


class UnobservedSeasonError(ValueError):
    """Gaps leave part of the pattern that differencing removes without any observation."""


class Sample(NamedTuple):
    """A series on a regular grid, NaN where missing, and its regressors (perhaps no columns)."""

    y: np.ndarray
    X: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        """Marks the values that are present."""
        return ~np.isnan(self.y)

    @property
    def extent(self) -> slice:
        """The steps from the first value to the last."""
        (steps,) = self.observed.nonzero()
        return slice(int(steps[0]), int(steps[-1]) + 1)

    def transformed(self, transforms: tuple[Transform, ...]) -> np.ndarray:
        """Return the series under each transform, a column each."""
        columns = {transform: transform.forward(self.y) for transform in set(transforms)}
        return np.column_stack([columns[transform] for transform in transforms])

    def trimmed(self) -> "Sample":
        """Drop the gaps at both ends, which say nothing about the parameters."""
        return self.at(self.extent)

    def at(self, rows: slice) -> "Sample":
        """Select steps."""
        return Sample(self.y[rows], self.X[rows])


class TermDraws(NamedTuple):
    """The library's own terms for some draws, of which a design has taken out only the mean."""

    ids: np.ndarray
    coefficients: np.ndarray  # of the calendar terms
    added: Callable[[slice], np.ndarray | None]  # what makes a batch's responses their own


def resolution_floors(
    sample: Sample, orders: Orders, transforms: tuple[Transform, ...]
) -> np.ndarray:
    """Return what to add to the sum of squares under each transform, if the series moves in steps.

    Where most differences are exactly zero, some model or shock can explain the few others, and
    claim to be certain. The floor is one more error, as large as the least change seen.
    """
    changes = np.abs(difference(sample.y, orders.difference_lags))
    changes = changes[~np.isnan(changes)]
    ends = np.array([np.nanmin(sample.y), np.nanmax(sample.y)])
    moves = changes[changes > 1e-12 * np.abs(ends).max()]
    if not 0 < len(moves) <= _MOST_MOVING * len(changes):
        return np.zeros(len(transforms))
    share = min(moves.min() / np.ptp(ends), 1)
    return np.array([(share * np.ptp(each.forward(ends))) ** 2 for each in transforms])


def intercept_column(orders: Orders, n: int) -> np.ndarray:
    """Return the regressor that differences to a constant 1."""
    return integrate((np.arange(n) >= orders.n_start).astype(float), orders.difference_lags)


@dataclass(frozen=True)
class Design:
    """A filter with one response per transform, and what undoes its centring and scaling.

    Regression terms are numbered 0 for the intercept and from 1 for the columns of X. The
    filter's regressors are the `terms` in use, and its responses are what `least_squares` on
    them leaves, so that sums of squares suffer no cancellation.
    """

    filter: Filter
    transforms: tuple[Transform, ...]
    terms: np.ndarray
    x_centre: np.ndarray
    x_scale: np.ndarray
    least_squares: np.ndarray  # (terms, transforms)
    differenced: np.ndarray  # the responses' innovations under white noise: (steps, transforms)

    @classmethod
    def build(
        cls,
        orders: Orders,
        sample: Sample,
        transforms: tuple[Transform, ...],
        with_intercept: bool,
        flat_intercept: bool = True,
        removed: np.ndarray | float = 0.0,
    ) -> "Design":
        """Pose the regression, leaving out redundant columns of X.

        An intercept that is not `flat_intercept` has a prior to identify it: it takes no part in
        the least squares, and makes no column redundant. `removed` is taken out of the responses.
        """
        observed, n = sample.observed, len(sample.y)
        z = sample.transformed(transforms) - removed
        seen = sample.X[observed]
        x_centre = seen[0] if with_intercept or orders.n_start else np.zeros(seen.shape[1])
        x_scale = np.abs(seen - x_centre).max(axis=0)
        x_scale[x_scale == 0] = 1
        regressors = np.column_stack([intercept_column(orders, n), (sample.X - x_centre) / x_scale])
        z[~observed] = regressors[~observed] = 0

        plain = innovations(orders, observed, np.column_stack([z, regressors]))
        if len(plain) != observed.sum() - orders.n_start:
            raise UnobservedSeasonError(
                "Some point of the season is never observed, so differencing leaves its level "
                "unknown. Use D=0, or a calendar without that point."
            )
        plain_z, plain_x = np.split(plain, [len(transforms)], axis=1)
        first = 0 if with_intercept and flat_intercept else 1
        flat = first + _independent_columns(plain_x[:, first:])
        fit = np.zeros((regressors.shape[1], len(transforms)))
        if len(flat):
            fit[flat] = np.linalg.lstsq(plain_x[:, flat], plain_z, rcond=0)[0]
        terms = np.union1d(flat, [0]) if with_intercept else flat
        return cls(
            Filter(orders, observed, z - regressors @ fit, regressors[:, terms]),
            transforms,
            terms,
            x_centre,
            x_scale,
            fit[terms],
            plain_z - plain_x @ fit,
        )

    @property
    def orders(self) -> Orders:
        """The model whose coefficients the filter takes."""
        return self.filter.orders

    @property
    def n_scored(self) -> int:
        """The number of observations in the likelihood."""
        return len(self.differenced)

    @property
    def redundant_columns(self) -> np.ndarray:
        """The positions in X of the columns left out."""
        return np.setdiff1d(np.arange(len(self.x_scale)), self.terms - 1)

    def all_terms(self, values: np.ndarray, response: int = 0) -> np.ndarray:
        """Turn the filter's regression coefficients into an intercept and a slope per column."""
        terms = np.zeros((1 + len(self.x_scale), values.shape[1]))
        terms[self.terms] = values + self.least_squares[:, [response]]
        terms[1:] /= self.x_scale[:, None]
        return terms

    def filter_terms(self, regression: np.ndarray) -> np.ndarray:
        """Undo `all_terms` for one draw. Any calendar terms that follow are left out."""
        scales = np.append(1.0, self.x_scale)[self.terms]
        return regression[self.terms] * scales - self.least_squares[:, 0]


def _independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Keep each column that the earlier ones do not explain (Gram-Schmidt, applied twice)."""
    basis, kept = np.empty((len(matrix), 0)), []
    for j, column in enumerate(matrix.T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        norm = np.linalg.norm(column)
        if norm > _REDUNDANT * np.sqrt(len(matrix)):
            basis = np.column_stack([basis, column / norm])
            kept.append(j)
    return np.array(kept, dtype=int)
