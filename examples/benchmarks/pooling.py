"""Compare `pool=True` with `pool=False`: the loss where it has little to teach, and the time.

    python examples/benchmarks/pooling.py unrelated
    python examples/benchmarks/pooling.py field --field DIR
    python examples/benchmarks/pooling.py scaling --series 10000

A panel holds training values alone, and a field set makes one panel for each origin, so nothing
after an origin is seen. Times are CPU times, of the fit and the forecast.
"""

import argparse
import pickle
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import LEVELS, Case, load_set, parser, relative_change, score, spread
from field import load_field_set
from planted import auto
from seasons import seasonal
from threadpoolctl import threadpool_limits

from sktime_bsma import PanelPrior


def forecast(cases: list[Case], pool: bool) -> tuple[pd.DataFrame, float, PanelPrior | None]:
    """Fit the cases as one panel. Return their scores, the seconds, and any prior."""
    panel = pd.concat({i: case.train for i, case in enumerate(cases)}).to_frame("y")
    start = time.process_time()
    model = auto(pool=pool, holidays=cases[0].country).fit(panel)
    quantiles = model.predict_quantiles(range(1, len(cases[0].test) + 1), alpha=sorted(LEVELS))
    seconds, order = time.process_time() - start, LEVELS.argsort().argsort()
    scores = [score(case, quantiles.loc[i].to_numpy().T[order]) for i, case in enumerate(cases)]
    return pd.DataFrame(scores), seconds, model.panel_prior_ if pool else None


def compare(name: str, panels: list[list[Case]], scales: np.ndarray | float = 1.0) -> None:
    """Print the mean scores alone and pooled. `scales` multiplies each case's losses."""
    forecast(panels[0][:3], pool=True)  # compiles, off the clock
    scores, seconds = {}, {}
    for pool in (False, True):
        tables, times, _ = zip(*(forecast(cases, pool) for cases in panels), strict=True)
        scores[pool], seconds[pool] = pd.concat(tables, ignore_index=True), sum(times)
    print(f"{name}: {len(scores[True])} series in {len(panels)} panel(s), alone and pooled")
    for column in ("MASE", "SQL"):
        alone, pooled = (scores[pool][column] * scales for pool in (False, True))
        change, se = relative_change(pooled, alone)
        print(f"  {column} {alone.mean():.3f}, {pooled.mean():.3f}: {change:+.1%} (se {se:.1%})")
    print("  95% coverage {:.3f}, {:.3f}".format(*(s["coverage"].mean() for s in scores.values())))
    ratio = seconds[True] / seconds[False]
    print(f"  {seconds[False]:.1f} s, {seconds[True]:.1f} s: ratio {ratio:.2f}", flush=True)


def unrelated(args: argparse.Namespace) -> None:
    """Pool M3 monthly series, whole and cut to their last 12 values, on the scale of the whole."""
    cases = load_set("m3-monthly", args.series or 200)
    compare("M3 monthly", [cases])
    cut = [replace(case, train=case.train.iloc[-12:], lag=1) for case in cases]
    scales = np.array([short.scale / case.scale for short, case in zip(cut, cases, strict=True)])
    compare("M3 monthly, 12 values", [cut], scales)


def field(args: argparse.Namespace) -> None:
    """Pool the series of `calm` and of `nn5` that share an origin."""
    for name in ("calm", "nn5"):
        by_origin = defaultdict(list)
        for case in load_field_set(args.field, name):
            by_origin[case.train.index[-1]].append(case)
        compare(name, [spread(cases, args.series) for cases in by_origin.values()])


def scaling(args: argparse.Namespace) -> None:
    """Time panels of simulated series of four years of months, each four times the last."""
    rng, largest = np.random.default_rng(0), args.series or 640
    series = [seasonal(rng, "MS", 12, 60) for _ in range(largest)]
    cases = [Case(str(i), y.iloc[:48], y.to_numpy()[48:], 12) for i, y in enumerate(series)]
    forecast(cases[:3], pool=True)  # compiles, off the clock
    for size in sorted({max(largest // part, 2) for part in (16, 4, 1)}):
        (_, alone, _), (_, pooled, prior) = (forecast(cases[:size], pool) for pool in (False, True))
        print(
            f"{size:,} series: {1000 * alone / size:.1f} ms each alone, "
            f"{1000 * pooled / size:.1f} pooled, ratio {pooled / alone:.2f}; "
            f"the prior pickles to {len(pickle.dumps(prior)) / 1000:.1f} kB",
            flush=True,
        )


STUDIES = {each.__name__: each for each in (unrelated, field, scaling)}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("studies", nargs="+", choices=STUDIES)
    arguments.add_argument("--field", type=Path, help="a folder of field sets; see field.py")
    arguments.add_argument("--series", type=int, help="the most series in a panel")
    args = arguments.parse_args()
    if "field" in args.studies and args.field is None:
        arguments.error("the study field needs --field")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for study in args.studies:
            print(f"\n{study}")
            STUDIES[study](args)
