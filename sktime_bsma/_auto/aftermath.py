"""The wider bands that follow a crisis which the screen has set aside.

The models see gaps there, so they would be as sure as ever. The sampler of shocks counts its own
crises as unrest, and this does the same for the screen's, on the same short series.
"""

import numpy as np

from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._forecast.curves import LEVELS

_ADDED_VARIANCE = 15.0  # at the end of a crisis, over the usual variance
_HALF_LIFE = 6  # steps


def widened(
    knots: np.ndarray, positions: np.ndarray, episodes: tuple[Episode, ...], y: np.ndarray
) -> np.ndarray:
    """Stretch the quantiles (positions, levels) about their medians, after the latest crisis.

    A crisis is a run of values that differ. A typo, a code or an outage says nothing of the world.
    """
    ends = [
        each.positions[-1]
        for each in episodes
        if each.is_gap and len(np.unique(y[each.positions])) > 1
    ]
    if not ends:
        return knots
    ages = positions - max(ends)
    added = np.where(ages > 0, _ADDED_VARIANCE * 0.5 ** (np.abs(ages) / _HALF_LIFE), 0)
    medians = knots[:, [LEVELS.searchsorted(0.5)]]
    return medians + np.sqrt(1 + added)[:, None] * (knots - medians)
