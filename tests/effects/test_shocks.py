"""Forecasts through typos, shifts and crises, and what `outliers_` lists."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianOrderSelector
from tests.kinds import every_forecaster, few_draws, make, quarterly
from tests.reference import Z, assert_share
from tests.seeds import over_seeds
from tests.series import (
    PATTERN,
    YEAR,
    airline_like,
    airline_model,
    auto,
    bands,
    known_miss,
    monthly,
    sales,
    width,
)

pytestmark = few_draws


def changed(y, where, factor):
    y = y.astype(float)
    y.iloc[where] *= factor
    return y


def assert_close(model, ideal, wider=1.35):
    """The median is well inside the ideal's interval, and the intervals are not much wider."""
    lower, median, upper = bands(ideal)
    assert (np.abs(bands(model)[1] - median) < 0.2 * (upper - lower)).all()
    assert width(model) < wider * width(ideal)


@pytest.mark.parametrize("factor", [10, 0.1, 1000])
@pytest.mark.parametrize("position", [0, 5, 60, 120, 129])
def test_a_typo_is_as_good_as_missing(airline, position, factor):
    model = auto().fit(changed(airline[:132], position, factor))
    assert_close(model, auto().fit(changed(airline[:132], position, np.nan)))
    row = model.outliers_.loc[airline.index[position]]
    assert (row["kind"], row["probability"]) == ("spike", pytest.approx(1, abs=0.02))
    assert row["effect"] == pytest.approx((factor - 1) * airline.iloc[position], rel=0.15)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("position", [8, 20])
def test_of_two_values_at_a_point_of_the_season_the_odd_one_is_the_typo(position, factor):
    model = auto().fit(changed(sales(30), position, factor))
    assert model.outliers_.index.tolist() == [sales().index[position]]
    assert model.predict([3]).item() == pytest.approx(950, rel=0.15)


@pytest.mark.parametrize("rate", [0.3, 3])
@pytest.mark.parametrize("update_params", [False, True])
def test_a_typo_among_counts_does_not_come_back(rate, update_params):
    y = monthly(np.random.default_rng(0).poisson(rate, 64))
    y.iloc[60] = 500
    model = auto().fit(y[:60]).update(y[60:], update_params=update_params)
    assert np.abs(bands(model) - bands(auto().fit(y.mask(y == 500)))).max() <= 1
    assert model.outliers_.index.tolist() == [y.index[60]]
    assert model.effects()["outliers"].max() == pytest.approx(500, abs=10)


@pytest.mark.parametrize(("decay", "kind"), [(0.91, "transient"), (1.0, "shift")])
def test_in_hourly_data_a_transient_takes_longer_to_pass(decay, kind):
    t = np.arange(724)
    truth = 100 + 20 * np.sin(2 * np.pi * t / 24) + 15 * (t >= 685) * decay ** np.abs(t - 685)
    values = truth + np.random.default_rng(0).normal(size=len(t))
    y = pd.Series(values, pd.date_range("2024-01-01", periods=len(t), freq="h"))[:700]
    model = auto().fit(y)
    assert model.outliers_["kind"].to_dict() == {y.index[685]: kind}
    lower, _, upper = bands(model, range(1, 25))
    assert ((lower < truth[700:]) & (truth[700:] < upper)).all()
    assert (upper - lower).mean() < 10


def test_without_outliers_a_typo_is_not_as_good_as_missing(airline):
    model = auto(outliers=False).fit(changed(airline[:132], 120, 10))
    assert model.outliers_.empty
    with pytest.raises(AssertionError):
        assert_close(model, auto().fit(airline[:132]))


@pytest.mark.parametrize(
    ("start", "depth", "stay", "recovery"), [(74, 0.95, 3, 18), (40, 0.8, 2, 9), (90, 0.7, 4, 6)]
)
def test_a_collapse_and_recovery_is_as_good_as_masked(start, depth, stay, recovery):
    loss = depth * np.append(np.ones(stay), np.linspace(1, 0, recovery + 1)[1:])
    episode = slice(start, start + len(loss))
    masked = auto().fit(changed(sales(), episode, np.nan))
    assert_close(auto().fit(changed(sales(), episode, 1 - loss)), masked, wider=2)


