"""What a fit to one series leaves, and the distributions that follow from it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.record import Choice, Effects
from sktime_bsma._effects.regressors import source_of
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.chains import Chains
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import columns_at, sample_with_terms
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.predictive import Distribution, Predictive
from sktime_bsma._inputs.history import History


class Placed(NamedTuple):
    """Positions of the calendar on the steps of the model."""

    steps: np.ndarray
    X: np.ndarray  # at those steps: the plain columns of X, and then those of the terms
    stopped: np.ndarray  # the probability that the series is closed there, or has stopped
    is_live: np.ndarray  # false where it is closed


class ArimaDraws(NamedTuple):
    """Equally likely draws of one ARIMA model, and the effects that they take out."""

    draws: Draws
    choice: Choice


class BaseFit:
    """What a fit of either kind offers. No filter state is kept, so new values need no refit."""

    series: ModelSeries
    effects: Effects
    seasons: tuple[Any, ...]  # as `sp_` shows them
    seed: int
    point: str | None
    table: pd.DataFrame | None  # as `models_` shows it, if the fit is automatic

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

    def coefficient_draws(self) -> Iterator[tuple[Transform, np.ndarray]]:
        """Yield equally likely coefficients of the effects (columns, draws), by transform."""
        raise NotImplementedError

    @property
    def effect_weights(self) -> np.ndarray:
        """The weight that the forecast gives to each use of the effects: (choices, transforms)."""
        raise NotImplementedError

    @property
    def arima_draws(self) -> tuple[ArimaDraws, ...]:
        """The fit as ARIMA models, which is what `components` can split."""
        raise NotImplementedError

    @property
    def sampled(self) -> "Fit":
        """The fit of one model whose posterior `summary` shows."""
        raise NotImplementedError

    @property
    def is_automatic(self) -> bool:
        """Whether it has a `table`."""
        return self.table is not None

    @property
    def history(self) -> History:
        """The values seen, and the cutoff."""
        return self.series.history

    @property
    def terms(self) -> TermSet:
        """The terms in use."""
        return self.effects.terms

    @property
    def column_sources(self) -> list[Hashable]:
        """The source of each column that has a coefficient."""
        plain = () if self.series.x_as_terms else self.history.sources
        return [*map(source_of, plain), *self.terms.column_sources]

    @property
    def source_probabilities(self) -> dict[Hashable, float]:
        """The probability that each source is there, and that the forecast takes it."""
        by_choice = self.effect_weights.sum(axis=1)
        taken = by_choice @ np.array([each.columns for each in self.effects.choices])
        shares: dict[Hashable, float] = {}
        for source, share in zip(self.column_sources, taken, strict=True):
            shares[source] = min(share, shares.get(source, 1.0))
        probabilities = self.effects.probabilities.items()
        return {source: min(each * shares.get(source, 1.0), 1.0) for source, each in probabilities}

    def until(self, cutoff: pd.Index) -> Self:
        """Forecast from another label of the history."""
        series = self.series.of(self.history.until(cutoff))
        return self if series is self.series else replace(self, series=series)  # type: ignore[type-var]

    def placed(self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None) -> Placed:
        """Lay out the arguments of `predictive`."""
        return placed(self.series, self.terms, positions, X, X_ahead)

    def point_forecast(self, predictive: Distribution) -> np.ndarray:
        """Return what `point` names, or else this kind of fit's default."""
        if (self.point or self._default_point) == "median":
            return predictive.quantiles([0.5])[:, 0]
        return predictive.evaluate(Marginals.mean)

    @property
    def _default_point(self) -> str:
        is_symmetric = not self.is_automatic and self.effects.transforms[0].power is None
        return "mean" if is_symmetric else "median"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(BaseFit):
    """One model of one series, with draws from its posterior."""

    series: ModelSeries
    effects: Effects
    chains: Chains
    seasons: tuple[float, ...]
    seed: int
    point: str | None = None
    table: pd.DataFrame | None = None
    # If the evidence chose: the fields of each `Specification` and its probability, best first.
    alternatives: tuple[tuple[tuple[Any, ...], float], ...] = ()

    @property
    def draws(self) -> Draws:
        """The draws that forecasts average over."""
        return self.chains.draws.filterable()

    @property
    def effect_weights(self) -> np.ndarray:
        """See `BaseFit`."""
        return np.ones((1, 1))

    @property
    def arima_draws(self) -> tuple[ArimaDraws, ...]:
        """See `BaseFit`."""
        return (ArimaDraws(self.draws, self.effects.choices[0]),)

    @property
    def sampled(self) -> "Fit":
        """Itself."""
        return self

    def coefficient_draws(self) -> Iterator[tuple[Transform, np.ndarray]]:
        """See `BaseFit`."""
        yield self.chains.transform, self.draws.regression[1:]

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> Predictive:
        """See `BaseFit`."""
        bounds = self.series.bounds
        at = self.placed(positions, X, X_ahead)
        return Predictive(
            draws=self.draws,
            sample=sample_with_terms(self.series, self.terms),
            positions=at.steps,
            X=at.X,
            zero=at.stopped,
            shocks=self.effects.shocks,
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


def effects_of_draws(draws: Draws, terms: TermSet, **found: object) -> Effects:
    """Record the effects of one model, whose draws have the coefficients."""
    means = draws.filterable().regression[1:].mean(axis=1)
    return Effects.of_one_model(draws.transform, terms, means, **found)


def placed(
    series: ModelSeries,
    terms: TermSet,
    positions: np.ndarray,
    X: np.ndarray,
    X_ahead: np.ndarray | None,
) -> Placed:
    """Find the steps of some positions, and the columns there."""
    history = series.history
    length = history.length
    steps, live = series.timeline.place(history.calendar, positions)
    is_future = positions >= length
    n_seen = len(series.sample.y)
    steps = np.where(is_future, np.maximum(steps, n_seen), steps)  # an hour may come again
    columns = series.plain(X)
    if terms.families:
        every = np.full((max(positions.max() + 1, length), X.shape[1]), np.nan)
        every[:length] = history.X[:length]
        every[length:] = np.nan if X_ahead is None else X_ahead
        every[positions] = X
        columns = np.hstack([columns, columns_at(series, terms, positions, every)])
    stopped = np.where(live, series.stop_probability * is_future, 1.0)
    return Placed(steps, columns, stopped, live)
