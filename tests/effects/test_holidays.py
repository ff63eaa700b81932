"""Public holidays and the user's own events."""

import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import SingleWindowSplitter

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import every_forecaster, few_draws, make
from tests.reference import assert_share
from tests.series import auto, bands, daily, sales

pytestmark = few_draws

DAYS = pd.date_range("2020-01-01", "2023-12-31")
US = pd.Series(holidays.US(years=range(2020, 2024))).rename(pd.Timestamp).sort_index()


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def named(name):
    return DAYS.isin(US.index[US.str.startswith(name)])


def traffic():
    """Holidays take 30 off a weekday and 5 off a weekend; Thanksgiving's neighbours differ too."""
    thanksgiving, weekend = named("Thanksgiving"), DAYS.weekday > 4
    effect = -np.where(weekend, 5, 30) * DAYS.isin(US.index) - 20 * thanksgiving
    effect += 15 * np.roll(thanksgiving, -1) - 25 * np.roll(thanksgiving, 1)
    truth = daily(100 - 20 * weekend + effect)
    return truth + noise(len(DAYS)), truth


def quick(**arguments):
    plain = {"q": 0, "D": 1, "n_draws": 100, "random_state": 0}
    return BayesianSMAForecaster(**plain | arguments)


def test_no_day_of_a_year_with_holidays_is_far_off():
    y, truth = traffic()
    model = auto(holidays="US", n_draws=200).fit(y[:"2022"])
    assert np.abs(model.predict(range(1, 366)) - truth["2023":]).max() < 6


def test_holidays_their_neighbours_and_observed_days_are_forecast():
    y, truth = traffic()
    model = auto(holidays="US", n_draws=200).fit(y[:"2022"])
    worst = np.abs(model.predict(range(1, 366)) - truth["2023":]).max()
    assert not model.outliers_.index.isin(US.index).any()
    unaware = auto(n_draws=200).fit(y[:"2022"])
    assert np.abs(unaware.predict(range(1, 366)) - truth["2023":]).max() > max(25, 3 * worst)


def test_a_holiday_never_seen_is_like_the_others():
    y, truth = traffic()
    model = auto(holidays="US", n_draws=200).fit(y["2022-01":"2022-08"])
    lower, median, upper = bands(model, pd.DatetimeIndex(["2022-09-05"], freq="D"))[:, 0]
    assert lower < truth["2022-09-05"] < upper
    assert median == pytest.approx(70, abs=8)


@every_forecaster
def test_own_events_beside_a_code(kind):
    events = pd.Series("sale", DAYS[[100, 290, 410, 600, 740]])
    y = (traffic()[0] + 40 * DAYS.isin(events.index))[:730]
    model = make(kind, holidays=["US", events], boxcox=None).fit(y)
    assert model.effects([11])["holidays"].item() == pytest.approx(40, abs=4)


@pytest.mark.parametrize(
    ("freq", "first", "last"),
    [("W-SUN", "2012", "2018"), ("W-FRI", "2012", "2018"), ("W-SUN", "2020", "2022")],
    ids=["Sundays", "Fridays", "it has never slipped before"],
)
def test_the_week_that_holds_christmas(freq, first, last):
    weeks = pd.date_range(first, "2023-12-31", freq=freq)
    has_it = np.array([(week - pd.Timedelta(days=6)).strftime("%m%d") for week in weeks])
    truth = pd.Series(100.0 + 60 * ((has_it >= "1219") & (has_it <= "1225")), weeks)
    model = auto(holidays="US", n_draws=200).fit((truth + noise(len(weeks)))[:last])
    future = truth[str(int(last) + 1) :]
    assert np.abs(model.predict(future.index) - future).max() < 8


def test_a_moving_holiday_in_monthly_data():
    y = sales(168)
    new_years = pd.Series(holidays.CN(years=range(2010, 2024), language="en_US"))
    dates = pd.to_datetime(new_years.index[new_years.str.contains("Spring Festival")])
    first = dates.to_series().groupby(dates.year).min()
    y *= 1 - 0.3 * y.index.isin(first.dt.to_period("M"))
    model = auto(holidays=dict.fromkeys(first, "new year")).fit(y[:144])
    assert model.predict([1, 2, 13, 14]).to_numpy() == pytest.approx(
        y.iloc[[144, 145, 156, 157]], rel=0.1
    )


