"""What the automatic forecaster believes before it sees a series. docs/methods.md has the why."""

import numpy as np

from sktime_bsma._identification.evidence import ParameterPrior
from sktime_bsma._identification.space import Candidate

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


PARAMETER_PRIOR = ParameterPrior()
