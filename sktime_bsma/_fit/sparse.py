"""The rivals for a series with zeros: a negative binomial, and a model of the sizes alone."""

from dataclasses import replace

import numpy as np

from sktime_bsma._engine.prediction.marginals import Marginals
from sktime_bsma._fit.demand import Occurrence, RateProfile
from sktime_bsma._fit.model_table import with_counts
from sktime_bsma._fit.options import Options
from sktime_bsma._fit.record import Fit
from sktime_bsma._identification.count_evidence import (
    LEAST_PROBABILITY,
    recent_part,
    weighed_counts,
)

_LEAST_FOR_COUNTS = 8  # values, to tell the negative binomial from the rest
_LEAST_ORDERS = 3  # that a model of their sizes needs
_STRAY_ZEROS = 0.02  # the chance that any series has a zero out of the blue, as a shock
_INTERMITTENT_LOG_ODDS = -5.0  # its profile has seen the zeros that it is scored on


def with_negative_binomial(fit: Fit, options: Options) -> Fit:
    """Let the negative binomial compete with the average of the other models."""
    series, average, terms = fit.series, fit.average, fit.profile_terms
    if (
        not (average and terms and series.bounds.whole)
        or series.sample.observed.sum() < _LEAST_FOR_COUNTS
    ):
        return fit
    table, in_sample = average.table, fit.in_sample()
    sizes = sum(table[name].map(np.sum) for name in ("p", "q", "P", "Q", "with_intercept")) + 1
    n_parameters = table["probability"] @ sizes + len(fit.history.columns)
    profile = RateProfile.of(series, terms, in_sample.without_spikes)
    running = in_sample[in_sample.zero < 1]
    counts = weighed_counts(running, profile.past(series), n_parameters, options["tempering"])
    share, least = counts.share, options["pruning"] if options["average"] else 0.5
    share = 0.0 if share <= least else 1.0 if share >= 1 - least else share
    if share:
        average = replace(average, counts=replace(counts, share=share), count_profile=profile)
    return replace(fit, average=replace(average, table=with_counts(table, share)))


def better_occurrence(fit: Fit) -> Occurrence | None:
    """Return a model of whether there is demand, if it foresaw the zeros better than the fit."""
    series, y = fit.series, fit.series.given.y
    n_zeros, n_orders = np.sum(y == 0), np.sum(y > 0)
    if not (series.may_stop and fit.profile_terms) or n_orders < _LEAST_ORDERS + len(
        fit.history.columns
    ):
        return None
    if n_zeros <= _STRAY_ZEROS * (n_zeros + n_orders):
        return None
    occurrence, given = Occurrence.of(series, fit.profile_terms)
    in_sample = fit.in_sample()
    recent = recent_part(in_sample[in_sample.zero < 1], y)
    at_zero = recent.evaluate(Marginals.mass, np.zeros(len(recent)))
    at_zero = _STRAY_ZEROS + (1 - _STRAY_ZEROS) * at_zero
    rival = np.where(y[recent.positions] == 0, at_zero, 1 - at_zero) + LEAST_PROBABILITY
    log_odds = _INTERMITTENT_LOG_ODDS + np.nansum(np.log(given[recent.positions] / rival))
    return occurrence if log_odds > 0 else None
