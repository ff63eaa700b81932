"""Each conditional of the papers' sampler against its joint density, written out term by term."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from sktime_bsma import InverseGammaPrior, NormalPrior, Prior
from sktime_bsma._arima.design import Design, Sample
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.transform import Transform
from sktime_bsma._kernels import gibbs
from sktime_bsma._papers.gibbs import build_model
from tests.reference import lag_polynomial

N, SIGMA2, CHI_SQUARE = 50, 1.7, 40.0
SIZES = {"phi": 2, "Phi": 1, "theta": 1, "Theta": 2, "lambda_": 2, "beta": 2}
SIZES |= {"starting_observations": 5, "starting_errors": 7}
ROWS = {
    name: slice(end - SIZES[name], end)
    for name, end in zip(SIZES, np.cumsum([*SIZES.values()]), strict=True)
}


class Problem:
    """An augmented SARMA(2,1)(1,2) at period 3 with regressors, and priors with non-zero means."""

    def __init__(self, scaled):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(N, 2))
        self.X = X / np.abs(X).max(axis=0)
        # With no least-squares fit and unit scales, the engine's units are these.
        self.w = (np.eye(N) - self.X @ np.linalg.pinv(self.X)) @ rng.normal(size=N)
        self.priors = {
            name: NormalPrior(rng.normal(size=size) / 4, cov=np.eye(size) / 2 + 0.1, scaled=scaled)
            for name, size in SIZES.items()
        }
        prior = Prior(**self.priors, sigma2=InverseGammaPrior(2.5, 1.5))
        orders = Orders((1, 3), (2, 1), (0, 0), (1, 2), augmented=True)
        design = Design.build(orders, Sample(self.w, self.X), (Transform(),), with_intercept=False)
        self.model, fit, self.dof = build_model(design, prior, "nls")
        self.errors, self.start = fit.errors, rng.normal(size=sum(SIZES.values())) / 4

    def sweep(self, noise):
        state, trace = self.start.copy(), np.empty((1, 11))
        gibbs.run_sweeps(self.model, state, SIGMA2, noise[None], np.array([CHI_SQUARE]), trace)
        return state, trace[0, -1]

    def sides(self, state):
        part = {name: state[rows] for name, rows in ROWS.items()}
        ar = lag_polynomial((1, -part["phi"]), (3, -part["Phi"]))
        ma = lag_polynomial((1, part["theta"]), (3, part["Theta"]))
        ma[[4, 7]] += part["lambda_"]
        series = np.r_[part["starting_observations"][::-1], self.w - self.X @ part["beta"]]
        return np.convolve(series, ar, "valid"), ma, part["starting_errors"]

    def residuals(self, state):
        """With the errors fixed, and zero before the start."""
        left, ma, _ = self.sides(state)
        return left - lfilter(np.r_[0, ma[1:]], 1, self.errors)

    def first_errors(self, state):
        """Solved from the first equations, with the drawn starting errors."""
        left, ma, starting = self.sides(state)
        errors = list(starting[::-1])
        for t in range(7):
            errors.append(left[t] - ma[:0:-1] @ errors[-7:])
        return np.array(errors[7:])

    def conditional(self, name, state, residuals, sigma2):
        """The residuals are linear in one block, so differences give its design exactly."""
        rows, prior, state = ROWS[name], self.priors[name], state.copy()
        state[rows] = 0
        z = residuals(state)
        design = np.column_stack([z - residuals(state + unit) for unit in np.eye(len(state))[rows]])
        precision = np.linalg.inv(prior.cov) / (sigma2 if prior.scaled else 1)
        cov = np.linalg.inv(design.T @ design / sigma2 + precision)
        return cov @ (design.T @ z / sigma2 + precision @ prior.mean), cov


@pytest.fixture(scope="module", params=[True, False], ids=["scaled", "plain"])
def problem(request):
    return Problem(request.param)


@pytest.mark.parametrize("name", SIZES)
def test_normal_conditional(problem, name):
    rows, zeros = ROWS[name], np.zeros(len(problem.start))
    swept, new_sigma2 = problem.sweep(zeros)
    # Earlier blocks are new when this one is drawn, and later ones still old.
    state = np.r_[swept[: rows.start], problem.start[rows.start :]]
    conditional = partial(problem.conditional, name, state)
    if name.startswith("starting"):
        mean, cov = conditional(problem.first_errors, new_sigma2)
    else:
        mean, cov = conditional(problem.residuals, SIGMA2)
    root = np.column_stack(
        [problem.sweep(unit)[0][rows] - mean for unit in np.eye(len(zeros))[rows]]
    )
    np.testing.assert_allclose(swept[rows], mean, atol=1e-9)
    np.testing.assert_allclose(root @ root.T, cov, atol=1e-9)


def test_variance_conditional(problem):
    swept, sigma2 = problem.sweep(np.zeros(len(problem.start)))
    state = np.r_[swept[:10], problem.start[10:]]
    scale, dof = 3 + np.sum(problem.residuals(state) ** 2), N + 5
    for name, prior in problem.priors.items():
        if prior.scaled:
            deviation = state[ROWS[name]] - prior.mean
            scale, dof = (
                scale + deviation @ np.linalg.solve(prior.cov, deviation),
                dof + SIZES[name],
            )
    assert problem.dof == dof
    assert sigma2 == pytest.approx(scale / CHI_SQUARE)
