"""Candidates as the table that the selector and the automatic forecaster show."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._identification.space import Candidate
from sktime_bsma._model.seasons import as_argument


def orders_of(candidate: Candidate, n_seasons: int) -> dict[str, Any]:
    """Write a candidate as the arguments of a fixed-order forecaster, over its first seasons."""
    ar, differences, ma = candidate[:3]
    seasons = slice(1, 1 + n_seasons)
    return {
        "p": ar[0],
        "d": differences[0],
        "q": ma[0],
        "P": as_argument(ar[seasons], if_none=0),
        "D": as_argument(differences[seasons], if_none=0),
        "Q": as_argument(ma[seasons], if_none=0),
        "with_intercept": candidate.with_intercept,
    }


def model_table(candidates: list[Candidate], probabilities: np.ndarray) -> pd.DataFrame:
    """Return a row per candidate, with its orders and its probability."""
    table = pd.DataFrame([orders_of(each, len(each.ar) - 1) for each in candidates])
    return table.assign(probability=probabilities)
