"""Forecast many series on a Dask cluster, without letting one bad series end the run.

    python examples/many_series.py                       # a cluster on this machine
    python examples/many_series.py --scheduler ADDRESS   # yours; its workers need sktime-bsma

sktime's "dask" backend broadcasts a forecaster over a panel, but one refusal aborts that whole
fit without saying which series caused it. A task per series reports each failure by name.
"""

import argparse

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster, as_completed
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster, simulate_sarma


def make_series(count: int) -> dict[str, pd.Series]:
    """Simulate monthly sales with a few gaps, and spoil the first series."""
    rng, index = np.random.default_rng(0), pd.period_range("2018-01", periods=96, freq="M")
    series = {}
    for i in range(count):
        values = simulate_sarma(96, theta=-0.5, Theta=-0.6, sp=12, d=1, D=1, random_state=rng)
        series[f"shop {i}"] = (200 + values).mask(rng.random(96) < 0.02).set_axis(index)
    series["shop 0"].iloc[40] = np.inf
    return series


def forecast(name: str, y: pd.Series) -> tuple[str, pd.DataFrame | str]:
    """Return a series' quantiles, or the reason that it was refused."""
    try:
        model = AutoBayesianSARMAForecaster(random_state=0).fit(y)
    except (TypeError, ValueError) as refusal:
        return name, str(refusal)
    return name, model.predict_quantiles(range(1, 13), alpha=[0.025, 0.5, 0.975])[0]


def main() -> None:
    """Run the forecasts, and list the refusals."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--scheduler", help="the address of a running Dask scheduler")
    args = parser.parse_args()

    series = make_series(args.series)
    cluster = args.scheduler or LocalCluster(
        host="127.0.0.1", threads_per_worker=1, dashboard_address=None
    )
    with Client(cluster) as client:
        futures = client.map(forecast, list(series), list(series.values()))
        results = dict(each.result() for each in tqdm(as_completed(futures), total=len(futures)))
    if not args.scheduler:
        cluster.close()

    forecasts = {name: results[name] for name in series if not isinstance(results[name], str)}
    print(pd.concat(forecasts, names=["series", "month"]).round(1))
    print(f"{len(forecasts)} series forecast")
    for name in series:
        if name not in forecasts:
            print(f"{name} was refused: {results[name]}")


if __name__ == "__main__":
    main()
