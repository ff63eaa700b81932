import numpy as np
import pandas as pd
import pytest

from sktime_bsma import AutoBayesianSARMAForecaster, simulate_sarma
from tests.reference import assert_share
from tests.series import known_miss


def fit(y, X=None, **arguments):
    return AutoBayesianSARMAForecaster(random_state=0, **arguments).fit(y, X)


def test_airline_needs_a_transform(airline):
    models = fit(airline).models_
    assert models["boxcox"].notna()[0]
    assert models.loc[models["boxcox"].notna(), "probability"].sum() > 0.99


def test_the_models_are_listed_by_weight(airline):
    model = fit(airline)
    models = model.models_
    assert models["probability"].sum() == pytest.approx(1)
    assert models["probability"].is_monotonic_decreasing
    assert model.summary()["r_hat"].max() < 1.01


def test_tempering_and_pruning(airline):
    def weights(**arguments):
        return fit(airline, **arguments).models_["probability"]

    assert weights(tempering=1)[0] > weights(tempering=0.2)[0]
    assert len(weights(pruning=0.5)) < len(weights()) / 2
    assert len(weights(pruning=0)) > len(weights(pruning=0.1)) > len(weights(average=False)) == 1


def test_the_draws_act_on_the_weights(airline):
    few, many = (fit(airline, n_draws=count).models_["probability"] for count in (8, 1000))
    assert len(few) <= 8 < len(many)


def test_larger_orders_widen_the_bank():
    y = simulate_sarma(100, phi=[0.2, 0.1, 0.5], Theta=[0.3, 0.5], sp=4, random_state=0)
    assert fit(y, sp=4, pruning=0).models_[["p", "Q"]].max().tolist() == [2, 1]
    models = fit(y, sp=4, max_p=4, max_Q=2, max_order=None, pruning=0).models_
    assert models["p"].max() > 2
    assert models["Q"].max() == 2


@pytest.mark.parametrize(("d", "D"), [(3, 0), (0, 2)])
def test_more_differences_than_the_bank_has_get_one_model(d, D):
    t = np.arange(64)
    y = pd.Series(0.1 * t**2 if d else t * (1 + t % 4))
    model = fit(y[:60], sp=4, d=d, D=D)
    assert model.models_[["d", "D"]].to_numpy().tolist() == [[d, D]]
    np.testing.assert_allclose(model.predict(range(1, 5)), y[60:], rtol=1e-4)


@pytest.mark.parametrize("n", [200, 900])
def test_the_summary_is_of_the_model_with_the_most_weight(n):
    y = simulate_sarma(n, phi=0.6, Theta=-0.5, sp=4, D=1, random_state=0)
    model = fit(y, sp=4)
    names, best = model.summary().index, model.models_.iloc[0]
    for order, block in zip("pqPQ", ("phi", "theta", "Phi", "Theta"), strict=True):
        assert names.str.startswith(block).sum() == best[order]


@pytest.mark.parametrize("period", [5, 7, 12])
def test_an_ar_cycle_is_followed_without_a_season(period):
    rng, t = np.random.default_rng(period), np.arange(132)
    wave = 50 + 8 * np.sin(2 * np.pi * t / period)
    forecast = fit(pd.Series(wave + rng.normal(0, 0.5, 132))[:120], sp=1).predict(range(1, 7))
    assert np.abs(forecast - wave[120:126]).mean() < 0.6 * np.abs(50 - wave[120:126]).mean()


@pytest.mark.parametrize("repeats", [1, 8], ids=["exact", "streamed"])
@pytest.mark.parametrize("order", ["P", "Q"])
def test_a_second_seasonal_order_widens_the_bank(airline, order, repeats):
    y, widened = pd.Series(np.tile(airline, repeats)), {f"max_{order}": 2}
    usual, wide = (fit(y, sp=12, pruning=0, **each) for each in ({}, widened))
    factors = [each._record().average.solver.periods for each in (usual, wide)]
    assert factors == [(12,), (12, 12)]
    assert wide.models_[order].max() <= 2
    assert not usual.predict([1]).equals(wide.predict([1]))


