"""Reading a fit: `effects`, and the automatic forecaster's account of itself."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import AutoBayesianSARMAForecaster
from tests.effects.test_calendar_effects import before_easter
from tests.kinds import every_forecaster, few_draws, make
from tests.series import YEAR, airline_like, airline_model, auto, monthly, sales

pytestmark = few_draws

MONTHS = sales(132).index
X = pd.DataFrame(
    {"price": np.cos(np.arange(132) ** 2), "shelf": np.resize(list("aabac"), 132)}, MONTHS
)


def shop():
    y = sales() * (1 - 0.1 * X["price"] + 0.3 * before_easter(MONTHS))[:120]
    y.iloc[50] *= 3
    y.iloc[70] = np.nan
    return y


@every_forecaster
@pytest.mark.parametrize(
    "scale", [{"boxcox": None}, {"boxcox": 0}, {"boxcox": 0.5}, {"bounds": (0, 5000)}, {}], ids=str
)
def test_rows_add_up_to_the_series_and_to_the_forecast(kind, scale):
    y = shop()
    model = make(kind, outliers=True, calendar_effects="auto", **scale).fit(y, X)
    past, future = model.effects(), model.effects(YEAR, X)
    calendar = ["year"] * (kind is AutoBayesianSARMAForecaster) + ["trading_day", "easter"]
    assert list(past) == ["price", "shelf", *calendar, "outliers", "baseline"]
    np.testing.assert_allclose(past.sum(axis=1), y.fillna(model.predict(MONTHS[70:71], X)))
    np.testing.assert_allclose(future.sum(axis=1), model.predict(YEAR, X))
    assert past["outliers"].iloc[50] == pytest.approx(y.iloc[50] * 2 / 3, rel=0.1)
    assert np.corrcoef(future["price"], X["price"][120:])[0, 1] < -0.9


def test_without_a_transform_an_effect_is_its_coefficient_times_its_column():
    y = airline_like(np.random.default_rng(0), 120) + 5 * X["price"][:120]
    model = airline_model().fit(y, X[["price"]])
    beta = model.summary().loc["beta[price]", "mean"]
    np.testing.assert_allclose(model.effects()["price"], beta * X["price"][:120])


def test_the_account_sums_the_models_and_names_the_shocks():
    model = auto().fit(shop(), X)
    account, models = model.explain(), model.models_
    table = account.table["probability"]
    assert table["transform", "logarithm"] == pytest.approx(
        models.query("boxcox == 0")["probability"].sum()
    )
    assert table["differencing"].sum() == pytest.approx(1, abs=0.02)
    assert table["calendar", "easter"] > 0.99
    assert table["shock"].index[0].endswith("at 2014-03")
    assert f"{len(models)} ARIMA models" in account.text
    assert "Easter (100%)" in account.text
    assert "logarithm" in repr(account)


@pytest.mark.parametrize(
    ("y", "arguments", "phrase"),
    [
        (monthly(np.resize([0, 0, 3, 0, 0, 0, 1], 50)), {"sp": 1}, "taken as counts"),
        (sales(40), {"bounds": (0, 2000)}, "logit"),
        (sales(40), {"boxcox": 0.3, "average": False}, "power 0.3"),
        (sales(3), {}, "ARIMA model"),
        (sales(60), {"sp": (3, 12)}, "seasonal D=("),
    ],
)
def test_the_account_of_other_fits(y, arguments, phrase):
    assert phrase in repr(auto(**arguments).fit(y).explain())


def test_notebooks_show_the_account_beside_sktimes_view():
    model = auto()
    assert "ARIMA models" not in model._repr_html_()
    model.fit(sales(40))
    for html in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        assert html.index("AutoBayesianSARMAForecaster") < html.index("ARIMA models")
    assert "text/html" not in model.set_config(display="text")._repr_mimebundle_()
    panel = auto().fit(pd.concat({"a": sales(30), "b": sales(30)}).to_frame())
    assert "ARIMA models" not in panel._repr_html_()


@every_forecaster
def test_a_series_that_starts_with_gaps_has_effects_from_its_first_value(kind):
    y = sales().mask(np.arange(120) < 2)
    totals = make(kind).fit(y).effects().sum(axis=1)
    assert totals[2:].to_numpy() == pytest.approx(y[2:].to_numpy())
