"""Pictures of a fit. Each function returns the figure, and needs the ``plot`` extra."""

from sktime_bsma.plotting._components import plot_components
from sktime_bsma.plotting._forecasts import plot_effects, plot_forecast, plot_predictive_densities
from sktime_bsma.plotting._inclusion import plot_inclusion
from sktime_bsma.plotting._posterior import (
    plot_interaction,
    plot_order_probabilities,
    plot_residuals,
    plot_trace,
)
from sktime_bsma.plotting._regressors import plot_response

__all__ = [
    "plot_components",
    "plot_effects",
    "plot_forecast",
    "plot_inclusion",
    "plot_interaction",
    "plot_order_probabilities",
    "plot_predictive_densities",
    "plot_residuals",
    "plot_response",
    "plot_trace",
]
