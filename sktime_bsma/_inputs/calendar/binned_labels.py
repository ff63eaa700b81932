"""The labels of a calendar with bins: the user's own where there are any, else the usual ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.bins import Bins


def joined(*parts: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Concatenate stamps, in microseconds if their units differ."""
    parts = tuple(part for part in parts if len(part))
    if len({part.unit for part in parts}) > 1:
        is_exact = not any(part.nanosecond.any() for part in parts)
        parts = tuple(part.as_unit("us" if is_exact else "ns") for part in parts)
    return parts[0].append(list(parts[1:]))


class BinnedLabels(NamedTuple):
    """A label for each of a run of consecutive bins."""

    labels: pd.DatetimeIndex
    bins: Bins

    @property
    def first(self) -> int:
        """The number of the first bin."""
        return int(self.bins.numbers(self.labels[:1])[0][0])

    def positions(self, stamps: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Count the bins from the first to those of the stamps, and mark who is inside one."""
        numbers, inside = self.bins.numbers(stamps)
        return numbers - self.first, inside

    def usual(self, positions: np.ndarray) -> pd.DatetimeIndex:
        """Return the usual stamps at any positions."""
        try:
            return self.bins.stamps(self.first + positions, self.labels)
        except pd.errors.OutOfBoundsDatetime:  # nanoseconds end in 2262
            return self.bins.stamps(self.first + positions, self.labels[:1].as_unit("us"))

    def extended(self, before: int, after: int) -> pd.DatetimeIndex:
        """Return the labels with usual stamps added at either end."""
        earlier, later = np.arange(-before, 0), len(self.labels) + np.arange(after)
        return joined(self.usual(earlier), self.labels, self.usual(later))

    def adopting(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return labels that reach the stamps and include them, but for a second in one bin."""
        positions, inside = self.positions(stamps)
        before, after = max(-positions.min(), 0), max(positions.max() + 1 - len(self.labels), 0)
        length = before + len(self.labels) + after
        _limits.LENGTH.check(length)
        order = np.arange(length)
        order[before + positions[inside]] = length + np.flatnonzero(inside)
        return joined(self.extended(before, after), stamps)[order].rename(self.labels.name)

    def rows_at(self, index: pd.DatetimeIndex, positions: np.ndarray) -> np.ndarray:
        """Find the only stamp that `index` has in each of these bins; -1 for none, or several."""
        own, inside = self.positions(index)
        rows = pd.Series(np.flatnonzero(inside), own[inside])
        alone = rows[~rows.index.duplicated(keep=False)]
        return alone.reindex(positions, fill_value=-1).to_numpy()
