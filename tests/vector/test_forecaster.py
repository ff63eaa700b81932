"""What a user of the vector forecaster sees."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianVectorSARMAForecaster, simulate_sarma
from sktime_bsma._vector import mixing
from sktime_bsma.plotting import plot_components, plot_forecast, plot_inclusion
from tests.kinds import few_draws
from tests.vector.tables import led, quick

pytestmark = [few_draws, pytest.mark.filterwarnings("error::RuntimeWarning")]

# The error of 0.8 x, at 120 values, is about 0.04 x, and that of the constant 0.05.
LEAD_ERROR = 4 * np.hypot(0.04 * 2, 0.05)


@pytest.fixture(scope="module")
def model():
    return BayesianVectorSARMAForecaster(n_draws=250, random_state=0).fit(led())


def test_a_lead_is_found_in_any_units_and_is_told(model):
    table = quick().fit(led() * [1e6, 1e-3]).inclusion_
    assert " ".join(table) == "target source kind lag probability estimate lower upper"
    lead = table.set_index(["target", "source", "kind", "lag"]).loc["sales", "visits", "ar", 3]
    assert lead["lower"] < lead["estimate"] < lead["upper"]
    assert abs(lead["estimate"] / 1e9 - 0.8) < 4 * 0.04
    assert model.explain().text.startswith("visits leads sales by 3 steps (100%).")
    assert model.explain().table["probability"]["visits", "sales", 3] == 1
    assert "No series is likely to lead" in quick(max_lag=0).fit(led()).explain().text


def test_the_forecast_follows_the_indicator_while_it_is_known(model):
    expected = 0.8 * led()["visits"][-3:].to_numpy()
    np.testing.assert_allclose(model.predict([1, 2, 3])["sales"], expected, atol=LEAD_ERROR)
    sd = np.sqrt(model.predict_var([1, 3, 4])["sales"])
    np.testing.assert_allclose(sd, [0.5, 0.5, np.hypot(0.5, 0.8)], rtol=4 / np.sqrt(2 * 120))
    pd.testing.assert_frame_equal(model.predict([2]), model.predict(range(1, 9))[1:2])


@pytest.mark.parametrize("by_update", [False, True])
def test_later_values_of_the_indicator_are_used(by_update):
    y = led(126)
    y.iloc[120:, 0] = np.nan
    model = (
        quick().fit(y[:120]).update(y[120:], update_params=False) if by_update else quick().fit(y)
    )
    expected = 0.8 * y["visits"][-9:].to_numpy()
    np.testing.assert_allclose(model.predict(range(-5, 4))["sales"], expected, atol=LEAD_ERROR)
    paths = model.sample_paths([0, 1], n_paths=10)
    assert (paths["visits"].iloc[0] == y["visits"].iloc[-1]).all()
    assert paths["sales"].iloc[0].nunique() == 10


def twins(n=200):
    """Two random walks whose steps correlate by 0.96, with no lead."""
    steps = np.random.default_rng(0).normal(size=(n, 3))
    return pd.DataFrame((steps[:, :1] + 0.2 * steps[:, 1:]).cumsum(axis=0), columns=["a", "b"])


def test_a_late_column_is_nowcast_from_one_that_moves_with_it_despite_the_average():
    y = twins()
    y.loc[200] = np.nan, y["b"][199] + 2
    model, sd = quick(d=1).fit(y), 1.02 * np.sqrt(1 - 0.96**2)
    assert abs(model.predict([0])["a"][200] - y["a"][199] - 0.96 * 2) < sd
    assert np.sqrt(model.predict_var([0])["a"][200]) == pytest.approx(sd, rel=4 / np.sqrt(400))


def test_paths_are_joint_and_agree_with_the_quantiles():
    model, n = quick(d=1).fit(twins()), 4000
    paths, levels = model.sample_paths([1, 4], n_paths=n), np.array([0.05, 0.5, 0.9])
    a, b = paths["a"].to_numpy(), paths["b"].to_numpy()
    assert abs(np.arctanh(np.corrcoef(a[0], b[0])[0, 1]) - np.arctanh(1 / 1.04)) < 4 / np.sqrt(200)
    assert abs(np.corrcoef(a)[0, 1] - 0.5) < 4 / np.sqrt(200)
    quantiles = model.predict_quantiles([1, 4], alpha=list(levels))["a"].to_numpy()
    shares = (a[:, None] < quantiles[..., None]).mean(axis=2)
    assert (np.abs(shares - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / n)).all()


def test_without_lags_the_forecast_is_a_student_t():
    y = pd.Series(np.random.default_rng(0).normal(size=40), name="noise")
    model = quick(max_lag=0, max_ma=0, average=False, n_draws=1000).fit(y)
    exact, levels = (
        stats.t(40, y.mean(), y.std() * np.sqrt(1 + 1 / 40)),
        np.array([0.025, 0.3, 0.9]),
    )
    reached = exact.cdf(model.predict_quantiles([1], alpha=list(levels)).iloc[0])
    assert (np.abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / 2000)).all()
    assert model.predict([1]).name == "noise"
    assert model.sample_paths([1, 2], n_paths=3).columns.tolist() == [0, 1, 2]


def test_the_average_lies_between_its_two_parts(airline):
    settings = {"sp": 12, "d": 1, "D": 1, "boxcox": 0}
    both, own = (quick(**settings, max_ma=None, average=a).fit(airline) for a in (True, False))
    forecasts = [each.predict(range(1, 25)) for each in (both, own, both._fitted.automatic[0])]
    share = (forecasts[0] - forecasts[2]) / (forecasts[1] - forecasts[2])
    np.testing.assert_allclose(share, share.iloc[0], atol=1e-4)
    assert f"{share.iloc[0]:.0%} of the weight" in both.explain().text
    assert 0.01 < share.iloc[0] < 0.99
    np.testing.assert_allclose(forecasts[1], forecasts[2], rtol=0.05)  # both are airline models
    factor = own.inclusion_.query("kind == 'ma' and lag == 12").iloc[0]
    assert factor["lower"] < -0.557 < factor["upper"] < 0  # R's estimate
    residuals = own.predict_residuals()
    assert residuals[:13].isna().all()
    assert residuals[17:].abs().max() < 0.15 * airline.max()


def test_a_long_season_keeps_only_the_lags_near_it():
    y = simulate_sarma(250, Phi=0.6, sp=52, random_state=0)
    table = quick(sp=52, D=0, max_lag=None, max_ma=0).fit(y).inclusion_
    assert table["lag"].tolist() == [*range(1, 13), 51, 52, 53]
    assert table.loc[table["probability"].idxmax(), "lag"] == 52


def test_a_model_that_overfits_a_short_wide_table_gets_little_weight():
    # On one table the mean has a Monte Carlo error of about 0.04, as large as the effect.
    tables = (np.random.default_rng(seed).normal(size=(30, 10)) for seed in range(8))
    assert np.mean([quick(max_lag=None).fit(y)._fitted.log_ratios for y in tables]) < 0


def test_paths_of_an_explosive_series_do_not_explode():
    y = pd.Series(1.05 ** np.arange(80) + np.random.default_rng(0).normal(0, 0.1, 80))
    paths = quick(average=False).fit(y).sample_paths([1000], n_paths=200)
    assert paths.abs().max(axis=None) < 10 * y.max()  # 1.05 ** 1000 is 1e21


def test_a_lone_spike_is_set_aside_but_spikes_that_pass_on_are_followed():
    y = led()
    y.iloc[60, 0] = 100
    assert quick(average=False).fit(y).predict_var([1])["sales"].iloc[0] < 1
    y = led()
    for row in (20, 45, 85, 118):
        y.iloc[row, 1] += 15
        y.iloc[row + 3 : row + 4, 0] += 12
    assert quick().fit(y).predict([2])["sales"].iloc[0] > 9


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(pd.bdate_range("2024-01-01", periods=120).to_numpy()),
        pd.date_range("2024-03-28", periods=120, freq="h", tz="Europe/Paris"),
        pd.date_range("2010-01-01", periods=120, freq="MS").strftime("%Y-%m-%d"),
        pd.date_range("2010-01-01", periods=120, freq="MS")
        + pd.to_timedelta(np.arange(120) % 5, "D"),
        pd.RangeIndex(0, 600, 5),
    ],
    ids=["no freq", "clock change", "text", "any day", "fives"],
)
def test_dates_are_read_as_by_the_other_forecasters(index):
    y = led().set_axis(index).drop(index[50])
    model = quick(n_draws=10).fit(y[:-4]).update(y[-4:], update_params=False)
    labels = AutoBayesianSARMAForecaster(sp=1).fit(y["sales"]).predict([1, 3]).index
    pd.testing.assert_index_equal(model.predict([1, 3]).index, labels)
    named = ForecastingHorizon(labels, is_relative=False)
    pd.testing.assert_frame_equal(model.predict(named), model.predict([1, 3]), check_freq=False)


def test_updates_merge_by_label_and_by_name():
    y = led()
    refitted = quick().fit(y[:100]).update(y[90:][["visits", "sales"]])
    pd.testing.assert_frame_equal(refitted.predict([1]), quick().fit(y).predict([1]))
    kept = [quick().fit(y[:100]).update(new, None, False) for new in (y[100:], y[100:].to_numpy())]
    pd.testing.assert_frame_equal(*(each.predict([1]) for each in kept))
    pd.testing.assert_frame_equal(kept[0].inclusion_, quick().fit(y[:100]).inclusion_)
    y = y.set_axis(pd.DatetimeIndex(y.index.to_timestamp().to_numpy()))
    cv = ExpandingWindowSplitter([1], initial_window=1)
    rolled = quick().fit(y[:115]).update_predict(y[115:].drop(y.index[117]), cv, None, False)
    assert rolled.index.tolist() == y.index[116:].tolist()


def test_a_failed_fit_or_update_loses_nothing():
    y = np.exp(led())
    model = quick(boxcox=0).fit(y[:110])
    before = model.predict([1])
    for change, cause in [
        (lambda: model.update(-y[110:], update_params=False), "sales"),
        (lambda: model.update(y[110:][["sales"]]), "with NaN where"),
        (lambda: model.update(y[:2], update_params=False), "too few rows"),
        (lambda: model.fit(y.assign(flat=1.0)), "constant"),
    ]:
        with pytest.raises(ValueError, match=cause):
            change()
        pd.testing.assert_frame_equal(model.predict([1]), before)


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        (lambda y: y.assign(flat=2.0), {}, "'flat'. is constant"),
        (lambda y: y.assign(twin=1 - 3 * y["sales"]), {}, "'twin'. repeats y.'sales'"),
        (lambda y: y.set_axis(["a", "a"], axis=1), {}, "repeats a column name"),
        (lambda y: y.assign(shop="north"), {}, "'shop'. must be numeric"),
        (lambda y: y.assign(empty=np.nan), {}, "'empty'.*no observed value"),
        (lambda y: y.assign(wild=np.inf), {}, "'wild'.*infinite"),
        (lambda y: y.assign(new=y["sales"][-5:] ** 2), {}, "too few rows.*2009-08"),
        (lambda y: y.assign(rare=y["sales"][::3] ** 2), {}, "'rare'. is missing in most rows"),
        (lambda y: y[:7], {}, "too few rows"),
        (
            lambda y: y[:9].assign(a=y["sales"] ** 2, b=y["sales"] ** 3, c=y["sales"] ** 4),
            {},
            "need 10",
        ),
        (lambda y: y, {"max_lag": 61}, "too few rows.*need 122"),
        (lambda y: y, {"max_ma": 401}, "limit of 400"),
        (lambda y: y, {"max_lag": -1}, "max_lag must be"),
        (lambda y: y, {"average": "no"}, "average must be"),
        (lambda y: y, {"D": 1}, "no season"),
        (lambda y: y, {"n_draws": 0}, "n_draws must be"),
        (lambda y: y, {"boxcox": 0}, "'sales'.*needs positive"),
        (lambda y: pd.DataFrame(np.eye(31)), {}, "columns of y is 31"),
        (lambda y: y.assign(a=y["sales"] ** 2), {"max_lag": 334}, "AR lags is 1,002"),
    ],
)
def test_refusals(change, arguments, cause):
    model = quick(**arguments)
    with pytest.raises((ValueError, TypeError), match=cause):
        model.fit(change(led()))
    assert not model.is_fitted


def test_what_cannot_be_predicted_is_refused(model):
    for call, cause in [
        (lambda: model.predict([-120]), "before the series starts"),
        (lambda: model.predict([5001]), "horizon times"),
        (lambda: model.sample_paths([0, 1]), "simulates the future"),
        (lambda: model.sample_paths([1], n_paths=10**9), "n_paths times"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


def test_an_X_is_not_passed_over_in_silence(model):
    with pytest.warns(UserWarning, match="takes no X"):
        quick().fit(led()["sales"], led()[["visits"]])
    with pytest.warns(UserWarning, match="takes no X"):
        model.predict([1], led(121)[["visits"]])


def test_twenty_columns_with_a_bar_and_a_picture(capsys):
    values = np.random.default_rng(0).normal(size=(100, 20))
    values[2:, 7] += 1.5 * values[:-2, 19]
    model = quick(progress=True, average=False).fit(values)
    assert "Choosing lags" in capsys.readouterr().err
    assert (19, 7, 2) in model.explain().table.index
    assert model.predict([1, 2]).shape == (2, 20)
    ax = plot_inclusion(model).axes[0]
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert len(rows) == 40
    assert ax.images[0].get_array()[rows.index("19 → 7"), 1] == 1
    plt.close("all")
    with pytest.raises(TypeError, match="needs a BayesianVectorSARMAForecaster"):
        plot_inclusion(AutoBayesianSARMAForecaster())


def test_a_cycle_of_fractional_length_is_forecast():
    waves = np.cos(2 * np.pi * np.arange(130)[:, None] / 9.6 + [0, 1])
    noise = np.random.default_rng(0).normal(0, 0.1, waves.shape)
    y = pd.DataFrame(waves + noise, pd.period_range("1850", periods=130, freq="Y"), ["a", "b"])
    forecast = quick().fit(y[:120]).predict(range(1, 11))
    assert forecast.to_numpy() == pytest.approx(waves[120:], abs=0.3)


def test_the_forecast_is_drawn_column_by_column(model):
    figure = plot_forecast(model, [1, 2], y_true=led(122)[["visits"]][120:])
    assert [ax.get_ylabel() for ax in figure.axes] == ["sales", "visits"]
    assert [len(ax.lines) for ax in figure.axes] == [2, 3]
    for ax, name in zip(figure.axes, led(), strict=True):
        np.testing.assert_array_equal(ax.lines[1].get_ydata(), model.predict([1, 2])[name])
        band = ax.collections[0].get_paths()[0].vertices[:, 1]
        ends = model.predict_interval([1, 2], coverage=0.95)[name].to_numpy()
        np.testing.assert_allclose(np.unique(band), np.unique(ends))
    plt.close(figure)


def test_what_is_not_offered_says_so(model):
    for name in ("components", "effects", "sample_components", "summary", "outliers_", "models_"):
        with pytest.raises(NotImplementedError, match=f"does not offer {name}"):
            getattr(model, name)
        assert not hasattr(model, name)
    with pytest.raises(TypeError, match="not offered"):
        plot_components(model)
    with pytest.raises(NotImplementedError, match="sample_paths"):
        model.predict_var([1], cov=True)


def test_the_sampler_warns_only_when_it_has_not_mixed():
    with pytest.warns(ConvergenceWarning, match="n_draws is 50"):
        quick().fit(led())
    with warnings.catch_warnings(action="error"):
        quick(n_draws=1000).fit(led())
    # A term that comes in half way, beside one that is always in.
    values = np.random.default_rng(0).normal(1, 0.1, (1000, 2))
    values[:500, 1] = 0
    terms = {"target": "a", "source": "b", "kind": "ar", "lag": [1, 2]} | mixing.mixing_of(values)
    with pytest.warns(ConvergenceWarning, match=r"for AR lag 2 of 'b' in the [^,]*, ESS \d+\)\."):
        mixing.warn_unless_mixed(pd.DataFrame(terms), 1000)
