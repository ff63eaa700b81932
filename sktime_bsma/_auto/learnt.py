"""The table of learnt numbers, which `examples/training/train.py` alone writes."""

import json
from functools import cache
from importlib import resources

import numpy as np

Numbers = dict[str, np.ndarray]


@cache
def learnt(solver: str, step: str) -> Numbers:
    """Return the arrays of one solver's "score" or "spread"."""
    table = json.loads(resources.files(__package__).joinpath("learnt.json").read_text())
    return arrays_of(table[solver][step])


def arrays_of(labelled: dict[str, dict]) -> Numbers:
    """Drop the names of the rows and the columns."""
    return {name: np.array(list(each["rows"].values())) for name, each in labelled.items()}
