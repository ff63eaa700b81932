"""The papers' tables of convergence, for the parameters and for the draws of future values."""

from typing import Any

import numpy as np
import pandas as pd
from report import show

from sktime_bsma import Posterior
from sktime_bsma._forecast.conditional import ConditionalForecast


def future_draws(forecaster: Any, horizon: int) -> pd.DataFrame:
    """Simulate one future under each draw of a model without regressors, in the chain's order.

    `sample_paths` picks its draws at random, which would hide any autocorrelation of the chain.
    """
    fit = forecaster._record()
    draws = fit.draws
    sample = fit.series.sample
    steps = len(sample.y) + np.arange(horizon)
    forecast = ConditionalForecast(draws, sample, steps, np.empty((horizon, 0)))
    paths = draws.transform.inverse(forecast.simulate(np.random.default_rng(0)))
    index = forecaster.posterior_.draws.index[: len(draws)]
    return pd.DataFrame(paths.T, index, [f"y[{step + 1}]" for step in steps])


def show_convergence(title: str, published: str, forecaster: Any, horizon: int = 0) -> None:
    """Print the autocorrelations, and Raftery and Lewis's and Geweke's diagnostics.

    `published` gives the paper's largest autocorrelation and I statistic, and least p value.
    """
    posteriors = [forecaster.posterior_]
    if horizon:
        futures = future_draws(forecaster, horizon)
        posteriors.append(Posterior(futures, posteriors[0].residuals, forecaster.sp_))
    diagnostics = [each.diagnostics() for each in posteriors]
    tables = {
        name: pd.concat([each[name] for each in diagnostics])
        for name in ("autocorrelations", "raftery_lewis", "geweke")
    }
    for name, table in tables.items():
        show(f"{title}: {name}", table)
    autocorrelation = tables["autocorrelations"].abs().max(axis=None)
    i_stat = tables["raftery_lewis"]["i_stat"].max()
    p_value = tables["geweke"]["p_value"].min()
    print(f"Largest autocorrelation, largest I, least p. Published: {published}.", end=" ")
    print(f"Ours: {autocorrelation:.2f}, {i_stat:.2f}, {p_value:.3f}")
