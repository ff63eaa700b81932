"""Which of all possible shocks deserve a place in the sampler, and where it should start."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._engine.prediction.shocks import KINDS, SPIKE
from sktime_bsma._terms.shocks import prior
from sktime_bsma._terms.shocks.stretch import Stretch

_LEAST_LOG_ODDS = -4.5  # about 1%
_MOST_SHARE = 0.2  # of the values that the greedy search may take
_MOST_DOUBTFUL = 30
_EPISODE_GAP, _LONGEST_RUN = 6, 40
_SD_PER_MEDIAN, _TRUST = 1.4826, 1.3


class Shortlist(NamedTuple):
    """Shocks, as `Stretch` numbers them, and the regression on them."""

    shocks: np.ndarray
    gram: np.ndarray  # with the prior precisions
    log_odds: np.ndarray
    bonus: np.ndarray
    start: np.ndarray

    def log_posterior(self, stretch: Stretch, floor: float, order: np.ndarray) -> np.ndarray:
        """Score the first shock in `order`, the first two, and so on."""
        factor = np.linalg.cholesky(self.gram[np.ix_(order, order)])
        explained = np.cumsum(np.linalg.solve(factor, stretch.scores[0, self.shocks[order]]) ** 2)
        squares = np.maximum(stretch.squares[0] - explained, 0) + floor
        terms = self.log_odds[order] + np.tril(self.bonus[np.ix_(order, order)]).sum(axis=1)
        return np.cumsum(terms - np.log(np.diag(factor))) - stretch.dof / 2 * np.log(squares)


def shortlist(stretch: Stretch, floor: float) -> Shortlist:
    """Return the clear shocks, their rivals and neighbours, and the doubtful ones."""
    n, (found, sizes, log_odds) = stretch.n, _greedy(stretch, floor)
    rates = prior.rates(*np.divmod(found, n), stretch.dof)
    heights = np.zeros(n)  # of the shocks found, which their rivals and neighbours must match
    for step, size in zip(found % n, np.abs(sizes), strict=True):
        near = np.abs(stretch.ranks - stretch.ranks[step]) <= 1
        heights[near] = np.maximum(heights[near], size)
    wanted = np.tile(heights > 0, len(KINDS))
    doubtful = np.argsort(-log_odds)[:_MOST_DOUBTFUL]
    wanted[doubtful[log_odds[doubtful] > _LEAST_LOG_ODDS]] = True

    start = set(found.tolist())
    for episode in _episodes(found, n):
        if len(run := _as_run(stretch, floor, episode, np.array(sorted(start)), heights, rates)):
            start = start - set(episode.tolist()) | set(run.tolist())
            covered = slice(run[0], run[-1] + 3)
            heights[covered], wanted[:n][covered] = heights[episode % n].max(), True
    shocks = np.flatnonzero(wanted & stretch.allowed)
    return _listed(stretch, shocks, heights, rates, np.isin(shocks, list(start)))


def _listed(
    stretch: Stretch, shocks: np.ndarray, heights: np.ndarray, rates: np.ndarray, start: np.ndarray
) -> Shortlist:
    kinds, steps = np.divmod(shocks, stretch.n)
    precision = prior.precisions(heights[steps])
    gram = stretch.among(shocks)
    lone = prior.log_odds(rates[kinds], precision)
    bonus = prior.bonus(kinds, stretch.ranks[steps], lone)
    gram = (gram + gram.T) / 2 + np.diag(precision)
    return Shortlist(shocks, gram, lone, bonus, start)


def _greedy(stretch: Stretch, floor: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add the likeliest shock while it is more likely than not, on a scale that shocks leave alone.

    Return those, their sizes in sds, and the log odds of every other given them.
    """
    n, free = stretch.n, stretch.allowed.copy()
    scores, information = stretch.scores[0].copy(), np.where(free, stretch.information, 1)
    kinds = np.arange(len(free)) // n
    rows = np.empty((int(_MOST_SHARE * stretch.dof), len(free)))
    found: list[int] = []
    squares, fitted = stretch.squares[0], []
    while True:
        ratios = scores**2 / information
        spikes = ratios[:n][free[:n]]
        robust = _SD_PER_MEDIAN**2 * np.median(spikes) if len(spikes) else np.inf
        usual = max(squares, 0) / (stretch.dof - len(found))
        # The median is blind to shocks but noisy, so it is believed only far below the mean.
        variance = min(_TRUST * robust, usual) + floor / stretch.dof
        precision = prior.precisions(np.sqrt(ratios / information / variance))
        total = information + precision
        rates = prior.rates(*np.divmod(np.array(found, dtype=int), n), stretch.dof)
        log_odds = (
            prior.log_odds(rates[kinds], precision)
            + (scores**2 / total / variance - np.log(total)) / 2
        )
        log_odds[~free] = -np.inf
        best, k = int(log_odds.argmax()), len(found)
        if log_odds[best] < 0 or k == len(rows):
            break
        row = stretch.cross_products(best) - rows[:k, best] @ rows[:k]
        rows[k] = row / np.sqrt(information[best])
        found.append(best)
        fitted.append(scores[best] / np.sqrt(information[best]))
        scores -= fitted[-1] * rows[k]
        squares -= fitted[-1] ** 2
        information -= rows[k] ** 2
        free &= information > 1e-3
        free[best % n :: n] = False
        information[~free] = 1
    sizes = np.linalg.solve(np.triu(rows[:k, found]), fitted) if found else np.empty(0)
    return np.array(found, dtype=int), sizes / np.sqrt(variance), log_odds


def _episodes(found: np.ndarray, n: int) -> list[np.ndarray]:
    """Group shocks that follow closely on each other, unless they are all spikes already."""
    found = found[np.argsort(found % n)]
    groups = np.split(found, np.flatnonzero(np.diff(found % n) > _EPISODE_GAP) + 1)
    return [group for group in groups if len(group) > 1 and (group // n != SPIKE).any()]


def _as_run(
    stretch: Stretch,
    floor: float,
    episode: np.ndarray,
    start: np.ndarray,
    heights: np.ndarray,
    rates: np.ndarray,
) -> np.ndarray:
    """Return a run of spikes that explains an episode better, if there is one.

    The values of a run mask each other, so no search that adds one at a time would find it
    (Justel, Peña and Tsay, 2001).
    """
    n, first = stretch.n, episode[0] % stretch.n
    others = np.setdiff1d(start, episode)
    end = min([n, first + _LONGEST_RUN, *(step for step in others % n if step > first)])
    run = first + np.flatnonzero(stretch.allowed[first:end])[: stretch.dof // 3]
    if not len(run):
        return run
    raised = heights.copy()
    raised[run] = heights[episode % n].max()
    shocks = np.concatenate([others, run])
    as_run = _listed(stretch, shocks, raised, rates, shocks).log_posterior(
        stretch, floor, np.arange(len(shocks))
    )[len(others) :]
    as_found = _listed(stretch, start, heights, rates, start).log_posterior(
        stretch, floor, np.arange(len(start))
    )[-1]
    return run[: as_run.argmax() + 1] if as_run.max() > as_found else run[:0]
