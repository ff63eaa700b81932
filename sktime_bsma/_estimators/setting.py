"""All that a fit has around its ARIMA draws: the timeline, the bounds, and our own terms."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sktime_bsma._data.bounds import Bounds
from sktime_bsma._data.history import History
from sktime_bsma._data.timeline import Placement, Timeline
from sktime_bsma._engine.design import Sample
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.counts import CountDraws
from sktime_bsma._engine.prediction.predictive import Predictive
from sktime_bsma._engine.prediction.shocks import Shocks
from sktime_bsma._identification import zeros
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.transform import Transform
from sktime_bsma._terms.adjustment import Adjustment, adjust, updated_shocks
from sktime_bsma._terms.calendar_terms import CalendarTerms
from sktime_bsma._warnings import warn

_NOTABLE = 0.25  # a probability that is worth a sentence
_RECONSIDERED = 12  # an update draws again the shocks this many steps, and a season, before it


@dataclass(frozen=True, eq=False)
class Setting:
    """The default is that of a plain seasonal ARIMA model."""

    timeline: Timeline = field(default_factory=Timeline)
    bounds: Bounds = field(default_factory=Bounds)
    terms: CalendarTerms = field(default_factory=CalendarTerms)
    shocks: Shocks | None = None
    counts: CountDraws | None = None
    may_stop: bool = False

    @classmethod
    def from_values(
        cls, history: History, length: int, bounds: Any, seasons: tuple[int, ...]
    ) -> "Setting":
        """Read the argument `bounds`; above a bound of zero, set aside the zeros of no activity."""
        limits = Bounds.of(bounds, history.y, may_count=False)
        limits.check(history)
        if limits.lower != 0:
            return cls(bounds=limits)
        timeline, y = Timeline(), cls().sample(history, length).y
        if (y == 0).any():
            launch = zeros.launch(y, len(history.columns))
            y[:launch] = np.nan
            is_open = zeros.open_points(y, seasons, len(history.columns))
            timeline = Timeline(history.calendar.labels[:1], launch, is_open)
            y = cls(timeline).sample(history, length).y
        return cls(timeline, Bounds.of(bounds, y, may_count=True), may_stop=True)

    def placement(self, history: History, length: int) -> Placement:
        """Return the step of each of the first `length` positions."""
        return self.timeline.place(history.calendar, np.arange(length))

    def sample(self, history: History, length: int) -> Sample:
        """Return the series and X, a row per step."""
        placement = self.placement(history, length)
        return Sample(*(placement.laid_out(rows, np.nan) for rows in history.sample(length)))

    def with_calendar(
        self, history: History, length: int, calendar_effects: Any, holidays: Any
    ) -> "Setting":
        """Choose the calendar terms that these arguments ask for."""
        if calendar_effects is None and holidays is None:
            return self
        seen = np.flatnonzero(~np.isnan(history.y[:length]) & self.placement(history, length).live)
        spans = history.calendar.wall_times(np.arange(seen[0], seen[-1] + 1))
        return replace(self, terms=CalendarTerms.of(calendar_effects, holidays, spans))

    def adjusted(
        self,
        history: History,
        length: int,
        transforms: tuple[Transform, ...],
        outliers: bool,
        seasons: tuple[int, ...],
        own_orders: Orders | None = None,
        window: int | None = None,
    ) -> tuple["Setting", Adjustment]:
        """Estimate the terms, and return the setting that has them."""
        sample = self.sample(history, length)
        columns = self._columns_by_step(history, length)[sample.extent]
        found = adjust(
            sample.trimmed(), transforms, self.terms, columns, outliers, seasons, own_orders, window
        )
        return replace(self, terms=found.terms, shocks=found.shocks), found

    def updated(
        self, old: History, history: History, length: int, transforms: set[Transform]
    ) -> "Setting":
        """Take in new values without a refit: look for shocks wherever the series has changed."""
        bounds = self.bounds.given(history.y)
        setting = replace(self, bounds=bounds, counts=self.counts if bounds.whole else None)
        sample, shocks = self.sample(history, length), self.shocks
        if shocks is None or not sample.observed.any():
            return setting
        new, before = (
            np.column_stack(each.trimmed()) for each in (sample, self.sample(old, len(old.y)))
        )
        n = min(len(new), len(before), shocks.n_steps)
        same = ((new[:n] == before[:n]) | np.isnan(new[:n, :1] + before[:n, :1])).all(axis=1)
        same &= np.isnan(new[:n, 0]) == np.isnan(before[:n, 0])
        if len(new) == n and same.all():
            return setting
        changed = n if same.all() else int(same.argmin())
        settled = min(shocks.settled, max(changed - _RECONSIDERED - max(shocks.orders.periods), 0))
        usable = (t for t in shocks.transforms if t in transforms or not t.outside(sample.y).any())
        shocks = replace(shocks.under(tuple(usable)), settled=settled)
        columns = self._columns_by_step(history, length)[sample.extent]
        return replace(
            setting, shocks=updated_shocks(shocks, sample.trimmed(), self.terms, columns)
        )

    def warn_of_reopening(self, old: History, history: History) -> None:
        """Tell of new values at points that the fit takes for closed, and so passes over."""
        if self.timeline.origin is None:
            return
        before, now = (
            np.flatnonzero(~self.placement(each, len(each.y)).live & (np.abs(each.y) > 0))
            for each in (old, history)
        )
        if len(now) > len(before):
            warn(
                f"y is not zero at {history.calendar.labels[now[-1]]}, where the fit took it for "
                "closed. Forecasts stay zero at such points until update(update_params=True)."
            )

    def facts(self, history: History, length: int) -> list[str]:
        """Put into sentences what the fit takes for granted about the series."""
        bounds, is_open, launch = self.bounds, self.timeline.open_points, self.timeline.launch
        stopped = self._stop_probability(self.sample(history, length).y)
        facts = {
            "It allows for holidays.": "holidays" in self.terms.sources,
            f"Values stay from {bounds.lower:g} to {bounds.upper:g}.": bounds.are_given,
            "The series is taken as never negative.": bounds.inferred and not bounds.whole,
            "The series is taken as counts.": bounds.whole,
            f"The first {launch} values are taken as the time before a launch.": launch,
            "Some points of the season are always zero.": is_open is not None,
            f"It has stopped, with probability {stopped:.0%}.": stopped > _NOTABLE,
        }
        return [fact for fact, holds in facts.items() if holds]

    def predictive(
        self,
        models: tuple[Draws, ...],
        history: History,
        length: int,
        positions: np.ndarray,
        X: np.ndarray,
        seed: int = 0,
    ) -> Predictive:
        """Return the distribution at `positions`, whose regressors are `X`."""
        y, X_seen = self.sample(history, length)
        steps, live = self.timeline.place(history.calendar, positions)
        is_future = positions >= length
        steps = np.where(is_future, np.maximum(steps, len(y)), steps)  # an hour may come again
        if self.terms.families:
            rows = self._columns(history, np.append(np.arange(length), positions))
            by_step = self.placement(history, length).laid_out(rows[:length], 0.0)
            X_seen, X = np.hstack([X_seen, by_step]), np.hstack([X, rows[length:]])
        return Predictive(
            models,
            Sample(y, X_seen),
            steps,
            X,
            np.where(live, self._stop_probability(y) * is_future, 1.0),
            self.shocks,
            seed,
            (self.bounds.lower, self.bounds.upper),
            self.bounds.whole,
            self.counts,
        )

    def in_sample(self, models: tuple[Draws, ...], history: History, length: int) -> Predictive:
        """Return the one-step distributions of the first `length` positions."""
        return self.predictive(models, history, length, np.arange(length), history.X[:length])

    def _columns(self, history: History, positions: np.ndarray) -> np.ndarray:
        """Return the calendar terms, a row per position."""
        spans = history.calendar.wall_times(positions) if self.terms.families else None
        return np.empty((len(positions), 0)) if spans is None else self.terms.columns(spans)

    def _stop_probability(self, y: np.ndarray) -> float:
        return zeros.stop_probability(y) if self.may_stop and self.bounds.lower == 0 else 0.0

    def _columns_by_step(self, history: History, length: int) -> np.ndarray:
        return self.placement(history, length).laid_out(
            self._columns(history, np.arange(length)), 0.0
        )
