"""What each cause adds to the series or its forecast, in the units of y."""

import numpy as np
import pandas as pd

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.record import Choice
from sktime_bsma._effects.regressors import name_in_X, source_of
from sktime_bsma._effects.screen.record import without_mishaps
from sktime_bsma._fit.forecast import Forecast
from sktime_bsma._fit.record import BaseFit, Placed

_LEAST_CHANGE = 1e-6  # over which a slope is taken, on a scale whose spread is 1


def effect_table(forecast: Forecast, with_outliers: bool) -> pd.DataFrame:
    """Split each value, or else its forecast, into a column per source and a baseline.

    Each use of the effects counts with the weight that the forecast gives it. Under a transform,
    effects do not add. The shocks are undone first, since they can be huge, and the other sources
    share what undoing all of them changes, in proportion to their own effects.
    """
    fit = forecast.fit
    effects = fit.effects
    at = fit.placed(forecast.positions, *forecast.X)
    totals, ordinary = _totals(forecast)
    given = list(dict.fromkeys(fit.history.sources))
    ours = [each for each in fit.terms.sources if not name_in_X(each)]
    sources = [*map(source_of, given), *ours]
    membership = np.eye(len(sources))[[sources.index(each) for each in fit.column_sources]]

    table = np.zeros((len(totals), len(sources) + 1))
    for (number, column), weight in np.ndenumerate(fit.effect_weights):
        if not weight:
            continue
        choice = effects.choices[number]
        transform = effects.transforms[column]
        with np.errstate(invalid="ignore"):
            shocks = _shocks_at(at, fit, choice)[:, column]
            z = transform.forward(ordinary) - shocks
            parts = (np.nan_to_num(at.X) * choice.means[:, column]) @ membership
            of_sources = parts * _secant(transform, z, parts.sum(axis=1))[:, None]
            of_shocks = np.where(shocks == 0, 0, ordinary - transform.inverse(z))
        in_units = np.column_stack([of_sources, of_shocks])
        table += weight * np.where(np.isfinite(in_units), in_units, 0)

    # Effects act on the size of demand, so wholly where there was any, and else by its chance.
    is_demand = (at.steps < len(fit.series.sample.y)) & (ordinary > 0)
    table *= np.where(is_demand, 1, 1 - forecast.predictive.zero)[:, None]
    table[:, -1] += totals - ordinary
    table[np.isnan(totals)] = np.nan

    names = [f"X[{each}]" if each in (*ours, "outliers", "baseline") else each for each in given]
    columns = pd.Index([*names, *ours, "outliers", "baseline"], tupleize_cols=False)
    values = np.column_stack([table, totals - table.sum(axis=1)])
    frame = pd.DataFrame(values, forecast.labels, columns)
    has_outliers = with_outliers or effects.shocks is not None
    return frame if has_outliers else frame.drop(columns="outliers")


def _totals(forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, or else their forecasts; and the same without what was set aside."""
    fit = forecast.fit
    history = fit.history
    rows = np.minimum(forecast.positions, history.length)
    totals = np.append(history.values, np.nan)[rows]
    ordinary = np.append(without_mishaps(history.y, fit.effects.episodes)[: history.length], np.nan)
    if (unseen := np.isnan(totals)).any():
        totals[unseen] = fit.point_forecast(forecast.predictive[unseen])
    return totals, np.where(unseen, totals, ordinary[rows])


def _shocks_at(at: Placed, fit: BaseFit, choice: Choice) -> np.ndarray:
    """Return the mean effect of the shocks that a choice takes out: (steps, transforms)."""
    sample = fit.series.sample
    if not sample.observed.any():
        return np.zeros((len(at.steps), len(fit.effects.transforms)))
    first = sample.extent.start
    steps = at.steps - first
    path = fit.effects.shock_path(choice, len(sample.y) - first, max(steps.max(), 0) + 1).total
    return np.where(steps[:, None] >= 0, path[np.maximum(steps, 0)], 0)


def _secant(transform: Transform, z: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the change in y per unit of z, over the way down from z by `change`."""
    change = np.where(np.abs(change) < _LEAST_CHANGE, _LEAST_CHANGE, change)
    return (transform.inverse(z) - transform.inverse(z - change)) / change
