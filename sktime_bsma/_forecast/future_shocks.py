"""What the shocks of the past mean for the future of each posterior draw: more of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sktime_bsma._effects.shocks.record import KINDS, Events, Shocks

# The future rate of each kind is (episodes seen + these) / (steps seen + _PRIOR_STEPS). Only spikes
# are expected unseen, so that a stationary series keeps bounded intervals.
_PRIOR_EPISODES, _PRIOR_STEPS = (0.6, 0.0, 0.0), 200
_PRIOR_SIZE = 3.0  # of a future shock, in error sds
_PRIOR_SIGNS = 4  # imagined shocks in each direction
_NOBODY = 2**30  # an owner that has no shocks


class Owners(NamedTuple):
    """The draws that shocks belong to."""

    ids: np.ndarray
    take_all: np.ndarray  # a draw that does not takes out the isolated spikes, and follows the rest
    rows: np.ndarray  # of its transform

    def at(self, which: slice) -> "Owners":
        """Select draws."""
        return Owners(*(each[which] for each in self))


@dataclass(frozen=True, eq=False)
class FutureShocks:
    """Each draw's shocks, past and to come, and its variance, after `n_seen` steps."""

    shocks: Shocks
    n_seen: int
    length: int  # the steps up to the end of the horizon
    n_ids: int
    seed: int
    calm_share: float = 0.0  # of the draws, whose spread already allows for shocks to come
    has_spikes_only: bool = False  # whether any draw takes out only isolated spikes

    def effects(self, length: int, owners: Owners) -> np.ndarray:
        """Return the effect of all shocks at each step, a column per draw."""
        effects = np.zeros((length, len(owners.ids)))
        self._past_by_owner.add_to(effects, self._scenarios(owners), owners.rows)
        if length > self.n_seen:
            has_future = owners.take_all & (owners.ids >= self.calm_share * self.n_ids)
            ids = np.where(has_future, owners.ids, _NOBODY)
            self._future.add_to(effects[self.n_seen :], ids, owners.rows)
        return effects

    def onsets(self, length: int, owners: Owners) -> np.ndarray:
        """Return the part of `effects` that past shocks have at their first step."""
        effects = np.zeros((length, len(owners.ids)))
        return self._past_by_owner.add_to(
            effects, self._scenarios(owners), owners.rows, onsets=True
        )

    def volatility(self, at: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the recent variance before these steps over the usual one, a row each."""
        return self.shocks.volatility.T[np.minimum(at, min(self.n_seen, self.shocks.n_steps))][
            :, rows
        ]

    def _scenarios(self, owners: Owners) -> np.ndarray:
        n = self.shocks.n_scenarios
        return np.where(owners.take_all, 0, n) + owners.ids % n

    @cached_property
    def _past_by_owner(self) -> Events:
        """Each scenario, and then each again with its isolated spikes alone."""
        if not self.has_spikes_only:
            return self._past
        spikes = self._past.isolated_spikes()
        spikes = replace(spikes, owners=spikes.owners + self.shocks.n_scenarios)
        return Events.joined([self._past, spikes])

    @cached_property
    def _past(self) -> Events:
        return self.shocks.events[self.shocks.events.steps < self.n_seen]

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
            sizes = size * np.where(sign < upward[kinds], 1, -1) * ndtri(0.5 + height / 2)
            sizes = np.outer(self.shocks.sigmas, sizes)
            rounds.append(Events(due, steps[due], kinds, sizes, self._past.decays))
            if not len(due):
                return Events.joined(rounds)

    def _expectations(self) -> tuple[np.ndarray, float, np.ndarray]:
        """Learn the rates, the size and the share that go up from the episodes so far.

        Shocks at consecutive steps count once. The size is a low quantile of theirs, so that it
        takes repetition to raise it: one typo or one pandemic says little about the next.
        """
        past, n = self._past.in_order(), self.shocks.n_scenarios
        episodes = past[~past.adjoining[:-1]]
        counts = np.bincount(episodes.kinds, minlength=len(KINDS)) / n
        sizes = np.append(np.abs(episodes.sizes[0]) / self.shocks.sigmas[0], [_PRIOR_SIZE] * n)
        size = max(np.sort(sizes)[int(0.3 * len(sizes))], _PRIOR_SIZE)
        rises, seen = np.bincount(episodes.kinds, episodes.sizes[0] > 0, len(KINDS)) / n, counts
        if self.shocks.profile is None:  # one model's shocks share one tendency
            rises, seen = (np.full(len(KINDS), each.sum()) for each in (rises, counts))
        upward = (rises + _PRIOR_SIGNS) / (seen + 2 * _PRIOR_SIGNS)
        return (counts + _PRIOR_EPISODES) / (self.n_seen + _PRIOR_STEPS), size, upward
