"""The exact sampler against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    InverseGammaPrior,
    NormalPrior,
    Prior,
    simulate_sarma,
)
from tests.reference import (
    assert_moments,
    covariance,
    grid_moments,
    integrated_deviance,
    lag_polynomial,
    midpoints,
)

LONG = {"d": 0, "n_draws": 20_000, "random_state": 0}


def on_grid(y, polynomials, *grids, lags=(), X=None):
    """Return the log posterior under 1 / sigma2 and flat priors, and sigma2's conditional mean."""
    rows = zip(*map(np.ravel, grids), strict=True)
    squares, log_det, dof = np.array(
        [integrated_deviance(*polynomials(*row), lags, y, X) for row in rows]
    ).T
    return (-(dof * np.log(squares) + log_det) / 2).reshape(grids[0].shape), (
        squares / (dof - 2)
    ).reshape(grids[0].shape)


def test_airline(airline_fit):
    draws = airline_fit.posterior_.draws
    assert_moments(draws["theta[1]"], -0.395, 0.088, rounding=0.0005)
    assert_moments(draws["Theta[1]"], -0.548, 0.076, rounding=0.0005)
    assert airline_fit.summary()["ess"].min() >= 1000


@pytest.mark.parametrize(
    ("n", "Theta", "gaps"), [(60, -0.4, []), (28, -1.0, []), (50, -0.5, [1, 9, 10, 30])]
)
def test_seasonal_ma(n, Theta, gaps):
    y = simulate_sarma(n, theta=0.4, Theta=Theta, sp=4, D=1, sigma2=9, random_state=1).to_numpy(
        copy=True
    )
    y[gaps] = np.nan
    grids = np.meshgrid(*[midpoints(-1, 1, 50)] * 2)
    log_density, sigma2 = on_grid(
        y, lambda a, b: ([1], lag_polynomial((1, [a]), (4, [b]))), *grids, lags=(4,)
    )
    draws = BayesianSMAForecaster(sp=4, D=1, **LONG).fit(y).posterior_.draws
    theta, seasonal, variance = grid_moments(log_density, *grids, sigma2)
    assert_moments(draws["theta[1]"], *theta)
    assert_moments(draws["Theta[1]"], *seasonal)
    assert_moments(draws["sigma2"], variance[0])
    assert (draws[["theta[1]", "Theta[1]"]].abs() < 1).all(axis=None)


def test_mixed_model_on_a_ridge_with_regression():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": 50 + rng.normal(size=40)})
    y = 3 + 2 * X["x"] + rng.normal(size=40)
    # Nodes crowd towards a unit root, where the flat intercept makes the density unbounded.
    angle, theta = np.meshgrid(midpoints(-np.pi / 2, np.pi / 2, 60), midpoints(-1, 1, 50))
    design = np.column_stack([np.ones(40), X])
    log_density, _ = on_grid(
        y.to_numpy(), lambda a, b: ([1, -a], [1, b]), np.sin(angle), theta, X=design
    )

    def slope(phi, theta):
        weighted = np.linalg.solve(covariance([1, -phi], [1, theta], 40), design)
        return np.linalg.solve(design.T @ weighted, weighted.T @ y)[1]

    slopes = np.vectorize(slope)(np.sin(angle), theta)
    expected = grid_moments(log_density + np.log(np.cos(angle)), np.sin(angle), theta, slopes)
    draws = BayesianSARMAForecaster(sp=1, **LONG).fit(y, X).posterior_.draws
    assert_moments(draws["phi[1]"], *expected[0])
    assert_moments(draws["theta[1]"], *expected[1])
    assert_moments(draws["beta[x]"], expected[2][0])


def test_augmented_prior_is_flat_on_the_invertible_region():
    y = simulate_sarma(40, theta=0.3, Theta=-0.5, lambda_=0.2, sp=2, random_state=0).to_numpy()
    nodes = 2 * stats.qmc.Sobol(3, seed=0).random(2**14) - 1
    theta, Theta, extra = nodes[:, 0], nodes[:, 1], 2 * nodes[:, 2]
    ma = np.column_stack([np.ones(len(nodes)), theta, Theta, theta * Theta + extra])
    inside = np.array([np.abs(np.roots(row)).max() < 1 for row in ma])
    log_density, _ = on_grid(y, lambda i: ([1], ma[i]), np.flatnonzero(inside))
    expected = grid_moments(log_density, theta[inside], Theta[inside], extra[inside])
    model = AugmentedSMAForecaster(sp=2, d=0, with_intercept=False, n_draws=4000, random_state=0)
    draws = model.fit(y).posterior_.draws
    for name, moments in zip(["theta[1]", "Theta[1]", "lambda[1,1]"], expected, strict=True):
        assert_moments(draws[name], *moments)


