"""Which of two values is the spike, at a point of the season that has no third to compare with.

A seasonal difference sees only that they differ. The one that is the odder among its neighbours is
the likelier spike, since the other one is then the season.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

_NEIGHBOURS = 7  # the values whose median a value is compared with
# A season's departures from that median are taken to follow Student's t.
_DOF = 3
_SCALE_QUANTILE = 0.75  # of their sizes, which gives its scale
_LEAST_SCALE = 1e-9


class SeasonalPairs(NamedTuple):
    """By step: its partner, or itself if it has none, and what that adds to a spike's log odds."""

    steps: np.ndarray
    log_odds: np.ndarray


def seasonal_pairs(z: np.ndarray, observed: np.ndarray, season: int) -> SeasonalPairs:
    """Pair the values of `z`, whose gaps are filled, under a difference at lag `season`."""
    partners = np.arange(len(z))
    seen = np.flatnonzero(observed)
    paired = seen[np.bincount(seen % season)[seen % season] == 2]
    if not len(paired):
        return SeasonalPairs(partners, np.zeros(len(z)))
    pairs = paired[np.argsort(paired % season, kind="stable")].reshape(-1, 2)
    partners[pairs] = pairs[:, ::-1]
    oddness = np.abs(z - median_filter(z, _NEIGHBOURS, mode="mirror"))
    scale = np.quantile(oddness[seen], _SCALE_QUANTILE) + _LEAST_SCALE
    log_density = -(_DOF + 1) / 2 * np.log1p((oddness / scale) ** 2 / _DOF)
    # A value is the spike if its partner is the season. Even chances add nothing to the log odds.
    shares = log_density[partners] - np.logaddexp(log_density, log_density[partners])
    return SeasonalPairs(partners, shares + np.log(2))
