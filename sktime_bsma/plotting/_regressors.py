"""Pictures of what a regressor does."""

from typing import Any

import numpy as np

from sktime_bsma import _checks
from sktime_bsma._reports.regressors import response, seen_values
from sktime_bsma.plotting._canvas import BLUE, INK, canvas, checked


def plot_response(forecaster: Any, column: Any, coverage: float = 0.95, ax: Any = None) -> Any:
    """Draw how a typical value of the series changes with one column of ``X``, with a band.

    The change is from the column's median, or its first category, once any lingering effect has
    settled, and on average over the day.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
        Fitted to one series.
    column : hashable
        The name of the column.
    coverage : float, default=0.95
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, coverage = checked(forecaster)._record(), _checks.fraction("coverage", coverage)
    seen, levels = seen_values(fit, column), dict(fit.history.levels).get(column)
    values = np.arange(len(levels)) if levels else np.linspace(seen.min(), seen.max(), 101)
    curves = response(fit, column, values)
    lower, upper = np.quantile(curves, [0.5 - coverage / 2, 0.5 + coverage / 2], axis=1)
    figure, (ax,) = canvas(ax, 1, 1, (6, 3.8))
    if levels:
        ax.vlines(values, lower, upper, color=BLUE, alpha=0.3, linewidth=8)
        ax.set_xticks(values, [str(each) for each in levels], parse_math=False)
    else:
        ax.fill_between(values, lower, upper, color=BLUE, alpha=0.2, lw=0)
    ax.plot(values, curves.mean(axis=1), "o" if levels else "-", color=BLUE)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.set_xlabel(str(column), parse_math=False)
    ax.set_ylabel(f"change in {forecaster._name or 'y'}", parse_math=False)
    return figure
