"""Simulated shops that share a season, for the tests of panels and of their priors."""

import numpy as np
import pandas as pd

from sktime_bsma import AutoBayesianSARMAForecaster

WINTER = np.array([80, 82, 93, 95, 100, 102, 105, 100, 95, 100, 125, 170]) / 104
MONTHS, YEAR = pd.period_range("2018-01", periods=72, freq="M"), range(1, 13)


def shop(level, season=WINTER, seed=0):
    noise = np.random.default_rng(seed).normal(1, 0.03, len(MONTHS))
    return pd.Series(level * np.resize(season, len(MONTHS)) * noise, MONTHS)


def chain(season=WINTER, n=6):
    return {f"shop {i}": shop(100 * (i + 1), season, seed=i) for i in range(n)}


def panel(series, name="y"):
    return pd.concat(series).to_frame(name)


def quick(**arguments):
    return AutoBayesianSARMAForecaster(**{"n_draws": 200, "random_state": 0} | arguments)


def error(values, truth):
    return np.abs(np.ravel(values) / np.ravel(truth) - 1).mean()
