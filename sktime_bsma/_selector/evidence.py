"""The evidence of candidate models under the exact likelihood.

Differencing and flat priors leave a model's density undefined for some observations. Those are
set aside as *anchors*, the same for all candidates, and each is scored on p(rest | anchors).
"""

from collections.abc import Sequence
from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sktime_bsma._arima.conjugate import Regression, prior_cross_products, regress
from sktime_bsma._arima.design import VARIANCE_FLOOR, Design
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.model_prior import ModelPrior, flat_factors
from sktime_bsma._arima.modes import Modes, maximize
from sktime_bsma._arima.orders import Orders, partial_autocorrelations, to_coefficients
from sktime_bsma._arima.polynomials import log_jacobian
from sktime_bsma._arima.priors import Prior
from sktime_bsma._arima.sampler.tuning import Trial, Tuner
from sktime_bsma._arima.space import Candidate, Space
from sktime_bsma._effects.estimate import Estimate

_DRIFT_SD = 0.25  # in error sds per step, so a seasonal difference multiplies it by the period
_ROUNDING = 1e-24  # a variance, relative to the series' spread, that only rounding error has
_NO_DRIFT = 1e30  # a prior precision that holds the drift at zero


class Batch(NamedTuple):
    """Candidates as arrays, a row each."""

    group: np.ndarray  # which differencing
    drift: np.ndarray
    free: np.ndarray  # which coordinates of the widest layout it has

    @classmethod
    def of(cls, space: Space, candidates: Sequence[Candidate]) -> "Batch":
        """Lay candidates out as arrays."""
        groups = np.array([space.differencings.index(each.differences) for each in candidates], int)
        drifts = np.array([each.drift for each in candidates], bool)
        return cls(groups, drifts, space.free(candidates))

    def take(self, rows: np.ndarray | slice) -> "Batch":
        """Select, and perhaps repeat, rows."""
        return Batch(self.group[rows], self.drift[rows], self.free[rows])


class Group:
    """The candidates that share a differencing, and so share calls to the filter."""

    def __init__(
        self, design: Design, anchors: np.ndarray, estimate: Estimate, prior: Prior | None
    ) -> None:
        self.design, orders = design, design.orders
        self._prior = None if prior is None else ModelPrior.resolve(prior, design)
        self._has_drift = orders.n_start > 0 and 0 in design.terms
        # A trend far above the noise widens the drift's prior, which would otherwise hold back
        # the continuation of a straight line.
        w, hidden = design.differenced[:, 0], np.sum(estimate.regression.prior_squares)
        excess = abs(w.mean()) / np.sqrt(w.var() + hidden / len(w) + VARIANCE_FLOOR) - 1
        self._drift_precision = 0.0  # a user's prior on the intercept takes the place of ours
        if self._has_drift and (prior is None or prior.intercept is None):
            self._drift_precision = (_DRIFT_SD * orders.n_start + max(excess, 0)) ** -2
        self._dof = design.n_scored - len(design.terms) + self._has_drift
        self._floor = estimate.problem.resolution[0] + self._dof * VARIANCE_FLOOR + hidden
        # In a series that moves in steps the anchors may hold the only move, so they inform sigma2.
        self._pools_variance = estimate.problem.resolution[0] > 0
        full, end = design.filter, np.flatnonzero(anchors)[-1] + 1
        self._without_drift = replace(full, regressors=full.regressors[:, self._has_drift :])
        self._n_rest = full.observed.sum() - anchors.sum()
        self._on_anchors = Filter(
            orders, anchors[:end], full.responses[:end], full.regressors[:end]
        )

    def leaves_no_noise(self, drift: bool) -> bool:
        """Tell whether the differences and the regression alone reproduce the series."""
        left = self.design.differenced
        return bool((left.var() if drift else np.mean(left**2)) < _ROUNDING)

    def deviance(
        self, coefficients: np.ndarray, drift: np.ndarray, given_anchors: bool
    ) -> np.ndarray:
        """Return minus twice the log likelihood, of all values or of the rest given the anchors."""
        deviance = np.empty(len(drift))
        for rows in self.design.filter.batches(len(deviance)):
            full = self.design.filter if drift[rows].any() else self._without_drift
            models = coefficients[:, rows], drift[rows]
            sigma2 = self._sigma2_for_prior(full, *models)
            fit = self._regress(full, *models, sigma2)
            squares = fit.sum_of_squares
            log_det = fit.log_det
            dof: float = self._dof
            if given_anchors:
                start = self._regress(self._on_anchors, *models, sigma2)
                log_det = log_det - start.log_det
                if not self._pools_variance:
                    squares, dof = np.maximum(squares - start.sum_of_squares, 0), self._n_rest
            count = self._n_rest if given_anchors else dof
            if (prior := self._prior) is not None:
                scaled_form, plain_form = prior.coefficients.quadratic_forms(coefficients[:, rows])
                squares = squares + scaled_form + prior.eta
                log_det = log_det + plain_form
                count = count + prior.nu + prior.coefficients.n_scaled
                dof = dof + prior.nu + prior.coefficients.n_scaled
            deviance[rows] = count * np.log((squares + self._floor) / dof) + log_det
        return deviance

    def _sigma2_for_prior(
        self, filter: Filter, coefficients: np.ndarray, drift: np.ndarray
    ) -> np.ndarray | float:
        """Estimate each model's sigma2, if a prior on the regression is not scaled by it.

        Such a prior is then taken as scaled at that estimate, so that sigma2 integrates out.
        """
        if self._prior is None or not self._prior.regression.plain.any():
            return 0.0
        of_white_noise = np.mean(self.design.differenced**2) + VARIANCE_FLOOR
        fit = self._regress(filter, coefficients, drift, of_white_noise)
        return (fit.sum_of_squares + self._floor) / self._dof

    def _regress(
        self,
        filter: Filter,
        coefficients: np.ndarray,
        drift: np.ndarray,
        sigma2: np.ndarray | float,
    ) -> Regression:
        """Integrate out the regression; `log_det` also gets the filter's."""
        filtered = filter.run(coefficients, np.ones((1, len(drift))))
        log_det = filtered.log_det
        if self._has_drift and len(filtered.gram) > len(self.design.terms):
            filtered.gram[0, 0] += np.where(drift, self._drift_precision, _NO_DRIFT)
            log_det = log_det - log(_NO_DRIFT) * ~drift
        gram = filtered.gram
        if self._prior is not None:
            on_terms = self._prior.regression
            in_use = slice(-len(gram), None)  # a filter may lack the drift, which comes first
            for precision, weight in ((on_terms.scaled, 1.0), (on_terms.plain, sigma2)):
                gram += (
                    weight * prior_cross_products(on_terms.mean, precision)[in_use, in_use, None]
                )
        fit = regress(gram)
        return Regression(fit.factor, fit.log_det + log_det, fit.sum_of_squares)


