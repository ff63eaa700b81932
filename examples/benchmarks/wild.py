"""Score the automatic forecaster on the wild sets: real series at steps from seconds to months.

    python examples/benchmarks/wild.py DIR any --flair
    python examples/benchmarks/wild.py DIR drivers young pooled --plot worst.png
    python examples/benchmarks/wild.py DIR any --tasks 'ett2|5T' --subset 2
    python examples/benchmarks/wild.py library.csv.gz library

The folder has a `NAME.csv.gz` per source, with the columns series, date, y and any regressors, and
`windows.csv`, with set, task, file, series, freq, first, origin, horizon, lag and scale. `pooled`
is `young` after `pretrain` on the file's other series, up to the origin.

`library` has yearly, quarterly and monthly series of the Time Series Data Library (Hyndman and
Yang; the R package tsdl). Its file has a row per series, with the columns number, period (1, 4 or
12), first (the month or quarter of the first value) and values (separated by spaces).

A window's loss is twice the mean pinball loss at the deciles, over its scale. A task's is the mean
over its windows, over that of the seasonal naive forecast, and a set's is the geometric mean over
its tasks. Coverage is of the 80% interval. A forecast is absurd if a decile lies more than five
ranges outside the range of the training and test values. Times are CPU times, with `pretrain`.
"""

import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, parser, pinball, spread
from scipy.stats import norm
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster, PanelPrior

WILD_SETS = ("any", "drivers", "young", "pooled", "library")
DECILES = LEVELS[:9]
_ABSURD_RANGES = 5
# By period: the task, its step and its horizon, which is that of the M3 competition.
_LIBRARY_TASKS = {1: ("yearly", "YS", 6), 4: ("quarterly", "QS", 8), 12: ("monthly", "MS", 18)}
_LIBRARY_ORIGINS, _LIBRARY_SHORTEST = 2, 13


@dataclass(frozen=True)
class Siblings:
    """The series of a file that are not young, up to an origin."""

    path: Path
    young: frozenset[str]
    origin: pd.Timestamp


@dataclass(frozen=True)
class Window:
    """One forecast to make. `X` covers the training and the test values."""

    task: str
    series: str
    freq: str
    train: pd.Series
    test: pd.Series
    lag: int
    scale: float
    X: pd.DataFrame | None = None
    siblings: Siblings | None = None


@cache
def _source(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, dtype={"series": str}, parse_dates=["date"])
    return table.set_index(["series", "date"])


def load_wild_set(
    folder: Path, name: str, tasks: str = "", subset: int | None = None
) -> list[Window]:
    """Cut the windows of the tasks that match a regular expression, or `subset` of each task."""
    rows = pd.read_csv(
        folder / "windows.csv", dtype={"series": str}, parse_dates=["first", "origin"]
    )
    rows = rows[rows["set"] == ("young" if name == "pooled" else name)]
    young = {file: frozenset(series) for file, series in rows.groupby("file")["series"]}
    windows = []
    for task, chosen in rows[rows["task"].str.contains(tasks)].groupby("task", sort=False):
        for row in spread(list(chosen.itertuples()), subset):
            path = folder / f"{row.file}.csv.gz"
            table = _source(path).loc[row.series].asfreq(row.freq)
            train = table.loc[row.first : row.origin, "y"]
            test = table.loc[table.index > row.origin, "y"].iloc[: row.horizon]
            X = table.drop(columns="y")[row.first : test.index[-1]] if name == "drivers" else None
            siblings = Siblings(path, young[row.file], row.origin) if name == "pooled" else None
            windows.append(
                Window(task, row.series, row.freq, train, test, row.lag, row.scale, X, siblings)
            )
    return windows


def load_library(path: Path) -> list[Window]:
    """Cut each series' last two horizons, where over half of it is left to train on."""
    windows = []
    for row in pd.read_csv(path).itertuples():
        task, freq, horizon = _LIBRARY_TASKS[row.period]
        values = np.array(row.values.split(), dtype=float)
        # The file has no years, so each series is made to end near 2000.
        year, month = 2000 - len(values) // row.period, 1 + (row.first - 1) * 12 // row.period
        y = pd.Series(values, pd.date_range(f"{year}-{month}", periods=len(values), freq=freq))
        for back in range(1, _LIBRARY_ORIGINS + 1):
            n = len(y) - back * horizon
            if n < _LIBRARY_SHORTEST or n <= len(y) // 2:
                break
            train, test = y.iloc[:n], y.iloc[n : n + horizon]
            scale = train.diff(row.period).abs().mean()
            if scale > 0 and test.notna().any():
                windows.append(Window(task, str(row.number), freq, train, test, row.period, scale))
    return windows


def select(windows: list[Window], tasks: str = "", subset: int | None = None) -> list[Window]:
    """Keep the tasks that match a regular expression, or `subset` windows of each."""
    by_task: dict[str, list[Window]] = {}
    for window in windows:
        if re.search(tasks, window.task):
            by_task.setdefault(window.task, []).append(window)
    return [window for task in by_task.values() for window in spread(task, subset)]


@cache
def prior_of(siblings: Siblings) -> PanelPrior:
    """Learn a prior from the older series."""
    table = _source(siblings.path)
    panel = table.query("series not in @siblings.young and date <= @siblings.origin")
    return AutoBayesianSARMAForecaster(random_state=0).pretrain(panel).panel_prior_


def ours(window: Window) -> np.ndarray:
    """Return the automatic forecaster's deciles, a row each."""
    prior = prior_of(window.siblings) if window.siblings else None
    model, n = AutoBayesianSARMAForecaster(random_state=0, panel_prior=prior), len(window.train)
    past, future = (None, None) if window.X is None else (window.X.iloc[:n], window.X.iloc[n:])
    model.fit(window.train, past)
    return model.predict_quantiles(range(1, len(window.test) + 1), future, DECILES).to_numpy().T


