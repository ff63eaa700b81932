"""What the score knows besides the losses: facts about the series, and about each response.

Each is of the order of 1. Those that few series have are larger, so that training, which keeps the
coefficients small, lets them count. `examples/benchmarks/features.py` measures what each is worth
on series that training has not seen.

The numbers inside a feature only scale and shape it. `learnt.json` was learnt on them as they are,
so a change to any of them calls for training again.
"""

import numpy as np

from sktime_bsma._auto.solver import Responses
from sktime_bsma._auto.spectrum import phase_means
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import cycle_steps
from sktime_bsma._effects.posterior import PANEL
from sktime_bsma._effects.record import Effects

_TINY = 1e-9  # a size that stands for zero, so that a constant series has every feature
_TINY_VARIANCE = 1e-20
_N_BLOCKS = 20  # whose means show whether the level reverts
_INDEPENDENT = 1.5  # von Neumann's ratio of so many independent values is mostly above this
_BREAKS = np.array([0.5, 0.6, 0.68, 0.75, 0.8, 0.84, 0.88, 0.92])  # as shares of the length
_BREAK_COST = 8  # squared sds that a break must explain, for having been fitted and placed
_SHIFT_MEMORY = 24  # steps
_CHANCE_CORRELATION = 0.3  # changes a cycle apart that correlate less speak against the cycle


def facts_of(support: Support, effects: Effects, responses: Responses) -> dict[str, float]:
    """Return the facts about the series that the prior, the rates and the spread may depend on."""
    observed = ~np.isnan(responses.z[0])
    n = np.count_nonzero(observed)
    period = min(support.periods, default=1)
    lag = period if 2 * period <= n else 1
    # The plainest transform, less the shocks.
    z = _filled(responses.z[0] + responses.terms[0], lag)
    # The strongest transform, less all effects and any season that has been seen three times.
    remainder = responses.z[len(support.transforms) - 1, observed]
    if n >= 3 * period:
        remainder = remainder - phase_means(remainder, np.flatnonzero(observed) % period)
    sample = support.series.sample
    plainness, slowdown = _trend_break(z, lag)
    last_shift = effects.shifts.steps[-1] if effects.shifts else -np.inf
    return {
        "constant": 1.0,
        # How few the values are: 1 at nine, and towards 0 for many.
        "shortness": 3 / np.sqrt(n),
        # The series has no seasonal period.
        "no season": not support.periods,
        # The first season has at most four steps, as quarters do.
        "short season": 1 < period <= 4,
        # The first season does not divide 12, as a week of days or a day of hours does not.
        "season not of months": 12 % period > 0,
        # How often the first season has been seen: -1 at once, and 0.5 from twenty times on.
        "log cycles": np.clip(np.log(n / period), -1, 3) / 2 - 1 if support.periods else 0.0,
        "trend": _trend(z, lag),
        "roughness": _roughness(z),
        "mean reversion": _mean_reversion(remainder),
        "linearity": _linearity(z, lag),
        "monotone steps": 6 * _monotone_steps(sample.y[sample.observed]),
        # How plainly the slope has changed, in the later half.
        "trend break": 4 * plainness,
        # The same, but negative if the trend has quickened there.
        "slowdown": 4 * plainness * slowdown,
        # 2 just after a shift that the screen found, and towards 0 with its age.
        "recent shift": 2 / (1 + (len(z) - last_shift) / _SHIFT_MEMORY),
    }


