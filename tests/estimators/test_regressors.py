"""Awkward regressors."""

import numpy as np
import pandas as pd
import pytest

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster
from tests.kinds import (
    every_estimator,
    every_forecaster,
    few_draws,
    linear,
    make,
    outcome,
    quarterly,
    regressors,
)

pytestmark = few_draws

X = regressors()
Y = quarterly() + 10 * X["price"][:48]


@every_estimator
def test_redundant_columns_are_dropped_by_name(kind):
    extra = X.assign(
        one=1.0,
        copy=X["price"],
        mix=X["price"] - 2 * X["heat"],
        q1=X.index.quarter == 1,
        time=range(60),
    )
    with pytest.warns(UserWarning, match=r"\['one', 'copy', 'mix', 'q1', 'time'\]"):
        padded = outcome(kind, Y, extra, d=1, D=1, **linear(kind))
    np.testing.assert_allclose(padded, outcome(kind, Y, X, d=1, D=1, **linear(kind)), rtol=1e-5)


def test_a_constant_column_serves_if_there_is_no_intercept():
    ones = X.assign(one=1.0)
    own = make(BayesianSMAForecaster, d=0, D=0, with_intercept=False).fit(Y, ones).summary()
    assert own.loc["beta[one]", "mean"] == pytest.approx(quarterly().mean(), abs=2)


@every_forecaster
def test_units_of_x_change_nothing(kind):
    np.testing.assert_allclose(
        outcome(kind, Y, X * [1e-12, 1e3] + [0, 1e9]), outcome(kind, Y, X), rtol=1e-6
    )


@every_forecaster
def test_rows_and_columns_are_matched_by_label(kind):
    model = make(kind).fit(Y, X[:48])
    expected = model.predict(range(1, 6), X[48:53])
    pd.testing.assert_series_equal(model.predict(range(1, 6), X[["heat", "price"]]), expected)
    np.testing.assert_array_equal(model.predict([2, 5], X.iloc[[49, 52]]), expected.iloc[[1, 4]])
    dearer = model.predict([2], X.assign(price=X["price"] + 1)) - model.predict([2], X)
    assert dearer.item() == pytest.approx(10, abs=1)


@every_forecaster
@pytest.mark.parametrize(
    ("future", "message"),
    [
        (None, r"\['price', 'heat'\] at 2012Q1"),
        (X[48:50], "2012Q3"),
        (X.rename(columns={"heat": "cold"}), "cold"),
        (X[["price"]], "heat"),
        (X.assign(heat=X["heat"].mask(X.index == "2012Q2")), r"\['heat'\] at 2012Q2"),
        (X.assign(heat=np.inf), "infinite at 2012Q1"),
    ],
)
def test_unusable_future_regressors_are_named(kind, future, message):
    model = make(kind).fit(Y, X)
    for method in (model.predict, model.predict_interval, model.sample_paths):
        with pytest.raises(ValueError, match=message):
            method([1, 2, 3], future)


@every_estimator
def test_a_value_without_its_regressors_counts_as_missing(kind):
    holed, gap = X.assign(heat=X["heat"].mask(X.index == "2003Q2")), Y.mask(Y.index == "2003Q2")
    expected = outcome(kind, gap, holed)
    np.testing.assert_array_equal(
        *(outcome(kind, gap, each, **linear(kind)) for each in (X, holed))
    )
    with pytest.warns(UserWarning, match=r"\['heat'\] at 2003Q2.*count as missing"):
        np.testing.assert_array_equal(outcome(kind, Y, holed), expected)


@pytest.mark.filterwarnings("error::UserWarning")
@every_estimator
def test_the_first_rows_of_a_lagged_column_pass_in_silence(kind):
    lagged = X.assign(heat=X["heat"].shift(2))
    expected = outcome(kind, Y[2:], lagged, **linear(kind))
    for each in (lagged, lagged.dropna()):
        np.testing.assert_allclose(outcome(kind, Y, each, **linear(kind)), expected, rtol=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
def test_regressors_that_come_late_bring_their_value_back():
    def fitted():
        return make(BayesianSMAForecaster).fit(Y[:44], X)

    holed = X.assign(heat=X["heat"].mask(X.index == Y.index[45]))
    with pytest.warns(UserWarning, match="2011Q2"):
        model = fitted().update(Y[44:47], holed, update_params=False)
    model.update(Y[:47], holed, update_params=False)  # nothing new, so no second warning
    assert np.isnan(model.predict([-1]).item())
    model.update(Y[47:], X, update_params=False)
    expected = fitted().update(Y[44:], X, update_params=False).predict([1, 2], X)
    pd.testing.assert_series_equal(model.predict([1, 2], X), expected)


@pytest.mark.parametrize(
    ("unusable", "message"),
    [(X.assign(heat=np.nan), r"\['heat'\] at 2000Q1"), (X.to_timestamp(), "Its labels are")],
)
def test_regressors_that_leave_no_value_are_refused(unusable, message):
    with pytest.raises(ValueError, match=message):
        make(BayesianSMAForecaster).fit(Y, unusable)


@every_estimator
def test_booleans_are_numbers(kind):
    flags = X > 0
    for each in (flags, flags.astype("boolean")):
        np.testing.assert_array_equal(outcome(kind, Y, each), outcome(kind, Y, flags.astype(float)))


def test_an_array_of_integers_is_matched_by_position():
    counts = (10 * X).round()
    model = make(BayesianSMAForecaster).fit(Y, counts[:48].to_numpy(dtype=int))
    expected = make(BayesianSMAForecaster).fit(Y, counts).predict([1, 2], counts)
    np.testing.assert_allclose(model.predict([1, 2], counts[48:50].to_numpy(dtype=int)), expected)


@every_forecaster
def test_arrays_are_matched_by_position(kind):
    model = make(kind, sp=4, calendar_effects=None, **linear(kind))
    labelled = model.fit(Y[:44], X).update(Y[44:], X, update_params=False).predict([1, 3], X)
    y, x = Y.to_numpy(), X.to_numpy()
    model.fit(y[:44], x[:44]).update(y[44:], x[44:48], update_params=False)
    for future in (x[48:51], x[[48, 50]]):
        np.testing.assert_allclose(np.ravel(model.predict([1, 3], future)), labelled)
    with pytest.raises(ValueError, match="array of 5 rows"):
        model.predict([1, 3], x[48:53])


@every_forecaster
def test_x_that_the_fit_never_saw_is_refused(kind):
    with pytest.raises(ValueError, match="fitted with no X"):
        make(kind).fit(Y).predict([1], X)


def test_automatic_names_a_column_that_its_seasons_explain():
    promotions = pd.DataFrame({"promotion": X.index.quarter == 2}, X.index)
    with pytest.warns(UserWarning, match=r"\['promotion'\] of X were dropped"):
        model = make(AutoBayesianSARMAForecaster, regressor_effects="linear")
        model.fit(quarterly(16), promotions)
    assert set(model.models_["D"]) == {0, 1}
