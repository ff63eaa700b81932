"""Candidates as the table that the selector and the automatic forecaster show."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._identification.space import Candidate
from sktime_bsma._model.seasons import as_argument


def orders_of(candidate: Candidate, n_seasons: int) -> dict[str, Any]:
    """Write a candidate as the arguments of a fixed-order forecaster, over its first seasons."""
    sides = dict(zip("pdq", candidate[:3], strict=True))
    regular = {name: orders[0] for name, orders in sides.items()}
    seasonal = {
        name.upper(): as_argument(orders[1 : 1 + n_seasons], 0) for name, orders in sides.items()
    }
    return {**regular, **seasonal, "with_intercept": candidate.with_intercept}


def model_table(candidates: list[Candidate], probabilities: np.ndarray) -> pd.DataFrame:
    """Return a row per candidate, with its orders and its probability."""
    table = pd.DataFrame([orders_of(each, len(each.ar) - 1) for each in candidates])
    return table.assign(probability=probabilities)
