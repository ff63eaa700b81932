"""How well some of the terms forecast values that they were not estimated on.

Any term can fit the values that it was estimated on. So the series is cut into blocks, and each
block is forecast with coefficients from the others. Nothing is filtered again: a block is taken
out of the normal equations. With a prior b ~ N(m, S), whitened columns W and a whitened series z,

    b = m + S a,    a = (W'W S + I)^-1 W'(z - W m).
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import TermPosterior

_N_BLOCKS = 6
_FAR_LEAD = 0.5  # as a share of a block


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
    """

    means: np.ndarray
    owed_squares: np.ndarray
    owed_log_det: float
    deviance: float


class BlockedRegression:
    """A posterior's likeliest prior, with the normal equations of each block of steps."""

    def __init__(self, posterior: TermPosterior, pilot: Pilot) -> None:
        self._centre, root = posterior.likeliest_prior
        self._reference = posterior.reference
        self.is_used = np.count_nonzero(root, axis=1) > 0  # the columns that this prior has
        # In units of their prior sds the columns are of like size, whatever X is measured in.
        self._sds = np.linalg.norm(root[self.is_used], axis=1)
        root = root[self.is_used] / self._sds[:, None]
        self._correlation = root @ root.T
        self._data = posterior.data
        self._columns = self._data.columns[:, self.is_used] * self._sds

        n_steps = len(self._columns)
        self._edges = np.unique(np.linspace(0, n_steps, _N_BLOCKS + 1).astype(int))
        blocks = np.split(self._columns, self._edges[1:-1])
        self._crosses = np.array([block.T @ block for block in blocks])
        self._psi = pilot.psi(max(int(_FAR_LEAD * n_steps / _N_BLOCKS), 1))

    def refit(self, taken: np.ndarray) -> Refit:
        """Regress on the marked columns alone."""
        inside, correlation, z = self._restricted(taken)
        cross = self._crosses.sum(axis=0)[np.ix_(inside, inside)]
        system = cross @ correlation + np.eye(len(inside))
        duals = np.linalg.solve(system, self._columns[:, inside].T @ z)
        effects = correlation @ duals
        means = self._centre * taken[:, None]
        means[np.flatnonzero(self.is_used)[inside]] += effects * self._sds[inside, None]
        owed_squares = (duals * effects).sum(axis=0)
        log_det = np.linalg.slogdet(system)[1]
        squares = ((z - self._columns[:, inside] @ effects) ** 2).sum(axis=0) + owed_squares
        deviance = len(z) * np.log(squares[self._reference] + np.finfo(float).tiny) + log_det
        return Refit(means, owed_squares, log_det, deviance)

    def held_out_errors(self, taken: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
        """Return the absolute error in each block, one step ahead and far ahead: (2, blocks).

        The columns that are `taken` are estimated. Any of them that are not `used` are then left
        out of the forecast.
        """
        inside, correlation, z = self._restricted(taken)
        columns = self._columns[:, inside]
        z = z[:, self._reference]
        crosses = self._crosses[:, inside][:, :, inside]
        products = np.add.reduceat(columns * z[:, None], self._edges[:-1])
        systems = (crosses.sum(axis=0) - crosses) @ correlation + np.eye(len(inside))
        duals = np.linalg.solve(systems, (products.sum(axis=0) - products)[:, :, None])
        effects = duals[:, :, 0] @ correlation  # (blocks, columns)
        if used is not None:
            effects *= used[self.is_used][inside]
        near = z - np.einsum("tk,tk->t", columns, effects.repeat(np.diff(self._edges), axis=0))
        far = oaconvolve(near, self._psi)[: len(near)]
        return np.add.reduceat(np.abs([near, far]), self._edges[:-1], axis=1)

    def _restricted(self, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the numbers of the columns in use, their prior, and z less its prior mean."""
        inside = np.flatnonzero(taken[self.is_used])
        z = self._data.z - self._data.columns @ (self._centre * taken[:, None])
        return inside, self._correlation[np.ix_(inside, inside)], z
