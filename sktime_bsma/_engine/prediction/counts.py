"""The candidate for sparse demand: a negative binomial around a level that forgets.

The level has a gamma posterior from discounted sums (Harvey and Fernandes, 1989), and the variance
is a multiple of the mean, as when orders of several units arrive at random.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincinv, gammaln
from scipy.stats import nbinom

from sktime_bsma._model.polynomials import decayed

_PRIOR_ORDERS, _PRIOR_STEPS = 0.1, 0.1


class Demand(NamedTuple):
    """Values, and what their expectation is a multiple of: the season and the regressors."""

    y: np.ndarray
    exposures: np.ndarray

    def sums(self, discount: float) -> np.ndarray:
        """Return the discounted demand and exposure before each step, and after the last."""
        seen = np.column_stack([np.nan_to_num(self.y), self.exposures * ~np.isnan(self.y)])
        return decayed(np.vstack([np.zeros(2), seen]), discount)


class NegativeBinomials(NamedTuple):
    """Equally likely components: a row per step, and a column per draw."""

    means: np.ndarray
    dispersions: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The parameter that SciPy calls n; its p is one over the dispersion."""
        return self.means / (self.dispersions - 1)

    def cdf(self, counts: np.ndarray) -> np.ndarray:
        """Return each step's probability of at most its whole, non-negative count."""
        return betainc(self.sizes, counts[:, None] + 1, 1 / self.dispersions).mean(axis=1)

    def quantiles(self, draws: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Return counts at these probabilities, a column for each of `draws`."""
        probabilities = np.clip(probabilities, 1e-15, 1 - 1e-15)
        return nbinom.ppf(probabilities, self.sizes[:, draws], 1 / self.dispersions[draws])

    def log_pmf(self, counts: np.ndarray) -> np.ndarray:
        """Return the log probability of each step's count under each component."""
        k, sizes = counts[:, None], self.sizes
        ways = gammaln(k + sizes) - gammaln(sizes) - gammaln(k + 1)
        return ways - sizes * np.log(self.dispersions) + k * np.log1p(-1 / self.dispersions)


@dataclass(frozen=True, eq=False)
class CountDraws:
    """Draws of the two settings, and of the level's place in its posterior, with their weight."""

    discounts: np.ndarray
    dispersions: np.ndarray
    places: np.ndarray
    share: float = 1.0

    def at(self, demand: Demand, positions: np.ndarray, exposures: np.ndarray) -> NegativeBinomials:
        """Predict each position, which has that exposure, from the values before it."""
        rows, repeats = np.unique(np.minimum(positions, len(demand.y)), return_inverse=True)
        totals, steps = _discounted_sums(demand, self.discounts, self.dispersions, rows)
        levels = gammaincinv(totals / self.dispersions, self.places) * self.dispersions / steps
        return NegativeBinomials(
            np.maximum(levels[repeats] * exposures[:, None], 1e-12), self.dispersions
        )


def _discounted_sums(
    demand: Demand, discounts: np.ndarray, dispersions: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    distinct, columns = np.unique(discounts, return_inverse=True)
    totals, steps = np.array([demand.sums(each)[rows] for each in distinct])[columns].T
    return totals + _PRIOR_ORDERS * dispersions, steps + _PRIOR_STEPS
