"""The terms that a fit has, each with its chance of being there."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sktime_bsma._effects.cycles import CYCLE_SOURCES
from sktime_bsma._effects.family import Family, Inputs, joint_prior

DOUBTFUL = 0.2  # the chance of a family that most series lack


@dataclass(frozen=True)
class Term:
    """A family, its prior probability, and the periods whose seasonal factors stand in for it."""

    family: Family
    chance: float = 1.0
    carriers: tuple[int, ...] = ()
    stays: bool = False  # even if it is improbable, so that `summary` can show it

    @property
    def is_doubtful(self) -> bool:
        """Whether it is left out unless the series speaks for it."""
        return self.chance <= DOUBTFUL and not self.stays

    @cached_property
    def size(self) -> int:
        """The number of columns."""
        return len(self.family.names)


@dataclass(frozen=True, eq=False)
class TermSet:
    """The terms in use. `sources` also names those that the evidence ruled out."""

    terms: tuple[Term, ...] = ()
    sources: tuple[Hashable, ...] = ()

    @property
    def families(self) -> tuple[Family, ...]:
        """The family of each term."""
        return tuple(term.family for term in self.terms)

    @property
    def names(self) -> list[str]:
        """Name each column as `summary` does; lists of holidays may share a name."""
        names = [
            name if isinstance(each.source, tuple) else f"{each.source}[{name}]"
            for each in self.families
            for name in each.names
        ]
        return [name + "'" * names[:i].count(name) for i, name in enumerate(names)]

    @property
    def column_sources(self) -> list[Hashable]:
        """The source of each column."""
        return [term.family.source for term in self.terms for _ in range(term.size)]

    @property
    def widest_sds(self) -> np.ndarray:
        """What each column may explain before a shock is called for."""
        return joint_prior(self.families)[0].widest_sds if self.terms else np.empty(0)

    @property
    def cycles(self) -> set[Term]:
        """The terms that are cycles."""
        return {term for term in self.terms if term.family.source in CYCLE_SOURCES}

    @property
    def regressors(self) -> set[Term]:
        """The terms that are made from X."""
        return {term for term in self.terms if isinstance(term.family.source, tuple)}

    @property
    def given(self) -> set[Term]:
        """The terms of what the user supplied: X and the holidays."""
        return self.regressors | {term for term in self.terms if term.family.source == "holidays"}

    def columns(self, inputs: Inputs) -> np.ndarray:
        """Return the columns of all the terms: (steps, columns)."""
        read = inputs._asdict() | {"all": inputs}
        blocks = [each.columns(read[each.reads]) for each in self.families]
        return np.hstack([np.empty((len(inputs.steps), 0)), *blocks])

    def columns_of(self, terms: Collection[Term]) -> np.ndarray:
        """Mark the columns that belong to these terms."""
        marks = np.array([term in terms for term in self.terms], dtype=bool)
        return marks.repeat([term.size for term in self.terms])

    def carried_by(self, periods: Collection[int]) -> set[Term]:
        """Return the terms that seasonal factors at these periods stand in for."""
        return {term for term in self.terms if not set(term.carriers).isdisjoint(periods)}

    def without(self, terms: Collection[Term]) -> "TermSet":
        """Leave these terms out."""
        return replace(self, terms=tuple(term for term in self.terms if term not in terms))

    def only(self, terms: Collection[Term]) -> "TermSet":
        """Keep these terms."""
        return replace(self, terms=tuple(term for term in self.terms if term in terms))

    def joined(self, terms: Collection[Term]) -> "TermSet":
        """Add terms, and their sources."""
        sources = dict.fromkeys([*self.sources, *(term.family.source for term in terms)])
        return replace(self, terms=(*self.terms, *terms), sources=tuple(sources))
