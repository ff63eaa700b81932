"""Ismail (2003): the simulated example and the airline series.

"Bayesian Analysis of the Seasonal Moving Average Model: A Gibbs Sampling Approach".
"""

import numpy as np
from convergence import show_convergence
from report import beside, held_out, one_chain, parser, show
from sktime.datasets import load_airline

from sktime_bsma import BayesianSMAForecaster, simulate_sarma

parser(__doc__).parse_args()
SETTINGS = {**one_chain(12_000, 2000, 10), "d": 0, "with_intercept": False, "random_state": 0}

y = simulate_sarma(254, theta=0.7, Theta=0.4, sp=4, random_state=1).to_numpy()
model = BayesianSMAForecaster(sp=4, initial_fit="innovations", **SETTINGS).fit(y[:250])
published = {"theta[1]": (0.6807, 0.0651), "Theta[1]": (0.3836, 0.0555), "sigma2": (1.0134, 0.0937)}
beside("Table 1, on another simulated series: compare the spreads", published, model.summary())
held_out(model, y[250:])
show_convergence("Tables 2 and 3", "0.08, 1.03, 0.330", model, horizon=4)

w = np.log(load_airline()).diff().diff(12).dropna()
published = {
    "theta[1]": (-0.4062, 0.0923),
    "Theta[1]": (-0.4789, 0.0967),
    "sigma2": (0.0016, 0.0002),
}
for initial_fit in ("innovations", "nls"):
    model = BayesianSMAForecaster(initial_fit=initial_fit, **SETTINGS).fit(w[:125])
    beside(f"Table 4: airline, initial_fit={initial_fit!r}", published, model.summary())
    held_out(model, w[125:].to_numpy())
    show("Interaction, published as (0.08, 0.30)", model.interaction_test())
    if initial_fit == "innovations":
        show_convergence("Tables 5 and 6", "0.07, 1.03, 0.001", model, horizon=6)
