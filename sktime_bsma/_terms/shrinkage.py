"""The posterior of the calendar terms under one model, with their shrinkage learnt too."""

from itertools import compress, product

import numpy as np
from scipy.linalg import lapack

from sktime_bsma._terms.calendar_terms import CalendarTerms
from sktime_bsma._terms.family import joint_prior

PRIOR_PROBABILITY = 0.2  # that a series has an optional family
_ITERATIONS, _SETTLED = 12, 0.15
_PULL, _CAUTION = 0.1, 6.0  # both in numbers of effects
_START, _LARGE = 3.0, 3.0  # error sds


class CalendarPosterior:
    """A mixture of normals, one for each set of the optional families. Columns are transforms."""

    def __init__(
        self,
        terms: CalendarTerms,
        columns: np.ndarray,
        z: np.ndarray,
        dof: int,
        floors: np.ndarray,
        reference: int,
        absent: tuple[str, ...] = (),
        centre: np.ndarray | None = None,
    ) -> None:
        """Take whitened columns and responses. The response `reference` sets the shrinkage.

        The prior means are zero, or else `centre`.
        """
        self.absent = absent
        self._centre = np.zeros((columns.shape[1], z.shape[1])) if centre is None else centre
        z = z - columns @ self._centre
        prior, sources = joint_prior(terms.families)
        used = _outside(sources, absent)
        loadings, groups, sources = prior.loadings[:, used], prior.groups[used], sources[used]
        gram, scores = loadings.T @ (columns.T @ columns) @ loadings, loadings.T @ (columns.T @ z)
        squares, self._dof = (z**2).sum(axis=0), max(dof, 1)
        floors = floors + 1e-13 * squares

        least = prior.least_sds
        sds = self._group_sds(
            gram, scores[:, reference], squares[reference], floors[reference], groups, least
        )
        sds = sds[groups]
        self._loadings = loadings * sds
        gram, scores = gram * sds * sds[:, None], scores * sds[:, None]

        self.optional = [each for each in terms.optional if each in sources]
        self._sets = np.array(list(product((True, False), repeat=len(self.optional))), dtype=bool)
        roots, means, deviances, left = [], [], [], []
        for present in self._sets:
            inside = _outside(sources, tuple(compress(self.optional, ~present)))
            root = _inverse_root(gram * inside * inside[:, None])
            half = root @ (scores * inside[:, None])
            left.append(np.maximum(squares - (half**2).sum(axis=0), 0) + floors)
            chance = np.where(present, PRIOR_PROBABILITY, 1 - PRIOR_PROBABILITY).prod()
            deviances.append(self._dof * np.log(left[-1]) - 2 * np.log(np.diag(root)).sum())
            deviances[-1] -= 2 * np.log(chance)
            roots.append(root * inside)
            means.append(root.T @ half)
        self._roots, self._means, self._squares = roots, np.array(means), np.array(left)
        log_evidence = np.logaddexp.reduce(-np.array(deviances) / 2, axis=0)
        self._weights = np.exp(-np.array(deviances) / 2 - log_evidence)

        self.mean = self._loadings @ (self._means * self._weights[:, None]).sum(axis=0)
        plugged_in = ((z - columns @ self.mean) ** 2).sum(axis=0) + floors
        self.mean += self._centre
        # What a model's deviance lacks if it is scored on the series less the mean effect.
        self.penalty = -2 * log_evidence - self._dof * np.log(plugged_in)

    @property
    def probabilities(self) -> dict[str, np.ndarray]:
        """The probability of each optional source, by transform."""
        return dict(zip(self.optional, self._sets.T @ self._weights, strict=True))

    @property
    def large(self) -> np.ndarray:
        """The mean of the effects that stand well out of the noise, and zero for the rest."""
        sds = np.sqrt((self._squares * self._weights).sum(axis=0) / self._dof)
        return self.mean * (np.abs(self.mean) > _LARGE * sds).all(axis=1, keepdims=True)

    def draw(self, response: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return the coefficients of the columns, a column per draw."""
        picks = self._weights[:-1, response].cumsum().searchsorted(rng.random(n))
        effects = rng.normal(size=(self._loadings.shape[1], n))
        effects *= np.sqrt(self._squares[picks, response] / rng.chisquare(self._dof, n))
        for i in np.unique(picks):
            own = picks == i
            effects[:, own] = self._roots[i].T @ effects[:, own] + self._means[i, :, [response]].T
        return self._loadings @ effects + self._centre[:, [response]]

    def _group_sds(
        self,
        gram: np.ndarray,
        scores: np.ndarray,
        squares: float,
        floor: float,
        groups: np.ndarray,
        least: np.ndarray,
    ) -> np.ndarray:
        """Maximize the evidence by MacKay's (1992) fixed point, staying above the `least` sds."""
        sds = np.maximum(least, _START)
        for _ in range(_ITERATIONS):
            own = sds[groups]
            root = _inverse_root(gram * own * own[:, None])
            half = root @ (scores * own)
            variance = (max(squares - half @ half, 0) + floor) / self._dof
            sizes = np.bincount(groups, (own * (root.T @ half)) ** 2 / variance, len(sds))
            determined = np.bincount(groups, 1 - (root**2).sum(axis=0), len(sds))
            # A little weight on the least sd settles a group about which the series is silent.
            new = np.sqrt((sizes + _PULL * least**2) / (np.maximum(determined, 0) + _PULL))
            old, sds = sds, np.clip(new, least, 1e4)
            if np.abs(np.log(sds / old)).max() < _SETTLED:
                break
        # The mode understates an sd that few effects determine, and would make them too sure.
        return least + (sds - least) * np.sqrt(1 + _CAUTION / (1 + np.maximum(determined, 0)))


def _outside(sources: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    return np.array([source not in names for source in sources.tolist()], dtype=bool)


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Return the lower triangular R for which R.T @ R inverts gram + I."""
    if not len(gram):
        return gram
    factor, _ = lapack.dpotrf(gram + np.diag(1 + 1e-12 * np.diag(gram)), lower=True)
    return lapack.dtrtri(factor, lower=True)[0]