def without_X(window: Window) -> np.ndarray:
    """Return them without the regressors."""
    return ours(replace(window, X=None))


def flair(window: Window) -> np.ndarray:
    """Return the deciles of FLAIR's paths, at its defaults and without regressors."""
    from flaircast import forecast

    paths = forecast(window.train.to_numpy(), len(window.test), window.freq, seed=0)
    return np.quantile(paths, DECILES, axis=0)


def seasonal_naive(window: Window) -> np.ndarray:
    """Repeat the last season, or the last value if there is no whole one, with normal errors."""
    y, steps = window.train.ffill().bfill(), np.arange(len(window.test))
    lag = window.lag if len(y) >= window.lag else 1
    changes = y.diff(lag if len(y) - lag > 2 else 1)
    variances = (changes**2).mean() * (1 + steps // lag)
    return norm.ppf(DECILES)[:, None] * np.sqrt(variances) + y.to_numpy()[steps % lag - lag]


def measure(window: Window, deciles: np.ndarray) -> dict[str, float]:
    """Score one forecast, on the observed test values."""
    seen, values = window.test.notna().to_numpy(), pd.concat([window.train, window.test])
    test, margin = window.test.to_numpy()[seen], _ABSURD_RANGES * (values.max() - values.min())
    plausible = (deciles >= values.min() - margin - 1e-9) & (
        deciles <= values.max() + margin + 1e-9
    )
    return {
        "loss": pinball(test, deciles[:, seen]) / window.scale,
        "coverage": np.mean((deciles[0, seen] <= test) & (test <= deciles[-1, seen])),
        "absurd": int(not plausible.all()),
    }


def run(windows: list[Window], method: Callable[[Window], np.ndarray]) -> pd.DataFrame:
    """Return a row per window, with its loss in units of the mean naive loss of its task."""
    method(replace(windows[0], siblings=None))  # imports and compiles, off the clock
    rows = []
    for window in tqdm(windows, desc=method.__name__, leave=False, disable=None):
        start = time.process_time()
        deciles = method(window)
        row = {"seconds": time.process_time() - start, "task": window.task, "deciles": deciles}
        row["naive"] = measure(window, seasonal_naive(window))["loss"]
        rows.append(row | measure(window, deciles))
    table = pd.DataFrame(rows)
    return table.assign(loss=table["loss"] / table.groupby("task")["naive"].transform("mean"))


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """Return a row per task, and one for them all. A loss that is NaN stays so."""
    tasks = results.groupby("task", sort=False)
    means = tasks[["loss", "coverage"]].agg(lambda column: column.mean(skipna=False))
    sums = tasks[["absurd", "seconds"]].sum()
    means.loc["all"] = np.exp(np.log(means["loss"]).mean(skipna=False)), means["coverage"].mean()
    sums.loc["all"] = sums.sum()
    return means.round(3).join(sums.round(1).astype({"absurd": int}))


def plot_worst(windows: list[Window], results: pd.DataFrame, path: Path) -> None:
    """Draw the median and the 80% interval in the five windows with the largest loss."""
    from matplotlib.figure import Figure

    worst = results.sort_values("loss", ascending=False, na_position="first").head(5)
    figure = Figure(figsize=(10, 2.2 * len(worst)), layout="constrained")
    for ax, row in zip(
        figure.subplots(len(worst), squeeze=False).flat, worst.itertuples(), strict=True
    ):
        window = windows[row.Index]
        shown = max(4 * len(window.test), 3 * window.lag)
        ax.plot(pd.concat([window.train.iloc[-shown:], window.test]), color="black", linewidth=0.8)
        ax.fill_between(window.test.index, row.deciles[0], row.deciles[-1], alpha=0.3)
        ax.plot(window.test.index, row.deciles[4])
        title = f"{window.task}, series {window.series}, {len(window.train):,} values"
        ax.set_title(f"{title}: loss {row.loss:.2f}", loc="left")
    figure.savefig(path)
    print(f"Saved {path}")


def main() -> None:
    """Print one table per set."""
    arguments = parser(__doc__)
    arguments.add_argument("path", type=Path, help="the folder, or the file of library")
    arguments.add_argument("sets", nargs="+", choices=WILD_SETS)
    arguments.add_argument("--tasks", default="", help="a regular expression")
    arguments.add_argument("--subset", type=int, help="use this many windows of each task")
    arguments.add_argument("--flair", action="store_true", help="run FLAIR too")
    arguments.add_argument("--plot", type=Path, help="a.png saves the worst windows as a-SET.png")
    args = arguments.parse_args()
    if "library" in args.sets and len(args.sets) > 1:
        arguments.error("library has a file of its own, so run it alone")
    for name in args.sets:
        if name == "library":
            windows = select(load_library(args.path), args.tasks, args.subset)
        else:
            windows = load_wild_set(args.path, name, args.tasks, args.subset)
        if not windows:
            arguments.error(f"no task of {name} matches {args.tasks!r}")
        results = {"ours": run(windows, ours)}
        if name == "drivers":
            results["without X"] = run(windows, without_X)
        if args.flair:
            results["FLAIR"] = run(windows, flair)
        table = pd.concat({label: summarize(each) for label, each in results.items()}, axis=1)
        print(f"\n{name}: {len(windows)} windows", table.to_string(), sep="\n", flush=True)
        if args.plot:
            plot_worst(windows, results["ours"], args.plot.with_stem(f"{args.plot.stem}-{name}"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # such as those of regressors outside their range
    with threadpool_limits(1):
        main()
