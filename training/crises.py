"""A crisis: a series collapses or soars, comes most of the way back, and stays restless."""

import numpy as np
from scipy.signal import lfilter

_DEPTHS = (0.3, 2.0)  # in logarithms
_RECOVERY_RATES = (0.5, 0.9)  # the share of the fall that is left after a step
_UNREST = (0.08, 0.25)  # the first sd of its aftershocks, as a share of the depth
_UNREST_HALF_LIVES = (3, 12)  # steps
_SHARE_THAT_FALL = 0.8


def crisis_factors(
    n_steps: int, n_past: int, n_futures: int, rng: np.random.Generator
) -> np.ndarray:
    """Return what it multiplies each step by: (steps, futures), alike in the first `n_past`."""
    depth = rng.uniform(*_DEPTHS) * (-1 if rng.random() < _SHARE_THAT_FALL else 1)
    blows = np.zeros(n_steps)
    blows[:2] = (depth * rng.dirichlet([1, 1]))[:n_steps]
    fall = lfilter([1], [1, -rng.uniform(*_RECOVERY_RATES)], blows)

    unrest = 0.5 ** (np.arange(n_steps) / rng.uniform(*_UNREST_HALF_LIVES))
    aftershocks = rng.normal(size=(n_steps, n_futures))
    aftershocks[:n_past] = aftershocks[:n_past, :1]
    aftershocks *= depth * rng.uniform(*_UNREST) * unrest[:, None]
    return np.exp(fall[:, None] + aftershocks.cumsum(axis=0))
