import numpy as np
import pandas as pd
import pytest
from distributed import Client

from sktime_bsma import BayesianSMAForecaster
from tests.estimators.kinds import every_forecaster, few_draws, make, quarterly, regressors
from tests.reference import Z

pytestmark = few_draws

Y = quarterly().rename("sales")
PANEL = pd.concat(
    {"b": Y, "a": Y, "c": 2 * Y.mask(Y.index == "2005Q1")}, names=["shop", "time"]
).to_frame()


def forecast(kind, backend):
    params = {"scheduler": "distributed"} if backend == "dask" else {"n_jobs": 2}
    model = make(kind).set_config(
        **{"backend:parallel": backend, "backend:parallel:params": params}
    )
    return model.fit(PANEL).predict_interval([1, 4])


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


@every_forecaster
def test_paths_of_identical_series_are_independent(kind):
    paths = make(kind).fit(PANEL).sample_paths([1, 2], n_paths=2000)
    assert paths.index.names == ["shop", "time"]
    assert paths.shape == (6, 2000)
    assert abs(np.corrcoef(paths.loc["a"].iloc[0], paths.loc["b"].iloc[0])[0, 1]) < Z / np.sqrt(
        2000
    )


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
    for wrong in (new.drop("c"), new.rename({"c": "d"})):
        with pytest.raises(ValueError, match="'c' is in only one"):
            run(X, wrong)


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
