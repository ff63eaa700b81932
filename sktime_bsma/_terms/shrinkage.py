"""How hard each group of effects is shrunk: as much as maximizes the evidence."""

import numpy as np
from scipy.linalg import lapack

from sktime_bsma._terms.family import FamilyPrior

_ITERATIONS, _SETTLED = 12, 0.15
_START = 3.0  # error sds
# In numbers of effects: the weight of a group's least sd, that of a typical one, and the caution.
_PULL, _TYPICAL_PULL, _CAUTION = 0.1, 2.0, 9.0
# Among many doubtful groups some fit the noise, and together they could fit it all. So each starts
# small, may fade to this share of its least sd, and must explain this many times what noise would.
_FADED, _DOUBT = 0.1, 2.0


def group_sds(
    gram: np.ndarray,
    scores: np.ndarray,
    squares: float,
    floor: float,
    dof: int,
    prior: FamilyPrior,
    chances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the sds by MacKay's (1992) fixed point, and mark those that rose above their least."""
    groups, least, typical = prior.groups, prior.least_sds, np.asarray(prior.typical_sds)
    has_typical, is_doubtful = ~np.isnan(typical), chances <= 0.5
    doubts, lowest = np.where(is_doubtful, _DOUBT, 1), np.where(is_doubtful, _FADED, 1) * least
    sds = np.where(is_doubtful, least, np.maximum(least, _START))
    for _ in range(_ITERATIONS):
        own = sds[groups]
        root = lapack.dtrtri(cholesky(gram * own * own[:, None]), lower=True)[0]
        half = root @ (scores * own)
        variance = (max(squares - half @ half, 0) + floor) / dof
        sizes = np.bincount(groups, (own * (root.T @ half)) ** 2 / variance, len(sds))
        determined = np.maximum(np.bincount(groups, 1 - (root**2).sum(axis=0), len(sds)), 0)
        # A little weight on the least sd, or more on a typical one, settles a group about which
        # the series is silent.
        new = np.sqrt((sizes / doubts + _PULL * lowest**2) / (determined + _PULL))
        trust = determined / (determined + _TYPICAL_PULL)
        own_sds = np.sqrt(sizes / np.maximum(determined, 1e-12))
        new = np.where(has_typical, own_sds**trust * typical ** (1 - trust), new)
        old, sds = sds, np.clip(new, lowest, 1e4)
        if np.abs(np.log(sds / old)).max() < _SETTLED:
            break
    # The mode understates an sd that one or two effects determine, as of a holiday seen once.
    caution = np.where((chances == 1) & ~has_typical, _CAUTION / (1 + determined) ** 2, 0)
    return least + np.maximum(sds - least, 0) * np.sqrt(1 + caution), sds > least


def cholesky(gram: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of gram + I."""
    if not len(gram):
        return gram
    return lapack.dpotrf(gram + np.diag(1 + 1e-12 * np.diag(gram)), lower=True)[0]
