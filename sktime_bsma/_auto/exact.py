"""The exact solver, for short series, where the start matters.

With proper priors on the drift and on the first season, every model is scored on the same values,
from the second on. The gains do not depend on the values, so responses and series share them.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.bank import (
    LOG_SCALE,
    N_COORDINATES,
    Arimas,
    Limits,
    Ranges,
    Uniforms,
    log_uniform,
    padded,
    sobol,
)
from sktime_bsma._auto.exact_seasons import N_SEASON_COORDINATES, DrawnSeason, drawn_season
from sktime_bsma._auto.solver import (
    RECENCIES,
    Evidence,
    Responses,
    SeasonalFactors,
    slots_for,
    summed,
)
from sktime_bsma._kernels import exact_bank as kernels
from sktime_bsma._kernels.alignment import aligned, aligned_empty, aligned_zeros
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import Pairs

MOST_CELLS = 32  # in all the tables of a model; the work of a step grows with their square
_N_MODELS = 384
_RANGES = Ranges((4, 1.4, 0.7, 0.25, 0.06), favoured_q=1)
_DRIFT_SDS = (0.05, 1.5)  # per step and in error sds, log-uniform
# In some models the sds of the drift and the season are multiplied, so that they dwarf the noise.
_VAGUE_SHARE = 0.12
_VAGUE_DECADES = 5  # of the largest multiplier
_VAGUE_POWER = 1.5  # crowds the multipliers towards 1

# The log sds beyond which an attribute takes a size as large, and as vague.
_LARGE_DRIFT = 2
_LARGE_SEASON = 3
_VAGUE_DRIFT = 1

# The half-lives of the recent and the latest errors, in cycles and at least in steps.
_RECENT_CYCLES = 3
_RECENT_STEPS = 24
_LATEST_CYCLES = 0.5
_LATEST_STEPS = 6

_SHARED_STEPS = 160  # gains are kept for lengths that are multiples of this
_DOUBLINGS = 12  # a stationary covariance sums the effects of 2 to this power past errors


class _Gains(NamedTuple):
    """What Kalman's filter needs for one pattern of gaps."""

    gains: np.ndarray  # (blocks, steps + 1, state times `WIDTH`)
    inverse_sds: np.ndarray  # (steps, models), of the one-step errors
    log_sds: np.ndarray


