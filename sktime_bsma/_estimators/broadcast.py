"""Our own methods on one series or many; sktime broadcasts only the methods that it knows."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _checks, _limits
from sktime_bsma._data.intake import prepared
from sktime_bsma._data.panel import Table, on_shared_labels
from sktime_bsma._engine.prediction import coupling
from sktime_bsma._estimators import clones
from sktime_bsma._estimators.dispatch import Dispatcher
from sktime_bsma._estimators.panel_fit import PanelForecaster
from sktime_bsma._warnings import warn


class BroadcastingForecaster(PanelForecaster):
    """Sends each call to the one series, or to the clones of a panel."""

    def _check_single(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                "This forecaster was fitted to several series. Each has its own forecaster, with "
                "its own posterior, in the table forecasters_."
            )

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` less its predictions: one step ahead in sample, from the cutoff after it.

        Parameters
        ----------
        y : optional
            Values to compare; by default all those seen. An array starts where the series did.
        X : pandas.DataFrame, optional
            The regressors of any values after the cutoff.

        Returns
        -------
        The type of the series that was fitted, on its scale.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            return self._residuals(y, X)
        panel = self._panel()
        own_y, own_X = panel.split_y(Table.of(prepared(y, None)[0])), self._own_X(X)
        results = self._ask(lambda i, clone: partial(clone.predict_residuals, own_y[i], own_X[i]))
        labels_of = self._labels_of if y is None else lambda i: own_y[i].index.unique()
        return panel.like_y(self._with_blanks(results, labels_of), own_level=True)

    def _own_X(self, X: Any) -> list[Any]:
        return self._panel().split_X(Table.of(prepared(None, X)[1]))

    def _as_horizon(self, fh: Any) -> ForecastingHorizon:
        if fh is None:
            return self.fh
        return fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)

    def sample_paths(
        self,
        fh: Any,
        X: Any = None,
        n_paths: int = 1000,
        random_state: Any = None,
        correlated: bool = True,
    ) -> pd.DataFrame:
        """Simulate joint futures, for intervals of totals, maxima and the like.

        Parameters
        ----------
        fh : as in `predict`
            Steps after the cutoff.
        X : pandas.DataFrame, optional
            The regressors at those steps.
        n_paths : int, default=1000
            Each path has its own parameter draw and its own errors.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            By default a seed fixed at `fit`, so that repeated calls agree.
        correlated : bool, default=True
            Whether the paths of several series move together as their one-step errors did, so
            that any sum of them has an honest interval. Each keeps its own distribution.

        Returns
        -------
        pandas.DataFrame
            A row per step and a column per path, on the scale of `y`. A panel adds its levels to
            the rows and several variables add one to the columns.
        """
        self.check_is_fitted()
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        correlated = _checks.flag("correlated", correlated)
        if not self._is_vectorized:
            return self._paths(fh, X, n_paths, random_state)

        steps, own_X, size = self._as_horizon(fh), self._own_X(X), self.forecasters_.size
        _limits.PATH_VALUES.check(size * n_paths * len(steps))
        # The clones share one seed, so their default paths would be perfectly correlated.
        seed = self._representative()._seed if random_state is None else random_state
        *seeds, common_seed = _checks.generator(seed).integers(2**63, size=size + 1).tolist()
        noise = (
            coupling.CoupledNoise(self._loadings(), n_paths, common_seed) if correlated else None
        )

        def job(series: int, clone: Any) -> Callable[[], pd.DataFrame]:
            errors = noise and (lambda labels: noise.errors(series, list(map(str, labels))))
            own = own_X[series], n_paths, seeds[series], errors
            return partial(clones.called, clone, "_paths", steps if fh is None else fh, *own)

        results = self._ask(job, local=True)
        if len(results) < size:
            failed = self._dispatcher().named([i for i in range(size) if i not in results])
            warn(f"{failed}: the paths are NaN (see failures_), which pandas leaves out of a sum.")
        blocks = self._with_blanks(results, partial(self._horizon_of, steps))
        return self._panel().like_y(blocks, own_level=False)

    def _loadings(self) -> np.ndarray:
        """Return the loadings of every series; one that has no errors to go by gets zeros."""
        jobs = {i: clone._standardized_errors for i, clone in self._sound_clones().items()}
        errors, none = self._dispatcher(local=True).run(jobs)[0], pd.Series(dtype=float)
        columns = [errors.get(i, none) for i in range(self.forecasters_.size)]
        return coupling.loadings(on_shared_labels(columns, coupling.MOST_TIMES))

    def effects(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split the series, or its forecast, into what each source adds in the units of `y`.

        Parameters
        ----------
        fh : as in `predict`, optional
            The steps; by default those of the series seen.
        X : pandas.DataFrame, optional
            The regressors at any steps after the cutoff.

        Returns
        -------
        pandas.DataFrame
            A row per label; a column per source in the model (each column of `X`, year,
            trading_day, easter, holidays, outliers), and baseline. A row adds up to the observed
            value in sample, and to `predict` after it. Several series add their keys, and then
            their variables, to the rows; a source that one of them lacks is 0 there.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            return self._effects(fh, X)
        own_X = self._own_X(X)
        labels_of = (
            self._labels_of if fh is None else partial(self._horizon_of, self._as_horizon(fh))
        )
        tables = self._ask(lambda i, clone: partial(clones.called, clone, "effects", fh, own_X[i]))
        widest_first = sorted(tables.values(), key=lambda table: -table.shape[1])
        sources = list(dict.fromkeys(name for table in widest_first for name in table))
        tables = {i: table.reindex(columns=sources, fill_value=0.0) for i, table in tables.items()}
        return self._panel().one_table(dict(enumerate(self._with_blanks(tables, labels_of))))

    @property
    def outliers_(self) -> pd.DataFrame:
        """The likely shocks, a row each by label; empty if there is none.

        The columns are kind ("spike", "shift" or "transient"), probability, and effect, lower and
        upper in the units of `y`. Several series add their keys, and then their variables, to the
        rows.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            return self._outlier_table()
        return self._tables_of("outliers_")

    def _tables_of(self, name: str) -> pd.DataFrame:
        jobs = {i: partial(getattr, clone, name) for i, clone in self._sound_clones().items()}
        return self._panel().one_table(Dispatcher(self._keys()).run(jobs)[0])

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            # Not a property: sktime's reset would take a single fit's models_ for the class's.
            is_panel = name == "models_" and "forecasters_" in vars(self) and self._is_vectorized
            if is_panel and hasattr(self._representative(), name):
                return self._tables_of(name)
            return object.__getattribute__(self, name)
