"""Draws of which shortlisted shocks are there, and of their sizes."""

import numpy as np

from sktime_bsma._engine.kernels.inclusion import Chain, Problem, sample_inclusion
from sktime_bsma._engine.prediction.shocks import Events
from sktime_bsma._terms.shocks.screening import Shortlist
from sktime_bsma._terms.shocks.stretch import Stretch

_WARMUP = 30  # sweeps
_BLOCK = 70  # shocks, about; an accepted move costs the square of that
_RIVAL_CORRELATION, _RIVALS_EACH = 0.45, 5


def draw_inclusion(
    stretch: Stretch, listed: Shortlist, floor: float, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Mark, in a row per draw, the listed shocks that are there.

    A long list is cut at quiet times into blocks. Each is sampled given one state of the others.
    """
    k = len(listed.shocks)
    gram = np.empty((k + 1, k + 1))
    gram[:k, :k], gram[k, k] = listed.gram, stretch.squares[0]
    gram[k, :k] = gram[:k, k] = stretch.scores[0, listed.shocks]
    included, state = np.empty((n_draws, k), dtype=bool), listed.start.copy()
    for block in _blocks(listed.shocks % stretch.n):
        start, state[block] = state[block], False
        own, given = np.append(block, k), np.flatnonzero(state)
        across = gram[given][:, own]
        left = gram[own][:, own] - across.T @ np.linalg.solve(gram[given][:, given], across)
        sds = np.sqrt(np.abs(np.diag(left)[:-1]))
        rivals = np.argwhere(
            np.triu(np.abs(left[:-1, :-1]) > _RIVAL_CORRELATION * np.outer(sds, sds), 1)
        )
        problem = Problem(
            np.ascontiguousarray(left),
            float(stretch.dof),
            float(floor),
            listed.log_odds[block] + listed.bonus[block] @ state,
            np.ascontiguousarray(listed.bonus[block][:, block]),
            rivals[rng.permutation(len(rivals))[: _RIVALS_EACH * len(block)]],
        )
        thresholds = rng.standard_exponential((_WARMUP + n_draws, len(block) + len(problem.rivals)))
        chain = Chain(start, thresholds, np.zeros((n_draws, len(block)), bool), np.empty(len(own)))
        sample_inclusion(problem, chain)
        included[:, block], state[block] = chain.included, chain.included[-1]
    return included


def _blocks(steps: np.ndarray) -> list[np.ndarray]:
    """Split the shocks by time, at the widest gap in the middle third, until each part is small."""
    done, waiting = [], [np.argsort(steps, kind="stable")]
    while waiting:
        block = waiting.pop()
        if len(block) <= 1.5 * _BLOCK:
            done.append(block)
        else:
            third = len(block) // 3
            cut = third + 1 + np.diff(steps[block[third:-third]]).argmax()
            waiting += [block[cut:], block[:cut]]
    return done


def with_sizes(
    stretch: Stretch,
    listed: Shortlist,
    included: np.ndarray,
    floors: np.ndarray,
    rng: np.random.Generator | None = None,
) -> Events:
    """Draw each scenario's sizes under every transform, from the same normal noise, if any."""
    counts = included.sum(axis=1)
    width = max(counts.max(), 1)
    picks = np.argsort(~included, axis=1, kind="stable")[:, :width]
    real = np.arange(width) < counts[:, None]
    k = len(listed.shocks)
    padded = np.eye(k + width)  # scenarios with fewer shocks are filled up with dummies
    padded[:k, :k] = listed.gram
    places = np.where(real, picks, k + np.arange(width))
    grams = padded.take(places[:, :, None] * len(padded) + places[:, None, :])
    scores = stretch.scores.T[listed.shocks[picks]] * real[:, :, None]
    # Each pair of scenarios has opposite noise, so that little of it is left in the mean.
    noise = np.zeros((*picks.shape, 1)) if rng is None else rng.normal(size=(*picks.shape, 1))
    noise[1::2] = -noise[:-1:2]
    solved = np.linalg.solve(grams, np.dstack([scores, np.linalg.cholesky(grams) @ noise]))
    means, spreads = solved[..., :-1], solved[..., -1:]
    squares = np.maximum(stretch.squares - (means * scores).sum(axis=1), 0) + floors
    sizes = means + spreads * np.sqrt(squares / stretch.dof)[:, None, :]
    kinds, steps = np.divmod(listed.shocks[picks[real]].astype(np.int32), stretch.n)
    return Events(np.nonzero(real)[0].astype(np.int32), steps, kinds, sizes[real].T)
