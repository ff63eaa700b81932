"""Plain textbook series, of which real collections have few, at random sizes, steps and lengths.

Each comes with many futures of its true model. Seed 0 serves the training corpus, and other seeds
serve the tests and `benchmarks/simulated.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# A step, its season, and the fewest and most values.
_STEPS = (
    ("D", 7, 20, 400),
    ("D", 7, 100, 800),
    ("D", 7, 300, 1200),
    ("h", 24, 100, 2500),
    ("W", 52, 20, 400),
    ("MS", 12, 14, 300),
    ("MS", 12, 30, 150),
    ("QS", 4, 12, 100),
    (None, 1, 10, 600),
)


@dataclass(frozen=True)
class Simulated:
    """A past, and futures in columns. The first is the one that came true."""

    kind: str
    train: pd.Series
    futures: np.ndarray
    X: pd.DataFrame | None  # over the past and the future


class World:
    """The random choices of one series. Its arrays have a column per future, and one past."""

    def __init__(self, rng: np.random.Generator, least_cycles: float, n_futures: int) -> None:
        self.rng, self.n_futures = rng, n_futures
        steps = [each for each in _STEPS if each[1] > 1 or not least_cycles]
        self.freq, self.period, fewest, most = steps[rng.integers(len(steps))]
        fewest = max(fewest, least_cycles * self.period)
        n, self.X = int(self.between(fewest, max(most, 1.5 * fewest))), None
        longest = {"h": 240, "D": 90, "QS": 12}.get(self.freq, 30)
        self.resize(n, np.clip(n * self.between(0.08, 1), 6, longest))

    def between(self, low: float, high: float) -> float:
        """Draw evenly on the scale of logarithms."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        """Toss a coin."""
        return bool(self.rng.random() < probability)

    def draws(self, name: str, *arguments: object) -> np.ndarray:
        """Draw from one of NumPy's distributions."""
        values = getattr(self.rng, name)(*arguments, size=(len(self.t), self.n_futures))
        values[: self.n] = values[: self.n, :1]
        return values

    def noise(self, low: float, high: float) -> np.ndarray:
        """Draw normal noise, with an sd in this range."""
        return self.draws("normal", 0, self.between(low, high))

    def shape(self, period: float | None = None) -> np.ndarray:
        """Draw a pattern with an sd of 1: a wave, a few waves, or a stretch that stands out."""
        period = period or self.period
        phases, kind = (self.t / period + self.rng.random()) % 1, self.rng.integers(3)
        if kind == 0 and period > 2:
            pattern = 1.0 * (phases < max(self.rng.uniform(0, 0.4), 1 / period))
        else:
            k = np.arange(1, 2 if kind == 1 else 6)
            pattern = np.cos(2 * np.pi * (k * phases + self.rng.random(len(k)))) @ (1 / k)
        return ((pattern - pattern.mean()) / (pattern.std() + 1e-9)).reshape(-1, 1)

    def resize(self, n: float, horizon: float) -> None:
        """Set the lengths of the past and the future."""
        self.n, self.horizon = int(n), int(horizon)
        self.t = np.arange(self.n + self.horizon)[:, None]
        self.age = self.t / self.n

    def look_far(self) -> None:
        """Ask for up to a few times the history, where models that agree nearby part ways."""
        self.resize(self.n, np.clip(self.n * self.between(0.2, 2.5), self.horizon, 300))

    def any_season(self) -> np.ndarray:
        """Draw a relative season, or for half of the series none."""
        is_there = self.period > 1 and self.n > 2 * self.period and self.chance(0.5)
        return np.exp(is_there * self.between(0.03, 0.4) * self.shape())


def _line(w: World) -> np.ndarray:
    noise = w.noise(1e-5, 0.01) if w.chance(0.25) else w.noise(0.01, 0.2)
    return 1 + w.age * w.rng.uniform(-0.5, 4) + w.any_season() + noise


