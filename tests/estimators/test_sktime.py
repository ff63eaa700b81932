"""The estimators as sktime's own tools use them."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsolutePercentageError
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    EmpiricalCoverage,
    LogLoss,
    PinballLoss,
)
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer
from sktime.transformations.series.fourier import FourierFeatures
from sktime.utils.estimator_checks import check_estimator

from sktime_bsma import BayesianSMAForecaster
from tests.kinds import (
    FIXED,
    every_estimator,
    every_forecaster,
    few_draws,
    make,
    quarterly,
)

pytestmark = few_draws

NAIVE_ERROR = 0.1  # the seasonal naive forecast is off by 11% and 10% in these two years
CV = ExpandingWindowSplitter(range(1, 13), initial_window=120, step_length=12)


@pytest.mark.filterwarnings("ignore")
@every_estimator
def test_check_estimator(kind):
    results = check_estimator(kind, raise_exceptions=True, verbose=False)
    assert set(results.values()) == {"PASSED"}


@every_forecaster
@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_evaluate(airline, kind, strategy):
    metrics = [MeanAbsolutePercentageError(), PinballLoss(), EmpiricalCoverage(), CRPS(), LogLoss()]
    scores = evaluate(
        make(kind, boxcox=0), CV, airline, strategy=strategy, scoring=metrics, error_score="raise"
    )
    error, pinball, coverage, crps, log_loss = scores.filter(like="test_").mean()
    assert error < NAIVE_ERROR
    assert 0 < pinball < crps < 30
    assert coverage > 0.5
    assert 3 < log_loss < 6


@every_forecaster
def test_pipelines(airline, kind):
    logged = (LogTransformer() * make(kind, boxcox=None)).fit(airline).predict_interval([1, 12])
    own = make(kind, boxcox=0).fit(airline).predict_interval([1, 12])
    # The automatic forecaster scores its backtests in the units that it is given.
    np.testing.assert_allclose(logged, own, rtol=0.02 if hasattr(kind, "explain") else 1e-6)
    X = pd.DataFrame({"unused": 0.0}, airline.index)
    fourier = FourierFeatures(sp_list=[12], fourier_terms_list=[5]) ** make(kind, sp=1, boxcox=0)
    forecast = fourier.fit(airline[:132], X[:132]).predict(range(1, 13), X[132:])
    assert np.corrcoef(forecast, airline[132:])[0, 1] > 0.9


@pytest.mark.parametrize("kind", FIXED)
def test_grid_search(airline, kind):
    grid = {"q": [0, 1], "D": [0, 1]}
    search = ForecastingGridSearchCV(make(kind, Q=0), CV, grid, error_score="raise").fit(airline)
    assert search.best_params_["D"] == 1
    assert search.predict_interval([1]).shape == (1, 2)


@every_forecaster
def test_a_seed_fixes_the_forecast(kind):
    y, state = quarterly(), np.random.get_state()[1].copy()  # noqa: NPY002

    def numbers(model):
        sample = model.predict_proba([1, 2]).sample(3)
        return np.hstack(
            [
                np.ravel(each)
                for each in (
                    model.predict_interval([1, 2]),
                    model.sample_paths([1, 2], n_paths=3),
                    sample,
                )
            ]
        )

    model = make(kind).fit(y)
    expected = numbers(model)
    for same in (
        model,
        deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        model.clone().fit(y),
        model.fit(y),
    ):
        np.testing.assert_array_equal(numbers(same), expected)
    for seed in (1, None, np.random.RandomState(0), np.random.default_rng(1)):
        other = make(kind, random_state=seed).fit(y)
        np.testing.assert_array_equal(numbers(other), numbers(other))
        assert (numbers(other) != expected).all()
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_scores_of_the_distribution_match_a_student_t():
    y = pd.Series(np.random.default_rng(0).normal(size=15), name="noise")
    model = BayesianSMAForecaster(q=0, sp=1, n_draws=40_000, random_state=0).fit(y)
    # With 40,000 independent draws, relative errors are near 0.1%.
    exact = stats.t(14, y.mean(), y.std() * np.sqrt(1 + 1 / 15))
    distribution, truth = (
        model.predict_proba([1, 2]),
        pd.DataFrame({"noise": [0.5, -1.0]}, [15, 16]),
    )
    grid = np.linspace(-15, 15, 60_001)
    crps = [
        np.trapezoid((exact.cdf(grid) - (grid >= value)) ** 2, grid) for value in truth["noise"]
    ]
    assert CRPS()(truth, distribution) == pytest.approx(np.mean(crps), rel=0.005)
    assert LogLoss()(truth, distribution) == pytest.approx(-exact.logpdf(truth).mean(), rel=0.005)


def test_the_distribution_can_be_subset_and_sampled(airline_fit):
    distribution = airline_fit.predict_proba([1, 6, 12])
    np.testing.assert_array_equal(
        distribution.quantile([0.1]), airline_fit.predict_quantiles(alpha=0.1)
    )
    np.testing.assert_array_equal(distribution.var(), airline_fit.predict_var())
    np.testing.assert_array_equal(
        distribution.iloc[[2, 0]].mean(), distribution.mean().iloc[[2, 0]]
    )
    scalar = distribution.iat[1, 0]
    assert scalar.cdf(scalar.ppf(0.3)) == pytest.approx(0.3)
    sample = distribution.sample(300).xs(distribution.index[1], level=1).iloc[:, 0]
    assert stats.kstest(sample, np.vectorize(scalar.cdf)).pvalue > 1e-3
    with pytest.raises(KeyError, match="1961-02"):
        distribution.loc[pd.period_range("1961-01", periods=2, freq="M")]
    with pytest.raises(ValueError, match="sample_paths"):
        airline_fit.predict_proba([1], marginal=False)


def test_reading_a_fit(airline_fit):
    summary, posterior = airline_fit.summary(coverage=0.5), airline_fit.posterior_
    assert list(summary) == ["mean", "sd", "lower", "median", "upper", "ess", "r_hat"]
    assert summary.loc["sigma2", "lower"] == posterior.draws["sigma2"].quantile(0.25)
    assert posterior.draws.index.names == ["chain", "draw"]
    assert dict(posterior.to_xarray().sizes) == {"chain": 4, "draw": 500}
    assert airline_fit.get_fitted_params()["theta[1]"] == summary.loc["theta[1]", "mean"]
    with pytest.raises(ValueError, match="future"):
        airline_fit.sample_paths([0, 1])
