"""An order of several series that follows from their values, and not from names or places.

Random numbers are dealt out in this order, so that reordering or renaming changes no result.
"""

from collections.abc import Iterable

import numpy as np

_RANKED = 64  # of the latest values; enough to tell apart all but series that move alike


def order_by_values(tables: Iterable[np.ndarray]) -> list[int]:
    """Return the positions of these tables, each (steps, columns), in their canonical order."""
    keys = [sorted(map(_key, table.T)) for table in tables]
    return sorted(range(len(keys)), key=keys.__getitem__)


def _key(column: np.ndarray) -> tuple[list[int], list[float]]:
    """Go by ranks first, which no change of units alters."""
    latest = column[~np.isnan(column)][-_RANKED:]
    return latest.argsort(kind="stable").tolist(), latest.tolist()
