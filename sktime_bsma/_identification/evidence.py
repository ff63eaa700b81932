"""The evidence of candidate models under the exact likelihood.

Differencing and flat priors leave a model's density undefined for some observations. Those are
set aside as *anchors*, the same for all candidates, and each is scored on p(rest | anchors). The
error variance in that score comes from all of a model's errors, those among the anchors too.
Otherwise no model would answer for what happened in the first season.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sktime_bsma._engine.conjugate import Regression, regress
from sktime_bsma._engine.coordinates import to_coefficients
from sktime_bsma._engine.design import VARIANCE_FLOOR, Design, TermDraws
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.exact.tuning import Trial, Tuner
from sktime_bsma._engine.filtering import Filter
from sktime_bsma._engine.modes import maximize
from sktime_bsma._identification.space import Candidate, PerPeriod, Space
from sktime_bsma._model.orders import Orders
from sktime_bsma._terms.adjustment import Adjustment

_NO_DRIFT = 1e30  # a prior precision that holds the drift at zero


def uniform_prior(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and sd of coordinates whose partial autocorrelations are uniform."""
    return np.zeros(orders.n_coefficients), np.ones(orders.n_coefficients)


class ParameterPrior(NamedTuple):
    """Proper priors within a model: normal on coordinates, and N(0, sigma2 sd**2) on the drift."""

    coordinates: Callable[[Orders], tuple[np.ndarray, np.ndarray]] = uniform_prior
    drift_sd: float = 0.25  # per step, so a seasonal difference multiplies it by the period


class Laplace(NamedTuple):
    """A candidate's evidence, and its posterior's mode and curvature in the widest layout."""

    log_evidence: float
    mode: np.ndarray
    curvature: np.ndarray


class Batch(NamedTuple):
    """Candidates as arrays, a row each."""

    group: np.ndarray  # which differencing
    response: np.ndarray  # of the adjustment
    drift: np.ndarray
    free: np.ndarray  # which coordinates of the widest layout it has

    def take(self, rows: np.ndarray) -> "Batch":
        """Select, and perhaps repeat, rows."""
        return Batch(*(field[rows] for field in self))


class Group:
    """The candidates that share a differencing, and so share calls to the filter."""

    def __init__(
        self, design: Design, anchors: np.ndarray, prior: ParameterPrior, floors: np.ndarray
    ) -> None:
        self.design, self.orders = design, design.orders
        self.mean, self.sd = prior.coordinates(self.orders)
        self._has_drift = self.orders.n_start > 0 and 0 in design.terms
        # A trend far above the noise widens the drift's prior, which would otherwise hold back
        # the continuation of a straight line.
        w = design.differenced
        excess = np.abs(w.mean(axis=0)) / np.sqrt(w.var(axis=0) + VARIANCE_FLOOR) - 1
        self.drift_sd = prior.drift_sd * self.orders.n_start + np.maximum(excess, 0)
        self._dof = design.n_scored - len(design.terms) + self._has_drift
        self._floors = floors + self._dof * VARIANCE_FLOOR
        self._units = np.eye(len(floors))
        full, end = design.filter, np.flatnonzero(anchors)[-1] + 1
        self._n_rest = full.observed.sum() - anchors.sum()
        self._on_anchors = Filter(
            self.orders, anchors[:end], full.responses[:end], full.regressors[:end]
        )

    def log_density(self, points: np.ndarray, batch: Batch, given_anchors: bool) -> np.ndarray:
        """Return log prior plus log likelihood, of all values or of the rest given the anchors."""
        scores = (points - self.mean[:, None]) / self.sd[:, None]
        terms = scores**2 + np.log(2 * np.pi * self.sd**2)[:, None]
        deviance = (terms * batch.free.T).sum(axis=0)
        coefficients = to_coefficients(self.orders, points)
        for rows in self.design.filter.batches(len(deviance)):
            arguments = coefficients[:, rows], batch.response[rows], batch.drift[rows]
            fit = self._regress(self.design.filter, *arguments)
            variance = (fit.sum_of_squares + self._floors[arguments[1]]) / self._dof
            deviance[rows] += fit.log_det
            deviance[rows] += (self._n_rest if given_anchors else self._dof) * np.log(variance)
            if given_anchors:
                deviance[rows] -= self._regress(self._on_anchors, *arguments).log_det
        return np.where(np.isfinite(deviance), -deviance / 2, -np.inf)

    def complete(
        self, points: np.ndarray, batch: Batch, own_terms: TermDraws, rng: np.random.Generator
    ) -> list[Draws]:
        """Draw sigma2 and the regression at each point, and group the draws by response."""
        design, n = self.design, len(batch.drift)
        coefficients = to_coefficients(self.orders, points)
        sigma2 = 1 / rng.chisquare(self._dof, n)
        terms = rng.normal(size=(len(design.terms), n))
        for rows in design.filter.batches(n, own_rows=True):
            arguments = coefficients[:, rows], batch.response[rows], batch.drift[rows]
            fit = self._regress(design.filter, *arguments, own_terms.added(rows))
            sigma2[rows] *= fit.sum_of_squares + self._floors[arguments[1]]
            terms[:, rows] = fit.coefficients(terms[:, rows] * np.sqrt(sigma2[rows]))
        models = []
        for response in np.unique(batch.response):
            own, transform = batch.response == response, design.transforms[response]
            values = coefficients[:, own], design.all_terms(terms[:, own], response), sigma2[own]
            draws = Draws(self.orders, transform, design.x_centre, *values)
            models.append(draws.with_terms(own_terms.ids[own], own_terms.coefficients[:, own]))
        return models

    def _regress(
        self,
        filter: Filter,
        coefficients: np.ndarray,
        response: np.ndarray,
        drift: np.ndarray,
        added: np.ndarray | None = None,
    ) -> Regression:
        """Integrate out the regression; `log_det` also gets the filter's."""
        filtered = filter.run(coefficients, self._units[:, response], own=added)
        if self._has_drift:
            filtered.gram[0, 0] += np.where(drift, self.drift_sd[response] ** -2, _NO_DRIFT)
        fit = regress(filtered.gram)
        return fit._replace(log_det=fit.log_det + filtered.log_det)


