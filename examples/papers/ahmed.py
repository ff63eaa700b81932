"""Ahmed, Abd-Elgaber and Farghali (2024), Journal of Statistics Applications & Probability 13(1).

"Estimating Seasonal Moving Average Model Using Bayesian Approach": Table 10; Tables 5 and 6, on
convergence; then Tables 2-4 and 7-9, which average posterior means and sds over simulated series.
"""

from functools import partial

import numpy as np
import pandas as pd
from convergence import show_convergence
from report import beside, one_chain, parser, replicate
from sktime.datasets import load_airline

from sktime_bsma import AugmentedSMAForecaster, simulate_sarma

NAMES = ["theta[1]", "Theta[1]", "lambda[1,1]", "sigma2"]
MODEL_I = {"n": 400, "theta": 0.4, "Theta": 0.6, "sp": 4, "sigma2": 1}
MODEL_II = {"n": 300, "theta": -0.5, "Theta": -0.3, "sp": 12, "sigma2": 0.5}
# Table: the model, lambda, and the published means and sds.
TABLES = {
    2: (MODEL_I, 0.0, (0.400, 0.602, -0.004, 0.997), (0.050, 0.050, 0.062, 0.071)),
    3: (MODEL_I, 0.3, (0.402, 0.597, 0.293, 1.001), (0.050, 0.050, 0.062, 0.071)),
    4: (MODEL_I, 0.4, (0.404, 0.592, 0.388, 1.006), (0.050, 0.050, 0.062, 0.071)),
    7: (MODEL_II, 0.0, (-0.493, -0.297, -0.002, 0.500), (0.058, 0.059, 0.068, 0.041)),
    8: (MODEL_II, 0.4, (-0.490, -0.293, 0.395, 0.504), (0.058, 0.058, 0.067, 0.041)),
    9: (MODEL_II, -0.3, (-0.480, -0.286, -0.295, 0.506), (0.058, 0.058, 0.067, 0.041)),
}

arguments = parser(__doc__, n_series=1000)
arguments.add_argument("--sweeps", type=int, default=31_000, help="per simulated series")
args = arguments.parse_args()

airline = AugmentedSMAForecaster(d=1, D=1, boxcox=0, random_state=0, **one_chain(31_000, 1000, 10))
published = [(-0.3694, 0.0888), (-0.6040, 0.0952), (0.0128, 0.1106), (0.0014, 0.0002)]
beside(
    "Table 10: airline",
    dict(zip(NAMES, published, strict=True)),
    airline.fit(load_airline()).summary(),
)
print("Multiplicative:", airline.multiplicativity_test().multiplicative)


def fitted(model: dict, extra: float, rng: np.random.Generator) -> AugmentedSMAForecaster:
    """Simulate one series, and fit it as the paper does."""
    y = simulate_sarma(**model, lambda_=extra, random_state=rng)
    settings = {"sp": model["sp"], "with_intercept": False, **one_chain(args.sweeps, 1000, 10)}
    return AugmentedSMAForecaster(d=0, random_state=rng, **settings).fit(y)


def study(model: dict, extra: float, rng: np.random.Generator) -> list[pd.Series]:
    """Return the posterior means and sds of one simulated series."""
    draws = fitted(model, extra, rng).posterior_.draws
    return [draws.mean(), draws.std()]


show_convergence(
    "Tables 5 and 6", "0.05, 0.95, 0.578", fitted(MODEL_I, 0.3, np.random.default_rng(0))
)
for number, (model, extra, means, sds) in TABLES.items():
    ours = replicate(partial(study, model, extra), args).mean(axis=0)
    published = dict(zip(NAMES, zip(means, sds, strict=True), strict=True))
    beside(
        f"Table {number}: lambda = {extra}", published, pd.DataFrame(ours.T, NAMES, ["mean", "sd"])
    )
    print(
        "Largest differences: mean {:.4f}, sd {:.4f}".format(
            *np.abs(ours - [means, sds]).max(axis=1)
        )
    )
