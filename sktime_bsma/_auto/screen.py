"""The quick look that tells which effects are worth estimating. Most series have none."""

from itertools import chain, repeat

import numpy as np
from scipy.special import chdtrc

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference, divide
from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.exact import MOST_CELLS
from sktime_bsma._auto.support import Support
from sktime_bsma._effects.calendar_terms import cycle_steps
from sktime_bsma._effects.pilot import Pilot, general_orders
from sktime_bsma._effects.shocks.recurrence import has_too_few_demands
from sktime_bsma._effects.term_set import Term, TermSet
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import past_columns

# The most steps that count as short, under a season that divides a year of months, and otherwise.
# In a longer series the streamed filters clip their errors, which costs far less than a search.
_SHORT_IN_MONTHS, _SHORT = 800, 320
# A shock is sought if some error is this many times one that a tenth of them exceed. That is 4.6
# sds of normal errors, and more where large ones are too common to be shocks.
_LARGE = 2.8
_ECHOES = 5  # the large errors that one typo makes, which in a short series are over a tenth
_TELLING = 0.01  # the p-value at which a doubtful term is worth estimating
_MATURE_CYCLES, _LONG_CYCLE = 3, 400  # a table has a cycle that it has seen so often, or so long
# A further season needs more, since its terms pool what its days share, and a table cannot.
_MATURE_FURTHER, _LONG_FURTHER = 8, 2000
_PILOT_SEASON = 12  # the longest that the pilot filters; longer ones are quicker as terms


def longest_short(periods: tuple[int, ...]) -> int:
    """Return the most steps that get the exact solver and the search for shocks."""
    return _SHORT if any(12 % each for each in periods) else _SHORT_IN_MONTHS


def filtered_periods(mature: tuple[int, ...]) -> tuple[int, ...]:
    """Return the pilot's seasons. A difference would hide part of a longer cycle."""
    return tuple(
        p for p in mature if p <= _PILOT_SEASON and not any(o > p and o % p == 0 for o in mature)
    )


def mature_periods(support: Support) -> tuple[int, ...]:
    """Return the periods whose cycles a table can carry."""
    needs = chain([(_MATURE_CYCLES, _LONG_CYCLE)], repeat((_MATURE_FURTHER, _LONG_FURTHER)))
    return tuple(
        each.period
        for each, (cycles, steps) in zip(support.limits.seasons, needs, strict=False)
        if support.extent.n_steps >= min(cycles * each.period, each.period + steps)
        and each.period != 52  # 52 weeks are a day short of a year
        and (each.D != 0 or each.max_P)
    )


def pilot_orders(periods: tuple[int, ...], observed: np.ndarray) -> Orders:
    """Return the orders that shocks are sought under. A long season is left to terms."""
    short = [each for each in periods if each <= MOST_CELLS]
    own = (p for p in short if not any(other > p and other % p == 0 for other in short))
    return general_orders(tuple(own), int(observed.sum()))


def may_have_shocks(series: ModelSeries, periods: tuple[int, ...]) -> bool:
    """Tell whether a series is one in which shocks are sought."""
    y = series.given.trimmed().y
    if series.may_stop and has_too_few_demands(y):
        return False
    return len(y) <= longest_short(periods)


def has_large_errors(
    sample: Sample, transforms: tuple[Transform, ...], periods: tuple[int, ...]
) -> bool:
    """Tell whether a typical model misses some value by far, under either extreme transform."""
    for transform in dict.fromkeys([transforms[-1], transforms[0]]):
        z = transform.forward(sample.y)
        errors = np.sort(np.abs(_rough_errors(z[:, None], sample.observed, periods)[:, 0]))
        n_large = min(max(len(errors) // 10 + 1, _ECHOES), len(errors) // 2)
        if len(errors) and errors[-1] > _LARGE * errors[-1 - n_large] + 1e-9:
            return True
    return False


def _rough_errors(
    columns: np.ndarray, observed: np.ndarray, periods: tuple[int, ...]
) -> np.ndarray:
    """Return the errors of the airline model at typical coefficients, without an exact start."""
    pilot = Pilot.typical(pilot_orders(periods, observed))
    orders = pilot.orders
    errors = difference(np.where(observed[:, None], columns, np.nan), orders.difference_lags)
    is_known = ~np.isnan(errors[:, 0])
    if not is_known.any():
        return errors[is_known]
    errors[~is_known] = centre = np.median(errors[is_known, 0]) * np.eye(columns.shape[1])[0]
    ma = orders.polynomials(pilot.coefficients[:, None])[1][:, 0]
    return divide(errors - centre, ma)[is_known]


def beyond_tables(
    terms: TermSet,
    support: Support,
    mature: tuple[int, ...],
    filtered: tuple[int, ...],
    seeks_shocks: bool,
) -> TermSet:
    """Leave out the terms that the bank can do without."""
    extent = support.extent
    optional = {term for term in terms.cycles if term.chance < 1}
    lengths = cycle_steps(terms, extent)
    unpromising = {
        term
        for term in optional
        if (steps := lengths.get(term.family.source, 0)) > _LONG_CYCLE
        and (term.is_doubtful or extent.n_steps < 0.9 * steps)
    }
    needed = terms.without(optional & terms.carried_by(mature) | unpromising)
    doubtful = {term for term in needed.terms if term.is_doubtful} - needed.regressors
    needed = needed.without(_untelling(support, needed.only(doubtful), mature))
    if not (needed.terms or (seeks_shocks and max(mature, default=1) > MOST_CELLS)):
        return needed
    # Once the pilot runs, it must see every likely cycle that it does not filter.
    likely = {term for term in optional if not term.is_doubtful} - terms.carried_by(filtered)
    return terms.only({*needed.terms, *likely})


def _untelling(support: Support, terms: TermSet, periods: tuple[int, ...]) -> set[Term]:
    """Return the terms that explain no more of a typical model's errors than chance would."""
    if not terms.terms:
        return set()
    sample, transform = support.series.sample.trimmed(), support.transforms[-1]
    columns = np.column_stack([transform.forward(sample.y), past_columns(support.series, terms)])
    errors = _rough_errors(columns, sample.observed, periods)
    bound = 2 * _LARGE * np.median(np.abs(errors[:, 0])) if len(errors) else 0.0
    z, untelling = np.clip(errors[:, 0], -bound, bound), set()
    for term in terms.terms:
        own = errors[:, 1:][:, terms.columns_of([term])]
        sizes, directions = np.linalg.eigh(own.T @ own)
        is_there = sizes > 1e-9 * sizes[-1]
        explained = ((z @ own @ directions)[is_there] ** 2 / sizes[is_there]).sum()
        rank = is_there.sum()
        statistic = explained * (len(z) - rank) / (z @ z - explained + 1e-300)
        if not chdtrc(rank, statistic) < _TELLING:
            untelling.add(term)
    return untelling
