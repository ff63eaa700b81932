"""From scored candidates to one set of draws, in which each model has its share."""

from dataclasses import replace

import numpy as np

from sktime_bsma._engine.coordinates import to_coefficients
from sktime_bsma._engine.design import Design
from sktime_bsma._engine.draws import Draws
from sktime_bsma._identification.evidence import Batch, Comparison, Group, ParameterPrior, Scored
from sktime_bsma._identification.horizon.backtest import Contender
from sktime_bsma._identification.search import Search, Weighting
from sktime_bsma._terms.adjustment import Adjustment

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


def allot(weights: np.ndarray, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Share draws by weight, with systematic sampling."""
    ticks = (np.arange(n_draws) + rng.random()) / n_draws
    return np.bincount(weights.cumsum()[:-1].searchsorted(ticks), minlength=len(weights))


def draw(
    comparison: Comparison,
    scored: Scored,
    counts: np.ndarray,
    families: np.ndarray,
    ids: np.ndarray,
    rng: np.random.Generator,
) -> dict[int, Draws]:
    """Draw so many from each candidate by importance resampling, and group them by family."""
    drawn, n_draws = np.flatnonzero(counts), len(ids)
    if not n_draws:
        return {}
    counts, families = counts[drawn], families[drawn]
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

    models: dict[int, Draws] = {}
    families = families[owner[picks]]
    for index in np.unique(batch.group):
        own, group = batch.group == index, comparison.group(int(index), whole=True)
        terms = comparison.adjustment.draw(batch.response[own], ids[own], rng)
        coefficients = to_coefficients(group.orders, points[:, own])
        draws = group.complete(coefficients, batch.take(own), terms, families[own], rng)
        models.update(zip(np.unique(families[own]).tolist(), draws, strict=True))
    return models


def draw_rivals(
    adjustment: Adjustment,
    rivals: list[Contender],
    counts: np.ndarray,
    ids: np.ndarray,
    rng: np.random.Generator,
) -> dict[int, Draws]:
    """Draw the terms and the variance of models whose coefficients are set."""
    pilot = adjustment.variants[0].pilot  # the only rival that has a drift
    prior = (
        ParameterPrior(drift_sd=pilot.drift_sd)
        if pilot and pilot.drift_sd < np.inf
        else ParameterPrior()
    )
    models, owners = {}, np.repeat(np.arange(len(rivals)), counts)
    kinds = [(rivals[i].orders, rivals[i].with_intercept, rivals[i].with_shocks) for i in owners]
    for kind in dict.fromkeys(kinds):
        orders, drifts, with_shocks = kind
        own = np.array([each == kind for each in kinds])
        seen = adjustment if with_shocks else adjustment.only_spikes
        design = Design.build(orders, seen.sample, seen.responses, drifts, False, seen.mean)
        anchors = design.filter.diffuse & design.filter.observed
        group = Group(design, anchors, prior, seen)
        responses = np.array([rivals[i].response for i in owners[own]])
        coefficients = np.column_stack([rivals[i].coefficients for i in owners[own]])
        batch = Batch(
            0 * responses, responses, np.full(len(responses), drifts), coefficients.T != 0
        )
        terms = seen.draw(responses, ids[own], rng)
        draws = group.complete(coefficients, batch, terms, owners[own], rng)
        for i, each in zip(np.unique(owners[own]).tolist(), draws, strict=True):
            models[i] = replace(each, with_shocks=with_shocks)
    return models
