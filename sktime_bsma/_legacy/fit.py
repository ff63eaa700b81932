"""An automatic fit of an old format, which forecasts from its saved draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sktime_bsma._arima.draws import Draws
from sktime_bsma._effects.shocks.record import SPIKE, error_scales
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.terms import columns_at
from sktime_bsma._forecast.conditional import ConditionalForecast
from sktime_bsma._forecast.future_shocks import FutureShocks
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.predictive import Predictive
from sktime_bsma._legacy.calibration import CalibratedForecast, Calibration
from sktime_bsma._legacy.counts import CountDraws, CountMarginals, Demand, NegativeBinomials
from sktime_bsma._legacy.demand import Occurrence, RateProfile


@dataclass(frozen=True, eq=False)
class OldFit(Fit):
    """It may have calibrated widths, a negative binomial, and a model of occurrence."""

    profile_terms: TermSet | None = None
    calibration: Calibration | None = None
    counts: CountDraws | None = None
    count_profile: RateProfile | None = None
    occurrence: Occurrence | None = None

    @property
    def arima_share(self) -> float:
        """See `Fit`."""
        return 1 - self.counts.share if self.counts else 1.0

    @property
    def scale_terms(self) -> TermSet | None:
        """See `Fit`."""
        return self.profile_terms

    def predictive(
        self, positions: np.ndarray, X: np.ndarray, X_ahead: np.ndarray | None = None
    ) -> Predictive:
        """See `BaseFit`."""
        plain, series = super().predictive(positions, X, X_ahead), self.series
        own = OldPredictive(**vars(plain), calibration=self.calibration, counts=self.counts)
        if self.shocks is not None and self.profile_terms is not None:
            columns = columns_at(series, self.profile_terms, positions)
            own = replace(own, error_scales=error_scales(columns, self.shocks.profile))
        if profile := self.count_profile:
            exposures = profile.at(series, positions, X)
            return replace(own, exposures=exposures, past_exposures=profile.past(series))
        if self.occurrence:
            chances = self.occurrence.chances(series, positions, own.positions, X)
            return replace(own, zero=1 - (1 - own.zero) * chances, idle=1 - chances)
        return own


@dataclass(frozen=True, eq=False)
class OldPredictive(Predictive):
    """The distribution that follows from an `OldFit`."""

    calibration: Calibration | None = None
    counts: CountDraws | None = None
    error_scales: np.ndarray | None = None  # at each position, under each transform of the shocks
    idle: np.ndarray | None = None  # the part of `zero` that each step has by itself
    exposures: np.ndarray | None = None  # of the counts, at each position
    past_exposures: np.ndarray | None = None

    _by_position = (*Predictive._by_position, "error_scales", "idle", "exposures")

    @property
    def _active_chances(self) -> np.ndarray:
        return np.ones(len(self)) if self.idle is None else 1 - self.idle

    def _negative_binomials(self, counts: CountDraws) -> NegativeBinomials:
        y, past, own = self.sample.y.copy(), self.past_exposures, self.exposures
        if self.shocks is not None and self.sample.observed.any():
            seen = y[self.sample.extent]
            seen[self.shocks.probabilities(len(seen), SPIKE) > 0.5] = np.nan
        demand = Demand(y, np.ones(len(y)) if past is None else past)
        return counts.at(demand, self.positions, np.ones(len(self)) if own is None else own)

    @cached_property
    def _future_shocks(self) -> FutureShocks | None:
        own = super()._future_shocks
        return own and replace(own, calm_share=self.calibration.trust if self.calibration else 0.0)

    def _given(self, *parts: Draws) -> ConditionalForecast:
        if self.calibration is None:
            return super()._given(*parts)
        arguments = parts, self.sample, self.positions, self.X, self._future_shocks
        return CalibratedForecast(self.calibration, self.error_scales, *arguments)

    @cached_property
    def _marginals(self) -> Marginals:
        own = super()._marginals
        if self.counts is None or not self.whole:
            return own
        counts, share = self._negative_binomials(self.counts), self.counts.share
        return CountMarginals(own.mixture, own.zero, True, counts=counts, share=share)

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, total = super()._moments()
        if self.counts is None:
            return mean, total
        own, share = self._negative_binomials(self.counts), self.counts.share
        variances = np.diag((own.means * own.dispersions).mean(axis=1))
        apart = own.means.mean(axis=1) - mean
        blend = (1 - share) * (total + share * np.outer(apart, apart)) if share < 1 else 0
        total = blend + share * (np.atleast_2d(np.cov(own.means, ddof=0)) + variances)
        return own.means.mean(axis=1) - ((1 - share) * apart if share < 1 else 0), total

    def _completed(
        self, paths: np.ndarray, rng: np.random.Generator, noise: np.ndarray | None
    ) -> np.ndarray:
        steps, is_idle = self.positions - len(self.sample.y), np.zeros(paths.shape, bool)
        shape = steps.max() + 1, paths.shape[1]
        if self.idle is not None:
            is_idle = rng.random(shape)[steps] < self.idle[:, None]
        if self.counts is not None:
            components = self._negative_binomials(self.counts)
            own = np.asarray(rng.random(shape[1]) < self.counts.share)
            picks = rng.integers(components.means.shape[1], size=own.sum())
            noise = rng.normal(size=shape) if noise is None else noise
            paths[:, own] = components.quantiles(picks, ndtr(noise[steps][:, own]))
        return np.where(is_idle, 0.0, paths)
