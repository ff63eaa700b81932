"""Sample paths in the units of y, free or under a scenario."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._fit.horizon import Horizon
from sktime_bsma._inputs.calendar.labels import check_order
from sktime_bsma._inputs.categories import listed
from sktime_bsma._limits import Limit
from sktime_bsma._threads import one_blas_thread
from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.forecast import VectorForecast, check_horizon, for_quantiles
from sktime_bsma._vector.simulation import Conditions, Sampling, simulated

PATH_VALUES = Limit(
    "n_paths times the horizon and the columns", 40_000_000, "Ask for fewer paths at a time."
)
SCENARIO = Limit(
    "The number of steps up to the last given value, times the columns,",
    2_000,
    "Give values for fewer steps.",
)


class Scenario(NamedTuple):
    """Values that the paths must take: `y` in the user's units, at the cells of `conditions`."""

    conditions: Conditions
    y: np.ndarray


@one_blas_thread
def sample_paths(
    fit: VectorFit,
    horizon: Horizon,
    given: pd.DataFrame | None,
    n_paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return (steps, columns, paths), with the columns in the user's order."""
    rows = horizon.positions - fit.first
    ends = fit.ends
    if rows.min() < ends.min():
        raise ValueError(f"sample_paths simulates the future, but fh includes {horizon.labels[0]}.")
    scenario = None if given is None else _scenario(fit, given)
    conditions = scenario.conditions if scenario else None
    last_row = max(rows.max(), conditions.rows.max() if conditions else 0)
    PATH_VALUES.check(n_paths * (last_row + 1 - ends.min()) * len(ends))
    check_horizon(fit, horizon)

    samplings = [Sampling(n_paths, int(rng.integers(2**63)))]
    if scenario and fit.log_ratios is not None:
        samplings.append(for_quantiles(fit))
    z, *under_scenario = simulated(fit, rows, len(fit.z), *samplings, conditions=conditions)
    forecast = VectorForecast.at(fit, horizon, *under_scenario)
    z = z[..., rng.permutation(z.shape[2])[:n_paths]]
    paths = fit.values_of(z)
    # The average moves each of the vector model's quantiles, and so the paths that lie at it.
    moves = forecast.knots - fit.values_of(forecast.z)
    for step, j in np.argwhere(rows[:, None] >= ends):
        paths[step, j] += np.interp(z[step, j], forecast.z[step, j], moves[step, j])
    paths = np.maximum(paths, fit.floors[:, None])

    known = np.full((max(last_row + 1, len(fit.z)), len(ends)), np.nan)
    known[: len(fit.z)] = fit.y
    if scenario:
        known[scenario.conditions.rows, scenario.conditions.columns] = scenario.y
    known = known[rows, :, None]
    return np.where(np.isnan(known), paths, known)[:, fit.order]


def _scenario(fit: VectorFit, given: pd.DataFrame) -> Scenario | None:
    """Check the user's table, and find the z of each value that is not known already."""
    table = _in_model_order(fit, given).dropna(how="all")
    if table.empty:
        return None
    horizon = Horizon.labelled(fit.history, table.index, "given")
    rows = horizon.positions - fit.first
    values = table.to_numpy(dtype=float)
    is_given = ~np.isnan(values)
    is_ahead = rows[:, None] >= fit.ends

    def refuse(is_wrong: np.ndarray, cause: str) -> None:
        for step, j in np.argwhere(is_given & is_wrong):
            raise ValueError(
                f"given[{fit.names[j]!r}] is {values[step, j]:g} at {table.index[step]}, {cause}"
            )

    seen = np.column_stack([each.y for each in fit.histories])
    is_repeated = values == seen[np.minimum(horizon.positions, len(seen) - 1)]
    refuse(
        ~is_ahead & ~is_repeated,
        "which is not after that column's last value. To revise the past, call update.",
    )
    refuse(np.isinf(values), "but must be finite. Use NaN where a value is free.")
    steps, columns = np.nonzero(is_given & is_ahead)
    if not len(steps):
        return None
    SCENARIO.check((rows[steps].max() + 1 - len(fit.z)) * len(fit.names))
    refuse(values < fit.floors, "but a column that was never negative is taken to stay so.")
    z = fit.layout.forward(values)
    refuse(is_ahead & np.isinf(z), "which its Box-Cox transform cannot take. Fit with boxcox=None.")

    return Scenario(Conditions(rows[steps], columns, z[steps, columns]), values[steps, columns])


def _in_model_order(fit: VectorFit, given: pd.DataFrame) -> pd.DataFrame:
    """Return all the model's columns, with NaN in those that `given` lacks."""
    check_order(given.index, "given")
    unknown: list[Any] = [name for name in given.columns if name not in fit.names]
    if len(fit.names) == given.shape[1] == 1:  # as in `update`, a lone column needs no name
        return given.set_axis(fit.names, axis=1)
    if unknown:
        raise ValueError(
            f"given has the columns {listed(unknown)}, but the model was fitted with "
            f"{listed(fit.columns)}. Name each as in y."
        )
    return given.reindex(columns=fit.names)
