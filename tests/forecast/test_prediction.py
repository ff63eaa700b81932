"""The predictive distribution against dense conditioning, quadrature and simulation."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sktime_bsma import (
    AutoBayesianSARMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    simulate_sarma,
)
from sktime_bsma._arima.transform import Transform
from sktime_bsma._forecast.mixture import Mixture, energy
from sktime_bsma._forecast.normals import Normals
from tests import reference
from tests.reference import Z

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(params=[[], [0, 2, 17, 18, 37, 39]], ids=["complete", "gaps"])
def dense(request):
    """A logged series with drift and a regressor, and each draw's dense normal forecast."""
    X = pd.DataFrame({"x": np.sin(np.arange(46))})
    z = simulate_sarma(
        40, phi=0.5, Theta=-0.7, sp=4, D=1, intercept=0.1, sigma2=0.01, random_state=0
    )
    z += 0.2 * X["x"][:40]
    z[request.param] = np.nan
    model = BayesianSARMAForecaster(sp=4, D=1, with_intercept=True, n_draws=24, random_state=0)
    plain, logged = model.clone().fit(z, X), model.clone().set_params(boxcox=0).fit(np.exp(z), X)

    def normals(forecaster, seen, ahead):
        for _, draw in forecaster.posterior_.draws.iterrows():
            ma = reference.lag_polynomial((1, [draw["theta[1]"]]), (4, [draw["Theta[1]"]]))
            trend = draw["intercept"] * np.arange(46) / 4 + draw["beta[x]"] * X["x"].to_numpy()
            known = np.r_[z[:seen] - trend[:seen], np.full(ahead, np.nan)]
            mean, cov = reference.conditional([1, -draw["phi[1]"]], ma, (4,), known)
            yield mean[-ahead:] + trend[seen : seen + ahead], draw["sigma2"] * cov[-ahead:, -ahead:]

    return (
        plain,
        logged,
        X,
        lambda *arguments: map(np.array, zip(*normals(*arguments), strict=True)),
    )


