"""The posterior of the terms under one model: which are there, and how large they are.

After the pilot's filter, the series z and the terms' columns C make a plain regression:

    z = C (centre + L u) + errors,    u ~ N(0, sigma^2 I),    errors ~ N(0, sigma^2 I)

L holds the loadings of the terms that are there, times their groups' sds. With u and sigma
integrated out, each set of terms has

    deviance = dof log(residual squares) + log det(I + L'C'C L) - 2 log(prior probability)

and a weight in proportion to exp(-deviance / 2).
"""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from sktime_bsma._effects.family import Lesson, joint_prior
from sktime_bsma._effects.shrinkage import EVEN_CHANCE, cholesky, group_sds
from sktime_bsma._effects.term_set import Term, TermSet

PANEL = "panel"  # among the probabilities of sources: that of a panel's priors
_WINDOW = 6.0  # in deviance: a set of terms that is further behind the best leads nowhere
_MOST_EXPANDED = 12  # sets of terms whose neighbours are scored
_MOST_MIXED = 16  # sets of terms in the mixture
_LARGEST_KEPT = 128  # effects: the factors of thousands of larger sets would exhaust memory
_UNLIKE_THE_PANEL = 0.1  # the prior chance that a series follows none of a panel's priors
_DEPARTURE_SIZE = 0.15  # of a series from its kind, as a share of the plain prior's sds
_ROUNDING = 1e-13  # the relative error of a sum of squares
_UNSEEN_VARIANCE = 1e-18  # in error variances: a column that adds less has never changed


class Whitened(NamedTuple):
    """Standardized one-step errors under a pilot."""

    columns: np.ndarray  # (scored steps, columns)
    z: np.ndarray  # (scored steps, transforms)
    dof: int
    steps: np.ndarray  # the number of each scored step
    cross: np.ndarray  # (columns, columns): the products of the columns

    def only(self, kept: np.ndarray) -> "Whitened":
        """Keep the marked columns."""
        if kept.all():
            return self
        cross = self.cross[kept][:, kept]
        return self._replace(columns=self.columns.compress(kept, axis=1), cross=cross)


