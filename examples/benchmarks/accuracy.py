"""Score the automatic forecaster beside its peers on competition or field series.

    python examples/benchmarks/accuracy.py --subset 100
    python examples/benchmarks/accuracy.py --held-back
    python examples/benchmarks/accuracy.py --hourly-csv m4_hourly_sample.csv --sets m4-hourly
    python examples/benchmarks/accuracy.py --field DIR --sets shock daily

The default sets, M3 and Tourism quarterly, are in the training corpus. `--held-back` runs M1, and
Tourism monthly and yearly, which are not. Run those only to report a finished release.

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
from competitions import (
    HELD_BACK_SETS,
    HOURLY_SET,
    LEVELS,
    SETS,
    Case,
    load_set,
    parser,
    score,
    spread,
)
from field import field_sets, load_field_set
from peers import peers_for
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sktime_bsma import AutoBayesianSARMAForecaster


def ours(case: Case, **params: object) -> np.ndarray:
    """Forecast with the automatic forecaster, which is told the country if there is one."""
    forecaster = AutoBayesianSARMAForecaster(random_state=0, holidays=case.country, **params)
    forecaster.fit(case.train)
    quantiles = forecaster.predict_quantiles(range(1, len(case.test) + 1), alpha=sorted(LEVELS))
    return quantiles.to_numpy().T[LEVELS.argsort().argsort()]


def run(label: str, cases: list[Case], method: Callable, cache: Path | None = None) -> pd.Series:
    """Average a method's scores, reading and extending its cache if it has one."""
    known = {}
    if cache is not None and cache.exists():
        known = dict(json.loads(line) for line in cache.read_text().splitlines())
    rows = []
    for case in tqdm(cases, desc=label, leave=False):
        if case.name not in known:
            start = time.perf_counter()
            forecast = method(case).tolist()
            known[case.name] = [forecast, time.perf_counter() - start]
            if cache is not None:
                with cache.open("a") as file:
                    print(json.dumps([case.name, known[case.name]]), file=file)
        forecast, seconds = known[case.name]
        rows.append({**score(case, np.array(forecast)), "seconds": seconds})
    scores = pd.DataFrame(rows)
    summary = scores.mean(skipna=False)
    summary["worst MASE"] = scores["MASE"].max(skipna=False)
    return summary


def main() -> None:
    """Print one table per set."""
    cache_home = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
    arguments = parser(__doc__)
    arguments.add_argument("--sets", nargs="+", help=f"of {SETS} and {HOURLY_SET}, or of --field")
    origin = arguments.add_mutually_exclusive_group()
    origin.add_argument("--field", type=Path, help="a folder of field sets; see field.py")
    origin.add_argument("--held-back", action="store_true", help=f"run {HELD_BACK_SETS}")
    arguments.add_argument("--subset", type=int, help="use this many series of each set")
    arguments.add_argument("--hourly-csv", type=Path, help="columns: series, part, value")
    arguments.add_argument("--cache", type=Path, default=cache_home / "sktime-bsma")
    arguments.add_argument("--only", choices=["ours", "peers"])
    args = arguments.parse_args()
    competitions = [*HELD_BACK_SETS] if args.held_back else [*SETS, HOURLY_SET]
    known = field_sets(args.field) if args.field else competitions
    sets = args.sets or [name for name in known if name != HOURLY_SET]
    if unknown := set(sets) - set(known):
        arguments.error(f"unknown sets {sorted(unknown)}; choose from {known}")
    if HOURLY_SET in sets and args.hourly_csv is None:
        arguments.error(f"{HOURLY_SET} needs --hourly-csv")
    args.cache.mkdir(parents=True, exist_ok=True)

    for name in sets:
        if args.field:
            cases = spread(load_field_set(args.field, name), args.subset)
        else:
            cases = load_set(name, args.subset, args.hourly_csv)
        table = {}
        if args.only != "peers":
            table["ours"] = run("ours", cases, ours)
            if name == HOURLY_SET:
                table["ours, sp=24"] = run("ours, sp=24", cases, partial(ours, sp=24))
        if args.only != "ours":
            for label, method in peers_for(name, cases).items():
                release = version("prophet" if label == "Prophet" else "statsforecast")
                cache = args.cache / f"{name}-{label}-{release}-quantiles.jsonl"
                table[label] = run(label, cases, method, cache)
        print(f"\n{name}: {len(cases)} series")
        print(pd.DataFrame(table).T.round(3).to_string(), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
