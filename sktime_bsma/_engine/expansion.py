"""From columns of coefficients to the polynomials that the compiled filter starts from."""

from ctypes import addressof, c_double
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.kernels import recursions
from sktime_bsma._engine.kernels.kalman import Models
from sktime_bsma._engine.kernels.lanes import WIDTH
from sktime_bsma._model.orders import Orders


class _Polynomial(NamedTuple):
    rows: slice  # of the table
    lags: np.ndarray  # that are not zero


class _Plan(NamedTuple):
    """The products that fill a table: the coefficients, a row of ones, then three polynomials."""

    products: np.ndarray
    ar: _Polynomial
    ma: _Polynomial
    full_ar: _Polynomial


def padded(array: np.ndarray, width: int) -> np.ndarray:
    """Copy an array, adding columns of zeros up to `width`."""
    wide = np.zeros((len(array), width))
    wide[:, : array.shape[1]] = array
    return wide


def aligned(count: int, length: int) -> np.ndarray:
    """Return room for vectors of lanes, none of which straddles two cache lines."""
    room = np.empty(count * length * WIDTH + 8)
    first = -(addressof(c_double.from_buffer(room.data)) // 8) % 8
    return room[first : first - 8].reshape(count, length * WIDTH)


def expanded(orders: Orders, coefficients: np.ndarray, width: int, diffuse_sd: float) -> Models:
    """Multiply out the factors of each column. Rows that are all zero cost the filter nothing."""
    products, ar, ma, full_ar = _plan(orders, coefficients.any(axis=1).tobytes())
    table = np.zeros((full_ar.rows.stop, width))
    table[: len(coefficients), : coefficients.shape[1]] = coefficients
    table[len(coefficients)] = 1
    recursions.expand(table, products)
    generators = np.empty((2, max(ar.lags[-1], ma.lags[-1]) + 1, width))
    room = aligned(4, generators.shape[1] + ma.lags[-1])
    recursions.start_generators(table[ar.rows], ar.lags, table[ma.rows], ma.lags, room, generators)
    return Models(
        generators, table[ar.rows], table[full_ar.rows], full_ar.lags, orders.n_start, diffuse_sd
    )


@lru_cache(maxsize=512)
def _plan(orders: Orders, used: bytes) -> _Plan:
    one, products = orders.n_coefficients, []

    def multiply_out(first: int, is_ar: bool, differences: tuple[int, ...]) -> _Polynomial:
        lags, sign = {0}, -1 if is_ar else 1
        products.append((first, one, one, 1))

        def times(terms: list[tuple[int, int]]) -> None:
            for lag in sorted(lags, reverse=True):  # from the top, so that it can work in place
                for shift, row in terms:
                    products.append((first + lag + shift, first + lag, row, sign))
                    lags.add(lag + shift)

        for factor in orders.factors:
            if factor.is_ar == is_ar:
                rows = enumerate(range(factor.rows.start, factor.rows.stop), start=1)
                times([(j * factor.period, row) for j, row in rows if used[row]])
            if factor.block == "Theta" and factor.period == orders.periods[1] and not is_ar:
                for row, (j, k) in enumerate(orders.lambda_pairs, orders.lambda_rows.start):
                    products.append((first + j + k * factor.period, one, row, 1))
                    lags.add(j + k * factor.period)
        for lag in differences:
            times([(lag, one)])
        return _Polynomial(slice(first, first + max(lags) + 1), np.array(sorted(lags)))

    ar = multiply_out(one + 1, True, ())
    ma = multiply_out(ar.rows.stop, False, ())
    full_ar = multiply_out(ma.rows.stop, True, orders.difference_lags)
    return _Plan(np.array(products), ar, ma, full_ar)
