"""Trend, season and the other components as tables, in the units of y."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._arima.decomposition.canonical import KINDS
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.cycles import CYCLE_SOURCES
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._forecast.predictive import Predictive
from sktime_bsma._reports.strata import (
    Parts,
    Remainder,
    Stratum,
    StratumSplit,
    model_weights,
    strata_of,
)
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._warnings import warn

NAMES = ("trend", "season", "calendar", "regressors", "outliers", "irregular", "adjusted")

_CALENDAR = ("trading_day", "easter", "holidays")
_DRAWS, _CELLS = (100, 1000), 2_000_000  # behind an interval: the fewest and most; times the steps
_NUDGE = 0.1  # over which a slope is taken, on a scale whose spread is 1

Columns = dict[str, np.ndarray]  # each of NAMES, and "total"


def component_of(source: Any) -> str:
    """Return the component that the columns of this source belong to."""
    if source in CYCLE_SOURCES:
        return "season"
    return "calendar" if source in _CALENDAR else "regressors"


class Adjustment(NamedTuple):
    """The line that adjusts a value at each label, through the one seen or expected there."""

    total: np.ndarray
    adjusted: np.ndarray
    slope: np.ndarray


class Components:
    """The components at the labels of a forecast, averaged over the posterior."""

    def __init__(self, forecast: Forecast) -> None:
        fit, self._predictive = forecast.described()
        self._forecast, self._labels, positions = forecast, forecast.labels, forecast.positions
        self._record, sample = fit, self._predictive.sample
        needed = max(draws.orders.n_start for draws in self._predictive.models) + 1
        if sample.observed.sum() < needed:
            raise ValueError(
                f"Components need at least {needed} values up to the cutoff, but there are "
                f"{sample.observed.sum()}. Move the cutoff on with update."
            )
        self._is_future = positions >= fit.history.length
        self._seen = np.append(fit.history.values, np.nan)[
            np.minimum(positions, fit.history.length)
        ]
        self._is_closed = ~fit.series.timeline.place(fit.history.calendar, positions).live
        self._has_begun = self._predictive.positions > sample.extent.start
        self._lacks_X = np.isnan(self._predictive.X).any(axis=1)
        self._active = 1 - self._predictive.zero[:, None]  # the chance of not being a sure zero
        # Effects act on the size of intermittent demand, so wholly where there was any.
        self._reached = self._active.copy()
        if fit.series.intermittent:
            self._reached[self._seen > 0], self._reached[self._seen == 0] = 1, 0
        self._remainder = Remainder(_with_its_gaps(self._predictive, fit.series.given))
        weights = model_weights(
            Remainder(self._predictive), fit.series.timeline.periods(fit.seasons)
        )
        self._strata = strata_of(self._predictive, weights)

    @one_blas_thread
    def table(self, coverage: float | None) -> pd.DataFrame:
        """Return the estimates, and with `coverage` their intervals."""
        length = max(len(self._predictive.sample.y), len(self._labels))
        count = int(np.clip(_CELLS // length, *_DRAWS)) if coverage else 0
        rng, totals = np.random.default_rng(self._record.seed), self._totals()
        counts, means = self._counts(count, rng), []
        batches: list[Columns] = []
        for stratum, split in self._splits():
            means.append(self._in_units(split.means(), stratum, totals))
            batches += self._draws(split, stratum, counts.pop(0), rng)
        estimates = self._masked(self._mean(means))
        if coverage is None:
            table = pd.DataFrame({name: estimates[name] for name in NAMES}, self._labels)
        else:
            ends = self._intervals(estimates, batches, coverage)
            values = [each for name in NAMES for each in (estimates[name], *ends[name])]
            columns = pd.MultiIndex.from_product([NAMES, ["estimate", "lower", "upper"]])
            table = pd.DataFrame(np.column_stack(values), self._labels, columns)
        table.attrs["decomposition"] = self._shares
        return table

    @one_blas_thread
    def sample(self, name: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return joint draws of one component, in random order."""
        _limits.PATH_VALUES.check(count * len(self._labels))
        counts, batches = self._counts(count, rng), []
        for stratum, split in self._splits():
            batches += [each[name] for each in self._draws(split, stratum, counts.pop(0), rng)]
        paths = np.hstack(batches)[:, rng.permutation(count)]
        return pd.DataFrame(paths, self._labels, pd.RangeIndex(count, name="path"))

    def adjustment(self) -> Adjustment:
        """Return what adjusts any value at these labels: exact if additive or multiplicative."""
        totals, means = self._totals(), []
        for stratum, split in self._splits():
            slope = _slope(split.means(), stratum.draws.transform)
            slope = 1 + (slope - 1) * self._reached
            means.append(self._in_units(split.means(), stratum, totals) | {"slope": slope})
        mean = self._mean(means)
        return Adjustment(mean["total"], mean["adjusted"], mean["slope"])

    def _splits(self) -> Iterator[tuple[Stratum, StratumSplit]]:
        """Yield one split at a time, since each holds a factorization, and note their kinds."""
        fit, self._shares = self._record, dict.fromkeys(KINDS, 0.0)
        owners = list(map(component_of, fit.column_sources))
        for stratum in self._strata:
            split = StratumSplit(self._remainder, owners, stratum)
            self._shares[split.kind] += stratum.weight
            yield stratum, split
        canonical, nearest, airline = self._shares.values()
        if canonical < 0.5:
            warn(
                "Most of the posterior has no canonical split into trend, season and irregular. "
                f"The components use the nearest model that has one for {nearest:.0%} of the "
                f"weight, and the airline model for {airline:.0%}."
            )

    def _counts(self, count: int, rng: np.random.Generator) -> list[int]:
        """Share draws among the strata by weight, with random rounding."""
        edges = count * np.cumsum([0, *(stratum.weight for stratum in self._strata)])
        return np.diff(np.floor(edges.round(9) + rng.random())).astype(int).tolist()

    def _totals(self) -> np.ndarray:
        """Return what the rows must add up to; NaN at a gap, which each stratum fills."""
        totals = self._seen.copy()
        if self._is_future.any():
            fit, predictive = self._forecast[:2]
            totals[self._is_future] = fit.point_forecast(predictive[self._is_future])
        return totals

    def _draws(
        self, split: StratumSplit, stratum: Stratum, count: int, rng: np.random.Generator
    ) -> Iterator[Columns]:
        for parts in split.draws(count, rng) if count else ():
            yield self._masked(self._in_units(parts, stratum, self._seen))

    def _mean(self, means: list[Columns]) -> Columns:
        weights = np.array([stratum.weight for stratum in self._strata])
        mean = {name: np.hstack([each[name] for each in means]) @ weights for name in means[0]}
        mean["total"] = np.where(np.isnan(self._seen), mean["total"], self._seen)  # to the last bit
        return mean | {"adjusted": mean["total"] - mean["season"] - mean["calendar"]}

    def _in_units(self, parts: Parts, stratum: Stratum, totals: np.ndarray) -> Columns:
        """Undo the parts one by one, the calendar and the season first, and note each change."""
        transform, limits = stratum.draws.transform, self._predictive.limits
        is_closed, totals = self._is_closed[:, None], totals[:, None]
        own = np.sum(parts, axis=0)
        filled = np.clip(transform.inverse(own), *limits) * self._active
        total = np.where(np.isnan(totals), filled, totals)
        z, columns = transform.forward(total), {"total": total}
        # The trend takes what the point forecast differs by, unless that comes of rounding.
        is_led = self._is_future[:, None] & np.isfinite(z) & (self._active == 1)
        level = parts.trend + np.where(is_led & (not self._predictive.whole), z - own, 0)
        for name in ("calendar", "season", "outliers", "regressors"):
            change = transform.inverse(z) - transform.inverse(z := z - getattr(parts, name))
            columns[name] = change * self._reached
        alive = np.where(is_closed, self._has_begun[:, None], self._active)
        trend = np.clip(transform.inverse(level), *limits) * alive
        columns["season"] = np.where(is_closed, (total - trend) * alive, columns["season"])
        adjusted = total - columns["season"] - columns["calendar"]
        irregular = adjusted - columns["outliers"] - columns["regressors"] - trend
        return columns | {"trend": trend, "irregular": irregular, "adjusted": adjusted}

    def _masked(self, columns: Columns) -> Columns:
        """Blank what cannot be known without the regressors."""
        lacking = self._lacks_X & ~self._is_closed
        columns["regressors"][lacking] = columns["irregular"][lacking] = np.nan
        columns["adjusted"][lacking & np.isnan(self._seen)] = np.nan
        return columns

    def _intervals(self, estimates: Columns, batches: list[Columns], coverage: float) -> Columns:
        """Return the lower and the upper ends, which always take in the estimate.

        Forecasts also allow for new shocks and for recent errors. What that adds to the square of
        the total's reach, each component takes by its regression on the total.
        """
        levels, future = [0.5 - coverage / 2, 0.5 + coverage / 2], self._is_future
        sides, ends = np.array([[-1], [1]]), {}

        def reaches(draws: np.ndarray, estimate: np.ndarray) -> np.ndarray:
            # Weibull's positions give the stated coverage with any number of draws.
            quantiles = np.quantile(draws, levels, axis=1, method="weibull")
            return np.maximum(sides * (quantiles - estimate), 0)

        totals = np.hstack([batch["total"][future] for batch in batches])
        centre, excess = estimates["total"][future], np.zeros((2, 0))
        if future.any():
            wanted = self._forecast.predictive[future].quantiles(levels).T - centre
            excess = np.maximum(sides * wanted, 0) ** 2 - reaches(totals, centre) ** 2
        totals = totals - totals.mean(axis=1, keepdims=True)
        variances = (totals**2).sum(axis=1) + np.finfo(float).tiny
        for name in NAMES:
            draws = np.hstack([batch.pop(name) for batch in batches])
            reach = reaches(draws, estimates[name])
            slopes = ((draws[future] - draws[future, :1]) * totals).sum(axis=1) / variances
            squares = reach[:, future] ** 2 + np.clip(slopes, 0, 1) ** 2 * excess
            reach[:, future] = np.sqrt(np.maximum(squares, 0))
            ends[name] = estimates[name] + sides * reach
        return ends


