"""What a fit learnt about shocks, and what that means for the future: more of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import decayed
from sktime_bsma._model.transform import Transform

KINDS = ("spike", "shift", "transient")
SPIKE, SHIFT, TRANSIENT = range(3)
DECAYS = (0.0, 1.0, 0.7)  # the share of a shock that is left a step later

# The future rate of each kind is (episodes seen + these) / (steps seen + _PRIOR_STEPS). Only spikes
# are expected unseen, so that a stationary series keeps bounded intervals.
_PRIOR_EPISODES, _PRIOR_STEPS = (0.6, 0.0, 0.0), 200
_PRIOR_SIZE = 3.0  # of a future shock, in error sds
_PRIOR_SIGNS = 4  # imagined shocks in each direction
_VOLATILITY_DOF = 40  # the doubt about the coming variance, as a number of values


@dataclass(frozen=True, eq=False)
class Events:
    """Shocks that belong to numbered owners: the scenarios of the past, or the draws' futures."""

    owners: np.ndarray
    steps: np.ndarray  # counted from the first observed value
    kinds: np.ndarray
    sizes: np.ndarray  # a row per transform

    def __getitem__(self, which: np.ndarray) -> "Events":
        return Events(
            self.owners[which], self.steps[which], self.kinds[which], self.sizes[:, which]
        )

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        """Put several lists together."""
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def paths(
        self, length: int, owners: np.ndarray, rows: np.ndarray | int, onsets: bool = False
    ) -> np.ndarray:
        """Return the effect at each step, a column for each owner and row of `sizes`.

        With `onsets`, a shock counts at its first step alone.
        """
        n_owners = max(owners.max(), self.owners.max(initial=0)) + 1
        distinct, columns = np.unique(rows * n_owners + owners, return_inverse=True)
        places = np.full((len(self.sizes), n_owners), -1)
        places.flat[distinct] = np.arange(len(distinct))
        places = places[:, self.owners]
        row, event = np.nonzero((places >= 0) & (self.steps < length))
        total, kinds = np.zeros((length, len(distinct))), self.kinds[event]
        for kind, decay in enumerate(DECAYS):
            if len(own := np.flatnonzero(kinds == kind)):
                at = row[own], event[own]
                touched, place = np.unique(places[at], return_inverse=True)
                impulses = np.zeros((length, len(touched)))
                impulses[self.steps[at[1]], place] = self.sizes[at]
                total[:, touched] += impulses if onsets else decayed(impulses, decay)
        return total[:, columns]

    def total(self, length: int) -> np.ndarray:
        """Return the effect summed over the owners, a column per transform."""
        impulses = np.zeros((len(DECAYS), length, len(self.sizes)))
        inside = self.steps < length
        np.add.at(impulses, (self.kinds[inside], self.steps[inside]), self.sizes.T[inside])
        return np.sum([decayed(*pair) for pair in zip(impulses, DECAYS, strict=True)], axis=0)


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

    @property
    def n_steps(self) -> int:
        """The length of the series that they were drawn on."""
        return self.volatility.shape[1] - 1

    def mean(self, length: int) -> np.ndarray:
        """Return the mean effect at each step, a column per transform."""
        return self.events.total(length) / self.n_scenarios

    def under(self, transforms: tuple[Transform, ...]) -> "Shocks":
        """Keep the sizes under these transforms alone."""
        rows = [self.transforms.index(each) for each in transforms]
        return replace(
            self,
            events=replace(self.events, sizes=self.events.sizes[rows]),
            transforms=transforms,
            sigmas=self.sigmas[rows],
            volatility=self.volatility[rows],
        )


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each draw's shocks, past and to come, and its variance, after `n_seen` steps."""

    shocks: Shocks
    n_seen: int
    length: int  # the steps up to the end of the horizon
    n_ids: int
    seed: int

    def effects(self, length: int, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the effect of all shocks at each step, a column per draw and its transform."""
        effects = self._past.paths(length, ids % self.shocks.n_scenarios, rows)
        if length > self.n_seen:
            effects[self.n_seen :] += self._future.paths(length - self.n_seen, ids, rows)
        return effects

    def onsets(self, length: int, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the part of `effects` that past shocks have at their first step."""
        return self._past.paths(length, ids % self.shocks.n_scenarios, rows, onsets=True)

    def variance_factors(self, at: np.ndarray, ids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return what multiplies each draw's variance at these steps, a row each."""
        steps = np.minimum(at, min(self.n_seen, self.shocks.n_steps))
        return self.shocks.volatility.T[steps][:, rows] * self._doubt[ids]

    @cached_property
    def _past(self) -> Events:
        return self.shocks.events[self.shocks.events.steps < self.n_seen]

    @cached_property
    def _doubt(self) -> np.ndarray:
        """Inverse chi-squared factors of mean one, stratified so that few draws suffice."""
        strata = 64
        factors = 1 / chdtri(_VOLATILITY_DOF, (np.arange(strata) + 0.5) / strata)
        return factors[np.arange(self.n_ids) % strata] / factors.mean()

    @cached_property
    def _future(self) -> Events:
        """Draw waiting times a round at a time, so that a longer horizon extends the same lists."""
        rates, size, upward = self._expectations()
        rng, n = np.random.default_rng(self.seed), self.n_ids
        steps, rounds = np.full(n, -1), []
        while True:
            steps = steps + rng.geometric(rates.sum(), n)
            kinds = rates.cumsum()[:-1].searchsorted(rng.random(n) * rates.sum())
            signs = np.where(rng.random(n) < upward, 1, -1)
            sizes = size * self.shocks.sigmas[:, None] * signs * np.abs(rng.normal(size=n))
            due = np.flatnonzero(steps < self.length - self.n_seen)
            rounds.append(Events(due, steps[due], kinds[due], sizes[:, due]))
            if not len(due):
                return Events.joined(rounds)

    def _expectations(self) -> tuple[np.ndarray, float, float]:
        """Learn the rates, the size and the share that go up from the episodes so far.

        Shocks at consecutive steps count once. The size is a low quantile of theirs, so that it takes repetition to raise it. One typo or
        one pandemic says little about the size of the next.
        """
        past, n = self._past, self.shocks.n_scenarios
        keys = past.owners.astype(np.int64) * (self.n_seen + 1) + past.steps
        episodes = past[~np.isin(keys - 1, keys)]
        counts = np.bincount(episodes.kinds, minlength=len(KINDS)) / n
        sizes = np.append(np.abs(episodes.sizes[0]) / self.shocks.sigmas[0], [_PRIOR_SIZE] * n)
        size = max(np.sort(sizes)[int(0.3 * len(sizes))], _PRIOR_SIZE)
        upward = (np.sum(episodes.sizes[0] > 0) / n + _PRIOR_SIGNS) / (
            counts.sum() + 2 * _PRIOR_SIGNS
        )
        return (counts + _PRIOR_EPISODES) / (self.n_seen + _PRIOR_STEPS), size, upward
