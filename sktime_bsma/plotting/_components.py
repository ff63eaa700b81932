"""The picture of a series' trend, season and other components."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma.plotting._canvas import BLUE, INK, ORANGE, RED, canvas, on_axis, shorten_dates
from sktime_bsma.plotting._forecasts import _checked, _legend

_TITLES = {
    "trend": "Trend",
    "season": "Season",
    "calendar": "Calendar",
    "regressors": "Regressors",
    "outliers": "Shocks",
    "irregular": "Irregular",
}


def plot_components(
    forecaster: Any, fh: Any = None, X: Any = None, coverage: float = 0.95, axes: Any = None
) -> Any:
    """Draw ``components`` with bands: the series and its adjusted form, and below it each part.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series.
    fh, X : as in ``components``
        The steps, by default those of the series seen, and their regressors. Steps after the
        cutoff are shaded.
    coverage : float, default=0.95
        The probability of the bands.
    axes : array of matplotlib.axes.Axes, optional
        One for the series, and one per component that is not zero throughout.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = _checked(forecaster).components(fh, X, _checks.fraction("coverage", coverage))
    names = [name for name in _TITLES if table[name].abs().max(axis=None) > 0]
    figure, (top, *below) = canvas(axes, 1 + len(names), 1, (9, 2.6 + 1.3 * len(names)))
    if axes is None:
        grid = figure.add_gridspec(1 + len(names), 1, height_ratios=[2] + [1] * len(names))
        for ax, place in zip((top, *below), grid, strict=True):
            ax.set_subplotspec(place)

    history, times = forecaster._record().history, on_axis(table.index)
    top.plot(times, history.values.reindex(table.index), color="darkgrey", lw=0.8, label="observed")
    _band(top, times, table["adjusted"], RED, f"adjusted, with a {100 * coverage:g}% interval")
    top.set_ylabel(fill(str(forecaster._name or ""), 24))
    _legend(top)
    for ax, name in zip(below, names, strict=True):
        _band(ax, times, table[name], ORANGE if name == "outliers" else BLUE)
        ax.set_title(_TITLES[name], loc="left", fontsize=10)
        ax.sharex(top)
    is_future = np.asarray(history.calendar.offsets(table.index, "fh") >= history.length)
    for ax in (top, *below):
        shorten_dates(ax, table.index)
        ax.ticklabel_format(axis="y", style="plain", useOffset=False)
        ax.tick_params(labelbottom=ax is (top, *below)[-1])
        if is_future.any() and not is_future.all():
            ax.axvspan(times[is_future][0], times[-1], color=INK, alpha=0.07, lw=0)
    return figure


def _band(
    ax: Any, times: pd.Index, component: pd.DataFrame, colour: str, label: str | None = None
) -> None:
    ax.fill_between(times, component["lower"], component["upper"], color=colour, alpha=0.25, lw=0)
    ax.plot(times, component["estimate"], color=colour, linewidth=1, label=label)
