"""Draws of which shortlisted shocks are there, and of their sizes."""

import numpy as np

from sktime_bsma._effects.shocks.record import Events
from sktime_bsma._effects.shocks.shortlist import Shortlist
from sktime_bsma._effects.shocks.stretch import Stretch
from sktime_bsma._kernels.inclusion import Chain, Problem, sample_inclusion

_WARMUP = 30  # sweeps
_LARGEST_BLOCK = 105  # shocks; an accepted move costs the square of that
_CUT_PARTS = 3  # a larger block is cut within the middle one of so many equal parts
# Rivals are two shocks that explain much the same, so the sampler also tries to swap them.
_RIVAL_CORRELATION = 0.45
_RIVALS_EACH = 5  # the most pairs of rivals, per shock


def draw_inclusion(
    stretch: Stretch, listed: Shortlist, floor: float, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Mark, in a row per draw, the listed shocks that are there.

    A long list is cut at quiet times into blocks. Each is sampled given one state of the others.
    """
    k = len(listed.shocks)
    gram = np.empty((k + 1, k + 1))  # of the shocks and, last, the series
    gram[:k, :k] = listed.gram
    gram[k, k] = stretch.squares[0]
    gram[k, :k] = gram[:k, k] = stretch.scores[0, listed.shocks]
    included = np.empty((n_draws, k), dtype=bool)
    state = listed.start.copy()
    for block in _blocks(listed.shocks % stretch.n):
        start = state[block]
        state[block] = False
        rows = np.append(block, k)
        given = np.flatnonzero(state)
        across = gram[given][:, rows]
        # The block's cross-products, with the other blocks' shocks regressed out.
        partial = gram[rows][:, rows] - across.T @ np.linalg.solve(gram[given][:, given], across)
        sds = np.sqrt(np.abs(np.diag(partial)[:-1]))
        are_rivals = np.abs(partial[:-1, :-1]) > _RIVAL_CORRELATION * np.outer(sds, sds)
        rivals = np.argwhere(np.triu(are_rivals, 1))
        problem = Problem(
            np.ascontiguousarray(partial),
            float(stretch.dof),
            float(floor),
            listed.log_odds[block] + listed.bonus[block] @ state,
            np.ascontiguousarray(listed.bonus[block][:, block]),
            rivals[rng.permutation(len(rivals))[: _RIVALS_EACH * len(block)]],
        )
        thresholds = rng.standard_exponential((_WARMUP + n_draws, len(block) + len(problem.rivals)))
        chain = Chain(start, thresholds, np.zeros((n_draws, len(block)), bool), np.empty(len(rows)))
        sample_inclusion(problem, chain)
        included[:, block] = chain.included
        state[block] = chain.included[-1]
    return included


def _blocks(steps: np.ndarray) -> list[np.ndarray]:
    """Split the shocks by time, at the widest gap in the middle third, until each part is small."""
    done = []
    waiting = [np.argsort(steps, kind="stable")]
    while waiting:
        block = waiting.pop()
        if len(block) <= _LARGEST_BLOCK:
            done.append(block)
        else:
            margin = len(block) // _CUT_PARTS
            cut = margin + 1 + np.diff(steps[block[margin:-margin]]).argmax()
            waiting += [block[cut:], block[:cut]]
    return done


def with_sizes(
    stretch: Stretch,
    listed: Shortlist,
    included: np.ndarray,
    floors: np.ndarray,
    rng: np.random.Generator | None = None,
) -> Events:
    """Draw each scenario's sizes under every transform, from the same normal noise, if any.

    `included` is (scenarios, listed shocks). Most shocks are in every scenario, so their block of
    the regression is factored once, and each scenario solves only for its other shocks.
    """
    sure = included.all(axis=0)
    gram = listed.gram
    scores = stretch.scores.T[listed.shocks]
    # Each pair of scenarios has opposite noise, so that little of it is partial_scores in the mean.
    noise = np.zeros(included.shape) if rng is None else rng.normal(size=included.shape)
    noise[1::2] = -noise[:-1:2]
    root = np.linalg.inv(np.linalg.cholesky(gram[sure][:, sure]))
    across = root @ gram[sure][:, ~sure]
    explained = root @ scores[sure]
    partial_scores = scores[~sure] - across.T @ explained

    # The last axis has the mean under each transform, and then the departure at unit variance.
    solved = np.empty((*included.shape, scores.shape[1] + 1))
    partial_gram = gram[~sure][:, ~sure] - across.T @ across
    others = _solve_subsets(partial_gram, partial_scores, included[:, ~sure], noise[:, ~sure])
    solved[:, ~sure] = others
    by_scenario = np.broadcast_to(explained, (len(noise), *explained.shape))
    whitened = np.dstack([by_scenario, noise[:, sure]])
    solved[:, sure] = root.T @ (whitened - across @ others)
    means = solved[..., :-1]
    spreads = solved[..., -1:]
    squares = np.maximum(stretch.squares - (means * scores).sum(axis=1), 0) + floors
    sizes = means + spreads * np.sqrt(squares / stretch.dof)[:, None, :]
    owners, places = np.nonzero(included)
    kinds, steps = np.divmod(listed.shocks[places].astype(np.int32), stretch.n)
    return Events(owners.astype(np.int32), steps, kinds, sizes[included].T, stretch.decays)


def _solve_subsets(
    gram: np.ndarray, scores: np.ndarray, included: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Regress on each row's included columns, and add a normal departure; the rest get zeros."""
    counts = included.sum(axis=1)
    k = len(gram)
    width = counts.max()
    picks = np.argsort(~included, axis=1, kind="stable")[:, :width]
    real = np.arange(width) < counts[:, None]
    rows = np.arange(len(picks))[:, None]
    padded = np.eye(k + width)  # rows with fewer columns are filled up with dummies
    padded[:k, :k] = gram
    places = np.where(real, picks, k + np.arange(width))
    grams = padded.take(places[:, :, None] * len(padded) + places[:, None, :])
    sides = np.dstack([scores[picks], np.linalg.cholesky(grams) @ noise[rows, picks, None]])
    solved = np.zeros((*included.shape, sides.shape[-1]))
    solved[rows, picks] = np.linalg.solve(grams, sides * real[:, :, None])
    return solved
