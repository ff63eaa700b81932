"""`components` and `sample_components`, on series whose parts are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sktime_bsma import (
    AugmentedSMAForecaster,
    AutoBayesianSARMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    plotting,
    simulate_sarma,
)
from sktime_bsma._reports.components import component_of

PARTS = ["trend", "season", "calendar", "regressors", "outliers", "irregular"]
MONTHS = pd.period_range("2010-01", periods=108, freq="M")
SEASON = pd.Series(np.resize([-9, -7, -2, 0, 1, 3, 5, 2, -3, -2, 2, 10.0], 108), MONTHS)
TREND = pd.Series(100 + 0.5 * np.arange(108), MONTHS)
NOISE = pd.Series(np.random.default_rng(0).normal(size=108), MONTHS)
Y = TREND + SEASON + NOISE
QUICK = {"n_draws": 200, "random_state": 0}
SEASON_SE = 1 / 3  # of a month's mean, over nine years of unit noise


def airline_model(**options):
    return BayesianSMAForecaster(**{"d": 1, "D": 1, **QUICK, **options})


@pytest.fixture(scope="module")
def automatic():
    return AutoBayesianSARMAForecaster(**QUICK).fit(Y)


@pytest.mark.parametrize(
    "model",
    [
        airline_model(boxcox=0.5),
        airline_model(d=0, with_intercept=True),
        airline_model(bounds=(0, 400)),
        AugmentedSMAForecaster(d=1, D=1, **QUICK),
        BayesianSARMAForecaster(p=1, q=0, D=1, with_intercept=True, outliers=True, **QUICK),
        AutoBayesianSARMAForecaster(**QUICK),
    ],
    ids=["root", "drift", "logit", "augmented", "AR", "automatic"],
)
@pytest.mark.filterwarnings("ignore")
def test_the_parts_are_found_and_add_up(model):
    table, fh = model.fit(Y).components(), [1, 2, 14]
    assert list(table) == [*PARTS, "adjusted"]
    np.testing.assert_allclose(table[PARTS].sum(axis=1), Y)
    np.testing.assert_allclose(table["adjusted"], Y - table["season"] - table["calendar"])
    if model.bounds in (None, "auto") and model.boxcox != 0.5:  # additive, as the series is
        assert (table["season"] - SEASON).std() < 2 * SEASON_SE
        assert (table["trend"] - TREND).std() < 2 * SEASON_SE
    assert abs(table["season"].mean()) < SEASON_SE
    np.testing.assert_allclose(model.components(fh)[PARTS].sum(axis=1), model.predict(fh))


def test_a_drift_leaves_no_staircase_in_the_trend():
    model = BayesianSMAForecaster(q=0, Q=0, D=1, with_intercept=True, **QUICK)
    table = model.fit(TREND + SEASON).components()
    np.testing.assert_allclose(table["trend"], TREND, atol=1e-5)
    np.testing.assert_allclose(table["season"], SEASON, atol=1e-5)


def test_regressors_and_shocks_go_to_their_own_columns():
    X = pd.DataFrame({"year": np.random.default_rng(1).normal(5, 1, 108)}, MONTHS)
    y = Y + 4 * X["year"] + 30 * (MONTHS == "2015-03") - 20 * (MONTHS >= "2016-06")
    model = airline_model(outliers=True).fit(y, X=X)
    table, effects = model.components(coverage=0.999), model.effects()
    estimates = table.xs("estimate", axis=1, level=1)
    np.testing.assert_allclose(estimates["regressors"], effects["year"], rtol=0.01)
    np.testing.assert_allclose(estimates["outliers"], effects["outliers"], atol=1e-8)
    for name, label, truth in [
        ("outliers", "2015-03", 30),
        ("outliers", "2018-01", -20),
        ("season", "2015-03", -2),
        ("trend", "2018-01", TREND["2018-01"]),
    ]:
        lower, upper = table.loc[label, name][["lower", "upper"]]
        assert lower < truth < upper < lower + 12


def test_terms_made_from_a_regressor_stay_out_of_the_season_whatever_its_name():
    X = pd.DataFrame({"year": np.random.default_rng(1).normal(size=110)})
    X.index = pd.period_range(MONTHS[0], periods=110)
    model = AutoBayesianSARMAForecaster(**QUICK).fit(Y + 4 * X["year"][:108], X=X[:108])
    table = model.components(range(-107, 3), X=X[108:])
    assert (table["season"] - SEASON).std() < 2 * SEASON_SE
    assert (table["regressors"] - 4 * X["year"]).std() < 2 * SEASON_SE


def test_the_year_is_season_and_holidays_are_calendar():
    days = pd.date_range("2017-01-01", "2019-12-31")
    season = 8 * np.sin(2 * np.pi * days.dayofyear / 365.25) + np.where(days.dayofweek > 4, -5, 2)
    calendar = -15.0 * ((days.month == 7) & (days.day == 4))
    y = pd.Series(50 + season + calendar + np.random.default_rng(0).normal(size=len(days)), days)
    options = {"calendar_effects": ["year"], "holidays": dict.fromkeys(days[calendar < 0], "fair")}
    table = airline_model(d=0, **options).fit(y).components()
    assert (table["season"] - season.to_numpy()).std() < 0.5  # of the noise's sd
    assert abs(table["calendar"]["2018-07-04"] + 15) < 4 / np.sqrt(3)


def test_terms_made_from_regressors_are_regressors():
    sources = "week", "cycle", "easter", "price", ("year", "hinge"), 3
    assert list(map(component_of, sources)) == ["season"] * 2 + ["calendar"] + ["regressors"] * 3


def test_a_series_without_a_season_is_its_own_adjusted_series():
    y = TREND + NOISE
    model = BayesianSARMAForecaster(sp=1, Q=0, d=1, boxcox=0, outliers=True, **QUICK).fit(y)
    assert (model.components(coverage=0.9)["adjusted"].sub(y, axis=0) == 0).all(axis=None)
    ahead = model.components([1, 9], coverage=0.9)["adjusted"]
    np.testing.assert_allclose(ahead[["lower", "upper"]], model.predict_interval([1, 9], None, 0.9))


def test_a_gap_is_filled_from_both_sides():
    level = pd.Series(3 * np.random.default_rng(2).normal(size=108).cumsum(), MONTHS)
    whole = Y + level + 40 * np.clip((np.arange(108) - 49) / 7, 0, 1)
    gap = MONTHS[50:56]
    model = airline_model().fit(whole.drop(gap).mask(lambda y: y.index == MONTHS[0]))
    table = model.components(coverage=0.999)
    filled = table.xs("estimate", axis=1, level=1)[PARTS].sum(axis=1, skipna=False)
    ahead = model.effects().sum(axis=1)
    assert filled.notna().all()
    assert (filled - whole)[gap].abs().mean() < (ahead - whole)[gap].abs().mean() / 3
    widths = table["adjusted", "upper"] - table["adjusted", "lower"]
    assert widths[gap].min() > widths[20:40].max()


def test_a_closed_day_is_season_and_the_time_before_a_launch_is_nothing():
    days = pd.date_range("2020-01-01", periods=210)
    y = pd.Series(np.random.default_rng(0).normal(100, 2, 210), days) * (days.dayofweek < 6)
    y[:40] = 0
    table = AutoBayesianSARMAForecaster(**QUICK).fit(y).components(range(-209, 8))
    assert (table[:40] == 0).all(axis=None)
    assert (table["adjusted"][40:] - 100).abs().max() < 4 * 2
    np.testing.assert_allclose(table[PARTS].sum(axis=1)[:210], y, atol=1e-9)


@pytest.mark.parametrize("sizes", [1, 40 + NOISE], ids=["counts", "intermittent"])
def test_sparse_demand_adds_up(sizes):
    y = pd.Series(np.random.default_rng(0).poisson(0.6, 108), MONTHS) * sizes
    model = AutoBayesianSARMAForecaster(**QUICK).fit(y)
    table = model.components(range(-107, 4), coverage=0.9)
    totals = table.xs("estimate", axis=1, level=1)[PARTS].sum(axis=1)
    np.testing.assert_allclose(totals, [*y, *model.predict([1, 2, 3])], atol=1e-9)
    assert table.notna().all(axis=None) and table["trend", "lower"].min() >= 0


@pytest.mark.parametrize(("sp", "kind"), [(4, "nearest"), (12, "airline")])
def test_a_model_without_a_split_says_what_stands_in(sp, kind):
    differences = simulate_sarma(240, theta=0.5, Theta=0.9, sp=sp, random_state=0)
    y = pd.Series(np.asarray(differences).reshape(-1, sp).cumsum(axis=0).ravel().cumsum())
    with pytest.warns(UserWarning, match=f"the {kind} model[a-z ]* for 100%"):
        table = airline_model(sp=sp).fit(y).components()
    assert table.attrs["decomposition"][kind] == 1


@pytest.mark.parametrize("name", ["trend", "adjusted"])
def test_draws_agree_with_the_table(automatic, name):
    count, table = 2000, automatic.components(coverage=0.8)[name]
    draws = automatic.sample_components(name, count, random_state=1)
    scores = (draws.mean(axis=1) - table["estimate"]) / draws.std(axis=1)
    assert scores.abs().max() < 4.5 * np.sqrt(1 / count + 1 / 200)  # shocks come from 200 draws
    inside = draws.ge(table["lower"], axis=0) & draws.le(table["upper"], axis=0)
    assert (inside.mean(axis=1) - 0.8).abs().max() < 4.5 * np.sqrt(0.16 * (1 / count + 1 / 1000))


def test_results_repeat_and_do_not_depend_on_what_else_is_asked(automatic):
    table, draws = automatic.components(), automatic.sample_components("trend", 3)
    with_intervals = automatic.components(coverage=0.5).xs("estimate", axis=1, level=1)
    pd.testing.assert_frame_equal(with_intervals, table)
    pd.testing.assert_frame_equal(automatic.components([-5, 0, 3])[:2], table.iloc[[-6, -1]])
    assert draws.equals(automatic.sample_components("trend", 3))
    assert not draws.equals(automatic.sample_components("trend", 3, random_state=5))


def test_an_update_revises_the_past():
    model = airline_model().fit(Y[:96])
    before = model.components()
    after = model.update(Y[96:] + 2 * SEASON[96:], update_params=False).components()
    assert len(after) == 108
    assert (after["season"] - before["season"])["2017-12"] > 0


def test_a_panel_stacks_its_series_and_blanks_one_that_failed():
    panel = pd.concat({"a": Y, "b": Y, "bad": Y * np.inf}, names=["shop", "month"]).to_frame("y")
    with pytest.warns(UserWarning, match="bad"):
        model = airline_model(on_error="warn").fit(panel)
    table, draws = model.components(coverage=0.9), model.sample_components("season", 5)
    single = model.forecasters_.iloc[0, 0].components(coverage=0.9)
    pd.testing.assert_frame_equal(table.loc["a"], single, check_names=False)
    assert table.loc["bad"].isna().all(axis=None) and draws.loc["bad"].isna().all(axis=None)
    assert draws.shape == (324, 5) and not np.allclose(draws.loc["a"], draws.loc["b"])
    assert len(model.components([1, 2])) == 6


def test_refusals(automatic):
    with pytest.raises(ValueError, match="coverage must lie strictly between"):
        automatic.components(coverage=95)
    with pytest.raises(ValueError, match="name must be one of"):
        automatic.sample_components("seasonal")
    with pytest.raises(ValueError, match="n_paths"):
        automatic.sample_components("trend", 10**7)
    with pytest.warns(UserWarning, match="cutoff"):
        model = airline_model().fit(Y).update(Y[:5] + 1, update_params=False)
    with pytest.raises(ValueError, match="at least 14 values up to the cutoff"):
        model.components()


def test_the_picture_shows_the_components_that_there_are():
    model = airline_model().fit(Y)
    figure = plotting.plot_components(model, fh=range(-30, 6))
    top, *below = figure.axes
    assert [ax.get_title("left") for ax in below] == ["Trend", "Season", "Irregular"]
    np.testing.assert_allclose(top.lines[1].get_ydata(), model.components(range(-30, 6)).adjusted)
    plt.close(figure)
