"""Untidy data is either understood, or refused with a call that is run here."""

import re

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianOrderSelector, BayesianSMAForecaster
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


def mended(y, X=None, cause=""):
    """Run the call that ends the refusal."""
    with pytest.raises((TypeError, ValueError), match=cause) as refusal:
        forecast(y, X)
    message, names = str(refusal.value), {"y": y.copy() if hasattr(y, "copy") else y, "X": X}
    assert len(message) < 400
    exec(re.search(r": ([yX]\S*(, X)? = .*)", message)[1], {"pd": pd, "np": np}, names)
    return names["y"], names["X"]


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
def test_integers_that_spell_dates_are_refused_with_the_call(freq, count, form, is_panel):
    dates = pd.date_range("2024-01-01", periods=count, freq=freq)
    y = pd.Series(np.arange(count) % 5.0, dates.strftime(form).astype(int))
    y = pd.concat({"a": y[:9], "b": y}).to_frame() if is_panel else y
    labels = mended(y, cause="spells dates")[0].index.get_level_values(-1)
    assert list(labels[-count:]) == list(dates)


@pytest.mark.parametrize("first", [1990, 199_990, 20_230_120])
def test_years_and_counts_are_not_taken_for_spelled_dates(first):
    assert forecast(Y.set_axis(first + np.arange(40))).index[0] == first + 40


def as_text(data, form):
    return data.assign(ds=data["ds"].dt.strftime(form))