def _growth(w: World) -> np.ndarray:
    rate = w.rng.choice([-1, 1]) * w.rng.uniform(0.7, 3)
    return np.exp(rate * w.age + w.noise(0.01, 0.12)) * w.any_season()


def _filling(w: World) -> np.ndarray:
    return 1 + (1 + w.noise(0.1, 2)).cumsum(axis=0) / w.n * w.between(0.5, 8)


def _cleaned(w: World) -> np.ndarray:
    level, when = _filling(w), int(w.n * w.rng.uniform(0.3, 0.9))
    return level - (w.t >= when) * w.rng.uniform(0.3, 0.9) * (level[when, 0] - 1)


def _staircase(w: World) -> np.ndarray:
    w.look_far()
    steps = w.draws("random") < max(w.between(0.04, 0.3), 8 / w.n)
    return 1 + (steps * w.draws("uniform", 0.5, 1.5)).cumsum(axis=0) / 20


def _new_slope(w: World) -> np.ndarray:
    later = np.maximum(w.age - w.rng.uniform(0.5, 0.88), 0) * w.rng.choice([-1, -1, -1.6, 1])
    return 1 + (w.age + later) * w.between(0.5, 3) + w.noise(0.01, 0.07)


def _odd_cycle(w: World) -> np.ndarray:
    period = w.between(5, max(w.n / 4, 6))
    period = round(period) if w.chance(0.6) else period
    pattern = 3.5 * (w.t % period / period - 0.5) if w.chance(0.25) else w.shape(period)
    return 1 + w.any_season() + 0.3 * pattern + w.noise(0.015, 0.15)


def _quasi_cycle(w: World) -> np.ndarray:
    radius, turn = w.rng.uniform(0.8, 0.98), np.cos(2 * np.pi / w.between(5, 30))
    return 3 + lfilter([1], [1, -2 * radius * turn, radius**2], w.noise(0.02, 0.1), axis=0)


def _changing_season(w: World) -> np.ndarray:
    is_new = w.t >= w.n - w.period * w.between(2, max(min(w.n / w.period / 3, 10), 2.1))
    old = w.shape()
    new = old * w.rng.choice([0.4, 0.6, 1.7, 2.2]) if w.chance(0.7) else old / 2 + w.shape()
    return 1 + w.between(0.07, 0.2) * np.where(is_new, new, old) + w.noise(0.01, 0.04)


def _growing_season(w: World) -> np.ndarray:
    level = 1 + w.age * w.between(1, 8)
    return level * (1 + w.rng.uniform(0.3, 1.1) * w.shape() + w.noise(0.02, 0.1))


def _young_season(w: World) -> np.ndarray:
    w.resize(max(min(w.period * w.between(0.5, 2.5), w.n), 6), w.horizon)
    return np.exp(w.between(0.05, 0.4) * w.shape() + w.noise(0.02, 0.08))


def _young_year(w: World) -> np.ndarray:
    w.freq, w.period = ("D", 365) if w.chance(0.7) else ("W", 52)
    w.resize(w.period * w.between(0.45, 2), w.period * w.between(0.2, 1))
    k = np.arange(1, w.rng.choice([2, 2, 4]))
    year = np.cos(2 * np.pi * (k * w.t / w.period + w.rng.random(len(k)))) @ (1 / k**2)
    week = (w.freq == "D") * w.chance(0.5) * 0.1 * w.shape(7)
    return np.exp(w.between(0.15, 0.5) * year[:, None] + week + w.noise(0.02, 0.08))


def _young_shop(w: World) -> np.ndarray:
    """Sell most in December, and least after it. Most shops plan when a year has ended."""
    w.freq, w.period = "MS", 12
    w.resize(w.rng.choice([12, 12, 24, w.rng.integers(10, 27)]), 12)
    peak = np.array([-0.5, -0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0.3, 1]) + w.rng.normal(0, 0.2, 12)
    trend = w.rng.normal(0.03, 0.04) * w.t / 12
    return np.exp(w.between(0.08, 0.7) * peak[w.t % 12] + trend + w.noise(0.01, 0.05))


