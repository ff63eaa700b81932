"""The chains of one model, and their translation into a `Posterior`."""

from dataclasses import dataclass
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
from sktime_bsma._engine.prediction.predictive import standardized_residuals
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.priors import NormalPrior, Prior
from sktime_bsma._model.transform import Transform
from sktime_bsma._posterior import Posterior


@dataclass(frozen=True, eq=False)
class ModelFit:
    """Draws, chain after chain, and the regression terms (as in `Design`) that the model has."""

    draws: Draws
    n_chains: int
    terms: np.ndarray

    def parameters(self, columns: tuple[Any, ...]) -> tuple[list[str], np.ndarray]:
        """Return the parameters' names, and their draws in the user's units as rows."""
        regression, sigma2 = self.draws.in_user_units()
        term_names = ["intercept", *(f"beta[{column}]" for column in columns)]
        names = [*self.draws.orders.names, *(term_names[term] for term in self.terms), "sigma2"]
        return names, np.vstack([self.draws.coefficients, regression[self.terms], sigma2])

    def check_mixing(self, columns: tuple[Any, ...]) -> None:
        """Warn if the chains have not mixed."""
        names, values = self.parameters(columns)
        warn_unless_mixed(names, values.reshape(len(names), self.n_chains, -1))

    def posterior(self, history: History, length: int) -> Posterior:
        """Tabulate the draws, with the residuals of the first `length` steps."""
        names, values = self.parameters(history.columns)
        index = pd.MultiIndex.from_product(
            [range(self.n_chains), range(len(self.draws) // self.n_chains)], names=["chain", "draw"]
        )
        residuals = standardized_residuals(self.draws.filterable(), history.sample(length))
        return Posterior(
            pd.DataFrame(values.T, index, names),
            pd.Series(residuals, history.calendar.labels[:length]),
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

    @cached_property
    def fit(self) -> ModelFit:
        """The chains of the exact sampler."""
        has_mean, prior = self.orders.n_start == 0, Prior()
        if self.drift_sd is not None:
            prior = Prior(intercept=NormalPrior(sd=self.drift_sd, scaled=True))
        with_intercept = has_mean or self.drift_sd is not None
        sample = Sample(self.y, self.X)
        design = Design.build(self.orders, sample, (self.transform,), with_intercept, has_mean)
        target = Target(design, prior, base=(self.coordinate_means, self.coordinate_sds))
        plan = ChainPlan(4, max(-(-self.n_draws // 4), 4), sampler.DEFAULT_WARMUP, 1)
        draws = sampler.sample(target, plan, np.random.default_rng(self.seed))
        return ModelFit(draws, plan.n_chains, design.terms)
