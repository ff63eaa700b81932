"""The bank: a fixed quasi-random sample of models, within the orders that the user allows.

The sample only has to cover the models that could matter. How likely each is, the score learns.
This file draws the regular ARIMA part, and each solver adds the seasons in its own form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from sktime_bsma._arima.polynomials import times_factor
from sktime_bsma._kernels.streamed_bank import impulse_responses

N_COORDINATES = 10  # that one regular model takes
_DIFFERENCE_SHARES = (0.2, 0.72, 0.08)
_FURTHER_ORDER = 0.3  # what each order beyond the favoured one multiplies a model's share by
_PSI_LAGS = (1, 2, 4, 12, 48)  # at which the prior sees a model's psi weights


class Ranges(NamedTuple):
    """Where a solver wants its models. A longer series can tell slower ones apart."""

    # Evenly spaced quantiles of an error's lasting effect: from a damped trend to a steady level.
    lasting: tuple[float, ...]
    favoured_q: int

    @property
    def decades(self) -> float:
        """The orders of magnitude that they span."""
        return np.log10(self.lasting[0] / self.lasting[-1])


class SeasonLimits(NamedTuple):
    """The seasonal orders allowed at one period."""

    period: int
    max_P: int = 1
    D: int | None = None
    max_Q: int = 1

    def nearest(self, P: int, D: int, Q: int) -> tuple[int, int, int]:
        """Return the allowed orders that are most like these."""
        if self.D is not None and self.D != D:
            P, D, Q = 1 - self.D, self.D, 1
        return min(P, self.max_P), D, min(Q, self.max_Q)


class Limits(NamedTuple):
    """The orders allowed. A difference of None is left to the bank."""

    max_p: int = 2
    d: int | None = None
    max_q: int = 2
    max_order: int = 3
    seasons: tuple[SeasonLimits, ...] = ()

    @property
    def n_start(self) -> int:
        """The values that the differences which the user fixed use up."""
        return (self.d or 0) + sum(each.period * (each.D or 0) for each in self.seasons)

    @property
    def seasonal_factors(self) -> list[SeasonLimits]:
        """The seasons, and then one more factor, which fades, for each order above the first."""
        further = [
            # The first factor needs no AR order, unless it may not be a difference.
            SeasonLimits(period, int(max_P >= order + (D == 0)), 0, int(max_Q > order))
            for period, max_P, D, max_Q in self.seasons
            for order in range(1, max(max_P, max_Q))
        ]
        return [*self.seasons, *further]


def sobol(count: int, dimensions: int) -> np.ndarray:
    """Return the same evenly spread points of the unit cube on every machine, a column each."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(count))))
    # The shift breaks up the diagonal on which Sobol's first points lie.
    return (points[:count].T + np.sqrt(np.arange(2.5, dimensions + 2))[:, None]) % 1


