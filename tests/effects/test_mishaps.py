"""The screen: bad values, outages, shifts and launches, and what it must leave alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import few_draws
from tests.series import airline_like, auto, bands, daily, monthly, width

pytestmark = few_draws

NOISE = 2.0
PERIODS = {"min": 60, "h": 24, "D": 7, "W": 52, "MS": 12, "QS": 4}


def wave(n, freq, amplitude=10, seed=0):
    """A noisy wave around 100, and its mean over the next cycle."""
    period = PERIODS[freq]
    truth = 100 + amplitude * np.sin(2 * np.pi * np.arange(n + period) / period)
    noise = NOISE * np.random.default_rng(seed).normal(size=n)
    return pd.Series(truth[:n] + noise, pd.date_range("1950", periods=n, freq=freq)), truth[n:]


def replaced(y, where, values):
    y = y.copy()
    y.iloc[where] = values
    return y


def error(model, truth):
    return np.abs(bands(model, range(1, len(truth) + 1))[1] - truth).mean()


@st.composite
def waves(draw):
    freq = draw(st.sampled_from(["h", "D", "MS", "QS"]))
    most_cycles = {"h": 125, "D": 300, "MS": 70, "QS": 100}[freq]
    return wave(PERIODS[freq] * draw(st.integers(10, most_cycles)), freq)


@settings(max_examples=25)
@given(
    waves(),
    st.sampled_from([-9999.0, 0.0, 20.0, 300.0, 99999.0, 1e12]),
    st.integers(1, 3),
    st.floats(0, 1),
)
def test_a_run_of_bad_values_is_about_as_good_as_a_gap(series, value, length, place):
    y, truth = series
    first = int(place * (len(y) - length - (length > 1)))  # only a lone value may be the last
    run = slice(first, first + length)
    model = auto().fit(replaced(y, run, value))
    assert set(y.index[run]) <= set(model.outliers_.index)
    assert error(model, truth) < error(auto().fit(replaced(y, run, np.nan)), truth) + NOISE / 2


@pytest.mark.parametrize("n", [60, 279, 281, 640, 701, 3000])
def test_a_gross_last_value_leaves_the_median_at_any_length(n):
    y, truth = wave(n, "D")
    assert error(auto().fit(replaced(y, -1, 1000 * y.iloc[-1])), truth) < NOISE


@pytest.mark.parametrize("length", [2, 3, 5, 12, 40])
def test_a_code_that_goes_on_to_the_end_is_no_new_level(length):
    y, truth = wave(3000, "h")
    assert error(auto().fit(replaced(y, slice(-length, None), 99999)), truth) < NOISE


@pytest.mark.parametrize(("freq", "n"), [("min", 2184), ("D", 300), ("MS", 120)])
def test_a_stuck_meter_is_a_gap(freq, n):
    y, truth = wave(n, freq)
    spell = slice(n // 3, 2 * n // 3)
    stuck = auto().fit(replaced(y, spell, y.iloc[spell.start]))
    assert error(stuck, truth) < error(auto().fit(replaced(y, spell, np.nan)), truth) + NOISE / 4


@pytest.mark.parametrize("n_late", [2, 4, 5])
@pytest.mark.parametrize("n_since", [0, 4])
def test_a_backlog_that_is_booked_at_once_is_set_aside(n_late, n_since):
    y, truth = wave(200, "D")
    span = slice(200 - n_since - n_late, 200 - n_since)
    late = replaced(y, span, [*[0] * (n_late - 1), y.iloc[span].sum()])
    assert error(auto().fit(late), truth) < NOISE


@pytest.mark.parametrize("update_params", [False, True])
@pytest.mark.parametrize(
    ("freq", "n", "n_new", "factor"), [("D", 330, 30, 0.3), ("h", 1500, 20, 3), ("MS", 90, 8, 1000)]
)
def test_a_new_level_is_followed_with_or_without_a_refit(freq, n, n_new, factor, update_params):
    y, truth = wave(n, freq)
    model = auto().fit(y[:-n_new]).update(factor * y[-n_new:], update_params=update_params)
    assert error(model, factor * truth) < 1.5 * factor * NOISE
    assert model.outliers_["kind"].to_dict() == {y.index[-n_new]: "shift"}


def test_ten_months_at_a_new_level_are_no_run_of_spikes():
    y, truth = wave(88, "MS", amplitude=30)
    y.iloc[-10:] += 1000
    assert error(auto().fit(y), truth + 1000) < 15


def test_a_constant_series_can_move():
    noise = np.random.default_rng(0).normal(size=5)
    y = pd.Series([*[50] * 21, *102 + noise], pd.period_range("2010", periods=26, freq="Q"))
    assert error(auto().fit(y), np.full(4, 102)) < 3


def test_a_launch_that_comes_by_an_update_is_followed():
    y = monthly(np.append(np.zeros(48), 50 + NOISE * np.random.default_rng(0).normal(size=12)))
    model = auto().fit(y[:48]).update(y[48:], update_params=False)
    assert error(model, np.full(12, 50)) < 5


@pytest.mark.parametrize(
    "y", [daily([0, 100, 100]), monthly([*[0] * 30, 33, 0, 3])], ids=["level", "erratic"]
)
def test_the_first_values_after_a_launch_are_no_trend(y):
    lower, median, upper = bands(auto().fit(y))
    assert median.max() <= 1.5 * y.max()
    assert (upper - lower)[-1] > y.max() / 2


def test_three_values_on_a_line_leave_doubt():
    lower, _, upper = bands(auto().fit(monthly([*[0] * 30, 1, 2, 3])))
    assert (upper - lower)[-1] > 6


def test_a_second_outage_may_go_on_or_end():
    y, truth = wave(273, "h")
    y.iloc[100:128] = y.iloc[-24:] = 0
    lower, _, upper = bands(auto().fit(y), range(1, 25))
    assert (lower == 0).all()
    assert upper[-1] > truth.min()


def test_bursts_that_fade_leave_far_bands_narrow():
    widths = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        y = 1000 + 50 * rng.normal(size=450)
        for start in [*rng.choice(420, 4), 446]:
            y[start:] += rng.uniform(2000, 6000) * 0.6 ** np.arange(450 - start)
        lower, _, upper = bands(auto().fit(daily(y)), [30])
        widths.append(upper - lower)
    assert np.median(widths) < 600


def test_few_clean_series_list_a_shock():
    rng = np.random.default_rng(0)
    series = [airline_like(rng) for _ in range(30)]
    series += [wave(30 * PERIODS[freq], freq, seed=seed)[0] for freq in "hD" for seed in range(15)]
    n_listed = sum(len(auto().fit(y).outliers_) > 0 for y in series)
    assert n_listed <= 5  # at a rate of 3%, more has a chance of 1%


def test_spikes_that_keep_coming_keep_their_tail():
    rng = np.random.default_rng(0)
    spikes = (rng.random(2000) < 0.03) * rng.uniform(100, 300, 2000)
    model = auto().fit(daily(50 + NOISE * rng.normal(size=2000) + spikes))
    assert model.outliers_.empty
    assert model.predict_quantiles([5], alpha=[0.99]).iloc[0, 0] > 100


def test_a_last_value_that_its_regressor_explains_is_kept():
    y, _ = wave(200, "D")
    X = pd.DataFrame({"promotion": 0.0}, pd.date_range("1950", periods=201))
    X.iloc[[60, 199, 200]] = 1
    model = auto().fit(y + 400 * X["promotion"][:200], X)
    assert model.outliers_.empty
    assert model.predict([1], X).item() == pytest.approx(500, rel=0.1)


def test_a_recent_crisis_widens_the_bands_and_an_outage_does_not():
    y, _ = wave(120, "MS")
    calm, crisis, outage = (
        width(auto().fit(replaced(y, slice(-9, -6), values)))
        for values in (np.nan, [20, 35, 50], 0)
    )
    assert crisis > 1.5 * calm
    assert outage == pytest.approx(calm, rel=0.1)


def test_an_earlier_typo_leaves_the_odds_of_a_new_level_as_they_were():
    y, _ = wave(200, "D")
    moved = replaced(y, slice(-2, None), y.iloc[-2:] + 300)
    clean, with_typo = (
        auto().fit(each).outliers_["probability"].iloc[-1]
        for each in (moved, replaced(moved, 50, 1e6))
    )
    assert clean < 1
    assert with_typo == pytest.approx(clean, abs=0.02)


def test_a_burst_goes_on_fading_unless_it_was_seen_to_end():
    y, truth = wave(300, "D")
    burst = 3000 * 0.6 ** np.arange(4)
    fading = replaced(y, slice(-4, None), y.iloc[-4:] + burst)
    ended = replaced(y, slice(-6, -2), y.iloc[-6:-2] + burst)
    lower, median, upper = bands(auto().fit(fading), [1])
    due = truth[0] + 3000 * 0.6**4
    assert median == pytest.approx(due, rel=0.25)
    assert lower < due < upper
    assert error(auto().fit(ended), truth) < NOISE


def test_closed_hours_are_given_up_when_the_level_moves_above_zero():
    y, truth = wave(24 * 40, "h")
    is_open = np.arange(24) >= 6
    y *= np.resize(is_open, len(y))
    y.iloc[-72:] += 500
    assert error(auto().fit(y), truth * is_open + 500) < 10


def test_a_shift_is_followed_in_under_two_years_of_months():
    y, truth = wave(22, "MS")
    y.iloc[-6:] += 400
    assert error(auto().fit(y), truth + 400) < 20


@pytest.mark.parametrize("code", [-999, 99999])
@pytest.mark.parametrize("share", [0.03, 0.1, 0.3])
def test_scattered_codes_are_gaps_however_many(code, share):
    y, _ = wave(1000, "h")
    is_code = np.random.default_rng(0).random(1000) < share
    is_code[-1] = False
    coded, gappy = (bands(auto().fit(y.mask(is_code, each))) for each in (code, np.nan))
    assert coded == pytest.approx(gappy, abs=NOISE / 4)


@pytest.mark.parametrize("fee", [5000, -1500])
def test_a_fee_of_a_fixed_size_on_a_fixed_day_is_no_code(fee):
    y, _ = wave(500, "D")
    forecast = auto().fit(y.mask(y.index.day == 1, fee)).predict(range(1, 32))
    assert forecast[forecast.index.day == 1].item() == pytest.approx(fee, rel=0.1)


@pytest.mark.parametrize(
    ("added", "level"),
    [
        ([900, 0, 900], 0),
        ([900, -900], 0),
        ([9000, *[300] * 8], 300),
        ([*[300] * 8, 9000], 300),
        ([*[300] * 8, -100], 300),
    ],
    ids=["two typos", "up and down", "typo, shift", "shift, typo", "shift, drop"],
)
@pytest.mark.parametrize(("freq", "n"), [("D", 300), ("MS", 100)])
def test_mishaps_that_come_together_are_told_apart(added, level, freq, n):
    y, truth = wave(n, freq)
    y.iloc[-len(added) :] += added
    assert error(auto().fit(y), truth + level) < 3 * NOISE


@pytest.mark.parametrize("n_new", [0, 2, 12])
@pytest.mark.parametrize("where", [[-3, -2, -1], [-9, -7, -4, -2]], ids=["to the end", "scattered"])
def test_fixed_orders_take_codes_for_gaps_in_a_fit_or_an_update(where, n_new):
    y, truth = wave(120, "D")
    y = replaced(y, where, -999)
    model = BayesianSMAForecaster(outliers=True, random_state=0).fit(y[: 120 - n_new])
    if n_new:
        model.update(y[-n_new:], update_params=False)
    assert set(y.index[where]) <= set(model.outliers_.index)
    assert error(model, truth) < NOISE


def test_a_promotion_does_not_explain_a_negative_code():
    y, _ = wave(200, "D")
    X = pd.DataFrame({"promotion": np.arange(201) % 9 == 8}, pd.date_range("1950", periods=201))
    y = replaced(y + 100 * X["promotion"][:200], slice(-3, None), -999)
    assert auto().fit(y, X).predict([1], X).item() == pytest.approx(100, rel=0.2)


def test_the_fall_after_a_first_december_is_no_shift():
    year = np.array([75, 85, 95, 100, 98, 95, 103, 110, 115, 133, 160, 215])
    y = monthly(np.tile(year, 2) * (1 + 0.02 * np.random.default_rng(0).normal(size=24)))
    assert error(auto().fit(y), year) < 10
