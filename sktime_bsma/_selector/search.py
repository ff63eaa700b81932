"""Which candidates to score: all of a small space, and the promising part of a large one."""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.space import Candidate
from sktime_bsma._progress import Progress
from sktime_bsma._selector.evidence import Batch, Comparison
from sktime_bsma._selector.importance import Proposals, sampled_log_evidence

_BEAM = 3  # the stepwise search ends when this many of the best have had their neighbours scored
_CONTENDERS, _CONTENDER_WINDOW = 12, 7.0  # the best few, within this log probability of the first
_CANDIDATES_PER_BATCH = 500
# The gain in log density below which a climb ends with one more step, unchecked. Laplace's
# approximation errs by as much, and the contenders are weighed again.
_LAST_GAIN = 0.3


class Scored(NamedTuple):
    """A candidate, the log of its prior times its evidence, and its posterior's normal shape."""

    candidate: Candidate
    log_weight: float
    mode: np.ndarray
    curvature: np.ndarray


def search(
    comparison: Comparison, log_prior: Callable[[Candidate], float], progress: Progress
) -> list[Scored]:
    """Score the grid, and walk from its best through any further seasons. The best come first."""
    space = comparison.space
    scored: list[Scored] = []

    def add(candidates: Iterable[Candidate]) -> None:
        known = {each.candidate for each in scored}
        new = [c for c in dict.fromkeys(candidates) if c not in known and log_prior(c) > -np.inf]
        _limits.CANDIDATES.check(len(scored) + len(new))
        # Each starts from the mode of the best model so far with the same differencing.
        starts = {each.candidate.differences: each.mode for each in reversed(scored)}
        for first in range(0, len(new), _CANDIDATES_PER_BATCH):
            some = new[first : first + _CANDIDATES_PER_BATCH]
            batch = Batch.of(space, some)
            origin = np.zeros(batch.free.shape[1])
            points = np.array([starts.get(each.differences, origin) for each in some])
            evidence, modes = comparison.laplace(batch, points, _LAST_GAIN, leap=True)
            log_weights = (evidence + list(map(log_prior, some))).tolist()
            scored.extend(map(Scored, some, log_weights, modes.points, modes.curvatures))
            progress.advance(len(some))
        scored.sort(key=_rank)

    progress.start("comparing models")
    add(space.grid())
    if not scored:
        raise ValueError("order_prior gives no weight to any candidate within the orders.")
    expanded: set[Candidate] = set()
    while len(space.periods) > 2:
        if not (parents := [s.candidate for s in scored[:_BEAM] if s.candidate not in expanded]):
            break
        expanded.update(parents)
        add(step for parent in parents for step in space.neighbours(parent))

    # Where it can matter, importance sampling replaces Laplace's approximation.
    least = scored[0].log_weight - _CONTENDER_WINDOW
    if (count := sum(each.log_weight > least for each in scored[:_CONTENDERS])) > 1:
        progress.start("refining evidence", count)
        scored[:count] = _refined(comparison, scored[:count], log_prior, progress)
    return sorted(scored, key=_rank)


def _refined(
    comparison: Comparison,
    contenders: list[Scored],
    log_prior: Callable[[Candidate], float],
    progress: Progress,
) -> list[Scored]:
    """Weigh those with one mode together, and the others in turn with a search for their modes."""
    log_priors = np.array([log_prior(each.candidate) for each in contenders])
    has_one_mode = np.array([not each.candidate.may_cancel for each in contenders])
    log_evidence = np.empty(len(contenders))
    if has_one_mode.any():
        candidates, _, modes, curvatures = zip(*compress(contenders, has_one_mode), strict=True)
        batch = Batch.of(comparison.space, candidates)
        start = Proposals(np.array(modes), np.linalg.inv(np.array(curvatures)))
        log_evidence[has_one_mode] = sampled_log_evidence(
            comparison, batch, start, log_priors[has_one_mode]
        )
        progress.advance(len(candidates))
    rng = np.random.default_rng(0)  # so that the answer depends on the data alone
    for i in np.flatnonzero(~has_one_mode):
        log_evidence[i] = comparison.importance_sample(contenders[i].candidate, rng)
        progress.advance(1)
    pairs = zip(contenders, (log_evidence + log_priors).tolist(), strict=True)
    return [each._replace(log_weight=log_weight) for each, log_weight in pairs]


def _rank(scored: Scored) -> float:
    return -round(scored.log_weight, 6)  # rounding error breaks no ties
