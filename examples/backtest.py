"""Backtest the forecasters against ARIMA baselines with sktime's `evaluate`.

It needs the `proba` and `bench` extras. The baselines get the logarithm for free; the automatic
forecaster has to find a transform itself.
"""

import argparse

import pandas as pd
from sktime.datasets import load_airline
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.statsforecast import StatsForecastAutoARIMA
from sktime.performance_metrics.forecasting import MeanAbsolutePercentageError
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer

from sktime_bsma import AutoBayesianSARMAForecaster, BayesianOrderSelector, BayesianSMAForecaster

MODELS = {
    "airline model": lambda: BayesianSMAForecaster(d=1, D=1, boxcox=0, random_state=0),
    "selected orders": lambda: (
        LogTransformer() * (BayesianOrderSelector() * BayesianSMAForecaster(random_state=0))
    ),
    "automatic": lambda: AutoBayesianSARMAForecaster(random_state=0),
    "SARIMAX": lambda: LogTransformer() * SARIMAX((0, 1, 1), (0, 1, 1, 12), trend="n"),
    "AutoARIMA": lambda: LogTransformer() * StatsForecastAutoARIMA(sp=12),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--years", type=int, default=6, help="how many final years to forecast")
parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
args = parser.parse_args()

y = load_airline()
cv = ExpandingWindowSplitter(range(1, 13), initial_window=len(y) - 12 * args.years, step_length=12)
metrics = [MeanAbsolutePercentageError(), PinballLoss(), EmpiricalCoverage(coverage=0.95)]
rows = {}
for name in args.models:
    folds = evaluate(MODELS[name](), cv, y, scoring=metrics, error_score="raise")
    rows[name] = [*folds.filter(like="test_").mean(), folds["fit_time"].median()]
print(pd.DataFrame(rows, ["MAPE", "pinball", "95% coverage", "fit seconds"]).T.round(3))
