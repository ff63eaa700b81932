"""Simulated series that the tests of shocks, calendars and zeros share."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster, simulate_sarma

PATTERN = np.array([0.8, 0.82, 0.93, 0.95, 1.0, 1.02, 1.05, 1.0, 0.95, 1.0, 1.13, 1.35])
YEAR = range(1, 13)


def known_miss(reason):
    """Mark a right outcome that the learnt table misses. The mark must go once a table meets it."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


def monthly(values, start="2010-01"):
    return pd.Series(values, pd.period_range(start, periods=len(values), freq="M"), dtype=float)


def daily(values, start="2020-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)), dtype=float)


def sales(n=120, seed=0):
    noise = 1 + 0.03 * np.random.default_rng(seed).normal(size=n)
    return monthly(1000 * np.resize(PATTERN, n) * noise)


def airline_like(rng, n=144):
    return monthly(
        simulate_sarma(n, theta=-0.4, Theta=-0.6, sp=12, d=1, D=1, random_state=rng).to_numpy()
    )


def auto(**arguments):
    return AutoBayesianSARMAForecaster(**{"random_state": 0, **arguments})


def airline_model(**arguments):
    return BayesianSMAForecaster(**{"d": 1, "D": 1, "n_draws": 400, "random_state": 0, **arguments})


def bands(model, fh=YEAR, X=None):
    """The lower end of the 95% interval, the median and the upper end."""
    return model.predict_quantiles(fh, X, alpha=[0.025, 0.5, 0.975]).to_numpy().T


def width(model, fh=YEAR):
    lower, _, upper = bands(model, fh)
    return np.mean(upper - lower)
