"""The one mechanism behind the four forecasters: everything but how a model is fitted."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import ForecastingHorizon

from sktime_bsma import _checks, _interaction, _limits
from sktime_bsma._data.history import History, check_domain
from sktime_bsma._data.intake import as_floats
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.marginals import Marginals
from sktime_bsma._engine.prediction.predictive import Predictive
from sktime_bsma._estimators.arguments import KeepsHolidays
from sktime_bsma._estimators.broadcast import BroadcastingForecaster
from sktime_bsma._estimators.effects import effect_table, outlier_table
from sktime_bsma._estimators.model_fit import ModelFit
from sktime_bsma._estimators.setting import Setting
from sktime_bsma._posterior import Posterior
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn

# The latest distribution asked for, so that `predict` and then `predict_interval` filter once. It
# is not kept on the forecaster, which predictions may not change, and a panel has thousands of.
_LATEST: dict[tuple, Predictive] = {}


class BaseBayesianForecaster(KeepsHolidays, BroadcastingForecaster):
    """Turns pandas into arrays and back. Subclasses fit, and say which draws to use."""

    outliers: bool
    progress: bool
    random_state: Any
    _setting: Setting

    def _fit_history(
        self, history: History, length: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        """Fit to the first `length` steps."""
        raise NotImplementedError

    def _mixed_models(self) -> tuple[Draws, ...]:
        """Return the draws that forecasts average over."""
        raise NotImplementedError

    def _main_fit(self) -> ModelFit:
        """Return the chains that `posterior_` shows."""
        raise NotImplementedError

    def _predicts_median(self) -> bool:
        """Tell whether `predict` is the median, and not the mean."""
        return True

    def _keep_models_for(self, history: History) -> None:
        """Refuse new values that the draws cannot take, when there is to be no refit."""
        for draws in self._mixed_models():
            if draws.transform.outside(history.y).any():
                check_domain(history, draws.transform.power, "Fit again, with another boxcox.")

    # Fitting and updating

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        history = History.of(y, X)
        self._name = y.name
        self._refit(history, len(history.y))
        self._move_to(history, len(history.y))
        return self

    def _update(self, y: pd.Series, X: Any = None, update_params: bool = True) -> Self:
        old, history = self._history, self._history.merged(y, X, update_params)
        length = history.calendar.positions(y.index, "y")[-1] + 1
        if length < len(history.y) and not np.array_equal(history.y, old.y, equal_nan=True):
            warn(
                f"update changed old values and, as always in sktime, moved the cutoff back to "
                f"{y.index[-1]}. Include the latest value in y to forecast from the end."
            )
        if update_params:
            self._refit(history, length)
        else:
            self._setting.bounds.check(history)
            self._keep_models_for(history)
            transforms = {draws.transform for draws in self._mixed_models()}
            self._setting = self._setting.updated(old, history, length, transforms)
        self._move_to(history, length)
        return self

    def _refit(self, history: History, length: int) -> None:
        if np.isnan(history.y[:length]).all():
            raise ValueError("y has no observed value up to the cutoff.")
        rng = _checks.generator(self.random_state)
        self._seed = int(rng.integers(2**63))
        with Progress(_checks.flag("progress", self.progress)) as progress:
            self._fit_history(history, length, rng, progress)

    def _move_to(self, history: History, length: int) -> None:
        self._history = history
        self._cutoff = history.calendar.take(np.array([length - 1]))

    def _length(self) -> int:
        """Count the steps up to the cutoff. Later ones are kept, but no prediction sees them."""
        calendar = self._history.calendar
        if self._cutoff[0] == calendar.labels[-1]:
            return len(calendar)
        return int(calendar.positions(self._cutoff, "The cutoff")[0]) + 1

    # Predicting

    def _predictive(self, fh: ForecastingHorizon, X: Any) -> tuple[Predictive, pd.Index]:
        history, length, steps = self._history, self._length(), fh.to_pandas()
        if fh.is_relative and pd.api.types.is_integer_dtype(steps):
            positions = history.calendar.stepped(length - 1, steps.to_numpy(dtype=np.int64))
            absolute = None
        else:
            absolute = fh.to_absolute_index(self.cutoff) if fh.is_relative else steps
            positions = history.calendar.offsets(absolute, "fh")
        _limits.HORIZON.check(positions.max() + 1 - length)
        if positions.min() < 0:
            start = history.calendar.labels[0]
            raise ValueError(f"fh reaches back before the series starts, at {start}.")
        labels = history.calendar.take(positions, asked=absolute)
        X = history.regressors(X, labels, positions, length)
        key = history, self._setting, length, positions.tobytes(), X.tobytes()
        if (latest := _LATEST.get(key)) is None:
            models = self._mixed_models()
            latest = self._setting.predictive(models, history, length, positions, X, self._seed)
            _LATEST.clear()
            _LATEST[key] = latest
        return latest, labels

    def _single_predictive(self, fh: Any, X: Any) -> tuple[Predictive, pd.Index]:
        """Do as `_predictive` for callers that sktime's own checks do not precede."""
        self._check_single()
        if not isinstance(fh, ForecastingHorizon):
            fh = self.fh if fh is None else ForecastingHorizon(fh, freq=self.cutoff)
        return self._predictive(fh, self._check_X_y(X=X)[0])

    def _point_forecast(self, predictive: Predictive) -> np.ndarray:
        if self._predicts_median():
            return predictive.quantiles([0.5])[:, 0]
        return predictive.evaluate(Marginals.mean)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.Series:
        predictive, labels = self._predictive(fh, X)
        return pd.Series(self._point_forecast(predictive), labels, name=self._name)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        return pd.DataFrame(predictive.quantiles(alpha), labels, self._columns(alpha))

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        alpha = [0.5 + sign * each / 2 for each in coverage for sign in (-1, 1)]
        columns = self._columns(coverage, ("lower", "upper"))
        return pd.DataFrame(predictive.quantiles(alpha), labels, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        if cov:
            return pd.DataFrame(predictive.covariance(), labels, labels)
        return pd.DataFrame(predictive.evaluate(Marginals.variance), labels, self._get_varnames())

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        from sktime_bsma._estimators.distribution import PredictiveDistribution

        predictive, labels = self._predictive(fh, X)
        return PredictiveDistribution(predictive, self._seed, labels, self._get_varnames())

    def _residuals(self, y: Any, X: Any) -> Any:
        history = self._history
        if y is None:
            values = pd.Series(history.y, history.calendar.labels)
        elif isinstance(y, np.ndarray):
            values = pd.Series(y.reshape(len(y)), history.following(0, len(y)))
        else:
            values = convert_to(as_floats(y, "y"), "pd.Series")
        fh = ForecastingHorizon(values.index, is_relative=False)
        predictive, labels = self._single_predictive(fh, X)
        residuals = values.to_numpy() - self._point_forecast(predictive)
        residuals = pd.Series(residuals, labels, name=self._name)
        return convert_to(
            residuals,
            self._y_metadata["mtype"],
            store=self._converter_store_y,
            store_behaviour="freeze",
        )

    def _paths(
        self,
        fh: Any,
        X: Any,
        n_paths: int,
        random_state: Any,
        noise: Callable[[pd.Index], np.ndarray] | None = None,
    ) -> pd.DataFrame:
        """Simulate one series; `noise` gives standard normal errors by label, a column per path."""
        predictive, labels = self._single_predictive(fh, X)
        calendar, length = self._history.calendar, self._length()
        positions = calendar.offsets(labels, "fh")
        if positions.min() < length:
            raise ValueError(f"sample_paths simulates the future, but fh includes {labels.min()}.")
        rng = _checks.generator(self._seed if random_state is None else random_state)
        errors = None
        if noise is not None:
            ahead, n = np.arange(length, positions.max() + 1), len(predictive.sample.y)
            steps, live = self._setting.timeline.place(calendar, ahead)
            errors = rng.normal(size=(predictive.positions.max() + 1 - n, n_paths))
            live &= (n <= steps) & (steps < n + len(errors))
            errors[steps[live] - n] = noise(calendar.take(ahead))[live]
        paths = predictive.paths(n_paths, rng, errors)
        return pd.DataFrame(paths, labels, pd.RangeIndex(n_paths, name="path"))

    def _standardized_errors(self) -> pd.Series:
        """Return the one-step errors over their sds, NaN where there is none, without sampling."""
        predictive, labels = self._in_sample()
        return pd.Series(predictive.standardized_residuals(), labels)

    def _in_sample(self) -> tuple[Predictive, pd.Index]:
        history, length = self._history, self._length()
        labels = history.calendar.labels[:length]
        return self._setting.in_sample(self._mixed_models(), history, length), labels

    # Reading the fit

    def _effects(self, fh: Any, X: Any) -> pd.DataFrame:
        history, length = self._history, self._length()
        if fh is None and X is not None:
            fh = ForecastingHorizon(history.calendar.labels[:length], is_relative=False)
        predictive, labels = self._in_sample() if fh is None else self._single_predictive(fh, X)
        positions = np.minimum(history.calendar.offsets(labels, "fh"), length)
        totals = np.append(history.y[:length], np.nan)[positions]
        if (unseen := np.isnan(totals)).any():
            totals[unseen] = self._point_forecast(predictive[unseen])
        with_outliers = bool(self.outliers) or self._setting.shocks is not None
        return effect_table(
            predictive, totals, labels, history.sources, self._setting, with_outliers
        )

    def _outlier_table(self) -> pd.DataFrame:
        return outlier_table(self._setting, self._history, self._length())

    @property
    def posterior_(self) -> Posterior:
        """The `Posterior` of the fitted model."""
        self._check_single()
        return self._main_fit().posterior(self._setting, self._history, self._length())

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

    def _get_fitted_params(self) -> dict[str, Any]:
        posterior = self.posterior_
        plain = {name[:-1]: value for name, value in vars(self).items() if name.endswith("_")}
        return {**plain, "posterior": posterior, **posterior.draws.mean().to_dict()}
