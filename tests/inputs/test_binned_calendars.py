"""Calendars that a person sees at a glance, though no pandas frequency fits them."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

from sktime_bsma import BayesianSMAForecaster
from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.frequency import natural_seasons
from tests.kinds import few_draws, make

pytestmark = few_draws

N, SEEN = 100, 88
RNG = np.random.default_rng(0)
VALUES, PRICES = RNG.normal(size=N).cumsum(), RNG.normal(size=N)
MONTHS = pd.date_range("2016-06-01", periods=N, freq="MS")
CLOSED = [
    *USFederalHolidayCalendar().holidays("2000", "2030"),
    *GoodFriday.dates("2000", "2030"),
]


def later(index, most, unit):
    return index + pd.to_timedelta(RNG.integers(0, most + 1, len(index)), unit)


def on_day(months, day):
    return months + pd.to_timedelta(np.minimum(day, months.days_in_month) - 1, "D")


def rolled(index, roll):
    closed = np.array(CLOSED, "datetime64[D]")
    days = np.busday_offset(index.to_numpy().astype("datetime64[D]"), 0, roll, holidays=closed)
    return pd.DatetimeIndex(days).as_unit("ns")


def fiscal(weeks, **rule):
    """Return the ends of periods in years whose last period takes any 53rd week."""
    ends = pd.date_range("2000", periods=30, freq=pd.offsets.FY5253(weekday=5, **rule))
    inner = np.cumsum((0, *weeks[:-1]))
    return pd.DatetimeIndex([end + pd.Timedelta(weeks=each) for end in ends for each in inner])[:N]


HOURS = pd.date_range("2024-03-28", periods=N, freq="h")
FRIDAYS = pd.date_range("2022-08-05", periods=N, freq="W-FRI")
NEAREST = {"startingMonth": 1, "variation": "nearest"}
# The stamps, their period, and how far a forecast's label may be from the stamp that comes.
CALENDARS = {
    "the 30th": (on_day(MONTHS, 30), 12, "0D"),
    "the 29th, zoned": (on_day(MONTHS, 29).tz_localize("Europe/Rome"), 12, "0D"),
    "last trading day": (rolled(on_day(MONTHS, 31), "backward"), 12, "3D"),
    "first trading day": (rolled(MONTHS, "forward"), 12, "3D"),
    "any day": (later(MONTHS, 27, "D"), 12, "20D"),
    "round the turn of the month": (later(MONTHS - pd.Timedelta(days=3), 5, "D"), 12, "4D"),
    "4-4-5": (fiscal((4, 4, 5) * 4, startingMonth=12, variation="last"), 12, "0D"),
    "4-5-4": (fiscal((4, 5, 4) * 4, **NEAREST), 12, "0D"),
    "5-4-4, no 53rd week": (
        FRIDAYS[0] + pd.to_timedelta(np.resize([35, 28, 28], N).cumsum(), "D"),
        12,
        "0D",
    ),
    "13 periods": (fiscal((4,) * 13, **NEAREST), 13, "0D"),
    "fiscal quarters": (fiscal((13,) * 4, **NEAREST), 4, "0D"),
    "any day of a quarter": (later(pd.date_range("1990", periods=N, freq="QS"), 89, "D"), 4, "60D"),
    "one day a year": (later(pd.date_range("1900", periods=N, freq="YS-APR"), 25, "D"), 1, "20D"),
    "last trading day of a week": (rolled(FRIDAYS, "backward"), 52, "1D"),
    "any day of a week": (later(FRIDAYS - pd.Timedelta(days=4), 6, "D"), 52, "6D"),
    "late hours": (later(HOURS, 3000, "ms"), 24, "3s"),
    "early and late, zoned": (
        later(HOURS.tz_localize("UTC") - pd.Timedelta("5s"), 10, "s").tz_convert("Europe/London"),
        24,
        "5s",
    ),
    "late business days": (later(pd.bdate_range("2024", periods=N), 200, "s"), 5, "200s"),
}


@pytest.mark.parametrize(("index", "period", "slack"), CALENDARS.values(), ids=CALENDARS)
def test_stamps_count_as_steps_and_keep_their_labels(index, period, slack):
    present = np.delete(np.arange(SEEN), [30, 31, 75])
    y, X = pd.Series(VALUES, index), pd.DataFrame({"price": PRICES}, index)
    model = make(BayesianSMAForecaster, D=0).fit(y.iloc[present], X)
    model = pickle.loads(pickle.dumps(model))
    assert model.sp_ == period
    assert model.predict_residuals().dropna().index.equals(index[present[1:]])

    has_clock = index.tz is not None and period == 24  # integers have none to change
    steps = HOURS.tz_localize("UTC").tz_convert(index.tz) if has_clock else range(N)
    plain_y, plain_X = y.set_axis(steps), X.set_axis(steps)
    plain = make(BayesianSMAForecaster, D=0, sp=period).fit(plain_y.iloc[present], plain_X)
    forecast = model.predict(range(1, 13), X[SEEN:])
    np.testing.assert_array_equal(forecast, plain.predict(range(1, 13), plain_X))
    assert abs(forecast.index - index[SEEN:]).max() <= pd.Timedelta(slack)
    for asked in (index[SEEN:], forecast.index):
        pd.testing.assert_series_equal(model.predict(asked, X), forecast.set_axis(asked))

    model.update(y[SEEN + 1 : -1], X, update_params=False)
    plain.update(plain_y[SEEN + 1 : -1], plain_X, update_params=False)
    assert model.cutoff[0] == index[-2]
    np.testing.assert_array_equal(model.predict([1], X), plain.predict([1], plain_X))


@pytest.mark.parametrize(
    "name", ["last trading day", "last trading day of a week", "fiscal quarters", "4-5-4"]
)
def test_a_calendar_takes_the_first_exception_that_comes(name):
    index, calendar = CALENDARS[name][0], Calendar.behind(CALENDARS[name][0][:10])
    assert calendar.offsets(index[10:], "fh").tolist() == list(range(10, N))
    for start in range(10, N, 9):
        calendar = calendar.covering(index[start : start + 9])
    assert calendar.labels.equals(index)


def test_fiscal_months_that_at_first_keep_to_one_week_of_the_month():
    index = fiscal((4, 4, 5) * 4, startingMonth=12, variation="nearest")
    for start in range(0, 72, 5):
        calendar = Calendar.behind(index[start : start + 8])
        starts, ends = calendar.wall_times(np.arange(24))
        np.testing.assert_array_equal(starts[1:], ends[:-1])
        assert calendar.offsets(index[start:], "fh").tolist() == list(range(N - start))


def test_the_wall_clock_takes_over_at_the_first_clock_change():
    index = pd.date_range("2024-10-15", periods=N, freq="6h").tz_localize("Europe/London")
    y = pd.Series(VALUES, index)
    model = make(BayesianSMAForecaster).fit(y[:40]).update(y[40:-2], update_params=False)
    assert model.predict([1, 2]).index.equals(index[-2:])


def test_the_30th_comes_back_after_february():
    index = on_day(MONTHS, 30)
    assert Calendar.behind(index[:7]).take(np.arange(N)).equals(index)


def test_a_freq_of_month_ends_with_holidays_is_monthly():
    step = pd.offsets.CustomBusinessMonthEnd(holidays=CLOSED)
    index = pd.date_range("2021", periods=40, freq=step)
    model = make(BayesianSMAForecaster).fit(pd.Series(VALUES[:36], index[:36]))
    assert (model.sp_, model.predict(range(1, 5)).index.tolist()) == (12, index[36:].tolist())


@pytest.mark.parametrize(("weeks", "absent"), [(3, []), (12, [4, 9])])
def test_every_pattern_of_open_weekdays(weeks, absent):
    days = pd.date_range("2024-01-03", periods=7 * (weeks + 1))
    for mask in list(product([False, True], repeat=7))[1:]:
        index, count = days[np.array(mask)[days.day_of_week]], sum(mask)
        calendar = Calendar.behind(pd.DatetimeIndex(list(index[:-count].delete(absent))))
        assert natural_seasons(calendar.step) == (count if count > 1 else 52,)
        assert calendar.take(np.arange(len(index))).equals(index)


def test_a_step_has_one_label():
    index = CALENDARS["any day"][0]
    y = pd.Series(VALUES, index)
    model = make(BayesianSMAForecaster).fit(y)
    with pytest.raises(ValueError, match="that step already has a value"):
        model.update(pd.Series([1.0], on_day(MONTHS[-1:], 30)))
    twice = pd.to_datetime(["2024-10-03", "2024-10-20"])
    with pytest.raises(ValueError, match="one label each"):
        model.update(pd.Series([1.0, 2.0], twice))
    with pytest.raises(ValueError, match="one label each"):
        model.predict(twice)


@pytest.mark.parametrize(("fitted", "updated"), [("ME", "MS"), ("W-SUN", "W-MON")])
def test_another_convention_is_not_taken_for_an_exception(fitted, updated):
    calendar = Calendar.behind(pd.date_range("2020", periods=30, freq=fitted))
    with pytest.raises(ValueError, match="off the series' calendar"):
        calendar.offsets(pd.date_range(calendar.labels[-1], periods=2, freq=updated), "y")


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("any day", "2024-10-01", "2024-11-01"),
        ("last trading day", "2024-10-01", "2024-11-01"),
        ("any day of a quarter", "2015-01-01", "2015-04-01"),
        ("4-5-4", "2008-05-04", "2008-06-01"),
        ("late hours", "2024-04-01T04", "2024-04-01T05"),
    ],
)
def test_the_time_that_the_next_slot_covers(name, start, end):
    starts, ends = Calendar.behind(CALENDARS[name][0]).wall_times(np.arange(N + 1))
    assert (starts[-1], ends[-1]) == (np.datetime64(start), np.datetime64(end))
    np.testing.assert_array_equal(starts[1:], ends[:-1])


def test_stamps_with_jitter_follow_the_local_clock():
    calendar = Calendar.behind(CALENDARS["early and late, zoned"][0])
    assert calendar.clock_steps(np.array([72, 73])).tolist() == [72, 74]
