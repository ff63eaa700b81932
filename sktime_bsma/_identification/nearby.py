"""The modes of many models, from the mode of one that is like them.

The coefficients at one period hardly move those at another. So 8 regular times 4 seasonal pairs of
orders take 8 + 4 small searches, and not 32 large ones.
"""

import numpy as np

from sktime_bsma._identification.evidence import Batch, Comparison, Scored


def modes_near(
    comparison: Comparison, batch: Batch, known: Scored, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return rough modes and curvatures, for models like these `rows` of `known` but for orders."""
    at_period, known_free = comparison.space.at_each_period, known.batch.free[rows]
    modes, curvatures = known.modes[rows], known.curvatures[rows]
    owners, periods = np.nonzero((batch.free != known_free) @ at_period.T)
    if not len(owners):
        return modes, curvatures

    # A part is a known model with other orders at one period, whose coefficients alone may move.
    free = np.where(at_period[periods], batch.free[owners], known_free[owners])
    numbers: dict[tuple[int, bytes], int] = {}
    keys = zip(rows[owners].tolist(), map(bytes, free), strict=True)
    part_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    firsts = np.unique(part_of, return_index=True)[1]
    parts = batch.take(owners[firsts])._replace(free=free[firsts])
    moving = parts.free & at_period[periods[firsts]]
    part_modes, part_curvatures = comparison.modes(parts, modes[owners[firsts]], True, moving)

    for period, own in enumerate(at_period):
        models, part = owners[periods == period], part_of[periods == period]
        modes[models] = np.where(own, part_modes[part], modes[models])
        curvatures[models] = np.where(own | own[:, None], part_curvatures[part], curvatures[models])
    return modes, curvatures
