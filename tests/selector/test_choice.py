"""The differences, drift and power that a forecaster of fixed orders leaves to the evidence."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from sktime.forecasting.sarimax import SARIMAX

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianOrderSelector,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    InverseGammaPrior,
    NormalPrior,
    Prior,
    simulate_sarma,
)
from tests.kinds import FIXED, few_draws
from tests.reference import covariance, difference_matrix, midpoints

pytestmark = few_draws

FIXTURES = Path(__file__).parents[1] / "fixtures"
MONTHS = pd.period_range("2000-01", periods=120, freq="M")
NOISE = pd.Series(100 + np.random.default_rng(0).normal(size=120), MONTHS)
STEPS = pd.Series(np.arange(120.0), MONTHS)


def quick(kind=BayesianSMAForecaster, **arguments):
    return kind(**{"n_draws": 40, "random_state": 0, **arguments})


def fitted(model):
    return model.d_, model.D_, model.with_intercept_, model.boxcox_


@pytest.mark.filterwarnings("ignore:Of the approximate")
@pytest.mark.parametrize("likelihood", ["exact", "approximate"])
@pytest.mark.parametrize("kind", FIXED)
def test_the_default_follows_the_airline_series_as_if_spelt_out(airline, kind, likelihood):
    model = quick(kind, likelihood=likelihood).fit(airline[:-12])
    forecast = model.predict(range(1, 13))
    assert model.D_ == 1
    assert (forecast / airline[-12:] - 1).abs().mean() < 0.05
    arguments = dict(zip(["d", "D", "with_intercept", "boxcox"], fitted(model), strict=True))
    assert arguments.items() <= model.get_fitted_params().items()
    spelt_out = quick(kind, likelihood=likelihood, **arguments).fit(airline[:-12])
    pd.testing.assert_series_equal(forecast, spelt_out.predict(range(1, 13)), check_exact=True)


@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"d": 0}, (0, 0, True, None)),
        ({"d": 1}, (1, 0, False, None)),
        ({"D": 1}, (0, 1, False, None)),
        ({"d": 1, "D": "auto"}, (1, 1, False, None)),
        ({"d": 0, "D": "auto"}, (0, 1, True, None)),
        ({"d": "auto", "D": 1}, (1, 1, False, None)),
        ({"d": "auto"}, (1, 1, False, None)),
        ({"with_intercept": True}, (1, 1, True, None)),
        ({"d": 0, "D": "auto", "with_intercept": False}, (0, 1, False, None)),
    ],
    ids=str,
)
def test_only_what_is_left_open_is_chosen(airline, arguments, expected):
    assert fitted(quick(**arguments).fit(airline)) == expected


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (NOISE, (0, 0, True)),
        (NOISE.cumsum(), (1, 0, True)),
        ((NOISE - 100).cumsum().cumsum().cumsum().diff().dropna(), (2, 0, False)),
        (0 * NOISE + 5, (0, 0, True)),
        (3 * STEPS, (1, 0, True)),
        (STEPS % 12, (0, 1, False)),
    ],
    ids=["noise", "drift", "summed twice", "constant", "line", "season"],
)
def test_plain_series_get_their_plain_differences(y, expected):
    assert fitted(quick().fit(y))[:3] == expected


def test_without_an_intercept_a_level_takes_a_difference():
    assert fitted(quick(with_intercept=False).fit(NOISE - 100)) == (0, 0, False, None)
    assert fitted(quick(with_intercept=False).fit(NOISE)) == (1, 0, False, None)


@pytest.mark.parametrize("power", [None, 0.0])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_true_power_is_found_in_any_unit(power, unit):
    z = simulate_sarma(200, theta=0.5, random_state=0)
    y = unit * (np.exp(z) if power == 0 else z - z.min() + 0.1)
    assert quick(sp=1, boxcox="auto").fit(y).boxcox_ == power


@pytest.mark.parametrize("lowest", [0, -1])
def test_no_power_is_tried_where_it_has_no_density(airline, lowest):
    assert quick(boxcox="auto").fit(airline - airline.min() + lowest).boxcox_ is None


def dense_log_evidence(y, d, prior):
    """Integrate p(y[2:] | y[:2]) of an MA(1) with a mean or a drift over theta; d=2 needs y[:2]."""
    n, mean, spread = len(y), prior.intercept.mean, prior.intercept.sd**2
    nu, eta = 2 * prior.sigma2.shape, 2 * prior.sigma2.scale
    w = difference_matrix([1] * d, n) @ y - mean
    logs = []
    for theta in midpoints(-1, 1, 200):
        factor = np.linalg.cholesky(covariance([1], [1, theta], len(w)) + spread)
        errors = np.linalg.solve(factor, w)[2 - d :]
        log_prior = -0.5 * ((theta - prior.theta.mean) / prior.theta.sd) ** 2
        log_sds = np.log(np.diag(factor))[2 - d :].sum()
        logs.append(log_prior - log_sds - (n - 2 + nu) / 2 * np.log(errors @ errors + eta))
    return logsumexp(logs)


@pytest.mark.parametrize("theta", [-0.4, 0.0, 0.4])
def test_the_evidence_under_a_prior_matches_quadrature(theta):
    y = simulate_sarma(40, phi=0.7, random_state=1).to_numpy()
    prior = Prior(
        theta=NormalPrior(theta, sd=0.1),
        intercept=NormalPrior(0.1, sd=0.5, scaled=True),
        sigma2=InverseGammaPrior(5, 4),
    )
    model = quick(sp=1, prior=prior).fit(y)
    ours = {fields[0]: probability for fields, probability in model._record().alternatives}
    exact = softmax([dense_log_evidence(y, d, prior) for d in (0, 1)])
    # Laplace's approximation is good to a few percent of the odds here.
    assert np.log(ours[0] / ours[1]) == pytest.approx(np.log(exact[0] / exact[1]), abs=0.05)


@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.parametrize("scaled", [False, True])
def test_a_prior_on_the_intercept_tells_a_level_from_a_drift(scaled):
    y = 500 + simulate_sarma(60, phi=0.8, random_state=0)
    for mean, d in ((500, 0), (0, 1)):
        prior = Prior(intercept=NormalPrior(mean, sd=0.2, scaled=scaled))
        assert fitted(quick(sp=1, prior=prior).fit(y)) == (d, 0, True, None)


def test_a_prior_from_an_earlier_fit_keeps_its_differences(airline):
    X = pd.DataFrame({"x": np.sin(np.arange(144))}, airline.index)
    model = quick(AugmentedSMAForecaster, boxcox=0, n_draws=400).fit(airline[:108], X)
    model.set_params(prior=Prior.from_posterior(model.posterior_))
    assert fitted(model.fit(airline[108:], X)) == (1, 1, False, 0)
    with pytest.raises(ValueError, match="units of the prior on beta, sigma2"):
        model.set_params(boxcox="auto").fit(airline[108:], X)


@pytest.mark.filterwarnings("ignore:Of the approximate", "ignore:The model does not fit")
def test_only_differences_that_the_series_can_carry_are_tried(airline):
    assert quick().fit(airline[:13]).D_ == 0
    assert quick().fit(airline[:27]).D_ == 1
    assert quick(likelihood="approximate").fit(airline[:27]).D_ == 0
    assert quick().fit(airline.mask(airline.index.month == 1)).D_ == 0
    assert quick().fit(airline.mask(np.arange(144) % 7 == 1)).D_ == 1
    with pytest.raises(ValueError, match="needs at least 13"):
        quick().fit(airline[:12])


def test_each_of_several_seasons_gets_its_own_difference():
    y = simulate_sarma(400, theta=0.4, Theta=(-0.5, -0.6), sp=(4, 28), D=(0, 1), random_state=0)
    assert fitted(quick(sp=(4, 28)).fit(y)) == (0, (0, 1), False, None)


def test_regressors_cycles_and_shocks_are_not_mistaken_for_unit_roots(airline):
    X = (NOISE[::-1].set_axis(MONTHS) - 100).cumsum().to_frame("x")
    assert quick().fit(NOISE + 5 * X["x"]).d_ == 1
    assert quick().fit(NOISE + 5 * X["x"], X).d_ == 0
    wave = NOISE + 10 * np.sin(2 * np.pi * STEPS / 12)
    assert quick().fit(wave).D_ == 1
    assert quick(Q=0, calendar_effects="auto").fit(wave).D_ == 0
    typo = airline.mask(np.arange(144) == 70, 2000)
    assert fitted(quick(outliers=True).fit(typo))[:2] == (1, 1)


@pytest.mark.parametrize("arguments", [{}, {"Q": 0, "D": "auto"}])
def test_an_index_without_a_season_warns_once(arguments):
    with pytest.warns(UserWarning, match="tells nothing about the season") as caught:
        quick(n_draws=2000, **arguments).fit(NOISE.to_numpy())
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:The model does not fit")
def test_an_update_chooses_again_only_if_it_refits():
    y = NOISE + np.maximum(STEPS - 60, 0)
    model = quick().fit(y[:60])
    assert model.update(y[60:], update_params=False).d_ == 0
    assert model.update(y[60:]).d_ == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_series_of_a_panel_chooses_for_itself():
    panel = pd.concat({"flat": NOISE, "rising": NOISE.cumsum(), "short": NOISE[:3]}).to_frame("y")
    model = quick(on_error="warn").fit(panel)
    np.testing.assert_array_equal(model.d_.to_numpy(dtype=float).ravel(), [0, 1, np.nan])
    assert model.d_.index.equals(model.forecasters_.index)


def test_the_choice_is_saved(airline):
    model = quick(BayesianSARMAForecaster, boxcox="auto").fit(airline)
    assert pickle.loads(pickle.dumps(model)).explain().text == model.explain().text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_old_saved_fits_have_the_new_members(version):
    def load(kind):
        path = FIXTURES / f"format_{version}/{kind.__name__}.pkl"
        return pickle.loads(pickle.loads(path.read_bytes())["estimator"])

    for model in map(load, FIXED):
        assert (model.d_, np.max(model.D_), model.boxcox_) == (model.d, model.D, model.boxcox)
        assert model.with_intercept_ == ("intercept" in model.posterior_.draws)
        assert "differences were given" in model.explain().text
        assert np.isfinite(model.log_likelihood().iloc[:, -1]).all()
    selector = load(BayesianOrderSelector)
    assert selector.order_ == (selector.p_, selector.d_, selector.q_)
    assert selector.get_fitted_params()["seasonal_order"][-1] == selector.sp_


@pytest.mark.parametrize(("sp", "expected"), [(12, (0, 1, 1, 12)), (1, (0, 0, 0, 0))])
def test_the_selector_plugs_into_sarimax(airline, sp, expected):
    selector = BayesianOrderSelector(max_q=1, min_q=1, max_Q=1, sp=sp)
    model = (selector * SARIMAX(trend="n")).fit(np.log(airline[:72]))
    assert (model.forecaster_.order, model.forecaster_.seasonal_order) == ((0, 1, 1), expected)
