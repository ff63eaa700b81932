"""The distribution of each step: the mixture, rounded for counts, with a mass at zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sktime_bsma._forecast.curves import Curves
from sktime_bsma._forecast.mixture import Mixture, energy

_EVERY_COUNT_TO = 400  # beyond which sums take counts in growing strides
_NO_MASS = 1e-11


@dataclass(frozen=True)
class Marginals:
    """One distribution per step. Arguments and results have one value per step.

    With probability `zero` the value is zero. Otherwise it comes from `mixture`, rounded if
    `whole`.
    """

    mixture: Mixture | Curves
    zero: np.ndarray
    whole: bool = False

    def mean(self) -> np.ndarray:
        """Return the means."""
        return self._unless_zero(self._moments(with_variance=False)[0], 0.0)

    def variance(self) -> np.ndarray:
        """Return the variances."""
        mean, variance = self._moments(with_variance=True)
        return self._unless_zero(variance + self.zero * mean**2, 0.0)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of not exceeding `y`."""
        return self._unless_zero(self._cdf(y), y >= 0)

    def mass(self, y: np.ndarray) -> np.ndarray:
        """Return the probabilities of exactly `y`."""
        if not self.whole:
            return self._unless_zero(self.mixture.mass(y), y == 0)
        return np.maximum(self.cdf(y) - self.cdf(y - 1), 0) * (y == np.floor(y))

    def log_pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the log density or, at a value that has a mass, its log probability."""
        if self.whole:
            k = np.maximum(np.floor(y), 0)
            logs = np.where(y == k, self._log_pmf(k), -np.inf)
        else:
            logs = self.mixture.log_pdf(y)
        with np.errstate(divide="ignore"):
            at_zero = np.where(y == 0, np.log(self.zero), -np.inf)
            # A density is nothing beside a mass.
            has_mass = self.whole | (self.mixture.mass(y) > 0) | (at_zero == -np.inf)
        return _blend_logs(np.where(has_mass, logs, -np.inf), at_zero, self.zero)

    def quantile(self, probability: float | np.ndarray) -> np.ndarray:
        """Return the least values whose distribution function reaches `probability`.

        That may have a row per level, too.
        """
        is_zero = (self.zero >= probability) & (self.zero > 0)
        rest = np.where(is_zero, 0.5, (probability - self.zero) / np.maximum(1 - self.zero, 1e-300))
        values = self._least_counts(rest) if self.whole else self.mixture.quantile(rest)
        return np.where(is_zero, 0.0, values)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows of values, each step independently."""
        values = self._sample(n, rng)
        if self.zero.any():
            values[rng.random(values.shape) < self.zero] = 0
        return values

    def energy(self, y: np.ndarray | None = None) -> np.ndarray:
        """Return E|Y - y|, or E|Y - Y'| for two independent values: the terms of the CRPS."""
        if not self.whole:
            return energy(self.cdf, self.quantile, y)
        total = np.zeros(len(self.zero)) if y is None else np.abs(y)
        for first, stride, above in self._survival():
            above = self._unless_zero(above, 0.0)
            if y is None:
                total = total + 2 * stride * above * (1 - above)
            else:
                total = total + above * (stride - 2 * np.clip(y - first, 0, stride))
        return total

    def _unless_zero(self, values: np.ndarray, if_zero: np.ndarray | float) -> np.ndarray:
        return np.where(self.zero < 1, (1 - self.zero) * values, 0) + self.zero * if_zero

    def _cdf(self, y: np.ndarray) -> np.ndarray:
        if not self.whole:
            return self.mixture.cdf(y)
        return self.mixture.cdf(np.maximum(np.floor(y), 0) + 0.5) * (y >= 0)

    def _log_pmf(self, counts: np.ndarray) -> np.ndarray:
        return self.mixture.log_between(np.where(counts > 0, counts - 0.5, -np.inf), counts + 0.5)

    def _sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        values = self.mixture.sample(n, rng)
        return np.round(values) if self.whole else values

    def _moments(self, with_variance: bool) -> tuple[np.ndarray, np.ndarray]:
        if not self.whole:
            return self.mixture.mean(), self.mixture.variance() if with_variance else self.zero
        mean, square = np.zeros((2, len(self.zero)))
        for first, stride, above in self._survival():
            mean, square = mean + stride * above, square + stride * (2 * first + stride) * above
        return mean, np.maximum(square - mean**2, 0)

    def _survival(self) -> Iterator[tuple[float, float, np.ndarray]]:
        """Yield runs of counts, as a first and a stride, with the chance of exceeding those."""
        first, above = 0.0, np.ones(len(self.zero))
        while (above > 0).any():
            stride = 1.0 + 6 * (first // _EVERY_COUNT_TO)
            now = 1 - self._cdf(np.full(len(above), first + stride // 2))
            above = np.where((now < _NO_MASS) | (above == 0), 0, now)
            yield first, stride, above
            first += stride

    def _least_counts(self, probability: np.ndarray) -> np.ndarray:
        return (
            np.ceil(self.mixture.quantile(np.minimum(probability, 1 - 1e-12)) - 0.5).clip(0) + 0.0
        )


def _blend_logs(logs: np.ndarray, weighted: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Return the log of (1 - share) * exp(logs) + exp(weighted)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.where(np.less(share, 1), logs + np.log1p(-share), -np.inf)
        return np.logaddexp(rest, weighted)
