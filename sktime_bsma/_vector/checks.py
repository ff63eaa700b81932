"""Tables and arguments that the vector model refuses, each with its cause."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._limits import Limit
from sktime_bsma._vector.layout import CANDIDATES, FEWEST_ROWS, LONGEST_LAG

COLUMNS = Limit("The number of columns of y", 30, "Forecast smaller groups of related series.")
DRAWS = Limit("n_draws", 100_000, "A few thousand draws serve most purposes.")
KEPT = Limit("n_draws times the square of the columns", 4_000_000, "Lower n_draws.")
RAGGED = Limit(
    "The number of missing values after the last value of each column of y",
    500,
    "Drop the columns that have stopped, or the last rows.",
)


def checked_options(options: dict[str, Any], n_columns: int) -> dict[str, Any]:
    """Check the arguments that the automatic forecaster does not check for us."""
    COLUMNS.check(n_columns)
    own: dict[str, Any] = {
        name: _checks.flag(name, options[name]) for name in ("average", "progress")
    }
    own["n_draws"] = _checks.whole_number("n_draws", options["n_draws"], least=1)
    DRAWS.check(own["n_draws"])
    KEPT.check(own["n_draws"] * n_columns**2)
    for name in ("max_lag", "max_ma"):
        if options[name] is not None:
            own[name] = _checks.whole_number(name, options[name])
            LONGEST_LAG.check(own[name])
    CANDIDATES.check(n_columns * own.get("max_lag", 0))
    return options | own


def shared_start(table: pd.DataFrame) -> int:
    """Return the row by which every column has begun, if the rows from there can be modelled."""
    first = int(table.notna().to_numpy().argmax(axis=0).max())
    shared = table.iloc[first:]
    since = f" from {table.index[first]} on, when the last column begins" if first else ""
    for name, column in shared.items():
        if column.count() < FEWEST_ROWS:
            raise ValueError(
                f"y has too few rows: y[{name!r}] has {column.count()} values{since}, and needs "
                f"{FEWEST_ROWS}. AutoBayesianSARMAForecaster forecasts shorter series."
            )
        if column.nunique() == 1:
            raise ValueError(
                f"y[{name!r}] is constant{since}, so it tells nothing about the others. "
                "Remove it with drop(columns=...)."
            )
        if column.loc[: column.last_valid_index()].isna().mean() > 0.5:
            raise ValueError(
                f"y[{name!r}] is missing in most rows{since}. Drop it, or bring all columns to "
                "the step at which it is observed."
            )
    # In any units. Scaling first keeps the squares of huge and tiny values in range.
    likeness = (shared / shared.abs().max()).corr(min_periods=FEWEST_ROWS).abs().to_numpy()
    for pair in np.argwhere(np.triu(likeness, 1) > 1 - 1e-12):
        original, copy = table.columns[pair]
        raise ValueError(
            f"y[{copy!r}] repeats y[{original!r}], perhaps in other units. Remove it with "
            "drop(columns=...)."
        )
    return first
