"""Forecast many series on a Dask cluster: new ones learn from the old, and bad ones end no run.

    python examples/many_series.py                       # a cluster on this machine
    python examples/many_series.py --scheduler ADDRESS   # yours; its workers need sktime-bsma
    python examples/many_series.py --check 100           # compare 100 series with single fits

One shop in ten opened a few months ago, to show `pool=True`. One in a hundred has a faulty record,
to show `on_error="warn"` and `failures_`.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client

from sktime_bsma import AutoBayesianSARMAForecaster, PanelPrior

STEPS = range(1, 13)
SEASON = np.array([80, 82, 93, 95, 100, 102, 105, 100, 95, 100, 125, 170])
NEW_MONTHS = 5


def make_shops(count: int, length: int) -> dict[str, pd.Series]:
    """Simulate monthly sales of any size with much the same season, and the year after them."""
    rng, n = np.random.default_rng(0), length + len(STEPS)
    months, shops = pd.period_range("2018-01", periods=n, freq="M"), {}
    for i in range(count):
        season = (SEASON * rng.normal(1, 0.02, 12))[months.month - 1]
        level = rng.uniform(1, 20) * np.exp(rng.normal(0, 0.01, n).cumsum())
        shops[f"shop {i}"] = pd.Series(level * season * rng.normal(1, 0.03, n), months)
    return shops


def as_panel(shops: dict[str, pd.Series]) -> pd.DataFrame:
    """Stack the series."""
    return pd.concat(shops, names=["shop", "month"]).to_frame("sales")


def forecaster(**arguments: Any) -> AutoBayesianSARMAForecaster:
    """Return a forecaster that works on the cluster."""
    model = AutoBayesianSARMAForecaster(random_state=0, on_error="warn", progress=True, **arguments)
    return model.set_config(**{"backend:parallel": "dask"})


def single_forecast(y: pd.DataFrame, prior: PanelPrior) -> pd.DataFrame:
    """Forecast one series by itself, under the prior that the other series gave it."""
    model = AutoBayesianSARMAForecaster(random_state=0, panel_prior=prior)
    return model.fit(y).predict_interval(STEPS, coverage=0.95)


def check(
    model: AutoBayesianSARMAForecaster, panel: pd.DataFrame, intervals: pd.DataFrame, count: int
) -> None:
    """Raise unless the failed shops are NaN, and `count` others equal their single fits."""
    failed = list(model.failures_)
    np.testing.assert_array_equal(intervals.loc[failed], np.nan)
    sound = panel.index.unique("shop").difference(failed)
    names = np.random.default_rng(0).permutation(sound)[:count]
    priors = [model.forecasters_.loc[name].iloc[0].panel_prior for name in names]
    client = Client.current()
    singles = client.gather(client.map(single_forecast, [panel.loc[n] for n in names], priors))
    for name, single in zip(names, singles, strict=True):
        pd.testing.assert_frame_equal(intervals.loc[name], single, check_exact=True, obj=name)
    print(f"Checked: the right series failed, and {len(names)} others equal their single fits")


def main() -> None:
    """Run the forecasts, list the failures, and show what the new shops gained."""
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

    shops = make_shops(args.series, args.length)
    faulty, new = list(shops)[::100], list(shops)[1::10]
    past = {name: y.iloc[: args.length].copy() for name, y in shops.items()}
    past |= {name: past[name].iloc[-NEW_MONTHS:] for name in new}
    for name in faulty:
        past[name].iloc[min(40, args.length - 1)] = np.inf
    panel, model = as_panel(past), forecaster(pool=True)

    local = {"n_workers": args.workers, "threads_per_worker": 1}
    local |= {"host": "127.0.0.1", "dashboard_address": None}
    warnings.filterwarnings("ignore", "Sending large graph")  # the fitted models, to predict

    with Client(args.scheduler) if args.scheduler else Client(**local):
        start = time.perf_counter()
        intervals = model.fit(panel).predict_interval(STEPS, coverage=0.95)
        seconds = time.perf_counter() - start

        print(intervals.round(1))
        print(f"In {seconds:.0f} s, {args.series - len(model.failures_)} series forecast")
        for name, message in model.failures_.items():
            print(f"{name} was refused: {message}")
        if new:
            print(model.panel_prior_)
            future = as_panel({name: shops[name].iloc[args.length :] for name in new})
            alone = forecaster().fit(panel.loc[new])
            for title, each in {"alone": alone, "pooled": model}.items():
                error = (each.predict(STEPS).loc[new] / future - 1).abs().mean().item()
                print(f"Mean error of the new shops, {title}: {error:.0%}")
        if args.check is not None:
            np.testing.assert_equal(list(model.failures_), faulty)
            check(model, panel, intervals, args.check)


if __name__ == "__main__":
    main()
