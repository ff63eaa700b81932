"""Warm-up of the exact sampler: find the modes, then refit the proposal until it mixes well."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma._arima.modes import maximize
from sktime_bsma._arima.sampler.proposal import StudentMixture

LogDensity = Callable[[np.ndarray], np.ndarray]

GOOD_AUTOCORRELATION_TIME = 1.4  # keeps R-hat below 1.01 at the default number of draws
MAX_STRIDE = 24
_MAX_ROUNDS = 10
_MAX_COMPONENTS = 16
_FIT_POINTS = 3000


class Trial(NamedTuple):
    """Independent points from a proposal, with their log ratios of target to proposal."""

    points: np.ndarray
    log_ratios: np.ndarray

    @classmethod
    def run(
        cls, log_density: LogDensity, proposal: StudentMixture, n: int, rng: np.random.Generator
    ) -> "Trial":
        """Draw and score `n` points."""
        points = proposal.sample(n, rng)
        return cls(points, log_density(points) - proposal.log_density(points))

    def stride(self) -> int:
        """Return the proposals per sweep that make sweeps nearly independent, to MAX_STRIDE.

        A chain at a point stays there with a probability that the ratios give. That fixes the
        autocorrelation time of an independence sampler with no need to run it.
        """
        if not np.isfinite(self.log_ratios.max()):
            return MAX_STRIDE
        weights = np.sort(softmax(self.log_ratios)) + 1e-300
        n = len(weights)
        stay = 1 - (weights.cumsum() / weights + np.arange(n)[::-1]) / n
        stay_all = np.ones(n)
        for stride in range(1, MAX_STRIDE):
            stay_all *= stay
            if np.sum(weights * (1 + stay_all) / (1 - stay_all)) < GOOD_AUTOCORRELATION_TIME:
                return stride
        return MAX_STRIDE


class Tuner:
    """Adaptive importance sampling. Every trial that it is shown improves `proposal`."""

    def __init__(self, log_density: LogDensity, dimension: int, rng: np.random.Generator) -> None:
        self._log_density, self._rng, self._dimension = log_density, rng, dimension
        self._prior = StudentMixture(np.ones(1), np.zeros((1, dimension)), np.eye(dimension)[None])
        self._trials: list[Trial] = []
        self._at_modes = self._laplace()
        self.proposal = self._guarded(self._at_modes)

    def tune(self) -> int:
        """Refit until a better proposal would cost more than it saves; return the stride."""
        while True:
            size = 400 * self._dimension * min(1 + len(self._trials), 3)
            trial = Trial.run(self._log_density, self.proposal, min(size, 12_000), self._rng)
            stride = trial.stride()
            if stride <= 2 + len(self._trials) or not self.learn(trial):
                return stride

    def learn(self, trial: Trial) -> bool:
        """Refit the proposal to all trials so far. Return False once the budget is spent."""
        if len(self._trials) == _MAX_ROUNDS:
            return False
        self._trials.append(trial)
        points, weights = self._pooled()
        if len(weights):
            effective = 1 / np.sum(weights**2)
            count = min(effective / (10 * self._dimension), 3 * len(self._trials), _MAX_COMPONENTS)
            fitted = StudentMixture.fit(points, weights, max(int(count), 1), self._rng)
            self.proposal = self._guarded(fitted.blended(self._at_modes, 0.05))
        return True

    def _guarded(self, mixture: StudentMixture) -> StudentMixture:
        """Add heavy shoulders and the prior, so that no region can trap a chain for long."""
        return mixture.blended(mixture.widened(1.8), 0.08).blended(self._prior, 0.02)

    def _laplace(self) -> StudentMixture:
        """Put a component on each distinct mode that a set of dispersed starts reaches."""
        k = self._dimension
        starts = self._rng.normal(size=(min(4 * k - 2, 24), k))
        starts[0] = 0
        modes = maximize(lambda points, _: self._log_density(points), starts)
        log_masses = modes.values - 0.5 * np.linalg.slogdet(modes.curvatures)[1]
        if not np.isfinite(log_masses.max()):
            return self._prior
        kept: list[int] = []
        for i in np.flatnonzero(log_masses > log_masses.max() - 10).tolist():
            apart = modes.points[i] - modes.points[kept]
            if (np.einsum("ci,cij,cj->c", apart, modes.curvatures[kept], apart) > 1).all():
                kept.append(i)
        weights = softmax(log_masses[kept] / 2)
        return StudentMixture(weights, modes.points[kept], np.linalg.inv(modes.curvatures[kept]))

    def _pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """Merge the trials by their effective sizes, and thin them to `_FIT_POINTS`."""
        parts = [_flattened(trial.log_ratios, 5 * self._dimension) for trial in self._trials]
        weights = np.concatenate([part / (np.sum(part**2) or 1) for part in parts])
        points = np.hstack([trial.points for trial in self._trials])
        if not weights.any():
            return points[:, :0], weights[:0]
        ticks = (np.arange(_FIT_POINTS) + 0.5) / _FIT_POINTS * weights.sum()
        picks, counts = np.unique(weights.cumsum().searchsorted(ticks), return_counts=True)
        return points[:, picks], counts / _FIT_POINTS


def _flattened(log_ratios: np.ndarray, least_effective: float) -> np.ndarray:
    """Return importance weights, tempered until they have enough effective points to fit."""
    if np.isfinite(log_ratios).sum() < least_effective:
        return np.zeros(len(log_ratios))
    weights = softmax(log_ratios)
    for power in 0.7 ** np.arange(1, 40):
        if np.sum(weights**2) * least_effective <= 1:
            break
        weights = softmax(power * log_ratios)
    return weights
