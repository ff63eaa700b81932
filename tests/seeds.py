"""A test of quality judges several series, since one can fall either way after any retraining."""

import numpy as np

SEEDS = range(5)


def over_seeds(measure):
    """Return the median of what `measure` gives for each seed's generator."""
    return np.median([measure(np.random.default_rng(seed)) for seed in SEEDS], axis=0)
