"""The yearly season, trading days, Easter and the local clock."""

import calendar

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from sktime_bsma import BayesianOrderSelector, simulate_sarma
from sktime_bsma._effects.calendar_effects import Easter, TradingDay
from sktime_bsma._inputs.calendar.spans import period_spans
from tests.kinds import every_forecaster, few_draws, make
from tests.reference import assert_share
from tests.series import airline_like, airline_model, auto, bands, sales, width

pytestmark = few_draws

WEEK = np.array([0.9, 0.9, 0.95, 1.0, 1.15, 1.3, 0.8])


def wave(index):
    return np.sin(2 * np.pi * (index - pd.Timestamp("2000-01-20")).days.to_numpy() / 365.2425)


def before_easter(months):
    """The share of the eight days before Easter that each month has."""
    days = [pd.date_range(end=easter(year), periods=9)[:-1] for year in set(months.year)]
    counts = days[0].append(days[1:]).to_period(months.freq).value_counts()
    return counts.reindex(months, fill_value=0).to_numpy() / 8


def count_of(weekday, months):
    weeks = (calendar.monthcalendar(month.year, month.month) for month in months)
    return np.array([sum(week[weekday] > 0 for week in each) for each in weeks])


@pytest.mark.parametrize(("n", "tolerance"), [(1461, 0.03), (800, 0.05), (430, 0.12)])
def test_daily_sales_get_the_week_and_the_year(n, tolerance):
    days = pd.date_range("2019-03-01", periods=n + 365)
    truth = 100 * WEEK[days.weekday] * (1 + 0.35 * wave(days))
    y = pd.Series(truth * (1 + 0.03 * np.random.default_rng(0).normal(size=len(days))), days)
    forecast = auto(n_draws=200).fit(y[:n]).predict(range(1, 366))
    assert np.mean(np.abs(forecast / truth[n:] - 1)) < tolerance


@pytest.mark.parametrize(("freq", "n", "ahead"), [("W", 200, 52), ("12h", 1600, 730)])
def test_the_year_at_other_steps(freq, n, ahead):
    index = pd.date_range("2018-01-07", periods=n + ahead, freq=freq)
    y = pd.Series(100 + 20 * wave(index) + np.random.default_rng(0).normal(size=n + ahead), index)
    forecast = auto(n_draws=200).fit(y[:n]).predict(range(1, ahead + 1))
    assert np.mean(np.abs(forecast - 100 - 20 * wave(index[n:]))) < 1


@every_forecaster
def test_sales_before_easter_fall_in_the_right_month(kind):
    y = sales(180)  # the forecasts are for 2023, with Easter in April, and 2024, in March
    y *= 1 + 0.3 * before_easter(y.index)
    model = make(kind, calendar_effects="auto", boxcox=0).fit(y[:156])
    assert model.predict([3, 4, 15, 16]).to_numpy() == pytest.approx(
        y.iloc[[158, 159, 170, 171]], rel=0.1
    )


def test_the_columns_count_what_the_calendar_shows():
    months = pd.period_range("2019-01", "2032-12", freq="M")
    spans = period_spans(months)
    days, counts = TradingDay().columns(spans), [count_of(day, months) for day in range(7)]
    np.testing.assert_allclose(days[:, :7].T, counts - np.mean(counts, axis=0), atol=1e-12)
    assert days[:, 7] == pytest.approx((months.month == 2) * (months.days_in_month - 28.2425))
    centre = 0.382 * (months.month == 3) + 0.618 * (months.month == 4)
    assert Easter().columns(spans)[:, 0] + centre == pytest.approx(before_easter(months))
    by_quarter = TradingDay().columns(period_spans(months.asfreq("Q").unique()))
    np.testing.assert_allclose(by_quarter, days.reshape(-1, 3, 8).sum(axis=1), atol=1e-12)


def test_planted_trading_days_lie_in_their_intervals():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        y, effects = airline_like(rng), rng.normal(size=7)
        y += sum(effect * count_of(day, y.index) for day, effect in enumerate(effects))
        y -= effects.mean() * y.index.days_in_month
        table = airline_model(calendar_effects=["trading_day"]).fit(y).summary()
        table, truth = table.filter(like="trading_day", axis=0)[:7], effects - effects.mean()
        hits.append((table["lower"] < truth) & (truth < table["upper"]))
    assert_share(hits, 0.95)


def test_a_series_without_effects_loses_nothing():
    y = airline_like(np.random.default_rng(0))
    model, plain = (auto(calendar_effects=each).fit(y) for each in ("auto", None))
    assert model.explain().table.loc["calendar", "probability"].max() < 0.3
    assert np.abs(bands(model) - bands(plain)).max() < 0.1 * width(plain)


def test_the_selector_takes_the_year_out():
    days = pd.date_range("2020-01-01", periods=900)
    y = 40 * wave(days) + simulate_sarma(900, theta=0.6, random_state=0).set_axis(days)
    selector, plain = (BayesianOrderSelector(calendar_effects=c).fit(y) for c in (["year"], None))
    assert (selector.d_, selector.q_, selector.D_) == (0, 1, 0)
    assert plain.d_ + plain.D_ > 0


@pytest.mark.parametrize(
    ("asked", "dated", "cause"),
    [
        (["week"], True, "steps of at most half a week"),
        (["xmas"], True, "a list from"),
        (["easter"], False, "needs dates"),
    ],
)
def test_effects_that_cannot_be_are_refused(asked, dated, cause):
    y = sales() if dated else sales().reset_index(drop=True)
    with pytest.raises(ValueError, match=cause):
        auto(sp=12, calendar_effects=asked).fit(y)


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York"])
@pytest.mark.parametrize("month", [3, 10])
@pytest.mark.parametrize("change_in", ["sample", "update", "horizon"])
def test_the_peak_keeps_to_the_local_clock(zone, month, change_in):
    hours = pd.date_range(f"2023-{month - 1}-01", periods=24 * 90, freq="h", tz=zone)
    change = np.flatnonzero(np.diff(hours.hour) % 24 != 1)[0]
    hours = hours[change - 500 : change + 100]
    y = pd.Series(50 + 30 * (hours.hour == 18) + np.random.default_rng(0).normal(size=600), hours)
    end = 490 if change_in == "horizon" else 530
    model = auto(sp=24, n_draws=100).fit(y[: end if change_in == "sample" else 490])
    if change_in == "update":
        model.update(y[490:end], update_params=False)
    forecast = model.predict(range(1, 49))
    assert forecast.index.equals(hours[end : end + 48])
    assert np.abs(forecast - 50 - 30 * (forecast.index.hour == 18)).max() < 2
    assert model.outliers_.empty


def test_utc_asks_for_absolute_time():
    hours = pd.date_range("2023-03-05", "2023-03-25 23:00", freq="h", tz="UTC")
    noise = np.random.default_rng(0).normal(size=len(hours))
    model = auto(sp=24, n_draws=100).fit(pd.Series(50 + 30 * (hours.hour == 18) + noise, hours))
    assert model.predict(range(25, 49)).idxmax().hour == 18
