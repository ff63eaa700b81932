"""The compiled filter against dense linear algebra and statsmodels."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sktime_bsma._arima.conjugate import regress
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.orders import Orders, to_coefficients
from sktime_bsma._arima.polynomials import from_partial_autocorrelations, is_stable, log_jacobian
from tests import reference

ONE = np.ones((1, 1))
GAPS = {
    "none": [],
    "start": [0, 2, 3],
    "inside": [20, 21, 22, 37],
    "end": [57, 58, 59],
    "everywhere": [1, 2, 7, 9, 13, 14, 19, 26, 27, 28, 33, 39, 41, 46, 50, 51, 55, 59],
}


def dense_polynomials(orders, coefficients):
    sides = {True: [], False: []}
    for factor in orders.factors:
        sign = -1 if factor.is_ar else 1
        sides[factor.is_ar].append((factor.period, sign * coefficients[factor.rows]))
    ar, ma = reference.lag_polynomial(*sides[True]), reference.lag_polynomial(*sides[False][:2])
    for (j, k), value in zip(orders.lambda_pairs, coefficients[orders.lambda_rows], strict=True):
        ma[j + k * orders.periods[1]] += value
    return ar, np.convolve(ma, reference.lag_polynomial(*sides[False][2:]))


def deviance(orders, coefficients, y, X):
    observed = ~np.isnan(y)
    series = Filter(orders, observed, np.nan_to_num(y)[:, None], X)
    filtered = series.run(coefficients[:, None], ONE)
    fit = regress(filtered.gram)
    dof = series.scored.sum() - X.shape[1]
    return fit.sum_of_squares[0], (filtered.log_det + fit.log_det)[0], dof


@st.composite
def models(draw, max_seasons=2):
    periods = (1, *draw(st.lists(st.integers(2, 7), min_size=1, max_size=max_seasons, unique=True)))
    ar, ma = (
        (draw(st.integers(0, 3)), *(draw(st.integers(0, 2)) for _ in periods[1:])) for _ in "am"
    )
    differences = tuple(draw(st.integers(0, 1)) for _ in periods)
    orders = Orders(periods, ar, differences, ma, draw(st.booleans()))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    points = rng.uniform(-1, 1, (orders.n_coefficients, 1))
    if orders.n_coefficients and draw(st.booleans()):
        points[rng.integers(orders.lambda_rows.start)] = rng.choice([-3.0, 3.0])  # 0.9973
    return orders, to_coefficients(orders, points)[:, 0], rng


def simulate(orders, coefficients, n, rng):
    cov = reference.covariance(*dense_polynomials(orders, coefficients), n - orders.n_start)
    w = np.linalg.cholesky(cov) @ rng.normal(size=len(cov))
    return np.linalg.pinv(reference.difference_matrix(orders.difference_lags, n)) @ w


@given(models(), st.integers(0, 3))
def test_likelihood_equals_dense(model, n_regressors):
    orders, coefficients, rng = model
    y, X = simulate(orders, coefficients, 70, rng), rng.normal(size=(70, n_regressors))
    polynomials = dense_polynomials(orders, coefficients)
    expected = reference.integrated_deviance(*polynomials, orders.difference_lags, y, X)
    np.testing.assert_allclose(deviance(orders, coefficients, y, X), expected, rtol=1e-8, atol=1e-8)


@given(models(), st.integers(0, 2))
def test_likelihood_equals_statsmodels(model, n_regressors):
    orders, coefficients, rng = model
    y, X = simulate(orders, coefficients, 70, rng), rng.normal(size=(70, n_regressors))
    beta = rng.normal(size=n_regressors)
    ar, ma = dense_polynomials(orders, coefficients)
    differences = reference.difference_matrix(orders.difference_lags, 70)
    peer = SARIMAX(
        differences @ (y + X @ beta),
        differences @ X if n_regressors else None,
        order=(len(ar) - 1, 0, len(ma) - 1),
        tolerance=0,
    )
    peer.ssm.tolerance = 0
    series = Filter.of(orders, np.ones(70, bool), np.column_stack([y + X @ beta, X]))
    filtered = series.run(coefficients[:, None], np.r_[1, -beta][:, None])
    ours = -(len(differences) * np.log(2 * np.pi) + filtered.log_det + filtered.gram[0, 0]) / 2
    assert ours[0] == pytest.approx(peer.loglike(np.r_[beta, -ar[1:], ma[1:], 1]), rel=1e-8)


@given(models(), st.integers(0, 2), st.sampled_from([0.05, 0.3]))
def test_likelihood_with_gaps_equals_dense(model, n_regressors, share):
    orders, coefficients, rng = model
    y, X = simulate(orders, coefficients, 90, rng), rng.normal(size=(90, n_regressors))
    y[rng.random(90) < share] = np.nan
    differences = reference.difference_matrix(orders.difference_lags, 90)[:, np.isnan(y)]
    assume(np.isnan(y).any() and np.linalg.matrix_rank(differences) == np.isnan(y).sum())

    # The two differ by a constant of the gaps alone, which white noise measures.
    def ours_less_dense(orders, coefficients):
        polynomials = dense_polynomials(orders, coefficients)
        dense = reference.integrated_deviance(*polynomials, orders.difference_lags, y, X)
        return np.subtract(deviance(orders, coefficients, y, X), dense)

    constant = ours_less_dense(orders.without_coefficients(), np.empty(0))[1]
    np.testing.assert_allclose(ours_less_dense(orders, coefficients), [0, constant, 0], atol=1e-6)


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize(("d", "D"), [(0, 0), (1, 0), (1, 1)])
def test_gaps_and_forecasts_equal_statsmodels(gaps, d, D):
    orders, coefficients = Orders((1, 4), (1, 1), (d, D), (1, 1)), np.array([0.5, 0.3, -0.4, -0.6])
    y = simulate(orders, coefficients, 60, np.random.default_rng(0))
    y[gaps] = np.nan
    peer = SARIMAX(y, order=(1, d, 1), seasonal_order=(1, D, 1, 4), use_exact_diffuse=True)
    peer.ssm.tolerance = 0
    peer = peer.filter([0.5, -0.4, 0.3, -0.6, 1])

    series = Filter.of(orders, ~np.isnan(y), np.nan_to_num(y)[:, None])
    defined = np.flatnonzero(~series.diffuse)
    filtered = series.run(coefficients[:, None], ONE, record=defined, horizon=9)
    ours = -(series.scored.sum() * np.log(2 * np.pi) + filtered.log_det + filtered.gram[0, 0]) / 2
    assert ours[0] == pytest.approx(peer.llf_obs[series.scored].sum(), abs=1e-8)

    expected = peer.get_prediction(0, 68)
    future = filtered.future[..., 0]
    variances = np.cumsum(future[1] ** 2 - future[2] ** 2) + (future[3:] ** 2).sum(axis=0)
    steps = np.r_[defined, 60:69]
    mean, variance = np.hstack([filtered.moments[..., 0], [future[0], variances]])
    np.testing.assert_allclose(mean, expected.predicted_mean[steps], atol=1e-8)
    np.testing.assert_allclose(variance, expected.var_pred_mean[steps], rtol=1e-8)


def test_differences_give_what_levels_give():
    orders, rng = Orders((1, 4), (1, 0), (1, 1), (1, 1)), np.random.default_rng(0)
    series = Filter(orders, np.ones(41, bool), rng.normal(size=(41, 2)), rng.normal(size=(41, 1)))
    arguments = rng.uniform(-0.9, 0.9, (3, 20)), rng.normal(size=(2, 20))
    own = rng.normal(size=(41, 20))
    differences, levels = (series.run(*arguments, horizon=steps, own=own) for steps in (0, 1))
    np.testing.assert_allclose(differences.gram, levels.gram, atol=1e-7)
    np.testing.assert_allclose(differences.log_det, levels.log_det, atol=1e-7)


def test_long_series_is_exact_after_the_gains_settle():
    orders, coefficients = Orders((1, 4), (1, 0), (0, 0), (1, 1)), np.array([0.5, 0.2, -0.3])
    y = np.random.default_rng(0).normal(size=1500)
    y[[40, 41, 700]] = np.nan
    expected = reference.integrated_deviance(*dense_polynomials(orders, coefficients), (), y)
    np.testing.assert_allclose(
        deviance(orders, coefficients, y, np.empty((1500, 0))), expected, rtol=1e-10
    )


def test_hourly_model_equals_dense():
    orders = Orders((1, 24, 168), (1, 1, 0), (0, 1, 1), (1, 1, 1))
    coefficients, rng = np.array([0.8, 0.2, -0.3, -0.7, -0.5]), np.random.default_rng(0)
    y, X = rng.normal(size=600), rng.normal(size=(600, 1))
    expected = reference.integrated_deviance(
        *dense_polynomials(orders, coefficients), (24, 168), y, X
    )
    np.testing.assert_allclose(deviance(orders, coefficients, y, X), expected, rtol=1e-8)


def test_a_model_does_not_depend_on_its_batch():
    orders, rng = Orders((1, 4), (1, 0), (1, 0), (1, 1)), np.random.default_rng(0)
    series = Filter.of(orders, rng.random(80) > 0.1, rng.normal(size=(80, 1)))
    coefficients = rng.uniform(-0.9, 0.9, (3, 37))
    together = series.run(coefficients, np.ones((1, 37))).gram[0, 0]
    alone = [series.run(column[:, None], ONE).gram[0, 0, 0] for column in coefficients.T]
    np.testing.assert_allclose(together, alone, rtol=1e-12)


def test_rounding_near_several_unit_roots_gives_nan_not_a_good_fit():
    orders, rng = Orders((1, 12), (3, 2), (0, 0), (3, 2)), np.random.default_rng(0)
    series = Filter.of(orders, np.ones(60, bool), rng.normal(size=(60, 1)))
    filtered = series.run(
        to_coefficients(orders, 3 * rng.normal(size=(10, 5000))), np.ones((1, 5000))
    )
    valid = np.isfinite(filtered.log_det)
    assert 0 < valid.mean() < 1
    assert filtered.log_det[valid].min() > 0
    assert filtered.gram[0, 0, valid].min() > 0


def test_stability_agrees_with_the_roots():
    polynomials = np.vstack([np.ones(300), np.random.default_rng(0).normal(size=(4, 300)) * 0.5])
    expected = [np.abs(np.roots(column)).max() < 1 for column in polynomials.T]
    assert 0 < sum(expected) < 300
    assert is_stable(polynomials).tolist() == expected


def test_jacobian_of_partial_autocorrelations():
    partials, step = np.array([[0.5], [-0.3], [0.7], [0.2]]), 1e-6 * np.eye(4)
    change = from_partial_autocorrelations(partials + step) - from_partial_autocorrelations(
        partials - step
    )
    assert log_jacobian(partials)[0] == pytest.approx(np.linalg.slogdet(change / 2e-6)[1])
