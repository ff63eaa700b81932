"""The components of a fit on the transformed scale, from strata of its posterior draws.

A decomposition and its factorization cost far more than a draw given them. So the draws are cut
into strata, and all those of one stratum take the ARMA coefficients of its middle draw.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.decomposition.canonical import decompose
from sktime_bsma._engine.decomposition.extraction import Extractor
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.predictive import Predictive

TERMS = ("season", "calendar", "regressors")

# A long series gets fewer strata: its coefficients are better known, and each costs more.
_STRATA, _WORK = (8, 32), 2e7  # the fewest and most; strata times length times lag degree
_CELLS_PER_BATCH = 2**18  # steps times draws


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


def strata_of(predictive: Predictive) -> list[Stratum]:
    """Cut the draws, in order of model and coefficients, into strata of equal weight."""
    degree = max(draws.orders.lag_degree for draws in predictive.models)
    count = int(np.clip(_WORK / (len(predictive.sample.y) * (degree + 1)), *_STRATA))
    count, first, strata = min(count, predictive.n_draws), 0, []
    numbers = np.arange(predictive.n_draws) * count // predictive.n_draws
    middles = (numbers.searchsorted(range(count)) + numbers.searchsorted(range(1, count + 1))) // 2
    for draws in predictive.models:
        rows = slice(first, first := first + len(draws))
        if not len(own := middles[(rows.start <= middles) & (middles < rows.stop)]):
            continue
        draws = draws[np.lexsort([draws.sigma2, *draws.coefficients])]
        alike: dict[tuple[float, ...], list[int]] = {}
        for middle in own:
            key = tuple(draws.coefficients[:, middle - rows.start])
            alike.setdefault(key, []).append(numbers[middle])
        for key, merged in alike.items():
            members = draws[np.isin(numbers[rows], merged)]
            strata.append(Stratum(members, np.array(key), len(merged) / count))
    return strata


class StratumSplit:
    """Splits the series of a `Predictive` under one stratum.

    `owners` names, for each column of X, the one of `TERMS` that it belongs to.
    """

    def __init__(self, predictive: Predictive, owners: list[str], stratum: Stratum) -> None:
        self._predictive, self._draws = predictive, stratum.draws
        self._columns = [np.array([each == term for each in owners], dtype=bool) for term in TERMS]
        self._extent = seen = predictive.sample.extent
        self._z = stratum.draws.transform.forward(predictive.sample.y[: seen.stop])
        self._length = max(seen.stop, predictive.positions.max() + 1)
        self._model = decompose(stratum.draws.orders, stratum.coefficients)
        self._extractor = Extractor(self._model, np.isfinite(self._z), self._length)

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
        for own in np.array_split(picks, min(count, 1 + count * self._length // _CELLS_PER_BATCH)):
            draws = self._draws[own]
            yield self._split(draws.regression, self._shocks(draws), (np.sqrt(sigma2[own]), rng))[0]

    @cached_property
    def _at_means(self) -> tuple[Parts, np.ndarray]:
        regression = self._draws.regression.mean(axis=1, keepdims=True)
        return self._split(regression, self._shocks(None), None)

    def _split(
        self,
        regression: np.ndarray,
        shocks: np.ndarray,
        noise: tuple[np.ndarray, np.random.Generator] | None,
    ) -> tuple[Parts, np.ndarray]:
        """Return the parts, and the mean squared innovation."""
        predictive, n, slopes = self._predictive, len(self._z), regression[1:]
        X_seen, centre = predictive.sample.X[:n], self._draws.x_centre
        level = self._drift()[:, None] * regression[0] - centre @ slopes
        rest = self._z[:, None] - level[:n] - X_seen @ slopes - shocks[:n]
        signals = self._extractor.draws(rest, *noise) if noise else self._extractor.means(rest)

        rows, X = predictive.positions, np.where(np.isnan(predictive.X), centre, predictive.X)
        cycles, calendar, regressors = (X[:, own] @ slopes[own] for own in self._columns)
        own = self._columns[0]
        bias = self._bias(signals.season[self._extent], X_seen[self._extent, own] @ slopes[own])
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

    def _drift(self) -> np.ndarray:
        """Return the power of time that differences to 1. The filter's staircase has a season."""
        lags, time = self._draws.orders.difference_lags, np.arange(self._length, dtype=float)
        return time ** len(lags) / np.prod(np.arange(1.0, len(lags) + 1) * lags)

    def _shocks(self, draws: Draws | None) -> np.ndarray:
        """Return the effect of past shocks at each step, for each draw or else on average."""
        shocks, seen = self._predictive.shocks, self._extent
        effects = np.zeros((self._length, 1 if draws is None else len(draws)))
        if shocks is None or not self._draws.with_shocks:
            return effects
        past = shocks.events[shocks.events.steps < seen.stop - seen.start]
        row, since = shocks.transforms.index(self._draws.transform), effects[seen.start :]
        if draws is None:
            since[:, 0] = past.total(len(since))[:, row] / shocks.n_scenarios
        else:
            scenarios = np.asarray(draws.ids) % shocks.n_scenarios
            past.add_to(since, scenarios, np.full(len(draws), row))
        return effects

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
