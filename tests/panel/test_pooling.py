"""A prior that is learnt from a panel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import SingleWindowSplitter

from sktime_bsma import PanelPrior
from tests.kinds import few_draws
from tests.series import PATTERN, YEAR, auto, bands, daily, monthly

pytestmark = few_draws

SUMMER = np.roll(PATTERN, 6)


def shop(pattern, n=48, seed=0, start="2010-01"):
    rng = np.random.default_rng(seed)
    shape = np.resize(np.roll(pattern, 1 - pd.Period(start).month), n)
    return monthly(10 ** rng.uniform(0, 6) * shape * (1 + 0.03 * rng.normal(size=n)), start)


def panel(series):
    return pd.concat(dict(enumerate(series))).to_frame("y")


def quick(**arguments):
    return auto(n_draws=200, **arguments)


def miss(model, y, n):
    return np.abs(model.fit(y[:n]).predict(YEAR) / y[n : n + 12] - 1).mean()


@pytest.fixture(scope="module")
def prior():
    shops = [shop(PATTERN if i % 2 else SUMMER, 36 + i, i, f"2010-{1 + i % 12}") for i in range(24)]
    return quick().pretrain(panel(shops)).panel_prior_


def test_a_second_fit_borrows_as_the_first_did():
    model, y = quick().pretrain(panel([shop(PATTERN, seed=i) for i in range(4)])), shop(PATTERN, 6)
    first = model.fit(y).predict(YEAR)
    pd.testing.assert_series_equal(model.fit(y).predict(YEAR), first)


@pytest.mark.parametrize("pattern", [PATTERN, SUMMER])
def test_a_young_series_finds_its_kind(prior, pattern):
    y, model = shop(pattern, seed=99, start="2014-03"), quick(panel_prior=prior)
    assert miss(model, y, 6) < min(0.06, miss(quick(), y, 6))
    assert model.explain().table.loc[("panel", "borrowed"), "probability"] > 0.8


def test_a_series_unlike_the_others_is_not_forced(prior):
    y, model = shop(np.resize([1.3, 0.7], 12), seed=99), quick(panel_prior=prior)
    assert miss(model, y, 20) < 0.06
    assert model.explain().table.loc[("panel", "borrowed"), "probability"] < 0.1


@pytest.mark.parametrize("n", [1, 2])
def test_one_or_two_values_are_enough(n):
    model = quick().pretrain(panel([shop(PATTERN, seed=i) for i in range(8)]))
    y = shop(PATTERN, seed=99)
    assert miss(model, y, n) < 0.08
    lower, _, upper = bands(model)
    assert np.mean((lower < y[n : n + 12]) & (y[n : n + 12] < upper)) > 0.75
    assert model.update(y[n:6]).predict([6]).item() == pytest.approx(y.iloc[11], rel=0.1)


def test_effects_of_regressors_are_borrowed_by_name():
    rng = np.random.default_rng(0)
    offers = [monthly(rng.random(48) < 0.3) for _ in range(8)]
    y = panel([shop(np.ones(12), seed=i) * (1 + 0.5 * offer) for i, offer in enumerate(offers)])
    model = quick().pretrain(y, panel(offers).set_axis(["offer"], axis=1))
    row = model.panel_prior_.names.index("beta[offer]")
    assert model.panel_prior_.means[0, row] == pytest.approx(np.log(1.5), abs=0.03)


def test_no_effect_is_claimed_that_the_panel_lacks(prior):
    calendar = quick(panel_prior=prior).fit(shop(PATTERN, 8, 99)).explain().table.loc["calendar"]
    assert list(calendar.index[calendar["probability"] > 0.5]) == ["year"]


def test_a_panel_with_nothing_to_share_says_so_and_still_teaches_its_noise():
    steps = 0.1 * np.random.default_rng(0).normal(size=(6, 40))
    years = pd.period_range("1980", periods=40, freq="Y")
    with pytest.warns(UserWarning, match="taught no cycle"):
        model = quick().pretrain(panel([pd.Series(np.exp(row.cumsum()), years) for row in steps]))
    assert model.panel_prior_.sigma == pytest.approx(0.1, abs=4 * 0.1 / np.sqrt(steps.size))


def test_bad_series_do_not_disturb_it():
    shops = [shop(PATTERN, seed=i) for i in range(10)]
    wild = shops[0] * np.exp(3 * np.random.default_rng(0).normal(size=48))
    with pytest.warns(UserWarning, match="Series 12 could not be read"):
        model = quick().pretrain(panel([*shops, wild, 0 * wild, np.inf * wild, wild[:1]]))
    assert miss(model, shop(PATTERN, seed=99), 4) < 0.06


def test_it_survives_cloning_setting_saving_and_a_failed_fit(prior):
    y = shop(PATTERN, seed=99)[:6]
    expected, given = quick(panel_prior=prior).fit(y).predict(YEAR), quick(panel_prior=prior)
    for model in (given.clone().set_params(max_p=2), pickle.loads(pickle.dumps(given))):
        pd.testing.assert_series_equal(model.fit(y).predict(YEAR), expected)
    assert pickle.loads(pickle.dumps(prior)) == prior
    assert len(pickle.dumps(prior)) < 20_000
    pretrained = quick().pretrain(panel([shop(PATTERN, seed=i) for i in range(4)]))
    with pytest.raises(ValueError, match="infinite"):
        pretrained.fit(np.inf * y)
    assert isinstance(pretrained.clone().fit(y).panel_prior_, PanelPrior)


def test_wrong_priors_are_refused(prior):
    with pytest.raises(ValueError, match="steps of a month, but y has steps of 1 days"):
        quick(panel_prior=prior).fit(daily(np.arange(1, 30)))
    with pytest.raises(TypeError, match="panel_prior"):
        quick(panel_prior="shops").fit(shop(PATTERN))
    with pytest.raises(ValueError, match="one or the other"):
        quick(panel_prior=prior, pool=True).fit(panel([shop(PATTERN)] * 2))
    with pytest.warns(UserWarning, match="only on a panel"):
        quick(pool=True).fit(shop(PATTERN))


def test_pooling_helps_the_young_and_counts_no_series_twice():
    young = shop(PATTERN, 18, 99, "2013-07")
    y = panel([*(shop(PATTERN, seed=i) for i in range(5)), young[:6]])
    model = quick(pool=True).fit(y)
    assert np.abs(model.predict(YEAR).loc[5, "y"] / young[6:] - 1).mean() < 0.06
    assert model.panel_prior_.n_series == 5
    assert model.forecasters_.iloc[0, 0].panel_prior.n_series == 4
    threads = quick(pool=True).set_config(**{"backend:parallel": "threading"})
    pd.testing.assert_frame_equal(threads.fit(y).predict(YEAR), model.predict(YEAR))


def test_a_backtest_sees_nothing_after_its_cutoff():
    y = panel([shop(PATTERN, 22, i) for i in range(4)])
    later = y.mask(pd.Series(y.index.get_level_values(-1) > "2011-08", y.index), 5 * y)
    first, second = (
        evaluate(quick(pool=True), SingleWindowSplitter([1, 2]), each, return_data=True)["y_pred"][
            0
        ]
        for each in (y, later)
    )
    pd.testing.assert_frame_equal(first, second)
