"""Updates, and what is left after a failure."""

import os
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from sktime.split import ExpandingWindowSplitter

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster
from sktime_bsma._arima.filtering import Filter
from tests import reference
from tests.kinds import (
    every_estimator,
    every_forecaster,
    few_draws,
    make,
    quarterly,
    regressors,
)

pytestmark = few_draws

Y = quarterly()
REVISED = Y.mask(Y.index == "2009Q3", Y + 3)


def test_without_refit_it_filters_the_merged_series_with_the_same_draws():
    model = make(BayesianSMAForecaster).fit(Y[4:40])
    draws = model.posterior_.draws
    model.update(Y[:4], update_params=False).update(
        REVISED[36:].drop(Y.index[44]), update_params=False
    )
    pd.testing.assert_frame_equal(model.posterior_.draws, draws)
    merged = np.r_[REVISED.mask(Y.index == Y.index[44]), np.nan]
    means = [
        reference.conditional([1], reference.lag_polynomial((1, [a]), (4, [b])), (1, 4), merged)[0][
            -1
        ]
        for a, b, _ in draws.to_numpy()
    ]
    assert model.predict([1]).item() == pytest.approx(np.mean(means))


@every_forecaster
def test_new_overlapping_and_whole_windows_agree(kind):
    def updated(*windows):
        model = make(kind).fit(Y[:40])
        for window in windows:
            model.update(window, update_params=False)
        return model.predict_interval([1, 4])

    expected = updated(REVISED)
    pd.testing.assert_frame_equal(updated(Y[40:44], REVISED[36:]), expected)
    assert not updated(Y[40:]).equals(expected)


@every_forecaster
def test_with_refit_it_equals_a_fresh_fit(kind):
    updated = make(kind).fit(Y[:40]).update(REVISED[36:])
    pd.testing.assert_frame_equal(
        updated.predict_interval([1, 4]), make(kind).fit(REVISED).predict_interval([1, 4])
    )


@every_forecaster
def test_a_cutoff_that_moves_back_sees_no_later_value(kind):
    model = make(kind).fit(Y)
    cv = ExpandingWindowSplitter(fh=1, initial_window=40)
    expected = model.predict(range(-7, 1))
    if kind is AutoBayesianSARMAForecaster:  # whose weights follow the cutoff too
        expected = [make(kind).fit(Y[:n]).predict([1]).item() for n in range(40, 48)]
    np.testing.assert_allclose(model.update_predict(Y, cv, update_params=False), expected)
    with pytest.warns(UserWarning, match="cutoff back"):
        model.update(REVISED[:40], update_params=False)


@every_forecaster
@pytest.mark.parametrize("update_params", [False, True])
@pytest.mark.parametrize(
    ("bad", "X"), [(-1.0, regressors()), (np.inf, regressors()), (100.0, None)]
)
def test_a_refused_update_changes_nothing(kind, update_params, bad, X):
    model = make(kind, boxcox=0).fit(Y[:44], regressors())
    before = model.predict([1, 2], regressors())
    for method in (model.update, model.update_predict_single):
        with pytest.raises(ValueError, match="2011Q2"):
            method(y=pd.Series(bad, Y.index[45:46]), X=X, update_params=update_params)
    pd.testing.assert_series_equal(model.predict([1, 2], regressors()), before)
    assert len(model.predict_residuals()) == 44


