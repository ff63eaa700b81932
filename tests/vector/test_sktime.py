"""The vector forecaster as sktime's own tools use it."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from sktime.base import load
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator

from sktime_bsma import BayesianVectorSARMAForecaster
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
    # Its points are 1/200 apart in probability, which at the median is 1/80 of an sd.
    np.testing.assert_allclose(
        model.predict_proba([1, 4]).quantile([0.5]), model.predict([1, 4]), atol=1 / 80
    )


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
