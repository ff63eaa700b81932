"""Hampel's filter, which stands in for the search for shocks on a long series.

A table of a season would replay a typo when its phase came round, and no backtest can foresee that.
"""

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._auto.screen import longest_short

_WINDOW = 5  # so that two typos may be neighbours
_GROSS, _LARGE_CHANGE = 4.0, 0.98  # times this quantile of the changes: about 8 sds of normal noise


def typos_in(z: np.ndarray, n_judges: int, periods: tuple[int, ...]) -> np.ndarray:
    """Return their size in every row, wherever the first or the last of the first rows has one."""
    if z.shape[1] <= longest_short(periods):
        return np.zeros(z.shape)
    is_typo = np.zeros(z.shape[1], bool)
    for row in z[sorted({0, n_judges - 1})]:
        changes = np.abs(_unrepeated(np.diff(row), periods))
        changes = changes[~np.isnan(changes)]
        if changes.size and (bound := _GROSS * np.quantile(changes, _LARGE_CHANGE)):
            is_typo |= np.abs(_excess(row, periods)) > bound
    is_typo[np.flatnonzero(~np.isnan(z[0]))[-1]] = False  # it may be a shift: the bank has both
    if not is_typo.any():
        return np.zeros(z.shape)
    return np.where(is_typo, [_excess(row, periods) for row in z], 0)


def _excess(values: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Return how far each value stands out from its neighbours, and from any season."""
    excess, is_seen = values.copy(), ~np.isnan(values)
    excess[is_seen] -= median_filter(values[is_seen], _WINDOW, mode="mirror")
    return _unrepeated(excess, periods)


def _unrepeated(values: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Take from each value the one a cycle before or after it, if that leaves less."""
    least = values.copy()
    for period in periods:
        change = values[period:] - values[:-period]
        for own, left in ((least[period:], change), (least[:-period], -change)):
            np.copyto(own, left, where=np.abs(left) < np.abs(own))
    return least
