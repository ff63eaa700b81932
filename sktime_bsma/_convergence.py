"""R-hat and effective sample size, and the warning that they trigger."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from sktime_bsma._warnings import warn


def r_hat_and_ess(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rank-normalized split R-hat and bulk ESS of (parameter, chain, draw) values.

    ArviZ would rank each parameter three times over, which takes a fifth of a quick fit.
    """
    half = chains.shape[2] // 2
    halves = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
    flat = halves.reshape(len(chains), -1)
    folded = np.abs(flat - np.median(flat, axis=1, keepdims=True))
    bulk, tails = _normal_scores(np.vstack([flat, folded])).reshape(2, *halves.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.maximum(*array_stats.rhat(np.array([bulk, tails]), method="identity"))
    return r_hat, array_stats.ess(bulk, method="identity")


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of its rank in its row; ties share a rank."""
    scores = np.empty(rows.shape)
    for row, out in zip(rows, scores, strict=True):
        _, which, counts = np.unique(row, return_inverse=True, return_counts=True)
        ranks = counts.cumsum() - (counts - 1) / 2
        out[:] = ndtri((ranks - 3 / 8) / (len(row) + 1 / 4))[which]
    return scores


def warn_unless_mixed(names: list[str], chains: np.ndarray) -> None:
    """Warn of R-hat above 1.01 or ESS below 400.

    Below 2,000 draws even independent ones would often fail, so both bounds relax in proportion,
    though never to an ESS under 100.
    """
    n_draws = chains[0].size
    r_hat, ess = r_hat_and_ess(chains)
    mixed = (r_hat <= 1 + max(0.01, 20 / n_draws)) & (ess >= np.clip(n_draws / 5, 100, 400))
    if not mixed.all():
        found = (
            f"{names[i]} (R-hat {r_hat[i]:.3f}, ESS {ess[i]:.0f})" for i in np.flatnonzero(~mixed)
        )
        warn(
            f"The chains have not mixed for {', '.join(found)}. Raise n_draws or thin, or lower "
            "the orders: AR and MA terms that cancel are the usual cause.",
            ConvergenceWarning,
        )
