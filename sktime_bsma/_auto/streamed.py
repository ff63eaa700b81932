"""The streamed solver, for long series: constant work a step, and a backtest for evidence."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.backtest import N_LEAD_GROUPS, even_pairs, scored_pairs
from sktime_bsma._auto.bank import (
    LOG_SCALE,
    N_COORDINATES,
    Arimas,
    Limits,
    Ranges,
    Uniforms,
    divided,
    padded,
    sobol,
)
from sktime_bsma._auto.solver import (
    RECENCIES,
    Evidence,
    Responses,
    SeasonalFactors,
    echoed,
    psi_weights,
    slots_for,
    summed,
)
from sktime_bsma._auto.streamed_seasons import table_sets
from sktime_bsma._kernels import streamed_bank as kernels
from sktime_bsma._kernels.alignment import aligned, aligned_empty, aligned_zeros
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import NO_CLIP, Pairs

_N_ARIMAS = 64
_RANGES = Ranges((10, 1.5, 0.8, 0.25, 0.05, 0.006, 4e-4), favoured_q=2)
_FEWER_DRIFTS = 1.5  # divides the share of the models that have a drift
_ONE_DIFFERENCE = 0.5  # a uniform number that chooses d = 1

# Half of the models clip their errors. In some of those the level still follows the whole error:
# in the most robust, and in those with a quick level, which would else lag behind a true shift.
_CLIP = 3.0  # in mean absolute errors
_FOLLOWS_ABOVE = 0.8  # of the uniform number that chooses the models that clip
_QUICK_LEVEL = 0.7  # the psi weight above which a level is quick
_QUICK_LAG = 4  # the lag of that weight

_FLOOR = 0.2  # is added to a loss, in units of the least over the whole backtest
_TINY = 1e-300  # keeps the log of a loss of zero finite
_SMALL_DIVISOR = 1e-9  # stands for zero, where there is no table
_SMOOTHING_SCALE = 15  # brings that attribute to a size of about 1
_SHARED_LEADS = 720
_N_WORK_ROWS = 3  # that `remove_season` needs


class _Split(NamedTuple):
    """The regular models, as the first three fields of the kernel's `Filters`."""

    settings: np.ndarray  # (settings, models)
    ar: np.ndarray  # (lags, models)
    gains: np.ndarray  # (lags, models)


class _Scale(NamedTuple):
    """How the kernel undoes a transform. Its result is (y - origin) / unit."""

    inverse: np.ndarray  # as `Scoring` takes it
    unit: float
    origin: float


