"""Simulate series of every kind, at random sizes, steps and lengths.

Each comes with many futures of its true model. The corpus draws a large seed at random, and small
seeds serve the tests and `examples/benchmarks/simulated.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from training.simulated_kinds import KINDS
from training.world import World


class _Chain(NamedTuple):
    """What the shops of a simulated panel have in common."""

    step: str
    period: int
    n_cycles: int  # that the old shops have seen
    ages: tuple[float, float]  # of the new ones, in cycles
    horizon: int


_CHAINS = (
    _Chain("MS", 12, 6, (0.25, 1.6), 12),
    _Chain("MS", 12, 6, (0.25, 1.6), 12),
    _Chain("QS", 4, 6, (0.25, 1.6), 4),
    _Chain("D", 7, 6, (0.25, 1.6), 7),
    _Chain("D", 365, 2, (0.04, 0.5), 60),
)


@dataclass(frozen=True)
class Simulated:
    """A past, and futures in columns. The first is the one that came true."""

    kind: str
    train: pd.Series
    futures: np.ndarray
    X: pd.DataFrame | None  # over the past and the future


def simulate(
    count: int, seed: int, n_futures: int = 1, kinds: Sequence[str] = tuple(KINDS)
) -> Iterator[Simulated]:
    """Yield series of each kind in turn."""
    for number in range(count):
        kind = kinds[number % len(kinds)]
        model, least_cycles = KINDS[kind]
        world = World(np.random.default_rng([seed, number]), least_cycles, n_futures)
        values, n = (100 * model(world)).round(9), world.n
        start = pd.Timestamp("1900" if world.freq in ("MS", "QS") else "2000-01-03")
        index = pd.date_range(start, periods=len(values), freq=world.freq) if world.freq else None
        X = None if world.X is None else pd.DataFrame(world.X, index).add_prefix("x")
        yield Simulated(kind, pd.Series(values[:, 0], index)[:n], values[n:], X)


def simulate_chain(seed: int, n_old: int, n_new: int) -> tuple[pd.DataFrame, list[Simulated]]:
    """Return a panel of old shops that share a season, and new shops that mostly have it too."""
    rng = np.random.default_rng([seed, 0, 0])
    world = World(rng, 1, n_futures=96)
    chain = _CHAINS[rng.integers(len(_CHAINS))]
    world.freq = chain.step
    world.period = chain.period
    world.t = np.arange((chain.n_cycles + 3) * chain.period)[:, None]
    index = pd.date_range("2000-01-01", periods=len(world.t), freq=chain.step)
    size = world.between(0.08, 0.35)
    noise = world.between(0.015, 0.08)
    season = np.exp(size * world.shape())
    week = np.exp((chain.period == 365) * world.between(0.05, 0.3) * world.shape(7))

    def shop(season: np.ndarray) -> np.ndarray:
        return world.between(50, 500) * season * week * np.exp(world.draws("normal", 0, noise))

    world.n = len(index)
    n_old_steps = chain.n_cycles * chain.period
    old = {i: pd.Series(shop(season)[:, 0], index)[:n_old_steps] for i in range(n_old)}
    new = []
    for _ in range(n_new):
        first = n_old_steps - rng.integers(chain.period) - 1
        world.n = n = first + max(int(chain.period * world.between(*chain.ages)), 3)
        values = shop(season if world.chance(0.9) else np.exp(size * world.shape()))
        past = pd.Series(values[first:n, 0], index[first:n])
        new.append(Simulated("new shop", past, values[n : n + chain.horizon], None))
    return pd.concat(old).to_frame("y"), new
