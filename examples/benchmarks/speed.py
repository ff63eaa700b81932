"""Time this package beside its peers, in one run, on one core, as medians.

    python examples/benchmarks/speed.py                    # every row
    python examples/benchmarks/speed.py airline update     # some of them
    python examples/benchmarks/speed.py hourly daily --field DIR
    python examples/benchmarks/speed.py five_minutes --wild DIR

Two rows are exceptions: `workers` compares one worker process or thread with two, and `threads`
compares BLAS's default number of threads with one.
"""

import os

# Before NumPy loads, and for the child processes.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import gc
import json
import multiprocessing
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, Case, load_set, parser
from field import load_field_set
from peers import statsforecast
from sktime.datasets import load_airline
from sktime.forecasting.base import BaseForecaster
from wild import load_wild_set

from sktime_bsma import (
    AutoBayesianSARMAForecaster,
    BayesianOrderSelector,
    BayesianSMAForecaster,
    simulate_sarma,
)

YEAR = range(1, 13)
AIRLINE = np.log(load_airline())


def race(actions: list[Callable[[], object]], repeats: int, warm_up: bool = True) -> np.ndarray:
    """Return each action's median seconds. They take turns, so drift in the machine hits all."""
    seconds = np.empty((repeats + warm_up, len(actions)))
    for repeat, i in np.ndindex(seconds.shape):
        start = time.perf_counter()
        actions[i]()
        seconds[repeat, i] = time.perf_counter() - start
    return np.median(seconds[int(warm_up) :], axis=0)


def report(work: str, ours: float, peer: str, theirs: float) -> None:
    """Print one row."""
    print(f"{work}: {ours:.3g} s; {peer}: {theirs:.3g} s; ratio {ours / theirs:.3g}", flush=True)


def report_peaks(actions: list[Callable[[], object]]) -> None:
    """Print the most memory that each action allocates."""
    peaks = []
    for action in actions:
        tracemalloc.start()
        action()
        peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    print("Peak memory:", " and ".join(peaks), flush=True)


def ours(y: pd.Series, **arguments: object) -> BayesianSMAForecaster:
    """Fit the airline model and predict intervals."""
    model = BayesianSMAForecaster(**{"d": 1, "D": 1, "random_state": 0, **arguments}).fit(y)
    model.predict_interval(YEAR, coverage=0.95)
    return model


def statsforecast_arima(y: pd.Series, sp: int) -> None:
    """Do the same with statsforecast, without sktime around it."""
    from statsforecast.models import ARIMA

    ARIMA((0, 1, 1), sp, (0, 1, 1)).forecast(y.to_numpy(), 12, level=[95])


def sarimax(y: pd.Series, sp: int, d: int = 1) -> object:
    """Fit sktime's SARIMAX."""
    from sktime.forecasting.sarimax import SARIMAX

    return SARIMAX((0, d, 1), (0, d, 1, sp), trend="n").fit(y)


def simulated(n: int, sp: int, seed: int = 0) -> pd.Series:
    """Simulate the airline model."""
    return simulate_sarma(n, theta=-0.4, Theta=-0.6, sp=sp, d=1, D=1, random_state=seed)


def airline() -> None:
    """Race the airline model against both peers."""
    seeds = iter(range(1000))
    times = race(
        [
            lambda: ours(AIRLINE, random_state=next(seeds)),
            partial(statsforecast_arima, AIRLINE, 12),
            lambda: sarimax(AIRLINE, 12).predict_interval(YEAR, coverage=0.95),
        ],
        repeats=31,
    )
    ess = min(ours(AIRLINE, random_state=seed).summary()["ess"].min() for seed in range(32))
    report(f"Airline (least ESS {ess:.0f})", times[0], "statsforecast ARIMA", times[1])
    report("Airline", times[0], "sktime SARIMAX", times[2])


