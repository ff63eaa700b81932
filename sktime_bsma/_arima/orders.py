"""The orders of a seasonal ARIMA model, the layout of its coefficients, and their coordinates.

A partial autocorrelation is 2 Phi(u) - 1 for an unbounded coordinate u. So every point is
stationary and invertible, and the uniform prior is a standard normal.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from sktime_bsma import _limits
from sktime_bsma._arima.polynomials import from_partial_autocorrelations, times_factor

_EDGE = 1 - 1e-9  # keeps the process variance within reach of floating point


class Factor(NamedTuple):
    """One factor of a lag polynomial, and the rows that hold its coefficients."""

    block: str  # "phi", "Phi", "theta" or "Theta"
    period: int
    rows: slice

    @property
    def order(self) -> int:
        """The number of coefficients."""
        return self.rows.stop - self.rows.start

    @property
    def is_ar(self) -> bool:
        """Whether the factor belongs to the autoregressive side."""
        return self.block in ("phi", "Phi")


@dataclass(frozen=True)
class Orders:
    """AR, differencing and MA orders, one of each per period.

    The first period is 1 and the rest are seasons. Coefficients are stacked as rows: the AR
    factors, the MA factors, then the augmented model's lambdas, which pair the regular MA
    factor with that of the first season.
    """

    periods: tuple[int, ...]
    ar: tuple[int, ...]
    differences: tuple[int, ...]
    ma: tuple[int, ...]
    augmented: bool = False

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that have coefficients."""
        factors, row = [], 0
        for name, orders in (("phi", self.ar), ("theta", self.ma)):
            for period, order in zip(self.periods, orders, strict=True):
                if order:
                    block = name if period == 1 else name.capitalize()
                    factors.append(Factor(block, period, slice(row, row + order)))
                    row += order
        return tuple(factors)

    @cached_property
    def lambda_pairs(self) -> tuple[tuple[int, int], ...]:
        """The (j, k) of each lambda, which sits at lag j + k * season."""
        if not self.augmented or len(self.periods) == 1:
            return ()
        return tuple((j + 1, k + 1) for j in range(self.ma[0]) for k in range(self.ma[1]))

    @property
    def lambda_rows(self) -> slice:
        """The rows that hold the lambdas."""
        return slice(sum(self.ar) + sum(self.ma), self.n_coefficients)

    @cached_property
    def n_coefficients(self) -> int:
        """The number of AR, MA and lambda coefficients."""
        return sum(self.ar) + sum(self.ma) + len(self.lambda_pairs)

    @cached_property
    def difference_lags(self) -> tuple[int, ...]:
        """The lag of each single difference."""
        pairs = zip(self.periods, self.differences, strict=True)
        return tuple(period for period, count in pairs for _ in range(count))

    @cached_property
    def n_start(self) -> int:
        """The number of observations that differencing uses up."""
        return self.degree(self.differences)

    @cached_property
    def lag_degree(self) -> int:
        """The longest lag on either side of the model, differencing included."""
        return max(self.degree(self.ar) + self.n_start, self.degree(self.ma))

    @property
    def seasons_in_use(self) -> tuple[int, ...]:
        """The seasons that have a factor or a difference."""
        rows = zip(self.periods, self.ar, self.differences, self.ma, strict=True)
        return tuple(period for period, *orders in rows if period > 1 and any(orders))

    def degree(self, orders: tuple[int, ...]) -> int:
        """Return the degree of the polynomial with these orders, one per period."""
        return sum(period * order for period, order in zip(self.periods, orders, strict=True))

    def min_length(self, n_regression_terms: int) -> int:
        """Return the observations needed: two beyond the parameters, and every lag reached."""
        longest = max((factor.period * factor.order for factor in self.factors), default=0)
        return max(self.n_start + self.n_coefficients + n_regression_terms + 2, longest + 1)

    def check_limits(self) -> None:
        """Refuse orders that are too large to fit."""
        _limits.LAG_DEGREE.check(self.lag_degree)
        _limits.COEFFICIENTS.check(self.n_coefficients)

    def names_of(self, factor: Factor) -> list[str]:
        """Name a factor's coefficients; the period appears only if there are several seasons."""
        suffix = f"_{factor.period}" if factor.period > 1 and len(self.periods) > 2 else ""
        return [f"{factor.block}{suffix}[{j + 1}]" for j in range(factor.order)]

    @property
    def names(self) -> list[str]:
        """The name of each coefficient row."""
        products = [name for factor in self.factors for name in self.names_of(factor)]
        return products + [f"lambda[{j},{k}]" for j, k in self.lambda_pairs]

    def polynomials(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Expand each column of coefficients into the AR and the MA polynomial."""
        ar = ma = np.ones((1, coefficients.shape[1]))
        for factor in self.factors:
            if factor.is_ar:
                ar = times_factor(ar, factor.period, -coefficients[factor.rows])
                continue
            ma = times_factor(ma, factor.period, coefficients[factor.rows])
            if self.lambda_pairs and factor.period == self.periods[1]:
                for row, (j, k) in enumerate(self.lambda_pairs, self.lambda_rows.start):
                    ma[j + k * factor.period] += coefficients[row]
        return ar, ma

    def without_coefficients(self) -> "Orders":
        """Return the model with the same differencing and white noise behind it."""
        zeros = (0,) * len(self.periods)
        return shared_orders(self.periods, zeros, self.differences, zeros)

    def without_differences(self) -> "Orders":
        """Return the stationary model of the differenced series."""
        zeros = (0,) * len(self.periods)
        return shared_orders(self.periods, self.ar, zeros, self.ma, self.augmented)


# Every search meets the same few orders, and what is derived from them stays on the instance.
shared_orders = lru_cache(maxsize=256)(Orders)


def partial_autocorrelations(points: np.ndarray) -> np.ndarray:
    """Map coordinates into (-1, 1)."""
    return _EDGE * erf(points * np.sqrt(0.5))


def lambda_scale(orders: Orders, partials: np.ndarray) -> np.ndarray:
    """Return the unit of the lambdas' coordinates.

    The invertible range of lambda closes as the seasonal factor nears a unit root. A unit that
    shrinks with it straightens that funnel.
    """
    seasonal = next(factor for factor in orders.factors if factor.block == "Theta")
    return 0.5 * (1 - partials[seasonal.rows] ** 2).prod(axis=0)


def to_coefficients(orders: Orders, points: np.ndarray) -> np.ndarray:
    """Map columns of coordinates to coefficients. Only lambdas can leave the invertible region."""
    partials = partial_autocorrelations(points[: orders.n_coefficients])
    coefficients = partials.copy()
    for factor in orders.factors:
        if factor.order > 1:
            sign = 1 if factor.is_ar else -1
            coefficients[factor.rows] = sign * from_partial_autocorrelations(
                sign * partials[factor.rows]
            )
    if orders.lambda_pairs:
        rows = orders.lambda_rows
        coefficients[rows] = points[rows] * lambda_scale(orders, partials)
    return coefficients
