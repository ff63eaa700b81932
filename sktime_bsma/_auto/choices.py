"""The choices of terms that the score weighs, each with its errors on values it has not seen.

They are all the terms, all but the cycles, all but X and the holidays, and all but those columns
and holidays that did not hold out.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sktime_bsma._auto.support import Support
from sktime_bsma._effects.estimate import Estimate
from sktime_bsma._effects.held_out import BlockedRegression, Refit
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import TermPosterior
from sktime_bsma._effects.record import Choice
from sktime_bsma._effects.term_set import Term, TermSet

_TINY = 1e-300  # an error that stands for none
_VOUCHED = 0.5  # the weight of a panel's priors from which a few values cannot overrule them
_PLAIN_DEVIANCE = 25  # that holidays must save to be beyond doubt, as one effect of five sds does

Terms = frozenset[Term]
_NONE: Terms = frozenset()


def choices_of(estimate: Estimate, support: Support) -> tuple[Choice, ...]:
    """List the choices over the columns of the estimated terms. The first takes them all."""
    posterior = estimate.regression.posterior
    if posterior is None:
        return (Choice.of_all(np.empty((0, len(support.transforms)))),)
    assert estimate.pilot is not None
    trial = _Trial(posterior, estimate.pilot)
    if not support.plan.mature and posterior.borrowed.max() > _VOUCHED:
        return (trial.choice_without(_NONE),)

    terms = trial.terms
    holidays = frozenset(terms.given - terms.regressors)
    # The bank's losses hardly notice a few days a year, so they cannot overrule plain evidence.
    are_plain = trial.evidence_for(holidays) > _PLAIN_DEVIANCE
    doubted = frozenset(terms.regressors if are_plain else terms.given)
    by_source: dict[Hashable, Terms] = {}
    for term in doubted:
        by_source[term.family.source] = by_source.get(term.family.source, _NONE) | {term}
    unproven = _NONE.union(*(each for each in by_source.values() if not trial.holds_out(each)))
    if not trial.uses(unproven):
        unproven = _NONE
    cycles = frozenset(term for term in terms.cycles if term.chance < 1)
    options = dict.fromkeys([_NONE, cycles, doubted, unproven])

    # What does not hold out may owe its fit to one coincidence, and the more likely so the more
    # columns were tried. So its evidence counts only as far as its prior chance.
    chance = max((term.chance for term in unproven - holidays), default=1.0)
    discount = (1 - chance) * trial.evidence_for(unproven - holidays)
    choices = []
    for left_out in options:
        choice = trial.choice_without(left_out)
        if not unproven <= left_out:
            choice = replace(choice, owed_log_det=choice.owed_log_det + discount)
        choices.append(choice)
    return tuple(choices)


class _Trial:
    """A series' terms, to be tried without some of them."""

    def __init__(self, posterior: TermPosterior, pilot: Pilot) -> None:
        self.terms = TermSet(posterior.terms)
        self._posterior = posterior
        self._regression = BlockedRegression(posterior, pilot)
        self._refits: dict[bytes, Refit] = {}
        self._with_all = self._refit_without(_NONE)
        self._errors_with_all = self._regression.errors(self._with_all.held_out_means)

    def choice_without(self, left_out: Terms) -> Choice:
        """Estimate the other terms again."""
        refit = self._refit_without(left_out)
        return Choice(
            columns=self._columns_without(left_out),
            means=refit.means if left_out else self._posterior.mean,
            owed_squares=refit.owed_squares,
            owed_log_det=refit.owed_log_det,
            held_out_errors=self._errors_without(left_out),
        )

    def uses(self, terms: Terms) -> bool:
        """Tell whether the likeliest set of terms has any of these."""
        return bool(self._regression.is_used[self.terms.columns_of(terms)].any())

    def holds_out(self, terms: Terms) -> bool:
        """Tell whether they help at one step even without their best block, and far ahead too."""
        if not self.uses(terms):
            return False
        near_gains, far_gains = self._errors_without(terms) - self._errors_with_all
        typical_error = self._errors_with_all[0].sum() / len(self._posterior.data.z)
        # In typical errors, a gain is the log of the ratio of two Laplace likelihoods.
        log_factor = (near_gains.sum() - near_gains.max()) / (typical_error + _TINY)
        return log_factor > -np.log(max(term.chance for term in terms)) and far_gains.sum() > 0

    def evidence_for(self, terms: Terms) -> float:
        """Return the deviance that they save on the values that they were estimated on."""
        if not self.uses(terms):
            return 0.0
        return max(self._refit_without(terms).deviance - self._with_all.deviance, 0.0)

    def _errors_without(self, terms: Terms) -> np.ndarray:
        """Estimate without them, or else just ignore them, whichever does better.

        A column that soaks up odd values lets the others fit better, but forecasts nothing itself.
        """
        if not self.uses(terms):
            return self._errors_with_all
        refitted = self._regression.errors(self._refit_without(terms).held_out_means)
        ignored = self._regression.errors(
            self._with_all.held_out_means * self._columns_without(terms)
        )
        return refitted if refitted[0].sum() < ignored[0].sum() else ignored

    def _refit_without(self, terms: Terms) -> Refit:
        columns = self._columns_without(terms)
        if columns.tobytes() not in self._refits:
            self._refits[columns.tobytes()] = self._regression.refit(columns)
        return self._refits[columns.tobytes()]

    def _columns_without(self, terms: Terms) -> np.ndarray:
        # No value can speak against a column that has never changed, so every choice takes it.
        return self._posterior.is_unseen | ~self.terms.columns_of(terms)
