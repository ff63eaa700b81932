"""Labels that go from one step to another, as when monthly totals give way to daily values."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.clock import instants

_LEAST_RUN = 3  # gaps in a row that show a step
_ALIKE = np.log(1.2)  # between the logs of two gaps of one step; months have 28 to 31 days
_LEAST_CHANGE = np.log(1.8)  # half-months are not quite half as long as months
_MOSTLY = 0.7  # of the gaps on either side; weekends make a fifth of those of business days longer
_NEARBY = 20  # gaps after a change, beyond which the step may change again
_LEAST_FINE_STEPS = (
    16  # that the long steps must span, or else a few absent labels could mimic them
)
_DAY = 86_400  # seconds
_UNITS = {
    "year": 365.25 * _DAY,
    "month": 30.44 * _DAY,
    "week": 7 * _DAY,
    "day": _DAY,
    "hour": 3600,
    "minute": 60,
    "second": 1,
}


class StepChange(NamedTuple):
    """The steps before and after the label at `position`, in seconds or in an index's own units."""

    labels: pd.Index
    position: int
    before: float
    after: float

    def refusal(self) -> ValueError:
        """Name the change, its date and the remedies."""
        before, after = (self._in_words(step) for step in (self.before, self.after))
        coarser = before if self.before > self.after else after
        return ValueError(
            f"The index of y is irregular: its step changes from {before} to {after} at "
            f"{self.labels[self.position]}. A series needs one step. Keep the values on one side "
            f"of that label, or bring all to steps of {coarser} with resample: by sum for amounts, "
            "or by mean for levels."
        )

    def changes_totals(self, values: np.ndarray) -> bool:
        """Tell whether the values at the labels change size with the step, as amounts do."""
        sides = [np.abs(side[~np.isnan(side)]) for side in np.split(values, [self.position])]
        n_long = len(sides[0 if self.before > self.after else 1])
        ratio = max(self.before / self.after, self.after / self.before)
        if min(map(len, sides)) < _LEAST_RUN or n_long * ratio < _LEAST_FINE_STEPS:
            return False
        # Compare the nearest few long steps with as long a time of short ones.
        span = _LEAST_RUN * max(self.before, self.after)
        before = sides[0][-round(span / self.before) :].mean()
        after = sides[1][: round(span / self.after)].mean()
        if not (before and after):
            return False
        power = np.log(after / before) / np.log(self.after / self.before)  # 0 for levels, else 1
        return bool(power > 0.5)

    def _in_words(self, step: float) -> str:
        if not isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex):
            return f"{step:g}"
        for unit, seconds in _UNITS.items():
            count = round(step / seconds)
            if count and abs(step / seconds - count) < 0.1:
                return f"{count} {unit}{'s' * (count > 1)}"
        return f"{step:g} seconds"


def step_change(labels: pd.Index) -> StepChange | None:
    """Find where rising labels leave their first step for good, and keep to another."""
    gaps = _gaps(labels)
    logs = np.log(gaps)
    edges = [0, *(1 + np.flatnonzero(np.abs(np.diff(logs)) > _ALIKE)), len(gaps)]
    runs = np.array([run for run in pairwise(edges) if run[1] - run[0] >= _LEAST_RUN])
    if len(runs) < 2:
        return None
    changes = np.abs(logs[runs[:, 0]] - logs[runs[0, 0]])
    last = np.flatnonzero(changes < _LEAST_CHANGE)[-1]  # other steps before it are gaps by chance
    if last == len(runs) - 1:
        return None
    before, after = (float(np.median(gaps[start:end])) for start, end in runs[last : last + 2])
    position = int(runs[last, 1])
    sides = (logs[:position] - np.log(before), logs[position:][:_NEARBY] - np.log(after))
    if any(np.mean(np.abs(side) < _ALIKE) < _MOSTLY for side in sides):
        return None
    # That label ends the old run. It belongs to the old step if it closes a month, or if the next
    # one is not yet a new step away.
    is_old = abs(logs[position] - np.log(after)) > _ALIKE
    if is_old or getattr(labels[position], "is_month_end", False):
        position += 1
    return StepChange(labels, position, before, after)


def refuse_change_of_step(labels: pd.Index) -> None:
    """Raise if the step changes. Call it where the labels are known to fit no calendar."""
    if change := step_change(labels):
        raise change.refusal() from None


def _gaps(labels: pd.Index) -> np.ndarray:
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return np.diff(instants(labels)) / np.timedelta64(1, "s")
    return np.diff(labels.to_numpy(dtype=float))
