"""Bad arguments, limits, warnings and missing extras."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianOrderSelector,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    plotting,
)
from sktime_bsma._convergence import warn_unless_mixed
from tests.kinds import (
    FIXED,
    every_estimator,
    every_forecaster,
    few_draws,
    make,
    outcome,
    quarterly,
)

pytestmark = few_draws


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@every_estimator
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sp": 52.18}, "Fourier"),
        ({"sp": (4, 7.5)}, "Fourier"),
        ({"sp": 0}, "sp"),
        ({"sp": "Q"}, "sp"),
        ({"sp": (4, 4)}, "distinct"),
        ({"d": -1}, "d must"),
        ({"d": True}, "d must"),
        ({"D": 0.5}, "D must"),
        ({"D": (1, 1)}, "one entry per period"),
        ({"progress": "yes"}, "progress"),
        ({"sp": 10**7, "D": 1}, "lag degree"),
    ],
)
def test_shared_arguments(kind, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(kind, **arguments).fit(quarterly())


@pytest.mark.parametrize("kind", FIXED)
@pytest.mark.parametrize(
    "arguments",
    [
        {"q": -1},
        {"Q": None},
        {"likelihood": "full"},
        {"initial_fit": "ols"},
        {"with_intercept": "yes"},
        {"boxcox": "log"},
        {"d": "choose"},
        {"D": "choose"},
        {"boxcox": np.nan},
        {"prior": "flat"},
        {"n_draws": 3},
        {"n_draws": 10**10},
        {"n_chains": 0},
        {"n_warmup": 10**12},
        {"thin": 0},
        {"random_state": "seed"},
    ],
    ids=str,
)
def test_arguments_of_fixed_orders(kind, arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        make(kind, **arguments).fit(quarterly())


def test_lambdas_need_lags_of_their_own():
    with pytest.raises(ValueError, match="q below sp"):
        AugmentedSMAForecaster(q=4).fit(quarterly())


@every_estimator
def test_whole_floats_and_numpy_integers(kind):
    np.testing.assert_array_equal(
        outcome(kind, quarterly(), sp=4.0, d=np.int64(1)), outcome(kind, quarterly(), d=1)
    )


@every_estimator
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0, 1, 2, 10**12]),
        pd.DatetimeIndex(
            [
                "2000-01-01 00:00:00",
                "2000-01-01 00:00:01",
                "2000-01-01 00:00:02",
                "2030-01-01 00:00:00",
            ]
        ),
    ],
)
def test_a_vast_calendar_is_refused_before_allocation(kind, index):
    def attempt():
        with pytest.raises(ValueError, match="limit"):
            make(kind).fit(pd.Series([1.0, 2, 4, 3], index))

    assert peak_bytes(attempt) < 5e6


@every_forecaster
def test_vast_requests_are_refused(kind):
    model = make(kind).fit(quarterly())
    with pytest.raises(ValueError, match="horizon"):
        model.predict([10**9])
    with pytest.raises(ValueError, match="n_paths"):
        model.sample_paths([1], n_paths=10**10)
    with pytest.raises(ValueError, match="cov=True"):
        model.predict_var(range(1, 5000), cov=True)


@every_forecaster
def test_a_horizon_of_ten_thousand(kind):
    model = make(kind, n_draws=40).fit(quarterly().to_timestamp())
    lower, upper = model.predict_interval(range(1, 10_001)).to_numpy().T
    assert np.isfinite([lower, upper]).all()
    assert (lower < upper).all()


def test_memory_never_holds_draws_times_length():
    y = np.random.default_rng(0).normal(size=10_000)
    model = BayesianSMAForecaster(sp=4, random_state=0)
    model.fit(y[:50]).predict([1])  # compile first
    assert peak_bytes(lambda: model.fit(y).predict(range(-9_999, 10_001))) < 8 * 2000 * 10_000 / 2


@pytest.mark.filterwarnings("error")
@every_estimator
def test_a_healthy_fit_is_silent_and_progress_is_optional(kind, airline, capsys):
    model = kind(d=1, D=1) if kind is BayesianOrderSelector else kind(d=1, D=1, random_state=0)
    model.fit(airline)
    assert capsys.readouterr() == ("", "")
    model.set_params(progress=True).fit(airline)
    assert "it/s" in capsys.readouterr().err


def test_unmixed_chains_warn_by_name(airline):
    model = BayesianSARMAForecaster(d=1, D=1, boxcox=0, likelihood="approximate", random_state=0)
    with pytest.warns(ConvergenceWarning, match=r"phi\[1\].*n_draws"):
        model.fit(airline)
    chains = np.random.default_rng(0).normal(size=(2, 4, 500))
    chains[1, 0] += 0.5
    with pytest.warns(ConvergenceWarning, match=r"mixed for apart \("):
        warn_unless_mixed(["together", "apart"], chains)


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("skpro", "proba", lambda model: model.predict_proba([1])),
        ("xarray", "xarray", lambda model: model.posterior_.to_xarray()),
        ("matplotlib.pyplot", "plot", plotting.plot_trace),
    ],
)
def test_a_missing_extra_is_named(airline_fit, monkeypatch, module, extra, use):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"sktime-bsma\[{extra}\]"):
        use(airline_fit)
