"""The steps that a user asks for, on the calendar of a fit."""

from collections.abc import Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._inputs.history import History


def checked_size(fh: Any) -> int:
    """Count the steps of a horizon, and refuse too many before sktime writes them all out."""
    if isinstance(fh, int | np.integer):  # to sktime, all the steps up to it
        size = max(int(fh), 1)
    elif isinstance(fh, range):
        size = (fh[-1] - fh[0]) // fh.step + 1 if fh else 0  # `len` can overflow
    else:
        size = len(fh) if isinstance(fh, Sized) and getattr(fh, "ndim", None) != 0 else 1
    if size > _limits.LENGTH.most + _limits.HORIZON.most:  # fewer may be mostly in sample
        _limits.HORIZON.check(size)
    return size


class Horizon(NamedTuple):
    """Rising labels, and their positions counted from the start of a history."""

    labels: pd.Index
    positions: np.ndarray

    @classmethod
    def ahead(cls, history: History, steps: np.ndarray) -> "Horizon":
        """Place steps that are counted from the cutoff."""
        return cls._at(history, history.calendar.stepped(history.length - 1, steps), None)

    @classmethod
    def labelled(cls, history: History, labels: pd.Index, name: str = "fh") -> "Horizon":
        """Place the labels of the argument `name`."""
        return cls._at(history, history.calendar.offsets(labels, name), labels, name)

    @classmethod
    def _at(
        cls, history: History, positions: np.ndarray, asked: pd.Index | None, name: str = "fh"
    ) -> "Horizon":
        _limits.HORIZON.check(positions.max() + 1 - history.length)
        if positions.min() < 0:
            start = history.calendar.labels[0]
            raise ValueError(f"{name} reaches back before the series starts, at {start}.")
        return cls(history.calendar.take(positions, asked), positions)
