"""Scenarios of a series' shocks, drawn under the pilot model a stretch at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import Whitened
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import Events, Shocks
from sktime_bsma._effects.shocks.recurrence import ordinary_demand
from sktime_bsma._effects.shocks.scenarios import draw_inclusion, with_sizes
from sktime_bsma._effects.shocks.shortlist import shortlist
from sktime_bsma._effects.shocks.stretch import Stretch
from sktime_bsma._effects.shocks.volatility import volatility
from sktime_bsma._effects.shrinkage import cholesky

N_SCENARIOS = 200
_NEGLIGIBLE = 0.05  # error sds: a column that can move no value by more explains no shock
_LEAST_DOF = 8  # with fewer values no shock can be told from the noise
# A long series is taken in stretches, so that the work is linear in its length. Each also sees a
# context of values before it. Both have a least length in steps, and one in longest periods.
_STRETCH_STEPS = 1500
_STRETCH_CYCLES = 10
_CONTEXT_STEPS = 200
_CONTEXT_CYCLES = 3
_LOOKAHEAD_DIVISOR = 3  # the context after a stretch is so many times shorter


@dataclass(frozen=True, eq=False)
class ShockSampler:
    """A series under each transform, with the other terms that might explain its odd values.

    The seed is fixed, so that the shocks, and the weights of models, depend on the data alone.
    """

    sample: Sample
    z: np.ndarray  # (steps, transforms)
    transforms: tuple[Transform, ...]  # the first decides which shocks there are
    floors: np.ndarray  # under the sum of squares, by transform
    columns: np.ndarray
    column_sds: np.ndarray  # generous, in error sds
    whitened: Callable[[np.ndarray], Whitened]  # filters those columns, and any series
    pilot: Pilot
    cycles: tuple[float, ...]  # the steps in those that the columns carry, and that have repeated
    pace: float

    def draw(self, earlier: Shocks | None = None) -> Shocks:
        """Draw the scenarios, keeping those of `earlier` on the steps that are settled."""
        n = len(self.z)
        rng = np.random.default_rng(0)
        n_scenarios = N_SCENARIOS if earlier is None else earlier.n_scenarios

        def scenarios(stretch: Stretch, floors: np.ndarray) -> Events | None:
            if (listed := shortlist(stretch, floors[0])) is None:
                return None
            included = draw_inclusion(stretch, listed, floors[0], n_scenarios, rng)
            return with_sizes(stretch, listed, included, floors, rng)

        events = self._by_stretch(scenarios, n_scenarios, earlier)
        cleaned = self.z - events.total(n) / n_scenarios
        sigmas, recent = self._noise(cleaned, events, n_scenarios, earlier)
        return Shocks(
            events=events,
            n_scenarios=n_scenarios,
            transforms=self.transforms,
            sigmas=sigmas,
            volatility=recent,
            orders=self.pilot.orders,
            point=self.pilot.point,
            settled=n if earlier is None else earlier.settled,
        )

    def obvious(self) -> Shocks | None:
        """Return as one scenario any shocks that a rough pilot can be sure of; no volatility."""

        def scenario(stretch: Stretch, floors: np.ndarray) -> Events | None:
            listed = shortlist(stretch, floors[0], only_obvious=True)
            return listed and with_sizes(stretch, listed, listed.start[None], floors)

        events = self._by_stretch(scenario, 1)
        ones = np.ones(len(self.transforms))
        if not len(events.steps):
            return None
        return Shocks(
            events=events,
            n_scenarios=1,
            transforms=self.transforms,
            sigmas=ones,
            volatility=ones[:, None],
            orders=self.pilot.orders,
            point=self.pilot.point,
            settled=0,
        )

    def _by_stretch(
        self,
        find: Callable[[Stretch, np.ndarray], Events | None],
        n_scenarios: int,
        earlier: Shocks | None = None,
    ) -> Events:
        """Search each stretch, given the mean effect of the shocks before it."""
        cleaned = self.z
        no_rows = np.empty(0, np.int32)
        n = len(cleaned)
        settled = 0 if earlier is None else earlier.settled
        no_sizes = np.empty((len(self.transforms), 0))
        parts = [Events(no_rows, no_rows, no_rows, no_sizes, prior.decays(self.pace))]
        if earlier is not None:
            parts.append(earlier.events[earlier.events.steps < settled])
        n_removed = 1  # the parts whose effect `cleaned` is free of
        longest = max(self.pilot.orders.periods)
        length = max(_STRETCH_STEPS, _STRETCH_CYCLES * longest)
        context = max(_CONTEXT_STEPS, _CONTEXT_CYCLES * longest)
        lookahead = context // _LOOKAHEAD_DIVISOR
        edges = np.linspace(settled, n, max(round((n - settled) / length), 1) + 1).astype(int)
        # One size for all, so that they share their `Precision`.
        size = min(max(int(np.diff(edges).max()) + context, length) + lookahead, n)
        for start, end in pairwise(edges.tolist()):
            if len(parts) > n_removed:
                cleaned = cleaned - parts[-1].total(n) / n_scenarios
                n_removed = len(parts)
            first = min(max(end + lookahead - size, 0), n - size)
            rows = slice(first, first + size)
            stretch = self._stretch(cleaned, rows, start)
            if stretch and (found := find(stretch, self.floors + stretch.rounding)):
                found = replace(found, steps=found.steps + rows.start)
                parts.append(found[found.steps < end])
        return Events.joined(parts).in_order()

    def _stretch(self, z: np.ndarray, rows: slice, start: int) -> Stretch | None:
        sample = self.sample.at(rows)
        orders = self.pilot.orders
        if sample.observed.sum() < orders.n_start + _LEAST_DOF:
            return None
        flat = self.pilot.flat_columns(sample)
        columns = self.columns[rows] * self.column_sds
        seen = np.abs(columns).max(axis=0) > _NEGLIGIBLE
        stretch = Stretch(
            orders,
            self.pilot.coefficients,
            z[rows] - z[rows][sample.observed.argmax()],
            np.hstack([flat, columns[:, seen]]),
            np.append(np.zeros(flat.shape[1]), np.ones(seen.sum())),
            start - rows.start,
            self.pace,
            self.cycles,
        )
        stretch.allowed &= ~ordinary_demand(sample.y)
        return stretch if stretch.dof >= _LEAST_DOF else None

    def _noise(
        self, cleaned: np.ndarray, events: Events, n_scenarios: int, earlier: Shocks | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the error sd under each transform, and the recent variance before each step."""
        columns, errors, dof, scored, cross = self.whitened(cleaned)
        sds = self.column_sds[:, None]
        if columns.size:
            # A ridge regression on the columns. Their effects have the covariance root' root.
            root = lapack.dtrtri(cholesky(cross * sds * sds.T), lower=True)[0]
            scores = sds * (columns.T @ errors)
            coefficients = sds * (root.T @ (root @ scores))
            errors = errors - columns @ coefficients
            dof -= len(root) - (root**2).sum()  # the effects that the data determine
        squares = errors**2 + self.floors / max(len(errors), 1)
        squares *= len(errors) / max(dof, 1)
        sigmas = np.sqrt(np.maximum(squares.sum(axis=0), self.floors) / max(len(squares), 1))
        sigmas = sigmas if earlier is None else earlier.sigmas  # as the draws still have
        squares /= sigmas**2
        period = max(self.pilot.orders.periods)
        is_scored = np.bincount(scored, minlength=len(cleaned)) > 0
        return sigmas, volatility(squares, is_scored, events, n_scenarios, sigmas[0], period)
