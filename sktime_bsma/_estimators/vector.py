"""The forecaster of related series. Like the adapter, it answers sktime's private hooks."""

from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks
from sktime_bsma._estimators.auto import AutoBayesianSARMAForecaster
from sktime_bsma._estimators.persistence import VersionedState, restored_on_failure
from sktime_bsma._estimators.sktime_adapter import ForecasterAdapter, _readable
from sktime_bsma._inputs.categories import listed
from sktime_bsma._inputs.gaps import with_every_label
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.intake import prepared
from sktime_bsma._progress import Progress
from sktime_bsma._reports.explanation import Explanation
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._vector.checks import checked_options, shared_start
from sktime_bsma._vector.fit import VectorFit, fit_vector, table_of, with_new_rows
from sktime_bsma._vector.forecast import STEPS, VectorForecast
from sktime_bsma._vector.leads import leads
from sktime_bsma._warnings import Notice, held_back, warn


class BayesianVectorSARMAForecaster(VersionedState, BaseForecaster):
    """Seasonal vector ARMA in which every coefficient may be zero, fitted by Gibbs sampling.

    ``y`` has a column per series. Each is regressed on the lags of all, with MA terms of its own
    and errors that are correlated across columns. With one column it is a subset SARMA. Columns
    may have gaps and may end at different dates; a forecast uses all that is known. It takes no
    ``X``: make a leading indicator a column of ``y``.

    Parameters
    ----------
    sp : int or tuple of int, optional
        The seasonal period, or several. By default as in `AutoBayesianSARMAForecaster`.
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
        The sweeps after the warm-up. Forecasts use up to 250 of them, evenly spaced.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        As in scikit-learn.
    progress : bool, default=False
        Show a progress bar while fitting.

    Attributes
    ----------
    inclusion_ : pandas.DataFrame
        A row per candidate coefficient: target, source, kind ("ar" or "ma"), lag, the probability
        that it is not zero, and its posterior mean (estimate) and 95% interval (lower, upper),
        zeros included. Coefficients link the columns after their transforms and differences.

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
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "y_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    _config = {"remember_data": ForecasterAdapter._config["remember_data"]}

    _y_metadata: Any  # sktime's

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
    ) -> None:
        self.sp, self.max_lag, self.max_ma, self.d, self.D = sp, max_lag, max_ma, d, D
        self.boxcox, self.average, self.n_draws = boxcox, average, n_draws
        self.random_state, self.progress = random_state, progress
        super().__init__()

    # Fitting and updating

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit as any sktime forecaster does; a fit that fails changes nothing."""
        with restored_on_failure(self):
            return super().fit(y, X=X, fh=fh)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge in new or revised values by label; an update that fails changes nothing.

        NaN never erases a value, the last label becomes the cutoff, and an array is taken to follow
        the cutoff. Without `update_params`, the draws and the weights are kept.
        """
        with restored_on_failure(self):
            self.check_is_fitted()
            kind_of_y = self._y_metadata
            super().update(self._labelled(y), X=X, update_params=update_params)
            self._y_metadata = kind_of_y  # forecasts keep the type and the order of the fit
            return self

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`; a failure changes nothing."""
        with restored_on_failure(self):
            return self.update(y, X=X, update_params=update_params).predict(fh=fh)

    def update_predict(self, y: Any, *args: Any, **kwargs: Any) -> Any:
        """Do as any sktime forecaster does; absent labels are missing values."""
        self.check_is_fitted()
        y = prepared(self._labelled(y), None)[0]
        if isinstance(y, pd.Series | pd.DataFrame) and not self._is_vectorized:
            y = with_every_label(y, self._fitted.histories[0].calendar)
        with restored_on_failure(self):
            return super().update_predict(y, *args, **kwargs)

    def _labelled(self, y: Any, first: int | None = None) -> Any:
        """Label an array as following the cutoff; sktime would count from 0, over old values."""
        if not (isinstance(y, np.ndarray) and y.size):
            return y
        if self._is_vectorized:
            raise TypeError("To update a panel, pass a DataFrame: an array has no labels.")
        frame, names = (
            pd.DataFrame(y, self._fitted.histories[0].following(len(y), first)),
            self._fitted.names,
        )
        return frame.set_axis(names, axis=1) if frame.shape[1] == len(names) else frame

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        checked = super()._check_X_y(X, prepared(y, None)[0], *args, **kwargs)
        if X is not None:  # sktime's contract, which its checks enforce, forbids an error
            warn(
                f"{type(self).__name__} takes no X, and does not use this one. Make a leading "
                "indicator a column of y, as in y = y.join(X), or give regressors whose future is "
                "known to AutoBayesianSARMAForecaster."
            )
        return checked

    def _fit(self, y: pd.DataFrame, X: Any, fh: Any) -> Self:
        options = checked_options(self.get_params(), y.shape[1])
        histories = _by_column(y.columns, lambda j: History.of(y.iloc[:, j], None))
        shared_start(table_of(y.columns, histories))
        shared = {name: options[name] for name in ("sp", "d", "D", "boxcox")}
        seed = int(_checks.generator(self.random_state).integers(2**31))
        template = AutoBayesianSARMAForecaster(**shared, random_state=seed)
        return self._refit(y.columns, histories, lambda j: template.clone().fit(y.iloc[:, j]))

    def _in_order(self, y: pd.DataFrame) -> pd.DataFrame:
        names = self._fitted.names
        if y.shape[1] != len(names) or (len(names) > 1 and set(y.columns) != set(names)):
            raise ValueError(
                f"y has the columns {listed(y.columns)}, but the model was fitted with "
                f"{listed(names)}. Pass the same ones, with NaN where a value is not known."
            )
        return y[names] if len(names) > 1 else y

    @one_blas_thread
    def _update(self, y: pd.DataFrame, X: Any = None, update_params: bool = True) -> Self:
        old, names, y = self._fitted, self._fitted.names, self._in_order(y)
        histories = _by_column(names, lambda j: old.histories[j].merged(y.iloc[:, j], None))

        def updated(j: int) -> Any:
            return deepcopy(old.automatic[j]).update(y.iloc[:, j], update_params=update_params)

        if update_params:
            return self._refit(names, histories, updated)
        return self._keep(with_new_rows(old, histories, _by_column(names, updated)))

    @one_blas_thread
    def _refit(self, names: pd.Index, histories: tuple, fit_alone: Callable[[int], Any]) -> Self:
        options = checked_options(self.get_params(), len(names))
        with Progress(options["progress"]) as progress:
            progress.start("Fitting each column", len(names))
            automatic = _by_column(names, fit_alone, progress)
            return self._keep(fit_vector(names, histories, automatic, options, progress))

    def _keep(self, fit: VectorFit) -> Self:
        self._fitted, self._cutoff = fit, fit.histories[0].cutoff
        return self

    def _record(self) -> VectorFit:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError("On a panel, ask each of the forecasters in forecasters_.")
        return self._fitted

    # Predicting

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        fh = _readable(fh)
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)

    @one_blas_thread
    def _forecast(self, fh: ForecastingHorizon) -> VectorForecast:
        fit, steps, asked = self._record(), fh.to_pandas(), None
        calendar, length = fit.histories[0].calendar, fit.histories[0].length
        if fh.is_relative and pd.api.types.is_integer_dtype(steps):
            positions = calendar.stepped(length - 1, steps.to_numpy(dtype=np.int64))
        else:
            asked = fh.to_absolute_index(self.cutoff) if fh.is_relative else steps
            positions = calendar.offsets(asked, "fh")
        if positions.min() < 0:
            raise ValueError(f"fh reaches back before y starts, at {calendar.labels[0]}.")
        STEPS.check((positions.max() + 1 - length) * len(fit.names))

        def alone(j: int, labels: pd.Index, levels: np.ndarray) -> np.ndarray:
            own = ForecastingHorizon(labels, is_relative=False)  # which sktime stores, so on a copy
            return copy(fit.automatic[j]).predict_quantiles(own, alpha=list(levels)).to_numpy()

        return VectorForecast.at(fit, positions, calendar.take(positions, asked), alone)

    def _quantile_frame(self, fh: Any, levels: Any, *names: Any) -> pd.DataFrame:
        forecast = self._forecast(fh)
        values = forecast.quantiles(np.ravel(levels)).reshape(len(forecast.labels), -1)
        columns = pd.MultiIndex.from_product([self._get_varnames(), *names])
        return pd.DataFrame(values, forecast.labels, columns)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.DataFrame:
        return self._quantile_frame(fh, 0.5).set_axis(self._fitted.names, axis=1)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: Any) -> pd.DataFrame:
        return self._quantile_frame(fh, alpha, alpha)

    def _predict_interval(self, fh: ForecastingHorizon, X: Any, coverage: Any) -> pd.DataFrame:
        levels = 0.5 + np.outer(coverage, [-0.5, 0.5])
        return self._quantile_frame(fh, levels, coverage, ["lower", "upper"])

    def _predict_var(self, fh: ForecastingHorizon, X: Any = None, cov: bool = False) -> Any:
        if cov:
            raise NotImplementedError("cov=True is not available. Use sample_paths.")
        forecast = self._forecast(fh)
        return pd.DataFrame(forecast.variance(), forecast.labels, self._get_varnames())

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        """Give 200 equally likely quantiles, where sktime would put a normal distribution."""
        if not marginal:
            raise ValueError("marginal=False is not available. Use sample_paths for joint futures.")
        empirical = _checks.optional_module("skpro.distributions", "proba").Empirical
        forecast, names = self._forecast(fh), pd.Index(self._get_varnames())
        values = forecast.quantiles((np.arange(200) + 0.5) / 200).transpose(2, 0, 1)
        index = pd.MultiIndex.from_product([range(len(values)), forecast.labels])
        points = pd.DataFrame(values.reshape(len(index), -1), index, names)
        return empirical(points, index=forecast.labels, columns=names)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y`, by default all values seen, less its predictions; an array starts with it."""
        self.check_is_fitted()
        if self._is_vectorized:
            return super().predict_residuals(y, X)
        fit = self._fitted
        y = table_of(fit.names, fit.histories) if y is None else self._labelled(y, first=0)
        y = self._in_order(convert_to(prepared(y, None)[0], "pd.DataFrame"))
        self._check_X_y(X=X)
        residuals = y.to_numpy() - self._predict(ForecastingHorizon(y.index, False), None)
        kind, store = self._y_metadata["mtype"], self._converter_store_y
        return convert_to(residuals, kind, store=store, store_behaviour="freeze")

    def sample_paths(
        self, fh: Any, X: Any = None, n_paths: int = 1000, random_state: Any = None
    ) -> pd.DataFrame:
        """Simulate futures that are joint over steps and columns, for totals and the like.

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

        Returns
        -------
        pandas.DataFrame
            A row per step, and a column per variable and path; per path if ``y`` has one column.
        """
        fit, n_paths = self._record(), _checks.whole_number("n_paths", n_paths, least=1)
        rng = _checks.generator(fit.seed if random_state is None else random_state)
        self._check_X_y(X=X)
        forecast = self._forecast(copy(self)._check_fh(fh))
        paths = forecast.paths(n_paths, rng).reshape(len(forecast.labels), -1)
        columns = pd.MultiIndex.from_product(
            [list(fit.names), range(n_paths)], names=[None, "path"]
        )
        return pd.DataFrame(
            paths, forecast.labels, columns if len(fit.names) > 1 else columns.droplevel()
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
        for notice in held:
            notices.setdefault(notice, []).append(name)
        if progress:
            progress.advance(1)
    for (message, category), own in notices.items():
        warn(f"In the columns {listed(own)}, taken alone: {message}", category)
    return tuple(results)
