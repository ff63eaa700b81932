import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import SingleWindowSplitter

from sktime_bsma import BayesianSMAForecaster, InverseGammaPrior, NormalPrior, Prior, simulate_sarma
from tests.reference import Z

LIKELIHOODS = ["exact", "approximate"]


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_tight_prior_holds_in_the_users_units(airline, likelihood):
    prior = Prior(
        Theta=NormalPrior(0.3, sd=1e-3),
        intercept=NormalPrior(2, sd=1e-3),
        sigma2=InverseGammaPrior(1e6, 5e8),
    )
    model = BayesianSMAForecaster(
        d=1, D=1, with_intercept=True, prior=prior, likelihood=likelihood, random_state=0
    )
    means = model.fit(airline).summary()["mean"]
    np.testing.assert_allclose(means[["Theta[1]", "intercept", "sigma2"]], [0.3, 2, 500], rtol=0.01)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_training_sample_is_worth_its_data(likelihood, scaled):
    y = 50 + simulate_sarma(1200, theta=0.4, Theta=-0.5, sp=4, sigma2=9, random_state=0).to_numpy()
    model = BayesianSMAForecaster(sp=4, likelihood=likelihood, random_state=0)
    whole = model.fit(y).summary()
    prior = Prior.from_posterior(model.fit(y[:900]).posterior_, scaled=scaled)
    staged = model.set_params(prior=prior).fit(y[900:]).summary()
    # Without the prior, the last quarter alone would leave twice the spread.
    np.testing.assert_allclose(staged["sd"], whole["sd"], rtol=0.2)
    assert ((staged["mean"] - whole["mean"]).abs() < whole["sd"]).all()


def test_jeffreys_and_starting_priors_reach_the_approximate_sampler(airline):
    def sigma2(prior):
        model = BayesianSMAForecaster(
            d=1, D=1, likelihood="approximate", prior=prior, random_state=0
        )
        return model.fit(airline[:60]).summary().loc["sigma2", "mean"]

    assert sigma2(Prior.jeffreys()) > sigma2(None)
    assert sigma2(Prior(starting_errors=NormalPrior(100, sd=1, scaled=True))) > 3 * sigma2(None)


def test_survives_cloning_pickling_and_a_grid_search(airline):
    prior = Prior(
        theta=NormalPrior(np.array([-0.3, 0]), cov=0.1 * np.eye(2)), sigma2=InverseGammaPrior(1, 1)
    )
    model = BayesianSMAForecaster(q=2, d=1, D=1, prior=prior, random_state=0)
    assert (
        model.clone().prior
        == clone(model).prior
        == pickle.loads(pickle.dumps(model)).prior
        == prior
    )
    wrong = Prior(Theta=NormalPrior(0.95, sd=0.001))
    grid = {"prior": [wrong, prior]}
    search = ForecastingGridSearchCV(
        model, SingleWindowSplitter(range(1, 25)), grid, error_score="raise"
    )
    assert search.fit(airline).best_params_ == {"prior": prior}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NormalPrior(0, cov=[[1, 2], [2, 1]]), "cov is not positive definite"),
        (lambda: NormalPrior(0, cov=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: NormalPrior(0, cov=[1, 2]), "square"),
        (lambda: NormalPrior(0, sd=0), "sd must be positive"),
        (lambda: NormalPrior(0), "one of sd and cov"),
        (lambda: NormalPrior(np.nan, sd=1), "mean must be finite"),
        (lambda: InverseGammaPrior(-1, 1), "shape"),
        (lambda: Prior(theta=(0, 1)), "theta must be a NormalPrior"),
    ],
)
def test_malformed_priors_are_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Prior(theta=NormalPrior([0, 0], sd=1)), "theta has a mean of shape"),
        (Prior(Theta=NormalPrior(cov=np.eye(3))), "Theta has a cov of shape"),
        (Prior(phi=NormalPrior(sd=1)), "phi"),
        (Prior(intercept=NormalPrior(sd=1)), "intercept"),
        (Prior(beta=NormalPrior(sd=1)), "beta"),
        (Prior(starting_observations=NormalPrior(sd=1)), "starting_observations"),
    ],
)
def test_a_prior_that_does_not_fit_the_model_is_refused(airline, prior, message, likelihood):
    with pytest.raises(ValueError, match=message):
        BayesianSMAForecaster(d=1, prior=prior, likelihood=likelihood).fit(airline)


def test_a_training_sample_with_a_dropped_column(airline):
    X = pd.DataFrame({"one": 1.0, "days": airline.index.days_in_month}, airline.index)
    model = BayesianSMAForecaster(d=1, D=1, random_state=0)
    with pytest.warns(UserWarning, match="'one'"):
        first = model.fit(airline[:100], X).posterior_
        second = (
            model.set_params(prior=Prior.from_posterior(first)).fit(airline[100:], X).posterior_
        )
    assert second.draws["beta[days]"].std() < first.draws["beta[days]"].std()


def test_a_prior_from_a_fit_matches_regressors_by_name(airline):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(144, 2)), airline.index, ["a", "b"])
    y, model = airline + 50 * X["a"], BayesianSMAForecaster(d=1, D=1, random_state=0)
    model.set_params(prior=Prior.from_posterior(model.fit(y[:72], X).posterior_))
    same, swapped = (model.fit(y[72:], each).summary() for each in (X, X[["b", "a"]]))
    errors = np.hypot(
        *(each["sd"] / each["ess"] ** 0.5 for each in (same, swapped.loc[same.index]))
    )
    assert ((same["mean"] - swapped.loc[same.index, "mean"]).abs() < Z * errors).all()
    with pytest.raises(ValueError, match=r"beta is for the columns \['a', 'b'\]"):
        model.fit(y[72:], X.rename(columns={"a": "c"}))
    with pytest.raises(ValueError, match="beta_columns needs a beta"):
        Prior(beta_columns=["a"])