@dataclass(frozen=True, eq=False)
class StreamedSolver:
    """Every set of tables, with every ARIMA model in turn: see `_kernels/streamed_bank.py`."""

    arimas: Arimas
    clips: np.ndarray  # (regular models,): the bound on an error, in mean absolute errors
    follows: np.ndarray  # whether the level takes the whole of a clipped error, as after a shift
    tables: np.ndarray  # (sets, periods, the kernel's settings); a memory of 0 is no table

    name = "streamed"
    loss_names = tuple(f"leads {i + 1}, {past}" for i in range(N_LEAD_GROUPS) for past in RECENCIES)

    @property
    def periods(self) -> tuple[int, ...]:
        """The period of each table."""
        return tuple(self.tables[0, :, kernels.PERIOD].astype(int).tolist())

    @cached_property
    def seasonal_factors(self) -> SeasonalFactors:
        """The factors whose steady state is that of the tables, but for any smoothing."""
        _, memory, _, shrinkage, _, multiplies = self.tables.repeat(len(self.arimas), axis=0).T
        gain = np.divide(1, memory, out=np.zeros(memory.shape), where=memory > 0)
        kept = 1 - gain * (memory > 1)
        Phi = (memory > 0) * (1 - gain * shrinkage / (shrinkage + 2 * memory + _SMALL_DIVISOR))
        return SeasonalFactors(self.periods, Phi, -kept * (memory > 1), multiplies > 0)

    @cached_property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on."""
        regular = self.arimas.attributes | {
            # It takes only a bounded part of a large error.
            "clips": self.clips < NO_CLIP,
            # But its level takes the whole, as after a shift.
            "follows": self.follows,
        }
        attributes = {name: np.tile(values, len(self.tables)) for name, values in regular.items()}
        tables = padded(self.tables.T.swapaxes(0, 1), len(self.periods) + 2)
        # Each is (periods, models).
        period, memory, reach, _, _, multiplies = tables.repeat(len(self.arimas), 2).swapaxes(0, 1)
        for name, rows in {"first": slice(1), "further": slice(1, None)}.items():
            attributes[f"{name} season"] = (memory[rows] > 0).max(axis=0)
            # The log of the cycles that its table remembers.
            attributes[f"{name} memory"] = (
                np.log(np.maximum(memory[rows], 1)).max(axis=0) / LOG_SCALE
            )
            # It is a seasonal difference: its table holds the level too.
            attributes[f"{name} multiplies"] = multiplies[rows].max(axis=0)
        return attributes | {
            # The share of the cycle that its table is smoothed over.
            "first smoothing": _SMOOTHING_SCALE * reach[0] / np.maximum(period[0], 1),
            # Under a seasonal difference, a long memory of the regular part counts twice.
            "multiplies, by memory": multiplies.max(axis=0) * attributes["log memory"],
        }

    def evidence(
        self, responses: Responses, y: np.ndarray, squares: np.ndarray, log_dets: np.ndarray
    ) -> Evidence:
        """Return the log of the mean absolute error, by group of leads, at three recencies.

            loss = log(weighted mean |error in y| + floor) + log_det / (2 steps)

        A response whose transform the kernel cannot undo has infinite losses.
        """
        n = len(y)
        n_responses = len(responses.z)
        n_arimas = len(self.arimas)
        pairs, groups, recency = scored_pairs(~np.isnan(y), self.periods)
        targets = pairs.targets
        furthest = _rounded_up(pairs.leads.max())
        errors = aligned_zeros(
            n_responses, len(self.tables), N_LEAD_GROUPS, len(RECENCIES), n_arimas
        )
        sigmas = np.ones((n_responses, len(self.tables), n_arimas))
        typical = np.nanmean(y, keepdims=True)
        no_sums = (np.empty(0), np.zeros(n_arimas // WIDTH, np.int64), np.empty((0, 0, 0)))
        for row, (z, terms, shocks, transform) in enumerate(zip(*responses, strict=True)):
            scale = _scale_of(transform, responses.transforms)
            if scale is None:
                errors[row] = np.inf
                continue
            known = (terms + shocks)[targets]
            truth = z[targets] + known
            z_unit, power, _ = scale.inverse
            truth = truth * z_unit if power == 1 else transform.inverse(truth) - scale.origin
            truth = truth / scale.unit
            for tables, of_tables in zip(self.tables, errors[row], strict=True):
                left, seasonal = self._deseasonalized(z, tables, pairs, known)
                scoring = kernels.Scoring(scale.inverse, truth, groups, recency, of_tables)
                filters = _filters(self, furthest, _echoes(tables))
                kernels.stream(left, seasonal, pairs, filters, scoring, *no_sums, self._room())
            errors[row] *= scale.unit
            # The nearest errors, taken back to the units of z, stand for the one-step sd.
            slope = np.exp(transform.log_derivative(typical))
            slope = slope if len(set(responses.transforms)) > 1 else 1 / z_unit
            sigmas[row] = np.hypot(errors[row, :, 0, 0] * slope, np.sqrt(squares[row] / n))

        # (groups, recencies, responses, models), where the models are the sets times the ARIMAs.
        by_kind = np.einsum("rsgka->gkrsa", errors)
        by_kind = by_kind.reshape(N_LEAD_GROUPS, len(RECENCIES), n_responses, -1)
        # A quiet spell in which some model made no error at all proves little, hence the floors.
        floors = _FLOOR * np.fmin.reduce(by_kind[:, 0, 0], axis=1)[:, None, None, None] + _TINY
        losses = np.log(by_kind + floors) + log_dets[:, None] / n / 2
        least = np.fmin.reduce(losses[0, 0], axis=-1)
        return Evidence(np.vstack([*losses]), sigmas.reshape(n_responses, -1), least)

    def backtest(self, observed: np.ndarray) -> Pairs:
        """Return forecasts of the latest values, with the leads in turn."""
        return even_pairs(observed, self.periods)

    def moments(
        self, z: np.ndarray, weights: np.ndarray, pairs: Pairs, by_model: bool = False
    ) -> np.ndarray:
        """See `Solver`."""
        slots = slots_for(weights, by_model)
        moments = aligned_zeros(slots.size if by_model else len(z), len(pairs.leads), 2 * WIDTH)
        slots, weights = (each.reshape(len(z), len(self.tables), -1) for each in (slots, weights))
        furthest = _rounded_up(pairs.leads.max())
        none = np.empty(0)
        scoring = kernels.Scoring(none, none, pairs.leads[:0], none[:, None], np.empty((0, 0, 0)))
        for row, number in np.argwhere(slots.max(axis=2) >= 0):  # each set that has any weight
            tables = self.tables[number]
            left, seasonal = self._deseasonalized(z[row], tables, pairs, np.zeros(len(pairs.leads)))
            sums = (weights[row, number], slots[row, number], moments)
            filters = _filters(self, furthest, _echoes(tables))
            kernels.stream(left, seasonal, pairs, filters, scoring, *sums, self._room())
        return summed(moments, len(z), by_model)

    def sds(self, observed: np.ndarray, leaders: np.ndarray, pairs: Pairs) -> np.ndarray:
        """See `Solver`. The filters are taken to have settled."""
        psi = psi_weights(self, leaders, pairs.leads.max())
        return np.sqrt(np.cumsum(psi**2, axis=0))[pairs.leads - 1]

    def _deseasonalized(
        self, z: np.ndarray, tables: np.ndarray, pairs: Pairs, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the tables leave of z, and their forecasts added to `known`."""
        left = z.copy()
        seasonal = known.astype(float)
        room = np.empty((_N_WORK_ROWS, len(z) + 1))
        for settings in tables:
            if settings[kernels.MEMORY] and settings[kernels.PERIOD] <= len(z):
                kernels.remove_season(left, settings, pairs, seasonal, room)
        return left, seasonal

    def _room(self) -> np.ndarray:
        return aligned_empty((len(self._split.ar) + 1) * WIDTH)

    @cached_property
    def _split(self) -> _Split:
        """Split each model as Beveridge and Nelson do: psi[j] = level + slope j + departure[j].

        With r(B) = ma(B) / ar(B), one difference has the level r(1). Two have the slope r(1) and
        the level r(1) - r'(1). The departure fades as the AR polynomial says.
        """
        ar = self.arimas.ar
        d = self.arimas.d
        ma = self.arimas.ma
        ar_sum = ar.sum(axis=0)
        total = ma.sum(axis=0) / ar_sum
        derivative = (np.arange(len(ma)) @ ma - total * (np.arange(len(ar)) @ ar)) / ar_sum
        level = np.choose(d, [0 * total, total, total - derivative])
        slope = (d == 2) * total
        lags = max(len(ar) - 1, len(ma) - 1, 1)
        departure = self.arimas.psi(lags + 1)[1:] - level - slope * np.arange(1, lags + 1)[:, None]
        ar = padded(ar, lags + 1)
        gains = np.array([(ar[: j + 1] * departure[j::-1]).sum(axis=0) for j in range(lags)])
        persistence = np.maximum(1 + gains.sum(axis=0) / ar_sum, 1)
        has_drift = self.arimas.has_drift | (d == 2)
        settings = np.array([level, slope, has_drift, persistence, self.clips, self.follows])
        return _Split(aligned(settings), aligned(-ar[1:]), aligned(gains))


