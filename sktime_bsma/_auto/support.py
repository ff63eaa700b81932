"""Step 1: what is settled before any model runs. Mishaps, bounds, zeros, seasons and transforms."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.design import resolution_floors
from sktime_bsma._arima.space import Space
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.bank import Limits, SeasonLimits
from sktime_bsma._auto.occurrence import OccurrenceModel
from sktime_bsma._auto.seasons import SeasonPlan, plan_seasons
from sktime_bsma._effects.calendar_terms import Extent
from sktime_bsma._effects.pilot import general_orders
from sktime_bsma._effects.screen.record import Episode, set_aside_by
from sktime_bsma._fit.borrowing import noise_floors
from sktime_bsma._fit.options import (
    Options,
    boxcox_power,
    leaves_periods_open,
    power_within,
    shrinks_regressors,
)
from sktime_bsma._fit.screening import screen
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.history import History

POWERS = (None, 0.5, 0.25, 0.0)
_POWERS_IF_LONG = (None, 0.0)  # the streamed solver can undo no others
_KNEE = 4.0  # times the largest value: beyond it a back-transform goes on as a straight line
_INTERMITTENT = 0.1  # the share of zeros from which they get a model of their own
_LONGEST_OTHER = 2  # times the longest season: a year beyond this is a further one
_FEWEST_TO_TRANSFORM = 8  # fewer values leave tails too heavy to transform back
_FADING_DOUBT = 0.15  # what each value leaves of the variance of an imagined error
_LEAST_RANGE = 1.01  # of the values, as a ratio; over less, the powers are all the same


class TooShortError(ValueError):
    """The series has too few values for even the smallest model."""


class Support(NamedTuple):
    """All that the later steps take as given."""

    series: ModelSeries  # with gaps where the screen set values aside
    episodes: tuple[Episode, ...]
    plan: SeasonPlan
    limits: Limits  # the orders allowed
    transforms: tuple[Transform, ...]
    floors: np.ndarray  # (transforms,): what lies under any sum of squares
    occurrence: OccurrenceModel | None  # of zeros; the bank has the sizes, if there are enough

    @property
    def extent(self) -> Extent:
        """The time that the series covers."""
        return self.series.extent

    @property
    def periods(self) -> tuple[int, ...]:
        """The periods that a model may have a season at, in steps of the model."""
        return self.plan.periods

    @property
    def found(self) -> float | None:
        """The period that was found in the values."""
        return self.plan.found


def support_of(
    history: History, options: Options, space: Space, plan: SeasonPlan | None = None
) -> Support:
    """Read the series, given the orders and the seasons that the options and the index name.

    An update passes the `plan` of its fit.
    """
    series, episodes = _screened(history, options, space.periods[1:])
    named = _named_seasons(space, series)
    unnamed = None
    if leaves_periods_open(options):
        unnamed = SeasonLimits(0, options.max_P, None, options.max_Q)
    plan = plan or plan_seasons(series.given.trimmed().y, series.extent, named, unnamed)
    limits = _limits(space, options, plan, named, unnamed)

    series, occurrence = _with_demand_read(series, episodes, limits, plan)
    _check_length(series, limits)
    candidates = POWERS if plan.is_short(len(series.sample.trimmed().y)) else _POWERS_IF_LONG
    transforms = _transforms(options.boxcox, series, candidates, options.panel_prior is not None)
    floors = floors_of(series, transforms, plan, options)
    return Support(series, episodes, plan, limits, transforms, floors, occurrence)


def floors_of(
    series: ModelSeries, transforms: tuple[Transform, ...], plan: SeasonPlan, options: Options
) -> np.ndarray:
    """Return what lies under a sum of squares, by transform.

    That is the values' resolution and any panel's noise. While the values are very few, it is also
    an imagined error in proportion to their range: three on a line are no proof of a line.
    """
    sample = series.sample.trimmed()
    orders = general_orders(plan.periods, sample.observed.sum())
    floors = resolution_floors(sample, orders, transforms)
    if options.panel_prior is None:
        ends = np.array([np.nanmin(sample.y), np.nanmax(sample.y)])
        ranges = np.array([np.ptp(each.forward(ends)) for each in transforms])
        floors = floors + ranges**2 * _FADING_DOUBT ** (sample.observed.sum() - 2.0)
    return floors + noise_floors(options.panel_prior, sample.y, transforms)


def with_knee(transform: Transform, series: ModelSeries) -> Transform:
    """Let a power go on as a straight line far above the values, so that no forecast explodes."""
    bounds = series.bounds
    lower = bounds.lower if bounds.are_given else max(bounds.lower, 0.0)
    largest = np.nanmax(series.sample.y)
    if transform.power is None or bounds.upper < np.inf or largest <= lower:
        return transform
    return replace(transform, knee=lower + _KNEE * (largest - lower))


def _screened(
    history: History, options: Options, seasons: tuple[int, ...]
) -> tuple[ModelSeries, tuple[Episode, ...]]:
    """Read the zeros, screen the rest, and read both bounds and zeros again without the mishaps."""
    series = ModelSeries.with_zeros_read(history, options.bounds, seasons)
    episodes = screen(series, seasons, options.holidays) if options.outliers else ()
    if len(set_aside := set_aside_by(episodes)):
        series = ModelSeries.with_zeros_read(history, options.bounds, seasons, set_aside)
    return replace(series, x_as_terms=shrinks_regressors(options)), episodes


def _named_seasons(space: Space, series: ModelSeries) -> dict[int, SeasonLimits]:
    """Return the orders allowed at each season of the index, by its length on the calendar."""
    space.check_limits()
    space.widest(min(space.differencings)).without_coefficients().check_limits()
    seasons = space.periods[1:]
    return {
        season: SeasonLimits(period, space.ar[i][-1], _differences(space, i), space.ma[i][-1])
        for i, (season, period) in enumerate(
            zip(seasons, series.timeline.periods(seasons), strict=True), start=1
        )
    }


def _differences(space: Space, place: int) -> int | None:
    """Return the differences that the user fixed at one of the periods; None if they are open."""
    allowed = {each[place] for each in space.differencings}
    return allowed.pop() if len(allowed) == 1 else None


def _limits(
    space: Space,
    options: Options,
    plan: SeasonPlan,
    named: dict[int, SeasonLimits],
    unnamed: SeasonLimits | None,
) -> Limits:
    by_period = {each.period: each for each in named.values()}
    if unnamed and isinstance(plan.found, int):
        by_period[plan.found] = replace(unnamed, period=plan.found)
    max_p = space.ar[0][-1]
    max_q = space.ma[0][-1]
    max_order = max_p + max_q if options.max_order is None else options.max_order
    return Limits(
        max_p=max_p,
        d=_differences(space, 0),
        max_q=max_q,
        max_order=_checks.whole_number("max_order", max_order),
        seasons=tuple(by_period[period] for period in plan.periods if period in by_period),
    )


def _with_demand_read(
    series: ModelSeries, episodes: tuple[Episode, ...], limits: Limits, plan: SeasonPlan
) -> tuple[ModelSeries, OccurrenceModel | None]:
    """Give frequent zeros, or those of a stop, a model of their own, and leave the bank the sizes.

    Zeros that a shift has put an end to were only the bottom of the old level.
    """
    shifts = [each.positions[0] for each in episodes if not each.is_gap]
    if shifts and not (series.screened.values.iloc[shifts[-1] :] == 0).any():
        return series, None
    n_zeros = np.sum(series.given.y == 0)
    n_demands = np.sum(series.given.y > 0)
    are_frequent = n_demands and n_zeros > _INTERMITTENT * (n_zeros + n_demands)
    if not (series.may_stop and (are_frequent or series.n_stopped)):
        return series, None
    has_sizes = bool(n_demands >= _fewest_values(series, limits))
    if not has_sizes and n_zeros <= n_demands:  # it has only just been launched
        return series, None
    periods = plan.periods
    if _LONGEST_OTHER * max(periods, default=1) < series.year < len(series.given.y):
        periods += (series.year,)  # a business may be shut for part of the year
    return replace(series, intermittent=has_sizes), OccurrenceModel.fitted(series.running, periods)


def _fewest_values(series: ModelSeries, limits: Limits) -> int:
    return max(limits.n_start, 1) + len(series.plain_columns) + 2


def _check_length(series: ModelSeries, limits: Limits) -> None:
    n_values = series.sample.observed.sum()
    needed = _fewest_values(series, limits)
    if n_values < needed:
        raise TooShortError(
            f"The series has {n_values} observed values, and even the smallest model needs "
            f"{needed}. Give more data, fewer columns in X, or lower d or D."
        )


def _transforms(
    boxcox: Any, series: ModelSeries, candidates: tuple[float | None, ...], borrows: bool
) -> tuple[Transform, ...]:
    bounds = series.bounds
    sample = series.sample
    if not isinstance(boxcox, str):
        power = power_within(bounds, boxcox_power(boxcox), series.history)
        return (bounds.transform(sample.y, power, centred=True),)
    _checks.choice("boxcox, unless a number or None,", boxcox, ("auto",))
    y = sample.y[sample.observed]
    has_room = bounds.are_given or bounds.inferred  # for a value on a bound
    distances = bounds.distances(y)
    is_inside = distances.min() > 0 or (has_room and distances.min() == 0)
    is_wide = distances.max() > _LEAST_RANGE * distances.min()
    powers: tuple[float | None, ...] = (None,)
    if is_inside and is_wide and len(y) >= _FEWEST_TO_TRANSFORM:
        powers = candidates
    # Only the logit levels off at two bounds, and a panel's effects are ratios.
    if bounds.has_both or (borrows and len(powers) == 1 and y.min() > 0):
        powers = (0.0,)
    transforms = (bounds.transform(sample.y, power, True, has_room) for power in powers)
    return tuple(with_knee(each, series) for each in transforms)
