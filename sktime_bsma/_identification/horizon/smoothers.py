"""Rivals to the models that the evidence prefers, with coefficients chosen at the horizon.

Each is a seasonal pattern, or a level, that is smoothed exponentially, and a departure from it that
fades: ARIMA(1,0,1)(0,1,1), where a period of 1 stands for no season.
"""

from functools import cache
from itertools import product

import numpy as np

from sktime_bsma._identification.horizon.backtest import Backtest, Contender
from sktime_bsma._model.orders import Orders, shared_orders

_SEASON_MEMORIES = (1.5, 4, 12, 60)  # in cycles
_LEVEL_MEMORIES = (1, 4, 16, 100, 1000)  # in steps
_PHIS = (0.0, 0.5, 0.8, 0.9, 0.97, 0.99, 0.997)
_THETAS = (0.0, -0.3, -0.6, -0.8, -0.95)
_SHORTLIST = 2  # for each period, with and without cycles


def smoother_orders(period: int) -> Orders:
    """Return the orders; without a season the two MA factors make one."""
    if period == 1:
        return shared_orders((1,), (1,), (1,), (2,))
    return shared_orders((1, period), (1, 0), (0, 1), (1, 1))


def smoothers(backtest: Backtest, periods: tuple[int, ...]) -> list[Contender]:
    """Pick the best coefficients for each period, and offer them on the responses that suit it."""
    adjustment, contenders = backtest.adjustment, []
    n_transforms = len(adjustment.transforms)
    numbers = {id(variant): i for i, variant in enumerate(adjustment.variants)}
    has_shocks = (adjustment.shock_mean != adjustment.only_spikes.shock_mean).any()
    for period in periods:
        orders, grid = smoother_orders(period), _grid(period)
        # phi can damp a trend, which must not far outlast the leads that can test it.
        grid = grid[grid[:, 0] <= 1 - 1 / (2 * backtest.leads[-1])]
        own = adjustment.variants[sum(carrier <= period for carrier in adjustment.carriers)]
        suited = own, adjustment.acyclic, adjustment.without_X if period == 1 else None
        for variant in sorted({numbers[id(each)] for each in suited if each}):
            response = variant * n_transforms + adjustment.reference
            losses = backtest.screen(orders, grid.T, response)
            best = grid[np.argsort(losses.round(6), kind="stable")[:_SHORTLIST]]
            contenders += [
                Contender(orders, coefficients, variant * n_transforms + row, False, with_shocks)
                for row in range(n_transforms)
                for with_shocks in ((False, True) if has_shocks else (False,))
                for coefficients in best
            ]
    return contenders


@cache
def _grid(period: int) -> np.ndarray:
    """Return a row of coefficients per model."""
    memories = _LEVEL_MEMORIES if period == 1 else _SEASON_MEMORIES
    grid = [each for each in product(_PHIS, _THETAS, memories) if -each[1] < max(each[0], 0.1)]
    phi, theta, memory = np.array(grid).T
    slow = 1 / memory - 1
    return np.column_stack([phi, theta + slow, theta * slow] if period == 1 else [phi, theta, slow])
