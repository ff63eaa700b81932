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
    y_true: pd.Series | None = None,
    ax: Any = None,
) -> Any:
    """Draw the series, with the rows of ``outliers_`` marked, and a fan of prediction intervals.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series.
    fh, X : as in ``predict``
        The steps, and their regressors.
    coverage : sequence of float, default=(0.5, 0.8, 0.95)
        One band for each.
    y_true : pandas.Series, optional
        Held-out values to mark.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, predictive, labels, *_ = checked(forecaster)._forecast(fh, X)
    levels = sorted(
        (_checks.fraction("coverage", each) for each in np.atleast_1d(coverage)), reverse=True
    )
    figure, (ax,) = canvas(ax, 1, 1, (9, 4.2))
    seen, times = fit.history.values, on_axis(labels)
    ax.plot(on_axis(seen.index), seen, color=INK, linewidth=1, label="observed")
    for level, shade in zip(levels, np.linspace(0.2, 0.55, len(levels)), strict=True):
        lower, upper = predictive.quantiles([0.5 - level / 2, 0.5 + level / 2]).T
        colour = pyplot().colormaps["Blues"](shade)
        ax.fill_between(times, lower, upper, color=colour, label=f"{100 * level:g}% interval")
    ax.plot(times, fit.point_forecast(predictive), color=BLUE, label="forecast")
    if y_true is not None:
        ax.plot(on_axis(y_true.index), y_true, ".", color=RED, markersize=4, label="held out")
    for kind, shocks in forecaster.outliers_.groupby("kind"):
        at = on_axis(shocks.index), seen.loc[shocks.index]
        ax.plot(*at, _MARKERS[kind], color=ORANGE, fillstyle="none", label=kind)
    shorten_dates(ax, labels)
    ax.set_ylabel(fill(str(forecaster._name or ""), 40), parse_math=False)
    legend_above(ax)
    return figure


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
    _, predictive, labels, *_ = checked(forecaster)._forecast(fh, X)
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