def test_more_differences_than_the_bank_has_get_one_model_that_still_sees_a_typo(airline):
    y = airline.mask(np.arange(144) == 100, 5000)
    with pytest.warns(UserWarning, match="one moving-average model"):
        model = fit(y, d=1, D=2, boxcox=0)
    assert y.index[100] in model.outliers_.index


def test_fixed_choices_hold(airline):
    models = fit(airline, d=0, D=1, boxcox=0.25, max_P=0, max_order=1, pruning=0).models_
    assert (models[["d", "D", "P", "boxcox"]] == [0, 1, 0, 0.25]).all(axis=None)
    assert (models["p"] + models["q"]).max() == 1


@pytest.fixture(scope="module")
def stationary(request):
    """Return which values the intervals held, and the width far ahead over the right one."""
    truth = {"white noise": {}, "ARMA": {"phi": 0.5, "Theta": 0.4}}[request.param]
    rng, hits, growth = np.random.default_rng(0), [], []
    for _ in range(40):
        y = 10 + simulate_sarma(140, sp=4, **truth, random_state=rng).to_numpy()
        intervals = fit(y[:120], sp=4, n_draws=200).predict_interval(
            [*range(1, 21), 200], coverage=0.95
        )
        lower, upper = intervals.to_numpy().T
        hits.append((lower[:20] < y[120:]) & (y[120:] < upper[:20]))
        growth.append((upper - lower)[-1] / (2 * 1.96 * y.std()))
    return hits, np.median(growth)


@pytest.mark.parametrize("stationary", ["white noise", "ARMA"], indirect=True)
def test_stationary_series_get_intervals_that_cover(stationary):
    assert_share(stationary[0], 0.95)


@pytest.mark.parametrize(
    "stationary",
    ["white noise", pytest.param("ARMA", marks=known_miss("far bands are 1.34 times too wide"))],
    indirect=True,
)
def test_stationary_series_get_bounded_intervals(stationary):
    assert stationary[1] < 1.3


def test_regressors_are_used():
    X = pd.DataFrame({"price": np.random.default_rng(1).normal(size=103)})
    y = simulate_sarma(103, d=1, sigma2=0.01, random_state=0) - 4 * X["price"]
    model = fit(y[:100], X[:100], sp=1)
    np.testing.assert_allclose(model.predict([1, 2, 3], X[100:]), y[100:], atol=1)
    assert model.summary().loc["beta[price]", "mean"] == pytest.approx(-4, abs=0.05)


def test_finds_the_week_in_hourly_data():
    rng, hours = np.random.default_rng(0), np.arange(720)
    pattern = 3 * np.sin(hours * np.pi / 12) * np.where(hours % 168 < 120, 1, 0.2)
    y = pd.Series(
        pattern + 0.3 * rng.normal(size=720), pd.date_range("2024-01-01", periods=720, freq="h")
    )
    both, daily = (
        fit(y[:552], n_draws=200, **arguments)
        for arguments in ({}, {"sp": 24, "calendar_effects": None})
    )
    assert both.sp_ == (24, 168)
    errors = [np.abs(model.predict(range(1, 169)) - y[552:]).mean() for model in (both, daily)]
    assert errors[0] < 0.7 * errors[1]


def test_yearly_data_needs_no_arguments():
    y = simulate_sarma(40, d=1, intercept=2, random_state=0).set_axis(
        pd.period_range("1980", periods=40, freq="Y")
    )
    assert fit(y).predict([5]).item() == pytest.approx(y.iloc[-1] + 10, abs=3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"tempering": 0},
        {"tempering": 2},
        {"pruning": 1},
        {"boxcox": "log"},
        {"average": "no"},
        {"max_order": -1},
        {"n_draws": 0},
    ],
)
def test_refusals(airline, arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        fit(airline, **arguments)
