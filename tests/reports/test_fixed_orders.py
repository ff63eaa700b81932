"""What a fit of fixed orders tells of itself: its likelihood, WAIC, explanation and misfit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import boxcox, logsumexp
from sktime.exceptions import NotFittedError

from sktime_bsma import (
    AugmentedSMAForecaster,
    AutoBayesianSARMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    compare,
    simulate_sarma,
)
from sktime_bsma._fit import likelihood
from tests.kinds import few_draws, quarterly, regressors
from tests.reference import conditional, lag_polynomial

pytestmark = few_draws


def quick(kind=BayesianSMAForecaster, **arguments):
    return kind(**{"n_draws": 200, "random_state": 0, **arguments})


def dense_log_densities(model, draw, y, X):
    """Condition each value on the earlier ones, by the precision matrix of them all."""
    ar = lag_polynomial((1, [-draw.get("phi[1]", 0)]))
    ma = lag_polynomial((1, [draw["theta[1]"]]), (4, [draw["Theta[1]"]]))
    ma[5] += draw.get("lambda[1,1]", 0)
    lags, power, y = [1] * model.d_ + [4] * model.D_, model.boxcox_, y.to_numpy()
    z = y if power is None else boxcox(y, power)
    z = z - X.to_numpy() @ draw.filter(like="beta")
    z = z - draw.get("intercept", 0) * (np.arange(len(y)) / sum(lags) if lags else 1)
    log_jacobian = 0 * y if power is None else (power - 1) * np.log(y)
    densities = np.full(len(y), np.nan)
    for t in range(sum(lags), len(y)):
        mean, cov = conditional(ar, ma, lags, np.append(z[:t], np.nan))
        densities[t] = stats.norm.logpdf(z[t], mean[-1], np.sqrt(draw["sigma2"] * cov[-1, -1]))
    return densities + log_jacobian


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "arguments", "gaps"),
    [
        (BayesianSMAForecaster, {"d": 1, "D": 1, "boxcox": 0}, [9, 20, 21]),
        (BayesianSMAForecaster, {"D": 1, "with_intercept": True, "boxcox": 0.5}, []),
        (BayesianSARMAForecaster, {"d": 0}, [0, 15]),
        (AugmentedSMAForecaster, {"d": 1}, [30]),
        (AugmentedSMAForecaster, {"d": 1, "D": 1, "likelihood": "approximate"}, []),
    ],
)
def test_the_likelihood_matches_a_dense_covariance(kind, arguments, gaps):
    y, X = quarterly(32), regressors(32)
    y.iloc[gaps] = np.nan
    model = quick(kind, **arguments).fit(y, X)
    table, draws = model.log_likelihood(), model.posterior_.draws
    assert table.index.equals(draws.index)
    assert table.columns.equals(y.index)
    for row in (0, -1):
        expected = dense_log_densities(model, draws.iloc[row], y, X)
        np.testing.assert_allclose(table.iloc[row], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_draws_that_are_not_stationary_have_no_likelihood():
    y = simulate_sarma(60, d=1, intercept=0.1, random_state=0)
    arguments = {"q": 0, "sp": 1, "d": 0, "with_intercept": False, "likelihood": "approximate"}
    model = quick(BayesianSARMAForecaster, **arguments).fit(y)
    is_explosive = model.posterior_.draws["phi[1]"] >= 1
    assert is_explosive.any()
    assert model.log_likelihood().isna().any(axis=1).equals(is_explosive.rename(None))
    assert np.isfinite(compare({"only": model})).all(axis=None)


@pytest.mark.filterwarnings("ignore:The model does not fit")
def test_a_zero_under_a_power_has_no_density(airline):
    table = quick(d=0, D="auto", boxcox=0.5).fit(airline.mask(airline == 461, 0)).log_likelihood()
    assert table.iloc[:, 12:].isna().any().equals(airline[12:].eq(461).rename(None))


def test_compare_is_waic_on_the_common_steps(airline, monkeypatch):
    monkeypatch.setattr(likelihood, "_CELLS_PER_BATCH", 144 * 300)  # so that batches are joined
    y = airline.mask(np.arange(144) == 50)
    models = {
        "plain": quick(d=1, D=1, n_draws=1000).fit(y),
        "logged": quick(d=1, D=1, boxcox=0, n_draws=1000).fit(y),
        "AR": quick(BayesianSARMAForecaster, D=1, boxcox=0.5, n_draws=1000).fit(y),
    }
    table, common = compare(models), y[13:].dropna().index
    assert (table.index[0], table.attrs["n_steps"]) == ("logged", 130)
    assert table["elpd"].is_monotonic_decreasing
    logs = {name: each.log_likelihood()[common].to_numpy() for name, each in models.items()}
    elpd = {k: logsumexp(v, axis=0, b=1 / len(v)) - v.var(axis=0) for k, v in logs.items()}
    for name, row in table.iterrows():
        behind = elpd["logged"] - elpd[name]
        p_eff = logs[name].var(axis=0).sum()
        np.testing.assert_allclose(
            row, [elpd[name].sum(), p_eff, behind.sum(), behind.std() * np.sqrt(130)], atol=1e-8
        )
        # ArviZ's leave-one-out estimate is another method for the same sum, equal as n grows.
        by_chain = logs[name].T.reshape(130, 4, -1)
        weights, _ = array_stats.psislw(by_chain, axis=(1, 2))
        loo = logsumexp(by_chain + weights.reshape(by_chain.shape), axis=(1, 2)).sum()
        assert abs(row["elpd"] - loo) < 0.1 * p_eff


def test_compare_prefers_the_true_model():
    z = simulate_sarma(300, theta=0.4, Theta=0.6, lambda_=-0.5, sp=4, random_state=0)
    y = np.exp(z / 2)
    models = {
        "multiplicative": quick(sp=4, boxcox=0),
        "not logged": quick(AugmentedSMAForecaster, sp=4),
        "true": quick(AugmentedSMAForecaster, sp=4, boxcox=0),
    }
    table = compare({name: model.fit(y) for name, model in models.items()})
    assert table.index[0] == "true"
    assert (table["difference"] > 2 * table["se"])[1:].all()


def test_compare_leaves_out_shocks_and_steps_without_regressors(airline):
    y = airline.mask(np.arange(144) == 70, 2000)
    X = pd.DataFrame({"x": np.sin(np.arange(144))}, y.index).mask(np.arange(144)[:, None] == 100)
    robust = quick(d=1, D=1, boxcox=0, outliers=True).fit(y)
    with pytest.warns(UserWarning, match="X"):
        with_X = quick(d=1, D=1, boxcox=0).fit(y, X)
    table = compare({"with X": with_X, "robust": robust})
    assert table.index[0] == "robust"
    assert table.attrs["n_steps"] == 144 - 13 - 1 - len(robust.outliers_) < 130


def test_compare_refuses_what_it_cannot_compare(airline):
    model = quick().fit(airline)
    for other, cause in (
        (quick().fit(np.log(airline)), "differ at 1949-01"),
        (quick().fit(airline[:-1]), "143 values from 1949-01 to 1960-11"),
        (quick().fit(pd.concat({1: airline, 2: airline}).to_frame()), "several series"),
    ):
        with pytest.raises(ValueError, match=cause):
            compare({"a": model, "b": other})
    with pytest.raises(NotFittedError):
        compare({"a": model, "b": quick()})
    with pytest.raises(TypeError, match="'b' is a AutoBayesianSARMAForecaster"):
        compare({"a": model, "b": AutoBayesianSARMAForecaster()})
    with pytest.raises(TypeError, match="mapping"):
        compare([model])
    with pytest.raises(ValueError, match="empty"):
        compare({})


def test_explain_tells_the_model_the_choice_and_the_residuals(airline):
    explanation = quick(boxcox="auto").fit(airline).explain()
    assert "ARIMA(0,1,1)(0,1,1)[12] on the fourth root of y" in explanation.text
    assert "chose d=1, D=1 (100%)" in explanation.text
    assert "over logarithm" in explanation.text
    totals = explanation.table["probability"].groupby("topic").sum()
    np.testing.assert_allclose(totals[["differencing", "transform"]], 1, atol=0.01)
    assert "residuals look like noise" in quick(d=1, D=1, boxcox=0).fit(airline).explain().text
    assert "do not look like noise" in quick(d=1, D=1).fit(airline).explain().text
    assert "no noise" in quick().fit(0 * airline + 3).explain().text


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"d": 0}, "Try d=1"),
        ({"d": 1}, "Try D=1"),
        ({"d": 0, "q": 0, "Q": 0, "with_intercept": False}, "with_intercept=True"),
        ({"d": 2, "D": 1, "q": 0}, "more AR or MA terms"),
    ],
)
@pytest.mark.parametrize("likelihood", ["exact", "approximate"])
@pytest.mark.filterwarnings("ignore:Of the approximate")
def test_a_model_that_plainly_fails_warns_and_names_the_remedy(
    airline, arguments, remedy, likelihood
):
    with pytest.warns(UserWarning, match=f"does not fit.*{remedy}"):
        model = quick(likelihood=likelihood, **arguments).fit(airline)
    assert remedy in model.explain().text


def test_a_true_model_does_not_warn():
    rng = np.random.default_rng(0)
    for n in (14, 30, 100, 1500):
        X = pd.DataFrame(1e3 + 50 * rng.normal(size=(n, 2)).cumsum(axis=0))
        y = simulate_sarma(n, theta=0.8, Theta=0.7, sp=4, random_state=rng) + X[0]
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The model does not fit")
            quick(sp=4, d=0).fit(y.mask(np.arange(n) % 11 == 5), X)
