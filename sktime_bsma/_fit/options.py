"""The options of a fit, and the checks that several kinds of fit share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_bsma import _checks, _limits
from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.priors import Prior
from sktime_bsma._arima.seasons import per_season, seasonal_periods
from sktime_bsma._arima.space import Space, differencings
from sktime_bsma._inputs.bounds import Bounds
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.frequency import natural_seasons, nested_seasons, open_days
from sktime_bsma._inputs.history import History, check_domain
from sktime_bsma._warnings import warn

PerSeason = int | tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Options:
    """An estimator's arguments as the user gave them, each checked where it is used.

    The estimators document them. A default is what one that lacks the argument does.
    """

    sp: PerSeason | None = None
    d: Any = None
    D: Any = None
    boxcox: float | str | None = None
    bounds: Any = None
    outliers: bool = False
    calendar_effects: str | list[str] | None = None
    holidays: Any = None
    regressor_effects: str = "linear"
    prior: Prior | None = None
    point: str | None = None
    n_draws: int = 1000
    random_state: Any = None
    # Fixed orders
    p: int = 0
    q: int = 0
    P: PerSeason = 0
    Q: PerSeason = 0
    with_intercept: bool | str = "auto"
    likelihood: str = "exact"
    initial_fit: str = "nls"
    n_chains: int = 4
    n_warmup: int | None = None
    thin: int = 1
    # Ranges of orders
    max_p: int = 0
    max_q: int = 0
    max_P: Any = 0
    max_Q: Any = 0
    min_q: int = 0
    min_Q: PerSeason = 0
    # The selector
    method: str = "exact"
    order_prior: Any = "geometric"
    # The automatic forecaster
    max_order: int | None = None
    average: bool = True
    tempering: float = 0.25
    pruning: float = 0.0
    panel_prior: Any = None

    @classmethod
    def of(cls, estimator: Any) -> "Options":
        """Take all arguments but those that the estimator acts on itself."""
        given = estimator.get_params(deep=False)
        return cls(**{k: v for k, v in given.items() if k not in ("progress", "on_error", "pool")})


def check_observed(history: History) -> None:
    """Refuse a cutoff before the first value."""
    if np.isnan(history.y[: history.length]).all():
        raise ValueError("y has no observed value up to the cutoff.")


def generator_and_seed(options: Options) -> tuple[np.random.Generator, int]:
    """Return the generator of a fit, and the seed of all that it simulates later."""
    rng = _checks.generator(options.random_state)
    return rng, int(rng.integers(2**63))


def shrinks_regressors(options: Options) -> bool:
    """Check the option `regressor_effects`, and tell if it is "auto"."""
    given = options.regressor_effects
    return _checks.choice("regressor_effects", given, ("auto", "linear")) == "auto"


def point_of(options: Options) -> str | None:
    """Check the option `point`."""
    point = options.point
    return (
        point if point is None else _checks.choice("point, unless None,", point, ("median", "mean"))
    )


def resolve_seasons(sp: Any, calendar: Calendar, wanted: bool) -> tuple[int, ...]:
    """Return the seasons that `sp` names, or else the calendar's; `wanted` if they matter."""
    if sp is not None:
        seasons, days = seasonal_periods(sp), open_days(calendar.step)
        if days < 7 and 7 in seasons:
            warn(f"sp is 7, but the calendar of y has {days} days a week: its week is sp={days}.")
        elif calendar.holiday_step is not None and any(season % days for season in seasons):
            warn(
                "The holidays of y's calendar count as missing values, so sp counts them too. Use "
                "an integer index to close them up."
            )
        return seasons
    natural = natural_seasons(calendar.step)
    if natural is None and wanted:
        warn(
            "The index of y tells nothing about the season, so no seasonal terms are used. Set sp "
            "to the period, or to 1 if there is none."
        )
    return natural or ()


def boxcox_power(boxcox: Any) -> float | None:
    """Return a fixed power, or None for no transform."""
    if boxcox is None:
        return None
    if isinstance(boxcox, str):
        raise ValueError(f'boxcox must be a number, None or "auto", but is {boxcox!r}.')
    if abs(_checks.number("boxcox", boxcox)) > 5:
        raise ValueError(f"boxcox must lie between -5 and 5, but is {boxcox!r}.")
    return float(boxcox)


