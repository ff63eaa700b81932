"""An old fit's candidate for sparse demand: a negative binomial around a level that forgets.

The level has a gamma posterior from discounted sums (Harvey and Fernandes, 1989), and the variance
is a multiple of the mean, as when purchases of several units come at random.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincinv, gammaln
from scipy.stats import nbinom

from sktime_bsma._arima.polynomials import decayed
from sktime_bsma._forecast.marginals import Marginals, blend_logs

_PRIOR_DEMAND, _PRIOR_STEPS = 0.1, 0.1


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
    return totals + _PRIOR_DEMAND * dispersions, steps + _PRIOR_STEPS


@dataclass(frozen=True)
class CountMarginals(Marginals):
    """Rounded ARIMA forecasts, mixed with negative binomials that have a `share` of the weight."""

    counts: NegativeBinomials = field(kw_only=True)
    share: float = field(kw_only=True)

    def _cdf(self, y: np.ndarray) -> np.ndarray:
        own = self.share * self.counts.cdf(np.maximum(np.floor(y), 0)) * (y >= 0)
        return own + (1 - self.share) * super()._cdf(y) if self.share < 1 else own

    def _log_pmf(self, counts: np.ndarray) -> np.ndarray:
        own = np.logaddexp.reduce(self.counts.log_pmf(counts), axis=1)
        own += np.log(self.share / self.counts.means.shape[1])
        return blend_logs(super()._log_pmf(counts), own, self.share)

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        values = super()._sample(n, rng)
        picks = rng.integers(self.counts.means.shape[1], size=values.shape)
        sizes = self.counts.sizes[np.arange(values.shape[1]), picks]
        own = rng.negative_binomial(sizes, 1 / self.counts.dispersions[picks])
        return np.where(rng.random(values.shape) < self.share, own, values)

    def _least_counts(self, probability: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(self._bisected, -1, probability)

    def _bisected(self, probability: np.ndarray) -> np.ndarray:
        """Double until the distribution function reaches `probability`, and then bisect."""
        low, high = np.full(len(probability), -1.0), np.zeros(len(probability))
        target = np.minimum(probability, 1 - 1e-12)
        while (short := (cdf := self._cdf(high)) < target).any():
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        while (is_open := high - low > np.maximum(1, 1e-12 * high)).any():
            middle = np.floor((low + high) / 2)
            short = self._cdf(middle) < target
            low, high = (
                np.where(is_open & short, middle, low),
                np.where(is_open & ~short, middle, high),
            )
        return np.where(np.isnan(cdf), np.nan, high)