def test_a_holiday_in_hourly_data():
    hours = pd.date_range("2023-04-01", "2023-07-05", freq="h")
    is_off = hours.normalize().isin(US.index)
    truth = pd.Series(100 + 10 * np.sin(hours.hour / 3.82) - 20.0 * is_off, hours)
    model = quick(sp=24, holidays="US").fit((truth + noise(len(hours)))[:"2023-07-02"])
    assert np.abs(model.predict(range(1, 49)) - truth["2023-07-03":"2023-07-04"]).max() < 4


def test_planted_events_lie_in_their_intervals():
    rng, hits = np.random.default_rng(0), []
    events = pd.Series(np.resize(list("abcd"), 12), DAYS[20:380:30])
    for _ in range(60):
        sizes = pd.Series(rng.normal(5, 3, size=4), list("abcd"))
        y = daily(rng.normal(size=400)).add(events.map(sizes), fill_value=0)
        table = quick(D=0, Q=0, holidays=events, n_draws=400).fit(y).summary()
        table = table.loc[[f"holidays[{name}]" for name in sizes.index]]
        hits.append((table["lower"].to_numpy() < sizes) & (sizes < table["upper"].to_numpy()))
    assert_share(hits, 0.95)


@pytest.mark.parametrize("given", ["US", holidays.US(), [US.to_dict()]], ids=type)
def test_the_calendar_survives_clone_saving_and_a_grid_search(given):
    y = traffic()[0][:"2022"]
    model = quick(holidays=given).clone().fit(y)
    day = pd.DatetimeIndex(["2023-11-23"], freq="D")
    assert model.predict(day).item() == pytest.approx(50, abs=3)
    assert pickle.loads(pickle.dumps(model)).predict(day).item() == model.predict(day).item()
    grid, split = {"holidays": [None, given]}, SingleWindowSplitter(range(1, 60))
    search = ForecastingGridSearchCV(quick(), split, grid, error_score="raise").fit(y)
    assert search.best_index_ == 1


