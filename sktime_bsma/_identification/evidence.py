"""The evidence of candidate models under the exact likelihood.

Differencing and flat priors leave a model's density undefined for some observations. Those are
set aside as *anchors*, the same for all candidates, and each is scored on p(rest | anchors).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import log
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
from sktime_bsma._identification.space import Candidate, Space
from sktime_bsma._model.orders import Orders
from sktime_bsma._terms.adjustment import Adjustment

_FINE, _ROUGH = 0.05, 1.0  # the gain in log density that is worth another Newton step
_ROUGH_PER_STEP = 0.002  # on a long series, whose evidence is tempered harder
_NO_DRIFT = 1e30  # a prior precision that holds the drift at zero


def uniform_prior(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and sd of coordinates whose partial autocorrelations are uniform."""
    return np.zeros(orders.n_coefficients), np.ones(orders.n_coefficients)


class ParameterPrior(NamedTuple):
    """Proper priors within a model: normal on coordinates, and N(0, sigma2 sd**2) on the drift.

    With `pools_variance`, the errors among the anchors inform sigma2 too, so that a model answers
    for what happened in the first season.
    """

    coordinates: Callable[[Orders], tuple[np.ndarray, np.ndarray]] = uniform_prior
    drift_sd: float = 0.25  # per step, so a seasonal difference multiplies it by the period
    pools_variance: bool = False


class Batch(NamedTuple):
    """Candidates as arrays, a row each."""

    group: np.ndarray  # which differencing
    response: np.ndarray  # of the adjustment
    drift: np.ndarray
    free: np.ndarray  # which coordinates of the widest layout it has

    def take(self, rows: np.ndarray | slice) -> "Batch":
        """Select, and perhaps repeat, rows."""
        return Batch(self.group[rows], self.response[rows], self.drift[rows], self.free[rows])


class Scored(NamedTuple):
    """Candidates with their evidence, and their posteriors' modes and curvatures."""

    candidates: np.ndarray
    batch: Batch
    log_prior: np.ndarray
    log_evidence: np.ndarray
    modes: np.ndarray
    curvatures: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Scored":
        """Select rows."""
        return Scored(self.candidates[rows], self.batch.take(rows), *(f[rows] for f in self[2:]))

    def joined(self, other: "Scored") -> "Scored":
        """Append rows."""
        batch = Batch(*map(np.concatenate, zip(self.batch, other.batch, strict=True)))
        rest = map(np.concatenate, zip(self[2:], other[2:], strict=True))
        return Scored(np.concatenate([self.candidates, other.candidates]), batch, *rest)


class Layout(NamedTuple):
    """What it takes to turn candidates into a `Batch`."""

    space: Space
    carriers: tuple[int, ...]  # the longest that a model has factors at picks its variant
    variant: int | None = None  # that all models get instead

    def batch(self, candidates: Sequence[Candidate]) -> Batch:
        """Lay candidates out as arrays."""
        space = self.space
        variants = [
            (space.periods.index(period), variant)
            for variant, period in enumerate(self.carriers, start=1)
            if period in space.periods
        ]
        responses = [
            (
                self.variant
                or max((k for i, k in variants if ar[i] or differences[i] or ma[i]), default=0)
            )
            * len(space.powers)
            + space.powers.index(power)
            for ar, differences, ma, _, power in candidates
        ]
        return Batch(
            np.array([space.differencings.index(each.differences) for each in candidates], int),
            np.array(responses, int),
            np.array([each.drift for each in candidates], bool),
            space.free(candidates),
        )


