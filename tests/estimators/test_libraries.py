"""Where the ways of holidays, pandas, matplotlib and sktime could spoil a forecast."""

import io
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import (
    CutoffSplitter,
    ExpandingWindowSplitter,
    SingleWindowSplitter,
    SlidingWindowSplitter,
)

from sktime_bsma import BayesianSMAForecaster, _limits, plotting
from sktime_bsma._arima.decomposition import banded
from sktime_bsma._inputs.calendar.holiday_lists import holiday_lists
from tests.kinds import few_draws

pytestmark = few_draws

DAY = pd.Timedelta(days=1)


def quick(**arguments):
    plain = {"q": 0, "Q": 0, "sp": 1, "n_draws": 40, "n_chains": 1, "random_state": 0}
    return BayesianSMAForecaster(**plain | arguments)


def sales(first="2021-01-01", last="2022-12-31", off=()):
    days = pd.date_range(first, last)
    level = 1000 - 600 * days.isin(pd.to_datetime(list(off)))
    return pd.Series(np.random.default_rng(0).normal(level, 10), days)


def panel(y):
    return pd.concat({"a": y, "b": 2 * y}, names=["shop", "day"]).to_frame("y")


def days_and_names(given):
    named = holiday_lists(given, 2021, 2022)[0].between(2020, 2040)
    return sorted(zip(*(each.tolist() for each in named), strict=True))


@pytest.mark.parametrize(
    ("language", "calendar", "code"),
    [
        ("id", holidays.ID, "ID"),
        ("de", lambda: holidays.DE(subdiv="BY", years=[2021, 2022]), "DE-BY"),
        ("en_US", lambda: holidays.CN(language="zh_CN", years=2021), "CN"),
        ("th", lambda: holidays.US(years=2021, expand=False), "US"),
        ("uk", lambda: holidays.DE(years=2021) + holidays.DE(subdiv="BY"), "DE-BY"),
    ],
)
def test_names_of_holidays_ignore_the_locale(monkeypatch, language, calendar, code):
    expected = days_and_names(code)
    monkeypatch.setenv("LANGUAGE", language)
    assert days_and_names(calendar()) == expected


def test_a_fit_saved_under_one_locale_is_updated_under_another(monkeypatch):
    y = sales(last="2023-09-30", off=["2021-10-03", "2022-10-03"])
    monkeypatch.setenv("LANGUAGE", "de")
    saved = pickle.dumps(quick(holidays=holidays.DE(years=[2021, 2022])).fit(y[:"2022"]))
    monkeypatch.setenv("LANGUAGE", "en_US")
    forecast = pickle.loads(saved).update(y["2023":]).predict([3])
    assert forecast.item() == quick(holidays="DE").fit(y).predict([3]).item()


def test_changes_to_a_calendar_object_are_kept():
    calendar = holidays.US(years=2021)
    calendar.pop("2021-11-11")
    calendar.append({"2021-03-03": "sale", "2021-12-25": "sale"})
    before = dict(calendar)
    changed = set(days_and_names(calendar)) ^ set(days_and_names("US"))
    assert sorted(name for _, name, _ in changed) == ["Veterans Day", "sale", "sale"]
    assert dict(calendar) == before


@pytest.mark.parametrize(
    ("codes", "days"),
    [
        (("US", "CA"), ["2023-07-04", "2024-07-01"]),
        (("DE", "AT"), ["2023-10-03", "2023-10-26"]),  # of one language
        (("US", "NYSE", "FR"), ["2023-04-07", "2023-07-14"]),
    ],
)
def test_a_sum_of_calendars_is_fitted_cloned_and_saved(codes, days):
    def total(**years):
        return sum(getattr(holidays, code)(**years) for code in codes)

    y = sales("2019-01-01", off=total(years=range(2019, 2023)))
    model = pickle.loads(pickle.dumps(quick(holidays=total()))).clone().fit(y)
    forecast = pickle.loads(pickle.dumps(model)).predict(pd.to_datetime(days))
    np.testing.assert_allclose(forecast, 400, atol=30)


def tuned(calendar, y):
    grid, split = {"holidays": [None, calendar]}, SingleWindowSplitter(range(1, 60))
    search = ForecastingGridSearchCV(quick(), split, grid, error_score="raise", backend=None)
    return search.clone().fit(y)


@pytest.mark.parametrize("code", ["US", "DE-BY"])
def test_a_calendar_in_a_cloned_tuner_still_knows_next_year(code):
    calendar = holidays.country_holidays(*code.split("-"), years=[2021, 2022])
    forecast = tuned(calendar, sales(off=calendar)).predict(pd.DatetimeIndex(["2023-12-25"]))
    assert forecast.item() == pytest.approx(400, abs=30)


