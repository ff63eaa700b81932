"""The choices of terms that the score weighs, each with its errors on values it has not seen.

They are all the terms, all but the cycles, all but X and the holidays, and all but those columns
and holidays that did not hold out.
"""

from collections.abc import Hashable, Iterator
from functools import cache

import numpy as np

from sktime_bsma._auto.support import Support
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.held_out import BlockedRegression
from sktime_bsma._effects.record import Choice
from sktime_bsma._effects.term_set import Term, TermSet

_VOUCHED = 0.5  # the weight of a panel's priors from which a few values cannot overrule them


def choices_of(estimate: Estimate, support: Support) -> tuple[Choice, ...]:
    """List the choices over the columns of the estimated terms. The first takes them all."""
    posterior = estimate.regression.posterior
    if posterior is None:
        return (Choice.of_all(np.empty((0, len(support.transforms)))),)
    assert estimate.pilot is not None
    terms = TermSet(posterior.terms)
    regression = BlockedRegression(posterior, estimate.pilot)

    def columns_without(left_out: frozenset[Term]) -> np.ndarray:
        # No value can speak against a column that has never changed, so every choice takes it.
        return posterior.is_unseen | ~terms.columns_of(left_out)

    @cache
    def errors_without(left_out: frozenset[Term]) -> np.ndarray:
        return regression.held_out_errors(columns_without(left_out))

    def choice_without(left_out: frozenset[Term]) -> Choice:
        columns = columns_without(left_out)
        refit = regression.refit(columns)
        return Choice(
            columns=columns,
            means=refit.means if left_out else posterior.mean,
            owed_squares=refit.owed_squares,
            owed_log_det=refit.owed_log_det,
            held_out_errors=errors_without(left_out),
        )

    nothing: frozenset[Term] = frozenset()
    if not support.plan.mature and posterior.borrowed.max() > _VOUCHED:
        return (choice_without(nothing),)
    cycles = frozenset(term for term in terms.cycles if term.chance < 1)
    unproven = nothing
    has_failed = False
    for of_source in _by_source(terms.given):
        is_used = bool(regression.is_used[terms.columns_of(of_source)].any())
        if not (is_used and _holds_out(errors_without(nothing), errors_without(of_source))):
            unproven |= of_source
            has_failed |= is_used
    options = [nothing, cycles, frozenset(terms.given), unproven if has_failed else nothing]
    return tuple(choice_without(each) for each in dict.fromkeys(options))


def _by_source(terms: set[Term]) -> Iterator[frozenset[Term]]:
    sources: set[Hashable] = {term.family.source for term in terms}
    for source in sources:
        yield frozenset(term for term in terms if term.family.source == source)


def _holds_out(errors_with: np.ndarray, errors_without: np.ndarray) -> bool:
    """Tell whether some terms help at one step even without their best block, and far ahead too."""
    near_gains, far_gains = errors_without - errors_with
    return near_gains.sum() > near_gains.max() and far_gains.sum() > 0
