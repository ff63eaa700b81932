"""Which candidates to score: all of a small space, and the promising part of a large one."""

from collections.abc import Callable, Iterable

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._identification.evidence import Comparison, Laplace
from sktime_bsma._identification.space import Candidate
from sktime_bsma._progress import SILENT, Progress

_BEAM = 3  # the stepwise search ends when this many of the best have had their neighbours scored
_CONTENDERS = 12
_CONTENDER_WINDOW = 7.0
_CANDIDATES_PER_BATCH = 500


class Search:
    """Scores candidates by log prior plus `tempering` times log evidence."""

    def __init__(
        self,
        comparison: Comparison,
        log_prior: Callable[[Candidate], float],
        tempering: float = 1.0,
        progress: Progress = SILENT,
    ) -> None:
        self.comparison, self._space = comparison, comparison.space
        self._log_prior, self._tempering, self._progress = log_prior, tempering, progress
        self.fits: dict[Candidate, Laplace] = {}
        self.scores: dict[Candidate, float] = {}

    def run(self, family_window: float | None = None) -> None:
        """Score the grid, then walk from its best through any further seasons.

        With a `family_window`, each family is first probed with one model, and its grid is
        skipped if that scores more than the window below the best probe.
        """
        grid = [each for each in self._space.grid() if self._log_prior(each) > -np.inf]
        if not grid:
            raise ValueError("order_prior gives no weight to any candidate within the orders.")
        self._progress.start("comparing models")
        if family_window is not None:
            probes = _probes(grid)
            self._score(probes.values())
            least = max(self.scores.values()) - family_window
            grid = [each for each in grid if self.scores[probes[each.family]] >= least]
        self._score(grid)
        expanded: set[Candidate] = set()
        while len(self._space.periods) > 2 and (beam := set(self.ranked()[:_BEAM]) - expanded):
            expanded |= beam
            parents = [each for each in self.ranked() if each in beam]
            self._score(step for parent in parents for step in self._space.neighbours(parent))

    def refine(self, rng: np.random.Generator) -> None:
        """Replace Laplace's approximation by importance sampling, where it can matter."""
        contenders = self.ranked()[:_CONTENDERS]
        least = self.scores[contenders[0]] - _CONTENDER_WINDOW
        contenders = [each for each in contenders if self.scores[each] > least]
        if len(contenders) == 1:
            return
        self._progress.start("refining evidence", len(contenders))
        for each in contenders:
            self._record(each, self.comparison.importance_sample(each, rng))
            self._progress.advance(1)

    def ranked(self) -> list[Candidate]:
        """List the scored candidates, best first; rounding error breaks no ties."""
        return sorted(self.scores, key=lambda each: -round(self.scores[each], 6))

    def _record(self, candidate: Candidate, log_evidence: float) -> None:
        self.scores[candidate] = self._log_prior(candidate) + self._tempering * log_evidence

    def _score(self, candidates: Iterable[Candidate]) -> None:
        new = [each for each in dict.fromkeys(candidates) if each not in self.fits]
        new = [each for each in new if self._log_prior(each) > -np.inf]
        _limits.CANDIDATES.check(len(self.fits) + len(new))
        # The best relative so far lends its mode as a start, which saves most Newton steps.
        relatives = {each.differences: each for each in reversed(self.ranked())}
        for first in range(0, len(new), _CANDIDATES_PER_BATCH):
            batch = new[first : first + _CANDIDATES_PER_BATCH]
            starts = np.array(
                [self._start(each, relatives.get(each.differences)) for each in batch]
            )
            for each, fit in zip(batch, self.comparison.laplace(batch, starts), strict=True):
                self.fits[each] = fit
                self._record(each, fit.log_evidence)
            self._progress.advance(len(batch))

    def _start(self, candidate: Candidate, relative: Candidate | None) -> np.ndarray:
        if relative is None:
            return self.comparison.group(candidate.differences).mean
        return self.fits[relative].mode


def _probes(grid: list[Candidate]) -> dict[Candidate, Candidate]:
    """Pick from each family the model nearest to ARMA(1, 1) at every period."""
    by_distance = sorted(grid, key=lambda each: -sum((n - 1) ** 2 for n in each.ar + each.ma))
    return {each.family: each for each in by_distance}
