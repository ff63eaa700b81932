"""The share of M3 monthly series on which the exact sampler mixes at its default settings."""

import warnings

import pandas as pd
from competitions import load_set, parser
from tqdm import tqdm

from sktime_bsma import AugmentedSMAForecaster, BayesianSARMAForecaster, BayesianSMAForecaster

MODELS = {
    "(0,1,1)(0,1,1)": BayesianSMAForecaster(d=1, D=1),
    "augmented": AugmentedSMAForecaster(d=1, D=1),
    "(1,1,1)(1,1,1)": BayesianSARMAForecaster(P=1, d=1, D=1),
    "(2,1,2)(1,1,1)": BayesianSARMAForecaster(p=2, q=2, P=1, d=1, D=1),
}

arguments = parser(__doc__)
arguments.add_argument("--subset", type=int, default=200)
cases, table = load_set("m3-monthly", arguments.parse_args().subset), {}
for name, model in MODELS.items():
    rows = []
    for seed, case in enumerate(tqdm(cases, desc=name, leave=False)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            summary = model.set_params(random_state=seed).fit(case.train).summary()
        mixed = summary["r_hat"].max() <= 1.01 and summary["ess"].min() >= 400
        rows.append({"R-hat <= 1.01 and ESS >= 400": mixed, "warned": bool(caught)})
    table[name] = pd.DataFrame(rows).mean()
print(pd.DataFrame(table).T.round(3))
