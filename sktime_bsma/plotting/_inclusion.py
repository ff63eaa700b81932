"""The picture of which lags a vector model chose."""

from typing import Any

import numpy as np

from sktime_bsma.plotting._canvas import canvas

_MOST_ROWS = 40  # more labels than these cannot be read


def plot_inclusion(model: Any, ax: Any = None) -> Any:
    """Draw the probability that each coefficient is not zero, by pair of series and lag.

    Beyond 40 rows, only those with the highest probabilities are shown.

    Parameters
    ----------
    model : BayesianVectorSARMAForecaster
        Fitted to one table.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not hasattr(type(model), "inclusion_"):
        raise TypeError(
            f"This needs a BayesianVectorSARMAForecaster, not a {type(model).__name__}."
        )
    table = model.inclusion_
    if table.empty:
        raise ValueError("With max_lag=0 and max_ma=0 there is no lag to draw.")
    table["pair"] = [
        f"{source} → {target}" if kind == "ar" else f"{target}, MA"
        for target, source, kind in zip(
            table["target"], table["source"], table["kind"], strict=True
        )
    ]
    grid = table.pivot(index="pair", columns="lag", values="probability").loc[
        table["pair"].unique()
    ]
    shown = grid[grid.max(axis=1).rank(method="first", ascending=False) <= _MOST_ROWS]
    figure, (ax,) = canvas(ax, 1, 1, (8, 1.6 + 0.25 * len(shown)))
    image = ax.imshow(shown, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ticks = np.arange(0, shown.shape[1], 1 + shown.shape[1] // 25)
    ax.set_xticks(ticks, shown.columns[ticks])
    ax.set_yticks(range(len(shown)), shown.index, parse_math=False)
    ax.set_xlabel("lag")
    if len(shown) < len(grid):
        ax.set_title(f"The likeliest {len(shown)} of {len(grid)} rows")
    figure.colorbar(image, ax=ax, label="probability")
    return figure
