"""Which candidates to score: all of a small space, and the promising part of a large one."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from sktime_bsma import _limits
from sktime_bsma._identification import nearby
from sktime_bsma._identification.evidence import Batch, Comparison, Layout, Scored
from sktime_bsma._identification.space import Candidate
from sktime_bsma._progress import SILENT, Progress

# Takes which candidates are differenced, their log priors and their log evidences to log weights.
Weighting = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
LogPrior = Callable[[Candidate], float]

_BEAM = 3  # the stepwise search ends when this many of the best have had their neighbours scored
_QUICK_BEAM = 1
_CONTENDERS = 12
_CONTENDER_WINDOW = 7.0
_CANDIDATES_PER_BATCH = 500
# In log evidence: probes that a model beats by this much miss something, such as a cycle.
_FAR_BETTER, _FAR_BETTER_PER_STEP = 4.0, 0.03


def bayes_rule(_: np.ndarray, log_prior: np.ndarray, log_evidence: np.ndarray) -> np.ndarray:
    """Weigh by prior times evidence."""
    return log_softmax(log_prior + log_evidence)


class Listing(NamedTuple):
    """Candidates, a row each."""

    candidates: np.ndarray
    batch: Batch
    log_prior: np.ndarray
    models: np.ndarray  # the same number for those that differ only in their transform

    def take(self, rows: np.ndarray | slice) -> "Listing":
        """Select rows."""
        own = self.candidates[rows], self.batch.take(rows), self.log_prior[rows], self.models[rows]
        return Listing(*own)


class Search:
    """Explores a space. `scored` and `log_weights` hold every candidate so far, best first."""

    scored: Scored
    log_weights: np.ndarray

    def __init__(
        self,
        comparison: Comparison,
        log_prior: LogPrior,
        weighting: Weighting = bayes_rule,
        progress: Progress = SILENT,
        variant: int | None = None,
    ) -> None:
        self._layout = comparison.layout._replace(variant=variant)
        self.comparison, self._space = comparison, comparison.space
        self._log_prior, self._weighting, self._progress = log_prior, weighting, progress
        self._n_scored = 0

    def run(self, least_family_weight: float = 0.0) -> None:
        """Score the grid, then walk from its best through any further seasons.

        A `least_family_weight` makes the search quick. Each family is then probed with one model,
        and its grid is skipped if that gets less. Modes are found roughly, if possible from the
        probe's, and once for all the transforms of a model, since a transform hardly moves them.
        """
        grid, probe_of = _grid(self._layout, self._log_prior)
        if not len(probe_of):
            raise ValueError("order_prior gives no weight to any candidate within the orders.")
        self._progress.start("comparing models")
        is_quick = least_family_weight > 0
        if is_quick:
            self._score_by_probes(grid, probe_of, least_family_weight)
        else:
            self._score(grid, is_quick)

        expanded: set[Candidate] = set()
        while len(self._space.periods) > 2:
            leaders = self.scored.candidates[: _QUICK_BEAM if is_quick else _BEAM]
            if not (parents := [each for each in leaders if each not in expanded]):
                break
            expanded.update(parents)
            known = set(self.scored.candidates)
            steps = (step for parent in parents for step in self._space.neighbours(parent))
            new = (step for step in dict.fromkeys(steps) if step not in known)
            self._score(_listing(self._layout, self._log_prior, new), is_quick)

    def refine(self, rng: np.random.Generator) -> None:
        """Replace Laplace's approximation by importance sampling, where it can matter."""
        leaders = self.log_weights[:_CONTENDERS]
        n_contenders = int(np.sum(leaders > leaders[0] - _CONTENDER_WINDOW))
        if n_contenders == 1:
            return
        self._progress.start("refining evidence", n_contenders)
        for i, each in enumerate(self.scored.candidates[:n_contenders]):
            self.scored.log_evidence[i] = self.comparison.importance_sample(each, rng)
            self._progress.advance(1)
        self._rank(self.scored)

    def _score_by_probes(self, grid: Listing, probe_of: np.ndarray, least_weight: float) -> None:
        """Score the probes, and then the rest of the families whose probes get enough weight."""
        is_probe = probe_of == np.arange(len(probe_of))
        probes = np.flatnonzero(is_probe)
        is_reference = (
            grid.batch.response[probes] % len(self._space.powers) == self.comparison.reference
        )
        probes = probes[np.argsort(~is_reference, kind="stable")]
        ranks = np.empty(len(probe_of), dtype=int)
        ranks[probes[self._score(grid.take(probes), True)]] = np.arange(len(probes))
        ranks = ranks[probe_of]
        rest = np.flatnonzero(~is_probe)
        rest = rest[np.argsort(ranks[rest], kind="stable")]
        kept = rest[ranks[rest] < max(np.sum(self.log_weights >= np.log(least_weight)), 1)]
        if not len(kept):
            return
        scored = self._fitted(grid.take(kept), True, near=ranks[kept])
        margin = max(_FAR_BETTER, _FAR_BETTER_PER_STEP * self.comparison.length)
        if scored.log_evidence.max() > self.scored.log_evidence.max() + margin:
            scored = self._fitted(grid.take(rest), True)
        self._rank(self.scored.joined(scored))

    def _score(self, new: Listing, is_quick: bool) -> np.ndarray:
        """Fit new candidates, and return the order in which all now stand."""
        if not len(new.candidates):
            return np.arange(self._n_scored)
        scored = self._fitted(new, is_quick)
        return self._rank(self.scored.joined(scored) if self._n_scored else scored)

    def _fitted(self, new: Listing, is_quick: bool, near: np.ndarray | None = None) -> Scored:
        """Find modes and evidence; `near` has for each the row of its probe among the scored."""
        comparison, n = self.comparison, len(new.candidates)
        _limits.CANDIDATES.check(self._n_scored + n)
        _, leaders, leader_of = np.unique(
            new.models if is_quick else np.arange(n), return_index=True, return_inverse=True
        )
        parts = []
        for first in range(0, len(leaders), _CANDIDATES_PER_BATCH):
            batch = new.batch.take(rows := leaders[first : first + _CANDIDATES_PER_BATCH])
            if near is None:
                parts.append(comparison.modes(batch, self._starts(batch.group), is_quick))
            else:
                parts.append(nearby.modes_near(comparison, batch, self.scored, near[rows]))
            self._progress.advance(len(batch.group))
        modes, curvatures = (np.concatenate(each) for each in zip(*parts, strict=True))
        log_volumes = -np.linalg.slogdet(curvatures)[1][leader_of] / 2
        log_evidence = comparison.laplace(new.batch, modes[leader_of], log_volumes)
        return Scored(*new[:3], log_evidence, modes[leader_of], curvatures[leader_of])

    def _starts(self, groups: np.ndarray) -> np.ndarray:
        """Start from the mode of the best model so far with the same differencing."""
        starts, known = {}, self.scored.batch.group if self._n_scored else np.empty(0)
        for group in np.unique(groups):
            same = np.flatnonzero(known == group)
            starts[group] = (
                self.scored.modes[same[0]] if len(same) else self.comparison.group(group).mean
            )
        return np.array([starts[group] for group in groups])

    def _rank(self, scored: Scored) -> np.ndarray:
        differenced = np.any(self._space.differencings, axis=1)[scored.batch.group]
        log_weights = self._weighting(differenced, scored.log_prior, scored.log_evidence)
        order = np.argsort(-log_weights.round(6), kind="stable")  # rounding error breaks no ties
        self.scored, self.log_weights = scored.take(order), log_weights[order]
        self._n_scored = len(order)
        return order


