"""Weights and widths that answer to the series' own past, and the shape of the forecast."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.kinds import every_forecaster, few_draws, make
from tests.reference import Z, assert_share
from tests.seeds import over_seeds
from tests.series import auto, bands, daily, monthly, sales, width

pytestmark = few_draws


def hourly(values):
    return pd.Series(
        values, pd.date_range("2024-01-01", periods=len(values), freq="h"), dtype=float
    )


def quick(**arguments):
    return auto(n_draws=400, **arguments)


def test_spikes_give_future_shifts_no_direction():
    def far_forecast(rng):
        y = 100 + 3 * rng.normal(size=3000) - 40 * (rng.random(3000) < 0.02)
        y += 15 * (np.searchsorted(np.linspace(300, 2700, 8), np.arange(3000)) % 2)
        return quick().fit(hourly(y)).predict([720]).item()

    assert 95 < over_seeds(far_forecast) < 112


def test_a_week_that_has_changed_is_followed():
    def worst_error(rng):
        y = daily(700 * (1 + 0.04 * rng.normal(size=728)))
        y[(y.index.weekday >= 5) & (np.arange(728) >= 686)] /= 2
        forecast = quick().fit(y).predict(range(1, 15))
        return np.abs(forecast / np.where(forecast.index.weekday >= 5, 350, 700) - 1).max()

    assert over_seeds(worst_error) < 0.15


def test_each_hour_has_its_own_width():
    index = hourly(np.zeros(24 * 70)).index
    is_busy = (index.hour >= 9) & (index.hour < 17)

    def sds_and_outliers(rng):
        model = quick().fit(hourly(200 + np.where(is_busy, 15, 3) * rng.normal(size=len(index))))
        lower, _, upper = bands(model, range(1, 49))
        return *(upper - lower) / 3.92, len(model.outliers_)

    *sds, n_outliers = over_seeds(sds_and_outliers)
    assert np.array(sds)[is_busy[:48]] == pytest.approx(15, rel=0.35)
    assert np.array(sds)[~is_busy[:48]].mean() == pytest.approx(3, rel=0.35)
    assert n_outliers <= 1


def test_each_time_of_year_has_its_own_width():
    index = daily(np.zeros(1461 + 365)).index
    is_wild = index.month.isin([3, 4, 5, 9, 10, 11])

    def coverage_and_width(rng):
        y = daily(500 + np.where(is_wild, 30, 8) * rng.normal(size=len(index)))
        lower, _, upper = bands(quick().fit(y[:1461]), range(1, 366))
        hits = ((lower < y[1461:]) & (y[1461:] < upper)).to_numpy()
        return hits[is_wild[1461:]].mean(), np.median((upper - lower)[~is_wild[1461:]])

    coverage, calm_width = over_seeds(coverage_and_width)
    assert abs(coverage - 0.95) < Z * np.sqrt(0.95 * 0.05 / is_wild[1461:].sum())
    assert calm_width < 2 * 3.92 * 8


def test_raised_volatility_fades():
    def widening(rng):
        y = 1000 + 50 * rng.normal(size=1000)
        for start in (150, 320, 480, 650, 800, 997):
            y[start:] += 2500 * 0.5 ** np.arange(1000 - start)
        return width(quick().fit(daily(y)), [30]) / width(quick().fit(daily(y[:990])), [30])

    assert over_seeds(widening) < 1.5


def test_weekends_that_close_leave_the_weekdays_as_they_were():
    def next_week(rng):
        y = daily(1000 * (1 + 0.05 * rng.normal(size=728)), "2022-01-03")
        closed = y.mask((y.index.weekday >= 5) & (np.arange(728) >= 672), 0)
        lower, median, upper = bands(quick().fit(closed), range(1, 8))
        return median, upper - lower

    medians, widths = over_seeds(next_week)
    assert medians == pytest.approx([1000] * 5 + [0] * 2, abs=100)
    assert widths[:5].mean() < 1.4 * 196


@pytest.mark.parametrize("unit", [1, 0.0137])
def test_intermittent_demand_has_its_mass_at_zero_at_any_scale(unit):
    rng, masses = np.random.default_rng(0), []
    for _ in range(8):
        y = monthly(unit * rng.integers(200, 600, 72) * (rng.random(72) < 0.25))
        model = quick().fit(y)
        masses.append(model.predict_proba([1]).iat[0, 0].pmf(0.0))
    assert abs(np.mean(masses) - 0.75) < Z * np.sqrt(0.75 * 0.25 / 72 / 8)
    paths = model.sample_paths([1, 2], n_paths=4000).to_numpy()
    assert_share(paths[0] == 0, masses[-1])
    assert 300 < np.median(paths[paths > 0]) / unit < 500
    covariance = model.predict_var([1, 2], cov=True).to_numpy()
    assert abs(covariance[0, 1] / covariance[0, 0] - np.corrcoef(paths)[0, 1]) < Z / np.sqrt(4000)


@pytest.mark.parametrize("pack", [1, 250.5])
@pytest.mark.parametrize("driver", ["weekends", "X"])
def test_sparse_demand_has_seasons_and_regressors(pack, driver):
    rng, index = np.random.default_rng(0), daily(np.zeros(742)).index
    is_high = index.weekday >= 5 if driver == "weekends" else rng.random(742) < 0.3
    X = pd.DataFrame({"offer": is_high}, index) if driver == "X" else None
    y = daily(pack * rng.poisson(np.where(is_high, 0.9, 0.15)))[:728]
    means = quick(point="mean").fit(y, X).predict(range(1, 15), X) / pack
    assert means[is_high[728:]].mean() == pytest.approx(0.9, rel=0.25)
    assert means[~is_high[728:]].mean() == pytest.approx(0.15, rel=0.5)


def test_means_of_skewed_revenue_add_up_and_are_stable():
    def total_and_change(rng):
        y = daily(rng.lognormal(5, 1, 730))
        models = [auto(point="mean", random_state=seed).fit(y) for seed in (0, 1)]
        first, second = (model.predict(range(1, 31)).sum() for model in models)
        return first, abs(first / second - 1)

    total, change = over_seeds(total_and_change)
    assert change < 0.03
    assert total == pytest.approx(30 * np.exp(5.5), rel=0.15)


@every_forecaster
def test_point_picks_the_median_or_the_mean(kind):
    y = monthly(np.random.default_rng(0).lognormal(5, 0.5, 60))
    median, mean = (make(kind, boxcox=0, point=each).fit(y) for each in ("median", "mean"))
    np.testing.assert_allclose(
        median.predict([9]), median.predict_quantiles([9], alpha=0.5).iloc[0]
    )
    np.testing.assert_allclose(mean.predict([9]), mean.predict_proba([9]).mean().iloc[0])
    assert mean.predict([9]).item() > median.predict([9]).item()
    with pytest.raises(ValueError, match="point"):
        make(kind, point="mode").fit(y)


def test_steps_quantiles_and_paths_are_one_distribution():
    rng = np.random.default_rng(0)
    sds = np.resize([1, 1, 1, 1, 1, 4, 4], 400)
    model = quick().fit(
        daily(100 + 0.3 * rng.normal(size=400).cumsum() + sds * rng.standard_t(4, 400))
    )
    quantiles = bands(model, range(1, 41))
    np.testing.assert_allclose(bands(model, [5, 40]), quantiles[:, [4, 39]], rtol=1e-9)
    paths = model.sample_paths([5, 40], n_paths=20_000).to_numpy()
    for level, own in zip((0.025, 0.5, 0.975), quantiles[:, [4, 39]], strict=True):
        assert_share(paths[0] < own[0], level)
        assert_share(paths[1] < own[1], level)


def test_the_account_compares_with_the_seasonal_naive_forecast():
    assert "the seasonal naive forecast" in quick().fit(sales(96)).explain().text
    with pytest.warns(UserWarning, match="seasonal naive"):
        quick(D=0, max_P=0, max_Q=0, sp=12, calendar_effects=None).fit(sales(96))


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=30)
@given(
    kind=st.sampled_from(["stationary", "trending", "spiky", "seasonal", "idle at night"]),
    step=st.sampled_from([("h", 24), ("D", 7), ("W", 52), ("MS", 12)]),
    n=st.sampled_from([45, 150, 900]),
    seed=st.integers(0, 1000),
)
def test_no_forecast_is_absurd(kind, step, n, seed):
    rng, (freq, period), t = np.random.default_rng(seed), step, np.arange(n + n // 3)
    noise, wave = rng.normal(size=len(t)), np.sin(2 * np.pi * t / period)
    wander = np.convolve(rng.normal(size=len(t) + 29), 0.2 * 0.9 ** np.arange(30), "valid")
    values = {
        "stationary": np.exp(3 * wander),
        "trending": 10 + 50 * t / n + noise + 5 * wander,
        "spiky": np.abs(noise) + 100 * rng.exponential(size=len(t)) * (rng.random(len(t)) < 0.05),
        "seasonal": np.exp(2 * wave + wander + 0.1 * noise),
        "idle at night": np.maximum(100 * wave * (1 + wander), 0.1 * np.abs(noise)),
    }[kind]
    y = pd.Series(values, pd.date_range("1930-01-01", periods=len(t), freq=freq))
    deciles = auto(n_draws=100).fit(y[:n]).predict_quantiles(range(1, n // 3 + 1), alpha=[0.1, 0.9])
    assert (
        y.min() - 5 * np.ptp(y)
        <= deciles.min(axis=None)
        <= deciles.max(axis=None)
        <= y.max() + 5 * np.ptp(y)
    )
