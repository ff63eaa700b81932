"""The components of a fit on the transformed scale, from strata of its posterior draws.

A decomposition and its factorization cost far more than a draw given them. So the draws are cut
into strata, and all those of one stratum take the ARMA coefficients of its middle draw.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._arima.decomposition.canonical import decompose
from sktime_bsma._arima.decomposition.extraction import Extractor
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._forecast.predictive import Predictive

TERMS = ("season", "calendar", "regressors")

# A long series gets fewer strata: its coefficients are better known, and each costs more.
_STRATA, _WORK = (8, 32), 2e7  # the fewest and most; strata times length times lag degree
_CELLS_PER_BATCH = 2**18  # steps times draws


_MOST_EVIDENCE = 200  # in values; with more, the least misfit would decide everything
_CYCLES = 15  # the last ones, which are enough to filter
_TEMPERING = 0.5


class Remainder:
    """Rows are the steps from the first to the last that `predictive` has seen or asks for."""

    def __init__(self, predictive: Predictive) -> None:
        self.predictive, self.seen = predictive, predictive.sample.extent
        self.length = max(self.seen.stop, predictive.positions.max() + 1)
        self._mean_shocks: dict[bool, np.ndarray] = {}

    def of(self, draws: Draws, regression: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Return the transformed series less these effects, up to its last value."""
        y, X = (each[: self.seen.stop] for each in self.predictive.sample)
        effects = (self.level(draws, regression) + shocks)[: len(y)] + X @ regression[1:]
        return draws.transform.forward(y)[:, None] - effects

    def level(self, draws: Draws, regression: np.ndarray) -> np.ndarray:
        """Return the mean or the drift, as a power of time: the filter's staircase has a season."""
        lags, time = draws.orders.difference_lags, np.arange(self.length, dtype=float)[:, None]
        drift = time ** len(lags) / np.prod(np.arange(1.0, len(lags) + 1) * lags)
        return drift * regression[0] - draws.x_centre @ regression[1:]

    def shocks(self, draws: Draws, averaged: bool) -> np.ndarray:
        """Return the effect of past shocks, a column per draw or else one for their mean."""
        shocks = self.predictive.shocks
        effects = np.zeros((self.length, 1 if averaged else len(draws)))
        if shocks is None:
            return effects
        events, since = shocks.seen_by(draws).events, effects[self.seen.start :]
        past = events[events.steps < self.seen.stop - self.seen.start]
        row = shocks.transforms.index(draws.transform)
        if not averaged:
            scenarios = np.asarray(draws.ids) % shocks.n_scenarios
            past.add_to(since, scenarios, np.full(len(draws), row))
            return effects
        if draws.with_shocks not in self._mean_shocks:
            self._mean_shocks[draws.with_shocks] = past.total(len(since)) / shocks.n_scenarios
        since[:, 0] = self._mean_shocks[draws.with_shocks][:, row]
        return effects


def model_weights(remainder: Remainder, seasons: tuple[int, ...]) -> np.ndarray:
    """Return the weights, which add up to 1."""
    models = remainder.predictive.models
    logs = np.log([len(draws) for draws in models])
    periods = {*seasons}.union(*(draws.orders.seasons_in_use for draws in models)) - {1}
    if len(models) > 1 and periods:
        lags = sorted({cycles * period for period in periods for cycles in (1, 2)})
        window = max(_MOST_EVIDENCE, _CYCLES * max(periods))
        # Box and Pierce's statistic is about twice the log likelihood that a model forgoes.
        logs -= _TEMPERING / 2 * np.array([_misfit(remainder, m, lags, window) for m in models])
    return softmax(logs)


def _misfit(remainder: Remainder, draws: Draws, lags: list[int], window: int) -> float:
    """Return Box and Pierce's statistic at these lags, under the model's mean parameters."""
    regression = draws.regression.mean(axis=1, keepdims=True)
    z = remainder.of(draws, regression, remainder.shocks(draws, averaged=True))[-window:]
    z = z[np.isfinite(z).argmax() :]
    own = Filter.of(draws.orders, np.isfinite(z[:, 0]), np.where(np.isfinite(z), z, 0))
    rows, errors = np.flatnonzero(own.scored), np.zeros(len(z))
    coefficients = draws.coefficients.mean(axis=1, keepdims=True)
    mean, variance = own.run(coefficients, np.ones((1, 1)), record=rows).moments[:, :, 0]
    errors[rows] = (z[rows, 0] - mean) / np.sqrt(variance)
    products = np.array([errors[lag:] @ errors[:-lag] for lag in lags])
    correlations = products / (errors @ errors + np.finfo(float).tiny)
    return min(len(rows), _MOST_EVIDENCE) * np.fmin(correlations**2, 1).sum()


class Stratum(NamedTuple):
    """Draws of one model, the coefficients that stand for them, and their share of the weight."""

    draws: Draws
    coefficients: np.ndarray
    weight: float


