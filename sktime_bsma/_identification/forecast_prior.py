"""What the automatic forecaster believes before it sees a series.

The figures are rounded from M3 and Tourism quarterly; docs/methods.md says how.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from math import log

import numpy as np

from sktime_bsma._identification.evidence import ParameterPrior, uniform_prior
from sktime_bsma._identification.space import Candidate
from sktime_bsma._model.orders import Orders

STATIONARY_ODDS = 10.0

# Weights of a season's (P, Q), without and with its difference. An AR and an MA factor together
# make a slowly changing pattern, and a seasonal difference needs its MA factor to do the same.
_SEASONAL_WEIGHTS = ({(0, 0): 1.0, (1, 1): 0.5}, {(0, 1): 1.0})
_OTHER_SEASONAL_WEIGHT = 0.2
# Weights of a differencing, without and with a drift, by its regular and seasonal differences. Most
# series that need one difference also trend, and few have a trend whose slope wanders for good.
_DIFFERENCING_WEIGHTS = {(1, 0): (1.0, 4.0), (0, 1): (3.0, 6.0), (1, 1): (0.7,), (2, 0): (0.1,)}
# Under a season that does not divide 12, steps are weeks, days or hours. There a trend
# is mostly part of a longer wave.
_SHORT_STEP_DRIFT_WEIGHT = 0.02
# Weights of each power, without and with a trend. A trend in logarithms is exponential growth,
# which seldom lasts; the fourth root steadies the variance nearly as well, and grows more slowly.
_POWER_WEIGHTS = {None: (1.0, 1.0), 0.5: (1.0, 2.0), 0.25: (1.0, 0.5), 0.0: (1.0, 0.01)}

# The mean and sd of a factor's first coordinate, by the differences at its own period. A
# coordinate of 0.5 is a partial autocorrelation of 0.38, and one of 1 is 0.68.
_FIRST_COORDINATE = {
    "phi": ((1.0, 0.6), (0.0, 0.6), (-0.2, 0.6)),
    "theta": ((-0.2, 0.6), (-0.65, 0.65), (-1.1, 0.5)),
    "Phi": ((1.0, 0.7), (0.0, 0.55)),
    "Theta": ((-0.6, 0.55), (-0.9, 0.45)),
}
_LATER_SD = 0.5
_DRIFT_SD_PER_STEP = 0.35  # in error sds


def powers_for(distances: np.ndarray, zeros: bool, two_bounds: bool) -> tuple[float | None, ...]:
    """Return the powers worth trying on values this far inside their bounds; `zeros` allows 0.

    Over a range of under 1% they are all the same, and a handful of values leaves tails so heavy
    that their back-transformed intervals are useless. Between two bounds only the logit levels off
    at both.
    """
    if two_bounds:
        return (0.0,)
    least = distances.min()
    is_inside = least > 0 or (zeros and least == 0)
    is_worthwhile = len(distances) >= 8 and is_inside and least < distances.max() / 1.01
    return tuple(_POWER_WEIGHTS) if is_worthwhile else (None,)


def has_short_steps(periods: tuple[int, ...]) -> bool:
    """Tell whether a season does not divide 12, so that steps are weeks, days or shorter."""
    return any(12 % period for period in periods)


@cache  # so that searches can share what they derive from it
def model_prior(periods: tuple[int, ...], weigh_powers: bool) -> Callable[[Candidate], float]:
    """Return the log prior weight of a candidate."""

    def log_weight(candidate: Candidate) -> float:
        ar, differences, ma, drift, power = candidate
        kind = differences[0], min(sum(differences[1:]), 1)
        weight = _DIFFERENCING_WEIGHTS.get(kind, (1.0, 1.0))[drift]
        if drift and has_short_steps(periods):
            weight *= _SHORT_STEP_DRIFT_WEIGHT
        for P, D, Q in zip(ar[1:], differences[1:], ma[1:], strict=True):
            weight *= _SEASONAL_WEIGHTS[D > 0].get((P, Q), _OTHER_SEASONAL_WEIGHT)
        if weigh_powers:
            weight *= _POWER_WEIGHTS[power][drift or sum(differences) > 1]
        return log(weight)

    return log_weight


@lru_cache(maxsize=64)
def _coordinates(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """Shrink towards what differenced series are like. Stationary ones keep the uniform prior."""
    means, sds = uniform_prior(orders)
    if orders.n_start:
        sds[:] = _LATER_SD
        for factor in orders.factors:
            table = _FIRST_COORDINATE[factor.block]
            count = min(orders.difference_lags.count(factor.period), len(table) - 1)
            means[factor.rows.start], sds[factor.rows.start] = table[count]
    return means, sds


PARAMETER_PRIOR = ParameterPrior(_coordinates, _DRIFT_SD_PER_STEP, pools_variance=True)
