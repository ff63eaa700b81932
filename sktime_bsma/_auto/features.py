"""What the score knows besides the losses: facts about the series, and about each response.

Each is of the order of 1. Those that few series have are larger, so that training, which keeps the
coefficients small, lets them count.
"""

import numpy as np

from sktime_bsma._auto.solver import Responses
from sktime_bsma._auto.spectrum import phase_means
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import cycle_steps
from sktime_bsma._effects.posterior import PANEL
from sktime_bsma._effects.record import Effects

_KNOTS = np.array([0.5, 0.6, 0.68, 0.75, 0.8, 0.84, 0.88, 0.92])  # of a bend, through the series


def context_of(support: Support, responses: Responses) -> dict[str, float]:
    """Return the facts that the prior and the rates may depend on."""
    # The plainest transform and the strongest, less the shocks.
    both = (responses.z + responses.terms)[[0, len(support.transforms) - 1]]
    (z, strongest), periods, extent = both[:, ~np.isnan(both[0])], support.periods, support.extent
    n, first = len(z), min(periods, default=1)
    lag = first if 2 * first <= n else 1
    changes, tiny = z[lag:] - z[:-lag], 1e-9
    trend = changes.mean() / (changes.std() + tiny) * np.sqrt(len(changes) / lag)
    roughness = (np.abs(np.diff(z)).mean() + tiny) / (np.abs(z - z.mean()).mean() + tiny)
    surprises = np.abs(changes - np.median(changes))
    bend, slowing = _bend(z, lag)
    signs = np.sign(np.diff(support.series.sample.y[support.series.sample.observed]))
    one_way = 4 * (signs.sum() / (np.abs(signs).sum() + 3)) ** 4
    left = responses.z[len(support.transforms) - 1]
    left = left[~np.isnan(left)]
    if n >= 3 * first:
        left = left - phase_means(left, np.flatnonzero(~np.isnan(both[0])) % first)
    days = extent.step_days if extent.spans else np.nan
    return {
        "constant": 1.0,
        "trend": np.tanh(trend / 4),
        "length": (np.log(min(n, 8192)) - 4.5) / 1.5,
        "youth": 3 / np.sqrt(n),
        "no season": not periods,
        "years": days > 300,
        "short season": 1 < first <= 4,
        "season not of months": 12 % first > 0,
        "within a day": days < 0.9,
        "cycles": np.clip(np.log(n / first), -1, 3) / 2 - 1 if periods else 0.0,
        "found period": support.found is not None,
        "intermittent": support.occurrence is not None,
        "roughness": np.clip(np.log(roughness), -3, 1) / 2 + 0.5,
        "whiteness": 2 * _whiteness(left) - 1,
        "line": _straightness(z, lag),
        "line when transformed": _straightness(strongest, lag),
        "one way": one_way,
        "one way, in rare steps": 1.5 * one_way * np.mean(signs == 0),
        "last surprise": np.tanh(surprises[-1] / (5 * np.median(surprises) + tiny)) ** 2,
        "last effect": _last_effect(responses.terms[0], both[0]),
        "bend": 4 * bend,
        "slowing": 4 * bend * slowing,
        "size of trend": np.arcsinh(min(abs(trend), 50) / 2) - 0.5,
    }


def _last_effect(terms: np.ndarray, z: np.ndarray) -> float:
    """Return towards 1 if the terms put the last value far from the usual, as in a December."""
    own = terms[: len(z)]
    return np.tanh(abs(own[-1] - np.median(own)) / (2 * np.nanstd(z) + 1e-9)) ** 2


