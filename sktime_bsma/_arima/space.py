"""Candidate models, and the set of them that a search may visit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.orders import Orders, shared_orders

PerPeriod = tuple[int, ...]


class Candidate(NamedTuple):
    """A model to be compared. Without differencing it always has a mean; with, perhaps a drift."""

    ar: PerPeriod
    differences: PerPeriod
    ma: PerPeriod
    drift: bool = False

    @property
    def n_coefficients(self) -> int:
        """The number of AR and MA coefficients."""
        return sum(self.ar) + sum(self.ma)

    @property
    def may_cancel(self) -> bool:
        """Whether it has AR and MA terms at one period, whose roots can cancel in several ways."""
        return any(p and q for p, q in zip(self.ar, self.ma, strict=True))

    @property
    def with_intercept(self) -> bool:
        """Whether the differenced series has a mean."""
        return self.drift or not any(self.differences)

    @property
    def family(self) -> "Candidate":
        """The same differencing and drift, without coefficients."""
        zeros = (0,) * len(self.ar)
        return Candidate(zeros, self.differences, zeros, self.drift)


@dataclass(frozen=True)
class Space:
    """The orders allowed at each period (the first is 1), and the differencings."""

    periods: PerPeriod
    ar: tuple[range, ...]
    ma: tuple[range, ...]
    differencings: tuple[PerPeriod, ...]
    max_coefficients: int | None = None  # a cap on all AR and MA orders together
    with_intercept: bool | None = None  # None: a mean, or after one difference perhaps a drift

    def drifts(self, differences: PerPeriod) -> tuple[bool, ...]:
        """List whether a candidate with these differences may lack a drift, and may have one."""
        if self.with_intercept is None:
            return (False, True) if sum(differences) == 1 else (False,)
        return (self.with_intercept and any(differences),)

    def has_mean(self, differences: PerPeriod) -> bool:
        """Tell whether the candidates with these differences have a level to estimate."""
        return not any(differences) and self.with_intercept is not False

    def widest(self, differences: PerPeriod) -> Orders:
        """Return the orders that hold every candidate's coefficients, the absent ones as zeros."""
        ar, ma = (tuple(orders[-1] for orders in side) for side in (self.ar, self.ma))
        return shared_orders(self.periods, ar, differences, ma)

    def free(self, candidates: Sequence[Candidate]) -> np.ndarray:
        """Mark, in a row per candidate, the coefficients of the widest orders that it has."""
        sizes = [orders[-1] for orders in self.ar + self.ma]
        orders = np.array([candidate.ar + candidate.ma for candidate in candidates], int)
        orders = orders.reshape(len(candidates), len(sizes))
        return np.concatenate(list(map(np.arange, sizes))) < np.repeat(orders, sizes, axis=1)

    @cached_property
    def envelope(self) -> Orders:
        """The least differencing that removes whatever any of the differencings does."""
        seasonal = tuple(map(max, zip(*self.differencings, strict=True)))[1:]
        regular = max(max(map(sum, self.differencings)) - sum(seasonal), 0)
        return self.widest((regular, *seasonal)).without_coefficients()

    @property
    def seasons_in_use(self) -> tuple[int, ...]:
        """The seasons at which some candidate has a factor or a difference."""
        return self.widest(self.envelope.differences).seasons_in_use

    def __contains__(self, candidate: Candidate) -> bool:
        ranges = zip(candidate.ar + candidate.ma, self.ar + self.ma, strict=True)
        return (
            all(order in allowed for order, allowed in ranges)
            and candidate.differences in self.differencings
            and candidate.drift in self.drifts(candidate.differences)
            and _at_most(candidate.n_coefficients, self.max_coefficients)
        )

    def grid(self) -> tuple[Candidate, ...]:
        """List the candidates, holding any season after the first at its least orders."""
        ar, ma = ([*side[:2], *(orders[:1] for orders in side[2:])] for side in (self.ar, self.ma))
        least = min(differences[2:] for differences in self.differencings)
        differencings = [each for each in self.differencings if each[2:] == least]
        return tuple(
            Candidate(*orders, drift)
            for orders in product(product(*ar), differencings, product(*ma))
            if _at_most(sum(orders[0] + orders[2]), self.max_coefficients)
            for drift in self.drifts(orders[1])
        )

    def neighbours(self, candidate: Candidate) -> Iterator[Candidate]:
        """Yield the candidates one step away: at one period, or in the drift."""
        steps = [candidate._replace(drift=not candidate.drift)]
        for i, sign in product(range(len(self.periods)), (1, -1)):
            for moves in _MOVES:
                ar, differences, ma = (
                    (*orders[:i], orders[i] + sign * move, *orders[i + 1 :])
                    for orders, move in zip(candidate[:3], moves, strict=True)
                )
                drift = candidate.drift and sum(differences) == 1
                steps.append(Candidate(ar, differences, ma, drift))
        return (step for step in steps if step in self)

    def check_limits(self) -> None:
        """Refuse a search that is too large, before listing it."""
        n_orders = prod(len(orders) for orders in self.ar[:2] + self.ma[:2])
        _limits.CANDIDATES.check(n_orders * len(self.differencings))

    def suited_to(self, sample: Sample) -> "Space":
        """Drop what the series cannot carry, or refuse it if that leaves nothing."""
        self.check_limits()
        n, n_observed = len(sample.y), int(sample.observed.sum())
        ar, ma = (  # only lags that the series reaches
            tuple(
                orders[: max((n - 2) // period - orders[0], 0) + 1]
                for period, orders in zip(self.periods, side, strict=True)
            )
            for side in (self.ar, self.ma)
        )
        least, *others = sorted(self.differencings, key=lambda each: self.widest(each).n_start)
        space = replace(self, ar=ar, ma=ma, differencings=(least,))
        smallest = Orders(self.periods, tuple(map(min, ar)), least, tuple(map(min, ma)))
        smallest.check_limits()
        needed = smallest.min_length(sample.X.shape[1] + self.has_mean(least))
        if n_observed < needed:
            raise ValueError(
                f"The series has {n_observed} observed values, and even the smallest candidate "
                f"needs {needed}. Give more data, fewer columns in X, or lower d, D or min_ orders."
            )
        for differences in others:
            wider = replace(space, differencings=(*space.differencings, differences))
            spare = n_observed - wider._n_anchors(sample) - smallest.n_coefficients
            pairs = zip(self.periods, differences, least, strict=True)
            has_cycles = all(n >= 2 * period for period, count, floor in pairs if count > floor)
            if spare >= 2 and has_cycles and wider._identified(sample):
                space = wider
        widest, room = (
            space.widest(space.envelope.differences),
            n_observed - space._n_anchors(sample),
        )
        widest.check_limits()
        return replace(space, max_coefficients=room - 2)

    def _n_anchors(self, sample: Sample) -> int:
        return max(self.envelope.n_start, 1) + sample.X.shape[1]

    def _identified(self, sample: Sample) -> bool:
        """Tell whether the gaps leave every starting value of the envelope determined."""
        self.envelope.check_limits()
        if sample.observed[: self.envelope.n_start].sum() == self.envelope.n_start:
            return True
        plain = Filter.of(self.envelope, sample.observed, np.zeros((len(sample.y), 1)))
        return bool(np.sum(plain.diffuse & sample.observed) == self.envelope.n_start)


# Changes in (AR order, differencing, MA order). A difference tends to replace an AR factor and to
# call for an MA one.
_MOVES = ((1, 0, 0), (0, 0, 1), (1, 0, 1), (1, 0, -1), (0, 1, 0), (0, 1, 1), (-1, 1, 0), (-1, 1, 1))


def _at_most(value: int, cap: int | None) -> bool:
    return cap is None or value <= cap


def differencings(d: int | None, D: PerPeriod | None, n_seasons: int) -> tuple[PerPeriod, ...]:
    """List the differencings to compare; None leaves an order to be chosen."""
    seasonal = list(product((0, 1), repeat=n_seasons)) if D is None else [D]
    if d is not None:
        return tuple((d, *each) for each in seasonal)
    return tuple((count, *each) for each in seasonal for count in range(2 if any(each) else 3))
