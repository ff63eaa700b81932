"""Filters whose work per step does not depend on the period, for a bank of models.

A season is a table of discounted means. Most tables hold departures from the last cycle's mean. One
that holds the values themselves is the factor (1 - B**s) / (1 + Theta B**s) of a seasonal ARIMA.
On what the tables leave runs an ARIMA model, split as Beveridge and Nelson (1981) split it: into a
level, a drift and a departure that fades.
"""

from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import helper, kernel
from sktime_bsma._kernels.lanes import (
    absolute,
    any_above,
    as_lanes,
    at,
    lanes,
    maximum,
    minimum,
    unless_below,
)

LEVEL, SLOPE, HAS_DRIFT, PERSISTENCE, CLIP, FOLLOWS = range(6)  # rows of `Filters.settings`
PERIOD, MEMORY, REACH, SHRINKAGE, TABLE_CLIP, MULTIPLIES = range(6)  # the settings of a table
NO_CLIP = 1e9  # a block of models that all have this bound skips the work of clipping
_VANISHED = 1e-100  # left to decay, a value turns denormal and slow
_TINY = 1e-300  # keeps a divisor clear of zero

# Errors are clipped against a running mean of their size.
_SIZE_GAIN = 0.05
_SIZE_CAP = 8.0  # an error counts as so many times that mean at most
_SIZE_LEAK = 1e-3  # and this share of itself, so that the mean can rise from zero
_SIZE_CYCLES = 3  # the memory of that mean in a table
_YOUNG_SLACK = 4  # a table's bound is wider by this over the cycles that it has seen

_SQUARINGS = 6  # exp(x) is exp(x / 64), squared so many times
_EXP_POWER = 2**_SQUARINGS
_SETTLING = 128  # values, after which the gains change only now and then
_STRIDE = 8  # the steps between those changes; a power of 2
_DRIFT_DELAY = 6.0  # imagined values without a drift, so that the first few do not set one


@kernel
def impulse_responses(ar: np.ndarray, out: np.ndarray) -> None:
    """Divide the rows of `out` by each model's AR polynomial."""
    coefficients = as_lanes(ar)
    rows = as_lanes(out)
    for t in range(len(rows)):
        for block in range(rows.shape[1]):
            value = rows[t, block]
            for lag in range(min(len(ar), t)):
                value += coefficients[lag, block] * rows[t - 1 - lag, block]
            rows[t, block] = unless_below(value, _VANISHED, 0.0)


class Pairs(NamedTuple):
    """Forecasts to make, in order of origin, which is the number of steps seen."""

    origins: np.ndarray
    leads: np.ndarray

    @property
    def targets(self) -> np.ndarray:
        """The step that each one forecasts."""
        return self.origins + self.leads - 1


@helper
def _mean(values: Any) -> tuple[float, float]:
    """Return the mean of the values that are there, or else zero, and their number."""
    total = count = 0.0
    for value in values:
        if not np.isnan(value):
            total += value
            count += 1
    return total / max(count, 1.0), count


@helper
def _deviations(z: Any, period: int, share: float, out: Any, latest: Any) -> float:
    """Subtract the mean of the latest value at each phase, or in the first cycle a line.

    Each value has this `share` in the mean, so with none it stays the first cycle's. Return it.
    """
    mean, count = _mean(z[:period])
    following, more = _mean(z[period : 2 * period])
    slope = (following - mean) / period * (count * more / period**2) ** 2  # if both are whole
    for t in range(min(period, len(z))):
        out[t] = z[t] - mean - slope * (t + 1 - period)
        latest[t] = mean if np.isnan(z[t]) else z[t]
    phase = 0
    for t in range(period, len(z)):
        if not np.isnan(z[t]):
            mean += (z[t] - latest[phase]) * share
            latest[phase] = z[t]
        out[t] = z[t] - mean
        phase = phase + 1 if phase + 1 < period else 0
    return mean


@helper
def _smooth(values: Any, reach: int, sums: Any, counts: Any) -> None:
    """Replace each value by the mean of those within `reach` of it. A gap stays one."""
    n = len(values)
    total = 0.0
    count = 0.0
    sums[0] = counts[0] = 0.0
    for t in range(n):
        if not np.isnan(values[t]):
            total += values[t]
            count += 1
        sums[t + 1] = total
        counts[t + 1] = count
    for t in range(n):
        low = at(max(t - reach, 0))
        high = at(min(t + reach + 1, n))
        values[t] = (sums[high] - sums[low]) / (counts[high] - counts[low]) + 0 * values[t]


