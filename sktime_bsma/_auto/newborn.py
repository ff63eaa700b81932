"""The fit of a series with one or two values, which has only a panel's prior to go by."""

import math
from collections.abc import Hashable

import numpy as np

from sktime_bsma._arima.draws import Draws
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import PANEL
from sktime_bsma._effects.regressors import name_in_X
from sktime_bsma._fit.borrowing import SIGMA_DOF, lessons_of
from sktime_bsma._fit.chains import Chains
from sktime_bsma._fit.model_table import table_of_one
from sktime_bsma._fit.options import Options, draw_count, generator_and_seed
from sktime_bsma._fit.record import Fit, effects_of_draws
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms
from sktime_bsma._inputs.bounds import Bounds
from sktime_bsma._inputs.history import History
from sktime_bsma._panel_prior import PanelPrior

_CHAINS = 4  # the draws are independent, but the diagnostics expect chains
_LEAST_DRAWS_PER_CHAIN = 4


def fit_newborn(
    history: History, prior: PanelPrior, seasons: tuple[int, ...], options: Options
) -> Fit:
    """Draw the terms and the variance from the prior; the values set the level alone."""
    rng, seed = generator_and_seed(options)
    n = _CHAINS * max(math.ceil(draw_count(options.n_draws) / _CHAINS), _LEAST_DRAWS_PER_CHAIN)
    bounds = Bounds.of(options.bounds, history.y, may_count=False)
    bounds.check(history)
    series = ModelSeries(history, bounds=bounds, x_as_terms=True)
    terms = choose_terms(series, options, seasons, averaged=True)
    transform = bounds.transform(series.sample.y, 0.0, centred=True, room_for_zeros=True)

    coefficients = np.zeros((len(terms.names), n))
    lessons = lessons_of(prior, series.sample.y, (transform,), terms)
    chances = zip(terms.column_sources, lessons[0].probabilities if lessons else (), strict=False)
    sources: dict[Hashable, float] = {
        source: chance for source, chance in chances if name_in_X(source)
    }
    sources[PANEL] = 1.0
    kinds = rng.choice(len(prior.weights), n, p=prior.weights)
    for kind, lesson in enumerate(lessons):
        of_kind = kinds == kind
        noise = rng.normal(size=(lesson.loadings.shape[1], of_kind.sum()))
        departures = lesson.loadings @ noise * prior.sigma / transform.unit
        coefficients[:, of_kind] = lesson.mean + departures
    sigma2 = (prior.sigma / transform.unit) ** 2 * SIGMA_DOF / rng.chisquare(SIGMA_DOF, n)
    pilot = Pilot.for_cycles((), 0)
    orders = pilot.orders
    arma = pilot.coefficients[:, None].repeat(n, axis=1)
    draws = Draws(orders, transform, np.empty(0), arma, np.zeros((1, n)), sigma2)
    draws = draws.with_terms(np.arange(n), coefficients)

    return Fit(
        series=series,
        effects=effects_of_draws(draws, terms, probabilities=sources),
        chains=Chains(draws, _CHAINS, np.empty(0, dtype=int)),
        seasons=seasons,
        seed=seed,
        point=options.point,
        table=table_of_one(draws),
    )
