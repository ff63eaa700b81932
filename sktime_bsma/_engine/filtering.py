"""The narrow interface to the compiled filter: arrays in, named results out."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._engine.kernels import kalman, recursions
from sktime_bsma._engine.kernels.lanes import WIDTH
from sktime_bsma._model.orders import Orders
from sktime_bsma._model.polynomials import times_differences

# Stands in for a flat prior on missing starting values. The error of that is about 1 / sd**2 and
# the rounding error about 1e-16 * sd, so both stay near 1e-10.
_DIFFUSE_SD = 1e6
# One call does at most this many multiplications and holds this many floats, so that Ctrl-C is
# noticed and memory does not grow with the number of models.
_WORK_PER_CALL = 5e8
_FLOATS_PER_CALL = 2**20


class Filtered(NamedTuple):
    """The outputs of `kalman.run_filter`, which describes them."""

    gram: np.ndarray
    log_det: np.ndarray
    moments: np.ndarray
    paths: np.ndarray
    future: np.ndarray  # the kernel's final vectors, carried forward by the AR recursion


@dataclass(frozen=True)
class Filter:
    """A series and its regressors, ready to be filtered under many sets of coefficients.

    Each set filters its own linear combination of the `responses` columns. That is how a draw
    subtracts its regression, and how a candidate model picks its transform.
    """

    orders: Orders
    observed: np.ndarray
    responses: np.ndarray
    regressors: np.ndarray

    @classmethod
    def of(cls, orders: Orders, observed: np.ndarray, responses: np.ndarray) -> "Filter":
        """Make a filter without regressors."""
        return cls(orders, observed, responses, np.empty((len(observed), 0)))

    @cached_property
    def max_rank(self) -> int:
        """The most columns that the gap factor can need."""
        rank = min(int((~self.observed).sum()), self.orders.lag_degree)
        _limits.GAP_STATE.check(rank * self.orders.lag_degree)
        return rank

    @cached_property
    def diffuse(self) -> np.ndarray:
        """Marks the steps that differencing leaves without a prediction."""
        n, n_start = len(self.observed), self.orders.n_start
        if self.observed[:n_start].all():
            return np.arange(n) < n_start
        # Gaps delay some of them. They are the steps whose variance grows with the prior's.
        plain = Filter.of(self.orders.without_coefficients(), self.observed, np.zeros((n, 1)))
        steps = np.where(self.observed, kalman.UNSCORED, kalman.MISSING)
        narrow, wide = (
            plain._run(np.empty((0, 1)), np.ones((1, 1)), steps, sd, np.arange(n)).moments[1, :, 0]
            for sd in (_DIFFUSE_SD, 10 * _DIFFUSE_SD)
        )
        return wide > 2 * narrow

    @cached_property
    def scored(self) -> np.ndarray:
        """Marks the steps that enter the likelihood."""
        return self.observed & ~self.diffuse

    @cached_property
    def _steps(self) -> np.ndarray:
        seen = np.where(self.diffuse, kalman.UNSCORED, kalman.SCORED)
        return np.where(self.observed, seen, kalman.MISSING)

    def _work_per_model(self) -> int:
        size, columns = self.orders.lag_degree + 1, self.regressors.shape[1] + 1
        return len(self.observed) * (size * (2 + columns + 4 * self.max_rank) + columns**2)

    def batches(self, n_models: int, extra_floats: int = 0) -> Iterator[slice]:
        """Split models into batches that each make one short call to `run`."""
        size = self.orders.lag_degree + 1
        floats = 6 * size + (self.regressors.shape[1] + 1) ** 2 + extra_floats
        work = self._work_per_model() + extra_floats * size
        batch = max(int(min(_WORK_PER_CALL / work, _FLOATS_PER_CALL / floats)) // WIDTH, 1) * WIDTH
        return (slice(start, min(start + batch, n_models)) for start in range(0, n_models, batch))

    def run(
        self,
        coefficients: np.ndarray,
        mix: np.ndarray,
        record: np.ndarray | None = None,
        noise: np.ndarray | None = None,
        horizon: int = 0,
    ) -> Filtered:
        """Filter under each column of `coefficients`, whose AR part must be stationary.

        `record` lists distinct steps whose one-step moments are wanted, `noise` drives simulated
        continuations, and `horizon` is the length of `future`.
        """
        return self._run(coefficients, mix, self._steps, _DIFFUSE_SD, record, noise, horizon)

    def _run(
        self,
        coefficients: np.ndarray,
        mix: np.ndarray,
        steps: np.ndarray,
        diffuse_sd: float,
        record: np.ndarray | None = None,
        noise: np.ndarray | None = None,
        horizon: int = 0,
    ) -> Filtered:
        n_models = coefficients.shape[1]
        width = n_models + -n_models % WIDTH
        ar, ma = self.orders.polynomials(_padded(coefficients, width))
        ar_lags, ma_lags = _lags(ar), _lags(ma)
        ar = ar[: ar_lags[-1] + 1]
        full_ar = times_differences(ar, self.orders.difference_lags)
        full_ar_lags = _lags(full_ar)
        generators = np.empty((2, max(ar_lags[-1], ma_lags[-1]) + 1, width))
        recursions.start_generators(ar, ar_lags, ma, ma_lags, generators)

        record_rows = np.full(len(steps), -1)
        if record is not None:
            record_rows[record] = np.arange(len(record))
        columns = self.regressors.shape[1] + 1
        out = Filtered(
            gram=np.zeros((columns, columns, width)),
            log_det=np.zeros(width),
            moments=np.zeros((2, 0 if record is None else len(record), width)),
            paths=np.empty((0, width)) if noise is None else _padded(noise, width),
            future=np.zeros((3 + self.max_rank if horizon else 0, horizon, width)),
        )
        model = (generators, ar, full_ar, full_ar_lags, self.orders.n_start, diffuse_sd)
        data = (steps, *self._arrays, _padded(mix, width), record_rows)
        is_slow = self._work_per_model() * width > 2 * _WORK_PER_CALL
        _call(kalman.run_filter, (*model, self.max_rank, *data, *out), is_slow)
        if horizon:
            recursions.divide(out.future, full_ar, full_ar_lags)
        return Filtered(*(array[..., :n_models] for array in out))

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        # Any other layout, or a read-only array, would make Numba compile the kernel again.
        return tuple(
            np.require(array, float, ["C", "W"]) for array in (self.regressors, self.responses)
        )


def innovations(orders: Orders, observed: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Difference each column, bridging gaps: the standardized innovations of the scored steps."""
    plain = Filter.of(orders.without_coefficients(), observed, columns)
    rows, count = np.flatnonzero(plain.scored), columns.shape[1]
    mean, variance = plain.run(np.empty((0, count)), np.eye(count), record=rows).moments
    return (columns[rows] - mean) / np.sqrt(variance)


def _padded(array: np.ndarray, width: int) -> np.ndarray:
    padded = np.zeros((len(array), width))
    padded[:, : array.shape[1]] = array
    return padded


def _lags(polynomial: np.ndarray) -> np.ndarray:
    return np.flatnonzero(polynomial.any(axis=1)).copy()


def _call(kernel: Callable[..., None], arguments: tuple[object, ...], is_slow: bool) -> None:
    """Run a kernel; a slow one gets a thread, since compiled code cannot hear Ctrl-C."""
    if not is_slow:
        return kernel(*arguments)
    errors: list[Exception] = []

    def work() -> None:
        try:
            kernel(*arguments)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    if errors:
        raise errors[0]