class Group:
    """The candidates that share a differencing, and so share calls to the filter."""

    def __init__(
        self, design: Design, anchors: np.ndarray, prior: ParameterPrior, adjustment: Adjustment
    ) -> None:
        floors, share = adjustment.floors, len(design.filter.observed) / len(adjustment.sample.y)
        self.design, self.orders = design, design.orders
        self.mean, self.sd = prior.coordinates(self.orders)
        self._has_drift = self.orders.n_start > 0 and 0 in design.terms
        # A trend far above the noise widens the drift's prior, which would otherwise hold back
        # the continuation of a straight line.
        w, hidden = design.differenced, share * adjustment.prior_squares
        excess = (
            np.abs(w.mean(axis=0)) / np.sqrt(w.var(axis=0) + hidden / len(w) + VARIANCE_FLOOR) - 1
        )
        self.drift_sd = prior.drift_sd * self.orders.n_start + np.maximum(excess, 0)
        self._dof = design.n_scored - len(design.terms) + self._has_drift
        self._resolution = np.resize(floors, len(design.transforms)) + self._dof * VARIANCE_FLOOR
        self._floors = self._resolution + hidden
        self._units = np.eye(len(self._floors))
        # In a series that moves in steps, the anchors may hold the only move.
        self._pools_variance = prior.pools_variance or bool(floors.any())
        full, end = design.filter, np.flatnonzero(anchors)[-1] + 1
        self._without_drift = replace(full, regressors=full.regressors[:, self._has_drift :])
        self._n_rest = full.observed.sum() - anchors.sum()
        self._on_anchors = Filter(
            self.orders, anchors[:end], full.responses[:end], full.regressors[:end]
        )

    def deviance(
        self, coefficients: np.ndarray, response: np.ndarray, drift: np.ndarray, given_anchors: bool
    ) -> np.ndarray:
        """Return minus twice the log likelihood, of all values or of the rest given the anchors."""
        deviance = np.empty(len(response))
        for rows in self.design.filter.batches(len(deviance)):
            arguments = coefficients[:, rows], response[rows], drift[rows]
            full = self.design.filter if drift[rows].any() else self._without_drift
            fit = self._regress(full, *arguments)
            squares, log_det, dof = fit.sum_of_squares, fit.log_det, self._dof
            if given_anchors:
                start = self._regress(self._on_anchors, *arguments)
                log_det = log_det - start.log_det
                if not self._pools_variance:
                    squares, dof = np.maximum(squares - start.sum_of_squares, 0), self._n_rest
            variance = (squares + self._floors[arguments[1]]) / dof
            deviance[rows] = (self._n_rest if given_anchors else dof) * np.log(variance) + log_det
        return deviance

    def complete(
        self,
        coefficients: np.ndarray,
        batch: Batch,
        own_terms: TermDraws,
        kinds: np.ndarray,
        rng: np.random.Generator,
    ) -> list[Draws]:
        """Draw sigma2 and the regression at each column; group the draws by `kinds`, in order.

        If those of a kind share their coefficients and have no regression, one of them is filtered,
        with its terms integrated out.
        """
        design, n = self.design, len(batch.drift)
        sigma2 = 1 / rng.chisquare(self._dof, n)
        terms = rng.normal(size=(len(design.terms), n))
        _, firsts, first_of = np.unique(kinds, return_index=True, return_inverse=True)
        if not len(terms) and (coefficients == coefficients[:, firsts[first_of]]).all():
            arguments = coefficients[:, firsts], batch.response[firsts], batch.drift[firsts]
            squares = self._regress(design.filter, *arguments).sum_of_squares
            sigma2 *= (squares + self._floors[arguments[1]])[first_of]
        else:
            for rows in design.filter.batches(n, own_rows=True):
                arguments = coefficients[:, rows], batch.response[rows], batch.drift[rows]
                fit = self._regress(design.filter, *arguments, own_terms.added(rows))
                sigma2[rows] *= fit.sum_of_squares + self._resolution[arguments[1]]
                terms[:, rows] = fit.coefficients(terms[:, rows] * np.sqrt(sigma2[rows]))
        models = []
        for kind in np.unique(kinds):
            own = kinds == kind
            response = batch.response[own][0]
            values = coefficients[:, own], design.all_terms(terms[:, own], response), sigma2[own]
            draws = Draws(self.orders, design.transforms[response], design.x_centre, *values)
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
        log_det = filtered.log_det
        if self._has_drift and len(filtered.gram) > len(self.design.terms):
            filtered.gram[0, 0] += np.where(drift, self.drift_sd[response] ** -2, _NO_DRIFT)
            log_det = log_det - log(_NO_DRIFT) * ~drift
        fit = regress(filtered.gram)
        return Regression(fit.factor, fit.log_det + log_det, fit.sum_of_squares)


