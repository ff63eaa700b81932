"""Pictures of a fit. Each function returns the figure, and needs the ``plot`` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sktime_bsma import _checks, _interaction, diagnostics
from sktime_bsma._engine.prediction.marginals import Marginals
from sktime_bsma._posterior import Posterior

__all__ = [
    "plot_forecast",
    "plot_interaction",
    "plot_order_probabilities",
    "plot_predictive_densities",
    "plot_residuals",
    "plot_trace",
]

_BLUE, _INK, _RED = "#1f5f9f", "#222222", "#b5361f"


def plot_forecast(
    forecaster: Any,
    fh: Any,
    X: Any = None,
    coverage: Sequence[float] = (0.5, 0.8, 0.95),
    y_true: pd.Series | None = None,
    ax: Any = None,
) -> Any:
    """Draw the series and a fan of prediction intervals.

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
    predictive, labels = _predictive(forecaster, fh, X)
    levels = sorted(
        (_checks.fraction("coverage", each) for each in np.atleast_1d(coverage)), reverse=True
    )
    figure, (ax,) = _canvas(ax, 1, 1, (9, 4.2))
    seen, times = predictive.sample.y, _times(labels)
    past = _times(forecaster._history.calendar.labels[: len(seen)])
    ax.plot(past, seen, color=_INK, linewidth=1, label="observed")
    for level, shade in zip(levels, np.linspace(0.2, 0.55, len(levels)), strict=True):
        lower, upper = predictive.quantiles([0.5 - level / 2, 0.5 + level / 2]).T
        colour = _pyplot().colormaps["Blues"](shade)
        ax.fill_between(times, lower, upper, color=colour, label=f"{100 * level:g}% interval")
    ax.plot(times, forecaster._point_forecast(predictive), color=_BLUE, label="forecast")
    if y_true is not None:
        ax.plot(_times(y_true.index), y_true, ".", color=_RED, markersize=4, label="held out")
    _tidy_dates(ax, labels)
    ax.set_ylabel(forecaster._name or "")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small")
    return figure


