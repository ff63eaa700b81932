"""Paths under `given`, against the Gaussian conditional of a known vector autoregression."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sktime_bsma._arima.transform import Transform
from sktime_bsma._vector import simulation
from sktime_bsma._vector.draw import Draw
from tests.reference import Z
from tests.vector.tables import led, quick

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

A = np.array([[0.5, 0.3, 0.0], [0.0, 0.4, 0.0], [-0.3, 0.2, 0.6]])
COVARIANCE = np.array([[1.0, 0.5, -0.3], [0.5, 1.0, 0.0], [-0.3, 0.0, 0.8]])
N_STEPS, N_PATHS = 4, 20_000
# By step and column. The last row lies beyond the horizon that is asked for.
GIVEN = np.full((N_STEPS, 3), np.nan)
GIVEN[[0, 1, 1, 3], [1, 1, 2, 0]] = 1.5, 2.0, -1.0, 2.5


def simulated(n):
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, n)
    w = np.zeros((n, 3))
    for t in range(1, n):
        w[t] = A @ w[t - 1] + errors[t]
    return pd.DataFrame(w, columns=list("abc"))


def conditional(last, given, is_integrated):
    """Return the mean and the covariance of the flattened steps, by dense algebra."""
    powers = [np.linalg.matrix_power(A, h) for h in range(N_STEPS + 1)]
    steps = range(N_STEPS)
    loadings = np.block([[powers[abs(s - t)] * (s >= t) for t in steps] for s in steps])
    mean = np.concatenate([power @ last for power in powers[1:]])
    if is_integrated:
        sums = np.kron(np.tri(N_STEPS), np.eye(3))
        loadings, mean = sums @ loadings, sums @ mean
    covariance = loadings @ np.kron(np.eye(N_STEPS), COVARIANCE) @ loadings.T
    is_given = ~np.isnan(given.ravel())
    gain = covariance[:, is_given] @ np.linalg.inv(covariance[np.ix_(is_given, is_given)])
    mean = mean + gain @ (given.ravel() - mean)[is_given]
    return mean, covariance - gain @ covariance[is_given]


def with_the_true_parameters(model):
    fit = model._fitted
    order = fit.columns.get_indexer(fit.names)
    ar, covariance = (each[np.ix_(order, order)] for each in (A, COVARIANCE))
    targets, sources = ar.nonzero()
    draw = Draw(
        places=np.array([targets, sources, np.ones_like(targets)]),
        ar=ar[targets, sources],
        harmonics=np.zeros((1, 3)),
        theta=np.zeros((3, 0)),
        root=np.linalg.cholesky(covariance),
    )
    layout = replace(fit.layout, transforms=(Transform(),) * 3)
    model._fitted = replace(fit, draws=(draw,), layout=layout, z=np.nan_to_num(fit.y))
    return model


def flat(paths):
    return paths.to_numpy().reshape(-1, N_PATHS)


@pytest.mark.parametrize("is_ragged", [False, True])
@pytest.mark.parametrize("d", [0, 1])
def test_paths_have_the_conditional_distribution_of_a_known_model(d, is_ragged):
    w = simulated(60)
    y = w.cumsum() if d else w
    level = y.iloc[-1].to_numpy() * d
    given = pd.DataFrame(GIVEN + level, range(60, 64), y.columns)
    seen = pd.concat([y, given[:1]]) if is_ragged else y  # its first row is then data
    model = with_the_true_parameters(quick(d=d, max_lag=1, max_ma=0, average=False).fit(seen))
    fh = np.arange(1, N_STEPS) - is_ragged
    paths = flat(model.sample_paths(fh, n_paths=N_PATHS, given=given[["c", "a", "b"]]))

    mean, covariance = conditional(w.iloc[-1].to_numpy(), GIVEN, is_integrated=d)
    mean, covariance = mean[:9] + np.tile(level, 3), covariance[:9, :9]
    variances = covariance.diagonal().clip(0)
    assert (np.abs(paths.mean(axis=1) - mean) < Z * np.sqrt(variances / N_PATHS) + 1e-9).all()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / N_PATHS)
    assert (np.abs(np.cov(paths) - covariance) < Z * errors + 1e-9).all()


def test_a_scenario_under_seasonal_ma_terms_and_gaps_is_the_regression_on_free_paths():
    y = simulated(60).cumsum()
    y.iloc[-2:, 1] = y.iloc[-4, 0] = np.nan
    fit = quick(sp=4, d=1, D=1, max_ma=4, average=False).fit(y)._fitted
    fit = replace(fit, draws=fit.draws[-1:])
    assert fit.draws[0].theta.any()
    n = len(fit.z)
    rows = np.arange(n - 1, n + 9)
    cells = np.array([0, 2, 7, 9]), np.array([fit.ends.argmin(), 0, 2, 1])
    sampling = simulation.Sampling(60, seed=0)  # more paths than errors, so the regression is exact
    (free,) = simulation.simulated(fit, rows, n, sampling)
    conditions = simulation.Conditions(rows[cells[0]], cells[1], free[cells][:, 0])
    (held,) = simulation.simulated(fit, rows, n, sampling, conditions=conditions)

    noise = sampling.noise(len(simulation._open_gaps(fit, n)) + 9 * 3, 0, 1)
    regressors = np.vstack([np.ones(60), noise]).T
    loadings = np.linalg.lstsq(regressors, free.reshape(30, -1).T)[0][1:].T.reshape(10, 3, -1)
    gain = loadings @ np.linalg.pinv(loadings[cells])
    np.testing.assert_allclose(held, free + gain @ (conditions.z[:, None] - free[cells]), atol=1e-8)


@pytest.mark.parametrize("average", [False, True])
def test_a_fitted_model_comes_as_near_as_its_parameters_allow(average):
    y = simulated(2000)
    model = quick(max_lag=1, max_ma=0, average=average).fit(y)
    given = pd.DataFrame(GIVEN, range(2000, 2004), y.columns)
    paths = flat(model.sample_paths(range(1, 5), n_paths=N_PATHS, given=given))
    mean, covariance = conditional(y.iloc[-1].to_numpy(), GIVEN, is_integrated=False)
    sds = np.sqrt(covariance.diagonal().clip(0))
    # A mean is a regression on values whose squares add up to about 16, from 2,000 rows.
    assert (np.abs(paths.mean(axis=1) - mean) < Z * sds * np.sqrt(16 / 2000) + 1e-9).all()
    np.testing.assert_allclose(paths.std(axis=1), sds, rtol=Z / np.sqrt(2000), atol=1e-6)


@pytest.fixture(scope="module")
def model():
    return quick(boxcox=0).fit(np.exp(led()))


def plan(values, first="2010-01"):
    return pd.Series(values, pd.period_range(first, periods=len(values), freq="M"), name="visits")


def test_a_scenario_passes_through_a_transform_and_a_lead(model):
    low, high = (model.sample_paths([1, 4], given=plan([np.exp(x)])) for x in (-1, 1))
    assert (high["visits"].iloc[0] == np.e).all()
    lift = np.log(high["sales"] / low["sales"]).iloc[1].median()
    assert lift == pytest.approx(2 * 0.8, abs=Z * 2 * 0.04)  # the error of that coefficient


def test_a_column_that_a_scenario_says_nothing_about_keeps_its_averaged_forecast():
    y = simulated(400).assign(other=np.random.default_rng(1).standard_t(3, 400))
    model = quick(max_lag=1, max_ma=0).fit(y)
    given = pd.DataFrame({"b": [0.0]}, [400])
    free, bound = (model.sample_paths([3], given=each)["other"] for each in (None, given))
    assert (bound - free).abs().mean(axis=None) < 0.05 * y["other"].std()


def test_a_scenario_may_take_any_form_and_repeat_what_is_known(model):
    expected = model.sample_paths([1, 4], n_paths=5, given=plan([2.0]))
    whole = pd.concat([np.exp(led()), plan([2.0, np.nan]).to_frame()])
    for given in (whole, np.array([[np.nan, 2.0]]), plan([2]).to_frame()):
        pd.testing.assert_frame_equal(model.sample_paths([1, 4], n_paths=5, given=given), expected)
    free = model.sample_paths([1, 4], n_paths=5)
    pd.testing.assert_frame_equal(model.sample_paths([1, 4], None, 5, None, plan([np.nan])), free)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (plan([1.0]).rename("clicks"), "given has the columns .'clicks'."),
        (plan([1.0], "2009-12"), "not after that column's last value"),
        (plan([1.0], "1999-12"), "given reaches back"),
        (plan([np.inf]), "must be finite"),
        (plan([-1.0]), "never negative"),
        (plan([0.0]), "Box-Cox"),
        (plan([1.0], "2100-01"), "last given value"),
        (pd.concat([plan([1.0])] * 2), "duplicate"),
    ],
)
def test_refusals(model, given, cause):
    with pytest.raises(ValueError, match=cause):
        model.sample_paths([1], given=given)


def test_each_table_of_a_panel_has_its_own_scenario():
    model = quick().fit(pd.concat({"a": led(), "b": 2 * led()}))
    visits = model.sample_paths([1], n_paths=9, given=pd.concat({"b": plan([3.0])}))["visits"]
    assert visits.nunique(axis=1).tolist() == [9, 1]
    shared = model.sample_paths([1], n_paths=9, given=plan([3.0]))["visits"]
    assert (shared == 3).all(axis=None)
