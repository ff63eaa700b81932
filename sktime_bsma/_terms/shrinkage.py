"""The posterior of the terms under one model: which are there, and how hard each is shrunk."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from sktime_bsma._terms.family import FamilyPrior, joint_prior
from sktime_bsma._terms.term_set import Term

_ITERATIONS, _SETTLED = 12, 0.15
_PULL, _CAUTION = 0.1, 6.0  # both in numbers of effects
_TYPICAL_PULL = 2.0
_START, _LARGE = 3.0, 3.0  # error sds
_WINDOW = 6.0  # in deviance: a set of terms that is further behind the best leads nowhere
_MOST_EXPANDED, _MOST_MIXED = 12, 16


class Whitened(NamedTuple):
    """Standardized one-step errors under a pilot, a row per scored step."""

    columns: np.ndarray
    z: np.ndarray  # a column per transform
    dof: int
    steps: np.ndarray


class _Solution(NamedTuple):
    """The regression on one set of terms, in effects of unit prior variance."""

    inside: np.ndarray  # the numbers of its effects
    factor: np.ndarray  # Cholesky's, of their precision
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
        centre: np.ndarray | None = None,
    ) -> None:
        """Let the transform `reference` set the shrinkage. The prior means are `centre`, or 0."""
        columns, z = data.columns, data.z
        self.terms, self._data, self._dof = terms, data, max(data.dof, 1)
        self._centre = np.zeros((columns.shape[1], z.shape[1])) if centre is None else centre
        z = z - columns @ self._centre
        prior, self._owners = joint_prior(tuple(term.family for term in terms))
        loadings, self._chances = prior.loadings, np.array([term.chance for term in terms])
        gram, scores = loadings.T @ (columns.T @ columns) @ loadings, loadings.T @ (columns.T @ z)
        self._squares = (z**2).sum(axis=0)
        self._floors, self._reference = floors + 1e-13 * self._squares, reference

        group_sds, are_raised = self._group_sds(gram, scores[:, reference], prior)
        sds = group_sds[prior.groups]
        self._loadings = loadings * sds
        self._gram, self._scores = gram * sds * sds[:, None], scores * sds[:, None]

        start = np.bincount(self._owners, are_raised[prior.groups]) > 0
        sets, solutions = self._explore(start | (self._chances > 0.5))
        deviances = np.array([each.deviance for each in solutions])
        self.probabilities = sets.T @ softmax(-deviances / 2, axis=0)  # a row per term
        best = np.argsort(deviances[:, reference], kind="stable")[:_MOST_MIXED]
        self._solutions, self._sets = [solutions[i] for i in best], sets[best]
        self._weights = softmax(-deviances[best] / 2, axis=0)
        self._means = np.zeros((len(best), *scores.shape))
        for mean, each in zip(self._means, self._solutions, strict=True):
            mean[each.inside] = _solved(each.factor, each.half, transposed=True)
        effects = (self._means * self._weights[:, None]).sum(axis=0)
        self.mean = self._loadings @ effects + self._centre

        # A model that is scored on the series less the mean effect owes the prior's sum of squares,
        # and then a deviance.
        self.prior_squares = (effects**2).sum(axis=0)
        plugged_in = ((data.z - columns @ self.mean) ** 2).sum(axis=0) + self._floors
        self._penalty = -2 * np.logaddexp.reduce(-deviances / 2, axis=0)
        self._penalty -= self._dof * np.log(plugged_in + self.prior_squares)

    def restricted(self, terms: tuple[Term, ...], columns: np.ndarray) -> "TermPosterior":
        """Return the posterior of some of the terms, which have these columns."""
        data = self._data._replace(columns=self._data.columns[:, columns])
        return TermPosterior(terms, data, self._floors, self._reference, self._centre[columns])

    def penalty(self, first_step: int) -> np.ndarray:
        """Return that deviance, for a score that takes the values before `first_step` as given."""
        rows = self._data.columns[: self._data.steps.searchsorted(first_step)] @ self._loadings
        gram = rows.T @ rows
        learnt = [_log_det(_factor(gram[np.ix_(s.inside, s.inside)])) for s in self._leading]
        return self._penalty - learnt @ self._weights[: len(learnt)]

    @property
    def share_of_dof(self) -> float:
        """The share of the values' degrees of freedom that the likeliest set of terms uses up."""
        factor = self._solutions[0].factor
        inverse = lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor
        return float(min((len(factor) - (inverse**2).sum()) / self._dof, 1))

    @property
    def large(self) -> np.ndarray:
        """The mean of the effects that stand well out of the noise, and zero for the rest."""
        sds = np.sqrt(self._solutions[0].left / self._dof)
        return self.mean * (np.abs(self.mean) > _LARGE * sds).all(axis=1, keepdims=True)

    def strength(self, columns: np.ndarray) -> tuple[float, float]:
        """Return the effect of some columns in standard errors, and its range in error sds."""
        sigma = np.sqrt(self._solutions[0].left[self._reference] / self._dof)
        effect = self._data.columns[:, columns] @ self.mean[columns, self._reference] / sigma
        return float(np.linalg.norm(effect)), float(np.ptp(effect))

    def means_before(self, cuts: np.ndarray) -> np.ndarray:
        """Return, for each increasing step, the mean that the values before it would have given."""
        columns, z, _, steps = self._data
        inside, ends = self._solutions[0].inside, steps.searchsorted(cuts)
        loadings, z = self._loadings[:, inside], z - columns @ self._centre
        effects = columns @ loadings
        gram, scores = np.zeros((len(inside), len(inside))), np.zeros((len(inside), z.shape[1]))
        means = []
        for first, end in zip([0, *ends], ends, strict=False):
            gram += effects[first:end].T @ effects[first:end]
            scores += effects[first:end].T @ z[first:end]
            factor = _factor(gram)
            means.append(loadings @ _solved(factor, _solved(factor, scores), transposed=True))
        return np.array(means) + self._centre

    def draw(self, response: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return the coefficients of the columns, a column per draw."""
        picks = self._weights[:-1, response].cumsum().searchsorted(rng.random(n))
        effects = np.zeros((self._loadings.shape[1], n))
        for i in np.unique(picks):
            own, solution = np.flatnonzero(picks == i), self._solutions[i]
            noise = rng.normal(size=(len(solution.inside), len(own)))
            noise *= np.sqrt(solution.left[response] / rng.chisquare(self._dof, len(own)))
            noise += solution.half[:, [response]]
            effects[np.ix_(solution.inside, own)] = _solved(solution.factor, noise, transposed=True)
        return self._loadings @ effects + self._centre[:, [response]]

    @property
    def _leading(self) -> list[_Solution]:
        """The sets that hold nearly all the weight."""
        return self._solutions[: 1 + self._weights[:, self._reference].cumsum().searchsorted(0.98)]

    def _explore(self, start: np.ndarray) -> tuple[np.ndarray, list[_Solution]]:
        """Score every set one term away from the best ones: Occam's window."""
        optional = np.flatnonzero(self._chances < 1)
        known = {start.tobytes(): self._solve(start)}
        expanded: set[bytes] = set()
        while len(expanded) < _MOST_EXPANDED:
            scores = {key: each.deviance[self._reference] for key, each in known.items()}
            key = min(scores.keys() - expanded, key=lambda k: (scores[k], k), default=None)
            if key is None or scores[key] > min(scores.values()) + _WINDOW:
                break
            expanded.add(key)
            present, jump = np.frombuffer(key, bool), np.zeros(len(start), bool)
            for i in optional:
                other = present ^ (np.arange(len(present)) == i)
                if other.tobytes() not in known:
                    known[other.tobytes()] = self._solve(other)
                jump[i] = known[other.tobytes()].deviance[self._reference] < scores[key]
            if (present ^ jump).tobytes() not in known:  # all the changes that help, at once
                known[(present ^ jump).tobytes()] = self._solve(present ^ jump)
        return np.array([np.frombuffer(key, bool) for key in known]), list(known.values())

    def _solve(self, present: np.ndarray) -> _Solution:
        inside = np.flatnonzero(present[self._owners])
        factor = _factor(self._gram[inside][:, inside])
        half = _solved(factor, self._scores[inside])
        left = np.maximum(self._squares - (half**2).sum(axis=0), 0) + self._floors
        log_prior = np.log(np.where(present, self._chances, 1 - self._chances)).sum()
        deviance = self._dof * np.log(left) + _log_det(factor) - 2 * log_prior
        return _Solution(inside, factor, half, left, deviance)

    def _group_sds(
        self, gram: np.ndarray, scores: np.ndarray, prior: FamilyPrior
    ) -> tuple[np.ndarray, np.ndarray]:
        """Maximize the evidence by MacKay's (1992) fixed point; mark the sds above their least."""
        groups, least, typical = prior.groups, prior.least_sds, np.asarray(prior.typical_sds)
        squares, floor = self._squares[self._reference], self._floors[self._reference]
        sds, has_typical = np.maximum(least, _START), ~np.isnan(typical)
        for _ in range(_ITERATIONS):
            own = sds[groups]
            root = lapack.dtrtri(_factor(gram * own * own[:, None]), lower=True)[0]
            half = root @ (scores * own)
            variance = (max(squares - half @ half, 0) + floor) / self._dof
            sizes = np.bincount(groups, (own * (root.T @ half)) ** 2 / variance, len(sds))
            determined = np.maximum(np.bincount(groups, 1 - (root**2).sum(axis=0), len(sds)), 0)
            # A little weight on the least sd, or more on a typical one, settles a group about
            # which the series is silent.
            new = np.sqrt((sizes + _PULL * least**2) / (determined + _PULL))
            trust = determined / (determined + _TYPICAL_PULL)
            own_sds = np.sqrt(sizes / np.maximum(determined, 1e-12))
            new = np.where(has_typical, own_sds**trust * typical ** (1 - trust), new)
            old, sds = sds, np.clip(new, least, 1e4)
            if np.abs(np.log(sds / old)).max() < _SETTLED:
                break
        # The mode understates an sd that few effects determine, and would make them too sure.
        cautious = least + (sds - least) * np.sqrt(1 + _CAUTION / (1 + determined))
        return np.where(has_typical, sds, cautious), sds > least


def _factor(gram: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of gram + I."""
    if not len(gram):
        return gram
    return lapack.dpotrf(gram + np.diag(1 + 1e-12 * np.diag(gram)), lower=True)[0]


def _solved(factor: np.ndarray, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
    return lapack.dtrtrs(factor, sides, lower=True, trans=transposed)[0] if len(factor) else sides


def _log_det(factor: np.ndarray) -> float:
    return 2 * np.log(factor.diagonal()).sum()
