"""The selector's probabilities against quadrature, dense regressions and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sktime_bsma import BayesianOrderSelector, InverseGammaPrior, NormalPrior, Prior, simulate_sarma
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.space import Candidate, Space
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.problem import TermProblem
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._selector.evidence import Comparison
from tests.reference import integrated_deviance, lag_polynomial, midpoints


def log_evidence(y, X, lags, orders, n_anchors, pooled=False):
    """Integrate p(y[m:] | y[:m]) over uniform coefficients; `pooled` takes sigma2 from all."""
    grids = np.meshgrid(*(midpoints(-1, 1, 24 if order else 1) for order in orders))
    logs = []
    for phi, theta, Theta in zip(*map(np.ravel, grids), strict=True):
        ar, ma = [1, -phi], lag_polynomial((1, [theta]), (4, [Theta]))
        whole = integrated_deviance(ar, ma, lags, y, X)
        # The first values alone: the rest are gaps.
        start = integrated_deviance(
            ar, ma, lags, np.where(np.arange(len(y)) < n_anchors, y, np.nan), X
        )
        squares, log_det, dof = np.subtract(whole, start)
        logs.append(-(dof * np.log(whole[0] / whole[2] if pooled else squares) + log_det) / 2)
    return special.logsumexp(logs) - np.log(len(logs))


def test_probabilities_of_orders_match_quadrature():
    y = simulate_sarma(30, theta=0.3, Theta=-0.3, sp=4, random_state=0).to_numpy(copy=True)
    y[[9, 20]] = np.nan
    selector = BayesianOrderSelector(max_q=1, max_Q=1, sp=4, d=0, D=0).fit(y)
    table = selector.probabilities_
    logs = [
        log_evidence(y, np.ones((30, 1)), (), (0, q, Q), 1) + (q + Q) * np.log(0.5)
        for q, Q in zip(table["q"], table["Q"], strict=True)
    ]
    # Importance sampling has a relative error near 1%.
    np.testing.assert_allclose(table["probability"], special.softmax(logs), rtol=0.04)


def test_probabilities_near_a_unit_root_match_quadrature():
    y = simulate_sarma(40, theta=-0.3, Theta=-0.95, sp=4, random_state=0).to_numpy()
    selector = BayesianOrderSelector(max_q=1, min_Q=1, max_Q=1, sp=4, d=0, D=0).fit(y)
    table = selector.probabilities_
    logs = [log_evidence(y, np.ones((40, 1)), (), (0, q, 1), 1) - q * np.log(2) for q in table["q"]]
    np.testing.assert_allclose(table["probability"], special.softmax(logs), atol=0.008)


@pytest.mark.parametrize("pooled", [False, True])
def test_differencings_are_scored_on_the_same_values(pooled):
    X = np.random.default_rng(1).normal(size=(30, 1))
    y = np.exp(0.1 * simulate_sarma(30, phi=0.7, random_state=0).to_numpy() + 0.1 * X[:, 0])
    one = (range(2), range(1))
    space = Space((1, 4), one, one, ((0, 0), (1, 0), (0, 1), (1, 1)))
    # Any floor marks a series that moves in steps, whose variance is pooled.
    problem = TermProblem(
        sample=Sample(y, X),
        transforms=(Transform.standardizing(y, None, True),),
        resolution=np.array([1e-30 * pooled]),
        terms=TermSet(),
        columns=np.empty((len(y), 0)),
        seeks_shocks=False,
    )
    comparison, ours, expected = Comparison(Estimate(problem), space), [], []
    for differences, p, q in [((0, 0), 1, 0), ((1, 0), 0, 1), ((0, 1), 1, 1), ((1, 1), 0, 0)]:
        candidate = Candidate((p, 0), differences, (q, 0))
        ours.append(comparison.importance_sample(candidate, np.random.default_rng(0)))
        lags = (1,) * differences[0] + (4,) * differences[1]
        terms = X if lags else np.column_stack([np.ones(30), X])
        expected.append(log_evidence(y, terms, lags, (p, q, 0), 6, pooled))
    np.testing.assert_allclose(np.diff(ours), np.diff(expected), atol=0.06)


def test_drift_has_its_proper_prior():
    y = simulate_sarma(40, d=1, intercept=0.3, random_state=0)
    w, logs = np.diff(y), []
    for cov in (np.eye(39), np.eye(39) + 0.25**2):
        logs.append(-(39 * np.log(w @ np.linalg.solve(cov, w)) + np.linalg.slogdet(cov)[1]) / 2)
    table = BayesianOrderSelector(max_q=0, sp=1, d=1).fit(y).probabilities_
    np.testing.assert_allclose(
        table.sort_values("with_intercept")["probability"], special.softmax(logs)
    )


@pytest.mark.parametrize("method", ["aic", "bic"])
def test_criteria_equal_statsmodels(airline, method):
    y = np.log(airline)
    table = (
        BayesianOrderSelector(max_q=2, max_Q=1, max_p=1, d=1, D=1, method=method)
        .fit(y)
        .probabilities_
    )
    table, w = (
        table[table["p"] + table["q"] < 3],
        np.diff(y.to_numpy()[12:] - y.to_numpy()[:-12]) * 100,
    )
    peers = [
        SARIMAX(w, order=(p, 0, q), seasonal_order=(0, 0, Q, 12)).fit(disp=False)
        for p, q, Q in table[["p", "q", "Q"]].to_numpy()
    ]
    np.testing.assert_allclose(
        np.diff(-2 * np.log(table["probability"])),
        np.diff([getattr(each, method) for each in peers]),
        atol=0.01,
    )


@pytest.mark.parametrize("proper", [False, True])
def test_direct_masses_follow_theorem_and_corollary(proper):
    y = simulate_sarma(150, theta=0.5, Theta=0.5, sp=4, d=1, sigma2=4, random_state=0)
    normal = NormalPrior(0.1, sd=0.4, scaled=True)
    prior = Prior(theta=normal, Theta=normal, lambda_=normal, sigma2=InverseGammaPrior(2, 3))
    settings = {"max_q": 2, "max_Q": 2, "sp": 4, "d": 1, "D": 0, "prior": prior if proper else None}
    indirect = BayesianOrderSelector(method="indirect", **settings).fit(y)
    assert (indirect.q_, indirect.Q_) == (1, 1)

    w = np.diff(y)

    def errors(c):
        return signal.lfilter([1], [1, c[0], 0, 0, c[1], c[2]], w)

    fitted, logs = errors(optimize.least_squares(errors, [0.5, 0.5, 0.25], xtol=1e-12).x), []
    table = (
        BayesianOrderSelector(method="direct", order_prior="uniform", **settings)
        .fit(y)
        .probabilities_
    )
    for q, Q in zip(table["q"], table["Q"], strict=True):
        lags = [j + 4 * k for j in range(q + 1) for k in range(Q + 1)][1:]
        H = np.array([np.r_[np.zeros(lag), fitted[:-lag]] for lag in lags]).reshape(-1, 149).T
        if proper:
            shape = 1.5 * (np.eye(149) + 0.16 * H @ H.T)
            logs.append(stats.multivariate_t.logpdf(w, 0.1 * H.sum(axis=1), shape, df=4))
        else:
            v, squares = (149 - len(lags)) / 2, w @ (w - H @ np.linalg.pinv(H) @ w)
            logs.append(
                special.gammaln(v) - v * np.log(np.pi * squares) - np.linalg.slogdet(H.T @ H)[1] / 2
            )
    np.testing.assert_allclose(np.log(table["probability"]), special.log_softmax(logs), atol=0.01)


def test_a_late_step_dummy_does_not_bias_the_differencing():
    X = pd.DataFrame({"early": np.arange(120) == 3, "late": np.arange(120) >= 80})
    X.loc[60, "early"] = True
    y = simulate_sarma(120, theta=-0.3, Theta=-0.4, sp=4, d=1, D=1, random_state=0) + 30 * X["late"]
    selector = BayesianOrderSelector(sp=4).fit(y, X)
    assert (selector.d_, selector.D_) == (1, 1)
