"""The weights of the bank, summed by orders and transform, as `models_` shows them."""

import numpy as np
import pandas as pd

from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.support import Support
from sktime_bsma._fit.model_table import order_columns


def _orders_of(average: BankAverage, support: Support) -> np.ndarray:
    """Return a row per draw: the AR, differencing and MA orders by period, then any intercept.

    The first period is 1.
    """
    periods = (1, *support.periods)
    solver, models = average.solver, average.models
    regular = solver.arimas.orders[models % len(solver.arimas)]
    orders = np.zeros((len(models), 3, len(periods)), dtype=int)
    orders[:, :, 0] = regular[:, :3]
    for period, Phi, Theta in zip(*solver.seasonal_factors[:3], strict=True):
        own = np.column_stack([(Phi != 0) & (Phi != 1), Phi == 1, Theta != 0])
        orders[:, :, periods.index(period)] += own[models]
    for i, season in enumerate(support.limits.seasons, start=1):
        # A season that was not seen twice has not been differenced. An AR factor says as much.
        if season.D is None and support.extent.n_steps < 2 * season.period:
            orders[:, 0, i], orders[:, 1, i] = (
                np.minimum(orders[:, :2, i].sum(axis=1), season.max_P),
                0,
            )
    n_differences = orders[:, 1].sum(axis=1)
    with_intercept = (n_differences == 0) | ((n_differences == 1) & (regular[:, 3] > 0))
    return np.column_stack([orders.reshape(len(models), -1), with_intercept])


def model_table(averages: list[BankAverage], shares: list[float], support: Support) -> pd.DataFrame:
    """Return a row for each set of orders and transform, best first."""
    transforms = support.transforms
    rows = np.vstack(
        [np.column_stack([_orders_of(a, support), a.responses % len(transforms)]) for a in averages]
    )
    weights = np.concatenate([a.shares * share for a, share in zip(averages, shares, strict=True)])
    keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(numbers, weights)
    ranks = np.argsort(-totals, kind="stable")
    rows = rows[firsts[ranks]]
    orders = rows[:, :-2].reshape(len(rows), 3, -1).swapaxes(0, 1)
    columns = order_columns(orders, rows[:, -2] > 0)
    columns["boxcox"] = np.array([each.power for each in transforms], dtype=float)[rows[:, -1]]
    if support.series.bounds.whole:  # programs that were written for an earlier release may read it
        columns["negative_binomial"] = np.zeros(len(rows), bool)
    return pd.DataFrame(columns | {"probability": totals[ranks]}, copy=False)
