"""Step 4: a weight for each model of the bank, on each response, by one formula.

    log weight = attributes' P c - sum over k of rate_k(c) loss_k

Here c is a few facts about the series, from `features.py`. This is a generalised posterior
(Bissiri, Holmes and Walker, 2016), computed by importance sampling from the prior. P and the rates
are learnt.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._auto.learnt import Numbers
from sktime_bsma._auto.solver import Solver

LEARNT_TEMPERING = 0.25  # the value of `tempering` that leaves the rates as they were learnt
_TREND = 1  # its place among the facts


class Features(NamedTuple):
    """What the formula is applied to."""

    context: np.ndarray  # (facts,)
    models: np.ndarray  # (models, attributes)
    responses: np.ndarray  # (responses, attributes)
    losses: np.ndarray  # (kinds, responses, models), above the least of each kind
    names: tuple[tuple[str, ...], ...]  # of the responses' and models' attributes, facts and losses


def log_priors_and_rates(numbers: Numbers, context: Any, responses: Any) -> tuple[Any, Any, Any]:
    """Return what multiplies a model's attributes on each response, what each adds, and the rates.

    It is written for any array library, so that training can take its gradient.
    """
    xp = context.__array_namespace__()
    trend = context[_TREND]  # with its sign, which tells growth from decay
    together = responses @ (numbers["together"] + trend * numbers["together by trend"])
    return (
        numbers["models"] @ context + together,
        responses @ (numbers["responses"] @ context),
        xp.exp(numbers["log rates"] @ context),
    )


def weights_of(features: Features, numbers: Numbers, tempering: float) -> np.ndarray:
    """Return the weights, (responses, models), which add up to 1."""
    of_models, own, rates = log_priors_and_rates(numbers, features.context, features.responses)
    losses = np.tensordot(rates * tempering / LEARNT_TEMPERING, features.losses, 1)
    return softmax(of_models @ features.models.T + own[:, None] - losses)


def features_of(
    context: dict[str, float], solver: Solver, responses: dict[str, np.ndarray], losses: np.ndarray
) -> Features:
    """Gather them as arrays."""
    losses = np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
    return Features(
        np.array(list(context.values()), dtype=float),
        np.array(list(solver.attributes.values()), dtype=float).T,
        np.array(list(responses.values()), dtype=float).T,
        losses - losses.min(axis=(1, 2), keepdims=True),
        (tuple(responses), tuple(solver.attributes), tuple(context), solver.loss_names),
    )


def pruned(weights: np.ndarray, share: float) -> np.ndarray:
    """Drop the least, up to a `share` of the weight; the best always stays."""
    order, kept = np.argsort(weights, axis=None)[:-1], weights.ravel().copy()
    kept[order[kept[order].cumsum() <= share]] = 0
    return kept.reshape(weights.shape) / kept.sum()


def resampled(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Return the places, among the flattened weights, of evenly spaced draws."""
    edges = weights.cumsum()
    return edges.searchsorted((np.arange(count) + offset) / count * edges[-1], "right")
