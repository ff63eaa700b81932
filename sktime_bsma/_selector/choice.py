"""What a forecaster of fixed orders leaves to the evidence: differences, a drift and a power."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma import _checks, _limits
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import (
    COEFFICIENT_BLOCKS,
    REGRESSION_BLOCKS,
    STARTING_BLOCKS,
    Prior,
    matched_to_columns,
)
from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._arima.space import Candidate, Space, differencings
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.estimation import Pilots
from sktime_bsma._effects.shocks.record import typical_y
from sktime_bsma._fit.fixed import (
    fit_fixed_orders,
    given_orders,
    length_needed,
    sampling_of,
    series_of,
    transform_and_intercept,
)
from sktime_bsma._fit.options import Options, check_observed, resolve_seasons
from sktime_bsma._fit.record import Fit
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.specification import Specification
from sktime_bsma._fit.terms import choose_terms, estimate_under
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._selector.evidence import Batch, Comparison
from sktime_bsma._warnings import held_back

_POWERS = (None, 0.5, 0.25, 0.0)  # that boxcox="auto" compares; a tie goes to the first
# The prior weight of d=2, where other differences have 1. It carries the latest slope on for ever,
# and often wins a step ahead only by standing in for an AR term that the given orders lack. From
# 0.1 down to 0, it moves the MASE on M3's months and quarters by 2% at most.
_SECOND_DIFFERENCE_WEIGHT = 0.001
_TIE_DECIMALS = 4  # of the log evidence, so that rounding error breaks no ties


class LeftOpen(NamedTuple):
    """Which of a forecaster's arguments the evidence is to choose."""

    d: bool
    D: bool
    boxcox: bool

    @classmethod
    def of(cls, options: Options) -> "LeftOpen":
        """Read the options. None leaves a difference open unless the other one is a number."""
        for name in ("d", "D"):
            if isinstance(value := getattr(options, name), str):
                _checks.choice(f"{name}, unless a number or None,", value, ("auto",))
        has_no_number = all(isinstance(each, str | None) for each in (options.d, options.D))
        return cls(
            d=has_no_number or _is_auto(options.d),
            D=has_no_number or _is_auto(options.D),
            boxcox=_is_auto(options.boxcox),
        )


def choose_and_fit(history: History, options: Options, progress: Progress, augmented: bool) -> Fit:
    """Settle what the options leave open, and fit the model as if the user had spelt it out."""
    left_open = LeftOpen.of(options)
    plainest = replace(
        options,
        d=0 if isinstance(options.d, str | None) else options.d,
        D=0 if isinstance(options.D, str | None) else options.D,
        boxcox=None if left_open.boxcox else options.boxcox,
    )
    if any(left_open):
        with held_back():  # the fit gives the same warnings, of the model that was chosen
            log_weights = _weigh(history, plainest, left_open, augmented)
        ranked = sorted(log_weights, key=lambda each: -round(log_weights[each], _TIE_DECIMALS))
        probabilities = softmax([log_weights[each] for each in ranked]).tolist()
        chosen = replace(options, **ranked[0]._asdict())
        fit = fit_fixed_orders(history, chosen, progress, augmented)
        fit = replace(fit, alternatives=tuple(zip(map(tuple, ranked), probabilities, strict=True)))
    else:
        fit = fit_fixed_orders(history, plainest, progress, augmented)
    if _is_auto(options.D) and options.sp is None and not (np.any(options.P) or np.any(options.Q)):
        resolve_seasons(None, history.calendar, wanted=True)  # warns if the index has no season
    return fit


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _weigh(
    history: History, plainest: Options, left_open: LeftOpen, augmented: bool
) -> dict[Specification, float]:
    """Return the log of prior times evidence of each alternative, the simplest first.

    `plainest` has no difference and no transform in the place of those that are left open.
    """
    check_observed(history)
    is_exact, prior, _ = sampling_of(plainest)
    orders = given_orders(plainest, history, augmented)
    series, _ = series_of(history, plainest, prior, orders)
    if prior.intercept is not None and _is_auto(plainest.with_intercept):
        plainest = replace(plainest, with_intercept=True)
    # This also refuses a series that is too short for the plainest model, and so for all.
    transform, has_intercept = transform_and_intercept(plainest, series, orders, is_exact)
    chooses_drift = _is_auto(plainest.with_intercept) and (left_open.d or left_open.D)
    space = _space(series, orders, left_open, None if chooses_drift else has_intercept, is_exact)
    candidates = [
        Candidate(orders.ar, differences, orders.ma, drift)
        for differences in space.differencings
        for drift in space.drifts(differences)
        if _is_long_enough(series, replace(orders, differences=differences), drift, is_exact)
    ]
    transforms = [transform]
    if left_open.boxcox:
        _refuse_prior_with_units(prior)
        transforms = _transforms(series, centred=has_intercept or orders.n_start > 0)

    log_weights = {}
    for transform in transforms:
        evidence = _log_evidence(series, plainest, space, candidates, transform, prior)
        for candidate, log_evidence in zip(candidates, evidence.tolist(), strict=True):
            differences = candidate.differences
            alternative = Specification(
                d=differences[0],
                D=as_argument(differences[1:], if_none=0),
                with_intercept=candidate.drift or space.has_mean(differences),
                boxcox=transform.power,
            )
            if log_evidence == np.inf:  # of the models that leave no noise, the simplest
                return {alternative: 0.0}
            log_weights[alternative] = log_evidence + _log_prior(space, differences)
    return log_weights


