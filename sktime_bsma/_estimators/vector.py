"""The forecaster of related series."""

from collections.abc import Callable
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._estimators.auto import AutoBayesianSARMAForecaster
from sktime_bsma._estimators.persistence import restored_on_failure
from sktime_bsma._estimators.shell import ForecasterShell
from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._inputs.categories import listed
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import as_floats
from sktime_bsma._panel.layout import Table, is_panel
from sktime_bsma._progress import Progress
from sktime_bsma._reports.explanation import Explanation
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._vector.checks import checked_options, shared_start
from sktime_bsma._vector.fit import VectorFit, fit_vector, table_of, with_new_rows
from sktime_bsma._vector.forecast import VectorForecast
from sktime_bsma._vector.leads import leads
from sktime_bsma._vector.paths import sample_paths
from sktime_bsma._warnings import Notice, held_back, warn


class NotOfferedError(NotImplementedError, AttributeError):
    """A member that only the other forecasters have. `hasattr` takes it for an absent one."""


class BayesianVectorSARMAForecaster(ForecasterShell):
    """Seasonal vector ARMA in which every coefficient may be zero, fitted by Gibbs sampling.

    ``y`` has a column per series. Each is regressed on the lags of all, with MA terms of its own
    and errors that are correlated across columns. With one column it is a subset SARMA. Columns
    may have gaps and may end at different dates; a forecast uses all that is known. It takes no
    ``X``: make a leading indicator a column of ``y``.

    Parameters
    ----------
    sp : int or tuple of int, optional
        The seasonal period, or several. By default they are those that most columns' automatic
        fits take from the index. A cycle that they find in the values is left to the lags.
    max_lag, max_ma : int, optional
        The longest AR and MA lags that may be chosen. By default they are the first 12 and those
        within one of a season, up to half the rows.
    d, D : int, optional
        Regular and seasonal differences; by default each column has those of its automatic fit.
    boxcox : "auto", float or None, default="auto"
        A power for all columns, or with "auto" that of each one's automatic fit.
    average : bool, default=True
        If true, each column's quantiles are averaged with those of its automatic fit, by how well
        each predicts one step ahead. If false, they are the vector model's own.
    n_draws : int, default=1000
        The sweeps after the warm-up. Forecasts use up to 250 of them, evenly spaced. A large
        scenario uses fewer, down to 25.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        As in scikit-learn.
    progress : bool, default=False
        Show a progress bar while fitting.
    on_error : {"raise", "warn"}, default="raise"
        For panels, which have a table for each key. "warn" gives NaN forecasts for the tables that
        fail, lists them in ``failures_``, and goes on.

    Attributes
    ----------
    inclusion_ : pandas.DataFrame
        A row per candidate coefficient: target, source, kind ("ar" or "ma"), lag, the probability
        that it is not zero, and its posterior mean (estimate) and 95% interval (lower, upper),
        zeros included. Coefficients link the columns after their transforms and differences.
    failures_ : dict
        On a panel, the message for each table that failed, by key.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sktime_bsma import BayesianVectorSARMAForecaster
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 103))
    >>> y = pd.DataFrame({"visits": x[3:], "sales": x[:-3] + noise[3:] / 2})
    >>> model = BayesianVectorSARMAForecaster(sp=1, random_state=0).fit(y)
    >>> model.explain().text.split(".")[0]
    'visits leads sales by 3 steps (100%)'
    """

    _tags = {
        "y_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:exogenous": False,
    }

    _fitted: VectorFit

    def __init__(
        self,
        sp: int | tuple[int, ...] | None = None,
        max_lag: int | None = None,
        max_ma: int | None = None,
        d: int | None = None,
        D: int | tuple[int, ...] | None = None,
        boxcox: float | str | None = "auto",
        average: bool = True,
        n_draws: int = 1000,
        random_state: Any = None,
        progress: bool = False,
        on_error: str = "raise",
    ) -> None:
        self._store(locals())
        super().__init__()

    # Fitting and updating

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit as any sktime forecaster does; a fit that fails changes nothing.

        Parameters
        ----------
        y : pandas.DataFrame, or any series, panel or hierarchy that sktime accepts
            A column per series. NaN and dates absent from its calendar are missing values.
        X : None
            Part of sktime's interface; any other value warns.
        fh : optional
            A default horizon. Any other may be asked for later.

        Returns
        -------
        self
        """
        with restored_on_failure(self):
            return super().fit(y, X=X, fh=fh)

    def _new_fit(self, y: pd.DataFrame, X: Any) -> VectorFit:
        options = checked_options(self.get_params(), y.shape[1])
        histories = _by_column(y.columns, lambda j: History.of(y.iloc[:, j], None))
        shared_start(table_of(y.columns, histories))
        shared = {name: options[name] for name in ("sp", "d", "D", "boxcox")}
        seed = int(_checks.generator(options["random_state"]).integers(2**31))
        template = AutoBayesianSARMAForecaster(**shared, random_state=seed)
        return self._fit_columns(y.columns, histories, lambda j: template.clone().fit(y.iloc[:, j]))

    @one_blas_thread
    def _updated_fit(self, fit: VectorFit, y: pd.DataFrame, X: Any, refit: bool) -> VectorFit:
        order = fit.order
        old = [fit.histories[place] for place in order]
        histories = _by_column(fit.columns, lambda j: old[j].merged(y.iloc[:, j], None))
        self._warn_if_moved_back(old, histories)

        def updated(j: int) -> Any:
            return deepcopy(fit.automatic[order[j]]).update(y.iloc[:, j], update_params=refit)

        if refit:
            return self._fit_columns(fit.columns, histories, updated)
        automatic = _by_column(fit.columns, updated)
        in_model_order = (
            tuple(each[j] for j in order.argsort()) for each in (histories, automatic)
        )
        return with_new_rows(fit, *in_model_order)

    @one_blas_thread
    def _fit_columns(
        self, names: pd.Index, histories: tuple, fit_alone: Callable[[int], Any]
    ) -> VectorFit:
        options = checked_options(self.get_params(), len(names))
        with Progress(options["progress"]) as progress:
            progress.start("Fitting each column", len(names))
            automatic = _by_column(names, fit_alone, progress)
            return fit_vector(names, histories, automatic, options, progress)

    def _renewed_fit(self, fit: VectorFit) -> VectorFit:
        for automatic in fit.automatic:
            automatic._renew()
        return fit

    # Predicting

    def _forecast_at(self, horizon: Horizon, X: Any) -> VectorForecast:
        return VectorForecast.at(self._record(), horizon)

    def _columns_of_y(self) -> pd.Index:
        return super()._columns_of_y() if self._has_many_series else self._fitted.columns

    def _values(self) -> pd.DataFrame:
        fit = self._fitted
        return table_of(fit.columns, [fit.histories[j].whole() for j in fit.order])

    def sample_paths(
        self,
        fh: Any,
        X: Any = None,
        n_paths: int = 1000,
        random_state: Any = None,
        given: Any = None,
    ) -> pd.DataFrame:
        """Simulate futures that are joint over steps and columns, for totals and for scenarios.

        Parameters
        ----------
        fh : as in ``predict``
            Steps after the last value of some column. A value that is known there is repeated.
        X : None
            Part of sktime's interface; any other value warns.
        n_paths : int, default=1000
            The number of futures.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            By default a seed fixed at `fit`, so that repeated calls agree.
        given : pandas.DataFrame, optional
            A scenario: future values of some columns, by label, and NaN where they are free. The
            paths pass through them, and all other values, earlier ones too, are drawn given them.
            It may reach beyond `fh`. The parameters learn nothing from it. For a panel it has the
            keys on its rows; one without keys serves every table. An array follows the cutoff.

        Returns
        -------
        pandas.DataFrame
            A row per step, and a column per variable and path; per path if ``y`` has one column.
            A panel adds its keys to the rows, and the paths of different keys are independent.
        """
        self.check_is_fitted()
        if X is not None:
            self._pass_over(X)
        given = self._labelled(given) if isinstance(given, np.ndarray) else given
        return self._sampled_paths(fh, as_floats(given, "given"), n_paths, random_state, False)

    def _paths(self, fh: Any, known: Any, n_paths: int, random_state: Any) -> pd.DataFrame:
        given = Table.of(known)
        if given is not None and is_panel(given.frame):
            raise ValueError("given is a panel, but the y that is fitted is not.")
        horizon = self._horizon(fh)
        scenario = None if given is None else given.frame
        rng = self._generator(random_state)
        paths = sample_paths(self._record(), horizon, scenario, n_paths, rng)
        names = self._columns_of_y().to_flat_index().rename(None)
        columns = pd.MultiIndex.from_product([names, pd.RangeIndex(n_paths, name="path")])
        return pd.DataFrame(
            paths.reshape(len(paths), -1),
            horizon.labels,
            columns if len(names) > 1 else columns.droplevel(),
        )

    # Reading the fit

    @property
    def inclusion_(self) -> pd.DataFrame:
        """The probability and the size of each candidate coefficient."""
        return self._record().inclusion.copy()

    def explain(self) -> Explanation:
        """Tell which series leads which, and by how many steps.

        Returns
        -------
        Explanation
            Its table has the probability that a source has any lag in a target's equation, where
            that is above one half, by source, target and the strongest lag.
        """
        return Explanation(*leads(self._record()))

    def _parameters(self) -> dict[str, Any]:
        return {"inclusion": self.inclusion_}

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            is_univariate = hasattr(AutoBayesianSARMAForecaster, name) or name in ("models_", "sp_")
            if is_univariate and not name.startswith("_") and not hasattr(type(self), name):
                raise NotOfferedError(
                    f"{type(self).__name__} does not offer {name}. It is read by explain and "
                    f"inclusion_. For {name}, fit AutoBayesianSARMAForecaster to the same y."
                )
            return object.__getattribute__(self, name)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return quick settings for sktime's checks."""
        quick = {"sp": 1, "boxcox": None, "n_draws": 2, "random_state": 0}
        return [{**quick, "d": 0}, {**quick, "d": 1, "max_lag": 1, "max_ma": 0, "average": False}]


def _by_column(names: pd.Index, work: Callable[[int], Any], progress: Any = None) -> tuple:
    """Do some work for each column, and name the columns in its errors and warnings."""
    results = []
    notices: dict[Notice, list[Any]] = {}
    for j, name in enumerate(names):
        with held_back() as held:
            try:
                results.append(work(j))
            except ValueError as error:
                raise ValueError(f"In the column {name!r}: {error}") from error
        for notice in dict.fromkeys(held):
            notices.setdefault(notice, []).append(name)
        if progress:
            progress.advance(1)
    for (message, category), columns in notices.items():
        warn(f"In the columns {listed(columns)}, taken alone: {message}", category)
    return tuple(results)
