"""How hard each group of effects is shrunk: as much as maximizes the evidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sktime_bsma._effects.family import FamilyPrior

_ITERATIONS, _SETTLED = 12, 0.15
_START = 3.0  # error sds
# In numbers of effects: the weight of a group's least sd, that of a typical one, and the caution.
_PULL, _TYPICAL_PULL, _CAUTION = 0.1, 2.0, 9.0
# Among many doubtful groups some fit the noise, and together they could fit it all. So each starts
# small, may fade to this share of its least sd, and must explain this many times what noise would.
_FADED, _DOUBT = 0.1, 2.0


class Shrinkage(NamedTuple):
    """By group."""

    sds: np.ndarray
    modes: np.ndarray  # those that maximize the evidence, from which a like problem may start


def group_sds(
    gram: np.ndarray,
    scores: np.ndarray,
    squares: float,
    floor: float,
    dof: int,
    prior: FamilyPrior,
    chances: np.ndarray,
    start: np.ndarray,
) -> Shrinkage:
    """Find the sds by MacKay's (1992) fixed point, from a `start` wherever that is not NaN."""
    groups, least, typical = prior.groups, prior.least_sds, np.asarray(prior.typical_sds)
    has_typical, is_doubtful = ~np.isnan(typical), chances <= 0.5
    doubts, lowest = np.where(is_doubtful, _DOUBT, 1), np.where(is_doubtful, _FADED, 1) * least
    sds = np.where(np.isnan(start), np.where(is_doubtful, least, np.maximum(least, _START)), start)
    for _ in range(_ITERATIONS):
        precisions = sds[groups] ** -2.0
        root = lapack.dtrtri(cholesky(gram, precisions), lower=True, overwrite_c=True)[0]
        half = root @ scores
        variance = (max(squares - half @ half, 0) + floor) / dof
        sizes = np.bincount(groups, (half @ root) ** 2 / variance, len(sds))
        unknown = np.einsum("ij,ij->j", root, root) * precisions
        determined = np.maximum(np.bincount(groups, 1 - unknown, len(sds)), 0)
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
    return Shrinkage(least + np.maximum(sds - least, 0) * np.sqrt(1 + caution), sds)


def cholesky(gram: np.ndarray, precisions: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the lower Cholesky factor of `gram`, with the `precisions` added to its diagonal."""
    if not len(gram):
        return gram
    total = np.array(gram, order="C")
    total.reshape(-1)[:: len(gram) + 1] += precisions + 1e-12 * gram.diagonal()
    return lapack.dpotrf(total.T, lower=True, overwrite_a=True)[0]  # in LAPACK's order, uncopied
