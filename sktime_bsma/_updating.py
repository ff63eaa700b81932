"""New values without a refit. What was estimated stays, and what is state moves on.

A fit of one model keeps its draws, and looks for faults and shocks among the new values. An
automatic fit keeps its seasons, its transforms and the coefficients of its effects. It screens the
series, weighs the bank and measures the spread again.
"""

from dataclasses import replace

import numpy as np

from sktime_bsma._arima.design import resolution_floors
from sktime_bsma._auto.effects import effects_after_update
from sktime_bsma._auto.fit import fit_automatic, prepare, weighed
from sktime_bsma._auto.record import AutoFit
from sktime_bsma._auto.support import TooShortError, floors_of, support_of, with_knee
from sktime_bsma._effects.estimation import shocks_again
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.screen.record import Episode, set_aside_by
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._fit.borrowing import checked_prior
from sktime_bsma._fit.options import Options, space_and_seasons
from sktime_bsma._fit.record import BaseFit, Fit
from sktime_bsma._fit.screening import settled_gaps
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import all_past_columns, term_problem
from sktime_bsma._inputs.history import History, check_domain
from sktime_bsma._progress import SILENT

_RECONSIDERED = 12  # steps, and a season, before the first new value: their shocks are drawn again


def carried_on(fit: BaseFit, history: History, options: Options) -> BaseFit:
    """Move a fit on to a history that extends or revises its own."""
    fit.series.bounds.check(history)
    if isinstance(fit, AutoFit):
        return _weighed_again(fit, history, options)
    assert isinstance(fit, Fit)
    return _with_same_draws(fit, history, options)


def _weighed_again(fit: AutoFit, history: History, options: Options) -> BaseFit:
    options = replace(options, panel_prior=checked_prior(options, history))
    space = space_and_seasons(history, options)[0]
    try:
        support = support_of(history, options, space, fit.plan)
    except TooShortError:  # the cutoff has moved back to the first values
        series, episodes = _moved(fit, history, options)
        return replace(fit, series=series, effects=replace(fit.effects, episodes=episodes))

    series = support.series
    y = series.sample.y
    kept = [i for i, each in enumerate(fit.effects.transforms) if not each.outside(y).any()]
    if not kept or not series.reads_zeros_as(fit.series):  # the estimates are of another series
        return fit_automatic(history, options, SILENT)
    transforms = tuple(
        each if each.knee is None else with_knee(each, series)
        for each in (fit.effects.transforms[i] for i in kept)
    )
    floors = floors_of(series, transforms, fit.plan, options)
    support = support._replace(transforms=transforms, floors=floors)
    effects = effects_after_update(fit.effects, kept, support, options)
    prepared = prepare(support, effects, all_past_columns(series, effects.terms))
    return weighed(prepared, options, fit.seed)


def _with_same_draws(fit: Fit, history: History, options: Options) -> Fit:
    series, episodes = _moved(fit, history, options)
    transform = fit.chains.transform
    if transform.outside(series.screened.y).any():
        check_domain(series.screened, transform.power, "Fit again, with another boxcox.")
    shocks = _shocks_since(fit, series)
    return replace(
        fit, series=series, effects=replace(fit.effects, episodes=episodes, shocks=shocks)
    )


def _moved(
    fit: BaseFit, history: History, options: Options
) -> tuple[ModelSeries, tuple[Episode, ...]]:
    """See the new history as the fit saw its own. Revised gaps go, and new faults become gaps."""
    old = fit.history
    offset = 0 if history.calendar is old.calendar else history.calendar.start_of(old.calendar)
    episodes = tuple(
        replace(each, positions=each.positions + offset)
        for each in fit.effects.episodes
        if np.array_equal(history.y[each.positions + offset], old.y[each.positions])
    )
    old_last = offset + old.length - 1
    if options.outliers and history.sample.observed[old_last + 1 :].any():
        unscreened = replace(fit.series, history=history, set_aside=set_aside_by(()))
        found = settled_gaps(unscreened, tuple(map(round, fit.seasons)), options.holidays)
        episodes = _joined(
            episodes, tuple(each for each in found if each.positions[-1] >= old_last)
        )
    series = replace(fit.series, history=history, set_aside=set_aside_by(episodes))
    return replace(series, bounds=series.bounds.given(series.screened.y)), episodes


def _joined(old: tuple[Episode, ...], new: tuple[Episode, ...]) -> tuple[Episode, ...]:
    """Put episodes in order of time. A new one replaces any old one that it overlaps."""
    in_new = set_aside_by(new)
    kept = (each for each in old if not np.isin(each.positions, in_new).any())
    return tuple(sorted([*kept, *new], key=lambda each: each.positions[0]))


def _shocks_since(fit: Fit, series: ModelSeries) -> Shocks | None:
    """Look for shocks wherever the series has changed."""
    shocks = fit.effects.shocks
    if shocks is None or not series.sample.observed.any():
        return shocks
    old = _values_and_regressors(fit.series.of(fit.history.whole()))
    new = _values_and_regressors(series)
    n = min(len(new), len(old), shocks.n_steps)
    is_gap = np.isnan(new[:n, 0]) & np.isnan(old[:n, 0])
    is_same = is_gap | (new[:n] == old[:n]).all(axis=1)
    if len(new) == n and is_same.all():
        return shocks
    first_change = n if is_same.all() else int(is_same.argmin())
    settled = max(first_change - _RECONSIDERED - max(shocks.orders.periods), 0)

    resolution = resolution_floors(series.sample.trimmed(), shocks.orders, shocks.transforms)
    problem = term_problem(series, fit.terms, shocks.transforms, resolution, seeks_shocks=True)
    problem = replace(problem, least_pace=prior.pace_of(shocks.events.decays))
    earlier = replace(shocks, settled=min(shocks.settled, settled))
    return shocks_again(problem, Pilot(shocks.orders, shocks.point), 0, earlier)


def _values_and_regressors(series: ModelSeries) -> np.ndarray:
    return np.column_stack([series.sample.y, series.given.X])[series.sample.extent]
