"""A forecast to make, with its outcome."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Window:
    """A past, and what followed it."""

    source: str
    task: str  # windows of one source and task share the unit of their loss
    train: pd.Series
    futures: np.ndarray  # (steps, futures): one if real, and many if the true model is known
    X: pd.DataFrame | None = None  # over the past and the future
    arguments: dict[str, Any] = field(default_factory=dict)  # of the forecaster