class _Solution(NamedTuple):
    """The regression under one prior, whose effects have unit variance."""

    present: np.ndarray  # (terms,): marks those that it has
    loadings: np.ndarray | None  # (columns, effects); None for the plain ones of `effect_numbers`
    effect_numbers: np.ndarray  # of those terms' effects, among all
    centre: np.ndarray  # (columns, transforms): the prior mean
    factor: np.ndarray  # (effects, effects): Cholesky's, of the effects' posterior precision
    whitened_scores: np.ndarray  # (effects, transforms): the scores, divided by that factor
    residual_squares: np.ndarray  # (transforms,)
    deviance: np.ndarray  # (transforms,)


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
        columns = data.columns
        z = data.z
        self.terms = terms
        self.data = data
        self._dof = max(data.dof, 1)
        self._lessons = lessons
        prior, self._effect_terms = joint_prior(tuple(term.family for term in terms))
        self._chances = np.array([term.chance for term in terms])
        self._squares = (z**2).sum(axis=0)
        self._floors = floors + _ROUNDING * self._squares
        self.reference = reference
        self._cross = data.cross
        self._products = columns.T @ z  # (columns, transforms)
        gram = prior.loadings.T @ self._cross @ prior.loadings  # (effects, effects)
        scores = prior.loadings.T @ self._products  # (effects, transforms)

        n_groups = len(prior.least_sds)
        group_terms = np.zeros(n_groups, int)  # the term of each group
        group_terms[prior.groups] = self._effect_terms
        start = np.full(n_groups, np.nan)
        for i, term in enumerate(terms):
            start[group_terms == i] = (modes or {}).get(term, np.nan)
        shrinkage = group_sds(
            gram,
            scores[:, reference],
            self._squares[reference],
            self._floors[reference],
            self._dof,
            prior,
            self._chances[group_terms],
            start,
        )
        self.modes = {term: shrinkage.modes[group_terms == i] for i, term in enumerate(terms)}
        sds = shrinkage.sds[prior.groups]
        self._loadings = prior.loadings * sds
        self._gram = gram * sds * sds[:, None]
        self._scores = scores * sds[:, None]

        are_raised = np.bincount(group_terms, shrinkage.modes > prior.least_sds) > 0
        solutions = self._explore(are_raised | (self._chances > EVEN_CHANCE))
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
        return np.sqrt(self._solutions[0].residual_squares / self._dof)

    def strengths(self) -> dict[Hashable, tuple[float, float]]:
        """Return each source's effect in standard errors, and its range in error sds."""
        sources = TermSet(self.terms).column_sources
        strengths = {}
        for source in set(sources):
            of_source = np.array([source == each for each in sources])
            coefficients = (self.mean[of_source] / self.sigmas)[:, self.reference]
            effect = self.data.columns[:, of_source] @ coefficients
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
        return self._cross.diagonal() * self.column_sds**2 <= _UNSEEN_VARIANCE * self._dof

    @property
    def likeliest_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean (columns, transforms), and a root of its covariance in error sds."""
        best = self._solutions[0]
        return best.centre, self._loadings_of(best)

    def departures(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws less the mean, in error sds."""
        draws = self.draw(self.reference, n, rng)
        return (draws - self.mean[:, [self.reference]]) / self.sigmas[self.reference]

    def draw(self, response: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return the coefficients of the columns, a column per draw."""
        picks = self._weights[:-1, response].cumsum().searchsorted(rng.random(n))
        coefficients = np.empty((len(self._cross), n))
        for i in np.unique(picks):
            draws = np.flatnonzero(picks == i)
            solution = self._solutions[i]
            noise = rng.normal(size=(len(solution.whitened_scores), len(draws)))
            variances = solution.residual_squares[response] / rng.chisquare(self._dof, len(draws))
            noise *= np.sqrt(variances)
            whitened = noise + solution.whitened_scores[:, [response]]
            effects = _solved(solution.factor, whitened, transposed=True)
            centre = solution.centre[:, [response]]
            coefficients[:, draws] = self._loadings_of(solution) @ effects + centre
        return coefficients

    def _mix(self, plain: list[_Solution], borrowed: list[_Solution]) -> None:
        """Weigh the priors, and set the mean and what its size adds to a sum of squares."""
        solutions = plain + borrowed
        deviances = np.array([each.deviance for each in solutions])  # (solutions, transforms)
        firsts = np.cumsum([0, *(term.size for term in self.terms[:-1])])  # each term's column
        if borrowed:
            # A panel's prior pays nothing for the terms that it does not cover, and takes their
            # likeliest set as given. So the plain priors are relieved of that cost too.
            is_lacking = ~np.maximum.reduceat(self._lessons[0].covers, firsts)
            log_given = self._log_prior(plain[0].present, is_lacking)
            deviances[: len(plain)] += 2 * (log_given - np.log(_UNLIKE_THE_PANEL))
        weights = softmax(-deviances / 2, axis=0)
        # A panel's prior covers a term even where it has found no more than a trace of it.
        taught = (np.maximum.reduceat(each.probabilities, firsts) for each in self._lessons)
        present = [each.present for each in plain]
        present += [np.maximum(plain[0].present, chances) for chances in taught]
        self.probabilities = np.array(present).T @ weights  # (terms, transforms)
        self.borrowed = weights[len(plain) :].sum(axis=0)  # the weight of the panel's priors
        best = np.argsort(deviances[:, self.reference], kind="stable")[:_MOST_MIXED]
        self._solutions = [
            each if len(each.factor) == len(each.whitened_scores) else self._solve(each.present)
            for each in (solutions[i] for i in best)  # `_explore` drops the large factors
        ]
        self._weights = softmax(-deviances[best] / 2, axis=0)
        self.mean = np.zeros(self._products.shape)
        self.prior_squares = np.zeros(len(self._squares))
        for weight, solution in zip(self._weights, self._solutions, strict=True):
            effects = _solved(solution.factor, solution.whitened_scores, transposed=True)
            self.mean += weight * (self._loadings_of(solution) @ effects + solution.centre)
            self.prior_squares += weight * (effects**2).sum(axis=0)

    def _explore(self, start: np.ndarray) -> list[_Solution]:
        """Score the sets one term away from the best ones (Occam's window), and rank them."""
        known: dict[bytes, _Solution] = {}

        def deviance(present: np.ndarray) -> float:
            if present.tobytes() not in known:
                solution = self._solve(present)
                if len(solution.effect_numbers) > _LARGEST_KEPT:
                    solution = solution._replace(factor=np.empty(0))
                known[present.tobytes()] = solution
            return known[present.tobytes()].deviance[self.reference]

        deviance(start)
        flips = np.eye(len(start), dtype=bool)[self._chances < 1]
        expanded: set[bytes] = set()
        while True:
            ranked = sorted(known.values(), key=lambda each: each.deviance[self.reference])
            present = next((s.present for s in ranked if s.present.tobytes() not in expanded), None)
            if present is None or len(expanded) == _MOST_EXPANDED:
                return ranked
            to_beat = deviance(present)
            if to_beat > deviance(ranked[0].present) + _WINDOW:
                return ranked
            expanded.add(present.tobytes())
            helps = np.array([deviance(present ^ flip) < to_beat for flip in flips], dtype=bool)
            deviance(present ^ flips[helps].any(axis=0))  # all the changes that help, at once

    def _under(self, lesson: Lesson, present: np.ndarray) -> _Solution:
        """Put a panel's prior on the columns that it covers, and a little of the plain one."""
        are_covered = (self._loadings[~lesson.covers] == 0).all(axis=0)
        present = present | (np.bincount(self._effect_terms, are_covered) > 0)
        effect_numbers = np.flatnonzero(present[self._effect_terms])
        plain = (self._loadings * np.where(are_covered, _DEPARTURE_SIZE, 1))[:, effect_numbers]
        log_prior = np.log(lesson.weight * (1 - _UNLIKE_THE_PANEL))
        loadings = np.hstack([plain, lesson.loadings])
        centre = lesson.mean
        products = self._products - self._cross @ centre
        squares = self._squares - (centre * (self._products + products)).sum(axis=0)
        gram = loadings.T @ self._cross @ loadings
        solved = self._regress(gram, loadings.T @ products, squares, log_prior)
        return _Solution(present, loadings, effect_numbers, centre, *solved)

    def _solve(self, present: np.ndarray) -> _Solution:
        effect_numbers = np.flatnonzero(present[self._effect_terms])
        gram = self._gram[effect_numbers].take(effect_numbers, axis=1)
        solved = self._regress(
            gram, self._scores[effect_numbers], self._squares, self._log_prior(present)
        )
        return _Solution(present, None, effect_numbers, np.zeros(self._products.shape), *solved)

    def _regress(
        self, gram: np.ndarray, scores: np.ndarray, squares: np.ndarray, log_prior: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the last four fields of a `_Solution`."""
        factor = cholesky(gram)
        whitened_scores = _solved(factor, scores)
        explained = (whitened_scores**2).sum(axis=0)
        residual_squares = np.maximum(squares - explained, 0) + self._floors
        deviance = self._dof * np.log(residual_squares) + _log_det(factor) - 2 * log_prior
        return factor, whitened_scores, residual_squares, deviance

    def _log_prior(self, present: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        return np.log(np.where(present, self._chances, 1 - self._chances))[among].sum()

    def _loadings_of(self, solution: _Solution) -> np.ndarray:
        if solution.loadings is None:
            return self._loadings[:, solution.effect_numbers]
        return solution.loadings


def _solved(factor: np.ndarray, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
    return lapack.dtrtrs(factor, sides, lower=True, trans=transposed)[0] if len(factor) else sides


def _log_det(factor: np.ndarray) -> float:
    return 2 * np.log(factor.diagonal()).sum()
