"""Untidy data is either understood, or refused with its cause and the name of the remedy."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianOrderSelector, BayesianSMAForecaster
from sktime_bsma._inputs.history import History
from tests.kinds import few_draws, make

pytestmark = few_draws

RNG = np.random.default_rng(0)
DATES = pd.date_range("2020-01-01", periods=40, freq="MS", name="ds")
Y = pd.Series(5000 + RNG.integers(-99, 99, 40).cumsum(), DATES, float, "y")
X = pd.DataFrame({"price": RNG.normal(size=40).round(2)}, DATES)
PANEL = pd.concat({"a": Y, "b": Y + 7}, names=["unique_id"]).to_frame()
LONG, FRAME = PANEL.reset_index(), Y.reset_index()


def forecast(y, X=None):
    return make(BayesianSMAForecaster, sp=12, D=0).fit(y, X).predict([1] if X is None else [0])


def assert_same_forecast(y, tidy, X=None, tidy_X=None):
    np.testing.assert_array_equal(np.ravel(forecast(y, X)), np.ravel(forecast(tidy, tidy_X)))


def assert_refused(y, X=None, cause=""):
    with pytest.raises((TypeError, ValueError), match=cause) as refusal:
        forecast(y, X)
    message = str(refusal.value)
    assert len(message) < 400
    assert " = " not in message  # it names a call, and writes no program


@pytest.mark.parametrize(
    ("freq", "count", "form"),
    [
        ("W", 104, "%G%V"),
        ("W", 30, "%G%V"),
        ("MS", 12, "%Y%m"),
        ("MS", 40, "%Y%m"),
        ("D", 31, "%Y%m%d"),
        ("D", 40, "%Y%j"),
        ("h", 24, "%Y%m%d%H"),
    ],
)
@pytest.mark.parametrize("is_panel", [False, True])
def test_integers_that_spell_dates_are_refused(freq, count, form, is_panel):
    dates = pd.date_range("2024-01-01", periods=count, freq=freq)
    y = pd.Series(np.arange(count) % 5.0, dates.strftime(form).astype(int))
    y = pd.concat({"a": y[:9], "b": y}).to_frame() if is_panel else y
    assert_refused(y, cause="spells dates.*pd.to_datetime")


@pytest.mark.parametrize("first", [1990, 199_990, 20_230_120])
def test_years_and_counts_are_not_taken_for_spelled_dates(first):
    assert forecast(Y.set_axis(first + np.arange(40))).index[0] == first + 40


def as_text(data, form):
    return data.assign(ds=data["ds"].dt.strftime(form))


UNDERSTOOD = {
    "ISO text": (Y.set_axis(DATES.astype(str)), Y),
    "months as text, newest first": (Y.set_axis(DATES.strftime("%Y-%m"))[::-1], Y),
    "slashes, year first": (Y.set_axis(DATES.strftime("%Y/%m/%d")), Y),
    "month names": (Y.set_axis(DATES.strftime("%b %Y")), Y),
    "month names and days": (Y.set_axis(DATES.strftime("%d-%b-%Y")), Y),
    "dates in words": (Y.set_axis(DATES.strftime("%A, %B %d, %Y")), Y),
    "a panel with month names": (as_text(LONG, "%B %Y").set_index(["unique_id", "ds"]), PANEL),
    "date objects": (Y.set_axis(DATES.date), Y),
    "newest first": (Y[::-1], Y),
    "a panel as a Series": (PANEL["y"], PANEL),
    "a panel with text dates": (as_text(LONG, "%Y-%m-%d").set_index(["unique_id", "ds"]), PANEL),
    "a panel newest first": (PANEL.sort_index(level=[1, 0], ascending=[False, True]), PANEL),
}


@pytest.mark.parametrize(("y", "tidy"), UNDERSTOOD.values(), ids=UNDERSTOOD)
def test_what_has_one_meaning_is_understood(y, tidy):
    before = y.copy()
    assert_same_forecast(y, tidy)
    assert forecast(y).index.get_level_values(-1)[0] == pd.Timestamp("2023-05-01")
    assert y.equals(before)


def test_updates_residuals_regressors_and_the_selector_understand_it_too():
    y, x = (each.set_axis(DATES.astype(str))[::-1] for each in (Y, X))
    model = make(BayesianSMAForecaster).fit(y[4:], x).update(y[:4], x)
    expected = make(BayesianSMAForecaster).fit(Y, X).predict_residuals()
    np.testing.assert_array_equal(model.predict_residuals(y, x), expected)
    assert make(BayesianOrderSelector).fit(y, x).sp_ == 12


DAY_FIRST = as_text(LONG, "%d/%m/%Y")
BY_MONTH = pd.DataFrame({"year": DATES.year, "month": DATES.month, "y": Y.to_numpy()})
WEEKS = pd.date_range("2020-10-04", periods=40, freq="W")
WITH_TOTAL = pd.concat([Y.set_axis(DATES.astype(str)), pd.Series({"Total": Y.sum()})])
IN_COLUMN = "column 'ds'.*set_index"
DOUBTFUL = "as text.*which number is the day.*pd.to_datetime"
HOURS = pd.date_range("2024-03-30", periods=40, freq="h", tz="Europe/London")
REFUSED = {
    "ds, y": (FRAME, IN_COLUMN),
    "ds as text": (as_text(FRAME, "%Y-%m-%d"), IN_COLUMN),
    "ds day first": (as_text(FRAME, "%d/%m/%Y").rename(columns={"ds": "Order Date"}), "Order"),
    "ds, y and more": (FRAME.assign(note="n", price=1.0), IN_COLUMN),
    "ds shuffled": (FRAME.sample(frac=1, random_state=0), IN_COLUMN),
    "unique_id, ds, y": (LONG, IN_COLUMN + ", after .'unique_id'."),
    "shuffled, with ids": (LONG.sample(frac=1, random_state=0), IN_COLUMN),
    "numbered ids": (LONG.assign(unique_id=np.repeat([7, 9], 40)), IN_COLUMN + ".*unique_id"),
    "one id": (LONG[:40], IN_COLUMN),
    "numbered steps": (LONG.assign(ds=np.tile(range(40), 2)), IN_COLUMN),
    "ids alone in the index": (LONG.set_index("unique_id"), IN_COLUMN),
    "ids in a column": (LONG.set_index("ds"), "several series.*unique_id.*set_index"),
    "dates before ids": (PANEL.swaplevel(), "must be the last.*reorder_levels"),
    "dates across": (PANEL["y"].unstack(), "across.*transpose"),
    "day first": (Y.set_axis(DATES.strftime("%d/%m/%Y")), DOUBTFUL),
    "month first": (Y.set_axis(DATES.strftime("%m/%d/%y")), DOUBTFUL),
    "a weekday, then numbers": (Y.set_axis(DATES.strftime("%a %d.%m.%Y")), DOUBTFUL),
    "years of two digits": (Y.set_axis(DATES.strftime("%d-%b-%y")), DOUBTFUL),
    "the day before the month": (Y.set_axis(WEEKS.strftime("%Y-%d-%m")), "pd.to_datetime"),
    "a date that is none": (
        Y.set_axis([*DATES[:39].astype(str), "2023-02-30"]),
        "'2023-02-30' is no",
    ),
    "offsets that change": (Y.set_axis(HOURS.astype(str)), "offsets.*utc=True"),
    "month names, by the alphabet": (
        Y.set_axis(DATES.strftime("%b %Y")).sort_index(),
        "not sorted.*to_datetime",
    ),
    "a panel day first": (DAY_FIRST.set_index(["unique_id", "ds"]), DOUBTFUL),
    "months as numbers": (Y.set_axis(100 * DATES.year + DATES.month), "irregular"),
    "years as floats": (Y.set_axis(1980.0 + np.arange(40)), "float64.*astype"),
    "shuffled": (Y.sample(frac=1, random_state=0), "not sorted.*sort_index"),
    "a shuffled panel": (PANEL.sample(frac=1, random_state=0), "not sorted.*sort_index"),
    "two rows a month": (pd.concat([Y - 1, 0 * Y + 1]), "duplicate.*groupby"),
    "a row without a date": (pd.concat([Y, pd.Series([1.0], [pd.NaT])]), "no label.*notna"),
    "thousands": (Y.map("${:,.0f}".format), "must be numeric.*pd.to_numeric"),
    "decimal commas": (Y.map("{:.1f}".format).str.replace(".", ",").to_frame(), "decimal comma"),
    "a column of notes": (Y.to_frame().assign(note="fine"), "must be numeric.*drop"),
    "years and months": (BY_MONTH.assign(month=DATES.month_name()), "years and months"),
    "ids beside dates across": (PANEL["y"].unstack().reset_index(), "across.*stack"),
    "ISO weeks": (Y.set_axis(WEEKS.strftime("%G-W%V")), "pd.to_datetime"),
    "a total": (WITH_TOTAL, "'Total' is no date"),
    "two rows in a panel": (pd.concat([PANEL, 0 * PANEL[3:4]]).sort_index(), "duplicate"),
    "an array of objects": (FRAME.to_numpy(), "numbers only"),
    "a list": (Y.tolist(), "type list.*pd.Series"),
}


@pytest.mark.parametrize(("y", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_cause_and_the_call(y, cause):
    assert_refused(y, cause=cause)


@pytest.mark.parametrize(
    "y",
    [BY_MONTH, BY_MONTH.set_index(["year", "month"]), FRAME.assign(ds=range(1, 41))],
    ids=["columns", "index", "steps"],
)
def test_times_as_numbers_are_legal_but_pointed_out(y):
    with pytest.warns(UserWarning, match="a series of its own.*pd.to_datetime"):
        make(BayesianSMAForecaster, sp=1, D=0).fit(y)


@pytest.mark.parametrize("frame", [FRAME, LONG, DAY_FIRST], ids=["one", "ids", "text"])
def test_polars_frames_with_dates_in_a_column(frame):
    pl = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    for y in (pl.from_pandas(frame), pl.from_pandas(frame).lazy()):
        assert_refused(y, cause="column 'ds'.*to_pandas.*set_index")


@pytest.mark.parametrize(
    ("y", "untidy", "cause"),
    [
        (Y, X.reset_index(), IN_COLUMN),
        (Y, X.reset_index(drop=True), "Its labels are int64.*to_numpy"),
        (Y, X.astype(str), "numbers as text.*pd.to_numeric"),
        (Y, X.assign(note=[f"note {j}" for j in range(40)]), "too many.*drop"),
        (Y, X.assign(ds=DATES), "neither numbers nor categories.*drop"),
        (Y[::-1], X.to_numpy()[::-1], "newest first.*reverse both"),
    ],
)
def test_a_refusal_of_regressors_names_the_cause_and_the_call(y, untidy, cause):
    assert_refused(y, untidy, cause)


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(
    ("start", "zone", "freq"),
    [("2024-10-26 12:00", "Europe/London", "h"), ("2024-11-02 20:00", "America/New_York", "30min")],
)
def test_the_repeated_autumn_hour(start, zone, freq, is_sorted):
    naive = Y.set_axis(pd.date_range(start, periods=40, freq=freq, tz=zone)).tz_localize(None)
    assert_refused(naive.sort_index(kind="stable") if is_sorted else naive, cause="tz_localize")


@pytest.mark.parametrize(("freq", "minutes"), [("h", 20), ("D", 1400)])
def test_stamps_far_from_their_step_are_to_be_rounded(freq, minutes):
    index = pd.date_range("2024", periods=40, freq=freq)
    late = index + pd.to_timedelta(np.random.default_rng(0).integers(0, minutes, 40), "min")
    assert_refused(Y.set_axis(late), cause=rf'irregular.*(round|floor)\("{freq}"\)')


def test_scattered_stamps_are_to_be_resampled():
    days = np.random.default_rng(0).integers(1, 9, 40).cumsum()
    assert_refused(Y.set_axis(DATES[0] + pd.to_timedelta(days, "D")), cause=r'resample\("W"\)')


def amounts(start, count, freq):
    """Sales of about 100 a day."""
    edges = pd.date_range(start, periods=count + 1, freq=freq)
    days = np.diff(edges) / pd.Timedelta(days=1)
    return pd.Series(days * np.random.default_rng(0).normal(100, 5, count), edges[:-1], float)


STEP_CHANGES = [
    (("2020-01", 18, "MS"), ("2021-07-01", 300, "D"), "1 month to 1 day at 2021-07-01"),
    (("2020-01", 18, "ME"), ("2021-07-01", 300, "D"), "1 month to 1 day at 2021-07-01"),
    (("2021-01", 6, "MS"), ("2021-07-01", 300, "D"), "1 month to 1 day at 2021-07-01"),
    (("2020-01", 16, "MS"), ("2021-05-03", 200, "B"), "1 month to 1 day at 2021-05-03"),
    (("2021-01", 181, "D"), ("2021-07-01", 5, "MS"), "1 day to 1 month at 2021-07-01"),
    (("2021-01-03", 26, "W"), ("2021-07-04", 300, "D"), "1 week to 1 day at 2021-07-04"),
    (("2015-01", 20, "QS"), ("2020-01", 12, "MS"), "3 months to 1 month at 2020-01-01"),
    (("2021-01", 96, "h"), ("2021-01-05", 900, "15min"), "1 hour to 15 minutes at 2021-01-05"),
]


@pytest.mark.parametrize(("first", "second", "change"), STEP_CHANGES)
def test_a_change_of_step_is_named_with_its_date(first, second, change):
    first, second = amounts(*first), amounts(*second)
    assert_refused(pd.concat([first, second]), cause=f"step changes from {change}")
    model = BayesianSMAForecaster(q=0, Q=0, sp=1, n_draws=8, n_chains=1).fit(first)
    with pytest.raises(ValueError, match=f"step changes from {change}"):
        model.update(second)


def test_a_change_of_step_in_periods_is_named():
    months, days = amounts("2020-01", 18, "MS").to_period(), amounts("2021-07", 30, "D").to_period()
    assert_refused(pd.concat([months, days]), cause="changes from M to D at 2021-07-01")


def test_levels_read_less_often_and_absent_dates_are_no_change_of_step():
    y = amounts("2021-01-01", 400, "D")
    assert len(History.of(pd.concat([y[:70:7], y[70:]]), None).y) == 400
    rng = np.random.default_rng(0)
    for share in np.linspace(0.05, 0.3, 100):
        sales = pd.Series(rng.lognormal(size=400), y.index)[rng.random(400) > share]
        assert History.of(sales, None).values.count() == len(sales)
