"""What the screen found."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_FEWEST_IN_A_COLLAPSE = 3  # distinct values
_IN_A_ROW = 2  # steps, at most, from one episode to the next


@dataclass(frozen=True, eq=False)
class Episode:
    """A mishap, in the likelier of its readings.

    Attributes
    ----------
    kind : {"spike", "transient", "shift"}
        Bad values that end abruptly, bad values that fade, or a new level. The first two are set
        aside as gaps.
    positions : (values,) array
        The values that are set aside, or the first one at the new level.
    expected : (values,) array
        What the series would have been there without the mishap.
    margin : (values,) array
        Half the width of a 95% interval around `expected`.
    probability : float
        Of this reading. It is below 1 if the episode has not ended: the values that are set aside
        may then be a new level, and a shift may be a fault.
    """

    kind: str
    positions: np.ndarray
    expected: np.ndarray
    margin: np.ndarray
    probability: float = 1.0

    @property
    def is_gap(self) -> bool:
        """Whether its values are set aside."""
        return self.kind != "shift"


def set_aside_by(episodes: tuple[Episode, ...]) -> np.ndarray:
    """Return the positions of all values that these episodes turn into gaps."""
    return np.concatenate([np.empty(0, int), *(each.positions for each in episodes if each.is_gap)])


def without_mishaps(y: np.ndarray, episodes: tuple[Episode, ...]) -> np.ndarray:
    """Return a series with what was expected in place of the values that are set aside."""
    ordinary = y.copy()
    for episode in (each for each in episodes if each.is_gap):
        ordinary[episode.positions] = episode.expected
    return ordinary


def crisis_positions(episodes: tuple[Episode, ...], y: np.ndarray) -> np.ndarray:
    """Return the positions at which the world behind a series was in turmoil.

    Those are the deeper half of a collapse over several values, and shifts that come hard on
    another episode. A typo, a code, an outage, a burst or a lone shift says nothing of what is to
    come.
    """
    positions = []
    for each in episodes:
        depths = each.expected - y[each.positions]
        if len(np.unique(y[each.positions])) >= _FEWEST_IN_A_COLLAPSE and (depths > 0).all():
            positions.append(each.positions[depths > depths.max() / 2])
    for earlier, later in pairwise(episodes):
        follows_hard = later.positions[0] - earlier.positions[-1] <= _IN_A_ROW
        if follows_hard and not (earlier.is_gap and later.is_gap):
            positions += [earlier.positions[-1:], later.positions[:1]]
    return np.unique(np.concatenate([np.empty(0, int), *positions]))
