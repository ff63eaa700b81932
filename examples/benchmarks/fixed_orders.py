"""The three forecasters of fixed orders at their defaults, and `compare`.

  accuracy     M3 monthly and quarterly: no arguments, beside d=1, D=1
  stationary   how often the papers' simulated series keep d=0, D=0
  compare      how often `compare` prefers the true one of two models
  speed        CPU time of a fit and forecast: differences chosen, beside the same ones given

The first needs the `bench` extra.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from competitions import LEVELS, Case, load_set, parser, relative_change, score
from sktime.datasets import load_airline

from sktime_bsma import (
    AugmentedSMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
    compare,
    simulate_sarma,
)

KINDS = {
    "SMA": BayesianSMAForecaster,
    "augmented": AugmentedSMAForecaster,
    "SARMA": BayesianSARMAForecaster,
}
AMIN = partial(BayesianSARMAForecaster, P=1)
# Name: the length, the truth, and the forecaster with the true orders.
STATIONARY = {
    "Ismail": (250, {"theta": 0.7, "Theta": 0.4, "sp": 4}, BayesianSMAForecaster),
    "Amin I": (100, {"phi": 0.8, "Phi": 0.3, "theta": 0.5, "Theta": 0.8, "sp": 4}, AMIN),
    "Amin II": (100, {"phi": 0.3, "Phi": 0.4, "theta": 0.4, "Theta": 0.7, "sp": 4}, AMIN),
    "Amin III": (300, {"phi": 0.6, "Phi": 0.5, "theta": 0.3, "Theta": 0.5, "sp": 12}, AMIN),
    "Amin IV": (300, {"phi": -0.5, "Phi": 0.6, "theta": -0.5, "Theta": 0.4, "sp": 12}, AMIN),
    "Ahmed I": (400, {"theta": 0.4, "Theta": 0.6, "lambda_": 0.4, "sp": 4}, AugmentedSMAForecaster),
    "Ahmed II": (
        300,
        {"theta": -0.5, "Theta": -0.3, "lambda_": -0.3, "sp": 12},
        AugmentedSMAForecaster,
    ),
    "Shaarawy 1": (200, {"theta": -0.5, "Theta": -0.5, "sp": 4}, BayesianSMAForecaster),
    "Shaarawy 2": (200, {"theta": -0.8, "Theta": 0.8, "sp": 4}, BayesianSMAForecaster),
    "Shaarawy 3": (
        200,
        {"theta": 0.5, "Theta": [-0.1, 0.9], "sp": 4},
        partial(BayesianSMAForecaster, Q=2),
    ),
    "Shaarawy 4": (
        200,
        {"theta": -0.5, "Theta": [-0.2, 0.2, -0.5], "sp": 4},
        partial(BayesianSMAForecaster, Q=3),
    ),
    "Smadi, 30 values": (30, {"theta": 0.3, "sp": 1}, BayesianSMAForecaster),
    "Smadi, 50 values": (50, {"theta": 0.3, "sp": 1}, BayesianSMAForecaster),
    "Smadi, 100 values": (100, {"theta": 0.3, "sp": 1}, BayesianSMAForecaster),
}
FEW_DRAWS = 32  # the choice of differences does not depend on the draws
N_COMPARED = 200  # the length of the series that `compare` is tried on


def scored(forecaster: BayesianSMAForecaster, case: Case) -> dict[str, float]:
    """Fit and score one series, and note whether the fit warned of plain failure."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        forecaster.fit(case.train)
    table = forecaster.predict_quantiles(range(1, len(case.test) + 1), alpha=sorted(LEVELS))
    quantiles = table.droplevel(0, axis=1)[list(LEVELS)].to_numpy().T
    misfit = any("does not fit" in str(each.message) for each in caught)
    return score(case, quantiles) | {"warned": float(misfit)}


def accuracy() -> None:
    """Print each class's mean scores, and the change in its MASE with a standard error."""
    for name in ("m3-monthly", "m3-quarterly"):
        cases = load_set(name, args.subset)
        for kind in args.kinds:
            chosen, given = (
                pd.DataFrame([scored(KINDS[kind](random_state=0, **each), c) for c in cases])
                for each in ({}, {"d": 1, "D": 1})
            )
            print(f"\n{name}, {len(cases)} series, {kind}")
            print(pd.DataFrame({"chosen": chosen.mean(), "d=1, D=1": given.mean()}).T.round(3))
            change, error = relative_change(chosen["MASE"], given["MASE"])
            print(f"Change in MASE: {change:+.1%} ({error:.1%})", flush=True)


