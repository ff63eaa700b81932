"""The papers' sampler through the forecasters, and the tests of interaction."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    simulate_sarma,
)
from sktime_bsma._arima.orders import Orders
from sktime_bsma._papers.innovations import INITIAL_FITS
from tests.reference import Z, lag_polynomial

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

PAPERS = {"likelihood": "approximate", "random_state": 0}
LIKELIHOODS = ["exact", "approximate"]


def test_ahmeds_table_10(airline):
    model = AugmentedSMAForecaster(d=1, D=1, boxcox=0, n_draws=12_000, thin=3, **PAPERS).fit(
        airline
    )
    published = [[-0.3694, 0.0888], [-0.6040, 0.0952], [0.0128, 0.1106]]
    np.testing.assert_allclose(model.summary()[["mean", "sd"]][:3], published, atol=0.01)
    assert model.summary().loc["sigma2", "mean"] == pytest.approx(0.0014, abs=0.00005)
    assert model.multiplicativity_test().multiplicative


def test_least_squares_matches_a_general_optimizer():
    w = simulate_sarma(200, phi=0.5, theta=0.3, Theta=-0.6, sp=4, random_state=0).to_numpy()

    def squares(x):
        return np.sum(signal.lfilter([1, -x[0]], lag_polynomial((1, x[1:2]), (4, x[2:])), w) ** 2)

    fit = INITIAL_FITS["nls"](Orders((1, 4), (1, 0), (0, 0), (1, 1)), w, np.empty((200, 0)))
    expected = optimize.minimize(squares, [0.5, 0.3, -0.6], method="Nelder-Mead", tol=1e-9).x
    np.testing.assert_allclose(fit.coefficients, expected, atol=1e-4)


@pytest.mark.parametrize("name", INITIAL_FITS)
def test_initial_fits_are_consistent(name):
    n = 20_000
    w = simulate_sarma(
        n, phi=0.5, theta=0.3, Theta=-0.5, lambda_=0.2, sp=4, random_state=0
    ).to_numpy()
    fit = INITIAL_FITS[name](Orders((1, 4), (1, 0), (0, 0), (1, 1), True), w, np.empty((n, 0)))
    # No coefficient's standard error is above 2 / sqrt(n) here.
    np.testing.assert_allclose(fit.coefficients, [0.5, 0.3, -0.5, 0.2], atol=Z * 2 / np.sqrt(n))


def test_the_initial_fit_matters(airline):
    model = BayesianSMAForecaster(d=1, D=1, boxcox=0, **PAPERS)
    least_squares = model.fit(airline).summary()["mean"]
    assert (
        not model.set_params(initial_fit="innovations")
        .fit(airline)
        .summary()["mean"]
        .equals(least_squares)
    )
    with pytest.warns(UserWarning, match="initial_fit"):
        model.set_params(likelihood="exact").fit(airline)


def test_agrees_with_the_exact_sampler_on_a_long_series_with_everything():
    X = pd.DataFrame({"x": np.sin(np.arange(3003))})
    y = simulate_sarma(
        3000, phi=0.5, Theta=(0.4, -0.3), sp=(3, 8), d=1, intercept=0.2, random_state=0
    )
    y += 2 * X["x"][:3000]
    model = BayesianSARMAForecaster(q=0, sp=(3, 8), d=1, with_intercept=True, random_state=0)
    exact, papers = (model.clone().set_params(likelihood=each).fit(y, X) for each in LIKELIHOODS)
    assert list(papers.summary().index) == [
        "phi[1]",
        "Theta_3[1]",
        "Theta_8[1]",
        "intercept",
        "beta[x]",
        "sigma2",
    ]
    assert (
        (papers.summary()["mean"] - exact.summary()["mean"]).abs() < 2 * exact.summary()["sd"]
    ).all()
    np.testing.assert_allclose(
        papers.predict_interval([1, 3], X), exact.predict_interval([1, 3], X), atol=0.2
    )


def test_draws_outside_the_region_are_announced_and_do_not_explode():
    y = simulate_sarma(40, d=1, intercept=0.3, random_state=0)
    model = BayesianSARMAForecaster(q=0, sp=1, d=0, with_intercept=False, **PAPERS)
    with pytest.warns(UserWarning, match="not stationary"):
        model.fit(y)
    assert (model.posterior_.draws["phi[1]"] > 1).mean() > 0.1
    assert model.predict_interval([2000]).abs().max(axis=None) < 10 * y.abs().max()


def test_an_explosive_series_is_refused():
    y = 1.1 ** np.arange(80) + np.random.default_rng(0).normal(size=80)
    with pytest.raises(ValueError, match="stationary"):
        BayesianSARMAForecaster(q=0, sp=1, d=0, with_intercept=False, **PAPERS).fit(y)


def test_gaps_are_refused(airline):
    for y in (airline.mask(airline.index == "1955-03"), airline.drop(pd.Period("1955-03"))):
        with pytest.raises(ValueError, match="missing"):
            BayesianSMAForecaster(**PAPERS).fit(y)


def test_memory_does_not_grow_with_discarded_sweeps():
    y, peaks = simulate_sarma(100, theta=0.5, random_state=0), []
    for n_warmup in (10, 5000, 200_000):
        tracemalloc.start()
        BayesianSMAForecaster(sp=1, n_chains=1, n_warmup=n_warmup, **PAPERS).fit(y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_interaction(airline, likelihood):
    model = BayesianSMAForecaster(
        q=2, d=1, D=1, boxcox=0, likelihood=likelihood, random_state=0
    ).fit(airline)
    table, draws = model.interaction_test(coverage=0.9), model.posterior_.draws
    products = draws["theta[1]"] * draws["Theta[1]"]
    expected = [products.mean(), *products.quantile([0.05, 0.95])]
    assert table.loc["theta[1]*Theta[1]", ["mean", "lower", "upper"]].tolist() == pytest.approx(
        expected
    )
    assert table["significant"].tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:Of the approximate")
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("extra", [0.0, 0.4])
def test_multiplicativity(likelihood, extra):
    y = simulate_sarma(600, theta=[0.3, 0.1], Theta=0.3, lambda_=[extra, 0], sp=4, random_state=0)
    model = AugmentedSMAForecaster(q=2, sp=4, d=0, likelihood=likelihood, random_state=0).fit(y)
    result = model.multiplicativity_test(coverage=0.999)
    assert result.multiplicative is result.jointly_multiplicative is (extra == 0)
    assert result.intervals["significant"].to_dict() == {
        "lambda[1,1]": extra > 0,
        "lambda[2,1]": False,
    }


def test_tests_need_both_factors(airline):
    model = AugmentedSMAForecaster(Q=0, d=1, random_state=0).fit(airline)
    for test in (model.interaction_test, model.multiplicativity_test):
        with pytest.raises(ValueError, match="Q >= 1"):
            test()
