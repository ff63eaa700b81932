"""The odds that an episode which has not ended is a new level, and no fault.

The log odds are a weighted sum of the `signs` of an `OpenEpisode`. `python -m training` fits the
weights by a logistic regression on the open episodes of its corpus, and writes them to `odds.json`.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

_LEAST_LEFT = 0.05
_SIZES = (0.5, 30)  # a size beyond these tells no more


class OpenEpisode(NamedTuple):
    """What is known of an episode that reaches the last value."""

    distinct: float  # the number of its values, among which a repeated code counts once
    length: float  # all of them
    size: float  # its distance from the level before it, over the range of the earlier values
    left: float = 1.0  # that distance, as a share of the greatest that it has had
    is_zero: bool = False  # all of its values are

    @classmethod
    def of(
        cls, values: np.ndarray, size: float, left: float = 1.0, tie_share: float = 0.0
    ) -> "OpenEpisode":
        """Describe one that has these values.

        Equal values may be a code or a stuck meter, so they count once, unless the series is used
        to them: `tie_share` of its earlier values repeated the one before. Each zero counts.
        """
        nonzero = values[values != 0]
        n_runs = np.count_nonzero(np.diff(nonzero)) + 1
        distinct = len(values) - len(nonzero) + min(n_runs / (1 - tie_share), len(nonzero))
        size = float(np.clip(size, *_SIZES))
        return cls(distinct, len(values), size, max(left, _LEAST_LEFT), not len(nonzero))

    @property
    def signs(self) -> dict[str, float]:
        """What the log odds are linear in."""
        return {
            "constant": 1.0,
            "distinct": np.log(self.distinct),
            "length": np.log(self.length),
            "size": np.log(self.size),
            # The further out the values are, the less likely is it that several agree by chance.
            "distinct, by size": np.log(self.distinct) * np.log(self.size),
            # How far it has come back, beside how far a level would wander in that time.
            "retreat": -np.log(self.left) / np.sqrt(self.length),
            # Most faults have one distinct value. This is 1 there, and 0 from two on.
            "lone": max(2 - self.distinct, 0.0),
            # Zeros agree in an outage too.
            "zeros": self.is_zero * np.log(self.length),
        }

    @property
    def log_odds(self) -> float:
        """Of a new level against a fault."""
        return sum(learnt_odds()["new level"][name] * sign for name, sign in self.signs.items())

    @property
    def chance_of_lasting(self) -> float:
        """The probability of a new level."""
        return float(expit(self.log_odds))


@cache
def learnt_odds() -> dict[str, dict[str, float]]:
    """Return these coefficients, and how stops end, as the training command wrote them."""
    return json.loads(files(__package__).joinpath("odds.json").read_text())
