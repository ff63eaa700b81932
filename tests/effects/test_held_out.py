"""Terms must help to forecast values that they were not estimated on."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma._arima.design import Sample
from sktime_bsma._effects.cycles import StepCycle
from sktime_bsma._effects.held_out import BlockedRegression
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.posterior import TermPosterior, Whitened
from sktime_bsma._effects.term_set import Term
from tests.kinds import few_draws
from tests.series import auto, bands, daily

pytestmark = few_draws


def test_each_block_is_forecast_as_by_a_gaussian_process_on_the_others():
    rng = np.random.default_rng(0)
    terms = (Term(StepCycle(10, 2)), Term(StepCycle(7, 1)))
    columns = np.hstack([each.family.columns(np.arange(60)) for each in terms])
    z = columns @ rng.normal(size=(6, 1)) + rng.normal(size=(60, 1))
    data = Whitened(columns, z, 60, np.arange(60), columns.T @ columns)
    posterior = TermPosterior(terms, data, np.zeros(1), 0)
    regression = BlockedRegression(posterior, Pilot.typical(general_orders((), 60)))

    taken = np.arange(6) < 4
    root = columns[:, taken] @ posterior.likeliest_prior[1][taken]
    covariance = root @ root.T + np.eye(60)
    expected = []
    for block in np.arange(60).reshape(6, 10):
        rest = np.setdiff1d(np.arange(60), block)
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], z[rest])
        expected.append(np.abs(z[block] - covariance[np.ix_(block, rest)] @ weights).sum())
    refit = regression.refit(taken)
    np.testing.assert_allclose(regression.errors(refit.held_out_means)[0], expected)

    assert refit.owed_log_det == pytest.approx(np.linalg.slogdet(covariance)[1])
    squares = np.sum((z - columns @ refit.means) ** 2) + refit.owed_squares
    assert squares == pytest.approx(z[:, 0] @ np.linalg.solve(covariance, z[:, 0]))


def test_the_pilots_psi_weights_undo_its_filter():
    pilot = Pilot.typical(general_orders((4,), 100))
    response = np.append(np.zeros(200), pilot.psi(20))[:, None]
    errors, _ = pilot.whitened(Sample(response[:, 0], np.empty((220, 0))), response)
    np.testing.assert_allclose(errors[-20:, 0], np.eye(20)[0], atol=1e-6)


def mean_error(model, future, X=None):
    return np.abs(model.predict(future.index, X) - future).mean()


@pytest.mark.parametrize(("freq", "n", "period"), [("W", 104, 52), ("MS", 60, 12)])
def test_idle_columns_cost_little(freq, n, period):
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        steps = np.arange(n + period // 2)
        index = pd.date_range("2010", periods=len(steps), freq=freq)
        peak = np.exp(-0.5 * (steps % period - 0.9 * period) ** 2) * rng.uniform(0.5, 1, len(steps))
        y = pd.Series(100 * (1 + peak) * rng.lognormal(0, 0.06, len(steps)), index)
        slow = rng.normal(size=(len(steps), 3)).cumsum(axis=0)
        recent = rng.lognormal(0, 1.5, (len(steps), 4)) * (steps > 0.88 * n)[:, None]
        X = pd.DataFrame(np.hstack([slow, recent]), index, list("abcdefg"))
        errors.append([mean_error(auto().fit(y[:n], each), y[n:], each) for each in (X, None)])
    with_X, without = np.transpose(errors)
    costs = with_X - without
    assert costs.mean() < 0.03 * without.mean() + 2 * costs.std() / np.sqrt(len(costs))


@pytest.mark.parametrize("seed", range(3))
def test_one_high_day_beside_a_holiday_teaches_little_about_the_others(seed):
    y = daily(np.random.default_rng(seed).poisson(0.8, 319), "2017-01-01")
    y["2017-05-28"] = 7  # the Sunday before Memorial Day
    assert bands(auto(holidays="US").fit(y), range(1, 29))[2].max() <= y.max()


@pytest.mark.parametrize(("freq", "n"), [("MS", 20), ("D", 32)])
def test_a_strong_category_is_learnt_from_few_rows(freq, n):
    rng = np.random.default_rng(0)
    levels = rng.permutation(np.resize(np.arange(4), n + 12))
    index = pd.date_range("2020", periods=n + 12, freq=freq)
    y = pd.Series(100 + 20 * levels + 2 * rng.normal(size=n + 12), index)
    X = pd.DataFrame({"kind": np.array(list("abcd"))[levels]}, index)
    shrunk, linear = (
        mean_error(auto(regressor_effects=each).fit(y[:n], X), y[n:], X)
        for each in ("auto", "linear")
    )
    assert shrunk < 2 * linear


@pytest.mark.parametrize(("n", "code"), [(400, 9999), (60, -999)])
@pytest.mark.parametrize("share", [0, 0.1])
def test_a_wild_value_in_a_column_is_named_and_the_effect_is_kept(n, code, share):
    rng = np.random.default_rng(0)
    x = daily(rng.normal(20, 3, n + 30))
    y = 100 + 4 * x + 2 * rng.normal(size=n + 30)
    x.iloc[n // 2 - int(share * n) : n // 2 + 1] = code
    X = x.to_frame("heat")
    with pytest.warns(UserWarning, match=f"'heat' of X is {code} at {x.index[n // 2].date()}"):
        model = auto().fit(y[:n], X)
    assert mean_error(model, y[n:], X) < 2.5


@pytest.mark.parametrize(("freq", "n"), [("D", 1095), ("W", 200)])
def test_a_column_that_acts_in_proportion_does_so_in_a_plan(freq, n):
    rng = np.random.default_rng(0)
    index = pd.date_range("2020", periods=n + 20, freq=freq)
    growth = 1.5 * np.arange(n + 20) / n + 0.05 * rng.normal(size=n + 20)
    X = pd.DataFrame({"visits": 100 * np.exp(growth)}, index)
    y = 5 * X["visits"] * (1 + 0.02 * rng.normal(size=n + 20))
    model = auto().fit(y[:n], X)
    fall = 1 - model.predict(index[n:], 0.9 * X) / model.predict(index[n:], X)
    assert fall.mean() == pytest.approx(0.1, rel=0.15)
