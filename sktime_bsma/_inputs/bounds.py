"""The argument `bounds`: the values that a series can take, and the transforms that suit them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.transform import Transform
from sktime_bsma._inputs.history import History

_SMALL_COUNT = 30  # that nine in ten values of a series of small counts stay within


@dataclass(frozen=True)
class Bounds:
    """Limits, infinite where there is none. Those that were `inferred` yield to later values."""

    lower: float = -np.inf
    upper: float = np.inf
    inferred: bool = False
    whole: bool = False

    @classmethod
    def of(cls, bounds: Any, y: np.ndarray, may_count: bool) -> "Bounds":
        """Check the argument. With "auto", a series that `may_count` can be taken as counts."""
        if bounds is None:
            return cls()
        if isinstance(bounds, str) and bounds == "auto":
            is_small = may_count and bool(np.mean(y[~np.isnan(y)] <= _SMALL_COUNT) >= 0.9)
            return cls(0.0, inferred=True, whole=is_small).given(y)
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise ValueError(
                'bounds must be None, "auto" or (lower, upper), such as (0, None), but is '
                f"{bounds!r}."
            )
        lower, upper = (
            absent if value is None or value == absent else _checks.number("Each of bounds", value)
            for value, absent in zip(bounds, (-np.inf, np.inf), strict=True)
        )
        if lower >= upper:
            raise ValueError(f"bounds must have the lower below the upper, but is {bounds!r}.")
        return cls(lower, upper)

    @property
    def are_given(self) -> bool:
        """Whether the user set a limit."""
        return not self.inferred and (self.lower > -np.inf or self.upper < np.inf)

    @property
    def has_both(self) -> bool:
        """Whether the values lie between two limits."""
        return self.upper - self.lower < np.inf

    def given(self, y: np.ndarray) -> "Bounds":
        """Give up what was inferred, if these values contradict it."""
        if not self.inferred:
            return self
        if (y < 0).any():
            return Bounds()
        return Bounds(0.0, inferred=True) if self.whole and (y % 1 > 0).any() else self

    def check(self, history: History) -> None:
        """Refuse values outside the limits that the user set."""
        outside = (history.y < self.lower) | (history.y > self.upper)
        if self.are_given and outside.any():
            first = outside.argmax()
            raise ValueError(
                f"y is {history.y[first]:g} at {history.calendar.labels[first]}, outside bounds=("
                f"{self.lower:g}, {self.upper:g}). Widen them, or set that value to NaN."
            )

    def distances(self, y: np.ndarray) -> np.ndarray:
        """Return how far each value lies inside the nearer limit, or else above zero."""
        inside = np.minimum(y - self.lower, self.upper - y)
        return inside if self.are_given else y

    def transform(
        self, y: np.ndarray, power: float | None, centred: bool, room_for_zeros: bool = False
    ) -> Transform:
        """Standardize under a power, whose range ends a little past the limits.

        So a value on a limit has a finite transform, and what lies past it is the mass there.
        """
        y = y[~np.isnan(y)]
        ends: tuple[float | None, float | None] = (0.0, None)
        if self.are_given or (room_for_zeros and y.min() == 0):
            margins = [self._margin(each) for each in (y - self.lower, self.upper - y)]
            ends = (
                self.lower - margins[0] if self.lower > -np.inf else None,
                self.upper + margins[1] if self.upper < np.inf else None,
            )
        return Transform.standardizing(y, power, centred, ends)

    def _margin(self, distances: np.ndarray) -> float:
        """Return half the least step from a limit that is reached, or else next to nothing."""
        inside = distances[distances > 0]
        if not len(inside):
            return 0.01 * min(self.upper - self.lower, 100)
        margin = inside.min() / 100
        if len(inside) < len(distances):
            margin = max(inside.min() / 2, np.median(inside) / 100)
        return float(min(margin, (self.upper - self.lower) / 40))