def test_mean_quantiles_and_covariance(dense):
    model, _, X, normals = dense
    means, covs = normals(model, 40, 6)
    fh = range(1, 7)
    expected = covs.mean(axis=0) + np.cov(means.T, ddof=0)
    np.testing.assert_allclose(model.predict(fh, X), means.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(model.predict_var(fh, X, cov=True), expected, atol=1e-9)
    np.testing.assert_allclose(model.predict_var(fh, X).iloc[:, 0], np.diag(expected), rtol=1e-7)
    sds = np.sqrt(np.diagonal(covs, axis1=1, axis2=2))
    for alpha, column in model.predict_quantiles(fh, X, alpha=[0.001, 0.3, 0.975])[0].items():
        np.testing.assert_allclose(
            stats.norm.cdf(column, means, sds).mean(axis=0), alpha, atol=1e-8
        )


def test_back_transformed_median_and_covariance(dense):
    _, model, X, normals = dense
    means, covs = normals(model, 40, 6)
    variances = np.diagonal(covs, axis1=1, axis2=2)
    levels = np.exp(means + variances / 2)
    second = (levels[:, :, None] * levels[:, None, :] * np.exp(covs)).mean(axis=0)
    expected = second - np.outer(levels.mean(axis=0), levels.mean(axis=0))
    np.testing.assert_allclose(model.predict_var(range(1, 7), X, cov=True), expected, rtol=1e-6)
    medians = np.log(model.predict(range(1, 7), X))
    np.testing.assert_allclose(stats.norm.cdf(medians, means, np.sqrt(variances)).mean(axis=0), 0.5)


@pytest.mark.parametrize("position", [10, 17, 18, 19, 39])
def test_in_sample_is_one_step_ahead(dense, position):
    model, _, _, normals = dense
    means, covs = normals(model, position, 1)
    assert model.predict([position - 39]).item() == pytest.approx(means.mean(), abs=1e-8)
    assert model.predict_var([position - 39]).iloc[0, 0] == pytest.approx(covs.mean() + means.var())


def test_paths_have_the_joint_distribution(dense):
    model, _, X, normals = dense
    means, covs = normals(model, 40, 6)
    totals = model.sample_paths(range(1, 7), X, n_paths=5000, random_state=0).sum()
    sds = np.sqrt(covs.sum(axis=(1, 2)))
    levels = stats.norm.cdf(totals.to_numpy()[:, None], means.sum(axis=1), sds).mean(axis=1)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_paths_of_a_model_average_match_its_marginals_and_covariance(airline):
    model = AutoBayesianSARMAForecaster(random_state=0).fit(airline)
    paths = model.sample_paths([1, 12], n_paths=20_000, random_state=0).to_numpy()
    below = paths < model.predict_quantiles([1, 12], alpha=0.1).to_numpy()
    reference.assert_share(below.T, 0.1)
    products = np.prod(paths - paths.mean(axis=1, keepdims=True), axis=0)
    expected = model.predict_var([1, 12], cov=True).iloc[0, 1]
    assert abs(products.mean() - expected) < Z * stats.sem(products)


@pytest.mark.parametrize("kind", [BayesianSMAForecaster, AutoBayesianSARMAForecaster])
def test_a_step_does_not_depend_on_the_others(airline, kind):
    model = kind(d=1, D=1, random_state=0).fit(airline)
    everything, one = range(-20, 30), [7]
    for method in (model.predict, model.predict_interval, model.predict_var):
        np.testing.assert_array_equal(method(everything).loc[["1961-07"]], method(one))
    paths = model.sample_paths(range(1, 30), n_paths=50)
    np.testing.assert_allclose(paths.loc[["1961-07"]], model.sample_paths(one, n_paths=50), 1e-14)


MIXTURES = {
    "one normal": (Transform(), [0.0], [1.0]),
    "two modes": (Transform(), [-4.0, 3.0, 3.5], [0.3, 1.0, 0.2]),
    "lognormal": (Transform(0.0, 2.0), [0.0, 0.5], [0.4, 0.7]),
    "root": (Transform(0.5, 3.0), [0.2, 0.4], [0.3, 0.2]),
}


@pytest.mark.parametrize(("transform", "means", "sds"), MIXTURES.values(), ids=MIXTURES)
def test_mixture_against_quadrature(transform, means, sds):
    mixture = Mixture(Normals(transform, np.array([means]), np.array([sds])))

    def cdf(y):
        z = y if transform.power is None else -np.inf
        if transform.power is not None and y > 0:
            z = stats.boxcox(np.array([y / transform.centre]), transform.power)[0]
        return np.mean(stats.norm.cdf(z, means, sds))

    def integral(function):
        edges = [-30, -4, 0, 1, 3.5, 10, 50, 2000]
        return sum(integrate.quad(function, *ends)[0] for ends in pairwise(edges))

    at = np.array([1.0])
    crps = integral(lambda y: (cdf(y) - (y >= 1)) ** 2)
    mean = integral(lambda y: (y > 0) - cdf(y))
    variance = integral(lambda y: 2 * y * ((y > 0) - cdf(y))) - mean**2
    distance, spread = (energy(mixture.cdf, mixture.quantile, y) for y in (at, None))
    assert (distance - spread / 2)[0] == pytest.approx(crps, rel=1e-3)
    assert mixture.mean()[0] == pytest.approx(mean, abs=1e-6)
    assert mixture.variance()[0] == pytest.approx(variance, rel=1e-6)
    assert mixture.log_pdf(at)[0] == pytest.approx(
        np.log((cdf(1.0001) - cdf(0.9999)) / 0.0002), abs=1e-5
    )
    for probability in (1e-6, 0.02, 1 / 3 + 1e-3, 0.5, 0.999):
        assert cdf(mixture.quantile(probability)[0]) == pytest.approx(probability, rel=1e-6)


def test_a_root_transform_puts_its_lower_tail_at_zero():
    mixture = Mixture(Normals(Transform(0.5, 1.0), np.array([[-1.0]]), np.array([[1.0]])))
    assert mixture.cdf(np.zeros(1))[0] == pytest.approx(stats.norm.cdf(-1))
    assert mixture.quantile(0.1)[0] == 0
    assert mixture.quantile(0.5)[0] == pytest.approx(0.25)


def test_simulation_starts_in_the_stationary_distribution():
    rng = np.random.default_rng(0)
    settings = {"phi": 0.9, "theta": 0.3, "Theta": -0.5, "lambda_": 0.2, "sp": 2, "sigma2": 4}
    series = np.array(
        [simulate_sarma(5, **settings, intercept=3, random_state=rng) for _ in range(1500)]
    )
    root = np.linalg.cholesky(4 * reference.covariance([1, -0.9], [1, 0.3, -0.5, 0.05], 5))
    white = np.linalg.solve(root, (series - 3).T)
    assert min(stats.kstest(row, "norm").pvalue for row in white) > 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phi": 1.0}, "stationary"),
        ({"Theta": 0.5}, "sp"),
        ({"D": 1}, "sp"),
        ({"sigma2": 0}, "sigma2"),
        ({"theta": 0.5, "Theta": 0.5, "sp": 4, "lambda_": [1, 2]}, "lambda_"),
    ],
)
def test_simulation_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate_sarma(10, **arguments)


def test_quantiles_when_one_draw_explodes():
    mixture = Mixture(Normals(Transform(), np.array([[0, 0, 0, 1e60]]), np.ones((1, 4))))
    quantiles = [mixture.quantile(p)[0] for p in (0.375, 0.875)]
    np.testing.assert_allclose(quantiles, [0, 1e60], atol=1e-6)
