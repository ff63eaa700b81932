"""Pictures of parameters, residuals and orders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sktime_bsma import _checks, diagnostics
from sktime_bsma._papers import interaction as _interaction
from sktime_bsma._posterior import Posterior
from sktime_bsma.plotting._canvas import (
    BLUE,
    INK,
    RED,
    canvas,
    on_axis,
    shaded_density,
    shorten_dates,
)


def plot_trace(fitted: Any, parameters: Sequence[str] | None = None, axes: Any = None) -> Any:
    """Draw each parameter's chains beside its marginal density, with the 95% interval shaded.

    Parameters
    ----------
    fitted : fitted forecaster or Posterior
        The source of the draws.
    parameters : sequence of str, optional
        Columns of the draws; all by default.
    axes : array of matplotlib.axes.Axes of shape (parameters, 2), optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    draws = _posterior(fitted).draws
    draws = draws if parameters is None else draws[list(parameters)]
    figure, axes = canvas(axes, draws.shape[1], 2, (9, 1.8 * draws.shape[1]))
    for name, left, right in zip(draws, axes[::2], axes[1::2], strict=True):
        left.plot(draws[name].unstack("chain"), linewidth=0.4, alpha=0.7)
        left.set_ylabel(name, parse_math=False)
        _density_of_draws(right, draws[name], 0.95)
    axes[-2].set_xlabel("draw")
    axes[0].set_title("Chains", fontsize=10)
    axes[1].set_title("Marginal posterior", fontsize=10)
    return figure


def plot_interaction(fitted: Any, coverage: float = 0.95, axes: Any = None) -> Any:
    """Draw the posterior of each product ``theta_j * Theta_k``, and of any lambda, against zero.

    Parameters
    ----------
    fitted : fitted forecaster or Posterior
        The source of the draws.
    coverage : float, default=0.95
        The probability of the shaded interval.
    axes : array of matplotlib.axes.Axes, optional
        One per product and lambda.

    Returns
    -------
    matplotlib.figure.Figure
    """
    draws = _posterior(fitted).draws
    terms = _interaction.interaction_draws(draws).join(draws.filter(regex="^lambda"))
    n_columns = min(terms.shape[1], 3)
    n_rows = -(-terms.shape[1] // n_columns)
    figure, axes = canvas(axes, n_rows, n_columns, (4 * n_columns, 2.8 * n_rows), terms.shape[1])
    for name, ax in zip(terms, axes, strict=True):
        lower, upper = _density_of_draws(ax, terms[name], _checks.fraction("coverage", coverage))
        ax.axvline(0, color=RED, linewidth=1, linestyle="--")
        ax.set_title(f"{100 * coverage:g}% interval ({lower:.2f}, {upper:.2f})", fontsize=10)
        ax.set_xlabel(name)
    return figure


def plot_residuals(fitted: Any, axes: Any = None) -> Any:
    """Draw the standardized residuals, their autocorrelations and a normal quantile plot.

    Parameters
    ----------
    fitted : fitted forecaster or Posterior
        The source of the residuals.
    axes : array of three matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    posterior = _posterior(fitted)
    residuals, test = posterior.residuals, posterior._ljung_box()
    seen = residuals.dropna().to_numpy()
    figure, (series, correlogram, normal) = canvas(axes, 1, 3, (12, 3.4))
    series.plot(on_axis(residuals.index), residuals, color=BLUE, linewidth=0.8)
    shorten_dates(series, residuals.index)
    series.axhline(0, color=INK, linewidth=0.6)
    series.set_title("Standardized residuals", fontsize=10)

    lags = range(1, min(test.index[0], len(residuals) - 1) + 1)
    correlations = diagnostics.autocorrelations(residuals.fillna(seen.mean()), lags)
    correlogram.axhspan(
        *1.96 / np.sqrt(len(seen)) * np.array([-1, 1]), color=BLUE, alpha=0.15, lw=0
    )
    correlogram.bar(lags, correlations, width=0.5, color=BLUE)
    correlogram.axhline(0, color=INK, linewidth=0.6)
    correlogram.set_xlabel("lag")
    correlogram.set_title(
        f"Autocorrelation (Ljung-Box p = {test['p_value'].iloc[0]:.2f})", fontsize=10
    )

    normal.plot(*stats.probplot(seen, fit=False), ".", color=BLUE)
    normal.axline((0, 0), slope=1, color=INK, linewidth=0.6)
    normal.set_xlabel("normal quantile")
    normal.set_title("Residual quantiles", fontsize=10)
    return figure


def plot_order_probabilities(selector: Any, ax: Any = None) -> Any:
    """Draw the probability of each (q, Q), summed over everything else.

    Parameters
    ----------
    selector : fitted BayesianOrderSelector or AutoBayesianSARMAForecaster
        The source of the probabilities.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
    """
    selector.check_is_fitted()
    models = getattr(selector, "probabilities_", getattr(selector, "models_", None))
    if models is None:
        raise TypeError("This needs a selector or an automatic forecaster, fitted to one series.")
    table = models.groupby(["Q", "q"])["probability"].sum().unstack(fill_value=0.0)
    figure, (ax,) = canvas(ax, 1, 1, (2 + 0.9 * table.shape[1], 1.4 + 0.8 * len(table)))
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        colour = "white" if value > 0.55 else INK
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour)
    ax.set_xticks(range(table.shape[1]), map(str, table.columns))
    ax.set_yticks(range(len(table)), map(str, table.index))
    ax.set(xlabel="regular MA order q", ylabel="seasonal MA order Q")
    ax.set_title("Posterior probability", fontsize=10)
    return figure


def _posterior(fitted: Any) -> Posterior:
    return fitted if isinstance(fitted, Posterior) else fitted.posterior_


def _density_of_draws(ax: Any, draws: pd.Series, coverage: float) -> tuple[float, float]:
    lower, upper = draws.quantile([0.5 - coverage / 2, 0.5 + coverage / 2])
    grid = np.linspace(draws.min(), draws.max(), 200)
    shaded_density(ax, grid, stats.gaussian_kde(draws)(grid), lower, upper)
    return lower, upper