@pytest.mark.parametrize(("start", "factor"), [(84, 1.6), (30, 0.5), (108, 1.4), (114, 10)])
def test_a_step_gives_the_new_level_and_the_usual_intervals(start, factor):
    model = auto().fit(changed(sales(), slice(start, None), factor))
    truth = 1000 * factor * PATTERN
    assert model.predict(YEAR).to_numpy() == pytest.approx(truth, rel=0.06)  # two sds of the noise
    assert model.outliers_["kind"].to_dict() == {sales().index[start]: "shift"}

    def widening(rng):
        y = sales(seed=rng)
        stepped = changed(y, slice(start, None), factor)
        return width(auto().fit(stepped)) / width(auto().fit(factor * y))

    assert over_seeds(widening) < (1.9 if start > 100 else 1.5)


@pytest.mark.parametrize("factor", [1.4, 0.6, 3])
def test_a_shock_at_the_last_value_keeps_both_readings(factor):
    paths = auto().fit(changed(sales(), -1, factor)).sample_paths([6], n_paths=4000)
    ratios = paths.to_numpy() / (1000 * PATTERN[5])
    assert np.mean(np.abs(np.log(ratios / factor)) < 0.25 * abs(np.log(factor))) > 0.02
    assert np.mean(np.abs(ratios - 1) < 0.12) > 0.3


@pytest.mark.parametrize("bounds", ["auto", None])
@pytest.mark.parametrize(
    ("freq", "n", "position", "size"),
    [("M", 36, 12, 5), ("M", 36, 24, 7.5), ("W", 139, 4, 20), ("W", 139, 70, 2000)],
)
def test_one_event_among_zeros_gives_no_certainty(freq, n, position, size, bounds, request):
    if position in (12, 70) and bounds is None:
        request.applymarker(known_miss("at the event's phase, the band reaches just above it"))
    y = pd.Series(0.0, pd.period_range("2020-01-01", periods=n, freq=freq))
    y.iloc[position] = size
    lower, median, upper = bands(auto(bounds=bounds).fit(y), range(1, 27))
    assert ((lower <= 0) & (upper >= 0) & (upper < size)).all()
    assert np.abs(median).max() < 0.1 * size


def test_a_price_that_moves_in_steps_may_move_again():
    y = monthly(np.repeat([9.99, 10.49, 10.99, 11.49], [13, 31, 24, 12]))
    lower, median, upper = bands(auto().fit(y))
    assert median == pytest.approx(11.49, abs=0.25)
    assert upper[-1] - lower[-1] > 0.2


@every_forecaster
@pytest.mark.parametrize(("kind_of", "decay"), [("spike", 0), ("shift", 1), ("transient", 0.7)])
def test_each_kind_is_found_among_gaps_and_regressors(kind, kind_of, decay):
    y = quarterly(80)
    X = pd.DataFrame({"offer": 1.0 * (np.arange(80) == 50)}, y.index)
    y += 30 * X["offer"] + np.append(np.zeros(30), -25 * decay ** np.arange(50))
    y.iloc[[7, 33]] = np.nan
    table = make(kind, outliers=True, boxcox=None).fit(y, X).outliers_
    assert table["kind"].to_dict() == {y.index[30]: kind_of}
    assert table["effect"].item() == pytest.approx(-25, abs=4)
    assert table["lower"].item() < table["effect"].item() < table["upper"].item()


def test_a_spike_under_two_seasons():
    hours = pd.period_range("2024-01-01", periods=24 * 35, freq="h")
    noise = np.random.default_rng(0).normal(size=len(hours))
    y = pd.Series(100 + 20 * np.sin(hours.hour / 3.82) - 15 * (hours.weekday > 4) + noise, hours)
    model = auto(n_draws=100).fit(changed(y, 800, 3))
    assert model.outliers_.index.tolist() == [hours[800]]
    assert bands(model, range(1, 169))[1] == pytest.approx(y[-168:] - noise[-168:], abs=3)


def test_the_selector_sees_through_a_typo(airline):
    y = changed(np.log(airline), 100, 1.5)
    selector = BayesianOrderSelector(outliers=True).fit(y)
    assert (selector.q_, selector.D_, selector.Q_) == (1, 1, 1)
    assert y.index[100] in selector.outliers_.index


@pytest.mark.parametrize("years", [3, 10])
def test_a_peak_in_every_december_is_season(years):
    y = changed(sales(12 * years), slice(11, None, 12), 4)
    model = auto().fit(y)
    assert model.outliers_.empty
    assert model.predict([12]).item() == pytest.approx(5400, rel=0.1)


