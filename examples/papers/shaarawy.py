"""Shaarawy, Soliman and ElSouda (2011), The Egyptian Statistical Journal 55(1).

"Bayesian Identification of Seasonal Moving Average Models", Table 1: the percentage of series
whose orders are identified, among 1..3 at period 4.
"""

from functools import partial

import numpy as np
import pandas as pd
from report import parser, replicate, show

from sktime_bsma import BayesianOrderSelector, simulate_sarma

# theta and Theta, with the paper's signs reversed.
MODELS = [(-0.5, [-0.5]), (-0.8, [0.8]), (0.5, [-0.1, 0.9]), (-0.5, [-0.2, 0.2, -0.5])]
SECOND_PRIOR = {(1, 1): 0.28, (1, 2): 0.18, (2, 1): 0.18, (1, 3): 0.08, (2, 2): 0.08, (3, 1): 0.08}
SECOND_PRIOR |= {(2, 3): 0.045, (3, 2): 0.045, (3, 3): 0.03}
METHODS = {
    "direct, uniform": {"method": "direct", "order_prior": "uniform"},
    "direct, table": {"method": "direct", "order_prior": SECOND_PRIOR},
    "direct, geometric": {"method": "direct"},
    "indirect": {"method": "indirect"},
    "aic": {"method": "aic"},
    "exact": {},
}
# By length: a row for each method but the last, and a column for each model.
PUBLISHED = {
    200: [
        (84, 72, 81, 91),
        (89, 78.5, 84.5, 91.5),
        (90, 79.5, 83.5, 91.5),
        (56.5, 37, 55.5, 78),
        (62, 57, 60, 76.5),
    ],
    400: [
        (92.5, 88, 91, 94.5),
        (94, 89, 94, 95),
        (95, 89.5, 94, 95.5),
        (66.5, 46.5, 65, 83),
        (61, 64.5, 67.5, 80.5),
    ],
    800: [
        (93, 86.5, 93, 95),
        (94, 87.5, 93.5, 95.5),
        (94.5, 88.5, 93.5, 95.5),
        (64.5, 53.5, 71, 87),
        (59.5, 60.5, 67.5, 81.5),
    ],
}


def study(n: int, theta: float, Theta: list[float], rng: np.random.Generator) -> list[bool]:
    """Tell which methods identify one series."""
    y = simulate_sarma(n, theta=theta, Theta=Theta, sp=4, sigma2=0.5, random_state=rng)
    space = {"min_q": 1, "min_Q": 1, "max_q": 3, "max_Q": 3, "sp": 4, "d": 0, "D": 0}
    selectors = (BayesianOrderSelector(**space, **method).fit(y) for method in METHODS.values())
    return [(each.q_, each.Q_) == (1, len(Theta)) for each in selectors]


arguments = parser(__doc__, n_series=200)
arguments.add_argument("--lengths", type=int, nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
args = arguments.parse_args()
for n in args.lengths:
    shares = [100 * replicate(partial(study, n, *model), args).mean(axis=0) for model in MODELS]
    published = pd.DataFrame(PUBLISHED[n], list(METHODS)[:-1], range(1, 5))
    ours = pd.DataFrame(shares, range(1, 5), list(METHODS)).T
    show(f"n = {n}, by model", pd.concat({"published": published, "ours": ours}, axis=1), 1)
