"""Saved estimators, and processes that start from nothing."""

import os
import pickle
import pickletools
import shutil
import subprocess
import sys
import warnings
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from sktime.base import load

import sktime_bsma
from sktime_bsma import AutoBayesianSARMAForecaster, BayesianOrderSelector, BayesianSMAForecaster
from sktime_bsma._estimators import persistence
from tests.fixtures.make import observe
from tests.kinds import ALL, every_estimator, few_draws, make, quarterly, regressors

pytestmark = few_draws

ROOT = Path(__file__).parents[2]


def fixtures(version):
    return sorted((ROOT / f"tests/fixtures/format_{version}").glob("*.pkl"))


every_fixture = pytest.mark.parametrize(
    ("version", "path"),
    [(v, path) for v in range(1, persistence.FORMAT_VERSION + 1) for path in fixtures(v)],
    ids=lambda each: getattr(each, "stem", each),
)


def load_with_states(monkeypatch, saved):
    """Unpickle; also return every automatic forecaster inside, with its attributes as saved."""
    states, set_state = [], persistence.VersionedState.__setstate__

    def noting(self, state):
        if isinstance(self, AutoBayesianSARMAForecaster):
            states.append((self, deepcopy(state["attributes"])))
        set_state(self, state)

    with monkeypatch.context() as patch:
        patch.setattr(persistence.VersionedState, "__setstate__", noting)
        patch.setattr("sktime_bsma._auto.fit.run_bank", None)  # loading fits nothing
        return pickle.loads(saved), states


def saved_history(attributes):
    if "_history" in attributes:
        return attributes["_history"]["fields"]
    return attributes["_fitted"]["fields"]["series"]["fields"]["history"]["fields"]


def assert_same_data_and_settings(estimator, attributes):
    history, saved = estimator._record().history, saved_history(attributes)
    np.testing.assert_array_equal(history.y, saved["y"])
    np.testing.assert_array_equal(history.X, saved["X"])
    assert history.columns == saved["columns"]
    assert history.calendar.labels.equals(saved["calendar"]["fields"]["labels"])
    assert estimator.cutoff.equals(attributes["_cutoff"])
    for name in set(estimator.get_param_names()) & set(attributes) - {"panel_prior"}:
        assert getattr(estimator, name) == attributes[name]
    if prior := attributes.get("panel_prior_"):
        np.testing.assert_array_equal(estimator.panel_prior_.means, prior["fields"]["means"])
        assert "panel's prior" in estimator.explain().text


@every_fixture
def test_every_released_format_loads_whole(version, path, monkeypatch):
    saved = pickle.loads(path.read_bytes())
    estimator, automatic = load_with_states(monkeypatch, saved["estimator"])
    is_refitted = bool(automatic) and version < persistence.FORMAT_VERSION

    with warnings.catch_warnings(record=True, action="always") as caught:
        untouched = pickle.loads(pickle.dumps(estimator))  # saved again before any use
        observed = observe(untouched, saved["news"], saved["X"], version)
    assert sum("fitted again" in str(each.message) for each in caught) == is_refitted
    warnings.simplefilter("ignore", UserWarning)
    if is_refitted:
        for each, attributes in automatic:
            if each.is_fitted and not each._has_many_series:
                assert_same_data_and_settings(each, attributes)
        assert np.isfinite(observed[0]).sum() == np.isfinite(saved["observed"][0]).sum()
        if path.stem == "vector":  # its own draws stay
            np.testing.assert_allclose(observed[1], saved["observed"][1])
    else:
        for now, then in zip(observed, saved["observed"], strict=True):
            np.testing.assert_allclose(now, then, rtol=1e-7, atol=1e-9)

    refitted = estimator.update(saved["news"], saved["X"])
    assert (
        path.stem in ("panel", "adjuster", "vector")
        or refitted.get_fitted_params()["sp"] == estimator.sp_
    )
    assert estimator.clone().get_params() == estimator.get_params()
    assert pickle.loads(pickle.dumps(refitted)).is_fitted


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("first_use", ["models_", "sp_", "outliers_"])
def test_an_old_automatic_fit_becomes_a_new_fit_to_its_data(version, first_use):
    path = ROOT / f"tests/fixtures/format_{version}/AutoBayesianSARMAForecaster.pkl"
    saved = pickle.loads(path.read_bytes())
    old, X = pickle.loads(saved["estimator"]), saved["X"]
    with pytest.warns(UserWarning, match="fitted again"):
        getattr(old, first_use)
    with warnings.catch_warnings(action="error"):
        forecast = old.predict(X=X)
    new = old.clone().fit(old._record().history.values, X)
    np.testing.assert_array_equal(forecast, new.predict(old.fh, X))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [2, 3, 4])
def test_an_old_panel_keeps_the_data_and_settings_of_each_series(version, monkeypatch):
    saved = pickle.loads((ROOT / f"tests/fixtures/format_{version}/panel.pkl").read_bytes())
    panel, states = load_with_states(monkeypatch, saved["estimator"])
    series = [attributes for each, attributes in states if each is not panel]
    for each, attributes in zip(panel.forecasters_.to_numpy().ravel(), series, strict=True):
        assert each.is_fitted == (attributes["_state"] == "fitted")
        if each.is_fitted:
            assert_same_data_and_settings(each, attributes)


