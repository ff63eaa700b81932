"""An automatic fit as draws of ARIMA models, which is what the reports read.

No forecast comes from these. A table becomes the seasonal factor that has its steady state.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference
from sktime_bsma._auto.average import BankAverage
from sktime_bsma._auto.effects import N_EFFECT_DRAWS
from sktime_bsma._auto.score import resampled
from sktime_bsma._auto.single import recipe
from sktime_bsma._auto.support import floors_of
from sktime_bsma._effects.calendar_terms import profile_terms
from sktime_bsma._effects.estimator import TermEstimator
from sktime_bsma._effects.pilot import general_orders
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.shocks.recurrence import has_too_few_demands
from sktime_bsma._effects.term_set import TermSet
from sktime_bsma._fit.chains import ChainRecipe
from sktime_bsma._fit.record import Average, Fit
from sktime_bsma._fit.terms import past_columns, term_problem
from sktime_bsma._threads import one_blas_thread

if TYPE_CHECKING:
    from sktime_bsma._auto.record import AutoFit

_LONGEST_FACTOR, _LONGEST_PILOT = 1440, 60  # periods beyond which the exact filter is too slow
_FIXED = -0.98  # the MA coefficient that stands for -1, which has no decomposition
_PILOT_STEPS = 1500  # enough to fit a pilot to


@one_blas_thread
def described(fit: "AutoFit") -> Fit:
    """Convert the draws, and look for any shocks that the forecast could do without."""
    series, effects = fit.series, fit.effects
    sample = series.sample.trimmed()
    columns = np.nan_to_num(np.hstack([sample.X, past_columns(series, effects.terms)]))
    z, ids = effects.responses(sample, columns).z, count()
    grouped: dict[tuple[Orders, int], list[tuple]] = defaultdict(list)
    for part in fit.parts:
        for i in resampled(part.average.shares, max(round(part.share * N_EFFECT_DRAWS), 1)):
            orders, *own = _as_arima(part.average, i, sample.observed)
            grouped[orders, part.average.draws[i] // part.average.n_models].append(
                (*own, next(ids))
            )

    models = []
    for (orders, response), members in grouped.items():
        coefficients, has_intercept, sigmas, numbers = map(np.array, zip(*members, strict=True))
        choice, row = divmod(response, len(effects.transforms))
        departures = effects.departures[:, numbers % N_EFFECT_DRAWS] * effects.sigmas[row]
        slopes = (effects.means[:, [row]] + departures) * effects.takes_columns[choice, :, None]
        changes = difference(z[response], orders.difference_lags)
        intercept = np.nansum(changes) / max(np.isfinite(changes).sum(), 1) * has_intercept
        models.append(
            Draws(
                orders=orders,
                transform=effects.transforms[row],
                x_centre=np.zeros(len(slopes)),
                coefficients=coefficients.T,
                regression=np.vstack([intercept, slopes]),
                sigma2=sigmas**2,
                ids=numbers,
                with_shocks=bool(effects.takes_shocks[choice]),
            )
        )
    shocks = effects.shocks or (_lesser_shocks(fit, sample) if fit.outliers else None)
    return Fit(
        series=series,
        terms=effects.terms,
        shocks=shocks,
        chains=_best(fit, sample),
        seasons=tuple(each for each in fit.seasons if isinstance(each, int)),
        seed=fit.seed,
        average=Average(tuple(models), fit.table, against_naive=fit.against_naive),
        point=fit.point,
        source_probabilities=dict(_probabilities(fit)),
    )


def _can_filter(periods: list[int], observed: np.ndarray) -> bool:
    """Tell whether the exact filter can have a difference at each, the last being the longest."""
    period, n_gaps = periods[-1], np.sum(~observed)
    phases = np.bincount(np.flatnonzero(observed) % period, minlength=period)
    is_quick = period <= _LONGEST_FACTOR and (period <= _LONGEST_PILOT or n_gaps < period / 8)
    return is_quick and phases.min() > 0 and observed.sum() > sum(periods) + 4


def _as_arima(
    average: BankAverage, i: int, observed: np.ndarray
) -> tuple[Orders, np.ndarray, bool, float]:
    """Return a draw's orders, its coefficients, whether it has an intercept, and its error sd."""
    model = average.models[i]
    arima = average.solver.arimas[np.array([model % len(average.solver.arimas)])]
    p, d, q, has_drift = arima.orders[0].tolist()
    periods, differences, ar, ma = [1], [d], [-arima.ar[1 : p + 1, 0]], [arima.ma[1 : q + 1, 0]]
    for period, Phis, Thetas in zip(*average.solver.seasonal_factors[:3], strict=True):
        Phi, Theta = Phis[model], max(Thetas[model], _FIXED)
        if Phi and period not in periods and _can_filter([*periods, period], observed):
            is_difference = Phi > 0.97  # nearer to 1, a stationary factor cannot be filtered
            periods, differences = [*periods, period], [*differences, int(is_difference)]
            ar, ma = (
                [*ar, np.full(int(not is_difference), Phi)],
                [*ma, np.full(int(Theta != 0), Theta)],
            )
    if has_drift and not any(differences):  # a line is a drift whose difference an MA root undoes
        differences[0], ma[0] = 1, np.convolve([1, *ma[0]], [1, _FIXED])[1:]
    orders = Orders(tuple(periods), tuple(map(len, ar)), tuple(differences), tuple(map(len, ma)))
    has_intercept = sum(differences) <= has_drift
    return orders, np.concatenate([*ar, *ma]), has_intercept, average.sigmas[i]


