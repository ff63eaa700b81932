"""Series whose right forecast anyone can see. Each test judges the median over a few seeds."""

import numpy as np
import pandas as pd
import pytest

from tests.seeds import over_seeds
from tests.series import auto, bands
from training.simulated_kinds import KINDS
from training.simulator import simulate

T = np.arange(4000)


def dated(values, freq):
    return pd.Series(values, pd.date_range("1950-01-02", periods=len(values), freq=freq), float)


def error_over_best(y, mean, horizon, freq):
    forecast = auto().fit(dated(y[:-horizon], freq)).predict(range(1, horizon + 1))
    return np.abs(forecast - y[-horizon:]).mean() / np.abs(mean - y)[-horizon:].mean()


@pytest.mark.parametrize(
    ("freq", "n", "cleanup"),
    [
        ("W", 120, 0),
        ("h", 700, 0),
        ("D", 260, 90),
    ],
)
def test_a_disk_goes_on_filling(freq, n, cleanup):
    def gain_and_width(rng):
        y = 50 + rng.normal(0.7, 0.3, n).cumsum() - cleanup * (T[:n] >= 0.7 * n)
        lower, median, upper = bands(auto().fit(dated(y, freq)), [20])[:, 0]
        return (median - y[-1]) / 14, (upper - lower) / (3.92 * 0.3 * 20**0.5)

    gain, width = over_seeds(gain_and_width)
    assert gain == pytest.approx(1, abs=0.15)
    assert width < 2


def test_a_staircase_goes_on_climbing():
    def gain(rng):
        y = 30 + ((rng.random(500) < 0.1) * rng.uniform(1, 3, 500)).cumsum()
        return (auto().fit(dated(y, "D")).predict([40]).item() - y[-1]) / 8

    assert over_seeds(gain) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    ("freq", "rate", "n"), [("W", 1.06, 40), ("MS", 0.95, 36), ("h", 0.97, 60)]
)
def test_steady_growth_and_decay_go_on(freq, rate, n):
    mean = 800 * rate ** T[: n + 15]
    ratio = over_seeds(
        lambda r: error_over_best(mean * r.lognormal(0, 0.06, n + 15), mean, 15, freq)
    )
    assert ratio < 2.5


def test_a_slowdown_counts():
    mean = 90 + 4.0 * np.minimum(T[:72], 48)
    assert over_seeds(lambda r: error_over_best(mean + r.normal(0, 5, 72), mean, 12, "QS")) < 4


@pytest.mark.parametrize(
    ("freq", "n", "period", "pattern", "noise"),
    [
        ("h", 1100, 83, 30 + T % 83, 2),
        ("D", 240, 10, 80 + 50 * (T % 10 == 3) + 20 * (T % 7 > 4), 4),
        ("MS", 560, 87.4, 90 + 50 * np.sin(2 * np.pi * T / 87.4), 12),
        ("D", 300, 12.4, 10 + 3 * np.cos(2 * np.pi * T / 12.4), 0.5),
    ],
)
def test_a_cycle_that_the_calendar_lacks_is_found_and_named(freq, n, period, pattern, noise):
    mean = pattern[:n]
    ratio = over_seeds(lambda r: error_over_best(mean + r.normal(0, noise, n), mean, 60, freq))
    assert ratio < 1.6
    model = auto().fit(dated(mean + np.random.default_rng(0).normal(0, noise, n), freq))
    assert np.ravel(model.sp_)[-1] == pytest.approx(period, rel=0.01)
    assert f"repeat every {np.ravel(model.sp_)[-1]:g} steps" in model.explain().text


@pytest.mark.parametrize(("freq", "n", "period"), [("MS", 56, 7), ("MS", 50, 9), ("D", 60, 6)])
def test_a_short_cycle_near_an_absent_season_is_placed_exactly(freq, n, period):
    def found(rng):
        y = 100 + 20 * np.sin(2 * np.pi * T[:n] / period) + rng.normal(0, 3, n)
        return np.ravel(auto().fit(dated(y, freq)).sp_)[-1]

    assert over_seeds(found) == period


def test_a_sharp_cycle_of_fractional_length_keeps_its_shape():
    mean = 50 + 30 * (T[:400] / 6.37 % 1)
    assert over_seeds(lambda r: error_over_best(mean + r.normal(0, 3, 400), mean, 30, "D")) < 1.6


