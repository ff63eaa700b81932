"""Pictures of a series: its forecast, and what makes it up."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._forecast.marginals import Marginals
from sktime_bsma._forecast.predictive import Predictive
from sktime_bsma.plotting._canvas import (
    BLUE,
    INK,
    ORANGE,
    RED,
    canvas,
    checked,
    finish_stack,
    legend_above,
    on_axis,
    pyplot,
    shaded_density,
    shorten_dates,
    stacked_canvas,
)

_MARKERS = {"spike": "o", "shift": "s", "transient": "^"}
_TITLES = {
    "hour": "Time within the hour",
    "day": "Time of day",
    "week": "Time of week",
    "month": "Time of month",
    "year": "Time of year",
    "cycle": "Cycle",
    "trading_day": "Trading days",
    "easter": "Easter",
    "holidays": "Holidays",
    "outliers": "Shocks",
}
_MOST_BARS = 400  # beyond which they would be thinner than a line
_LEAST_MASS = 0.005  # that is worth a mark


def plot_forecast(
    forecaster: Any,
    fh: Any,
    X: Any = None,
    coverage: Sequence[float] = (0.5, 0.8, 0.95),
    y_true: pd.Series | pd.DataFrame | None = None,
    ax: Any = None,
) -> Any:
    """Draw the series, with the rows of ``outliers_`` marked, and a fan of prediction intervals.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series. A vector forecaster gets a fan for each column.
    fh, X : as in ``predict``
        The steps, and their regressors.
    coverage : sequence of float, default=(0.5, 0.8, 0.95)
        One band for each.
    y_true : pandas.Series or pandas.DataFrame, optional
        Held-out values to mark; for a vector forecaster, under the names of its columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw; for a vector forecaster, an array with one per column.

    Returns
    -------
    matplotlib.figure.Figure
    """
    forecast = checked(forecaster, may_be_vector=True)._forecast(fh, X)
    levels = sorted(
        (_checks.fraction("coverage", each) for each in np.atleast_1d(coverage)), reverse=True
    )
    seen = forecaster._values().iloc[: forecaster._history().length]
    point = forecaster._point(forecast)
    names = seen.columns if point.ndim == 2 else [point.name]
    shape = len(point), len(names)
    probabilities = [0.5 + sign * level / 2 for level in levels for sign in (-1, 1)]
    bands = forecast.predictive.quantiles(probabilities).reshape(*shape, len(levels), 2)
    held_out = _by_column(y_true, seen.columns)

    figure, axes = canvas(ax, len(names), 1, (9, 2 + 2.2 * len(names)))
    times = on_axis(forecast.labels)
    for j, ax in enumerate(axes):
        ax.plot(on_axis(seen.index), seen.iloc[:, j], color=INK, linewidth=1, label="observed")
        _fan(ax, times, bands[:, j], levels)
        ax.plot(times, point.to_numpy().reshape(shape)[:, j], color=BLUE, label="forecast")
        if (truth := held_out.get(seen.columns[j])) is not None:
            ax.plot(on_axis(truth.index), truth, ".", color=RED, markersize=4, label="held out")
        shorten_dates(ax, forecast.labels)
        ax.set_ylabel(fill("" if names[j] is None else str(names[j]), 40), parse_math=False)
    if point.ndim == 1:
        for kind, shocks in forecaster.outliers_.groupby("kind"):
            at = on_axis(shocks.index), seen.iloc[:, 0].loc[shocks.index]
            axes[0].plot(*at, _MARKERS[kind], color=ORANGE, fillstyle="none", label=kind)
    legend_above(axes[0])
    return figure


def _by_column(y_true: pd.Series | pd.DataFrame | None, columns: pd.Index) -> dict[Any, pd.Series]:
    """Match held-out values to the forecast's columns, by name if there are several."""
    if y_true is None:
        return {}
    frame = pd.DataFrame(y_true)
    if len(columns) == frame.shape[1] == 1:
        return {columns[0]: frame.iloc[:, 0]}
    if not frame.columns.isin(columns).any():
        raise ValueError(f"y_true has none of the columns that are forecast: {list(columns)}.")
    return dict(frame.items())


def _fan(ax: Any, times: pd.Index, bands: np.ndarray, levels: list[float]) -> None:
    """Shade the (steps, levels, 2) ends of intervals, the widest first and palest."""
    for i, shade in enumerate(np.linspace(0.2, 0.55, len(levels))):
        colour = pyplot().colormaps["Blues"](shade)
        ax.fill_between(times, *bands[:, i].T, color=colour, label=f"{100 * levels[i]:g}% interval")


