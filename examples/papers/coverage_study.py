"""How often 95% intervals hold the truth, and how often the multiplicativity test rejects."""

from functools import partial

import numpy as np
import pandas as pd
from amin_models import MODELS
from report import parser, replicate, show

from sktime_bsma import (
    AugmentedSMAForecaster,
    AutoBayesianSARMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    simulate_sarma,
)

COEFFICIENTS = ["phi", "Phi", "theta", "Theta"]
AIRLINE = {"theta": -0.4, "Theta": -0.6, "sp": 12, "d": 1, "D": 1}
TWO_SEASONS = {"theta": 0.4, "Theta": (-0.5, -0.6), "sp": (4, 28), "D": 1}
# Name: the truth, the length, the share missing, and the forecaster.
FORECASTS = {
    "airline, 20% missing": (AIRLINE, 144, 0.2, BayesianSMAForecaster(sp=12, d=1, D=1)),
    "periods 4 and 28": (TWO_SEASONS, 200, 0, BayesianSMAForecaster(sp=(4, 28), D=1)),
    "automatic, white noise": ({}, 120, 0, AutoBayesianSARMAForecaster(sp=12)),
    "automatic, AR(1) 0.7": ({"phi": 0.7}, 120, 0, AutoBayesianSARMAForecaster(sp=12)),
    "automatic, seasonal MA": (
        {"theta": 0.5, "Theta": 0.5, "sp": 12},
        120,
        0,
        AutoBayesianSARMAForecaster(sp=12),
    ),
    "automatic, random walk": ({"d": 1}, 120, 0, AutoBayesianSARMAForecaster(sp=12)),
    "automatic, airline": (AIRLINE, 120, 0, AutoBayesianSARMAForecaster(sp=12)),
}


def inside(forecaster: object, future: pd.Series) -> float:
    """Return the share of future values inside their intervals."""
    lower, upper = (
        forecaster.predict_interval(range(1, len(future) + 1), coverage=0.95).to_numpy().T
    )
    return np.mean((lower < future) & (future < upper))


def amin(name: str, likelihood: str, rng: np.random.Generator) -> list[float]:
    """Tell whether each coefficient is covered, and what share of one future season."""
    n, truth = MODELS[name]
    y = simulate_sarma(n + truth["sp"], **truth, random_state=rng)
    settings = {"sp": truth["sp"], "d": 0, "with_intercept": False, "likelihood": likelihood}
    model = BayesianSARMAForecaster(P=1, random_state=rng, **settings).fit(y[:n])
    lower, upper = model.posterior_.draws.quantile([0.025, 0.975]).to_numpy()[:, :4]
    values = np.array([truth[each] for each in COEFFICIENTS])
    return [*((lower < values) & (values < upper)), inside(model, y[n:])]


def rejects(extra: float, likelihood: str, rng: np.random.Generator) -> bool:
    """Test one series of Ahmed's Model I."""
    y = simulate_sarma(400, theta=0.4, Theta=0.6, lambda_=extra, sp=4, random_state=rng)
    model = AugmentedSMAForecaster(
        sp=4, d=0, with_intercept=False, likelihood=likelihood, random_state=rng
    )
    return not model.fit(y).multiplicativity_test().multiplicative


def forecast(name: str, rng: np.random.Generator) -> list[float]:
    """Return the share of 12 future values covered, and the width at 120 steps over that at 12."""
    truth, n, missing, model = FORECASTS[name]
    y = 100 + simulate_sarma(n + 12, **truth, random_state=rng)
    model = model.clone().set_params(random_state=rng).fit(y[:n].mask(rng.random(n) < missing))
    widths = np.diff(model.predict_interval([12, 120], coverage=0.95))
    return [inside(model, y[n:]), widths[1, 0] / widths[0, 0]]


args = parser(__doc__, n_series=500).parse_args()
for likelihood in ("exact", "approximate"):
    shares = {
        name: replicate(partial(amin, name, likelihood), args).mean(axis=0) for name in MODELS
    }
    show(
        f"Coverage on Amin's models, {likelihood}",
        pd.DataFrame(shares, [*COEFFICIENTS, "future"]).T,
        3,
    )
    shares = {
        extra: replicate(partial(rejects, extra, likelihood), args).mean()
        for extra in (0, 0.1, 0.2)
    }
    show(f"Multiplicativity rejected, by lambda, {likelihood}", pd.DataFrame(shares, ["share"]), 3)
results = {name: replicate(partial(forecast, name), args) for name in FORECASTS}
table = {name: (rows[:, 0].mean(), np.median(rows[:, 1])) for name, rows in results.items()}
show("Future values", pd.DataFrame(table, ["coverage", "median growth of the width"]).T, 3)
