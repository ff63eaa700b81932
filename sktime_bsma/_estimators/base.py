"""The one mechanism behind the four forecasters: everything but how a model is fitted."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bsma import _checks, _interaction, _limits
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.mixture import Mixture
from sktime_bsma._engine.prediction.predictive import Predictive
from sktime_bsma._estimators.history import (
    History,
    as_floats,
    check_domain,
    mark_unlabelled,
    split_unlabelled,
)
from sktime_bsma._estimators.model_fit import ModelFit
from sktime_bsma._estimators.panel import Panel, in_order, series_keys, without_unused_keys
from sktime_bsma._estimators.persistence import VersionedState, restored_on_failure
from sktime_bsma._posterior import Posterior
from sktime_bsma._progress import Progress
from sktime_bsma._warnings import warn


class BaseBayesianForecaster(VersionedState, BaseForecaster):
    """Turns pandas into arrays and back. Subclasses fit, and say which draws to use."""

    _tags = {
        "authors": "sktime-bsma developers",
        "maintainers": "sktime-bsma developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "X-y-must-have-same-index": False,  # History aligns them, and names what is absent
        "requires-fh-in-fit": False,
        "capability:multivariate": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": True,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    progress: bool
    random_state: Any
    _y_metadata: Any  # set by sktime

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
            check_domain(history, draws.transform.power, "Fit again, with another boxcox.")

    # Fitting and updating

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit as any sktime forecaster does; a fit that fails leaves the forecaster unfitted.

        Parameters
        ----------
        y : pandas.Series, or any series, panel or hierarchy that sktime accepts
            The series. NaN and dates absent from its calendar are missing values.
        X : pandas.DataFrame, optional
            Numeric or boolean regressors, needed wherever `y` is observed.
        fh : optional
            A default horizon. Any other may be asked for later.

        Returns
        -------
        self
        """
        try:
            return super().fit(y, X=X, fh=fh)
        except BaseException:
            self.reset()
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
        with restored_on_failure(self):
            labelled, metadata = self._labelled(y), vars(self).get("_y_metadata")
            super().update(labelled, X=X, update_params=update_params)
            if labelled is not y:
                self._y_metadata = metadata  # so that forecasts stay arrays
        return self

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
        single = self.forecasters_.iloc[0, 0] if self._is_vectorized else self
        if y.ndim == 3:
            panel = convert_to(y, "pd-multiindex")
            labels = single._history.following(single._length(), y.shape[2])
            return panel.set_axis(panel.index.set_levels(labels, level=-1))
        labels = single._history.following(single._length(), len(y))
        return pd.Series(y, labels) if y.ndim == 1 else pd.DataFrame(y, labels)

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        X, y = as_floats(mark_unlabelled(X), "X"), as_floats(y, "y")
        X, y = without_unused_keys(X), without_unused_keys(y)
        if self.is_fitted and self._is_vectorized:
            panel = Panel.of(self)
            X, y = in_order(X, panel.keys, "X"), panel.matched(y)
        return super()._check_X_y(in_order(X, series_keys(y), "X"), y, *args, **kwargs)

    def _check_fh(self, fh: Any, *args: Any, **kwargs: Any) -> Any:
        # sktime refuses dates whose freq is another name for the calendar's, as "QS" for "3MS".
        if isinstance(fh, ForecastingHorizon) and isinstance(fh.to_pandas(), pd.DatetimeIndex):
            fh = fh.to_pandas()
        return super()._check_fh(fh, *args, **kwargs)

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        history = History.of(y, X)
        self._name = y.name
        self._refit(history, len(history.y))
        self._move_to(history, len(history.y))
        return self

    def _update(self, y: pd.Series, X: Any = None, update_params: bool = True) -> Self:
        old, history = self._history, self._history.merged(y, X)
        length = history.calendar.positions(y.index, "y")[-1] + 1
        if length < len(history.y) and not np.array_equal(history.y, old.y, equal_nan=True):
            warn(
                f"update changed old values and, as always in sktime, moved the cutoff back to "
                f"{y.index[-1]}. Include the latest value in y to forecast from the end."
            )
        if update_params:
            self._refit(history, length)
        else:
            self._keep_models_for(history)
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
        return int(self._history.calendar.positions(self._cutoff, "The cutoff")[0]) + 1

    # Predicting

    def _predictive(self, fh: ForecastingHorizon, X: Any) -> tuple[Predictive, pd.Index]:
        history, length, steps = self._history, self._length(), fh.to_pandas()
        if fh.is_relative and pd.api.types.is_integer_dtype(steps):
            positions = history.calendar.stepped(length - 1, steps.to_numpy(dtype=np.int64))
        else:
            absolute = fh.to_absolute_index(self.cutoff) if fh.is_relative else steps
            positions = history.calendar.offsets(absolute, "fh")
        _limits.HORIZON.check(positions.max() + 1 - length)
        if positions.min() < 0:
            start = history.calendar.labels[0]
            raise ValueError(f"fh reaches back before the series starts, at {start}.")
        labels = history.calendar.take(positions)
        X = history.regressors(X, labels, positions, length)
        return Predictive(self._mixed_models(), history.sample(length), positions, X), labels

    def _single_predictive(self, fh: Any, X: Any) -> tuple[Predictive, pd.Index]:
        """Do as `_predictive` for callers that sktime's own checks do not precede."""
        self._check_single()
        if not isinstance(fh, ForecastingHorizon):
            fh = self.fh if fh is None else ForecastingHorizon(fh, freq=self.cutoff)
        return self._predictive(fh, self._check_X_y(X=X)[0])

    def _check_single(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                "This forecaster was fitted to several series. Each has its own forecaster, with "
                "its own posterior, in the table forecasters_."
            )

    def _point_forecast(self, predictive: Predictive) -> np.ndarray:
        if self._predicts_median():
            return predictive.quantiles([0.5])[:, 0]
        return predictive.evaluate(Mixture.mean)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.Series:
        predictive, labels = self._predictive(fh, X)
        return pd.Series(self._point_forecast(predictive), labels, name=self._name)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(predictive.quantiles(alpha), labels, columns)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        alpha = [0.5 + sign * each / 2 for each in coverage for sign in (-1, 1)]
        columns = self._get_columns(method="predict_interval", coverage=coverage)
        return pd.DataFrame(predictive.quantiles(alpha), labels, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        predictive, labels = self._predictive(fh, X)
        if cov:
            return pd.DataFrame(predictive.covariance(), labels, labels)
        return pd.DataFrame(predictive.evaluate(Mixture.variance), labels, self._get_varnames())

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
        return super().predict_proba(fh=fh, X=X, marginal=marginal)

    def _predict_proba(self, fh: ForecastingHorizon, X: Any, marginal: bool = True) -> Any:
        from sktime_bsma._estimators.distribution import PredictiveDistribution

        predictive, labels = self._predictive(fh, X)
        return PredictiveDistribution(predictive, self._seed, labels, self._get_varnames())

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
        if self._is_vectorized:
            return Panel.of(self).residuals(as_floats(y, "y"), X)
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

    def sample_paths(
        self, fh: Any, X: Any = None, n_paths: int = 1000, random_state: Any = None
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

        Returns
        -------
        pandas.DataFrame
            A row per step and a column per path, on the scale of `y`. A panel adds its levels to
            the rows and several variables add one to the columns; their paths are independent.
        """
        self.check_is_fitted()
        n_paths = _checks.whole_number("n_paths", n_paths, least=1)
        if self._is_vectorized:
            return Panel.of(self).paths(fh, X, n_paths, random_state)
        predictive, labels = self._single_predictive(fh, X)
        if predictive.positions.min() < len(predictive.sample.y):
            raise ValueError(f"sample_paths simulates the future, but fh includes {labels.min()}.")
        rng = _checks.generator(self._seed if random_state is None else random_state)
        paths = predictive.paths(n_paths, rng)
        return pd.DataFrame(paths, labels, pd.RangeIndex(n_paths, name="path"))

    # Reading the fit

    @property
    def posterior_(self) -> Posterior:
        """The `Posterior` of the fitted model."""
        self._check_single()
        return self._main_fit().posterior(self._history, self._length())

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
