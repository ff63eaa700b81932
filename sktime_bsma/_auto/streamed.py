"""The streamed solver, for long series: constant work a step, and a backtest for evidence."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.bank import (
    N_COORDINATES,
    Arimas,
    Limits,
    Ranges,
    SeasonLimits,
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
from sktime_bsma._kernels import streamed_bank as kernels
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import NO_CLIP, Pairs

_N_ARIMAS, _RANGES = 64, Ranges((10, 1.5, 0.8, 0.25, 0.05, 0.006, 4e-4), favoured_q=2)
_CLIP = 3.0  # in mean absolute errors
_N_ORIGINS, _N_LEADS, _FURTHEST = 64, 8, 720  # of the backtest
_BACKTESTED = 8192  # the latest steps, or four of the longest cycle
_FLOOR = 0.2  # is added to a loss, in units of the least over the whole backtest
_N_ERRORS = 3072  # that the spread sees


class Table(NamedTuple):
    """How a season is learnt."""

    memory: float  # in cycles
    smoothing: float = 0.0  # as a share of the cycle
    shrinkage: float = 0.0  # in cycles
    clip: float = NO_CLIP
    multiplies: bool = False  # whether it holds the level too; only the last of a set may


_ALONE = (
    Table(1, multiplies=True),
    Table(2.5, multiplies=True),
    Table(8, multiplies=True),
    Table(2.5),
    Table(8, shrinkage=0.2),
    Table(40),
    Table(12, clip=1.5),
    Table(3, smoothing=0.05, shrinkage=0.5),
    Table(40, smoothing=0.07, shrinkage=2, clip=2),
    Table(20, smoothing=0.02, clip=1.2),
)
# The first season, with a longer one on what it leaves.
_IN_PAIRS = (
    (None, Table(20)),
    (Table(20), Table(2, multiplies=True)),
    (Table(4), Table(5, multiplies=True)),
    (Table(40, clip=1.5), Table(8, clip=1.5)),
    (Table(6), Table(20, shrinkage=1)),
    (Table(12, clip=2), Table(5, smoothing=0.008, shrinkage=0.5, clip=2)),
    (Table(30, smoothing=0.02, clip=2), Table(20, smoothing=0.02, shrinkage=1, clip=2)),
    (Table(3), Table(10, smoothing=0.05, shrinkage=1.5)),
)


@dataclass(frozen=True, eq=False)
class StreamedSolver:
    """Every set of tables, with every ARIMA model in turn: see `_kernels/streamed_bank.py`."""

    arimas: Arimas
    clips: np.ndarray
    follows: np.ndarray  # whether the level takes the whole of a clipped error, as after a shift
    tables: np.ndarray  # (sets, periods, the kernel's settings); a memory of 0 is no table

    name = "streamed"
    loss_names = tuple(f"leads {i + 1}, {past}" for i in range(_N_LEADS // 2) for past in RECENCIES)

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
        Phi = (memory > 0) * (1 - gain * shrinkage / (shrinkage + 2 * memory + 1e-9))
        return SeasonalFactors(self.periods, Phi, -kept * (memory > 1), multiplies > 0)

    @cached_property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on."""
        own = self.arimas.attributes | {"clips": self.clips < NO_CLIP, "follows": self.follows}
        own = {name: np.tile(values, len(self.tables)) for name, values in own.items()}
        tables = padded(self.tables.T.swapaxes(0, 1), len(self.periods) + 2)
        for name, rows in {"first": tables[:1], "further": tables[1:]}.items():
            settings = rows.repeat(len(self.arimas), 2).swapaxes(0, 1)
            period, memory, reach, shrinkage, clip, multiplies = settings
            own[f"{name} multiplies"] = multiplies.max(axis=0)
            own[f"{name} season"] = (memory > 0).max(axis=0)
            own[f"{name} memory"] = np.log(np.maximum(memory, 1)).max(axis=0) / 3
            own[f"{name} smoothing"] = 15 * (reach / np.maximum(period, 1)).max(axis=0)
            own[f"{name} shrinkage"] = shrinkage.max(axis=0)
            own[f"{name} clips"] = ((memory > 0) & (clip < NO_CLIP)).max(axis=0)
        multiplies = own["first multiplies"] + own["further multiplies"]
        return own | {
            "multiplies, by memory": multiplies * own["log memory"],
            "multiplies a drift": multiplies * own["drift"],
        }

    def evidence(
        self, responses: Responses, y: np.ndarray, squares: np.ndarray, log_dets: np.ndarray
    ) -> Evidence:
        """Return the log of the mean absolute error, by group of leads, at three recencies."""
        n, n_arimas = len(y), len(self.arimas)
        pairs, groups, recency = self._scored_pairs(~np.isnan(y))
        targets, furthest = pairs.origins + pairs.leads - 1, pairs.leads.max()
        losses = np.zeros((len(responses.z), len(self.tables), _N_LEADS // 2, 3, n_arimas))
        sigmas, typical = np.ones(losses.shape[:2] + losses.shape[4:]), np.nanmean(y, keepdims=True)
        no_sums = np.empty(0), np.zeros(n_arimas // WIDTH, np.int64), np.empty((0, 0, 0))
        for row, (z, terms, shocks, transform) in enumerate(zip(*responses, strict=True)):
            if (scale := _scale_of(transform, responses.transforms)) is None:
                losses[row] = np.inf
                continue
            inverse, unit, origin = scale
            known = (terms + shocks)[targets]
            truth = z[targets] + known
            step, power, _ = inverse
            truth = truth * step if power == 1 else transform.inverse(truth) - origin
            truth = truth / unit
            for tables, own in zip(self.tables, losses[row], strict=True):
                left, seasonal = self._deseasonalized(z, tables, pairs, known)
                scoring = kernels.Scoring(inverse, truth, groups, recency, own)
                filters = _filters(self, furthest, _echoes(tables))
                kernels.stream(left, seasonal, pairs, filters, scoring, *no_sums, self._room())
            losses[row] *= unit
            stretch = np.exp(transform.log_derivative(typical))
            stretch = stretch if len(set(responses.transforms)) > 1 else 1 / step
            sigmas[row] = np.hypot(losses[row, :, 0, 0] * stretch, np.sqrt(squares[row] / n))
        by_kind = losses.transpose(2, 3, 0, 1, 4).reshape(_N_LEADS // 2, 3, len(losses), -1)
        # A quiet spell in which some model made no error at all proves little.
        floors = _FLOOR * np.fmin.reduce(by_kind[:, 0, 0], axis=1)[:, None, None, None] + 1e-300
        logs = np.log(by_kind + floors) + log_dets[:, None] / n / 2
        least = np.fmin.reduce(logs, axis=3)
        (near, _, near_latest), *_, (far, far_recent, _) = least.min(axis=2)
        reach = np.log(np.mean(pairs.leads[groups == groups.max()]) + 1)
        facts = {
            "errors grow as a walk's do": 3 * np.clip(2 * (far - near) / reach, 0, 1) ** 2 - 0.5,
            "far is as easy as near": 2 * np.exp(-3 * max(far - near, 0)) - 0.5,
            "latest near errors": np.tanh(near_latest - near),
            "recent far errors": np.tanh(far_recent - far),
        }
        least = np.array([least[0, 0], least[1:].mean(axis=(0, 1))])
        return Evidence(np.vstack([*logs]), sigmas.reshape(len(sigmas), -1), least, facts)

    def backtest(self, observed: np.ndarray) -> Pairs:
        """Return forecasts of the latest values, with the leads in turn."""
        count = min(_N_ERRORS, len(observed) * _N_LEADS)
        return self._pairs(observed, np.linspace(0, 1, count))[0]

    def moments(
        self, z: np.ndarray, weights: np.ndarray, pairs: Pairs, by_model: bool = False
    ) -> np.ndarray:
        """See `Solver`."""
        slots = slots_for(weights, by_model)
        moments = np.zeros((slots.size if by_model else len(z), len(pairs.leads), 2 * WIDTH))
        slots, weights = (each.reshape(len(z), len(self.tables), -1) for each in (slots, weights))
        furthest, none = pairs.leads.max(), np.empty(0)
        scoring = kernels.Scoring(none, none, pairs.leads[:0], none[:, None], np.empty((0, 0, 0)))
        for row, own in np.argwhere(slots.max(axis=2) >= 0):
            left, seasonal = self._deseasonalized(z[row], self.tables[own], pairs, 0 * pairs.leads)
            sums = weights[row, own], slots[row, own], moments
            filters = _filters(self, furthest, _echoes(self.tables[own]))
            kernels.stream(left, seasonal, pairs, filters, scoring, *sums, self._room())
        return summed(moments, len(z), by_model)

    def sds(self, observed: np.ndarray, leaders: np.ndarray, pairs: Pairs) -> np.ndarray:
        """See `Solver`. The filters are taken to have settled."""
        psi = psi_weights(self, leaders, pairs.leads.max())
        return np.sqrt(np.cumsum(psi**2, axis=0))[pairs.leads - 1]

    def _pairs(self, observed: np.ndarray, places: np.ndarray) -> tuple[Pairs, np.ndarray, int]:
        """Forecast the values that lie these shares of the way back through the backtest.

        Also return the number of each lead, and the backtest's length. It leaves out the first
        cycle, in which no table has anything to show.
        """
        n, seen, longest = len(observed), np.flatnonzero(observed), max(self.periods, default=1)
        span = min(n - max(n // 4, min((*self.periods, n // 3)), 1), max(_BACKTESTED, 4 * longest))
        # The golden ratio keeps the leads from falling in step with any season.
        numbers = (np.arange(len(places)) * 0.6180339887 % 1 * _N_LEADS).astype(int)
        leads = np.round(np.clip(n // 5, 1, _FURTHEST) ** (numbers / (_N_LEADS - 1))).astype(
            np.int64
        )
        targets = seen[np.maximum(seen.searchsorted(n - (span - leads) * places) - 1, 1)]
        origins = np.maximum(targets + 1 - leads, 1)
        order = np.argsort(origins, kind="stable")
        return Pairs(origins[order], (targets + 1 - origins)[order]), numbers[order], span

    def _scored_pairs(self, observed: np.ndarray) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """Return pairs that crowd towards the end, their groups of leads, and their weights."""
        places = np.linspace(0, 1, _N_ORIGINS * _N_LEADS) ** 2
        (origins, leads), numbers, span = pairs = self._pairs(observed, places)
        half_lives = np.array([np.inf + leads, span / 8 + leads, 3 + span / 100 + leads / 2])
        recency = 0.5 ** ((len(observed) - origins - leads) / half_lives).T
        members = np.eye(_N_LEADS // 2)[numbers // 2]
        return (
            pairs[0],
            numbers // 2,
            np.ascontiguousarray(recency / (members @ (members.T @ recency))),
        )

    def _deseasonalized(
        self, z: np.ndarray, tables: np.ndarray, pairs: Pairs, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the tables leave of z, and their forecasts added to `known`."""
        left, seasonal, room = z.copy(), known.astype(float), np.empty((3, len(z) + 1))
        for settings in tables:
            if settings[kernels.MEMORY] and settings[kernels.PERIOD] <= len(z):
                kernels.remove_season(left, settings, pairs, seasonal, room)
        return left, seasonal

    def _room(self) -> np.ndarray:
        return np.empty((len(self._split[1]) + 1) * WIDTH)

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The settings, AR and gains that give psi_j as level + slope j + a departure."""
        ar, d, ma = self.arimas.ar, self.arimas.d, self.arimas.ma
        ar_sum, ma_sum = ar.sum(axis=0), ma.sum(axis=0)
        total = ma_sum / ar_sum
        derivative = (np.arange(len(ma)) @ ma - total * (np.arange(len(ar)) @ ar)) / ar_sum
        level, slope = np.choose(d, [0 * total, total, total - derivative]), (d == 2) * total
        lags = max(len(ar) - 1, len(ma) - 1, 1)
        departure = self.arimas.psi(lags + 1)[1:] - level - slope * np.arange(1, lags + 1)[:, None]
        ar = padded(ar, lags + 1)
        gains = np.array([(ar[: j + 1] * departure[j::-1]).sum(axis=0) for j in range(lags)])
        persistence = np.maximum(1 + gains.sum(axis=0) / ar_sum, 1)
        has_drift = self.arimas.has_drift | (d == 2)
        settings = np.array([level, slope, has_drift, persistence, self.clips, self.follows])
        return settings, -ar[1:], gains


def _echoes(tables: np.ndarray) -> tuple[tuple[int, float], ...]:
    """Return the period and the gain of any table that holds the level."""
    return tuple((int(own[0]), 1 / own[1]) for own in tables.tolist() if own[kernels.MULTIPLIES])


@lru_cache(24)
def _filters(
    solver: StreamedSolver, furthest: int, echoes: tuple[tuple[int, float], ...]
) -> kernels.Filters:
    """Let a table that holds the level take up the forecasts of each cycle, as it would values."""
    if echoes:
        filters = _filters(solver, furthest, echoes[1:])
        impulses, trends = (echoed(each, *echoes[0]) for each in filters[-2:])
        return filters._replace(impulses=impulses, trends=trends)
    lags = len(solver._split[1])
    impulse = np.eye(lags + 1, 1, -lags).repeat(len(solver.arimas), axis=1)
    trends = np.column_stack([np.ones(furthest), np.arange(1, furthest + 1)])
    return kernels.Filters(
        *solver._split, divided(impulse, solver.arimas.ar, lags + furthest), trends
    )


def _scale_of(
    transform: Transform, rivals: tuple[Transform, ...]
) -> tuple[np.ndarray, float, float] | None:
    """Return how the kernel undoes a transform, with the unit and the origin of its result.

    It can undo only a logarithm. Other powers have no part, unless there is nothing to compare.
    """
    if transform.power is None or len(set(rivals)) == 1:
        return np.array([transform.unit, 1.0, np.inf]), 1.0, 0.0
    if transform.power != 0 or transform.origin is None:
        return None
    knee = np.inf if transform.knee is None else transform.forward(np.array(transform.knee))
    return np.array([transform.unit, transform.power, knee]), transform.centre, transform.origin


def _settings(wanted: Table | None, season: SeasonLimits, clips: bool) -> tuple[float, ...]:
    """Return the kernel's settings for the allowed table that is most like the wanted one."""
    memory, smoothing, shrinkage, clip, multiplies = wanted or Table(40)
    P, D, Q = season.nearest(int(shrinkage > 0), int(shrinkage == 0), 1)
    if not (P or D) and season.D is None:
        P, D = 0, 1
    if not (P or D) or (wanted is None and season.D != 1):
        return season.period, 0, 0, 0, 0, 0
    reach, clip = round(smoothing * season.period), clip if clips else NO_CLIP
    return season.period, memory if Q else 1, reach, P * (shrinkage or 0.2), clip, D * multiplies


@lru_cache(16)
def streamed_solver(limits: Limits, clips: bool) -> StreamedSolver:
    """Draw the bank."""
    points = sobol(_N_ARIMAS, N_COORDINATES + 1)
    points[N_COORDINATES - 1] *= 1.5  # fewer drifts
    # So small a sample would miss the random walk with drift: here it is, plain and clipped.
    points[:, :2], points[0, :2], points[-1, 1] = 0, 0.5, 1
    arimas, robust = Arimas.drawn(points, limits, _RANGES), points[-1] * clips
    seasons = limits.seasonal_factors
    sets: list[dict[int, Table | None]] = [{}]
    sets += [{0: each} for each in _ALONE if seasons]
    for further in range(1, len(seasons)):
        sets += [{0: first, further: second} for first, second in _IN_PAIRS]
    if len(seasons) > 2:
        sets.append(dict.fromkeys(range(len(seasons)), Table(20)))
    tables = np.zeros((len(sets), len(seasons), kernels.MULTIPLIES + 1))
    for row, chosen in zip(tables, sets, strict=True):
        for i, season in enumerate(seasons):
            row[i] = _settings(chosen.get(i), season, clips)
        # A later table's forecasts would be missing from what an earlier one takes up.
        is_there = row[:, kernels.MEMORY] > 0
        row[is_there[::-1].cumsum()[::-1] > 1, kernels.MULTIPLIES] = 0
    tables = (
        tables[np.sort(np.unique(tables, axis=0, return_index=True)[1])] if tables.size else tables
    )
    robust = robust * (arimas.d < 2)  # their level, slope and departure must see one error
    # The half of the models that clip come last, in blocks of their own.
    order = np.argsort(robust, kind="stable")
    arimas, robust = arimas[order], robust[order]
    clipping = robust > robust[_N_ARIMAS // 2 - 1]
    # A quick level that clipped its errors would lag behind a true shift.
    follows = (robust > 0.8) | (arimas.psi(5)[-1] > 0.7)
    return StreamedSolver(arimas, np.where(clipping, _CLIP, NO_CLIP), follows & clipping, tables)
