"""The correlation behind a panel's paths."""

import numpy as np
import pytest
from scipy import stats

from sktime_bsma._panel import coupling
from tests.reference import Z


def simulate(weights, length, rng):
    own = np.sqrt(1 - weights**2)[:, None] * rng.normal(size=(len(weights), length))
    return weights[:, None] * rng.normal(size=length) + own


def variance_of_sum(loadings):
    return (loadings.sum(axis=0) ** 2).sum() + (1 - (loadings**2).sum(axis=1)).sum()


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("count", [10, 300])
@pytest.mark.parametrize("pattern", [[0.0], [0.7], [0.7, -0.7]])
def test_the_sd_of_a_total_is_right_on_average(pattern, count, ragged):
    rng, length, weights = np.random.default_rng(0), 100, np.resize(pattern, count)
    truth, ratios = weights.sum() ** 2 + (1 - weights**2).sum(), []
    for _ in range(12):
        errors = simulate(weights, length, rng)
        if ragged:
            errors[np.arange(length) < rng.integers(length - 30, size=(count, 1))] = np.nan
            errors[rng.random(errors.shape) < 0.05] = np.nan
        ratios.append(np.sqrt(variance_of_sum(coupling.loadings(errors)) / truth))
    assert abs(np.mean(ratios) - 1) < Z * stats.sem(ratios)


def test_a_young_series_is_as_correlated_as_the_old():
    rng, found = np.random.default_rng(0), []
    for _ in range(12):
        errors = simulate(np.full(20, 0.8), 200, rng)
        errors[0, :-40] = np.nan
        loadings = coupling.loadings(errors)
        found.append((loadings[1:] @ loadings[0]).mean())
    assert abs(np.mean(found) - 0.64) < Z * stats.sem(found)


def test_outliers_and_series_without_information_correlate_with_nothing():
    errors = np.random.default_rng(0).normal(size=(4, 200))
    errors[:2, 7], errors[2], errors[3] = 1e6, 3.0, np.nan
    loadings = coupling.loadings(errors)
    correlation = loadings @ loadings.T
    assert abs(correlation[0, 1]) < Z / np.sqrt(200)
    np.testing.assert_allclose(correlation[2:], 0, atol=1e-9)
    assert coupling.loadings(errors[1:]).shape == (3, 0)


def test_errors_are_standard_normal_and_meet_only_at_the_same_time(monkeypatch):
    loadings, n = np.array([[0.6, 0.5], [0.8, -0.1]]), 20_000

    def draw():
        noise = coupling.CoupledNoise(loadings, n, seed=0)
        return np.vstack([noise.errors(0, ["May", "June"]), noise.errors(1, ["June", "July"])])

    errors, expected = draw(), np.eye(4)
    expected[1, 2] = expected[2, 1] = loadings[0] @ loadings[1]
    np.testing.assert_allclose(np.cov(errors), expected, atol=Z * np.sqrt(2 / n))
    monkeypatch.setattr(coupling, "_CACHED_VALUES", 0)
    np.testing.assert_array_equal(draw(), errors)