def _long_noise_by_phase(w: World) -> np.ndarray:
    """Give the errors enough cycles to show their size or their spikes by phase."""
    w.freq, w.period = [("h", 24), ("h", 24), ("h", 24), ("D", 7), ("D", 365)][w.rng.integers(5)]
    cycles = w.between(30, 130) if w.period < 365 else w.between(2.5, 4.5)
    w.resize(w.period * cycles, max(w.period, 48))
    return (_spikes_by_phase if w.chance(0.5) and w.period < 365 else _noise_by_phase)(w)


def _noise(w: World) -> np.ndarray:
    w.look_far()
    return 1 + w.any_season() + w.noise(0.02, 0.2)


def _bursts(w: World) -> np.ndarray:
    starts = w.draws("random") < w.between(4, 10) / w.n
    starts[w.n - w.rng.integers(1, 6)] = w.chance(0.5)
    sizes = starts * w.draws("uniform", 0.5, 1.5) * w.between(0.5, 3)
    return (
        w.any_season()
        + w.noise(0.02, 0.08)
        + lfilter([1], [1, -w.rng.uniform(0.3, 0.8)], sizes, axis=0)
    )


def _big_orders(w: World) -> np.ndarray:
    orders = (w.draws("random") < w.between(0.02, 0.1)) * w.draws("exponential", w.between(2, 6))
    return w.any_season() * (np.exp(w.noise(0.05, 0.3)) + orders)


def _skewed(w: World) -> np.ndarray:
    return w.any_season() * np.exp(w.noise(0.3, 1))


def _spikes_by_phase(w: World) -> np.ndarray:
    pattern = w.shape()
    is_peak = pattern >= np.quantile(pattern, 0.8)
    spikes = is_peak * (w.draws("random") < w.between(0.04, 0.15)) * w.draws("uniform", 2, 7)
    return 1 + 0.25 * is_peak + w.noise(0.03, 0.1) + spikes * w.rng.choice([1, 1, -0.15])


def _noise_by_phase(w: World) -> np.ndarray:
    pattern = w.shape() if w.chance(0.6) else 2.0 * (w.age > w.rng.uniform(0.6, 0.9))
    return 2 + w.any_season() + w.noise(0.01, 0.05) * np.exp(w.rng.uniform(-0.9, 0.9) * pattern)


