"""The shocks' linear algebra and their sampler, against dense matrices and enumeration."""

from itertools import product

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.special import softmax

from sktime_bsma import simulate_sarma
from sktime_bsma._arima.orders import Orders
from sktime_bsma._effects.shocks import prior, scenarios, shortlist
from sktime_bsma._effects.shocks.precision import Precision
from sktime_bsma._effects.shocks.stretch import Stretch
from tests.reference import Z, lag_polynomial, level_precision

N = 40
ORDERS = Orders((1, 4), (1, 0), (1, 1), (1, 1))
COEFFICIENTS = np.array([0.3, -0.5, -0.6])
PRECISION = level_precision([1, -0.3], lag_polynomial((1, [-0.5]), (4, [-0.6])), (1, 4), N)[0]
LAGS = np.arange(N)[:, None] - np.arange(N)
SHAPES = np.hstack([np.tril(decay ** np.abs(LAGS)) for decay in (0.0, 1.0, 0.7)])


@pytest.fixture
def case():
    """A stretch with gaps and a regressor, and the dense precision that is left after those."""
    z = simulate_sarma(N, 0.3, -0.5, Theta=-0.6, sp=4, d=1, D=1, random_state=0).to_numpy().copy()
    z[20:] += 3.5
    z[30] -= 3
    z[[9, 25]] = np.nan
    x = np.cos(np.arange(N))[:, None]
    flat = np.hstack([np.eye(N)[:, [9, 25]], x])
    weighted = PRECISION @ flat
    left = PRECISION - weighted @ np.linalg.solve(flat.T @ weighted, weighted.T)
    return Stretch(ORDERS, COEFFICIENTS, z[:, None], x, np.zeros(1), 0), np.nan_to_num(z), left


def test_the_precision_is_the_dense_one():
    product = Precision(ORDERS, COEFFICIENTS, N).times(np.eye(N))
    np.testing.assert_allclose(product, PRECISION, atol=1e-9)


def test_cross_products_are_the_dense_ones(case):
    stretch, z, precision = case
    gram, some = SHAPES.T @ precision @ SHAPES, np.array([3, N + 20, 2 * N + 12, N - 1])
    np.testing.assert_allclose(stretch.scores[0], SHAPES.T @ precision @ z, atol=1e-8)
    np.testing.assert_allclose(stretch.information, np.diag(gram), atol=1e-8)
    np.testing.assert_allclose(stretch.cross_products(N + 20), gram[N + 20], atol=1e-8)
    np.testing.assert_allclose(stretch.among(some), gram[np.ix_(some, some)], atol=1e-8)
    assert stretch.squares[0] == pytest.approx(z @ precision @ z)
    assert stretch.dof == N - 5 - 3


def test_probabilities_and_sizes_match_enumeration(case):
    stretch, z, precision = case
    shocks = np.array([19, 20, 30, 31, N + 19, N + 20, N + 21, 2 * N + 20, 2 * N + 30])
    listed = shortlist.listed(stretch, shocks, np.zeros(N), np.array([0.1, 0.1, 0.1]))
    size_precision, subsets = prior.precisions(np.zeros(1)), list(product((False, True), repeat=9))
    logs, means = [], np.zeros((len(subsets), 9))
    for inside, mean in zip(np.array(subsets), means, strict=True):
        X = SHAPES[:, shocks[inside]]
        gram, scores = X.T @ precision @ X + size_precision * np.eye(X.shape[1]), z @ precision @ X
        mean[inside] = np.linalg.solve(gram, scores)
        squares = z @ precision @ z - scores @ mean[inside]
        log_prior = listed.log_odds @ inside + inside @ listed.bonus @ inside / 2
        logs.append(log_prior - (np.linalg.slogdet(gram)[1] + stretch.dof * np.log(squares)) / 2)
    weights, rng, n = softmax(logs), np.random.default_rng(0), 40_000
    assert np.sum((weights @ subsets > 0.05) & (weights @ subsets < 0.95)) >= 3  # real doubt

    included = scenarios.draw_inclusion(stretch, listed, 0.0, n, rng)
    events = scenarios.with_sizes(stretch, listed, included, np.zeros(1), rng)
    sizes = np.zeros((n, 9))
    sizes[events.owners, shocks.searchsorted(events.kinds * N + events.steps)] = events.sizes[0]
    for draws, exact in ((1.0 * included, weights @ subsets), (sizes, weights @ means)):
        errors = array_stats.mcse(draws.T[:, None], method="mean")
        assert (np.abs(draws.mean(axis=0) - exact) < Z * errors).all()
