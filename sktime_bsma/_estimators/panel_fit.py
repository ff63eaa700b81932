"""sktime's broadcasting over several series, redone so that one of them may fail."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._data.panel import Panel, Table, is_panel
from sktime_bsma._estimators import clones
from sktime_bsma._estimators.dispatch import Dispatcher, Job
from sktime_bsma._estimators.workarounds import SktimeAdapter, unpacked


class PanelForecaster(SktimeAdapter):
    """Keeps a clone per series in ``forecasters_``, and track of those that failed."""

    progress: bool

    # Each by the number of a series. A panel saved without them has no failures.
    _failures: dict[int, str]  # of fit and update, which last until an update succeeds
    _backlogs: dict[int, clones.Backlog]
    _prediction_failures: dict[int, str]  # of the latest prediction

    @property
    def failures_(self) -> dict[Any, str]:
        """The message for each series of a panel that failed under ``on_error="warn"``, by key.

        It has the series that `fit` or `update` could not take, until an update mends them, and
        those that failed in the latest prediction. With several variables, a key ends with the
        variable.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            return {}
        failures, keys = self._kept("_failures") | self._kept("_prediction_failures"), self._keys()
        return {keys[series]: failures[series] for series in sorted(failures)}

    def _kept(self, name: str) -> dict[int, Any]:
        return vars(self).get(name, {})

    def _panel(self) -> Panel:
        layout = vars(self).get("_y_schema") or self._yvec  # its name before sktime 1.3
        return Panel(*layout.get_iter_indices())

    def _keys(self) -> list[Any]:
        return self._panel().full_keys().tolist()

    def _sound_clones(self) -> dict[int, Any]:
        failures, every = self._kept("_failures"), self.forecasters_.to_numpy().ravel()
        return {series: clone for series, clone in enumerate(every) if series not in failures}

    def _representative(self) -> Any:
        if not self._is_vectorized:
            return self
        failures = self._kept("_failures")
        return self._clone_at(next(i for i in range(self.forecasters_.size) if i not in failures))

    def _dispatcher(self, local: bool = False, progress: bool = False) -> Dispatcher:
        config = self.get_config()
        return Dispatcher(
            self._keys(),
            self._tolerates_failures(),
            None if local else config["backend:parallel"],
            config["backend:parallel:params"],
            progress and _checks.flag("progress", self.progress),
        )

    def _vectorize(self, methodname: str, **arguments: Any) -> Any:
        """Take over from sktime wherever it would call a method of every clone."""
        X = unpacked(arguments.pop("X", None))[0]
        if methodname not in ("fit", "update"):
            return self._predict_panel(methodname, X, **arguments)
        y, layout = unpacked(arguments["y"])
        assert y is not None
        if methodname == "update":
            self._update_panel(y, X, arguments["update_params"])
            return self
        self._y_schema = layout
        if X is not None and not y.has_keys and is_panel(X.frame):
            keys = set(X.frame.index.droplevel(-1))
            X = X._replace(has_keys=X.has_keys and keys == set(layout.get_iter_indices()[0]))
        self._fit_panel(y, X, arguments["fh"])
        return self

    def _fit_panel(self, y: Table, X: Table | None, fh: Any) -> None:
        panel, template = self._panel(), self.clone()
        data = list(zip(panel.split_y(y), panel.split_X(X), strict=True))
        jobs = {i: partial(clones.fitted, template, *own, fh) for i, own in enumerate(data)}
        done, failures = self._dispatcher(progress=True).run(jobs)
        self._keep(
            [done[i] if i in done else template.clone() for i in jobs],
            failures,
            {i: clones.joined(None, *data[i]) for i in failures},
        )

    def _update_panel(self, y: Table, X: Table | None, refit: bool) -> None:
        panel, backlogs = self._panel(), self._kept("_backlogs")
        data = list(zip(panel.split_y(y), panel.split_X(X), strict=True))
        before = self.forecasters_.to_numpy().ravel()
        jobs = {
            i: partial(clones.updated, clone, *data[i], refit, backlogs.get(i))
            for i, clone in enumerate(before)
            if refit or clone.is_fitted
        }
        done, failures = self._dispatcher(progress=True).run(jobs)
        failures |= {i: message for i, message in self._kept("_failures").items() if i not in jobs}
        self._keep(
            [done.get(i, clone) for i, clone in enumerate(before)],
            failures,
            {i: clones.joined(backlogs.get(i), *data[i]) for i in failures},
        )

    def _keep(
        self, every: list[Any], failures: dict[int, str], backlogs: dict[int, clones.Backlog]
    ) -> None:
        panel = self._panel()
        rows, columns = (
            ["forecasters"] if each is None else each.set_names([None] * each.nlevels)
            for each in panel
        )
        cells = np.fromiter(every, dtype=object).reshape(panel.shape)
        self.forecasters_ = pd.DataFrame(cells, rows, columns)
        self._failures, self._backlogs, self._prediction_failures = failures, backlogs, {}

    def _predict_panel(
        self, method: str, X: Table | None, fh: ForecastingHorizon, **options: Any
    ) -> pd.DataFrame:
        panel = self._panel()
        if method == "predict":  # the panel's config rules, even if it was set after fit
            method, options = "_predict_frame", {"fill": self._fills_start()}
        own_X = panel.split_X(X)
        results = self._ask(
            lambda i, clone: partial(clones.called, clone, method, fh, own_X[i], **options)
        )
        blocks = self._with_blanks(
            results, partial(self._horizon_of, fh), options.get("cov", False)
        )
        return panel.like_y(blocks, own_level=True)

    def _predict_frame(self, fh: Any, X: Any, fill: bool) -> pd.DataFrame:
        return self._predict_series(fh, X, fill).to_frame(self._get_varnames()[0])

    def _ask(self, job: Callable[[int, Any], Job], local: bool = False) -> dict[int, Any]:
        """Run a prediction on each sound clone, and return the results that there are."""
        jobs = {series: job(series, clone) for series, clone in self._sound_clones().items()}
        results, failures = self._dispatcher(local).run(jobs)
        if failures != self._kept("_prediction_failures"):  # otherwise predicting changes nothing
            self._prediction_failures = failures
        return results

    def _with_blanks(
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

        return [results[i] if i in results else blank(i) for i in range(self.forecasters_.size)]

    def _horizon_of(self, fh: ForecastingHorizon, series: int) -> pd.Index | None:
        clone, backlog = self._clone_at(series), self._kept("_backlogs").get(series)
        last = clone.cutoff if backlog is None else backlog[0].index.dropna().sort_values()[-1:]
        return clones.horizon_after(last, fh, clone if clone.is_fitted else self._representative())

    def _labels_of(self, series: int) -> pd.Index:
        """Return every label of a series, taken in or not."""
        clone, backlog = self._clone_at(series), self._kept("_backlogs").get(series)
        if backlog is None:
            return clone._history.calendar.labels
        labels = backlog[0].index.dropna().unique().sort_values()
        return clone._history.calendar.labels.union(labels) if clone.is_fitted else labels

    def _clone_at(self, series: int) -> Any:
        return self.forecasters_.iat[divmod(series, self.forecasters_.shape[1])]

    def get_fitted_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the fitted parameters as sktime does; a series that failed has none.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include those of components.

        Returns
        -------
        dict
        """
        if not (self.is_fitted and self._is_vectorized):
            return super().get_fitted_params(deep=deep)
        table, sound = self.forecasters_, self._sound_clones()
        jobs = {i: partial(clone.get_fitted_params, deep=deep) for i, clone in sound.items()}
        own = Dispatcher(self._keys()).run(jobs)[0]
        params = {"forecasters": table}
        for i, cell in enumerate(product(table.index, table.columns)):
            row, column = (f"'{each}'" if isinstance(each, str) else each for each in cell)
            prefix = f"forecasters.loc[{row},{column}]"
            params[prefix] = self._clone_at(i)
            params |= {f"{prefix}__{name}": value for name, value in own.get(i, {}).items()}
        return params
