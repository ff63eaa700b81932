"""The evidence of the leading candidates, by adaptive importance sampling of all at once.

Each candidate's proposal starts at its mode, of which it should have only one. A round scores
quasi-random points of every candidate in one batch, and moves each proposal towards the mean and
the covariance that they show. A candidate goes on to the next round, which is twice as large, while
its error could move a probability.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax, stdtrit
from scipy.stats import qmc

from sktime_bsma._selector.evidence import Batch, Comparison

# Where an MA root nears the unit circle the likelihood is flat, so the proposal needs long tails.
_DOF = 4.0
_WIDENING = 1.15
_POINTS_BY_ROUND = (128, 256, 512, 1024, 2048, 4096, 8192)
_LEAST_EFFECTIVE = 60  # points, of every candidate
# The standard error of a probability, were the points independent. It is about a quarter of this.
_TOLERANCE = 0.008
_IMAGINED_POINTS = 2  # for each coefficient, that speak for the proposal as it was


class Proposals(NamedTuple):
    """A row per candidate, in the widest layout. Coordinates that are not free have variance 1."""

    centres: np.ndarray  # (candidates, k)
    covariances: np.ndarray  # (candidates, k, k)


class _Round(NamedTuple):
    """What one round of points shows, a row per candidate."""

    log_evidence: np.ndarray
    n_effective: np.ndarray
    proposals: Proposals  # for the next round


def sampled_log_evidence(
    comparison: Comparison, batch: Batch, start: Proposals, log_priors: np.ndarray
) -> np.ndarray:
    """Return each candidate's log evidence. The priors tell only where precision is needed."""
    proposals = start
    active = np.arange(len(log_priors))
    log_totals = np.full(len(active), -np.inf)  # of the rounds' estimates, times their weights
    n_effective = np.zeros(len(active))
    for n_points in _POINTS_BY_ROUND:
        found = _round(comparison, batch.take(active), proposals, n_points)
        weighted = found.log_evidence + np.log(found.n_effective)
        log_totals[active] = np.logaddexp(log_totals[active], weighted)
        n_effective[active] += found.n_effective
        log_evidence = log_totals - np.log(n_effective)

        probability = softmax(log_evidence + log_priors)[active]
        variance = np.maximum(1 - found.n_effective / n_points, 0) / n_effective[active]
        error = probability * (1 - probability) * np.sqrt(variance)
        goes_on = (error > _TOLERANCE) | (n_effective[active] < _LEAST_EFFECTIVE)
        if not goes_on.any():
            break
        active = active[goes_on]
        proposals = Proposals(*(each[goes_on] for each in found.proposals))
    return log_evidence


def _round(comparison: Comparison, batch: Batch, proposals: Proposals, n_points: int) -> _Round:
    free = batch.free
    n_candidates, k = free.shape
    standard, log_standard = _standard_points(k, n_points)
    roots = _WIDENING * np.linalg.cholesky(proposals.covariances)
    offsets = roots @ standard * free[..., None]  # (candidates, k, points)
    log_volumes = (np.log(roots.diagonal(axis1=1, axis2=2)) * free).sum(axis=1, keepdims=True)
    log_targets = comparison.log_density(
        np.hstack(list(proposals.centres[..., None] + offsets)),
        batch.take(np.arange(n_candidates).repeat(n_points)),
        given_anchors=True,
    )
    log_ratios = log_targets.reshape(n_candidates, -1) - free @ log_standard + log_volumes

    peaks = log_ratios.max(axis=1)
    ratios = np.exp(log_ratios - peaks[:, None])
    weights = ratios / ratios.sum(axis=1, keepdims=True)
    n_effective = 1 / (weights**2).sum(axis=1)

    shifts = offsets @ weights[..., None]
    deviations = offsets - shifts
    covariances = (deviations * weights[:, None]) @ deviations.mT + np.eye(k) * ~free[:, None]
    trust = (n_effective / (n_effective + _IMAGINED_POINTS * free.sum(axis=1)))[:, None, None]
    moved = Proposals(
        centres=proposals.centres + (trust * shifts)[..., 0],
        covariances=trust * covariances + (1 - trust) * proposals.covariances,
    )
    return _Round(peaks + np.log(ratios.mean(axis=1)), n_effective, moved)


@cache
def _standard_points(k: int, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spread Student t values as (k, points), and the log density of each.

    They are the same in every fit, so that the answer depends on the data alone.
    """
    cube = qmc.Sobol(k, rng=np.random.default_rng(n_points)).random(n_points).T
    values = stdtrit(_DOF, (np.floor(cube * n_points) + 0.5) / n_points)
    log_norm = gammaln((_DOF + 1) / 2) - gammaln(_DOF / 2) - np.log(_DOF * np.pi) / 2
    return values, log_norm - (_DOF + 1) / 2 * np.log1p(values**2 / _DOF)