def against_auto_arima(work: str, model: BaseForecaster, n_series: int) -> None:
    """Race a forecaster, with point forecasts and intervals, on M3's monthly series."""
    from statsforecast.models import AutoARIMA

    def forecast(y: pd.Series) -> None:
        model.fit(y, fh=range(1, 19))
        model.predict()
        model.predict_interval(coverage=0.95)

    def peer(y: pd.Series) -> None:
        AutoARIMA(season_length=12).forecast(y.to_numpy(), 18, level=[95])

    series = [case.train for case in load_set("m3-monthly", n_series)]
    forecast(series[0])
    times = [race([partial(forecast, y), partial(peer, y)], 1, warm_up=False) for y in series]
    for name, average in (("median", np.median), ("mean", np.mean)):
        us, them = average(times, axis=0)
        report(f"{work} on {n_series} of M3 monthly, {name}", us, "AutoARIMA", them)


def automatic(n_series: int = 50) -> None:
    """Race the automatic forecaster."""
    against_auto_arima("Automatic", AutoBayesianSARMAForecaster(random_state=0), n_series)


def selector(n_series: int = 50) -> None:
    """Race the selector in front of a forecaster."""
    pipeline = BayesianOrderSelector() * BayesianSMAForecaster(random_state=0)
    against_auto_arima("Selector and forecaster", pipeline, n_series)


def panel() -> None:
    """Race the automatic forecaster on 200 M3 series as one panel, beside statsforecast's way."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    series = {i: case.train for i, case in enumerate(load_set("m3-monthly", 200))}
    y = pd.concat(series, names=["unique_id", "ds"]).to_frame("y")
    long = y.reset_index().assign(ds=lambda table: table["ds"].dt.to_timestamp())

    def auto() -> None:
        AutoBayesianSARMAForecaster(random_state=0).fit(y).predict_interval(
            range(1, 19), coverage=0.95
        )

    peer = partial(StatsForecast([AutoETS(12)], "MS").forecast, df=long, h=18, level=[95])
    us, them = race([auto, peer], 1)
    report("Automatic on a panel of 200", us, "AutoETS", them)


def against_mstl(name: str, folder: Path) -> None:
    """Race the automatic forecaster, with the country's holidays, on a field set."""

    def auto(case: Case) -> None:
        model = AutoBayesianSARMAForecaster(random_state=0, holidays=case.country).fit(case.train)
        model.predict_quantiles(range(1, len(case.test) + 1), alpha=sorted(LEVELS))

    races = [
        [partial(auto, case), partial(statsforecast, case, "MSTL")]
        for case in load_field_set(folder, name)
    ]
    race(races[0], 1, warm_up=False)
    us, them = np.median([race(each, 3, warm_up=False) for each in races], axis=0)
    report(f"Automatic on the set {name}", us, "MSTL", them)


def auto_quantiles(y: pd.Series, X: pd.DataFrame | None = None, ahead: int = 48) -> None:
    """Fit the automatic forecaster and predict quantiles. `X` covers the steps ahead too."""
    model = AutoBayesianSARMAForecaster(random_state=0).fit(y, X)
    model.predict_quantiles(range(1, ahead + 1), X, sorted(LEVELS))


def five_minutes(folder: Path, subset: int | None) -> None:
    """Race the automatic forecaster on the wild tasks of 5-minute values."""
    races = {}
    for window in load_wild_set(folder, "any", "/5T", subset):
        case = Case(window.series, window.train, window.test.to_numpy(), 288)
        us = partial(auto_quantiles, case.train, ahead=len(case.test))
        races.setdefault(window.task, []).append([us, partial(statsforecast, case, "MSTL")])
    for task, windows in races.items():
        race(windows[0], 1, warm_up=False)
        us, them = np.mean([race(each, 3, warm_up=False) for each in windows], axis=0)
        report(f"Automatic on {task}, mean of {len(windows)} windows", us, "MSTL", them)


def simulated_hours(n: int, seed: int = 0) -> pd.Series:
    """Simulate hours with a hump at midday, lower at weekends, and autocorrelated noise."""
    index = pd.date_range("2022-01-03", periods=n, freq="h")
    hump = np.exp(-(((index.hour.to_numpy() - 13) / 4) ** 2)) * np.where(index.weekday < 5, 60, 25)
    noise = simulate_sarma(n, phi=0.7, random_state=seed).to_numpy()
    return pd.Series(100 + hump + 3 * noise, index)


