"""The bank: a fixed quasi-random sample of models, within the orders that the user allows.

The prior over models has two parts. This file draws the sample, which only has to cover the models
that could matter. `score.py` then multiplies each model's share by a learnt factor, whose log is
linear in the model's `attributes`. So the shares below are not the final prior probabilities.

Only the regular part is drawn here. `exact_solver` and `streamed_solver` call `Arimas.drawn`, and
add the seasons of `exact_seasons.py` or `streamed_seasons.py`. The regular part is

    ar(B) (1 - B)^d (y[t] - mean - drift t) = ma(B) error[t]

Each model is made from a few numbers between 0 and 1, its `Uniforms`. They choose the orders, and
then the inverse roots r of the factors (1 - r B), which keeps ar stationary and ma invertible.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from sktime_bsma._arima.polynomials import times_factor
from sktime_bsma._kernels.streamed_bank import impulse_responses

# The orders.
_DIFFERENCE_SHARES = (0.2, 0.72, 0.08)  # of the models with d = 0, 1 and 2
_FURTHER_ORDER = 0.3  # multiplies a model's share, per order above p = 1 or from the favoured q
_WITHOUT_AR = 0.7  # the share of p = 0, relative to p = 1
_DRIFT_SHARE = 0.5  # of the models with d below 2

# Real AR roots. The first is 1 less a gap, which is log-uniform. The second is uniform.
_WIDEST_AR_GAP = 1.3  # so the lowest root is -0.3
_AR_DECADES_PER_DECADE = 0.3  # the gaps span 1 + this * `Ranges.decades` powers of ten
_SECOND_AR_ROOTS = (-0.5, 0.7)
_LARGEST_FURTHER_ROOT = 0.5  # a third or later root is a uniform number less this

# A damped cycle: a complex pair of AR roots, whose modulus is 1 less a log-uniform gap.
_CYCLE_SHARE = 0.5  # of the models with p of 2 or more
_WIDEST_CYCLE_GAP = 0.4
_CYCLE_GAP_DECADES = 1.3  # so the modulus runs from 0.6 to 0.98
_CYCLE_PERIODS = (4, 48)  # in steps, log-uniform

# An MA root that pairs with no difference is a share of the AR part's persistence, so that it
# partly cancels that, as added noise would. The share is 1 - scale (offset + u)^power, which runs
# from 0.99 to -0.44 and crowds towards the top.
_LEAST_PERSISTENCE = 0.5
_NOISE_SCALE = 1.4
_NOISE_OFFSET = 0.02
_NOISE_POWER = 1.3

# An MA root that pairs with a difference is 1 less a gain, as in exponential smoothing.
_LARGEST_LEVEL_GAIN = 1.6  # at 2 the model would not be invertible
_LARGEST_LOG_SLOPE_GAIN = -0.4  # to base 10: a gain of 0.4
_SLOPE_DECADES_PER_DECADE = 0.7  # the slope's gains span this share of `Ranges.decades`

_DIGIT_BASE = 7  # the later digits of a uniform number, in this base, serve as a new one
_FIRST_SHIFT_SQUARED = 2.5  # coordinate k is shifted by the root of this plus k, an irrational

# The attributes.
_PSI_LAGS = (1, 4, 48)  # at which the prior sees a model's psi weights
_NO_MEMORY = 1e-3  # a smaller psi weight counts as none
LOG_SCALE = 3  # divides an attribute that is a logarithm, to a size of about 1


class Uniforms(NamedTuple):
    """The numbers between 0 and 1 that regular models are made from. Each is (models,)."""

    differences: np.ndarray
    orders: np.ndarray
    first_ar: np.ndarray  # the first root, or the modulus of a cycle
    second_ar: np.ndarray  # the second root, or the period of a cycle
    cycle: np.ndarray  # whether the two are a cycle
    noise: np.ndarray
    slope_gain: np.ndarray
    lasting: np.ndarray
    spare: np.ndarray  # unused, but to drop it would change the sample that the score learnt on
    drift: np.ndarray


N_COORDINATES = len(Uniforms._fields)


class Ranges(NamedTuple):
    """The part of the sample's distribution that differs by solver.

    The streamed solver's reaches slower levels, since a long series can tell those apart.
    """

    # Evenly spaced quantiles, largest first, of the share of an error that stays in the level for
    # good. It is above 1 in a damped trend, 1 in a random walk, and near 0 for a steady level.
    lasting: tuple[float, ...]
    favoured_q: int  # the commonest MA order

    @property
    def decades(self) -> float:
        """The orders of magnitude that `lasting` spans."""
        return np.log10(self.lasting[0] / self.lasting[-1])


@dataclass(frozen=True)
class SeasonLimits:
    """The seasonal orders allowed at one period."""

    period: int
    max_P: int = 1
    D: int | None = None
    max_Q: int = 1

    def nearest(self, P: int, D: int, Q: int) -> tuple[int, int, int]:
        """Return the allowed orders that are most like these."""
        if self.D is not None and self.D != D:
            # A difference that is ruled out becomes an AR factor, and the other way round.
            P = 1 - self.D
            D = self.D
            Q = 1
        return min(P, self.max_P), D, min(Q, self.max_Q)


@dataclass(frozen=True)
class Limits:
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
        """The limits of each factor of order one that the seasons are built from.

        Each season has one. A `max_P` or `max_Q` above 1 adds further ones at the same period,
        which come last and are never differences.
        """
        further = [
            # The first factor needs no AR order, unless it may not be a difference.
            SeasonLimits(
                period=each.period,
                max_P=int(each.max_P >= order + (each.D == 0)),
                D=0,
                max_Q=int(each.max_Q > order),
            )
            for each in self.seasons
            for order in range(1, max(each.max_P, each.max_Q))
        ]
        return [*self.seasons, *further]


def sobol(count: int, dimensions: int) -> np.ndarray:
    """Return evenly spread points of the unit cube, (dimensions, count), alike on every machine."""
    points = qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(count))))
    # The shifts break up the diagonal on which Sobol's first points lie.
    shifts = np.sqrt(_FIRST_SHIFT_SQUARED + np.arange(dimensions))
    return (points[:count].T + shifts[:, None]) % 1


def log_uniform(uniform: np.ndarray, low: float, high: float) -> np.ndarray:
    """Spread numbers between 0 and 1 evenly on a log scale, from `low` to `high`."""
    return low * (high / low) ** uniform


@dataclass(frozen=True, eq=False)
class Arimas:
    """Regular ARIMA models.

    The polynomials `ar` and `ma` are (lags, models), and their row j multiplies B**j. `ar` is
    without the differences. `d` and `has_drift` are (models,).
    """

    ar: np.ndarray
    d: np.ndarray
    ma: np.ndarray
    has_drift: np.ndarray

    @classmethod
    def drawn(cls, uniforms: Uniforms, limits: Limits, ranges: Ranges) -> "Arimas":
        """Choose the orders of each model, then its roots, and whether it has a drift."""
        d = np.searchsorted(np.cumsum(_DIFFERENCE_SHARES), uniforms.differences)
        if limits.d is not None:
            d = np.full(len(d), limits.d)
        p, q = _orders(uniforms.orders, limits, ranges.favoured_q).T
        ar = _ar_polynomials(p, uniforms, ranges)
        ma = _ma_polynomials(q, d, ar, uniforms, ranges)
        may_drift = limits.d != 0 or limits.n_start > 0  # d=0 alone asks for a stationary series
        has_drift = (d < 2) & (uniforms.drift < _DRIFT_SHARE) & may_drift
        return cls(ar, d, ma, has_drift)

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
            full = _with_root(full, 1.0, where=self.d > count)
        return full[: np.flatnonzero(full.any(axis=1))[-1] + 1]

    def psi(self, count: int) -> np.ndarray:
        """Return the psi weights, (count, models): row j is an error's effect j steps later."""
        return divided(self.ma, self.full_ar, count)

    @cached_property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on, each (models,). A solver adds its own."""
        psi = np.arcsinh(self.psi(_PSI_LAGS[-1] + 1))  # which tames those of a double difference
        _, d, q, drift = self.orders.T
        return {
            "stationary": d == 0,
            "twice differenced": d > 1,
            "q": q,
            "drift": drift,
            "drift about a line": drift * (d == 0),
            # What is left of an error after so many steps. The squares let a middling one be best.
            **{f"psi {lag}": psi[lag] for lag in _PSI_LAGS},
            **{f"psi {lag} squared": psi[lag] ** 2 / 2 for lag in _PSI_LAGS[::2]},
            # The same at the last lag, on a scale that tells very slow levels apart.
            "log memory": np.log(np.abs(psi[-1]) + _NO_MEMORY) / LOG_SCALE,
        }


def divided(numerators: np.ndarray, polynomials: np.ndarray, count: int) -> np.ndarray:
    """Return the power series of each ratio of polynomials: (count, models)."""
    terms = padded(numerators[:count], count)
    impulse_responses(np.ascontiguousarray(-polynomials[1:]), terms)
    return terms


def padded(rows: np.ndarray, count: int) -> np.ndarray:
    """Copy an array, with rows of zeros added up to `count`."""
    longer = np.zeros((count, *rows.shape[1:]))
    longer[: len(rows)] = rows
    return longer


def _orders(uniform: np.ndarray, limits: Limits, favoured_q: int) -> np.ndarray:
    """Choose p and q among the allowed pairs, each with its share: (models, 2)."""
    pairs = np.indices((limits.max_p + 1, limits.max_q + 1)).reshape(2, -1).T
    pairs = pairs[pairs.sum(axis=1) <= limits.max_order]
    p, q = pairs.T
    ar_shares = np.where(p > 0, _FURTHER_ORDER ** (p - 1.0), _WITHOUT_AR)
    ma_shares = _FURTHER_ORDER ** abs(q - favoured_q)
    shares = ar_shares * ma_shares
    return pairs[np.searchsorted(shares.cumsum()[:-1], uniform * shares.sum())]


def _ar_polynomials(p: np.ndarray, uniforms: Uniforms, ranges: Ranges) -> np.ndarray:
    """Return 1 - phi_1 B - phi_2 B^2, times a factor for each further order: (lags, models)."""
    # Two real roots. The first may be very near 1, and the more so for a long series.
    decades = 1 + _AR_DECADES_PER_DECADE * ranges.decades
    first = 1 - _gaps(uniforms.first_ar, _WIDEST_AR_GAP, decades)
    low, high = _SECOND_AR_ROOTS
    second = (low + (high - low) * uniforms.second_ar) * (p > 1)

    # Or a damped cycle.
    is_cycle = (p > 1) & (uniforms.cycle < _CYCLE_SHARE)
    modulus = 1 - _gaps(uniforms.first_ar, _WIDEST_CYCLE_GAP, _CYCLE_GAP_DECADES)
    period = log_uniform(uniforms.second_ar, *_CYCLE_PERIODS)

    sum_of_roots = np.where(is_cycle, 2 * modulus * np.cos(2 * np.pi / period), first + second)
    product_of_roots = np.where(is_cycle, modulus**2, first * second)
    ar = np.array([np.ones(len(p)), -sum_of_roots * (p > 0), product_of_roots])
    for order in range(len(ar), p.max() + 1):
        root = _later_digits(uniforms.cycle, order) - _LARGEST_FURTHER_ROOT
        ar = _with_root(ar, root, where=p >= order)
    return ar[: p.max() + 1]


def _ma_polynomials(
    q: np.ndarray, d: np.ndarray, ar: np.ndarray, uniforms: Uniforms, ranges: Ranges
) -> np.ndarray:
    """Give each difference a root that nearly undoes it, and let the others add plain noise.

    With d = 2 and q = 1, the one root is that of the slope. The result is (lags, models).
    """
    ma = np.ones((1, len(q)))

    # The roots that are left over when each difference has one.
    n_free = q - np.minimum(q, d)
    persistence = np.clip(1 - ar.sum(axis=0), _LEAST_PERSISTENCE, 1)  # the sum of the phi
    for order in range(1, n_free.max() + 1):
        uniform = _later_digits(uniforms.noise, order - 1)
        share = 1 - _NOISE_SCALE * (_NOISE_OFFSET + uniform) ** _NOISE_POWER
        ma = _with_root(ma, persistence * share / order, where=n_free >= order)

    # The root of a second difference sets how fast the slope changes.
    decades = _SLOPE_DECADES_PER_DECADE * ranges.decades
    slope_gain = 10 ** (_LARGEST_LOG_SLOPE_GAIN - decades * uniforms.slope_gain)
    ma = _with_root(ma, 1 - slope_gain, where=(d > 1) & (q > 0))

    # The root of the first difference sets the lasting effect of an error, which is ma(1) / ar(1).
    quantiles = np.linspace(0, 1, len(ranges.lasting))
    lasting = np.exp(np.interp(uniforms.lasting, quantiles, np.log(ranges.lasting)))
    level_gain = np.where(d > 1, lasting, lasting * ar.sum(axis=0) / ma.sum(axis=0))
    level_gain = np.minimum(level_gain, _LARGEST_LEVEL_GAIN)
    ma = _with_root(ma, 1 - level_gain, where=(d > 0) & (q >= np.minimum(d, 2)))
    return ma[: q.max() + 1]


def _with_root(polynomials: np.ndarray, root: np.ndarray | float, where: np.ndarray) -> np.ndarray:
    """Multiply the marked models' polynomials by 1 - root B."""
    return times_factor(polynomials, 1, (where * -root)[None])


def _gaps(uniform: np.ndarray, widest: float, decades: float) -> np.ndarray:
    """Return log-uniform distances from a unit root, from the `widest` down so many decades."""
    return widest * 10 ** (-decades * uniform)


def _later_digits(uniform: np.ndarray, n_dropped: int) -> np.ndarray:
    """Make new numbers between 0 and 1, by dropping the first digits of these."""
    return uniform * _DIGIT_BASE**n_dropped % 1
