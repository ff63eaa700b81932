"""The picture of a series' trend, season and other components."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _checks
from sktime_bsma.plotting._canvas import (
    BLUE,
    ORANGE,
    RED,
    checked,
    finish_stack,
    legend_above,
    on_axis,
    stacked_canvas,
)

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
    table = checked(forecaster).components(fh, X, _checks.fraction("coverage", coverage))
    names = [name for name in _TITLES if table[name].abs().max(axis=None) > 0]
    figure, top, below = stacked_canvas(axes, len(names))

    history, times = forecaster._record().history, on_axis(table.index)
    top.plot(times, history.values.reindex(table.index), color="darkgrey", lw=0.8, label="observed")
    _band(top, times, table["adjusted"], RED, f"adjusted, with a {100 * coverage:g}% interval")
    top.set_ylabel(fill(str(forecaster._name or ""), 24), parse_math=False)
    legend_above(top)
    for ax, name in zip(below, names, strict=True):
        _band(ax, times, table[name], ORANGE if name == "outliers" else BLUE)
        ax.set_title(_TITLES[name], loc="left", fontsize=10)
    is_future = np.asarray(history.calendar.offsets(table.index, "fh") >= history.length)
    finish_stack([top, *below], table.index, is_future)
    return figure


def _band(
    ax: Any, times: pd.Index, component: pd.DataFrame, colour: str, label: str | None = None
) -> None:
    ax.fill_between(times, component["lower"], component["upper"], color=colour, alpha=0.25, lw=0)
    ax.plot(times, component["estimate"], color=colour, linewidth=1, label=label)