def _best(fit: "AutoFit", sample: Sample) -> ChainRecipe:
    """Note down the first row of `models_`, less any factor that the series cannot determine."""
    best = fit.table.iloc[0]
    by_period = {1: [int(best[name]) for name in "pdq"]}
    seasonal = (np.atleast_1d(best[name]).tolist() for name in "PDQ")
    for period, *own in zip(fit.periods, *seasonal, strict=False):
        if not any(own) or _can_filter([*by_period, period], sample.observed):
            by_period[period] = own
    ar, differences, ma = zip(*by_period.values(), strict=True)
    orders = Orders(tuple(by_period), ar, differences, ma)
    if orders.min_length(1 + sample.X.shape[1]) > sample.observed.sum():
        orders = Orders((1,), (0,), (min(orders.differences[0], 1),), (0,))
    powers = [np.nan if each.power is None else each.power for each in fit.effects.transforms]
    transform = fit.effects.transforms[np.isclose(powers, best["boxcox"], equal_nan=True).argmax()]
    terms = TermSet().joined(fit.effects.estimated)
    terms = terms.without(terms.carried_by(orders.seasons_in_use))
    return recipe(
        (fit.series, terms, fit.outliers),
        orders,
        transform,
        bool(best["with_intercept"]),
        fit.n_draws,
        fit.seed,
    )


def _lesser_shocks(fit: "AutoFit", sample: Sample) -> Shocks | None:
    """Search a series that had no large error, or was too long for the fit to search."""
    series, effects, periods = fit.series, fit.effects, fit.periods
    if series.may_stop and has_too_few_demands(series.given.y):
        return None
    short = [p for p in periods if p <= _LONGEST_PILOT and _can_filter([p], sample.observed)]
    general = general_orders(tuple(short), sample.observed.sum())
    terms = effects.listed.without(
        {term for term in effects.listed.terms if term.is_doubtful} - set(effects.estimated)
    )
    terms = terms.joined([each for each in effects.estimated if each not in terms.terms])
    profile = profile_terms(series.extent, periods)
    problem = term_problem(series, terms, effects.transforms, True, profile)
    problem = problem._replace(least_pace=prior.pace(max(periods, default=1)), recurring=None)
    window = _PILOT_STEPS if sample.observed[-_PILOT_STEPS:].sum() > _PILOT_STEPS / 2 else None
    estimator = TermEstimator(problem, floors_of(sample, effects.transforms, periods), window)
    return estimator.settle(general, general)[1]


def _probabilities(fit: "AutoFit") -> Iterator[tuple[Hashable, float]]:
    """Yield the probability of each source: that its terms are there, and a model takes them."""
    effects, n_plain = fit.effects, len(fit.series.plain_columns)
    by_choice = np.zeros(len(effects.takes_shocks))
    for part in fit.parts:
        choices = part.average.draws // part.average.n_models // len(effects.transforms)
        by_choice += part.share * np.bincount(choices, part.average.shares, len(by_choice))
    taken = dict(
        zip(
            effects.terms.column_sources,
            by_choice @ effects.takes_columns[:, n_plain:],
            strict=True,
        )
    )
    for source, probability in effects.probabilities.items():
        yield source, min(probability * taken.get(source, 1.0), 1.0)
