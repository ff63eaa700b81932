"""The odds that an episode which has not ended is a new level, and no fault.

    log odds = b0 + b1 log(agreeing) + b2 log(length) + b3 log(size) + b4 log(agreeing) log(size)

`OpenEpisode` has the three inputs. `python -m training` fits the coefficients by a logistic
regression on the open episodes of its corpus, and writes them to `odds.json`. It also counts the
share of lone values that last, which caps the chance for any one of them.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

_LARGEST_SIZE = 30  # to go further makes a fault no likelier


class OpenEpisode(NamedTuple):
    """What is known of an episode that reaches the last value."""

    agreeing: float  # distinct values from which the series has not come back; a code counts once
    length: float  # all its values
    size: float  # over the least change that is unlike any other

    @classmethod
    def of(cls, agreeing: np.ndarray, length: int, size: float) -> "OpenEpisode":
        """Describe one, given the values that agree with its latest level.

        Equal values may be a code or a stuck meter, so they count once. But each zero counts.
        """
        n_agreeing = np.sum(agreeing == 0) + np.count_nonzero(np.unique(agreeing))
        return cls(max(n_agreeing, 1), length, float(np.clip(size, 1, _LARGEST_SIZE)))

    @property
    def signs(self) -> dict[str, float]:
        """What the log odds are linear in."""
        logs = {name: np.log(value) for name, value in self._asdict().items()}
        # The further out the values are, the less likely is it that several agree by chance.
        return {"constant": 1.0, **logs, "agreeing, by size": logs["agreeing"] * logs["size"]}

    @property
    def log_odds(self) -> float:
        """Of a new level against a fault."""
        return sum(counted()["new level"][name] * sign for name, sign in self.signs.items())

    @property
    def chance_of_lasting(self) -> float:
        """The probability of a new level."""
        chance = float(expit(self.log_odds))
        if self.agreeing > 1:
            return chance
        # One odd value is nearly always a fault, however small it is.
        return min(chance, counted()["lone values"]["share that last"])


@cache
def counted() -> dict[str, dict[str, float]]:
    """Return what the training command counted: these coefficients, and two shares."""
    return json.loads(files(__package__).joinpath("odds.json").read_text())
