"""Gradient descent with Adam (Kingma and Ba, 2015), on batches of examples drawn by weight.

Three things keep the result steady from seed to seed: shrinkage towards the start, the mean over
the later steps of a descent, and the mean over several descents.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from sktime_bsma._auto.learnt import Blocks, Names
from sktime_bsma._auto.score import resampled

_BATCH_SIZE = 96
_WARM_UP = 0.03  # of the steps
_AVERAGED = 0.5  # the share of the steps, at the end, whose coefficients are averaged
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples spread most evenly
_CHUNK = 512  # examples that are measured at once

Arrays = dict[str, jax.Array]
Loss = Callable[[Blocks, Arrays], tuple[jax.Array, jax.Array]]


class Problem(NamedTuple):
    """What to minimise, for one formula of one solver."""

    names: Names
    loss: Loss  # of one example, and the plain error that a benchmark would report
    data: Arrays  # with a first axis for the examples
    weights: np.ndarray  # of the examples
    start: Blocks
    shrinkage: float  # what a squared departure from the start costs


class Schedule(NamedTuple):
    """How to descend. The step size rises to `step_size`, and then falls to zero."""

    n_descents: int
    n_steps: int
    step_size: float


def descend(
    problem: Problem,
    schedule: Schedule,
    rng: np.random.Generator,
    first: Blocks | None = None,
    free: Blocks | None = None,
) -> Blocks:
    """Return the blocks that minimise the loss, from `first` or else the problem's start.

    Where `free` is 0, a coefficient is held at 0.
    """
    free = free or {name: np.ones(block.shape) for name, block in problem.start.items()}
    arguments = first or problem.start, free, problem.start, problem.shrinkage
    results = []
    for _ in range(schedule.n_descents):
        batches = _batches(problem.weights, schedule.n_steps, rng)
        results.append(_descend(problem.loss, schedule, problem.data, batches, *arguments))
    return {name: np.mean([each[name] for each in results], 0, float) for name in problem.start}


def errors_of(problem: Problem, blocks: Blocks) -> np.ndarray:
    """Return the plain error of every example."""
    return np.asarray(_errors_of(problem.loss, problem.data, blocks))


def _batches(weights: np.ndarray, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Return (steps, batch size) examples. Each epoch has every example as often as is due."""
    n_draws = n_steps * _BATCH_SIZE
    n_epochs = -(-n_draws // len(weights))
    offsets = (rng.random() + _GOLDEN_RATIO * np.arange(n_epochs)) % 1
    epochs = [rng.permutation(resampled(weights, len(weights), offset)) for offset in offsets]
    return np.concatenate(epochs)[:n_draws].reshape(n_steps, _BATCH_SIZE)


@partial(jax.jit, static_argnums=(0, 1))
def _descend(
    loss: Loss,
    schedule: Schedule,
    data: Arrays,
    batches: jax.Array,
    first: Blocks,
    free: Blocks,
    start: Blocks,
    shrinkage: float,
) -> Blocks:
    step_sizes = optax.warmup_cosine_decay_schedule(
        0, schedule.step_size, int(_WARM_UP * schedule.n_steps), schedule.n_steps
    )
    optimizer = optax.chain(optax.clip_by_global_norm(1), optax.adam(step_sizes, b2=0.99))

    def objective(blocks: Blocks, batch: Arrays) -> jax.Array:
        blocks = jax.tree.map(jnp.multiply, blocks, free)
        losses, _ = jax.vmap(loss, in_axes=(None, 0))(blocks, batch)
        departures = sum(jnp.sum((blocks[name] - start[name]) ** 2) for name in blocks)
        return losses.mean() + shrinkage * departures

    def step(state: tuple, rows: jax.Array) -> tuple[tuple, Blocks]:
        blocks, moments = state
        batch = {name: values[rows] for name, values in data.items()}
        updates, moments = optimizer.update(jax.grad(objective)(blocks, batch), moments)
        return (optax.apply_updates(blocks, updates), moments), blocks

    _, paths = jax.lax.scan(step, (first, optimizer.init(first)), batches)
    n_averaged = int(_AVERAGED * schedule.n_steps)
    return {name: path[-n_averaged:].mean(axis=0) * free[name] for name, path in paths.items()}


@partial(jax.jit, static_argnums=0)
def _errors_of(loss: Loss, data: Arrays, blocks: Blocks) -> jax.Array:
    return jax.lax.map(lambda example: loss(blocks, example)[1], data, batch_size=_CHUNK)
