"""The bank's models written as ARIMA draws, because only those have a canonical decomposition.

No forecast comes from these. A table becomes the seasonal factor that has its steady state, so they
lack its start, its smoothing and its clipping. tests/reports/test_agreement.py bounds how far that
takes them from the forecast.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.score import resampled
from sktime_bsma._effects.record import Effects
from sktime_bsma._fit.record import ArimaDraws

_LONGEST_FACTOR = 1440  # steps: beyond this the exact filter is too slow,
_LONGEST_WITH_GAPS = 60  # and beyond this if the gaps
_MOST_GAPS = 1 / 8  # come to this share of a cycle
_SPARE_VALUES = 4  # that the differences must leave
_NEAR_UNIT_ROOT = 0.97  # nearer to 1, a stationary factor cannot be filtered
_FIXED = -0.98  # the MA coefficient that stands for -1, which has no decomposition


class _Member(NamedTuple):
    """One draw."""

    orders: Orders
    coefficients: np.ndarray
    has_intercept: bool
    sigma: float


def can_filter(periods: list[int], observed: np.ndarray) -> bool:
    """Tell whether the exact filter can have a difference at each, the last being the longest."""
    period = periods[-1]
    has_few_gaps = period <= _LONGEST_WITH_GAPS or np.sum(~observed) < _MOST_GAPS * period
    has_every_phase = np.bincount(np.flatnonzero(observed) % period, minlength=period).min() > 0
    is_long_enough = observed.sum() > sum(periods) + _SPARE_VALUES
    return bool(period <= _LONGEST_FACTOR and has_few_gaps and has_every_phase and is_long_enough)


def as_arima(average: BankAverage, effects: Effects, z: np.ndarray) -> tuple[ArimaDraws, ...]:
    """Draw from the average, and group the draws by model. `z` is (responses, steps)."""
    assert effects.departures is not None and effects.sigmas is not None
    observed = ~np.isnan(z[0])
    picks = resampled(average.shares, effects.departures.shape[1])
    members = {pick: _member(average, pick, observed) for pick in set(picks)}
    groups: dict[tuple[Orders, int], list[int]] = defaultdict(list)
    for number, pick in enumerate(picks):
        groups[members[pick].orders, average.responses[pick]].append(number)

    models = []
    for (orders, response), numbers in groups.items():
        _, coefficients, has_intercept, sigmas = zip(*map(members.get, picks[numbers]), strict=True)
        choice = effects.choices[response // len(effects.transforms)]
        column = response % len(effects.transforms)
        slopes = effects.coefficient_draws(response, np.array(numbers))
        changes = difference(z[response], orders.difference_lags)
        mean_change = np.nansum(changes) / max(np.isfinite(changes).sum(), 1)
        intercepts = mean_change * np.array(has_intercept)
        draws = Draws(
            orders=orders,
            transform=effects.transforms[column],
            x_centre=np.zeros(len(slopes)),
            coefficients=np.array(coefficients).T,
            regression=np.vstack([intercepts, slopes]),
            sigma2=np.array(sigmas) ** 2,
            ids=np.array(numbers),
        )
        models.append(ArimaDraws(draws, choice))
    return tuple(models)


def _member(average: BankAverage, pick: int, observed: np.ndarray) -> _Member:
    model = average.models[pick]
    arimas = average.solver.arimas
    regular = model % len(arimas)
    p, d, q, has_drift = arimas.orders[regular].tolist()
    periods = [1]
    differences = [d]
    ar = [-arimas.ar[1 : p + 1, regular]]
    ma = [arimas.ma[1 : q + 1, regular]]
    for period, Phis, Thetas in zip(*average.solver.seasonal_factors[:3], strict=True):
        Phi = Phis[model]
        Theta = max(Thetas[model], _FIXED)
        if Phi and period not in periods and can_filter([*periods, period], observed):
            is_difference = Phi > _NEAR_UNIT_ROOT
            periods.append(period)
            differences.append(int(is_difference))
            ar.append(np.array([] if is_difference else [Phi]))
            ma.append(np.array([Theta] if Theta else []))
    if has_drift and not any(differences):  # a line is a drift whose difference an MA root undoes
        differences[0] = 1
        ma[0] = np.convolve([1, *ma[0]], [1, _FIXED])[1:]
    orders = Orders(tuple(periods), tuple(map(len, ar)), tuple(differences), tuple(map(len, ma)))
    has_intercept = sum(differences) <= has_drift
    return _Member(orders, np.concatenate([*ar, *ma]), has_intercept, average.sigmas[pick])
