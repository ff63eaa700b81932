"""A forward search for the clear shocks of a stretch, which adds the likeliest one at a time."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import KINDS, SPIKE
from sktime_bsma._effects.shocks.stretch import Stretch

# Shocks are rare. Beyond the largest so many, large errors are the shape of the noise.
_MOST_FOUND = 25
_MOST_FOUND_PER_STEP = 0.01  # in addition
_MOST_SHARE = 0.2  # of the values of a short series
# The median is blind to shocks but noisy, so it is believed only well below the mean.
_MEDIAN_MARGIN = 1.3
_VARIANCE_PER_MEDIAN = _MEDIAN_MARGIN * 1.4826**2  # 1.4826 is a normal's sd over its median size
_LEAST_INFORMATION = 1e-3  # a shock with less is explained by those already found


class Greedy(NamedTuple):
    """What the search found. Shocks are numbered as in `Stretch`."""

    found: np.ndarray
    sizes: np.ndarray  # of those, in error sds
    squares: float  # that they leave
    variance: float  # of a typical error
    rates: np.ndarray  # (kinds,)
    log_odds: np.ndarray  # (all shocks,): of every other one, given those


def greedy_search(stretch: Stretch, floor: float, least_log_odds: float) -> Greedy:
    """Add the likeliest shock while it is likely enough, on a scale that shocks leave alone.

    A shock with the score s and the information i, whose size has the prior precision p, has

        log odds = prior log odds + (s^2 / (i + p) / variance - log(i + p)) / 2
    """
    n = stretch.n
    free = stretch.allowed.copy()
    # These three are kept partial: what the shocks found so far explain is taken out of them.
    scores = stretch.scores[0].copy()
    information = np.where(free, stretch.information, np.inf)
    squares = stretch.squares[0]
    most = min(_MOST_SHARE * stretch.dof, _MOST_FOUND + _MOST_FOUND_PER_STEP * stretch.dof)
    factor = np.empty((int(most), len(free)))  # Cholesky's, which gains a row with each shock
    found = np.empty(0, dtype=int)
    whitened_scores = []

    def log_odds(shocks: np.ndarray) -> np.ndarray:
        of_data = information[shocks]
        precision = prior.precisions(np.sqrt(explained[shocks] / of_data / variance))
        total = of_data + precision
        evidence = scores[shocks] ** 2 / total / variance - np.log(total)
        return prior.log_odds(rates, shocks // n, precision) + stretch.tilts[shocks] + evidence / 2

    while True:
        k = len(found)
        explained = scores**2 / information  # the squares that each shock would take away
        by_spikes = np.append(explained[:n][free[:n]], np.inf)
        middle = len(by_spikes) // 2
        robust = _VARIANCE_PER_MEDIAN * np.partition(by_spikes, middle)[middle]
        variance = min(robust, max(squares, 0) / (stretch.dof - k)) + floor / stretch.dof
        rates = prior.rates(*np.divmod(found, n), stretch.dof, stretch.pace)
        # The best shock of each kind competes, and so does the best spike's seasonal partner.
        leaders = explained.reshape(-1, n).argmax(axis=1)
        leaders += n * np.arange(len(KINDS))
        leaders = np.append(leaders, stretch.partners[leaders[SPIKE]])
        odds = log_odds(leaders)
        if odds.max() < least_log_odds or k == len(factor):
            break
        best = int(leaders[odds.argmax()])
        factor[k] = stretch.cross_products(best) - factor[:k, best] @ factor[:k]
        factor[k] /= np.sqrt(information[best])
        found = np.append(found, best)
        whitened_scores.append(scores[best] / np.sqrt(information[best]))
        scores -= whitened_scores[-1] * factor[k]
        squares -= whitened_scores[-1] ** 2
        information -= factor[k] ** 2
        free &= information > _LEAST_INFORMATION
        free[best % n :: n] = False  # a step has one shock at most
        information[~free] = np.inf
    sizes = np.linalg.solve(np.triu(factor[:k, found]), whitened_scores) if k else np.empty(0)
    odds = log_odds(np.arange(len(free)))
    return Greedy(found, sizes / np.sqrt(variance), squares, variance, rates, odds)
