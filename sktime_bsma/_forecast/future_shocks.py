"""What the shocks of the past mean for the future of each posterior draw: more of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sktime_bsma._effects.shocks.record import KINDS, Events, Shocks

# The future rate of each kind is (episodes seen + these) / (steps seen + _PRIOR_STEPS). Only spikes
# are expected unseen, so that a stationary series keeps bounded intervals.
_PRIOR_EPISODES, _PRIOR_STEPS = (0.6, 0.0, 0.0), 200
_PRIOR_SIZE = 3.0  # of a future shock, in error sds
_PRIOR_SIGNS = 4  # imagined shocks in each direction
_LOW_QUANTILE = 0.3  # of the sizes so far, which is the size expected


@dataclass(frozen=True, eq=False)
class FutureShocks:
    """Each draw's shocks, past and to come, and its variance, after `n_seen` steps."""

    shocks: Shocks
    n_seen: int
    length: int  # the steps up to the end of the horizon
    n_ids: int
    seed: int

    def effects(self, length: int, ids: np.ndarray) -> np.ndarray:
        """Return the effect of all shocks at each step, a column for each of these draws."""
        effects = np.zeros((length, len(ids)))
        self._past.add_to(effects, ids % self.shocks.n_scenarios)
        if length > self.n_seen:
            self._future.add_to(effects[self.n_seen :], ids)
        return effects

    def onsets(self, length: int, ids: np.ndarray) -> np.ndarray:
        """Return the part of `effects` that past shocks have at their first step."""
        effects = np.zeros((length, len(ids)))
        return self._past.add_to(effects, ids % self.shocks.n_scenarios, onsets=True)

    def volatility(self, steps: np.ndarray) -> np.ndarray:
        """Return the recent variance before these steps, over the usual one."""
        return self.shocks.volatility[0, np.minimum(steps, min(self.n_seen, self.shocks.n_steps))]

    @cached_property
    def _past(self) -> Events:
        return self.shocks.before(self.n_seen).events

    @cached_property
    def _future(self) -> Events:
        """Draw waiting times a round at a time, so that a longer horizon extends the same lists."""
        rates, size, upward = self._expectations()
        rng, n = np.random.default_rng(self.seed), self.n_ids
        steps, rounds = np.full(n, -1), []
        while True:
            steps = steps + rng.geometric(rates.sum(), n)
            due = np.flatnonzero(steps < self.length - self.n_seen)
            kind, sign, height = rng.random((3, n))[:, due]
            kinds = rates.cumsum()[:-1].searchsorted(kind * rates.sum())
            sizes = size * np.where(sign < upward, 1, -1) * ndtri(0.5 + height / 2)
            sizes = np.outer(self.shocks.sigmas, sizes)
            rounds.append(Events(due, steps[due], kinds, sizes, self._past.decays))
            if not len(due):
                return Events.joined(rounds)

    def _expectations(self) -> tuple[np.ndarray, float, float]:
        """Learn the rates, the size and the share that go up from the episodes so far.

        Shocks at consecutive steps count once. The size is a low quantile of theirs, so that it
        takes repetition to raise it: one typo or one pandemic says little about the next.
        """
        past, n = self._past.in_order(), self.shocks.n_scenarios
        episodes = past[~past.adjoining[:-1]]
        counts = np.bincount(episodes.kinds, minlength=len(KINDS)) / n
        sizes = np.append(np.abs(episodes.sizes[0]) / self.shocks.sigmas[0], [_PRIOR_SIZE] * n)
        size = max(np.sort(sizes)[int(_LOW_QUANTILE * len(sizes))], _PRIOR_SIZE)
        n_rises = np.sum(episodes.sizes[0] > 0) / n
        upward = (n_rises + _PRIOR_SIGNS) / (counts.sum() + 2 * _PRIOR_SIGNS)
        return (counts + _PRIOR_EPISODES) / (self.n_seen + _PRIOR_STEPS), size, upward
