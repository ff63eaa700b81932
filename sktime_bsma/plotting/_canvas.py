"""The figures, colours and axes that all the pictures share."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._estimators.shell import ForecasterShell

BLUE, INK, RED, ORANGE = "#1f5f9f", "#222222", "#b5361f", "#d9820a"


def pyplot() -> Any:
    """Import it, or name the extra that has it."""
    return _checks.optional_module("matplotlib.pyplot", "plot")


def canvas(
    axes: Any, n_rows: int, n_columns: int, size: tuple[float, float], count: int | None = None
) -> tuple[Any, list[Any]]:
    """Return the figure and a flat list of `count` axes, the caller's if it gave any."""
    count = count or n_rows * n_columns
    if axes is not None:
        given = list(np.ravel(axes))
        if len(given) != count:
            raise ValueError(f"This plot needs {count} axes, but got {len(given)}.")
        return given[0].figure, given
    figure = pyplot().figure(figsize=size, layout="constrained")
    made = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, made


def on_axis(labels: pd.Index) -> pd.Index:
    """Return labels that matplotlib can place."""
    return labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels


def shorten_dates(ax: Any, labels: pd.Index) -> None:
    """Use few, short date labels; the default ones overlap on a narrow axis."""
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        dates, zone = (
            _checks.optional_module("matplotlib.dates", "plot"),
            getattr(labels, "tz", None),
        )
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def shaded_density(ax: Any, x: np.ndarray, density: np.ndarray, lower: float, upper: float) -> None:
    """Draw a density, shaded between two values."""
    ax.plot(x, density, color=BLUE)
    ax.fill_between(x, density, where=(lower <= x) & (x <= upper), color=BLUE, alpha=0.2, lw=0)
    ax.set(yticks=[], ylim=(0, None))
    ax.locator_params(axis="x", nbins=5)
    ax.spines["left"].set_visible(False)


def checked(forecaster: Any, may_be_vector: bool = False) -> Any:
    """Refuse all but one of our forecasters, fitted to one series or perhaps to one table."""
    kind = type(forecaster).__name__
    if not isinstance(forecaster, ForecasterShell):
        raise TypeError(f"This needs a forecaster of sktime_bsma, not a {kind}.")
    if forecaster.get_tag("capability:multivariate") and not may_be_vector:
        raise TypeError(
            f"This plot is not offered for a {kind}, which has plot_forecast and plot_inclusion."
        )
    forecaster._record()  # which refuses a panel
    return forecaster


def legend_above(ax: Any) -> None:
    """Put the legend where it hides no data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small")


def stacked_canvas(axes: Any, n_below: int) -> tuple[Any, Any, list[Any]]:
    """Return the figure, a tall axis for the series, and the axes for its parts."""
    figure, (top, *below) = canvas(axes, 1 + n_below, 1, (9, 2.6 + 1.3 * n_below))
    if axes is None:
        grid = figure.add_gridspec(1 + n_below, 1, height_ratios=[2] + [1] * n_below)
        for ax, place in zip((top, *below), grid, strict=True):
            ax.set_subplotspec(place)
    return figure, top, below


def finish_stack(axes: list[Any], labels: pd.Index, is_future: np.ndarray) -> None:
    """Let the axes share their times, label the last one's, and shade the future."""
    times = on_axis(labels)
    for ax in axes[1:]:
        ax.sharex(axes[0])
    for ax in axes:
        shorten_dates(ax, labels)
        ax.ticklabel_format(axis="y", style="plain", useOffset=False)
        ax.tick_params(labelbottom=ax is axes[-1])
        if is_future.any() and not is_future.all():
            ax.axvspan(times[is_future][0], times[-1], color=INK, alpha=0.07, lw=0)
