"""The chains of one model, or what it takes to sample them later."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sktime_bsma._arima.chain_plan import ChainPlan
from sktime_bsma._arima.design import Design, Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import NormalPrior, Prior
from sktime_bsma._arima.sampler import sampler
from sktime_bsma._arima.sampler.target import Target
from sktime_bsma._arima.transform import Transform
from sktime_bsma._convergence import warn_unless_mixed
from sktime_bsma._effects.adjustment import Adjustment, adjust
from sktime_bsma._effects.regressor_terms import origins
from sktime_bsma._effects.regressors import BEYOND
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import term_problem
from sktime_bsma._progress import SILENT, Progress


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws, chain after chain, and the regression terms (as in `Design`) that the model has."""

    draws: Draws
    n_chains: int
    terms: np.ndarray
    calendar: TermSet = field(default_factory=TermSet)

    @classmethod
    def exact(
        cls,
        design: Design,
        prior: Prior,
        plan: ChainPlan,
        rng: np.random.Generator,
        adjustment: Adjustment | None,
        progress: Progress = SILENT,
        base: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 1.0),
    ) -> "Chains":
        """Run the exact sampler on a design that lacks the mean effect of `adjustment`."""
        floor, terms, calendar = 0.0, None, TermSet()
        if adjustment is not None:
            floor, calendar = adjustment.floor, adjustment.terms
            terms = adjustment.draw(rng.permutation(plan.n_draws), rng)
        draws = sampler.sample(
            Target(design, prior, progress, base, floor), plan, rng, progress, terms
        )
        return cls(draws, plan.n_chains, design.terms, calendar)

    @property
    def sampled(self) -> "Chains":
        """These chains; a `ChainRecipe` samples its own here."""
        return self

    @property
    def transform(self) -> Transform:
        """The model's transform."""
        return self.draws.transform

    def parameters(
        self, columns: tuple[Any, ...], with_calendar: bool = True
    ) -> tuple[list[str], np.ndarray]:
        """Return the parameters' names, and their draws in the user's units as rows."""
        regression, sigma2 = self.draws.in_user_units()
        if self.draws.orders.n_start == 0:  # a slope's term is measured from the column's origin
            regression[0] -= origins(self.calendar) @ regression[1 + len(columns) :]
        term_names = ["intercept", *(f"beta[{column}]" for column in columns), *self.calendar.names]
        own = range(1 + len(columns), len(regression) if with_calendar else 0)
        rows = [*self.terms, *(row for row in own if not term_names[row].startswith(BEYOND))]
        names = [*self.draws.orders.names, *(term_names[row] for row in rows), "sigma2"]
        return names, np.vstack([self.draws.coefficients, regression[rows], sigma2])

    def check_mixing(self, columns: tuple[Any, ...]) -> None:
        """Warn if the chains have not mixed. The calendar terms are independent draws."""
        names, values = self.parameters(columns, with_calendar=False)
        warn_unless_mixed(names, values.reshape(len(names), self.n_chains, -1))


@dataclass(frozen=True, eq=False)
class ChainRecipe:
    """All that it takes to sample one of the automatic forecaster's models, should a user ask."""

    y: np.ndarray
    X: np.ndarray
    orders: Orders
    transform: Transform
    drift_sd: float | None
    coordinate_means: np.ndarray
    coordinate_sds: np.ndarray
    n_draws: int
    seed: int
    # What it takes to estimate the terms again, under this model: the series at the fit, its terms
    # and `outliers`.
    terms: tuple[ModelSeries, TermSet, bool] | None = None

    @cached_property
    def adjustment(self) -> Adjustment | None:
        """The terms and the shocks, estimated under this model."""
        if self.terms is None:
            return None
        series, terms, outliers = self.terms
        problem = term_problem(series, terms, (self.transform,), outliers)
        return adjust(problem, self.orders.seasons_in_use, self.orders)

    @cached_property
    def sampled(self) -> Chains:
        """The chains of the exact sampler."""
        has_mean, prior = self.orders.n_start == 0, Prior()
        if self.drift_sd is not None:
            prior = Prior(intercept=NormalPrior(sd=self.drift_sd, scaled=True))
        with_intercept = has_mean or self.drift_sd is not None
        sample, transforms, adjustment = Sample(self.y, self.X), (self.transform,), self.adjustment
        removed = 0.0 if adjustment is None else adjustment.mean
        design = Design.build(self.orders, sample, transforms, with_intercept, has_mean, removed)
        plan = ChainPlan(4, max(-(-self.n_draws // 4), 4), sampler.DEFAULT_WARMUP, 1)
        base, rng = (self.coordinate_means, self.coordinate_sds), np.random.default_rng(self.seed)
        return Chains.exact(design, prior, plan, rng, adjustment, base=base)
