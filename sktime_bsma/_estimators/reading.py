"""What a user can read off a fitted forecaster, for one series or many."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _checks, _limits
from sktime_bsma._estimators.shell import ForecasterShell, table_of
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._panel.paths import series_seeds
from sktime_bsma._papers import interaction
from sktime_bsma._posterior import Posterior
from sktime_bsma._reports.components import NAMES, Components
from sktime_bsma._reports.effects import effect_table
from sktime_bsma._reports.outliers import outlier_table
from sktime_bsma._reports.posterior import posterior_of
from sktime_bsma._reports.regressors import regressor_table


class ReadableForecaster(ForecasterShell):
    """The public methods that describe a fit."""

    outliers: bool

    if TYPE_CHECKING:

        def _record(self) -> BaseFit: ...
        def _forecast(self, fh: Any, X: Any) -> Forecast: ...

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
            A row per label; a column per source in the model (each column of `X`, each cycle such
            as week or year, trading_day, easter, holidays, outliers), and baseline. A row adds up
            to the observed value in sample, and to `predict` after it. Several series add their
            keys, and then their variables, to the rows; a source that one of them lacks is 0 there.
        """
        self.check_is_fitted()
        if self._has_many_series:
            return self._members().by_source("effects", fh, table_of(X))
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
            return self._members().by_source("components", fh, table_of(X), coverage=coverage)
        forecast = self._forecast_or_past(fh, X)
        if coverage:
            _limits.COMPONENT_STEPS.check(len(forecast.labels))
        return Components(forecast).table(coverage)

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
        components = Components(Forecast.in_sample(self._record()))
        return components.sample(name, n_paths, self._generator(random_state))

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
        return outlier_table(fit.series, fit.effects)

    @property
    def regressors_(self) -> pd.DataFrame:
        """What each column of ``X`` does, a row each.

        The columns are the probability that it matters, and its effect with the lower and upper
        ends of a 95% interval: the change in a typical value of `y` as the column goes from its
        lower to its upper decile. If those agree, or it has two values, it goes from its least to
        its greatest. A categorical column goes from its weakest to its strongest category. Several
        series add their keys to the rows.
        """
        self.check_is_fitted()
        if self._has_many_series:
            return self._members().stacked("regressors_")
        return regressor_table(self._record())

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
        return interaction.intervals(interaction.interaction_draws(self.posterior_.draws), coverage)

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            if name in ("models_", "sp_") and self._is_outdated:
                self._renew()
            # Not a property, since only the automatic forecaster has it.
            if name == "models_" and "_fitted" in vars(self) and self._fitted.is_automatic:
                return self._fitted.table
            is_panel = name == "models_" and "_panel_members" in vars(self)
            if is_panel and hasattr(self._members().representative.forecaster(), name):
                return self._members().stacked(name)
            return object.__getattribute__(self, name)
