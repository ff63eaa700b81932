"""How long a sampler runs."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ChainPlan:
    """Each chain discards `n_warmup` sweeps, then keeps every `thin`-th until it has `length`."""

    n_chains: int
    length: int
    n_warmup: int
    thin: int

    @property
    def n_draws(self) -> int:
        """The draws kept over all chains."""
        return self.n_chains * self.length

    @property
    def n_sweeps(self) -> int:
        """The sweeps of one chain."""
        return self.n_warmup + self.length * self.thin

    def kept(self, sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark which of these sweeps are kept, and return their places in the chain."""
        slots, phase = np.divmod(sweeps - self.n_warmup, self.thin)
        keep = (slots >= 0) & (phase == self.thin - 1)
        return keep, slots[keep]
