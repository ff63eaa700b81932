"""The weight of the negative binomial candidate, against all the ARIMA models together."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from sktime_bsma._engine.prediction.counts import CountDraws, Demand, fit_counts
from sktime_bsma._engine.prediction.marginals import Marginals
from sktime_bsma._engine.prediction.predictive import Predictive

_RECENT_VALUES, _DRAWS = 400, 100
LEAST_PROBABILITY = 1e-4  # of any value, so that one typo decides nothing


def recent_part(in_sample: Predictive, y: np.ndarray) -> Predictive:
    """Keep the latest steps that have a value, and enough draws to score them."""
    stride = max(in_sample.n_draws // _DRAWS, 1)
    recent = in_sample[np.flatnonzero(~np.isnan(y[in_sample.positions]))[-_RECENT_VALUES:]]
    thinned = (draws[i % stride :: stride] for i, draws in enumerate(recent.models))
    return replace(recent, models=tuple(filter(len, thinned)) or recent.models)


def weighed_counts(
    in_sample: Predictive, exposures: np.ndarray, n_parameters: float, power: float
) -> CountDraws:
    """Score both by the probability that they gave each whole number, a step ahead.

    The ARIMA models have seen those values, so they pay Schwarz's penalty for their parameters.
    """
    y = in_sample.without_spikes
    recent = recent_part(in_sample, y)
    masses = recent.evaluate(Marginals.mass, y[recent.positions])
    scored = ~np.isnan(masses) & (recent.positions > in_sample.sample.extent.start)
    counts, log_evidence = fit_counts(
        Demand(y, exposures), recent.positions[scored], LEAST_PROBABILITY
    )
    rival = np.log(masses[scored] + LEAST_PROBABILITY).sum()
    rival -= n_parameters / 2 * np.log(max(scored.sum(), 1))
    return replace(counts, share=float(expit(power * (log_evidence - rival))))
