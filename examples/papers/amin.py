"""Amin (2019), "Gibbs Sampling for Bayesian Prediction of SARMA Processes".

Pakistan Journal of Statistics and Operation Research 15(2). The real examples run if their files
are given: Lambert's (1779) soil temperatures, with a column `temp` (R package agridat), and the
Federal Reserve Board production index, with a column `value` (`prodn` in astsa).
"""

import pandas as pd
from amin_models import MODELS
from convergence import show_convergence
from report import beside, held_out, one_chain, parser, show

from sktime_bsma import BayesianSARMAForecaster, simulate_sarma

NAMES = ["phi[1]", "Phi[1]", "theta[1]", "Theta[1]", "sigma2"]
SIMULATED = {
    "I": ("Table 2", (0.82, 0.20, 0.36, 0.83, 0.97), (0.03, 0.08, 0.09, 0.11, 0.13)),
    "II": ("Table 5", (0.20, 0.31, 0.39, 0.71, 0.96), (0.10, 0.07, 0.14, 0.13, 0.14)),
    "III": ("Table 6", (0.64, 0.51, 0.21, 0.41, 0.92), (0.05, 0.05, 0.07, 0.09, 0.07)),
    "IV": ("Table 7", (-0.57, 0.60, -0.51, 0.29, 0.93), (0.04, 0.04, 0.07, 0.06, 0.07)),
}
SOIL = {
    "phi[1]": (1.58, 0.08),
    "phi[2]": (-0.75, 0.09),
    "Phi[1]": (0.62, 0.06),
    "theta[1]": (-0.39, 0.10),
    "theta[2]": (-0.19, 0.11),
    "Theta[1]": (-0.12, 0.13),
    "sigma2": (14.13, 2.75),
}
PRODUCTION = {
    "phi[1]": (0.63, 0.09),
    "Phi[1]": (-0.23, 0.10),
    "Phi[2]": (-0.30, 0.06),
    "theta[1]": (-0.31, 0.11),
    "Theta[1]": (-0.46, 0.12),
    "Theta[2]": (0.05, 0.08),
    "sigma2": (1.19, 0.09),
}


def compare(
    title: str, published: dict, y: pd.Series, horizon: int, **orders: int
) -> BayesianSARMAForecaster:
    """Fit all but the last values by both likelihoods, and return the fit of the paper's."""
    train, test = y.to_numpy()[:-horizon], y.to_numpy()[-horizon:]
    settings = {**orders, "d": 0, "with_intercept": False, "random_state": 0}
    model = BayesianSARMAForecaster(**settings, **one_chain(6000, 1000, 5)).fit(train)
    beside(title, published, model.summary())
    held_out(model, test)
    exact = BayesianSARMAForecaster(**settings).fit(train)
    show("The exact likelihood", exact.summary()[["mean", "sd", "ess", "r_hat"]])
    held_out(exact, test)
    return model


arguments = parser(__doc__)
arguments.add_argument("--soil-csv")
arguments.add_argument("--production-csv")
args = arguments.parse_args()

for name, (table, means, sds) in SIMULATED.items():
    n, truth = MODELS[name]
    y = simulate_sarma(n + truth["sp"], **truth, random_state=1)
    published = dict(zip(NAMES, zip(means, sds, strict=True), strict=True))
    title = f"{table}: Model {name}, on another simulated series: compare the spreads"
    model = compare(title, published, y, truth["sp"], P=1, sp=truth["sp"])
    if name == "I":
        show_convergence("Tables 3 and 4", "0.07, 1.12, 0.192", model, horizon=4)
if args.soil_csv:
    compare(
        "Table 8: soil temperature",
        SOIL,
        pd.read_csv(args.soil_csv)["temp"],
        6,
        p=2,
        q=2,
        P=1,
        sp=12,
    )
if args.production_csv:
    w = pd.read_csv(args.production_csv)["value"].diff().diff(12).dropna()
    compare("Table 9: production index", PRODUCTION, w, 12, P=2, Q=2, sp=12)
