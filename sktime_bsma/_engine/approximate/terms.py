"""The model, with its errors held fixed, as a sum of terms that is linear in each block.

The residual at time t is the sum over terms of sign * (a product of parameters) * column[t].
No term holds two parameters of one block, which is why one conditional serves every block.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.approximate.initial_fit import lagged
from sktime_bsma._model.orders import Orders

# What a term's column lags.
SERIES, ERRORS, REGRESSOR = 0, 1, 2


class Terms(NamedTuple):
    """One entry per term. Parameters are the coefficients, then the regression."""

    signs: np.ndarray
    members: np.ndarray  # (terms, blocks): the parameter that a term takes from a block, or -1
    sources: np.ndarray
    lags: np.ndarray
    gram: np.ndarray  # cross-products of the columns, formed once
    head: np.ndarray  # the first rows of the columns, which the starting observations reach
    block_edges: np.ndarray


def expand(orders: Orders, w: np.ndarray, X: np.ndarray, errors: np.ndarray) -> Terms:
    """Multiply out ar(B) (w - X beta) - (ma(B) - 1) errors."""
    k, factors = orders.n_coefficients, orders.factors
    edges = np.unique([0, *(factor.rows.stop for factor in factors), k, k + X.shape[1]])

    # A factor offers (lag, parameters) choices: its leading 1, or one of its coefficients.
    ar_offers, ma_offers = (
        [
            [(0, ())]
            + [(factor.period * (j + 1), (factor.rows.start + j,)) for j in range(factor.order)]
            for factor in factors
            if factor.is_ar == is_ar
        ]
        for is_ar in (True, False)
    )
    ar = _multiplied(ar_offers)
    ma = _multiplied(ma_offers)[1:]
    if orders.lambda_pairs:
        pairs = enumerate(orders.lambda_pairs, orders.lambda_rows.start)
        lambdas = [(i + j * orders.periods[1], (row,)) for row, (i, j) in pairs]
        ma += _multiplied([lambdas, *ma_offers[2:]])

    terms = [((-1) ** len(held), held, SERIES, lag, w) for lag, held in ar]
    terms += [(-1, held, ERRORS, lag, errors) for lag, held in ma]
    for j, x in enumerate(X.T):
        terms += [(-((-1) ** len(held)), (*held, k + j), REGRESSOR, lag, x) for lag, held in ar]

    signs, helds, sources, lags, series = zip(*terms, strict=True)
    members = np.full((len(terms), len(edges) - 1), -1)
    for row, held in enumerate(helds):
        members[row, edges.searchsorted(held, side="right") - 1] = held
    columns = np.hstack([lagged(values, [lag]) for values, lag in zip(series, lags, strict=True)])
    return Terms(
        np.array(signs, dtype=float),
        members,
        np.array(sources),
        np.array(lags),
        columns.T @ columns,
        columns[: orders.degree(orders.ar)].copy(),
        edges,
    )


def _multiplied(offers: list[list[tuple[int, tuple]]]) -> list[tuple[int, tuple]]:
    return [
        (sum(lag for lag, _ in picks), sum((held for _, held in picks), ()))
        for picks in product(*offers)
    ]
