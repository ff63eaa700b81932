"""Our terms and the user's regressors as tables, in the units of y."""

import numpy as np
import pandas as pd

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.regressors import name_in_X, source_of
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._forecast.predictive import Predictive


def effect_table(forecast: Forecast, with_outliers: bool) -> pd.DataFrame:
    """Split each value, or else its forecast, into a column per source and a baseline.

    Under a transform, effects do not add. The shocks are undone first, since they can be huge, and
    the other sources share what undoing all of them changes, in proportion to their own effects.
    """
    (fit, predictive), labels, positions = forecast.described(), forecast.labels, forecast.positions
    totals = np.append(fit.history.values, np.nan)[np.minimum(positions, fit.history.length)]
    if (unseen := np.isnan(totals)).any():
        totals[unseen] = forecast.fit.point_forecast(forecast.predictive[unseen])
    with_outliers |= fit.shocks is not None
    ours = [each for each in fit.terms.sources if not name_in_X(each)]
    ours += ["outliers"] * with_outliers
    given = list(dict.fromkeys(fit.history.sources))
    sources = [*map(source_of, given), *ours]
    by_column = [sources.index(each) for each in fit.column_sources]
    membership = np.eye(len(sources))[by_column]
    table = np.zeros((len(totals), len(sources)))
    for draws in predictive.models:
        transform, weight = draws.transform, len(draws) / predictive.n_draws
        with np.errstate(invalid="ignore"):
            z = transform.forward(totals) - _mean_shocks(predictive, draws)
            parts = (np.nan_to_num(predictive.X) * draws.regression[1:].mean(axis=1)) @ membership
            in_units = parts * _secant(transform, z, parts.sum(axis=1))[:, None]
            if predictive.shocks is not None:
                in_units[:, -1] = totals - transform.inverse(z)
        table += weight * np.where(np.isfinite(in_units), in_units, 0)
    shares = np.full(table.shape, fit.arima_share)
    if predictive.shocks is not None:  # past spikes are out of the negative binomial too
        shares[predictive.positions < len(predictive.sample.y), -1] = 1
    is_demand = (predictive.positions < len(predictive.sample.y)) & (totals > 0)
    table *= shares * np.where(is_demand, 1, 1 - predictive.zero)[:, None]
    table[np.isnan(totals)] = np.nan
    values = np.column_stack([table, totals - table.sum(axis=1)])
    names = [f"X[{each}]" if each in (*ours, "baseline") else each for each in given]
    return pd.DataFrame(values, labels, pd.Index([*names, *ours, "baseline"], tupleize_cols=False))


def _mean_shocks(predictive: Predictive, draws: Draws) -> np.ndarray | float:
    shocks, sample = predictive.shocks, predictive.sample
    if shocks is None or not sample.observed.any():
        return 0.0
    shocks, transform = shocks.seen_by(draws), draws.transform
    steps = predictive.positions - sample.extent.start
    past = shocks.events[shocks.events.steps < len(sample.y) - sample.extent.start]
    mean = past.total(max(steps.max(), 0) + 1)[:, shocks.transforms.index(transform)]
    return np.where(steps >= 0, mean[np.maximum(steps, 0)], 0) / shocks.n_scenarios


def _secant(transform: Transform, z: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the change in y per unit of z, over the way down from z by `change`."""
    change = np.where(np.abs(change) < 1e-6, 1e-6, change)
    return (transform.inverse(z) - transform.inverse(z - change)) / change
