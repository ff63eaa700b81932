"""Whether a model of fixed orders plainly fails, by the pattern left in its one-step errors."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.design import Design
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.filtering import Filter, innovations
from sktime_bsma._arima.orders import Orders
from sktime_bsma._warnings import warn

# An autocorrelation is plain if it is both large enough to matter and beyond chance.
_LARGE = 0.4
_STANDARD_ERRORS = 4.0
_SHORT_LAGS = (1, 2, 3, 4, 5, 6)
_RECENT_STEPS = 1000  # that a fit checks, or ten times the longest lag if that is more
_NOISELESS = 0.01  # a mean square of standardized errors that only rounding error has


class Misfit(NamedTuple):
    """The largest autocorrelation of the errors, its lag, and what is likely to remove it."""

    autocorrelation: float
    lag: int
    remedy: str

    def __str__(self) -> str:
        return (
            f"The model does not fit: its residuals have an autocorrelation of "
            f"{self.autocorrelation:.2f} at lag {self.lag}, so its forecasts and intervals can be "
            f"far off. {self.remedy}"
        )


def has_noise(errors: np.ndarray) -> bool:
    """Tell whether standardized errors, NaN where there is none, are more than rounding error."""
    seen = errors[~np.isnan(errors)]
    return bool(seen @ seen > _NOISELESS * len(seen))


def warn_of_misfit(design: Design, draws: Draws) -> None:
    """Warn if the model plainly fails."""
    errors = _recent_errors(design, draws.filterable())
    if found := misfit_of(errors, design.orders, with_intercept=0 in design.terms):
        warn(str(found))


def _recent_errors(design: Design, draws: Draws) -> np.ndarray:
    """Return the standardized errors under the most central draw: every fit can afford those."""
    deviations = draws.coefficients - draws.coefficients.mean(axis=1, keepdims=True)
    draw = (deviations**2).sum(axis=0).argmin()
    orders = design.orders
    recent = slice(-max(_RECENT_STEPS, 10 * max(orders.lag_degree, *orders.periods)), None)
    series = design.filter
    effects = series.regressors[recent] @ design.filter_terms(draws.regression[:, draw])
    left = series.responses[recent] - effects[:, None]
    observed = series.observed[recent]
    scored = innovations(orders, observed, left, draws.coefficients[:, draw])[:, 0]
    errors = np.full(len(left), np.nan)
    errors[Filter.of(orders, observed, left).scored] = scored / np.sqrt(draws.sigma2[draw])
    return errors


def misfit_of(errors: np.ndarray, orders: Orders, with_intercept: bool) -> Misfit | None:
    """Look for a plain pattern in a model's standardized errors, which are NaN at gaps."""
    if not has_noise(errors):
        return None
    n = np.count_nonzero(~np.isnan(errors))
    errors = np.nan_to_num(errors)
    squares = errors @ errors
    seasonal_lags = [cycles * season for season in orders.periods[1:] for cycles in (1, 2)]
    # About zero, the mean that the model claims, so that a missing intercept shows too.
    by_lag = {lag: errors[lag:] @ errors[:-lag] / squares for lag in (*_SHORT_LAGS, *seasonal_lags)}
    lag = max(by_lag, key=lambda each: abs(by_lag[each]))
    plain = max(_LARGE, _STANDARD_ERRORS / np.sqrt(n))
    if abs(by_lag[lag]) < plain:
        return None

    share_of_mean = errors.sum() ** 2 / n / squares
    if share_of_mean > by_lag[lag] / 2 > 0 and not with_intercept:
        return Misfit(by_lag[lag], lag, "Their mean is not zero: try with_intercept=True.")
    return Misfit(by_lag[lag], lag, _remedy(orders, by_lag, plain))


def _remedy(orders: Orders, by_lag: dict[int, float], plain: float) -> str:
    """Name the differences that would remove what persists, or else ask for other orders."""
    seasons = orders.periods[1:]
    between_seasons = [by_lag[lag] for lag in _SHORT_LAGS if all(lag % each for each in seasons)]
    persistence = np.mean(between_seasons) if between_seasons else 0.0
    wanted = []
    if persistence > plain / 2 and orders.differences[0] < 2:
        wanted.append(f"d={orders.differences[0] + 1}")
    for season, count in zip(seasons, orders.differences[1:], strict=True):
        peak = max(by_lag[season], by_lag[2 * season])
        if not count and peak > max(plain, persistence):
            wanted.append("D=1" if len(seasons) == 1 else f"D=1 at period {season}")
    if wanted:
        return f"Try {' and '.join(wanted)}. With d and D unset, the evidence chooses them."
    return (
        "Try more AR or MA terms, which BayesianOrderSelector(max_p=2, max_P=1) can choose, or "
        "AutoBayesianSARMAForecaster."
    )
