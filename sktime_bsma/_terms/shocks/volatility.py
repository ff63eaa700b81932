"""How the error variance has been lately, against its usual level."""

import numpy as np

from sktime_bsma._engine.prediction.shocks import SPIKE, Events
from sktime_bsma._model.polynomials import decayed

_LEAST_HALF_LIFE = 12
_PRIOR_VALUES = 6.0  # the weight of the usual variance
_SHOCK_COUNTS_AS = 40.0  # at most, in error variances
_LONE_SPIKE_COUNTS_AS = 10.0  # a typo is no sign of unrest


def _half_life(period: int) -> int:
    return max(period, _LEAST_HALF_LIFE)


def volatility(
    squares: np.ndarray,
    scored: np.ndarray,
    events: Events,
    n_scenarios: int,
    sigmas: np.ndarray,
    periods: tuple[int, ...],
) -> np.ndarray:
    """Return the discounted mean of the squared errors before each step, a row per transform.

    `squares` are in error variances. The shocks count too, up to a cap: a model that forgot them would be too sure after a crisis.
    """
    n = len(scored)
    evidence = np.zeros((n + 1, len(sigmas) + 1))
    evidence[1:][scored, :-1], evidence[1:, -1] = squares, scored

    keys = events.owners.astype(np.int64) * (n + 1) + events.steps
    is_lone = (events.kinds == SPIKE) & ~np.isin(keys, np.append(keys - 1, keys + 1))
    caps = np.where(is_lone, _LONE_SPIKE_COUNTS_AS, _SHOCK_COUNTS_AS)
    counts_as = np.minimum((events.sizes[0] / sigmas[0]) ** 2, caps)
    evidence[1:, :-1] += np.bincount(events.steps, counts_as, n)[:, None] / n_scenarios

    sums = _PRIOR_VALUES + decayed(evidence, 0.5 ** (1 / _half_life(max(periods))))
    return (sums[:, :-1] / sums[:, -1:]).T
