"""Backtests on field data: real series with shocks, holidays and zeros.

The folder has a CSV per source, with a `date` column and then a column per series, and
`tasks.csv`, with the columns set, file, freq, origins, horizon, lag, history and country.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from competitions import Case

_MOST_MISSING = 0.2
_SEASONS = {"MS": 12, "W": 52, "D": 7, "h": 24}


def field_sets(folder: Path) -> list[str]:
    """Name the sets that the folder defines."""
    return list(pd.read_csv(folder / "tasks.csv")["set"].unique())


def load_field_set(folder: Path, name: str) -> list[Case]:
    """Cut a case from each series of a set at each of its origins."""
    tasks = pd.read_csv(folder / "tasks.csv", keep_default_na=False)
    return [
        case for task in tasks[tasks["set"] == name].itertuples() for case in _cut(folder, task)
    ]


def _cut(folder: Path, task: tuple) -> Iterator[Case]:
    table = pd.read_csv(folder / f"{task.file}.csv", index_col="date", parse_dates=True)
    for column, series in table.asfreq(task.freq).items():
        for origin in task.origins.split():
            seen = series.loc[:origin]
            test = series.iloc[len(seen) : len(seen) + task.horizon]
            train = seen.loc[seen.first_valid_index() :].iloc[-task.history :].astype(float)
            missing = max(train.isna().mean(), test.isna().mean())
            if len(test) < task.horizon or missing > _MOST_MISSING:
                continue
            case = Case(
                f"{task.file} {column} {origin}",
                train,
                test.to_numpy(dtype=float),
                _SEASONS[task.freq.partition("-")[0]],
                task.lag,
                task.country or None,
            )
            if np.isfinite(case.scale) and case.scale > 0:
                yield case
