"""Awkward values of y."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_bsma import (
    AutoBayesianSARMAForecaster,
    BayesianOrderSelector,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
)
from tests.kinds import (
    FIXED,
    every_estimator,
    every_forecaster,
    few_draws,
    make,
    outcome,
    quarterly,
)

pytestmark = few_draws

T = np.arange(56.0)
PATTERNS = {
    "constant": np.full(56, 7.3),
    "zeros": np.zeros(56),
    "line": 5 + 0.7 * T,
    "line through zero": 1e6 - 3e4 * T,
    "season": np.tile([3.0, 9, 4, 1], 14),
    "season on a line": np.tile([3.0, 9, 4, 1], 14) + T,
}


def assert_finite_and_ordered(model, fh=range(1, 9)):
    quantiles = model.predict_quantiles(fh, alpha=[0.025, 0.25, 0.5, 0.75, 0.975]).to_numpy()
    assert np.isfinite(quantiles).all()
    assert np.isfinite(model.predict(fh)).all()
    assert (np.diff(quantiles, axis=1) >= 0).all()
    return quantiles


@every_estimator
@pytest.mark.parametrize("values", PATTERNS.values(), ids=PATTERNS)
def test_an_exact_pattern_continues(kind, values):
    model = make(kind, sp=4)
    if kind is BayesianOrderSelector:
        model = model * BayesianSMAForecaster(n_draws=100, random_state=0)
    quantiles = assert_finite_and_ordered(model.fit(pd.Series(values[:48])))
    np.testing.assert_allclose(quantiles.T, [values[48:]] * 5, atol=1e-4 * (1 + np.ptp(values)))


@pytest.mark.parametrize("likelihood", ["exact", "approximate"])
@pytest.mark.parametrize("kind", FIXED)
def test_a_constant_needs_no_differencing(kind, likelihood):
    model = make(kind, sp=4, d=0, D=0, likelihood=likelihood).fit(pd.Series(PATTERNS["constant"]))
    np.testing.assert_allclose(assert_finite_and_ordered(model), 7.3, rtol=1e-5)


@every_forecaster
@pytest.mark.parametrize("spike", [0, 20, 47, None])
def test_spikes_and_intermittent_counts(kind, spike):
    y = np.random.default_rng(0).poisson(0.3, 48) if spike is None else 100 * (T[:48] == spike)
    assert (
        np.abs(
            assert_finite_and_ordered(
                make(kind, sp=4, **({"d": 0, "D": 0} if kind in FIXED else {})).fit(pd.Series(y))
            )
        ).max()
        < 6 * y.max()
    )


@pytest.mark.parametrize("kind", [*FIXED, BayesianOrderSelector])
def test_too_short_is_refused_with_the_length_that_works(kind):
    assert_names_the_length_that_works(make(kind, d=1, D=1))


@pytest.mark.filterwarnings("ignore:Of the approximate")
def test_the_approximate_likelihood_names_its_own_length():
    assert_names_the_length_that_works(make(BayesianSMAForecaster, likelihood="approximate"))


def assert_names_the_length_that_works(model):
    with pytest.raises(ValueError, match=r"needs (at least )?\d+") as refusal:
        model.fit(quarterly(5))
    needed = int(refusal.value.args[0].split("needs ")[1].removeprefix("at least ").split(".")[0])
    with pytest.raises(ValueError, match="needs"):
        model.fit(quarterly(needed - 1))
    assert model.fit(quarterly(needed)).is_fitted


@pytest.mark.parametrize("n", [3, 4, 5, 8, 13, 23, 24, 26])
def test_automatic_forecasts_from_three_values_up(airline, n):
    model = make(AutoBayesianSARMAForecaster).fit(airline[:n])
    assert 50 < np.median(assert_finite_and_ordered(model)) < 250
    assert n >= 24 or not model.models_["D"].any()


def test_automatic_refuses_two_values(airline):
    with pytest.raises(ValueError, match="needs 3"):
        make(AutoBayesianSARMAForecaster).fit(airline[:2])


@every_estimator
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_level(kind, scale, shift):
    y = quarterly() - 100
    moved = outcome(kind, y * scale + shift)
    moved = moved if kind is BayesianOrderSelector else (moved - shift) / scale
    np.testing.assert_allclose(moved, outcome(kind, y), atol=1e-3)


@every_forecaster
@pytest.mark.parametrize("boxcox", [0, 0.5, -1])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_under_a_transform(kind, boxcox, scale):
    y = quarterly()
    np.testing.assert_allclose(
        outcome(kind, y * scale, boxcox=boxcox) / scale, outcome(kind, y, boxcox=boxcox), rtol=1e-6
    )


@every_estimator
def test_numeric_types_and_containers(kind):
    y = quarterly().round()
    expected = outcome(kind, y)
    for dtype in (int, np.uint8, np.float32, "Int64", "Float64", object):
        np.testing.assert_array_equal(outcome(kind, y.astype(dtype)), expected)
    expected = outcome(kind, y, calendar_effects=None)  # arrays have no dates
    for other in (
        y.to_frame("sales"),
        y.map(Decimal),
        y.to_numpy(),
        y.to_numpy(dtype=int)[:, None],
    ):
        np.testing.assert_array_equal(outcome(kind, other, sp=4, calendar_effects=None), expected)
    gaps = y.mask(y.index == "2005Q1")
    np.testing.assert_array_equal(outcome(kind, gaps.astype("Int64")), outcome(kind, gaps))


@every_estimator
@pytest.mark.parametrize("bad", [np.inf, -np.inf, "n/a", "12"])
def test_infinity_and_text_are_named(kind, bad):
    y = quarterly().astype(object)
    y.iloc[[9, 30]] = bad
    with pytest.raises((TypeError, ValueError), match="2002Q2"):
        make(kind).fit(y)


@every_estimator
def test_nothing_but_nan(kind):
    with pytest.raises(ValueError, match="all NaN, from 2000Q1"):
        make(kind).fit(quarterly() * np.nan)


@every_forecaster
def test_gaps_at_the_start_inside_and_at_the_end(kind):
    complete = quarterly(80)
    gaps = np.isin(np.arange(80), [0, 1, 3, 4, *range(15, 70, 4), 16, 17, 78, 79])
    y = complete.mask(gaps)
    before = y.copy()
    model = make(kind).fit(y)
    pd.testing.assert_series_equal(y, before)
    assert model.predict([1]).index[0] == complete.index[-1] + 1
    shorter = make(kind).fit(y[2:-2])
    np.testing.assert_allclose(model.predict([1, 2]), shorter.predict([3, 4]))
    lower, upper = model.predict_interval(y.index[gaps][4:], coverage=0.999).to_numpy().T
    assert ((lower < complete[gaps][4:]) & (complete[gaps][4:] < upper)).all()


@every_estimator
def test_a_quarter_that_is_never_observed(kind):
    y = quarterly().mask(lambda y: y.index.quarter == 3)
    if kind in FIXED:
        with pytest.raises(ValueError, match="never observed"):
            make(kind).fit(y)
    else:
        assert np.abs(outcome(kind, y)).max() < 1000


@every_forecaster
@pytest.mark.parametrize(("boxcox", "value"), [(0, 0), (0, -1), (0.5, -1), (-1, 0)])
def test_values_outside_the_transform_are_named(kind, boxcox, value):
    with pytest.raises(ValueError, match=r"boxcox.*2001Q1"):
        make(kind, boxcox=boxcox).fit(quarterly().mask(lambda y: y.index == "2001Q1", value))


def test_automatic_leaves_out_transforms_that_do_not_apply(airline):
    assert (
        make(AutoBayesianSARMAForecaster)
        .fit(airline - airline.min() - 1)
        .models_["boxcox"]
        .isna()
        .all()
    )


@every_forecaster
@pytest.mark.parametrize("boxcox", [-1, 0, 0.5, 2])
def test_wide_intervals_survive_the_back_transform(kind, boxcox):
    y = pd.Series(np.exp(2 * np.random.default_rng(0).normal(size=40)))
    model = make(kind, sp=4, boxcox=boxcox).fit(y)
    assert assert_finite_and_ordered(model, [1, 10, 3000]).min() >= 0
    assert np.isfinite(model.predict_var([1, 3000])).all(axis=None)


@every_forecaster
def test_in_sample_is_nan_only_where_undefined(kind):
    model = make(kind, d=1, D=1).fit(quarterly())
    assert model.predict_residuals().isna().tolist() == [True] * 5 + [False] * 43
    assert model.predict_interval(range(-47, 1)).isna().sum().tolist() == [5, 5]
    assert model.predict_residuals().abs().max() < 6


@st.composite
def untidy_series(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 70))
    values = draw(st.sampled_from([rng.normal, rng.standard_cauchy, rng.exponential]))(size=n)
    for _ in range(draw(st.integers(0, 2))):
        values = values.cumsum()
    values = draw(st.sampled_from([values, values.round(), np.sign(values)]))
    values = values * 10.0 ** draw(st.integers(-12, 12))
    values[rng.random(n) < draw(st.sampled_from([0, 0.1, 0.3]))] = np.nan
    start = draw(st.integers(0, n))
    values[start : start + draw(st.integers(0, 6))] = np.nan
    return pd.Series(values)


ORDER, BIT = st.integers(0, 2), st.integers(0, 1)
SHARED = {
    "sp": st.sampled_from([1, 2, 4, 7, (2, 5)]),
    "boxcox": st.sampled_from([None, None, 0, 0.5]),
}
MODELS = st.one_of(
    st.builds(
        BayesianSARMAForecaster,
        p=ORDER,
        q=ORDER,
        P=BIT,
        Q=BIT,
        d=ORDER,
        D=BIT,
        with_intercept=st.booleans(),
        likelihood=st.sampled_from(["exact", "exact", "approximate"]),
        **SHARED,
    ),
    st.builds(AutoBayesianSARMAForecaster, sp=SHARED["sp"]),
)
REFUSALS = "too short|needs|no observed value|never observed|missing|stationary|too little noise"


@pytest.mark.filterwarnings("ignore:Of the approximate", "error::RuntimeWarning")
@settings(max_examples=120)
@given(untidy_series(), MODELS)
def test_any_series_gets_finite_ordered_intervals_or_a_clear_refusal(y, model):
    model.set_params(n_draws=40, random_state=0)
    try:
        model.fit(y)
    except ValueError:
        with pytest.raises(ValueError, match=REFUSALS):
            model.fit(y)
    else:
        assert_finite_and_ordered(model)


def test_residuals_keep_the_type_of_y_and_owe_it_nothing():
    y, model = quarterly().rename("sales"), make(BayesianSMAForecaster, sp=4)
    expected = model.fit(y).predict_residuals()
    pd.testing.assert_frame_equal(
        model.clone().fit(y.to_frame()).predict_residuals(), expected.to_frame()
    )
    array = y.to_numpy()
    np.testing.assert_array_equal(
        np.ravel(model.clone().fit(array).predict_residuals(array)), expected
    )
    y.iloc[-1] = 0
    pd.testing.assert_series_equal(model.predict_residuals(), expected)


def test_three_values_on_a_line():
    model = make(AutoBayesianSARMAForecaster, sp=1).fit(pd.Series([1, 2, 3]))
    lower, upper = model.predict_interval([1, 7], coverage=0.95).to_numpy().T
    assert (lower <= 3).all()  # it may stop there
    assert (upper >= [4, 10]).all()  # or go on
