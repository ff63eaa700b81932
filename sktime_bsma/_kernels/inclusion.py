"""Metropolis sampling of which columns a conjugate regression has.

The cross-products are kept swept on the columns that are in (Goodnight, 1979). The evidence for
adding, dropping or exchanging a column can then be read off, and only an accepted move costs work.
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import helper, kernel

_NEGLIGIBLE = 1e-24  # a squared correlation: distant shocks have nothing to do with each other


class Problem(NamedTuple):
    """Cross-products of k columns, their prior precisions included, and then of the response."""

    gram: np.ndarray
    dof: float
    floor: float  # added to the sum of squares
    log_odds: np.ndarray  # for each column, with half the log of its prior precision
    bonus: np.ndarray  # (k, k): added to the log prior for each pair that is in
    rivals: np.ndarray  # (pairs, 2): columns that may take each other's place


class Chain(NamedTuple):
    """A start, the random numbers, and room for the draws."""

    start: np.ndarray
    thresholds: np.ndarray  # standard exponential, a row per sweep
    included: np.ndarray  # (draws, k), from the last sweeps
    room: np.ndarray  # k + 1 floats


@helper
def _flip(
    swept: np.ndarray,
    inside: np.ndarray,
    field: np.ndarray,
    bonus: np.ndarray,
    pivots: np.ndarray,
    k: int,
) -> None:
    sign, inverse = -1.0 if inside[k] else 1.0, 1.0 / swept[k, k]
    for i in range(len(swept)):
        pivots[i] = swept[k, i]  # a copy, so that the compiler may vectorise
    for i in range(len(swept)):
        weight = pivots[i] * inverse
        if abs(weight * pivots[i]) > _NEGLIGIBLE * abs(swept[i, i]):
            for j in range(len(swept)):
                swept[i, j] -= weight * pivots[j]
    for i in range(len(swept)):
        swept[i, k] = swept[k, i] = sign * pivots[i] * inverse
    swept[k, k] = -inverse
    inside[k] = not inside[k]
    for i in range(len(field)):
        field[i] += sign * bonus[k, i]


@kernel
def sample_inclusion(problem: Problem, chain: Chain) -> None:
    """Fill `chain.included`. The arrays `gram`, `log_odds` and `start` are overwritten."""
    swept, field, bonus, rivals = problem.gram, problem.log_odds, problem.bonus, problem.rivals
    inside, k = chain.start, len(field)
    for i in range(k):
        if inside[i]:
            inside[i] = False
            _flip(swept, inside, field, bonus, chain.room, i)

    n_sweeps = len(chain.thresholds)
    for sweep in range(n_sweeps):
        for move in range(k + len(rivals)):
            if move < k:
                i, j = move, -1
                pivot, prior = (-swept[i, i], -field[i]) if inside[i] else (swept[i, i], field[i])
                explained = swept[i, k] ** 2 / swept[i, i]
            else:
                i, j = rivals[move - k, 0], rivals[move - k, 1]
                if inside[i] == inside[j]:
                    continue
                if inside[j]:
                    i, j = j, i
                ratio = swept[i, j] / swept[i, i]
                left = swept[j, j] - ratio * swept[i, j]
                pivot, prior = -swept[i, i] * left, field[j] - bonus[i, j] - field[i]
                explained = swept[i, k] ** 2 / swept[i, i]
                explained += (swept[j, k] - ratio * swept[i, k]) ** 2 / left
            squares = swept[k, k] + problem.floor
            if pivot > 0 and explained < squares:
                deviance = problem.dof * math.log(1 - explained / squares) + math.log(pivot)
                if prior - deviance / 2 + chain.thresholds[sweep, move] > 0:
                    _flip(swept, inside, field, bonus, chain.room, i)
                    if j >= 0:
                        _flip(swept, inside, field, bonus, chain.room, j)

        row = sweep - n_sweeps + len(chain.included)
        if row >= 0:
            for i in range(k):
                chain.included[row, i] = inside[i]
