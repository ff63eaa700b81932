"""Forecasts given a draw, which are Gaussian on the transformed scale."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from sktime_bsma._arima.design import Sample, intercept_column
from sktime_bsma._arima.draws import Draws
from sktime_bsma._arima.filtering import Filter
from sktime_bsma._forecast.future_shocks import FutureShocks
from sktime_bsma._kernels.kalman import Filtered

# The variance to come is in doubt, as if it had been estimated from so many values. Its factors are
# stratified, so that few draws suffice, and shuffled by a stride that shares no factor with them.
_VARIANCE_DOF = 30.0
_STRATA = 64
_TAIL_FACTORS = _VARIANCE_DOF / chdtri(
    _VARIANCE_DOF, (np.arange(_STRATA) * 27 % _STRATA + 0.5) / _STRATA
)


class ConditionalForecast:
    """Draws, filtered through a series, at chosen positions of that series.

    A position inside the series gets its one-step prediction; one past the last observation gets
    a forecast. Results have a row per position, NaN where undefined, and a column per draw, on the
    transformed scale.
    """

    def __init__(
        self,
        draws: Draws,
        sample: Sample,
        positions: np.ndarray,
        X: np.ndarray,
        future_shocks: FutureShocks | None = None,
    ) -> None:
        orders = draws.orders
        x_centre = draws.x_centre
        self._coefficients = np.ascontiguousarray(draws.coefficients)
        self._regression = np.ascontiguousarray(draws.regression)
        self._sigma2 = draws.sigma2
        self._ids = np.asarray(draws.ids)

        seen = np.flatnonzero(sample.observed[: positions.max() + 1])
        first = seen[0] if len(seen) and (orders.n_start or future_shocks) else 0
        n = seen[-1] + 1 - first if len(seen) else 0
        y, X_seen = sample.y[first : first + n], sample.X[first : first + n]
        positions, observed = positions - first, ~np.isnan(y)

        trend = intercept_column(orders, max(n, positions.max() + 1, 1))
        columns = np.column_stack([draws.transform.forward(y), trend[:n], X_seen - x_centre])
        self._filter = Filter.of(orders, observed, np.where(observed[:, None], columns, 0))
        self._mix = np.vstack([np.ones(len(draws)), -self._regression])
        self._rows, self._n = np.maximum(positions, 0), n
        self._terms = np.column_stack([trend[self._rows], X - x_centre])

        diffuse = self._filter.diffuse
        has_started = np.sum(diffuse & observed) == orders.n_start
        self._inside = (positions >= 0) & (positions < n)
        self._inside[self._inside] = ~diffuse[positions[self._inside]]
        self._ahead = (positions >= n) & has_started
        self._record, self._repeats = np.unique(positions[self._inside], return_inverse=True)
        self._steps = positions[self._ahead] - n
        self._horizon = int(self._steps.max(initial=-1)) + 1

        self._future_shocks = future_shocks if n else None

    def moments(self, knowing_shocks: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and standard deviations.

        A prediction foresees no shock at its own step, unless `knowing_shocks`, which also leaves
        out the volatility: errors are then those that the model takes for white noise.
        """
        mean, variance = np.full((2, len(self._terms), len(self._sigma2)), np.nan)
        for batch, filtered, effects in self._filtered():
            inside, future = filtered.moments[:, self._repeats], filtered.future
            mean[self._inside, batch], variance[self._inside, batch] = inside
            if self._horizon:
                state, gain, decay, gaps = future[0], future[1], future[2], future[3:]
                spread = np.cumsum(gain**2 - decay**2, axis=0) + (gaps**2).sum(axis=0)
                mean[self._ahead, batch] = state[self._steps]
                variance[self._ahead, batch] = spread[self._steps]
            mean[:, batch] += effects
            if self._future_shocks and len(self._record) and not knowing_shocks:
                onsets = self._future_shocks.onsets(self._n, self._ids[batch])
                mean[self._inside, batch] -= onsets[self._rows[self._inside]]
        if np.isnan(mean[self._inside | self._ahead]).any():
            raise ValueError(
                "Some draws lie too near a unit root to filter this series. Fit again with more "
                "differencing (d or D)."
            )
        sigma2 = self._sigma2 if knowing_shocks else self._variances(self._rows)
        return mean + self._fitted_terms(), np.sqrt(np.maximum(variance, 1) * sigma2)

    def correlations(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield batches of draws with their correlations between positions, draws first.

        One-step errors inside the series are uncorrelated with everything else.
        """
        size, ahead = len(self._terms), np.flatnonzero(self._ahead)
        lags = self._steps[:, None] - np.arange(self._horizon)
        for batch, filtered, _ in self._filtered(2 * lags.size + 2 * size**2):
            numbers = np.arange(len(self._sigma2))[batch]
            # A batch is never smaller than a block of the filter, which can be too large here.
            for own in np.array_split(np.arange(len(numbers)), min(1 + size // 500, len(numbers))):
                correlation = np.tile(np.eye(size), (len(own), 1, 1))
                if self._horizon:
                    future = filtered.future[:, :, own].transpose(0, 2, 1)
                    gain, decay = (future[i][:, np.maximum(lags, 0)] * (lags >= 0) for i in (1, 2))
                    gaps = future[3:, :, self._steps].transpose(1, 2, 0)
                    cov = gain @ gain.mT - decay @ decay.mT + gaps @ gaps.mT
                    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
                    correlation[:, ahead[:, None], ahead] = cov / sd[:, :, None] / sd[:, None, :]
                yield slice(numbers[own[0]], numbers[own[-1]] + 1), correlation

    def simulate(self, rng: np.random.Generator, given: np.ndarray | None = None) -> np.ndarray:
        """Return one joint future per draw. `given` has standard errors for the last steps."""
        paths = np.full((len(self._terms), len(self._sigma2)), np.nan)
        # Drawn a step at a time, so that a longer horizon extends the same paths.
        noise = rng.normal(size=(self._horizon, len(self._sigma2)))
        if given is not None and self._horizon:
            noise[-len(given) :] = given
        noise *= np.sqrt(self._noise_variances())
        for batch, filtered, effects in self._filtered(self._horizon, noise):
            paths[self._ahead, batch] = filtered.paths[self._steps]
            paths[:, batch] += effects
        return paths + self._fitted_terms()

    def _noise_variances(self) -> np.ndarray:
        return self._variances(np.array([self._n]))

    def _fitted_terms(self) -> np.ndarray:
        # Not a matrix product, whose rounding would depend on which other rows were asked for.
        return np.einsum("tk,kd->td", self._terms, self._regression)

    def _variances(self, at: np.ndarray) -> np.ndarray:
        """Return the error variance that each draw forecasts these steps with."""
        if self._future_shocks is None:
            return self._sigma2
        volatility = self._future_shocks.volatility(at)[:, None]
        return self._sigma2 * volatility * _TAIL_FACTORS[self._ids % _STRATA]

    def _filtered(
        self, extra_floats: int = 0, noise: np.ndarray | None = None
    ) -> Iterator[tuple[slice, Filtered, np.ndarray | float]]:
        """Yield each batch of draws, its filter's results, and its shocks' effect at each row."""
        horizon, future_shocks = self._horizon * (noise is None), self._future_shocks
        floats = extra_floats + 2 * len(self._record) + (3 + self._filter.max_rank) * horizon
        for batch in self._filter.batches(len(self._sigma2), floats, future_shocks is not None):
            shocks = None
            if future_shocks is not None:
                length = max(self._n, self._rows.max() + 1)
                shocks = future_shocks.effects(length, self._ids[batch])
            filtered = self._filter.run(
                self._coefficients[:, batch],
                self._mix[:, batch],
                self._record,
                None if noise is None else noise[:, batch],
                horizon,
                None if shocks is None else -shocks[: self._n],
            )
            yield batch, filtered, 0.0 if shocks is None else shocks[self._rows]
