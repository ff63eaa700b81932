"""How well some of the terms forecast values that they were not estimated on.

Any term can fit the values that it was estimated on. So the series is cut into blocks, and each
block is forecast with coefficients from the others. Nothing is filtered again: a block is taken
out of the normal equations. With whitened columns W, a whitened series z, and the prior
b = m + L u for standard normal effects u,

    u = (L'W'W L + I)^-1 L'W'(z - W m).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.signal import fftconvolve
from scipy.sparse import csr_array

from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import TermPosterior
from sktime_bsma._effects.shrinkage import cholesky

_N_BLOCKS = 6
_FAR_LEAD = 0.5  # as a share of a block
_LEAST_SPARSE = 80  # columns, from which a sparse product is the quicker


class Refit(NamedTuple):
    """The regression on some of the columns.

    Attributes
    ----------
    means : (columns, transforms) array
        The coefficients, which are zero for the other columns.
    owed_squares, owed_log_det : (transforms,) array, float
        The two parts of its Occam factor.
    deviance : float
        Minus twice its log evidence, under the reference transform.
    held_out_means : (blocks, columns) array
        The coefficients under that transform, when each block is left out.
    """

    means: np.ndarray
    owed_squares: np.ndarray
    owed_log_det: float
    deviance: float
    held_out_means: np.ndarray


class BlockedRegression:
    """A posterior's likeliest prior, with the normal equations of each block of steps."""

    def __init__(self, posterior: TermPosterior, pilot: Pilot) -> None:
        self._centre, self._root = posterior.likeliest_prior
        self._reference = posterior.reference
        self.is_used = np.count_nonzero(self._root, axis=1) > 0  # the columns that this prior has
        self._columns = posterior.data.columns
        self._z = posterior.data.z

        n_steps = len(self._z)
        self._edges = np.unique(np.linspace(0, n_steps, _N_BLOCKS + 1).astype(int))
        self._blocks = [slice(*each) for each in pairwise(self._edges)]
        self._crosses = np.array([self._columns[at].T @ self._columns[at] for at in self._blocks])
        self._psi = pilot.psi(max(int(_FAR_LEAD * n_steps / _N_BLOCKS), 1))

    def refit(self, taken: np.ndarray) -> Refit:
        """Regress on the marked columns alone: on all steps, and on all but each block."""
        centre = self._centre * taken[:, None]
        root = self._root * taken[:, None]
        root = root[:, root.any(axis=0)]
        z = self._z - self._columns @ centre if centre.any() else self._z
        # By block: (blocks, effects, effects) and (blocks, effects, transforms).
        grams = _sandwiched(self._crosses, root)
        scores = root.T @ np.array([self._columns[at].T @ z[at] for at in self._blocks])
        gram = grams.sum(axis=0)
        score = scores.sum(axis=0)

        factor = cholesky(gram)
        effects = _solved(factor, score)
        owed_squares = (effects**2).sum(axis=0)
        log_det = 2 * np.log(factor.diagonal()).sum()
        reference = self._reference
        errors = z[:, reference] - self._columns @ (root @ effects[:, reference])
        squares = errors @ errors + owed_squares[reference] + np.finfo(float).tiny
        held_out_effects = [
            _solved(cholesky(gram - of_gram), (score - of_score)[:, reference])
            for of_gram, of_score in zip(grams, scores, strict=True)
        ]
        return Refit(
            means=centre + root @ effects,
            owed_squares=owed_squares,
            owed_log_det=log_det,
            deviance=len(z) * np.log(squares) + log_det,
            held_out_means=centre[:, reference] + held_out_effects @ root.T,
        )

    def errors(self, held_out_means: np.ndarray) -> np.ndarray:
        """Return the absolute error in each block, one step ahead and far ahead: (2, blocks)."""
        near = self._z[:, self._reference].copy()
        for at, means in zip(self._blocks, held_out_means, strict=True):
            near[at] -= self._columns[at] @ means
        far = fftconvolve(near, self._psi)[: len(near)]
        return np.add.reduceat(np.abs([near, far]), self._edges[:-1], axis=1)


def _sandwiched(crosses: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return root' cross root for each block. Most effects load on one column or a few."""
    if len(root) < _LEAST_SPARSE:
        return root.T @ crosses @ root
    transposed = csr_array(root.T)
    return np.array([transposed @ (transposed @ cross).T for cross in crosses])


def _solved(factor: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return lapack.dpotrs(factor, sides, lower=True)[0] if len(factor) else sides
