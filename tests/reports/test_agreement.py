"""The reports describe the fit that forecasts, and no other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sktime_bsma._reports.components import Components
from tests.kinds import few_draws
from tests.series import auto, bands, daily, sales

pytestmark = few_draws

STEPS = {"MS": 12, "D": 7, "h": 24}
AHEAD = np.arange(1, 13)


def shop(freq, n, seed):
    """Return a seasonal series with a promotion, and X up to twelve steps after it."""
    rng, t = np.random.default_rng(seed), np.arange(n + len(AHEAD))
    index = pd.date_range("1990-01-01", periods=len(t), freq=freq)
    X = pd.DataFrame({"offer": 1.0 * (rng.random(len(t)) < 0.15)}, index)
    level = 200 + rng.normal(0, 0.3, len(t)).cumsum()
    y = level + 20 * np.sin(2 * np.pi * t / STEPS[freq]) + 15 * X["offer"] + rng.normal(size=len(t))
    return y[:n], X


cases = given(
    freq=st.sampled_from(list(STEPS)),
    n=st.sampled_from([100, 250, 900]),
    seed=st.integers(0, 1000),
    has_shift=st.booleans(),
)


@settings(max_examples=12, phases=[Phase.generate])
@cases
def test_what_effects_credits_to_a_cause_is_what_the_forecast_used(freq, n, seed, has_shift):
    y, X = shop(freq, n, seed)
    y.iloc[n // 2] += 1500  # more than an offer nearby could explain
    y.iloc[-40:] += 100 * has_shift
    model = auto(boxcox=None).fit(y, X)
    future = X[n:].assign(offer=0.0)
    offered = future.assign(offer=np.where(AHEAD == len(AHEAD), 1.0, 0.0))
    credited = (model.effects(AHEAD, offered) - model.effects(AHEAD, future))["offer"].iloc[-1]
    moved = (model.predict(AHEAD, offered) - model.predict(AHEAD, future)).iloc[-1]
    assert credited == pytest.approx(moved, abs=0.25)  # of the noise's sd
    assert credited == pytest.approx(model.regressors_.loc["offer", "effect"], abs=1)

    # What it lists as set aside, the forecast has done without.
    assert model.outliers_.loc[y.index[n // 2], "kind"] == "spike"
    gappy = auto(boxcox=None).fit(y.mask(y.index == y.index[n // 2]), X)
    np.testing.assert_allclose(bands(model, AHEAD, future), bands(gappy, AHEAD, future), atol=1)
    outliers = model.effects()["outliers"]
    assert outliers.iloc[n // 2] == pytest.approx(1500, abs=20)
    assert outliers.iloc[-1] == pytest.approx(100 * has_shift, abs=10)


@settings(max_examples=12, phases=[Phase.generate])
@cases
def test_the_model_behind_components_forecasts_nearly_as_the_fit_does(freq, n, seed, has_shift):
    y, X = shop(freq, n, seed)
    y.iloc[-40:] += 100 * has_shift
    model, future = auto().fit(y, X), X[n:]
    # Unlike the table, the draws of a component are not tied to the forecast.
    components = Components(model._forecast(AHEAD, future))
    rng = np.random.default_rng(0)
    theirs = np.median(components.sample("total", 400, rng), axis=1)
    lower, median, upper = bands(model, AHEAD, future)
    assert np.abs((theirs - median) / (upper - lower)).max() < 0.25  # one sd of the forecast


def test_a_fall_over_some_days_is_listed_and_credited_to_outliers():
    rng, t = np.random.default_rng(0), np.arange(530)
    level = 12_000 * 0.18 ** np.clip((t - 435) / 14, 0, 1)
    y = daily(level * np.where(t % 7 < 5, 1, 0.7) * rng.lognormal(0, 0.08, len(t)))
    model = auto(holidays="AU-VIC").fit(y)
    (start,) = model.outliers_.index
    assert y.index[435] <= start <= y.index[449]
    assert model.effects()["outliers"][-60:].mean() < -0.6 * 12_000 * 0.9
    assert "shift of -" in model.explain().text


@pytest.mark.parametrize("boxcox", ["auto", None])
def test_the_season_of_a_collapse_is_in_proportion_to_what_is_left(boxcox):
    y = sales(132)
    y.iloc[105:112] *= [0.5, 0.08, 0.1, 0.1, 0.3, 0.6, 0.8]
    ratios = (auto(boxcox=boxcox).fit(y).components()["adjusted"] / y)[105:112]
    assert ratios.between(1 / 1.5, 1.5).all()


@pytest.mark.parametrize("seed", range(4))
def test_adjusted_counts_are_never_negative_and_near_zero_when_shut(seed):
    means = 60 * np.resize([0.08, 0.7, 2.2, 1.02], 60)
    y = pd.Series(np.random.default_rng(seed).poisson(means), pd.period_range("2000Q1", periods=60))
    shut = slice(15 + 9 * seed, 21 + 9 * seed)
    y.iloc[shut] = 0
    adjusted = auto().fit(y).components()["adjusted"]
    assert adjusted.min() >= 0
    assert adjusted.iloc[shut].max() < 3


@pytest.mark.parametrize("lift", [0, 1, 2, 18])
def test_the_interval_of_a_regressor_agrees_with_its_probability(lift):
    rng = np.random.default_rng(lift)
    X = daily(np.repeat(rng.random(35) < 0.4, 7)).to_frame("mailer")
    row = auto().fit(daily(rng.poisson(5 + lift * X["mailer"])), X).regressors_.loc["mailer"]
    assert row["lower"] > 0 or row["probability"] < 0.99
    assert row["lower"] <= 0 or row["probability"] > 0.96


@pytest.mark.parametrize("has_dates", [True, False])
def test_a_season_too_long_to_sample_is_still_in_the_reports(has_dates):
    rng, t = np.random.default_rng(0), np.arange(2400)
    season = 8 * np.exp(np.sin(2 * np.pi * t / 288))
    index = pd.date_range("2024-01-01", periods=len(t), freq="5min") if has_dates else None
    model = auto(sp=288, boxcox=None).fit(pd.Series(100 + season + rng.normal(size=len(t)), index))
    means = model.summary()["mean"]
    assert "Theta[1]" not in means
    assert means.filter(like="sin 1").iloc[0] > 5
    assert means["sigma2"] == pytest.approx(1, abs=4 * np.sqrt(2 / len(t)))
    assert (model.components()["season"] - season).std() < 0.5  # a mean of 8 cycles has 0.35


def test_a_storm_is_told_as_one_episode():
    rng, t = np.random.default_rng(0), np.arange(1500)
    values = 100 + 10 * np.sin(2 * np.pi * t / 24) + rng.normal(0, 2, len(t))
    values[700:747] += rng.normal(60, 5, 47)
    model = auto().fit(pd.Series(values, pd.date_range("2024-01-01", periods=len(t), freq="h")))
    assert len(model.outliers_) == 47
    assert len(model.explain().table.loc["shock"]) == 1
    assert "one shock: a run of 47 odd values from 2024-01-30 04:00" in model.explain().text
