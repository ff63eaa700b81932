"""What the automatic fit leaves, and how it forecasts from that."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto import readings
from sktime_bsma._auto.as_arima import as_arima
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.bank import Limits
from sktime_bsma._auto.occurrence import OccurrenceModel, rare_sizes
from sktime_bsma._auto.responses import BankSeries, requested, series_for_bank
from sktime_bsma._auto.score import resampled
from sktime_bsma._auto.seasons import SeasonPlan
from sktime_bsma._auto.single import sampled_fit, top_model
from sktime_bsma._auto.spread import Spread
from sktime_bsma._auto.stops import chances_of_return
from sktime_bsma._auto.table import model_table
from sktime_bsma._effects.record import Effects
from sktime_bsma._fit.record import ArimaDraws, BaseFit, Fit, Placed
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import all_past_columns
from sktime_bsma._forecast.copula import QuantilePredictive
from sktime_bsma._forecast.curves import LEVELS
from sktime_bsma._threads import one_blas_thread

_MOST_REMEMBERED = 100  # steps of a forecast
_STEPS_AT_ONCE = 200_000  # each takes some 5 kB while its quantiles are made
_SOME_WEIGHT = 0.1
_DECILE_RANGE = 2 * ndtri(0.9)  # of a standard normal
_LARGEST_ERROR = 4  # sds, so that no one step decides how two series move together


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoFit(BaseFit):
    """It keeps every number that it forecasts with, so a newly learnt table leaves it as it is."""

    series: ModelSeries
    plan: SeasonPlan
    effects: Effects
    average: BankAverage
    spread: Spread
    occurrence: OccurrenceModel | None
    share_of_stops_that_end: float
    limits: Limits
    against_naive: float | None  # the error on its own past, over the seasonal naive one's
    n_draws: int
    seed: int
    point: str | None

    # Forecasts

    @cached_property
    def _for_bank(self) -> BankSeries:
        columns = all_past_columns(self.series, self.terms)
        return series_for_bank(self.effects, self.series, columns)

    def knowing(self, for_bank: BankSeries) -> "AutoFit":
        """Spare forecasts the work of taking the effects out of the series again."""
        vars(self)["_for_bank"] = for_bank
        return self

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> QuantilePredictive:
        """See `BaseFit`. The latest is remembered: intervals often follow a point forecast."""
        if len(positions) > _MOST_REMEMBERED or X_ahead is not None:
            return self._predictive(positions, X, X_ahead)
        key = positions.tobytes() + X.tobytes()
        predictive = self._latest.get(key)
        if predictive is None:
            predictive = self._predictive(positions, X, None)
            self._latest.clear()
            self._latest[key] = predictive
        return predictive

    @cached_property
    def _latest(self) -> dict[bytes, QuantilePredictive]:
        return {}

    @one_blas_thread
    def _predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None
    ) -> QuantilePredictive:
        at = self.placed(positions, X, X_ahead)
        knots = np.full((len(X), len(LEVELS)), np.nan)
        shared = np.zeros(len(X))
        leads = np.zeros(len(X), np.int64)
        n_unseen = 0
        sample = self.series.sample
        n_start = max(self.limits.n_start, 1)  # the first steps, which have no prediction
        if sample.observed.any():
            seen = sample.extent
            n = seen.stop - seen.start
            targets = at.steps - seen.start
            leads = np.maximum(targets + 1 - n, 0)
            n_unseen = len(sample.y) - seen.stop
            is_known = (n >= n_start) & ~np.isnan(at.X).any(axis=1)
            rows = np.flatnonzero(is_known & (targets >= n_start))
            rows = rows[np.argsort(targets[rows], kind="stable")]
            if self.occurrence and not self.series.intermittent:
                knots[rows] = rare_sizes(sample.y)
            else:
                for first in range(0, len(rows), _STEPS_AT_ONCE):
                    some = rows[first : first + _STEPS_AT_ONCE]
                    knots[some], shared[some] = self._quantiles(
                        targets[some], at.X[some], positions[some]
                    )
        idle = np.zeros(len(X))
        stopped = at.stopped
        if self.occurrence is not None:
            idle = 1 - self.occurrence.chances(self.series.running.y, at.steps, X)
            stopped = self._still_stopped(at, X)
        bounds = self.series.bounds
        return QuantilePredictive(
            knots=knots,
            leads=leads,
            shared=shared,
            stopped=stopped,
            idle=idle,
            psi=self.average.psi,
            limits=(bounds.lower, bounds.upper),
            whole=bounds.whole,
            n_unseen=n_unseen,
        )

    def _still_stopped(self, at: Placed, X: np.ndarray) -> np.ndarray:
        """Return the probability that the series is closed, or in a stop that has not ended."""
        series = self.series
        if not series.n_stopped:
            return at.stopped
        leads = at.steps + 1 - len(series.given.y)
        returns = chances_of_return(series, self.share_of_stops_that_end, leads.clip(0), X)
        stopped = (1 - returns) * (leads > -series.n_stopped)
        return np.where(at.is_live, stopped, 1.0)

    def _quantiles(
        self, targets: np.ndarray, X: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles, and the share of the variance that all steps have in common."""
        series = self._for_bank
        request = requested(self.effects, series, targets, X)
        outlook, volatility = self.average.with_volatility(series, self.spread, request)
        knots = self.spread.quantiles(outlook, volatility)

        # Errors to come differ from step to step. Doubt about the model and the effects does not.
        growth_by_errors = np.cumsum(self.average.psi(outlook.leads.max()) ** 2)[outlook.leads - 1]
        of_errors = np.minimum(growth_by_errors / outlook.growth**2, 1)
        of_errors *= outlook.sd**2 - outlook.doubt**2
        shared = 1 - of_errors / (outlook.sd**2 + outlook.between**2)

        for other in self._other_readings(len(series.y), targets, positions):
            if len(rows := other.rows):
                knots[rows], between_readings = other.mixed(knots[rows])
                shared[rows] += (1 - shared[rows]) * between_readings
        return knots, shared.clip(0, 1)

    def _other_readings(
        self, n: int, targets: np.ndarray, positions: np.ndarray
    ) -> Iterator[readings.Readings]:
        effects = self.effects
        if effects.shocks is not None and len(effects.shocks.events.steps):
            yield readings.of_scenarios(effects.shocks, n, targets)
        if not effects.episodes:
            return
        # Most changes of level are in proportion, so take the strongest transform that has weight.
        weights = self.effect_weights.sum(axis=0)
        transform = effects.transforms[np.flatnonzero(weights >= _SOME_WEIGHT)[-1]]
        if latest := readings.of_latest_episode(effects, self.series, transform, positions):
            yield latest

    def standardized_errors(self) -> pd.Series:
        """See `BaseFit`."""
        history = self.series.screened
        predictive = self.predictive(np.arange(history.length), history.sample.X)
        lower, median, upper = predictive.knots[:, LEVELS.searchsorted([0.1, 0.5, 0.9])].T
        sds = np.maximum(upper - lower, np.finfo(float).tiny) / _DECILE_RANGE
        bound = _LARGEST_ERROR * sds
        errors = np.clip(history.sample.y - median, -bound, bound) / sds
        is_size = (history.sample.y != 0) | (not self.series.intermittent)
        return pd.Series(
            np.where(is_size & (predictive.stopped < 1), errors, np.nan), history.labels
        )

    # What the reports read

    @property
    def seasons(self) -> tuple[float, ...]:  # type: ignore[override]
        """The periods, as `sp_` shows them."""
        return self.plan.shown

    @cached_property
    def table(self) -> pd.DataFrame:  # type: ignore[override]
        """The weights by orders and transform, as `models_` shows them."""
        return model_table(self.average, self.effects.transforms, self.plan, self.limits)

    @property
    def is_automatic(self) -> bool:
        """See `BaseFit`."""
        return True

    @property
    def naive_name(self) -> str:
        """What the forecast that `against_naive` compares with is called."""
        return "seasonal naive" if self.seasons else "naive"

    @cached_property
    def effect_weights(self) -> np.ndarray:
        """See `BaseFit`."""
        shape = len(self.effects.choices), len(self.effects.transforms)
        weights = np.bincount(self.average.responses, self.average.shares, np.prod(shape))
        return weights.reshape(shape)

    def coefficient_draws(self) -> Iterator[tuple[Transform, np.ndarray]]:
        """See `BaseFit`."""
        effects = self.effects
        assert effects.departures is not None
        responses = resampled(self.effect_weights, effects.departures.shape[1])
        for response in np.unique(responses):
            draws = effects.coefficient_draws(response, responses == response)
            yield effects.transforms[response % len(effects.transforms)], draws

    @cached_property
    def arima_draws(self) -> tuple[ArimaDraws, ...]:
        """See `BaseFit`."""
        return as_arima(self.average, self.effects, self._for_bank.responses.z)

    @cached_property
    @one_blas_thread
    def sampled(self) -> Fit:
        """A fixed-order fit of the first row of `models_`."""
        model = top_model(self.table.iloc[0], self.plan.periods, self.series, self.effects)
        fit = sampled_fit(self.series, model, self.n_draws, self.seed)
        fit.chains.check_mixing(self.series.plain_columns, fit.terms)
        return fit
