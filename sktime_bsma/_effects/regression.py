"""Some of a series' terms, with their posterior and their columns."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.posterior import TermPosterior
from sktime_bsma._effects.term_set import Term, TermSet

# The probabilities below which a term is dropped.
_UNSUPPORTED = 0.25  # if it was doubtful from the start
_REFUTED = 0.01  # otherwise


class Regression(NamedTuple):
    """The posterior of some of the terms; None if that leaves none."""

    posterior: TermPosterior | None
    columns: np.ndarray  # (steps, columns): those of its terms

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that it has."""
        return self.posterior.terms if self.posterior else ()

    @property
    def effect(self) -> np.ndarray | float:
        """Their mean effect at each step, a column per transform."""
        return self.columns @ self.posterior.mean if self.posterior else 0.0

    def effect_without(self, terms: Collection[Term]) -> np.ndarray | float:
        """Return the mean effect of all its terms but these."""
        if self.posterior is None:
            return 0.0
        others = ~TermSet(self.terms).columns_of(terms)
        return self.columns @ (self.posterior.mean * others[:, None])

    def prior_columns(self, terms: Collection[Term]) -> np.ndarray:
        """Return the columns that give the effect of some terms, from standard normal values."""
        if self.posterior is None:
            return self.columns
        chosen = TermSet(self.terms).columns_of(terms)
        return self.columns[:, chosen] @ self.posterior.prior_root(chosen)

    @property
    def prior_squares(self) -> np.ndarray | float:
        """What their size adds to a model's sum of squares, by transform."""
        return self.posterior.prior_squares if self.posterior else 0.0

    @property
    def unsupported(self) -> set[Term]:
        """The terms that the series gives no reason to keep."""
        highest = self.posterior.probabilities.max(axis=1) if self.posterior else ()
        return {
            term
            for term, probability in zip(self.terms, highest, strict=True)
            if not term.stays and probability < (_UNSUPPORTED if term.is_doubtful else _REFUTED)
        }

    def supported(self) -> "Regression":
        """Leave out the unsupported terms."""
        if self.posterior is None or not (unsupported := self.unsupported):
            return self
        kept = [term for term in self.terms if term not in unsupported]
        columns = TermSet(self.terms).columns_of(kept)
        posterior = self.posterior.restricted(tuple(kept), columns) if kept else None
        return Regression(posterior, self.columns.compress(columns, axis=1))


NO_REGRESSION = Regression(None, np.empty((0, 0)))
