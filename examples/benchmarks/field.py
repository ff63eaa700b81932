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
# The set `weekly` is mostly spiky. These are smooth: the series of `daily`, averaged by the week.
_SUMMED_SET, _SUMMED_ORIGINS, _SUMMED_HORIZON, _SUMMED_HISTORY = "daily-by-week", 8, 13, 520


def field_sets(folder: Path) -> list[str]:
    """Name the sets that the folder defines."""
    names = list(pd.read_csv(folder / "tasks.csv")["set"].unique())
    return names + [_SUMMED_SET] * ("daily" in names)


def load_field_set(folder: Path, name: str) -> list[Case]:
    """Cut a case from each series of a set at each of its origins."""
    tasks = pd.read_csv(folder / "tasks.csv", keep_default_na=False)
    cases = []
    for task in tasks[tasks["set"] == ("daily" if name == _SUMMED_SET else name)].itertuples():
        table = pd.read_csv(folder / f"{task.file}.csv", index_col="date", parse_dates=True)
        cases += _cut(*_by_week(table, task)) if name == _SUMMED_SET else _cut(table, task)
    return cases


def _by_week(table: pd.DataFrame, task: tuple) -> tuple[pd.DataFrame, tuple]:
    """Return weekly means, and a task whose origins go back by quarters from the daily one's."""
    last = pd.Timestamp(task.origins.split()[-1])
    origins = pd.date_range(end=last, periods=_SUMMED_ORIGINS, freq=f"{_SUMMED_HORIZON}W")
    return table.resample("W").mean().iloc[1:-1], task._replace(
        freq="W",
        origins=" ".join(origins.strftime("%Y-%m-%d")),
        horizon=_SUMMED_HORIZON,
        lag=1,
        history=_SUMMED_HISTORY,
    )


def _cut(table: pd.DataFrame, task: tuple) -> Iterator[Case]:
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
