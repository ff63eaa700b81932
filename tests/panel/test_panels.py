from copy import deepcopy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client
from sktime.datatypes import VectorizedDF

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster
from tests.kinds import every_forecaster, few_draws, make, quarterly, regressors
from tests.reference import Z

pytestmark = few_draws

Y = quarterly().rename("sales")
PANEL = pd.concat(
    {"b": Y, "a": Y, "c": 2 * Y.mask(Y.index == "2005Q1")}, names=["shop", "time"]
).to_frame()


def on(backend, model):
    params = {"scheduler": "distributed"} if backend == "dask" else {"n_jobs": 2}
    return model.set_config(**{"backend:parallel": backend, "backend:parallel:params": params})


def forecast(kind, backend):
    return on(backend, make(kind)).fit(PANEL).predict_interval([1, 4])


@pytest.fixture(scope="module")
def cluster():
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        yield


@every_forecaster
def test_backends_agree(kind, cluster):
    serial = forecast(kind, None)
    np.testing.assert_array_equal(serial.loc["a"], make(kind).fit(Y).predict_interval([1, 4]))
    for backend in ("threading", "loky", "dask"):
        pd.testing.assert_frame_equal(forecast(kind, backend), serial, check_exact=True)


@pytest.mark.parametrize("backend", [None, "threading", "loky", "dask"])
def test_errors_and_warnings_name_their_series(backend, cluster, capfd):
    X = pd.concat({key: regressors() for key in "bac"}, names=["shop", "time"])
    X.loc["c", "heat"] = 1.0
    y = PANEL.drop([("a", label) for label in Y.index[:-3]])
    model = on(backend, make(BayesianSMAForecaster))
    with pytest.raises(ValueError, match=r"^Series 'a': The series is too short"):
        model.fit(y, X)

    with pytest.warns(UserWarning) as caught:
        model.set_params(on_error="warn", progress=True).fit(y, X)
    messages = [str(each.message) for each in caught if each.filename == __file__]
    assert any(each.startswith("Series 'c': The columns ['heat']") for each in messages)
    assert any(each.startswith("Series 'a' failed") for each in messages)
    assert list(model.failures_) == ["a"]
    bars = capfd.readouterr().err
    assert "3/3" in bars
    assert bars.count("\n") == 1

    with pytest.warns(UserWarning, match="Series 'b' failed.*X is absent"):
        intervals = model.predict_interval([1], X.drop(("b", Y.index[-1] + 1)))
    assert intervals.isna().all(axis=1).tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="Series 'c' failed.*infinite"):
        model.update(PANEL.groupby("shop").tail(30).mask(PANEL > 150, np.inf), X)
    assert list(model.failures_) == ["c"]


@every_forecaster
def test_paths_of_identical_series_are_independent_only_on_request(kind):
    model = make(kind).fit(PANEL)
    paths = model.sample_paths([1, 2], n_paths=2000, correlated=False)
    assert paths.index.names == ["shop", "time"]
    assert paths.shape == (6, 2000)
    assert abs(np.corrcoef(paths)[0, 2]) < Z / np.sqrt(2000)
    assert np.corrcoef(model.sample_paths([1, 2]))[0, 2] > 0.5


def test_paths_of_a_hierarchy_with_regressors_and_two_variables():
    keys, X = [("north", 1), ("north", 2), ("south", 1)], regressors()
    all_X = pd.concat({key: X + i for i, key in enumerate(keys)}, names=["region", "shop", "time"])
    y = pd.concat(dict.fromkeys(keys, Y), names=all_X.index.names) + 20 * all_X["price"]
    y = pd.DataFrame({"units": y, "value": 3 * y}).dropna()
    model, future = make(BayesianSMAForecaster).fit(y, all_X.loc[y.index]), all_X.drop(y.index)
    paths = model.sample_paths([1, 2], future, n_paths=500)
    for variable in y:
        errors = paths[variable].mean(axis=1) - model.predict([1, 2], future)[variable]
        assert (errors.abs() < Z * paths[variable].sem(axis=1)).all()


def test_a_refused_update_of_one_series_changes_none():
    model = make(BayesianSMAForecaster, boxcox=0).fit(PANEL.groupby("shop").head(44))
    before, news = model.predict([1]), PANEL.groupby("shop").tail(4).copy()
    news.iloc[-1] = -1
    with pytest.raises(ValueError, match="boxcox"):
        model.update(news, update_params=False)
    pd.testing.assert_frame_equal(model.predict([1]), before)
    with pytest.raises(AttributeError, match="forecasters_"):
        model.summary()


def test_series_and_variables_are_matched_by_name():
    X = pd.concat({key: regressors() * i for i, key in enumerate("bac", 1)}, names=["shop", "time"])
    y = pd.concat(
        [PANEL["sales"] + 5 * X["price"].loc[PANEL.index], PANEL["sales"]], axis=1, keys=["u", "v"]
    )
    old, new = y.groupby("shop").head(44), y.groupby("shop").tail(4)

    def run(X, new):
        model = make(BayesianSMAForecaster).fit(old, X).update(new, X, update_params=False)
        return pd.concat([model.predict([1], X), model.predict_residuals()])

    pd.testing.assert_frame_equal(run(X.sort_index(), new.sort_index()[["v", "u"]]), run(X, new))
    with pytest.raises(ValueError, match="X must hold every series of y, but lacks"):
        run(X.drop("c"), new)


