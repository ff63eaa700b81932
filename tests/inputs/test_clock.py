"""What a calendar says of the wall clock, and of the time that each value covers."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianSMAForecaster
from sktime_bsma._inputs.calendar.calendar import Calendar
from tests.kinds import few_draws, make

pytestmark = few_draws


def calendar(start, freq, tz=None, periods=2):
    return Calendar.behind(pd.date_range(start, periods=periods, freq=freq, tz=tz))


@pytest.mark.parametrize(
    ("start", "freq", "tz", "expected"),
    [
        ("2024-03-30 23:00", "h", "Europe/London", [0, 1, 3, 4, 5, 6]),
        ("2024-10-26 23:00", "h", "Europe/London", [0, 1, 2, 2, 3, 4]),
        ("2024-10-27 00:30", "30min", "Europe/London", [0, 1, 2, 1, 2, 3]),
        ("2024-10-26 23:00", "h", "UTC", [0, 1, 2, 3, 4, 5]),
        ("2024-10-26 23:00", "h", None, [0, 1, 2, 3, 4, 5]),
        ("2024-10-26 22:00", "2h", "Europe/London", [0, 1, 2, 3, 4, 5]),
        ("2024-10-25", "D", "Europe/London", [0, 1, 2, 3, 4, 5]),
        ("2024-04-06 23:00", "h", "Australia/Lord_Howe", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_steps_on_the_wall_clock(start, freq, tz, expected):
    own = calendar(start, freq, tz)
    assert own.local_clock == (tz not in (None, "UTC") and freq != "D")
    assert own.clock_steps(np.arange(6)).tolist() == expected
    assert own.clock_steps(np.array([3, 5])).tolist() == expected[3::2]
    assert Calendar(own.labels, own.step).clock_steps(np.arange(6)).tolist() == list(range(6))


def test_a_start_inside_the_repeated_hour_gives_no_negative_step():
    start = pd.Timestamp("2024-10-27 00:45", tz="UTC").tz_convert("Europe/London")
    assert calendar(start, "15min").clock_steps(np.arange(7)).tolist() == [0, 0, 0, 0, 0, 1, 2]


@pytest.mark.parametrize(
    ("index", "start", "end"),
    [
        (pd.period_range("2023-11", periods=2, freq="M"), "2024-02", "2024-03"),
        (pd.period_range("2023-01", periods=2, freq="2M"), "2023-07", "2023-09"),
        (pd.period_range("2260", periods=2, freq="Y"), "2263", "2264"),
        (pd.period_range("2024-01-01", periods=2, freq="W"), "2024-01-22", "2024-01-29"),
        (pd.date_range("2023-11", periods=2, freq="MS"), "2024-02", "2024-03"),
        (pd.date_range("2023-11", periods=2, freq="BME"), "2024-02", "2024-03"),
        (pd.date_range("2023-02", periods=2, freq="QS-FEB"), "2023-11", "2024-02"),
        (pd.date_range("2023-01", periods=2, freq="QE"), "2023-10", "2024-01"),
        (pd.date_range("2020-01", periods=2, freq="YE-JUN"), "2022-07", "2023-07"),
        (pd.to_datetime(["2023-11-15", "2023-12-15", "2024-01-15"]), "2024-02", "2024-03"),
        (pd.to_datetime(["2023-02-15", "2023-05-15", "2023-08-15"]), "2023-10", "2024-01"),
        (pd.date_range("2024-01", periods=2, freq="SME"), "2024-02-16", "2024-03-01"),
        (pd.date_range("2024-01-03", periods=2, freq="W-WED"), "2024-01-18", "2024-01-25"),
        (pd.date_range("2024-01-03", periods=2, freq="7D"), "2024-01-18", "2024-01-25"),
        (pd.date_range("2024-01-02", periods=2, freq="B"), "2024-01-05", "2024-01-06"),
        (pd.date_range("2024-01-02 09:00", periods=2, tz="Asia/Tokyo"), "2024-01-05", "2024-01-06"),
        (
            pd.date_range("2024-03-30 23:00", periods=2, freq="h", tz="Europe/London"),
            "2024-03-31T03",
            "2024-03-31T04",
        ),
    ],
)
def test_the_time_that_the_fourth_value_covers(index, start, end):
    starts, ends = Calendar.behind(index).wall_times(np.array([0, 3]))
    assert (starts[1], ends[1]) == (np.datetime64(start), np.datetime64(end))


def test_integers_cover_no_time():
    assert Calendar.behind(pd.RangeIndex(5)).wall_times(np.arange(3)) is None


@pytest.mark.parametrize(("freq", "period"), [("6h", 4), ("12h", 2), ("90min", 16)])
def test_stamps_that_are_regular_on_the_wall_clock(freq, period):
    wall = pd.date_range("2024-03-05", "2024-11-10", freq=freq)
    index = wall.tz_localize("America/New_York", ambiguous=True, nonexistent="shift_forward")
    y = pd.Series(np.random.default_rng(0).normal(size=100), index[:100])
    model = make(BayesianSMAForecaster, d=0).fit(y)
    assert model.sp_ == period
    assert model.predict([1, len(index) - 100]).index.tolist() == index[[100, -1]].tolist()