def response_attributes(
    effects: Effects, support: Support, responses: Responses, least: np.ndarray
) -> dict[str, np.ndarray]:
    """Return what the prior may depend on of each response: its transform and its effects.

    `least` has the loss per value of each response's best model, at near leads. It is (responses,),
    as is each attribute, and runs through the transforms of each choice of effects in turn.
    """
    terms = effects.terms
    n_steps = support.extent.n_steps
    n_transforms = len(effects.transforms)
    powers = [
        1 if each.power is None or n_transforms == 1 else each.power for each in effects.transforms
    ]
    choices = [choice for choice in effects.choices for _ in effects.transforms]
    columns = np.array([each.columns[len(support.series.plain_columns) :] for each in choices])
    takes_cycles = columns[:, terms.columns_of(terms.cycles)].all(axis=1) & bool(terms.cycles)
    drops_X = ~columns[:, terms.columns_of(terms.given)].all(axis=1)
    held_near, held_far = _held_out_costs(effects).repeat(n_transforms, axis=1)

    lengths = cycle_steps(terms, support.extent)
    longest = max(lengths, key=lengths.__getitem__, default=None)
    length = lengths.get(longest, n_steps)
    # 1 until the longest cycle has been seen once, and 0 once it has been seen e times.
    youth = takes_cycles.any() * np.clip(1 - np.log(n_steps / length), 0, 1)
    repetition = _seasonal_autocorrelation(responses.z[0] + responses.terms[0], length)

    # How far the best model of a response is behind the best of all: (choices, transforms).
    regrets = (least - least.min()).reshape(-1, n_transforms)
    return {
        # 0 without a transform, and 1 for the logarithm.
        "Box-Cox strength": np.tile(1 - np.array(powers), len(effects.choices)),
        # It takes out the cycles that are among the terms.
        "cycles": takes_cycles,
        # The same, but only as far as the longest is in doubt: its probability, less 1.
        "cycles, by probability": takes_cycles * (effects.probabilities.get(longest, 1.0) - 1),
        # The same, as far as the values themselves repeat at the longest cycle.
        "cycles, by autocorrelation": takes_cycles * 3 * repetition,
        # The same, times the probability that the series is like its panel.
        "cycles, by panel": takes_cycles * 2 * effects.probabilities.get(PANEL, 0.0),
        # The same, if the longest has seldom been seen.
        "cycles, if young": takes_cycles * youth,
        # It does without some or all of the regressors and holidays.
        "without X": drops_X,
        # What that costs on values that the terms were not estimated on, one step ahead.
        "held-out gain of X": drops_X * held_near,
        "held-out gain of X, far ahead": drops_X * held_far,
        # The same cost for a response that keeps X, and so can lack only the cycles.
        "held-out gain of cycles": ~drops_X * held_near,
        "held-out gain of cycles, far ahead": ~drops_X * held_far,
        "held-out gain of young cycles": ~drops_X * held_far * youth,
        # It leaves lasting shocks in the series, for the models to follow.
        "follows shocks": np.array([not each.takes_shocks for each in choices]),
        # How far its transform is behind the best, with any effects.
        "regret of transform": np.tile(_compressed(regrets.min(axis=0)), len(effects.choices)),
        # How far its choice of effects is behind the best, under any transform.
        "regret of effects": _compressed(regrets.min(axis=1)).repeat(n_transforms) / 2,
    }


def _filled(z: np.ndarray, lag: int) -> np.ndarray:
    """Interpolate the gaps about the mean of their phase, so that each value keeps its phase."""
    seen = np.flatnonzero(~np.isnan(z))
    if len(seen) == len(z):
        return z
    steps = np.arange(len(z))
    counts = np.bincount(seen % lag, minlength=lag)
    season = np.bincount(seen % lag, z[seen] - z[seen].mean(), lag) / np.maximum(counts, 1)
    return np.interp(steps, seen, z[seen] - season[seen % lag]) + season[steps % lag]


def _held_out_costs(effects: Effects) -> np.ndarray:
    """Compare each choice's held-out errors with those of the first, which takes every term.

    Return the excess one step ahead and far ahead: (2, choices).
    """
    if effects.choices[0].held_out_errors is None:
        return np.zeros((2, len(effects.choices)))
    errors = np.array([each.held_out_errors for each in effects.choices])  # (choices, 2, blocks)
    totals = errors.sum(axis=2) + _TINY
    return _compressed(np.log(totals / totals[0])).T / 2


def _compressed(regret: np.ndarray) -> np.ndarray:
    """Be linear in a loss per value up to about 0.02, and logarithmic from there to 2."""
    return np.arcsinh(50 * np.clip(regret, -2, 2))


def _trend(z: np.ndarray, lag: int) -> float:
    """Return from -1 to 1 how surely the series falls or rises, by the t-ratio of its changes."""
    changes = z[lag:] - z[:-lag]
    return np.tanh(changes.mean() / (changes.std() + _TINY) * np.sqrt(len(changes) / lag) / 4)


