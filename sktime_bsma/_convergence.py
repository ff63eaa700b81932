"""R-hat and effective sample size, and the warning that they trigger."""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from sktime_bsma._warnings import warn


def r_hat_and_ess(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rank-normalized split R-hat and bulk ESS of (parameter, chain, draw) values.

    These are the figures of ArviZ (Vehtari and others, 2021), which would rank each parameter three
    times over, and go through them one by one: a fifth of a quick fit.
    """
    half = chains.shape[2] // 2
    halves = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
    flat = halves.reshape(len(chains), -1)
    middle = np.sort(flat)[:, flat.shape[1] // 2 - 1 :][:, :2]  # their number is even
    folded = np.abs(flat - middle.mean(axis=1, keepdims=True))
    scores = _normal_scores(np.vstack([flat, folded])).reshape(2, *halves.shape)
    within = scores.var(axis=-1, ddof=1).mean(axis=-1)
    total = within * (half - 1) / half + scores.mean(axis=-1).var(axis=-1, ddof=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(total / within).max(axis=0), _ess(scores[0], within[0], total[0])


def _ess(chains: np.ndarray, within: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Sum pairs of autocorrelations while they are positive and falling (Geyer, 1992)."""
    n, size = chains.shape[2], chains[0].size
    spectra = fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * n)
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :n] / n
    correlations = 1 - (within[:, None] - covariances) / total[:, None]
    correlations[:, 0] = 1
    n_pairs = max((n - 1) // 2, 1)
    even, odd = (correlations[:, first : 2 * n_pairs : 2] for first in (0, 1))
    pairs, rows = even + odd, np.arange(len(chains))
    ends = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), n_pairs - 1)
    sums = (np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < ends[:, None])).sum(axis=1)
    last = np.maximum(even[rows, ends], np.where(pairs[rows, ends] >= 0, -np.inf, 0))
    return np.where(total > 0, size / np.maximum(2 * sums + last - 1, 1 / np.log10(size)), size)


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of its rank in its row; ties share a rank."""
    scores, table = np.empty(rows.shape), _quantiles_of_half_ranks(rows.shape[1])
    for row, out in zip(rows, scores, strict=True):
        order = row.argsort()
        ordered = row[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        out[order] = table[edges[:-1] + edges[1:]].repeat(edges[1:] - edges[:-1])
    return scores


@lru_cache(maxsize=1)
def _quantiles_of_half_ranks(n: int) -> np.ndarray:
    return ndtri(((np.arange(2 * n) + 1) / 2 - 3 / 8) / (n + 1 / 4))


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
