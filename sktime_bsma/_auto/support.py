"""Step 1: what the values alone decide. Bounds, zeros, seasons, transforms and allowed orders."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.design import Sample, resolution_floors
from sktime_bsma._arima.space import Space
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.bank import Limits, SeasonLimits
from sktime_bsma._auto.occurrence import OccurrenceModel
from sktime_bsma._auto.periods import find_period
from sktime_bsma._effects.calendar_terms import Extent
from sktime_bsma._effects.cycles import CYCLE_DAYS
from sktime_bsma._effects.pilot import general_orders
from sktime_bsma._fit.borrowing import noise_floors
from sktime_bsma._fit.options import (
    Options,
    boxcox_power,
    leaves_periods_open,
    power_within,
    shrinks_regressors,
)
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.history import History

POWERS = (None, 0.5, 0.25, 0.0)
_KNEE = 4.0  # times the largest value: beyond it a back-transform goes on as a straight line
_INTERMITTENT = 0.1  # the share of zeros from which they get a model of their own
_FEWEST_TO_TRANSFORM = 8  # fewer values leave tails too heavy to transform back
_LEAST_CYCLES = 1.25  # of a further season; its first round says nothing of how well it repeats


class Support(NamedTuple):
    """All that the later steps take as given."""

    series: ModelSeries
    extent: Extent
    seasons: tuple[int, ...]  # in steps of the calendar
    found: float | None  # a period in the values, in steps of the model
    limits: Limits
    transforms: tuple[Transform, ...]
    floors: np.ndarray  # that lie under any sum of squares, by transform
    occurrence: OccurrenceModel | None  # of zeros; the bank has the sizes, if there are enough

    @property
    def periods(self) -> tuple[int, ...]:
        """The periods that a model may have a season at, in steps of the model."""
        return tuple(each.period for each in self.limits.seasons)


def support_of(history: History, options: Options, space: Space) -> Support:
    """Read the series, given the orders and the seasons that the options and the index name."""
    seasons = space.periods[1:]
    series = ModelSeries.with_zeros_read(history, options.bounds, seasons)
    series = replace(series, x_as_terms=shrinks_regressors(options))
    extent, n = series.extent, len(series.given.trimmed().y)
    limits = _limits(space, series.timeline.periods(seasons), options, n)
    periods, found = tuple(each.period for each in limits.seasons), None
    if leaves_periods_open(options):
        found = _new_period(series.given.trimmed().y, periods, extent)
    if isinstance(found, int):
        own = SeasonLimits(found, options.max_P, None, options.max_Q)
        limits = limits._replace(
            seasons=tuple(sorted((*limits.seasons, own), key=lambda each: each.period))
        )
    occurrence = None
    n_zeros, n_demands = np.sum(series.given.y == 0), np.sum(series.given.y > 0)
    if series.may_stop and n_demands and n_zeros > _INTERMITTENT * (n_zeros + n_demands):
        series = replace(series, intermittent=bool(n_demands >= _fewest_values(series, limits)))
        if series.intermittent or n_zeros > n_demands:  # else it has only just been launched
            periods = tuple(each.period for each in limits.seasons)
            occurrence = OccurrenceModel.fitted(series.given, periods)
    _check_length(series, limits)
    transforms = _transforms(options.boxcox, series, options.panel_prior is not None)
    seasons = (*seasons[:1], *(each for each in seasons[1:] if n >= _LEAST_CYCLES * each))
    sample, periods = series.sample.trimmed(), tuple(each.period for each in limits.seasons)
    floors = floors_of(sample, transforms, periods)
    floors = floors + noise_floors(options.panel_prior, sample.y, transforms)
    return Support(series, extent, seasons, found, limits, transforms, floors, occurrence)


def floors_of(
    sample: Sample, transforms: tuple[Transform, ...], periods: tuple[int, ...]
) -> np.ndarray:
    """Return what the values' own resolution puts under a sum of squares, by transform."""
    return resolution_floors(sample, general_orders(periods, sample.observed.sum()), transforms)


def _limits(space: Space, periods: tuple[int, ...], options: Options, n: int) -> Limits:
    space.check_limits()
    space.widest(min(space.differencings)).without_coefficients().check_limits()
    (max_p, *max_P), (max_q, *max_Q) = ([each[-1] for each in s] for s in (space.ar, space.ma))
    allowed = map(set, zip(*space.differencings, strict=True))
    d, *D = (each.pop() if len(each) == 1 else None for each in allowed)  # None is left open
    most = max_p + max_q if options.max_order is None else options.max_order
    seasons = [
        each
        for i, each in enumerate(map(SeasonLimits, periods, max_P, D, max_Q))
        if each.period > 1 and (each.D or not i or n >= _LEAST_CYCLES * each.period)
    ]
    most = _checks.whole_number("max_order", most)
    return Limits(max_p, d, max_q, most, tuple(sorted(seasons, key=lambda each: each.period)))


def _new_period(y: np.ndarray, periods: tuple[int, ...], extent: Extent) -> float | None:
    """Seek a period, and pass over one that is a season or a cycle of the calendar after all."""
    cycles = [extent.n_steps / extent.cycles(name) for name in CYCLE_DAYS if extent.spans]
    overtones = tuple(each / k for each in cycles for k in (1, 2, 3, 4))
    found = find_period(y, tuple(each for each in periods if 2 * each <= len(y)), overtones)
    # Below four steps lie the traces of the lengths of months, and of trading days.
    return None if found is None or found in periods or (cycles and found < 4) else found


def _fewest_values(series: ModelSeries, limits: Limits) -> int:
    return max(limits.n_start, 1) + len(series.plain_columns) + 2


def _check_length(series: ModelSeries, limits: Limits) -> None:
    n, needed = series.sample.observed.sum(), _fewest_values(series, limits)
    if n < needed:
        raise ValueError(
            f"The series has {n} observed values, and even the smallest model needs {needed}. "
            "Give more data, fewer columns in X, or lower d or D."
        )


def _transforms(boxcox: Any, series: ModelSeries, borrows: bool) -> tuple[Transform, ...]:
    bounds, sample = series.bounds, series.sample
    if not isinstance(boxcox, str):
        power = power_within(bounds, boxcox_power(boxcox), series.history)
        return (bounds.transform(sample.y, power, centred=True),)
    _checks.choice("boxcox, unless a number or None,", boxcox, ("auto",))
    y = sample.y[sample.observed]
    has_room, distances = bounds.are_given or bounds.inferred, bounds.distances(y)
    is_inside = distances.min() > 0 or (has_room and distances.min() == 0)
    powers: tuple[float | None, ...] = (None,)
    # Over a range of under 1% the powers are all the same.
    if is_inside and len(y) >= _FEWEST_TO_TRANSFORM and distances.min() < distances.max() / 1.01:
        powers = POWERS
    # Only the logit levels off at two bounds, and a panel's effects are ratios.
    if bounds.has_both or (borrows and len(powers) == 1 and y.min() > 0):
        powers = (0.0,)
    transforms = [bounds.transform(sample.y, power, True, has_room) for power in powers]
    lower = bounds.lower if bounds.are_given else max(bounds.lower, 0.0)
    if bounds.upper < np.inf or y.max() <= lower:
        return tuple(transforms)
    knee = lower + _KNEE * (y.max() - lower)
    return tuple(each if each.power is None else replace(each, knee=knee) for each in transforms)
