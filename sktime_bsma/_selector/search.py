"""Which candidates to score: all of a small space, and the promising part of a large one."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.space import Candidate
from sktime_bsma._progress import Progress
from sktime_bsma._selector.evidence import Batch, Comparison

_BEAM = 3  # the stepwise search ends when this many of the best have had their neighbours scored
_CONTENDERS, _CONTENDER_WINDOW = 12, 7.0  # the best few, within this log probability of the first
_CANDIDATES_PER_BATCH = 500


class Scored(NamedTuple):
    """A candidate, the log of its prior times its evidence, and its posterior's mode."""

    candidate: Candidate
    log_weight: float
    mode: np.ndarray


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
            own = new[first : first + _CANDIDATES_PER_BATCH]
            batch = Batch.of(space, own)
            points = [starts.get(each.differences, np.zeros(batch.free.shape[1])) for each in own]
            evidence, modes = comparison.laplace(batch, np.array(points))
            scored.extend(map(Scored, own, evidence + list(map(log_prior, own)), modes))
            progress.advance(len(own))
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
        rng = np.random.default_rng(0)  # so that the answer depends on the data alone
        progress.start("refining evidence", count)
        for i, (candidate, _, mode) in enumerate(scored[:count]):
            log_evidence = comparison.importance_sample(candidate, rng)
            scored[i] = Scored(candidate, log_evidence + log_prior(candidate), mode)
            progress.advance(1)
    return sorted(scored, key=_rank)


def _rank(scored: Scored) -> float:
    return -round(scored.log_weight, 6)  # rounding error breaks no ties
