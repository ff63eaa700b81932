"""The weight of each model in a decomposition.

A rigid season can forecast well, and yet leave a season in the adjusted series. So the weight that
a model has in forecasts is discounted by the seasonal autocorrelation of its one-step errors.
"""

import numpy as np
from scipy.special import softmax

from sktime_bsma._engine.decomposition.remainder import Remainder
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.filtering import Filter

_MOST_EVIDENCE = 200  # in values; with more, the least misfit would decide everything
_CYCLES = 15  # the last ones, which are enough to filter
_TEMPERING = 0.5


def model_weights(remainder: Remainder, seasons: tuple[int, ...]) -> np.ndarray:
    """Return the weights, which add up to 1."""
    models = remainder.predictive.models
    logs = np.log([len(draws) for draws in models])
    periods = {*seasons}.union(*(draws.orders.seasons_in_use for draws in models)) - {1}
    if len(models) > 1 and periods:
        lags = sorted({cycles * period for period in periods for cycles in (1, 2)})
        window = max(_MOST_EVIDENCE, _CYCLES * max(periods))
        # Box and Pierce's statistic is about twice the log likelihood that a model forgoes.
        logs -= _TEMPERING / 2 * np.array([_misfit(remainder, m, lags, window) for m in models])
    return softmax(logs)


def _misfit(remainder: Remainder, draws: Draws, lags: list[int], window: int) -> float:
    """Return Box and Pierce's statistic at these lags, under the model's mean parameters."""
    regression = draws.regression.mean(axis=1, keepdims=True)
    z = remainder.of(draws, regression, remainder.shocks(draws, averaged=True))[-window:]
    z = z[np.isfinite(z).argmax() :]
    own = Filter.of(draws.orders, np.isfinite(z[:, 0]), np.where(np.isfinite(z), z, 0))
    rows, errors = np.flatnonzero(own.scored), np.zeros(len(z))
    coefficients = draws.coefficients.mean(axis=1, keepdims=True)
    mean, variance = own.run(coefficients, np.ones((1, 1)), record=rows).moments[:, :, 0]
    errors[rows] = (z[rows, 0] - mean) / np.sqrt(variance)
    products = np.array([errors[lag:] @ errors[:-lag] for lag in lags])
    correlations = products / (errors @ errors + np.finfo(float).tiny)
    return min(len(rows), _MOST_EVIDENCE) * np.fmin(correlations**2, 1).sum()
