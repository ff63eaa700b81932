"""The figures of docs/related-series.md.

    python examples/benchmarks/vector.py real --data FOLDER
    python examples/benchmarks/vector.py indicator unrelated lags totals speed checks

The folder has a CSV per set, with a `time` column and then a column per series; `tasks.csv`, with
the columns set, freq, sp, horizon and origins; and `scores.csv`, with each set's loss under
`release` (0.3.0, column by column) and `var` (statsmodels' VAR by AIC).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianVectorSARMAForecaster

LEVELS = np.arange(1, 10) / 10
BURN_IN = 200
PATTERNS = [  # AR and MA coefficients by lag; the sampler was developed on the first two
    ({1: 0.5, 12: 0.4, 13: -0.35}, {}),
    ({}, {1: 0.5, 7: 0.4}),
    ({2: 0.4, 5: -0.4}, {}),
    ({1: 0.6}, {12: 0.5}),
    ({}, {3: -0.5}),
    ({1: 0.7}, {1: 0.4}),
    ({1: 0.3, 9: 0.2}, {}),
    ({}, {}),
]


def quantiles(model, horizon: int) -> np.ndarray:
    """Return the deciles, by step, column and level."""
    table = model.predict_quantiles(range(1, horizon + 1), alpha=list(LEVELS))
    return table.to_numpy().reshape(horizon, -1, len(LEVELS))


def loss(deciles: np.ndarray, truth: pd.DataFrame) -> np.ndarray:
    """Return twice the mean pinball loss of each column."""
    errors = truth.to_numpy()[..., None] - deciles
    return 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=(0, 2))


def monthly(values: np.ndarray) -> pd.DataFrame:
    """Drop the burn-in, and label the rest by months, so that every argument can be a default."""
    values = values[BURN_IN:]
    return pd.DataFrame(values, pd.period_range("1800-01", periods=len(values), freq="M"))


def checks(options: argparse.Namespace) -> None:
    """Run sktime's own checks on all the test settings."""
    from sktime.utils.estimator_checks import check_estimator

    results = list(check_estimator(BayesianVectorSARMAForecaster, verbose=False).values())
    print(f"check_estimator: {results.count('PASSED')} of {len(results)} passed")


def real(options: argparse.Namespace) -> None:
    """Backtest on real tables."""
    scores, rows = pd.read_csv(options.data / "scores.csv", index_col="set"), {}
    for task in pd.read_csv(options.data / "tasks.csv", keep_default_na=False).itertuples():
        table = pd.read_csv(options.data / f"{task.set}.csv", index_col="time").astype(float)
        if task.freq:
            table.index = pd.PeriodIndex(table.index.astype(str), freq=task.freq)
        results = []
        for origin in map(int, task.origins.split()):
            train, test = table.iloc[:origin], table.iloc[origin : origin + task.horizon]
            model = BayesianVectorSARMAForecaster(
                sp=None if task.freq else task.sp,
                average=not options.alone,
                random_state=options.seed,
            )
            deciles = quantiles(model.fit(train), task.horizon)
            scale = train.diff(task.sp).abs().mean().to_numpy()
            inside = (deciles[..., 0] <= test) & (test <= deciles[..., -1])
            results.append(((loss(deciles, test) / scale).mean(), inside.mean(axis=None)))
        own, coverage = np.mean(results, axis=0)
        release, var = scores.loc[task.set, ["release", "var"]]
        rows[task.set] = {"loss": own / release, "VAR": var / release, "coverage": coverage}
    table = pd.DataFrame(rows).T
    table.loc["all"] = [*np.exp(np.log(table[["loss", "VAR"]]).mean()), table["coverage"].mean()]
    print(table.round(3))


def _against_alone(tables: list[pd.DataFrame], columns: slice) -> tuple[str, list[pd.DataFrame]]:
    """Compare the loss over the last three rows with the automatic forecaster's."""
    losses, links = [], []
    for y in tables:
        vector = BayesianVectorSARMAForecaster(random_state=0).fit(y[:-3])
        alone = AutoBayesianSARMAForecaster(random_state=0).fit(y[:-3].iloc[:, columns])
        truth = y[-3:].iloc[:, columns]
        both = quantiles(vector, 3)[:, columns], quantiles(alone, 3)
        losses.append([loss(each, truth).mean() for each in both])
        links.append(vector.inclusion_.query("probability > 0.5 and source != target"))
    ours, theirs = np.transpose(losses)
    ratio = ours.sum() / theirs.sum()
    error = np.std(ours - ratio * theirs) / theirs.mean() / np.sqrt(len(ours))
    return f"loss {ratio:.3f} (se {error:.3f}) of that alone", links


def indicator(options: argparse.Namespace) -> None:
    """Forecast 0.8 x[t - 3] + noise, where x is an AR(1)."""
    rng, tables = np.random.default_rng([options.seed, 1]), []
    for _ in range(options.runs or 200):
        x = lfilter([1], [1, -0.5], rng.normal(size=BURN_IN + 203))
        target = 0.8 * np.roll(x, 3) + rng.normal(0, 0.5, len(x))
        tables.append(monthly(np.column_stack([target, x])))
    text, links = _against_alone(tables, slice(0, 1))
    found = np.mean([len(each.query("target == 0 and lag == 3")) for each in links])
    print(f"A leading indicator: {text}; lag 3 found in {found:.1%} of {len(tables)} runs")


