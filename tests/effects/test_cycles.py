"""Cycles at every step, from any length of history."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianSARMAForecaster
from sktime_bsma._arima.design import Sample
from sktime_bsma._auto.periods import find_period
from sktime_bsma._effects.family import waves
from sktime_bsma._effects.pilot import Pilot, general_orders
from tests.kinds import few_draws
from tests.reference import assert_share, covariance
from tests.seeds import over_seeds
from tests.series import PATTERN, auto, bands, known_miss, monthly

pytestmark = few_draws


def stamps(freq, n, start="2023-01-02"):
    return pd.date_range(start, periods=n, freq=freq)


def noisy(truth, index, share=0.04, seed=0):
    return pd.Series(
        truth * (1 + share * np.random.default_rng(seed).normal(size=len(index))), index
    )


def error_over_best(y, truth, n, model=None):
    """The error of the forecast after n values, over that of the true mean."""
    model = model or auto(n_draws=200)
    forecast = model.fit(y[:n]).predict(range(1, len(y) - n + 1))
    return np.abs(forecast - y[n:]).mean() / np.abs(np.asarray(truth)[n:] - y[n:]).mean()


def hump(index):
    return 45 * np.exp(-(((index.hour + index.minute / 60 - 13) / 3) ** 2).to_numpy())


def yearly(index, phase=0.0):
    return np.sin(2 * np.pi * index.dayofyear.to_numpy() / 365.25 + phase)


@pytest.mark.parametrize(("freq", "per_day", "days"), [("5min", 288, 7), ("10min", 144, 3)])
def test_like_days_give_the_day(freq, per_day, days):
    index = stamps(freq, per_day * (days + 1))
    truth = 15 + hump(index)
    assert error_over_best(noisy(truth, index), truth, per_day * days) < 1.4


@pytest.mark.parametrize(("freq", "per_day"), [("5min", 288), ("15min", 96)])
def test_weekends_get_a_day_of_their_own(freq, per_day):
    index, model = stamps(freq, per_day * 35), auto(n_draws=200)
    truth = 15 + hump(index) * np.where(index.weekday < 5, 1, 0.2)
    assert error_over_best(noisy(truth, index), truth, per_day * 28, model) < 1.4
    assert model.sp_ == (per_day, 7 * per_day)


@pytest.mark.parametrize(("freq", "period", "cycles"), [("min", 1440, 4), ("10s", 360, 8)])
def test_cycles_at_steps_of_a_minute_and_less(freq, period, cycles):
    index, model = stamps(freq, period * (cycles + 1)), auto(n_draws=200)
    truth = 1000 + 600 * np.sin(2 * np.pi * np.arange(len(index)) / period)
    assert error_over_best(noisy(truth, index, 0.03), truth, period * cycles, model) < 1.4
    assert period in np.ravel(model.sp_)


@pytest.mark.parametrize(
    ("n", "phase"),
    [(365, 0), (380, 2), (384, 4)],
)
def test_one_year_of_days_gives_the_year(n, phase):
    index = stamps("D", n + 365)
    truth = 1000 * (1 + 0.4 * yearly(index, phase))
    assert error_over_best(noisy(truth, index), truth, n) < 2.5


@pytest.mark.parametrize("n", [53, 58, 66])
def test_a_little_over_a_year_of_weeks_keeps_a_smooth_year(n):
    index, ratios = stamps("W", n + 52), []
    for seed in range(6):
        truth = 1000 * (1 + 0.3 * yearly(index, seed))
        ratios.append(error_over_best(noisy(truth, index, seed=seed), truth, n))
    assert np.median(ratios) < 1.5  # last year's values have 1.41


@pytest.mark.parametrize("n", [1030, 1100, 1150])
def test_three_years_of_days_are_not_taken_for_a_period_near_a_year(n):
    index = stamps("D", n)
    for seed in range(4):
        truth = 1000 * (1 + 0.3 * yearly(index, seed))
        assert auto(n_draws=100).fit(noisy(truth, index, seed=seed)).sp_ == 7


def test_the_path_of_a_random_walk_is_seldom_taken_for_a_year():
    claims = []
    for seed in range(10):
        y = pd.Series(100 + np.random.default_rng(seed).normal(size=500).cumsum(), stamps("D", 500))
        table = auto(n_draws=100).fit(y).explain().table
        claims.append(table.loc[("calendar", "year"), "probability"] > 0.5)
    assert np.mean(claims) <= 0.3


def test_the_rise_of_half_a_year_does_not_run_on_for_the_next():
    index = stamps("D", 183)

    def ranges_above_the_record(rng):
        y = noisy(100 * np.exp(0.5 * yearly(index, 3.6)), index, seed=rng)
        return (auto(n_draws=200).fit(y).predict([365]).iloc[0] - y.max()) / np.ptp(y)

    assert over_seeds(ranges_above_the_record) < 1


def test_a_pilot_integrates_young_cycles_out_as_a_dense_covariance_does():
    rng, n = np.random.default_rng(0), 40
    y, cycles = rng.normal(size=n).cumsum(), 2 * waves(np.arange(n) / 24, 3)
    pilot = Pilot.typical(general_orders((), n))
    points = np.array([[0.3, -0.5], [-0.9, -0.2]])
    log_density = pilot._log_density(Sample(y, np.empty((n, 0))), y[:, None], np.zeros(1), cycles)
    changes, w, ones = np.diff(cycles, axis=0), np.diff(y), np.ones(n - 1)
    for point, ours in zip(points.T, log_density(points, np.zeros(2, int)), strict=True):
        phi, theta = pilot._replace(point=point).coefficients
        cov = covariance([1, -phi], [1, theta], n - 1) + changes @ changes.T
        weights = np.linalg.solve(cov, ones)
        squares = w @ np.linalg.solve(cov, w) - (weights @ w) ** 2 / (weights @ ones)
        deviance = (n - 2) * np.log(squares) + np.linalg.slogdet(cov)[1] + np.log(weights @ ones)
        assert -2 * ours == pytest.approx(deviance + point @ point)


def test_the_unseen_part_of_a_year_is_doubt():
    index, hits = stamps("W", 78), []
    for seed in range(8):
        y = noisy(1000 * (1 + 0.4 * yearly(index, seed)), index, seed=seed)
        lower, _, upper = bands(auto(n_draws=200).fit(y[:30]), range(1, 49))
        hits.append(np.mean((lower < y[30:]) & (y[30:] < upper)))
    assert np.mean(hits) > 0.8


def test_a_young_random_walk_keeps_honest_intervals():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        y = monthly(100 + rng.normal(size=30).cumsum())
        lower, _, upper = bands(auto(n_draws=200).fit(y[:18]))
        hits.append(((lower < y[18:]) & (y[18:] < upper)).to_numpy())
    assert_share(hits, 0.95)


def test_a_week_is_not_claimed_before_one_has_been_seen():
    index = stamps("5min", 288 * 4)
    assert auto(n_draws=100).fit(noisy(15 + hump(index), index)).sp_ == 288


@pytest.mark.parametrize(
    "n", [pytest.param(12, marks=known_miss("one cycle is only half believed")), 15, 18]
)
def test_a_first_year_of_months_is_about_as_good_as_last_years_values(n):
    errors = []
    for seed in range(12):
        truth = 1000 * np.resize(np.roll(PATTERN, seed) ** 2, n + 12)
        y = noisy(truth, monthly(truth).index, seed=seed)
        forecast = auto(n_draws=200).fit(y[:n]).predict(range(1, 13))
        errors.append(
            [np.abs(y[n:] - each).mean() for each in (forecast, y[n - 12 : n].to_numpy())]
        )
    ours, naive = np.mean(errors, axis=0)
    assert ours < 1.3 * naive


def test_both_ends_of_the_month():
    index, model = stamps("D", 1096 + 92), auto(n_draws=200)
    truth = 1000 * np.where(index.is_month_start | index.is_month_end, 1.6, 1)
    assert error_over_best(noisy(truth, index), truth, 1096, model) < 1.2
    assert len(model.outliers_) < 3
    assert model.effects()["month"].max() > 500


def test_what_comes_back_on_its_date_is_part_of_the_year():
    index = stamps("D", 1461, "2020-01-01")
    is_sale = (index.month == 11) & index.day.isin([10, 11, 12])
    model = auto(n_draws=200).fit(noisy(1000 * np.where(is_sale, 5, 1), index)[:1380])
    forecast = model.predict(range(1, 82))
    assert forecast[is_sale[1380:]].to_numpy() == pytest.approx(5000, rel=0.1)
    assert forecast[~is_sale[1380:]].to_numpy() == pytest.approx(1000, rel=0.1)
    assert "11-10, 11-11, 11-12" in model.explain().text


def test_a_week_that_changes_with_the_year():
    index = stamps("D", 1096 + 365)
    truth = 600 + 200 * yearly(index, 1.5) * np.where(index.weekday >= 5, 1, -1)
    assert error_over_best(noisy(truth, index), truth, 1096) < 1.3


def test_a_period_is_found_where_the_index_tells_none():
    truth, model = np.resize([100, 100, 100, 100, 100, 30, 30], 112), auto(n_draws=200)
    with pytest.warns(UserWarning, match="repeat every 7 steps"):
        assert error_over_best(noisy(truth, pd.RangeIndex(112)), truth, 84, model) < 1.3
    assert model.sp_ == 7


@pytest.mark.parametrize("period", [2, 11, 24, 100])
def test_periods_of_any_length_are_found(period):
    rng = np.random.default_rng(period)
    wave = np.cos(2 * np.pi * np.arange(max(8 * period, 80)) / period)
    assert find_period(3 * wave + rng.normal(size=len(wave))) == period


@pytest.mark.parametrize("walks", [False, True])
def test_noise_and_random_walks_seldom_get_a_period(walks):
    noise = np.random.default_rng(0).normal(size=(100, 120))
    claims = [find_period(y) is not None for y in (noise.cumsum(axis=1) if walks else noise)]
    assert np.mean(claims) <= 0.02


def test_fixed_orders_get_just_the_cycles_that_they_ask_for():
    index = stamps("h", 24 * 22)
    truth = 15 + hump(index)
    y, options = noisy(truth, index), {"q": 0, "Q": 0, "d": 0, "n_draws": 200, "random_state": 0}
    asked = BayesianSARMAForecaster(calendar_effects=["day"], **options)
    assert error_over_best(y, truth, 24 * 21, asked) < 1.3
    assert list(asked.effects()) == ["day", "baseline"]
    assert error_over_best(y, truth, 24 * 21, BayesianSARMAForecaster(**options)) > 5


def test_planted_waves_lie_in_their_intervals():
    rng, index, hits = np.random.default_rng(0), stamps("D", 140), []
    angles = 2 * np.pi * ((index - pd.Timestamp("2000-01-01")).days.to_numpy() + 0.5) / 7
    for _ in range(40):
        sine, cosine = rng.normal(size=2)
        y = pd.Series(sine * np.sin(angles) + cosine * np.cos(angles) + rng.normal(size=140), index)
        model = BayesianSARMAForecaster(q=0, Q=0, d=0, calendar_effects=["week"], n_draws=400)
        table = (
            model.set_params(random_state=0).fit(y).summary().loc[["week[sin 1]", "week[cos 1]"]]
        )
        hits.append((table["lower"] < [sine, cosine]) & (table["upper"] > [sine, cosine]))
    assert_share(hits, 0.95)
