"""What explains an episode away: a holiday, a regressor, or the same thing a cycle apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_bsma._effects.screen.repeats import Span
from sktime_bsma._effects.screen.views import View
from sktime_bsma._order_statistics import median, quantile

_ABSURD = 20  # times the level or the range of the series; no holiday or season goes so far
_BEYOND_OTHERS = 8  # times the range, or the furthest that y went where the same regressor was odd
_OFF_THE_CHART = 3  # ranges; steady growth goes less far in one step
_FEWEST_FOR_A_RANGE = 10  # values
_FAR = 0.98  # the quantile of the distances from the median that stands for the range
_STANDS_OUT = 3  # times the upper quartile of a regressor's departures, or of its changes
_ALIKE = 3  # the ratio of sizes within which one peak repeats another
_SLACK = 0.02  # of a cycle: a peak may come so much earlier or later, as a weekday of a month does
_MOST_SLACK = 24  # steps
_USUAL_LAGS = 4  # at which a value can recur: two cycles, back and forth
_NEIGHBOURS = 3  # the values before a peak, whose median it stands out from


@dataclass(frozen=True, eq=False)
class Causes:
    """A series, and all that might explain an odd value in it. Arrays have a row per step.

    Attributes
    ----------
    y, X : arrays
        The series, with NaN at gaps, and its regressors.
    periods : tuple of int
        Its seasons.
    cycles : callable
        Gives the length, in steps, of any further cycles of the calendar, such as the year.
    near_holidays : callable
        Marks the steps on or near a holiday. Most series have no episode, and never call these.
    """

    y: np.ndarray
    X: np.ndarray
    periods: tuple[int, ...]
    cycles: Callable[[], tuple[int, ...]]
    near_holidays: Callable[[], np.ndarray]

    def explain(self, start: int, stop: int, recurs: bool, reach: int = 1) -> bool:
        """Tell whether the steps from `start` up to `stop` have a cause, or may have one.

        `recurs` says that the same happened a cycle away. A regressor counts if it is odd within
        `reach` of the start.
        """
        marks = self._odd_regressors
        first = max(start - reach, 0)
        at_start = marks[first : start + reach + 1].any(axis=0)
        elsewhere = marks[:first].any(axis=0) | marks[stop + reach + 1 :].any(axis=0)
        if (at_start & ~elsewhere).any():  # a column that the user made for this very event
            return True
        # A seasonal jump can seem to last to the end. Judge the size of the jump alone.
        if recurs and stop == len(self.y):
            stop = min(start + reach, stop)
        if not recurs and self.is_only_negative(start, stop):
            return False
        if recurs or self._may_be_a_new_season(start, stop):
            return not self.is_absurd(start, stop)
        if not at_start.any():
            return False
        # A promotion may do more than the others did, but not many times more.
        departure, usual, level = self._measure(start, stop)
        marked = np.delete(marks[:, at_start].any(axis=1) * (self.y - level), slice(start, stop))
        usual = np.nanmax(np.abs(marked), initial=usual)
        return not departure > _BEYOND_OTHERS * usual > 0

    def recurs_exactly(self, start: int, stop: int) -> bool:
        """Tell whether a spell of one value was mostly there a cycle before or after it too."""
        return any(
            np.mean(self.y[max(start + lag, 0) : stop + lag] == self.y[start]) > 0.5
            for lag in self._lags(start, stop)
            if abs(lag) >= stop - start
        )

    def keep_to_a_season(self, spells: list[Span]) -> bool:
        """Tell whether the spells of one value recur exactly, more often than by chance."""
        share = sum(stop - start for start, stop in spells) / len(self.y)
        by_chance = min(_USUAL_LAGS * share, 1)
        return bool(np.mean([self.recurs_exactly(*each) for each in spells]) >= (1 + by_chance) / 2)

    def recurs(self, view: View, start: int, size: float, length: int) -> bool:
        """Tell whether a change that takes `length` steps has its like a cycle before or after."""
        values = np.sign(size) * view.adjusted
        n_before = max(length, _NEIGHBOURS)

        def height(at: int) -> float:
            first, end = view.steps.searchsorted([at, at + length])
            around = values[max(first - n_before, 0) : first] if first else values[end:][:1]
            if first == end or not len(around):
                return 0.0
            return quantile(values[first:end], 0.5) - quantile(around, 0.5)

        # A gradual change would seem to repeat itself a short cycle later.
        for lag in (each for each in self._lags(start, start + 1) if abs(each) > 2 * length):
            slack = min(round(_SLACK * abs(lag)), _MOST_SLACK)
            places = range(start + lag - slack, start + lag + slack + 1)
            if max(map(height, places)) > abs(size) / _ALIKE:
                return True
        return False

    def _lags(self, start: int, stop: int) -> list[int]:
        """Return the whole cycles, back and forth, that take some of a span to another step."""
        lags = (sign * cycle for cycle in {*self.periods, *self._cycles} for sign in (-1, 1))
        return [
            lag for lag in lags if abs(lag) > 1 and stop + lag > 0 and start + lag < len(self.y)
        ]

    def _may_be_a_new_season(self, start: int, stop: int) -> bool:
        """Tell whether a jump comes at a point of the first season that was passed only once.

        It is no season if the steps that follow are unlike those a cycle before them.
        """
        period = min(self.periods, default=1)
        like_changes = np.diff(self.y)[(start - 1) % period :: period]
        if np.count_nonzero(~np.isnan(like_changes)) > 1:
            return False
        steps = np.arange(max(start, period), min(stop, start + period))
        changes = self.y[steps] - self.y[steps - period]
        changes = changes[~np.isnan(changes)]
        jump = self.y[start] - self.y[max(start - 1, 0)]
        return not (len(changes) and jump and median(changes) / jump > 0.5)

    def is_absurd(self, start: int, stop: int) -> bool:
        """Tell whether some steps go further than any season or holiday could take them."""
        departure, usual, level = self._measure(start, stop)
        return departure > _ABSURD * max(abs(level), usual) > 0

    def is_off_the_chart(self, step: int) -> bool:
        """Tell whether a value lies several times the range of all earlier ones outside it."""
        earlier = self.y[:step][~np.isnan(self.y[:step])]
        if len(earlier) < _FEWEST_FOR_A_RANGE:
            return False
        beyond = max(self.y[step] - earlier.max(), earlier.min() - self.y[step])
        return bool(beyond > _OFF_THE_CHART * np.ptp(earlier))

    def is_only_negative(self, start: int, stop: int) -> bool:
        """Tell whether they hold the one negative value, and it is larger than a typical one."""
        lowest = np.nanmin(self.y[start:stop])
        if not lowest < 0:
            return False
        others = self.y[(self.y != lowest) & ~np.isnan(self.y)]
        return bool(others.min() >= 0 and median(others) < -lowest)

    def _measure(self, start: int, stop: int) -> tuple[float, float, float]:
        """Return how far some steps lie from the median, how far others do, and that median."""
        others = np.delete(self.y, slice(start, stop))
        others = others[~np.isnan(others)]
        level = quantile(others, 0.5)
        departure = float(np.nanmax(np.abs(self.y[start:stop] - level)))
        return departure, quantile(np.abs(others - level), _FAR), level

    @cached_property
    def _cycles(self) -> tuple[int, ...]:
        return self.cycles()

    @cached_property
    def _odd_regressors(self) -> np.ndarray:
        """Marks where each column is far from its usual value, or changes as it seldom does."""
        if not self.X.size:
            return np.zeros(self.X.shape, bool)
        departures = np.nan_to_num(np.abs(self.X - np.nanmedian(self.X, axis=0)))
        changes = np.nan_to_num(np.abs(np.diff(self.X, axis=0, prepend=self.X[:1])))
        is_far = departures > _STANDS_OUT * np.quantile(departures, 0.75, axis=0)
        return is_far | (changes > _STANDS_OUT * np.quantile(changes, 0.75, axis=0))
