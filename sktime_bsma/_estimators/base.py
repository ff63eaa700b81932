"""What the four forecasters offer a user: arguments in, pandas out, on one series or many."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks, _interaction
from sktime_bsma._data.intake import as_floats, prepared, split_unlabelled
from sktime_bsma._estimators.messages import counted_rows_explained, explaining_X
from sktime_bsma._estimators.persistence import restored_on_failure
from sktime_bsma._estimators.sktime_adapter import ForecasterAdapter
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._panel.layout import Table
from sktime_bsma._panel.paths import joint_paths, series_seeds
from sktime_bsma._posterior import Posterior
from sktime_bsma._reports.components import NAMES, Components
from sktime_bsma._reports.effects import effect_table
from sktime_bsma._reports.outliers import outlier_table
from sktime_bsma._reports.posterior import posterior_of
from sktime_bsma._reports.regressors import regressor_table


class BaseBayesianForecaster(ForecasterAdapter):
    """The public methods. A subclass has the arguments, and names the function that fits."""

    outliers: bool

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments unchanged, as sktime requires."""
        for name in self.get_param_names():
            setattr(self, name, arguments[name])

    # Fitting and updating

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit as any sktime forecaster does; a fit that fails leaves the forecaster unfitted.

        Parameters
        ----------
        y : pandas.Series, or any series, panel or hierarchy that sktime accepts
            The series. NaN and dates absent from its calendar are missing values.
        X : pandas.DataFrame, optional
            Regressors: numbers, booleans, categories or text. A value without them is missing.
        fh : optional
            A default horizon. Any other may be asked for later.

        Returns
        -------
        self
        """
        try:
            self._tolerates_failures()
            if self._was_pretrained:  # sktime 1.0 would drop the prior at a second fit
                self._forget_fit()
            with counted_rows_explained(X):
                return super().fit(y, X=X, fh=fh)
        except BaseException:
            self._forget_fit()
            raise

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge in new or revised values; an update that fails changes nothing.

        Parameters
        ----------
        y : as in `fit`
            Merged by label, and its last label becomes the cutoff. A NumPy array has no labels,
            and is taken to follow the cutoff.
        X : pandas.DataFrame, optional
            The regressors of the new values. Rows at earlier labels revise those.
        update_params : bool, default=True
            Whether to fit again on all values up to the cutoff, or to keep the draws.

        Returns
        -------
        self
        """
        with restored_on_failure(self), counted_rows_explained(X):
            if (labelled := self._labelled(y)) is y:
                return super().update(y, X=X, update_params=update_params)
            with self._type_of_y_kept():
                return super().update(labelled, X=X, update_params=update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`, with the same arguments; a failure changes nothing.

        An array `X` has the rows of the new values, and then those of the horizon.
        """
        seen, future = split_unlabelled(X, y)
        with restored_on_failure(self):
            return self.update(y, X=seen, update_params=update_params).predict(fh=fh, X=future)

    def update_predict(self, y: Any, *args: Any, **kwargs: Any) -> Any:
        """Do as any sktime forecaster does; a NumPy array is taken to follow the cutoff."""
        with restored_on_failure(self):
            return super().update_predict(self._labelled(y), *args, **kwargs)

    def _labelled(self, y: Any) -> Any:
        """Label an array as following the cutoff; sktime would count from 0, over old values."""
        if not (isinstance(y, np.ndarray) and y.size and self.is_fitted):
            return y
        single = self._members().representative if self._has_many_series else self
        history = single._record().history
        if y.ndim == 3:
            panel = convert_to(y, "pd-multiindex")
            return panel.set_axis(panel.index.set_levels(history.following(y.shape[2]), level=-1))
        labels = history.following(len(y))
        return pd.Series(y, labels) if y.ndim == 1 else pd.DataFrame(y, labels)

    # Predicting

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Forecast as any sktime forecaster does; in sample, one step ahead.

        The first steps in sample, which differencing leaves undefined, are NaN. After
        ``set_config(fill_start=True)`` they are the observed values, for composites such as
        ``Detrender`` that cannot take NaN.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The steps, counted from the cutoff or as labels; by default the last ones given.
        X : pandas.DataFrame, optional
            The regressors at those steps.

        Returns
        -------
        The type of the series that was fitted.
        """
        self.check_is_fitted()
        with counted_rows_explained(X):
            if self._has_many_series or not self._fills_start():
                return super().predict(fh=fh, X=X)
            return self._like_y(self._predict_series(fh, X, fill=True))

    predict_interval = explaining_X(BaseForecaster.predict_interval)
    predict_quantiles = explaining_X(BaseForecaster.predict_quantiles)
    predict_var = explaining_X(BaseForecaster.predict_var)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """Return the predictive distribution of each step. It needs the ``proba`` extra.

        Parameters
        ----------
        fh, X : as in `predict`
            The steps, and their regressors.
        marginal : bool, default=True
            Must be true. For the joint distribution, use `sample_paths`.

        Returns
        -------
        skpro.distributions.base.BaseDistribution
        """
        _checks.optional_module("skpro", "proba")
        if not marginal:
            raise ValueError("marginal=False is not available. Use sample_paths for joint futures.")
        with counted_rows_explained(X):
            return super().predict_proba(fh=fh, X=X, marginal=marginal)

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
        if self._has_many_series:
            return self._members().residuals(Table.of(prepared(y, None)[0]), _table_of(X))
        history = self._record().history
        if y is None:
            values = history.whole().values
        elif isinstance(y, np.ndarray):
            values = pd.Series(y.reshape(len(y)), history.following(len(y), first=0))
        else:
            values = convert_to(as_floats(y, "y"), "pd.Series")
        forecast = self._forecast(ForecastingHorizon(values.index, is_relative=False), X).point()
        return self._like_y((values.to_numpy() - forecast).rename(self._name))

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
        if not self._has_many_series:
            return self._paths(fh, X, n_paths, random_state)
        fh = self.fh if fh is None else fh
        return joint_paths(self._members(), fh, _table_of(X), n_paths, random_state, correlated)

    def _paths(
        self,
        fh: Any,
        X: Any,
        n_paths: int,
        random_state: Any,
        noise: Callable[[pd.Index], np.ndarray] | None = None,
    ) -> pd.DataFrame:
        forecast = self._forecast(fh, X)
        rng = _checks.generator(forecast.fit.seed if random_state is None else random_state)
        return forecast.paths(n_paths, rng, noise)

    # Reading the fit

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
        if self._has_many_series:
            return self._members().by_source("effects", fh, _table_of(X))
        return effect_table(self._forecast_or_past(fh, X), bool(self.outliers))

    def components(
        self, fh: Any = None, X: Any = None, coverage: float | None = None
    ) -> pd.DataFrame:
        """Split the series, or its forecast, into trend, season and the rest, in the units of `y`.

        The split is the canonical one, as in SEATS, averaged over the posterior. Every row uses
        all the values up to the cutoff, later ones included.

        Parameters
        ----------
        fh, X : as in `effects`
            The steps, by default those of the series seen, and their regressors.
        coverage : float, optional
            The probability of equal-tailed intervals, if they are wanted.

        Returns
        -------
        pandas.DataFrame
            A row per label. The columns trend, season, calendar, regressors, outliers and irregular
            add up to the observed value, to its imputation at a gap, and to `predict` after the
            cutoff; adjusted is that less season and calendar. With `coverage`, each has estimate,
            lower and upper. Several series add their keys, and then their variables, to the rows.
            For one series, ``attrs["decomposition"]`` has the weight of the models whose split is
            "canonical", and of those for which the "nearest" or the "airline" model stands in.
        """
        self.check_is_fitted()
        coverage = None if coverage is None else _checks.fraction("coverage", coverage)
        if self._has_many_series:
            return self._members().by_source("components", fh, _table_of(X), coverage=coverage)
        return Components(self._forecast_or_past(fh, X)).table(coverage)

    def sample_components(
        self, name: str, n_paths: int = 1000, random_state: Any = None
    ) -> pd.DataFrame:
        """Draw a component over the series seen, for the probability of a rise and the like.

        Parameters
        ----------
        name : str
            A column of `components`, such as "trend" or "adjusted".
        n_paths : int, default=1000
            The number of draws, each joint over all labels.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            By default a seed fixed at `fit`, so that repeated calls agree.

        Returns
        -------
        pandas.DataFrame
            A row per label and a column per path, laid out as by `sample_paths`. The draws of
            several series are independent.
        """
        self.check_is_fitted()
        name = _checks.choice("name", name, NAMES)
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        if self._has_many_series:
            members = self._members()
            return members.sampled_components(name, n_paths, series_seeds(members, random_state))
        fit = self._record()
        rng = _checks.generator(fit.seed if random_state is None else random_state)
        return Components(Forecast.in_sample(fit)).sample(name, n_paths, rng)

    def _forecast_or_past(self, fh: Any, X: Any) -> Forecast:
        fit = self._record()
        if fh is None and X is not None:
            fh = ForecastingHorizon(fit.history.labels, is_relative=False)
        return Forecast.in_sample(fit) if fh is None else self._forecast(fh, X)

    @property
    def outliers_(self) -> pd.DataFrame:
        """The likely shocks, a row each by label; empty if there is none.

        The columns are kind ("spike", "shift" or "transient"), probability, and effect, lower and
        upper in the units of `y`. Several series add their keys, and then their variables, to the
        rows.
        """
        self.check_is_fitted()
        if self._has_many_series:
            return self._members().stacked("outliers_")
        fit = self._record()
        return outlier_table(fit.series, fit.shocks)

    @property
    def regressors_(self) -> pd.DataFrame:
        """What each column of ``X`` does, a row each.

        The columns are the probability that it matters, and its effect with the lower and upper
        ends of a 95% interval: the change in a typical value of `y` as the column goes from its
        lower to its upper decile. Several series add their keys to the rows.
        """
        self.check_is_fitted()
        if self._has_many_series:
            return self._members().stacked("regressors_")
        return regressor_table(self._record())

    @property
    def failures_(self) -> dict[Any, str]:
        """The message for each series of a panel that failed under ``on_error="warn"``, by key.

        It has the series that `fit` or `update` could not take, until an update mends them, and
        those that failed in the latest prediction. With several variables, a key ends with the
        variable.
        """
        self.check_is_fitted()
        return self._members().messages() if self._has_many_series else {}

    @property
    def posterior_(self) -> Posterior:
        """The `Posterior` of the fitted model."""
        return posterior_of(self._record())

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """Tabulate the posterior, as `Posterior.summary` does.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        pandas.DataFrame
            A row per parameter; columns mean, sd, lower, median, upper, ess and r_hat.
        """
        return self.posterior_.summary(coverage)

    def interaction_test(self, coverage: float = 0.95) -> pd.DataFrame:
        """Test each product of a regular and a seasonal MA coefficient (Ismail, 2003).

        Parameters
        ----------
        coverage : float, default=0.95
            The probability of the equal-tailed intervals.

        Returns
        -------
        pandas.DataFrame
            A row per product; columns mean, lower, upper, and significant if zero is outside.
        """
        return _interaction.intervals(
            _interaction.interaction_draws(self.posterior_.draws), coverage
        )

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
        if self.is_fitted and self._has_many_series:
            return self._members().fitted_params(self.forecasters_, deep)
        return super().get_fitted_params(deep=deep)

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            # Not a property: sktime's reset would take a single fit's models_ for the class's.
            is_panel = name == "models_" and "forecasters_" in vars(self) and self._has_many_series
            if is_panel and hasattr(self._members().representative, name):
                return self._members().stacked(name)
            return object.__getattribute__(self, name)


def _table_of(X: Any) -> Table | None:
    return Table.of(prepared(None, X)[1])