def test_an_old_forecaster_that_is_given_a_new_fit_is_not_fitted_again():
    path = ROOT / "tests/fixtures/format_4/AutoBayesianSARMAForecaster.pkl"
    old = pickle.loads(pickle.loads(path.read_bytes())["estimator"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        old.fit(quarterly()).predict([1])
    assert not any("fitted again" in str(each.message) for each in caught)


def test_the_fixtures_have_every_estimator_and_record():
    for version in range(1, persistence.FORMAT_VERSION + 1):
        assert {kind.__name__ for kind in ALL} <= {path.stem for path in fixtures(version)}
    saved = (
        pickle.loads(p.read_bytes())["estimator"] for v in range(version) for p in fixtures(v + 1)
    )
    states = (pickle.dumps(pickle.loads(each)) for each in saved)  # some records come of migration
    texts = {text for state in states for _, text, _ in pickletools.genops(state)}
    assert set(persistence._RECORDS) <= texts


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", fixtures(1), ids=lambda path: path.stem)
def test_a_fit_of_version_1_has_the_later_members_with_their_options_off(path):
    estimator = pickle.loads(pickle.loads(path.read_bytes())["estimator"])
    assert (estimator.outliers, estimator.calendar_effects) == (False, None)
    assert estimator.outliers_.empty
    assert not hasattr(estimator, "effects") or list(estimator.effects()) == ["x", "baseline"]
    assert not hasattr(estimator, "explain") or "ARIMA" in estimator.explain().text


@every_estimator
def test_a_newer_format_is_refused(kind, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(persistence, "FORMAT_VERSION", 99)
        saved = pickle.dumps(make(kind).fit(quarterly()))
    with pytest.raises(ValueError, match=f"{kind.__name__} was saved in format version 99"):
        pickle.loads(saved)


def test_an_older_format_is_migrated(monkeypatch):
    saved, version = pickle.dumps(BayesianSMAForecaster(q=3)), persistence.FORMAT_VERSION
    monkeypatch.setattr(persistence, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(persistence.MIGRATIONS, version, lambda old: {**old, "Q": old["q"]})
    assert pickle.loads(saved).Q == 3


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (BayesianSMAForecaster(d=1, D=1, boxcox=0), 250_000),
        (AutoBayesianSARMAForecaster(), 500_000),
    ],
)
def test_the_state_is_compact_and_names_no_private_class(airline, model, most):
    model.set_params(random_state=0).fit(airline).summary()
    saved = pickle.dumps(model)
    assert len(saved) < most
    texts = {text for _, text, _ in pickletools.genops(saved) if isinstance(text, str)}
    assert {text for text in texts if text.startswith(("sktime_bsma", "numba"))} == {
        type(model).__module__
    }


def test_a_new_process_predicts_and_updates_identically(tmp_path):
    y, X, expected = quarterly(), regressors(), []
    for i, kind in enumerate(ALL):
        model = make(kind).fit(y[:40], X, **({} if kind is BayesianOrderSelector else {"fh": 1}))
        model.save(tmp_path / str(i)).close()
        expected.append(observe(load(model.save()), y[40:44], X))
    script = f"""
import pickle, sys
from pathlib import Path
from sktime.base import load
from tests.kinds import quarterly, regressors
from tests.fixtures.make import observe
models = [load(Path({str(tmp_path)!r}) / f"{{i}}.zip") for i in range({len(ALL)})]
seen = [observe(model, quarterly()[40:44], regressors()) for model in models]
sys.stdout.buffer.write(pickle.dumps(seen))
"""
    child = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True
    )
    np.testing.assert_equal(pickle.loads(child.stdout), expected)


def test_a_posterior_pickles_by_itself(airline_fit):
    assert (
        pickle.loads(pickle.dumps(airline_fit.posterior_)).summary().equals(airline_fit.summary())
    )


@pytest.mark.parametrize("cache", ["nowhere writable", "shared and cold"])
def test_first_forecast_without_a_compile_cache(tmp_path, cache):
    package = tmp_path / "sktime_bsma"
    shutil.copytree(
        Path(sktime_bsma.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    if cache == "nowhere writable":
        # Files where the folders should be stop even root, which permissions would not.
        for blocked in (package / "_kernels/__pycache__", tmp_path / "home"):
            blocked.touch()
        environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    script = (
        "import numpy as np, sktime_bsma as b; print(b.__file__); "
        "print(b.BayesianSMAForecaster(sp=4, random_state=0).fit(np.arange(30) % 7).predict([1]))"
    )
    children = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for _ in range(1 if cache == "nowhere writable" else 2)
    ]
    expected = BayesianSMAForecaster(sp=4, random_state=0).fit(np.arange(30) % 7).predict([1])
    for child in children:
        assert child.communicate()[0] == f"{package / '__init__.py'}\n{expected}\n"
    assert bool(list(package.rglob("*.nbi"))) == (cache == "shared and cold")
