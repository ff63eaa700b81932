"""The forecast of an average of models, before `spread.py` corrects its width and its shape."""

from typing import Any, NamedTuple

import numpy as np

_STEEPEST_SKEW = 0.4
_LEAST_SKEW = 1e-7  # is added to each, since the formulas divide by it
_MOST_BENT = 1.2  # skew times score; beyond it the curve goes on straight, so no tail explodes


class Outlook(NamedTuple):
    """Arrays of (steps,). The centre, the sd, `between` and `doubt` are in the units of y.

    The value at a normal score s is centre + sd (exp(skew s) - 1) / skew, which without skew is
    centre + sd s. The sd includes `doubt`. It leaves out `between`, which `spread.py` weighs.
    """

    steps: np.ndarray  # counted from a fixed origin, so that they tell the phase
    leads: np.ndarray
    centre: np.ndarray
    sd: np.ndarray
    skew: np.ndarray  # log(up / down), of how far one sd reaches once the transform is undone
    between: np.ndarray  # the sd among the models' forecasts
    doubt: np.ndarray  # the sd of the effects
    growth: np.ndarray  # the models' sd at this lead, in error sds
    discord: np.ndarray  # the sd among the logarithms of the models' sds

    def at(self, rows: Any) -> "Outlook":
        """Select steps."""
        return Outlook(*(each[rows] for each in self))

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """Return the score of each value: its error in sds, with the skew taken out."""
        stretched = (y - self.centre) / self.sd * self._skew
        bent = np.clip(stretched, np.expm1(-_MOST_BENT), np.expm1(_MOST_BENT))
        return (np.log1p(bent) + (stretched - bent) / (1 + bent)) / self._skew

    def quantiles(self, scores: Any) -> Any:
        """Undo `standardized`, for scores of (steps, levels) in any array library."""
        xp = scores.__array_namespace__()
        skew = self._skew[:, None]
        bent = xp.clip(skew * scores, -_MOST_BENT, _MOST_BENT)
        stretched = (xp.exp(bent) * (1 + skew * scores - bent) - 1) / skew
        return self.centre[:, None] + self.sd[:, None] * stretched

    @property
    def _skew(self) -> Any:
        return self.skew.clip(-_STEEPEST_SKEW, _STEEPEST_SKEW) + _LEAST_SKEW
