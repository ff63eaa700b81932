"""Automatic fits that have one model, sampled exactly, since the bank has none that would do."""

from dataclasses import replace

import numpy as np

from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.chains import ChainRecipe
from sktime_bsma._fit.options import Options, generator_and_seed
from sktime_bsma._fit.record import Average, Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms
from sktime_bsma._warnings import warn

_DRIFT_SD = 10.0  # in error sds, and so next to flat


def recipe(
    terms: tuple[ModelSeries, TermSet, bool],
    orders: Orders,
    transform: Transform,
    with_intercept: bool,
    n_draws: int,
    seed: int,
) -> ChainRecipe:
    """Note down a model, with the series, the terms and the option `outliers` to sample it with."""
    drift_sd = _DRIFT_SD * max(orders.n_start, 1) if with_intercept and orders.n_start else None
    sample, zeros = terms[0].sample.trimmed(), np.zeros(orders.n_coefficients)
    return ChainRecipe(*sample, orders, transform, drift_sd, zeros, 1 + zeros, n_draws, seed, terms)


def fit_one_model(support: Support, options: Options) -> Fit:
    """Fit the MA factors that go with more differences than any model of the bank has."""
    limits, seed = support.limits, generator_and_seed(options)[1]
    series, transform = replace(support.series, intermittent=False), support.transforms[0]
    differences = (limits.d or 0, *(each.D or 0 for each in limits.seasons))
    most = (min(limits.max_q, limits.max_order), *(each.max_Q for each in limits.seasons))
    ma = tuple(min(max(count, 1), cap) for count, cap in zip(differences, most, strict=True))
    orders = Orders((1, *support.periods), (0,) * len(ma), differences, ma)
    terms = choose_terms(series, options, orders.seasons_in_use)
    own = recipe((series, terms, options.outliers), orders, transform, False, options.n_draws, seed)
    warn(
        "No model of the bank has d above 2 or D above 1, so one moving-average model is fitted "
        "in its place, under one transform. BayesianSARMAForecaster lets you set its orders."
    )
    return Fit(
        series=series,
        terms=own.sampled.calendar,
        shocks=own.adjustment.shocks if own.adjustment else None,
        chains=own.sampled,
        seasons=support.seasons,
        seed=seed,
        average=Average.of_one(own.sampled.draws),
        point=options.point,
    )
