"""Trend, season and the other components as tables, in the units of y."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._arima.decomposition.canonical import KINDS
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.cycles import CYCLE_SOURCES
from sktime_bsma._effects.screen.record import without_mishaps
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._fit.terms import sample_with_terms
from sktime_bsma._reports.strata import Parts, Stratum, StratumSplit, strata_of
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._warnings import warn

NAMES = ("trend", "season", "calendar", "regressors", "outliers", "irregular", "adjusted")

_CALENDAR = ("trading_day", "easter", "holidays")
_DRAWS = (100, 1000)  # the fewest and the most behind an interval
_CELLS = 750_000  # those draws times the steps
_NUDGE = 0.1  # over which a slope is taken, on a scale whose spread is 1

Columns = dict[str, np.ndarray]  # each of NAMES, and "total"


def component_of(source: Any) -> str:
    """Return the component that the columns of this source belong to."""
    if source in CYCLE_SOURCES:
        return "season"
    return "calendar" if source in _CALENDAR else "regressors"


class AdjustingLine(NamedTuple):
    """The line that adjusts a value at each label, through the one seen or expected there."""

    total: np.ndarray
    adjusted: np.ndarray
    slope: np.ndarray


class Components:
    """The components at the labels of a forecast, averaged over the posterior."""

    def __init__(self, forecast: Forecast) -> None:
        fit = forecast.fit
        history = fit.history
        positions = forecast.positions
        self._record = fit
        self._labels = forecast.labels
        self._at = fit.placed(positions, *forecast.X)
        sample = self._sample = sample_with_terms(fit.series, fit.terms)
        if not sample.observed.any():
            raise ValueError("Components need values up to the cutoff. Move it on with update.")
        needed = max(each.draws.orders.n_start for each in fit.arima_draws) + 1
        if sample.observed.sum() < needed:
            raise ValueError(
                f"Components need at least {needed} values up to the cutoff, but there are "
                f"{sample.observed.sum()}. Move the cutoff on with update."
            )
        self._strata = strata_of(fit.arima_draws, sample.observed)
        self._predictive = forecast.predictive

        rows = np.minimum(positions, history.length)  # the last stands for the future
        ordinary = without_mishaps(history.y, fit.effects.episodes)
        self._seen = np.append(history.values, np.nan)[rows]
        self._ordinary = np.append(ordinary[: history.length], np.nan)[rows]
        self._is_future = positions >= history.length
        self._is_closed = ~fit.series.timeline.place(history.calendar, positions).live
        self._has_begun = self._at.steps > sample.extent.start
        self._lacks_X = np.isnan(self._at.X).any(axis=1)
        self._active = 1 - self._predictive.zero[:, None]  # the chance of not being a sure zero
        # Effects act on the size of intermittent demand, so wholly where there was any.
        self._reached = self._active.copy()
        if fit.series.intermittent:
            self._reached[self._seen > 0] = 1
            self._reached[self._seen == 0] = 0

    @one_blas_thread
    def table(self, coverage: float | None) -> pd.DataFrame:
        """Return the estimates, and with `coverage` their intervals."""
        length = max(len(self._sample.y), len(self._labels))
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

    def adjustment(self) -> AdjustingLine:
        """Return what adjusts any value at these labels: exact if additive or multiplicative."""
        totals, means = self._totals(), []
        for stratum, split in self._splits():
            slope = _slope(split.means(), stratum.draws.transform)
            slope = 1 + (slope - 1) * self._reached
            means.append(self._in_units(split.means(), stratum, totals) | {"slope": slope})
        mean = self._mean(means)
        return AdjustingLine(mean["total"], mean["adjusted"], mean["slope"])

    def _splits(self) -> Iterator[tuple[Stratum, StratumSplit]]:
        """Yield one split at a time, since each holds a factorization, and note their kinds."""
        self._shares = dict.fromkeys(KINDS, 0.0)
        owners = list(map(component_of, self._record.column_sources))
        for stratum in self._strata:
            split = StratumSplit(self._sample, self._at, self._record.effects, owners, stratum)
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
            totals[self._is_future] = self._record.point_forecast(self._predictive[self._is_future])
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
        transform = stratum.draws.transform
        limits = self._predictive.limits
        modelled = np.sum(parts, axis=0)
        filled = np.clip(transform.inverse(modelled), *limits) * self._active
        total = np.where(np.isnan(totals[:, None]), filled, totals[:, None])
        ordinary = np.where(np.isnan(self._ordinary[:, None]), total, self._ordinary[:, None])
        z = transform.forward(ordinary)

        # Where a passing shock has taken most of a series away, it has taken the season with it.
        floor = limits[0] if transform.power is None else max(limits[0], transform.origin or 0.0)
        calm = transform.inverse(z - parts.shocks)
        has_fallen = (total < ordinary) | ((parts.shocks < 0) & (total == ordinary))
        has_fallen &= np.isfinite(floor + z) & (calm > np.maximum(total, floor))
        has_fallen &= (self._reached > 0) | (total < ordinary)
        with np.errstate(invalid="ignore", divide="ignore"):
            share_left = np.where(has_fallen, np.maximum(total - floor, 0) / (calm - floor), 1)
        start = np.where(has_fallen, z - parts.shocks, z)
        calendar, season = _changes(transform, start, parts.calendar, parts.season)
        calendar = calendar * share_left * self._reached
        season = season * share_left * self._reached
        if np.isfinite(limits[0]):  # no adjusted value lies below the bound
            season = np.minimum(season, np.maximum(total - limits[0], 0) - calendar)

        unseasonal = z - parts.calendar - parts.season
        shocks = parts.shocks + parts.shifts
        outliers, regressors = _changes(transform, unseasonal, shocks, parts.regressors)
        outliers = outliers * self._reached
        regressors = regressors * self._reached
        is_mishap = has_fallen | (total != ordinary)
        without_shocks = transform.inverse(unseasonal - shocks)
        outliers = np.where(is_mishap, total - season - calendar - without_shocks, outliers)

        # The trend takes what the point forecast differs by, unless that comes of rounding.
        is_led = self._is_future[:, None] & np.isfinite(z) & (self._active == 1)
        level = parts.trend + np.where(is_led & (not self._predictive.whole), z - modelled, 0)
        is_closed = self._is_closed[:, None]
        alive = np.where(is_closed, self._has_begun[:, None], self._active)
        trend = np.clip(transform.inverse(level), *limits) * alive
        season = np.where(is_closed, (total - trend) * alive, season)
        adjusted = total - season - calendar
        return {
            "total": total,
            "trend": trend,
            "season": season,
            "calendar": calendar,
            "regressors": regressors,
            "outliers": outliers,
            "irregular": adjusted - outliers - regressors - trend,
            "adjusted": adjusted,
        }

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
            # NumPy sorts several times faster than it partitions values that are out of order.
            quantiles = np.quantile(np.sort(draws), levels, axis=1, method="weibull")
            return np.maximum(sides * (quantiles - estimate), 0)

        totals = np.hstack([batch["total"][future] for batch in batches])
        centre, excess = estimates["total"][future], np.zeros((2, 0))
        if future.any():
            wanted = self._predictive[future].quantiles(levels).T - centre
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


def _changes(transform: Transform, z: np.ndarray, *parts: np.ndarray) -> Iterator[np.ndarray]:
    """Take some parts out of z in turn, and yield what each one changes in the units of y."""
    for part in parts:
        yield transform.inverse(z) - transform.inverse(z - part)
        z = z - part


def adjustment_at(fit: BaseFit, labels: pd.Index) -> AdjustingLine:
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
    level = parts.trend + parts.regressors + parts.shocks + parts.shifts
    without, within = (
        transform.inverse(z + _NUDGE) - transform.inverse(z - _NUDGE)
        for z in (level, level + parts.season + parts.calendar)
    )
    return np.divide(without, within, out=np.ones_like(level), where=(without > 0) & (within > 0))