def gaps(hours: int = 2016) -> None:
    """Take 3% of the hours away, at random, from five series."""
    rng, times = np.random.default_rng(0), []
    for seed in range(5):
        y = simulated_hours(hours, seed)
        fits = [partial(auto_quantiles, each) for each in (y.mask(rng.random(hours) < 0.03), y)]
        times.append(race(fits, 3, warm_up=seed == 0))
    gappy, whole = np.mean(times, axis=0)
    report(f"Automatic on {hours:,} hours with 3% missing", gappy, "with none", whole)


def regressors(hours: int = 8760) -> None:
    """Add five columns of X: one with a bend, one with a slope, one of flags, and two idle ones."""
    plain = simulated_hours(hours + 48)
    columns = [simulate_sarma(len(plain), phi=0.9, random_state=seed) for seed in range(1, 6)]
    X = pd.concat(columns, axis=1, keys=list("abcde")).set_axis(plain.index)
    X["c"] = (X["c"] > 3).astype(float)
    y = (plain + 3 * (X["a"] - 1).abs() - 2 * X["b"] + 10 * X["c"]).iloc[:hours]
    with_X, without = race([partial(auto_quantiles, y, X), partial(auto_quantiles, y)], 5)
    report(f"Automatic on {hours:,} hours with five columns", with_X, "with none", without)


