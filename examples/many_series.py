"""Forecast many series on a Dask cluster, without letting one bad series end the run.

    python examples/many_series.py                       # a cluster on this machine
    python examples/many_series.py --scheduler ADDRESS   # yours; its workers need sktime-bsma
    python examples/many_series.py --check 100           # compare 100 series with single fits

One series in a hundred is made unusable, to show `on_error="warn"` and `failures_`.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from distributed import Client

from sktime_bsma import AutoBayesianSARMAForecaster, simulate_sarma

STEPS = range(1, 13)


def make_panel(count: int, length: int) -> tuple[pd.DataFrame, list[str]]:
    """Simulate monthly sales with a few gaps; return them and the shops that cannot be fitted."""
    rng, months = np.random.default_rng(0), pd.period_range("2018-01", periods=length, freq="M")
    series = {}
    for i in range(count):
        values = simulate_sarma(length, theta=-0.5, Theta=-0.6, sp=12, d=1, D=1, random_state=rng)
        series[f"shop {i}"] = (200 + values).mask(rng.random(length) < 0.02).set_axis(months)
    unusable = list(series)[::100]
    for name in unusable[1::2]:
        series[name] = series[name].iloc[-1:]  # opened last month
    for name in unusable[::2]:
        series[name].iloc[min(40, length - 1)] = np.inf  # a faulty record
    return pd.concat(series, names=["shop", "month"]).to_frame("sales"), unusable


def single_forecast(y: pd.DataFrame) -> pd.DataFrame:
    """Forecast one series by itself."""
    return AutoBayesianSARMAForecaster(random_state=0).fit(y).predict_interval(STEPS, coverage=0.95)


def check(
    client: Client, panel: pd.DataFrame, intervals: pd.DataFrame, failed: list[str], count: int
) -> None:
    """Raise unless the failed shops are NaN, and `count` others equal their single fits."""
    np.testing.assert_array_equal(intervals.loc[failed], np.nan)
    sound = panel.index.unique("shop").difference(failed)
    names = np.random.default_rng(0).permutation(sound)[:count]
    singles = client.gather(client.map(single_forecast, [panel.loc[name] for name in names]))
    for name, single in zip(names, singles, strict=True):
        pd.testing.assert_frame_equal(intervals.loc[name], single, check_exact=True, obj=name)
    print(f"Checked: the right series failed, and {len(names)} others equal their single fits")


def main() -> None:
    """Run the forecasts, and list the failures."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--length", type=int, default=48, help="months in each series")
    parser.add_argument("--scheduler", help="the address of a running Dask scheduler")
    parser.add_argument("--workers", type=int, help="on this machine; by default one per core")
    parser.add_argument(
        "--check",
        type=int,
        metavar="N",
        help="check failures_, and compare N series, or all if there are fewer, with single fits",
    )
    args = parser.parse_args()

    panel, unusable = make_panel(args.series, args.length)
    model = AutoBayesianSARMAForecaster(random_state=0, on_error="warn", progress=True)
    model.set_config(**{"backend:parallel": "dask"})
    local = {"n_workers": args.workers, "threads_per_worker": 1}
    local |= {"host": "127.0.0.1", "dashboard_address": None}
    warnings.filterwarnings("ignore", "Sending large graph")  # the fitted models, to predict

    with Client(args.scheduler) if args.scheduler else Client(**local) as client:
        start = time.perf_counter()
        intervals = model.fit(panel).predict_interval(STEPS, coverage=0.95)
        seconds = time.perf_counter() - start

        print(intervals.round(1))
        print(f"In {seconds:.0f} s, {args.series - len(model.failures_)} series forecast")
        for name, message in model.failures_.items():
            print(f"{name} was refused: {message}")
        if args.check is not None:
            np.testing.assert_equal(list(model.failures_), unusable)
            check(client, panel, intervals, unusable, args.check)


if __name__ == "__main__":
    main()
