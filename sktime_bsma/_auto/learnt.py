"""The table of learnt numbers, which `python -m training` alone writes.

Each solver has two formulas, the score and the spread. A formula has blocks of coefficients, and a
block names its rows and its columns. A formula reads the features that it names, and no others.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from sktime_bsma._forecast.curves import LEVELS

# What the rows and the columns of each block stand for.
AXES = {
    "score": {
        "models": ("model attributes", "facts"),
        "responses": ("response attributes", "facts"),
        "together": ("response attributes", "model attributes"),
        "log rates": ("losses", "facts"),
    },
    "spread": {
        "width": ("signs", "facts"),
        "width in the tails": ("signs", "width"),
        "shares": ("contrasts", "shapes"),
        "shares in the tails": ("contrasts", "shapes"),
        "shape": ("facts", "levels"),
    },
}

Names = dict[str, tuple[str, ...]]  # along each axis
Blocks = dict[str, np.ndarray]

# The axes that list no features, and so have the same names in every table.
FIXED_AXES: Names = {
    "width": ("width",),
    # The first is learnt, and each other is that of the past errors in one kind of class.
    "shapes": ("learnt", "lead", "phase", "longer phase", "level"),
    "levels": tuple(f"{level:g}" for level in LEVELS),
}


class Numbers(NamedTuple):
    """The coefficients of one formula."""

    names: Names
    blocks: Blocks

    @classmethod
    def read(cls, labelled: dict[str, dict], step: str) -> "Numbers":
        """Put the blocks that share an axis in one order, by name."""
        names = FIXED_AXES.copy()
        blocks = {}
        for block, (row_axis, column_axis) in AXES[step].items():
            rows = labelled[block]["rows"]
            columns = labelled[block]["columns"]
            row_names = names.setdefault(row_axis, tuple(rows))
            column_names = names.setdefault(column_axis, tuple(columns))
            blocks[block] = gathered(rows, row_names)[:, [columns.index(c) for c in column_names]]
        return cls(names, blocks)

    def labelled(self, step: str) -> dict[str, dict]:
        """Return what `read` takes."""
        return {
            block: {
                "columns": list(self.names[column_axis]),
                "rows": dict(zip(self.names[row_axis], self.blocks[block].tolist(), strict=True)),
            }
            for block, (row_axis, column_axis) in AXES[step].items()
        }


def learnt(solver: str, step: str) -> Numbers:
    """Return the coefficients of one solver's "score" or "spread"."""
    return _table()[solver, step]


def read_table(text: str) -> dict[tuple[str, str], Numbers]:
    """Parse a table's JSON, and return its formulas by solver and step."""
    solvers = json.loads(text)["solvers"]
    return {
        (solver, step): Numbers.read(labelled, step)
        for solver, steps in solvers.items()
        for step, labelled in steps.items()
    }


def gathered(features: Mapping[str, Any], names: tuple[str, ...]) -> np.ndarray:
    """Stack the named features along a first axis."""
    return np.array([features[name] for name in names], dtype=float)


@cache
def _table() -> dict[tuple[str, str], Numbers]:
    return read_table(resources.files(__package__).joinpath("learnt.json").read_text())
