"""What the descent sees of a case: the forecaster's own steps, stopped before each formula.

Forecasts and outcomes are in units of the case's naive error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._auto import fit
from sktime_bsma._auto.learnt import Names, Numbers
from sktime_bsma._auto.score import resampled, weights_of
from sktime_bsma._auto.solver import Solver
from sktime_bsma._kernels.lanes import WIDTH
from training.cases import Case

_N_DRAWS = 192  # of a model on a response, that stand for all
# Draws are an importance sample. Its chances fall with a model's mean loss, at these rates.
_PROPOSAL_RATES = {"exact": 0.075, "streamed": 7.5}
_LARGEST = 1e3  # error or sd that is kept, which half precision can hold


class Example(NamedTuple):
    """What one formula is applied to in one case, and what came of the forecast."""

    source: str
    task: str
    solver: str
    names: Names
    arrays: dict[str, np.ndarray]


def score_example(case: Case) -> Example:
    """Return the features and the forecasts of a sample of the models."""
    solver = fit.solver_for(case.prepared.support, clips=True)
    features, evidence = fit.run_bank(solver, case.prepared)
    facts, model_attributes, response_attributes, losses = features.arrays(features.names)
    chances = softmax(-_PROPOSAL_RATES[solver.name] * losses.mean(axis=0))
    draws = resampled(chances, _N_DRAWS)
    responses, models = np.divmod(draws, chances.shape[1])
    medians = np.median(case.outcomes, axis=1)
    low, forecasts, high = (_bands(case, solver, evidence.sigmas, draws) - medians) / case.scale
    sds = np.clip((high - low) / 2, 1 / _LARGEST, _LARGEST)
    arrays = {
        "facts": facts,
        "model attributes": model_attributes.T[models].astype(np.float16),  # (draws, names)
        "response attributes": response_attributes.T[responses].astype(np.float16),
        "losses": losses[:, responses, models].T.astype(np.float32),
        "log chances": np.log(chances.ravel()[draws]),
        "misses": -forecasts.clip(-_LARGEST, _LARGEST).astype(np.float16),  # (draws, steps)
        "log sds": np.log(sds).astype(np.float16),
        "noise": (case.outcomes - medians[:, None]) / case.scale,  # (steps, outcomes)
        "log leads": np.log(case.request.pairs.leads),
    }
    return Example(case.source, case.task, solver.name, features.names, arrays)


def spread_example(case: Case, scores: dict[str, Numbers]) -> Example:
    """Return the average's outlook and the signs of its spread. `scores` is by solver."""
    solver = fit.solver_for(case.prepared.support, clips=True)
    features, evidence = fit.run_bank(solver, case.prepared)
    weights = weights_of(features, scores[solver.name], case.options.tempering)
    average = fit.drawn(solver, weights, evidence, case.options, 0.5)
    spread, _ = fit.spread_of(average, case.prepared, Numbers({}, {}))
    outlook, volatility = average.with_volatility(case.prepared.series, spread, case.request)
    names = {axis: tuple(each) for axis, each in spread.features(outlook, volatility).items()}
    lower_bound = case.prepared.support.series.bounds.lower
    arrays = spread.given(outlook, volatility, names)._asdict() | {
        "sd": outlook.sd / case.scale,
        "skew": outlook.skew,
        "floor": np.maximum((lower_bound - outlook.centre) / case.scale, -(_LARGEST**3)),
        "errors": (case.outcomes - outlook.centre[:, None]) / case.scale,  # (steps, outcomes)
    }
    return Example(case.source, case.task, solver.name, names, arrays)


def _bands(case: Case, solver: Solver, sigmas: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return each draw's forecast, between those an sd below and above it: (3, draws, steps)."""
    z, _, _, transforms = case.prepared.series.responses
    pairs, effects, _ = case.request
    responses, models = np.divmod(draws, sigmas.shape[1])
    is_drawn = np.zeros(sigmas.shape)
    is_drawn[responses, models] = 1
    means = solver.moments(z, is_drawn, pairs, by_model=True)[0, responses, :, models]
    distinct, places = np.unique(models, return_inverse=True)
    in_whole_blocks = np.resize(distinct, -(-len(distinct) // WIDTH) * WIDTH)
    growth = solver.sds(~np.isnan(z[0]), in_whole_blocks, pairs).T[places]
    sds = growth * sigmas[responses, models, None]
    bands = means + effects[responses] + np.multiply.outer([-1, 0, 1], sds)
    for response, transform in enumerate(transforms):
        bands[:, responses == response] = transform.inverse(bands[:, responses == response])
    return bands
