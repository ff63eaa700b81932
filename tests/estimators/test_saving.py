"""Saved estimators, and processes that start from nothing."""

import os
import pickle
import pickletools
import shutil
import subprocess
import sys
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


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("version", "path"),
    [(v, path) for v in range(1, persistence.FORMAT_VERSION + 1) for path in fixtures(v)],
    ids=lambda each: getattr(each, "stem", each),
)
def test_every_released_format_loads_whole(version, path):
    saved = pickle.loads(path.read_bytes())
    estimator = pickle.loads(saved["estimator"])
    for now, then in zip(
        observe(estimator, saved["news"], saved["X"], version), saved["observed"], strict=True
    ):
        np.testing.assert_allclose(now, then, rtol=1e-7, atol=1e-9)
    refitted = estimator.update(saved["news"], saved["X"])
    assert (
        path.stem in ("panel", "adjuster", "vector")
        or refitted.get_fitted_params()["sp"] == estimator.sp_
    )
    assert estimator.clone().get_params() == estimator.get_params()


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
