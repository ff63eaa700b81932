"""The regular grid of labels behind a series, and the map between labels and positions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._data.dates import (
    business_days,
    check_mostly_present,
    date_grid,
    has_holidays,
    is_absolute,
    regular_dates,
)
from sktime_bsma._data.frequency import duration
from sktime_bsma._data.spans import Spans, period_spans, stamp_spans, wall_clock


def check_order(labels: pd.Index, name: str) -> None:
    """Refuse missing, duplicate and unsorted labels."""
    if labels.hasnans:
        raise ValueError(f"The index of {name} has no label at position {labels.isna().argmax()}.")
    if not labels.is_unique:
        repeated = labels[labels.duplicated()][0]
        raise ValueError(
            f"The index of {name} has a duplicate at {repeated}. Keep one row for each."
        )
    if not labels.is_monotonic_increasing:
        early = labels[1:][labels[1:] < labels[:-1]][0]
        raise ValueError(f"The index of {name} is not sorted at {early}. Call sort_index().")


def _has_local_clock(labels: pd.DatetimeIndex, step: Any) -> bool:
    if labels.tz is None or str(labels.tz).upper() in ("UTC", "ETC/UTC", "TZUTC()"):
        return False
    length = duration(step)
    return isinstance(step, pd.offsets.BusinessHour) or (length is not None and length.days < 1)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Consecutive labels, `step` apart: a whole number, or a pandas offset.

    If the index's own freq skips holidays, it is `holiday_step`. They stay among the labels, as
    gaps, so that every week has the same length; only a horizon does not count them.

    With `local_clock`, seasons shorter than a day follow the wall clock: see `clock_steps`.
    """

    labels: pd.Index
    step: Any
    holiday_step: Any = None
    local_clock: bool = False

    @classmethod
    def behind(cls, labels: pd.Index) -> "Calendar":
        """Find the calendar from the first label to the last; absent labels become gaps."""
        check_order(labels, "y")
        if isinstance(labels, pd.DatetimeIndex):
            if has_holidays(labels.freq):
                step = business_days(labels.freq.calendar.weekmask)
                return cls(labels[:1], step, labels.freq).covering(labels)
            grid, step = regular_dates(labels)
            return cls(grid, step, local_clock=_has_local_clock(grid, step))
        is_period = isinstance(labels, pd.PeriodIndex)
        if not (is_period or pd.api.types.is_integer_dtype(labels)):
            raise TypeError(f"y needs an index of dates, periods or integers, not {labels.dtype}.")
        counts = labels.asi8 if is_period else labels.to_numpy(dtype=np.int64)
        step = int(np.gcd.reduce(np.diff(counts))) or (labels.freq.n if is_period else 1)
        check_mostly_present(labels, counts // step)
        return cls(labels[:1], step * labels.freq.base if is_period else step).covering(labels)

    def __len__(self) -> int:
        return len(self.labels)

    def covering(self, labels: pd.Index) -> "Calendar":
        """Extend the calendar, at either end, as far as these labels."""
        labels = self._comparable(labels)
        before = self._steps_between(labels.min(), self.labels[0])
        back = self._shifted_at_end()
        after = max(self._steps_between(self.labels[-1 - back], labels.max()) - back, 0)
        _limits.LENGTH.check(before + len(self) + after)
        return self.extended(before, after)

    def extended(self, before: int, after: int) -> "Calendar":
        """Add labels at either end."""
        own = self.labels
        if before <= 0 and after <= 0:
            return self
        if isinstance(own, pd.PeriodIndex):
            ordinals = own.asi8[0] + self.step.n * np.arange(-before, len(own) + after)
            grid = pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=own.dtype))
        elif isinstance(own, pd.DatetimeIndex):
            try:
                grid = self._extended_dates(own, before, after)
            except (pd.errors.OutOfBoundsDatetime, OverflowError):  # nanoseconds end in 2262
                grid = self._extended_dates(own.as_unit("s"), before, after)
        else:
            first, last = int(own[0]) - before * self.step, int(own[-1]) + after * self.step
            grid = pd.RangeIndex(first, last + 1, self.step)
        return replace(self, labels=grid.rename(own.name))

    def _extended_dates(self, own: pd.DatetimeIndex, before: int, after: int) -> pd.DatetimeIndex:
        known = 1 + self._shifted_at_end()
        later = date_grid(self.step, own.unit, known + after, start=own[-known])[known:]
        if before:
            earlier = date_grid(self.step, own.unit, before + 1, end=own[0])
            own = earlier[:-1].append(own)
        return own.append(later)

    def _shifted_at_end(self) -> int:
        """Return 1 if a clock change may have pushed the last label off its time of day, else 0."""
        own = self.labels
        is_zoned = isinstance(own, pd.DatetimeIndex) and own.tz is not None
        return int(is_zoned and len(own) > 1 and own[-1].time() > own[-2].time())

    def stepped(self, origin: int, steps: np.ndarray) -> np.ndarray:
        """Return the positions that a relative horizon reaches from the position `origin`."""
        if self.holiday_step is None:
            return origin + steps
        days = self.holiday_step.calendar
        weekmask = days.weekmask.tolist()
        day = np.busday_offset(self.labels[0].date(), origin, weekmask=weekmask)
        reached = np.busday_offset(day, steps, roll="backward", busdaycal=days)
        return origin + np.busday_count(day, reached, weekmask=weekmask)

    def positions(self, labels: pd.Index, name: str) -> np.ndarray:
        """Locate labels that the calendar covers, refusing any that fall between its own."""
        positions = self.labels.get_indexer(self._comparable(labels))
        if (positions < 0).any():
            raise ValueError(
                f"{name} has the label {labels[positions.argmin()]}, which is off the series' "
                f"calendar (steps of {getattr(self.step, 'freqstr', self.step)} from "
                f"{self.labels[0]})."
            )
        return positions

    def offsets(self, labels: pd.Index, name: str) -> np.ndarray:
        """Count the steps from the first label to each of these, on the calendar continued."""
        wider = self.covering(labels)
        return wider.positions(labels, name) - wider.labels.get_loc(self.labels[0])

    def take(self, positions: np.ndarray) -> pd.Index:
        """Return the labels at increasing positions, on the calendar continued."""
        labels = self.extended(0, max(positions[-1] + 1 - len(self), 0)).labels[positions]
        is_consecutive = positions[-1] - positions[0] == len(positions) - 1
        is_bare = isinstance(labels, pd.DatetimeIndex) and labels.freq is None
        if self.holiday_step is not None or (is_bare and is_consecutive):
            with suppress(Exception):  # pandas cannot verify it over every clock change
                return pd.DatetimeIndex(labels, freq=self.holiday_step or self.step)
        return labels

    def clock_steps(self, positions: np.ndarray) -> np.ndarray:
        """Count the steps on the wall clock from the first label to each position.

        The count jumps over a skipped hour and runs twice through a repeated one. A shift of the
        clock that is no whole number of steps is ignored.
        """
        positions = np.asarray(positions, dtype=np.int64)
        if not (self.local_clock and is_absolute(self.step)):  # other steps keep to the wall
            return positions
        first = self.labels[0]
        length = np.timedelta64(self.step.nanos, "ns").astype(f"timedelta64[{first.unit}]")
        moments = first.to_datetime64() + np.append(0, positions) * length
        ahead = wall_clock(pd.DatetimeIndex(moments, tz="UTC").tz_convert(first.tz)) - moments
        shifts, rest = np.divmod(ahead[1:] - ahead[0], length)
        # A series that starts inside a repeated hour goes on to times before its first.
        return np.maximum(positions + np.where(rest.astype(bool), 0, shifts), 0)

    def wall_times(self, positions: np.ndarray) -> Spans | None:
        """Return the local times from which, and until which, the values at `positions` count.

        Both are naive datetime64[us] arrays, and the end is excluded. Integers have no times.
        """
        if not isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex):
            return None
        positions = np.asarray(positions, dtype=np.int64)
        labels = self.extended(0, max(positions.max(initial=0) + 1 - len(self), 0)).labels
        if isinstance(labels, pd.PeriodIndex):
            return period_spans(labels[positions])
        return stamp_spans(labels[positions], self.step)

    def _comparable(self, labels: pd.Index) -> pd.Index:
        own = self.labels
        if isinstance(own, pd.DatetimeIndex):
            if isinstance(labels, pd.DatetimeIndex) and (labels.tz is None) == (own.tz is None):
                return labels if own.tz is None else labels.tz_convert(own.tz)
        elif labels.dtype == own.dtype or (labels.dtype.kind in "iu" and own.dtype.kind in "iu"):
            return labels
        raise TypeError(f"Labels of type {labels.dtype} do not continue an index of {own.dtype}.")

    def _steps_between(self, first: Any, last: Any) -> int:
        if last <= first:
            return 0
        if isinstance(self.labels, pd.PeriodIndex):
            return (last.ordinal - first.ordinal) // self.step.n
        if not isinstance(self.labels, pd.DatetimeIndex):
            return (int(last) - int(first)) // self.step
        typical = (self.labels[0] + 10 * self.step - self.labels[0]) / 10
        _limits.LENGTH.check((last - first) / typical / 2)  # roughly, before listing the dates
        return max(len(date_grid(self.step, self.labels.unit, start=first, end=last)) - 1, 0)
