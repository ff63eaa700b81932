"""From weighed models to the draws that a forecast averages, and the table that shows them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from math import ceil

import numpy as np

from sktime_bsma._fit.model_table import model_table
from sktime_bsma._fit.record import Average
from sktime_bsma._identification import averaging
from sktime_bsma._identification.evidence import Comparison, Scored
from sktime_bsma._identification.horizon.backtest import Contender
from sktime_bsma._identification.horizon.contest import Outcome
from sktime_bsma._identification.space import Candidate
from sktime_bsma._terms.shocks.sampling import N_SCENARIOS

# Each draw filters the whole series. The longer that is, the better the parameters are known, and
# the fewer draws describe them: all up to this length, and then in proportion down to this share,
# but one for each scenario of shocks.
_ALL_DRAWS_TO, _LEAST_SHARE = 400, 1 / 8


def draw_average(
    comparison: Comparison,
    scored: Scored,
    weights: np.ndarray,
    outcome: Outcome,
    periods: tuple[int, ...],
    pruning: float,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Average, dict[Hashable, float]]:
    """Share the draws among the scored candidates and the rivals. `periods` are those of both.

    Also return the probability of each source of terms.
    """
    families, adjustment = outcome.families, outcome.adjustment
    n_families, shares = families.max() + 1, _pruned(outcome.weights, pruning)
    rivals = outcome.contenders[n_families:]
    within = weights / np.bincount(families, weights)[families]
    weights = np.append(within * shares[families], shares[n_families:])

    share = max(_ALL_DRAWS_TO / len(adjustment.sample.y), _LEAST_SHARE)
    n_draws = min(max(ceil(n_draws * share), N_SCENARIOS), n_draws)
    own_counts, rival_counts = np.split(averaging.allot(weights, n_draws, rng), [len(families)])
    own_ids, rival_ids = np.split(rng.permutation(n_draws), [own_counts.sum()])
    models = averaging.draw(comparison, scored, own_counts, families, own_ids, rng)
    drawn = averaging.draw_rivals(adjustment, rivals, rival_counts, rival_ids, rng)
    models |= {n_families + i: draws for i, draws in drawn.items()}

    powers = comparison.space.powers
    listed = [_on(periods, comparison.space.periods, each) for each in scored.candidates]
    listed += [_as_candidate(periods, each, powers[each.response % len(powers)]) for each in rivals]
    totals: dict[Candidate, float] = defaultdict(float)
    for candidate, weight in zip(listed, weights, strict=True):
        totals[candidate] += weight
    ranked = sorted(filter(totals.__getitem__, totals), key=lambda each: -totals[each])
    responses = [each.response for each in outcome.contenders]
    average = Average(
        tuple(
            replace(models[i], log_spread=outcome.log_spreads[:, i].copy()) for i in sorted(models)
        ),
        model_table(ranked, np.array([totals[each] for each in ranked]), with_powers=True),
        calibration=outcome.calibration,
        against_naive=outcome.against_naive,
    )
    return average, adjustment.probabilities(
        np.bincount(responses, shares, len(adjustment.responses))
    )


def _pruned(weights: np.ndarray, share: float) -> np.ndarray:
    """Drop the least, up to a `share` of the weight; the best always stays."""
    order, weights = np.argsort(weights, kind="stable")[:-1], weights.copy()
    weights[order[weights[order].cumsum() <= share]] = 0
    return weights / weights.sum()


def _as_candidate(periods: tuple[int, ...], rival: Contender, power: float | None) -> Candidate:
    orders = rival.orders
    return _on(
        periods,
        orders.periods,
        Candidate(orders.ar, orders.differences, orders.ma, rival.with_intercept, power),
    )


def _on(periods: tuple[int, ...], own: tuple[int, ...], candidate: Candidate) -> Candidate:
    """Give a candidate zero orders at the periods that it lacks."""
    if periods == own:
        return candidate
    ar, differences, ma = (
        tuple(orders[own.index(period)] if period in own else 0 for period in periods)
        for orders in candidate[:3]
    )
    return candidate._replace(ar=ar, differences=differences, ma=ma)