def _roughness(z: np.ndarray) -> float:
    """Compare a step's change with the departure from the mean: -1 if smooth, 0.7 for noise."""
    ratio = (np.abs(np.diff(z)).mean() + _TINY) / (np.abs(z - z.mean()).mean() + _TINY)
    return np.clip(np.log(ratio), -3, 1) / 2 + 0.5


def _von_neumann_ratio(z: np.ndarray) -> float:
    """Return about 2 for independent values, and towards 0 for those that wander."""
    return (np.mean(np.diff(z) ** 2) + 2 * _TINY_VARIANCE) / (z.var() + _TINY_VARIANCE)


def _whiteness(z: np.ndarray) -> float:
    """Return 1 for white noise, and towards 0 for values that wander."""
    return min(_von_neumann_ratio(z) / 2, 1)


def _mean_reversion(z: np.ndarray) -> float:
    """Return 1 if the means of long blocks look independent, and towards -1 if they wander."""
    blocks = np.arange(len(z)) * min(_N_BLOCKS, len(z)) // len(z)
    means = np.bincount(blocks, z) / np.bincount(blocks)
    return 2 * min(_von_neumann_ratio(means) / _INDEPENDENT, 1) - 1


def _linearity(z: np.ndarray, lag: int) -> float:
    """Return 1 for a steep line in white noise, and less if it wanders or is faint."""
    time = np.arange(len(z)) - (len(z) - 1) / 2
    line = time * (time @ z) / (time @ time)
    left = z - line - phase_means(z - line, np.arange(len(z)) % lag)
    steepness = line.var() / (line.var() + 4 * left.var() + _TINY_VARIANCE)
    return steepness * _whiteness(left)


def _monotone_steps(y: np.ndarray) -> float:
    """Return towards 1 for a staircase: it mostly stands still, and only ever moves one way."""
    moves = np.sign(np.diff(y))
    one_way = (moves.sum() / (np.abs(moves).sum() + 3)) ** 4
    return one_way * np.mean(moves == 0)


def _trend_break(z: np.ndarray, lag: int) -> tuple[float, float]:
    """Fit a line with one change of slope in its later half.

    Return from 0 to 1 how plain the change is, and from -1 to 1 how far the trend slows there.
    """
    steps = np.arange(len(z))
    time = np.linspace(0, 1, len(z))
    drift = np.mean(z[lag:] - z[:-lag]) / lag
    z = z - phase_means(z - drift * steps, steps % lag)
    # The series and a hinge at each break, less their straight lines: (1 + breaks, steps).
    rows = np.vstack([z, np.maximum(time - _BREAKS[:, None], 0)])
    rows -= rows.mean(axis=1, keepdims=True)
    time -= 0.5
    slopes = rows @ time / (time @ time)
    rows -= np.outer(slopes, time)
    about_line = rows[0]
    hinges = rows[1:]
    changes = hinges @ about_line / ((hinges**2).sum(axis=1) + _TINY_VARIANCE)
    best = np.argmax(changes * (hinges @ about_line))
    left = about_line - changes[best] * hinges[best]
    slope_before = slopes[0] - changes[best] * slopes[1 + best]
    unexplained = (left.var() + _TINY_VARIANCE) / (about_line.var() + _TINY_VARIANCE)
    explained = max(1 - unexplained * (1 + _BREAK_COST / len(z)), 0)
    lost = -changes[best] * slope_before / (slope_before**2 + left.var() + _TINY_VARIANCE)
    return explained * _whiteness(left) ** 2, np.tanh(2 * lost)


def _seasonal_autocorrelation(z: np.ndarray, period: float) -> float:
    """Return how far changes a cycle apart correlate beyond chance; less if there are few pairs.

    No fitted term has a part in it, so it is a check on the terms of that cycle.
    """
    lag = round(period)
    step = max(round(period / 12), 1)
    changes = z[step:] - z[:-step]
    changes = np.nan_to_num(changes - np.nansum(changes) / max(len(changes), 1))
    if len(changes) <= lag:
        return 0.0
    later = changes[lag:]
    earlier = changes[:-lag]
    correlation = 2 * later @ earlier / (later @ later + earlier @ earlier + _TINY_VARIANCE)
    overlap = len(later) / (len(later) + lag / 3)
    return overlap * (correlation - _CHANCE_CORRELATION)
