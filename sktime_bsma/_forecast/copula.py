"""The automatic forecast: a quantile function for each step, and a copula that joins them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtr

from sktime_bsma import _limits
from sktime_bsma._forecast.curves import NODES, WEIGHTS, Curves
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.normals import Limits
from sktime_bsma._threads import one_blas_thread

_STEPS_AT_ONCE, _HERMITE_DEGREE = 1024, 16


@dataclass(frozen=True, eq=False)
class QuantilePredictive:
    """The distribution at some steps. The arrays have a row for each.

    The copula is Gaussian. A step's score is the sum of the errors up to it, by the psi weights,
    and of one more that all steps share, for the doubt about the parameters and the models.
    """

    knots: np.ndarray  # as `Curves` takes them
    leads: np.ndarray  # from the last value; 0 inside the series
    shared: np.ndarray  # the share of the variance that is not of errors to come
    stopped: np.ndarray  # the probability that the series is closed, or has stopped for good
    idle: np.ndarray  # that, if it has not, of no demand
    psi: Callable[[int], np.ndarray]
    limits: Limits
    whole: bool
    n_unseen: int  # the steps between the last value and the cutoff

    def __len__(self) -> int:
        return len(self.knots)

    def __getitem__(self, rows: slice | np.ndarray) -> "QuantilePredictive":
        names = "knots", "leads", "shared", "stopped", "idle"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def evaluate(self, function: Callable[..., np.ndarray], *per_step: np.ndarray) -> np.ndarray:
        """Call `function(marginals, *per_step)` on chunks of steps, which are the last axis."""
        chunks = (slice(i, i + _STEPS_AT_ONCE) for i in range(0, len(self), _STEPS_AT_ONCE))
        results = [function(self[at]._marginals, *(a[..., at] for a in per_step)) for at in chunks]
        return np.concatenate(results, axis=-1) if results else np.empty(0)

    def quantiles(self, probabilities: list[float]) -> np.ndarray:
        """Return a row per step and a column per probability."""
        return self.evaluate(lambda each: each.quantile(np.array(probabilities)[:, None])).T

    @one_blas_thread
    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the steps, by Mehler's expansion of the copula."""
        _limits.COVARIANCE_STEPS.check(len(self))
        norms = np.sqrt([float(factorial(k)) for k in range(_HERMITE_DEGREE + 1)])
        basis = hermevander(NODES, _HERMITE_DEGREE).T * WEIGHTS / norms[:, None]
        terms, correlation = basis @ self._values(NODES[:, None]), self._correlation()
        products = sum(np.outer(term, term) * correlation**k for k, term in enumerate(terms) if k)
        # A series that has stopped has done so at every step.
        both, alive = 1 - np.maximum(self.stopped, self.stopped[:, None]), 1 - self.stopped
        total = both * products + (both - np.outer(alive, alive)) * np.outer(terms[0], terms[0])
        total[both == 0] = 0
        np.fill_diagonal(total, self.evaluate(Marginals.variance))
        return total

    def paths(
        self, n_paths: int, rng: np.random.Generator, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """Simulate joint futures, a column each. `noise` has the errors after the cutoff."""
        _limits.PATH_VALUES.check(n_paths * (furthest := self.leads.max()))
        # The errors come last, and a step at a time, so that a longer horizon extends the paths.
        stops, common = rng.random(n_paths), rng.normal(size=n_paths)
        errors, psi = rng.normal(size=(furthest, n_paths)), self.psi(furthest)
        if noise is not None:
            errors[self.n_unseen :] = noise
        size = next_fast_len(2 * furthest, real=True)
        sums = irfft(rfft(errors, size, axis=0) * rfft(psi, size)[:, None], size, axis=0)
        own = sums[self.leads - 1].T / np.sqrt(np.cumsum(psi**2))[self.leads - 1]
        scores = np.sqrt(1 - self.shared) * own + np.sqrt(self.shared) * common[:, None]
        return np.where(stops < self.stopped[:, None], 0.0, self._values(scores).T)

    @property
    def zero(self) -> np.ndarray:
        """The probability of a zero that no model of the bank forecasts."""
        return 1 - (1 - self.stopped) * (1 - self.idle)

    @property
    def _curves(self) -> Curves:
        lower, upper = self.limits  # a count that is not zero is at least one
        return Curves(
            self.knots, (max(lower, 1.0) if self.whole and self.idle.any() else lower, upper)
        )

    @property
    def _marginals(self) -> Marginals:
        return Marginals(self._curves, self.zero, self.whole)

    def _values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values at normal scores, with steps last, unless the series has stopped."""
        if self.idle.any():
            rest = np.clip((ndtr(scores) - self.idle) / (1 - self.idle), 0, 1 - 1e-15)
            values = np.where(rest > 0, self._curves.quantile(rest), 0.0)
        else:
            values = self._curves.at(scores)
        return np.round(values) if self.whole else values

    def _correlation(self) -> np.ndarray:
        psi, is_ahead = self.psi(max(self.leads.max(), 1)), self.leads > 0
        covariance = np.zeros((len(self), len(self)))
        for first in range(0, len(psi), _STEPS_AT_ONCE):
            lags = self.leads[:, None] - 1 - np.arange(first, min(first + _STEPS_AT_ONCE, len(psi)))
            loadings = np.where(lags >= 0, psi[np.maximum(lags, 0)], 0)
            covariance += loadings @ loadings.T
        own = np.sqrt((1 - self.shared) / np.maximum(covariance.diagonal(), 1))
        common = np.sqrt(self.shared) * is_ahead
        return covariance * np.outer(own, own) + np.outer(common, common)
