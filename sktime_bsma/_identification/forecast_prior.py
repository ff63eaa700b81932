"""What the automatic forecaster believes before it sees a series. docs/methods.md has the why."""

import numpy as np

from sktime_bsma._identification.evidence import ParameterPrior, uniform_prior
from sktime_bsma._identification.space import Candidate
from sktime_bsma._model.orders import Orders

POWERS = (None, 0.5, 0.0)


def powers_for(y: np.ndarray) -> tuple[float | None, ...]:
    """Return the transforms worth trying.

    Over a range of under 1% they are all the same, and a handful of values leaves tails so heavy
    that their back-transformed intervals are useless.
    """
    return POWERS if len(y) >= 8 and 0 < y.min() < y.max() / 1.01 else (None,)


def log_model_prior(candidate: Candidate) -> float:
    """Return the log prior weight of a candidate."""
    return np.log(0.5) * candidate.n_coefficients - 1.0 * (candidate.power == 0)


# The mean and sd of a factor's first coordinate, by the differences at its own period. A
# coordinate of 0.5 is a partial autocorrelation of 0.38, and one of 1 is 0.68.
_FIRST_COORDINATE = {
    "phi": ((1.0, 0.6), (0.3, 0.7), (-0.2, 0.6)),
    "theta": ((-0.2, 0.6), (-0.65, 0.65), (-1.1, 0.5)),
    "Phi": ((1.0, 0.7), (0.0, 0.55)),
    "Theta": ((-0.6, 0.55), (-0.9, 0.45)),
}
_LATER_SD = 0.5


def _coordinates(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    means, sds = uniform_prior(orders)
    if orders.n_start:
        sds[:] = _LATER_SD
        for factor in orders.factors:
            table = _FIRST_COORDINATE[factor.block]
            count = min(orders.difference_lags.count(factor.period), len(table) - 1)
            means[factor.rows.start], sds[factor.rows.start] = table[count]
    return means, sds


PARAMETER_PRIOR = ParameterPrior(_coordinates, lambda orders: 0.25 * orders.n_start)