def power_within(bounds: Bounds, power: float | None, history: History) -> float | None:
    """Check a series against its bounds and a fixed power; between two bounds that is the logit."""
    bounds.check(history)
    if not bounds.are_given:
        check_domain(history, power)
    return 0.0 if power is None and bounds.has_both else power


def draw_count(n_draws: Any, least: int = 1) -> int:
    """Return a number of draws within the limits."""
    n_draws = _checks.whole_number("n_draws", n_draws, least)
    _limits.DRAWS.check(n_draws)
    return n_draws


def chain_plan(n_draws: Any, n_chains: Any, n_warmup: Any, thin: Any) -> ChainPlan:
    """Share the draws among the chains, rounding up; R-hat needs four in each."""
    n_chains = _checks.whole_number("n_chains", n_chains, least=1)
    _limits.CHAINS.check(n_chains)
    length = -(-draw_count(n_draws, least=4 * max(n_chains, 2)) // n_chains)
    n_warmup = _checks.whole_number("n_warmup", n_warmup)
    plan = ChainPlan(n_chains, length, n_warmup, _checks.whole_number("thin", thin, least=1))
    _limits.SWEEPS.check(plan.n_chains * plan.n_sweeps)
    return plan


def search_space(options: Options, calendar: Calendar, n: int, one_season: bool = False) -> Space:
    """Read `sp`, `d`, `D` and the ranges of orders from the options."""
    wanted = any(np.any(getattr(options, name)) for name in ("max_P", "max_Q", "D"))
    seasons = resolve_seasons(options.sp, calendar, wanted)
    if options.sp is None:
        # A second season is looked for only if it repeats, and only if no order presumes one.
        is_presumed = any(
            np.isscalar(getattr(options, name)) and getattr(options, name)
            for name in ("D", "min_Q")
        )
        is_asked = any(np.ndim(getattr(options, name)) for name in ("D", "min_Q", "max_P", "max_Q"))
        if not is_asked and (one_season or is_presumed or n < 2 * max(seasons, default=0)):
            seasons = seasons[:1]

    def ranges(regular: str, seasonal: str) -> tuple[range, ...]:
        least, most = (
            (
                _checks.whole_number(f"{end}_{regular}", getattr(options, f"{end}_{regular}", 0)),
                *per_season(f"{end}_{seasonal}", getattr(options, f"{end}_{seasonal}", 0), seasons),
            )
            for end in ("min", "max")
        )
        if any(low > high for low, high in zip(least, most, strict=True)):
            raise ValueError(
                f"min_{regular} and min_{seasonal} must not exceed the maximum orders."
            )
        return tuple(range(low, high + 1) for low, high in zip(least, most, strict=True))

    d = None if options.d is None else _checks.whole_number("d", options.d)
    D = None if options.D is None else per_season("D", options.D, seasons)
    _limits.CANDIDATES.check(2 ** len(seasons))
    return Space(
        (1, *seasons), ranges("p", "P"), ranges("q", "Q"), differencings(d, D, len(seasons))
    )


def warn_of_redundant(columns: tuple[Any, ...], redundant: Any) -> None:
    """Name the columns of X that a model left out."""
    if len(redundant):
        warn(
            f"The columns {[columns[j] for j in redundant]} of X were dropped: they are constant, "
            "or collinear with the others, once the series is differenced. Remove them from X, "
            "or lower d or D to use a column that is a trend or repeats every season."
        )


def leaves_periods_open(options: Options) -> bool:
    """Tell whether the options allow seasons, and name neither them nor an order at each."""
    orders = [getattr(options, name) for name in ("max_P", "max_Q")]
    is_open = options.sp is None and options.D is None and not any(map(np.ndim, orders))
    return is_open and any(orders)


def space_and_seasons(history: History, options: Options) -> tuple[Space, tuple[int, ...]]:
    """Return the orders that the options allow, and their seasons."""
    step, seen = history.calendar.step, history.sample.extent
    if leaves_periods_open(options):
        options = replace(options, sp=nested_seasons(step) or natural_seasons(step) or 1)
    space = search_space(options, history.calendar, seen.stop - seen.start)
    return space, space.periods[1:]
