"""Shocks that come back on the same dates, and so belong to the year."""

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._terms.cycles import DatesOfYear, dates_of
from sktime_bsma._terms.term_set import Term

_SHARP = 2.0  # error sds
_SURROUNDINGS = 45  # days, whose median is the level that an event stands out from


def recurring_dates(effects: np.ndarray, days: np.ndarray, observed: np.ndarray) -> Term | None:
    """Find the dates that stood out the same way in most years, and in two at least.

    `effects` has the shocks at each step, in error sds, and `days` the date.
    """
    distinct, rows = np.unique(days[observed], return_inverse=True)
    by_day = np.bincount(rows, effects[observed]) / np.bincount(rows)
    sharp = by_day - median_filter(by_day, _SURROUNDINGS, mode="mirror")
    dates = dates_of((distinct, distinct))
    votes = np.abs(np.bincount(dates, np.sign(sharp) * (np.abs(sharp) > _SHARP)))
    found = np.flatnonzero((votes >= 2) & (votes > np.bincount(dates) / 2))
    return Term(DatesOfYear(tuple(found.tolist()))) if len(found) else None
