"""Plain textbook series, of which real collections have few. Each is a function of a `World`."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from training.crises import crisis_factors
from training.idle_columns import idle_columns
from training.world import World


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


def _tariff(w: World) -> np.ndarray:
    """Stand still, but for a rise of varying size at fixed points of the year."""
    w.freq, w.period = ("MS", 12) if w.chance(0.8) else ("QS", 4)
    w.resize(w.period * w.between(4, 20), w.period * w.between(1, 2))
    apart = w.period // w.rng.choice([1, 1, 2])
    is_due = (w.t + w.rng.integers(apart)) % apart == 0
    return 1 + (is_due * w.draws("gamma", w.between(2, 8), 0.008)).cumsum(axis=0)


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


def _new_hours(w: World) -> np.ndarray:
    """Close, or all but close, at some points of the season, from a few cycles ago."""
    w.freq, w.period = ("D", 7) if w.chance(0.7) else ("h", 24)
    w.resize(w.period * w.between(30, 130), 2 * w.period)
    is_new = w.t >= w.n - w.period * w.between(4, 14)
    is_cut = (w.t + w.rng.integers(w.period)) % w.period < w.period * w.rng.uniform(0.1, 0.35)
    left = w.rng.choice([0, w.between(0.1, 0.6)])
    return w.any_season() * (1 + w.noise(0.02, 0.1)) * np.where(is_new & is_cut, left, 1)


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


def _mature_year(w: World) -> np.ndarray:
    """Have some years of days, with a week, a wandering level and mostly a year."""
    w.freq, w.period = "D", 365
    w.resize(w.period * w.between(2, 5), w.between(20, 120))
    year = w.chance(0.8) * w.between(0.03, 0.25) * (w.shape() + w.shape())
    week = w.between(0.02, 0.4) * w.shape(7)
    level = lfilter([1], [1, -w.rng.uniform(0.98, 1)], w.noise(0.002, 0.015), axis=0)
    return np.exp(year + week + level + w.noise(0.02, 0.1))


def _young_shop(w: World) -> np.ndarray:
    """Sell most in December, and least after it. Most shops plan when a year has ended."""
    w.freq, w.period = "MS", 12
    w.resize(w.rng.choice([12, 12, 24, w.rng.integers(10, 27)]), 12)
    peak = np.array([-0.5, -0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0.3, 1]) + w.rng.normal(0, 0.2, 12)
    trend = w.rng.normal(0.03, 0.04) * w.t / 12
    return np.exp(w.between(0.08, 0.7) * peak[w.t % 12] + trend + w.noise(0.01, 0.05))


def _first_year(w: World) -> np.ndarray:
    """Have one year of months or a little more, whose busy time may fall anywhere."""
    w.freq, w.period = "MS", 12
    w.resize(w.rng.choice([12, 12, 12, 13, 14]), 12)
    return np.exp(w.between(0.12, 0.4) * w.shape() + w.noise(0.03, 0.08))


def _sharp_year(w: World) -> np.ndarray:
    """Be many times as busy for some weeks or months of every year."""
    w.freq, w.period = ("D", 365) if w.chance(0.6) else ("W", 52)
    w.resize(w.period * w.between(2.2, 5), w.period * w.between(0.3, 1))
    progress = (w.t / w.period + w.rng.random()) % 1 / w.rng.uniform(0.1, 0.4)
    height = w.between(1, 60) * (1 + w.rng.uniform(-0.5, 1.5) * progress)
    return (1 + (progress < 1) * height) * np.exp(w.noise(0.04, 0.15))


def _store_with_idle_columns(w: World) -> np.ndarray:
    """Peak once a year, never quite alike, beside columns that have no bearing on it."""
    w.freq, w.period = ("W", 52) if w.chance(0.8) else ("MS", 12)
    w.resize(w.period * w.rng.uniform(1.5, 3.2), w.period * w.between(0.3, 0.8))
    w.X = idle_columns(w.n, len(w.t), w.rng)
    from_peak = (w.t - w.n + w.period * w.rng.uniform(0, 0.3) + w.period / 2) % w.period
    is_peak = np.exp(-np.abs(from_peak - w.period / 2) / (w.period * w.between(0.01, 0.05)))
    peak = is_peak * w.between(0.3, 3) * np.exp(w.noise(0.1, 0.5))
    return (1 + peak) * np.exp(w.noise(0.03, 0.12) + w.noise(0.002, 0.02).cumsum(axis=0))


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
    return 2 + w.any_season() + w.noise(0.01, 0.05) * np.exp(w.rng.uniform(-0.9, 0.9) * w.shape())


def _changing_noise(w: World) -> np.ndarray:
    """Become rougher or calmer, at some time and for good."""
    w.resize(max(w.n, 50), w.horizon)
    log_factor = w.rng.choice([-1, 1]) * w.rng.uniform(0.5, 1.5)
    noise = w.noise(0.01, 0.05) * np.exp(log_factor * (w.age > w.rng.uniform(0.15, 0.9)))
    return 2 + w.any_season() + (noise.cumsum(axis=0) / 4 if w.chance(0.3) else noise)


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


def _stationary(w: World) -> np.ndarray:
    """Keep to one level, for far longer than any error lasts."""
    w.resize(max(w.n, 60), w.between(100, 300))
    ar = w.rng.uniform(-0.3, 0.85) * w.chance(0.7)
    ma = w.rng.uniform(-0.3, 0.6) * w.chance(0.5)
    x = lfilter([1, ma], [1, -ar], w.noise(0.01, 0.3), axis=0)
    echo = w.rng.uniform(-0.2, 0.5) * w.chance(0.4) * (w.period > 1)
    return 3 + lfilter([1, *np.zeros(w.period - 1), echo], [1], x, axis=0)


def _stationary_months(w: World) -> np.ndarray:
    """Do so at the steps at which most real series wander."""
    w.freq, w.period = ("MS", 12) if w.chance(0.5) else ("QS", 4)
    w.resize(w.between(60, 250), w.horizon)
    return _stationary(w)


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


def _crisis(w: World) -> np.ndarray:
    age = int(w.between(3, min(30, 0.4 * w.n)))
    factors = np.ones((len(w.t), w.n_futures))
    factors[w.n - age :] = crisis_factors(age + w.horizon, age, w.n_futures, w.rng)
    return factors * w.any_season() * np.exp(w.noise(0.01, 0.04) + w.noise(0.002, 0.01).cumsum(0))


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
    "tariff": (_tariff, 0),
    "new slope": (_new_slope, 0),
    "odd cycle": (_odd_cycle, 0),
    "AR(2) cycle": (_quasi_cycle, 0),
    "changing season": (_changing_season, 6),
    "new opening hours": (_new_hours, 0),
    "growing season": (_growing_season, 3),
    "young season": (_young_season, 2.5),
    "young year": (_young_year, 0),
    "first year": (_first_year, 0),
    "mature year": (_mature_year, 0),
    "young shop": (_young_shop, 0),
    "noise": (_noise, 0),
    "fading bursts": (_bursts, 0),
    "big orders": (_big_orders, 0),
    "skewed noise": (_skewed, 0),
    "spikes by phase": (_spikes_by_phase, 20),
    "noise by phase": (_noise_by_phase, 6),
    "changing noise": (_changing_noise, 0),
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
    "crisis": (_crisis, 4),
    "a typo": (_mistyped, 0),
    "hours with a shock": (_hours_with_a_shock, 0),
    "working days": (_working_days, 0),
    "known events": (_events, 4),
    "one episode": (_episode, 0),
    "stationary, far ahead": (_stationary, 0),
    "stationary months": (_stationary_months, 0),
    "sharp year": (_sharp_year, 0),
    "idle columns": (_store_with_idle_columns, 0),
}
