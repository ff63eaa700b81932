import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianOrderSelector,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    Prior,
    simulate_sarma,
)

METHODS = ["exact", "direct", "indirect", "aic", "bic"]
CV = ExpandingWindowSplitter(range(1, 13), initial_window=120, step_length=12)


def orders(selector):
    return tuple(getattr(selector, f"{name}_") for name in "pdqPDQ")


@pytest.mark.parametrize(
    ("truth", "expected", "intercept"),
    [
        ({}, (0, 0, 0, 0, 0, 0), True),
        ({"phi": 0.6, "Phi": -0.6}, (1, 0, 0, 1, 0, 0), True),
        ({"d": 1, "theta": [0.5, 0.5], "intercept": 0.6}, (0, 1, 2, 0, 0, 0), True),
        ({"d": 1, "D": 1, "theta": 0.5, "Theta": -0.5}, (0, 1, 1, 0, 1, 1), False),
        ({"d": 2}, (0, 2, 0, 0, 0, 0), False),
    ],
)
def test_recovers_the_model(truth, expected, intercept):
    y = simulate_sarma(1000, sp=4, **truth, random_state=0)
    selector = BayesianOrderSelector(max_p=1, max_P=1, max_q=2, max_Q=1, sp=4).fit(y)
    assert (orders(selector), selector.with_intercept_) == (expected, intercept)
    assert selector.probabilities_["probability"].sum() == pytest.approx(1)
    assert selector.probabilities_["probability"].is_monotonic_decreasing


@pytest.mark.parametrize("method", METHODS)
def test_units_change_nothing(airline, method):
    y = np.log(airline)
    first, *others = (
        BayesianOrderSelector(method=method).fit(each).probabilities_
        for each in (y, y * 1e-12, y * 1e12 + 1e15)
    )
    assert first.loc[0, ["d", "D", "Q"]].tolist() == [1, 1, 1]
    for other in others:
        pd.testing.assert_frame_equal(first[:3], other[:3], atol=1e-3)


@pytest.mark.parametrize("method", ["exact", "direct"])
def test_order_priors(airline, method):
    def probabilities(order_prior):
        selector = BayesianOrderSelector(
            min_q=1, max_q=2, min_Q=1, d=1, D=1, method=method, order_prior=order_prior
        )
        return selector.fit(np.log(airline)).probabilities_.set_index(["q", "Q"])["probability"]

    def odds(order_prior):
        table = probabilities(order_prior)
        return table[2, 1] / table[1, 1]

    assert odds("geometric") == pytest.approx(odds("uniform") / 2, rel=0.05)
    assert odds({(1, 1): 1, (0, 2, 0, 1): 30}) == pytest.approx(odds("uniform") * 30, rel=0.05)
    assert probabilities({(2, 2): 1})[2, 2] == 1


def test_a_lone_event_in_the_first_season_calls_for_no_difference():
    selector = BayesianOrderSelector(sp=52).fit(pd.Series(20.0 * (np.arange(139) == 4)))
    assert (selector.d_, selector.D_) == (0, 0)


def test_finds_the_day_and_the_week_in_hourly_data():
    index = pd.date_range("2024-01-01", periods=900, freq="h")
    both = simulate_sarma(900, theta=0.5, Theta=(-0.5, -0.5), sp=(24, 168), D=1, random_state=0)
    selector = BayesianOrderSelector(max_q=1, max_Q=1).fit(both.set_axis(index))
    assert (selector.sp_, selector.D_, selector.Q_) == ((24, 168), (1, 1), (1, 1))
    daily = simulate_sarma(900, theta=0.5, Theta=-0.5, sp=24, D=1, random_state=0)
    selector.fit(daily.set_axis(index))
    assert (selector.sp_, selector.D_, selector.Q_) == (24, 1, 1)


@pytest.mark.parametrize(
    "kind", [BayesianSMAForecaster, AugmentedSMAForecaster, BayesianSARMAForecaster]
)
def test_plugs_into_each_forecaster_in_a_pipeline(airline, kind):
    pipeline = LogTransformer() * (BayesianOrderSelector() * kind(q=0, random_state=0))
    by_hand = kind(d=1, D=1, boxcox=0, random_state=0)
    by_hand = by_hand.set_params(p=0) if kind is BayesianSARMAForecaster else by_hand
    np.testing.assert_allclose(
        pipeline.fit(airline).predict_interval([1, 12]),
        by_hand.fit(airline).predict_interval([1, 12]),
    )


def test_plugs_in_several_seasons_and_regressors():
    X = pd.DataFrame({"x": np.sin(np.arange(302))})
    y = (
        simulate_sarma(300, Theta=(0.6, -0.5), sp=(3, 10), D=(0, 1), random_state=0)
        + 5 * X["x"][:300]
    )
    model = BayesianOrderSelector(sp=(3, 10), max_Q=1) * BayesianSMAForecaster(random_state=0)
    summary = model.fit(y, X[:300]).forecaster_.summary()
    assert list(summary.index) == ["Theta_3[1]", "Theta_10[1]", "beta[x]", "sigma2"]
    assert model.predict([1, 2], X[300:]).notna().all()


def test_under_evaluate_and_grid_search(airline):
    model = BayesianOrderSelector(max_q=1, max_Q=1) * BayesianSMAForecaster(
        boxcox=0, random_state=0
    )
    for strategy in ("refit", "update"):
        assert (
            evaluate(model, CV, airline, strategy=strategy, error_score="raise").iloc[:, 0].mean()
            < 0.1
        )
    grid = {"param_est__D": [0, 1], "param_est__method": ["exact", "bic"]}
    search = ForecastingGridSearchCV(model, CV, grid, error_score="raise").fit(airline)
    assert search.best_params_["param_est__D"] == 1


def test_update_equals_a_fit_to_everything(airline):
    selector = BayesianOrderSelector(max_q=1, max_Q=1)
    expected = selector.clone().fit(airline).probabilities_
    pd.testing.assert_frame_equal(
        selector.fit(airline[:100]).update(airline[90:]).probabilities_, expected
    )
    with pytest.raises(ValueError, match="infinite"):
        selector.update(airline[-1:] * np.inf)
    pd.testing.assert_frame_equal(selector.update(airline[-1:]).probabilities_, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "hqic"}, "method must be one of"),
        ({"order_prior": "flat"}, "order_prior"),
        ({"order_prior": {1: 1}}, "keys"),
        ({"order_prior": {(9, 9): 1}}, "no weight"),
        ({"order_prior": {(1, 1): 1}, "method": "aic"}, "no use for an order_prior"),
        ({"min_q": 2, "max_q": 1}, "min_q"),
        ({"method": "direct", "max_p": 1}, "MA orders only"),
        ({"method": "direct", "sp": 3}, "max_q below sp"),
        ({"method": "bic", "sp": (3, 12)}, "one period"),
        ({"prior": Prior.jeffreys()}, "prior applies"),
        ({"max_p": 10**4, "max_q": 10**4}, "candidate models"),
    ],
)
def test_refusals(airline, arguments, message):
    with pytest.raises(ValueError, match=message):
        BayesianOrderSelector(**arguments).fit(airline)


@pytest.mark.parametrize("method", ["exact", "aic", "bic"])
def test_every_candidate_of_a_tiny_series_can_be_fitted(method):
    y = np.array([100.1, 105.4, 110.3, 111.6, 110.1])
    table = BayesianOrderSelector(sp=1, method=method).fit(y).probabilities_
    assert (table["d"] + table["q"] + table["with_intercept"]).max() == len(y) - 2
