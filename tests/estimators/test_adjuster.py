"""The transformer, alone and in pipelines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.compose import ForecastingPipeline
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from sktime_bsma import BayesianSeasonalAdjuster, BayesianSMAForecaster
from tests.shops import MONTHS, WINTER, YEAR, chain, error, panel, quick, shop

pytestmark = pytest.mark.filterwarnings("ignore:.*The chains have not mixed")


def adjuster(boxcox=0, regress_on_y=False):
    model = BayesianSMAForecaster(d=1, D=1, boxcox=boxcox, n_draws=100, random_state=0)
    return BayesianSeasonalAdjuster(model, regress_on_y)


@pytest.mark.filterwarnings("ignore")
def test_sktime_accepts_it():
    check_estimator(BayesianSeasonalAdjuster, raise_exceptions=True, verbose=False)


@pytest.mark.parametrize("boxcox", [None, 0, 0.5])
def test_it_gives_adjusted_and_comes_back_in_the_past_and_the_future(airline, boxcox):
    y = airline.mask(airline.index == "1955-05")
    own = adjuster(boxcox).fit(y[:120])
    adjusted = own.transform(y)
    expected = own.forecaster_.components()["adjusted"].where(y[:120].notna())
    pd.testing.assert_series_equal(adjusted[:120], expected, check_names=False)
    pd.testing.assert_series_equal(own.inverse_transform(adjusted), y)
    assert adjusted[120:].diff().std() < y[120:].diff().std() / 2


def test_it_divides_under_the_logarithm_and_subtracts_without_a_transform(airline):
    logs, plain = adjuster(0).fit(airline[:120]), adjuster(None).fit(airline[:120])
    np.testing.assert_allclose(logs.transform(2 * airline), 2 * logs.transform(airline))
    np.testing.assert_allclose(plain.transform(airline + 50), plain.transform(airline) + 50)


@pytest.mark.parametrize("strategy", ["refit", "update"])
def test_a_pipeline_backtests_and_beats_the_seasonal_naive(airline, strategy):
    cv = ExpandingWindowSplitter(range(1, 13), initial_window=108, step_length=12)
    ours, naive = (
        evaluate(each, cv, airline, strategy=strategy, error_score="raise").iloc[:, 0].mean()
        for each in (adjuster() * NaiveForecaster("drift"), NaiveForecaster(sp=12))
    )
    assert ours < naive


def test_a_pipeline_passes_regressors_on_and_gives_intervals(airline):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=144)}, airline.index)
    pipeline = adjuster(regress_on_y=True) * NaiveForecaster("drift")
    pipeline.fit(airline[:132], X=X[:132])
    point = pipeline.predict([1, 7], X=X[132:])
    lower, upper = pipeline.predict_interval([1, 7], X=X[132:]).to_numpy().T
    assert "x" in pipeline.steps_[0][1].forecaster_.effects()
    assert (lower < point).all() and (point < upper).all()


@pytest.mark.parametrize("wrap", [pd.Series.to_frame, lambda y: panel({"a": y, "b": 2 * y})])
def test_the_season_of_a_regressor_is_removed_though_the_target_shares_it(wrap):
    rng = np.random.default_rng(0)
    x = pd.Series(100 + 20 * np.sin(np.arange(72) * np.pi / 6) + rng.normal(0, 3, 72), MONTHS)
    X, y = wrap(x), wrap(2 * x + rng.normal(size=72))
    is_old = X.index.get_level_values(-1) < MONTHS[60]
    pipeline = ForecastingPipeline([BayesianSeasonalAdjuster(quick()), quick()])
    pipeline.fit(y[is_old], X[is_old]).update(y[~is_old], X[~is_old])
    adjusted = pipeline.steps_[0][1].transform(X)
    pd.testing.assert_frame_equal(adjusted, BayesianSeasonalAdjuster(quick()).fit_transform(X))
    assert adjusted[:72].std().item() < 3 * (1 + 4 / np.sqrt(2 * 72))


@pytest.mark.parametrize(
    "shape", [lambda v: v, lambda v: np.c_[v, 2 * v], lambda v: np.array([[v], [2 * v]])]
)
def test_an_array_is_transformed_from_the_start_of_the_series_or_refused(airline, shape):
    values = airline.to_numpy()
    fitted = adjuster().set_params(forecaster__sp=12).fit(shape(values[:72]))
    for later in (values[72:], values[72:80], values[1:]):
        with pytest.raises(ValueError, match="does not start where the fitted series does"):
            fitted.transform(shape(later))
    fitted.update(shape(values[72:]))
    with pytest.raises(ValueError, match="does not start where"):
        fitted.transform(shape(values[72:]))
    adjusted = fitted.transform(shape(values))
    expected = adjuster().fit_transform(airline).to_numpy()
    np.testing.assert_allclose(adjusted.squeeze(), shape(expected).squeeze(), rtol=1e-6)
    np.testing.assert_allclose(
        fitted.inverse_transform(adjusted).squeeze(), shape(values).squeeze()
    )
    with pytest.raises(ValueError, match="does not start where"):
        fitted.inverse_transform(shape(expected[72:]))


def test_its_tags_follow_its_forecaster(airline):
    assert BayesianSeasonalAdjuster().get_tag("property:randomness") == "deterministic"
    for seed, randomness in ((0, "deterministic"), (None, "stochastic")):
        each = adjuster().set_params(forecaster__random_state=seed)
        assert each.get_tag("property:randomness") == randomness
        is_repeated = each.clone().fit_transform(airline).equals(each.fit_transform(airline))
        assert is_repeated == (randomness == "deterministic")
    approximate = adjuster().set_params(forecaster__likelihood="approximate")
    assert not approximate.get_tag("capability:missing_values")
    assert not approximate.get_tag("capability:categorical_in_X")


def test_series_may_come_and_go_in_a_pipeline():
    shops = {"stays": shop(100), "leaves": shop(300, seed=1), "joins": shop(500, seed=2)}
    pipeline = adjuster() * adjuster().forecaster.set_params(D=0, Q=0)
    alone = pipeline.clone().fit(shops["leaves"][:60]).predict([1])
    pipeline.fit(panel({key: shops[key][:60] for key in ("stays", "leaves")}))
    pipeline.update(panel({"joins": shops["joins"], "stays": shops["stays"][60:]}))
    forecast = pipeline.predict([1])["y"]
    np.testing.assert_allclose(forecast["leaves"], alone)
    np.testing.assert_allclose(forecast["joins"], pipeline.clone().fit(shops["joins"]).predict([1]))
    with pytest.raises(ValueError, match="'other' is not in the panel"):
        pipeline.steps_[0][1].transform(panel({"other": shop(1)}))


def test_an_update_fits_again(airline):
    updated = adjuster().fit(airline[:120]).update(airline[120:])
    pd.testing.assert_series_equal(updated.transform(airline), adjuster().fit_transform(airline))


def test_a_panel_is_adjusted_series_by_series_and_can_be_saved(airline):
    panel = pd.concat({"a": airline, "b": airline[24:] ** 2}).to_frame()
    loaded = pickle.loads(pickle.dumps(adjuster().fit(panel)))
    single = adjuster().fit_transform(airline[24:] ** 2)
    np.testing.assert_allclose(loaded.transform(panel).loc["b"].squeeze(), single)
    assert "format_version" in loaded.__getstate__()


def test_series_columns_and_regressors_are_matched_by_label():
    shops = {"a": shop(100, seed=1), "b": shop(500, WINTER[::-1], seed=2)}
    offers = {key: shop(1, seed=i + 5).rank() % 4 == 0 for i, key in enumerate(shops)}
    shops = {key: y * (1 + 0.6 * offers[key]) for key, y in shops.items()}
    y, X = panel(shops), panel(offers, "offer")
    own, other = (adjuster(regress_on_y=True).fit(y, each) for each in (X, X.loc[["b", "a"]]))
    expected = own.transform(y)
    for turned in (y.loc[["b", "a"]], y.sort_index(level=1)):
        pd.testing.assert_frame_equal(other.transform(turned), expected.loc[turned.index])
        pd.testing.assert_frame_equal(own.inverse_transform(expected.loc[turned.index]), turned)
    wide = pd.DataFrame(shops)
    own = adjuster().fit(wide)
    pd.testing.assert_frame_equal(own.transform(wide[["b", "a"]]), own.transform(wide)[["b", "a"]])
    with pytest.raises(ValueError, match="fitted with"):
        own.transform(wide.rename(columns={"b": "c"}))


def test_regressors_may_run_newest_first_or_serve_a_whole_panel():
    X = (shop(1, seed=5).rank() % 4 == 0).to_frame("offer")
    y = shop(100) * (1 + 0.6 * X["offer"])
    expected = adjuster(regress_on_y=True).fit_transform(y, X)
    assert error(adjuster().fit_transform(y), expected) > 0.02
    pd.testing.assert_series_equal(adjuster(regress_on_y=True).fit_transform(y, X[::-1]), expected)
    shared = adjuster(regress_on_y=True).fit_transform(panel({"a": y, "b": 2 * y}), X)
    np.testing.assert_allclose(shared.loc["a", "y"], expected)


@pytest.mark.parametrize("wrap", [lambda y: y, lambda y: panel({"a": y, "b": 2 * y})])
def test_an_update_without_a_refit_keeps_its_values(wrap):
    y = shop(100)
    own = adjuster().fit(wrap(y[:48])).update(wrap(y[48:60]), update_params=False)
    own.update(wrap(y[60:]))
    np.testing.assert_allclose(own.transform(wrap(y)), adjuster().fit_transform(wrap(y)))


@pytest.mark.parametrize("strategy", ["last", "mean"])
def test_closed_days_are_zero_on_the_way_back(strategy):
    days, rng = pd.date_range("2023-01-02", periods=202), np.random.default_rng(0)
    y = pd.Series((200 + np.arange(202)) * rng.normal(1, 0.05, 202) * (days.weekday < 6), days)
    pipeline = (BayesianSeasonalAdjuster(quick()) * NaiveForecaster(strategy)).fit(y)
    for forecast in (pipeline.predict(range(1, 15)), pipeline.predict_interval(range(1, 15))):
        is_sunday = forecast.index.weekday == 6
        assert (forecast[is_sunday] == 0).all(axis=None)
        assert (forecast[~is_sunday] > 100).all(axis=None)
    pd.testing.assert_series_equal(pipeline.inverse_transform(pipeline.transform(y)), y)


def test_a_bad_series_is_named_and_need_not_stop_the_others():
    y = panel({"a": shop(100), "b": shop(500, seed=1), "kiosk": shop(9)[-2:]})
    with pytest.raises(ValueError, match="'kiosk'"):
        adjuster().fit(y)
    own = adjuster().set_params(forecaster__on_error="warn")
    with pytest.warns(UserWarning, match="'kiosk' failed"):
        adjusted, pipeline = own.fit_transform(y), (own * NaiveForecaster()).fit(y)
    assert list(own.failures_) == ["kiosk"]
    np.testing.assert_allclose(adjusted.loc["a", "y"], adjuster().fit_transform(shop(100)))
    assert list(pipeline.predict([1])["y"].isna()) == [False, False, True]


def test_a_new_shop_borrows_the_season_of_its_panel():
    new = shop(70, seed=9)
    y = panel({key: y[:64] for key, y in chain().items()} | {"new": new[60:64]})
    pipeline = BayesianSeasonalAdjuster(quick(pool=True)) * NaiveForecaster()
    assert error(pipeline.fit(y).predict(YEAR[:8]).loc["new", "y"], new[64:]) < 0.07


def test_an_adjuster_of_a_panel_in_format_3_is_gathered_into_one_forecaster():
    shops = {"b": shop(100), "a": shop(500, WINTER[::-1])}
    table = pd.DataFrame({"transformers": {key: adjuster().fit(y) for key, y in shops.items()}})
    state = {"forecaster": adjuster().forecaster, "transformers_": table, "_is_vectorized": True}
    loaded, y = adjuster().fit(shop(1)), panel(shops)
    loaded.__setstate__({"format_version": 3, "attributes": state})
    pd.testing.assert_frame_equal(loaded.transform(y), adjuster().fit_transform(y))
    assert pickle.loads(pickle.dumps(loaded)).update(y).forecaster_.predict([1]).shape == (2, 1)


def test_refusals(airline):
    with pytest.raises(TypeError, match="not a NaiveForecaster"):
        BayesianSeasonalAdjuster(NaiveForecaster()).fit(airline)
    with pytest.raises(ValueError, match="fitted to one"):
        adjuster().fit(airline).transform(panel({"a": airline, "b": airline}))
    with pytest.raises(ValueError, match="before the one that was fitted"):
        adjuster().fit(airline[24:]).transform(airline)
