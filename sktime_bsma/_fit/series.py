"""A history as the model sees it: on the model's steps, and within its bounds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._effects.calendar_terms import Extent
from sktime_bsma._inputs import zeros
from sktime_bsma._inputs.bounds import Bounds
from sktime_bsma._inputs.calendar.spans import Spans
from sktime_bsma._inputs.calendar.timeline import Placement, Timeline
from sktime_bsma._inputs.history import History

_SUSPECTED_STOP = 0.25  # its probability
_SHORTEST_STOP = 3  # steps; fewer zeros are for the screen to judge


@dataclass(frozen=True, eq=False)
class ModelSeries:
    """By default every label is a step, and there are no bounds.

    If the series is `intermittent`, the model describes the size of demand, and zeros are gaps to
    it.
    """

    history: History
    timeline: Timeline = field(default_factory=Timeline)
    bounds: Bounds = field(default_factory=Bounds)
    may_stop: bool = False
    intermittent: bool = False
    season: int = 0  # the longest, in steps
    year: int = 0  # in steps, if the series has dates
    x_as_terms: bool = False  # and so not as regressors with flat priors
    set_aside: np.ndarray | None = None  # the positions of the values that the screen made gaps

    @classmethod
    def with_zeros_read(
        cls,
        history: History,
        bounds: Any,
        seasons: tuple[int, ...],
        set_aside: np.ndarray | None = None,
    ) -> "ModelSeries":
        """Read the argument `bounds`; above a bound of zero, set aside the zeros of no activity."""
        plain = cls(history, Timeline(history.calendar.labels[:1]), set_aside=set_aside)
        limits = Bounds.of(bounds, plain.screened.y, may_count=False)
        limits.check(history)
        if limits.lower != 0:
            return replace(plain, bounds=limits)
        y = plain.sample.y.copy()
        timeline = plain.timeline
        if (y == 0).any():
            launch = zeros.launch(y, len(history.columns))
            y[:launch] = np.nan
            is_open = zeros.open_points(y, seasons, len(history.columns))
            timeline = Timeline(timeline.origin, launch, is_open)
            y = replace(plain, timeline=timeline).sample.y
        placed = replace(plain, timeline=timeline)
        return replace(
            placed,
            year=placed.extent.steps_in("year") if (y == 0).any() else 0,
            bounds=Bounds.of(bounds, y, may_count=True),
            may_stop=True,
            season=max(timeline.periods(seasons), default=0),
        )

    def of(self, history: History) -> "ModelSeries":
        """See another history in the same way."""
        return self if history is self.history else replace(self, history=history)

    def reads_zeros_as(self, other: "ModelSeries") -> bool:
        """Tell whether two series have the same launch, closed times and kind of demand."""
        ours = self.timeline
        theirs = other.timeline
        return (
            self.intermittent == other.intermittent
            and ours.launch == theirs.launch
            and np.array_equal(ours.open_points, theirs.open_points)  # type: ignore[arg-type]
        )

    @cached_property
    def screened(self) -> History:
        """The history, with gaps where values are set aside."""
        if self.set_aside is None or not len(self.set_aside):
            return self.history
        y = self.history.y.copy()
        y[self.set_aside] = np.nan
        return replace(self.history, y=y)

    @cached_property
    def placement(self) -> Placement:
        """The step of each position up to the cutoff."""
        return self.timeline.place(self.history.calendar, np.arange(self.history.length))

    @cached_property
    def spans(self) -> Spans | None:
        """The local times that each position up to the cutoff covers."""
        return self.history.calendar.wall_times(np.arange(self.history.length))

    def spans_at(self, positions: np.ndarray) -> Spans | None:
        """Return those of any positions."""
        if positions.max(initial=0) >= self.history.length or self.spans is None:
            return self.history.calendar.wall_times(positions)
        return self.spans[0][positions], self.spans[1][positions]

    @cached_property
    def extent(self) -> Extent:
        """The time from the first value to the last."""
        history = self.screened
        steps = self.given.extent
        seen = np.flatnonzero(~np.isnan(history.y[: history.length]) & self.placement.live)
        return Extent(self.spans_at(np.arange(seen[0], seen[-1] + 1)), steps.stop - steps.start)

    @cached_property
    def given(self) -> Sample:
        """The series and X up to the cutoff, a row per step."""
        return Sample(*(self.placement.laid_out(rows, np.nan) for rows in self.screened.sample))

    @cached_property
    def sample(self) -> Sample:
        """Those as the ARIMA models take them."""
        y, X = self.given.y, self.plain(self.given.X)
        return Sample(np.where(y == 0, np.nan, y) if self.intermittent else y, X)

    def plain(self, X: np.ndarray) -> np.ndarray:
        """Return the columns of X that the ARIMA models regress on themselves."""
        return X[:, :0] if self.x_as_terms else X

    @property
    def plain_columns(self) -> tuple[Any, ...]:
        """The names of those."""
        return () if self.x_as_terms else self.history.columns

    def by_step(self, rows: np.ndarray) -> np.ndarray:
        """Move a row per position to a row per step, from the first value to the last."""
        return self.placement.laid_out(rows, 0.0)[self.sample.extent]

    @cached_property
    def stop_probability(self) -> float:
        """The probability that the zeros at the end are a stop, and no chance."""
        y = self.given.y
        if not (self.may_stop and self.bounds.lower == 0 and (y == 0).any()):
            return 0.0
        # An earlier outage is set aside, but it still shows that zeros can end.
        unscreened = self.placement.laid_out(self.history.sample.y, np.nan)
        last = np.flatnonzero(~np.isnan(unscreened))[-1]
        return zeros.stop_probability(unscreened, (self.season, self.year)) if y[last] == 0 else 0.0

    @property
    def n_stopped(self) -> int:
        """The steps since the last sale, if they may well be a stop; else 0."""
        if self.stop_probability <= _SUSPECTED_STOP:
            return 0
        n_steps = int((self.given.y[::-1] > 0).argmax())
        return n_steps if n_steps >= _SHORTEST_STOP else 0

    @cached_property
    def running(self) -> Sample:
        """The series and X, with gaps at those steps."""
        y = self.given.y.copy()
        y[len(y) - self.n_stopped :] = np.nan
        return Sample(y, self.given.X)