@kernel
def remove_season(
    z: np.ndarray, settings: np.ndarray, pairs: Pairs, seasonal: np.ndarray, room: np.ndarray
) -> None:
    """Take one table's one-step forecasts out of `z`, and add its forecasts to `seasonal`.

    At each step, the mean at that phase takes up the clipped error, divided by the cycles seen or
    by the memory, whichever is less. `seasonal` is (pairs,), and `room` is (3, steps + 1).
    """
    n = len(z)
    period = int(settings[PERIOD])
    reach = int(settings[REACH])
    memory = settings[MEMORY]
    shrinkage = settings[SHRINKAGE]
    clip = settings[TABLE_CLIP]
    entries = room[0, :n]
    means = room[1]
    seen = room[2]
    if settings[MULTIPLIES]:
        mean = _deviations(z, period, 0.0, entries, means)
        z -= mean
        seasonal += mean
    else:
        _deviations(z, period, 1 / period, entries, means)
    for _ in range(2 if reach else 0):  # twice, for a triangular window
        _smooth(entries, (reach + 1) // 2, means, seen)
    size = 0.0
    phase = 0
    for t in range(n):
        if t < period:
            means[t] = seen[t] = 0.0
        if not np.isnan(entries[t]):
            # The first values fade in. Else a smooth series would jump where each cycle began.
            error = entries[t] - means[phase]
            count = seen[phase] + min((2 * t + 1) / period, 1.0)
            size += (abs(error) - size) * max(1 / (t + 1), 1 / (_SIZE_CYCLES * period))
            inverse = 1 / count
            if seen[phase]:
                bound = clip * size * (1 + _YOUNG_SLACK * inverse)
                error = min(max(error, -bound), bound) * max(inverse, 1 / memory)
            means[phase] += error
            seen[phase] = min(count, 2 * memory)
        entries[t] = means[phase] * seen[phase] / (seen[phase] + shrinkage + _TINY)
        z[t] -= entries[at(t if t < period else t - period)]
        phase = phase + 1 if phase + 1 < period else 0
    for i in range(len(seasonal)):
        origin = pairs.origins[i]
        lead = pairs.leads[i]
        # A smoothed entry has seen the steps after it, unless the series ends there.
        clear = lead + (reach + 1 if reach and origin < n else 0)
        step = origin + lead - 1 - (period if clear <= period else -(-clear // period) * period)
        if step >= 0:
            seasonal[i] += entries[step]
        elif 0 < origin <= period:  # a phase not yet seen is taken to be as the last one was
            seasonal[i] += entries[origin - 1]


class Filters(NamedTuple):
    """The last axis of each array holds a multiple of `WIDTH` models."""

    settings: np.ndarray  # the gains of the level and of the drift, and so on
    ar: np.ndarray  # (lags, models), of the departure, in companion form
    gains: np.ndarray  # likewise
    impulses: np.ndarray  # (lags + leads, models): zeros, and then the AR impulse response
    trends: np.ndarray  # (leads, 2): what a forecast has of the level and of the drift


class Scoring(NamedTuple):
    """Absolute errors in the units of y, summed by group of leads. Without pairs, none are."""

    inverse: np.ndarray  # the transform's unit, its power (1 or 0), and its knee
    truth: np.ndarray  # on that scale, by pair
    groups: np.ndarray
    recency: np.ndarray  # (pairs, kinds)
    losses: np.ndarray  # (groups, kinds, models)


@helper
def _back_transformed(z: Any, inverse: Any) -> Any:
    """Undo no transform, or a logarithm."""
    unit = inverse[0]
    power = inverse[1]
    knee = inverse[2]
    if power == 1:
        return z * unit
    bent = minimum(z, knee) * unit
    beyond = maximum(z - knee, 0.0) * unit
    bent = maximum(bent * (1 / _EXP_POWER), -1.0)
    ratio = 1.0 + bent * (1.0 + 0.5 * bent)  # its 64th power is the exponential, within 0.1%
    for _ in range(_SQUARINGS):
        ratio *= ratio
    return ratio * (1.0 + beyond)


@kernel
def stream(
    z: np.ndarray,
    seasonal: np.ndarray,
    pairs: Pairs,
    filters: Filters,
    scoring: Scoring,
    weights: np.ndarray,
    slots: np.ndarray,
    moments: np.ndarray,
    room: np.ndarray,
) -> None:
    """Forecast each pair, and either score the forecasts or add them to `moments`.

    The forecast of a step is level + drift + departure. Its error then moves all three:

        level     <- level + drift + gain error
        drift     <- drift + drift_gain error
        departure <- the AR recursion of the departures + gains error

    A block of models adds its weighted forecasts and their squares to its slot, if that is not -1.
    """
    settings = as_lanes(filters.settings)
    ar = as_lanes(filters.ar)
    gains = as_lanes(filters.gains)
    impulses = as_lanes(filters.impulses)
    losses = as_lanes(scoring.losses)
    sums = as_lanes(moments)
    later = as_lanes(room)
    lags = len(ar)
    trends = filters.trends
    for block in range(len(slots)):
        if slots[block] < 0:
            continue
        level = drift = departure = size = lowest = highest = lanes(0.0)
        gain = drift_gain = passed_on = lanes(0.0)
        clips = any_above(NO_CLIP - settings[CLIP, block], 0.0)
        for lag in range(lags + 1):
            later[lag] = lanes(0.0)
        has_drift = settings[HAS_DRIFT, block]
        i = 0
        count = 0.0
        start = settings[PERSISTENCE, block] * (1.0 + has_drift)
        delay = _DRIFT_DELAY * maximum(settings[LEVEL, block], 1.0)  # else the drift overshoots
        for t in range(len(z) + 1):
            while i < len(seasonal) and pairs.origins[i] == t:
                lead = pairs.leads[i]
                row = lags + lead - 1
                forecast = level * trends[at(lead - 1), 0] + drift * trends[at(lead - 1), 1]
                forecast += departure * impulses[at(row), block]
                for lag in range(1, lags):
                    forecast += later[lag] * impulses[at(row - lag), block]
                forecast += seasonal[i]
                if len(scoring.truth):
                    miss = absolute(_back_transformed(forecast, scoring.inverse) - scoring.truth[i])
                    for kind in range(losses.shape[1]):
                        losses[at(scoring.groups[i]), kind, block] += (
                            scoring.recency[i, kind] * miss
                        )
                else:
                    weighted = as_lanes(weights)[block] * forecast
                    sums[slots[block], i, 0] += weighted
                    sums[slots[block], i, 1] += weighted * forecast
                i += 1
            if i == len(seasonal):
                break
            if count < _SETTLING or t & (_STRIDE - 1) == 0:
                # Until the level's own gain is the larger, it is a running mean.
                early = start / (start + count) if count else lanes(1.0)
                extra = maximum(early - absolute(settings[LEVEL, block]), 0.0)
                gain = settings[LEVEL, block] + extra if count else early
                passed_on = 1.0 - extra
                learning = has_drift * maximum(gain, 0.0) / (count + 1.0 + delay)
                drift_gain = maximum(settings[SLOPE, block], learning)
            error = usual = lanes(0.0)
            if not np.isnan(z[t]):
                error = usual = z[t] - level - drift - departure
                if clips and count > _DRIFT_DELAY:
                    bound = settings[CLIP, block] * size + _VANISHED
                    clipped = minimum(maximum(error, 0.0 - bound), bound)
                    # The drift ignores one cleanup of a disk, but not the steps of a staircase.
                    usual = minimum(
                        maximum(error, minimum(lowest, clipped)), maximum(highest, clipped)
                    )
                    lowest = minimum(lowest, error)
                    highest = maximum(highest, error)
                    capped = minimum(
                        absolute(error), _SIZE_CAP * size + _SIZE_LEAK * absolute(error)
                    )
                    size = unless_below(size + _SIZE_GAIN * (capped - size), _VANISHED, 0.0)
                    error = clipped + settings[FOLLOWS, block] * (error - clipped)
                elif clips and count:
                    size += (absolute(error) - size) * (1 / count)
                count += 1
            level += drift + gain * error
            if count > 1:
                drift += drift_gain * usual
                error *= passed_on
                now = unless_below(departure, _VANISHED, 0.0)
                departure = ar[0, block] * now + later[1] + gains[0, block] * error
                for lag in range(1, lags):
                    later[lag] = ar[lag, block] * now + later[lag + 1] + gains[lag, block] * error
