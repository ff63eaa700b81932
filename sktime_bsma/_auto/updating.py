"""New values without a refit: the weights and the spread stay, and the filters carry on."""

from dataclasses import replace

import numpy as np

from sktime_bsma._auto.record import AutoFit
from sktime_bsma._auto.screen import has_large_errors, may_have_shocks, pilot_orders
from sktime_bsma._auto.support import floors_of
from sktime_bsma._effects.estimator import TermEstimator
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import term_problem
from sktime_bsma._fit.updating import LEAST_SHARE_LEFT, warn_of_reopening, with_new_values
from sktime_bsma._inputs.history import History, check_domain


def carried_on(fit: BaseFit, history: History) -> BaseFit:
    """Move a fit of either kind on to a history that extends or revises its own."""
    if not isinstance(fit, AutoFit):
        return with_new_values(fit.described, history)
    before, series = fit.series.of(fit.history.whole()), fit.series.of(history)
    series.bounds.check(history)
    whole = series.of(history.whole())
    warn_of_reopening(before, whole)
    bounds = series.bounds.given(history.y)
    if fit.occurrence and bounds.lower < 0:
        raise ValueError("y was taken as demand, but is now negative. Use update_params=True.")
    fit = replace(fit, series=replace(series, bounds=bounds), is_carried_on=True)
    fit = _under_possible_transforms(fit, whole.sample.y)
    if not fit.outliers or np.array_equal(before.sample.y, whole.sample.y, equal_nan=True):
        return fit
    return replace(fit, effects=replace(fit.effects, shocks=_shocks(fit, whole)))


def _under_possible_transforms(fit: AutoFit, y: np.ndarray) -> AutoFit:
    """Drop the transforms that new values rule out, unless too little weight would be left."""
    transforms = fit.effects.transforms
    is_kept = np.array([not each.outside(y).any() for each in transforms])
    if is_kept.all():
        return fit
    averages = [part.average.under(is_kept) for part in fit.parts]
    if min(each.shares.sum() for each in averages) < LEAST_SHARE_LEFT:
        check_domain(fit.history, transforms[is_kept.argmin()].power, "Use update_params=True.")
        raise ValueError("The new values lie outside the fit's transform. Use update_params=True.")
    averages = [replace(each, shares=each.shares / each.shares.sum()) for each in averages]
    parts = tuple(replace(p, average=a) for p, a in zip(fit.parts, averages, strict=True))
    powers = [np.nan if each.power is None else each.power for each in transforms]
    table = fit.table[fit.table["boxcox"].isin(np.array(powers)[is_kept])].reset_index(drop=True)
    table = table.assign(probability=table["probability"] / table["probability"].sum())
    return replace(fit, effects=fit.effects.under(is_kept), parts=parts, table=table)


def _shocks(fit: AutoFit, series: ModelSeries) -> Shocks | None:
    """Search again under the fit's pilot, so that the way to these values makes no difference."""
    old, transforms, sample = fit.effects.shocks, fit.effects.transforms, series.sample.trimmed()
    if old is None and not (
        may_have_shocks(series, fit.periods) and has_large_errors(sample, transforms, fit.periods)
    ):
        return None
    problem = term_problem(series, fit.terms, transforms, True)
    estimator = TermEstimator(problem, floors_of(sample, transforms, fit.periods))
    if old is None:
        return estimator.shocks_under(Pilot.typical(pilot_orders(fit.periods, sample.observed)))
    estimator.reference = transforms.index(old.transforms[0])
    return estimator.shocks_under(Pilot(old.orders, old.point))