def test_residuals_of_a_panel_are_those_of_its_series():
    model = make(BayesianSMAForecaster).fit(PANEL)
    residuals = model.predict_residuals()
    pd.testing.assert_frame_equal(model.predict_residuals(PANEL.sort_index()), residuals)
    np.testing.assert_array_equal(
        residuals.loc["a", "sales"], model.clone().fit(Y).predict_residuals()
    )


def test_an_array_of_series_follows_the_cutoff():
    array = np.array([[Y], [2 * Y]])
    model = make(BayesianSMAForecaster, sp=4).fit(array[..., :40]).update(array[..., 40:])
    np.testing.assert_array_equal(model.predict([1]), model.clone().fit(array).predict([1]))


def test_a_category_that_no_series_has_is_ignored():
    table = PANEL.reset_index().astype({"shop": "category"})
    panel = table[table["shop"] != "b"].set_index(["shop", "time"])
    model = make(BayesianSMAForecaster).fit(panel)
    np.testing.assert_array_equal(model.predict_residuals(panel), model.predict_residuals())


def test_a_polars_panel_is_matched_by_key():
    def in_polars(panel):
        table = panel.reset_index().rename(columns=lambda c: f"__index__{c}" if c in names else c)
        return pl.from_pandas(table)

    names, values = ["shop", "time"], regressors().reset_index(drop=True)
    X = pd.concat({"a": values, "b": values[::-1].reset_index(drop=True)}, names=names)
    y = (20 * X["price"] + np.tile(quarterly(60), 2)).to_frame("sales")
    old, new = y.groupby("shop").head(44), y.groupby("shop").head(48).groupby("shop").tail(4)

    def run(order):
        own_X = in_polars(X.loc[order])
        model = make(BayesianSMAForecaster, sp=4).fit(in_polars(old), own_X)
        model.update(in_polars(new.loc[order]), own_X, update_params=False)
        return model.predict([1], own_X)["sales"], model.sample_paths([1], own_X, 3)

    for swapped, straight in zip(run(["b", "a"]), run(["a", "b"]), strict=True):
        np.testing.assert_array_equal(swapped, straight)


def test_a_panel_from_before_sktime_1_3_predicts_and_updates():
    model = make(BayesianSMAForecaster).fit(PANEL.groupby("shop").head(44))
    old, news = object.__new__(type(model)), PANEL.groupby("shop").tail(4)
    # What such a pickle holds: the layout under another name, with fewer fields, and no failures.
    attributes = deepcopy(model).__getstate__()["attributes"]
    attributes["_yvec"] = object.__new__(VectorizedDF)
    attributes["_yvec"].iter_indices = attributes.pop("_panel_layout")
    attributes["forecasters_"] = model.forecasters_
    for name in (
        "_failures",
        "_backlogs",
        "_prediction_failures",
        "_panel_order",
        "_panel_members",
    ):
        del attributes[name]
    old.__setstate__({"format_version": 4, "attributes": attributes})
    pd.testing.assert_frame_equal(old.predict_interval([1]), model.predict_interval([1]))
    pd.testing.assert_frame_equal(old.update(news).predict([1]), model.update(news).predict([1]))
    assert old.failures_ == {}


@pytest.mark.skipif(not hasattr(BayesianSMAForecaster, "pretrain"), reason="needs a newer sktime")
def test_pretraining_on_another_panel_is_no_update():
    other = PANEL.rename({"a": "x"})
    model = make(BayesianSMAForecaster).fit(PANEL).pretrain(other)
    pd.testing.assert_frame_equal(
        model.fit(other).predict([1]), model.clone().fit(other).predict([1])
    )


def test_the_models_of_a_panel_are_one_table():
    model = make(AutoBayesianSARMAForecaster).fit(
        PANEL.loc[["b", "c"]].assign(costs=lambda y: y**2)
    )
    assert model.models_.index.names == ["shop", "variable", None]
    table = model.models_.sort_index().loc["b", "sales"]
    pd.testing.assert_frame_equal(table, model.fit(Y).models_, check_index_type=False)
    assert not hasattr(model.reset(), "models_")
    assert not hasattr(make(BayesianSMAForecaster).fit(PANEL), "models_")


def test_effects_and_outliers_of_a_panel_are_those_of_its_series():
    series = {"calm": Y, "struck": Y + 40 * (Y.index == "2006Q2")}
    model = make(AutoBayesianSARMAForecaster).fit(pd.concat(series, names=["shop"]).to_frame())
    single = model.clone().fit(series["struck"])
    assert pd.Period("2006Q2") in single.outliers_.index
    pd.testing.assert_frame_equal(model.outliers_.loc["struck"], single.outliers_)
    own = single.effects()
    pd.testing.assert_frame_equal(model.effects().loc["struck"][list(own)], own)
    np.testing.assert_allclose(model.effects().sum(axis=1), pd.concat(series))
    np.testing.assert_allclose(model.effects([1, 2]).sum(axis=1), model.predict([1, 2])["sales"])
