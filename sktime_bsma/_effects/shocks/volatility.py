"""How the error variance has been lately, against its usual level."""

import numpy as np

from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._effects.shocks.record import SPIKE, Events

_LEAST_HALF_LIFE = 12  # steps; otherwise it is the longest season
_PRIOR_VALUES = 4.0  # the weight of the usual variance
_JOLT_MEMORY = 0.5  # the half-life of a shock, as a share of that of an error
# What a jolt counts as at most, in error variances. A typo is no sign of unrest, a lone shift a
# little, and shocks in a row are a crisis.
_SPIKE_CAP, _LONE_CAP, _CRISIS_CAP = 4.0, 30.0, 100.0
_LARGE = 3.0  # error sds


def volatility(
    squares: np.ndarray,
    scored: np.ndarray,
    events: Events,
    n_scenarios: int,
    sigma: float,
    period: int,
) -> np.ndarray:
    """Return the discounted mean of the squared errors before each step, a row per transform.

    `squares` are in error variances. Shocks count too: a model that forgot them would be too sure
    after a crisis.
    """
    n, discount = len(scored), 0.5 ** (1 / max(period, _LEAST_HALF_LIFE))
    evidence = np.zeros((n + 1, squares.shape[1] + 1))
    evidence[1:][scored, :-1], evidence[1:, -1] = squares, scored
    sums = _PRIOR_VALUES + decayed(evidence, discount)
    jolts = np.append(0, _jolts(events, n, sigma)) / n_scenarios
    unrest = decayed(jolts, discount ** (1 / _JOLT_MEMORY))
    return (sums[:, :-1].T + unrest) / sums[:, -1]


def _jolts(events: Events, n: int, sigma: float) -> np.ndarray:
    """Sum the squared surprises at each step. Inside a run, only its changes are surprises."""
    events = events.in_order()
    adjoining = events.adjoining
    follows, adjacent, is_followed = adjoining[:-1], adjoining[1:-1], adjoining[1:]
    sizes, is_spike = events.sizes[0] / sigma, events.kinds == SPIKE
    is_large, in_crisis = np.abs(sizes) > _LARGE, np.zeros(len(sizes), dtype=bool)
    in_crisis[1:] = adjacent & is_large[:-1]
    in_crisis[:-1] |= adjacent & is_large[1:]
    caps = np.where(in_crisis, _CRISIS_CAP, np.where(is_spike, _SPIKE_CAP, _LONE_CAP))
    changes = sizes.copy()
    changes[1:] -= adjacent * (sizes * is_spike)[:-1]
    returns = sizes * (is_spike & follows & ~is_followed)
    arriving, leaving = (
        np.bincount(events.steps + delay, np.minimum(each**2, caps), n + 1)[:n]
        for delay, each in enumerate((changes, returns))
    )
    return arriving + leaving
