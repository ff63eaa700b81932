"""From a history and an automatic fit of each column to an immutable `VectorFit`."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._inputs.history import History
from sktime_bsma._inputs.ordering import order_by_values
from sktime_bsma._progress import Progress
from sktime_bsma._vector.checks import RAGGED, shared_start
from sktime_bsma._vector.draw import Draw, Table
from sktime_bsma._vector.layout import Layout, choose_layout, interpolated
from sktime_bsma._vector.mixing import warn_unless_mixed
from sktime_bsma._vector.sampler import sample

_FILLS = 5  # passes over the gaps; one would do if they were all drawn at once
_MOST_LEVERAGE = 0.9  # the draws differ in their terms too, so our estimate of it can pass 1


@dataclass(frozen=True, eq=False)
class VectorFit:
    """The model begins at the label `origin`; from there `z` has no spikes, and its gaps filled.

    `columns` are the user's. `names` has them in the model's order, which follows from their values
    so that the user's order changes no draw; all else is in that order.

    `log_ratios` compares the one-step errors of each column's automatic forecaster with the
    model's. It is None if the two are not averaged.
    """

    columns: pd.Index
    names: pd.Index
    histories: tuple[History, ...]
    automatic: tuple[Any, ...]
    origin: pd.Index
    layout: Layout
    draws: tuple[Draw, ...]
    inclusion: pd.DataFrame
    z: np.ndarray
    seed: int
    log_ratios: np.ndarray | None = None

    @property
    def history(self) -> History:
        """That of one column. They all have the same calendar and cutoff."""
        return self.histories[0]

    @property
    def order(self) -> np.ndarray:
        """The place in the model of each of the user's columns."""
        return self.names.get_indexer(self.columns)

    @property
    def floors(self) -> np.ndarray:
        """A column that was never negative stays so, as in the automatic forecaster."""
        was_negative = [(each.y[: each.length] < 0).any() for each in self.histories]
        return np.where(was_negative, -np.inf, 0.0)

    @property
    def first(self) -> int:
        """The position of the first row of `z`."""
        return self.histories[0].length - len(self.z)

    @property
    def y(self) -> np.ndarray:
        """The user's values at the rows of `z`."""
        return np.column_stack([each.y[self.first : each.length] for each in self.histories])

    @property
    def ends(self) -> np.ndarray:
        """The row of `z` after each column's last value."""
        return len(self.z) - np.isnan(self.y)[::-1].argmin(axis=0)

    def values_of(self, z: np.ndarray) -> np.ndarray:
        """Transform (steps, k, any) back to the units of y."""
        return np.maximum(self.layout.inverse(z), self.floors[:, None])

    def until(self, cutoff: pd.Index) -> "VectorFit":
        """Forecast from another label of the history."""
        if self.history.until(cutoff) is self.history:
            return self
        histories = tuple(each.until(cutoff) for each in self.histories)
        no_value = pd.Series(np.nan, cutoff)
        automatic = (deepcopy(each).update(no_value, None, False) for each in self.automatic)
        return with_new_rows(self, histories, tuple(automatic))

    def one_step(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's predicted z, its variance among the draws, and that of its error."""
        table, moments = Table(self.layout, self.z), np.zeros((3, *self.z.shape))
        moments[:, : self.layout.start] = np.nan
        for draw in self.draws:
            errors, scale = table.one_step(draw)
            noise = scale**2 * (draw.root**2).sum(axis=1)
            moments[:, self.layout.start :] += errors * scale, (errors * scale) ** 2, noise
        miss, square, noise = moments / len(self.draws)
        return self.z - miss, np.maximum(square - miss**2, 0), noise


def table_of(names: pd.Index, histories: Sequence[History]) -> pd.DataFrame:
    """Return the values up to the cutoff."""
    values = np.column_stack([each.y[: each.length] for each in histories])
    return pd.DataFrame(values, histories[0].labels, names)


def fit_vector(
    columns: pd.Index,
    histories: tuple[History, ...],
    automatic: tuple[Any, ...],
    options: dict[str, Any],
    progress: Progress,
) -> VectorFit:
    """Fit the rows since every column began. The arguments are in the order of `columns`."""
    rng = _checks.generator(options["random_state"])
    table = table_of(columns, histories)
    order = order_by_values(table.to_numpy().T[..., None])
    table = table.iloc[shared_start(table) :, order]
    histories = tuple(histories[j] for j in order)
    automatic = tuple(automatic[j] for j in order)

    y = _without_spikes(table, automatic)
    layout = choose_layout(y, automatic, options)
    z = _transformed(layout, table, y)
    draws, inclusion = sample(layout, z, options["n_draws"], rng, progress)
    inclusion = _by_name(inclusion, columns, order)
    warn_unless_mixed(inclusion, options["n_draws"])
    fit = VectorFit(
        columns=columns,
        names=table.columns,
        histories=histories,
        automatic=automatic,
        origin=table.index[:1],
        layout=layout,
        draws=draws,
        inclusion=inclusion.drop(columns=["r_hat", "ess"]),
        z=_filled(layout, draws, z),
        seed=int(rng.integers(2**63)),
    )
    return replace(fit, log_ratios=_log_ratios(fit, table, y)) if options["average"] else fit


def with_new_rows(
    fit: VectorFit, histories: tuple[History, ...], automatic: tuple[Any, ...]
) -> VectorFit:
    """Keep the draws and the weights, and take in the values."""
    table = table_of(fit.names, histories).loc[fit.origin[0] :]
    z = _transformed(fit.layout, table, _without_spikes(table, automatic))
    return replace(
        fit, histories=histories, automatic=automatic, z=_filled(fit.layout, fit.draws, z)
    )


def _by_name(inclusion: pd.DataFrame, columns: pd.Index, order: list[int]) -> pd.DataFrame:
    """Name the targets and sources, and list them in the user's order."""
    places = {key: np.take(order, inclusion[key]) for key in ("target", "source")}
    table = inclusion.assign(**places)
    table = table.sort_values(["target", "kind", "source", "lag"], ignore_index=True)
    return table.assign(**{key: columns[table[key]] for key in places})


def _without_spikes(table: pd.DataFrame, automatic: Sequence[Any]) -> np.ndarray:
    """Take out the spikes that the automatic fits found, unless they pass between columns."""
    shocks = [each.outliers_[each.outliers_.index.isin(table.index)] for each in automatic]
    rows = [table.index.get_indexer(each.index) for each in shocks]
    echoing: set[int] = set()
    for source, target in permutations(range(len(rows)), 2):
        delays = np.subtract.outer(rows[target], rows[source]).ravel()
        echoes = np.bincount(delays[delays > 0], minlength=1).max()
        # By chance, one delay seldom links most of a column's shocks to another's.
        if echoes >= max(2, len(rows[source]) / 2):
            echoing |= {source, target}
    y = table.to_numpy(copy=True)
    for j in {j for j, own in enumerate(rows) if len(own)} - echoing:
        is_spike = (shocks[j]["kind"] == "spike").to_numpy()
        cleaned = y[rows[j][is_spike], j] - shocks[j]["effect"].to_numpy()[is_spike]
        y[rows[j][is_spike], j] = cleaned.clip(np.nanmin(y[:, j]), np.nanmax(y[:, j]))
    return y


def _transformed(layout: Layout, table: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    """Return z, or refuse values from which the model cannot forecast."""
    z = layout.forward(y)
    for row, j in np.argwhere(np.isinf(z)):
        raise ValueError(
            f"y[{table.columns[j]!r}] is {y[row, j]:g} at {table.index[row]}, which its Box-Cox "
            f"power of {layout.transforms[j].power:g} cannot take. Fit again, with boxcox=None."
        )
    for name in table.columns[table.iloc[layout.start :].count() == 0]:
        raise ValueError(
            f"y has too few rows: y[{name!r}] has no value up to the cutoff but in the model's "
            f"first {layout.start} rows, which its lags and differences take as given."
        )
    RAGGED.check(np.isnan(z)[::-1].argmin(axis=0).sum())
    return z


def _filled(layout: Layout, draws: tuple[Draw, ...], z: np.ndarray) -> np.ndarray:
    """Put each missing value at its mean given the others, on average over a few draws."""
    table, gaps, fills = Table(layout, interpolated(z)), np.argwhere(np.isnan(z)), []
    for draw in draws[:: -(-len(draws) // _FILLS)]:
        table.fill(draw, gaps, np.zeros(len(gaps)))
        fills.append(table.z.copy())
    return np.where(np.isnan(z), np.mean(fills, axis=0), z)


def _log_ratios(fit: VectorFit, table: pd.DataFrame, cleaned: np.ndarray) -> np.ndarray:
    """Compare the mean absolute one-step errors in z, where there is no spike and no gap."""
    y, (mean, doubt, noise) = table.to_numpy(), fit.one_step()
    residuals = [each.predict_residuals().reindex(table.index) for each in fit.automatic]
    theirs = np.abs(fit.z - fit.layout.forward(y - np.column_stack(residuals)))
    # Only ours has seen these rows. Dividing by one less a row's leverage nearly leaves it out.
    ours = np.abs(fit.z - mean) / (1 - np.minimum(doubt / noise, _MOST_LEVERAGE))
    # A value after a gap has helped to fill that gap.
    counts = (y == cleaned) & ~np.isnan(np.roll(y, 1, axis=0)) & np.isfinite(theirs + ours)
    totals = [np.where(counts, each, 0).sum(axis=0) + 1e-12 for each in (theirs, ours)]
    return np.log(totals[0] / totals[1])
