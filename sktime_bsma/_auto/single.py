"""Where the automatic forecaster samples one model exactly, as a fixed-order forecaster would.

It does so for `summary`, and for a fit with more differences than any model of the bank has.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import Prior
from sktime_bsma._arima.sampler.sampler import DEFAULT_WARMUP
from sktime_bsma._auto.as_arima import can_filter
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import calendar_terms
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.regressors import Beyond
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.model_table import table_of_one
from sktime_bsma._fit.one_model import Model, sample_exactly
from sktime_bsma._fit.options import Options, generator_and_seed
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms
from sktime_bsma._warnings import warn

_N_CHAINS = 4
_SHORTEST_CHAIN = 4  # that R-hat needs
# A factor is sampled if its period is short, or if the filter's work is small in all or by step.
_SHORT_PERIOD = 12
_SMALL_WORK = 100_000  # about 0.3 s
_SMALL_WORK_PER_STEP = 32  # enough for a day of hours, without gaps


def sampled_fit(series: ModelSeries, model: Model, n_draws: int, seed: int) -> Fit:
    """Sample a model at the default settings."""
    length = max(-(-n_draws // _N_CHAINS), _SHORTEST_CHAIN)
    plan = ChainPlan(_N_CHAINS, length, DEFAULT_WARMUP, thin=1)
    _, chains, effects = sample_exactly(series, model, plan, np.random.default_rng(seed))
    seasons = model.orders.periods[1:]
    return Fit(series=series, effects=effects, chains=chains, seasons=seasons, seed=seed)


def top_model(
    row: pd.Series, periods: tuple[int, ...], series: ModelSeries, effects: Effects
) -> Model:
    """Spell out a row of `models_`, less any factor that the series cannot determine.

    Waves stand in for a long season whose factor would take far longer to sample than the fit took.
    """
    sample = series.sample.trimmed()
    by_period = {1: [int(row[name]) for name in "pdq"]}
    left_to_waves = []
    seasonal = (np.atleast_1d(row[name]).tolist() for name in "PDQ")
    for period, *at_period in zip(periods, *seasonal, strict=False):
        wider = by_period | {period: at_period}
        if not any(at_period) or _can_sample(_orders_of(wider), sample.observed):
            by_period = wider
        elif period > _SHORT_PERIOD:
            left_to_waves.append(period)
    orders = _orders_of(by_period)
    if orders.min_length(1 + sample.X.shape[1]) > sample.observed.sum():
        orders = Orders((1,), (0,), (min(orders.differences[0], 1),), (0,))

    powers = np.array([each.power for each in effects.transforms], dtype=float)
    transform = effects.transforms[np.isclose(powers, row["boxcox"], equal_nan=True).argmax()]
    beyond = {term for term in effects.terms.terms if isinstance(term.family, Beyond)}
    terms = _with_waves(effects.terms.without(beyond), series, tuple(left_to_waves), orders)
    return Model(
        orders=orders,
        transform=transform,
        with_intercept=bool(row["with_intercept"]) or orders.n_start == 0,
        terms=terms.without(terms.carried_by(orders.seasons_in_use)),
        seeks_shocks=effects.shocks is not None or effects.shifts is not None,
        prior=Prior(),
    )


def _orders_of(by_period: dict[int, list[int]]) -> Orders:
    ar, differences, ma = zip(*by_period.values(), strict=True)
    return Orders(tuple(by_period), ar, differences, ma)


def _can_sample(orders: Orders, observed: np.ndarray) -> bool:
    """Tell whether the filter can take the last season of these orders, and quickly enough."""
    gap_rank = min(int(np.sum(~observed)), orders.lag_degree)
    work_per_step = (orders.lag_degree + 1) * (gap_rank + 1)
    is_quick = (
        orders.periods[-1] <= _SHORT_PERIOD
        or work_per_step <= _SMALL_WORK_PER_STEP
        or work_per_step * len(observed) <= _SMALL_WORK
    )
    return is_quick and can_filter(list(orders.periods), observed)


def _with_waves(
    terms: TermSet, series: ModelSeries, periods: tuple[int, ...], orders: Orders
) -> TermSet:
    """Add the cycles that factors at these periods would have carried, as far as there is room."""
    if not periods:
        return terms
    seasons = (*orders.seasons_in_use, *periods)
    cycles = calendar_terms("auto", None, series.extent, seasons, averaged=True)
    wanted = cycles.only(cycles.carried_by(periods)).terms
    for term in sorted(wanted, key=lambda each: -each.chance):
        wider = terms.joined([term])
        n_cells = series.history.length * len(wider.names) * (2 if wider.regressors else 1)
        if term.family not in terms.families and n_cells <= _limits.TERM_CELLS.most:
            terms = wider
    return terms


def fit_one_model(support: Support, options: Options) -> Fit:
    """Fit the MA factors that go with more differences than any model of the bank has."""
    limits = support.limits
    series = replace(support.series, intermittent=False)
    differences = (limits.d or 0, *(each.D or 0 for each in limits.seasons))
    most = (min(limits.max_q, limits.max_order), *(each.max_Q for each in limits.seasons))
    ma = tuple(min(max(count, 1), cap) for count, cap in zip(differences, most, strict=True))
    orders = Orders((1, *support.periods), (0,) * len(ma), differences, ma)
    terms = choose_terms(series, options, orders.seasons_in_use)
    model = Model(orders, support.transforms[0], False, terms, options.outliers, Prior())
    warn(
        "No model of the bank has d above 2 or D above 1, so one moving-average model is fitted "
        "in its place, under one transform. BayesianSARMAForecaster lets you set its orders."
    )
    fit = sampled_fit(series, model, options.n_draws, generator_and_seed(options)[1])
    gaps = tuple(each for each in support.episodes if each.is_gap)
    return replace(
        fit,
        effects=replace(fit.effects, episodes=gaps),
        seasons=support.plan.shown,
        point=options.point,
        table=table_of_one(fit.chains.draws),
    )
