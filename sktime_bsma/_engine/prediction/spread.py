"""How wide a forecast is at each lead, as the series' own past has shown."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

USUAL_DOF = 30.0  # the doubt about the coming variance, as a number of values
_STRATA = 64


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


def tail_factors(ids: np.ndarray, dof: float = USUAL_DOF) -> np.ndarray:
    """Return what multiplies the variance of the draws with these ids."""
    return _inverse_chi_squares(dof)[ids % _STRATA]


@lru_cache(maxsize=16)
def _inverse_chi_squares(dof: float) -> np.ndarray:
    """Stratify them, so that few draws suffice."""
    return dof / chdtri(dof, (np.arange(_STRATA) * 27 % _STRATA + 0.5) / _STRATA)
