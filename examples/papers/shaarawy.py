"""Shaarawy, Soliman and ElSouda (2011), The Egyptian Statistical Journal 55(1).

"Bayesian Identification of Seasonal Moving Average Models", Table 1: the percentage of series
whose orders are identified, among 1..2 or 1..3 at period 4.
"""

from functools import partial

import numpy as np
import pandas as pd
from report import parser, replicate, show

from sktime_bsma import BayesianOrderSelector, simulate_sarma

# theta and Theta, with the paper's signs reversed.
MODELS = [(-0.5, [-0.5]), (-0.8, [0.8]), (0.5, [-0.1, 0.9]), (-0.5, [-0.2, 0.2, -0.5])]
# The columns of the table: a model's number, and the largest q and Q.
COLUMNS = [(1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (3, 3), (4, 3)]
# The paper's second prior on the orders, by the largest of them.
SECOND_PRIORS = {
    2: {(1, 1): 0.35, (1, 2): 0.25, (2, 1): 0.25, (2, 2): 0.15},
    3: {(1, 1): 0.28, (1, 2): 0.18, (2, 1): 0.18, (1, 3): 0.08, (2, 2): 0.08, (3, 1): 0.08}
    | {(2, 3): 0.045, (3, 2): 0.045, (3, 3): 0.03},
}
METHODS = ["direct, uniform", "direct, table", "direct, geometric", "indirect", "aic", "exact"]
# By length: a row for each method but the last, with the COLUMNS.
PUBLISHED = {
    200: [
        (87, 84, 80.5, 72, 97, 81, 91),
        (90, 89, 82.5, 78.5, 98, 84.5, 91.5),
        (91.5, 90, 85, 79.5, 98.5, 83.5, 91.5),
        (79, 56.5, 66.5, 37, 90.5, 55.5, 78),
        (70.5, 62, 68.5, 57, 81, 60, 76.5),
    ],
    400: [
        (95.5, 92.5, 91.5, 88, 98, 91, 94.5),
        (96.5, 94, 92.5, 89, 98.5, 94, 95),
        (97.5, 95, 94, 89.5, 98.5, 94, 95.5),
        (82, 66.5, 76, 46.5, 94.5, 65, 83),
        (70.5, 61, 73, 64.5, 84.5, 67.5, 80.5),
    ],
    600: [
        (94.5, 92.5, 90, 84.5, 97.5, 91, 95),
        (96, 95.5, 90, 86.5, 97.5, 94, 98.5),
        (97, 97.5, 90.5, 87, 98.5, 93.5, 98.5),
        (85, 63, 76.5, 50, 94, 70, 88.5),
        (75.5, 62.5, 70.5, 63, 87.5, 71, 84.5),
    ],
    800: [
        (95, 93, 91.5, 86.5, 99, 93, 95),
        (95.5, 94, 92, 87.5, 99, 93.5, 95.5),
        (96, 94.5, 93.5, 88.5, 99.5, 93.5, 95.5),
        (81, 64.5, 75.5, 53.5, 92.5, 71, 87),
        (67.5, 59.5, 70.5, 60.5, 83.5, 67.5, 81.5),
    ],
    1500: [
        (95.5, 95, 95.5, 90.5, 99, 93, 94),
        (97, 96, 97, 93.5, 99, 94.5, 94),
        (97.5, 96.5, 97, 94, 99, 94.5, 94),
        (83.5, 71, 79.5, 56, 94.5, 71, 84),
        (71, 61.5, 70, 59.5, 83, 67.5, 80),
    ],
    2000: [
        (96, 93.5, 92, 90, 98.5, 96, 94),
        (96, 94.4, 92.5, 91, 98.5, 97, 94.5),
        (96.5, 95, 94, 92.5, 98.5, 96.5, 94.5),
        (82, 72.5, 74.5, 54, 92.5, 75.5, 85.5),
        (66.5, 59.5, 72.5, 65.5, 85, 66, 81.5),
    ],
}


def study(n: int, number: int, largest: int, rng: np.random.Generator) -> list[bool]:
    """Tell which of the METHODS identify one series."""
    theta, Theta = MODELS[number - 1]
    y = simulate_sarma(n, theta=theta, Theta=Theta, sp=4, sigma2=0.5, random_state=rng)
    space = {"min_q": 1, "min_Q": 1, "max_q": largest, "max_Q": largest, "sp": 4, "d": 0, "D": 0}
    priors = ("uniform", SECOND_PRIORS[largest], "geometric")
    methods = [{"method": "direct", "order_prior": prior} for prior in priors]
    methods += [{"method": method} for method in METHODS[len(priors) :]]
    selectors = (BayesianOrderSelector(**space, **method).fit(y) for method in methods)
    return [(each.q_, each.Q_) == (1, len(Theta)) for each in selectors]


arguments = parser(__doc__, n_series=200)
arguments.add_argument("--lengths", type=int, nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
arguments.add_argument("--largest", type=int, nargs="+", choices=(2, 3), default=(2, 3))
args = arguments.parse_args()
every_column = pd.MultiIndex.from_tuples(COLUMNS, names=["model", "largest order"])
columns = every_column[every_column.isin(args.largest, level="largest order")]
for n in args.lengths:
    shares = [100 * replicate(partial(study, n, *each), args).mean(axis=0) for each in columns]
    published = pd.DataFrame(PUBLISHED[n], METHODS[:-1], every_column)[columns]
    ours = pd.DataFrame(shares, columns, METHODS).T
    show(f"n = {n}", pd.concat({"published": published, "ours": ours}, axis=1), 1)