def test_a_season_that_changes_its_shape_is_followed():
    rng, t = np.random.default_rng(0), np.arange(24 * 31)
    evening = np.isin(t % 24, (19, 20, 21)) * np.maximum(t // 24 - 23, 0)
    y = pd.Series(20 + 5 * np.sin(t * np.pi / 12) + evening + 0.05 * rng.normal(size=len(t)))
    forecast = auto(sp=24, n_draws=100).fit(y[:-24]).predict(range(1, 25))
    assert np.abs(forecast - y[-24:]).max() < 2.5  # ignoring the change would miss by 7


@pytest.mark.parametrize("make_model", [auto, lambda: airline_model(outliers=True, boxcox=0)])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_shock_in_an_update_without_refit_does_not_come_back(airline, make_model, one_by_one):
    models = []
    for factor in (10, np.nan):
        model, news = make_model().fit(airline[:120]), changed(airline[120:132], 3, factor)
        for rows in [slice(i, i + 1) for i in range(12)] if one_by_one else [slice(None)]:
            model.update(news.iloc[rows], update_params=False)
        models.append(model)
    assert_close(*models)
    assert models[0].outliers_.loc[airline.index[123], "kind"] == "spike"


def test_intervals_follow_recent_volatility(request):
    def widths(rng):
        noise = rng.normal(size=160) * np.repeat([1, 3], [130, 30])
        return [width(auto(sp=1).fit(pd.Series(100 + each)), [1]) for each in (noise, noise[::-1])]

    rising, falling = over_seeds(widths)
    assert falling < rising
    assert falling == pytest.approx(2 * 1.96, rel=0.25)
    request.applymarker(known_miss("the band is 0.73 times the right width"))
    assert rising == pytest.approx(2 * 1.96 * 3, rel=0.25)


def test_quantiles_moments_and_paths_describe_one_distribution():
    model, n = auto().fit(changed(changed(sales(), [20, 50, 80], 1.3), -1, 1.3)), 40_000
    paths, distribution = model.sample_paths(YEAR, n_paths=n), model.predict_proba(YEAR)
    for alpha, quantile in zip((0.025, 0.5, 0.975), bands(model), strict=True):
        assert_share((paths.T < quantile).to_numpy(), alpha)
    mean, variance = distribution.mean().iloc[:, 0], model.predict_var(YEAR).iloc[:, 0]
    squares = paths.sub(mean, axis=0) ** 2
    assert (np.abs(paths.mean(axis=1) - mean) < Z * np.sqrt(variance / n)).all()
    assert (np.abs(squares.mean(axis=1) - variance) < Z * squares.sem(axis=1)).all()


def test_clean_series_list_few_outliers_and_are_covered():
    rng, listed, hits = np.random.default_rng(0), [], []
    for _ in range(100):
        y = airline_like(rng, 156)
        model = airline_model(outliers=True).fit(y[:144])
        lower, _, upper = bands(model)
        listed.append(len(model.outliers_) > 0)
        hits.append((lower < y[144:]) & (y[144:] < upper))
    assert np.mean(listed) < 0.05 + Z * np.sqrt(0.05 * 0.95 / 100)
    assert_share(hits, 0.95)


def test_coefficients_are_covered_through_two_spikes():
    rng, hits = np.random.default_rng(0), {True: [], False: []}
    for _ in range(60):
        y = airline_like(rng)
        y.iloc[rng.choice(144, 2, replace=False)] += [12, -12]
        for outliers, own in hits.items():
            table = airline_model(outliers=outliers).fit(y).summary()
            own.append((table["lower"] < [-0.4, -0.6, 1]) & (table["upper"] > [-0.4, -0.6, 1]))
    assert_share(hits[True], 0.95)
    assert np.mean(hits[False]) < 0.5


@pytest.mark.parametrize("name", ["outliers", "calendar_effects", "holidays"])
def test_the_approximate_likelihood_refuses_terms_by_name(airline, name):
    value = {"outliers": True, "calendar_effects": "auto", "holidays": "US"}[name]
    with pytest.raises(ValueError, match=f"has no {name}"):
        airline_model(likelihood="approximate", **{name: value}).fit(airline)
