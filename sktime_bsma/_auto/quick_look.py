"""The quick look that tells which effects are worth estimating. Most series have none."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference, divide
from sktime_bsma._auto.exact import MOST_CELLS
from sktime_bsma._auto.seasons import shock_orders
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import cycle_steps
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.shocks.recurrence import has_too_few_demands
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._fit.terms import past_columns
from sktime_bsma._order_statistics import median

# A shock is sought if its score is this many times one that a tenth of all steps exceed. That is
# 4.3 sds under normal errors, and more where large ones are too common to be shocks.
_LARGE = 2.6
_LARGE_SHARE = 0.1
_LARGEST_ERROR = 5.2  # median errors: where terms are tested, larger ones are clipped
_ECHOES = 5  # the large errors that one typo makes, which in a short series are over a tenth
_TELLING = 0.01  # the p-value at which a doubtful term is worth estimating
_LONG_CYCLE = 400  # steps. Terms for a longer cycle are slow, so it must be likely,
_MOSTLY_SEEN = 0.9  # and the series must cover this share of it.
_ROUNDING = 1e-9


def may_have_shocks(support: Support) -> bool:
    """Tell whether a series is one that the sampler of shocks is for."""
    y = support.series.given.trimmed().y
    is_too_sparse = support.series.may_stop and has_too_few_demands(y)
    # If it mostly stands still, as a tariff does, its moves are all the noise that there is.
    changes = np.diff(y[~np.isnan(y)])
    moves_in_steps = np.count_nonzero(changes) < len(changes) / 2
    return support.plan.is_short(len(y)) and not (is_too_sparse or moves_in_steps)


def has_large_errors(z: np.ndarray, periods: tuple[int, ...], has_shifts: bool) -> bool:
    """Tell whether a typical model sees a spike or a shift in z, which is (steps, transforms).

    The first and the last transform stand for those in between. After a shift both must agree,
    since under the wrong one the season seems to break.
    """
    model = _TypicalModel.of(periods, ~np.isnan(z[:, 0]))
    errors = model.errors(z[:, sorted({0, z.shape[1] - 1})], n_series=2)
    n_errors = int(model.is_known.sum())
    if not n_errors:
        return False
    sizes = np.sort(np.abs(model.shock_scores(errors)), axis=1)  # (kinds, steps, transforms)
    n_large = min(max(int(_LARGE_SHARE * n_errors) + 1, _ECHOES), n_errors // 2)
    verdicts = (sizes[:, -1] > _LARGE * sizes[:, -1 - n_large] + _ROUNDING).any(axis=0)
    return bool(verdicts.all() if has_shifts else verdicts.any())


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
    model = _TypicalModel.of(support.plan.mature, ~np.isnan(z))
    errors = model.errors(columns, n_series=1)[model.is_known]
    bound = _LARGEST_ERROR * median(np.abs(errors[:, 0])) if len(errors) else 0.0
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


class _TypicalModel(NamedTuple):
    """The airline model at typical coefficients, without an exact start."""

    lags: tuple[int, ...]  # of its differences
    ma: np.ndarray
    is_known: np.ndarray  # (differences,): marks those that no gap spoils

    @classmethod
    def of(cls, periods: tuple[int, ...], observed: np.ndarray) -> "_TypicalModel":
        orders = shock_orders(periods, int(observed.sum()))
        lags = orders.difference_lags
        is_known = ~np.isnan(difference(np.where(observed, 0, np.nan), lags))
        return cls(lags, _typical_ma(orders), is_known)

    def errors(self, columns: np.ndarray, n_series: int) -> np.ndarray:
        """Filter some columns, of which the first `n_series` have a drift."""
        changes = difference(columns, self.lags)
        if self.is_known.any():
            changes[:, :n_series] -= median(changes[self.is_known, :n_series])
        changes[~self.is_known] = 0
        return divide(changes, self.ma)

    def shock_scores(self, errors: np.ndarray) -> np.ndarray:
        """Return the evidence for a spike and for a shift at each step: (2, steps, columns).

        A shock leaves a trail of errors. Its score is their regression on that trail, in error sds
        (Chen and Liu, 1993), which is the filter run backwards in time. The last step comes first.
        """
        impulse = np.zeros((len(errors), 1))
        impulse[0] = 1
        backwards = divide(np.hstack([errors[::-1], impulse]), self.ma)
        margin = np.zeros((sum(self.lags), backwards.shape[1]))
        spikes = difference(np.vstack([margin, backwards, margin]), self.lags)
        sums = np.array([spikes, spikes.cumsum(axis=0)])
        trails = sums[:, :, -1:]
        return sums[:, :, :-1] / np.sqrt(np.cumsum(trails**2, axis=1))


@lru_cache(16)
def _typical_ma(orders: Orders) -> np.ndarray:
    return orders.polynomials(Pilot.typical(orders).coefficients[:, None])[1][:, 0]