def unrelated(options: argparse.Namespace) -> None:
    """Forecast five independent AR(1) series, from a long table and from a short one."""
    rng, runs = np.random.default_rng([options.seed, 2]), options.runs or 60
    for n in (200, 40):
        noise = rng.normal(size=(runs, BURN_IN + n + 3, 5))
        tables = [monthly(each) for each in lfilter([1], [1, -0.5], noise, axis=1)]
        text, links = _against_alone(tables, slice(None))
        print(f"{n} unrelated rows: {text}; {np.mean(list(map(len, links))):.2f} false links a fit")


def lags(options: argparse.Namespace) -> None:
    """Count the runs in which the lags above probability one half are exactly the true ones."""
    for number, (ar, ma) in enumerate(PATTERNS):
        rng, runs = (
            np.random.default_rng([options.seed, 3, number]),
            options.runs or (200 if number < 2 else 60),
        )
        sides = [
            [1, *(sign * own.get(lag, 0) for lag in range(1, 14))]
            for sign, own in ((1, ma), (-1, ar))
        ]
        truth, hits = {("ar", lag) for lag in ar} | {("ma", lag) for lag in ma}, 0
        for _ in range(runs):
            y = monthly(lfilter(*sides, rng.normal(size=BURN_IN + 200)))
            model = BayesianVectorSARMAForecaster(random_state=0).fit(y)
            likely = model.inclusion_.query("probability > 0.5")
            hits += set(zip(likely["kind"], likely["lag"], strict=True)) == truth
        print(f"AR {ar}, MA {ma}: exactly the true lags in {hits} of {runs} runs")


def _related(rng: np.random.Generator, n: int, k: int) -> pd.DataFrame:
    """Simulate a VARMA(1, 1) in which each column leads the next, and errors correlate by 0.5."""
    errors = (rng.normal(size=(BURN_IN + n, k)) + rng.normal(size=(BURN_IN + n, 1))) / np.sqrt(2)
    y, ar = lfilter([1, 0.3], [1], errors, axis=0), 0.5 * np.eye(k) + 0.3 * np.eye(k, k=-1)
    for t in range(1, len(y)):
        y[t] += ar @ y[t - 1]
    return monthly(y)


def totals(options: argparse.Namespace) -> None:
    """Cover the sum of three related columns, at each of six steps and over all six."""
    rng, inside = np.random.default_rng([options.seed, 4]), []
    for _ in range(options.runs or 200):
        y = _related(rng, 206, 3)
        paths = BayesianVectorSARMAForecaster(random_state=0).fit(y[:200]).sample_paths(range(1, 7))
        sums, truth = sum(paths[name] for name in y).to_numpy(), y[200:].sum(axis=1).to_numpy()
        lower, upper = np.quantile([*sums, sums.sum(axis=0)], [0.025, 0.975], axis=1)
        inside.append((lower <= [*truth, truth.sum()]) & ([*truth, truth.sum()] <= upper))
    *steps, whole = np.mean(inside, axis=0)
    print(f"95% intervals of the sum cover {np.mean(steps):.3f}; by step {np.round(steps, 3)}")
    print(f"Those of the sum over all six steps cover {whole:.3f}")


def speed(options: argparse.Namespace) -> None:
    """Time whole fits, in CPU seconds and after compiling, beside statsmodels' VARMAX."""
    from statsmodels.tsa.statespace.varmax import VARMAX

    def seconds(fit, n: int, k: int) -> float:
        rng, times = np.random.default_rng([options.seed, 5]), []
        for _ in range(options.runs or 3):
            y, start = _related(rng, n, k), time.process_time()
            fit(y)
            times.append(time.process_time() - start)
        return float(np.median(times))

    ours = BayesianVectorSARMAForecaster(random_state=0).fit
    seconds(ours, 50, 2)
    peer = seconds(lambda y: VARMAX(y, order=(1, 1)).fit(disp=False), 200, 5)
    print(f"VARMAX(1, 1), 200 rows of 5 columns: {peer:.2f} s")
    for n, k in ((200, 5), (200, 20), (2000, 5)):
        print(f"Ours, {n} rows of {k} columns: {seconds(ours, n, k):.2f} s")


if __name__ == "__main__":
    studies = {
        each.__name__: each for each in (checks, real, indicator, unrelated, lags, totals, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--data", type=Path, help="the folder of real tables")
    parser.add_argument("--alone", action="store_true", help="backtest them with average=False")
    parser.add_argument("--runs", type=int, help="simulations in each study")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if "real" in arguments.studies and arguments.data is None:
        parser.error("real needs --data")
    for name in arguments.studies:
        with warnings.catch_warnings(record=True):
            began = time.process_time()
            studies[name](arguments)
        print(f"({name}: {time.process_time() - began:.0f} s of CPU)", flush=True)