def plot_predictive_densities(forecaster: Any, fh: Any, X: Any = None, axes: Any = None) -> Any:
    """Draw the predictive density of each step, with its 95% interval shaded.

    Counts get bars, and a bound that has a probability of its own gets a line.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series.
    fh, X : as in ``predict``
        The steps, and their regressors.
    axes : array of matplotlib.axes.Axes, optional
        One per step.

    Returns
    -------
    matplotlib.figure.Figure
    """
    forecast = checked(forecaster)._forecast(fh, X)
    predictive = forecast.predictive
    labels = forecast.labels
    n_columns = min(len(labels), 4)
    n_rows = -(-len(labels) // n_columns)
    figure, axes = canvas(axes, n_rows, n_columns, (2.6 * n_columns, 2.1 * n_rows), len(labels))
    ends = predictive.quantiles([0.001, 0.025, 0.975, 0.999])
    for i, (ax, label) in enumerate(zip(axes, labels, strict=True)):
        (_counts if predictive.whole else _density)(ax, predictive[i : i + 1], ends[i])
        ax.set_title(str(label).removesuffix(" 00:00:00"), fontsize=10)
    return figure


def plot_effects(forecaster: Any, fh: Any = None, X: Any = None, axes: Any = None) -> Any:
    """Draw ``effects``: the series with its baseline, and below it what each source adds.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series.
    fh, X : as in ``effects``
        The steps, by default those of the series seen, and their regressors. Steps after the
        cutoff are shaded.
    axes : array of matplotlib.axes.Axes, optional
        One per column of ``effects``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = checked(forecaster).effects(fh, X)
    sources, times = list(table.columns[:-1]), on_axis(table.index)
    figure, top, below = stacked_canvas(axes, len(sources))

    history = forecaster._record().history
    is_future = history.calendar.offsets(table.index, "fh") >= history.length
    name = "forecast" if is_future.all() else "observed" + ", then forecast" * int(is_future.any())
    baseline, label, season = table["baseline"], "baseline", int(np.min(forecaster.sp_))
    if is_dense := len(table) > _MOST_BARS and season > 1:  # two zigzags would hide each other
        baseline = baseline.rolling(season, center=True).mean()
        label = f"baseline, averaged over {season} steps"
    line = {"color": "darkgrey", "linewidth": 0.5} if is_dense else {"color": INK, "linewidth": 1}
    top.plot(times, table.sum(axis=1, min_count=1), label=name, **line)
    top.plot(times, baseline, color=BLUE, linewidth=1.1, label=label)
    top.set_ylabel(fill(str(forecaster._name or ""), 24), parse_math=False)
    legend_above(top)
    for ax, source in zip(below, sources, strict=True):
        _effect(ax, times, table[source], ORANGE if source == "outliers" else BLUE)
        ax.set_title(_TITLES.get(source, str(source)), loc="left", fontsize=10, parse_math=False)
    finish_stack([top, *below], table.index, is_future)
    return figure


def _effect(ax: Any, times: pd.Index, values: pd.Series, colour: str) -> None:
    ax.axhline(0, color=INK, linewidth=0.6)
    if not values.abs().max() > 0:
        ax.text(0.5, 0.6, "none found", transform=ax.transAxes, ha="center", color="grey")
        ax.set(yticks=[0], ylim=(-1, 1))
    elif len(values) <= _MOST_BARS:
        ax.vlines(times, 0, values, color=colour, linewidth=min(400 / len(values), 8))
    else:
        ax.fill_between(times, values, step="mid", color=colour, linewidth=0.5)


def _counts(ax: Any, step: Predictive, ends: np.ndarray) -> None:
    first, lower, upper, last = ends
    counts = np.unique(np.linspace(first, last, 200).round())
    masses = step.evaluate(_on_rows(Marginals.mass), counts[:, None])[:, 0]
    shades = np.where((lower <= counts) & (counts <= upper), 0.7, 0.3)
    ax.bar(counts, masses, color=pyplot().colormaps["Blues"](shades))
    ax.locator_params(axis="x", nbins=5, integer=True)


def _density(ax: Any, step: Predictive, ends: np.ndarray) -> None:
    """Draw the density, and write the probability of a value that has one, such as a bound."""
    first, lower, upper, last = ends
    grid = np.linspace(first, last, 200)
    masses, logs = (
        step.evaluate(_on_rows(method), grid[:, None])[:, 0]
        for method in (Marginals.mass, Marginals.log_pdf)
    )
    shaded_density(ax, grid, np.where(masses > 0, np.nan, np.exp(logs)), lower, upper)
    for value, mass in dict(zip(grid, masses, strict=True)).items():
        if mass > _LEAST_MASS:
            ax.axvline(value, color=BLUE, linewidth=2.5)
            ax.text(value, 0.9, f" {mass:.0%}", transform=ax.get_xaxis_transform(), color=BLUE)


def _on_rows(method: Any) -> Any:
    return lambda marginals, rows: np.array([method(marginals, row) for row in rows])
