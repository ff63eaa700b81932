"""The transformer, alone and in pipelines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from sktime_bsma import BayesianSeasonalAdjuster, BayesianSMAForecaster

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed")


def adjuster(boxcox=0):
    model = BayesianSMAForecaster(d=1, D=1, boxcox=boxcox, n_draws=100, random_state=0)
    return BayesianSeasonalAdjuster(model)


@pytest.mark.filterwarnings("ignore")
def test_sktime_accepts_it():
    check_estimator(BayesianSeasonalAdjuster, raise_exceptions=True, verbose=False)


@pytest.mark.parametrize("boxcox", [None, 0, 0.5])
def test_it_gives_adjusted_and_comes_back_in_the_past_and_the_future(airline, boxcox):
    y = airline.mask(airline.index == "1955-05")
    own = adjuster(boxcox).fit(y[:120])
    adjusted = own.transform(y)
    expected = own.forecaster_.components()["adjusted"].where(y[:120].notna())
    pd.testing.assert_series_equal(adjusted[:120], expected, check_names=False)
    pd.testing.assert_series_equal(own.inverse_transform(adjusted), y)
    assert adjusted[120:].diff().std() < y[120:].diff().std() / 2


def test_it_divides_under_the_logarithm_and_subtracts_without_a_transform(airline):
    logs, plain = adjuster(0).fit(airline[:120]), adjuster(None).fit(airline[:120])
    np.testing.assert_allclose(logs.transform(2 * airline), 2 * logs.transform(airline))
    np.testing.assert_allclose(plain.transform(airline + 50), plain.transform(airline) + 50)


@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_a_pipeline_backtests_and_beats_the_seasonal_naive(airline, strategy):
    cv = ExpandingWindowSplitter(range(1, 13), initial_window=108, step_length=12)
    ours, naive = (
        evaluate(each, cv, airline, strategy=strategy, error_score="raise").iloc[:, 0].mean()
        for each in (adjuster() * NaiveForecaster("drift"), NaiveForecaster(sp=12))
    )
    assert ours < naive


def test_a_pipeline_passes_regressors_on_and_gives_intervals(airline):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=144)}, airline.index)
    pipeline = (adjuster() * NaiveForecaster("drift")).fit(airline[:132], X=X[:132])
    point = pipeline.predict([1, 7], X=X[132:])
    lower, upper = pipeline.predict_interval([1, 7], X=X[132:]).to_numpy().T
    assert "x" in pipeline.steps_[0][1].forecaster_.effects()
    assert (lower < point).all() and (point < upper).all()


def test_an_update_fits_again(airline):
    updated = adjuster().fit(airline[:120]).update(airline[120:])
    pd.testing.assert_series_equal(updated.transform(airline), adjuster().fit_transform(airline))


def test_a_panel_is_adjusted_series_by_series_and_can_be_saved(airline):
    panel = pd.concat({"a": airline, "b": airline[24:] ** 2}).to_frame()
    loaded = pickle.loads(pickle.dumps(adjuster().fit(panel)))
    single = adjuster().fit_transform(airline[24:] ** 2)
    np.testing.assert_allclose(loaded.transform(panel).loc["b"].squeeze(), single)
    assert "format_version" in loaded.__getstate__()


def test_refusals(airline):
    with pytest.raises(TypeError, match="not a NaiveForecaster"):
        BayesianSeasonalAdjuster(NaiveForecaster()).fit(airline)
    with pytest.raises(ValueError, match="before the one that was fitted"):
        adjuster().fit(airline[24:]).transform(airline)
