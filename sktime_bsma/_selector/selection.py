"""The order selector's five methods, behind one function."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from sktime_bsma import _checks
from sktime_bsma._arima.design import Design, Sample
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.priors import Prior
from sktime_bsma._arima.space import Candidate, Space
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._papers.identification import SeasonalMAIdentification
from sktime_bsma._progress import Progress
from sktime_bsma._selector.criteria import information_criteria
from sktime_bsma._selector.evidence import Comparison
from sktime_bsma._selector.search import search

METHODS = ("exact", "direct", "indirect", "aic", "bic")
_LOG_HALF = np.log(0.5)


class Selection(NamedTuple):
    """Candidates, best first, and the columns of X that the best has no use for."""

    candidates: list[Candidate]
    probabilities: np.ndarray
    redundant_columns: np.ndarray


def select(
    estimate: Estimate,
    space: Space,
    method: str,
    order_prior: Any,
    prior: Prior,
    progress: Progress,
) -> Selection:
    """Weigh the candidates by `method`. Only exact evidence can compare differencings."""
    sample, on_orders = estimate.problem.sample, _log_order_prior(order_prior)
    _check_applies(method, sample, space, order_prior)
    asked, space = space, space.suited_to(sample)
    n, n_columns = sample.observed.sum(), sample.X.shape[1]

    def can_be_fitted(each: Candidate) -> bool:
        """Tell whether a fixed-order forecaster would take it; the space ignores the drift."""
        if not each.drift:
            return True
        orders = Orders(space.periods, each.ar, each.differences, each.ma)
        return orders.min_length(1 + n_columns) <= n

    @cache
    def log_prior(each: Candidate) -> float:
        return on_orders(each) if can_be_fitted(each) else -np.inf

    if method == "exact" or len(asked.differencings) > 1:
        comparison = Comparison(estimate, space)
        ranked, log_weights, *_ = zip(*search(comparison, log_prior, progress), strict=True)
        family = ranked[0].family
        if method == "exact":
            design = comparison.group(space.differencings.index(family.differences)).design
            return Selection(list(ranked), softmax(log_weights), design.redundant_columns)
    else:
        family = space.grid()[0].family

    candidates = [each for each in space.grid() if each.family == family and can_be_fitted(each)]
    orders, removed = space.widest(family.differences), estimate.mean
    design = Design.build(
        orders, sample, estimate.problem.transforms, family.with_intercept, True, removed
    )
    if method in ("aic", "bic"):
        scores = -information_criteria(design, space.free(candidates), method) / 2
    else:
        pairs = [(each.ma[0], sum(each.ma[1:])) for each in candidates]
        identification = SeasonalMAIdentification(design, prior)
        initial = identification.indirect(least=min(pairs))
        if method == "direct":
            scores = identification.direct(pairs, initial) + list(map(log_prior, candidates))
        else:
            scores = np.array([0 if pair == initial else -np.inf for pair in pairs])
    if scores.max() == -np.inf:
        raise ValueError("order_prior gives no weight to any candidate within the orders.")
    order = np.argsort(-scores, kind="stable")
    return Selection(
        [candidates[i] for i in order], softmax(scores[order]), design.redundant_columns
    )


def _check_applies(method: str, sample: Sample, space: Space, order_prior: Any) -> None:
    if method != "exact" and len(space.periods) > 2:
        raise ValueError(
            f'method="{method}" takes one period in sp. Use method="exact" for several.'
        )
    if method in ("indirect", "aic", "bic") and not isinstance(order_prior, str):
        raise ValueError(
            f'method="{method}" has no use for an order_prior. Use "exact" or "direct".'
        )
    if method in ("direct", "indirect"):
        if any(orders[-1] for orders in space.ar):
            raise ValueError(f'method="{method}" identifies MA orders only: set max_p=max_P=0.')
        if not sample.observed.all():
            raise ValueError(f'method="{method}" cannot handle missing values. Use method="exact".')


def _log_order_prior(order_prior: Any) -> Callable[[Candidate], float]:
    """Return the log weight of a candidate. With and without drift share their family's weight."""
    on_orders = _log_weight_of_orders(order_prior)
    return lambda each: on_orders(each) + _LOG_HALF * (sum(each.differences) == 1)


def _log_weight_of_orders(order_prior: Any) -> Callable[[Candidate], float]:
    if not isinstance(order_prior, Mapping):
        _checks.choice("order_prior, unless a mapping,", order_prior, ("geometric", "uniform"))
        return lambda each: _LOG_HALF * each.n_coefficients * (order_prior == "geometric")
    for key, weight in order_prior.items():
        if not isinstance(key, tuple) or len(key) not in (2, 4):
            raise ValueError(f"order_prior needs keys (q, Q) or (p, q, P, Q), but has {key!r}.")
        if _checks.number(f"order_prior[{key}]", weight) < 0:
            raise ValueError(f"order_prior[{key}] must not be negative, but is {weight}.")

    def log_weight(each: Candidate) -> float:
        (p, P), (q, Q) = (*each.ar, 0)[:2], (*each.ma, 0)[:2]
        weight = order_prior.get((p, q, P, Q), order_prior.get((q, Q), 0))
        # A mapping speaks of the first season. Further ones keep the geometric prior.
        return np.log(weight) + _LOG_HALF * sum(each.ar[2:] + each.ma[2:]) if weight else -np.inf

    return log_weight
