"""How likely a shock is, and how large, before the series is seen. Sizes are in error sds."""

import numpy as np

from sktime_bsma._engine.prediction.shocks import SPIKE

_RATES = np.array([0.003, 0.002, 0.0005])  # the odds per step of a spike, a shift and a transient
_PRIOR_STEPS = 300  # the weight of those against the series' own rates
_SAME_EPISODE = 12
_SIZE = 5.0
_RUN_GOES_ON, _RUN_SIZE = 0.3, 4.0
_AFTERSHOCK = 10.0  # a shock multiplies the odds of another at the next value by this
_NEVER = -50.0


def precisions(estimates: np.ndarray) -> np.ndarray:
    """Return the prior precision of sizes that are estimated so.

    A normal prior that widens with the estimate stands in for a heavy tail: a typo of 300 sds is
    removed whole, and pays for its size only by a logarithm.
    """
    return 1 / (_SIZE**2 + estimates**2)


def rates(kinds: np.ndarray, steps: np.ndarray, n: int) -> np.ndarray:
    """Return the odds per step of each kind, given the clear shocks of `n` values.

    A series that has had many spikes will have more, and a long one without a shift is slow to
    believe in one. Shocks of a kind that follow closely on each other count once, and none counts
    towards its own odds.
    """
    keys = np.sort(kinds * 2**40 + steps)
    gaps = np.diff(keys)
    episodes = np.bincount(
        keys[1:][(gaps > _SAME_EPISODE) & (gaps < 2**39)] >> 40, minlength=len(_RATES)
    )
    return (_PRIOR_STEPS * _RATES + episodes) / (_PRIOR_STEPS + max(n - _PRIOR_STEPS / 2, 0))


def log_odds(odds: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the log odds of lone shocks, with the normalizing constant of their sizes."""
    return np.log(odds) + np.log(precision) / 2


def bonus(kinds: np.ndarray, ranks: np.ndarray, lone: np.ndarray) -> np.ndarray:
    """Return what each pair of shocks adds to their `lone` log odds. `ranks` count observed values.

    Consecutive spikes are a run of bad values. A run pays for its rarity and its height once, and
    for each further value only what a wander of `_RUN_SIZE` would cost.
    """
    lag = ranks[:, None] - ranks
    goes_on = np.log(_RUN_GOES_ON / _RUN_SIZE) - lone
    in_run = (kinds == SPIKE)[:, None] & (kinds == SPIKE)
    after = (lag == 1) * np.where(in_run, goes_on[:, None], np.log(_AFTERSHOCK))
    return after + after.T + _NEVER * ((lag == 0) & ~np.eye(len(kinds), dtype=bool))
