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
from sktime_bsma._engine.decomposition.remainder import Remainder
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
