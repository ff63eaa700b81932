"""What a fit learnt about shocks, and what that means for the future: more of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.kernels.decaying import Impulses, add_decaying
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import decayed
from sktime_bsma._model.transform import Transform

KINDS = ("spike", "shift", "transient")
SPIKE, SHIFT, TRANSIENT = range(3)
MONTHLY_DECAYS = (0.0, 1.0, 0.7)  # the share of each kind that is left a step later, as in X-13

# The future rate of each kind is (episodes seen + these) / (steps seen + _PRIOR_STEPS). Only spikes
# are expected unseen, so that a stationary series keeps bounded intervals.
_PRIOR_EPISODES, _PRIOR_STEPS = (0.6, 0.0, 0.0), 200
_PRIOR_SIZE = 3.0  # of a future shock, in error sds
_PRIOR_SIGNS = 4  # imagined shocks in each direction
_NOBODY = 2**30  # an owner that has no shocks


@dataclass(frozen=True, eq=False)
class Events:
    """Shocks that belong to numbered owners: the scenarios of the past, or the draws' futures."""

    owners: np.ndarray
    steps: np.ndarray  # counted from the first observed value
    kinds: np.ndarray
    sizes: np.ndarray  # a row per transform
    decays: tuple[float, ...] = MONTHLY_DECAYS

    def __getitem__(self, which: np.ndarray) -> "Events":
        own = self.owners[which], self.steps[which], self.kinds[which], self.sizes[:, which]
        return Events(*own, self.decays)

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        """Put several lists together."""
        fields = zip(*((p.owners, p.steps, p.kinds, p.sizes) for p in parts), strict=True)
        owners, steps, kinds, sizes = map(np.hstack, fields)
        return cls(owners, steps, kinds, sizes, parts[0].decays)

    def add_to(
        self, out: np.ndarray, owners: np.ndarray, rows: np.ndarray, onsets: bool = False
    ) -> np.ndarray:
        """Add the effect at each step to the column for each owner and row of `sizes`.

        With `onsets`, a shock counts at its first step alone.
        """
        impulses = self._impulses
        if onsets:
            impulses = impulses._replace(decays=0 * impulses.decays)
        owners = np.minimum(owners, len(impulses.firsts) - 2).astype(np.int64)
        add_decaying(impulses, owners, np.array(rows, dtype=np.int64), out)
        return out

    @cached_property
    def _impulses(self) -> Impulses:
        """End with an owner that has no shock, who stands for all later ones."""
        own = self.in_order()
        firsts = own.owners.searchsorted(np.arange(own.owners.max(initial=0) + 3))
        sizes = np.ascontiguousarray(own.sizes)
        return Impulses(firsts, own.steps.astype(np.int64), np.array(own.decays)[own.kinds], sizes)

    def in_order(self) -> "Events":
        """Sort by owner, and then by step."""
        keys = self.owners.astype(np.int64) * 2**32 + self.steps
        return self if (keys[1:] >= keys[:-1]).all() else self[np.argsort(keys, kind="stable")]

    @property
    def adjoining(self) -> np.ndarray:
        """Marks the events, in order, that follow one a step earlier; then has one more False."""
        marks = np.zeros(len(self.steps) + 1, dtype=bool)
        marks[1:-1] = (np.diff(self.steps) == 1) & (np.diff(self.owners) == 0)
        return marks

    def isolated_spikes(self) -> "Events":
        """Keep the spikes that have no other shock beside them, as typos have."""
        own = self.in_order()
        adjoining = own.adjoining
        return own[(own.kinds == SPIKE) & ~adjoining[:-1] & ~adjoining[1:]]

    def total(self, length: int) -> np.ndarray:
        """Return the effect summed over the owners, a column per transform."""
        cells, size = self.steps.astype(np.int64) * len(KINDS) + self.kinds, length * len(KINDS)
        sums = np.array([np.bincount(cells, row, size)[:size] for row in self.sizes], dtype=float)
        impulses = sums.reshape(len(sums), length, len(KINDS)).T
        return np.sum([decayed(*each) for each in zip(impulses, self.decays, strict=True)], axis=0)


