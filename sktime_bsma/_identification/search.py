"""Which candidates to score: all of a small space, and the promising part of a large one."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy.special import log_softmax

from sktime_bsma import _limits
from sktime_bsma._identification.evidence import Comparison, Laplace
from sktime_bsma._identification.space import Candidate
from sktime_bsma._progress import SILENT, Progress

# Takes candidates, their log priors and their log evidences to their log weights.
Weighting = Callable[[list[Candidate], np.ndarray, np.ndarray], np.ndarray]

_BEAM = 3  # the stepwise search ends when this many of the best have had their neighbours scored
_CONTENDERS = 12
_CONTENDER_WINDOW = 7.0
_CANDIDATES_PER_BATCH = 500


def bayes_rule(_: list[Candidate], log_prior: np.ndarray, log_evidence: np.ndarray) -> np.ndarray:
    """Weigh by prior times evidence."""
    return log_softmax(log_prior + log_evidence)


class Search:
    """Explores a space. `log_weights` holds every candidate scored so far, best first."""

    def __init__(
        self,
        comparison: Comparison,
        log_prior: Callable[[Candidate], float],
        weighting: Weighting = bayes_rule,
        progress: Progress = SILENT,
    ) -> None:
        self.comparison, self._space = comparison, comparison.space
        self._log_prior, self._weighting, self._progress = cache(log_prior), weighting, progress
        self.fits: dict[Candidate, Laplace] = {}
        self.log_weights: dict[Candidate, float] = {}

    def run(self, least_family_weight: float = 0.0) -> None:
        """Score the grid, then walk from its best through any further seasons.

        With a `least_family_weight`, each family is first probed with one model, and its grid is
        skipped if that gets less.
        """
        grid = [each for each in self._space.grid() if self._log_prior(each) > -np.inf]
        if not grid:
            raise ValueError("order_prior gives no weight to any candidate within the orders.")
        self._progress.start("comparing models")
        if least_family_weight:
            families = _families(grid, self.comparison.response)
            self._score(families, share_modes=False)
            best, *others = self.log_weights
            least = np.log(least_family_weight)
            kept = [best, *(probe for probe in others if self.log_weights[probe] >= least)]
            grid = [each for probe in kept for each in families[probe]]
        self._score(grid, share_modes=least_family_weight > 0)

        expanded: set[Candidate] = set()
        while len(self._space.periods) > 2:
            parents = [each for each in list(self.log_weights)[:_BEAM] if each not in expanded]
            if not parents:
                break
            expanded.update(parents)
            steps = (step for parent in parents for step in self._space.neighbours(parent))
            self._score(steps, share_modes=False)

    def refine(self, rng: np.random.Generator) -> None:
        """Replace Laplace's approximation by importance sampling, where it can matter."""
        least = max(self.log_weights.values()) - _CONTENDER_WINDOW
        leaders = list(self.log_weights)[:_CONTENDERS]
        contenders = [each for each in leaders if self.log_weights[each] > least]
        if len(contenders) == 1:
            return
        self._progress.start("refining evidence", len(contenders))
        for each in contenders:
            log_evidence = self.comparison.importance_sample(each, rng)
            self.fits[each] = self.fits[each]._replace(log_evidence=log_evidence)
            self._progress.advance(1)
        self._rank()

    def _score(self, candidates: Iterable[Candidate], share_modes: bool) -> None:
        """Fit new candidates. With `share_modes`, the first transform of a model finds the mode.

        A transform hardly moves the mode, so the others are then scored at one point each.
        """
        new = [each for each in dict.fromkeys(candidates) if each not in self.fits]
        new = [each for each in new if self._log_prior(each) > -np.inf]
        _limits.CANDIDATES.check(len(self.fits) + len(new))
        leader_of: dict[tuple, Candidate] = {}
        for each in new:
            leader_of.setdefault(each[:-1] if share_modes else each, each)
        leaders = list(leader_of.values())

        # The best model so far with the same differencing lends its mode as a start.
        starts = {each.differences: self.fits[each].mode for each in reversed(self.log_weights)}
        for differences in {each.differences for each in leaders} - set(starts):
            starts[differences] = self.comparison.group(differences).mean
        for first in range(0, len(leaders), _CANDIDATES_PER_BATCH):
            batch = leaders[first : first + _CANDIDATES_PER_BATCH]
            modes = self.comparison.modes(
                batch, np.array([starts[each.differences] for each in batch])
            )
            self.fits.update(zip(batch, self.comparison.laplace(batch, *modes), strict=True))
            self._progress.advance(len(batch))

        if followers := [each for each in new if each not in self.fits]:
            _, *shared = zip(*(self.fits[leader_of[each[:-1]]] for each in followers), strict=True)
            fits = self.comparison.laplace(followers, *map(np.array, shared))
            self.fits.update(zip(followers, fits, strict=True))
        self._rank()

    def _rank(self) -> None:
        candidates = list(self.fits)
        log_prior = np.array([self._log_prior(each) for each in candidates])
        log_evidence = np.array([fit.log_evidence for fit in self.fits.values()])
        log_weights = self._weighting(candidates, log_prior, log_evidence)
        order = np.argsort(-log_weights.round(6), kind="stable")  # rounding error breaks no ties
        self.log_weights = {candidates[i]: log_weights[i] for i in order}


def _families(
    grid: list[Candidate], response: Callable[[Candidate], int]
) -> dict[Candidate, list[Candidate]]:
    """Group the grid by family, each under its model nearest to ARMA(1, 1) at every period."""
    members: dict[tuple, list[Candidate]] = {}
    for each in grid:
        members.setdefault((each.differences, each.drift, response(each)), []).append(each)
    distance = cache(lambda orders: sum((order - 1) ** 2 for order in orders))
    return {min(own, key=lambda each: distance(each.ar + each.ma)): own for own in members.values()}
