"""What the effects are estimated from: a series under each transform, and its terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.design import VARIANCE_FLOOR, Sample
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.family import Lesson
from sktime_bsma._effects.pilot import Pilot
from sktime_bsma._effects.posterior import Whitened
from sktime_bsma._effects.term_set import Term, TermSet

# Gives a panel's priors for some terms.
Teacher = Callable[[TermSet], tuple[Lesson, ...]]
# Takes the odd part of each value, in error sds. If some dates are odd in most years, it makes
# terms of them, with their columns.
Recurrence = Callable[[np.ndarray], tuple[TermSet, np.ndarray] | None]


class _Filtered(NamedTuple):
    pilot: Pilot
    terms: TermSet
    whitened: Whitened


@dataclass(frozen=True, eq=False, kw_only=True)
class TermProblem:
    """A regression with ARIMA errors. Steps count from the first value of the series.

    Attributes
    ----------
    sample : Sample
        The series from its first value to its last, and the columns of X that have flat priors.
    transforms : tuple of Transform
        The problem is solved under each.
    resolution : (transforms,) array
        What the rounding of the values puts under any sum of squares.
    terms, columns : TermSet, (steps, columns) array
        The terms, with their priors, and their columns.
    seeks_shocks : bool
        Whether the sampler of shocks runs.
    shifts : (steps, transforms) array or 0
        The effect of the shifts that the screen found, which is taken as known.
    young : mapping
        The steps in each cycle that has been seen so seldom that a wandering level could mimic it.
    repeated : mapping
        The steps in each cycle that has been seen twice, in which what recurs is no shock.
    least_pace : float
        Of the shocks, for a season that the pilot lacks.
    """

    sample: Sample
    transforms: tuple[Transform, ...]
    resolution: np.ndarray
    terms: TermSet
    columns: np.ndarray
    seeks_shocks: bool
    shifts: np.ndarray | float = 0.0
    recurring: Recurrence | None = None
    teacher: Teacher | None = None
    young: Mapping[Term, float] = field(default_factory=dict)
    repeated: Mapping[Term, float] = field(default_factory=dict)
    least_pace: float = 1.0

    @cached_property
    def z(self) -> np.ndarray:
        """The transformed series less the shifts: (steps, transforms)."""
        return self.sample.transformed(self.transforms) - self.shifts

    @property
    def floors(self) -> np.ndarray:
        """What lies under any sum of squares, so that no model is certain: (transforms,)."""
        return self.resolution + len(self.sample.y) * VARIANCE_FLOOR

    def joined(self, terms: TermSet, columns: np.ndarray) -> "TermProblem":
        """Add terms."""
        all_columns = np.hstack([self.columns, columns])
        return replace(self, terms=self.terms.joined(terms.terms), columns=all_columns)

    def columns_of(self, terms: TermSet) -> np.ndarray:
        """Return the columns of some of the terms."""
        is_kept = self.terms.columns_of(terms.terms)
        return self.columns if is_kept.all() else self.columns.compress(is_kept, axis=1)

    def whitened(self, pilot: Pilot, terms: TermSet, z: np.ndarray) -> Whitened:
        """Filter some terms' columns and a series (steps, transforms) through the pilot.

        The columns are the slow part, so those of the latest pilot are remembered.
        """
        for known in self._latest:
            if known.pilot is pilot and set(terms.terms) <= set(known.terms.terms):
                of_terms = known.whitened.only(known.terms.columns_of(terms.terms))
                return of_terms._replace(z=pilot.whitened(self.sample, z)[0])
        columns = self.columns_of(terms)
        errors, dof = pilot.whitened(self.sample, columns, z)
        steps = np.flatnonzero(Filter.of(pilot.orders, self.sample.observed, z).scored)
        of_columns, of_series = np.split(errors, [columns.shape[1]], axis=1)
        whitened = Whitened(of_columns, of_series, dof, steps, of_columns.T @ of_columns)
        self._latest[:] = [_Filtered(pilot, terms, whitened)]
        return whitened

    @cached_property
    def _latest(self) -> list[_Filtered]:
        return []
