"""Awkward indexes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianOrderSelector, BayesianSMAForecaster
from tests.kinds import (
    every_estimator,
    every_forecaster,
    few_draws,
    make,
    outcome,
    quarterly,
)

pytestmark = few_draws

N = 150
CALENDARS = {
    "month starts": (pd.date_range("2000-01-01", periods=N, freq="MS"), 12),
    "month ends": (pd.date_range("2000-01-31", periods=N, freq="ME"), 12),
    "mid-month": (pd.date_range("2000-01-15", periods=N, freq=pd.DateOffset(months=1)), 12),
    "business month ends": (pd.date_range("2000-01-31", periods=N, freq="BME"), 12),
    "quarter starts": (pd.date_range("1980-02-01", periods=N, freq="QS-FEB"), 4),
    "quarter ends": (pd.date_range("1980-03-31", periods=N, freq="QE"), 4),
    "years": (pd.date_range("1870-01-01", periods=N, freq="YS"), 1),
    "weeks": (pd.date_range("2020-01-01", periods=N, freq="W-WED"), 52),
    "days": (pd.date_range("2024-01-01 06:00", periods=N, freq="D"), 7),
    "business days": (pd.date_range("2024-01-01", periods=N, freq="B"), 5),
    "days over a clock change": (
        pd.date_range("2024-06-01", periods=N, freq="D", tz="Europe/Berlin"),
        7,
    ),
    "days with a change inside": (
        pd.date_range("2024-01-01", periods=N, freq="D", tz="Europe/Berlin"),
        7,
    ),
    "hours over a clock change": (
        pd.date_range("2024-10-25", periods=N, freq="h", tz="Europe/Berlin"),
        24,
    ),
    "a change at midnight": (
        pd.date_range("2022-04-20", periods=N).tz_localize(
            "America/Santiago", nonexistent="shift_forward"
        ),
        7,
    ),
    "half months": (pd.date_range("2018-01-01", periods=N, freq="SMS"), 24),
    "six-day weeks": (pd.bdate_range("2024-01-01", periods=N, freq="C", weekmask="1111110"), 6),
    "business hours": (pd.date_range("2024-01-01", periods=N, freq="bh"), 8),
    "opening hours": (
        pd.date_range("2024-01-01", periods=15 * 24, freq="h")
        .to_series()
        .between_time("8:00", "17:00")
        .index,
        10,
    ),
    "quarters as months": (pd.period_range("1980-01", periods=3 * N, freq="M")[::3], 4),
    "half hours": (pd.date_range("2024-01-01", periods=N, freq="30min"), 48),
    "monthly periods": (pd.period_range("2000-01", periods=N, freq="M"), 12),
    "two-month periods": (pd.period_range("2000-01", periods=N, freq="2M"), 6),
}
VALUES = np.random.default_rng(0).normal(size=N).cumsum()


@pytest.mark.parametrize("absent", [[], [1, 30, 31, 75, 138]], ids=["whole", "absent"])
@pytest.mark.parametrize(("index", "period"), CALENDARS.values(), ids=CALENDARS)
def test_the_calendar_is_inferred_and_continued(index, period, absent):
    present = np.delete(np.arange(140), absent)
    y = pd.Series(VALUES[present], pd.Index(list(index[present])))
    model = make(BayesianSMAForecaster, D=0).fit(y)
    assert model.sp_ == period
    forecast = model.predict(range(1, 11))
    assert forecast.index.tolist() == index[140:].tolist()
    assert str(getattr(forecast.index, "tz", None)) == str(getattr(index, "tz", None))

    with_nan = pd.Series(VALUES[present], present).reindex(range(140))
    if getattr(index, "tz", None) and period == 24:  # integers have no clock to change
        with_nan = with_nan.set_axis(index[:140])
    np.testing.assert_array_equal(
        forecast, make(BayesianSMAForecaster, D=0, sp=period).fit(with_nan).predict(range(1, 11))
    )
    np.testing.assert_array_equal(model.predict(index[[141, 145]]), forecast.iloc[[1, 5]])
    absolute = ForecastingHorizon(index[140:], is_relative=False)
    np.testing.assert_array_equal(model.predict(absolute), forecast)
    assert model.predict_residuals().dropna().index.equals(y.index[1:])
    model.update(pd.Series([0.0], pd.Index([index[142]])), update_params=False)
    assert model.predict([1]).index[0] == index[143]


@every_estimator
def test_absent_dates_equal_nan(kind):
    y = quarterly().to_timestamp()
    gaps = y.index[[6, 20, 21]]
    np.testing.assert_array_equal(
        outcome(kind, y.drop(gaps)), outcome(kind, y.mask(y.index.isin(gaps)))
    )


@every_estimator
@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize("position", [0, 17, 39])
def test_an_irregular_stamp_is_named(kind, freq, position):
    stamps = list(pd.date_range("2020-01-01", periods=40, freq=freq))
    stamps[position] += pd.Timedelta(minutes=30)
    with pytest.raises(ValueError, match=f"irregular: {stamps[position]}"):
        make(kind).fit(pd.Series(VALUES[:40], stamps))


@every_estimator
def test_scattered_duplicate_and_unsorted_stamps(kind):
    days = np.random.default_rng(0).integers(1, 9, 40).cumsum()
    with pytest.raises(ValueError, match="irregular"):
        make(kind).fit(pd.Series(VALUES[:40], pd.Timestamp("2020") + pd.to_timedelta(days, "D")))
    y = quarterly()
    with pytest.raises(ValueError, match="duplicate at 2002Q2"):
        make(kind).fit(pd.concat([y[:10], y[9:]]))
    with pytest.raises(ValueError, match="not sorted at 2000Q1"):
        make(kind).fit(pd.concat([y[10:], y[:10]]))


@every_estimator
def test_an_index_that_tells_nothing_warns(kind):
    with pytest.warns(UserWarning, match="Set sp"):
        assert make(kind).fit(np.random.default_rng(0).normal(size=48)).sp_ == 1


def test_integer_labels_keep_their_step():
    y = pd.Series(VALUES[:40], np.arange(1900, 2100, 5)).drop(1950)
    assert make(BayesianSMAForecaster, sp=1).fit(y).predict([1, 2]).index.tolist() == [2100, 2105]


def test_labels_off_the_calendar_are_refused():
    y = quarterly().to_timestamp()
    model = make(BayesianSMAForecaster).fit(y)
    with pytest.raises(ValueError, match="2030-02-17"):
        model.predict(pd.DatetimeIndex(["2030-02-17"]))
    with pytest.raises(ValueError, match="before the series starts"):
        model.predict([-48])
    with pytest.raises(TypeError, match="do not continue"):
        model.update(quarterly())


def test_daily_data_has_one_season_for_the_selector():
    y = pd.Series(VALUES, pd.date_range("2024-01-01", periods=N))
    assert make(BayesianOrderSelector).fit(y).sp_ == 7


@pytest.mark.parametrize(("freq", "period"), [({"months": 1}, 12), ({"years": 1}, 1)])
def test_a_few_mid_month_stamps_do_not_drift(freq, period):
    index = pd.date_range("2021-07-15", periods=7, freq=pd.DateOffset(**freq))
    model = make(AutoBayesianSARMAForecaster).fit(pd.Series(VALUES[:3], list(index[:3])))
    assert (model.sp_, model.predict(range(1, 5)).index.tolist()) == (period, index[3:].tolist())


def test_months_written_as_integers_are_refused():
    labels = [100 * year + month for year in range(2015, 2020) for month in range(1, 13)]
    with pytest.raises(ValueError, match="first gap before 201601"):
        make(BayesianSMAForecaster, sp=12).fit(pd.Series(VALUES[:60], labels))


def test_a_period_that_closed_times_make_ambiguous_warns():
    with pytest.warns(UserWarning, match="its week is sp=5"):
        make(BayesianSMAForecaster, sp=7).fit(pd.Series(VALUES, CALENDARS["business days"][0]))
    daytime = pd.Series(np.resize(VALUES, 480), pd.date_range("2024", periods=480, freq="30min"))
    with pytest.warns(UserWarning, match="times of day never appear"):
        make(BayesianSMAForecaster, sp=32).fit(daytime.between_time("6:00", "21:30"))


def test_orders_per_season_call_up_the_week_of_hourly_data():
    y = pd.Series(np.resize(VALUES, 200), pd.date_range("2024", periods=200, freq="h"))
    assert make(BayesianSMAForecaster, D=(1, 0)).fit(y).sp_ == (24, 168)


def test_a_last_label_that_a_clock_change_moved_does_not_move_the_next():
    days = pd.date_range(end="2024-09-12", periods=60)
    y = pd.Series(VALUES[:60], days.tz_localize("America/Santiago", nonexistent="shift_forward"))
    model = make(BayesianSMAForecaster).fit(y[:56])
    assert model.cutoff[0].hour == 1
    assert model.predict(range(1, 5)).index.tolist() == y.index[56:].tolist()
    assert model.update(y[56:]).cutoff[0] == y.index[-1]


def friday_peaks():
    """Return trading days whose last five surround Labor Day."""
    step = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
    days = pd.date_range("2023-01-03", "2023-09-08", freq=step)
    noise = np.random.default_rng(0).normal(size=len(days))
    return pd.Series(100 + 50 * (days.day_of_week == 4) + noise, days)


@every_estimator
def test_holidays_in_the_freq_are_gaps(kind):
    y = friday_peaks()[:60]  # no holiday follows, so horizons agree
    np.testing.assert_array_equal(outcome(kind, y), outcome(kind, y.asfreq("B")))


@every_forecaster
def test_a_horizon_steps_over_holidays(kind):
    y = friday_peaks()
    model = pickle.loads(pickle.dumps(make(kind, d=0).fit(y[:-5])))
    pd.testing.assert_series_equal(model.predict(range(1, 6)), y[-5:], atol=5)
    model.update(y[-5:].to_numpy(), update_params=False)
    assert model.predict(range(-4, 1)).index.equals(y.index[-5:])


def test_holidays_under_evaluate_and_with_a_period_that_ignores_them():
    y = friday_peaks()
    cv = ExpandingWindowSplitter(range(1, 6), initial_window=len(y) - 10, step_length=5)
    model = make(BayesianSMAForecaster, d=0)
    scores = evaluate(model, cv, y, strategy="update", error_score="raise")
    assert (scores.filter(like="test_") < 0.05).all(axis=None)
    with pytest.warns(UserWarning, match="sp counts them too"):
        make(BayesianSMAForecaster, sp=21).fit(y)