def test_a_cloned_calendar_that_cannot_be_recognised_asks_for_its_code():
    with pytest.raises(ValueError, match="use the code"):
        tuned(holidays.US(), sales())
    calendar = holidays.US(years=[2021, 2022]) + holidays.JP(years=[2021, 2022])
    search = tuned(calendar, sales(off=calendar))
    with pytest.warns(UserWarning, match="reaches 2023.*use the code"):
        search.predict([1])


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (["21/06/2021", "09/07/2024"], "as text.*pd.to_datetime"),
        (["06/21/2021", date(2022, 1, 1)], "as text.*pd.to_datetime"),
        (["09.07.2021"], "as text"),
        (["2021-06-21", "09/07/2024"], "2024-01-31"),
        (["2021-21-06"], "2024-01-31"),
        (["today"], "2024-01-31"),
    ],
)
def test_events_dated_in_doubtful_text_are_refused(keys, advice):
    with pytest.raises(ValueError, match=advice):
        quick(holidays=dict.fromkeys(keys, "sale")).fit(sales())


def test_events_dated_in_iso_text_are_read():
    text = ["2021-07-09", "2022-07-09T23:00+02:00", "2023-02", "2024Q2"]
    dates = [date(2021, 7, 9), date(2022, 7, 9), date(2023, 2, 1), date(2024, 4, 1)]
    assert days_and_names(dict.fromkeys(text, "a")) == days_and_names(dict.fromkeys(dates, "a"))


@pytest.mark.parametrize(
    ("given", "last_known"),
    [("LK", holidays.LK().end_year), ("IN", 2035), (holidays.IN(), 2035), ("US", 2100)],
    ids=["LK", "IN", "object", "US"],
)
def test_a_warning_comes_just_when_a_forecast_reaches_unknown_years(given, last_known):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "The chains|.*converge")
        model = quick(holidays=given).fit(sales("2024-01-01", "2024-12-31"))
        model.predict(pd.DatetimeIndex([f"{last_known}-12-31"]))
    with pytest.warns(UserWarning, match=f"reaches {last_known + 1}") as caught:
        model.predict(pd.DatetimeIndex([f"{last_known + 1}-01-01"]))
    assert len(caught) == 1


def test_names_with_dollar_signs_stay_text():
    name, y = "$5 or 10% off $50", sales(last="2021-03-01")
    X = pd.DataFrame({name: np.arange(len(y)) % 3}, y.index)
    model = quick(holidays={"2021-02-01": name}).fit(y.rename(name), X)
    shown = [f"beta[{name}]", f"holidays[{name}]"]
    figures = plotting.plot_forecast(model, [0], X), plotting.plot_effects(model)
    for figure in (*figures, plotting.plot_components(model), plotting.plot_trace(model, shown)):
        figure.draw_without_rendering()
        assert name in figure.axes[0].get_ylabel()
        plotting._canvas.pyplot().close(figure)


@pytest.mark.parametrize("keys", [["ds"], ["shop", "ds"]], ids=["series", "panel"])
@pytest.mark.parametrize(
    "options",
    [{}, {"engine": "pyarrow"}, {"parse_dates": ["ds"]}],
    ids=["text", "date32", "parsed"],
)
def test_tables_backed_by_arrow_are_read_as_plain_ones(keys, options):
    y = sales(last="2021-02-15")
    table = pd.DataFrame({"shop": "a", "ds": y.index, "y": y, "price": np.arange(len(y)) % 5})
    text = table.assign(kind=np.resize(["u", "v", "v"], len(y))).to_csv(index=False).encode()

    def forecast(**options):
        frame = pd.read_csv(io.BytesIO(text), **options).set_index(keys)
        y, X = frame[["y"]], frame[["price", "kind"]]
        model = quick().fit(y[:40], X[:40]).update(y[40:43], X[40:43], update_params=False)
        return model.predict([1, 2], X[43:])

    pd.testing.assert_frame_equal(
        forecast(dtype_backend="pyarrow", **options), forecast(), check_index_type=False
    )


@pytest.mark.parametrize(
    "dtype", ["timestamp[s][pyarrow]", "timestamp[us, tz=Asia/Tokyo][pyarrow]"]
)
def test_arrow_timestamps_serve_as_the_index_the_horizon_and_the_dates_of_events(dtype):
    y = sales(last="2021-02-15").tz_localize("Asia/Tokyo" if "tz" in dtype else None)

    def forecast(labels):
        model = quick(holidays=pd.Series("sale", labels[[9, 41]]))
        return model.fit(y.set_axis(labels)[:40]).predict(labels[40:])

    found, expected = forecast(y.index.astype(dtype)), forecast(y.index)
    assert found.to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("shape", "splitter"),
    [
        (panel, ExpandingWindowSplitter([1, 2], initial_window=2)),
        (panel, ExpandingWindowSplitter([1], initial_window=2)),
        (panel, SlidingWindowSplitter([DAY], 2 * DAY, 2 * DAY)),
        (lambda y: panel(y.to_period()), ExpandingWindowSplitter([1], initial_window=2)),
        (pd.Series, SlidingWindowSplitter([DAY, 2 * DAY], 2 * DAY, DAY)),
        (pd.Series, CutoffSplitter(pd.to_datetime(["2021-02-03", "2021-02-05"]), [DAY], 3 * DAY)),
        (lambda y: y.to_frame("a").assign(b=2 * y), SlidingWindowSplitter([DAY], 2 * DAY, DAY)),
    ],
)
def test_update_predict_takes_an_absent_date_for_a_missing_value(shape, splitter):
    y = sales(last="2021-02-07")
    model, new = quick(d=1).fit(shape(y[:31])), shape(y[31:]).copy()
    new.iloc[2] = np.nan
    found, expected = (
        model.update_predict(each, splitter, update_params=False) for each in (new.dropna(), new)
    )
    assert found.index.equals(expected.index)
    np.testing.assert_array_equal(found, expected)


