"""What the rest of the fit asks of a solver: losses, forecasts and psi weights for its models."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._auto.bank import Arimas, padded
from sktime_bsma._kernels.lanes import WIDTH
from sktime_bsma._kernels.streamed_bank import Pairs

RECENCIES = ("all", "recent", "latest")  # the past errors that a loss counts
GOLDEN_FRACTION = 0.6180339887  # its multiples, modulo 1, spread evenly and keep to no season


class Responses(NamedTuple):
    """The series under each transform and each choice of effects, a row each.

    The arrays are (responses, steps), from the first value to the last.
    """

    z: np.ndarray  # less the effects, and NaN at gaps
    terms: np.ndarray  # the effect of the terms
    shocks: np.ndarray  # the effect of the shocks, as far as a forecast could foresee it
    transforms: tuple[Transform, ...]


class Evidence(NamedTuple):
    """How each model did on each response: arrays of (responses, models)."""

    losses: np.ndarray  # with a first axis for the kind of loss; infinite if it was not run
    sigmas: np.ndarray  # the sd of the one-step errors
    least: np.ndarray  # (responses,): the best model's loss per value, at near leads


class Solver(Protocol):
    """A bank of models, and the means to run them."""

    @property
    def name(self) -> str:
        """The key of its learnt numbers."""

    @property
    def loss_names(self) -> tuple[str, ...]:
        """The name of each kind of loss in its evidence."""

    @property
    def arimas(self) -> Arimas:
        """The regular parts, which repeat in turn through the models."""

    @property
    def attributes(self) -> dict[str, np.ndarray]:
        """What the prior over models may depend on, a value per model."""

    @property
    def seasonal_factors(self) -> "SeasonalFactors":
        """The seasons of each model."""

    def evidence(
        self, responses: Responses, y: np.ndarray, squares: np.ndarray, log_dets: np.ndarray
    ) -> Evidence:
        """Score every model.

        In `y`, each shock is undone where it starts. `squares` and `log_dets`, each (responses,),
        are what a response's effects add to a sum of squares and to the log determinant.
        """

    def backtest(self, observed: np.ndarray) -> Pairs:
        """Return the past forecasts whose errors the spread should see."""

    def moments(
        self, z: np.ndarray, weights: np.ndarray, pairs: Pairs, by_model: bool = False
    ) -> np.ndarray:
        """Return the weighted sums of forecasts and of their squares: (2, responses, pairs).

        With `by_model` nothing is summed, and the last axis has the models.
        """

    def sds(self, observed: np.ndarray, leaders: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the sd of each forecast in error sds, a column for each of these models."""


class SeasonalFactors(NamedTuple):
    """Factors (1 + Theta B**s) / (1 - Phi B**s), where a Phi of 1 is a difference.

    The arrays have a row per factor and a column per model. Periods may repeat.
    """

    periods: tuple[int, ...]
    Phi: np.ndarray
    Theta: np.ndarray
    multiplies: np.ndarray  # the regular part; else it adds to it, and echoes an error alone


def psi_weights(solver: Solver, leaders: np.ndarray, count: int) -> np.ndarray:
    """Return the psi weights of some models, with their seasons: (count, leaders)."""
    psi = solver.arimas.psi(count)[:, leaders % len(solver.arimas)]
    factors = solver.seasonal_factors
    for i, period in enumerate(factors.periods):
        Phi = factors.Phi[i, leaders]
        Theta = factors.Theta[i, leaders]
        multiplies = factors.multiplies[i, leaders]
        cycles = np.arange(len(psi[period::period]))[:, None]
        psi[period::period] += ~multiplies * (Phi + Theta) * Phi**cycles
        if multiplies.any():
            psi = echoed(psi, period, multiplies * (1 + Theta))
    return psi


def echoed(rows: np.ndarray, period: int, gain: np.ndarray | float) -> np.ndarray:
    """Add to each row `gain` times the sum of those that lie whole cycles before it."""
    n_rows, n_columns = rows.shape
    n_cycles = math.ceil(n_rows / period)
    cycles = padded(rows, n_cycles * period).reshape(n_cycles, period, n_columns)
    earlier = cycles.cumsum(axis=0) - cycles
    return rows + gain * earlier.reshape(-1, n_columns)[:n_rows]


def slots_for(weights: np.ndarray, by_model: bool) -> np.ndarray:
    """Tell the kernels where each block of models adds its forecasts; -1 if it has no weight."""
    is_used = weights.reshape(len(weights), -1, WIDTH).any(axis=2)
    blocks = np.arange(is_used.size).reshape(is_used.shape)  # (responses, blocks)
    return np.where(is_used, blocks if by_model else blocks // is_used.shape[1], -1)


def summed(moments: np.ndarray, n_responses: int, by_model: bool) -> np.ndarray:
    """Turn the kernels' (slots, pairs, 2 WIDTH) into what `Solver.moments` returns."""
    # The axes are responses, blocks, pairs, the two moments, and the models of a block.
    n_pairs = moments.shape[1]
    if by_model:
        blocks = moments.reshape(n_responses, -1, n_pairs, 2, WIDTH)
        return np.einsum("rbpmw->mrpbw", blocks).reshape(2, n_responses, n_pairs, -1)
    return np.einsum("rpmw->mrp", moments.reshape(n_responses, n_pairs, 2, WIDTH))
