"""The user's regressors under `regressor_effects="auto"`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import NormalPrior, Prior, plotting
from sktime_bsma._effects.posterior import TermPosterior, Whitened
from sktime_bsma._effects.regressors import Numeric, Slope
from sktime_bsma._effects.term_set import Term
from tests.kinds import FIXED, every_forecaster, few_draws, make
from tests.series import auto, bands, daily, monthly

pytestmark = few_draws


def quick(**arguments):
    return auto(n_draws=400, **arguments)


def weekly(values):
    return pd.Series(
        values, pd.date_range("2021-01-03", periods=len(values), freq="W"), dtype=float
    )


@pytest.mark.parametrize(
    "x",
    [
        np.r_[np.zeros(101), 5, 20, 10, 5000],
        np.r_[9.99 + 0.002 * np.random.default_rng(1).normal(size=104), 8.99],
    ],
    ids=["markdown", "price"],
)
def test_a_value_far_outside_gives_a_plausible_forecast_and_a_warning(x):
    y = weekly(150 * (1 + 0.05 * np.random.default_rng(0).normal(size=105)))
    X = pd.DataFrame({"odd": x}, y.index)
    with pytest.warns(UserWarning, match=r"X\['odd'\] is .* far outside the range from"):
        lower, median, upper = bands(quick().fit(y[:104], X), [1], X)
    assert 75 < lower < median < upper < 300
    with pytest.warns(UserWarning, match="far outside"):
        make(FIXED[0], D=0, Q=0).fit(y[:104], X).predict([1], X)


@pytest.mark.parametrize("step", [0, 1])
def test_a_sure_slope_goes_on_beyond_the_range(step):
    rng = np.random.default_rng(0)
    X = daily(np.r_[rng.uniform(10, 20, 200), 25, 30]).to_frame("price")
    y = 500 - 12 * X["price"] + rng.normal(size=202)
    lower, median, upper = bands(quick().fit(y[:200], X), [1, 2], X)
    assert median[step] == pytest.approx([200, 140][step], rel=0.05)
    assert 5 < (upper - lower)[0] < (upper - lower)[1]


@pytest.mark.parametrize("n_columns", [15, 70])
def test_idle_columns_do_little_harm(n_columns):
    rng, errors = np.random.default_rng(0), []
    for _ in range(6):
        y = monthly(100 + rng.normal(size=66).cumsum() + 3 * rng.normal(size=66))
        X = pd.DataFrame(rng.normal(size=(66, n_columns)).cumsum(axis=0), y.index)
        forecasts = (quick().fit(y[:54], x).predict(range(1, 13), x) for x in (X, None))
        errors.append([np.abs(each - y[54:]).mean() for each in forecasts])
    with_X, without = np.mean(errors, axis=0)
    assert with_X < 1.1 * without


def load():
    rng, days = np.random.default_rng(0), np.arange(790)
    X = daily(14 + 9 * np.sin(days / 58.1) + 4 * rng.normal(size=790)).to_frame("temperature")
    truth = 500 + 12 * np.abs(X["temperature"] - 17)
    return truth + 11 * rng.normal(size=790), X, truth


@pytest.mark.parametrize("kind", [auto, lambda **given: make(FIXED[0], D=0, Q=0, **given)])
def test_an_effect_bends(kind):
    y, X, truth = load()
    model = kind(regressor_effects="auto", n_draws=400).fit(y[:730], X)
    error = np.abs(model.predict(range(1, 61), X) - y[730:]).mean()
    assert error < 1.4 * np.abs(truth - y)[730:].mean()
    temperatures, changes = plotting.plot_response(model, "temperature").axes[0].lines[0].get_data()
    assert temperatures[changes.argmin()] == pytest.approx(17, abs=3)


def test_an_effect_lingers_whichever_steps_are_asked_for():
    rng = np.random.default_rng(0)
    X = daily(np.r_[rng.random(400) < 0.1, 0, 1, 0, 0]).to_frame("advert")
    truth = 100 + np.convolve(X["advert"], 30 * 0.6 ** np.arange(20))[:404]
    model = quick().fit(daily(truth + rng.normal(size=404))[:400], X)
    assert model.predict([1, 2, 3, 4], X).to_numpy() == pytest.approx(truth[400:], abs=3)
    assert model.predict([3], X).item() == pytest.approx(model.predict([1, 2, 3], X).iloc[2])


def test_an_effect_differs_by_hour():
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-01", periods=744, freq="h")
    X = pd.DataFrame({"sun": rng.normal(size=744)}, index)
    truth = 100 + 10 * X["sun"] * (1 - np.cos(index.hour * np.pi / 12))
    forecast = quick().fit((truth + rng.normal(size=744))[:720], X).predict(range(1, 25), X)
    assert np.abs(forecast - truth[720:]).mean() < 1


def test_real_columns_are_told_from_idle_ones():
    rng, found = np.random.default_rng(0), []
    for _ in range(8):
        X = pd.DataFrame(rng.normal(size=(120, 30)), monthly(np.zeros(120)).index)
        y = 50 + X[[0, 1, 2]].sum(axis=1) + rng.normal(size=120)
        found.append(quick().fit(y, X).regressors_["probability"] > 0.5)
    assert np.mean(np.array(found)[:, :3]) >= 0.9
    assert np.mean(np.array(found)[:, 3:]) <= 0.05


def test_inclusion_probabilities_match_enumeration():
    rng, n, chances = np.random.default_rng(0), 40, np.array([0.5, 0.3, 0.5, 0.2])
    X = rng.normal(size=(n, 4)) + rng.normal(size=(n, 1))
    z = 0.2 * X[:, :1] + rng.normal(size=(n, 1))
    terms = tuple(Term(Slope(Numeric(j, j, -1, 1, 0, 1)), p) for j, p in enumerate(chances))
    posterior = TermPosterior(terms, Whitened(X, z, n, np.arange(n), X.T @ X), np.zeros(1), 0)
    sets, weights = np.array(list(product((False, True), repeat=4))), []
    for present in sets:  # no effect here is large enough to raise its sd from 0.25
        covariance = np.eye(n) + 0.25**2 * X[:, present] @ X[:, present].T
        squares = z[:, 0] @ np.linalg.solve(covariance, z[:, 0])
        prior = np.where(present, chances, 1 - chances).prod()
        weights.append(prior * np.linalg.det(covariance) ** -0.5 * squares ** (-n / 2))
    np.testing.assert_allclose(
        posterior.probabilities[:, 0], weights @ sets / np.sum(weights), atol=0.01
    )


def shop():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "price": rng.normal(10, 1, 126),
            "idle": rng.normal(size=126),
            "shelf": rng.choice(list("abc"), 126),
        },
        monthly(np.zeros(126)).index,
    )
    return 200 - 8 * X["price"] + 6 * (X["shelf"] == "c") + rng.normal(size=126), X


def test_units_origins_and_order_of_columns_change_nothing():
    y, X = shop()
    moved = X.assign(price=1e6 + 1e3 * X["price"], idle=-1e-6 * X["idle"]).iloc[:, ::-1]
    first, second = (bands(auto().fit(y[:120], each), range(1, 7), each) for each in (X, moved))
    assert np.abs(first - second).max() < 0.1 * np.mean(first[2] - first[0])


@every_forecaster
@pytest.mark.parametrize("effects", ["auto", "linear"])
def test_the_tables_show_each_column(kind, effects):
    y, X = shop()
    model = make(kind, regressor_effects=effects, d=0, D=0, boxcox=None, n_draws=400).fit(y, X)
    table, summary = model.regressors_, model.summary()["mean"]
    assert list(table.index) == ["price", "idle", "shelf"]
    assert table.loc["price", "effect"] == pytest.approx(
        -8 * np.ptp(X["price"].quantile([0.1, 0.9])), rel=0.05
    )
    assert table.loc["shelf", "effect"] == pytest.approx(6, abs=1)
    assert (table["probability"] > 0.5).tolist() == [True, effects == "linear", True]
    assert summary[["beta[price]", "beta[shelf=c]"]].tolist() == pytest.approx([-8, 6], abs=0.7)
    assert summary["intercept"] == pytest.approx(200, abs=4)
    assert "beta[idle]" in summary
    assert np.corrcoef(model.effects()["price"], X["price"])[0, 1] < -0.99


def test_a_prior_on_the_slopes_keeps_its_meaning():
    y, X = shop()
    prior = Prior(beta=NormalPrior(-3, sd=0.001))
    model = make(FIXED[0], regressor_effects="auto", prior=prior).fit(y, X[["price"]])
    assert model.summary().loc["beta[price]", "mean"] == pytest.approx(-3, abs=0.01)


def test_refusals():
    y, X = shop()
    with pytest.raises(ValueError, match="regressor_effects"):
        quick(regressor_effects="smooth").fit(y, X)
    with pytest.raises(ValueError, match="regressor_effects"):
        make(FIXED[0], regressor_effects="auto", likelihood="approximate").fit(y, X)
    with pytest.raises(ValueError, match="no column 'cost'"):
        plotting.plot_response(quick().fit(y, X), "cost")
