"""The two solvers against dense covariances, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.backtest import scored_pairs
from sktime_bsma._auto.bank import Limits, SeasonLimits
from sktime_bsma._auto.exact import exact_solver
from sktime_bsma._auto.solver import Responses
from sktime_bsma._auto.streamed import _FLOOR, streamed_solver
from sktime_bsma._kernels.streamed_bank import Pairs

WIDE = Limits(max_p=3, max_q=3, max_order=5)


def loadings(ar, d, ma, n, burn=1500):
    """What each error, from long before the start, adds to each of n values."""
    psi, lags = lfilter(ma, ar, np.eye(1, n + burn)[0]), np.arange(n)[:, None] + burn
    matrix = np.where(lags >= np.arange(n + burn), psi[lags - np.arange(n + burn)], 0)
    for _ in range(d):
        matrix = matrix.cumsum(axis=0)
    return matrix


def dense_covariance(solver, m, n):
    """Write the model down as filters of the errors, plus its drift and its first seasons."""
    arimas, t = solver.arimas, np.arange(n)
    x = loadings(arimas.ar[:, m], arimas.d[m], arimas.ma[:, m], n)
    x = np.hstack([x, np.zeros((n, sum(solver.periods)))])
    y, column = x.copy(), x.shape[1] - sum(solver.periods)
    for i, period in enumerate(solver.periods):
        fade, echo, centring, growth = solver.seasons[:, i, m]
        k, phases = np.arange(1, period // 2 + 1), np.arange(period)
        variances = k ** -solver.smoothness[i, m] / (k ** -solver.smoothness[i, m]).sum()
        first = np.cos(2 * np.pi * (phases - phases[:, None])[..., None] * k / period) @ variances
        sizes, directions = np.linalg.eigh(first * solver.season_sds[i, m] ** 2)
        lag = np.eye(1, period + 1, period)[0]
        season = lfilter(echo * lag, np.eye(1, period + 1)[0] - fade * lag, x, axis=0)
        start = (directions * np.sqrt(sizes.clip(0)))[t % period] * fade ** (t // period)[:, None]
        season[:, column : (column := column + period)] += start
        y += (1 + growth * t)[:, None] * season - centring * (x.cumsum(axis=0) - x)
        x = x + season
    return y @ y.T + solver.drift_sds[m] ** 2 * np.outer(t, t)


def conditional(covariance, y, target):
    """The mean and sd of one step given the values of y, when the level has a flat prior."""
    seen = np.flatnonzero(~np.isnan(y))[1:]
    c = covariance - covariance[:1] - covariance[:, :1] + covariance[0, 0]
    weights = np.linalg.solve(c[np.ix_(seen, seen)], c[seen, target])
    return y[0] + weights @ (y[seen] - y[0]), np.sqrt(c[target, target] - weights @ c[seen, target])


def every_forecast(solver, y, pairs):
    weights = np.ones((1, solver.seasonal_factors.Phi.shape[1]))
    return solver.moments(y[None], weights, Pairs(*map(np.array, pairs)), by_model=True)[0, 0]


@pytest.mark.parametrize(
    "limits",
    [
        Limits(),
        replace(WIDE, seasons=(SeasonLimits(4),)),
        Limits(seasons=(SeasonLimits(3, 2, None, 2), SeasonLimits(7))),
    ],
)
def test_the_exact_solver_agrees_with_a_dense_covariance(limits):
    solver, y = exact_solver(limits), np.random.default_rng(0).normal(size=30).cumsum()
    y[[2, 11, 12]] = np.nan
    pairs = Pairs(np.array([5, 13, 30, 30]), np.array([1, 1, 1, 9]))
    is_plain = np.maximum(solver.drift_sds, solver.season_sds.max(axis=0, initial=0)) < 100
    models = np.flatnonzero(is_plain)[::9][:32]  # a dense solve would lose the vague ones' digits
    means, sds = every_forecast(solver, y, pairs), solver.sds(~np.isnan(y), models, pairs)
    responses = Responses(y[None], 0 * y[None], 0 * y[None], (Transform(),))
    losses = solver.evidence(responses, y, *np.zeros((2, 1))).losses[0, 0]
    for column, m in enumerate(models):
        covariance = dense_covariance(solver, m, 39)
        expected = [conditional(covariance, y[:o], o + h - 1) for o, h in zip(*pairs, strict=True)]
        np.testing.assert_allclose(
            np.column_stack([means[:, m], sds[:, column]]), expected, 1e-6, 1e-6
        )

        seen = np.flatnonzero(~np.isnan(y))
        changes = np.diff(np.eye(39)[seen], axis=0)
        own, w = changes @ covariance @ changes.T, np.diff(y[seen])
        squares = w @ np.linalg.solve(own, w)
        deviance = len(w) * np.log(squares / len(w)) + np.linalg.slogdet(own)[1]
        assert 2 * losses[m] == pytest.approx(deviance, abs=1e-5)


def settled(solver):
    """The models whose filters forget their start within a few hundred steps."""
    arimas = solver.arimas
    roots = np.array([np.abs(np.roots(ma)).max(initial=0) for ma in arimas.ma.T])
    return np.flatnonzero((arimas.d > 0) & ~arimas.has_drift & (roots < 0.95) & (arimas.d < 2))


@pytest.mark.parametrize("limits", [Limits(), WIDE])
def test_a_settled_streamed_filter_agrees_with_a_dense_covariance(limits):
    solver, y = streamed_solver(limits, False), np.random.default_rng(1).normal(size=900).cumsum()
    pairs = Pairs(np.array([880, 900, 900]), np.array([3, 1, 20]))
    models = settled(solver)
    means, sds = every_forecast(solver, y, pairs), solver.sds(y == y, models, pairs)
    assert len(models) > 4
    for column, m in enumerate(models[:8]):
        x = loadings(solver.arimas.ar[:, m], 1, solver.arimas.ma[:, m], 920, burn=600)
        expected = [conditional(x @ x.T, y[:o], o + h - 1) for o, h in zip(*pairs, strict=True)]
        np.testing.assert_allclose(
            np.column_stack([means[:, m], sds[:, column]]), expected, 1e-3, 1e-3
        )


def test_the_two_solvers_agree_once_the_start_is_forgotten():
    streamed, rng = streamed_solver(Limits(), False), np.random.default_rng(2)
    none = np.empty((0, 64))
    exact = replace(exact_solver(Limits()), arimas=streamed.arimas, drift_sds=np.zeros(64))
    exact = replace(exact, seasons=np.empty((4, 0, 64)), season_sds=none, smoothness=none)
    y, pairs = rng.normal(size=3000).cumsum(), ([3000, 3000], [1, 12])
    y[100:110] = np.nan
    ours, theirs = (every_forecast(each, y, pairs) for each in (streamed, exact))
    models = settled(streamed)
    np.testing.assert_allclose(ours[:, models], theirs[:, models], atol=1e-6)
    assert np.abs(ours - theirs).max() > 0.1  # the others remember how they started


@pytest.mark.parametrize("memory", [1, 2.5])
def test_a_table_that_holds_the_level_is_a_multiplicative_seasonal_factor(memory):
    solver = streamed_solver(Limits(seasons=(SeasonLimits(7),)), False)
    own = solver.tables[:, 0].tolist().index([7, memory, 0, 0, 1e9, 1])
    y = np.random.default_rng(5).normal(size=900).cumsum()
    pairs = Pairs(np.array([880, 900, 900, 900]), np.array([3, 1, 8, 30]))
    models = settled(solver)[:4]
    means = every_forecast(solver, y, pairs)[:, 64 * own + models]
    sds = solver.sds(y == y, 64 * own + models, pairs)
    for column, m in enumerate(models):
        ar = np.convolve(solver.arimas.full_ar[:, m], [1, *[0] * 6, -1])
        ma = np.convolve(solver.arimas.ma[:, m], [1, *[0] * 6, 1 / memory - 1])
        for row, (origin, lead) in enumerate(zip(*pairs, strict=True)):
            errors = np.append(lfilter(ar, ma, y[:origin]), np.zeros(lead))
            psi = lfilter(ma, ar, np.eye(lead)[0])
            assert means[row, column] == pytest.approx(lfilter(ma, ar, errors)[-1], abs=1e-3)
            assert sds[row, column] == pytest.approx(np.linalg.norm(psi))


def test_gains_that_change_every_few_steps_still_give_a_mean_and_a_mean_drift():
    solver, noise = streamed_solver(Limits(), False), np.random.default_rng(6).normal(size=2000)
    orders = solver.arimas.orders.tolist()
    line = every_forecast(solver, (0.5 + noise).cumsum(), ([2000, 2000], [1, 101]))
    drift = np.diff(line[:, orders.index([0, 1, 0, 1])]).item() / 100
    # The first values count for a little less, and the standard error of a mean is 0.022.
    assert drift == pytest.approx(0.5 + noise.mean(), abs=0.005)
    is_level = (solver.arimas.d == 0) & ~solver.arimas.has_drift
    assert every_forecast(solver, noise, ([2000], [700]))[0, is_level] == pytest.approx(
        noise.mean(), abs=0.022
    )


def test_a_table_with_a_long_memory_is_the_mean_of_each_phase():
    solver, rng = (
        streamed_solver(Limits(seasons=(SeasonLimits(7),)), False),
        np.random.default_rng(3),
    )
    pattern = rng.normal(0, 5, 7)
    y = np.resize(pattern, 210) + rng.normal(size=210)
    y[[40, 41, 100]] = np.nan
    forecasts = every_forecast(solver, y, ([210] * 7, range(1, 8))).reshape(7, -1, 64)
    (own,) = np.flatnonzero((solver.tables[:, 0, 1:4] == [40, 0, 0]).all(axis=1))
    slowest = np.argmin(np.abs(solver.arimas.psi(8)[1:]).sum(axis=0) + solver.arimas.has_drift)
    means = np.nanmean(y.reshape(-1, 7), axis=0)
    # Each mean has a standard error of 0.18, and the two weigh the same values a little
    # differently.
    assert (
        np.abs(
            forecasts[:, own, slowest] - means - np.mean(forecasts[:, own, slowest] - means)
        ).max()
        < 0.18
    )


@pytest.mark.parametrize("power", [None, 0.0])
def test_the_streamed_losses_are_errors_in_the_units_of_y(power):
    solver, rng = (
        streamed_solver(Limits(seasons=(SeasonLimits(7),)), True),
        np.random.default_rng(4),
    )
    y = 50 * np.exp(0.3 * np.sin(np.arange(300)) + 0.05 * rng.normal(size=300).cumsum())
    transforms = tuple(
        replace(Transform.standardizing(y, p, True), knee=y.max() if p is not None else None)
        for p in (power, 0.25)
    )
    z = np.array([each.forward(y) for each in transforms])
    losses = solver.evidence(Responses(z, 0 * z, 0 * z, transforms), y, *np.zeros((2, 2))).losses
    pairs, groups, recency = scored_pairs(y == y, solver.periods)
    forecasts = transforms[0].inverse(every_forecast(solver, z[0], pairs))
    errors = np.abs(y[pairs.origins + pairs.leads - 1, None] - forecasts)
    expected = np.array([recency[groups == g].T @ errors[groups == g] for g in range(4)])
    expected += _FLOOR * expected[:, :1].min(axis=2, keepdims=True)
    np.testing.assert_allclose(np.exp(losses[:, 0]), np.vstack(expected), rtol=0.01)