class Comparison:
    """Scores the candidates of a space on one series."""

    def __init__(self, adjustment: Adjustment, space: Space, prior: ParameterPrior) -> None:
        """Take the series with its terms, under a transform for each power of the space."""
        self.space, self.adjustment, self._prior = space, adjustment, prior
        self._anchors = _anchors(self._design(space.envelope, drift=False))
        self._log_constants = -adjustment.penalties / 2
        if len(space.powers) > 1:  # else the Jacobian is common to all, and infinite at a zero
            rest = adjustment.typical_y[adjustment.sample.observed & ~self._anchors]
            self._log_constants += [
                each.log_derivative(rest).sum() for each in adjustment.responses
            ]
        self._yearly = [i for i, s in enumerate(space.periods) if s in adjustment.yearly_periods]
        self._groups: dict[PerPeriod, Group] = {}

    def group(self, differences: PerPeriod) -> Group:
        """Return the group of a differencing, building it on first use."""
        if differences not in self._groups:
            design = self._design(self.space.widest(differences), drift=sum(differences) == 1)
            floors = np.resize(self.adjustment.floors, len(design.transforms))
            self._groups[differences] = Group(design, self._anchors, self._prior, floors)
        return self._groups[differences]

    def response(self, candidate: Candidate) -> int:
        """Return the column of the adjustment that a candidate is fitted to."""
        ar, differences, ma, _, power = candidate
        has_year = any(ar[i] or differences[i] or ma[i] for i in self._yearly)
        return has_year * len(self.space.powers) + self.space.powers.index(power)

    def calendar_probabilities(
        self, candidates: Sequence[Candidate], weights: np.ndarray
    ) -> dict[str, float]:
        """Return the probability of each calendar effect, over these weighted candidates."""
        shares = np.bincount(
            list(map(self.response, candidates)), weights, len(self._log_constants)
        )
        return {name: float(shares @ each) for name, each in self.adjustment.probabilities.items()}

    def batch(self, candidates: Sequence[Candidate]) -> Batch:
        """Lay candidates out as arrays."""
        return Batch(
            np.array([self.space.differencings.index(each.differences) for each in candidates]),
            np.array([self.response(each) for each in candidates]),
            np.array([each.drift for each in candidates]),
            self.space.free(candidates),
        )

    def log_density(
        self, points: np.ndarray, batch: Batch, given_anchors: bool = False
    ) -> np.ndarray:
        """Score each column of `points` under the candidate in that row of `batch`."""
        values = np.empty(points.shape[1])
        for index in np.flatnonzero(np.bincount(batch.group)):
            own = np.flatnonzero(batch.group == index)
            group = self.group(self.space.differencings[index])
            values[own] = group.log_density(points[:, own], batch.take(own), given_anchors)
        return values + self._log_constants[batch.response] if given_anchors else values

    def modes(
        self, candidates: Sequence[Candidate], starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's posterior mode, and the curvature there."""
        batch = self.batch(candidates)
        modes = maximize(
            lambda points, rows: self.log_density(points, batch.take(rows)),
            starts * batch.free,
            batch.free,
        )
        return modes.points, modes.curvatures

    def laplace(
        self, candidates: Sequence[Candidate], modes: np.ndarray, curvatures: np.ndarray
    ) -> list[Laplace]:
        """Approximate each candidate's evidence by a normal around its mode."""
        batch = self.batch(candidates)
        log_volumes = batch.free.sum(axis=1) * np.log(2 * np.pi) - np.linalg.slogdet(curvatures)[1]
        log_evidence = self.log_density(modes.T, batch, given_anchors=True) + log_volumes / 2
        return list(map(Laplace, log_evidence.tolist(), modes, curvatures))

    def importance_sample(self, candidate: Candidate, rng: np.random.Generator) -> float:
        """Estimate one candidate's log evidence with a proposal tuned as for the sampler."""
        batch = self.batch([candidate])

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
        has_mean = orders.n_start == 0
        sample, transforms = self.adjustment.sample, self.adjustment.responses
        return Design.build(
            orders, sample, transforms, has_mean or drift, has_mean, self.adjustment.mean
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
