"""A panel's prior keeps each effect under its meaning, and every way into a fit finds it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.compose import TransformerPipeline
from sktime.transformations.series.detrend import Detrender

from sktime_bsma import BayesianSeasonalAdjuster
from tests.kinds import few_draws
from tests.shops import MONTHS, WINTER, YEAR, chain, error, panel, quick, shop

pytestmark = few_draws

NEW = shop(70, seed=9)[60:]
DAYS = pd.date_range("2021-01-01", "2023-12-31")


@pytest.fixture(scope="module")
def pretrained():
    return quick().pretrain(panel(chain()))


def weekly(level, days, seed):
    noise = np.random.default_rng(seed).normal(1, 0.03, len(days))
    return pd.Series(level * np.where(days.weekday < 5, 1, 0.6) * noise, days)


def fairs(weekdays):
    starts = pd.date_range("2021-02-01", periods=9, freq="17W-MON")
    return starts + pd.to_timedelta(np.resize(weekdays, 9), "D")


@pytest.mark.parametrize(
    ("seen", "day", "usual"),
    [((5, 6), "2024-04-03", 125), ((2,), "2024-04-05", 125), ((1, 3), "2024-04-06", 75)],
)
def test_an_event_is_borrowed_whatever_weekday_it_fell_on(seen, day, usual):
    shops = {i: weekly(100 + i, DAYS, i) * (1 - 0.6 * DAYS.isin(fairs(seen))) for i in range(4)}
    events = dict.fromkeys(fairs(seen), "fair")
    prior = quick(holidays=events).pretrain(panel(shops)).panel_prior_
    model = quick(holidays=events | {day: "fair"}, panel_prior=prior)
    model.fit(weekly(125, pd.date_range("2024-01-01", "2024-03-31"), 9))
    assert 0.24 < model.predict(pd.to_datetime([day])).item() / usual < 0.6


def test_the_weeks_before_an_event_are_borrowed_too():
    dates = fairs((2,)).append(pd.to_datetime(["2024-05-15"]))
    before = (dates[dates.searchsorted(DAYS)] - DAYS).days.to_numpy()
    shops = {i: weekly(100, DAYS, i) * (1 + 0.5 * (1 - before / 20).clip(0)) for i in range(4)}
    model = quick(holidays=dict.fromkeys(dates, "fair")).pretrain(panel(shops))
    model.fit(weekly(100, pd.date_range("2024-01-01", "2024-03-31"), 9))
    assert model.predict(pd.to_datetime(["2024-05-09"])).item() == pytest.approx(135, rel=0.1)


def advertised(names):
    """Pretrain on shops of which every other one never has the first category."""
    rng, lift = np.random.default_rng(0), dict(zip(names, (1.36, 1, 1.36), strict=True))
    ads = {i: pd.Series(rng.choice(names[i % 2 :], 72), MONTHS) for i in range(6)}
    shops = {i: shop(100, np.ones(12), i) * own.map(lift) for i, own in ads.items()}
    return quick().pretrain(panel(shops), panel(ads, "ad")), lift


@pytest.mark.parametrize("names", [("flyer", "none", "tv"), ("poster", "none", "tv")])
@pytest.mark.parametrize("past", [(1, 1, 2, 1), (1, 1, 1, 1), (2, 0, 2, 2)])
def test_a_category_is_borrowed_whichever_comes_first_and_whichever_was_seen(names, past):
    model, lift = advertised(names)
    ads = pd.Series([names[i] for i in (*past, 0, 1, 2)], MONTHS[:7], name="ad")
    model.fit((shop(100, np.ones(12), 9)[:7] * ads.map(lift))[:4], ads[:4])
    np.testing.assert_allclose(model.predict([1, 2, 3], ads), [136, 100, 136], rtol=0.06)


def test_one_value_is_enough_to_borrow_a_column():
    ads = pd.Series(["none", "tv", "none"], MONTHS[:3], name="ad")
    model = advertised(("flyer", "none", "tv"))[0].fit(pd.Series(100.0, MONTHS[:1]), ads)
    np.testing.assert_allclose(model.predict([1, 2], ads), [136, 100], rtol=0.06)


def test_a_category_that_the_panel_lacks_is_learnt_from_the_series():
    model, lift = advertised(("flyer", "none", "tv"))
    ads = pd.Series(["ban", "none"] * 4 + ["ban", "tv"], MONTHS[:10], name="ad")
    model.fit((shop(100, np.ones(12), 9)[:10] * ads.map(lift | {"ban": 0.8}))[:8], ads[:8])
    np.testing.assert_allclose(model.predict([1, 2], ads), [80, 136], rtol=0.06)


@pytest.mark.filterwarnings("error:The columns")
@pytest.mark.parametrize(("past", "lift"), [(0.0, 0.5), (1.0, 0.5), (0.0, 2.0)])
def test_a_column_that_has_not_changed_yet_is_borrowed(past, lift):
    days, rng = DAYS[:400], np.random.default_rng(0)
    offers = {i: pd.Series(rng.random(400) < 0.1, days) for i in range(6)}
    shops = {i: weekly(100, days, i) * (1 + lift * own) for i, own in offers.items()}
    model = quick().pretrain(panel(shops), panel(offers, "offer"))
    X = pd.DataFrame({"offer": [past] * 28 + [1, 0]}, pd.date_range("2024-01-01", periods=30))
    model.fit(weekly(100 * (1 + lift * past), X.index[:28], 9), X)
    np.testing.assert_allclose(model.predict([1, 2], X), [100 * (1 + lift), 100], rtol=0.1)
    assert np.isfinite(model.regressors_).all(axis=None)


def test_a_cycle_without_a_name_keeps_its_phase():
    wave = pd.Series(1 + 0.4 * np.sin(np.arange(120) * np.pi / 5), DAYS[:120])
    noise = np.random.default_rng(0).normal(1, 0.03, (5, 120))
    shops = {i: (100 * wave * noise[i])[3 * i : 90] for i in range(4)}
    model = quick(sp=10).pretrain(panel(shops)).fit((100 * wave * noise[4])[95:101])
    assert error(model.predict(range(1, 11)), 100 * wave[101:111]) < 0.06


@pytest.mark.parametrize("n", [3, 4, 6])
def test_values_on_a_line_by_chance_do_not_refute_the_panel(n):
    season = np.exp(0.2 * np.sin((np.arange(12) - 2.5) * np.pi / 6))
    truth = 70 * np.resize(season, n + 8)
    line = np.exp(np.polyval(np.polyfit(range(n), np.log(truth[:n]), 1), range(n)))
    model = quick().pretrain(panel(chain(season))).fit(pd.Series(line, MONTHS[60 : 60 + n]))
    assert error(model.predict(YEAR[:8]), truth[n:]) < 0.06


def test_fit_predict_is_fit_and_then_predict(pretrained):
    young = panel({"a": NEW[:4], "b": 2 * NEW[:4]})
    forecast = pretrained.clone().fit_predict(young, fh=YEAR[:8])
    pd.testing.assert_frame_equal(forecast, pretrained.clone().fit(young).predict(YEAR[:8]))
    assert error(forecast.loc["a"], NEW[4:]) < 0.06
    with pytest.warns(UserWarning, match="only on a panel"):
        forecast = quick(pool=True).fit(panel(chain(n=3))).fit_predict(NEW[:4], fh=YEAR)
    pd.testing.assert_series_equal(forecast, quick().fit(NEW[:4]).predict(YEAR))


def test_the_latest_prior_counts(pretrained):
    opposite = quick().pretrain(panel(chain(WINTER[::-1]))).panel_prior_
    expected = pretrained.clone().fit(NEW[:4]).predict(YEAR)
    later = quick(panel_prior=opposite).pretrain(panel(chain()))
    pd.testing.assert_series_equal(later.fit(NEW[:4]).predict(YEAR), expected)
    expected = quick(panel_prior=opposite).fit(NEW[:4]).predict(YEAR)
    assert later.set_params(panel_prior=opposite).fit(NEW[:4]).predict(YEAR).equals(expected)
    assert not hasattr(pretrained.clone().reset().fit(NEW[:4]), "panel_prior_")


@pytest.mark.parametrize(
    "through",
    [
        lambda model: model.set_params(max_p=2),
        lambda model: pickle.loads(pickle.dumps(model.fit(NEW))),
        lambda model: Detrender(model).clone().forecaster,
        lambda model: clone(BayesianSeasonalAdjuster(model)).forecaster,
        lambda model: TransformerPipeline([Detrender(model)]).clone().steps[0].forecaster,
        lambda model: ForecastingGridSearchCV(
            model, SingleWindowSplitter([1]), {"max_p": [2]}, backend=None
        ),
    ],
)
def test_pretraining_survives(pretrained, through):
    expected = quick(panel_prior=pretrained.panel_prior_).fit(NEW[:4]).predict(YEAR)
    forecast = through(pretrained.clone()).fit(NEW[:4]).predict(YEAR)
    pd.testing.assert_series_equal(forecast, expected)


def test_updates_keep_the_prior(pretrained):
    expected = pretrained.clone().fit(NEW[:5]).predict([7]).item()
    model = pretrained.clone().fit(NEW[:3])
    assert model.update_predict(NEW[3:], SingleWindowSplitter([7], 2)).item() == expected
    assert model.update(NEW[3:5]).predict([7]).item() == expected


def test_an_adjuster_in_a_pipeline_keeps_the_prior(pretrained):
    pipeline = (BayesianSeasonalAdjuster(pretrained).clone() * NaiveForecaster()).clone()
    assert error(pipeline.fit(NEW[:4]).predict(YEAR[:8]), NEW[4:]) < 0.07


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (MONTHS.to_timestamp(), [63]),
        (MONTHS.to_timestamp(how="end").normalize(), [61, 63]),
        (MONTHS.to_timestamp() + pd.to_timedelta(np.arange(72) * 11 % 27, "D"), [63]),
        (pd.bdate_range("2024-01-01", periods=72), [61, 62, 63]),
    ],
)
def test_a_shop_with_few_dates_takes_the_calendar_of_its_panel(labels, kept):
    shops = {key: y.set_axis(labels)[:64] for key, y in chain(n=3).items()}
    y = panel(shops | {"new": shop(70, seed=9).set_axis(labels).iloc[kept]})
    forecast = quick(pool=True).fit(y).predict([1, 2, 3])
    steps = (forecast.loc["new"].index - forecast.loc["shop 0"].index).days
    assert np.abs(steps).max() <= 3 * (labels.inferred_freq is None)
    assert forecast.notna().all(axis=None)
