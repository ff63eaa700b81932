"""From the labels of a calendar to the steps of the model, which are not always the same.

The model follows the local clock, starts at a product's launch, and passes over the points of the
season at which the series is closed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._inputs.calendar.calendar import Calendar
from sktime_bsma._inputs.calendar.frequency import step_number


class Placement(NamedTuple):
    """Where positions fall. One that is not `live` is surely zero, and gets the next step."""

    steps: np.ndarray
    live: np.ndarray

    def laid_out(self, rows: np.ndarray, fill: float) -> np.ndarray:
        """Move a row per position to a row per step. Of a repeated hour, the first counts."""
        steps = self.steps[self.live]
        rows = rows.copy() if self.live.all() else rows[self.live]
        if (steps == np.arange(len(steps))).all():
            return rows
        laid = np.full((steps.max(initial=-1) + 1, *rows.shape[1:]), fill)
        distinct, first = np.unique(steps, return_index=True)
        laid[distinct] = rows[first]
        return laid


@dataclass(frozen=True, eq=False)
class Timeline:
    """`launch` and `open_points` count clock steps from `origin`, the first label at the fit."""

    origin: pd.Index | None = None
    launch: int = 0
    open_points: np.ndarray | None = None  # over one cycle

    def place(self, calendar: Calendar, positions: np.ndarray) -> Placement:
        """Locate positions of the calendar, which an update may have extended backwards."""
        steps, live = calendar.clock_steps(positions), np.ones(len(positions), dtype=bool)
        if not self.launch and self.open_points is None:
            return Placement(steps, live)
        offset = int(calendar.clock_steps(self._position(calendar))[0])
        if self.launch:
            live = steps >= offset + self.launch
        if self.open_points is not None:
            is_open = np.roll(self.open_points, offset)
            cycles, points = np.divmod(steps, len(is_open))
            steps = cycles * is_open.sum() + (is_open.cumsum() - is_open)[points]
            live &= is_open[points]
        return Placement(steps, live)

    def steps_since_origin(self, calendar: Calendar, positions: np.ndarray) -> np.ndarray:
        """Return the model's steps, counted so that series agree and no update changes them."""
        origin = self._position(calendar)
        steps = self.place(calendar, np.append(origin, positions)).steps
        is_open = np.ones(1, bool) if self.open_points is None else self.open_points
        label = calendar.labels[origin[0]]
        cycles, rest = divmod(step_number(label, calendar.step), len(is_open))
        steps[0] -= cycles * is_open.sum() + is_open[::-1][:rest].sum()
        return steps[1:] - steps[0]

    def _position(self, calendar: Calendar) -> np.ndarray:
        if self.origin is None or self.origin[0] == calendar.labels[0]:
            return np.zeros(1, int)
        return calendar.positions(self.origin, "y")

    def periods(self, seasons: tuple[int, ...]) -> tuple[int, ...]:
        """Return the length of each season without the closed points; 1 if it no longer repeats."""
        if self.open_points is None:
            return seasons
        periods: list[int] = []
        for season in seasons:
            points = np.resize(self.open_points, np.lcm(len(self.open_points), season))
            cycles = points.reshape(-1, season)
            cycles = cycles[cycles.any(axis=1)]
            period = int(cycles[0].sum()) if (cycles == cycles[0]).all() else 1
            periods.append(1 if period in periods else period)
        return tuple(periods)
