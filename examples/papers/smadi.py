"""Smadi and Abu-Taleb, "On Bayes Estimation of the First Order Moving Average Model".

Tables 1-5: the mean and RMSE of the Bayes estimates under Jeffreys' prior, beside maximum
likelihood. They are also given under an inverse gamma prior of shape 3, which comes near Table 5.
"""

from functools import partial

import numpy as np
import pandas as pd
from report import parser, replicate, show
from scipy.optimize import minimize_scalar
from statsmodels.tsa.innovations.arma_innovations import arma_innovations

from sktime_bsma import InverseGammaPrior, Prior, closed_form_ma, simulate_sarma

LENGTHS = (30, 50, 100, 200, 400, 700, 1000)
SHAPE_3 = Prior(sigma2=InverseGammaPrior(3, 0))
# Table: theta, the parameter, and the published Bayes means and RMSEs by length.
TABLES = {
    1: (
        0.3,
        "theta",
        (0.2248, 0.2934, 0.2943, 0.2993, 0.3006, 0.2996, 0.3001),
        (0.2849, 0.2162, 0.1487, 0.1051, 0.0510, 0.0371, 0.0322),
    ),
    2: (
        0.6,
        "theta",
        (0.5696, 0.5875, 0.5956, 0.5971, 0.5977, 0.5988, 0.5983),
        (0.2223, 0.1552, 0.1035, 0.0734, 0.0505, 0.0373, 0.0322),
    ),
    3: (
        -0.3,
        "theta",
        (-0.2903, -0.2927, -0.2993, -0.2975, -0.2979, -0.2995, -0.2993),
        (0.2249, 0.1599, 0.1079, 0.0730, 0.0511, 0.0371, 0.0323),
    ),
    4: (
        -0.6,
        "theta",
        (-0.5679, -0.5787, -0.5890, -0.5940, -0.5970, -0.5977, -0.5985),
        (0.2152, 0.1610, 0.1045, 0.0735, 0.0504, 0.0379, 0.0322),
    ),
    5: (
        0.3,
        "sigma2",
        (0.8420, 0.9103, 0.9574, 0.9750, 0.9891, 0.9947, 0.9966),
        (0.2849, 0.2162, 0.1487, 0.1051, 0.0738, 0.0556, 0.0464),
    ),
}


def maximum_likelihood(y: np.ndarray) -> tuple[float, float]:
    """Return theta and sigma2 at the maximum of the exact likelihood."""

    def profile(theta: float) -> tuple[float, float]:
        errors, variances = arma_innovations(y, ma_params=[theta])
        sigma2 = np.mean(errors**2 / variances)
        return np.log(sigma2 * variances).sum(), sigma2

    theta = minimize_scalar(lambda x: profile(x)[0], bounds=(-1, 1)).x
    return theta, profile(theta)[1]


def study(n: int, theta: float, parameter: str, rng: np.random.Generator) -> list[float]:
    """Return both Bayes estimates and the maximum-likelihood estimate from one series."""
    y, row = simulate_sarma(n, theta=theta, random_state=rng).to_numpy(), int(parameter == "sigma2")
    posteriors = (closed_form_ma(y, prior=prior) for prior in (None, SHAPE_3))
    return [*(each.summary()["mean"].iloc[row] for each in posteriors), maximum_likelihood(y)[row]]


arguments = parser(__doc__, n_series=1000)
arguments.add_argument("--lengths", type=int, nargs="+", choices=LENGTHS, default=LENGTHS)
args = arguments.parse_args()
columns = pd.MultiIndex.from_product(
    [["published", "ours", "ours, shape 3", "maximum likelihood"], ["mean", "RMSE"]]
)
for number, (theta, parameter, means, errors) in TABLES.items():
    truth, rows = theta if parameter == "theta" else 1.0, {}
    for n in args.lengths:
        estimates, i = replicate(partial(study, n, theta, parameter), args), LENGTHS.index(n)
        measured = [(each.mean(), np.sqrt(np.mean((each - truth) ** 2))) for each in estimates.T]
        rows[n] = [means[i], errors[i], *np.ravel(measured)]
    show(f"Table {number}: {parameter} at theta = {theta}", pd.DataFrame(rows, columns).T)
