"""The map between the user's values and the well-scaled ones that the engine works on."""

from dataclasses import dataclass, replace

import numpy as np

# Back-transformed values stop at exp(230) = 1e100 times the centre, so their squares are finite.
_LOG_CEILING = 230.0


def outside_domain(y: np.ndarray, power: float | None) -> np.ndarray:
    """Mark the values that a Box-Cox power cannot take."""
    if power is None:
        return np.zeros(len(y), dtype=bool)
    return y < 0 if power > 0 else y <= 0


@dataclass(frozen=True)
class Transform:
    """A Box-Cox transform (none if `power` is None), zero at `centre` and divided by `unit`.

    Centring before the power, not after, is what keeps precision at units of 1e-12 or 1e12.
    """

    power: float | None = None
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def standardizing(cls, y: np.ndarray, power: float | None, centred: bool) -> "Transform":
        """Bring `y` to a spread of one, moving its level only if the model can absorb that."""
        seen = y[~np.isnan(y)]
        if power is None:
            centre = float(np.median(seen)) if centred else 0.0
        else:
            centre = float(np.median(seen[seen > 0])) if centred and seen.any() else 1.0
        transform = cls(power, centre)
        spread = float(np.abs(transform.forward(seen)).mean())
        return replace(transform, unit=spread or (abs(centre) if power is None else 1.0) or 1.0)

    @property
    def offset(self) -> float:
        """The plain Box-Cox value is `offset + slope * forward(y)`."""
        if self.power is None:
            return self.centre
        return float(Transform(self.power, centre=1.0).forward(np.asarray(self.centre)))

    @property
    def slope(self) -> float:
        """See `offset`."""
        return self.unit * (1.0 if self.power is None else self.centre**self.power)

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Transform values; those below the transform's range give minus infinity."""
        if self.power is None:
            return (y - self.centre) / self.unit
        with np.errstate(divide="ignore", over="ignore"):
            log = np.log(np.maximum(y, 0) / self.centre)
            z = log if self.power == 0 else np.expm1(self.power * log) / self.power
        return np.where(y < 0, -np.inf, z / self.unit)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Transform back, stopping at zero or the ceiling where the power has no inverse."""
        z = z * self.unit
        if self.power is None:
            return z + self.centre
        if self.power != 0:
            with np.errstate(divide="ignore"):
                z = np.log1p(np.maximum(self.power * z, -1)) / self.power
        return self.centre * np.exp(np.minimum(z, _LOG_CEILING))

    def log_derivative(self, y: np.ndarray) -> np.ndarray:
        """Return the log of dz/dy; minus infinity where the transform has no density."""
        if self.power is None:
            return np.full(np.shape(y), -np.log(self.unit))
        log = np.log(np.where(y > 0, y, self.centre) / self.centre)
        return np.where(y > 0, (self.power - 1) * log - np.log(self.centre * self.unit), -np.inf)
