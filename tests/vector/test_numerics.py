"""The sampler against enumeration, and the recursions against dense algebra and statsmodels."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import logsumexp
from statsmodels.tsa.statespace.varmax import VARMAX

from sktime_bsma._arima.transform import Transform
from sktime_bsma._kernels.vector import PRIOR_SQUARES
from sktime_bsma._progress import SILENT
from sktime_bsma._vector import sampler
from sktime_bsma._vector.draw import Draw, Table
from sktime_bsma._vector.layout import Layout

NONE = np.zeros(0, dtype=np.int64)


def layout_of(differences, lags, ma_lags=NONE, periods=()):
    start = max(map(sum, differences)) + max(lags)
    transforms = (Transform(),) * len(differences)
    return Layout(transforms, differences, periods, np.array(lags), np.array(ma_lags), start)


def draw_of(ar, theta, covariance):
    """`ar` is by lag, target and source."""
    lag, target, source = np.nonzero(ar)
    places, mean = np.array([target, source, lag + 1]), np.zeros((1, len(covariance)))
    return Draw(places, ar[ar != 0], mean, np.array(theta), np.linalg.cholesky(covariance))


def ma_covariance(polynomial, n):
    products = np.correlate(polynomial, polynomial, "full")[len(polynomial) - 1 :]
    return toeplitz(np.pad(products, (0, n - len(products))))


def enumerated(z):
    """Weigh all 64 models of the first of two columns, by dense covariances and quadrature.

    The terms are own lags 1 and 2, the other's lags 1 and 2, harmonics of period 3, and MA lag 1.
    The prior is written out from the manual.
    """
    y, t = z[2:, 0], 2 * np.pi * np.arange(2, len(z)) / 3
    X = np.column_stack([z[1:-1, 0], z[:-2, 0], z[1:-1, 1], z[:-2, 1], np.cos(t), np.sin(t), t**0])
    sd = np.array([0.5, 0.5 / 2**0.25, 0.3, 0.3 / 2**0.25, 0.5, 0.5, 0.5])
    chances = np.array([0.5, 0.25, 0.4, 0.4 / np.sqrt(2), 0.5, 0.15])
    variances, thetas = np.geomspace(0.05, 5, 60), np.linspace(-2, 2, 81)
    variance_prior = stats.invgamma(0.5, scale=PRIOR_SQUARES / 2).logpdf(variances)
    variance_prior += np.log(variances)
    subsets, weights = np.array(list(product([0, 1], repeat=6))), []
    for subset in subsets:
        each = np.where(subset, chances, 1 - chances)
        prior = each[[0, 1, 4, 5]].prod() * (0.5 * each[2:4].prod() + 0.5 * (not subset[2:4].any()))
        loadings = X * sd * [*subset[:5], subset[4], 1]
        grid = thetas if subset[5] else np.zeros(1)
        roots = np.linalg.cholesky([ma_covariance([1, theta], len(y)) for theta in grid])
        white = np.linalg.solve(roots, np.column_stack([loadings, y])[None])
        values, vectors = np.linalg.eigh(white[..., :-1] @ white[..., :-1].mT)
        spread = values[..., None] + variances
        terms = -0.5 * (np.log(spread) + (vectors.mT @ white[..., -1:]) ** 2 / spread).sum(axis=1)
        terms -= np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        density = stats.norm(0, 0.5).logpdf(grid)[:, None]
        weights.append(
            np.log(prior) + logsumexp(terms + variance_prior + density - logsumexp(density))
        )
    return np.exp(weights - logsumexp(weights)) @ subsets


def test_inclusion_probabilities_match_enumeration():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 32))
    z = np.column_stack([lfilter([1, 0.5], [1], noise) + 0.4 * np.roll(x, 1), x])
    layout, exact = layout_of(((), ()), [1, 2], [1], periods=(3,)), enumerated(z)
    design, responses = sampler._regression(Table(layout, z))

    def errors(shift):
        chain = sampler._Chain(layout, 0, 41_000)
        chain.prior.log_gate[2:4] += shift
        chain.advance(np.vstack([design, responses[0]]), 0, 41_000, rng)
        drawn = np.hstack([chain.beta[-40_000:, [0, 1, 2, 3, 5]], chain.theta[-40_000:]]) != 0
        batches = drawn.reshape(40, 1000, 6).mean(axis=1)
        return np.abs(batches.mean(axis=0) - exact) / stats.sem(batches)

    assert ((exact > 0.02) & (exact < 0.98)).all()  # so that each comparison can fail
    assert errors(0.0).max() < 4
    assert errors(0.3).max() > 4  # a slightly wrong prior is noticed


@pytest.mark.parametrize("theta", [[0.5, 0.0, -0.99], [0.0, 0.4, -0.6], [-1.3, 0.2, 0.3]])
def test_errors_are_those_of_the_dense_cholesky_factor(theta):
    z = np.random.default_rng(0).normal(size=(60, 1))
    draw = draw_of(np.array([[[0.3]]]), [theta], np.eye(1))
    errors, scale = Table(layout_of(((4,),), [1], [1, 2, 4]), z).one_step(draw)
    w = z[4:, 0] - z[:-4, 0]
    root = np.linalg.cholesky(
        ma_covariance(np.convolve([1, *theta[:2]], [1, 0, 0, 0, theta[2]]), 55)
    )
    np.testing.assert_allclose(
        errors[:, 0], np.linalg.solve(root, w[1:] - 0.3 * w[:-1]), atol=1e-10
    )
    np.testing.assert_allclose(scale[:, 0], root.diagonal())


def test_gaps_a_ragged_end_and_the_future_match_the_kalman_smoother():
    ar = np.array([[[0.5, 0.3], [0.0, 0.4]], [[0.0, -0.4], [0.2, 0.0]]])
    theta, covariance = np.array([[0.4], [-0.3]]), np.array([[1.0, 0.6], [0.6, 2.0]])
    z = np.random.default_rng(0).normal(size=(80, 2))
    cells = np.array([[70, 1], [74, 0], [74, 1], [78, 0], [79, 0]])
    gappy = np.vstack([z, np.full((3, 2), np.nan)])
    gappy[tuple(cells.T)] = np.nan
    root = np.linalg.cholesky(covariance)[np.tril_indices(2)]
    with pytest.warns(Warning, match="identification"):
        peer = VARMAX(gappy, order=(2, 1), trend="n")
    peer = peer.smooth(np.r_[np.hstack(ar).ravel(), np.diag(theta[:, 0]).ravel(), root])
    # Paths are linear in the noise, so zero gives the mean, and unit vectors the covariance.
    table = Table(layout_of(((), ()), [1, 2], [1]), z, n_ahead=3)
    paths = table.paths(draw_of(ar, theta, covariance), cells, 10, np.eye(11, 12, k=1))
    spread = paths[..., 1:] - paths[..., :1]
    np.testing.assert_allclose(paths[..., 0], peer.smoothed_state[:2, 70:].T, atol=1e-8)
    np.testing.assert_allclose(
        spread @ spread.mT, peer.smoothed_state_cov[:2, :2, 70:].T, atol=1e-8
    )


def test_only_unstable_draws_are_shrunk_and_they_become_stable():
    def radius(draw):
        companion = np.eye(12, k=-3)
        companion[draw.places[0], 3 * (draw.places[2] - 1) + draw.places[1]] = draw.ar
        return np.abs(np.linalg.eigvals(companion)).max()

    rng = np.random.default_rng(0)
    ars = rng.normal(0, 0.6, (100, 4, 3, 3)) * (rng.random((100, 4, 3, 3)) < 0.3)
    draws = [draw_of(ar, np.zeros((3, 0)), np.eye(3)) for ar in ars]
    before, after = np.transpose([(radius(each), radius(each.stabilised(rng))) for each in draws])
    assert 20 < (before > 1).sum() < 80
    assert after.max() < 1
    np.testing.assert_array_equal(after[before < 0.99], before[before < 0.99])
    assert after[before > 1].min() > 0.98


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_the_posterior_recovers_a_lead_and_the_covariance(missing):
    rng, n = np.random.default_rng(0), 600
    covariance = np.array([[0.25, 0.3], [0.3, 1.0]])
    z = rng.multivariate_normal([0, 0], covariance, n)
    z[2:, 0] += 0.8 * z[:-2, 1]
    z[rng.random(z.shape) < missing] = np.nan
    draws, table = sampler.sample(layout_of(((), ()), [1, 2]), z, 100, rng, SILENT)
    lead = table.query("target == 0 and source == 1 and lag == 2").iloc[0]
    pairs = n * (1 - missing) ** 2
    assert abs(lead["estimate"] - 0.8) < 4 * 0.5 / np.sqrt(pairs)
    drawn = np.mean([draw.root @ draw.root.T for draw in draws], axis=0)
    error = np.sqrt((covariance**2 + np.outer(*[covariance.diagonal()] * 2)) / pairs)
    assert (np.abs(drawn - covariance) < 4 * error).all()
