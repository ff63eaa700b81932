"""The chains of one model, and their translation into a `Posterior`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._convergence import warn_unless_mixed
from sktime_bsma._data.history import History
from sktime_bsma._engine.chains import ChainPlan
from sktime_bsma._engine.design import Design, Sample
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.exact import sampler
from sktime_bsma._engine.exact.target import Target
from sktime_bsma._estimators.setting import Setting
from sktime_bsma._identification.evidence import Comparison
from sktime_bsma._identification.space import Candidate
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.priors import NormalPrior, Prior
from sktime_bsma._model.transform import Transform
from sktime_bsma._posterior import Posterior
from sktime_bsma._progress import SILENT, Progress
from sktime_bsma._terms.adjustment import Adjustment
from sktime_bsma._terms.calendar_terms import CalendarTerms


@dataclass(frozen=True, eq=False)
class ModelFit:
    """Draws, chain after chain, and the regression terms (as in `Design`) that the model has."""

    draws: Draws
    n_chains: int
    terms: np.ndarray
    calendar: CalendarTerms = field(default_factory=CalendarTerms)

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
    ) -> "ModelFit":
        """Run the exact sampler on a design that lacks the mean effect of `adjustment`."""
        floor, terms, calendar = 0.0, None, CalendarTerms()
        if adjustment is not None:
            floor, calendar = adjustment.floors[0], adjustment.terms
            terms = adjustment.draw(np.zeros(plan.n_draws, int), rng.permutation(plan.n_draws), rng)
        draws = sampler.sample(
            Target(design, prior, progress, base, floor), plan, rng, progress, terms
        )
        return cls(draws, plan.n_chains, design.terms, calendar)

    def parameters(
        self, columns: tuple[Any, ...], with_calendar: bool = True
    ) -> tuple[list[str], np.ndarray]:
        """Return the parameters' names, and their draws in the user's units as rows."""
        regression, sigma2 = self.draws.in_user_units()
        term_names = ["intercept", *(f"beta[{column}]" for column in columns), *self.calendar.names]
        rows = [*self.terms, *range(1 + len(columns), len(regression) if with_calendar else 0)]
        names = [*self.draws.orders.names, *(term_names[row] for row in rows), "sigma2"]
        return names, np.vstack([self.draws.coefficients, regression[rows], sigma2])

    def check_mixing(self, columns: tuple[Any, ...]) -> None:
        """Warn if the chains have not mixed. The calendar terms are independent draws."""
        names, values = self.parameters(columns, with_calendar=False)
        warn_unless_mixed(names, values.reshape(len(names), self.n_chains, -1))

    def posterior(self, setting: Setting, history: History, length: int) -> Posterior:
        """Tabulate the draws, with the residuals of the first `length` steps."""
        names, values = self.parameters(history.columns)
        index = pd.MultiIndex.from_product(
            [range(self.n_chains), range(len(self.draws) // self.n_chains)], names=["chain", "draw"]
        )
        has_shocks = setting.shocks and self.draws.transform in setting.shocks.transforms
        setting = replace(
            setting, terms=self.calendar, shocks=setting.shocks if has_shocks else None
        )
        in_sample = setting.in_sample((self.draws.filterable(),), history, length)
        return Posterior(
            pd.DataFrame(values.T, index, names),
            pd.Series(in_sample.standardized_residuals(), history.calendar.labels[:length]),
            self.draws.orders.periods[:2][-1],
        )


@dataclass(frozen=True, eq=False)
class ModelRecipe:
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
    # What it takes to estimate the terms again, under this model: the setting, the history and its
    # length at the fit, and `outliers`.
    terms: tuple[Setting, History, int, bool] | None = None

    @classmethod
    def of(
        cls,
        comparison: Comparison,
        candidate: Candidate,
        n_draws: int,
        seed: int,
        setting: Setting,
        history: History,
        length: int,
    ) -> "ModelRecipe":
        """Note down a candidate, with the priors that it was compared under."""
        batch = comparison.layout.batch([candidate])
        group = comparison.group(batch.group[0], whole=True)
        response, free = batch.response[0], batch.free[0]
        sample, outliers = comparison.adjustment.sample, setting.shocks is not None
        if response >= len(comparison.space.powers):  # its seasonal factors carry the year
            setting = replace(setting, terms=setting.terms.without({"year"}))
        return cls(
            sample.y,
            sample.X,
            Orders(comparison.space.periods, candidate.ar, candidate.differences, candidate.ma),
            group.design.transforms[response],
            float(group.drift_sd[response]) if candidate.drift else None,
            group.mean[free],
            group.sd[free],
            n_draws,
            seed,
            (replace(setting, shocks=None), history, length, outliers),
        )

    @cached_property
    def fit(self) -> ModelFit:
        """The chains of the exact sampler."""
        has_mean, prior = self.orders.n_start == 0, Prior()
        if self.drift_sd is not None:
            prior = Prior(intercept=NormalPrior(sd=self.drift_sd, scaled=True))
        with_intercept = has_mean or self.drift_sd is not None
        sample, transforms, adjustment = Sample(self.y, self.X), (self.transform,), None
        if self.terms is not None:
            setting, history, length, outliers = self.terms
            seasons = self.orders.seasons_in_use
            _, adjustment = setting.adjusted(
                history, length, transforms, outliers, seasons, self.orders
            )
        removed = 0.0 if adjustment is None else adjustment.mean
        design = Design.build(self.orders, sample, transforms, with_intercept, has_mean, removed)
        plan = ChainPlan(4, max(-(-self.n_draws // 4), 4), sampler.DEFAULT_WARMUP, 1)
        base, rng = (self.coordinate_means, self.coordinate_sds), np.random.default_rng(self.seed)
        return ModelFit.exact(design, prior, plan, rng, adjustment, base=base)
