"""From scored candidates to one set of draws, in which each model has its share."""

import numpy as np

from sktime_bsma._engine.draws import Draws
from sktime_bsma._identification.evidence import Comparison, Scored
from sktime_bsma._identification.search import Search, Weighting

_TEMPERING_LENGTH = 120
_DOF = 6.0  # of the Student t proposal around each mode
_SPARE_PROPOSALS = 3  # for each model, beyond one per draw
_log_total = np.logaddexp.reduce


def tempered(tempering: float, n_observed: int, stationary_odds: float) -> Weighting:
    """Weigh by prior times evidence to a power, within the stationary and the differenced models.

    Between those two classes Bayes' rule holds in full. Tempering there would leave a stationary
    series enough weight on unit roots for its intervals to grow without bound.

    Log evidence grows with the length, so a long series is tempered as if it grew with the square
    root. A true model still wins in the end, but one of many wrong ones does so more slowly.
    """
    power = tempering * min(_TEMPERING_LENGTH / n_observed, 1) ** 0.5 if tempering < 1 else 1

    def weighting(
        differenced: np.ndarray, log_prior: np.ndarray, log_evidence: np.ndarray
    ) -> np.ndarray:
        log_weights = np.empty(len(differenced))
        for own, odds in ((~differenced, stationary_odds), (differenced, 1.0)):
            if own.any():
                total = np.log(odds) + _log_total(log_prior[own] + log_evidence[own])
                within = log_prior[own] + power * log_evidence[own]
                log_weights[own] = total + within - _log_total(within) if total > -np.inf else total
        return log_weights - _log_total(log_weights)

    return weighting


def prune(search: Search, share: float) -> tuple[Scored, np.ndarray]:
    """Drop the least likely candidates, up to a `share` of the weight; the best always stays."""
    weights = np.exp(search.log_weights)
    count = max(int(np.sum(weights[::-1].cumsum() > share)), 1)
    return search.scored.take(slice(count)), weights[:count] / weights[:count].sum()


def draw(
    comparison: Comparison,
    scored: Scored,
    weights: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Draws, ...]:
    """Draw from each model by importance resampling; group them by differencing and transform."""
    ticks = (np.arange(n_draws) + rng.random()) / n_draws
    drawn, counts = np.unique(weights.cumsum()[:-1].searchsorted(ticks), return_counts=True)
    scored = scored.take(drawn)
    sizes = counts + _SPARE_PROPOSALS
    owner, firsts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
    batch, modes, curvatures = scored.batch.take(owner), scored.modes, scored.curvatures

    white = rng.normal(size=batch.free.shape) * batch.free
    white *= np.sqrt(_DOF / rng.chisquare(_DOF, (len(white), 1)))
    log_proposal = -(_DOF + batch.free.sum(axis=1)) / 2 * np.log1p((white**2).sum(axis=1) / _DOF)
    roots = np.linalg.cholesky(np.linalg.inv(curvatures)).repeat(sizes, axis=0)
    points = ((modes.repeat(sizes, axis=0) + np.einsum("pij,pj->pi", roots, white)) * batch.free).T
    log_ratios = comparison.log_density(points, batch) - log_proposal

    # A model none of whose proposals can be evaluated, next to unit roots, stays at its mode.
    lost = firsts[np.maximum.reduceat(log_ratios, firsts) == -np.inf]
    points[:, lost], log_ratios[lost] = modes[owner[lost]].T, 0
    ratios = np.exp(log_ratios - np.maximum.reduceat(log_ratios, firsts)[owner])
    # Systematic resampling, with each model's ratios scaled to add up to its count.
    expected = ratios * (counts / np.add.reduceat(ratios, firsts))[owner]
    picks = expected.cumsum()[:-1].searchsorted(np.arange(n_draws) + rng.random())
    points, batch = points[:, picks], batch.take(picks)

    models, ids = [], rng.permutation(n_draws)
    for index in np.unique(batch.group):
        own, group = batch.group == index, comparison.group(int(index), whole=True)
        terms = comparison.adjustment.draw(batch.response[own], ids[own], rng)
        models += group.complete(points[:, own], batch.take(own), terms, rng)
    return tuple(models)
