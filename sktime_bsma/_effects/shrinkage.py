"""How hard each group of effects is shrunk: as much as maximizes the evidence."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sktime_bsma._effects.family import FamilyPrior

EVEN_CHANCE = 0.5  # a term whose prior probability is no higher is expected to be absent

_ITERATIONS = 12
_SETTLED = 0.15  # the change in every log sd below which the iteration stops
_START = 3.0  # error sds
_LARGEST_SD = 1e4
# Weights, as numbers of well-determined effects.
_PULL = 0.1  # of a group's least sd
_TYPICAL_PULL = 2.0  # of its typical sd
_CAUTION = 9.0  # widens an sd that few effects determine
# Among many doubtful groups some fit the noise, and together they could fit it all. So each starts
# small, may shrink further than others, and must explain more than noise would.
_FADED = 0.1  # its lowest sd, as a share of the least
_DOUBT = 2.0  # what it must explain, as a multiple of what noise would
_JITTER = 1e-12  # keeps a divisor, or a diagonal, clear of zero


class Shrinkage(NamedTuple):
    """The sd of each group of effects, in error sds."""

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
    """Find the sds by MacKay's (1992) fixed point.

        sd^2 = (sum of its squared mean effects) / (number of its effects that the data determine)

    Parameters
    ----------
    gram, scores, squares : (effects, effects) array, (effects,) array, float
        The regression's X'X, X'z and z'z.
    floor : float
        Is added to the residual sum of squares.
    chances : (groups,) array
        The prior probability of each group's term.
    start : (groups,) array
        The sds to start from, or NaN.
    """
    groups = prior.groups
    least = prior.least_sds
    typical = np.asarray(prior.typical_sds)
    has_typical = ~np.isnan(typical)
    is_doubtful = chances <= EVEN_CHANCE
    doubts = np.where(is_doubtful, _DOUBT, 1)
    lowest = np.where(is_doubtful, _FADED, 1) * least
    default_start = np.where(is_doubtful, least, np.maximum(least, _START))
    sds = np.where(np.isnan(start), default_start, start)
    for _ in range(_ITERATIONS):
        precisions = sds[groups] ** -2.0
        # The posterior covariance of the effects is root' root, in error variances.
        root = lapack.dtrtri(cholesky(gram, precisions), lower=True, overwrite_c=True)[0]
        whitened_scores = root @ scores
        variance = (max(squares - whitened_scores @ whitened_scores, 0) + floor) / dof
        means = whitened_scores @ root
        sizes = np.bincount(groups, means**2 / variance, len(sds))
        unknown = np.einsum("ij,ij->j", root, root) * precisions  # posterior over prior variance
        determined = np.maximum(np.bincount(groups, 1 - unknown, len(sds)), 0)
        # A little weight on the least sd, or more on a typical one, settles a group about which
        # the series is silent.
        towards_least = np.sqrt((sizes / doubts + _PULL * lowest**2) / (determined + _PULL))
        trust = determined / (determined + _TYPICAL_PULL)
        unpulled = np.sqrt(sizes / np.maximum(determined, _JITTER))
        towards_typical = unpulled**trust * typical ** (1 - trust)
        previous = sds
        sds = np.clip(np.where(has_typical, towards_typical, towards_least), lowest, _LARGEST_SD)
        if np.abs(np.log(sds / previous)).max() < _SETTLED:
            break
    # The mode understates an sd that one or two effects determine, as of a holiday seen once.
    caution = np.where((chances == 1) & ~has_typical, _CAUTION / (1 + determined) ** 2, 0)
    return Shrinkage(least + np.maximum(sds - least, 0) * np.sqrt(1 + caution), sds)


def cholesky(gram: np.ndarray, precisions: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the lower Cholesky factor of `gram`, with the `precisions` added to its diagonal."""
    if not len(gram):
        return gram
    total = np.array(gram, order="C")
    total.reshape(-1)[:: len(gram) + 1] += precisions + _JITTER * gram.diagonal()
    return lapack.dpotrf(total.T, lower=True, overwrite_a=True)[0]  # in LAPACK's order, uncopied
