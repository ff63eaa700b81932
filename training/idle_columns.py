"""Give a window the kind of columns that users pass in the hope that they help, and that do not."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from training.window import Window

_MOST_COLUMNS = 10


def _wandering(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Move as a price does."""
    return lfilter([1], [1, -rng.uniform(0, 0.9)], rng.normal(rng.normal(0, 0.3), 1, n)).cumsum()


def _published_seldom(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Move in steps, as a quarterly figure does among weeks."""
    return _wandering(n_past, n, rng)[np.arange(n) // rng.integers(3, 30)]


def _recorded_lately(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Be zero until shortly before the cutoff, and then skewed, as spending is."""
    has_begun = np.arange(n) >= n_past * rng.uniform(0.7, 0.95)
    return has_begun * rng.lognormal(0, rng.uniform(0.5, 2), n)


def _noisy(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Keep to one level, as the weather does."""
    return lfilter([1], [1, -rng.uniform(0, 0.95)], rng.normal(size=n))


def _flag(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    return 1.0 * (rng.random(n) < rng.uniform(0.02, 0.2))


_KINDS = (_wandering, _published_seldom, _recorded_lately, _recorded_lately, _noisy, _flag)


def idle_columns(n_past: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a few columns of random kinds, over the past and the future."""
    kinds = rng.integers(len(_KINDS), size=rng.integers(1, _MOST_COLUMNS + 1))
    return np.column_stack([_KINDS[kind](n_past, n, rng) for kind in kinds])


def with_idle_columns(window: Window, rng: np.random.Generator) -> Window:
    """Add some to any regressors that the window has."""
    past = window.train.index
    n = len(past) + len(window.futures)
    dates = pd.date_range(past[0], periods=n, freq=past.freq)
    idle = pd.DataFrame(idle_columns(len(past), n, rng), dates).add_prefix("idle ")
    X = idle if window.X is None else window.X.join(idle)
    return replace(window, task="idle columns", X=X)
