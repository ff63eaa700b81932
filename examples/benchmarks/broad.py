"""Score the automatic forecaster on the broad set: 85 sources, at steps from a second to a month.

    python examples/benchmarks/broad.py DIR --plot worst.png
    python examples/benchmarks/broad.py DIR --sources 'traffic|load' --subset 2

The folder has a `SOURCE.csv.gz` per source, with the column date and a column per series, and
`windows.csv`, with source, series, freq, start, n, horizon and lag. A window trains on the n values
from row `start` on. The measures are those of `wild.py`, with a source as a task. Some sources have
nominal dates, so no holidays are used.
"""

import warnings
from functools import cache
from pathlib import Path

import pandas as pd
from competitions import parser
from threadpoolctl import threadpool_limits
from wild import Window, flair, ours, plot_worst, run, select, summarize


@cache
def _source(path: Path, freq: str) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True).asfreq(freq).astype(float)


def load_broad(folder: Path) -> list[Window]:
    """Cut every window."""
    windows = []
    for row in pd.read_csv(folder / "windows.csv", dtype={"series": str}).itertuples():
        y = _source(folder / f"{row.source}.csv.gz", row.freq)[row.series].iloc[row.start :]
        train = y.iloc[: row.n]
        test = y.iloc[row.n : row.n + row.horizon]
        scale = train.diff(row.lag).abs().mean()
        windows.append(Window(row.source, row.series, row.freq, train, test, row.lag, scale))
    return windows


def main() -> None:
    """Print a row per source."""
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("--sources", default="", help="a regular expression")
    arguments.add_argument("--subset", type=int, help="use this many windows of each source")
    arguments.add_argument("--flair", action="store_true", help="run FLAIR too")
    arguments.add_argument("--plot", type=Path, help="save the worst windows here")
    args = arguments.parse_args()
    windows = select(load_broad(args.folder), args.sources, args.subset)
    if not windows:
        arguments.error(f"no source matches {args.sources!r}")
    results = {"ours": run(windows, ours)}
    if args.flair:
        results["FLAIR"] = run(windows, flair)
    table = pd.concat({label: summarize(each) for label, each in results.items()}, axis=1)
    print(f"broad: {len(windows)} windows", table.to_string(), sep="\n")
    if args.plot:
        plot_worst(windows, results["ours"], args.plot)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