class Comparison:
    """Scores the candidates of a space on one series. Coordinates have standard normal priors.

    A user's `prior` suits only candidates that share their AR and MA orders: its normalizing
    constant is then the same for all, and is left out.
    """

    def __init__(self, estimate: Estimate, space: Space, prior: Prior | None = None) -> None:
        self.space = space
        self._estimate = estimate
        self._prior = prior
        self.anchors = _anchors(self._design(space.envelope, False))
        self._groups: dict[int, Group] = {}
        self._widest = space.widest(space.differencings[0])
        self._flat_factors = [] if prior is None else flat_factors(prior, self._widest)

    def group(self, index: int) -> Group:
        """Return the group of a differencing."""
        if index not in self._groups:
            differences = self.space.differencings[index]
            may_drift = any(self.space.drifts(differences))
            design = self._design(self.space.widest(differences), may_drift)
            self._groups[index] = Group(design, self.anchors, self._estimate, self._prior)
        return self._groups[index]

    def log_density(
        self, points: np.ndarray, batch: Batch, given_anchors: bool = False
    ) -> np.ndarray:
        """Return log prior plus log likelihood of each column, under that row of `batch`."""
        deviance = ((points**2 + np.log(2 * np.pi)) * batch.free.T).sum(axis=0)
        for factor in self._flat_factors:
            partials = partial_autocorrelations(points[factor.rows])
            deviance -= 2 * log_jacobian(partials if factor.is_ar else -partials)
        coefficients = to_coefficients(self._widest, points)
        for index in np.flatnonzero(np.bincount(batch.group)).tolist():
            own = np.flatnonzero(batch.group == index)
            arguments = coefficients[:, own], batch.drift[own], given_anchors
            deviance[own] += self.group(index).deviance(*arguments)
        return np.where(np.isfinite(deviance), -deviance / 2, -np.inf)

    def laplace(
        self, batch: Batch, starts: np.ndarray, tolerance: float = 0.05, leap: bool = False
    ) -> tuple[np.ndarray, Modes]:
        """Return each candidate's log evidence, by a normal approximation, and its mode.

        `tolerance` and `leap` end the climb, as in `maximize`.
        """
        modes = maximize(
            lambda points, rows: self.log_density(points, batch.take(rows)),
            starts * batch.free,
            batch.free,
            tolerance,
            leap=leap,
        )
        log_volumes = (
            batch.free.sum(axis=1) * np.log(2 * np.pi) - np.linalg.slogdet(modes.curvatures)[1]
        )
        heights = self.log_density(modes.points.T, batch, given_anchors=True)
        return heights + log_volumes / 2, modes

    def importance_sample(self, candidate: Candidate, rng: np.random.Generator) -> float:
        """Estimate one candidate's log evidence by the sampler's proposal, which seeks modes."""
        batch = Batch.of(self.space, [candidate])

        def log_density(own_points: np.ndarray) -> np.ndarray:
            n = own_points.shape[1]
            points = np.zeros((batch.free.shape[1], n))
            points[batch.free[0]] = own_points
            return self.log_density(points, batch.take(np.zeros(n, int)), given_anchors=True)

        if not candidate.n_coefficients:
            return float(log_density(np.empty((0, 1)))[0])
        tuner = Tuner(log_density, candidate.n_coefficients, rng)
        size = 2000 * min(tuner.tune(), 4)
        trial = Trial.run(log_density, tuner.proposal, size, rng)
        return logsumexp(trial.log_ratios) - np.log(size)

    def _design(self, orders: Orders, drift: bool) -> Design:
        problem = self._estimate.problem
        has_mean = self.space.has_mean(orders.differences)
        removed = self._estimate.mean
        return Design.build(
            orders, problem.sample, problem.transforms, has_mean or drift, has_mean, removed
        )


def _anchors(envelope: Design) -> np.ndarray:
    """Mark the earliest observations that determine all starting values and flat terms."""
    full = envelope.filter
    anchors = full.observed & full.diffuse
    k, left = len(envelope.terms), full.regressors.copy()
    if k and anchors.any():
        from_start = replace(full, observed=anchors, responses=left, regressors=left[:, :0])
        steps = np.arange(len(left))
        left = left - from_start.run(np.empty((0, k)), np.eye(k), record=steps).moments[0]
    left[anchors | ~full.observed] = 0
    for _ in range(k):
        norms = np.linalg.norm(left, axis=1)
        row = np.argmax(norms >= 0.0101 * norms.max())  # the first that determines a term well
        direction = left[row] / norms[row]
        left -= np.outer(left @ direction, direction)
        anchors[row] = True
    return anchors
