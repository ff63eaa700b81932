"""A panel keeps a fit for each series, and makes forecasters of them only when asked."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting import base

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster
from tests.kinds import few_draws, make, quarterly

pytestmark = few_draws

Y = quarterly().rename("sales")
SERIES = {"a": Y[:40], "b": Y[4:40] + np.sin(np.arange(36))}


def panel(series):
    return pd.concat(series, names=["shop", "time"]).to_frame("sales")


def test_neither_clones_nor_checks_grow_with_the_number_of_series(monkeypatch):
    calls = []

    def count(owner, name):
        function = getattr(owner, name)

        def counted(*args, **kwargs):
            calls.append(name)
            return function(*args, **kwargs)

        monkeypatch.setattr(owner, name, counted)

    def calls_for(n_series):
        calls.clear()
        model = make(BayesianSMAForecaster).fit(panel(dict.fromkeys(range(n_series), Y[:40])))
        model.update(panel(dict.fromkeys(range(n_series), Y[40:]))).predict_interval([1])
        return list(calls)

    count(BayesianSMAForecaster, "clone")
    count(base._base, "check_is_scitype")
    few = calls_for(2)
    assert set(few) == {"clone", "check_is_scitype"}
    assert calls_for(4) == few


@pytest.mark.parametrize("kind", [BayesianSMAForecaster, AutoBayesianSARMAForecaster])
def test_a_forecaster_of_the_table_is_as_one_fitted_alone(kind):
    member = make(kind).fit(panel(SERIES), fh=[1, 3]).forecasters_.loc["b"].iloc[0]
    alone = make(kind).fit(SERIES["b"].rename_axis("time").to_frame("sales"), fh=[1, 3])
    assert member.get_params() == alone.get_params()
    assert member.cutoff.equals(alone.cutoff)
    for method in ("predict", "predict_interval", "predict_residuals"):
        pd.testing.assert_frame_equal(getattr(member, method)(), getattr(alone, method)())
    pd.testing.assert_frame_equal(member.update(Y[40:]).predict(), alone.update(Y[40:]).predict())


def test_the_table_is_kept_until_an_update_and_is_no_part_of_the_panel():
    model = make(BayesianSMAForecaster).fit(panel(SERIES))
    forecast = model.predict([1])
    size = len(pickle.dumps(model))
    table = model.forecasters_
    assert model.forecasters_ is table
    assert len(pickle.dumps(model)) == size
    table.iloc[0, 0].update(Y[40:44])
    pd.testing.assert_frame_equal(model.predict([1]), forecast)
    model.update(panel({"a": Y[40:]}), update_params=False)
    assert model.forecasters_.iloc[0, 0].cutoff[0] == Y.index[-1]
    assert not hasattr(model.fit(Y), "forecasters_")


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_each_series_draws_from_its_own_copy_of_a_generator(generator):
    def model():
        return make(BayesianSMAForecaster, random_state=generator(0))

    together = model().fit(panel(SERIES)).update(panel(dict.fromkeys(SERIES, Y[40:])))
    for key, y in SERIES.items():
        alone = model().fit(y).update(Y[40:])
        np.testing.assert_array_equal(together.predict_var([1]).loc[key], alone.predict_var([1]))


def test_a_horizon_of_durations_serves_series_of_different_steps():
    days, hours = (
        Y.set_axis(pd.date_range("2020-01-01", periods=len(Y), freq=freq)) for freq in ("D", "h")
    )
    model = make(BayesianSMAForecaster, sp=4).fit(panel({"days": days, "hours": hours}))
    labels = model.predict(pd.to_timedelta([2], "D")).index.get_level_values("time")
    assert list(labels) == [y.index[-1] + pd.Timedelta(days=2) for y in (days, hours)]
