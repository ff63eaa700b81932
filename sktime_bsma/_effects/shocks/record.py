"""What a fit learnt about shocks: equally likely scenarios of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._arima.transform import Transform
from sktime_bsma._kernels.decaying import Impulses, add_decaying

KINDS = ("spike", "shift", "transient")
SPIKE, SHIFT, TRANSIENT = range(len(KINDS))
MONTHLY_DECAYS = (0.0, 1.0, 0.7)  # the share of each kind that is left a step later, as in X-13
_MOST_STEPS = 2**32  # more than any series has, so that an owner and a step make one sort key


@dataclass(frozen=True, eq=False)
class Events:
    """Shocks that belong to numbered owners: the scenarios of the past, or the draws' futures."""

    owners: np.ndarray
    steps: np.ndarray  # counted from the first observed value
    kinds: np.ndarray
    sizes: np.ndarray  # a row per transform
    decays: tuple[float, ...] = MONTHLY_DECAYS

    def __getitem__(self, which: np.ndarray) -> "Events":
        return Events(
            self.owners[which],
            self.steps[which],
            self.kinds[which],
            self.sizes[:, which],
            self.decays,
        )

    @classmethod
    def joined(cls, parts: list["Events"]) -> "Events":
        """Put several lists together."""
        fields = zip(*((p.owners, p.steps, p.kinds, p.sizes) for p in parts), strict=True)
        owners, steps, kinds, sizes = map(np.hstack, fields)
        return cls(owners, steps, kinds, sizes, parts[0].decays)

    def add_to(
        self, out: np.ndarray, owners: np.ndarray, row: int = 0, onsets: bool = False
    ) -> np.ndarray:
        """Add the effect at each step, by one row of `sizes`, to the column for each owner.

        With `onsets`, a shock counts at its first step alone.
        """
        impulses = self._impulses
        if onsets:
            impulses = impulses._replace(decays=0 * impulses.decays)
        owners = np.minimum(owners, len(impulses.firsts) - 2).astype(np.int64)
        add_decaying(impulses, owners, np.full(len(owners), row, dtype=np.int64), out)
        return out

    @cached_property
    def _impulses(self) -> Impulses:
        """The kernel's form of them. An extra owner without shocks stands for the rest."""
        events = self.in_order()
        empty_owner = events.owners.max(initial=0) + 1
        firsts = events.owners.searchsorted(np.arange(empty_owner + 2))  # and the last one's end
        decays = np.array(events.decays)[events.kinds]
        sizes = np.ascontiguousarray(events.sizes)
        return Impulses(firsts, events.steps.astype(np.int64), decays, sizes)

    def in_order(self) -> "Events":
        """Sort by owner, and then by step."""
        keys = self.owners.astype(np.int64) * _MOST_STEPS + self.steps
        return self if (keys[1:] >= keys[:-1]).all() else self[np.argsort(keys, kind="stable")]

    @property
    def adjoining(self) -> np.ndarray:
        """Marks the sorted events that come a step after another, and ends with an extra False."""
        marks = np.zeros(len(self.steps) + 1, dtype=bool)
        marks[1:-1] = (np.diff(self.steps) == 1) & (np.diff(self.owners) == 0)
        return marks

    def isolated_spikes(self) -> "Events":
        """Keep the spikes that have no other shock beside them, as typos have."""
        events = self.in_order()
        adjoining = events.adjoining
        return events[(events.kinds == SPIKE) & ~adjoining[:-1] & ~adjoining[1:]]

    def total(self, length: int) -> np.ndarray:
        """Return the effect summed over the owners, a column per transform."""
        cells = self.steps.astype(np.int64) * len(KINDS) + self.kinds
        size = length * len(KINDS)
        sums = np.array([np.bincount(cells, row, size)[:size] for row in self.sizes], dtype=float)
        impulses = sums.reshape(len(sums), length, len(KINDS)).T  # (kinds, steps, transforms)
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
    free_cycles: bool = False  # if so, cycles and regressors may explain odd values at any size

    @property
    def n_steps(self) -> int:
        """The length of the series that they were drawn on."""
        return self.volatility.shape[1] - 1

    def mean(self, length: int) -> np.ndarray:
        """Return the mean effect at each step, a column per transform."""
        return self.events.total(length) / self.n_scenarios

    def onsets(self, length: int) -> np.ndarray:
        """Return the part of `mean` that the shocks have at their first steps."""
        steps = self.events.steps
        sums = [np.bincount(steps, sizes, length)[:length] for sizes in self.events.sizes]
        return np.column_stack(sums) / self.n_scenarios

    def probabilities(self, length: int, kind: int | None = None) -> np.ndarray:
        """Return for each step the chance that a shock, of any or of one kind, starts there."""
        steps = self.events.steps if kind is None else self.events.steps[self.events.kinds == kind]
        return np.bincount(steps, minlength=length)[:length] / self.n_scenarios

    def before(self, step: int) -> "Shocks":
        """Keep the shocks that start before a step."""
        is_before = self.events.steps < step
        return self if is_before.all() else replace(self, events=self.events[is_before])

    @cached_property
    def only_spikes(self) -> "Shocks":
        """The isolated spikes, for a model that follows all other shocks by itself."""
        return replace(self, events=self.events.isolated_spikes())

    @property
    def likely_last(self) -> bool:
        """Whether most scenarios have a shock that is no isolated spike."""
        n_lasting = len(self.events.steps) - len(self.only_spikes.events.steps)
        return n_lasting > self.n_scenarios / 2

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
        )


def mean_effect(shocks: Shocks | None, transforms: tuple[Transform, ...], n: int) -> np.ndarray:
    """Return the mean effect of any shocks on `n` steps: (steps, transforms)."""
    if shocks is None:
        return np.zeros((n, len(transforms)))
    return shocks.under(transforms).mean(n)


def typical_y(sample: Sample, shocks: Shocks | None) -> np.ndarray:
    """Undo each shock at its first step, where the value says nothing of the noise."""
    if shocks is None:
        return sample.y
    transform = shocks.transforms[0]
    undone = transform.inverse(transform.forward(sample.y) - shocks.onsets(len(sample.y))[:, 0])
    return np.clip(undone, np.nanmin(sample.y), np.nanmax(sample.y))
