"""Simulation of seasonal ARIMA series."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks, _limits
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import integrate, is_stable
from sktime_bsma._arima.seasons import per_season, seasonal_periods


def simulate_sarma(
    n: int,
    phi: Any = (),
    theta: Any = (),
    Phi: Any = (),
    Theta: Any = (),
    sp: int | tuple[int, ...] = 1,
    d: int = 0,
    D: int | tuple[int, ...] = 0,
    lambda_: Any = None,
    intercept: float = 0.0,
    sigma2: float = 1.0,
    random_state: Any = None,
) -> pd.Series:
    """Simulate the model that the forecasters fit, starting in its stationary distribution.

    Parameters
    ----------
    n : int
        The length.
    phi, theta : float or sequence of float, optional
        Regular AR and MA coefficients, with the signs of R and statsmodels.
    Phi, Theta : float or sequence of float, optional
        Seasonal coefficients. With several seasons, one entry per season, each a number or a
        sequence.
    sp : int or tuple of int, default=1
        The seasonal period or periods.
    d, D : int, default=0
        How often the stationary series is summed, from zeros. `D` may have an entry per season.
    lambda_ : array-like of shape (q, Q), optional
        The augmented model's extra terms.
    intercept : float, default=0
        The mean of the differenced series.
    sigma2 : float, default=1
        The error variance.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The source of randomness.

    Returns
    -------
    pandas.Series
        With an integer index, so pass `sp` to the forecaster.

    Examples
    --------
    >>> from sktime_bsma import simulate_sarma
    >>> len(simulate_sarma(120, theta=-0.4, Theta=-0.6, sp=12, d=1, D=1, random_state=0))
    120
    """
    n = _checks.whole_number("n", n, least=1)
    _limits.LENGTH.check(n)
    if _checks.number("sigma2", sigma2) <= 0:
        raise ValueError(f"sigma2 must be positive, but is {sigma2}.")
    seasons = seasonal_periods(sp)
    ar = [_coefficients("phi", phi), *_by_season("Phi", Phi, seasons)]
    ma = [_coefficients("theta", theta), *_by_season("Theta", Theta, seasons)]
    differences = (_checks.whole_number("d", d), *per_season("D", D, seasons))
    if not seasons and np.any(D):
        raise ValueError("D needs a seasonal period: set sp.")
    ar_orders, ma_orders = tuple(map(len, ar)), tuple(map(len, ma))
    orders = Orders((1, *seasons), ar_orders, differences, ma_orders, lambda_ is not None)
    orders.check_limits()
    extra = _coefficients("lambda_", np.ravel(() if lambda_ is None else lambda_))
    if len(extra) != len(orders.lambda_pairs):
        raise ValueError(
            f"lambda_ needs q * Q = {len(orders.lambda_pairs)} values, not {len(extra)}."
        )
    coefficients = np.concatenate([*ar, *ma, extra])[:, None]
    if not is_stable(orders.polynomials(coefficients)[0])[0]:
        raise ValueError("phi and Phi must be stationary. For unit roots, use d and D.")

    no_past = Filter.of(orders.without_differences(), np.empty(0, bool), np.empty((0, 1)))
    noise = _checks.generator(random_state).normal(scale=np.sqrt(sigma2), size=(n, 1))
    w = no_past.run(coefficients, np.ones((1, 1)), noise=noise).paths[:, 0]
    if not np.isfinite(w).all():
        raise ValueError("phi and Phi are too near a unit root to simulate. Use d and D.")
    return pd.Series(integrate(w + _checks.number("intercept", intercept), orders.difference_lags))


def _coefficients(name: str, values: Any) -> np.ndarray:
    return _checks.finite_vector(name, np.atleast_1d(values))


def _by_season(name: str, values: Any, seasons: tuple[int, ...]) -> list[np.ndarray]:
    if len(seasons) == 1:
        return [_coefficients(name, values)]
    entries = [values] if np.isscalar(values) else list(values) or [()] * len(seasons)
    if len(entries) != len(seasons):
        raise ValueError(f"{name} needs one entry per season in sp, which has {len(seasons)}.")
    return [_coefficients(name, entry) for entry in entries]
