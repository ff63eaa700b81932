"""The fit of one model whose orders the user gives, under either likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import (
    COEFFICIENT_BLOCKS,
    REGRESSION_BLOCKS,
    STARTING_BLOCKS,
    Prior,
    check_prior,
)
from sktime_bsma._arima.sampler import sampler as exact
from sktime_bsma._arima.seasons import per_season
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.screen.record import Episode, set_aside_by
from sktime_bsma._fit.chains import Chains
from sktime_bsma._fit.misfit import warn_of_misfit
from sktime_bsma._fit.one_model import Model, posed, sample_exactly
from sktime_bsma._fit.options import (
    Options,
    boxcox_power,
    chain_plan,
    check_observed,
    generator_and_seed,
    point_of,
    power_within,
    resolve_seasons,
    shrinks_regressors,
)
from sktime_bsma._fit.record import Fit, effects_of_draws
from sktime_bsma._fit.screening import settled_gaps
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms
from sktime_bsma._inputs.bounds import Bounds
from sktime_bsma._inputs.history import History
from sktime_bsma._papers import gibbs as approximate
from sktime_bsma._papers.innovations import INITIAL_FITS
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn

# Shares of the approximate sampler's draws that pass without a warning. Neither kind can make a
# forecast explode: the first is left out, and the exact filter is stable for the second.
_TOLERATED_EXPLOSIVE, _TOLERATED_NON_INVERTIBLE = 0.01, 0.05


def fit_fixed_orders(
    history: History, options: Options, progress: Progress, augmented: bool = False
) -> Fit:
    """Sample the posterior of the model that the options spell out."""
    check_observed(history)
    rng, seed = generator_and_seed(options)
    is_exact, prior, plan = sampling_of(options)
    outliers, point = _checks.flag("outliers", options.outliers), point_of(options)

    orders = given_orders(options, history, augmented)
    series, episodes = series_of(history, options, prior, orders)
    terms = choose_terms(series, options, orders.seasons_in_use)
    transform, with_intercept = transform_and_intercept(options, series, orders, is_exact)
    model = Model(orders, transform, with_intercept, terms, outliers, prior)

    if is_exact:
        design, chains, effects = sample_exactly(series, model, plan, rng, progress)
    else:
        design, prior = posed(series, model)
        _refuse_gaps(series)
        draws = approximate.sample(design, prior, options.initial_fit, plan, rng, progress)
        _check_region(draws)
        chains = Chains(draws, plan.n_chains, design.terms)
        effects = effects_of_draws(draws, terms)
    chains.check_mixing(series.plain_columns, effects.terms)
    warn_of_misfit(design, chains.draws)
    return Fit(
        series=series,
        effects=replace(effects, episodes=episodes),
        chains=chains,
        seasons=orders.periods[1:],
        seed=seed,
        point=point,
    )


def series_of(
    history: History, options: Options, prior: Prior, orders: Orders
) -> tuple[ModelSeries, tuple[Episode, ...]]:
    """Screen the history, put it within its bounds, and say how its regressors enter."""
    # A prior of the user's on the slopes rules them, and "auto" then adds only the other shapes.
    as_terms = shrinks_regressors(options) and prior.beta is None
    series = ModelSeries(history, x_as_terms=as_terms)
    episodes: tuple[Episode, ...] = ()
    if _checks.flag("outliers", options.outliers):
        episodes = settled_gaps(series, orders.periods[1:], options.holidays)
        series = replace(series, set_aside=set_aside_by(episodes))
    bounds = Bounds.of(options.bounds, series.screened.y, may_count=False)
    return replace(series, bounds=bounds), episodes


def sampling_of(options: Options) -> tuple[bool, Prior, ChainPlan]:
    """Return whether the likelihood is exact, with the prior and the plan that suit it."""
    likelihood = _checks.choice("likelihood", options.likelihood, ("exact", "approximate"))
    is_exact = likelihood == "exact"
    if _checks.choice("initial_fit", options.initial_fit, INITIAL_FITS) != "nls" and is_exact:
        warn('initial_fit has an effect only with likelihood="approximate".')
    blocks = COEFFICIENT_BLOCKS + REGRESSION_BLOCKS + (() if is_exact else STARTING_BLOCKS)
    prior = check_prior(options.prior, blocks, f'likelihood="{likelihood}"')
    n_warmup = options.n_warmup
    if n_warmup is None:
        n_warmup = (exact if is_exact else approximate).DEFAULT_WARMUP
    plan = chain_plan(options.n_draws, options.n_chains, n_warmup, options.thin)
    if not is_exact:
        _refuse_terms(
            outliers=_checks.flag("outliers", options.outliers),
            calendar_effects=options.calendar_effects,
            holidays=options.holidays,
            **{'regressor_effects="auto"': shrinks_regressors(options)},
        )
    return is_exact, prior, plan


def transform_and_intercept(
    options: Options, series: ModelSeries, orders: Orders, is_exact: bool
) -> tuple[Transform, bool]:
    """Check the options `boxcox` and `with_intercept`, and that the series is long enough."""
    power, with_intercept = boxcox_power(options.boxcox), options.with_intercept
    if isinstance(with_intercept, str):
        _checks.choice("with_intercept, unless True or False,", with_intercept, ("auto",))
        with_intercept = orders.n_start == 0
    with_intercept = _checks.flag("with_intercept", with_intercept)
    power, sample = power_within(series.bounds, power, series.history), series.sample
    _check_length(sample, orders, with_intercept + sample.X.shape[1], is_exact)
    centred = with_intercept or orders.n_start > 0
    return series.bounds.transform(sample.y, power, centred), with_intercept


def given_orders(options: Options, history: History, augmented: bool) -> Orders:
    """Check the orders and the periods, all of which the options give as numbers."""
    given = {name: getattr(options, name) for name in "pdqPDQ"}
    wanted = any(np.any(given[name]) for name in "PDQ")
    seasons = resolve_seasons(options.sp, history.calendar, wanted)
    if options.sp is None:  # the first season alone, unless an order has an entry for more
        seasons = seasons[: max(np.size(given[name]) for name in "PDQ")]
    ar, differences, ma = (
        (
            _checks.whole_number(name, given[name]),
            *per_season(name.upper(), given[name.upper()], seasons),
        )
        for name in "pdq"
    )
    orders = Orders((1, *seasons), ar, differences, ma, augmented)
    orders.check_limits()
    if orders.lambda_pairs and ma[0] >= seasons[0]:
        raise ValueError(
            f"The augmented model needs q below sp, but q={ma[0]} and sp={seasons[0]}: a "
            "lambda would share its lag with another coefficient, so no data could tell them "
            "apart."
        )
    return orders


def length_needed(orders: Orders, n_terms: int, is_exact: bool) -> int:
    """Return the observed values that a model with `n_terms` regression terms needs."""
    needed = orders.min_length(n_terms)
    if is_exact:
        return needed
    longest = max(orders.degree(orders.ar), orders.degree(orders.ma))  # its starting values
    return max(needed, orders.n_start + longest + orders.n_coefficients + n_terms + 1)


def _check_length(sample: Sample, orders: Orders, n_terms: int, is_exact: bool) -> None:
    needed = length_needed(orders, n_terms, is_exact)
    remedy = "AutoBayesianSARMAForecaster" if is_exact else 'likelihood="exact"'
    if sample.observed.sum() < needed:
        raise ValueError(
            f"The series is too short: it has {sample.observed.sum()} observed values, and this "
            f"model needs at least {needed}. Lower the orders, or use {remedy}."
        )


def _refuse_terms(**given: Any) -> None:
    for name, value in given.items():
        if value is not None and value is not False:
            raise ValueError(f'likelihood="approximate" has no {name}. Use likelihood="exact".')


def _refuse_gaps(series: ModelSeries) -> None:
    """Refuse missing values, to which the papers' sampler has no answer."""
    sample = series.sample
    if not (observed := sample.observed[sample.extent]).all():
        gap = sample.extent.start + observed.argmin()
        first = np.argmax(series.placement.steps >= gap)
        raise ValueError(
            f'likelihood="approximate" cannot handle missing values, and y has one at '
            f'{series.history.labels[first]}. Use likelihood="exact".'
        )


def _check_region(draws: Draws) -> None:
    """Announce draws that the papers' unrestricted sampler leaves outside the usual region."""
    explosive = 1 - len(draws.filterable()) / len(draws)
    non_invertible = 1 - draws.stable(ar=False).mean()
    if explosive == 1:
        raise ValueError(
            'No draw of likelihood="approximate" is stationary, so forecasts would explode. '
            'Difference the series (d, D), or use likelihood="exact".'
        )
    if explosive > _TOLERATED_EXPLOSIVE or non_invertible > _TOLERATED_NON_INVERTIBLE:
        warn(
            f"Of the approximate sampler's draws, {explosive:.1%} are not stationary and "
            f"{non_invertible:.1%} are not invertible. All are in posterior_, but forecasts "
            'leave out the non-stationary ones. likelihood="exact" stays inside the region.'
        )
