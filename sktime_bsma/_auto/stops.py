"""A series that has stopped may start again, as after a stock-out.

Zeros that came by chance all end, and so does a counted share of true stops. Of those that end,
half do so within as long again as they have lasted. Time is counted in the sales that are missed,
so a planned promotion brings the end nearer.
"""

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._fit.series import ModelSeries

_MOST_LIFT = 4.0  # that X may give a step's expected sales, or take from them


def chances_of_return(
    series: ModelSeries, share_that_end: float, leads: np.ndarray, X: np.ndarray
) -> np.ndarray:
    """Return the chance that the zeros have ended by each lead, at which the regressors are `X`."""
    running = series.running
    missed = _lifts(running, running.X[-series.n_stopped :]).sum()
    ahead = leads * _lifts(running, X)
    for_good = series.stop_probability * (1 - share_that_end)
    return (1 - for_good) * ahead / (missed + ahead)


def _lifts(running: Sample, X: np.ndarray) -> np.ndarray:
    """Return the sales expected at each row of X over the usual ones, by a linear regression."""
    y = running.y[running.observed]
    seen = running.X[running.observed]
    usual = seen.mean(axis=0)
    slopes = np.linalg.lstsq(seen - usual, y / y.mean() - 1)[0]
    lifts = 1 + np.einsum("tk,k->t", np.nan_to_num(X - usual), slopes)
    return lifts.clip(1 / _MOST_LIFT, _MOST_LIFT)
