"""The fits of a panel, one per series. sktime's broadcasting, but one of them may fail."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _limits
from sktime_bsma._fit.horizon import checked_size
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.gaps import on_one_calendar
from sktime_bsma._inputs.ordering import order_by_values
from sktime_bsma._panel.dispatch import Dispatcher, Job
from sktime_bsma._panel.layout import Panel, Table, with_columns
from sktime_bsma._panel.member import Backlog, Member, horizon_after, joined

Data = dict[int, tuple[pd.DataFrame, Any]]  # the y and X of some series, by their numbers


@dataclass(frozen=True, eq=False)
class Members:
    """A `Member` for each series of `layout`, in `every`. Series are known by their numbers.

    `order` lists them as random numbers are dealt out, which no name or place changes.
    `failures` are those of fit and update, which last until an update succeeds. `unanswered` has
    those of the latest prediction, and is the one thing that changes in place.
    """

    layout: Panel
    dispatcher: Dispatcher
    every: tuple[Member, ...]
    order: list[int]
    failures: dict[int, str] = field(default_factory=dict)
    backlogs: dict[int, Backlog] = field(default_factory=dict)
    unanswered: dict[int, str] = field(default_factory=dict)

    @classmethod
    def fitted(
        cls,
        layout: Panel,
        dispatcher: Dispatcher,
        templates: list[Any],
        y: Table,
        X: Table | None,
    ) -> "Members":
        """Fit each series under its template."""
        data = _on_one_calendar(layout.split(y, X))
        unfitted = [Member(template) for template in templates]
        done, failures = dispatcher.run({i: partial(unfitted[i].fitted, *data[i]) for i in data})
        every = tuple(done.get(i, unfitted[i]) for i in data)
        backlogs = {i: joined(None, *data[i]) for i in failures}
        return cls(layout, dispatcher, every, _in_order(data), failures, backlogs)

    def updated(self, y: Table, X: Table | None, refit: bool, template: Any) -> "Members":
        """Update the series that `y` has values for, and fit new ones under `template`."""
        layout = self.layout.including(y)
        dispatcher = replace(self.dispatcher, keys=layout.full_keys().tolist())
        data = layout.split(y, X)
        new = {i: data[i] for i in data if i >= len(self.every)}
        if new:
            data |= _on_one_calendar(new, self._longest_calendar())
        jobs: dict[int, Job] = {
            i: partial(member.updated, *data[i], refit, self.backlogs.get(i))
            for i, member in enumerate(self.every)
            if i in data and (refit or member.fit is not None)
        }
        unfitted = Member(template)
        jobs |= {i: partial(unfitted.fitted, *data[i]) for i in new}
        done, failures = dispatcher.run(jobs, all_may_fail=not self.sound.keys() <= jobs.keys())
        failures |= {i: message for i, message in self.failures.items() if i not in jobs}
        before = self.every + (unfitted,) * len(new)
        every = tuple(done.get(i, member) for i, member in enumerate(before))
        backlogs = {
            i: joined(self.backlogs.get(i), *data[i]) if i in data else self.backlogs[i]
            for i in failures
        }
        return Members(layout, dispatcher, every, self.order + _in_order(new), failures, backlogs)

    def _longest_calendar(self) -> Calendar:
        calendars = (self.every[i].fit.history.calendar for i in self.order if i in self.sound)
        return max(calendars, key=len)

    @cached_property
    def sound(self) -> dict[int, Member]:
        """The members that have taken in all their values."""
        return {i: member for i, member in enumerate(self.every) if i not in self.failures}

    @property
    def representative(self) -> Member:
        """The first of those."""
        return next(self.every[i] for i in self.order if i not in self.failures)

    @property
    def columns(self) -> pd.Index:
        """The columns of the y that was fitted."""
        variables = self.layout.variables
        return self.representative.columns if variables is None else variables

    @property
    def width(self) -> int:
        """The number of columns that each member forecasts."""
        return len(self.representative.columns)

    def messages(self) -> dict[Any, str]:
        """Return the message of every failure, by the key of its series."""
        failures = self.failures | self.unanswered
        return {self.dispatcher.keys[i]: failures[i] for i in sorted(failures)}

    def ask(
        self,
        job: Callable[[int, Member], Job],
        local: bool = False,
        among: Container[int] | None = None,
    ) -> dict[int, Any]:
        """Run a prediction on each sound member, or those `among` some; return what results."""
        dispatcher = replace(self.dispatcher, progress=False)
        dispatcher = replace(dispatcher, backend=None) if local else dispatcher
        jobs = {
            i: job(i, member) for i, member in self.sound.items() if among is None or i in among
        }
        results, failures = dispatcher.run(jobs)
        self.unanswered.clear()
        self.unanswered.update(failures)
        return results

    def read(self, getter: Callable[[Any], Any]) -> dict[int, Any]:
        """Read something off the forecaster of each sound member, in this process."""
        jobs = {i: partial(getter, member.forecaster()) for i, member in self.sound.items()}
        return Dispatcher(self.dispatcher.keys).run(jobs)[0]

    def _at_horizon(
        self, method: str, fh: Any, X: Table | None, options: dict[str, Any]
    ) -> dict[int, pd.DataFrame]:
        """Call a method for each series. One is NaN before its start, if another had begun."""
        _limits.PANEL_VALUES.check(len(self.every) * self.width * checked_size(fh))
        regressors = self.layout.split_X(X)
        labels = {i: member.labels_if_begun_within(fh) for i, member in self.sound.items()}
        has_any_begun = any(each is None for each in labels.values())

        def job(i: int, member: Member) -> Job:
            if has_any_begun and labels[i] is not None:
                return partial(member.call_from_start, method, labels[i], regressors[i], **options)
            return partial(member.call, method, fh, regressors[i], **options)

        return self.ask(job)

    def predict(
        self, hook: str, fh: ForecastingHorizon, X: Table | None, **options: Any
    ) -> pd.DataFrame:
        """Call a prediction hook for each series, and stack the results as sktime does."""
        results = self._at_horizon("_answer", fh, X, options | {"hook": hook})
        blocks = self.with_blanks(results, partial(self.horizon_of, fh), options.get("cov", False))
        return self.layout.like_y(blocks, own_level=True)

    def residuals(self, y: Table | None, X: Table | None) -> pd.DataFrame:
        """Return each series of `y`, or by default of the panel, less its predictions."""
        values = self.layout.split_y(y)
        regressors = self.layout.split_X(X)
        results = self.ask(
            lambda i, member: partial(member.call, "predict_residuals", values[i], regressors[i]),
            among=None if y is None else _present(values),
        )
        if y is None:
            return self.layout.like_y(self.with_blanks(results, self.labels_of), own_level=True)
        if not results:  # it has only series that failed
            return y.frame * np.nan
        no_labels = next(iter(results.values())).index[:0]
        blocks = self.with_blanks(
            results, lambda i: no_labels if values[i] is None else values[i].index.unique()
        )
        return self.layout.like_y(blocks, own_level=True)

    def mapped(self, job: Callable[[Any, pd.DataFrame], np.ndarray], y: Table) -> np.ndarray:
        """Replace the values of each series by what `job` makes of its fit and them, or NaN."""
        frame = y.frame
        numbers = pd.DataFrame(
            np.arange(frame.size).reshape(frame.shape), frame.index, frame.columns
        )
        values, cells = (
            self.layout.split_y(with_columns(y._replace(frame=each), self.columns))
            for each in (frame, numbers)
        )
        results = self.ask(
            lambda i, member: partial(member.apply, job, values[i]), among=_present(values)
        )
        mapped = np.full(frame.shape, np.nan)
        for i, result in results.items():
            mapped.flat[cells[i].to_numpy().ravel()] = result
        return mapped

    def by_source(self, method: str, fh: Any, X: Table | None, **options: Any) -> pd.DataFrame:
        """Stack tables that have a column per source; one that a series lacks is 0 there."""
        tables = self._at_horizon(method, fh, X, options)
        widest, *others = sorted(tables.values(), key=lambda table: -table.shape[1])
        sources = widest.columns.append([table.columns for table in others]).unique()
        tables = {i: table.reindex(columns=sources, fill_value=0.0) for i, table in tables.items()}
        labels_of = self.labels_of if fh is None else partial(self.horizon_of, fh)
        return self.layout.one_table(dict(enumerate(self.with_blanks(tables, labels_of))))

    def sampled_components(self, name: str, n_paths: int, seeds: list[int]) -> pd.DataFrame:
        """Draw a component of each series from its own seed, and stack them as sample paths are."""
        _limits.PATH_VALUES.check(n_paths * sum(len(self.labels_of(i)) for i in self.sound))
        draws = self.ask(
            lambda i, member: partial(member.call, "sample_components", name, n_paths, seeds[i])
        )
        return self.layout.like_y(self.with_blanks(draws, self.labels_of), own_level=False)

    def stacked(self, attribute: str) -> pd.DataFrame:
        """Stack a table that each series' forecaster has."""
        return self.layout.one_table(self.read(attrgetter(attribute)))

    def fitted_params(self, table: pd.DataFrame, deep: bool) -> dict[str, Any]:
        """Name the forecasters in `table`, and their fitted parameters, as sktime does."""
        fitted = self.read(lambda forecaster: forecaster.get_fitted_params(deep=deep))
        forecasters = table.to_numpy().ravel()
        params = {"forecasters": table}
        for i, cell in enumerate(product(table.index, table.columns)):
            row, column = (f"'{each}'" if isinstance(each, str) else each for each in cell)
            prefix = f"forecasters.loc[{row},{column}]"
            params[prefix] = forecasters[i]
            params |= {f"{prefix}__{name}": value for name, value in fitted.get(i, {}).items()}
        return params

    def with_blanks(
        self,
        results: dict[int, pd.DataFrame],
        labels_of: Callable[[int], pd.Index | None],
        is_square: bool = False,
    ) -> list[pd.DataFrame]:
        """Give each series without a result NaN, on its own labels or else on another's."""
        example = next(iter(results.values()))

        def blank(series: int) -> pd.DataFrame:
            labels = labels_of(series)
            labels = example.index if labels is None else labels
            return pd.DataFrame(np.nan, labels, labels if is_square else example.columns)

        return [results[i] if i in results else blank(i) for i in range(len(self.every))]

    def horizon_of(self, fh: Any, series: int) -> pd.Index | None:
        """Label a relative horizon for a series, failed or not."""
        fit = self.every[series].fit
        backlog = self.backlogs.get(series)
        last = (
            fit.history.cutoff if backlog is None else backlog[0].index.dropna().sort_values()[-1:]
        )
        calendar = (self.representative.fit if fit is None else fit).history.calendar
        fh = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
        return horizon_after(last, fh, calendar)

    def labels_of(self, series: int) -> pd.Index:
        """Return every label of a series, taken in or not."""
        fit = self.every[series].fit
        backlog = self.backlogs.get(series)
        taken = None if fit is None else fit.history.calendar.labels
        if backlog is None:
            return taken
        labels = backlog[0].index.dropna().unique().sort_values()
        return labels if taken is None else taken.union(labels)


def _on_one_calendar(data: Data, calendar: Calendar | None = None) -> Data:
    values = on_one_calendar([y for y, _ in data.values()], calendar)
    return {i: (y, data[i][1]) for i, y in zip(data, values, strict=True)}


def _in_order(data: Data) -> list[int]:
    numbers = list(data)
    return [numbers[i] for i in order_by_values([y.to_numpy(float) for y, _ in data.values()])]


def _present(parts: list[Any]) -> set[int]:
    return {i for i, part in enumerate(parts) if part is not None}
