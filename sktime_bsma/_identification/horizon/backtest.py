"""Forecasts of the series' own past, from many origins and to many leads, without a refit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.design import Design, Sample, intercept_column
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import difference
from sktime_bsma._terms.adjustment import Adjustment

_ORIGINS = 200
_RECENCY = 2.0  # the ages of origins are uniform to this power, so that recent ones count more
_REACH = 0.25  # the longest lead, as a share of the history
_LONGEST_LEAD = 1000
_LEADS_PER_DOUBLING = 2
_SCREENED = 2  # one origin in so many
_STAGES = 8  # the times that the terms and the intercept are estimated again


class Contender(NamedTuple):
    """A model with its coefficients set, on one response of an adjustment."""

    orders: Orders
    coefficients: np.ndarray
    response: int
    with_intercept: bool = False
    with_shocks: bool = True


class Errors(NamedTuple):
    """On the transformed scale, with a last axis of contenders."""

    errors: np.ndarray  # by origin and lead; zero where there is no value to compare with
    sds: np.ndarray  # by lead, as the model has them


@dataclass(frozen=True, eq=False)
class Backtest:
    """An origin is a number of values seen. Only the steps from `first` on are filtered."""

    adjustment: Adjustment
    origins: np.ndarray
    leads: np.ndarray
    first: int = 0

    @classmethod
    def of(cls, adjustment: Adjustment, earliest: int, first: int) -> "Backtest | None":
        """Lay out origins from `earliest` on; None if nothing after them can be forecast."""
        observed = adjustment.sample.observed
        n = len(observed)
        earliest = max(earliest, first + (n - first) // 3)
        if earliest >= n:
            return None
        ages = ((np.arange(_ORIGINS) + 0.5) / _ORIGINS) ** _RECENCY * (n - earliest)
        origins = np.unique(n - 1 - ages.astype(int))
        longest = max(min(_REACH * (n - first), 2 * (n - earliest) / 3, _LONGEST_LEAD), 1)
        count = round(_LEADS_PER_DOUBLING * np.log2(longest)) + 1
        leads = np.unique(np.geomspace(1, longest, count).round().astype(int))
        whole = cls(adjustment, origins[observed[origins - 1]], leads, first)
        has_values = whole.scored.any(axis=0)
        return replace(whole, leads=leads[has_values]) if has_values.any() else None

    @cached_property
    def targets(self) -> np.ndarray:
        """The step forecast, by origin and lead; the last one where that is past the end."""
        return np.minimum(self.origins[:, None] + self.leads - 1, len(self.adjustment.sample.y) - 1)

    @cached_property
    def scored(self) -> np.ndarray:
        """Marks the forecasts that have a value to compare with."""
        observed = self.adjustment.sample.observed
        return observed[self.targets] & (self.origins[:, None] + self.leads <= len(observed))

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each forecast among those at its lead."""
        return self.scored / self.scored.sum(axis=0)

    def screen(self, orders: Orders, grid: np.ndarray, response: int) -> np.ndarray:
        """Return a rough loss for each column of coefficients: with hindsight, on fewer origins."""
        few = replace(self, origins=self.origins[::-_SCREENED][::-1].copy())
        series = self._responses(orders)[1][:, response]
        series = series + self._lasting[:, response % len(self.adjustment.transforms)]
        forecasts, _ = few._forecasts(orders, grid, series[:, None].repeat(grid.shape[1], axis=1))
        errors = np.abs(series[few.targets - self.first][:, :, None] - forecasts)
        return np.tensordot(self.weights[::-_SCREENED][::-1], errors, 2)

    def run(self, contenders: Sequence[Contender]) -> Errors:
        """Return their errors, with terms and intercepts that were learnt before each origin."""
        runs = groupby(contenders, key=lambda each: (each.orders, each.with_intercept))
        parts = [self._run(list(own)) for _, own in runs]
        return Errors(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def _run(self, contenders: list[Contender]) -> Errors:
        """Filter a series for each stage of a contender, and take each origin from its own."""
        orders, with_intercept = contenders[0].orders, contenders[0].with_intercept
        observed, responses = self._responses(orders)

        @cache
        def staged(response: int, with_shocks: bool) -> np.ndarray:
            series = responses[:, [response]] + self._hindsight(response)
            if not with_shocks:
                row = response % len(self.adjustment.transforms)
                series += self._lasting[:, [row]]
            if with_intercept:
                return series - self._intercepts(
                    orders, np.where(observed[:, None], series, np.nan)
                )
            return series

        columns = [staged(each.response, each.with_shocks) for each in contenders]
        counts, series = np.array([column.shape[1] for column in columns]), np.hstack(columns)
        coefficients = np.column_stack([each.coefficients for each in contenders])
        forecasts, sds = self._forecasts(orders, coefficients.repeat(counts, axis=1), series)
        own = (counts.cumsum() - counts) + self._stages[1][:, None, None] * (counts > 1)
        rows = np.arange(len(self.origins))[:, None, None]
        errors = series[(self.targets - self.first)[:, :, None], own]
        errors -= forecasts[rows, np.arange(len(self.leads))[:, None], own]
        if self.adjustment.shocks is not None:
            n = len(self.adjustment.transforms)
            errors += self._unforeseen[
                :, :, [c.response % n + n * c.with_shocks for c in contenders]
            ]
        return Errors(np.where(self.scored[:, :, None], errors, 0), sds[:, np.cumsum(counts) - 1])

    def _forecasts(
        self, orders: Orders, coefficients: np.ndarray, series: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        plain = Filter.of(orders, self.adjustment.sample.observed[self.first :], series[:, :0])
        floats = self.targets.size + (3 + plain.max_rank) * self.leads[-1]
        forecasts, sds = [], []
        for batch in plain.batches(series.shape[1], floats // 8, own_rows=True):
            own = coefficients[:, batch], series[:, batch], self.origins - self.first, self.leads
            filtered = plain.replay(*own)
            variances = np.cumsum(filtered.future[1] ** 2 - filtered.future[2] ** 2, axis=0)
            sigma2 = filtered.gram[0, 0] / max(plain.scored.sum(), 1)
            forecasts.append(filtered.forecasts)
            sds.append(np.sqrt(np.maximum(variances[self.leads - 1], 1) * sigma2))
        return np.concatenate(forecasts, axis=-1), np.hstack(sds)

    def _responses(self, orders: Orders) -> tuple[np.ndarray, np.ndarray]:
        """Return what the terms, and least squares on any X, leave of each response."""
        adjustment, rows = self.adjustment, slice(self.first, None)
        sample = Sample(adjustment.sample.y[rows], adjustment.sample.X[rows])
        if not sample.X.shape[1]:
            return sample.observed, self._left[rows]
        has_mean, removed = orders.n_start == 0, adjustment.mean[rows]
        design = Design.build(orders, sample, adjustment.responses, has_mean, True, removed)
        return sample.observed, design.filter.responses

    @cached_property
    def z(self) -> np.ndarray:
        """The series under each transform, and zero at gaps."""
        return np.nan_to_num(self.adjustment.sample.transformed(self.adjustment.transforms))

    @cached_property
    def _left(self) -> np.ndarray:
        return np.tile(self.z, len(self.adjustment.variants)) - self.adjustment.mean

    @cached_property
    def _stages(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps at which estimates are renewed, and the latest of them for each origin."""
        stages = np.arange(len(self.origins)) * min(_STAGES, len(self.origins)) // len(self.origins)
        return self.origins[np.unique(stages, return_index=True)[1]], stages

    def _hindsight(self, response: int) -> np.ndarray | float:
        """Return the part of the terms' effect that each stage could not have known."""
        number, transform = divmod(response, len(self.adjustment.transforms))
        if (changes := self._later_learnt[number]) is None:
            return 0.0
        return changes[:, :, transform]

    @cached_property
    def _later_learnt(self) -> list[np.ndarray | None]:
        """By variant: a row per step, a column per stage, and a layer per transform."""
        return [
            None
            if posterior is None
            else np.tensordot(
                columns[self.first :],
                posterior.mean - posterior.means_before(self._stages[0]),
                (1, 1),
            )
            for posterior, columns, _ in self.adjustment.variants
        ]

    def _intercepts(self, orders: Orders, series: np.ndarray) -> np.ndarray:
        """Return the level or the drift, as the values before each stage have it."""
        changes = difference(series, orders.difference_lags)
        ends = np.maximum(self._stages[0] - self.first - orders.n_start, 1) - 1
        columns = np.arange(len(ends)) % series.shape[1]
        totals = np.nancumsum(changes, axis=0)[ends, columns]
        counts = np.cumsum(~np.isnan(changes[:, 0]))[ends]
        return np.outer(intercept_column(orders, len(series)), totals / np.maximum(counts, 1))

    @cached_property
    def _lasting(self) -> np.ndarray:
        """The mean effect of all shocks but isolated spikes, a row per filtered step."""
        return (self.adjustment.shock_mean - self.adjustment.only_spikes.shock_mean)[self.first :]

    @cached_property
    def _unforeseen(self) -> np.ndarray:
        """What the shocks after each origin add at its targets: spikes alone, then all of them."""
        adjustment = self.adjustment
        spikes, every = (
            each.shock_mean[self.targets] for each in (adjustment.only_spikes, adjustment)
        )
        if (shocks := adjustment.shocks_taken_out) is not None:
            events, n = shocks.under(adjustment.transforms).events, len(adjustment.sample.y)
            for kind, decay in enumerate(events.decays):
                known = events[events.kinds == kind].total(n)[self.origins - 1] / shocks.n_scenarios
                every -= known[:, None] * (decay**self.leads)[:, None]
        return np.dstack([spikes, every])