def _whiteness(z: np.ndarray) -> float:
    """Return from 0 to 1 how nearly values some way apart are as alike as neighbours."""
    lags = (1, max(len(z) // 20, 2))
    near, far = (np.nansum(np.abs(z[lag:] - z[:-lag])) / max(len(z) - lag, 1) for lag in lags)
    return min((near + 1e-9) / (far + 1e-9), 1) ** 2


def _straightness(z: np.ndarray, lag: int) -> float:
    """Return 1 for a steep line in white noise, and less if it wanders or is faint."""
    time = np.arange(len(z)) - (len(z) - 1) / 2
    line = time * (time @ z) / (time @ time)
    left = z - line - phase_means(z - line, np.arange(len(z)) % lag)
    steepness = line.var() / (line.var() + 4 * left.var() + 1e-20)
    return steepness * min((np.diff(left).var() / 2 + 1e-20) / (left.var() + 1e-20), 1)


def _bend(z: np.ndarray, lag: int) -> tuple[float, float]:
    """Fit a line with one bend in its later half.

    Return from 0 to 1 how plain the bend is, and towards 1 if the trend slows there.
    """
    ages, steps = np.linspace(0, 1, len(z)), np.arange(len(z))
    z = z - phase_means(z - np.mean(z[lag:] - z[:-lag]) / lag * steps, steps % lag)
    rows = np.vstack([z, np.maximum(ages - _KNOTS[:, None], 0)])
    rows, ages = rows - rows.mean(axis=1, keepdims=True), ages - 0.5
    slopes = rows @ ages / (ages @ ages)
    rows -= np.outer(slopes, ages)
    about_line, hinges = rows[0], rows[1:]
    changes = hinges @ about_line / ((hinges**2).sum(axis=1) + 1e-20)
    best = np.argmax(changes * (hinges @ about_line))
    left, before = (
        about_line - changes[best] * hinges[best],
        slopes[0] - changes[best] * slopes[1 + best],
    )
    explained = max(1 - (left.var() + 1e-20) / (about_line.var() + 1e-20) * (1 + 8 / len(z)), 0)
    whiteness = min((np.diff(left).var() / 2 + 1e-20) / (left.var() + 1e-20), 1)
    slowing = np.tanh(-2 * changes[best] * before / (before**2 + left.var() + 1e-20))
    return explained * whiteness**2, slowing


def _repetition(z: np.ndarray, period: float) -> float:
    """Return the correlation of changes a cycle apart, which no fitted term has had a part in."""
    lag, step = round(period), max(round(period / 12), 1)
    changes = z[step:] - z[:-step]
    changes = np.nan_to_num(changes - np.nansum(changes) / max(len(changes), 1))
    if len(changes) <= lag:
        return 0.0
    later, earlier = changes[lag:], changes[:-lag]
    overlap = len(later) / (len(later) + lag / 3)
    return overlap * (2 * later @ earlier / (later @ later + earlier @ earlier + 1e-20) - 0.3)


def response_attributes(
    effects: Effects, support: Support, responses: Responses, least: np.ndarray
) -> dict[str, np.ndarray]:
    """Return what the prior may depend on of each response: its transform and its effects.

    `least` has the loss per value of its best model, at near leads and at far ones. A young cycle
    was fitted to the very values that are forecast, which flatters it most at far leads.
    """
    terms, extent, n_transforms = effects.terms, support.extent, len(effects.transforms)
    powers = np.array([1 if each.power is None else each.power for each in effects.transforms])
    powers = np.tile(powers if n_transforms > 1 else [1], len(effects.choices))
    own = np.array([c.columns for c in effects.choices])[
        :, len(support.series.plain_columns) :
    ].repeat(n_transforms, axis=0)
    cycles, with_X = (
        own[:, terms.columns_of(each)].all(axis=1) & bool(each)
        for each in (terms.cycles, terms.regressors)
    )
    lengths, without_X = cycle_steps(terms, extent), bool(terms.regressors) & ~with_X
    longest = max(lengths, key=lengths.__getitem__, default=None)
    seen = np.clip(np.log(extent.n_steps / lengths.get(longest, extent.n_steps)), -1.5, 1.5)
    owed, unrest = (
        np.array([c.owed_log_det for c in effects.choices]).repeat(n_transforms),
        effects.shocks.volatility[0, -1] if effects.shocks else 1,
    )
    z = responses.z[0] + responses.terms[0]
    follows_shocks = ~np.array([c.takes_shocks for c in effects.choices]).repeat(n_transforms)
    n_shocks = (
        len(effects.shocks.events.steps) / effects.shocks.n_scenarios if effects.shocks else 0
    )
    gaps = (least - least.min(axis=1, keepdims=True)).reshape(2, -1, n_transforms)
    near, far = gaps.min(axis=2).repeat(n_transforms, axis=1)
    of_transform = np.tile(gaps[0].min(axis=0), len(effects.choices))
    near, of_transform = np.arcsinh(50 * np.minimum([near, of_transform], 2)) / 2
    youth = cycles.any() * np.clip(1 - seen, 0, 1)
    return {
        "root": 1 - powers,
        "logarithm": powers == 0,
        "cycles": cycles,
        "cycles, by their probability": cycles * (effects.probabilities.get(longest, 1.0) - 1),
        "cycles, by how many were seen": cycles * seen,
        "owed, by value": 3 * np.minimum(owed / extent.n_steps, 1),
        "log of owed": np.log1p(owed) / 3,
        "cycles, by how they repeat": cycles * 3 * _repetition(z, lengths.get(longest, len(z))),
        "cycles, by how white they leave it": cycles
        * 3
        * (_whiteness(responses.z[0]) - _whiteness(z)),
        "cycles, borrowed": cycles * 2 * effects.probabilities.get(PANEL, 0.0),
        "without X": without_X,
        "follows shocks": follows_shocks,
        "follows shocks, by the unrest": follows_shocks * np.log(unrest) / 2,
        "follows shocks, by their number": follows_shocks * np.log1p(n_shocks),
        "transform is behind": 2 * of_transform,
        "effects are behind": near,
        "effects are behind, if a cycle is young": near * youth,
        "effects are behind at far leads, if a cycle is young": 15 * np.minimum(far, 1) * youth,
        "cycles, if young": cycles * youth,
    }