def stationary() -> None:
    """Print the share of each model's series that keep no difference."""
    shares = {}
    for name, (n, truth, kind) in STATIONARY.items():
        model = kind(sp=truth["sp"], n_draws=FEW_DRAWS, n_warmup=0, random_state=0)
        series = (simulate_sarma(n, **truth, random_state=seed) for seed in range(args.series))
        shares[name] = np.mean([model.fit(y).d_ == model.D_ == 0 for y in series])
    print(pd.Series(shares).round(3).to_string())
    print(f"All keep d=0, D=0: {np.mean(list(shares.values())):.3f}")


def comparison() -> None:
    """Print how often the true model comes first, and how often either leads by two errors."""
    plain = partial(BayesianSMAForecaster, sp=4, d=0)
    logged = partial(plain, boxcox=0)
    with_ar = partial(BayesianSARMAForecaster, sp=4, d=0)
    augmented = partial(AugmentedSMAForecaster, sp=4, d=0)
    simulate = partial(simulate_sarma, N_COMPARED, theta=0.4, Theta=0.6, sp=4)
    # The truth: how to simulate it, its forecaster, and the rival. Both scales vary by about 25%.
    contests: dict[str, tuple[Callable, Callable, Callable]] = {
        "logarithm": (lambda **rng: np.exp(0.2 * simulate(**rng)), logged, plain),
        "no logarithm": (lambda **rng: (1 + 0.2 * simulate(**rng)).abs(), plain, logged),
        "AR term of 0.5": (partial(simulate, phi=0.5), with_ar, plain),
        "no AR term": (simulate, plain, with_ar),
        "lambda of 0.3": (partial(simulate, lambda_=0.3), augmented, plain),
        "multiplicative": (simulate, plain, augmented),
    }
    rows = {}
    for name, (simulated, true, rival) in contests.items():
        outcomes = []
        for seed in range(args.series):
            y = simulated(random_state=seed)
            fits = {"true": true(random_state=0).fit(y), "rival": rival(random_state=0).fit(y)}
            loser = compare(fits).iloc[1]
            wins = loser.name == "rival"
            is_clear = loser["difference"] > 2 * loser["se"]
            outcomes.append([wins, wins and is_clear, not wins and is_clear])
        rows[name] = np.mean(outcomes, axis=0)
    print(pd.DataFrame(rows, ["true first", "true by 2 se", "rival by 2 se"]).T.round(3))


def seconds(forecaster: BayesianSMAForecaster, y: pd.Series) -> float:
    """Return the CPU time of a fit and a forecast of 12 steps."""
    start = time.process_time()
    forecaster.fit(y).predict(range(1, 13))
    return time.process_time() - start


def speed() -> None:
    """Print median times in milliseconds, from interleaved runs."""
    airline = load_airline()
    hourly = simulate_sarma(5000, theta=-0.4, Theta=-0.6, sp=24, d=1, D=1, random_state=0)
    cases = {
        **{f"airline, {name}": (kind, airline) for name, kind in KINDS.items()},
        "36 months": (BayesianSMAForecaster, airline[:36]),
        "a tenth missing": (BayesianSMAForecaster, airline.mask(np.arange(144) % 10 == 3)),
        "approximate": (partial(BayesianSMAForecaster, likelihood="approximate"), airline),
        "outliers=True": (partial(BayesianSMAForecaster, outliers=True), airline),
        "5,000 hours": (partial(BayesianSMAForecaster, sp=24), hourly),
    }
    rows = {}
    for name, (kind, y) in cases.items():
        chosen = kind(random_state=0).fit(y)
        given = kind(
            d=chosen.d_, D=chosen.D_, with_intercept=chosen.with_intercept_, random_state=0
        )
        times = [[seconds(chosen, y), seconds(given, y)] for _ in range(args.repeats)]
        rows[name] = 1000 * np.median(times, axis=0)
    table = pd.DataFrame(rows, ["chosen", "given"]).T
    print(table.assign(ratio=table["chosen"] / table["given"]).round(2))


STUDIES = {"accuracy": accuracy, "stationary": stationary, "compare": comparison, "speed": speed}
arguments = parser(__doc__)
arguments.add_argument("studies", nargs="+", choices=STUDIES)
arguments.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
arguments.add_argument("--subset", type=int, help="evenly spaced series of each M3 set")
arguments.add_argument("--series", type=int, default=200, help="simulated series per model")
arguments.add_argument("--repeats", type=int, default=21, help="timed runs per case")
args = arguments.parse_args()
with warnings.catch_warnings(action="ignore"):
    for study in args.studies:
        STUDIES[study]()
