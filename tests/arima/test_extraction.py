"""The split and the banded extraction, against spectra and dense matrices."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from sktime_bsma._arima.decomposition.canonical import decompose
from sktime_bsma._arima.decomposition.extraction import Extractor
from sktime_bsma._arima.orders import Orders

# name: periods, AR orders, differences, MA orders, coefficients
MODELS = {
    "airline": ((1, 12), (0, 0), (1, 1), (1, 1), [-0.4, -0.6]),
    "transitory": ((1, 4), (2, 0), (1, 1), (0, 1), [-0.5, -0.3, -0.6]),
    "stationary trend": ((1, 7), (1, 0), (0, 1), (1, 1), [0.9, -0.3, -0.9]),
    "stationary season": ((1, 4), (1, 1), (0, 0), (0, 1), [0.6, 0.9, -0.4]),
    "seasonal AR and difference": ((1, 4), (0, 1), (1, 1), (1, 1), [0.3, -0.5, -0.7]),
    "negative seasonal AR": ((1, 4), (0, 1), (1, 1), (1, 0), [-0.4, -0.5]),
    "two seasons": ((1, 3, 6), (0, 0, 0), (0, 1, 1), (1, 1, 1), [0.3, -0.8, -0.7]),
    "long MA": ((1, 4), (0, 0), (1, 1), (2, 1), [-0.4, -0.1, -0.6]),
    "no season": ((1,), (1,), (1,), (1,), [0.5, -0.8]),
    "seasonal MA alone": ((1, 12), (0, 0), (1, 0), (1, 1), [-0.4, 0.3]),
    "zero coefficients": ((1, 4), (1, 0), (0, 1), (1, 1), [0.0, 0.0, 0.0]),
    "white noise": ((1,), (1,), (0,), (0,), [0.0]),
}
WAVES = np.exp(-1j * np.pi * (np.arange(20_000) + 0.5) / 20_000)


def split(*model):
    return decompose(Orders(*model[:4]), np.array(model[4]))


def power(ar, covariances):
    numerator = np.polyval(covariances, WAVES) / WAVES ** (len(covariances) // 2)
    return numerator.real / np.abs(np.polyval(ar, WAVES)) ** 2


def model_power(*model):
    orders = Orders(*model[:4])
    ar, ma = (each[:, 0] for each in orders.polynomials(np.array(model[4])[:, None]))
    differences = np.prod([1 - WAVES**lag for lag in orders.difference_lags], axis=0)
    return np.abs(np.polyval(ma, WAVES) / np.polyval(ar, WAVES) / differences) ** 2


def prior(process, unit, n):
    """Return a component's covariance from a zero start, and the columns of its free start."""
    stationary = np.polydiv(process.ar[::-1], unit[::-1])[0][::-1]
    angles = np.outer(np.arange(n), np.angle(WAVES))
    covariance = toeplitz(np.cos(angles) @ power(stationary, process.covariances) / len(WAVES))
    integrate = lfilter([1], unit, np.eye(n), axis=0)
    return integrate @ covariance @ integrate.T, integrate[:, : len(unit) - 1]


def dense(model, y, length):
    """Return the mean and covariance of the trend and of the season, by universal kriging."""
    units = [np.ones(1)] * 3
    for lag in model.difference_lags:
        units[:2] = np.convolve(units[0], [1, -1]), np.convolve(units[1], np.ones(lag))
    parts = model.trend, model.season, model.irregular
    covariances, starts = zip(*map(prior, parts, units, [length] * 3), strict=True)
    seen, free = np.flatnonzero(~np.isnan(y)), np.hstack(starts)
    corner = np.zeros((free.shape[1],) * 2)
    system = np.block([[sum(covariances)[np.ix_(seen, seen)], free[seen]], [free[seen].T, corner]])
    for k in range(2):
        own = np.hstack([start * (j == k) for j, start in enumerate(starts)])
        crossed = np.hstack([covariances[k][:, seen], own])
        weights = np.linalg.solve(system, crossed.T).T
        yield weights[:, : len(seen)] @ y[seen], covariances[k] - weights @ crossed.T


def series(n, gaps):
    rng = np.random.default_rng(0)
    y = 0.3 * rng.normal(size=n).cumsum() + np.resize(rng.normal(size=12), n) + rng.normal(size=n)
    y[gaps] = np.nan
    return y


