"""Years with edges, months of closure, rises at fixed months, and periods seen few times."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sktime_bsma._auto.periods import find_period
from tests.kinds import few_draws
from tests.seeds import over_seeds
from tests.series import auto, bands, monthly

pytestmark = few_draws


def error_over_best(truth, cutoff):
    y = truth * (1 + 0.1 * np.random.default_rng(0).normal(size=len(truth)))
    future = y[y.index > cutoff]
    forecast = auto().fit(y[:cutoff]).predict(future.index)
    return np.abs(forecast - future).mean() / np.abs(truth - future).mean()


def test_a_business_that_sells_in_two_months_of_the_year_opens_again():
    days = pd.date_range("2015-11-01", "2020-09-30")
    assert error_over_best(pd.Series(100.0 * days.month.isin([12, 1]), days), "2019-10-31") < 2


@pytest.mark.parametrize("cutoff", ["2016-12", "2017-04"])
def test_so_does_one_with_two_summers_of_months(cutoff):
    months = pd.date_range("2015", "2017-12", freq="MS")
    truth = pd.Series(100.0 * months.month.isin([6, 7, 8]), months)

    def forecast(rng):
        y = truth * (1 + 0.05 * rng.normal(size=len(truth)))
        return auto().fit(y[:cutoff]).predict(months[-8:])

    assert over_seeds(forecast) == pytest.approx(truth[-8:].to_numpy(), rel=0.1)  # two sds


def test_so_does_one_that_reports_by_the_week():
    weeks = pd.date_range("2016-01-03", periods=5 * 52, freq="W")
    is_open = np.arange(len(weeks)) % 52 // 13 == 2
    assert error_over_best(pd.Series(100.0 * is_open, weeks), "2020-03-31") < 2


@pytest.mark.parametrize(("start", "first", "last"), [("2015", 128, 415), ("2017", 601, 831)])
def test_a_season_with_sharp_edges_has_no_ripples(start, first, last):
    index = pd.date_range(start, "2020-09-30")
    dates = 100 * index.month + index.day
    is_on = (first <= dates) & (dates <= last)
    rise = (is_on.cumsum() - np.maximum.accumulate(is_on.cumsum() * ~is_on)) / 90
    truth = pd.Series(np.where(is_on, 1500 + 2500 * rise**2, 30), index)
    assert error_over_best(truth, "2019-12-31") < 1.4


@pytest.mark.parametrize("months_apart", [6, 12])
def test_rises_at_fixed_months_are_within_the_intervals(months_apart):
    covered = []
    for seed in range(24):
        rises = np.random.default_rng(seed).uniform(1, 6, 120) * (
            np.arange(120) % months_apart == 0
        )
        y = monthly(100 + rises.cumsum())
        n = 84 + seed
        lower, _, upper = bands(auto().fit(y[:n]))
        covered.append((lower <= y[n : n + 12]) & (y[n : n + 12] <= upper))
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize(("n", "period"), [(160, 52), (110, 33), (400, 120)])
def test_a_period_seen_three_times_is_located_exactly(n, period):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        y = 20 * np.sin(2 * np.pi * np.arange(n) / period + seed) + 2 * rng.normal(size=n)
        assert find_period(y) == period


def test_a_cycle_cut_at_its_highest_wave_comes_down():
    factors = []
    for seed in range(6):
        logs = lfilter([1], [1, -1.5, 0.58], np.random.default_rng(seed).normal(0, 0.1, 3000))
        end = next(k for k in range(300, 3000) if logs[k - 2] == logs[k - 200 : k].max())
        y = pd.Series(np.exp(logs[end - 200 : end]), pd.date_range("2020", periods=200, freq="W"))
        factors.append(np.abs(np.log(bands(auto().fit(y), range(27, 41))[1])).mean())
    assert np.exp(np.mean(factors)) < 1.6


@pytest.mark.parametrize(("start", "ratio"), [("2015", 4), ("2017", 3)])
def test_a_noisy_summer_is_foreseen_in_spring(start, ratio):
    index = pd.date_range(start, "2020-08-31")
    sds = np.where(index.month.isin([6, 7, 8]), 2 * ratio, 2)
    covered = []
    for seed in range(4):
        y = pd.Series(100 + sds * np.random.default_rng(seed).normal(size=len(index)), index)
        summer = y["2020-06":]
        lower, _, upper = bands(auto().fit(y[:"2020-04-15"]), summer.index)
        covered.append((lower < summer) & (summer < upper))
    assert np.mean(covered) >= 0.9


def test_doubt_about_a_rise_stays_in_the_months_after_it():
    def widths(rng):
        y = monthly(100 + np.cumsum(rng.uniform(1, 6, 93) * (np.arange(93) % 12 == 0)))
        lower, _, upper = bands(auto().fit(y), [3, 4, 7])  # December, January and April
        return upper - lower

    before, at_the_rise, after = over_seeds(widths)
    assert at_the_rise > 3 * before
    assert after > 0.8 * at_the_rise


def test_a_sharp_season_in_weeks_is_no_set_of_shocks():
    weeks = pd.date_range("2016-01-03", periods=4 * 52, freq="W")
    truth = pd.Series(np.where(weeks.month == 12, 400.0, 100.0), weeks)
    assert error_over_best(truth, "2018-12-31") < 2