@dataclass(frozen=True, eq=False)
class ExactSolver:
    """The models of `_kernels/exact_bank.py`. Sds are in error sds."""

    arimas: Arimas
    drift_sds: np.ndarray  # (models,)
    periods: tuple[int, ...]  # of each table
    seasons: np.ndarray  # (4, tables, models), as the kernel takes them
    season_sds: np.ndarray  # (tables, models): of the first cycle
    smoothness: np.ndarray  # likewise: the power of k that the variance of harmonic k falls with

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
        # A table of zeros is added, to stand for the first season if there is none.
        n_tables = len(self.periods) + 1
        fade, echo, centring, growth = padded(self.seasons.swapaxes(0, 1), n_tables)[0]
        sds = padded(self.season_sds, n_tables)
        smoothness = padded(self.smoothness, n_tables)
        size = np.log(np.where(sds[0] > 0, sds[0], 1))
        drift = np.log(np.where(self.drift_sds > 0, self.drift_sds, 1))
        excess = np.maximum(size - _LARGE_SEASON, drift - _VAGUE_DRIFT)
        return self.arimas.attributes | {
            # The log of the drift's prior sd.
            "drift size": np.minimum(drift, _LARGE_DRIFT) / 2,
            # How far that prior, or the season's, dwarfs the noise.
            "vague": np.maximum(excess, 0) / LOG_SCALE,
            "season": sds[0] > 0,
            "further seasons": (sds[1:] > 0).sum(axis=0),
            # The rest describe the first season. This is the log of its prior sd.
            "season size": np.minimum(size, _LARGE_SEASON) / 2,
            # How fast the variance of its harmonics falls.
            "smoothness": (sds[0] > 0) * (smoothness[0] - 1),
            # The root of the share of an error that returns a cycle later.
            "seasonal gain": np.sqrt(np.abs(echo)),
            # It passes no slope on to the level.
            "centred": centring > 0,
            "season fades": (sds[0] > 0) * (fade < 1),
            "season grows": growth > 0,
        }

    def evidence(
        self, responses: Responses, y: np.ndarray, squares: np.ndarray, log_dets: np.ndarray
    ) -> Evidence:
        """Return minus the log scores, under normal and Laplace errors, at three recencies.

        With w[t] the weight of a step at that recency, and s[t] the sd of its forecast over sigma,

            loss = sum over t of w[t] (log sigma + log s[t] - log dz/dy[t] + log_det / (2 steps))

        Here sigma is estimated from the same weighted errors, by their squares or their sizes.
        """
        z = responses.z
        period = max(self.periods, default=1)
        is_scored = ~np.isnan(z[0]) & (np.arange(len(y)) > 0)
        ages = is_scored[::-1].cumsum()[::-1, None]
        recent = max(_RECENT_CYCLES * period, _RECENT_STEPS)
        latest = max(_LATEST_CYCLES * period, _LATEST_STEPS)
        half_lives = np.array([np.inf, recent, latest])
        recency = is_scored[:, None] * 0.5 ** (ages / half_lives)  # (steps, recencies)

        shape = (len(z), len(self.arimas))  # responses and models
        errors = aligned_zeros(2, len(RECENCIES), *shape)
        weights = np.ones(shape)
        no_moments = np.zeros((len(z), 0, 2 * WIDTH))
        sums = kernels.Sums(recency, errors, weights, slots_for(weights, False), no_moments)
        log_sds = self._filter(z, sums)

        squared, absolute = errors
        counts = recency.sum(axis=0)[:, None, None]
        n_scored = counts[0]
        sigmas = np.array([np.sqrt(squared / counts), np.sqrt(np.pi / 2) * absolute / counts])
        sigmas = np.sqrt(sigmas**2 + squares[:, None] / n_scored)
        by_transform = {each: each.log_derivative(y) for each in set(responses.transforms)}
        log_jacobians = np.where(is_scored, [by_transform[t] for t in responses.transforms], 0)
        of_both_laws = (recency.T @ log_sds)[:, None] - (log_jacobians @ recency).T[:, :, None]
        # (laws, recencies, responses, models)
        losses = counts * (np.log(sigmas) + log_dets[:, None] / n_scored / 2) + of_both_laws
        least = np.fmin.reduce(losses[0, 0], axis=1) / n_scored[0]
        return Evidence(
            losses=losses.reshape(-1, *shape),
            sigmas=sigmas[0, RECENCIES.index("recent")],
            least=least,
        )

    def backtest(self, observed: np.ndarray) -> Pairs:
        """Return every one-step forecast: beyond that the models know their own variance."""
        steps = np.flatnonzero(observed)[1:]
        return Pairs(steps, np.ones_like(steps))

    def moments(
        self, z: np.ndarray, weights: np.ndarray, pairs: Pairs, by_model: bool = False
    ) -> np.ndarray:
        """See `Solver`. Only from the end of the series may a lead be above 1."""
        targets = pairs.targets
        length = max(targets.max() + 1, z.shape[1])
        slots = slots_for(weights, by_model)
        n_slots = slots.size if by_model else len(z)
        moments = aligned_zeros(n_slots, length - targets.min(), 2 * WIDTH)
        no_errors = np.zeros((2, 0, *weights.shape))
        self._filter(z, kernels.Sums(np.zeros((0, 0)), no_errors, weights, slots, moments), length)
        return summed(moments, len(z), by_model)[:, :, targets - targets.min()]

    def sds(self, observed: np.ndarray, leaders: np.ndarray, pairs: Pairs) -> np.ndarray:
        """See `Solver`."""
        targets = pairs.targets
        if targets.max() < len(observed):
            return np.exp(self._gains(observed).log_sds[targets][:, leaders])
        few = ExactSolver(
            arimas=self.arimas[leaders],
            drift_sds=self.drift_sds[leaders],
            periods=self.periods,
            seasons=self.seasons[..., leaders],
            season_sds=self.season_sds[..., leaders],
            smoothness=self.smoothness[..., leaders],
        )
        ahead = np.append(observed, np.zeros(targets.max() + 1 - len(observed), bool))
        return np.sqrt(few.run_gains(ahead, 0, self._prior[..., leaders])[1][targets])

    def run_gains(
        self, observed: np.ndarray, n_kept: int, prior: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains of the first steps, and the variance of every step's forecast."""
        prior = self._prior if prior is None else prior
        size = len(prior)
        n_blocks = len(self.arimas) // WIDTH
        blocks = aligned(prior.reshape(size**2, n_blocks, WIDTH).swapaxes(0, 1))
        blocks = blocks.reshape(n_blocks, -1)
        gains = aligned_empty(n_blocks, n_kept + 1, size * WIDTH)
        variances = aligned_empty(len(observed), len(self.arimas))
        kernels.kalman_gains(self._models(len(observed), size), observed, blocks, gains, variances)
        return gains, np.maximum(variances, 1)

    def _gains(self, observed: np.ndarray) -> _Gains:
        if not observed.all():
            return _gains_with_gaps(self, observed.tobytes())
        length = math.ceil(len(observed) / _SHARED_STEPS) * _SHARED_STEPS
        return _shared_gains(self, np.ones(length, bool).tobytes())

    def _filter(self, z: np.ndarray, sums: kernels.Sums, length: int = 0) -> np.ndarray:
        """Run the kernel on to `length` steps, and return the log sds of the one-step errors."""
        gains, inverse_sds, log_sds = self._gains(~np.isnan(z[0]))
        n = z.shape[1]
        series = np.full((len(z), max(length, n)), np.nan)
        series[:, :n] = z
        models = self._models(series.shape[1], len(self._prior))
        room = aligned_empty(gains.shape[2])
        kernels.kalman_filter(models, gains, inverse_sds, series, room, sums)
        return log_sds[:n]

    def _models(self, n: int, size: int) -> kernels.Models:
        periods = np.array(self.periods, dtype=np.int64)
        firsts = size - periods[::-1].cumsum()[::-1]  # the tables come last in the state
        lags = size - periods.sum() - kernels.ARIMA
        ar = aligned(padded(-self.arimas.full_ar[1:], lags))
        ma = aligned(padded(self.arimas.ma[1:], lags))
        seasons = aligned(self.seasons)
        return kernels.Models(ar, ma, seasons, firsts + np.arange(n)[:, None] % periods)

    @cached_property
    def _prior(self) -> np.ndarray:
        """The covariance of the first state: (state, state, models)."""
        lags = max(len(self.arimas.full_ar), len(self.arimas.ma), 2) - 1
        first = kernels.ARIMA + lags
        size = first + sum(self.periods)
        prior = np.zeros((size, size, len(self.arimas)))
        prior[kernels.DRIFT, kernels.DRIFT] = self.drift_sds**2
        prior[kernels.ARIMA : first, kernels.ARIMA : first] = _stationary_state(self.arimas, lags)
        for period, sds, powers in zip(self.periods, self.season_sds, self.smoothness, strict=True):
            phases = np.arange(period)
            k = np.arange(1.0, period // 2 + 1)
            spectrum = k[:, None] ** -powers / (k[:, None] ** -powers).sum(axis=0)
            by_lag = np.cos(2 * np.pi * np.outer(phases, k) / period) @ spectrum * sds**2
            table = slice(first, first + period)
            prior[table, table] = by_lag[abs(phases - phases[:, None])]
            first += period
        return prior


def _computed_gains(solver: ExactSolver, observed: bytes) -> _Gains:
    gains, variances = solver.run_gains(np.frombuffer(observed, bool).copy(), len(observed))
    return _Gains(gains, aligned(variances**-0.5), np.log(variances) / 2)


# Gains take tens of megabytes. Those of a series with gaps serve only its own fit and forecasts.
_shared_gains = lru_cache(4)(_computed_gains)
_gains_with_gaps = lru_cache(1)(_computed_gains)


def _stationary_state(arimas: Arimas, lags: int) -> np.ndarray:
    """Return the covariance of the ARMA state, which the differences then sum up from zero."""
    ar = padded(-arimas.ar[1:], lags).T
    ma = padded(arimas.ma[1:], lags).T
    step = np.eye(lags, k=1) + ar[:, :, None] * np.eye(lags)[0]
    covariance = (ar + ma)[:, :, None] * (ar + ma)[:, None]
    for _ in range(_DOUBLINGS):
        covariance = covariance + step @ covariance @ step.mT
        step = step @ step
    return covariance.transpose(1, 2, 0)


@lru_cache(16)
def exact_solver(limits: Limits) -> ExactSolver:
    """Draw the bank, with as many of the seasonal factors as its tables have room for."""
    factors = limits.seasonal_factors
    n_tables = np.searchsorted(np.cumsum([each.period for each in factors]), MOST_CELLS, "right")
    factors = factors[:n_tables]
    points = sobol(_N_MODELS, N_COORDINATES + 2 + N_SEASON_COORDINATES * len(factors))
    arimas = Arimas.drawn(Uniforms(*points[:N_COORDINATES]), limits, _RANGES)
    drift_size, vagueness, *of_seasons = points[N_COORDINATES:]

    drift_sds = arimas.has_drift * log_uniform(drift_size, *_DRIFT_SDS)
    # The multiplier is 1 in all but the vague share of the models.
    multiplier = 10 ** (
        _VAGUE_DECADES * np.maximum(1 - vagueness / _VAGUE_SHARE, 0) ** _VAGUE_POWER
    )

    by_factor = np.reshape(of_seasons, (len(factors), N_SEASON_COORDINATES, _N_MODELS))
    drawn = np.empty((len(DrawnSeason._fields), len(factors), _N_MODELS))
    for i, factor in enumerate(factors):
        drawn[:, i] = drawn_season(factor, by_factor[i], is_further=i > 0)
    seasons = DrawnSeason(*drawn)
    return ExactSolver(
        arimas=arimas,
        drift_sds=drift_sds * multiplier,
        periods=tuple(each.period for each in factors),
        seasons=np.array([seasons.fade, seasons.echo, seasons.centring, seasons.growth]),
        season_sds=seasons.sd * multiplier,
        smoothness=seasons.smoothness,
    )
