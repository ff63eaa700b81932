"""Forecasts of the series' own past, from many origins and to many leads, without a refit."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.design import Design, intercept_column
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._engine.kernels.lanes import WIDTH
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import difference
from sktime_bsma._terms.adjustment import Adjustment

_ORIGINS = 200
_RECENCY = 2.0  # the ages of origins are uniform to this power, so that recent ones count more
_REACH = 0.25  # the longest lead, as a share of the history
_LONGEST_LEAD = 1000
_LEADS_PER_DOUBLING = 2
_LUCKY_CASES = 3.0  # independent errors, at which a lead has half its say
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

    @cached_property
    def independent_cases(self) -> np.ndarray:
        """By lead, the number of errors that do not overlap."""
        span = self.origins[-1] + 1 - self.origins[0]
        return np.minimum(self.scored.sum(axis=0), span / self.leads)

    def log_loss(self, losses: np.ndarray) -> np.ndarray:
        """Average the logarithms of losses over the leads, each as far as it has cases to go by.

        Over a few long leads, any model can be lucky. Each also gets one more error, the typical
        one, so that a few exact forecasts of whole numbers decide nothing.
        """
        shares = self.independent_cases / (self.independent_cases + _LUCKY_CASES)
        typical = np.median(losses, axis=1) / self.scored.sum(axis=0) + 1e-9  # exact ones tie
        return shares @ np.log(losses + typical[:, None]) / len(shares)

    def screen(self, orders: Orders, grid: np.ndarray, response: int) -> np.ndarray:
        """Return a rough log loss for each column of `grid`: with hindsight, on fewer origins."""
        few = np.arange(len(self.origins))[::-_SCREENED][::-1]
        series = self._responses(orders)[:, response]
        series = series + self._lasting[:, response % len(self.adjustment.transforms)]
        errors, _ = self._replay(orders, grid, series[:, None].repeat(grid.shape[1], axis=1), few)
        return self.log_loss(np.einsum("ol,olc->lc", self.weights[few], np.abs(errors)))

    def run(self, contenders: Sequence[Contender]) -> Errors:
        """Return their errors, with terms and intercepts that were learnt before each origin."""
        runs = groupby(contenders, key=lambda each: (each.orders, each.with_intercept))
        parts = [self._run(list(own)) for _, own in runs]
        return Errors(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def _run(self, contenders: list[Contender]) -> Errors:
        """Forecast what the terms leave, and then add what hindsight hid: errors are linear."""
        orders, with_intercept = contenders[0].orders, contenders[0].with_intercept
        responses = np.array([each.response for each in contenders])
        with_shocks = np.array([each.with_shocks for each in contenders])
        n_transforms, every = len(self.adjustment.transforms), np.arange(len(self.origins))
        series = self._responses(orders)[:, responses]
        series += self._lasting[:, responses % n_transforms] * ~with_shocks
        if with_intercept:
            series -= self._intercepts(orders, series, np.full(len(responses), len(series)))
        coefficients = np.column_stack([each.coefficients for each in contenders])
        errors, sds = self._replay(orders, coefficients, series, every, with_sds=True)

        alike = defaultdict(list)  # the shocks that they take out change only an intercept
        for i, each in enumerate(contenders):
            if with_intercept or self.adjustment.variants[each.response // n_transforms].posterior:
                shocks = with_intercept and each.with_shocks
                alike[each.coefficients.tobytes(), each.response, shocks].append(i)
        if firsts := [own[0] for own in alike.values()]:
            hidden = self._hidden_errors([contenders[i] for i in firsts], series[:, firsts])
            for column, own in enumerate(alike.values()):
                errors[:, :, own] += hidden[:, :, [column]]
        if self.adjustment.shocks is not None:
            errors += self._unforeseen[:, :, responses % n_transforms + n_transforms * with_shocks]
        return Errors(np.where(self.scored[:, :, None], errors, 0), sds)

    def _hidden_errors(self, contenders: list[Contender], series: np.ndarray) -> np.ndarray:
        """Return what each origin's errors gain if terms and intercepts are those of its stage."""
        orders, (cuts, stages) = contenders[0].orders, self._stages
        unknown = np.dstack([self._hindsight(each.response) for each in contenders])
        if contenders[0].with_intercept:
            staged = (series[:, None] + unknown).reshape(len(series), -1)
            seen = cuts.repeat(len(contenders)) - self.first
            unknown -= self._intercepts(orders, staged, seen).reshape(unknown.shape)
        coefficients = np.column_stack([each.coefficients for each in contenders])
        hidden = np.empty((*self.targets.shape, len(contenders)))
        size = max(WIDTH // len(contenders), 1)  # as many stages as the filter takes at no cost
        for first in range(0, len(cuts), size):
            own = unknown[:, first : first + size]
            rows = np.flatnonzero((first <= stages) & (stages < first + size))
            repeated = np.tile(coefficients, own.shape[1])
            errors, _ = self._replay(orders, repeated, own.reshape(len(own), -1), rows)
            by_stage = errors.reshape(*errors.shape[:2], *own.shape[1:])
            hidden[rows] = by_stage[np.arange(len(rows)), :, stages[rows] - first]
        return hidden

    def _replay(
        self,
        orders: Orders,
        coefficients: np.ndarray,
        series: np.ndarray,
        rows: np.ndarray,
        with_sds: bool = False,
    ) -> Errors:
        """Forecast each column of `series`, under its coefficients, from the origins at `rows`."""
        plain, horizon = self._filter(orders), self.leads[-1] * with_sds
        errors = series[self.targets[rows] - self.first]
        sds = np.empty((len(self.leads) * with_sds, series.shape[1]))
        floats = errors[..., 0].size + (3 + plain.max_rank) * horizon
        for batch in plain.batches(series.shape[1], floats // 8, own_rows=True):
            own = coefficients[:, batch], series[:, batch], self.origins[rows] - self.first
            filtered = plain.replay(*own, self.leads, horizon)
            errors[:, :, batch] -= filtered.forecasts
            if with_sds:
                variances = np.cumsum(filtered.future[1] ** 2 - filtered.future[2] ** 2, axis=0)
                sigma2 = filtered.gram[0, 0] / max(plain.scored.sum(), 1)
                sds[:, batch] = np.sqrt(np.maximum(variances[self.leads - 1], 1) * sigma2)
        return Errors(errors, sds)

    @cached_property
    def _filter(self) -> Callable[[Orders], Filter]:
        observed = self.adjustment.sample.observed[self.first :]
        return cache(partial(Filter.of, observed=observed, responses=np.empty((len(observed), 0))))

    def _responses(self, orders: Orders) -> np.ndarray:
        """Return what the terms, and least squares on any X, leave of each response."""
        adjustment, rows = self.adjustment, slice(self.first, None)
        sample = adjustment.sample.at(rows)
        if not sample.X.shape[1]:
            return self._left[rows]
        has_mean, removed = orders.n_start == 0, adjustment.mean[rows]
        design = Design.build(orders, sample, adjustment.responses, has_mean, True, removed)
        return design.filter.responses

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

    def _hindsight(self, response: int) -> np.ndarray:
        """Return the part of the terms' effect that each stage could not have known."""
        number, transform = divmod(response, len(self.adjustment.transforms))
        if (changes := self._later_learnt[number]) is None:
            return np.zeros((len(self.z) - self.first, len(self._stages[0])))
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

    def _intercepts(self, orders: Orders, series: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Return the level or the drift of each column, as its first `seen` values have it."""
        observed = self.adjustment.sample.observed[self.first :, None]
        changes = difference(np.where(observed, series, np.nan), orders.difference_lags)
        ends = np.maximum(seen - orders.n_start, 1) - 1
        totals = np.nancumsum(changes, axis=0)[ends, np.arange(len(ends))]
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
