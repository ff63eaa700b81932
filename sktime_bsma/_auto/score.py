"""Step 4: a weight for each model of the bank, on each response, by one formula.

    log weight = a' M c + b' R c + b' T a - sum over k of exp(r_k' c) loss_k

A response is the series under one transform, less one choice of effects. Here a has the attributes
of the model, which its solver lists. b has those of the response, and c a few facts about the
series, both from `features.py`. M, R, T and r are the blocks "models", "responses", "together" and
"log rates" of `learnt.json`.

The first three terms are the log prior, relative to the sample that `bank.py` drew. The last takes
the place of the log likelihood. So this is a generalised posterior (Bissiri, Holmes and Walker,
2016), computed by importance sampling.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._auto.learnt import Blocks, Names, Numbers, gathered
from sktime_bsma._auto.solver import Solver

LEARNT_TEMPERING = 0.25  # the value of `tempering` that leaves the rates as they were learnt
_AXES = ("facts", "model attributes", "response attributes", "losses")


class Features(NamedTuple):
    """What the formula may be applied to, each by its name."""

    facts: dict[str, float]
    model_attributes: dict[str, np.ndarray]  # (models,)
    response_attributes: dict[str, np.ndarray]  # (responses,)
    losses: dict[str, np.ndarray]  # (responses, models), above the least of its kind

    @property
    def names(self) -> Names:
        """The names along each axis of the table."""
        return {axis: tuple(features) for axis, features in self._by_axis.items()}

    def arrays(self, names: Names) -> list[np.ndarray]:
        """Stack the named features of each field along a first axis."""
        return [gathered(features, names[axis]) for axis, features in self._by_axis.items()]

    @property
    def _by_axis(self) -> dict[str, Any]:
        return dict(zip(_AXES, self, strict=True))


def log_weights(blocks: Blocks, facts: Any, models: Any, responses: Any, losses: Any) -> Any:
    """Apply the formula. It is written for any array library, so that training can use it.

    `facts` is a vector. The others have their features on the last axis, and broadcast on the rest.
    """
    xp = facts.__array_namespace__()
    slopes = blocks["models"] @ facts + responses @ blocks["together"]
    log_priors = xp.einsum("...k,...k->...", slopes, models)
    log_priors = log_priors + responses @ (blocks["responses"] @ facts)
    return log_priors - losses @ xp.exp(blocks["log rates"] @ facts)


def weights_of(features: Features, numbers: Numbers, tempering: float) -> np.ndarray:
    """Return the weights, (responses, models), which add up to 1."""
    facts, models, responses, losses = features.arrays(numbers.names)
    tempered = np.moveaxis(losses, 0, -1) * (tempering / LEARNT_TEMPERING)
    return softmax(log_weights(numbers.blocks, facts, models.T, responses.T[:, None], tempered))


def features_of(
    facts: dict[str, float], solver: Solver, responses: dict[str, np.ndarray], losses: np.ndarray
) -> Features:
    """Name the score's inputs. `losses` is (kinds, responses, models); NaN if a model failed."""
    losses = np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
    excesses = losses - losses.min(axis=(1, 2), keepdims=True)
    by_name = dict(zip(solver.loss_names, excesses, strict=True))
    return Features(facts, solver.attributes, responses, by_name)


def pruned(weights: np.ndarray, share: float) -> np.ndarray:
    """Zero the smallest weights, up to a `share` of the total. The largest always stays."""
    order, kept = np.argsort(weights, axis=None)[:-1], weights.ravel().copy()
    kept[order[kept[order].cumsum() <= share]] = 0
    return kept.reshape(weights.shape) / kept.sum()


def resampled(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Resample systematically: return `count` rising indices into the flattened weights."""
    edges = weights.cumsum()
    return edges.searchsorted((np.arange(count) + offset) / count * edges[-1], "right")
