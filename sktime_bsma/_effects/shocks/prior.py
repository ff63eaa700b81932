"""How likely a shock is, and how large, before the series is seen. Sizes are in error sds."""

import numpy as np

from sktime_bsma._effects.shocks.record import MONTHLY_DECAYS, SPIKE, TRANSIENT

_RATES = np.array([0.004, 0.003, 0.001])  # the odds per step of a spike, a shift and a transient
_PRIOR_STEPS = 300  # the weight of those against the series' own rates
_SAME_EPISODE = 12  # steps: shocks of one kind that follow so closely count once
_MONTHLY_SEASON = 12  # the season for which the rates and decays are stated

_SIZE = 5.0  # the least prior sd of a shock
HUGE = 8.0  # beyond this size a shock is ever more likely to be a bad value than to last
_LASTING_PENALTY = 0.25  # the odds of a lasting shock fall with this power of 1 + (sd / HUGE)^2

# A run is a row of consecutive spikes.
_RUN_GOES_ON = 0.25  # the chance that a second spike follows the first
_RUN_PERSISTS = 0.8  # the chance of each further one
_RUN_SIZE = 4.0  # the sd of a run's changes from one value to the next
_OPEN_RUN = (0.2, 0.5, 0.3)  # the chances that an unfinished run ends now, stays, or fades
_AFTERSHOCK = 20.0  # a shock multiplies the odds of another at the next value by this
_NEVER = -50.0  # the log odds of two shocks at one step


def pace(longest_season: int) -> float:
    """Return the steps that count as one month does: more than 1 under a season beyond 12.

    An hour seldom starts a lasting change, and a holiday takes many to pass. The square root stops
    short of a transient so slow that no series could tell it from a shift.
    """
    return max(longest_season / _MONTHLY_SEASON, 1) ** 0.5


def decays(pace: float) -> tuple[float, ...]:
    """Return the share of each kind of shock that is left a step later."""
    return tuple(decay ** (1 / pace) for decay in MONTHLY_DECAYS)


def pace_of(decays: tuple[float, ...]) -> float:
    """Undo `decays`, which are all that a fit keeps of its pace."""
    return float(np.log(MONTHLY_DECAYS[TRANSIENT]) / np.log(decays[TRANSIENT]))


def precisions(estimates: np.ndarray) -> np.ndarray:
    """Return the prior precision of sizes that are estimated so.

    A normal prior that widens with the estimate stands in for a heavy tail: a typo of 300 sds is
    removed whole, and pays for its size only by a logarithm.
    """
    return 1 / (_SIZE**2 + estimates**2)


def rates(kinds: np.ndarray, steps: np.ndarray, n: int, pace: float) -> np.ndarray:
    """Return the odds per step of each kind, given the clear shocks of `n` values.

    A series that has had many spikes will have more, and a long one without a shift is slow to
    believe in one. Shocks of a kind that follow closely on each other count once, and none counts
    towards its own odds.
    """
    order = np.lexsort((steps, kinds))
    sorted_kinds = kinds[order]
    # Only an episode that follows another of its kind is counted, which leaves out one of each.
    is_new_episode = (np.diff(sorted_kinds) == 0) & (np.diff(steps[order]) > _SAME_EPISODE)
    episodes = np.bincount(sorted_kinds[1:][is_new_episode], minlength=len(_RATES))
    expected = _PRIOR_STEPS * _RATES / (1, pace, 1)  # only shifts are rarer at short steps
    return (expected + episodes) / (_PRIOR_STEPS + max(n - _PRIOR_STEPS / 2, 0))


def log_odds(rates: np.ndarray, kinds: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the log odds of lone shocks, with the normalizing constant of their sizes."""
    too_large = np.log1p(1 / (precision * HUGE**2)) * _LASTING_PENALTY * (kinds != SPIKE)
    return np.log(rates[kinds]) + np.log(precision) / 2 - too_large


def bonus(
    rates: np.ndarray,
    kinds: np.ndarray,
    ranks: np.ndarray,
    lone: np.ndarray,
    last: int,
    may_run: np.ndarray,
) -> np.ndarray:
    """Return what each pair of shocks adds to their `lone` log odds. `ranks` count observed values.

    Consecutive spikes are a run of bad values. A run pays for its rarity and its height once, and
    for each further value only what a wander of `_RUN_SIZE` would cost. One that reaches the
    `last` value may well go on, so there a shock of any kind continues it.
    """
    # Rows are the later shock of a pair, and columns the earlier.
    lag = ranks[:, None] - ranks
    goes_on = np.log(_RUN_GOES_ON / _RUN_SIZE) - lone
    endings = _OPEN_RUN * rates / _RATES
    goes_on += np.where(ranks == last, np.log(endings / endings.sum())[kinds], 0)
    in_run = ((kinds == SPIKE) | (ranks == last))[:, None] & (kinds == SPIKE)
    in_run &= may_run & may_run[:, None]
    after = (lag == 1) * np.where(in_run, goes_on[:, None], np.log(_AFTERSHOCK))
    after += (lag == 2) * in_run * np.log(_RUN_PERSISTS / _RUN_GOES_ON)
    at_one_step = (lag == 0) & ~np.eye(len(kinds), dtype=bool)
    return after + after.T + _NEVER * at_one_step
