"""Scenarios of a series' shocks, drawn under the pilot model a stretch at a time."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sktime_bsma._engine.design import Sample
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._engine.kernels.inclusion import Chain, Problem, sample_inclusion
from sktime_bsma._engine.prediction.shocks import Events, Shocks
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.pilot import Pilot
from sktime_bsma._terms.shocks.screening import Shortlist, shortlist
from sktime_bsma._terms.shocks.stretch import Stretch
from sktime_bsma._terms.shocks.volatility import volatility

N_SCENARIOS = 200
_WARMUP_SHARE = 0.15
_LEAST_DOF = 8  # with fewer values no shock can be told from the noise
# A long series is taken in stretches, so that the work is linear in its length. Each sees some
# values on either side. The sizes are at least these numbers of steps, and of longest periods.
_STRETCH, _CONTEXT = (1500, 10), (200, 3)


@dataclass(frozen=True, eq=False)
class ShockSampler:
    """A series under each transform, with the other terms that might explain its odd values.

    The seed is fixed, so that the shocks, and the weights of models, depend on the data alone.
    """

    sample: Sample
    transforms: tuple[Transform, ...]  # the first decides which shocks there are
    floors: np.ndarray  # under the sum of squares, by transform
    columns: np.ndarray
    column_sds: np.ndarray  # generous, in error sds
    pilot: Pilot

    def draw(self, n_scenarios: int = N_SCENARIOS, earlier: Shocks | None = None) -> Shocks:
        """Draw the scenarios, keeping those of `earlier` on the steps that are settled."""
        z = np.column_stack([each.forward(self.sample.y) for each in self.transforms])
        n, settled = len(z), 0 if earlier is None else earlier.settled
        no_rows = np.empty(0, np.int32)
        none = Events(no_rows, no_rows, no_rows, np.empty((z.shape[1], 0)))
        events = none if earlier is None else earlier.events[earlier.events.steps < settled]
        longest = max(self.pilot.orders.periods)
        length, context = (max(steps, cycles * longest) for steps, cycles in (_STRETCH, _CONTEXT))
        edges = np.linspace(settled, n, max(round((n - settled) / length), 1) + 1).astype(int)
        rng, parts, cleaned = np.random.default_rng(0), [events], z
        for start, end in pairwise(edges.tolist()):
            cleaned = cleaned - parts[-1].total(n) / n_scenarios
            rows = slice(max(min(start - context, end - length), 0), min(end + context, n))
            found = self._draw_stretch(cleaned, rows, start, n_scenarios, rng)
            parts.append(none if found is None else found[found.steps < end])
        events = Events.joined(parts)
        sigmas, recent = self._noise(
            z - events.total(n) / n_scenarios, events, n_scenarios, earlier
        )
        settled = n if earlier is None else settled
        return Shocks(events, n_scenarios, self.transforms, sigmas, recent, *self.pilot, settled)

    def _draw_stretch(
        self, z: np.ndarray, rows: slice, start: int, n_scenarios: int, rng: np.random.Generator
    ) -> Events | None:
        sample, orders = Sample(self.sample.y[rows], self.sample.X[rows]), self.pilot.orders
        if sample.observed.sum() < orders.n_start + _LEAST_DOF:
            return None
        flat, seen = self.pilot.flat_columns(sample), self.columns[rows].any(axis=0)
        stretch = Stretch(
            orders,
            self.pilot.coefficients,
            z[rows] - z[rows][sample.observed.argmax()],
            np.hstack([flat, self.columns[rows, seen]]),
            np.append(np.zeros(flat.shape[1]), self.column_sds[seen] ** -2),
            start - rows.start,
        )
        if stretch.dof < _LEAST_DOF:
            return None
        floors = self.floors + stretch.rounding
        listed = shortlist(stretch, floors[0])
        if not len(listed.shocks):
            return None
        included = draw_inclusion(stretch, listed, floors[0], n_scenarios, rng)
        events = _with_sizes(stretch, listed, included, floors, rng)
        return replace(events, steps=events.steps + rows.start)

    def _noise(
        self, cleaned: np.ndarray, events: Events, n_scenarios: int, earlier: Shocks | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the error sd under each transform, and its course."""
        errors, dof = self.pilot.whitened(self.sample, np.hstack([self.columns, cleaned]))
        columns, errors = np.split(errors, [self.columns.shape[1]], axis=1)
        if columns.size:
            gram = columns.T @ columns
            inverse = np.linalg.inv(gram + np.diag(self.column_sds**-2))
            errors = errors - columns @ (inverse @ (columns.T @ errors))
            dof -= (inverse * gram).sum()
        squares = errors**2 + self.floors / max(len(errors), 1)
        sigmas = np.sqrt(np.maximum(squares.sum(axis=0), self.floors) / max(dof, 1))
        sigmas = sigmas if earlier is None else earlier.sigmas  # which the draws still have
        squares *= len(errors) / max(dof, 1) / sigmas**2
        scored = Filter.of(self.pilot.orders, self.sample.observed, cleaned).scored
        periods = self.pilot.orders.periods
        return sigmas, volatility(squares, scored, events, n_scenarios, sigmas, periods)


