"""What every kind of term has: names, a column at any step, and a prior."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag

from sktime_bsma._inputs.calendar.spans import Spans

DAYS_IN_WEEK = 7
MONTHS_IN_YEAR = 12


class FamilyPrior(NamedTuple):
    """The prior of a family's coefficients. All sizes are in error sds.

        coefficients = loadings @ effects,    effects[i] ~ N(0, sds[groups[i]] ** 2)

    The effects are independent. The series decides the sd of each group: see `shrinkage.py`.
    """

    loadings: np.ndarray  # (columns, effects)
    groups: np.ndarray  # (effects,): the group of each, numbered from 0
    least_sds: np.ndarray  # (groups,)
    widest_sds: np.ndarray  # (columns,): what a term may explain before a shock is called for
    typical_sds: np.ndarray | None = None  # (groups,), if the sds are expected above the least

    @classmethod
    def of_one_group(cls, loadings: np.ndarray, least_sd: float, widest_sd: float) -> "FamilyPrior":
        """Let all the effects share one sd."""
        n_columns, n_effects = loadings.shape
        groups = np.zeros(n_effects, int)
        return cls(loadings, groups, np.array([least_sd]), np.full(n_columns, widest_sd))


class Lesson(NamedTuple):
    """A rival prior for some columns, from one kind of series in a panel."""

    weight: float
    covers: np.ndarray  # (columns,): marks those that it is a prior for
    probabilities: np.ndarray  # (columns,): that a series of the panel has the column's term
    mean: np.ndarray  # (columns, transforms)
    loadings: np.ndarray  # (columns, effects), in error sds


class Inputs(NamedTuple):
    """What columns are made from. `spans`, `steps` and `rows` have an entry per step."""

    spans: Spans | None
    steps: np.ndarray  # counted alike in every series
    X: np.ndarray  # from the first label on, without gaps
    rows: np.ndarray  # of X
    is_steady: bool = False  # each row of X stands for values that have been so for long


class Family(Hashable, Protocol):
    """Terms that come and go together, and make one column of `effects`."""

    @property
    def source(self) -> Hashable:
        """The name of that column."""

    @property
    def reads(self) -> str:
        """The field of `Inputs` that its columns are made from, or "all"."""

    @property
    def names(self) -> list[str]:
        """The name of each term."""

    @property
    def prior(self) -> FamilyPrior:
        """The prior of the terms, if the family is there."""

    def columns(self, inputs: Any, /) -> np.ndarray:
        """Return a row per step and a column per term, from what it `reads`."""


@lru_cache(maxsize=8)  # most fits have the same families
def joint_prior(families: tuple[Family, ...]) -> tuple[FamilyPrior, np.ndarray]:
    """Return the prior of several families as one, and the number of each effect's family."""
    priors = [family.prior for family in families]
    owners = np.arange(len(priors)).repeat([len(each.groups) for each in priors])
    return joined_priors(priors), owners


def joined_priors(priors: list[FamilyPrior]) -> FamilyPrior:
    """Put independent priors side by side. A group without a typical sd gets NaN."""
    firsts = np.cumsum([0, *(len(each.least_sds) for each in priors[:-1])])
    typical_sds = [
        np.full(len(each.least_sds), np.nan) if each.typical_sds is None else each.typical_sds
        for each in priors
    ]
    return FamilyPrior(
        loadings=block_diag(*(each.loadings for each in priors)),
        groups=np.concatenate([each.groups + n for each, n in zip(priors, firsts, strict=True)]),
        least_sds=np.concatenate([each.least_sds for each in priors]),
        widest_sds=np.concatenate([each.widest_sds for each in priors]),
        typical_sds=np.concatenate(typical_sds),
    )


def in_days(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """Return the first day of each span and the day after its last, numbered from 1970-01-01."""
    first, end = (times.astype("datetime64[D]").astype(np.int64) for times in spans)
    return first, np.maximum(end, first + 1)


def waves(phases: np.ndarray, n_harmonics: int) -> np.ndarray:
    """Return sin(2 pi k phase) and cos(2 pi k phase) for k = 1, 2, ...: (phases, 2 harmonics)."""
    # i exp(-i x) is sin x + i cos x, and its powers are quicker to compute than so many sines.
    turns = np.exp(-2j * np.pi * phases)[:, None].repeat(n_harmonics, axis=1)
    return (1j * turns.cumprod(axis=1)).view(float)


def wave_names(n_harmonics: int) -> list[str]:
    """Name the columns of `waves`."""
    return [f"{wave} {k + 1}" for k in range(n_harmonics) for wave in ("sin", "cos")]
