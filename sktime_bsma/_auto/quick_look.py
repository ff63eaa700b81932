"""The quick look that tells which effects are worth estimating. Most series have none."""

import numpy as np
from scipy.special import chdtrc

from sktime_bsma._arima.polynomials import difference, divide
from sktime_bsma._auto.exact import MOST_CELLS
from sktime_bsma._auto.seasons import shock_orders
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import cycle_steps
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.shocks.recurrence import has_too_few_demands
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._fit.terms import past_columns

# A shock is sought if some error is this many times one that a tenth of them exceed. That is 4.6
# sds of normal errors, and more where large ones are too common to be shocks.
_LARGE = 2.8
_LARGE_SHARE = 0.1
_ECHOES = 5  # the large errors that one typo makes, which in a short series are over a tenth
_TELLING = 0.01  # the p-value at which a doubtful term is worth estimating
_LONG_CYCLE = 400  # steps. Terms for a longer cycle are slow, so it must be likely,
_MOSTLY_SEEN = 0.9  # and the series must cover this share of it.
_FEWEST_STEPS = 4  # that show a series to move in steps
_ROUNDING = 1e-9


def may_have_shocks(support: Support) -> bool:
    """Tell whether a series is one that the sampler of shocks is for."""
    y = support.series.given.trimmed().y
    is_too_sparse = support.series.may_stop and has_too_few_demands(y)
    # In a tariff or a staircase, the steps are all the noise that there is.
    changes = np.diff(y[~np.isnan(y)])
    moves_in_steps = _FEWEST_STEPS <= np.count_nonzero(changes) < len(changes) / 2
    return support.plan.is_short(len(y)) and not (is_too_sparse or moves_in_steps)


def has_large_errors(z: np.ndarray, periods: tuple[int, ...], has_shifts: bool) -> bool:
    """Tell whether a typical model misses some value of z (steps, transforms) by far.

    The first and the last transform stand for those in between. After a shift both must agree,
    since under the wrong one the season seems to break.
    """
    verdicts = (_has_large_error(z[:, [column]], periods) for column in {0, z.shape[1] - 1})
    return all(verdicts) if has_shifts else any(verdicts)


def _has_large_error(z: np.ndarray, periods: tuple[int, ...]) -> bool:
    errors = np.sort(np.abs(_rough_errors(z, periods)[:, 0]))
    n_large = min(max(int(_LARGE_SHARE * len(errors)) + 1, _ECHOES), len(errors) // 2)
    return bool(len(errors) and errors[-1] > _LARGE * errors[-1 - n_large] + _ROUNDING)


def worth_estimating(
    terms: TermSet, support: Support, z: np.ndarray, filtered: tuple[int, ...], seeks_shocks: bool
) -> TermSet:
    """Leave out the terms that the bank can do without. The pilot has the seasons `filtered`."""
    mature = support.plan.mature
    optional = {term for term in terms.cycles if term.chance < 1}
    lengths = cycle_steps(terms, support.extent)
    unpromising = {
        term
        for term in optional
        if (steps := lengths.get(term.family.source, 0)) > _LONG_CYCLE
        and (term.is_doubtful or support.extent.n_steps < _MOSTLY_SEEN * steps)
    }
    needed = terms.without((optional & terms.carried_by(mature)) | unpromising)
    doubtful = {term for term in needed.terms if term.is_doubtful} - needed.regressors
    needed = needed.without(_untelling(needed.only(doubtful), support, z[:, -1]))
    if not (needed.terms or (seeks_shocks and max(mature, default=1) > MOST_CELLS)):
        return needed
    # Once the pilot runs, it must see every likely cycle that it does not filter.
    likely = {term for term in optional if not term.is_doubtful} - terms.carried_by(filtered)
    return terms.only({*needed.terms, *likely})


def _untelling(terms: TermSet, support: Support, z: np.ndarray) -> set[Term]:
    """Return the terms that explain no more of a typical model's errors than chance would."""
    if not terms.terms:
        return set()
    columns = np.column_stack([z, past_columns(support.series, terms)])
    errors = _rough_errors(columns, support.plan.mature)
    bound = 2 * _LARGE * np.median(np.abs(errors[:, 0])) if len(errors) else 0.0
    of_series = np.clip(errors[:, 0], -bound, bound)
    of_columns = errors[:, 1:]
    return {
        term
        for term in terms.terms
        if not _p_value(of_columns[:, terms.columns_of([term])], of_series) < _TELLING
    }


def _p_value(columns: np.ndarray, errors: np.ndarray) -> float:
    """Test the regression of some errors on some columns, which may be collinear."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    is_there = sizes > _ROUNDING * sizes[-1]
    explained = ((errors @ columns @ directions)[is_there] ** 2 / sizes[is_there]).sum()
    rank = is_there.sum()
    left = errors @ errors - explained + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        return chdtrc(rank, explained * (len(errors) - rank) / left)


def _rough_errors(columns: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Return the errors of the airline model at typical coefficients, without an exact start.

    The first column is the series, with NaN at its gaps, and its errors are taken about a drift.
    """
    observed = ~np.isnan(columns[:, 0])
    pilot = Pilot.typical(shock_orders(periods, int(observed.sum())))
    changes = difference(np.where(observed[:, None], columns, np.nan), pilot.orders.difference_lags)
    is_known = ~np.isnan(changes[:, 0])
    if not is_known.any():
        return changes[is_known]
    changes[:, 0] -= np.median(changes[is_known, 0])
    changes[~is_known] = 0
    ma = pilot.orders.polynomials(pilot.coefficients[:, None])[1][:, 0]
    return divide(changes, ma)[is_known]
