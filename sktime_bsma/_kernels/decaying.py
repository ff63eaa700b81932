"""Sums of shocks that decay, for many draws at once."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import kernel

_VANISHED = 1e-40  # left to decay, a value turns denormal and slow


class Impulses(NamedTuple):
    """Shocks in order of owner and step. Those of owner i start at `firsts[i]`."""

    firsts: np.ndarray
    steps: np.ndarray
    decays: np.ndarray  # 0, 1, or the one rate between
    sizes: np.ndarray  # a row per transform


@kernel
def add_decaying(impulses: Impulses, owners: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Add to each column of `out` the effect of its owner's shocks, with its row of sizes."""
    n = len(out)
    for column in range(len(owners)):
        first, end = impulses.firsts[owners[column]], impulses.firsts[owners[column] + 1]
        level = passing = rate = 0.0
        for i in range(first, end):
            step, size = impulses.steps[i], impulses.sizes[rows[column], i]
            if step >= n:
                break
            if impulses.decays[i] == 0:
                out[step, column] += size
            elif impulses.decays[i] == 1:
                level += size
            else:
                passing, rate = passing + size, impulses.decays[i]
            for t in range(step, min(impulses.steps[i + 1], n) if i + 1 < end else n):
                if level == 0 and passing == 0:
                    break
                out[t, column] += level + passing
                passing = passing * rate if abs(passing) > _VANISHED else 0.0