def _echoes(tables: np.ndarray) -> tuple[tuple[int, float], ...]:
    """Return the period and the gain of any table that holds the level."""
    return tuple(
        (int(table[kernels.PERIOD]), 1 / table[kernels.MEMORY])
        for table in tables.tolist()
        if table[kernels.MULTIPLIES]
    )


def _rounded_up(lead: int) -> int:
    """Return a lead at least as far, which many series have in common, so they share `_filters`."""
    return -(-int(lead) // _SHARED_LEADS) * _SHARED_LEADS


@lru_cache(48)
def _filters(
    solver: StreamedSolver, furthest: int, echoes: tuple[tuple[int, float], ...]
) -> kernels.Filters:
    """Let a table that holds the level take up the forecasts of each cycle, as it would values."""
    if echoes:
        filters = _filters(solver, furthest, echoes[1:])
        period, gain = echoes[0]
        return filters._replace(
            impulses=aligned(echoed(filters.impulses, period, gain)),
            trends=echoed(filters.trends, period, gain),
        )
    lags = len(solver._split.ar)
    impulse = np.eye(lags + 1, 1, -lags).repeat(len(solver.arimas), axis=1)
    trends = np.column_stack([np.ones(furthest), np.arange(1, furthest + 1)])
    impulses = aligned(divided(impulse, solver.arimas.ar, lags + furthest))
    return kernels.Filters(*solver._split, impulses, trends)


def _scale_of(transform: Transform, rivals: tuple[Transform, ...]) -> _Scale | None:
    """Return how the kernel undoes a transform, or None if it cannot.

    It can undo only a logarithm. A transform without rivals need not be undone at all.
    """
    if transform.power is None or len(set(rivals)) == 1:
        return _Scale(np.array([transform.unit, 1.0, np.inf]), unit=1.0, origin=0.0)
    if transform.power != 0 or transform.origin is None:
        return None
    knee = np.inf if transform.knee is None else transform.forward(np.array(transform.knee))
    inverse = np.array([transform.unit, transform.power, knee])
    return _Scale(inverse, unit=transform.centre, origin=transform.origin)


@lru_cache(16)
def streamed_solver(limits: Limits, clips: bool) -> StreamedSolver:
    """Draw the bank."""
    points = sobol(_N_ARIMAS, N_COORDINATES + 1)
    uniforms = Uniforms(*points[:N_COORDINATES])  # views of the points
    robustness = points[N_COORDINATES]
    uniforms.drift[:] *= _FEWER_DRIFTS
    # So small a sample would miss the random walk with drift. The first two models are made so,
    # the one plain and the other clipped.
    points[:, :2] = 0
    uniforms.differences[:2] = _ONE_DIFFERENCE
    robustness[1] = 1
    arimas = Arimas.drawn(uniforms, limits, _RANGES)

    # With two differences, the level, the slope and the departure must all see the same error.
    robustness = robustness * clips * (arimas.d < 2)
    # The half of the models that clip come last, in blocks that the others do not share.
    order = np.argsort(robustness, kind="stable")
    arimas = arimas[order]
    robustness = robustness[order]
    is_clipping = robustness > robustness[_N_ARIMAS // 2 - 1]
    is_quick = arimas.psi(_QUICK_LAG + 1)[_QUICK_LAG] > _QUICK_LEVEL
    return StreamedSolver(
        arimas=arimas,
        clips=np.where(is_clipping, _CLIP, NO_CLIP),
        follows=is_clipping & ((robustness > _FOLLOWS_ABOVE) | is_quick),
        tables=table_sets(limits.seasonal_factors, clips),
    )
