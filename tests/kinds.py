"""The five estimators behind one interface, so that each kind of input is tried on all."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import (
    AugmentedSMAForecaster,
    AutoBayesianSARMAForecaster,
    BayesianOrderSelector,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    simulate_sarma,
)

FIXED = [BayesianSMAForecaster, AugmentedSMAForecaster, BayesianSARMAForecaster]
FORECASTERS = [*FIXED, AutoBayesianSARMAForecaster]
ALL = [*FORECASTERS, BayesianOrderSelector]

every_forecaster = pytest.mark.parametrize("kind", FORECASTERS)
every_estimator = pytest.mark.parametrize("kind", ALL)
few_draws = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def make(kind, **arguments):
    if kind is BayesianOrderSelector:
        return kind(**{"max_q": 1, "max_Q": 1, **arguments})
    differences = {"d": 1, "D": 1} if kind in FIXED else {}
    return kind(**{"n_draws": 100, "random_state": 0, **differences, **arguments})


def linear(kind):
    """The arguments that give every column of X a flat prior, and nothing else."""
    return {"regressor_effects": "linear"} if kind is AutoBayesianSARMAForecaster else {}


def outcome(kind, y, X=None, **arguments):
    """Fit, and return numbers that depend on everything fitted."""
    estimator = make(kind, **arguments).fit(y, X)
    if kind is BayesianOrderSelector:
        return estimator.probabilities_["probability"].to_numpy()[:3]
    return estimator.predict_interval([-1, 0] if X is not None else [1, 5]).to_numpy()


def quarterly(n=48):
    values = 100 + simulate_sarma(n, theta=-0.3, Theta=-0.5, sp=4, d=1, D=1, random_state=0)
    return values.set_axis(pd.period_range("2000Q1", periods=n, freq="Q"))


def regressors(n=60):
    values = np.random.default_rng(1).normal(size=(n, 2))
    return pd.DataFrame(values, pd.period_range("2000Q1", periods=n, freq="Q"), ["price", "heat"])
