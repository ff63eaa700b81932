import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from sktime_bsma import BayesianSMAForecaster, diagnostics
from sktime_bsma._convergence import r_hat_and_ess
from tests.reference import Z, assert_share


def autoregression(phi, n, seed=0):
    # RandomState's stream is frozen, so these are the very chains that R was given.
    return signal.lfilter([1], [1, -phi], np.random.RandomState(seed).normal(size=n))


# From raftery.diag of the R package coda 0.19-4.
@pytest.mark.parametrize(
    ("phi", "n", "settings", "burn", "total", "n_min", "i_stat"),
    [
        (0, 2000, (), 2, 930, 937, 0.993),
        (0.5, 5000, (), 5, 1352, 937, 1.44),
        (0.9, 20000, (), 25, 6625, 937, 7.07),
        (0.97, 30000, (0.5, 0.02, 0.9), 144, 73170, 1691, 43.3),
        (0.8, 10000, (0.975, 0.005, 0.95), 10, 10782, 3746, 2.88),
    ],
)
def test_raftery_lewis_equals_coda(phi, n, settings, burn, total, n_min, i_stat):
    result = diagnostics.raftery_lewis(autoregression(phi, n), *settings)
    assert (result.burn, result.total, result.n_min) == (burn, total, n_min)
    assert result.i_stat == pytest.approx(i_stat, rel=0.005)
    assert burn % result.thin == total % result.thin == 0


@pytest.mark.parametrize("phi", [0, 0.6])
def test_geweke_finds_the_efficiency_of_an_autoregression(phi):
    results = [diagnostics.geweke(autoregression(phi, 20_000, seed)) for seed in range(200)]
    for taper in (4, 8, 15):
        # Removing the mean takes a known share from a tapered estimate (Kiefer and Vogelsang).
        b = taper / 100
        expected = (1 + phi) / (1 - phi) * (1 - b + b**2 / 3)
        inefficiencies = [1 / getattr(result, f"rne_{taper}") for result in results]
        assert abs(np.mean(inefficiencies) - expected) < Z * stats.sem(inefficiencies)
    assert results[0].nse_iid == pytest.approx(autoregression(phi, 20_000).std() / np.sqrt(20_000))
    assert_share([result.p_value < 0.05 for result in results], 0.05)


def test_geweke_notices_a_drifting_chain():
    assert diagnostics.geweke(autoregression(0, 2000) + np.linspace(0, 1, 2000)).p_value < 1e-3


def test_autocorrelations_and_ljung_box_equal_statsmodels():
    values = autoregression(0.2, 300)
    np.testing.assert_allclose(
        diagnostics.autocorrelations(values), acf(values, nlags=50)[[1, 5, 10, 50]]
    )
    statistic, p_value = acorr_ljungbox(values, [12], model_df=2).iloc[0]
    assert diagnostics.ljung_box(values, 12, 2) == pytest.approx((statistic, 10, p_value))


def test_ljung_box_keeps_its_size_with_gaps():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((600, 200)) < 0.3, np.nan, rng.normal(size=(600, 200)))
    assert_share([diagnostics.ljung_box(row, 10).p_value < 0.05 for row in series], 0.05)


@pytest.mark.parametrize(
    "function", [diagnostics.autocorrelations, diagnostics.geweke, diagnostics.raftery_lewis]
)
@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (np.arange(20), "at least"),
        (np.ones(2000), "vary"),
        (np.ones((2, 2000)), "one-dimensional"),
        (np.full(2000, np.nan), "finite"),
    ],
)
def test_refusals(function, draws, message):
    with pytest.raises(ValueError, match=message):
        function(draws)


def test_posterior_tables(airline, airline_fit):
    posterior = airline_fit.posterior_
    tables = posterior.diagnostics()
    assert tuple(tables["geweke"].loc["sigma2"]) == diagnostics.geweke(posterior.draws["sigma2"])
    assert tables["raftery_lewis"]["n_min"].tolist() == [937] * 3
    assert tables["autocorrelations"].shape == (3, 4)
    assert tables["ljung_box"].loc[24, "p_value"] > 0.05
    unseasonal = (
        BayesianSMAForecaster(d=1, Q=0, n_draws=500, random_state=0)
        .fit(airline)
        .posterior_.diagnostics()
    )
    assert unseasonal["ljung_box"].loc[24, "p_value"] < 1e-6
    assert unseasonal["raftery_lewis"].isna().all(axis=None)


@pytest.mark.parametrize("n_draws", [2000, 404])
def test_r_hat_and_ess_equal_arviz(airline, n_draws):
    model = BayesianSMAForecaster(d=1, D=1, n_draws=n_draws, random_state=0).fit(airline)
    chains = model.posterior_.draws.to_numpy().T.reshape(3, 4, -1)
    expected = np.transpose([array_stats.ess(chains), array_stats.rhat(chains)])
    np.testing.assert_allclose(model.summary()[["ess", "r_hat"]], expected, rtol=1e-6)


@pytest.mark.parametrize("length", [4, 5, 7, 12, 51, 400])
def test_r_hat_and_ess_equal_arviz_on_poor_chains(length):
    noise = np.random.default_rng(0).normal(size=(10, 3, length))
    chains = np.vstack([noise, noise.cumsum(axis=2), np.diff(noise, prepend=0), noise.round()])
    r_hat, ess = r_hat_and_ess(chains)
    np.testing.assert_allclose(ess, array_stats.ess(chains), rtol=1e-9)
    np.testing.assert_allclose(r_hat, array_stats.rhat(chains), rtol=1e-9)
