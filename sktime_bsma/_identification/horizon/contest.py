"""The contest at the horizon, between the families that the evidence likes and their rivals."""

from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._engine.coordinates import to_coefficients
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._engine.prediction.spread import USUAL_DOF, Calibration
from sktime_bsma._identification.evidence import Comparison, Scored
from sktime_bsma._identification.forecast_prior import has_short_steps
from sktime_bsma._identification.horizon.backtest import Backtest, Contender
from sktime_bsma._identification.horizon.scoring import Modifiers, calibrate, score
from sktime_bsma._identification.horizon.smoothers import smoother_orders, smoothers
from sktime_bsma._model.orders import Orders
from sktime_bsma._terms.adjustment import Adjustment
from sktime_bsma._terms.term_set import TermSet

# The values of history at which the backtest gets half its say: at short steps, and at months or
# longer ones, for which the priors of the evidence were made.
_HALF_TRUST = (40, 700)
_SHARPNESS = 45.0  # at full trust, the power of the loss that a weight falls with
_RIVALS_ODDS = 8.0  # at full trust, against the evidence's models
_LEAST_TRUST = 0.08  # that is worth the time of a contest
_LEAST_CYCLES = 1.6  # that leave origins after a first season
_KEPT = 0.9  # of its evidence, by a cycle that the backtest cannot judge
_WINDOWS = 3  # of those that models are compared on, which are enough to filter


class Outcome(NamedTuple):
    """The contenders are the evidence's families, and then the rivals."""

    adjustment: Adjustment  # whose responses they use
    contenders: list[Contender]
    weights: np.ndarray
    log_spreads: np.ndarray  # a column each
    calibration: Calibration
    families: np.ndarray  # the contender of each scored candidate
    against_naive: float | None


def contest(
    comparison: Comparison,
    scored: Scored,
    weights: np.ndarray,
    rival_periods: tuple[int, ...],
    error_scales: np.ndarray | None,
    seasons: tuple[int, ...],
    cycle_steps: dict[Hashable, float],
) -> Outcome:
    """Weigh again, by the loss on the series' own past, as far as its length allows."""
    adjustment = comparison.adjustment.with_rivals
    observed, naive_lag = adjustment.sample.observed, (*seasons, 1)[0]
    first = max(len(observed) - _WINDOWS * max(comparison.length, 2 * naive_lag), 0)
    first += int(observed[first:].argmax())

    contenders, families = _families(comparison, scored)
    prior = np.bincount(families, weights)
    spare = observed.sum() * (1 - adjustment.share_of_dof)
    trust = float(spare**2 / (spare**2 + _HALF_TRUST[not has_short_steps(seasons)] ** 2))
    odds = _RIVALS_ODDS * trust**2
    if 1 in rival_periods:
        contenders, prior = _with_pilots(adjustment, contenders, prior)
    rival_periods *= bool(trust > _LEAST_TRUST)
    starts = {period: _start(smoother_orders(period), observed, first) for period in rival_periods}
    periods = tuple(
        p for p, start in starts.items() if start * _LEAST_CYCLES < len(observed) - first
    )
    # With so little trust no weight would move, and the best model can speak for all.
    heard = contenders if trust > _LEAST_TRUST else [contenders[prior.argmax()]]
    own_starts = [_start(orders, observed, first) for orders in {c.orders for c in heard}]
    earliest = first + 1 + max(*own_starts, *(starts[period] for period in periods), 1)
    if (backtest := Backtest.of(adjustment, earliest, first)) is None:
        unchanged, one = prior, np.ones(1)
        calibration = Calibration(one, one, one, USUAL_DOF, 0.0)
        return Outcome(
            adjustment, contenders, unchanged, 0 * unchanged[None], calibration, families, None
        )

    rivals, believed = smoothers(backtest, periods), prior
    prior = np.append(believed, odds * _rivals_prior(adjustment, contenders, believed, rivals))
    contenders, heard = contenders + rivals, heard + rivals
    run = backtest.run(heard)
    scores = score(backtest, heard, run.errors, _modifiers(backtest, error_scales), trust)
    weights = softmax(np.log(prior + 1e-300) - _SHARPNESS * trust**2 * scores.log_losses)
    own = np.ones(1)
    if len(heard) == len(contenders):
        own = weights = _fair_to_new_cycles(
            backtest, contenders, weights, prior, believed, cycle_steps
        )
    calibration, log_spreads = calibrate(backtest, scores, run, own, trust)
    log_spreads = np.broadcast_to(log_spreads, (len(log_spreads), len(contenders)))
    ratio = _against_naive(backtest, heard, run.errors, own, naive_lag)
    return Outcome(adjustment, contenders, weights, log_spreads, calibration, families, ratio)


def _families(comparison: Comparison, scored: Scored) -> tuple[list[Contender], np.ndarray]:
    """Let the best candidate of each differencing, drift and response stand for the others."""
    space, (groups, responses, drifts, _) = comparison.space, scored.batch
    keys = (2 * groups + drifts) * (responses.max() + 1) + responses
    _, leaders, families = np.unique(keys, return_index=True, return_inverse=True)
    modes = to_coefficients(space.widest(space.differencings[0]), scored.modes[leaders].T)
    rows = zip(scored.candidates[leaders], modes.T, responses[leaders].tolist(), strict=True)
    contenders = [
        Contender(space.widest(candidate.differences), mode, response, candidate.with_intercept)
        for candidate, mode, response in rows
    ]
    return contenders, families