UNDERSTOOD = {
    "ISO text": (Y.set_axis(DATES.astype(str)), Y),
    "months as text, newest first": (Y.set_axis(DATES.strftime("%Y-%m"))[::-1], Y),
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
REFUSED = {
    "ds, y": (FRAME, Y, "column 'ds'"),
    "ds as text": (as_text(FRAME, "%Y-%m-%d"), Y, "column 'ds'"),
    "ds day first": (as_text(FRAME, "%d/%m/%Y").rename(columns={"ds": "Order Date"}), Y, "Order"),
    "ds, y and more": (FRAME.assign(note="n", price=1.0), Y, "column 'ds'"),
    "ds shuffled": (FRAME.sample(frac=1, random_state=0), Y, "column 'ds'"),
    "unique_id, ds, y": (LONG, PANEL, "column 'ds'"),
    "shuffled, with ids": (LONG.sample(frac=1, random_state=0), PANEL, "column 'ds'"),
    "numbered ids": (LONG.assign(unique_id=np.repeat([7, 9], 40)), PANEL, "column 'ds'"),
    "one id": (LONG[:40], Y, "column 'ds'"),
    "numbered steps": (LONG.assign(ds=np.tile(range(40), 2)), PANEL, "column 'ds'"),
    "ids alone in the index": (LONG.set_index("unique_id"), PANEL, "column 'ds'"),
    "ids in a column": (LONG.set_index("ds"), PANEL, "several series"),
    "dates before ids": (PANEL.swaplevel(), PANEL, "must be the last"),
    "dates across": (PANEL["y"].unstack(), PANEL, "across"),
    "day first": (Y.set_axis(DATES.strftime("%d/%m/%Y")), Y, "dates as text"),
    "month first": (Y.set_axis(DATES.strftime("%m/%d/%y")), Y, "dates as text"),
    "month names": (Y.set_axis(DATES.strftime("%b %Y")).sort_index(), Y, "dates as text"),
    "a panel day first": (DAY_FIRST.set_index(["unique_id", "ds"]), PANEL, "dates as text"),
    "months as numbers": (Y.set_axis(100 * DATES.year + DATES.month), Y, "irregular"),
    "years as floats": (Y.set_axis(1980.0 + np.arange(40)), Y, "float64"),
    "shuffled": (Y.sample(frac=1, random_state=0), Y, "not sorted"),
    "a shuffled panel": (PANEL.sample(frac=1, random_state=0), PANEL, "not sorted"),
    "two rows a month": (pd.concat([Y - 1, 0 * Y + 1]), Y, "duplicate"),
    "a row without a date": (pd.concat([Y, pd.Series([1.0], [pd.NaT])]), Y, "no label"),
    "thousands": (Y.map("${:,.0f}".format), Y, "must be numeric"),
    "decimal commas": (Y.map("{:.1f}".format).str.replace(".", ",").to_frame(), Y, "numeric"),
    "a column of notes": (Y.to_frame().assign(note="fine"), Y, "must be numeric"),
    "years and months": (BY_MONTH.assign(month=DATES.month_name()), Y, "years and months"),
    "ids beside dates across": (PANEL["y"].unstack().reset_index(), PANEL, "across"),
    "ISO weeks": (Y.set_axis(WEEKS.strftime("%G-W%V")), Y, "dates as text"),
    "a total": (WITH_TOTAL, Y, "Total"),
    "two rows in a panel": (pd.concat([PANEL, 0 * PANEL[3:4]]).sort_index(), PANEL, "duplicate"),
    "an array of objects": (FRAME.to_numpy(), Y, "numbers only"),
    "a list": (Y.tolist(), Y, "type list"),
}


@pytest.mark.parametrize(("y", "tidy", "cause"), REFUSED.values(), ids=REFUSED)
def test_the_call_in_a_refusal_mends_the_series(y, tidy, cause):
    assert_same_forecast(mended(y, cause=cause)[0], tidy)


@pytest.mark.parametrize(
    "y",
    [BY_MONTH, BY_MONTH.set_index(["year", "month"]), FRAME.assign(ds=range(1, 41))],
    ids=["columns", "index", "steps"],
)
def test_times_as_numbers_are_legal_but_pointed_out(y):
    with pytest.warns(UserWarning, match="a series of its own") as caught:
        make(BayesianSMAForecaster, sp=1, D=0).fit(y)
    names = {"y": y}
    exec(str(caught[0].message).partition(": ")[2], {"pd": pd}, names)
    assert_same_forecast(names["y"], Y)


@pytest.mark.parametrize(
    ("frame", "tidy"), [(FRAME, Y), (LONG, PANEL), (DAY_FIRST, PANEL)], ids=["one", "ids", "text"]
)
def test_polars_frames_with_dates_in_a_column(frame, tidy):
    pl = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    for y in (pl.from_pandas(frame), pl.from_pandas(frame).lazy()):
        assert_same_forecast(mended(y, cause="column 'ds'")[0], tidy)


@pytest.mark.parametrize(
    ("y", "untidy", "cause"),
    [
        (Y, X.reset_index(), "column 'ds'"),
        (Y, X.reset_index(drop=True), "Its labels are int64"),
        (Y, X.astype(str), "numbers as text"),
        (Y, X.assign(note=[f"note {j}" for j in range(40)]), "too many"),
        (Y, X.assign(ds=DATES), "neither numbers nor categories"),
        (Y[::-1], X.to_numpy()[::-1], "newest first"),
    ],
)
def test_the_call_in_a_refusal_mends_the_regressors(y, untidy, cause):
    y, x = mended(y, untidy, cause)
    assert_same_forecast(y, Y, x, X)


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(
    ("start", "zone", "freq"),
    [("2024-10-26 12:00", "Europe/London", "h"), ("2024-11-02 20:00", "America/New_York", "30min")],
)
def test_the_repeated_autumn_hour(start, zone, freq, is_sorted):
    zoned = Y.set_axis(pd.date_range(start, periods=40, freq=freq, tz=zone))
    naive = zoned.tz_localize(None)
    y, _ = mended(naive.sort_index(kind="stable") if is_sorted else naive, cause="tz_localize")
    pd.testing.assert_series_equal(y, zoned, check_freq=False)


@pytest.mark.parametrize(("freq", "minutes"), [("h", 20), ("D", 1400)])
def test_stamps_far_from_their_step_are_to_be_rounded(freq, minutes):
    index = pd.date_range("2024", periods=40, freq=freq)
    late = index + pd.to_timedelta(np.random.default_rng(0).integers(0, minutes, 40), "min")
    assert mended(Y.set_axis(late), cause="irregular")[0].index.equals(index)


def test_scattered_stamps_are_to_be_resampled():
    days = np.random.default_rng(0).integers(1, 9, 40).cumsum()
    y, _ = mended(Y.set_axis(DATES[0] + pd.to_timedelta(days, "D")), cause="resample")
    assert np.isfinite(forecast(y)).all()
