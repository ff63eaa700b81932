"""The map between the user's values and the well-scaled ones that the engine works on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_bsma._order_statistics import median

# Back-transformed values stop at exp(230) = 1e100 times the centre, so their squares are finite.
_LOG_CEILING = 230.0


def outside_domain(y: np.ndarray, power: float | None) -> np.ndarray:
    """Mark the values that a Box-Cox power cannot take."""
    if power is None:
        return np.zeros(len(y), dtype=bool)
    return y < 0 if power > 0 else y <= 0


def _inverse_box_cox(z: np.ndarray, power: float) -> np.ndarray:
    if power in (0.5, 0.25):  # the usual roots, which squaring undoes several times faster
        square = np.minimum(np.maximum(1 + power * z, 0), math.exp(power * _LOG_CEILING)) ** 2
        return square if power == 0.5 else square**2
    if power:
        with np.errstate(divide="ignore"):
            z = np.log1p(np.maximum(power * z, -1)) / power
    return np.exp(np.minimum(z, _LOG_CEILING))


@dataclass(frozen=True)
class Transform:
    """A Box-Cox transform (none if `power` is None), zero at `centre` and divided by `unit`.

    The power applies to the distance above `origin`, to that below `ceiling`, or to the ratio of
    the two. Centring before the power, not after, keeps precision at units of 1e-12 or 1e12.
    Above a `knee` the transform goes on as a straight line, so that no forecast can explode.
    """

    power: float | None = None
    centre: float = 0.0
    unit: float = 1.0
    origin: float | None = 0.0
    ceiling: float | None = None
    knee: float | None = None

    @classmethod
    def standardizing(
        cls,
        y: np.ndarray,
        power: float | None,
        centred: bool,
        ends: tuple[float | None, float | None] = (0.0, None),
    ) -> "Transform":
        """Bring `y` to a spread of one, moving its level only if the model can absorb that."""
        seen = y[~np.isnan(y)]
        if power is None:
            transform = cls(None, float(median(seen)) if centred else 0.0)
        else:
            transform = cls(power, 1.0, 1.0, *ends)
            ratios = transform._ratio(seen)
            if centred and ratios.any():
                transform = replace(transform, centre=float(median(ratios[ratios > 0])))
        spread = float(np.abs(transform.forward(seen)).mean())
        unit = spread or (abs(transform.centre) if power is None else 1.0) or 1.0
        return replace(transform, unit=unit)

    @property
    def offset(self) -> float:
        """The plain Box-Cox value is `offset + slope * forward(y)`."""
        if self.power is None:
            return self.centre
        return float(Transform(self._exponent, centre=1.0).forward(np.asarray(self.centre)))

    @property
    def slope(self) -> float:
        """See `offset`."""
        return self.unit * (1.0 if self.power is None else self.centre**self._exponent)

    @cached_property
    def typical_stretch(self) -> float:
        """The change in y per unit of the transformed scale, at its zero."""
        return float(np.exp(-self.log_derivative(self.inverse(np.zeros(1))))[0])

    def outside(self, y: np.ndarray) -> np.ndarray:
        """Mark the values that have no finite transform."""
        return np.isinf(self.forward(y))

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Transform values; those beyond the transform's range give an infinity."""
        if self.power is None:
            return (y - self.centre) / self.unit
        power = self._exponent
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log = np.log(np.maximum(self._ratio(y), 0) / self.centre)
            z = (log if power == 0 else np.expm1(power * log) / power) / self.unit
        if self.knee is not None and np.greater(y, self.knee).any():
            height, slope = self._tangent
            z = np.where(y > self.knee, height + slope * (y - self.knee), z)
        if self.ceiling is not None:
            z = np.where(y >= self.ceiling, np.inf, z)
        return z if self.origin is None else np.where(y < self.origin, -np.inf, z)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Transform back, stopping at the ends of the range where the power has no inverse."""
        if self.knee is not None and np.greater(z, self._tangent[0]).any():
            height, slope = self._tangent
            return self._unbent.inverse(np.minimum(z, height)) + np.maximum(z - height, 0) / slope
        z = z * self.unit
        if self.power is None:
            return z + self.centre
        ratio = self.centre * _inverse_box_cox(z, self._exponent)
        if self.ceiling is None:
            return ratio + (self.origin or 0.0)
        if self.origin is None:
            return self.ceiling - 1 / np.maximum(ratio, self.centre * np.exp(-_LOG_CEILING))
        return self.origin + (self.ceiling - self.origin) * (ratio / (1 + ratio))

    def log_derivative(self, y: np.ndarray) -> np.ndarray:
        """Return the log of dz/dy; minus infinity where the transform has no density."""
        if self.power is None:
            return np.full(np.shape(y), -np.log(self.unit))
        y = y if self.knee is None else np.minimum(y, self.knee)
        with np.errstate(all="ignore"):
            above, below = self._distances(y)
            rate = sum(1 / each for each in (above, below) if each is not None)
            log = self._exponent * np.log(self._ratio(y) / self.centre) + np.log(rate / self.unit)
        return np.where(np.isfinite(log), log, -np.inf)

    @cached_property
    def _unbent(self) -> "Transform":
        return replace(self, knee=None)

    @cached_property
    def _tangent(self) -> tuple[float, float]:
        """The height and the slope at the knee."""
        knee = np.array(self.knee)
        return float(self._unbent.forward(knee)), float(np.exp(self._unbent.log_derivative(knee)))

    @property
    def _exponent(self) -> float:
        """Below a ceiling alone the ratio is 1 / distance, so that the transform still rises."""
        return (self.power or 0.0) * (-1 if self.origin is None else 1)

    def _distances(self, y: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
        return (
            None if self.origin is None else y - self.origin,
            None if self.ceiling is None else self.ceiling - y,
        )

    def _ratio(self, y: np.ndarray) -> np.ndarray:
        above, below = self._distances(y)
        if above is not None and below is None:
            return above
        return np.divide(1.0 if above is None else above, 1.0 if below is None else below)
