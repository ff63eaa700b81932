"""The step, the lengths and the random draws that a simulated series is made from."""

import numpy as np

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