def test_the_threading_backend_gives_the_same_forecasts():
    y, model = panel(sales(last="2021-02-15")), quick(holidays=holidays.US())
    threads = {"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 2}}
    found = model.clone().set_config(**threads).fit(y).predict([1])
    pd.testing.assert_frame_equal(found, model.fit(y).predict([1]))


def test_threads_that_draw_the_first_sobol_points_of_a_process_get_the_right_ones():
    # SciPy reads its tables on first use, and before 1.15 it did so without a lock.
    script = (
        "from concurrent.futures import ThreadPoolExecutor; from scipy.stats import qmc; "
        "draw = lambda _: qmc.Sobol(10, scramble=False).random_base2(6).tobytes(); "
        "print(len({*ThreadPoolExecutor(8).map(draw, range(8)), draw(0)}))"
    )
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert int(child.stdout) == 1


def many_categories(n_rows, n_columns):
    codes = np.random.default_rng(0).integers(400, size=(n_rows, n_columns))
    return quick().fit(pd.Series(codes[:, 0] / 2), pd.DataFrame(codes).astype("category"))


def many_events(n_names, freq, n_steps):
    y = pd.Series(np.arange(n_steps) % 7.0, pd.date_range("2015", periods=n_steps, freq=freq))
    names = pd.Series(map(str, range(n_names)), pd.date_range("2015", periods=n_names, freq="8D"))
    return quick(holidays=names).fit(y)


@pytest.mark.parametrize(
    "call",
    [
        lambda _: many_events(3000, "D", 3000),
        lambda _: many_events(200, "h", 50_000),
        lambda _: many_categories(20_000, 20),
        lambda _: many_categories(100_000, 1),
        lambda y: quick().fit(y, fh=range(1, 10**9)),
        lambda y: quick().fit(y).predict(range(1, 10**9)),
        lambda y: quick().fit(y).predict(10**9),
        lambda y: quick().fit(y).predict_interval(range(-(10**30), 0)),
        lambda y: quick().fit(y).effects(pd.RangeIndex(10**9)),
        lambda y: quick().fit(y).sample_paths(range(1, 10**9)),
        lambda y: quick().fit(panel(y)).predict(range(1, 10**9)),
        lambda y: quick().fit(panel(y)).effects(range(1, 10**9)),
        lambda _: quick().fit(np.arange(200_001) % 7).components(coverage=0.9),
        lambda y: quick().fit(panel(y)).predict([-(10**9), 10**9]),
        lambda y: quick().fit(panel(y)).sample_paths([1000], n_paths=10**6),
        lambda y: quick().fit(panel(y)).sample_paths(1000, n_paths=10**6),
    ],
)
def test_what_would_exhaust_memory_is_refused_first(call):
    y = sales(last="2021-01-31")
    quick().fit(y).predict([1])  # loads the kernels, which is slow while memory is traced
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="above the limit"):
            call(y)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_band_that_would_exhaust_memory_is_refused(monkeypatch):
    model = quick(sp=7, D=1, Q=1).fit(sales())
    assert 2 * 8 * banded.BAND.most < 2e9  # two are alive at once
    monkeypatch.setattr(banded, "BAND", banded.BAND._replace(most=5000))
    with pytest.raises(ValueError, match="band that components needs"):
        model.components()


def test_too_many_terms_lose_their_shapes_first_and_are_then_refused(monkeypatch):
    y, x = sales(), np.random.default_rng(1).normal(size=730)
    X, y = pd.DataFrame({"x": x}, y.index), y + 100 * np.abs(x)

    def fitted(most):
        monkeypatch.setattr(_limits, "TERM_CELLS", _limits.TERM_CELLS._replace(most=most))
        return quick(regressor_effects="auto").fit(y, X).summary().index

    assert "bend 1[x]" in fitted(20 * 730)
    assert "bend 1[x]" not in fitted(2 * 730)
    with pytest.raises(ValueError, match="columns of all terms"):
        fitted(730)


def test_paths_beyond_one_batch_are_new_ones_and_keep_their_correlation():
    paths = quick().fit(panel(sales(last="2021-03-01"))).sample_paths([1], n_paths=101_000)
    assert paths.iloc[0].is_unique
    assert np.corrcoef(paths.iloc[:, -1000:])[0, 1] > 0.8
