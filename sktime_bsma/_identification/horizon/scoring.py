"""From the errors of a backtest to losses, and to the spread that would have been honest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sktime_bsma._engine.prediction.spread import USUAL_DOF, Calibration
from sktime_bsma._identification.horizon.backtest import Backtest, Contender, Errors

_LEVELS = np.array([0.1, 0.5, 0.9])
_SCORES_PER_MEAN = np.array([-1.6, 0.0, 1.6])  # those quantiles of an error, over its mean size
_TAIL_DOFS = np.array([4.0, 6.0, 10.0, USUAL_DOF])
# The lead at which half of raised volatility is expected to be left: if the past can say nothing,
# and if it can show a longer life.
_VOLATILITY_LIFE = (100, 10)
_POWER_SD = 0.3  # of the prior on a power
_SPREAD_CASES = 10.0  # the weight of a model's own sd, in independent errors
_WIDTH = 0.93  # the spread between models adds to that of each


class Modifiers(NamedTuple):
    """Logarithms of what the error sd follows, with a last axis of transforms."""

    scales: np.ndarray  # at each target
    volatility: np.ndarray  # at each origin


class Scores(NamedTuple):
    """How the contenders did, with a last axis of contenders."""

    log_losses: np.ndarray
    sizes: np.ndarray  # the mean absolute error by lead, in units of the modifiers
    standardized: np.ndarray  # the errors over those
    scale_powers: np.ndarray
    volatility_powers: np.ndarray


def score(
    backtest: Backtest,
    contenders: Sequence[Contender],
    errors: np.ndarray,
    modifiers: Modifiers,
    trust: float,
) -> Scores:
    """Give each contender the spread that suits its errors, and score its quantiles of y."""
    transforms, weights = backtest.adjustment.transforms, backtest.weights
    rows = np.array([each.response for each in contenders]) % len(transforms)
    scales, volatility = modifiers.scales[:, :, rows], modifiers.volatility[:, None, rows]
    sizes = np.abs(errors)
    plain_means = np.einsum("ol,olc->lc", weights, sizes) + 1e-300
    best = _best_by_transform(np.log(plain_means).sum(axis=0), rows)
    relative = sizes[:, :, best] / plain_means[:, best]
    fading = 1 / (1 + (backtest.leads - 1) / np.interp(trust, (0, 1), _VOLATILITY_LIFE))
    scale_powers = _powers(backtest, relative, scales[:, :, best], np.ones(len(fading)))
    volatility_powers = _powers(backtest, relative, volatility[:, :, best], fading)
    units = np.exp(scale_powers[:, None] * scales + volatility_powers[:, None] * volatility)
    means = np.einsum("ol,olc->lc", weights, sizes / units) + 1e-300

    losses, y = np.zeros(means.shape), np.nan_to_num(backtest.adjustment.sample.y)
    unit, leads = np.abs(y).max() + 1e-300, backtest.scored.nonzero()[1]
    by_lead = (leads == np.arange(len(means))[:, None]) * weights[backtest.scored] / unit
    y, z = y[backtest.targets][backtest.scored], backtest.z[backtest.targets][backtest.scored]
    flat_errors, spreads = errors[backtest.scored], (means * units)[backtest.scored]
    for row, transform in enumerate(transforms):
        if (own := rows == row).any():
            centres, spread = z[:, [row]] - flat_errors[:, own], spreads[:, own]
            for level, multiple in zip(_LEVELS, _SCORES_PER_MEAN, strict=True):
                misses = y[:, None] - transform.inverse(centres + multiple * spread)
                losses[:, own] += by_lead @ (misses * (level - (misses < 0)))
    losses = backtest.log_loss(np.nan_to_num(losses, nan=1e300, posinf=1e300))
    return Scores(losses, means, errors / units / means, scale_powers, volatility_powers)


def calibrate(
    backtest: Backtest, scores: Scores, run: Errors, weights: np.ndarray, trust: float
) -> tuple[Calibration, np.ndarray]:
    """Return what the contenders share, and the log spread of each by lead."""
    likely = np.argsort(-weights, kind="stable")[:3]
    pooled = np.abs(scores.standardized[backtest.scored][:, likely])
    usual, far = np.quantile(pooled, [0.8, 0.97]) + 1e-9
    tails = stdtrit(_TAIL_DOFS, 0.985) / stdtrit(_TAIL_DOFS, 0.9)
    seen = tails[-1] + trust * (far / usual - tails[-1])
    dof = float(_TAIL_DOFS[np.abs(tails - seen).argmin()])

    cases = backtest.independent_cases
    own = (trust * cases / (cases + _SPREAD_CASES * (1 - trust)))[:, None]
    # A lead's own quantile is noisy, but one large shock does not move it as it moves the mean.
    ranked = np.sort(np.where(backtest.scored[:, :, None], np.abs(scores.standardized), np.inf), 0)
    by_lead = ranked[(0.8 * backtest.scored.sum(axis=0)).astype(int), np.arange(len(cases))]
    usual = np.sqrt(usual * (by_lead + 1e-9))
    needed = np.log(_WIDTH * scores.sizes * usual / stdtrit(dof, 0.9) / (run.sds + 1e-300))
    log_spreads = own * np.clip(np.nan_to_num(needed), -3, 3)
    powers = scores.scale_powers, scores.volatility_powers
    return Calibration(backtest.leads, *powers, dof, trust), log_spreads


def _best_by_transform(losses: np.ndarray, rows: np.ndarray) -> list[int]:
    return [int(np.where(rows == row, losses, np.inf).argmin()) for row in np.unique(rows)]


def _powers(
    backtest: Backtest, relative: np.ndarray, logs: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Learn, by lead, to what power the size of errors follows a modifier, over some contenders."""
    weights = backtest.weights[:, :, None] / relative.shape[-1]
    centred = logs - (backtest.weights[:, :, None] * logs).sum(axis=0)
    # One Newton step of a gamma regression, from the expected power.
    left = relative * np.exp(-expected[:, None] * centred)
    left /= (backtest.weights[:, :, None] * left).sum(axis=0) + 1e-300
    cases = np.sqrt(backtest.independent_cases * backtest.scored.sum(axis=0))
    slope = cases * (weights * centred * np.minimum(left - 1, 4)).sum(axis=(0, 2))
    curvature = cases * (weights * centred**2).sum(axis=(0, 2))
    return np.clip(expected + slope / (curvature + _POWER_SD**-2), 0, 1.2)
