"""What the automatic fit leaves, and how it forecasts from that."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._arima.design import Sample
from sktime_bsma._auto.average import BankAverage, Series
from sktime_bsma._auto.description import described
from sktime_bsma._auto.effects import Effects
from sktime_bsma._auto.occurrence import OccurrenceModel, rare_sizes
from sktime_bsma._auto.spread import LEVELS, Spread
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.record import BaseFit, Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._forecast.copula import QuantilePredictive
from sktime_bsma._forecast.curves import mixed
from sktime_bsma._kernels.streamed_bank import Pairs
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._warnings import warn

_MOST_KEPT = 100  # steps
_NEGLIGIBLE = 0.2  # error sds, between the readings of a shock that has only just come
_STALE = 3  # times the usual error. Models that expect a steady level never follow a new one.


@dataclass(frozen=True, eq=False)
class Part:
    """One solver's average, its spread, and its share in the quantiles."""

    average: BankAverage
    spread: Spread
    share: float


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoFit(BaseFit):
    """It keeps every number that it forecasts with, so a newly learnt table leaves it as it is."""

    series: ModelSeries
    effects: Effects
    parts: tuple[Part, ...]
    occurrence: OccurrenceModel | None
    table: pd.DataFrame  # as `models_` shows it
    seasons: tuple[float, ...]  # as `sp_` shows them
    periods: tuple[int, ...]  # those of the table, in steps of the model
    found: float | None  # a period in the values
    n_start: int  # the first steps, which have no prediction
    outliers: bool
    against_naive: float | None  # the error on its own past, over the seasonal naive one's
    n_draws: int
    seed: int
    point: str | None
    is_carried_on: bool = False  # to values that its weights have not seen

    @property
    def terms(self) -> TermSet:
        """The terms in use."""
        return self.effects.terms

    @cached_property
    def described(self) -> Fit:
        """The same models as ARIMA draws, for the reports."""
        return described(self)

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> QuantilePredictive:
        """See `BaseFit`. The latest is kept, since intervals often follow a point forecast."""
        if len(positions) > _MOST_KEPT or X_ahead is not None:
            return self._predictive(positions, X, X_ahead)
        key, (last_key, last) = (positions.tobytes(), X.tobytes()), self._latest[0]
        if last is None or key != last_key:
            last = self._predictive(positions, X, None)
            self._latest[0] = key, last
        return last

    @cached_property
    def _latest(self) -> list[tuple[Any, QuantilePredictive | None]]:
        return [(None, None)]

    @one_blas_thread
    def _predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None
    ) -> QuantilePredictive:
        placed, bounds = self.placed(positions, X, X_ahead), self.series.bounds
        knots, shared = np.full((len(X), len(LEVELS)), np.nan), np.zeros(len(X))
        leads, n_unseen = np.zeros(len(X), np.int64), 0
        if placed.sample.observed.any():
            seen = placed.sample.extent
            targets, n = placed.steps - seen.start, seen.stop - seen.start
            leads, n_unseen = np.maximum(targets + 1 - n, 0), len(placed.sample.y) - seen.stop
            rows = np.flatnonzero((targets >= self.n_start) & ~np.isnan(placed.X).any(axis=1))
            rows = rows[np.argsort(targets[rows], kind="stable")] if n >= self.n_start else rows[:0]
            if self.occurrence and not self.series.intermittent:
                knots[rows] = rare_sizes(placed.sample.y)
            elif len(rows):
                knots[rows], shared[rows] = self._quantiles(
                    placed.sample.at(seen), targets[rows], placed.X[rows]
                )
        idle = np.zeros(len(X))
        if self.occurrence is not None:
            idle = 1 - self.occurrence.chances(self.series.given.y, placed.steps, X)
        return QuantilePredictive(
            knots=knots,
            leads=leads,
            shared=shared,
            stopped=placed.stopped,
            idle=idle,
            psi=partial(_psi, self.parts),
            limits=(bounds.lower, bounds.upper),
            whole=bounds.whole,
            n_unseen=n_unseen,
        )

    def standardized_errors(self) -> pd.Series:
        """Return the one-step errors over their sds, NaN where there is none."""
        history = self.history
        predictive = self.predictive(np.arange(history.length), history.sample.X)
        lower, median, upper = predictive.knots[:, LEVELS.searchsorted([0.1, 0.5, 0.9])].T
        errors = (history.sample.y - median) / np.maximum(upper - lower, 1e-300) * 2.563
        is_size = (predictive.stopped < 1) & (
            (history.sample.y != 0) | (not self.series.intermittent)
        )
        return pd.Series(np.where(is_size, errors.clip(-4, 4), np.nan), history.labels)

    def _quantiles(
        self, sample: Sample, targets: np.ndarray, X: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles, and the share of the variance that all steps have in common."""
        knots, shared = np.zeros((len(targets), len(LEVELS))), np.zeros(len(targets))
        series, pairs, doubt = requested(self.effects, self.series, sample, targets, X)
        log_growth = 0.0
        for part in self.parts:
            outlook, volatility = part.average.with_volatility(series, part.spread, pairs, doubt)
            knots += part.share * part.spread.quantiles(outlook, volatility)
            log_growth += part.share * volatility[-1, 1]  # the slow one, at the last origin
            of_errors = np.cumsum(part.average.psi(outlook.leads.max()) ** 2)[outlook.leads - 1]
            own = np.minimum(of_errors / outlook.growth**2, 1) * (outlook.sd**2 - outlook.doubt**2)
            shared += part.share * (1 - own / (outlook.sd**2 + outlook.between**2))
        if self.is_carried_on and targets[-1] >= len(sample.y) and log_growth > np.log(_STALE):
            warn(
                f"The latest one-step errors are over {_STALE} times the usual, so the series may "
                "have changed since the fit. Update with update_params=True."
            )
        if (shocks := self.effects.shocks) and len(shocks.events.steps):
            moves = self.effects.readings(len(sample.y), targets)
            for row in np.flatnonzero(moves.std(axis=1) > _NEGLIGIBLE * shocks.sigmas[0]):
                knots[row] = mixed(knots[row], moves[row], shocks.transforms[0])
        return knots, shared.clip(0, 1)


class Request(NamedTuple):
    """Steps to forecast, as an average takes them."""

    series: Series
    pairs: Pairs
    doubt: np.ndarray  # about the effects there


def requested(
    effects: Effects, series: ModelSeries, sample: Sample, targets: np.ndarray, X: np.ndarray
) -> Request:
    """Ask for rising steps of a trimmed sample, at which the columns are `X`."""
    n = len(sample.y)
    columns = np.zeros((max(targets[-1] + 1, n), X.shape[1]))
    columns[:n] = np.nan_to_num(sample.X)
    responses = effects.responses(sample, columns)
    is_new = (columns[targets] != X).any(axis=1)  # in sample too, X may differ from what was seen
    columns[targets], origins = X, np.minimum(targets, n)
    responses.terms[:, targets[is_new]] = effects.of_terms(X[is_new])
    return Request(
        Series(*effects.ordinary(sample), responses, first_step(series)),
        Pairs(origins, targets + 1 - origins),
        effects.doubt(columns, n, targets),
    )


def _psi(parts: tuple[Part, ...], count: int) -> np.ndarray:
    return np.sum([each.share * each.average.psi(count) for each in parts], axis=0)


def first_step(series: ModelSeries) -> int:
    """Return the step of the first value, counted so that no update changes the phases."""
    first = series.timeline.steps_since_origin(series.history.calendar, np.zeros(1, int))[0]
    return int(first - series.placement.steps[0] + series.sample.extent.start)
