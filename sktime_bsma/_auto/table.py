"""The weights of the bank, summed by orders and transform, as `models_` shows them."""

import numpy as np
import pandas as pd

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.bank import Limits
from sktime_bsma._auto.seasons import SeasonPlan
from sktime_bsma._fit.model_table import order_columns

_AR, _DIFFERENCES, _MA = range(3)  # the places of p, d and q, or of P, D and Q


def model_table(
    average: BankAverage, transforms: tuple[Transform, ...], plan: SeasonPlan, limits: Limits
) -> pd.DataFrame:
    """Return a row for each set of orders and transform, best first."""
    orders, with_intercept = _orders_of(average, plan, limits)
    power_numbers = average.responses % len(transforms)
    rows = np.column_stack([orders.reshape(len(orders), -1), with_intercept, power_numbers])
    keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0) + 1)
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(numbers, average.shares)
    ranks = np.argsort(-totals, kind="stable")
    shown = firsts[ranks]  # a draw for each row

    columns = order_columns(orders[shown].swapaxes(0, 1), with_intercept[shown])
    powers = np.array([each.power for each in transforms], dtype=float)
    columns |= {"boxcox": powers[power_numbers[shown]], "probability": totals[ranks]}
    return pd.DataFrame(columns, copy=False)


def _orders_of(
    average: BankAverage, plan: SeasonPlan, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's orders, (draws, 3, periods), and whether it has an intercept.

    The first period is 1, for the regular orders.
    """
    periods = (1, *plan.periods)
    solver = average.solver
    p, d, q, has_drift = solver.arimas.orders[average.models % len(solver.arimas)].T
    regular = np.column_stack([p, d, q])
    orders = np.zeros((*regular.shape, len(periods)), dtype=int)
    orders[:, :, 0] = regular
    factors = solver.seasonal_factors
    for period, Phi, Theta in zip(factors.periods, factors.Phi, factors.Theta, strict=True):
        of_factor = np.column_stack([(Phi != 0) & (Phi != 1), Phi == 1, Theta != 0])
        orders[:, :, periods.index(period)] += of_factor[average.models]
    cycles = {each.period: each.cycles for each in plan.rows}
    for i, season in enumerate(limits.seasons, start=1):
        # A season that was not seen twice has not been differenced. An AR factor says as much.
        if season.D is None and cycles[season.period] < 2:
            n_factors = orders[:, _AR, i] + orders[:, _DIFFERENCES, i]
            orders[:, _AR, i] = np.minimum(n_factors, season.max_P)
            orders[:, _DIFFERENCES, i] = 0
    n_differences = orders[:, _DIFFERENCES].sum(axis=1)
    return orders, (n_differences == 0) | ((n_differences == 1) & (has_drift > 0))
