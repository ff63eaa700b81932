import numpy as np
import pandas as pd
import pytest
from sktime_bsma._identification import nearby

from sktime_bsma import AutoBayesianSARMAForecaster, simulate_sarma
from tests.reference import assert_share


def fit(y, X=None, **arguments):
    return AutoBayesianSARMAForecaster(random_state=0, **arguments).fit(y, X)


def test_airline_needs_a_transform(airline):
    model = fit(airline)
    models = model.models_
    assert models["probability"].sum() == pytest.approx(1)
    assert models["probability"].is_monotonic_decreasing
    assert models.loc[models["boxcox"].notna(), "probability"].sum() > 0.99
    assert model.summary()["r_hat"].max() < 1.01


def test_tempering_and_pruning(airline):
    def weights(**arguments):
        return fit(airline, **arguments).models_["probability"]

    assert weights(tempering=1)[0] > weights(tempering=0.2)[0]
    assert len(weights(pruning=0.5)) < len(weights()) / 2
    assert len(weights(pruning=0)) > len(weights()) > len(weights(average=False)) == 1


def test_the_quick_search_weighs_nearly_as_the_full_one(airline, monkeypatch):
    def weights(**arguments):
        models = fit(airline, boxcox=0, **arguments).models_
        return models.set_index([*"pdqPDQ", "with_intercept"])["probability"]

    def misplaced():
        return weights().sub(full, fill_value=0).abs().sum() / 2

    def unmoved(comparison, batch, known, rows):
        return known.modes[rows] * batch.free, known.curvatures[rows]

    full = weights(pruning=0)
    assert misplaced() < 0.05
    monkeypatch.setattr(nearby, "modes_near", unmoved)
    assert misplaced() > 0.1


@pytest.mark.parametrize("period", [5, 7, 12])
def test_a_cycle_that_no_probe_can_follow_is_found(period):
    rng, t = np.random.default_rng(period), np.arange(120)
    y = 50 + 8 * np.sin(2 * np.pi * t / period) + rng.normal(0, 0.5, 120).cumsum()
    quick, full = (
        fit(pd.Series(y), sp=1, pruning=pruning).predict_quantiles(range(1, 13), alpha=[0.16, 0.5])
        for pruning in (0.01, 0)
    )
    sds = full.iloc[:, 1] - full.iloc[:, 0]
    assert (np.abs(quick.iloc[:, 1] - full.iloc[:, 1]) < 0.3 * sds).all()


def test_fixed_choices_hold(airline):
    models = fit(airline, d=0, D=1, boxcox=0.25, max_P=0, max_order=1, pruning=0).models_
    assert (models[["d", "D", "P", "boxcox"]] == [0, 1, 0, 0.25]).all(axis=None)
    assert (models["p"] + models["q"]).max() == 1


def test_resampled_draws_agree_with_the_chains_of_the_same_model():
    y = simulate_sarma(60, theta=0.5, d=1, intercept=0.8, random_state=0)
    # The chains would draw shocks of their own, under this model and not the general pilot.
    plain = {"boxcox": None, "outliers": False}
    model = fit(y, sp=1, d=1, max_p=0, max_q=1, average=False, n_draws=20_000, **plain)
    assert model.models_.loc[0, ["q", "with_intercept"]].tolist() == [1, True]
    draws, summary = model._record().models[0], model.summary()
    regression, sigma2 = draws.in_user_units()
    errors = (
        np.mean([draws.coefficients[0], regression[0], sigma2], axis=1) - summary["mean"]
    ) / summary["sd"]
    assert (errors.abs() < 4 * np.sqrt(2 / summary["ess"])).all()


@pytest.mark.parametrize("truth", [{}, {"phi": 0.5, "Theta": 0.4}], ids=["white noise", "ARMA"])
def test_stationary_series_get_bounded_intervals_that_cover(truth):
    rng, hits, growth = np.random.default_rng(0), [], []
    for _ in range(40):
        y = 10 + simulate_sarma(140, sp=4, **truth, random_state=rng).to_numpy()
        intervals = fit(y[:120], sp=4, n_draws=200).predict_interval(
            [*range(1, 21), 200], coverage=0.95
        )
        lower, upper = intervals.to_numpy().T
        hits.append((lower[:20] < y[120:]) & (y[120:] < upper[:20]))
        growth.append((upper - lower)[-1] / (2 * 1.96 * y.std()))
    assert_share(hits, 0.95)
    assert np.median(growth) < 1.3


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
