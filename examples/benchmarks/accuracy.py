"""Score the automatic forecaster beside statsforecast on competition series.

    python examples/benchmarks/accuracy.py --subset 100
    python examples/benchmarks/accuracy.py --hourly-csv m4_hourly_sample.csv --sets m4-hourly

The peers' forecasts are slow and never change, so they are cached outside the repository.
Their times come from the run that filled the cache; speed.py compares times in one run.
"""

import json
import os
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import COVERAGE, HOURLY_SET, SETS, Case, load_set, parser, score
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster

Forecast = tuple[np.ndarray, np.ndarray, np.ndarray]
PEERS = {"AutoARIMA": None, "AutoETS": None}
HOURLY_PEERS = {"SeasonalNaive": 24, "MSTL": [24, 168]}  # with the seasons that each is given


def ours(case: Case, **params: object) -> Forecast:
    """Forecast with the automatic forecaster."""
    fh = range(1, len(case.test) + 1)
    forecaster = AutoBayesianSARMAForecaster(random_state=0, **params).fit(case.train)
    lower, upper = forecaster.predict_interval(fh, coverage=COVERAGE).to_numpy().T
    return forecaster.predict(fh).to_numpy(), lower, upper


def peer(case: Case, name: str, seasons: int | list[int] | None) -> Forecast:
    """Forecast with a statsforecast model."""
    from statsforecast import models

    level = round(100 * COVERAGE)
    model = getattr(models, name)(season_length=seasons or case.period)
    result = model.forecast(case.train.to_numpy(), len(case.test), level=[level])
    return tuple(np.asarray(result[key]) for key in ("mean", f"lo-{level}", f"hi-{level}"))


def run(label: str, cases: list[Case], method: Callable, cache: Path | None = None) -> pd.Series:
    """Average a method's scores, reading and extending its cache if it has one."""
    known = {}
    if cache is not None and cache.exists():
        known = dict(json.loads(line) for line in cache.read_text().splitlines())
    rows = []
    for case in tqdm(cases, desc=label, leave=False):
        if case.name not in known:
            start = time.perf_counter()
            forecast = [part.tolist() for part in method(case)]
            known[case.name] = [forecast, time.perf_counter() - start]
            if cache is not None:
                with cache.open("a") as file:
                    print(json.dumps([case.name, known[case.name]]), file=file)
        forecast, seconds = known[case.name]
        rows.append({**score(case, *np.array(forecast)), "seconds": seconds})
    scores = pd.DataFrame(rows)
    summary = scores.mean(skipna=False)
    summary["worst MASE"] = scores["MASE"].max(skipna=False)
    return summary


def main() -> None:
    """Print one table per set."""
    cache_home = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    arguments = parser(__doc__)
    arguments.add_argument("--sets", nargs="+", choices=[*SETS, HOURLY_SET], default=SETS)
    arguments.add_argument("--subset", type=int, help="use this many series of each set")
    arguments.add_argument("--hourly-csv", type=Path, help="columns: series, part, value")
    arguments.add_argument("--cache", type=Path, default=cache_home / "sktime-bsma")
    arguments.add_argument("--only", choices=["ours", "peers"])
    args = arguments.parse_args()
    if HOURLY_SET in args.sets and args.hourly_csv is None:
        arguments.error(f"{HOURLY_SET} needs --hourly-csv")
    args.cache.mkdir(parents=True, exist_ok=True)

    for name in args.sets:
        cases = load_set(name, args.subset, args.hourly_csv)
        table = {}
        if args.only != "peers":
            table["ours"] = run("ours", cases, ours)
            if name == HOURLY_SET:
                table["ours, sp=24"] = run("ours, sp=24", cases, partial(ours, sp=24))
        if args.only != "ours":
            for label, seasons in (HOURLY_PEERS if name == HOURLY_SET else PEERS).items():
                cache = args.cache / f"{name}-{label}-{version('statsforecast')}.jsonl"
                table[label] = run(label, cases, partial(peer, name=label, seasons=seasons), cache)
        print(f"\n{name}: {len(cases)} series")
        print(pd.DataFrame(table).T.round(3).to_string(), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