def test_a_code_reaches_far_beyond_the_years_kept():
    model = quick(holidays="US").fit(traffic()[0][:"2022"])
    effects = model.effects(pd.date_range("2060-11-20", periods=10))["holidays"]
    assert effects.idxmin() == pd.Timestamp("2060-11-25")


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ("us", "US"),
        ("Germany", "DE"),
        ("AU-VIK", "AU-VIC"),
        (["2020-01-01"], "dict.fromkeys"),
        ({"sale": "2020-01-01"}, "from date to name"),
        (pd.DataFrame({"ds": DAYS[:1], "holiday": "sale"}), "set_index"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_wrong_calendar_is_refused_with_advice(given, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        quick(holidays=given).fit(daily(noise(100)))


def first_days(code, name):
    calendar = pd.Series(holidays.country_holidays(code, years=range(2010, 2026), language="en_US"))
    dates = pd.to_datetime(calendar.index[calendar.str.contains(name)]).sort_values()
    return dates[~(dates.diff() <= pd.Timedelta(days=100))]


def errors_after(cut, truth, given, seed=0):
    """The relative errors of a forecast from a series with 4% of noise."""
    y = (truth * (1 + 0.04 * noise(len(truth), seed)))[:cut]
    future = truth.iloc[len(y) :]
    return (auto(holidays=given, n_draws=100).fit(y).predict(future.index) / future - 1).abs()


LAUNCHES = pd.to_datetime(["2020-05-03", "2021-08-10", "2022-03-15", "2022-11-02", "2024-02-05"])


@pytest.mark.parametrize(("freq", "start"), [("D", "2020"), ("W", "2018"), ("MS", "2014")])
@pytest.mark.parametrize(
    ("given", "dates", "lags", "sizes"),
    [
        ("CN", first_days("CN", "Spring Festival"), [-11, 0, 22], [0, -0.6, 0]),
        ("ID", first_days("ID", "Eid al-Fitr"), [-31, -30, -1, 0], [0, 0.4, 0.4, 0]),
        (dict.fromkeys(LAUNCHES, "launch"), LAUNCHES, [-1, 0, 28], [0, 0.8, 0]),
    ],
    ids=["new year", "Ramadan", "own"],
)
def test_the_reach_of_an_event_is_learnt(freq, start, given, dates, lags, sizes):
    days = pd.date_range(start, "2024-06-30")
    effect = sum(np.interp((days - date).days, lags, sizes) for date in dates)
    truth = pd.Series(1000 * (1 + effect), days).resample(freq).mean()
    seeds = range(1 if freq == "D" else 4)  # a coarse series has few values near the event
    errors = sum(errors_after("2023", truth, given, seed) for seed in seeds) / len(seeds)
    assert errors[truth["2024":] != 1000].mean() < 0.04  # the noise of one value
    assert errors.mean() < 0.04


@pytest.mark.parametrize(
    "week", [[1000] * 5 + [300] * 2, [1000, 1100, 1000, 900, 300, 500, 1000]], ids=str
)
@pytest.mark.parametrize("replaces", [True, False])
def test_an_event_replaces_the_weekday_or_adds_to_it(week, replaces):
    starts = "2020-08-03", "2021-07-19", "2022-08-08", "2023-12-04"
    shut = DAYS.isin(np.concatenate([pd.date_range(each, periods=14) for each in starts]))
    usual = np.array(week)[DAYS.weekday]
    truth = daily(np.where(shut, 300 if replaces else 0.3 * usual, usual))
    assert errors_after("2023-10", truth, dict.fromkeys(DAYS[shut], "shutdown")).max() < 0.08


@pytest.mark.parametrize(
    ("holiday", "eve"),
    [
        (lambda usual: 200, lambda usual: 200),
        (lambda usual: 400, lambda usual: 200),
        (lambda usual: 0.3 * usual, lambda usual: 0.5 * usual),
        (lambda usual: 200, lambda usual: usual),
    ],
    ids=["like the holidays", "its own level", "in proportion", "an ordinary day"],
)
def test_christmas_eve_on_a_monday_after_two_at_weekends(holiday, eve):
    days = pd.date_range("2016", "2018-12-31")
    usual = np.where(days.weekday > 4, 400, 1000)
    is_off = days.isin(pd.to_datetime(list(holidays.US(years=range(2016, 2019)))))
    is_eve = days.strftime("%m%d") == "1224"
    truth = pd.Series(np.select([is_eve, is_off], [eve(usual), holiday(usual)], usual), days)
    assert errors_after("2018-11", truth, "US")["2018-12-24"] < 0.08


@pytest.mark.parametrize("replaces", [True, False])
def test_a_dip_at_the_end_of_the_year_that_was_seen_once(replaces):
    days = pd.date_range("2022-06", "2024-01-01")
    usual, dates = np.where(days.weekday > 4, 400, 1000), days.strftime("%m%d")
    dip = np.where((dates >= "1224") | (dates == "0101"), 300 if replaces else usual / 2, usual)
    assert errors_after("2023-11", pd.Series(dip, days), "US")["2023-12-24":].mean() < 0.04


@pytest.mark.parametrize("code", ["CN", "RU", "MY-02", "AE"])  # the last moved its weekend in 2022
def test_working_days_are_those_of_the_package(code):
    days, calendar = (
        pd.date_range("2021", "2024-12-31"),
        holidays.country_holidays(*code.split("-")),
    )
    truth = pd.Series([1000 if calendar.is_working_day(day) else 600 for day in days], days)
    assert errors_after("2023", truth, code).max() < 0.2  # a day of the wrong kind is 40% off


def test_worked_weekends_count_in_weekly_totals():
    days, calendar = pd.date_range("2018-01-01", "2024-12-29"), holidays.RU()
    working = pd.Series([calendar.is_working_day(day) for day in days], days)
    errors = errors_after("2023", (100 + 900 * working).resample("W").sum(), "RU")
    worst = errors[["2024-04-28", "2024-11-03", "2024-12-29"]].max()
    assert worst < 0.08  # half of what it would be if they did not count
