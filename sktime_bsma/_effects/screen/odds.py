"""The odds that an episode which has not ended is a new level, and no fault.

    log odds = b0 + b1 log(agreeing) + b2 log(length) + b3 log(size) + b4 log(agreeing) log(size)
               + b5 lone

`OpenEpisode` has the three inputs. `python -m training` fits the coefficients by a logistic
regression on the open episodes of its corpus, and writes them to `odds.json`.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

_SIZES = (0.5, 30)  # a size beyond these tells no more


class OpenEpisode(NamedTuple):
    """What is known of an episode that reaches the last value."""

    agreeing: float  # values from which the series has not come back; a code counts once
    length: float  # all its values
    size: float  # its distance from the level before it, over the range of the earlier values

    @classmethod
    def of(
        cls, agreeing: np.ndarray, length: int, size: float, tie_share: float = 0.0
    ) -> "OpenEpisode":
        """Describe one, given the values that agree with its latest level.

        Equal values may be a code or a stuck meter, so they count once, unless the series is used
        to them: `tie_share` of its earlier values repeated the one before. Each zero counts.
        """
        others = agreeing[agreeing != 0]
        n_runs = np.count_nonzero(np.diff(others)) + 1
        n_others = min(n_runs / (1 - tie_share), len(others))
        n_agreeing = max(len(agreeing) - len(others) + n_others, 1)
        return cls(n_agreeing, length, float(np.clip(size, *_SIZES)))

    @property
    def signs(self) -> dict[str, float]:
        """What the log odds are linear in."""
        logs = {name: np.log(value) for name, value in self._asdict().items()}
        return {
            "constant": 1.0,
            **logs,
            # The further out the values are, the less likely is it that several agree by chance.
            "agreeing, by size": logs["agreeing"] * logs["size"],
            # Most faults last for one value. This is 1 there, and 0 from two values on.
            "lone": max(2 - self.agreeing, 0.0),
        }

    @property
    def log_odds(self) -> float:
        """Of a new level against a fault."""
        return sum(counted()["new level"][name] * sign for name, sign in self.signs.items())

    @property
    def chance_of_lasting(self) -> float:
        """The probability of a new level."""
        return float(expit(self.log_odds))


@cache
def counted() -> dict[str, dict[str, float]]:
    """Return what the training command counted: these coefficients, and how stops end."""
    return json.loads(files(__package__).joinpath("odds.json").read_text())
