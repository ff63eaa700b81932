"""Panels whose series come and go."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import few_draws
from tests.shops import MONTHS, chain, error, panel, quick, shop

pytestmark = few_draws

SHOPS = chain(n=3)
A, B, C = SHOPS.values()


def plain(**arguments):
    usual = {"q": 0, "Q": 0, "d": 1, "n_draws": 16, "n_chains": 1, "random_state": 0}
    return BayesianSMAForecaster(**usual | arguments)


def assert_as_alone(model, key, alone, X=None):
    found = model.predict_interval([1, 3], X).loc[key]
    expected = alone.predict_interval([1, 3], None if X is None else X.loc[key])
    assert found.index.equals(expected.index)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("refit", [False, True])
def test_each_series_gets_the_forecast_that_it_would_get_alone(refit):
    rng = np.random.default_rng(0)
    series = {key: shop(100 + key, seed=key) for key in range(8)}
    alone = {key: plain().fit(series[key][:40]) for key in range(4)}
    model = plain().fit(panel({key: series[key][:40] for key in alone}))
    for end in range(41, 45):
        news = {key: series[key][end - 1 : end] for key in rng.permutation(list(alone))[1:]}
        for key, values in news.items():
            alone[key].update(values, update_params=refit)
        newcomer = len(alone)
        news = {newcomer: series[newcomer][20:end].rename("other")} | news
        alone[newcomer] = plain().fit(news[newcomer])
        model = pickle.loads(pickle.dumps(model.update(panel(news, "new"), update_params=refit)))
    assert model.forecasters_.index.tolist() == list(series)
    for key in series:
        assert_as_alone(model, key, alone[key])


@pytest.mark.parametrize("how", ["pool", "pretrain", "panel_prior"])
def test_a_new_series_is_fitted_under_the_prior_and_on_the_calendar_of_its_panel(how):
    def dated(y):
        return y.set_axis(pd.DatetimeIndex(y.index.to_timestamp().to_numpy()))

    old, new = panel({key: dated(y[:60]) for key, y in chain(n=4).items()}), shop(70, seed=9)
    model = quick(pool=True) if how == "pool" else quick().pretrain(old)
    model = quick(panel_prior=model.panel_prior_) if how == "panel_prior" else model
    model.fit(old).update(panel({"new": dated(new[60:61])}), update_params=False)
    forecast = model.predict(range(1, 12)).loc["new", "y"]
    assert forecast.index.equals(MONTHS[61:].to_timestamp())
    assert error(forecast, new[61:]) < 0.1 < error(np.full(11, new.iloc[60]), new[61:])


def test_a_new_series_that_fails_stops_no_other_and_joins_later():
    strict = plain().fit(panel({"a": A[:40]}))
    with pytest.raises(ValueError, match=r"^Series 'b'"):
        strict.update(panel({"a": A[40:41], "b": B[40:41]}))
    assert_as_alone(strict, "a", plain().fit(A[:40]))

    model = plain(on_error="warn").fit(panel({"a": A[:40]}))
    with pytest.warns(UserWarning, match="'b' failed"):
        model.update(panel({"b": B[:1]}))
    assert model.cutoff[0] == MONTHS[39]
    assert list(model.update(panel({"a": A[40:]})).failures_) == ["b"]
    assert model.update(panel({"b": B[1:]})).failures_ == {}
    assert_as_alone(model, "b", plain().fit(B))


def test_keys_of_another_type_are_refused_and_levels_are_matched_by_name():
    with pytest.raises(ValueError, match="key '1', where the fitted panel has 1"):
        plain().fit(panel({1: A[:40], 2: B[:40]})).update(panel({"1": A[40:]}))
    y = panel({(1, 2): A, (2, 1): B}).rename_axis(["store", "product", "month"])
    model = plain().fit(y.groupby(level=[0, 1]).head(40))
    model.update(y.groupby(level=[0, 1]).tail(32).swaplevel(0, 1))
    assert_as_alone(model, (1, 2), plain().fit(A))
    with pytest.raises(ValueError, match=r"by 1 level|cannot join"):  # sktime before 1.2 is first
        model.update(panel({1: A}))


def test_a_series_that_has_left_needs_regressors_only_for_its_own_forecast():
    X = panel({"a": shop(1, seed=5), "b": shop(1, seed=6)}, "price")
    model = plain(on_error="warn").fit(panel({"a": A[:40], "b": B[:40]}), X)
    model.update(panel({"b": B[40:50]}), X.loc[["b"]])
    assert_as_alone(model, "a", plain().fit(A[:40], X.loc["a"]), X)
    with pytest.warns(UserWarning, match="'a' failed.*X is absent"):
        assert model.predict([1], X.loc[["b"]])["y"].isna().tolist() == [True, False]
    assert model.predict_residuals(panel({"b": B[:50]})).index.equals(X.loc[["b"]][:50].index)


def test_update_predict_rolls_a_ragged_panel_by_date():
    model = plain().fit(panel({"a": A[:40], "b": B[:40]}))
    news = panel({"a": A[40:44], "b": B[42:44]})
    rolled = model.update_predict(news, ExpandingWindowSplitter([1], 1), update_params=False)
    assert rolled.columns.get_level_values(0).tolist() == MONTHS[40:43].tolist()
    latest = rolled.ffill(axis=1).iloc[:, -1]
    assert latest["b"].to_dict() == {
        MONTHS[40]: plain().fit(B[:40]).predict([1]).item(),
        MONTHS[43]: plain().fit(B[:40]).update(B[42:43], None, False).predict([1]).item(),
    }


@pytest.mark.parametrize("method", ["bu", "ols", "td_fcst"])
def test_a_hierarchy_with_regressors_is_reconciled(method):
    keys, names = [("n", "a"), ("n", "b"), ("s", "c"), ("s", "d")], ["region", "shop", "month"]
    X = panel({key: shop(1, seed=i + 9) for i, key in enumerate(keys)}, "x").rename_axis(names)
    y = panel({key: shop(100, seed=i) for i, key in enumerate(keys)}).rename_axis(names)
    is_old = y.index.get_level_values(-1) < MONTHS[70]
    model = ReconcilerForecaster(plain(), method=method).fit(y[is_old], X[is_old])
    forecast = model.predict([1, 2], X[~is_old])["y"]
    bottom = forecast[y[~is_old].index]
    np.testing.assert_allclose(forecast["__total"], bottom.groupby("month").sum())
    if method == "bu":
        np.testing.assert_allclose(bottom, plain().fit(y[is_old], X).predict([1, 2], X)["y"])