def long_hours(hours: int = 20_160) -> None:
    """Take ten times as many hours."""
    fits = [partial(auto_quantiles, simulated_hours(n)) for n in (hours, hours // 10)]
    long, short = race(fits, 3)
    report(f"Automatic on {hours:,} hours", long, f"on {hours // 10:,}", short)
    report_peaks(fits)


# A child cannot import this script, which would limit its threads.
_TIMED_FITS = """
import json, pickle, sys, time, warnings
from sktime_bsma import AutoBayesianSARMAForecaster

warnings.simplefilter("ignore")
seconds = []
for y, country, repeats in pickle.load(sys.stdin.buffer):
    model = AutoBayesianSARMAForecaster(random_state=0, holidays=country).fit(y)
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        model.fit(y)
    seconds.append([(time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats])
print(json.dumps(seconds))
"""


def threads(hours: int = 8760) -> None:
    """Fit in child processes, with BLAS's default threads and with one. It needs idle cores."""
    days = simulated_hours(24 * 1461).resample("D").mean()
    works = {
        "Airline": (load_airline(), None, 10),
        "1,461 days with holidays": (days, "US", 1),
        f"{hours:,} hours": (simulated_hours(hours), None, 1),
    }
    default = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    command, given = [sys.executable, "-c", _TIMED_FITS], pickle.dumps(list(works.values()))
    printed = [
        [subprocess.check_output(command, input=given, env=env) for env in (default, os.environ)]
        for _ in range(3)
    ]
    many, one = np.median([[json.loads(each) for each in pair] for pair in printed], axis=0)
    for (i, work), (j, clock) in product(enumerate(works), enumerate(("wall", "CPU"))):
        report(f"{work}, {clock} time, default threads", many[i, j], "one", one[i, j])


def update() -> None:
    """Race an update without refit against a refit."""
    model = ours(AIRLINE[:100])
    steps = iter(range(100, 144))

    def one_more() -> None:
        model.update(AIRLINE.iloc[[next(steps)]], update_params=False).predict(YEAR)

    times = race([one_more, lambda: model.clone().fit(AIRLINE[:120]).predict(YEAR)], 41)
    report("Update and predict", times[0], "refit and predict", times[1])


def automatic_update() -> None:
    """Do the same with the automatic forecaster, on months and on hours."""
    for name, y in {"months": load_airline(), "hours": simulated_hours(2040)}.items():
        model = AutoBayesianSARMAForecaster(random_state=0).fit(y[:-24])
        news = (y.iloc[[i]] for i in range(-24, 0))

        def one_more(model=model, news=news) -> None:
            model.update(next(news), update_params=False).predict_interval(YEAR)

        us, refit = race(
            [one_more, lambda m=model, y=y: m.clone().fit(y).predict_interval(YEAR)], 21
        )
        report(f"Automatic on {name}: update and predict", us, "refit and predict", refit)


def weekly() -> None:
    """Race at period 52."""
    y = simulated(520, 52)
    us, them = race([partial(ours, y, sp=52), partial(statsforecast_arima, y, 52)], 5)
    report("Period 52, n = 520", us, "statsforecast ARIMA", them)


def _yearly_alone(action: Callable, results: multiprocessing.Queue) -> None:
    import resource

    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (16 * 2**30,) * 2)
    action(simulated(48, 4), sp=4)
    seconds = race([partial(action, simulated(1460, 365), sp=365)], 1, warm_up=False)[0]
    results.put((seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))


def yearly() -> None:
    """Run period 365 in a process each (on Linux), for at most 3 minutes and 16 GB."""
    context = multiprocessing.get_context("spawn")
    for name, action in (
        ("ours", ours),
        ("statsforecast ARIMA", statsforecast_arima),
        ("sktime SARIMAX", sarimax),
    ):
        results = context.Queue()
        process = context.Process(target=_yearly_alone, args=(action, results))
        process.start()
        process.join(180)
        outcome = "not finished in 180 s" if process.is_alive() else "failed"
        process.kill()
        if process.exitcode == 0:
            outcome = "{:.3g} s, {:.0f} MB".format(*results.get())
        print(f"Period 365, n = 1,460, {name}: {outcome}", flush=True)


def scaling() -> None:
    """Take ten times the length, ten times the draws, and 30% of the values away."""
    short, long = simulated(1440, 12), simulated(14_400, 12)
    times = race(
        [
            partial(ours, long, sp=12),
            partial(ours, short, sp=12),
            partial(ours, short, sp=12, n_draws=20_000),
        ],
        5,
    )
    report("n = 14,400", times[0], "n = 1,440", times[1])
    report("20,000 draws", times[2], "2,000 draws", times[1])
    tracemalloc.start()
    ours(long, sp=12, n_draws=20_000)
    print(
        f"Both: peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB; draws x length is 2,304 MB"
    )
    tracemalloc.stop()

    y, model = simulated(500, 12), BayesianSMAForecaster(sp=12, d=1, D=1, random_state=0)
    gappy = y.mask(np.random.default_rng(0).random(500) < 0.3)
    us, them = race([partial(model.fit, gappy), partial(model.fit, y)], 7)
    report("Fit with 30% of 500 missing", us, "with none", them)


def shocks() -> None:
    """Take ten times the length, with a shock in every hundred values."""

    def fit(n: int) -> Callable[[], object]:
        y, steps = simulated(n, 12), np.arange(n)
        y += 8 * (steps % 200 == 50) + 8 * ((steps + 50) % 400 >= 200)  # spikes and shifts
        return partial(ours, y, sp=12, outliers=True)

    for n in (300, 1500):
        fits = [fit(10 * n), fit(n)]
        long, short = race(fits, 5)
        report(f"With shocks, n = {10 * n:,}", long, f"n = {n:,}", short)
        report_peaks(fits)


def papers() -> None:
    """Race Ismail's example: 12,000 sweeps on 250 values."""
    y = simulate_sarma(250, theta=0.7, Theta=0.4, sp=4, random_state=0)
    model = BayesianSMAForecaster(
        sp=4,
        d=0,
        with_intercept=False,
        likelihood="approximate",
        initial_fit="innovations",
        n_chains=1,
        n_warmup=2000,
        thin=10,
        n_draws=1000,
        random_state=0,
    )
    us, them = race([partial(model.fit, y), partial(sarimax, y, 4, d=0)], 21)
    report("Ismail's 12,000 sweeps", us, "one sktime SARIMAX fit", them)


def start_up() -> None:
    """Time a new process to its first automatic forecast, on a cold and a warm compile cache."""
    first = (
        "import numpy as np, pandas as pd; from sktime_bsma import AutoBayesianSARMAForecaster; "
        "t = np.arange(144); y = 100 + t + 9 * np.sin(t / 1.91) + np.sin(t**2); "
        "y = pd.Series(y + 30 * (t == 70), pd.period_range('2000-01', periods=144, freq='M')); "
        "AutoBayesianSARMAForecaster().fit(y).predict_interval(range(1, 13))"
    )

    def run(code: str, cache: str) -> None:
        subprocess.run(
            [sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True
        )

    with tempfile.TemporaryDirectory() as folder:
        cold, warm, bare = race(
            [
                lambda: run(first, tempfile.mkdtemp(dir=folder)),
                partial(run, first, folder),
                partial(run, "import sktime.forecasting.base", folder),
            ],
            repeats=3,
        )
    report("First forecast, cold cache", cold, "importing sktime", bare)
    report("First forecast, warm cache", warm, "importing sktime", bare)


def _panel(count: int, n: int, sp: int) -> pd.DataFrame:
    return pd.concat({seed: simulated(n, sp, seed) for seed in range(count)}).to_frame()


def workers() -> None:
    """Fit panels of short and of long series, with one worker and with two."""
    monthly = pd.concat({case.name: case.train for case in load_set("m3-monthly", 200)}).to_frame()
    airline_model = BayesianSMAForecaster(sp=168, d=1, D=1)
    for work, model, panel in (
        ("200 M3 series, automatic", AutoBayesianSARMAForecaster(), monthly),
        ("20 series at period 168", airline_model, _panel(20, 1680, 168)),
    ):
        fits = []
        for backend in (None, "loky", "threading"):
            config = {"backend:parallel": backend, "backend:parallel:params": {"n_jobs": 2}}
            clone = model.clone().set_params(random_state=0).set_config(**config)
            fits.append(partial(clone.fit, panel))
        one, loky, threads = race(fits, 3)
        report(f"{work}, two processes", loky, "one", one)
        report(f"{work}, two threads", threads, "one", one)


def memory() -> None:
    """Measure the memory that a fitted panel keeps."""
    for count in (100, 1000):
        panel = _panel(count, 96, 12)
        tracemalloc.start()
        fitted = BayesianSMAForecaster(sp=12, d=1, D=1, random_state=0).fit(panel)
        gc.collect()
        kept, peak = np.array(tracemalloc.get_traced_memory()) / count / 1000
        tracemalloc.stop()
        print(f"{len(fitted.forecasters_)} series: {kept:.0f} kB each, {peak:.0f} kB at peak")


_ROWS = (airline, automatic, selector, update, weekly, yearly, scaling, shocks, papers, start_up)
HOURS_ROWS = (gaps, regressors, long_hours, threads)
ROWS = {
    row.__name__: row for row in (*_ROWS, panel, automatic_update, *HOURS_ROWS, workers, memory)
}
FIELD_ROWS = ("hourly", "daily")

if __name__ == "__main__":
    arguments = parser(__doc__)
    names = ", ".join([*ROWS, *FIELD_ROWS, "five_minutes"])
    arguments.add_argument("rows", nargs="*", help=f"any of {names}")
    arguments.add_argument("--field", type=Path, help=f"the folder for the rows {FIELD_ROWS}")
    arguments.add_argument("--wild", type=Path, help="the folder for the row five_minutes")
    arguments.add_argument("--subset", type=int, help="windows of each task in five_minutes")
    arguments.add_argument("--hours", type=int, help="the length of simulated hourly series")
    arguments.add_argument("--series", type=int, help="how many, in automatic and selector")
    args = arguments.parse_args()
    if args.series:
        ROWS |= {row.__name__: partial(row, args.series) for row in (automatic, selector)}
    if args.hours:
        ROWS |= {row.__name__: partial(row, args.hours) for row in HOURS_ROWS}
    if args.wild:
        ROWS["five_minutes"] = partial(five_minutes, args.wild, args.subset)
    if args.field:
        ROWS |= {name: partial(against_mstl, name, args.field) for name in FIELD_ROWS}
    if unknown := set(args.rows) - set(ROWS):
        arguments.error(f"the rows {sorted(unknown)} are unknown, or need --field or --wild")
    warnings.simplefilter("ignore")  # the peers' optimizers are talkative
    for name in args.rows or ROWS:
        ROWS[name]()
