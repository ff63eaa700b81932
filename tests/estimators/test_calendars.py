"""Awkward indexes."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianOrderSelector, BayesianSMAForecaster
from tests.estimators.kinds import every_estimator, few_draws, make, outcome, quarterly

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
    np.testing.assert_array_equal(
        forecast, make(BayesianSMAForecaster, D=0, sp=period).fit(with_nan).predict(range(1, 11))
    )
    np.testing.assert_array_equal(model.predict(index[[141, 145]]), forecast.iloc[[1, 5]])
    assert model.predict_residuals().index.equals(y.index)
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
@pytest.mark.parametrize("freq", ["D", "MS", "h"])
@pytest.mark.parametrize("position", [0, 17, 39])
def test_an_irregular_stamp_is_named(kind, freq, position):
    stamps = list(pd.date_range("2020-01-01", periods=40, freq=freq))
    stamps[position] += pd.Timedelta(days=9) if freq == "MS" else pd.Timedelta(minutes=30)
    with pytest.raises(ValueError, match=f"irregular: {stamps[position]}"):
        make(kind).fit(pd.Series(VALUES[:40], stamps))


@every_estimator
def test_scattered_duplicate_and_unsorted_stamps(kind):
    days = np.random.default_rng(0).integers(1, 9, 40).cumsum()
    with pytest.raises(ValueError, match="irregular"):
        make(kind).fit(pd.Series(VALUES[:40], pd.Timestamp("2020") + pd.to_timedelta(days, "D")))
    y = quarterly()
    with pytest.raises((TypeError, ValueError), match=r"duplicate|compatible format"):
        make(kind).fit(pd.concat([y[:10], y[9:]]))
    with pytest.raises((TypeError, ValueError), match=r"sorted|compatible format"):
        make(kind).fit(y[::-1])


@every_estimator
def test_an_index_that_tells_nothing_warns(kind):
    with pytest.warns(UserWarning, match="Set sp"):
        assert make(kind).fit(quarterly().to_numpy()).sp_ == 1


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