def plot_predictive_densities(forecaster: Any, fh: Any, X: Any = None, axes: Any = None) -> Any:
    """Draw the predictive density of each step, with its 95% interval shaded.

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
    predictive, labels = _predictive(forecaster, fh, X)
    n_columns = min(len(labels), 4)
    n_rows = -(-len(labels) // n_columns)
    figure, axes = _canvas(axes, n_rows, n_columns, (2.6 * n_columns, 2.1 * n_rows), len(labels))
    first, lower, upper, last = predictive.quantiles([0.001, 0.025, 0.975, 0.999]).T
    grid = np.linspace(first, last, 200)
    log_densities = predictive.evaluate(
        lambda mixture, rows: np.array([Marginals.log_pdf(mixture, row) for row in rows]), grid
    )
    for i, (ax, label) in enumerate(zip(axes, labels, strict=True)):
        _shaded_density(ax, grid[:, i], np.exp(log_densities[:, i]), lower[i], upper[i])
        ax.set_title(str(label).removesuffix(" 00:00:00"), fontsize=10)
    return figure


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
    figure, axes = _canvas(axes, draws.shape[1], 2, (9, 1.8 * draws.shape[1]))
    for name, left, right in zip(draws, axes[::2], axes[1::2], strict=True):
        left.plot(draws[name].unstack("chain"), linewidth=0.4, alpha=0.7)
        left.set_ylabel(name)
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
    figure, axes = _canvas(axes, n_rows, n_columns, (4 * n_columns, 2.8 * n_rows), terms.shape[1])
    for name, ax in zip(terms, axes, strict=True):
        lower, upper = _density_of_draws(ax, terms[name], _checks.fraction("coverage", coverage))
        ax.axvline(0, color=_RED, linewidth=1, linestyle="--")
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
    figure, (series, correlogram, normal) = _canvas(axes, 1, 3, (12, 3.4))
    series.plot(_times(residuals.index), residuals, color=_BLUE, linewidth=0.8)
    _tidy_dates(series, residuals.index)
    series.axhline(0, color=_INK, linewidth=0.6)
    series.set_title("Standardized residuals", fontsize=10)

    lags = range(1, min(test.index[0], len(residuals) - 1) + 1)
    correlations = diagnostics.autocorrelations(residuals.fillna(seen.mean()), lags)
    correlogram.axhspan(
        *1.96 / np.sqrt(len(seen)) * np.array([-1, 1]), color=_BLUE, alpha=0.15, lw=0
    )
    correlogram.bar(lags, correlations, width=0.5, color=_BLUE)
    correlogram.axhline(0, color=_INK, linewidth=0.6)
    correlogram.set_xlabel("lag")
    correlogram.set_title(
        f"Autocorrelation (Ljung-Box p = {test['p_value'].iloc[0]:.2f})", fontsize=10
    )

    normal.plot(*stats.probplot(seen, fit=False), ".", color=_BLUE)
    normal.axline((0, 0), slope=1, color=_INK, linewidth=0.6)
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
    figure, (ax,) = _canvas(ax, 1, 1, (2 + 0.9 * table.shape[1], 1.4 + 0.8 * len(table)))
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        colour = "white" if value > 0.55 else _INK
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour)
    ax.set_xticks(range(table.shape[1]), map(str, table.columns))
    ax.set_yticks(range(len(table)), map(str, table.index))
    ax.set(xlabel="regular MA order q", ylabel="seasonal MA order Q")
    ax.set_title("Posterior probability", fontsize=10)
    return figure


def _pyplot() -> Any:
    return _checks.optional_module("matplotlib.pyplot", "plot")


def _canvas(
    axes: Any, n_rows: int, n_columns: int, size: tuple[float, float], count: int | None = None
) -> tuple[Any, list[Any]]:
    """Return the figure and a flat list of `count` axes, the caller's if it gave any."""
    count = count or n_rows * n_columns
    if axes is not None:
        given = list(np.ravel(axes))
        if len(given) != count:
            raise ValueError(f"This plot needs {count} axes, but got {len(given)}.")
        return given[0].figure, given
    figure = _pyplot().figure(figsize=size, layout="constrained")
    made = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, made


def _posterior(fitted: Any) -> Posterior:
    return fitted if isinstance(fitted, Posterior) else fitted.posterior_


def _predictive(forecaster: Any, fh: Any, X: Any) -> Any:
    if not hasattr(forecaster, "_single_predictive"):
        raise TypeError(
            f"This needs a forecaster of sktime_bsma, not a {type(forecaster).__name__}."
        )
    return forecaster._single_predictive(fh, X)


def _times(labels: pd.Index) -> pd.Index:
    return labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels


def _tidy_dates(ax: Any, labels: pd.Index) -> None:
    """Use few, short date labels; the default ones overlap on a narrow axis."""
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        dates, zone = (
            _checks.optional_module("matplotlib.dates", "plot"),
            getattr(labels, "tz", None),
        )
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def _density_of_draws(ax: Any, draws: pd.Series, coverage: float) -> tuple[float, float]:
    lower, upper = draws.quantile([0.5 - coverage / 2, 0.5 + coverage / 2])
    grid = np.linspace(draws.min(), draws.max(), 200)
    _shaded_density(ax, grid, stats.gaussian_kde(draws)(grid), lower, upper)
    return lower, upper


def _shaded_density(
    ax: Any, x: np.ndarray, density: np.ndarray, lower: float, upper: float
) -> None:
    ax.plot(x, density, color=_BLUE)
    ax.fill_between(x, density, where=(lower <= x) & (x <= upper), color=_BLUE, alpha=0.2, lw=0)
    ax.set(yticks=[], ylim=(0, None))
    ax.locator_params(axis="x", nbins=5)
    ax.spines["left"].set_visible(False)
