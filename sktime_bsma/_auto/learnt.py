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
    return {name: np.array(list(rows.values())) for name, rows in table[solver][step].items()}
