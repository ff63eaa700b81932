"""Categories and text in X."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import BayesianOrderSelector, BayesianSMAForecaster
from tests.kinds import (
    every_estimator,
    few_draws,
    linear,
    make,
    outcome,
    quarterly,
    regressors,
)

pytestmark = few_draws

X = regressors()[["price"]].assign(ad=np.random.default_rng(2).choice(["no", "tv", "web"], 60))
LIFT = X["ad"].map({"no": 0, "tv": 30, "web": 10}).astype(float)
Y = quarterly() + LIFT[:48]
DUMMIES = pd.get_dummies(X, drop_first=True)


def fitted(y=Y, X=X):
    return make(BayesianSMAForecaster).fit(y, X)


@every_estimator
def test_text_is_encoded_as_dummies(kind):
    np.testing.assert_array_equal(
        *(outcome(kind, Y, each, **linear(kind)) for each in (X, DUMMIES))
    )


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "column",
    [
        X["ad"].astype("string"),
        X["ad"].astype(pd.CategoricalDtype(["unused", "no", "tv", "web"])),
        X["ad"].map({"no": 1, "tv": 2, "web": 3}).astype("category"),
        X["ad"].map({"no": "01", "tv": "02", "web": "03"}),
        pd.cut(LIFT.replace(10, 50), [-1, 1, 40, 60]),
    ],
    ids=["string", "unused", "numbered", "codes", "intervals"],
)
def test_every_kind_of_category(column):
    own = X.assign(ad=column)
    model = pickle.loads(pickle.dumps(fitted(X=own)))
    expected = fitted(X=DUMMIES).predict([1, 2], DUMMIES)
    # The future has fewer categories than the past, and under another dtype.
    future = own[48:50].astype({"ad": object})
    pd.testing.assert_series_equal(model.predict([1, 2], future), expected)


def test_each_column_knows_its_source():
    model = fitted(X=X[["ad", "price"]])
    assert model._record().history.columns == ("ad=tv", "ad=web", "price")
    assert model._record().history.sources == ("ad", "ad", "price")
    assert model.summary().loc["beta[ad=tv]", "mean"] == pytest.approx(30, abs=1.5)


def test_a_new_category_is_refused_by_name_until_a_refit_has_seen_it():
    radio = X.assign(ad=X["ad"].mask(X.index.isin(X.index[[45, 49]]), "radio"))
    y = quarterly() + LIFT.mask(radio["ad"] == "radio", -20)[:48]
    model = fitted(y[:44], radio)  # rows after the series teach nothing
    with pytest.raises(ValueError, match=r"X\['ad'\] has the category 'radio' at 2011Q2"):
        model.predict([1, 2], radio)
    with pytest.raises(ValueError, match=r"'radio'.*update_params=True"):
        model.update(y[44:], radio, update_params=False)
    model.update(y[44:], radio[44:])
    expected = fitted(y, radio).predict([1, 2], radio)
    pd.testing.assert_series_equal(model.predict([1, 2], radio), expected, atol=0.5)


def test_a_category_seen_only_where_y_is_missing_has_no_effect_to_give():
    model = fitted(Y.mask(X["ad"][:48] == "web"))
    with pytest.raises(ValueError, match="'web'"):
        model.predict([1], X.assign(ad="web"))


def test_a_lone_category_is_dropped_and_may_gain_company():
    late = X.assign(ad=X["ad"].mask(np.arange(60) < 30, "no"))
    with pytest.warns(UserWarning, match="ad=no"):
        selector = make(BayesianOrderSelector).fit(Y[:30], late)
    pd.testing.assert_frame_equal(
        selector.update(Y[30:], late[30:]).probabilities_,
        make(BayesianOrderSelector).fit(Y, late).probabilities_,
    )


def test_a_missing_category_is_a_missing_row():
    holed = X.assign(ad=X["ad"].mask(X.index.isin(X.index[[9, 49]])))
    with pytest.warns(UserWarning, match=r"\['ad'\] at 2002Q2"):
        model = fitted(X=holed)
    expected = fitted(Y.mask(Y.index == "2002Q2")).predict([1], X)
    pd.testing.assert_series_equal(model.predict([1], holed), expected)
    with pytest.raises(ValueError, match=r"\['ad'\] at 2012Q2"):
        model.predict([2], holed)


def test_each_series_of_a_panel_has_its_own_categories():
    other = X.assign(ad=X["ad"].replace("web", "mail"))
    panel_X = pd.concat({"a": X, "b": other})
    model = fitted(pd.concat({"a": Y, "b": Y + 1}).to_frame("y"), panel_X)
    forecast = model.predict([1, 2, 3], panel_X)["y"]
    np.testing.assert_allclose(forecast["a"], fitted().predict([1, 2, 3], X))
    np.testing.assert_allclose(forecast["b"], fitted(Y + 1, other).predict([1, 2, 3], other))


def test_text_in_an_array_and_in_polars():
    pl = pytest.importorskip("polars")
    expected = fitted().predict([1, 2], X)
    rows = X.to_numpy()
    np.testing.assert_allclose(fitted(X=rows[:48]).predict([1, 2], rows[48:50]), expected)
    frame = pl.DataFrame({name: X[name].tolist() for name in X})
    model = make(BayesianSMAForecaster, sp=4).fit(pl.DataFrame({"y": Y.to_numpy()}), frame)
    np.testing.assert_allclose(model.predict([1, 2], frame).to_numpy()[:, -1], expected)


def test_text_where_numbers_were_fitted():
    with pytest.raises(TypeError, match=r"X\['price'\] was fitted as numbers"):
        fitted().predict([1], X.assign(price="dear"))