def _log_prior(space: Space, differences: tuple[int, ...]) -> float:
    """Return a candidate's log prior. With and without a drift share their differences' weight."""
    weight = _SECOND_DIFFERENCE_WEIGHT if differences[0] == 2 else 1.0
    return np.log(weight / len(space.drifts(differences)))


def _space(
    series: ModelSeries,
    orders: Orders,
    left_open: LeftOpen,
    with_intercept: bool | None,
    is_exact: bool,
) -> Space:
    """Return the given AR and MA orders, with the differences that the series can carry."""
    n_seasons = len(orders.periods) - 1
    _limits.CANDIDATES.check(2**n_seasons if left_open.D else 1)
    d = None if left_open.d else orders.differences[0]
    D = None if left_open.D else orders.differences[1:]
    every = (replace(orders, differences=each) for each in differencings(d, D, n_seasons))
    allowed = tuple(
        each.differences
        for each in every
        if each.lag_degree <= _limits.LAG_DEGREE.most
        and _is_long_enough(series, each, bool(with_intercept and each.n_start), is_exact)
    )
    ar, ma = (tuple(range(order, order + 1) for order in side) for side in (orders.ar, orders.ma))
    space = Space(orders.periods, ar, ma, allowed, with_intercept=with_intercept)
    return space.suited_to(series.sample.trimmed())


def _is_long_enough(series: ModelSeries, orders: Orders, drift: bool, is_exact: bool) -> bool:
    sample = series.sample
    return sample.observed.sum() >= length_needed(orders, drift + sample.X.shape[1], is_exact)


def _transforms(series: ModelSeries, centred: bool) -> list[Transform]:
    """Return the transforms under which every value has a density."""
    bounds = series.bounds
    y = series.sample.y
    powers: tuple[float | None, ...] = _POWERS
    if bounds.has_both:  # where no power means the logit
        powers = _POWERS[:0:-1]
    elif not bounds.are_given and np.nanmin(series.history.y) <= 0:
        powers = (None,)
    return [bounds.transform(y, power, centred) for power in powers]


def _log_evidence(
    series: ModelSeries,
    options: Options,
    space: Space,
    candidates: list[Candidate],
    transform: Transform,
    prior: Prior,
) -> np.ndarray:
    """Return each candidate's log evidence under one transform, in the units of y.

    It is infinite for a candidate that reproduces the series without noise.
    """
    outliers = _checks.flag("outliers", options.outliers)
    terms = choose_terms(series, options, space.widest(space.differencings[0]).seasons_in_use)
    # A seasonal difference in the pilot would hide a cycle of that period, and leave it in y.
    seasons = tuple(
        season
        for season in space.seasons_in_use
        if not terms.cycles or series.extent.cycle_of(season) not in terms.sources
    )
    pilots = Pilots.of_candidates(seasons, int(series.sample.observed.sum()))
    estimate = estimate_under(pilots, series, terms, transform, outliers)
    comparison = Comparison(estimate, space, _comparable(prior, series.plain_columns))
    batch = Batch.of(space, candidates)
    evidence, _ = comparison.laplace(batch, np.zeros(batch.free.shape))
    for row, candidate in enumerate(candidates):
        if comparison.group(batch.group[row]).leaves_no_noise(candidate.drift):
            evidence[row] = np.inf

    is_scored = estimate.problem.sample.observed & ~comparison.anchors
    y = typical_y(estimate.problem.sample, estimate.shocks)[is_scored]
    stretch = transform.log_derivative(y)
    return evidence + stretch[np.isfinite(stretch)].sum()  # a fixed power may meet a zero


def _comparable(prior: Prior, columns: tuple[Any, ...]) -> Prior | None:
    """Return the part of a prior that every candidate has. They are compared without lambdas."""
    if prior == Prior():
        return None
    if prior.beta_columns is not None and len(prior.beta_columns) < len(columns):
        # It lacks columns that its own fit dropped, but that other differences would keep.
        prior = replace(prior, beta=None, beta_columns=None)
    return matched_to_columns(replace(prior, lambda_=None), columns, np.empty(0))


def _refuse_prior_with_units(prior: Prior) -> None:
    blocks = {name: block for name, block in vars(prior).items() if block}
    with_units = [name for name in REGRESSION_BLOCKS + STARTING_BLOCKS if name in blocks]
    with_units += [name for name in COEFFICIENT_BLOCKS if name in blocks and blocks[name].scaled]
    if prior.sigma2 is not None and (prior.sigma2.shape or prior.sigma2.scale):
        with_units.append("sigma2")
    if with_units:
        raise ValueError(
            f'boxcox="auto" would change the units of the prior on {", ".join(with_units)}. Set '
            "boxcox to the power that the prior is for."
        )