def _listing(layout: Layout, log_prior: LogPrior, candidates: Iterable[Candidate]) -> Listing:
    weighed = {each: weight for each in candidates if (weight := log_prior(each)) > -np.inf}
    numbers: dict[tuple, int] = {}
    models = [numbers.setdefault(each[:-1], len(numbers)) for each in weighed]
    return Listing(
        np.fromiter(weighed, dtype=object, count=len(weighed)),
        layout.batch(list(weighed)),
        np.array(list(weighed.values())),
        np.array(models, dtype=int),
    )


@lru_cache(maxsize=16)  # the series of a panel share a few
def _grid(layout: Layout, log_prior: LogPrior) -> tuple[Listing, np.ndarray]:
    """List the grid, with the row of the model that probes each candidate's family."""
    grid = _listing(layout, log_prior, layout.space.grid())
    families = list(zip(*(field.tolist() for field in grid.batch[:3]), strict=True))
    probes: dict[tuple, int] = {}
    for row in sorted(range(len(families)), key=lambda row: _from_arma(grid.candidates[row])):
        probes.setdefault(families[row], row)
    return grid, np.array([probes[family] for family in families], dtype=int)


def _from_arma(candidate: Candidate) -> int:
    """Return the distance from ARMA(1, 1) at every period, which makes a good probe."""
    return sum((order - 1) ** 2 for order in candidate.ar + candidate.ma)
