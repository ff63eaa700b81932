"""Sample one seasonal ARIMA model under the exact likelihood, with its terms and shocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.design import Design
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import Prior, matched_to_columns
from sktime_bsma._arima.sampler import sampler
from sktime_bsma._arima.sampler.target import Target
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.estimation import Pilots
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.chains import Chains
from sktime_bsma._fit.options import warn_of_redundant
from sktime_bsma._fit.record import effects_of_draws
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import estimate_under, ready_to_extrapolate
from sktime_bsma._progress import SILENT, Progress


class Model(NamedTuple):
    """All that specifies a model of a series."""

    orders: Orders
    transform: Transform
    with_intercept: bool
    terms: TermSet
    seeks_shocks: bool
    prior: Prior


class Sampled(NamedTuple):
    """The regression that was posed, the draws, and the effects that go with them."""

    design: Design
    chains: Chains
    effects: Effects


def posed(
    series: ModelSeries, model: Model, removed: np.ndarray | float = 0.0
) -> tuple[Design, Prior]:
    """Return the regression on the series less some effects, and the prior of its columns."""
    sample = series.sample.trimmed()
    transforms = (model.transform,)
    design = Design.build(model.orders, sample, transforms, model.with_intercept, removed=removed)
    warn_of_redundant(series.plain_columns, design.redundant_columns)
    return design, matched_to_columns(model.prior, series.plain_columns, design.redundant_columns)


def sample_exactly(
    series: ModelSeries,
    model: Model,
    plan: ChainPlan,
    rng: np.random.Generator,
    progress: Progress = SILENT,
) -> Sampled:
    """Sample the coefficients on the series less the mean effect, and give each draw its own."""
    if not (model.seeks_shocks or model.terms.terms):
        design, prior = posed(series, model)
        draws = sampler.sample(Target(design, prior, progress), plan, rng, progress)
        chains = Chains(draws, plan.n_chains, design.terms)
        return Sampled(design, chains, effects_of_draws(draws, model.terms))

    pilots = Pilots.of_model(model.orders, int(series.sample.observed.sum()))
    estimate = estimate_under(pilots, series, model.terms, model.transform, model.seeks_shocks)
    design, prior = posed(series, model, estimate.mean)
    term_draws = estimate.draw(rng.permutation(plan.n_draws), rng)
    target = Target(design, prior, progress, floor=estimate.problem.resolution[0])
    draws = sampler.sample(target, plan, rng, progress, term_draws)
    terms, draws = ready_to_extrapolate(estimate, draws, rng)
    effects = effects_of_draws(draws, terms, probabilities=estimate.probabilities)
    chains = Chains(draws, plan.n_chains, design.terms)
    return Sampled(design, chains, replace(effects, shocks=estimate.shocks))
