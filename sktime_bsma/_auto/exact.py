"""The exact solver, for short series, where the start matters.

With proper priors on the drift and on the first season, every model is scored on the same values,
from the second on. The gains do not depend on the values, so responses and series share them.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sktime_bsma._auto.bank import (
    N_COORDINATES,
    Arimas,
    Limits,
    Ranges,
    SeasonLimits,
    padded,
    sobol,
)
from sktime_bsma._auto.solver import (
    RECENCIES,
    Evidence,
    Responses,
    SeasonalFactors,
    slots_for,
    summed,
)
from sktime_bsma._kernels import exact_bank as kernels
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import Pairs

MOST_CELLS = 32  # in all the tables of a model; the work of a step grows with their square
_N_MODELS = 384
_RANGES = Ranges((4, 1.4, 0.7, 0.25, 0.06), favoured_q=1)
_VAGUE_SHARE = 0.12  # of the models, whose drift and season may dwarf the noise
_SHARED_STEPS = 160  # gains are kept for lengths that are multiples of this


@dataclass(frozen=True, eq=False)
class ExactSolver:
    """The models of `_kernels/exact_bank.py`. Sds are in error sds, and rows are tables."""

    arimas: Arimas
    drift_sds: np.ndarray
    periods: tuple[int, ...]
    seasons: np.ndarray  # as the kernel takes them
    season_sds: np.ndarray  # of the first season
    smoothness: np.ndarray  # the power of k that the variance of its harmonics falls with

    name = "exact"
    loss_names = tuple(f"{law}, {past}" for law in ("normal", "Laplace") for past in RECENCIES)

    @cached_property
    def seasonal_factors(self) -> SeasonalFactors:
        """The seasons of each model."""
        fade, echo = self.seasons[[kernels.FADE, kernels.ECHO]]
        return SeasonalFactors(self.periods, fade, echo - fade, np.zeros(fade.shape, bool))

    @cached_property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on."""
        fade, echo, centring, growth = padded(self.seasons.swapaxes(0, 1), len(self.periods) + 1)[0]
        sds, smoothness = (padded(a, len(a) + 1) for a in (self.season_sds, self.smoothness))
        size, drift = (np.log(np.where(a > 0, a, 1)) for a in (sds[0], self.drift_sds))
        return self.arimas.attributes | {
            "drift size": np.minimum(drift, 2) / 2,
            "drift size squared": np.minimum(drift, 2) ** 2 / 4,
            "vague": np.maximum(np.maximum(size - 3, drift - 1), 0) / 3,
            "season": sds[0] > 0,
            "further seasons": (sds[1:] > 0).sum(axis=0),
            "season size": np.minimum(size, 3) / 2,
            "season size squared": np.minimum(size, 3) ** 2 / 4,
            "smoothness": (sds[0] > 0) * (smoothness[0] - 1),
            "echo": echo,
            "root of echo": np.sqrt(np.abs(echo)),
            "centred": centring > 0,
            "season fades": (sds[0] > 0) * (fade < 1),
            "season grows": growth > 0,
        }

    def evidence(
        self, responses: Responses, y: np.ndarray, squares: np.ndarray, log_dets: np.ndarray
    ) -> Evidence:
        """Return minus the log scores, under normal and Laplace errors, at three recencies."""
        z, period = responses.z, max(self.periods, default=1)
        is_scored = ~np.isnan(z[0]) & (np.arange(len(y)) > 0)
        ages = is_scored[::-1].cumsum()[::-1, None]
        half_lives = np.array([np.inf, max(3 * period, 24), max(period / 2, 6)])
        recency = is_scored[:, None] * 0.5 ** (ages / half_lives)
        errors = np.zeros((2, len(half_lives), len(z), len(self.arimas)))
        everyone, no_steps = np.ones(errors.shape[2:]), np.zeros((len(z), 0, 2 * WIDTH))
        sums = kernels.Sums(recency, errors, everyone, slots_for(everyone, False), no_steps)
        log_sds = self._filter(z, sums)
        counts = recency.sum(axis=0)[:, None, None]
        sigmas = np.array([np.sqrt(errors[0] / counts), np.sqrt(np.pi / 2) * errors[1] / counts])
        sigmas = np.sqrt(sigmas**2 + squares[:, None] / counts[0])
        jacobians = {each: each.log_derivative(y) for each in set(responses.transforms)}
        stretch = np.where(is_scored, [jacobians[each] for each in responses.transforms], 0)
        shared = (recency.T @ log_sds)[:, None] - (stretch @ recency).T[:, :, None]
        losses = counts * (np.log(sigmas) + log_dets[:, None] / counts[0] / 2) + shared
        least = np.fmin.reduce(losses[0, 0], axis=1) / counts[0, 0]  # all its leads are near
        return Evidence(
            losses.reshape(-1, *everyone.shape), sigmas[0, 1], np.tile(least, (2, 1)), {}
        )

    def backtest(self, observed: np.ndarray) -> Pairs:
        """Return every one-step forecast: beyond that the models know their own variance."""
        steps = np.flatnonzero(observed)[1:]
        return Pairs(steps, np.ones_like(steps))

    def moments(
        self, z: np.ndarray, weights: np.ndarray, pairs: Pairs, by_model: bool = False
    ) -> np.ndarray:
        """See `Solver`. Only from the end of the series may a lead be above 1."""
        targets = pairs.origins + pairs.leads - 1
        length, slots = max(targets.max() + 1, z.shape[1]), slots_for(weights, by_model)
        moments = np.zeros((slots.size if by_model else len(z), length - targets.min(), 2 * WIDTH))
        no_errors = np.zeros((2, 0, *weights.shape))
        self._filter(z, kernels.Sums(np.zeros((0, 0)), no_errors, weights, slots, moments), length)
        return summed(moments, len(z), by_model)[:, :, targets - targets.min()]

    def sds(self, observed: np.ndarray, leaders: np.ndarray, pairs: Pairs) -> np.ndarray:
        """See `Solver`."""
        targets = pairs.origins + pairs.leads - 1
        if targets.max() < len(observed):
            return np.exp(self._gains(observed)[2][targets][:, leaders])
        own = (a[..., leaders] for a in (self.seasons, self.season_sds, self.smoothness))
        few = ExactSolver(self.arimas[leaders], self.drift_sds[leaders], self.periods, *own)
        ahead = np.append(observed, np.zeros(targets.max() + 1 - len(observed), bool))
        return np.sqrt(few.run_gains(ahead, 0, self._prior[..., leaders])[1][targets])

    def run_gains(
        self, observed: np.ndarray, n_kept: int, prior: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains of the first steps, and the variance of every step's forecast."""
        prior = self._prior if prior is None else prior
        size, n_blocks = len(prior), len(self.arimas) // WIDTH
        blocks = prior.reshape(size**2, n_blocks, WIDTH).swapaxes(0, 1).reshape(n_blocks, -1).copy()
        gains = np.empty((n_blocks, n_kept + 1, size * WIDTH))
        variances = np.empty((len(observed), len(self.arimas)))
        kernels.kalman_gains(self._models(len(observed), size), observed, blocks, gains, variances)
        return gains, np.maximum(variances, 1)

    def _gains(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n = len(observed)
        key = np.append(observed, np.ones(-n % _SHARED_STEPS * observed.all(), bool)).tobytes()
        return (_shared_gains if observed.all() else _own_gains)(self, key)

    def _filter(self, z: np.ndarray, sums: kernels.Sums, length: int = 0) -> np.ndarray:
        """Run the kernel on to `length` steps, and return the log sds of the one-step errors."""
        (gains, inverse_sds, log_sds), n = self._gains(~np.isnan(z[0])), z.shape[1]
        series = np.full((len(z), max(length, n)), np.nan)
        series[:, :n] = z
        models = self._models(series.shape[1], len(self._prior))
        kernels.kalman_filter(models, gains, inverse_sds, series, np.empty(gains.shape[2]), sums)
        return log_sds[:n]

    def _models(self, n: int, size: int) -> kernels.Models:
        periods = np.array(self.periods, dtype=np.int64)
        firsts = size - periods[::-1].cumsum()[::-1]
        lags = size - periods.sum() - kernels.ARIMA
        ar, ma = padded(-self.arimas.full_ar[1:], lags), padded(self.arimas.ma[1:], lags)
        seasons = np.ascontiguousarray(self.seasons)
        return kernels.Models(ar, ma, seasons, firsts + np.arange(n)[:, None] % periods)

    @cached_property
    def _prior(self) -> np.ndarray:
        """The covariance of the first state, with a last axis for the models."""
        lags = max(len(self.arimas.full_ar), len(self.arimas.ma), 2) - 1
        first = kernels.ARIMA + lags
        prior = np.zeros((first + sum(self.periods),) * 2 + (len(self.arimas),))
        prior[kernels.DRIFT, kernels.DRIFT] = self.drift_sds**2
        prior[kernels.ARIMA : first, kernels.ARIMA : first] = _stationary_state(self.arimas, lags)
        for period, sds, powers in zip(self.periods, self.season_sds, self.smoothness, strict=True):
            phases, k = np.arange(period), np.arange(1.0, period // 2 + 1)
            spectrum = k[:, None] ** -powers / (k[:, None] ** -powers).sum(axis=0)
            by_lag = np.cos(2 * np.pi * np.outer(phases, k) / period) @ spectrum * sds**2
            own = slice(first, first := first + period)
            prior[own, own] = by_lag[abs(phases - phases[:, None])]
        return prior


def _computed_gains(solver: ExactSolver, key: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gains, variances = solver.run_gains(np.frombuffer(key, bool).copy(), len(key))
    return gains, variances**-0.5, np.log(variances) / 2


# Gains take tens of megabytes. Those of a series with gaps serve only its own fit and forecasts.
_shared_gains, _own_gains = lru_cache(4)(_computed_gains), lru_cache(1)(_computed_gains)


def _stationary_state(arimas: Arimas, lags: int) -> np.ndarray:
    """Return the covariance of the ARMA state, which the differences then sum up from zero."""
    ar, ma = padded(-arimas.ar[1:], lags).T, padded(arimas.ma[1:], lags).T
    step = np.eye(lags, k=1) + ar[:, :, None] * np.eye(lags)[0]
    covariance = (ar + ma)[:, :, None] * (ar + ma)[:, None]
    for _ in range(12):  # each round doubles the errors that are counted
        covariance, step = covariance + step @ covariance @ step.mT, step @ step
    return covariance.transpose(1, 2, 0)


@lru_cache(16)
def exact_solver(limits: Limits) -> ExactSolver:
    """Draw the bank, with as many of the seasonal factors as its tables have room for."""
    tables = limits.seasonal_factors
    tables = tables[: np.searchsorted(np.cumsum([t.period for t in tables]), MOST_CELLS, "right")]
    points = sobol(_N_MODELS, N_COORDINATES + 2 + 6 * len(tables))
    arimas = Arimas.drawn(points, limits, _RANGES)
    drift, vague, *rest = points[N_COORDINATES:]
    vague = 10 ** (5 * np.maximum(1 - vague / _VAGUE_SHARE, 0) ** 1.5)
    rows = np.reshape(rest, (len(tables), 6, _N_MODELS))
    own = [_table(*each, i > 0) for i, each in enumerate(zip(tables, rows, strict=True))]
    drawn = np.reshape(own, (len(tables), 6, _N_MODELS)).swapaxes(0, 1)
    drift_sds, periods = arimas.has_drift * 0.05 * 30**drift, tuple(t.period for t in tables)
    return ExactSolver(arimas, drift_sds * vague, periods, drawn[:4], drawn[4] * vague, drawn[5])


def _table(limits: SeasonLimits, points: np.ndarray, is_further: bool) -> np.ndarray:
    """Return the kernel's four settings of a season, and the sd and smoothness of its first."""
    presence, kind, pace, size, smoothness, detail = points
    # By `kind` a season is fixed, wanders or fades. By `detail` a fixed one grows with time, a
    # wandering one is centred, and a fading one fades more slowly.
    is_there, fades = presence < (0.5 if is_further else 0.8), kind > 0.88
    wanted = zip(is_there & fades, is_there & ~fades, is_there, strict=True)
    P, D, Q = np.array([limits.nearest(*map(int, each)) for each in wanted]).T
    P, D, Q = np.where(is_there | (limits.D == 1), [P, D, Q], 0)
    is_fixed = (kind < 0.3) & (D * Q > 0)  # its MA factor cancels its difference
    fade = np.where(D, 1.0, P * (0.5 + 0.45 * detail))
    echo = np.where(Q, ~is_fixed * (0.02 + 0.93 * pace**2.3), fade)
    centring = (detail < 0.5) * D * Q * echo / limits.period
    growth = is_fixed * (detail < 0.3) * 0.1 * 20**pace / limits.period
    sds = np.where(D, 0.4 * 30**size, echo * 3**size) / (1 + 2 * limits.period * growth)
    return np.array([fade, echo, centring, growth, sds, 0.2 + 2 * smoothness])