def _with_its_gaps(predictive: Predictive, given: Sample) -> Predictive:
    """Take out a fit's stand-ins for gaps, unless a point of the season would then be unknown."""
    seen = np.flatnonzero(given.observed)
    lags = {lag for draws in predictive.models for lag in draws.orders.difference_lags}
    if any(np.bincount(seen % lag, minlength=lag).min() == 0 for lag in lags):
        return predictive
    y = np.where(given.observed, predictive.sample.y, np.nan)
    return replace(predictive, sample=predictive.sample._replace(y=y))


def adjustment_at(fit: BaseFit, labels: pd.Index) -> Adjustment:
    """Return the line at each label; after the cutoff, for the regressors last seen.

    They move only the point of contact, and sktime's pipelines withhold them from intervals.
    """
    history = fit.history
    positions = history.calendar.offsets(labels, "The series")
    _limits.HORIZON.check(positions.max() + 1 - history.length)
    if positions.min() < 0:
        raise ValueError(
            f"The series begins at {labels.min()}, before the one that was fitted, at "
            f"{history.labels[0]}. Fit to the earlier values too."
        )
    rows = np.where(positions < history.length, positions, history.sample.extent.stop - 1)
    return Components(Forecast.at(fit, labels, positions, history.X[rows])).adjustment()


def _slope(parts: Parts, transform: Transform) -> np.ndarray:
    """Return the change in the adjusted value per unit of the observed one, at the usual level."""
    level = parts.trend + parts.regressors + parts.outliers
    without, within = (
        transform.inverse(z + _NUDGE) - transform.inverse(z - _NUDGE)
        for z in (level, level + parts.season + parts.calendar)
    )
    return np.divide(without, within, out=np.ones_like(level), where=(without > 0) & (within > 0))
