"""The narrow interface to the compiled filter: arrays in, named results out."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.orders import Orders
from sktime_bsma._arima.polynomials import difference
from sktime_bsma._kernels import kalman
from sktime_bsma._kernels.alignment import aligned_empty, aligned_zeros
from sktime_bsma._kernels.kalman import Filtered, Plan, Polynomial
from sktime_bsma._kernels.lanes import WIDTH

# Stands in for a flat prior on missing starting values. The error of that is about 1 / sd**2 and
# the rounding error about 1e-16 * sd, so both stay near 1e-10.
_DIFFUSE_SD = 1e6
# One call does at most this many multiplications and holds this many floats, so that Ctrl-C is
# noticed and memory does not grow with the number of models.
_WORK_PER_CALL = 5e8
_FLOATS_PER_CALL = 2**20
_FLOATS_PER_MODEL = 100  # about, for its coefficients and what callers derive from them
_MOST_MIXED = 32  # responses; BLAS combines more of them faster than the kernel does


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

    @cached_property
    def _work_per_model(self) -> int:
        size = self.orders.lag_degree + 1
        columns = self.regressors.shape[1] + 1
        n_steps = max(len(self.observed), 1)  # a prediction of the first steps has no past
        return n_steps * (size * (2 + columns + 4 * self.max_rank) + columns**2)

    def batches(
        self, n_models: int, extra_floats: int = 0, own_rows: bool = False
    ) -> Iterator[slice]:
        """Split models into batches that each make one short call to `run`.

        With `own_rows`, each model holds a series of its own.
        """
        floats = (self.regressors.shape[1] + 1) ** 2 + extra_floats + _FLOATS_PER_MODEL
        floats += (own_rows or self.responses.shape[1] > _MOST_MIXED) * len(self.observed)
        work = self._work_per_model + extra_floats * (self.orders.lag_degree + 1)
        batch = max(int(min(_WORK_PER_CALL / work, _FLOATS_PER_CALL / floats)) // WIDTH, 1) * WIDTH
        return (slice(start, min(start + batch, n_models)) for start in range(0, n_models, batch))

    def run(
        self,
        coefficients: np.ndarray,
        mix: np.ndarray,
        record: np.ndarray | None = None,
        noise: np.ndarray | None = None,
        horizon: int = 0,
        own: np.ndarray | None = None,
    ) -> Filtered:
        """Filter under each column of `coefficients`, whose AR part must be stationary.

        `record` lists distinct steps whose one-step moments are wanted, `noise` drives simulated
        continuations, and `horizon` is the length of `future`, which is carried forward by the AR
        recursion. `own` has a column to add to each model's response.
        """
        if record is None and noise is None and not horizon and (plain := self._differenced):
            own = None if own is None else difference(own, self.orders.difference_lags)
            return plain._run(coefficients, mix, plain._steps, _DIFFUSE_SD, own=own)
        return self._run(coefficients, mix, self._steps, _DIFFUSE_SD, record, noise, horizon, own)

    @cached_property
    def _differenced(self) -> "Filter | None":
        """Without gaps, the differences have the same likelihood, and fewer lags and steps."""
        lags = self.orders.difference_lags
        if not (lags and self.observed.all()):
            return None
        columns = (difference(each, lags) for each in (self.responses, self.regressors))
        return Filter(self.orders.without_differences(), self.observed[sum(lags) :], *columns)

    def _run(
        self,
        coefficients: np.ndarray,
        mix: np.ndarray,
        steps: np.ndarray,
        diffuse_sd: float,
        record: np.ndarray | None = None,
        noise: np.ndarray | None = None,
        horizon: int = 0,
        own: np.ndarray | None = None,
    ) -> Filtered:
        n_models, n_recorded = coefficients.shape[1], 0 if record is None else len(record)
        width, columns = n_models + -n_models % WIDTH, self.regressors.shape[1] + 1
        out = Filtered(
            gram=aligned_zeros(columns, columns, width),
            log_det=np.zeros(width),
            moments=aligned_zeros(2, n_recorded, width),
            paths=_padded(noise, width),
            future=np.zeros((3 + self.max_rank if horizon else 0, horizon, width)),
        )
        record_rows = np.full(len(steps), -1)
        if record is not None:
            record_rows[record] = np.arange(n_recorded)
        regressors, responses = self._arrays
        if len(mix) > _MOST_MIXED:
            mixed = responses @ _padded(mix, width)
            mixed[:, :n_models] += 0.0 if own is None else own
            responses, mix, own = np.empty((len(responses), 0)), mix[:0], mixed
        else:
            own = _padded(own, width)
        series = kalman.Series(
            steps,
            regressors,
            responses,
            _padded(mix, width),
            own,
            record_rows,
            diffuse_sd,
        )
        plan = plan_for(self.orders, coefficients)
        room = self._room(plan)
        arguments = _padded(coefficients, width), plan, series, room, out
        _call(kalman.run_filter, arguments, self._work_per_model * width > 2 * _WORK_PER_CALL)
        return Filtered(*[array[..., :n_models] for array in out])

    def _room(self, plan: kalman.Plan) -> kalman.Room:
        """Make the room that the kernel works in."""
        ar_degree, ma_degree = int(plan.full_ar.lags[-1]), int(plan.ma.lags[-1])
        size, columns = max(ar_degree, ma_degree) + 1, self.regressors.shape[1] + 1
        shapes = (
            (columns, 1 << (size - 1).bit_length()),
            (self.max_rank + 1, size),
            (6, max(size + ma_degree + 2, columns)),
            (1, plan.full_ar.first + ar_degree + 1),
        )
        return kalman.Room(*(aligned_empty(count, length * WIDTH) for count, length in shapes))

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        # Any other layout, or a read-only array, would make Numba compile the kernel again.
        regressors = np.require(self.regressors, float, ["C", "W"])
        return regressors, np.require(self.responses, float, ["C", "W"])


def innovations(
    orders: Orders,
    observed: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray | None = None,
) -> np.ndarray:
    """Return each column's standardized one-step errors at the scored steps, bridging gaps.

    Without `coefficients` the model is white noise, so this differences the columns.
    """
    if coefficients is None:
        orders, coefficients = orders.without_coefficients(), np.empty(0)
        if observed.all():
            return difference(columns, orders.difference_lags)
    bare = Filter.of(orders, observed, columns[:, :0])
    rows = np.flatnonzero(bare.scored)
    errors = np.empty((len(rows), columns.shape[1]))
    for batch in bare.batches(columns.shape[1], 2 * len(rows), own_rows=True):
        some = columns[:, batch]
        each = np.repeat(coefficients[:, None], some.shape[1], axis=1)
        mean, variance = bare.run(each, each[:0], record=rows, own=some).moments
        errors[:, batch] = (some[rows] - mean) / np.sqrt(variance[:, :1])
    return errors


def _padded(array: np.ndarray | None, width: int) -> np.ndarray:
    """Copy an array, adding columns of zeros up to `width`; None has no rows."""
    if array is None:
        return np.empty((0, width))
    wide = aligned_empty(len(array), width)
    wide[:, : array.shape[1]] = array
    wide[:, array.shape[1] :] = 0
    return wide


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


def plan_for(orders: Orders, coefficients: np.ndarray) -> Plan:
    """Leave out the rows of coefficients that are all zero, so that they cost nothing."""
    return _plan(orders, coefficients.any(axis=1).tobytes())


@lru_cache(maxsize=512)
def _plan(orders: Orders, used: bytes) -> Plan:
    one, products = orders.n_coefficients, []

    def multiply_out(first: int, is_ar: bool, differences: tuple[int, ...]) -> Polynomial:
        lags, sign = {0}, -1 if is_ar else 1
        products.append((first, one, one, 1))

        def times(terms: list[tuple[int, int]]) -> None:
            for lag in sorted(lags, reverse=True):  # from the top, so that it can work in place
                for shift, row in terms:
                    products.append((first + lag + shift, first + lag, row, sign))
                    lags.add(lag + shift)

        for factor in orders.factors:
            if factor.is_ar == is_ar:
                rows = enumerate(range(factor.rows.start, factor.rows.stop), start=1)
                times([(j * factor.period, row) for j, row in rows if used[row]])
            if factor.block == "Theta" and factor.period == orders.periods[1] and not is_ar:
                for row, (j, k) in enumerate(orders.lambda_pairs, orders.lambda_rows.start):
                    products.append((first + j + k * factor.period, one, row, 1))
                    lags.add(j + k * factor.period)
        for lag in differences:
            times([(lag, one)])
        return Polynomial(first, np.array(sorted(lags)))

    ar = multiply_out(one + 1, True, ())
    ma = multiply_out(ar.first + int(ar.lags[-1]) + 1, False, ())
    full_ar = multiply_out(ma.first + int(ma.lags[-1]) + 1, True, orders.difference_lags)
    return Plan(np.array(products), ar, ma, full_ar, orders.n_start)
