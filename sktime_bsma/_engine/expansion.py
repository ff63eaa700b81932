"""From orders to the plan by which the compiled filter multiplies their factors out."""

from functools import lru_cache

import numpy as np

from sktime_bsma._engine.kernels.kalman import Plan, Polynomial
from sktime_bsma._model.orders import Orders


def plan_for(orders: Orders, coefficients: np.ndarray) -> Plan:
    """Leave out the rows of coefficients that are all zero, so that they cost nothing."""
    return _plan(orders, coefficients.any(axis=1).tobytes())


@lru_cache(maxsize=512)
def _plan(orders: Orders, used: bytes) -> Plan:
    one, products = orders.n_coefficients, []

    def multiply_out(first: int, is_ar: bool, differences: tuple[int, ...]) -> Polynomial:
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
        return Polynomial(first, np.array(sorted(lags)))

    ar = multiply_out(one + 1, True, ())
    ma = multiply_out(ar.first + int(ar.lags[-1]) + 1, False, ())
    full_ar = multiply_out(ma.first + int(ma.lags[-1]) + 1, True, orders.difference_lags)
    return Plan(np.array(products), ar, ma, full_ar, orders.n_start)
