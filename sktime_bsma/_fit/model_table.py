"""Candidates as the table that the selector and the automatic forecaster show."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._arima.space import Candidate


def orders_of(candidate: Candidate, n_seasons: int) -> dict[str, Any]:
    """Write a candidate as the arguments of a fixed-order forecaster, over its first seasons."""
    ar, differences, ma = candidate[:3]
    seasons = slice(1, 1 + n_seasons)
    return {
        "p": ar[0],
        "d": differences[0],
        "q": ma[0],
        "P": as_argument(ar[seasons], if_none=0),
        "D": as_argument(differences[seasons], if_none=0),
        "Q": as_argument(ma[seasons], if_none=0),
        "with_intercept": candidate.with_intercept,
    }


def order_columns(orders: np.ndarray, with_intercept: np.ndarray) -> dict[str, Any]:
    """Name the axes of the AR, differencing and MA orders, by model and by period."""
    columns: dict[str, Any] = dict(zip("pdq", orders[..., 0], strict=True))
    for name, seasonal in zip("PDQ", orders[..., 1:], strict=True):
        has_several = seasonal.shape[1] > 1
        columns[name] = list(map(tuple, seasonal.tolist())) if has_several else seasonal.sum(axis=1)
    return columns | {"with_intercept": with_intercept}


def model_table(candidates: list[Candidate], probabilities: np.ndarray) -> pd.DataFrame:
    """Return a row per candidate, with its orders and its probability."""
    *sides, drifts = zip(*candidates, strict=True)
    orders = np.fromiter(chain.from_iterable(chain(*sides)), int).reshape(3, len(candidates), -1)
    columns = order_columns(orders, np.array(drifts) | ~orders[1].any(axis=1))
    return pd.DataFrame(columns | {"probability": probabilities})


def table_of_one(draws: Draws) -> pd.DataFrame:
    """Return the `models_` that give all the weight to one model without a drift."""
    orders = draws.orders
    table = model_table([Candidate(orders.ar, orders.differences, orders.ma)], np.ones(1))
    table.insert(table.shape[1] - 1, "boxcox", np.array([draws.transform.power], dtype=float))
    return table