@pytest.mark.parametrize(("freq", "n", "step"), [("QS", 15, 12), ("QS", 18, 4), ("YS", 12, 9)])
def test_a_typo_in_a_few_values_leaves_the_line(freq, n, step):
    def error(rng):
        y = 100 + 10.0 * T[:n] + rng.normal(0, 3, n) + 900 * (T[:n] == step)
        return np.abs(auto().fit(dated(y, freq)).predict([1, 2, 3]) - 100 - 10 * T[n : n + 3]).max()

    assert over_seeds(error) < 10


def test_a_season_may_change_its_size():
    def swing(rng):
        y = (
            300
            + np.where(T[:52] < 40, 20, 45) * np.resize([1, 0, -1, 0], 52)
            + rng.normal(0, 3, 52)
        )
        return np.ptp(auto().fit(dated(y, "QS")).predict(range(1, 5)))

    assert over_seeds(swing) == pytest.approx(90, rel=0.25)


def test_a_season_may_grow_with_a_level_that_crosses_zero():
    level = 20 + 3.0 * T[:48]
    mean = level * (1 + np.resize([1.4, 0.2, -1.5, -0.1], 48))
    ratio = over_seeds(
        lambda r: error_over_best(mean + level * r.normal(0, 0.06, 48), mean, 8, "QS")
    )
    assert ratio < 1.5


def test_a_switch_gets_true_probabilities():
    is_on = (T % 24 >= 9) & (T % 24 < 20) & (T // 24 % 7 < 6)

    def shares(rng):
        y = dated(is_on[:672] ^ (rng.random(672) < 0.08), "h")
        means = auto(point="mean").fit(y).predict(range(1, 169))
        return means[is_on[:168]].mean(), means[~is_on[:168]].mean()

    assert over_seeds(shares) == pytest.approx([0.92, 0.08], abs=0.05)


@pytest.fixture(scope="module")
def spike_chances():
    is_peak = (T % 24 >= 6) & (T % 24 < 9)

    def shares(rng):
        y = (
            30
            + rng.normal(0, 2, 4000)
            + is_peak * (rng.random(4000) < 0.09) * rng.uniform(80, 200, 4000)
        )
        is_high = auto().fit(dated(y[:1680], "h")).sample_paths(range(1, 25)).to_numpy() > 90
        return is_high[is_peak[:24]].mean(), is_high[~is_peak[:24]].mean()

    return over_seeds(shares)


def test_spikes_are_likeliest_where_they_come(spike_chances):
    at_the_peak, elsewhere = spike_chances
    assert at_the_peak > 3 * elsewhere
    assert elsewhere < 0.005


def test_spikes_get_their_full_probability(spike_chances):
    assert 0.045 < spike_chances[0] < 0.15


@pytest.mark.parametrize(("sd", "chance"), [(0.3, 0.08), (0.9, 0)], ids=["big orders", "lognormal"])
def test_means_add_up_under_skew(sd, chance):
    def total(rng):
        y = 40 * (rng.lognormal(0, sd, 700) + (rng.random(700) < chance) * rng.exponential(3, 700))
        return auto(point="mean").fit(dated(y, "D")).predict(range(1, 29)).mean() / y.mean()

    assert over_seeds(total) == pytest.approx(1, abs=0.07)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_simulated_series_of_every_kind_are_covered_and_none_is_absurd():
    within, inside = [], []
    for case in simulate(3 * len(KINDS), seed=2, n_futures=20):
        model, fh = auto().fit(case.train, case.X), range(1, len(case.futures) + 1)
        lower, upper = model.predict_quantiles(fh, case.X, [0.1, 0.9]).to_numpy().T[:, :, None]
        values = np.append(case.train, case.futures)
        assert values.min() - 5 * np.ptp(values) <= lower.min(), case.kind
        assert upper.max() <= values.max() + 5 * np.ptp(values), case.kind
        within.append(np.mean((lower <= case.futures) & (case.futures <= upper)))
        inside.append(np.mean((lower < case.futures) & (case.futures < upper)))
    # Counts fall on the ends of an interval, so its coverage lies between these two.
    assert np.mean(within) > 0.8 - 3 * np.std(within) / np.sqrt(len(within))
    assert np.mean(inside) < 0.8 + 3 * np.std(inside) / np.sqrt(len(inside))
