"""Which of all possible shocks deserve a place in the sampler, and where it should start."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.screen.odds import OpenEpisode
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.record import KINDS, SPIKE
from sktime_bsma._effects.shocks.recurrence import seasonal
from sktime_bsma._effects.shocks.stretch import Stretch

_DOUBTFUL, _LIKELY, _OBVIOUS = -4.5, 0.0, 5.0  # log odds
# Shocks are rare. Beyond the largest so many, large errors are the shape of the noise.
_MOST_FOUND, _MOST_FOUND_PER_STEP = 25, 0.01
_MOST_SHARE = 0.2  # of the values of a short series
_MOST_DOUBTFUL = 30
_MOST_RETRIES = 3
_EPISODE_GAP, _LONGEST_RUN = 6, 40
_NEAREST = 12  # the other shocks that a run is weighed together with
# The median is blind to shocks but noisy, so it is believed only well below the mean.
_VARIANCE_PER_MEDIAN = 1.3 * 1.4826**2


class Shortlist(NamedTuple):
    """Shocks, as `Stretch` numbers them, and the regression on them."""

    shocks: np.ndarray
    gram: np.ndarray  # with the prior precisions
    log_odds: np.ndarray
    bonus: np.ndarray
    start: np.ndarray


class _Greedy(NamedTuple):
    found: np.ndarray
    sizes: np.ndarray  # in error sds
    squares: float  # that they leave
    variance: float  # of a typical error
    rates: np.ndarray
    log_odds: np.ndarray  # of every other shock, given those


def shortlist(stretch: Stretch, floor: float, only_obvious: bool = False) -> Shortlist | None:
    """Return the clear shocks, their rivals and neighbours, and the doubtful ones; or None."""
    n, least = stretch.n, _OBVIOUS if only_obvious else _LIKELY
    greedy = _greedy(stretch, floor, least)
    for _ in range(_MOST_RETRIES if len(greedy.found) > 1 else 0):
        ruled_out = seasonal(greedy.found, greedy.sizes, n, stretch.seasons)
        if not ruled_out.any():
            break
        stretch.allowed &= ~ruled_out
        greedy = _greedy(stretch, floor, least)
    if not len(greedy.found) and (only_obvious or greedy.log_odds.max() <= _DOUBTFUL):
        return None
    # The size of the shock at or beside each step, for rivals to match; negative beside a spike.
    heights = np.zeros(n)
    for i in np.argsort(np.abs(greedy.sizes)):
        kind, step = divmod(greedy.found[i], n)
        near = slice(*stretch.ranks.searchsorted(np.add(stretch.ranks[step], (-1, 2))))
        heights[near] = abs(greedy.sizes[i]) * (-1 if kind == SPIKE else 1)
    heights[greedy.found % n] = np.abs(heights[greedy.found % n])
    wanted = np.tile(heights != 0, len(KINDS))
    spikes = greedy.found[greedy.found < n]
    heights[stretch.partners[spikes]], wanted[stretch.partners[spikes]] = heights[spikes], True
    doubtful = np.flatnonzero(greedy.log_odds > _DOUBTFUL)
    wanted[doubtful[np.argsort(-greedy.log_odds[doubtful])[:_MOST_DOUBTFUL]]] = True

    start = np.zeros(len(wanted), dtype=bool)
    start[greedy.found] = True
    for episode in _episodes(greedy.found, n):
        step = episode[0] % n
        if len(episode) == 1 and heights[step] < prior.HUGE and step < n - _LONGEST_RUN:
            continue  # a run would have left more of a trace
        if len(run := _as_run(stretch, floor, greedy, episode, heights)):
            start[episode], start[run] = False, True
            covered = slice(run[0], min(run[-1] + 3, n))
            heights[covered], wanted[covered] = heights[episode % n].max(), True
    shocks = np.flatnonzero(start if only_obvious else wanted & stretch.allowed)
    if not len(shocks):
        return None
    chosen = listed(stretch, shocks, heights, greedy.rates)
    return chosen._replace(start=start[shocks])


def listed(
    stretch: Stretch, shocks: np.ndarray, heights: np.ndarray, rates: np.ndarray
) -> Shortlist:
    """Pose the regression on these shocks, whose sizes at each step are about `heights`."""
    kinds, steps = np.divmod(shocks, stretch.n)
    precision = prior.precisions(heights[steps])
    lone = prior.log_odds(rates, kinds, precision) + stretch.tilts[shocks]
    # An ordinary value beside a huge spike makes no run with it.
    may_run = heights[steps] > -prior.HUGE
    bonus = prior.bonus(rates, kinds, stretch.ranks[steps], lone, stretch.ranks[-1], may_run)
    gram = stretch.among(shocks) + np.diag(precision)
    return Shortlist(shocks, gram, lone, bonus, np.zeros(len(shocks), dtype=bool))


def _greedy(stretch: Stretch, floor: float, least_log_odds: float) -> _Greedy:
    """Add the likeliest shock while it is likely enough, on a scale that shocks leave alone."""
    n, free = stretch.n, stretch.allowed.copy()
    scores, information = stretch.scores[0].copy(), np.where(free, stretch.information, np.inf)
    most = min(_MOST_SHARE * stretch.dof, _MOST_FOUND + _MOST_FOUND_PER_STEP * stretch.dof)
    rows = np.empty((int(most), len(free)))
    found, squares, fitted = np.empty(0, dtype=int), stretch.squares[0], []

    def log_odds(shocks: np.ndarray) -> np.ndarray:
        own = information[shocks]
        precision = prior.precisions(np.sqrt(ratios[shocks] / own / variance))
        evidence = scores[shocks] ** 2 / (own + precision) / variance - np.log(own + precision)
        return prior.log_odds(rates, shocks // n, precision) + stretch.tilts[shocks] + evidence / 2

    while True:
        k, ratios = len(found), scores**2 / information
        spikes = np.append(ratios[:n][free[:n]], np.inf)
        robust = _VARIANCE_PER_MEDIAN * np.partition(spikes, len(spikes) // 2)[len(spikes) // 2]
        variance = min(robust, max(squares, 0) / (stretch.dof - k)) + floor / stretch.dof
        rates = prior.rates(*np.divmod(found, n), stretch.dof, stretch.pace)
        leaders = ratios.reshape(-1, n).argmax(axis=1)
        leaders += n * np.arange(len(KINDS))
        leaders = np.append(leaders, stretch.partners[leaders[SPIKE]])
        odds = log_odds(leaders)
        if odds.max() < least_log_odds or k == len(rows):
            break
        best = int(leaders[odds.argmax()])
        rows[k] = stretch.cross_products(best) - rows[:k, best] @ rows[:k]
        rows[k] /= np.sqrt(information[best])
        found = np.append(found, best)
        fitted.append(scores[best] / np.sqrt(information[best]))
        scores -= fitted[-1] * rows[k]
        squares -= fitted[-1] ** 2
        information -= rows[k] ** 2
        free &= information > 1e-3
        free[best % n :: n] = False
        information[~free] = np.inf
    sizes = np.linalg.solve(np.triu(rows[:k, found]), fitted) if k else np.empty(0)
    odds = log_odds(np.arange(len(free)))
    return _Greedy(found, sizes / np.sqrt(variance), squares, variance, rates, odds)


def _episodes(found: np.ndarray, n: int) -> list[np.ndarray]:
    """Group shocks that follow closely on each other, unless they are all spikes already."""
    found = found[np.argsort(found % n)]
    groups = np.split(found, np.flatnonzero(np.diff(found % n) > _EPISODE_GAP) + 1)
    return [group for group in groups if (group // n != SPIKE).any()]


def _as_run(
    stretch: Stretch, floor: float, greedy: _Greedy, episode: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Return a run of spikes that explains an episode better, if there is one.

    The values of a run mask each other, so no search that adds one at a time would find it
    (Justel, Peña and Tsay, 2001).
    """
    n, first = stretch.n, episode[0] % stretch.n
    others = np.setdiff1d(greedy.found, episode)
    longest = min(_LONGEST_RUN, 2 * max(stretch.seasons, default=_LONGEST_RUN) + _EPISODE_GAP)
    end = min([n, first + longest, *(step for step in others % n if step > first)])
    run = first + np.flatnonzero(stretch.allowed[first:end])[: stretch.dof // 3]
    if not len(run):
        return run
    others = others[np.argsort(np.abs(others % n - first))[:_NEAREST]]
    raised = heights.copy()
    raised[run] = heights[episode % n].max()

    def nested(shocks: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score the first shock, the first two, and so on, and give the squares they explain."""
        own = listed(stretch, np.concatenate([others, shocks]), heights, greedy.rates)
        factor = np.linalg.cholesky(own.gram + 1e-9 * np.diag(np.diag(own.gram)))
        explained = np.linalg.solve(factor, stretch.scores[0, own.shocks]) ** 2
        terms = own.log_odds + np.tril(own.bonus).sum(axis=1) - np.log(np.diag(factor))
        return terms.cumsum()[len(others) :], explained.cumsum()[len(others) :]

    (found_terms, found_explain), (terms, explain) = nested(episode, heights), nested(run, raised)
    left = max(greedy.squares, 0) + floor
    ratios = np.maximum(left + found_explain[-1] - explain, floor) / left
    gains = terms - found_terms[-1] - stretch.dof / 2 * np.log(ratios)
    if run[-1] == n - 1:  # the run has not ended, so it is a fault no more often than was counted
        height = raised[run[0]] / prior.HUGE
        gains[-1] -= max(OpenEpisode.of(np.arange(1, len(run) + 1), len(run), height).log_odds, 0)
    return run[: gains.argmax() + 1] if gains.max() > 0 else run[:0]
