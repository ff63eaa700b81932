"""From scored candidates to one set of draws, in which each model has its share."""

import numpy as np
from scipy.special import softmax

from sktime_bsma._engine.draws import Draws
from sktime_bsma._identification.search import Search
from sktime_bsma._identification.space import Candidate

_DOF = 6.0  # of the Student t proposal around each mode
_PROPOSALS_PER_DRAW = 2
_SPARE_PROPOSALS = 8


def weigh(search: Search, min_weight: float) -> tuple[list[Candidate], np.ndarray]:
    """Return the candidates, best first, whose weight is at least `min_weight` times the best's."""
    ranked = search.ranked()
    weights = softmax([search.scores[each] for each in ranked])
    count = (
        1 if min_weight >= 1 else int(np.sum((weights >= min_weight * weights[0]) & (weights > 0)))
    )
    return ranked[:count], weights[:count] / weights[:count].sum()


def draw(
    search: Search,
    candidates: list[Candidate],
    weights: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Draws, ...]:
    """Draw from each model by importance resampling; return a set per differencing and transform."""
    comparison = search.comparison
    counts = np.bincount(_systematic(weights, n_draws, rng), minlength=len(weights))
    candidates = [each for each, count in zip(candidates, counts, strict=True) if count]
    counts = counts[counts > 0]
    sizes = _PROPOSALS_PER_DRAW * counts + _SPARE_PROPOSALS
    ends = sizes.cumsum()
    batch = comparison.batch(candidates).take(np.repeat(np.arange(len(counts)), sizes))

    white = rng.normal(size=batch.free.shape) * batch.free
    white *= np.sqrt(_DOF / rng.chisquare(_DOF, (len(white), 1)))
    log_proposal = -(_DOF + batch.free.sum(axis=1)) / 2 * np.log1p((white**2).sum(axis=1) / _DOF)
    fits = [search.fits[each] for each in candidates]
    roots = np.linalg.cholesky(np.linalg.inv([fit.curvature for fit in fits]))
    owned = list(map(slice, ends - sizes, ends))
    points = np.vstack(
        [
            fit.mode + white[rows] @ root.T
            for fit, root, rows in zip(fits, roots, owned, strict=True)
        ]
    )
    points = (points * batch.free).T
    log_ratios = comparison.log_density(points, batch) - log_proposal

    picks = []
    for rows, count in zip(owned, counts, strict=True):
        ratios = np.exp(log_ratios[rows] - log_ratios[rows].max())
        picks.append(rows.start + _systematic(ratios, count, rng))
    points, batch = points[:, np.concatenate(picks)], batch.take(np.concatenate(picks))

    models = []
    for index, response in sorted(
        set(zip(batch.group.tolist(), batch.response.tolist(), strict=True))
    ):
        own = (batch.group == index) & (batch.response == response)
        group = comparison.group(comparison.space.differencings[index])
        models.append(group.complete(points[:, own], batch.drift[own], response, rng))
    return tuple(models)


def _systematic(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Pick `n` indices in proportion to the weights, with the least possible noise."""
    totals = weights.cumsum()
    return totals.searchsorted((np.arange(n) + rng.random()) * (totals[-1] / n))
