"""The vector forecaster as sktime's own tools use it."""

import pickle
import pickletools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sktime.base import load
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import CRPS, PinballLoss
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator

from sktime_bsma import BayesianVectorSARMAForecaster
from tests.reference import Z
from tests.vector.tables import led, quick

CV = ExpandingWindowSplitter([1, 2, 3], initial_window=111, step_length=6)


@pytest.mark.filterwarnings("ignore")
def test_check_estimator():
    # The first of its test settings; examples/benchmarks/vector.py checks both.
    results = check_estimator(
        BayesianVectorSARMAForecaster.create_test_instance(), raise_exceptions=True, verbose=False
    )
    assert set(results.values()) == {"PASSED"}


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_evaluate(strategy):
    metrics = [MeanAbsoluteError(), PinballLoss()]
    scores = evaluate(quick(), CV, led(), strategy=strategy, scoring=metrics, error_score="raise")
    error, pinball = scores.filter(like="test_").mean()
    assert 0 < pinball < error < 1


def test_the_distribution_has_the_quantiles():
    model = quick().fit(led())
    distribution = model.predict_proba([1, 4])
    expected = model.predict_quantiles([1, 4], alpha=[0.1, 0.5])
    np.testing.assert_allclose(distribution.quantile([0.1, 0.5]), expected)
    np.testing.assert_allclose(distribution.cdf(model.predict([1, 4])), 0.5)
    np.testing.assert_allclose(distribution.var(), model.predict_var([1, 4]))
    assert distribution.iat[1, 1].ppf(0.1) == pytest.approx(expected["visits", 0.1].iloc[1])
    turned = distribution.loc[:, pd.Index(["visits", "sales"])].mean()
    pd.testing.assert_frame_equal(turned, distribution.mean()[["visits", "sales"]])


def test_the_distribution_is_scored_as_its_samples_are():
    distribution, truth = quick().fit(led()[:118]).predict_proba([1, 2]), led()[118:]
    samples = distribution.sample(4000).to_numpy().reshape(4000, 2, 2)
    distances = np.abs(samples - truth.to_numpy()).sum(axis=2)
    errors = distribution.energy(truth)["energy"] - distances.mean(axis=0)
    assert (np.abs(errors) < Z * distances.std(axis=0) / np.sqrt(4000)).all()
    by_column = CRPS()
    assert CRPS(multivariate=True)(truth, distribution) == pytest.approx(
        sum(by_column(truth[[name]], distribution.loc[:, pd.Index([name])]) for name in truth)
    )


def test_samples_of_the_distribution_are_joint_over_columns_and_independent_over_steps():
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 400)
    model = quick().fit(pd.DataFrame(errors, columns=["a", "b"]))
    samples = model.predict_proba([0, 1, 2]).sample(2000).to_numpy().reshape(2000, 6)
    expected = np.kron(np.eye(3), [[0, -0.9], [-0.9, 0]])
    found = np.corrcoef(samples.T) - np.eye(6)
    assert np.abs(np.arctanh(found) - np.arctanh(expected)).max() < Z * np.sqrt(1 / 400 + 1 / 2000)


def test_a_grid_search_finds_that_the_lead_is_needed():
    cv = ExpandingWindowSplitter([1, 2, 3], initial_window=105, step_length=3)
    scoring = MeanAbsoluteError(multioutput=[1, 0])
    search = ForecastingGridSearchCV(
        quick(), cv, {"max_lag": [1, 3]}, scoring, error_score="raise", backend=None
    )
    assert search.fit(led()).best_params_ == {"max_lag": 3}


def test_a_pipeline_agrees_with_the_same_steps_by_hand():
    y = np.exp(led())
    piped = (LogTransformer() * quick()).fit(y).predict_interval([1, 4])
    np.testing.assert_allclose(piped, np.exp(quick().fit(np.log(y)).predict_interval([1, 4])))


def test_a_saved_fit_forecasts_and_updates_the_same_and_names_no_private_class():
    y = led()
    model = quick(random_state=None).fit(y[:110])
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(model)) if type(text) is str}
    assert {text for text in texts if text.startswith("sktime_bsma")} == {
        "sktime_bsma._estimators.auto",
        "sktime_bsma._estimators.vector",
    }
    both = load(model.save()), model
    pd.testing.assert_frame_equal(*(each.sample_paths([1, 2], n_paths=5) for each in both))
    pd.testing.assert_frame_equal(
        *(each.update_predict_single(y[110:], 2, None, False) for each in both)
    )


def test_a_panel_gets_a_model_for_each_table():
    y = led()
    model = quick().fit(pd.concat({"a": y, "b": y[:100]}))
    pd.testing.assert_frame_equal(model.predict([1]).loc["a"], quick().fit(y).predict([1]))
    with pytest.raises(AttributeError, match="forecasters_"):
        model.explain()


def test_a_panel_of_tables_is_updated_by_key_and_outlives_a_bad_one():
    a, b = led() + 100, led() + 1100
    model = quick(on_error="warn").fit(pd.concat({"a": a[:110], "b": b[:110]}))
    news = {"flat": 0 * a, "b": b[110:], "c": 2 * a, "a": a[110:]}
    with pytest.warns(UserWarning, match="'flat' failed.*constant"):
        model.update(pd.concat(news)[["visits", "sales"]], update_params=False)
    forecast = model.predict([1])
    alone = quick().fit(b[:110]).update(b[110:], update_params=False)
    pd.testing.assert_frame_equal(forecast.loc["b"], alone.predict([1]))
    pd.testing.assert_frame_equal(forecast.loc["c"], quick().fit(2 * a).predict([1]))
    assert forecast.loc["flat"].isna().all(axis=None)
    pd.testing.assert_frame_equal(model.predict_residuals().loc["b"], alone.predict_residuals())


def test_a_forecast_from_an_earlier_cutoff_sees_no_later_value():
    model = quick().fit(led())
    splitter = SlidingWindowSplitter([1], window_length=2, start_with_window=False)
    rolled = model.update_predict(led()[110:114], splitter, update_params=False)
    earlier = model.update(led()[109:110], update_params=False).predict([1])
    pd.testing.assert_frame_equal(rolled[:1], earlier)


def test_a_fit_of_format_4_regains_the_order_of_its_columns():
    model = quick().fit(led()[["visits", "sales"]])
    model._fitted = replace(model._fitted, columns=model._fitted.names)  # as it then was
    names = list(model._fitted.names)
    attributes = model.__getstate__()["attributes"]
    del attributes["on_error"], attributes["_fitted"]["fields"]["columns"]
    attributes["_y_metadata"] = attributes["_y_metadata"] | {"feature_names": names[::-1]}
    old = object.__new__(BayesianVectorSARMAForecaster)
    old.__setstate__({"format_version": 4, "attributes": attributes})
    medians = old.predict_quantiles([1], alpha=[0.5]).droplevel(1, axis=1)
    pd.testing.assert_frame_equal(medians, model.predict([1]))
    assert old.on_error == "raise"