class Comparison:
    """Scores the candidates of a space on one series, or on its last `window` steps."""

    def __init__(
        self, adjustment: Adjustment, space: Space, prior: ParameterPrior, window: int | None = None
    ) -> None:
        """Take the series with its terms, under a transform for each power of the space."""
        self.space, self.adjustment, self._prior = space, adjustment, prior
        self.layout, self.reference = Layout(space, adjustment.carriers), adjustment.reference
        n = len(adjustment.sample.y)
        self._first = 0 if window is None else n - window
        self.length = n - self._first
        self._rough = max(_ROUGH, self.length * _ROUGH_PER_STEP)
        self._anchors = _anchors(self._design(space.envelope, False, self._first))
        n_given = 0 if window else int(np.flatnonzero(self._anchors)[-1]) + 1
        self._log_constants = -adjustment.penalties(n_given) / 2 * self.length / n
        if len(space.powers) > 1:  # else the Jacobian is common to all, and infinite at a zero
            rest = adjustment.typical_y[self._first :][~self._anchors]
            rest = rest[~np.isnan(rest)]
            self._log_constants += [t.log_derivative(rest).sum() for t in adjustment.responses]
        self._groups: dict[tuple[int, int], Group] = {}
        priors = [prior.coordinates(space.widest(each)) for each in space.differencings]
        means, sds = np.array(priors).transpose(1, 2, 0)
        self._priors = np.array([means, sds, np.log(2 * np.pi * sds**2)])
        self._widest = space.widest(space.differencings[0])

    def group(self, index: int, whole: bool = False) -> Group:
        """Return the group of a differencing, on the window or on the `whole` series."""
        key = index, 0 if whole else self._first
        if key not in self._groups:
            differences = self.space.differencings[index]
            design = self._design(self.space.widest(differences), sum(differences) == 1, key[1])
            self._groups[key] = Group(design, self._anchors, self._prior, self.adjustment)
        return self._groups[key]

    def log_density(
        self, points: np.ndarray, batch: Batch, given_anchors: bool = False
    ) -> np.ndarray:
        """Return log prior plus log likelihood of each column, under that row of `batch`."""
        means, sds, log_norms = self._priors.take(batch.group, axis=2)
        deviance = ((((points - means) / sds) ** 2 + log_norms) * batch.free.T).sum(axis=0)
        coefficients = to_coefficients(self._widest, points)
        for index in np.flatnonzero(np.bincount(batch.group)).tolist():
            own = np.flatnonzero(batch.group == index)
            arguments = coefficients[:, own], batch.response[own], batch.drift[own]
            deviance[own] += self.group(index).deviance(*arguments, given_anchors)
        values = np.where(np.isfinite(deviance), -deviance / 2, -np.inf)
        return values + self._log_constants[batch.response] if given_anchors else values

    def modes(
        self, batch: Batch, starts: np.ndarray, rough: bool, moving: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's mode, in all or the `moving` coordinates, and its curvature."""
        modes = maximize(
            lambda points, rows: self.log_density(points, batch.take(rows)),
            starts * batch.free,
            batch.free if moving is None else moving,
            self._rough if rough else _FINE,
            leap=rough,
        )
        return modes.points, modes.curvatures

    def laplace(self, batch: Batch, modes: np.ndarray, log_volumes: np.ndarray) -> np.ndarray:
        """Approximate each log evidence by a normal, whose sds multiply to exp(`log_volumes`)."""
        constants = batch.free.sum(axis=1) * np.log(2 * np.pi) / 2
        return self.log_density(modes.T, batch, given_anchors=True) + log_volumes + constants

    def importance_sample(self, candidate: Candidate, rng: np.random.Generator) -> float:
        """Estimate one candidate's log evidence with a proposal tuned as for the sampler."""
        batch = self.layout.batch([candidate])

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

    def _design(self, orders: Orders, drift: bool, first: int) -> Design:
        has_mean, rows = orders.n_start == 0, slice(first, None)
        sample, removed = self.adjustment.sample.at(rows), self.adjustment.mean[rows]
        transforms = self.adjustment.responses
        return Design.build(orders, sample, transforms, has_mean or drift, has_mean, removed)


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
