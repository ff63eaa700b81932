"""What a fit to one series leaves, and the distributions that follow from it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.space import Candidate
from sktime_bsma._effects.regressors import source_of
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.chains import ChainRecipe, Chains
from sktime_bsma._fit.model_table import model_table
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import columns_at
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.predictive import Distribution, Predictive
from sktime_bsma._inputs.history import History


@dataclass(frozen=True, eq=False)
class Average:
    """Several models, each with draws in proportion to its weight."""

    models: tuple[Draws, ...]
    table: pd.DataFrame  # as `models_` shows it
    against_naive: float | None = None  # the error on its own past, over the seasonal naive one's

    @classmethod
    def of_one(cls, draws: Draws) -> "Average":
        """Give all the weight to one model without a drift."""
        orders = draws.orders
        table = model_table([Candidate(orders.ar, orders.differences, orders.ma)], np.ones(1))
        table.insert(table.shape[1] - 1, "boxcox", np.array([draws.transform.power], dtype=float))
        return cls((draws,), table)


class Placed(NamedTuple):
    """Positions of the calendar on the steps of the model."""

    sample: Sample  # up to the cutoff; the plain columns of X, and then those of the terms
    steps: np.ndarray
    X: np.ndarray  # the same columns at those steps
    stopped: np.ndarray  # the probability that the series is closed there, or has stopped


class BaseFit:
    """What a fit of either kind offers. No filter state is kept, so new values need no refit."""

    series: ModelSeries
    seasons: tuple[Any, ...]
    seed: int
    point: str | None

    if TYPE_CHECKING:  # fields of one kind, and properties of the other

        @property
        def terms(self) -> TermSet: ...
        @property
        def table(self) -> pd.DataFrame | None: ...

    @property
    def described(self) -> "Fit":
        """The fit as draws of ARIMA models, which the reports read."""
        raise NotImplementedError

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> Distribution:
        """Return the distribution at `positions` of the calendar, whose regressors are `X`.

        `X_ahead` has those of every step after the cutoff, where known, for effects that linger.
        """
        raise NotImplementedError

    def standardized_errors(self) -> pd.Series:
        """Return the one-step errors over their sds, NaN where there is none."""
        raise NotImplementedError

    @property
    def history(self) -> History:
        """The values seen, and the cutoff."""
        return self.series.history

    @property
    def naive_name(self) -> str:
        """What the forecast that `against_naive` compares with is called."""
        return "seasonal naive" if self.seasons else "naive"

    def until(self, cutoff: pd.Index) -> Self:
        """Forecast from another label of the history."""
        series = self.series.of(self.history.until(cutoff))
        return self if series is self.series else replace(self, series=series)  # type: ignore[type-var]

    def placed(self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None) -> Placed:
        """Lay out the arguments of `predictive`."""
        series, length = self.series, self.history.length
        y, X_seen = series.sample
        steps, live = series.timeline.place(self.history.calendar, positions)
        is_future = positions >= length
        steps = np.where(is_future, np.maximum(steps, len(y)), steps)  # an hour may come again
        columns = series.plain(X)
        if self.terms.families:
            every = np.full((max(positions.max() + 1, length), X.shape[1]), np.nan)
            every[:length] = self.history.X[:length]
            past = columns_at(series, self.terms, np.arange(length), every[:length])
            by_step = series.placement.laid_out(past, 0.0)
            every[length:] = np.nan if X_ahead is None else X_ahead
            every[positions] = X
            X_seen = np.hstack([X_seen, by_step])
            columns = np.hstack([columns, columns_at(series, self.terms, positions, every)])
        stopped = np.where(live, series.stop_probability * is_future, 1.0)
        return Placed(Sample(y, X_seen), steps, columns, stopped)

    def point_forecast(self, predictive: Distribution) -> np.ndarray:
        """Return what `point` names, or else this kind of fit's default."""
        if (self.point or self._default_point) == "median":
            return predictive.quantiles([0.5])[:, 0]
        return predictive.evaluate(Marginals.mean)

    @property
    def _default_point(self) -> str:
        return "median"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(BaseFit):
    """One series with draws from its posterior.

    Forecasts come from the `average` if there is one, and otherwise from the `chains`.
    """

    series: ModelSeries
    terms: TermSet
    shocks: Shocks | None
    chains: Chains | ChainRecipe  # of the model that `posterior_` shows
    seasons: tuple[int, ...]
    seed: int
    average: Average | None = None
    point: str | None = None
    source_probabilities: dict[Hashable, float] = field(default_factory=dict)
    # If the evidence chose: the fields of each `Specification` and its probability, best first.
    alternatives: tuple[tuple[tuple[Any, ...], float], ...] = ()

    @property
    def described(self) -> "Fit":
        """Itself."""
        return self

    @property
    def table(self) -> pd.DataFrame | None:
        """What `models_` shows, if this is an automatic fit."""
        return self.average.table if self.average else None

    @property
    def models(self) -> tuple[Draws, ...]:
        """The draws that forecasts average over."""
        return self.average.models if self.average else (self.chains.sampled.draws.filterable(),)

    @property
    def arima_share(self) -> float:
        """The weight of the `models`, which only in an old fit is not all."""
        return 1.0

    @property
    def scale_terms(self) -> TermSet | None:
        """The cycles that the error scale of the shocks follows, as only an old fit's does."""
        return None

    @property
    def column_sources(self) -> list[Hashable]:
        """The source of each column of a `Predictive`'s X."""
        plain = () if self.series.x_as_terms else self.history.sources
        return [*map(source_of, plain), *self.terms.column_sources]

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> Predictive:
        """See `BaseFit`."""
        bounds, placed = self.series.bounds, self.placed(positions, X, X_ahead)
        return Predictive(
            models=self.models,
            sample=placed.sample,
            positions=placed.steps,
            X=placed.X,
            zero=placed.stopped,
            shocks=self.shocks,
            seed=self.seed,
            limits=(bounds.lower, bounds.upper),
            whole=bounds.whole,
        )

    def standardized_errors(self) -> pd.Series:
        """See `BaseFit`."""
        history = self.history
        in_sample = self.predictive(np.arange(history.length), history.sample.X)
        errors = np.where(history.sample.observed, in_sample.standardized_residuals(), np.nan)
        return pd.Series(errors, history.labels)

    @property
    def _default_point(self) -> str:
        is_symmetric = not self.average and self.models[0].transform.power is None
        return "mean" if is_symmetric else "median"
