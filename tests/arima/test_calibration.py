"""Simulation-based calibration: the truth's rank among the draws is uniform (Talts and others)."""

import numpy as np
import pytest
from scipy import stats

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    InverseGammaPrior,
    NormalPrior,
    Prior,
    simulate_sarma,
)
from sktime_bsma._arima.sampler import sampler
from sktime_bsma._arima.sampler.target import Target
from tests.reference import assert_share, covariance, lag_polynomial

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

N, N_RANKS, LEVEL = 24, 40, 1e-3
PRIOR = Prior(intercept=NormalPrior(1, sd=2, scaled=True), sigma2=InverseGammaPrior(3, 2))


def draw_truth(kind, rng):
    while True:
        truth = {"theta[1]": rng.uniform(-1, 1), "Theta[1]": rng.uniform(-1, 1)}
        ar, ma = [1], lag_polynomial((1, [truth["theta[1]"]]), (4, [truth["Theta[1]"]]))
        if kind is BayesianSARMAForecaster:
            truth["phi[1]"] = rng.uniform(-1, 1)
            ar = [1, -truth["phi[1]"]]
        if kind is AugmentedSMAForecaster:
            truth["lambda[1,1]"] = rng.uniform(-2, 2)
            ma[5] += truth["lambda[1,1]"]
        if np.abs(np.roots(ma)).max() < 1:
            break
    truth["sigma2"] = 2 / rng.gamma(3)
    truth["intercept"] = rng.normal(1, 2 * np.sqrt(truth["sigma2"]))
    noise = np.linalg.cholesky(truth["sigma2"] * covariance(ar, ma, N)) @ rng.normal(size=N)
    return truth, truth["intercept"] + noise


def calibration_p_value(kind, n_series):
    """Return the least p-value, adjusted for their number, of tests that the ranks are uniform."""
    rng, ranks = np.random.default_rng(0), []
    for _ in range(n_series):
        truth, y = draw_truth(kind, rng)
        model = kind(sp=4, d=0, prior=PRIOR, n_draws=N_RANKS, thin=3, random_state=rng).fit(y)
        draws = model.posterior_.draws
        ranks.append([(draws[name] < value).sum() for name, value in truth.items()])
    uniform = (np.array(ranks) + rng.random(np.shape(ranks))) / (N_RANKS + 1)
    # Folding shows a posterior that is centred well, but too wide or too narrow.
    columns = np.hstack([uniform, np.abs(2 * uniform - 1)]).T
    return len(columns) * min(stats.kstest(column, "uniform").pvalue for column in columns)


@pytest.mark.parametrize(
    "kind", [BayesianSMAForecaster, AugmentedSMAForecaster, BayesianSARMAForecaster]
)
def test_ranks_are_uniform(kind):
    assert calibration_p_value(kind, 250) > LEVEL


def test_a_sampler_without_its_jacobian_fails(monkeypatch):
    monkeypatch.setattr(
        Target, "_log_volume", lambda self, points, _: -0.02 * (points**2).sum(axis=0)
    )
    monkeypatch.setattr(sampler, "_MAX_RESTARTS", 0)
    assert calibration_p_value(BayesianSMAForecaster, 200) < LEVEL


@pytest.mark.parametrize(
    ("n", "missing", "truth", "model"),
    [
        (100, 0.0, {"phi": 0.8, "Phi": 0.3, "theta": 0.5, "Theta": 0.8, "sp": 4}, {"P": 1}),
        (
            120,
            0.2,
            {"theta": -0.4, "Theta": -0.6, "sp": 4, "d": 1, "D": 1},
            {"p": 0, "d": 1, "D": 1},
        ),
        (
            150,
            0.0,
            {"theta": 0.4, "Theta": (-0.5, -0.6), "sp": (4, 12), "D": 1},
            {"p": 0, "D": (1, 1)},
        ),
    ],
    ids=["mixed", "gaps", "two seasons"],
)
def test_intervals_cover_the_future(n, missing, truth, model):
    rng, hits = np.random.default_rng(0), []
    for _ in range(100):
        y = simulate_sarma(n + 8, **truth, random_state=rng)
        train = y[:n].mask(rng.random(n) < missing)
        forecaster = BayesianSARMAForecaster(sp=truth["sp"], n_draws=200, random_state=rng, **model)
        lower, upper = (
            forecaster.fit(train).predict_interval(range(1, 9), coverage=0.95).to_numpy().T
        )
        hits.append((lower < y[n:]) & (y[n:] < upper))
    assert_share(hits, 0.95)