@every_estimator
def test_an_interrupted_fit_leaves_nothing_behind(kind, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    model = make(kind).fit(Y)
    monkeypatch.setattr(Filter, "run", interrupt)
    monkeypatch.setattr("sktime_bsma._auto.fit.run_bank", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(Y[:40])
    assert not model.is_fitted
    assert vars(model).keys() == vars(make(kind)).keys()


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_reaches_a_fit_that_would_take_hours():
    script = """
import signal, numpy as np, sktime_bsma as b
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).normal(size=60_000)
b.BayesianSMAForecaster(sp=4).fit(y[:50])
y[1000::3] = np.nan
print(flush=True)
b.BayesianSMAForecaster(sp=1000).fit(y)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(2)
            child.send_signal(signal.SIGINT)
            # One call to the kernel takes minutes here, so this is no test of speed.
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_automatic_drops_the_transforms_that_new_values_rule_out():
    model = make(AutoBayesianSARMAForecaster, outliers=False, pruning=0).fit(Y[:46])
    assert 0 in set(model.models_["boxcox"])
    model.update(Y[46:47] * 0, update_params=False)
    assert 0 not in set(model.models_["boxcox"])
    model.update(-Y[47:], update_params=False)
    assert model.models_["boxcox"].isna().all()
    assert model.models_["probability"].sum() == pytest.approx(1)
    assert np.isfinite(model.predict_interval([1])).all(axis=None)
    assert np.isfinite(model.summary()).all(axis=None)


def test_automatic_follows_a_long_series_to_a_new_level_without_a_refit():
    index = pd.date_range("2024-01-01", periods=1000, freq="h")
    y = pd.Series(np.random.default_rng(0).normal(100, 4, 1000), index)
    y.iloc[900:] += 40
    model = make(AutoBayesianSARMAForecaster).fit(y[:800])
    with warnings.catch_warnings(action="error"):
        forecast = model.update(y[800:990], update_params=False).predict([24])
    assert forecast.item() == pytest.approx(140, abs=4)


def test_automatic_keeps_the_coefficients_of_its_effects():
    X = regressors()
    y = Y + 5 * X.iloc[: len(Y), 0]
    model = make(AutoBayesianSARMAForecaster, boxcox=None).fit(y[:36], X)
    means, weights = model._record().effects.choices[0].means, model.models_
    model.update(y[36:], X, update_params=False)
    np.testing.assert_array_equal(model._record().effects.choices[0].means, means)
    assert not model.models_.equals(weights)


def test_automatic_summarizes_no_model_that_it_has_dropped(airline):
    model = make(AutoBayesianSARMAForecaster, outliers=False).fit(airline[:96])
    assert model.models_["boxcox"].notna()[0]
    model.update(-airline[96:97], update_params=False)
    assert model.summary().loc["sigma2", "mean"] > 10  # in passengers, not in their logarithm


@every_forecaster
def test_earlier_rows_of_x_are_revised(kind):
    X = regressors()
    wrong = X.mask((X.index == Y.index[42])[:, None] & [True, False], 9.0)
    updated = make(kind).fit(Y[:44], wrong).update(Y[44:], X)
    pd.testing.assert_series_equal(updated.predict([1], X), make(kind).fit(Y, X).predict([1], X))


def test_update_predict_single_splits_an_array_of_regressors():
    y, X = Y.to_numpy(), regressors().to_numpy()

    def fitted():
        return make(BayesianSMAForecaster, sp=4).fit(y[:46], X[:46])

    expected = fitted().update(y[46:], X[46:48]).predict([1, 2], X[48:50])
    np.testing.assert_array_equal(
        fitted().update_predict_single(y[46:], [1, 2], X[46:50]), expected
    )
    with pytest.raises(ValueError, match="X is absent"):
        fitted().update_predict_single(y[46:], [1, 2], X[46:48])


def test_update_predict_continues_an_array():
    model = make(BayesianSMAForecaster, sp=4).fit(Y[:44].to_numpy())
    cv = ExpandingWindowSplitter(fh=1, initial_window=1)
    rolled = model.update_predict(Y[44:].to_numpy(), cv, update_params=False)
    np.testing.assert_allclose(
        rolled, np.ravel(model.update(Y[44:].to_numpy(), update_params=False).predict([-2, -1, 0]))
    )


@pytest.mark.parametrize("fh", [[1], [1, 2]])
def test_update_predict_through_dates_with_gaps(fh):
    y = Y.set_axis(Y.index.to_timestamp()).drop(pd.Timestamp("2011-04-01"))
    model, cv = make(BayesianSMAForecaster).fit(y[:42]), ExpandingWindowSplitter(fh, 1)
    rolled = model.update_predict(y[42:], cv, update_params=False)
    expected = model.update(y[42:44], update_params=False).predict(fh)
    own = rolled if len(fh) == 1 else rolled[y.index[43]]
    np.testing.assert_array_equal(own[expected.index], expected)
