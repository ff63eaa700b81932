"""Small simulated tables, and a quick forecaster."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sktime_bsma import BayesianVectorSARMAForecaster


def led(n=120):
    """Monthly sales = 0.8 visits[t - 3] + noise of sd 0.5, where visits is an AR(1) of 0.5."""
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.5], rng.normal(size=n + 3))
    columns = {"sales": 0.8 * x[:-3] + rng.normal(0, 0.5, n), "visits": x[3:]}
    return pd.DataFrame(columns, pd.period_range("2000-01", periods=n, freq="M"))


def quick(**arguments):
    usual = {"sp": 1, "d": 0, "boxcox": None, "max_lag": 4, "max_ma": 1, "n_draws": 50}
    return BayesianVectorSARMAForecaster(**usual | {"random_state": 0} | arguments)
