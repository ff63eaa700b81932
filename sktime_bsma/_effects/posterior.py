"""The posterior of the terms under one model: which are there, and how large they are."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from sktime_bsma._effects.family import Lesson, joint_prior
from sktime_bsma._effects.shrinkage import cholesky, group_sds
from sktime_bsma._effects.term_set import Term, TermSet

PANEL = "panel"  # among the probabilities of sources: that of a panel's priors
_WINDOW = 6.0  # in deviance: a set of terms that is further behind the best leads nowhere
_MOST_EXPANDED, _MOST_MIXED = 12, 16
_LARGEST_KEPT = 128  # effects: the factors of thousands of larger sets would exhaust memory
_UNLIKE_THE_PANEL = 0.1  # the chance that a series is
_OWN_SIZE = 0.15  # of a series' departure from its kind, as a share of the plain prior's size


class Whitened(NamedTuple):
    """Standardized one-step errors under a pilot, a row per scored step."""

    columns: np.ndarray
    z: np.ndarray  # a column per transform
    dof: int
    steps: np.ndarray
    cross: np.ndarray  # the products of the columns

    def only(self, kept: np.ndarray) -> "Whitened":
        """Keep the marked columns."""
        if kept.all():
            return self
        cross = self.cross[kept][:, kept]
        return self._replace(columns=self.columns.compress(kept, axis=1), cross=cross)


class _Solution(NamedTuple):
    """The regression under one prior, whose effects have unit variance."""

    present: np.ndarray  # marks its terms
    loadings: np.ndarray | None  # (columns, effects), if they are not those of `inside`
    inside: np.ndarray  # the numbers of the terms' own effects
    centre: np.ndarray  # the prior mean
    factor: np.ndarray  # Cholesky's, of the effects' precision
    half: np.ndarray  # the scores over that factor
    left: np.ndarray  # the sum of squares, by transform
    deviance: np.ndarray


class TermPosterior:
    """A mixture of normals, one for each likely set of the terms. Last axes are transforms."""

    def __init__(
        self,
        terms: tuple[Term, ...],
        data: Whitened,
        floors: np.ndarray,
        reference: int,
        lessons: tuple[Lesson, ...] = (),
        modes: Mapping[Term, np.ndarray] | None = None,
    ) -> None:
        """Let the transform `reference` set the shrinkage, starting from any earlier `modes`."""
        columns, z = data.columns, data.z
        self.terms, self.data, self._dof, self._lessons = terms, data, max(data.dof, 1), lessons
        prior, self._owners = joint_prior(tuple(term.family for term in terms))
        self._chances, self._squares = np.array([term.chance for term in terms]), (z**2).sum(axis=0)
        self._floors, self.reference = floors + 1e-13 * self._squares, reference
        self._cross, self._products = data.cross, columns.T @ z
        gram, scores = (
            prior.loadings.T @ self._cross @ prior.loadings,
            prior.loadings.T @ self._products,
        )

        owners, start = np.zeros(len(prior.least_sds), int), np.full(len(prior.least_sds), np.nan)
        owners[prior.groups] = self._owners
        for i, term in enumerate(terms):
            start[owners == i] = (modes or {}).get(term, np.nan)
        regression = gram, scores[:, reference], self._squares[reference], self._floors[reference]
        shrinkage = group_sds(*regression, self._dof, prior, self._chances[owners], start)
        self.modes = {term: shrinkage.modes[owners == i] for i, term in enumerate(terms)}
        sds = shrinkage.sds[prior.groups]
        self._loadings = prior.loadings * sds
        self._gram, self._scores = gram * sds * sds[:, None], scores * sds[:, None]

        are_raised = np.bincount(owners, shrinkage.modes > prior.least_sds) > 0
        solutions = self._explore(are_raised | (self._chances > 0.5))
        self._mix(solutions, [self._under(lesson, solutions[0].present) for lesson in lessons])

    def restricted(self, terms: tuple[Term, ...], columns: np.ndarray) -> "TermPosterior":
        """Return the posterior of some of the terms, which have these columns."""
        data = self.data.only(columns)
        lessons = tuple(
            Lesson(weight, *(each[columns] for each in rest)) for weight, *rest in self._lessons
        )
        return TermPosterior(terms, data, self._floors, self.reference, lessons, self.modes)

    def prior_root(self, columns: np.ndarray) -> np.ndarray:
        """Return the matrix that turns standard normal effects into these columns' coefficients."""
        return self._loadings[columns][:, self._loadings[columns].any(axis=0)]

    @property
    def column_sds(self) -> np.ndarray:
        """The prior sd of each column's coefficient, in error sds, as the series has set it."""
        return np.linalg.norm(self._loadings, axis=1)

    @property
    def sigmas(self) -> np.ndarray:
        """The error sd under the likeliest prior."""
        return np.sqrt(self._solutions[0].left / self._dof)

    def strengths(self) -> dict[Hashable, tuple[float, float]]:
        """Return each source's effect in standard errors, and its range in error sds."""
        sources, strengths = TermSet(self.terms).column_sources, {}
        for source in set(sources):
            own = np.array([source == each for each in sources])
            effect = self.data.columns[:, own] @ (self.mean[own] / self.sigmas)[:, self.reference]
            strengths[source] = (
                float(np.linalg.norm(effect)),
                float(np.ptp(effect)) if len(effect) else 0.0,
            )
        return strengths

    def source_probabilities(self) -> dict[Hashable, float]:
        """Return the probability that each source is there, and that of any panel's priors."""
        absent: dict[Hashable, float] = {}
        for term, chance in zip(self.terms, self.probabilities[:, self.reference], strict=True):
            absent[term.family.source] = absent.get(term.family.source, 1.0) * (1 - chance)
        borrowed = {PANEL: self.borrowed[self.reference]} if self._lessons else {}
        return {source: float(1 - each) for source, each in absent.items()} | borrowed

    @property
    def is_unseen(self) -> np.ndarray:
        """Marks the columns that have never changed."""
        # Their reach is judged under the prior, since a column's own units are arbitrary.
        return self._cross.diagonal() * self.column_sds**2 <= 1e-18 * self._dof

    @property
    def likeliest_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean (columns, transforms), and a root of its covariance in error sds."""
        best = self._solutions[0]
        return best.centre, self._loadings_of(best)

    def departures(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws less the mean, in error sds."""
        own = self.draw(self.reference, n, rng) - self.mean[:, [self.reference]]
        return own / self.sigmas[self.reference]

    def draw(self, response: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return the coefficients of the columns, a column per draw."""
        picks = self._weights[:-1, response].cumsum().searchsorted(rng.random(n))
        coefficients = np.empty((len(self._cross), n))
        for i in np.unique(picks):
            own, solution = np.flatnonzero(picks == i), self._solutions[i]
            noise = rng.normal(size=(len(solution.half), len(own)))
            noise *= np.sqrt(solution.left[response] / rng.chisquare(self._dof, len(own)))
            effects = _solved(solution.factor, noise + solution.half[:, [response]], True)
            centre = solution.centre[:, [response]]
            coefficients[:, own] = self._loadings_of(solution) @ effects + centre
        return coefficients

    def _mix(self, plain: list[_Solution], borrowed: list[_Solution]) -> None:
        """Weigh the priors, and set the mean and what its size adds to a sum of squares."""
        solutions = plain + borrowed
        deviances = np.array([each.deviance for each in solutions])
        firsts = np.cumsum([0, *(term.size for term in self.terms[:-1])])
        if borrowed:
            # The panel's priors take the likeliest set of the terms that they lack as given.
            is_lacking = ~np.maximum.reduceat(self._lessons[0].covers, firsts)
            log_given = self._log_prior(plain[0].present, is_lacking)
            deviances[: len(plain)] += 2 * (log_given - np.log(_UNLIKE_THE_PANEL))
        weights = softmax(-deviances / 2, axis=0)
        # A panel's prior covers a term even where it has found no more than a trace of it.
        taught = (np.maximum.reduceat(each.probabilities, firsts) for each in self._lessons)
        present = [each.present for each in plain]
        present += [np.maximum(plain[0].present, own) for own in taught]
        self.probabilities = np.array(present).T @ weights  # by term
        self.borrowed = weights[len(plain) :].sum(axis=0)  # the weight of the panel's priors
        best = np.argsort(deviances[:, self.reference], kind="stable")[:_MOST_MIXED]
        self._solutions = [
            own if len(own.factor) == len(own.half) else self._solve(own.present)
            for own in (solutions[i] for i in best)
        ]
        self._weights = softmax(-deviances[best] / 2, axis=0)
        self.mean, self.prior_squares = np.zeros(self._products.shape), np.zeros(len(self._squares))
        for own, each in zip(self._weights, self._solutions, strict=True):
            effects = _solved(each.factor, each.half, True)
            self.mean += own * (self._loadings_of(each) @ effects + each.centre)
            self.prior_squares += own * (effects**2).sum(axis=0)

    def _explore(self, start: np.ndarray) -> list[_Solution]:
        """Score the sets one term away from the best ones (Occam's window), and rank them."""
        known: dict[bytes, _Solution] = {}

        def deviance(present: np.ndarray) -> float:
            if present.tobytes() not in known:
                own = self._solve(present)
                is_kept = len(own.inside) <= _LARGEST_KEPT
                known[present.tobytes()] = own if is_kept else own._replace(factor=np.empty(0))
            return known[present.tobytes()].deviance[self.reference]

        deviance(start)
        flips = np.eye(len(start), dtype=bool)[self._chances < 1]
        expanded: set[bytes] = set()
        while True:
            ranked = sorted(known.values(), key=lambda each: each.deviance[self.reference])
            present = next((s.present for s in ranked if s.present.tobytes() not in expanded), None)
            if present is None or len(expanded) == _MOST_EXPANDED:
                return ranked
            if (own := deviance(present)) > deviance(ranked[0].present) + _WINDOW:
                return ranked
            expanded.add(present.tobytes())
            helpful = flips[
                np.array([deviance(present ^ flip) < own for flip in flips], dtype=bool)
            ]
            deviance(present ^ helpful.any(axis=0))  # all the changes that help, at once

    def _under(self, lesson: Lesson, present: np.ndarray) -> _Solution:
        """Put a panel's prior on the columns that it covers, and a little of the plain one."""
        are_covered = (self._loadings[~lesson.covers] == 0).all(axis=0)
        present = present | (np.bincount(self._owners, are_covered) > 0)
        inside = np.flatnonzero(present[self._owners])
        plain = (self._loadings * np.where(are_covered, _OWN_SIZE, 1))[:, inside]
        log_prior = np.log(lesson.weight * (1 - _UNLIKE_THE_PANEL))
        loadings, centre = np.hstack([plain, lesson.loadings]), lesson.mean
        products = self._products - self._cross @ centre
        squares = self._squares - (centre * (self._products + products)).sum(axis=0)
        regression = loadings.T @ self._cross @ loadings, loadings.T @ products, squares
        return _Solution(present, loadings, inside, centre, *self._regress(*regression, log_prior))

    def _solve(self, present: np.ndarray) -> _Solution:
        inside = np.flatnonzero(present[self._owners])
        regression = self._gram[inside].take(inside, axis=1), self._scores[inside], self._squares
        solved = self._regress(*regression, self._log_prior(present))
        return _Solution(present, None, inside, np.zeros(self._products.shape), *solved)

    def _regress(
        self, gram: np.ndarray, scores: np.ndarray, squares: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        factor = cholesky(gram)
        half = _solved(factor, scores)
        left = np.maximum(squares - (half**2).sum(axis=0), 0) + self._floors
        return factor, half, left, self._dof * np.log(left) + _log_det(factor) - 2 * log_prior

    def _log_prior(self, present: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        return np.log(np.where(present, self._chances, 1 - self._chances))[among].sum()

    def _loadings_of(self, solution: _Solution) -> np.ndarray:
        return (
            self._loadings[:, solution.inside] if solution.loadings is None else solution.loadings
        )


def _solved(factor: np.ndarray, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
    return lapack.dtrtrs(factor, sides, lower=True, trans=transposed)[0] if len(factor) else sides


def _log_det(factor: np.ndarray) -> float:
    return 2 * np.log(factor.diagonal()).sum()
