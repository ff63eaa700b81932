"""An old fit's widths by lead, which came from its backtest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_bsma._arima.draws import Draws
from sktime_bsma._forecast.conditional import ConditionalForecast, tail_factors


@dataclass(frozen=True, eq=False)
class Calibration:
    """What all models of a fit share. Each also has its own `Draws.log_spread` at these leads.

    A model's sd is multiplied by its spread, by the error scale and the recent volatility, each to
    a power, and by a factor that gives the errors Student's tails.
    """

    leads: np.ndarray
    scale_powers: np.ndarray
    volatility_powers: np.ndarray
    tail_dof: float
    trust: float  # from 0, if the past is too short to tell anything, to 1

    def at(self, leads: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Interpolate values that are known at our leads; beyond the last they stay."""
        return np.interp(np.log(leads), np.log(self.leads), values)

    def fading_at(self, leads: np.ndarray) -> np.ndarray:
        """Return the volatility's power, which goes on fading beyond the last lead."""
        return self.at(leads, self.volatility_powers) * np.minimum(self.leads[-1] / leads, 1)


class CalibratedForecast(ConditionalForecast):
    """The same means, with the calibrated sds."""

    def __init__(
        self,
        calibration: Calibration,
        error_scales: np.ndarray | None,
        parts: tuple[Draws, ...],
        *others: Any,
    ) -> None:
        super().__init__(parts, *others)
        self._parts, self._calibration, self._error_scales = parts, calibration, error_scales
        self._ids = np.hstack([np.asarray(part.ids) for part in parts])

    def simulate(self, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """Simulate under the models' own variance, and then stretch each step."""
        paths, means = super().simulate(rng, given), self.moments()[0]
        return means + (paths - means) * np.sqrt(self._variances(self._rows) / self._sigma2)

    def _noise_variances(self) -> np.ndarray:
        return self._sigma2

    def _variances(self, at: np.ndarray) -> np.ndarray:
        calibration, future_shocks = self._calibration, self._future_shocks
        leads, sizes = np.maximum(at - self._n, 0) + 1, list(map(len, self._parts))
        spreads = [calibration.at(leads, np.asarray(part.log_spread)) for part in self._parts]
        logs = 2 * np.column_stack(spreads)
        if future_shocks is not None:
            rows = self._owners.rows[np.cumsum(sizes) - 1]
            logs += calibration.fading_at(leads)[:, None] * np.log(
                future_shocks.volatility(at, rows)
            )
            if self._error_scales is not None:
                powers = calibration.at(leads, calibration.scale_powers)[:, None]
                logs += 2 * powers * np.log(self._error_scales[:, rows])
        tails = tail_factors(self._ids, calibration.tail_dof)
        return np.exp(logs).repeat(sizes, axis=1) * (self._sigma2 * tails)