def _with_pilots(
    adjustment: Adjustment, families: list[Contender], prior: np.ndarray
) -> tuple[list[Contender], np.ndarray]:
    """Move weight to the model that the cycles were estimated under, as they use up the values.

    The evidence of other models is judged on what the cycles leave, which then says little.
    """
    posterior, _, pilot = adjustment.variants[0]
    if posterior is None or pilot is None or not TermSet(posterior.terms).cycles:
        return families, prior
    responses, n = np.array([each.response for each in families]), len(adjustment.transforms)
    moved = prior * (responses < n) * posterior.share_of_dof
    totals = np.bincount(responses, moved)
    pilots = [
        Contender(pilot.orders, pilot.coefficients, i, True)
        for i in np.flatnonzero(totals).tolist()
    ]
    return families + pilots, np.append(prior - moved, totals[totals > 0])


def _have_terms(adjustment: Adjustment, contenders: list[Contender]) -> np.ndarray:
    """Mark the contenders that have cycles or regressors."""
    marks = np.array([variant is not adjustment.acyclic for variant in adjustment.variants])
    return marks[[each.response // len(adjustment.transforms) for each in contenders]]


def _rivals_prior(
    adjustment: Adjustment, families: list[Contender], believed: np.ndarray, rivals: list[Contender]
) -> np.ndarray:
    """Share alike, unless the terms use up many values: then the evidence's doubt of them holds."""
    belief = believed @ _have_terms(adjustment, families) + 1e-3
    own = belief ** (min(2 * adjustment.share_of_dof, 1) * _have_terms(adjustment, rivals))
    return own / own.sum()


def _fair_to_new_cycles(
    backtest: Backtest,
    contenders: list[Contender],
    weights: np.ndarray,
    prior: np.ndarray,
    believed: np.ndarray,
    cycle_steps: dict[Hashable, float],
) -> np.ndarray:
    """Keep a cycle's `believed` weight, as far as the future has seen it and the backtest had not.

    After one year the next can follow it, though no forecast within that year could.
    """
    adjustment = backtest.adjustment
    n, is_cyclic = len(adjustment.sample.y), _have_terms(adjustment, contenders)
    responses = np.array([each.response for each in contenders])
    shares = np.bincount(responses[: len(believed)], believed, len(adjustment.responses))
    probabilities, share = adjustment.probabilities(shares), weights[is_cyclic].sum()
    owed = 0.0
    for source, steps in cycle_steps.items():
        judged = (backtest.weights * (backtest.targets >= steps)).sum(axis=0).mean()
        unjudged = max(min(2 * n / steps - 1, 1) - judged, 0)
        owed = max(owed, unjudged * (_KEPT * probabilities.get(source, 0.0) - share))
    if owed < 1e-6:
        return weights
    # The backtest could not judge the cycle, but it has half a say on the rest of each model.
    heirs = np.sqrt(prior * weights + 1e-300) * is_cyclic
    return weights * np.where(is_cyclic, 1, 1 - owed / (1 - share)) + owed * heirs / heirs.sum()


def _start(orders: Orders, observed: np.ndarray, first: int) -> int:
    """Count the steps from `first` that a model needs before it can forecast."""
    n = len(observed) - first
    with suppress(ValueError):  # its gaps are too many to filter
        diffuse = Filter.of(orders, observed[first:], np.empty((n, 0))).diffuse
        if np.sum(diffuse & observed[first:]) == orders.n_start:
            return int(np.flatnonzero(diffuse).max(initial=-1)) + 1
    return n


def _modifiers(backtest: Backtest, error_scales: np.ndarray | None) -> Modifiers:
    adjustment = backtest.adjustment
    scales, volatility = np.ones(backtest.z.shape), np.ones(backtest.z.shape)
    if (shocks := adjustment.shocks) is not None:
        rows = [shocks.transforms.index(each) for each in adjustment.transforms]
        volatility = shocks.volatility[rows].T
        scales = scales if error_scales is None else error_scales[:, rows]
    return Modifiers(np.log(scales)[backtest.targets], np.log(volatility[backtest.origins]) / 2)


def _against_naive(
    backtest: Backtest,
    contenders: list[Contender],
    errors: np.ndarray,
    weights: np.ndarray,
    lag: int,
) -> float | None:
    """Return the absolute error of the weighted forecast, over the seasonal naive one's."""
    transforms, y = backtest.adjustment.transforms, backtest.adjustment.sample.y
    forecast = np.zeros(backtest.targets.shape)
    likely = np.flatnonzero(weights > 0.01 * weights.max())
    for i in likely:
        row = contenders[i].response % len(transforms)
        own = transforms[row].inverse(backtest.z[backtest.targets, row] - errors[:, :, i])
        forecast += own * weights[i] / weights[likely].sum()
    sources = backtest.origins[:, None] - lag + (backtest.leads - 1) % lag
    misses = np.abs(
        y[backtest.targets] - [forecast, np.where(sources < 0, np.nan, y[np.maximum(sources, 0)])]
    )
    ours, naive = np.nansum(misses * backtest.weights * ~np.isnan(misses).any(axis=0), axis=(1, 2))
    return float(ours / naive) if naive > 0 else None
