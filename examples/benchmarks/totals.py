"""How often the interval of a panel's total, from summed paths, covers it; and what paths cost.

    python examples/benchmarks/totals.py gas --csv us_gas_by_state.csv
    python examples/benchmarks/totals.py simulation
    python examples/benchmarks/totals.py scaling

The CSV has a `date` column of months, and then a column per state.
"""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sktime.forecasting.base import BaseForecaster

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianSMAForecaster

STEPS, LENGTH = range(1, 13), 120
ARIMA = [1, -0.4], [1, -1]
STRUCTURES = ("independent", "one factor", "opposed groups", "one factor, ragged")


def as_panel(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a column per series into a panel, without the missing values."""
    columns = {name: column.dropna() for name, column in table.items()}
    return pd.concat(columns, names=["series", "month"]).to_frame("y")


def hits(model: BaseForecaster, totals: np.ndarray) -> dict[str, float]:
    """Return the share of the true totals, with steps on their last axis, inside 95% intervals."""
    shares = {}
    for name, correlated in {"correlated": True, "independent": False}.items():
        paths = model.sample_paths(STEPS, correlated=correlated).groupby("month").sum()
        lower, upper = np.quantile(paths, [0.025, 0.975], axis=1)
        shares[name] = np.mean((lower <= totals) & (totals <= upper))
    return shares


def gas(csv: Path) -> None:
    """Forecast the states from each December of 2012-2019, with up to 180 months of history."""
    table = pd.read_csv(csv, index_col="date", parse_dates=True).to_period("M")
    rows = {}
    for year in range(2012, 2020):
        past = as_panel(table.loc[: f"{year}-12"].iloc[-180:])
        model = AutoBayesianSARMAForecaster(random_state=0).fit(past)
        rows[year] = hits(model, table.loc[str(year + 1)].sum(axis=1, skipna=False).to_numpy())
    shares = pd.DataFrame(rows).T
    print(pd.concat([shares, shares.mean().to_frame("all").T]).round(3))


def simulate(structure: str, count: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a panel of ARIMA(0,1,1) series, and the totals of 1,000 of its possible futures.

    A factor, if there is one, has 64% of each error's variance.
    """
    rng = np.random.default_rng(seed)
    weights = np.full(count, 0.0 if structure == "independent" else 0.8)
    if structure == "opposed groups":
        weights[count // 2 :] *= -1
    sds = rng.uniform(0.5, 2, count)
    common, own = sds * weights, sds * np.sqrt(1 - weights**2)
    errors = common * rng.normal(size=(LENGTH, 1)) + own * rng.normal(size=(LENGTH, count))
    values = lfilter(*ARIMA, errors, axis=0)

    # The total follows the same model, driven by the sum of the errors.
    later = np.sqrt(common.sum() ** 2 + own @ own) * rng.normal(size=(1000, len(STEPS)))
    summed = np.hstack([np.tile(errors.sum(axis=1), (len(later), 1)), later])
    if structure.endswith("ragged"):
        values[np.arange(LENGTH)[:, None] < rng.integers(LENGTH - 24, size=count)] = np.nan
    table = pd.DataFrame(values, pd.period_range("2000-01", periods=LENGTH, freq="M"))
    return as_panel(table), lfilter(*ARIMA, summed)[:, LENGTH:]


def simple_model(seed: int) -> BayesianSMAForecaster:
    """Return the model that `simulate` draws from."""
    return BayesianSMAForecaster(q=1, Q=0, d=1, sp=1, n_draws=1000, random_state=seed)


def simulation(panels: int, count: int) -> None:
    """Average the coverage over simulated panels of each structure."""
    for structure in STRUCTURES:
        rows = []
        for seed in range(panels):
            panel, totals = simulate(structure, count, seed)
            rows.append(hits(simple_model(panels + seed).fit(panel), totals))
        shares = pd.DataFrame(rows)
        found = (f"{name} {each.mean():.3f} (se {each.sem():.3f})" for name, each in shares.items())
        print(f"{structure}: {', '.join(found)}", flush=True)


def scaling(counts: list[int]) -> None:
    """Measure the processor time and the peak memory of 1,000 paths of 12 steps."""
    rows = {}
    for count in counts:
        panel, _ = simulate("one factor, ragged", count, seed=0)
        model, seconds = simple_model(0).fit(panel), []
        for _ in range(3):
            start = time.process_time()
            model.sample_paths(STEPS)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        model.sample_paths(STEPS)
        rows[count] = {"seconds": min(seconds), "MB": tracemalloc.get_traced_memory()[1] / 1e6}
        tracemalloc.stop()
    costs = pd.DataFrame(rows).T.rename_axis("series")
    print(costs.join(costs / costs.shift(), rsuffix=", ratio").round(2))


def main() -> None:
    """Run one of the three studies."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["gas", "simulation", "scaling"])
    parser.add_argument("--csv", type=Path, help="gas: the table of states")
    parser.add_argument("--panels", type=int, default=40, help="simulation: panels per structure")
    parser.add_argument("--series", type=int, default=20, help="per panel; scaling adds 10 times")
    args = parser.parse_args()
    if args.study == "gas":
        gas(args.csv or parser.error("gas needs --csv"))
    elif args.study == "simulation":
        simulation(args.panels, args.series)
    else:
        scaling([args.series, 10 * args.series])


if __name__ == "__main__":
    main()
