"""The seasons of the streamed solver's models: their part of the prior over models.

A season is a table with a discounted mean for each phase. The sets of tables are listed, not drawn,
and every set is run with every regular model.
"""

from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.bank import SeasonLimits
from sktime_bsma._kernels import streamed_bank as kernels
from sktime_bsma._kernels.streamed_bank import NO_CLIP


class Table(NamedTuple):
    """How a season is learnt."""

    memory: float  # in cycles: an entry takes up an error divided by this
    smoothing: float = 0.0  # the share of the cycle, either side, that an entry is averaged over
    shrinkage: float = 0.0  # imagined cycles without a season, which draw an entry towards zero
    clip: float = NO_CLIP  # the largest error that is taken up, in mean absolute errors
    multiplies: bool = False  # whether it holds the level too; only the last of a set may


# The first season alone.
_ALONE = (
    Table(1, multiplies=True),
    Table(2.5, multiplies=True),
    Table(8, multiplies=True),
    Table(2.5),
    Table(8, shrinkage=0.2),
    Table(40),
    Table(12, clip=1.5),
    Table(3, smoothing=0.05, shrinkage=0.5),
    Table(40, smoothing=0.07, shrinkage=2, clip=2),
    Table(20, smoothing=0.02, clip=1.2),
)
# The first season, with a longer one on what it leaves.
_IN_PAIRS = (
    (None, Table(20)),
    (Table(20), Table(2, multiplies=True)),
    (Table(4), Table(5, multiplies=True)),
    (Table(40, clip=1.5), Table(8, clip=1.5)),
    (Table(6), Table(20, shrinkage=1)),
    (Table(12, clip=2), Table(5, smoothing=0.008, shrinkage=0.5, clip=2)),
    (Table(30, smoothing=0.02, clip=2), Table(20, smoothing=0.02, shrinkage=1, clip=2)),
    (Table(3), Table(10, smoothing=0.05, shrinkage=1.5)),
)
_EACH_OF_MANY = Table(20)  # in the one set that has every season, if there are more than two
_FORCED = Table(40)  # for a set without a season whose difference the user has fixed
_FORCED_SHRINKAGE = 0.2  # turns a table into an AR factor, if the user has ruled out a difference


def table_sets(seasons: list[SeasonLimits], clips: bool) -> np.ndarray:
    """Return the distinct sets that the limits allow: (sets, seasons, the kernel's settings)."""
    sets: list[dict[int, Table | None]] = [{}]  # each has its tables by the number of the season
    if seasons:
        sets += [{0: table} for table in _ALONE]
    for further in range(1, len(seasons)):
        sets += [{0: first, further: second} for first, second in _IN_PAIRS]
    if len(seasons) > 2:
        sets.append(dict.fromkeys(range(len(seasons)), _EACH_OF_MANY))

    tables = np.zeros((len(sets), len(seasons), kernels.MULTIPLIES + 1))
    for row, chosen in zip(tables, sets, strict=True):
        for i, season in enumerate(seasons):
            row[i] = _settings(chosen.get(i), season, clips)
        # Only the last table may hold the level. An earlier one would miss the later's forecasts.
        is_there = row[:, kernels.MEMORY] > 0
        n_from_here_on = is_there[::-1].cumsum()[::-1]
        row[n_from_here_on > 1, kernels.MULTIPLIES] = 0
    if not tables.size:
        return tables
    _, firsts = np.unique(tables, axis=0, return_index=True)
    return tables[np.sort(firsts)]


def _settings(wanted: Table | None, season: SeasonLimits, clips: bool) -> tuple[float, ...]:
    """Return the kernel's settings for the allowed table that is most like the wanted one."""
    table = wanted or _FORCED
    # A table that shrinks is a seasonal AR factor, and any other a seasonal difference.
    shrinks = table.shrinkage > 0
    P, D, Q = season.nearest(int(shrinks), int(not shrinks), 1)
    if not (P or D) and season.D is None:
        D = 1
    if not (P or D) or (wanted is None and season.D != 1):
        return season.period, 0, 0, 0, 0, 0
    memory = table.memory if Q else 1  # without an MA factor, the last cycle is all that counts
    reach = round(table.smoothing * season.period)
    shrinkage = P * (table.shrinkage or _FORCED_SHRINKAGE)
    clip = table.clip if clips else NO_CLIP
    return season.period, memory, reach, shrinkage, clip, D * table.multiplies