@pytest.mark.parametrize(
    "prior",
    [
        None,
        Prior.jeffreys(),
        Prior(theta=NormalPrior([0.2, -0.3], cov=[[0.1, 0.03], [0.03, 0.05]])),
    ],
)
def test_priors_on_a_second_order_factor(prior):
    y = simulate_sarma(12, theta=[0.5, 0.2], random_state=0).to_numpy()
    first, second = np.meshgrid(*[midpoints(-1, 1, 50)] * 2)  # partial autocorrelations
    grids = first * (1 + second), second
    log_density, _ = on_grid(y, lambda a, b: ([1], [1, a, b]), *grids)
    if prior is not None:
        log_density += np.log(1 + second)
    if prior is not None and prior.theta is not None:
        log_density += stats.multivariate_normal(prior.theta.mean, prior.theta.cov).logpdf(
            np.dstack(grids)
        )
    draws = (
        BayesianSMAForecaster(q=2, sp=1, with_intercept=False, prior=prior, **LONG)
        .fit(y)
        .posterior_.draws
    )
    for name, moments in zip(
        ["theta[1]", "theta[2]"], grid_moments(log_density, *grids), strict=True
    ):
        assert_moments(draws[name], *moments)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("boxcox", [None, 0.5])
def test_proper_priors_in_the_users_units(scaled, boxcox):
    z = 30 + simulate_sarma(20, theta=0.5, sigma2=4, random_state=0).to_numpy()
    y = z if boxcox is None else (1 + boxcox * z) ** (1 / boxcox)
    prior = Prior(
        theta=NormalPrior(-0.2, sd=0.15, scaled=scaled),
        intercept=NormalPrior(28, sd=0.5, scaled=scaled),
        sigma2=InverseGammaPrior(4, 20),
    )
    theta, mean, sigma2 = (
        midpoints(-1, 1, 60),
        midpoints(24, 34, 80)[:, None],
        midpoints(0.5, 30, 150),
    )
    unit = np.sqrt(sigma2) if scaled else 1
    log_density = []
    for each in theta:
        cov = covariance([1], [1, each], 20)
        squares = np.sum((z - mean) * np.linalg.solve(cov, (z - mean).T).T, axis=1, keepdims=True)
        log_density.append(
            -(20 * np.log(sigma2) + np.linalg.slogdet(cov)[1] + squares / sigma2) / 2
            + stats.norm.logpdf(each, -0.2, 0.15 * unit)
            + stats.norm.logpdf(mean, 28, 0.5 * unit)
            + stats.invgamma.logpdf(sigma2, 4, scale=20)
        )
    expected = grid_moments(np.array(log_density), theta[:, None, None], mean, sigma2)
    draws = BayesianSMAForecaster(sp=1, boxcox=boxcox, prior=prior, **LONG).fit(y).posterior_.draws
    for name, moments in zip(["theta[1]", "intercept", "sigma2"], expected, strict=True):
        assert_moments(draws[name], *moments)


def test_prior_on_beta_combines_with_a_flat_intercept():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": 100 + 3 * rng.normal(size=15)})
    y = 5 + 2 * X["x"] + rng.normal(size=15)
    prior = Prior(beta=NormalPrior(1.5, sd=0.1, scaled=True))
    design, precision = np.column_stack([np.ones(15), X]), np.diag([0, 100.0])
    mean = np.linalg.solve(design.T @ design + precision, design.T @ y + precision @ [0, 1.5])
    draws = BayesianSMAForecaster(q=0, sp=1, prior=prior, **LONG).fit(y, X).posterior_.draws
    assert_moments(draws["intercept"], mean[0])
    assert_moments(draws["beta[x]"], mean[1])


def test_warm_up_and_thinning_set_the_chains(airline):
    model = BayesianSMAForecaster(d=1, D=1, n_draws=1000, n_chains=3, random_state=0)
    plain = model.fit(airline).posterior_.draws["theta[1]"]
    assert plain.unstack("draw").shape == (3, 334)
    thinned = model.set_params(thin=6).fit(airline).posterior_.draws["theta[1]"]
    assert (thinned.diff() == 0).mean() < (plain.diff() == 0).mean() / 4
    assert (
        not model.set_params(thin=1, n_warmup=0)
        .fit(airline)
        .posterior_.draws["theta[1]"]
        .equals(plain)
    )