def draw_inclusion(
    stretch: Stretch, listed: Shortlist, floor: float, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Mark, in a row per draw, the listed shocks that are there."""
    k = len(listed.shocks)
    gram = np.empty((k + 1, k + 1))
    gram[:k, :k], gram[k, k] = listed.gram, stretch.squares[0]
    gram[k, :k] = gram[:k, k] = stretch.scores[0, listed.shocks]
    sds = np.sqrt(np.diag(listed.gram))
    rivals = np.argwhere(np.triu(np.abs(listed.gram) > 0.45 * sds * sds[:, None], 1))
    rivals = rivals[rng.permutation(len(rivals))[: 5 * k]]
    n_sweeps = n_draws + max(int(_WARMUP_SHARE * n_draws), 4)
    chain = Chain(
        listed.start.copy(),
        rng.standard_exponential((n_sweeps, k + len(rivals))),
        np.zeros((n_draws, k), dtype=bool),
    )
    odds, dof = listed.log_odds.copy(), float(stretch.dof)
    sample_inclusion(Problem(gram, dof, float(floor), odds, listed.bonus, rivals), chain)
    return chain.included


def _with_sizes(
    stretch: Stretch,
    listed: Shortlist,
    included: np.ndarray,
    floors: np.ndarray,
    rng: np.random.Generator,
) -> Events:
    """Draw each scenario's sizes under every transform, from the same normal noise."""
    counts = included.sum(axis=1)
    width = max(counts.max(), 1)
    picks = np.argsort(~included, axis=1, kind="stable")[:, :width]
    real = np.arange(width) < counts[:, None]
    both = real[:, :, None] & real[:, None, :]
    grams = np.where(both, listed.gram[picks[:, :, None], picks[:, None, :]], np.eye(width))
    scores = stretch.scores.T[listed.shocks[picks]] * real[:, :, None]
    # Each pair of scenarios has opposite noise, so that little of it is left in the mean.
    noise = rng.normal(size=(len(picks), width, 1))
    noise[1::2] = -noise[:-1:2]
    solved = np.linalg.solve(grams, np.dstack([scores, np.linalg.cholesky(grams) @ noise]))
    means, spreads = solved[..., :-1], solved[..., -1:]
    squares = np.maximum(stretch.squares - (means * scores).sum(axis=1), 0) + floors
    sizes = means + spreads * np.sqrt(squares / stretch.dof)[:, None, :]
    kinds, steps = np.divmod(listed.shocks[picks[real]].astype(np.int32), stretch.n)
    return Events(np.nonzero(real)[0].astype(np.int32), steps, kinds, sizes[real].T)
