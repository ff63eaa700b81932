"""One draw of the parameters, and what follows from it: errors, missing values and futures."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from sktime_bsma._kernels.vector import Links, Recursion, dies_away, recurse
from sktime_bsma._vector.layout import Layout

GAPS_AT_ONCE = 64  # missing values that are drawn jointly; the work grows with the square
_MEMORIES = 20  # how far, in longest lags, MA terms are followed; 0.85 ** 20 is 4%


@dataclass(frozen=True, eq=False)
class Draw:
    """The coefficients of k equations, and the Cholesky factor of their errors' covariance."""

    places: np.ndarray  # (3, links): the target, source and lag of each AR coefficient
    ar: np.ndarray
    harmonics: np.ndarray  # (waves, k)
    theta: np.ndarray  # (k, MA lags)
    root: np.ndarray

    @property
    def _links(self) -> Links:
        return Links._make((*self.places, self.ar))

    def stabilised(self, rng: np.random.Generator) -> "Draw":
        """Shrink the AR coefficients, 1% at a time, until a disturbance dies away.

        Running the sparse recursion is far quicker than finding the companion's eigenvalues. With
        lags up to 12, a thousand rounds let through roots up to 0.999.
        """
        draw, shape = self, (2 * self.places[2].max(initial=12), len(self.root))
        while not dies_away(draw._links, rng.normal(size=shape), 1000):
            draw = replace(draw, ar=0.99 * draw.ar)
        return draw

    def run(
        self, layout: Layout, mean: np.ndarray, w: np.ndarray, start: int, future: np.ndarray
    ) -> Recursion:
        """Find the errors of a batch of tables w, and go on with the errors of the `future`."""
        w, errors = np.concatenate([w, future]), np.concatenate([np.zeros(w.shape), future])
        n, k, batch = w.shape
        is_factor = layout.is_factor
        lags = layout.ma_lags * ((self.theta != 0) | is_factor)
        size = 1 + (lags * ~is_factor).max(initial=0) + (lags * is_factor).sum(axis=1).max()
        room = np.zeros((k, n - start + 1, size)), np.empty(size), np.empty((k, batch))
        run = Recursion(layout.ma_lags, is_factor, self.theta, mean, w, errors, *room)
        recurse(self._links, run, start, n - len(future))
        return run

    def ar_responses(self, layout: Layout, n_steps: int) -> np.ndarray:
        """Return w's response to an impulse in each column, by the AR part: (steps, k, k)."""
        k = len(self.root)
        impulses = np.zeros((n_steps, k, k))
        impulses[:1] = np.eye(k)
        without_ma = replace(self, theta=np.zeros_like(self.theta))
        return without_ma.run(layout, np.zeros((n_steps, k)), impulses[:0], 0, impulses).w


class Table:
    """A table z without NaN, whose first row has the phase 0, and the work of any draw on it."""

    def __init__(self, layout: Layout, z: np.ndarray, n_ahead: int = 0) -> None:
        self.layout, self.z, self._waves = layout, z, layout.harmonics(len(z) + n_ahead)[0]
        self._reach = _MEMORIES * max(layout.memory, layout.ma_lags.max(initial=0))

    def _run(
        self, draw: Draw, first: int, z: np.ndarray, future: np.ndarray | None = None
    ) -> tuple[Recursion, int]:
        """Run a batch of stretches that begin at the row `first`; say where their errors start."""
        future = z[:0] if future is None else future
        start = self.layout.memory if first else self.layout.start
        mean = self._waves[first : first + len(z) + len(future)] @ draw.harmonics
        return draw.run(self.layout, mean, self.layout.differenced(z), start, future), start

    def one_step(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors from `start` on, and the factors that make one-step errors of them."""
        run, start = self._run(draw, 0, self.z[..., None])
        return run.errors[start:, :, 0], run.band[:, :-1, 0].T

    def missing_values(self, draw: Draw, cells: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Draw these (row, column) cells given all others, once for each column of `noise`.

        The errors are linear in the cells, so this is a regression on how each cell moves them.
        """
        (rows, columns), m = cells.T, len(cells)
        first = max(rows[0] - self._reach, 0)
        z = np.repeat(self.z[first : rows[-1] + self._reach, :, None], m + 1, axis=2)
        z[rows - first, columns, np.arange(m)] += 1
        run, start = self._run(draw, first, z)
        white = (np.linalg.inv(draw.root) @ run.errors[max(start, rows[0] - first) :]).reshape(
            -1, m + 1
        )
        slopes = white[:, :m] - white[:, m:]
        # The first rows have no equation, so stay within a column's spread of where they are.
        anchor = (rows < self.layout.start) / (1 + self.z.var(axis=0))[columns]
        root = np.linalg.cholesky(slopes.T @ slopes + np.diag(anchor))
        mean = self.z[rows, columns] - cho_solve((root, True), slopes.T @ white[:, m])
        return mean[:, None] + solve_triangular(root.T, noise)

    def fill(self, draw: Draw, cells: np.ndarray, noise: np.ndarray) -> None:
        """Replace the values at these cells by a Gibbs step, or with zero noise by their means."""
        for first in range(0, len(cells), GAPS_AT_ONCE):
            own = slice(first, first + GAPS_AT_ONCE)
            values = self.missing_values(draw, cells[own], noise[own, None])
            self.z[tuple(cells[own].T)] = values[:, 0]

    def paths(self, draw: Draw, cells: np.ndarray, n_seen: int, noise: np.ndarray) -> np.ndarray:
        """Return the last `n_seen` rows of z with the `cells` drawn afresh, and then w's future.

        `noise` has a column per path; a row per cell, and then one per future step and column.
        """
        return self.paths_and_band(draw, cells, n_seen, noise)[0]

    def paths_and_band(
        self, draw: Draw, cells: np.ndarray, n_seen: int, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `paths`, and the MA weight of each future error: (k, future steps, lags)."""
        (n, k), m, batch = self.z.shape, len(cells), noise.shape[1]
        first = max(min([n - n_seen, *cells[:1, 0]]) - self._reach, 0)
        z = np.repeat(self.z[first:, :, None], batch, axis=2)
        if m:
            z[cells[:, 0] - first, cells[:, 1]] = self.missing_values(draw, cells, noise[:m])
        future = draw.root @ noise[m:].reshape(-1, k, batch)
        run, _ = self._run(draw, first, z, future)
        paths = np.concatenate([z[len(z) - n_seen :], run.w[len(z) :]])
        return paths, run.band[:, -1 - len(future) : -1]
