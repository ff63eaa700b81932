"""The forecasters of a panel, one per series. sktime's broadcasting, but one of them may fail."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _limits
from sktime_bsma._fit.horizon import checked_size
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.gaps import on_one_calendar
from sktime_bsma._inputs.ordering import order_by_values
from sktime_bsma._panel import clones
from sktime_bsma._panel.clones import Backlog
from sktime_bsma._panel.dispatch import Dispatcher, Job
from sktime_bsma._panel.layout import Panel, Table, with_columns

Data = dict[int, tuple[pd.DataFrame, Any]]  # the y and X of some series, by their numbers


@dataclass(frozen=True, eq=False)
class Members:
    """A clone for each series of `layout`. Series are known by their numbers.

    `order` lists them as random numbers are dealt out, which no name or place changes.
    `failures` are those of fit and update, which last until an update succeeds. `unanswered` has
    those of the latest prediction, and is the one thing that changes in place.
    """

    layout: Panel
    dispatcher: Dispatcher
    clones: list[Any]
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
        fh: Any,
    ) -> "Members":
        """Fit a clone of its template to each series."""
        data = _on_one_calendar(layout.split(y, X))
        jobs = {i: partial(clones.fitted, templates[i], *data[i], fh) for i in data}
        done, failures = dispatcher.run(jobs)
        every = [done[i] if i in done else templates[i].clone() for i in jobs]
        backlogs = {i: clones.joined(None, *data[i]) for i in failures}
        return cls(layout, dispatcher, every, _in_order(data), failures, backlogs)

    def updated(self, y: Table, X: Table | None, refit: bool, template: Any) -> "Members":
        """Update copies of the clones that `y` has values for, and fit `template` to new series."""
        layout = self.layout.including(y)
        dispatcher = replace(self.dispatcher, keys=layout.full_keys().tolist())
        data = layout.split(y, X)
        new = {i: data[i] for i in data if i >= len(self.clones)}
        if new:
            data |= _on_one_calendar(new, self._longest_calendar())
        jobs: dict[int, Job] = {
            i: partial(clones.updated, clone, *data[i], refit, self.backlogs.get(i))
            for i, clone in enumerate(self.clones)
            if i in data and (refit or clone.is_fitted)
        }
        jobs |= {i: partial(clones.fitted, template, *data[i], None) for i in new}
        done, failures = dispatcher.run(jobs, all_may_fail=not self.sound.keys() <= jobs.keys())
        failures |= {i: message for i, message in self.failures.items() if i not in jobs}
        every = [done.get(i, clone) for i, clone in enumerate(self.clones)]
        every += [done[i] if i in done else template.clone() for i in new]
        backlogs = {
            i: clones.joined(self.backlogs.get(i), *data[i]) if i in data else self.backlogs[i]
            for i in failures
        }
        return Members(layout, dispatcher, every, self.order + _in_order(new), failures, backlogs)

    def _longest_calendar(self) -> Calendar:
        calendars = (
            self.clones[i]._record().history.calendar for i in self.order if i in self.sound
        )
        return max(calendars, key=len)

    @cached_property
    def sound(self) -> dict[int, Any]:
        """The clones that have taken in all their values."""
        return {i: clone for i, clone in enumerate(self.clones) if i not in self.failures}

    @property
    def representative(self) -> Any:
        """The first of those."""
        return next(self.clones[i] for i in self.order if i not in self.failures)

    @property
    def columns(self) -> pd.Index:
        """The columns of the y that was fitted."""
        variables = self.layout.variables
        return self.representative._columns_of_y() if variables is None else variables

    @property
    def width(self) -> int:
        """The number of columns that each clone forecasts."""
        return len(self.representative._columns_of_y())

    def messages(self) -> dict[Any, str]:
        """Return the message of every failure, by the key of its series."""
        failures = self.failures | self.unanswered
        return {self.dispatcher.keys[i]: failures[i] for i in sorted(failures)}

    def table(self) -> pd.DataFrame:
        """Lay the clones out as sktime's ``forecasters_``."""
        rows, columns = (
            ["forecasters"] if each is None else each.set_names([None] * each.nlevels)
            for each in self.layout
        )
        cells = np.fromiter(self.clones, dtype=object).reshape(self.layout.shape)
        return pd.DataFrame(cells, rows, columns)

    def ask(
        self,
        job: Callable[[int, Any], Job],
        local: bool = False,
        among: Container[int] | None = None,
    ) -> dict[int, Any]:
        """Run a prediction on each sound clone, or those `among` some; return what results."""
        dispatcher = replace(self.dispatcher, progress=False)
        dispatcher = replace(dispatcher, backend=None) if local else dispatcher
        jobs = {i: job(i, clone) for i, clone in self.sound.items() if among is None or i in among}
        results, failures = dispatcher.run(jobs)
        self.unanswered.clear()
        self.unanswered.update(failures)
        return results

    def read(self, getter: Callable[[Any], Any]) -> dict[int, Any]:
        """Read something off each sound clone, in this process."""
        jobs = {i: partial(getter, clone) for i, clone in self.sound.items()}
        return Dispatcher(self.dispatcher.keys).run(jobs)[0]

    def _at_horizon(
        self, method: str, fh: Any, X: Table | None, options: dict[str, Any]
    ) -> dict[int, pd.DataFrame]:
        """Call a method of each clone. One is NaN before its start, if another had begun."""
        _limits.PANEL_VALUES.check(len(self.clones) * self.width * checked_size(fh))
        own_X = self.layout.split_X(X)
        early = {i: clones.before_start(clone, fh) for i, clone in self.sound.items()}
        early = early if any(each is None for each in early.values()) else dict.fromkeys(early)
        return self.ask(
            lambda i, clone: partial(
                clones.called_from, early[i], clone, method, fh, own_X[i], **options
            )
        )

    def predict(
        self, method: str, fh: ForecastingHorizon, X: Table | None, **options: Any
    ) -> pd.DataFrame:
        """Call one of sktime's prediction methods, and stack the results as sktime does."""
        results = self._at_horizon(method, fh, X, options)
        blocks = self.with_blanks(results, partial(self.horizon_of, fh), options.get("cov", False))
        return self.layout.like_y(blocks, own_level=True)

    def residuals(self, y: Table | None, X: Table | None) -> pd.DataFrame:
        """Return each series of `y`, or by default of the panel, less its predictions."""
        values = self.layout.split_y(y)
        regressors = self.layout.split_X(X)
        results = self.ask(
            lambda i, clone: partial(clone.predict_residuals, values[i], regressors[i]),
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
        """Replace the values of each series by what its clone makes of them; NaN if it failed."""
        frame = y.frame
        numbers = pd.DataFrame(
            np.arange(frame.size).reshape(frame.shape), frame.index, frame.columns
        )
        values, cells = (
            self.layout.split_y(with_columns(y._replace(frame=each), self.columns))
            for each in (frame, numbers)
        )
        results = self.ask(lambda i, clone: partial(job, clone, values[i]), among=_present(values))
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
        draws = self.ask(lambda i, clone: partial(clone.sample_components, name, n_paths, seeds[i]))
        return self.layout.like_y(self.with_blanks(draws, self.labels_of), own_level=False)

    def stacked(self, attribute: str) -> pd.DataFrame:
        """Stack a table that each clone has."""
        return self.layout.one_table(self.read(lambda clone: getattr(clone, attribute)))

    def fitted_params(self, table: pd.DataFrame, deep: bool) -> dict[str, Any]:
        """Name the clones in `table`, and their fitted parameters, as sktime does."""
        own = self.read(lambda clone: clone.get_fitted_params(deep=deep))
        params = {"forecasters": table}
        for i, cell in enumerate(product(table.index, table.columns)):
            row, column = (f"'{each}'" if isinstance(each, str) else each for each in cell)
            prefix = f"forecasters.loc[{row},{column}]"
            params[prefix] = self.clones[i]
            params |= {f"{prefix}__{name}": value for name, value in own.get(i, {}).items()}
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

        return [results[i] if i in results else blank(i) for i in range(len(self.clones))]

    def horizon_of(self, fh: Any, series: int) -> pd.Index | None:
        """Label a relative horizon for a series, failed or not."""
        clone, backlog = self.clones[series], self.backlogs.get(series)
        last = clone.cutoff if backlog is None else backlog[0].index.dropna().sort_values()[-1:]
        calendar = (clone if clone.is_fitted else self.representative)._record().history.calendar
        fh = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
        return clones.horizon_after(last, fh, calendar)

    def labels_of(self, series: int) -> pd.Index:
        """Return every label of a series, taken in or not."""
        clone, backlog = self.clones[series], self.backlogs.get(series)
        taken = clone._record().history.calendar.labels if clone.is_fitted else None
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
