"""Paths of several series, from the forecaster's side."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import few_draws
from tests.reference import Z

pytestmark = few_draws

MONTHS = pd.period_range("2000-01", periods=200, freq="M")
N_PATHS = 4000


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    errors = np.array([0.9, 0.9, -0.9]) * rng.normal(size=(200, 1))
    errors += np.sqrt(0.19) * rng.normal(size=(200, 3))
    return pd.DataFrame(errors.cumsum(axis=0), MONTHS, ["a", "b", "c"])


def random_walk():
    return BayesianSMAForecaster(q=0, Q=0, d=1, sp=1, n_draws=400, random_state=0)


def test_sums_of_variables_have_the_spread_of_their_past(table):
    model = random_walk().fit(table)
    paths, apart = (model.sample_paths([1], None, N_PATHS, correlated=c) for c in (True, False))
    error = Z * np.sqrt(1 / (2 * N_PATHS) + 1 / (2 * len(table)))
    for first, second in ("ab", "ac"):
        past = (table[first] + table[second]).diff().std()
        assert (paths[first] + paths[second]).iloc[0].std() == pytest.approx(past, rel=error)
        assert (apart[first] + apart[second]).iloc[0].std() != pytest.approx(past, rel=error)


def test_ragged_series_meet_by_label_and_keep_their_own_distributions(table):
    series = {"a": table["a"], "b": table["b"][100:-1].drop(MONTHS[150])}
    model = random_walk().fit(pd.concat(series).to_frame("y"))
    paths = model.sample_paths([1, 2], n_paths=N_PATHS)
    next_a, (first_b, next_b) = paths.loc["a"].iloc[0], paths.loc["b"].to_numpy()
    assert abs(stats.pearsonr(next_a, first_b)[0]) < Z / np.sqrt(N_PATHS)
    found = np.arctanh(stats.pearsonr(next_a, next_b - first_b)[0])
    assert found == pytest.approx(np.arctanh(0.81), abs=Z * np.sqrt(1 / 96 + 1 / N_PATHS))

    for alpha in (0.05, 0.5, 0.95):
        below = (paths.to_numpy() < model.predict_quantiles([1, 2], alpha=alpha).to_numpy()).mean(1)
        np.testing.assert_allclose(below, alpha, atol=Z * np.sqrt(alpha * (1 - alpha) / N_PATHS))
    pd.testing.assert_frame_equal(model.sample_paths([1, 2], n_paths=N_PATHS), paths)
    assert not model.sample_paths([1, 2], n_paths=N_PATHS, random_state=1).equals(paths)


def test_the_benchmark_of_totals_runs(monkeypatch, capsys):
    script = str(Path(__file__).parents[2] / "examples/benchmarks/totals.py")
    monkeypatch.setattr(sys, "argv", [script, "simulation", "--panels", "1", "--series", "2"])
    runpy.run_path(script, run_name="__main__")
    assert "opposed groups: correlated 0." in capsys.readouterr().out