class Parts(NamedTuple):
    """A row per position of a `Predictive`, and a column per draw. They add up to the series."""

    calendar: np.ndarray
    season: np.ndarray
    outliers: np.ndarray
    regressors: np.ndarray
    irregular: np.ndarray
    trend: np.ndarray


def strata_of(predictive: Predictive, weights: np.ndarray) -> list[Stratum]:
    """Cut the draws, in order of model and coefficients, into strata of equal weight."""
    degree = max(draws.orders.lag_degree for draws in predictive.models)
    count = int(np.clip(_WORK / (len(predictive.sample.y) * (degree + 1)), *_STRATA))
    counts = np.diff(np.round(count * np.append(0, weights.cumsum()))).astype(int).tolist()
    strata = []
    for draws, own in zip(predictive.models, counts, strict=True):
        order = np.lexsort([draws.sigma2, *draws.coefficients])
        groups = np.array_split(order, min(own, len(draws))) if own else []
        alike: dict[tuple[float, ...], list[np.ndarray]] = {}
        for group in groups:
            alike.setdefault(tuple(draws.coefficients[:, group[len(group) // 2]]), []).append(group)
        for key, merged in alike.items():
            weight = own / count * len(merged) / len(groups)
            strata.append(Stratum(draws[np.concatenate(merged)], np.array(key), weight))
    return strata


class StratumSplit:
    """Splits a series under one stratum.

    `owners` names, for each column of X, the one of `TERMS` that it belongs to.
    """

    def __init__(self, remainder: Remainder, owners: list[str], stratum: Stratum) -> None:
        self._remainder, self._draws = remainder, stratum.draws
        self._columns = [np.array([each == term for each in owners], dtype=bool) for term in TERMS]
        self._z = self._draws.transform.forward(
            remainder.predictive.sample.y[: remainder.seen.stop]
        )
        self._model = decompose(self._draws.orders, stratum.coefficients)
        self._extractor = Extractor(self._model, np.isfinite(self._z), remainder.length)

    @property
    def kind(self) -> str:
        """Whether the model had a canonical decomposition, or which stands in for it."""
        return self._model.kind

    def means(self) -> Parts:
        """Return one column of posterior means."""
        return self._at_means[0]

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Parts]:
        """Yield batches of joint draws, each with its own regression, shocks and variance."""
        picks = np.resize(rng.permutation(len(self._draws)), count)
        sigma2 = self._draws.sigma2
        if self.kind != "canonical":  # the stand-in has errors of another size
            sigma2 = sigma2 * self._at_means[1] / sigma2.mean()
        n_batches = min(count, 1 + count * self._remainder.length // _CELLS_PER_BATCH)
        for own in np.array_split(picks, n_batches):
            draws = self._draws[own]
            shocks = self._remainder.shocks(draws, averaged=False)
            yield self._split(draws.regression, shocks, (np.sqrt(sigma2[own]), rng))[0]

    @cached_property
    def _at_means(self) -> tuple[Parts, np.ndarray]:
        regression = self._draws.regression.mean(axis=1, keepdims=True)
        return self._split(regression, self._remainder.shocks(self._draws, averaged=True), None)

    def _split(
        self,
        regression: np.ndarray,
        shocks: np.ndarray,
        noise: tuple[np.ndarray, np.random.Generator] | None,
    ) -> tuple[Parts, np.ndarray]:
        """Return the parts, and the mean squared innovation."""
        predictive, seen, slopes = self._remainder.predictive, self._remainder.seen, regression[1:]
        rest = self._remainder.of(self._draws, regression, shocks)
        signals = self._extractor.draws(rest, *noise) if noise else self._extractor.means(rest)

        rows, level = predictive.positions, self._remainder.level(self._draws, regression)
        X = np.where(np.isnan(predictive.X), self._draws.x_centre, predictive.X)
        cycles, calendar, regressors = (X[:, own] @ slopes[own] for own in self._columns)
        own = self._columns[0]
        bias = self._bias(signals.season[seen], predictive.sample.X[seen, own] @ slopes[own])
        series, trend, season = (each[rows] for each in signals[:3])
        parts = Parts(
            calendar=calendar,
            season=season + cycles - bias,
            outliers=shocks[rows],
            regressors=regressors,
            irregular=series - trend - season,
            trend=trend + level[rows] + bias,
        )
        return parts, signals.sigma2

    def _bias(self, season: np.ndarray, cycles: np.ndarray) -> np.ndarray | float:
        """Return what to take off the season so that it averages zero in the units of y.

        Otherwise the adjusted series would lie below the observed one, by an amount that depends
        on the transform. For the logarithm this is the correction of SEATS.
        """
        transform, orders = self._draws.transform, self._draws.orders
        pattern = season + cycles - cycles.mean(axis=0)
        if transform.power is None or not pattern.any():
            return 0.0
        period, level = max(orders.seasons_in_use, default=1), self._z[np.isfinite(self._z)].mean()
        whole_cycles = pattern[: len(pattern) // period * period or None]
        return transform.forward(transform.inverse(level + whole_cycles).mean(axis=0)) - level
