"""Forecasts given a draw, which are Gaussian on the transformed scale."""

from collections.abc import Iterator

import numpy as np

from sktime_bsma._engine.design import Sample, intercept_column
from sktime_bsma._engine.draws import Draws
from sktime_bsma._engine.filtering import Filter


class ConditionalForecast:
    """One model's draws, filtered through a series, at chosen positions of that series.

    A position inside the series gets its one-step prediction; one past the last observation gets
    a forecast. Results have a row per position, NaN where undefined, and a column per draw.
    """

    def __init__(self, draws: Draws, sample: Sample, positions: np.ndarray, X: np.ndarray) -> None:
        self.draws = draws
        orders = draws.orders
        seen = np.flatnonzero(sample.observed[: positions.max() + 1])
        first = seen[0] if len(seen) and orders.n_start else 0
        n = seen[-1] + 1 - first if len(seen) else 0
        y, X_seen = sample.y[first : first + n], sample.X[first : first + n]
        positions, observed = positions - first, ~np.isnan(y)

        trend = intercept_column(orders, max(n, positions.max() + 1))
        columns = np.column_stack([draws.transform.forward(y), trend[:n], X_seen - draws.x_centre])
        self._filter = Filter.of(orders, observed, np.where(observed[:, None], columns, 0))
        self._mix = np.vstack([np.ones(len(draws)), -draws.regression])
        self._terms = np.column_stack([trend[np.maximum(positions, 0)], X - draws.x_centre])

        diffuse = self._filter.diffuse
        has_started = np.sum(diffuse & observed) == orders.n_start
        self._inside = (positions >= 0) & (positions < n)
        self._inside[self._inside] = ~diffuse[positions[self._inside]]
        self._ahead = (positions >= n) & has_started
        self._record, self._steps = positions[self._inside], positions[self._ahead] - n
        self._horizon = int(self._steps.max(initial=-1)) + 1

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and standard deviations."""
        mean, variance = np.full((2, len(self._terms), len(self.draws)), np.nan)
        for batch, inside, future in self._filtered():
            mean[self._inside, batch], variance[self._inside, batch] = inside
            if self._horizon:
                state, gain, decay, gaps = future[0], future[1], future[2], future[3:]
                spread = np.cumsum(gain**2 - decay**2, axis=0) + (gaps**2).sum(axis=0)
                mean[self._ahead, batch] = state[self._steps]
                variance[self._ahead, batch] = spread[self._steps]
        if np.isnan(mean[self._inside | self._ahead]).any():
            raise ValueError(
                "Some draws lie too near a unit root to filter this series. Fit again with more "
                "differencing (d or D)."
            )
        mean += self._regression(self.draws.regression)
        return mean, np.sqrt(np.maximum(variance, 1) * self.draws.sigma2)

    def correlations(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield batches of draws with their correlations between positions, draws first.

        One-step errors inside the series are uncorrelated with everything else.
        """
        size, ahead = len(self._terms), np.flatnonzero(self._ahead)
        lags = self._steps[:, None] - np.arange(self._horizon)
        for batch, _, future in self._filtered(2 * lags.size + 2 * size**2):
            correlation = np.tile(np.eye(size), (future.shape[-1], 1, 1))
            if self._horizon:
                future = future.transpose(0, 2, 1)
                gain, decay = (future[row][:, np.maximum(lags, 0)] * (lags >= 0) for row in (1, 2))
                gaps = future[3:, :, self._steps].transpose(1, 2, 0)
                cov = gain @ gain.mT - decay @ decay.mT + gaps @ gaps.mT
                sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
                correlation[:, ahead[:, None], ahead] = cov / sd[:, :, None] / sd[:, None, :]
            yield batch, correlation

    def simulate(self, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """Return one joint future per draw, on the scale of y."""
        draws = self.draws
        paths = np.full((len(self._terms), len(draws)), np.nan)
        # Drawn a step at a time, so that a longer horizon extends the same paths.
        noise = rng.normal(size=(self._horizon, len(draws)))
        if given is not None and self._horizon:
            noise[-len(given) :] = given
        noise *= np.sqrt(draws.sigma2)
        for batch in self._filter.batches(len(draws), self._horizon):
            simulated = self._filter.run(
                draws.coefficients[:, batch], self._mix[:, batch], noise=noise[:, batch]
            )
            paths[self._ahead, batch] = simulated.paths[self._steps]
        return draws.transform.inverse(paths + self._regression(draws.regression))

    def _regression(self, coefficients: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose rounding would depend on which other rows were asked for.
        return np.einsum("tk,kd->td", self._terms, coefficients)

    def _filtered(self, extra_floats: int = 0) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        floats = extra_floats + 2 * len(self._record) + (3 + self._filter.max_rank) * self._horizon
        for batch in self._filter.batches(len(self.draws), floats):
            filtered = self._filter.run(
                self.draws.coefficients[:, batch],
                self._mix[:, batch],
                record=self._record,
                horizon=self._horizon,
            )
            yield batch, filtered.moments, filtered.future
