"""How the error variance has been lately, against its usual level."""

import numpy as np

from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._effects.shocks.record import SPIKE, Events

_LEAST_HALF_LIFE = 12  # steps; otherwise it is the longest season
_PRIOR_VALUES = 4.0  # the weight of the usual variance
_JOLT_MEMORY = 0.5  # the half-life of a shock, as a share of that of an error
# What a jolt counts as at most, in error variances. A typo is no sign of unrest, a lone shift a
# little, and shocks in a row are a crisis.
_SPIKE_CAP = 4.0
_LONE_CAP = 30.0
_CRISIS_CAP = 100.0
_LARGE = 3.0  # error sds: a shock beside one so large is part of a crisis


def volatility(
    squares: np.ndarray,
    scored: np.ndarray,
    events: Events,
    n_scenarios: int,
    sigma: float,
    period: int,
) -> np.ndarray:
    """Return the discounted mean of the squared errors before each step, a row per transform.

        variance = (prior + discounted squares + discounted jolts) / (prior + discounted count)

    `squares` is (scored steps, transforms), in error variances. Shocks count too, as jolts: a model
    that forgot them would be too sure after a crisis.
    """
    n = len(scored)
    discount = 0.5 ** (1 / max(period, _LEAST_HALF_LIFE))
    evidence = np.zeros((n + 1, squares.shape[1] + 1))  # the squares and, last, their count
    evidence[1:][scored, :-1] = squares
    evidence[1:, -1] = scored
    sums = _PRIOR_VALUES + decayed(evidence, discount)
    jolts = np.append(0, _jolts(events, n, sigma)) / n_scenarios
    unrest = decayed(jolts, discount ** (1 / _JOLT_MEMORY))
    return (sums[:, :-1].T + unrest) / sums[:, -1]


def variance_after_crises(steps: np.ndarray, n: int) -> np.ndarray:
    """Return what `volatility` would add before each step for a crisis at these: (n + 1,).

    It is for the crises that the screen has taken out, and that the sampler has therefore not seen.
    """
    discount = 0.5 ** (1 / _LEAST_HALF_LIFE)
    jolts = _CRISIS_CAP * (np.bincount(steps + 1, minlength=n + 1) > 0)
    return decayed(jolts, discount ** (1 / _JOLT_MEMORY)) / (_PRIOR_VALUES + 1 / (1 - discount))


def _jolts(events: Events, n: int, sigma: float) -> np.ndarray:
    """Sum the squared surprises at each step. Inside a run, only its changes are surprises."""
    events = events.in_order()
    adjoining = events.adjoining
    follows = adjoining[:-1]
    adjacent = adjoining[1:-1]
    is_followed = adjoining[1:]
    sizes = events.sizes[0] / sigma
    is_spike = events.kinds == SPIKE
    is_large = np.abs(sizes) > _LARGE
    in_crisis = np.zeros(len(sizes), dtype=bool)
    in_crisis[1:] = adjacent & is_large[:-1]
    in_crisis[:-1] |= adjacent & is_large[1:]
    caps = np.where(in_crisis, _CRISIS_CAP, np.where(is_spike, _SPIKE_CAP, _LONE_CAP))
    changes = sizes.copy()
    changes[1:] -= adjacent * (sizes * is_spike)[:-1]
    returns = sizes * (is_spike & follows & ~is_followed)
    arriving = np.bincount(events.steps, np.minimum(changes**2, caps), n + 1)
    leaving = np.bincount(events.steps + 1, np.minimum(returns**2, caps), n + 1)
    return arriving[:n] + leaving[:n]
