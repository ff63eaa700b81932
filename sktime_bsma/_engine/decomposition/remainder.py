"""The ARIMA part of a series: what its drift, regression and shocks leave."""

import numpy as np

from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.prediction.predictive import Predictive


class Remainder:
    """Rows are the steps from the first to the last that `predictive` has seen or asks for."""

    def __init__(self, predictive: Predictive) -> None:
        self.predictive, self.seen = predictive, predictive.sample.extent
        self.length = max(self.seen.stop, predictive.positions.max() + 1)
        self._mean_shocks: dict[bool, np.ndarray] = {}

    def of(self, draws: Draws, regression: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Return the transformed series less these effects, up to its last value."""
        y, X = (each[: self.seen.stop] for each in self.predictive.sample)
        effects = (self.level(draws, regression) + shocks)[: len(y)] + X @ regression[1:]
        return draws.transform.forward(y)[:, None] - effects

    def level(self, draws: Draws, regression: np.ndarray) -> np.ndarray:
        """Return the mean or the drift, as a power of time: the filter's staircase has a season."""
        lags, time = draws.orders.difference_lags, np.arange(self.length, dtype=float)[:, None]
        drift = time ** len(lags) / np.prod(np.arange(1.0, len(lags) + 1) * lags)
        return drift * regression[0] - draws.x_centre @ regression[1:]

    def shocks(self, draws: Draws, averaged: bool) -> np.ndarray:
        """Return the effect of past shocks, a column per draw or else one for their mean."""
        shocks = self.predictive.shocks
        effects = np.zeros((self.length, 1 if averaged else len(draws)))
        if shocks is None:
            return effects
        events, since = shocks.seen_by(draws).events, effects[self.seen.start :]
        past = events[events.steps < self.seen.stop - self.seen.start]
        row = shocks.transforms.index(draws.transform)
        if not averaged:
            scenarios = np.asarray(draws.ids) % shocks.n_scenarios
            past.add_to(since, scenarios, np.full(len(draws), row))
            return effects
        if draws.with_shocks not in self._mean_shocks:
            self._mean_shocks[draws.with_shocks] = past.total(len(since)) / shocks.n_scenarios
        since[:, 0] = self._mean_shocks[draws.with_shocks][:, row]
        return effects
