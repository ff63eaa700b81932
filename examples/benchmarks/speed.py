"""Time this package beside its peers, in one run, on one core, as medians.

    python examples/benchmarks/speed.py                    # every row
    python examples/benchmarks/speed.py airline update     # some of them
    python examples/benchmarks/speed.py hourly daily --field DIR

The row `workers` is the exception: it compares one worker process or thread with two.
"""

import os

# Before NumPy loads, and for the child processes.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import gc
import multiprocessing
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, Case, load_set, parser
from field import load_field_set
from peers import statsforecast
from sktime.datasets import load_airline

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster, simulate_sarma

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


def automatic() -> None:
    """Race the automatic forecaster, with point forecasts and intervals, on 200 M3 series."""
    from statsforecast.models import AutoARIMA

    def auto(y: pd.Series) -> None:
        model = AutoBayesianSARMAForecaster(random_state=0).fit(y, fh=range(1, 19))
        model.predict()
        model.predict_interval(coverage=0.95)

    def peer(y: pd.Series) -> None:
        AutoARIMA(season_length=12).forecast(y.to_numpy(), 18, level=[95])

    series = [case.train for case in load_set("m3-monthly", 200)]
    auto(series[0])
    times = [race([partial(auto, y), partial(peer, y)], 1, warm_up=False) for y in series]
    for name, average in (("median", np.median), ("mean", np.mean)):
        us, them = average(times, axis=0)
        report(f"Automatic on M3 monthly, {name}", us, "AutoARIMA", them)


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


def update() -> None:
    """Race an update without refit against a refit."""
    model = ours(AIRLINE[:100])
    steps = iter(range(100, 144))

    def one_more() -> None:
        model.update(AIRLINE.iloc[[next(steps)]], update_params=False).predict(YEAR)

    times = race([one_more, lambda: model.clone().fit(AIRLINE[:120]).predict(YEAR)], 41)
    report("Update and predict", times[0], "refit and predict", times[1])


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
        fits, peaks = [fit(10 * n), fit(n)], []
        long, short = race(fits, 5)
        report(f"With shocks, n = {10 * n:,}", long, f"n = {n:,}", short)
        for each in fits:
            tracemalloc.start()
            each()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print("Peak memory: {:.0f} MB and {:.0f} MB".format(*peaks))


def papers() -> None:
    """Race Ismail's example: 12,000 sweeps on 250 values."""
    y = simulate_sarma(250, theta=0.7, Theta=0.4, sp=4, random_state=0)
    model = BayesianSMAForecaster(
        sp=4,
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


_ROWS = (airline, automatic, update, weekly, yearly, scaling, shocks, papers, start_up)
ROWS = {row.__name__: row for row in (*_ROWS, workers, memory)}
FIELD_ROWS = ("hourly", "daily")

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("rows", nargs="*", help=f"any of {', '.join([*ROWS, *FIELD_ROWS])}")
    arguments.add_argument("--field", type=Path, help=f"the folder for the rows {FIELD_ROWS}")
    args = arguments.parse_args()
    if args.field:
        ROWS |= {name: partial(against_mstl, name, args.field) for name in FIELD_ROWS}
    if unknown := set(args.rows) - set(ROWS):
        arguments.error(f"the rows {sorted(unknown)} are unknown, or need --field")
    warnings.simplefilter("ignore")  # the peers' optimizers are talkative
    for name in args.rows or ROWS:
        ROWS[name]()
