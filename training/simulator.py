"""Simulate series of every kind, at random sizes, steps and lengths.

Each comes with many futures of its true model. The corpus draws a large seed at random, and small
seeds serve the tests and `examples/benchmarks/simulated.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from training.simulated_kinds import KINDS
from training.world import World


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
    world.freq, world.period = [("MS", 12), ("MS", 12), ("D", 7), ("QS", 4)][rng.integers(4)]
    world.t = np.arange(9 * world.period)[:, None]
    index = pd.date_range("2000-01-01", periods=len(world.t), freq=world.freq)
    size, noise = world.between(0.08, 0.35), world.between(0.015, 0.08)
    season = np.exp(size * world.shape())

    def shop(season: np.ndarray) -> np.ndarray:
        return world.between(50, 500) * season * np.exp(world.draws("normal", 0, noise))

    world.n, new = len(index), []
    old = {i: pd.Series(shop(season)[:, 0], index)[: 6 * world.period] for i in range(n_old)}
    for _ in range(n_new):
        first = 5 * world.period + rng.integers(world.period)
        world.n = n = first + max(int(world.period * world.between(0.25, 1.6)), 3)
        values = shop(season if world.chance(0.9) else np.exp(size * world.shape()))
        past = pd.Series(values[first:n, 0], index[first:n])
        new.append(Simulated("new shop", past, values[n : n + world.period], None))
    return pd.concat(old).to_frame("y"), new
