"""Bayesian seasonal ARIMA for sktime.

The names here and in `sktime_bsma.diagnostics` and `sktime_bsma.plotting` are the public API.
"""

from sktime_bsma import diagnostics, plotting
from sktime_bsma._arima.priors import InverseGammaPrior, NormalPrior, Prior
from sktime_bsma._estimators.adjuster import BayesianSeasonalAdjuster
from sktime_bsma._estimators.auto import AutoBayesianSARMAForecaster
from sktime_bsma._estimators.comparison import compare
from sktime_bsma._estimators.fixed import (
    AugmentedSMAForecaster,
    BayesianSARMAForecaster,
    BayesianSMAForecaster,
)
from sktime_bsma._estimators.selector import BayesianOrderSelector
from sktime_bsma._estimators.vector import BayesianVectorSARMAForecaster
from sktime_bsma._panel_prior import PanelPrior
from sktime_bsma._papers.closed_form import ClosedFormPosterior, closed_form_ma
from sktime_bsma._papers.interaction import MultiplicativityTest
from sktime_bsma._posterior import Posterior
from sktime_bsma._reports.explanation import Explanation
from sktime_bsma._simulation import simulate_sarma

__version__ = "0.5.0"

__all__ = [
    "AugmentedSMAForecaster",
    "AutoBayesianSARMAForecaster",
    "BayesianOrderSelector",
    "BayesianSARMAForecaster",
    "BayesianSMAForecaster",
    "BayesianSeasonalAdjuster",
    "BayesianVectorSARMAForecaster",
    "ClosedFormPosterior",
    "Explanation",
    "InverseGammaPrior",
    "MultiplicativityTest",
    "NormalPrior",
    "PanelPrior",
    "Posterior",
    "Prior",
    "closed_form_ma",
    "compare",
    "diagnostics",
    "plotting",
    "simulate_sarma",
]