def _schedule(w: World) -> np.ndarray:
    is_on = (w.shape() > 0) & ((w.freq != "h") | (w.t // 24 % 7 < 5))
    return (is_on ^ (w.draws("random") < w.between(0.02, 0.12))) / 100


def _counts(w: World) -> np.ndarray:
    return w.draws("poisson", w.between(0.3, 12) * w.any_season()) / 100


def _sparse(w: World) -> np.ndarray:
    has_demand = w.draws("random") < max(w.between(0.05, 0.4), 4 / w.n)
    return has_demand * (1 + w.draws("poisson", w.between(0.2, 5))) / 100


def _flat(w: World) -> np.ndarray:
    """Have no noise but a few events: lone ones, or the steps of a list price."""
    events = (w.draws("random") < w.between(1, 4) / w.n) * w.draws("uniform", 0.5, 1.5)
    if w.chance(0.5):
        return events * w.between(0.1, 10) + w.rng.choice([-1, 1])
    return 1 + (events * np.where(w.draws("random") < 0.8, 0.05, -0.05)).cumsum(axis=0)


def _arima(w: World) -> np.ndarray:
    w.look_far()
    ar, ma = w.rng.uniform(-0.3, 0.95) * w.chance(0.6), w.rng.uniform(-0.8, 0.5) * w.chance(0.5)
    x = lfilter([1, ma], [1, -ar], w.noise(0.005, 0.05), axis=0)
    return 3 + w.any_season() + (x.cumsum(axis=0) if ar < 0.6 and w.chance(0.5) else x)


def _walk(w: World) -> np.ndarray:
    w.look_far()
    return 3 + w.noise(0.005, 0.04).cumsum(axis=0)


def _short_and_plain(w: World) -> np.ndarray:
    """Have no season, in so few values that any wiggle might pass for one."""
    w.freq, w.period = [("MS", 12), ("MS", 12), ("QS", 4), ("W", 52)][w.rng.integers(4)]
    w.resize(max(w.period * w.between(0.8, 3), 12), 12)
    noise = w.noise(0.005, 0.1)
    return 3 + (noise.cumsum(axis=0) / 2 if w.chance(0.5) else noise)


def _airline(w: World) -> np.ndarray:
    """Grow severalfold, with the airline model for the logarithm."""
    w.freq, w.period = [("MS", 12), ("MS", 12), ("QS", 4), ("D", 7)][w.rng.integers(4)]
    w.resize(w.period * w.between(5, 25), w.period * w.between(1.5, 3))
    lag = np.eye(1, w.period + 1, w.period)[0]
    x = lfilter([1, -w.rng.uniform(0.3, 0.8)], [1, -1], w.noise(0.01, 0.05), axis=0)
    x = lfilter(lag[::-1] - w.rng.uniform(0.6, 0.98) * lag, lag[::-1] - lag, x, axis=0)
    return np.exp(x + w.rng.uniform(0.7, 2) * w.age + w.between(0.06, 0.3) * w.shape())


def _shocked(w: World) -> np.ndarray:
    since = w.t - w.n + int(w.between(3, max(0.7 * w.n, 4)))
    decay = w.rng.choice([0, 1, w.rng.uniform(0.6, 0.9)])
    shock = (since >= 0) * decay ** np.abs(since) * w.rng.choice([-1, 1]) * w.between(0.3, 1.5)
    return w.any_season() * np.exp(w.noise(0.02, 0.06) + shock)


def _episode(w: World) -> np.ndarray:
    """Leave the usual level, for some weeks or for good, a year before the steps to forecast.

    Only in days does it pass. In real months, a peak that was seen once is mostly the season.
    """
    w.freq, w.period = ("D", 365) if w.chance(0.75) else ("MS", 12)
    w.resize(w.period * w.rng.uniform(1.3, 2), max(w.period * w.between(0.1, 0.5), 6))
    since = (w.t - w.n + w.period - w.horizon * w.rng.uniform(-0.3, 0.8)) / w.period
    passes = w.freq == "D" and w.chance(0.75)
    is_on = (since >= 0) & (since < (w.between(0.09, 0.25) if passes else np.inf))
    ar = w.rng.uniform(0.5, 1) ** (12 / w.period)
    noise = lfilter([1], [1, -ar], w.noise(0.005, 0.03), axis=0)
    return 3 + noise + is_on * w.rng.choice([-1, 1]) * w.between(0.4, 2)


def _mistyped(w: World) -> np.ndarray:
    values = (_counts, _counts, _noise, _line, _arima)[w.rng.integers(5)](w)
    values[w.n - int(w.between(2, w.n))] = values[: w.n].max() * int(w.between(3, 100))
    return values


def _hours_with_a_shock(w: World) -> np.ndarray:
    w.freq, w.period = "h", 24
    w.resize(w.between(400, 2500), w.rng.choice([48, 168]))
    week = w.chance(0.6) * w.between(0.05, 0.3) * (w.t // 24 % 7 > 4)
    usual = 1 + w.between(0.05, 0.25) * w.shape() - week + w.noise(0.005, 0.05)
    if w.chance(0.5):
        return usual * np.where(w.t == w.n - int(w.between(1, 50)), w.rng.choice([0, 3, 10]), 1)
    return usual + (w.t >= w.n - w.between(4, 200)) * w.rng.choice([-1, 1]) * w.between(0.1, 0.6)


def _working_days(w: World) -> np.ndarray:
    """Give weekends a day of their own, under noise that is white or lingers."""
    w.freq, w.period = [("h", 24), ("h", 24), ("30min", 48), ("10min", 144)][w.rng.integers(4)]
    w.resize(w.period * w.between(16, 45), w.period * w.rng.choice([2, 7]))
    day, is_weekend = np.exp(w.between(0.15, 0.7) * w.shape()), w.t // w.period % 7 > 4
    weekend = w.between(0.4, 0.9) * day ** w.rng.uniform(0.1, 1)
    ar = w.chance(0.4) * (1 - w.between(0.3, 6) / w.period)
    noise = lfilter([np.sqrt(1 - ar**2)], [1, -ar], w.noise(0.02, 0.1), axis=0)
    return np.where(is_weekend, weekend, day) * np.exp(noise)


def _events(w: World) -> np.ndarray:
    w.X = 1.0 * (w.rng.random(w.t.shape) < max(w.between(0.02, 0.15), 5 / w.n))
    if w.chance(0.3):  # an amount, such as a price, that goes beyond its past range
        w.X = w.rng.random(w.t.shape) * np.where(w.t < w.n, 0.6, 1.2)
    level, effect = np.exp(w.between(0.2, 0.5) * w.shape()), w.rng.choice([-0.7, 0.6, 2]) * w.X
    if w.chance(0.5):
        return level * (1 + effect) * np.exp(w.noise(0.01, 0.06))
    return 1 + level + effect + w.noise(0.01, 0.06)


# By name: the model, and the cycles of its season that a series needs.
KINDS: dict[str, tuple[Callable[[World], np.ndarray], float]] = {
    "line": (_line, 0),
    "growth or decay": (_growth, 0),
    "filling": (_filling, 0),
    "filling, cleaned once": (_cleaned, 0),
    "staircase": (_staircase, 0),
    "new slope": (_new_slope, 0),
    "odd cycle": (_odd_cycle, 0),
    "AR(2) cycle": (_quasi_cycle, 0),
    "changing season": (_changing_season, 6),
    "growing season": (_growing_season, 3),
    "young season": (_young_season, 2.5),
    "young year": (_young_year, 0),
    "young shop": (_young_shop, 0),
    "noise": (_noise, 0),
    "fading bursts": (_bursts, 0),
    "big orders": (_big_orders, 0),
    "skewed noise": (_skewed, 0),
    "spikes by phase": (_spikes_by_phase, 20),
    "changing noise": (_noise_by_phase, 6),
    "long, with errors by phase": (_long_noise_by_phase, 0),
    "on and off": (_schedule, 6),
    "counts": (_counts, 0),
    "sparse counts": (_sparse, 0),
    "flat": (_flat, 0),
    "ARIMA": (_arima, 0),
    "random walk": (_walk, 0),
    "short, without a season": (_short_and_plain, 0),
    "airline": (_airline, 0),
    "one shock": (_shocked, 0),
    "a typo": (_mistyped, 0),
    "hours with a shock": (_hours_with_a_shock, 0),
    "working days": (_working_days, 0),
    "known events": (_events, 4),
    "one episode": (_episode, 0),
}


def simulate(count: int, seed: int, n_futures: int = 1) -> Iterator[Simulated]:
    """Yield series of each kind in turn."""
    for number in range(count):
        kind = list(KINDS)[number % len(KINDS)]
        model, least_cycles = KINDS[kind]
        world = World(np.random.default_rng([seed, number]), least_cycles, n_futures)
        values, n = (100 * model(world)).round(9), world.n
        start = pd.Timestamp("1900" if world.freq in ("MS", "QS") else "2000-01-03")
        index = pd.date_range(start, periods=len(values), freq=world.freq) if world.freq else None
        X = None if world.X is None else pd.DataFrame(world.X, index, ["event"])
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