@dataclass(frozen=True, eq=False)
class Shocks:
    """Equally likely scenarios of a series' shocks, and the pilot model that they were drawn under.

    The draw with id i forecasts under scenario i modulo `n_scenarios`.
    """

    events: Events
    n_scenarios: int
    transforms: tuple[Transform, ...]  # the first decided which shocks there are
    sigmas: np.ndarray  # the sd of the errors, by transform
    volatility: np.ndarray  # (transforms, steps + 1): the variance before each step, over the usual
    orders: Orders
    point: np.ndarray
    settled: int  # the steps that no update has reached
    profile: np.ndarray | None = None  # of the error scale: see `error_scales`
    free_cycles: bool = False  # if so, a cycle may explain odd values at any size

    @property
    def n_steps(self) -> int:
        """The length of the series that they were drawn on."""
        return self.volatility.shape[1] - 1

    def mean(self, length: int) -> np.ndarray:
        """Return the mean effect at each step, a column per transform."""
        return self.events.total(length) / self.n_scenarios

    def probabilities(self, length: int, kind: int | None = None) -> np.ndarray:
        """Return for each step the chance that a shock, of any or of one kind, starts there."""
        steps = self.events.steps if kind is None else self.events.steps[self.events.kinds == kind]
        return np.bincount(steps, minlength=length)[:length] / self.n_scenarios

    def seen_by(self, draws: Draws) -> "Shocks":
        """Return the shocks that these draws take out of the series."""
        return self if draws.with_shocks else self.only_spikes

    @cached_property
    def only_spikes(self) -> "Shocks":
        """The isolated spikes, for a model that follows all other shocks by itself."""
        return replace(self, events=self.events.isolated_spikes())

    def under(self, transforms: tuple[Transform, ...]) -> "Shocks":
        """Keep the sizes under these transforms alone."""
        if transforms == self.transforms:
            return self
        rows = [self.transforms.index(each) for each in transforms]
        return replace(
            self,
            events=replace(self.events, sizes=self.events.sizes[rows]),
            transforms=transforms,
            sigmas=self.sigmas[rows],
            volatility=self.volatility[rows],
            profile=None if self.profile is None else self.profile[rows],
        )


def error_scales(columns: np.ndarray, profile: np.ndarray | None) -> np.ndarray:
    """Return the error sd at each row of `columns` over its usual one, a column per transform.

    `profile` has a row per transform: the coefficients of its logarithm, and then an intercept.
    """
    assert profile is not None
    return np.exp(np.einsum("tk,jk->tj", columns, profile[:, :-1]) + profile[:, -1])


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each draw's shocks, past and to come, and its variance, after `n_seen` steps."""

    shocks: Shocks
    n_seen: int
    length: int  # the steps up to the end of the horizon
    n_ids: int
    seed: int
    calm_share: float = 0.0  # of the draws, whose spread already allows for shocks to come
    has_spikes_only: bool = False  # whether any draw takes out only isolated spikes

    def effects(self, length: int, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the effect of all shocks at each step, a column per draw and its transform.

        A draw that takes out only isolated spikes is known by the complement of its id, ~id.
        """
        effects = self._past_by_owner.add_to(
            np.zeros((length, len(ids))), self._scenarios(ids), rows
        )
        if length > self.n_seen:
            owners = np.where(ids < self.calm_share * self.n_ids, _NOBODY, ids)
            self._future.add_to(effects[self.n_seen :], owners, rows)
        return effects

    def onsets(self, length: int, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the part of `effects` that past shocks have at their first step."""
        scenarios = self._scenarios(ids)
        return self._past_by_owner.add_to(
            np.zeros((length, len(ids))), scenarios, rows, onsets=True
        )

    def volatility(self, at: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the recent variance before these steps over the usual one, a row each."""
        return self.shocks.volatility.T[np.minimum(at, min(self.n_seen, self.shocks.n_steps))][
            :, rows
        ]

    def _scenarios(self, ids: np.ndarray) -> np.ndarray:
        n = self.shocks.n_scenarios
        return np.where(ids < 0, n + ~ids % n, ids % n)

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