@pytest.mark.parametrize("name", MODELS)
def test_the_spectra_add_up_and_the_irregular_has_all_the_noise(name):
    model = split(*MODELS[name])
    season, trend, irregular = (power(*part) for part in model[:3])
    total = model_power(*MODELS[name])
    assert model.kind == "canonical"
    np.testing.assert_allclose((season + trend + irregular)[total < 1e4], total[total < 1e4], 1e-6)
    assert abs(season.min()) < 1e-6 and abs(trend.min()) < 1e-6 and irregular.min() > -1e-7


def test_a_model_without_a_split_gains_the_least_noise_that_gives_it_one():
    airline = *MODELS["airline"][:4], [-0.4, 0.25]
    model, total = split(*airline), model_power(*airline)
    season, trend, irregular = (power(*part) for part in model[:3])
    noise = (season + trend + irregular - total)[total < 1e2]
    assert model.kind == "nearest"
    assert noise.min() > 0.01 and np.ptp(noise) < 1e-6
    assert abs((trend + irregular).min()) < 1e-6


def test_a_model_far_from_any_split_gives_way_to_the_airline_model():
    model = split(*MODELS["airline"][:4], [0.5, 0.9])
    airline = split(*MODELS["airline"][:4], [-0.6, -0.6])
    assert model.kind == "airline"
    np.testing.assert_allclose(model.season.covariances, airline.season.covariances)


def test_a_seasonal_ar_factor_that_its_ma_factor_outweighs_is_no_season():
    assert not split((1, 12), (0, 1), (1, 0), (1, 1), [0.3, -0.4, -0.6]).season.covariances.any()


@pytest.mark.parametrize("gaps", [[], [0, 1, 5, 20, 21, 22, 23, 24, 37, 49]], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", MODELS)
def test_means_equal_the_dense_reference(name, gaps):
    model, y = split(*MODELS[name]), series(50, gaps)
    signals = Extractor(model, ~np.isnan(y), 58).means(y[:, None])
    for fast, (mean, _) in zip((signals.trend, signals.season), dense(model, y, 58), strict=True):
        np.testing.assert_allclose(fast[:, 0], mean, atol=1e-6)


@pytest.mark.parametrize("n", [230, 450])
@pytest.mark.parametrize("ar", [(0, 0), (1, 1)])
def test_a_long_season_splits_columns_together_as_it_does_each_alone(ar, n):
    model = split((1, 110), ar, (1, 1 - ar[1]), (1, 1), [*[0.3, 0.9][: sum(ar)], -0.4, -0.6])
    columns = np.random.default_rng(0).normal(size=(n, 2)).cumsum(axis=0)
    extractor = Extractor(model, np.ones(n, bool), n + 20)
    together = extractor.means(columns)
    for both, alone in zip(together, extractor.means(columns[:, 1:]), strict=True):
        np.testing.assert_allclose(both[..., 1:], alone, atol=1e-7)


def test_a_series_shorter_than_the_ar_polynomial():
    model, y = split(*MODELS["seasonal AR and difference"]), series(8, [])
    (trend, _), _ = dense(model, y, 8)
    signals = Extractor(model, ~np.isnan(y), 8).means(y[:, None])
    np.testing.assert_allclose(signals.trend[:, 0], trend, atol=1e-6)


@pytest.mark.parametrize("name", ["airline", "transitory", "stationary season", "two seasons"])
def test_draws_have_the_dense_means_and_variances_of_levels_and_changes(name):
    model, y, count = split(*MODELS[name]), series(50, [3, 20, 21, 22]), 3000
    extractor, rng = Extractor(model, ~np.isnan(y), 54), np.random.default_rng(0)
    signals = extractor.draws(np.tile(y[:, None], count), np.full(count, 2.0), rng)
    contrasts = np.vstack([np.eye(54), np.diff(np.eye(54), axis=0)])
    for draws, (mean, cov) in zip(signals[1:3], dense(model, y, 54), strict=True):
        sds = 2 * np.sqrt(np.diag(contrasts @ cov @ contrasts.T))
        scores = contrasts @ (draws - mean[:, None]) / sds[:, None]
        # 4.5 standard errors, since each case makes 428 comparisons
        assert np.abs(scores.mean(axis=1)).max() < 4.5 / np.sqrt(count)
        assert np.abs(scores.var(axis=1) - 1).max() < 4.5 * np.sqrt(2 / count)
