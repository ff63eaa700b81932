"""What it takes to estimate the terms of one series."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.design import Sample
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.family import Lesson
from sktime_bsma._terms.shocks.local_scale import ScaleBasis
from sktime_bsma._terms.term_set import Term, TermSet

Teacher = Callable[[TermSet], tuple[Lesson, ...]]  # gives a panel's priors for these terms
# Makes a term, and its columns, of any shocks that return on the same dates. It takes their effect
# at each step, in error sds.
Recurrence = Callable[[np.ndarray], tuple[Term, np.ndarray] | None]


class TermProblem(NamedTuple):
    """A series under each transform, and the terms to estimate on it."""

    sample: Sample
    transforms: tuple[Transform, ...]
    terms: TermSet
    columns: np.ndarray
    outliers: bool
    scale_basis: ScaleBasis | None = None
    recurring: Recurrence | None = None
    teacher: Teacher | None = None
    young: Mapping[Term, float] = MappingProxyType({})  # cycles that hardly repeat, in steps
    least_pace: float = 1.0  # of the shocks, for a season that the pilot lacks

    def latest(self, n: int) -> "TermProblem":
        """Keep the last `n` steps."""
        rows, basis = slice(-n, None), self.scale_basis
        sample, columns = self.sample.at(rows), self.columns[rows]
        return self._replace(sample=sample, columns=columns, scale_basis=basis and basis.at(rows))

    def joined(self, term: Term, columns: np.ndarray) -> "TermProblem":
        """Add a term."""
        columns = np.hstack([self.columns, columns])
        return self._replace(terms=self.terms.joined([term]), columns=columns)
