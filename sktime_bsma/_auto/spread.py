"""Step 5: the width and the shape of each forecast, from the average's own past errors.

`average.py` gives each step an `Outlook`, with a centre and the models' own sd. `past_errors.py`
tells how the average erred in its backtest, in such sds. This file joins the two. In sds from the
centre, a step's quantile at one of the `LEVELS` is

    width * (sum over k of share_k shape_k)

    log width = signs' W facts + excess + outward signs' w
    shares    = softmax(contrasts' (S + outward S_tails))
    shape_0   = the normal score of the level + facts' H

The signs are the step's indications of a wider or narrower error, such as the log size of past
errors at its lead. The facts describe the series and the lead. The contrasts tell how plainly past
errors differ from being normal and all alike. `Spread.features` lists all three. The other four
shapes are the quantiles of past errors in the step's four classes. `outward` is 0 at one sd from
the centre, and grows towards the tails.

W, w, S, S_tails and H are the blocks "width", "width in the tails", "shares", "shares in the
tails" and "shape" of `learnt.json`. `Outlook.quantiles` takes the result to the units of y.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._auto.learnt import Blocks, Names, Numbers, gathered
from sktime_bsma._auto.outlook import Outlook
from sktime_bsma._auto.past_errors import PastErrors
from sktime_bsma._forecast.curves import SCORES

# Those of the score's facts that the spread may depend on too.
_FACTS = ("constant", "shortness", "log cycles", "roughness", "mean reversion", "recent shift")
_OUTWARD = (abs(SCORES) - 1) / 2  # how far into a tail each level lies
_CONTRAST_SCALE = 3  # few series have any contrast, and training keeps coefficients small
# Signs are clipped to the range that training has seen. What that cuts off the log size of past
# errors goes into the `excess`, so beyond the range the width is in proportion to those errors.
_LEARNT_RANGE = (-1.0, 3.0)
_FURTHEST_LEAD = 1000  # a longer lead counts as this one among the facts
_MOST_LOG_GROWTH = 4  # of the sd with the lead, as a sign
_LOG_WIDTH_RANGE = (-20, 6)  # keeps the width positive and finite


class Signs(NamedTuple):
    """What the formula is applied to, a row per step."""

    signs: Any  # (steps, signs)
    facts: Any  # (steps, facts)
    contrasts: Any  # (contrasts,)
    excess: Any  # (steps,): the part of the log width that has no learnt coefficient
    shapes: Any  # (steps, kinds of class, levels): the quantiles of past errors


def scores_of(blocks: Blocks, given: Signs) -> Any:
    """Return the quantiles in sds, (steps, levels), unsorted.

    It is written for any array library, so that training can take its gradient.
    """
    xp = given.facts.__array_namespace__()

    def times(rows: Any, name: str) -> Any:  # no matrix product, whose rounding depends on the rows
        return xp.einsum("ts,sk->tk", rows, blocks[name])

    log_widths = xp.sum(times(given.signs, "width") * given.facts, axis=1) + given.excess
    log_widths = log_widths[:, None] + times(given.signs, "width in the tails") * _OUTWARD

    log_shares = (given.contrasts @ blocks["shares"])[:, None]
    log_shares = log_shares + (given.contrasts @ blocks["shares in the tails"])[:, None] * _OUTWARD
    shares = xp.exp(log_shares) / xp.sum(xp.exp(log_shares), axis=0)  # (shapes, levels)
    learnt_shape = SCORES + times(given.facts, "shape")
    shape = shares[0] * learnt_shape + xp.sum(shares[1:] * given.shapes, axis=1)
    return xp.exp(xp.clip(log_widths, *_LOG_WIDTH_RANGE)) * shape


@dataclass(frozen=True, eq=False)
class Spread:
    """The past errors and the facts of a series, and the learnt numbers as they were at the fit."""

    names: Names
    blocks: Blocks
    facts: dict[str, float]
    errors: PastErrors

    @classmethod
    def of(
        cls, errors: PastErrors, facts: dict[str, float], borrowed: float, numbers: Numbers
    ) -> "Spread":
        """Keep the facts that the spread depends on. `borrowed` is a panel prior's weight."""
        kept = {name: float(facts[name]) for name in _FACTS} | {"borrowed": borrowed}
        return cls(numbers.names, numbers.blocks, kept, errors)

    def quantiles(self, outlook: Outlook, volatility: np.ndarray) -> np.ndarray:
        """Return the quantiles at `LEVELS` in the units of y: (steps, levels)."""
        given = self.given(outlook, volatility, self.names)
        return outlook.quantiles(np.sort(scores_of(self.blocks, given), axis=1))

    def features(self, outlook: Outlook, volatility: np.ndarray) -> dict[str, dict]:
        """Return what the formula may be applied to: by axis of the table, and by name.

        `volatility` is (steps, 2): that of the errors, and that of the shocks, at each origin.
        """
        ones = np.ones(len(outlook.leads))
        log_sizes = self.errors.log_sizes_at(outlook)
        signs = {
            "constant": ones,
            # The log size of past errors at like leads, over the size that the models expected.
            "error size": log_sizes.lead,
            # The log size of the later ones among them, over that of all.
            "later error size": self.errors.log_later_at(outlook),
            # The log size of past errors after forecasts of like height, over that of all.
            "size at the level": log_sizes.level,
            # The log size of the latest one-step errors, over what was expected of them.
            "volatility": volatility[:, 0],
            # The same, with the sampled shocks and the screen's crises counted as errors.
            "shock volatility": volatility[:, 1],
            # How far the models' forecasts differ, beside their typical sd.
            "disagreement on the mean": np.log1p(outlook.between / outlook.sd),
            # How far their sds differ.
            "disagreement on the sd": 2 * outlook.discord,
            # The log of their typical sd, over that at one step.
            "variance growth": np.log(outlook.growth).clip(0, _MOST_LOG_GROWTH) / 2,
            # How much further up than down the transforms let an sd reach.
            "skew": outlook.skew.clip(-1, 1),
        }
        facts = {name: value * ones for name, value in self.facts.items()}
        facts["log lead"] = np.log(np.minimum(outlook.leads, _FURTHEST_LEAD)) / 2 - 1
        contrasts = {name: _CONTRAST_SCALE * each for name, each in self.errors.contrasts.items()}
        return {"signs": signs, "facts": facts, "contrasts": {"constant": 1.0} | contrasts}

    def given(self, outlook: Outlook, volatility: np.ndarray, names: Names) -> Signs:
        """Gather the named features as arrays."""
        features = self.features(outlook, volatility)
        arrays = {axis: gathered(each, names[axis]).T.copy() for axis, each in features.items()}
        log_sizes = self.errors.log_sizes_at(outlook)
        beyond_the_range = log_sizes.lead - log_sizes.lead.clip(*_LEARNT_RANGE)
        return Signs(
            signs=arrays["signs"].clip(*_LEARNT_RANGE),
            facts=arrays["facts"],
            contrasts=arrays["contrasts"],
            # The sizes by phase count in full: they have been shrunk for their reliability already.
            excess=beyond_the_range + log_sizes.phase + log_sizes.longer_phase,
            shapes=self.errors.shapes_at(outlook),
        )
