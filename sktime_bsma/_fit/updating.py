"""New values without a refit: the draws stay, and only the latest shocks are drawn again."""

from dataclasses import replace

import numpy as np

from sktime_bsma._effects.adjustment import updated_shocks
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._fit.record import Average, Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import term_problem
from sktime_bsma._inputs.history import History, check_domain
from sktime_bsma._warnings import warn

LEAST_SHARE_LEFT = 0.1  # that an update may leave to forecast from
_RECONSIDERED = 12  # an update draws again the shocks this many steps, and a season, before it


def with_new_values(fit: Fit, history: History) -> Fit:
    """Move a fit on to a history that extends or revises its own."""
    before, series = fit.series.of(fit.history.whole()), fit.series.of(history)
    series.bounds.check(history)
    if fit.average:
        warn_of_reopening(before, series.of(history.whole()))
        fit = replace(fit, average=_average_for(fit, fit.average, series.of(history.whole())))
    elif (transform := fit.models[0].transform).outside(history.y).any():
        check_domain(history, transform.power, "Fit again, with another boxcox.")
    fit = replace(fit, series=replace(series, bounds=series.bounds.given(history.y)))
    return replace(fit, shocks=_shocks_since(before, fit))


def _average_for(fit: Fit, average: Average, series: ModelSeries) -> Average:
    """Drop the transforms that new values rule out, unless too few draws would be left."""
    if fit.arima_share < 1 and not series.bounds.given(series.history.y).whole:
        raise ValueError(
            "y was taken as counts, but now has values that are negative or not whole. Update "
            "with update_params=True."
        )
    transforms = (each.transform for each in average.models)
    ruled_out = [each.power for each in transforms if each.outside(series.sample.y).any()]
    if not ruled_out:
        return average
    kept = tuple(each for each in average.models if each.transform.power not in ruled_out)
    if sum(map(len, kept)) < LEAST_SHARE_LEFT * sum(map(len, average.models)):
        check_domain(series.history, ruled_out[0], "Update with update_params=True.")
    if fit.chains.transform.power in ruled_out:
        warn(
            "The new values rule out the transform of the best model. Forecasts leave it out, "
            "but summary() and posterior_ show it until an update with update_params=True."
        )
    table = average.table[~average.table["boxcox"].isin(ruled_out)].reset_index(drop=True)
    table = table.assign(probability=table["probability"] / table["probability"].sum())
    return replace(average, models=kept, table=table)


def _shocks_since(before: ModelSeries, fit: Fit) -> Shocks | None:
    """Look for shocks wherever the series has changed."""
    sample, shocks = fit.series.sample, fit.shocks
    if shocks is None or not sample.observed.any():
        return shocks
    new, old = (
        np.column_stack([each.sample.y, each.given.X])[each.sample.extent]
        for each in (fit.series, before)
    )
    n = min(len(new), len(old), shocks.n_steps)
    same = ((new[:n] == old[:n]) | np.isnan(new[:n, :1] + old[:n, :1])).all(axis=1)
    same &= np.isnan(new[:n, 0]) == np.isnan(old[:n, 0])
    if len(new) == n and same.all():
        return shocks
    changed = n if same.all() else int(same.argmin())
    settled = min(shocks.settled, max(changed - _RECONSIDERED - max(shocks.orders.periods), 0))
    in_use = {draws.transform for draws in fit.models}
    usable = (t for t in shocks.transforms if t in in_use or not t.outside(sample.y).any())
    shocks = replace(shocks.under(tuple(usable)), settled=settled)
    problem = term_problem(fit.series, fit.terms, shocks.transforms, True, fit.scale_terms)
    return updated_shocks(shocks, problem)


def warn_of_reopening(before: ModelSeries, now: ModelSeries) -> None:
    """Tell of new values at points that the fit takes for closed, and so passes over."""
    old, new = (
        np.flatnonzero(~each.placement.live & (np.abs(each.history.y) > 0))
        for each in (before, now)
    )
    if len(new) > len(old):
        warn(
            f"y is not zero at {now.history.calendar.labels[new[-1]]}, where the fit took it for "
            "closed. Forecasts stay zero at such points until update(update_params=True)."
        )