@dataclass(frozen=True, eq=False)
class Arimas:
    """Regular ARIMA models, a column each. Row j of a polynomial multiplies B**j."""

    ar: np.ndarray
    d: np.ndarray
    ma: np.ndarray
    has_drift: np.ndarray

    @classmethod
    def drawn(cls, points: np.ndarray, limits: Limits, ranges: Ranges) -> "Arimas":
        """Draw them by their roots, from points of the unit cube."""
        d = np.searchsorted(np.cumsum(_DIFFERENCE_SHARES), points[0])
        d = d if limits.d is None else np.full(len(d), limits.d)
        p, q = _orders(points[1], limits, ranges.favoured_q).T
        ar = _ar_polynomials(p, points[2:5], 1 + 0.3 * ranges.decades)
        ma = _ma_polynomials(q, d, ar, points[5:9], ranges)
        may_drift = limits.d != 0 or limits.n_start > 0  # d=0 alone asks for a stationary series
        return cls(ar, d, ma, (d < 2) & (points[9] < 0.5) & may_drift)

    def __len__(self) -> int:
        return len(self.d)

    def __getitem__(self, which: np.ndarray) -> "Arimas":
        return Arimas(self.ar[:, which], self.d[which], self.ma[:, which], self.has_drift[which])

    @cached_property
    def orders(self) -> np.ndarray:
        """A row per model, of p, d, q and whether it has a drift."""
        p, q = (np.count_nonzero(side, axis=0) - 1 for side in (self.ar, self.ma))
        return np.column_stack([p, self.d, q, self.has_drift])

    @cached_property
    def full_ar(self) -> np.ndarray:
        """The AR polynomials, times their differences."""
        full = self.ar
        for count in range(self.d.max()):
            full = times_factor(full, 1, -1.0 * (self.d > count)[None])
        return full[: np.flatnonzero(full.any(axis=1))[-1] + 1]

    def psi(self, count: int) -> np.ndarray:
        """Return the first psi weights: the effect of one error on each later step."""
        return divided(self.ma, self.full_ar, count)

    @cached_property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on."""
        psi, (p, d, q, drift) = np.arcsinh(self.psi(_PSI_LAGS[-1] + 1)), self.orders.T
        own = {"stationary": d == 0, "twice differenced": d > 1, "p": p, "q": q, "drift": drift}
        own |= {f"psi {lag}": psi[lag] for lag in _PSI_LAGS}
        own |= {f"psi {lag} squared": psi[lag] ** 2 / 2 for lag in _PSI_LAGS[::2]}
        return own | {
            "log memory": np.log(np.abs(psi[-1]) + 1e-3) / 3,
            "oscillates": psi[2:].min(axis=0) < -0.1,
            "drift about a line": drift * (d == 0),
        }


def divided(numerators: np.ndarray, polynomials: np.ndarray, count: int) -> np.ndarray:
    """Return the first terms of each ratio of polynomials."""
    terms = padded(numerators[:count], count)
    impulse_responses(np.ascontiguousarray(-polynomials[1:]), terms)
    return terms


def padded(rows: np.ndarray, count: int) -> np.ndarray:
    """Copy an array, with rows of zeros added up to `count`."""
    longer = np.zeros((count, *rows.shape[1:]))
    longer[: len(rows)] = rows
    return longer


def _orders(points: np.ndarray, limits: Limits, favoured_q: int) -> np.ndarray:
    grid = np.indices((limits.max_p + 1, limits.max_q + 1)).reshape(2, -1).T
    grid = grid[grid.sum(axis=1) <= limits.max_order]
    p, q = grid.T
    shares = np.where(p, _FURTHER_ORDER ** (p - 1.0), 0.7) * _FURTHER_ORDER ** abs(q - favoured_q)
    return grid[np.searchsorted(shares.cumsum()[:-1], points * shares.sum())]


def _ar_polynomials(p: np.ndarray, points: np.ndarray, decades: float) -> np.ndarray:
    """Put the first root anywhere up to near 1; half of the second ones make a cycle with it."""
    first, second = 1 - 1.3 * 10 ** (-decades * points[0]), 1.2 * points[1] - 0.5
    radius, turn = 1 - 0.4 * 10 ** (-1.3 * points[0]), np.cos(2 * np.pi / (4 * 12 ** points[1]))
    is_cycle, second = (p > 1) & (points[2] < 0.5), second * (p > 1)
    linear = np.where(is_cycle, 2 * radius * turn, first + second)
    ar = np.array([1 + 0 * first, -linear * (p > 0), np.where(is_cycle, radius**2, first * second)])
    for order in range(3, p.max() + 1):  # later digits of a coordinate serve as a new one
        ar = times_factor(ar, 1, (p >= order) * (0.5 - points[2:] * 7**order % 1))
    return ar[: p.max() + 1]


def _ma_polynomials(
    q: np.ndarray, d: np.ndarray, ar: np.ndarray, points: np.ndarray, ranges: Ranges
) -> np.ndarray:
    """Give each difference a root that nearly undoes it, and let the others add plain noise."""
    ma, n_free = np.ones((1, len(q))), q - np.minimum(q, d)
    persistence = np.clip(1 - ar.sum(axis=0), 0.5, 1)
    for order in range(1, n_free.max() + 1):
        roots = persistence * (1 - 1.4 * (0.02 + points[0] * 7 ** (order - 1) % 1) ** 1.3)
        ma = times_factor(ma, 1, (n_free >= order)[None] * -roots / order)
    slope_gain = 10 ** (-0.4 - 0.7 * ranges.decades * points[1])
    ma = times_factor(ma, 1, ((d > 1) & (q > 0))[None] * (slope_gain - 1))
    shares = np.linspace(0, 1, len(ranges.lasting))
    lasting = np.exp(np.interp(points[2], shares, np.log(ranges.lasting)))
    gain = np.where(d > 1, lasting, lasting * ar.sum(axis=0) / ma.sum(axis=0))
    ma = times_factor(
        ma, 1, ((d > 0) & (q >= np.minimum(d, 2)))[None] * (np.minimum(gain, 1.6) - 1)
    )
    return ma[: q.max() + 1]
