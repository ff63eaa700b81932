"""The regular grid of labels behind a series, and the map between labels and positions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma import _limits
from sktime_bsma._inputs.calendar.bin_inference import bins_for_both, may_need_bins
from sktime_bsma._inputs.calendar.binned_labels import BinnedLabels
from sktime_bsma._inputs.calendar.bins import EVERY_DAY, Bins, FiscalBins, MonthBins
from sktime_bsma._inputs.calendar.clock import has_local_clock, is_absolute, steps_on_the_wall
from sktime_bsma._inputs.calendar.dates import date_grid, has_holidays, regular_dates
from sktime_bsma._inputs.calendar.frequency import business_days, months_in
from sktime_bsma._inputs.calendar.labels import (
    check_mostly_present,
    check_no_spelled_dates,
    check_order,
)
from sktime_bsma._inputs.calendar.spans import Spans, period_spans, stamp_spans, weeks_up_to


@dataclass(frozen=True, eq=False)
class Calendar:
    """Consecutive labels, `step` apart: a whole number, or a pandas offset.

    If the index's own freq skips holidays, it is `holiday_step`. They stay among the labels, as
    gaps, so that every week has the same length; only a horizon does not count them.

    With `local_clock`, seasons shorter than a day follow the wall clock: see `clock_steps`.

    With `bins`, any one stamp inside a bin may label its step, and `step` says only how far apart
    they are. The labels are then the user's own, and the bins' usual ones where none was given.
    """

    labels: pd.Index
    step: Any
    holiday_step: Any = None
    local_clock: bool = False
    bins: Bins | None = None

    @classmethod
    def behind(cls, labels: pd.Index) -> "Calendar":
        """Find the calendar from the first label to the last; absent labels become gaps."""
        check_order(labels, "y")
        if isinstance(labels, pd.DatetimeIndex):
            if has_holidays(labels.freq):
                step = business_days(labels.freq.calendar.weekmask)
                return cls(labels[:1], step, labels.freq).covering(labels)
            grid, step, bins = regular_dates(labels)
            calendar = cls(grid, step, None, has_local_clock(grid, step), bins)
            return calendar if bins is None else calendar.covering(labels)
        is_period = isinstance(labels, pd.PeriodIndex)
        if not (is_period or pd.api.types.is_integer_dtype(labels)):
            raise TypeError(f"y needs an index of dates, periods or integers, not {labels.dtype}.")
        check_no_spelled_dates(labels)
        counts = labels.asi8 if is_period else labels.to_numpy(dtype=np.int64)
        step = int(np.gcd.reduce(np.diff(counts))) or (labels.freq.n if is_period else 1)
        if is_period and counts[-1] - counts[0] == step * (len(counts) - 1):
            return cls(labels, step * labels.freq.base)
        check_mostly_present(labels, counts // step)
        return cls(labels[:1], step * labels.freq.base if is_period else step).covering(labels)

    def __len__(self) -> int:
        return len(self.labels)

    def covering(self, labels: pd.Index) -> "Calendar":
        """Extend the calendar, at either end, as far as these labels; bins take them as theirs."""
        if labels is self.labels:
            return self
        labels = self._comparable(labels)
        if self.bins is None:
            wider = self._reaching(labels)
            if not may_need_bins(self.labels, self.step) or wider._has(labels):
                return wider
            calendar = self._binned(labels) or wider
        elif isinstance(self.bins, FiscalBins) or not self.bins.numbers(labels)[1].all():
            # A 53rd week, or a clock change, can show which of several calendars it is.
            calendar = self._binned(labels) or self
        elif isinstance(self.bins, MonthBins) and self.bins.weekmask.count("1") == 1:
            # A year or two of fiscal months can pass for the last Friday of each, or the like.
            found = self._binned(labels)
            calendar = found if found and isinstance(found.bins, FiscalBins) else self
        else:
            calendar = self
        if calendar.bins is None:
            return calendar
        return replace(calendar, labels=BinnedLabels(self.labels, calendar.bins).adopting(labels))

    def _has(self, labels: pd.Index) -> bool:
        return self.labels[-len(labels) :].equals(labels) or labels.isin(self.labels).all()

    def _reaching(self, labels: pd.Index) -> "Calendar":
        before = self._steps_between(labels.min(), self.labels[0])
        back = self._shifted_at_end()
        after = max(self._steps_between(self.labels[-1 - back], labels.max()) - back, 0)
        _limits.LENGTH.check(before + len(self) + after)
        return self.extended(before, after)

    def _binned(self, labels: pd.DatetimeIndex) -> "Calendar | None":
        """Find bins that keep this calendar's steps, and hold these labels too."""
        found = None if self.holiday_step else bins_for_both(self.labels, self.step, labels)
        return None if found is None else replace(self, bins=found[0], step=found[1])

    def rows_at(self, index: pd.Index, labels: pd.Index, needed: np.ndarray) -> np.ndarray:
        """Find in `index` each label, or else the only stamp of the same bin; -1 for neither."""
        rows = index.get_indexer(labels)
        is_zoned = getattr(labels, "tz", None) is not None
        is_alike = isinstance(index, pd.DatetimeIndex) and (index.tz is not None) == is_zoned
        may_differ = self.bins is not None or may_need_bins(self.labels, self.step)
        if not (is_alike and may_differ and len(index) and (rows[needed] < 0).any()):
            return rows
        index = self._comparable(index)
        binned = self if self.bins else self._binned(index)
        if binned is None or binned.bins is None:
            return rows
        near = BinnedLabels(self.labels, binned.bins).rows_at(index, self.offsets(labels, "X"))
        return np.where(rows < 0, near, rows)

    def extended(self, before: int, after: int) -> "Calendar":
        """Add labels at either end."""
        own = self.labels
        if before <= 0 and after <= 0:
            return self
        if isinstance(own, pd.PeriodIndex):
            grid = self._periods_at(np.arange(-before, len(own) + after))
        elif self.bins is not None:
            grid = BinnedLabels(own, self.bins).extended(before, after)
        elif isinstance(own, pd.DatetimeIndex):
            try:
                grid = self._extended_dates(own, before, after)
            except (pd.errors.OutOfBoundsDatetime, OverflowError):  # nanoseconds end in 2262
                grid = self._extended_dates(own.as_unit("s"), before, after)
        else:
            first, last = int(own[0]) - before * self.step, int(own[-1]) + after * self.step
            grid = pd.RangeIndex(first, last + 1, self.step)
        return replace(self, labels=grid.rename(own.name))

    def _periods_at(self, positions: np.ndarray) -> pd.PeriodIndex:
        own = self.labels
        periods = pd.arrays.PeriodArray(own.asi8[0] + self.step.n * positions, dtype=own.dtype)
        return pd.PeriodIndex(periods, name=own.name)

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
        if labels is self.labels:
            return np.arange(len(self))
        positions = self.labels.get_indexer(self._comparable(labels))
        if (positions < 0).any():
            raise ValueError(
                f"{name} has the label {labels[positions.argmin()]}, which is off the series' "
                f"calendar (steps of {getattr(self.step, 'freqstr', self.step)} from "
                f"{self.labels[0]}{', with one label each' if self.bins else ''})."
            )
        return positions

    def offsets(self, labels: pd.Index, name: str) -> np.ndarray:
        """Count the steps from the first label to each of these, on the calendar continued."""
        wider = self.covering(labels)
        return wider.positions(labels, name) - wider.start_of(self)

    def start_of(self, narrower: "Calendar") -> int:
        """Return the position of the first step of a calendar whose `covering` this one is."""
        if self.bins is None:
            return self.labels.get_loc(narrower.labels[0])
        return (
            BinnedLabels(narrower.labels, self.bins).first
            - BinnedLabels(self.labels, self.bins).first
        )

    def take(self, positions: np.ndarray, asked: pd.Index | None = None) -> pd.Index:
        """Return the labels at increasing positions, on the calendar continued.

        If they are the `offsets` of labels that were `asked` for, those replace bins' usual ones.
        """
        if isinstance(self.labels, pd.PeriodIndex):
            return self._periods_at(positions)
        own, is_consecutive = self.labels, positions[-1] - positions[0] == len(positions) - 1
        is_plain = getattr(own, "freq", None) == self.step and own.tz is None and not self.bins
        if is_plain and is_consecutive and positions[0] >= len(own) - 1 and not self.holiday_step:
            with suppress(pd.errors.OutOfBoundsDatetime, OverflowError):  # a quicker way
                count = positions[-1] + 2 - len(own)
                dates = date_grid(self.step, own.unit, count, start=own[-1])
                return dates[-len(positions) :].rename(own.name)
        labels = self.extended(0, max(positions[-1] + 1 - len(self), 0)).labels[positions]
        if isinstance(asked, pd.DatetimeIndex) and (asked != labels).any():
            return self._comparable(asked).rename(labels.name)
        is_bare = isinstance(labels, pd.DatetimeIndex) and labels.freq is None and not self.bins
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
        usual = (
            BinnedLabels(self.labels, self.bins).usual(np.arange(1)) if self.bins else self.labels
        )
        return steps_on_the_wall(usual[0], self.step, positions)

    def wall_times(self, positions: np.ndarray) -> Spans | None:
        """Return the local times from which, and until which, the values at `positions` count.

        Both are naive datetime64[us] arrays, and the end is excluded. Integers have no times.
        """
        if not isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex):
            return None
        positions = np.asarray(positions, dtype=np.int64)
        if isinstance(self.labels, pd.PeriodIndex):
            return period_spans(self._periods_at(positions))
        if isinstance(self.bins, FiscalBins):
            numbers = BinnedLabels(self.labels, self.bins).first + positions
            return weeks_up_to(self.bins.days(numbers - 1), self.bins.days(numbers))
        count = max(positions.max(initial=0) + 1, len(self))
        if bins := self.bins:
            if isinstance(bins, MonthBins):  # a roll to an open day may leave the month
                bins = replace(bins, weekmask=EVERY_DAY)
            labels = BinnedLabels(self.labels, bins).usual(np.arange(count))
        else:
            labels = self.extended(0, count - len(self)).labels
        if not months_in(self.step):
            return stamp_spans(labels[positions], self.step)
        # Only a run of stamps shows whether they keep to the end of a month.
        starts, ends = stamp_spans(labels, self.step)
        return starts[positions], ends[positions]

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
