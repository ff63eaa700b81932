"""Which of all possible shocks deserve a place in the sampler, and where it should start."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.screen.odds import OpenEpisode
from sktime_bsma._effects.shocks import prior
from sktime_bsma._effects.shocks.greedy import Greedy, greedy_search
from sktime_bsma._effects.shocks.record import KINDS, SPIKE
from sktime_bsma._effects.shocks.recurrence import cyclical, seasonal
from sktime_bsma._effects.shocks.stretch import Stretch

# The least log odds of a shock that is called so.
_DOUBTFUL = -4.5
_LIKELY = 0.0
_OBVIOUS = 5.0
_MOST_DOUBTFUL = 30  # shocks on the list
_MOST_RETRIES = 3  # of the search, after some of its shocks proved to be season

_EPISODE_GAP = 6  # steps: shocks that follow so closely are one episode
_LONGEST_RUN = 40  # steps
_VALUES_PER_RUN_STEP = 3  # so a run covers a third of the values at most
_RUN_SLACK = 2  # the steps after a run that are listed too, in case it is longer
_NEAREST = 12  # the other shocks that a run is weighed together with
_RANGE_OF_NOISE = 8.0  # error sds; it stands in for the range of the values, which is not at hand
_JITTER = 1e-9  # relative, on the diagonal of a matrix that is to be factored


class Shortlist(NamedTuple):
    """Shocks, as `Stretch` numbers them, and the regression on them."""

    shocks: np.ndarray
    gram: np.ndarray  # with the prior precisions
    log_odds: np.ndarray
    bonus: np.ndarray
    start: np.ndarray


def shortlist(stretch: Stretch, floor: float, only_obvious: bool = False) -> Shortlist | None:
    """Return the clear shocks, their rivals and neighbours, and the doubtful ones; or None."""
    n = stretch.n
    least = _OBVIOUS if only_obvious else _LIKELY
    greedy = greedy_search(stretch, floor, least)
    for _ in range(_MOST_RETRIES if len(greedy.found) > 1 else 0):
        ruled_out = seasonal(greedy.found, greedy.sizes, n, stretch.seasons)
        ruled_out |= cyclical(greedy.found, greedy.sizes, n, stretch.cycles)
        if not ruled_out.any():
            break
        stretch.allowed &= ~ruled_out
        greedy = greedy_search(stretch, floor, least)
    if not len(greedy.found) and (only_obvious or greedy.log_odds.max() <= _DOUBTFUL):
        return None
    heights = _heights(stretch, greedy)
    wanted = np.tile(heights != 0, len(KINDS))
    spikes = greedy.found[greedy.found < n]
    heights[stretch.partners[spikes]] = heights[spikes]
    wanted[stretch.partners[spikes]] = True
    doubtful = np.flatnonzero(greedy.log_odds > _DOUBTFUL)
    wanted[doubtful[np.argsort(-greedy.log_odds[doubtful])[:_MOST_DOUBTFUL]]] = True

    start = np.zeros(len(wanted), dtype=bool)
    start[greedy.found] = True
    for episode in _episodes(greedy.found, n):
        step = episode[0] % n
        if len(episode) == 1 and heights[step] < prior.HUGE and step < n - _LONGEST_RUN:
            continue  # a run would have left more of a trace
        if len(run := _as_run(stretch, floor, greedy, episode, heights)):
            start[episode] = False
            start[run] = True
            covered = slice(run[0], min(run[-1] + 1 + _RUN_SLACK, n))
            heights[covered] = heights[episode % n].max()
            wanted[covered] = True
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


def _heights(stretch: Stretch, greedy: Greedy) -> np.ndarray:
    """Return the size of the clear shock at or beside each step, which its rivals are to match.

    It is negative beside a spike, and zero where there is no shock.
    """
    heights = np.zeros(stretch.n)
    for i in np.argsort(np.abs(greedy.sizes)):  # the largest last, so that it prevails
        kind, step = divmod(greedy.found[i], stretch.n)
        rank = stretch.ranks[step]
        near = slice(*stretch.ranks.searchsorted([rank - 1, rank + 2]))
        heights[near] = abs(greedy.sizes[i]) * (-1 if kind == SPIKE else 1)
    steps = greedy.found % stretch.n
    heights[steps] = np.abs(heights[steps])
    return heights


def _episodes(found: np.ndarray, n: int) -> list[np.ndarray]:
    """Group shocks that follow closely on each other, unless they are all spikes already."""
    found = found[np.argsort(found % n)]
    groups = np.split(found, np.flatnonzero(np.diff(found % n) > _EPISODE_GAP) + 1)
    return [group for group in groups if (group // n != SPIKE).any()]


def _as_run(
    stretch: Stretch, floor: float, greedy: Greedy, episode: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Return a run of spikes that explains an episode better, if there is one.

    The values of a run mask each other, so no search that adds one at a time would find it
    (Justel, Peña and Tsay, 2001).
    """
    n = stretch.n
    first = episode[0] % stretch.n
    others = np.setdiff1d(greedy.found, episode)
    longest = min(_LONGEST_RUN, 2 * max(stretch.seasons, default=_LONGEST_RUN) + _EPISODE_GAP)
    end = min([n, first + longest, *(step for step in others % n if step > first)])
    run = first + np.flatnonzero(stretch.allowed[first:end])[: stretch.dof // _VALUES_PER_RUN_STEP]
    if not len(run):
        return run
    others = others[np.argsort(np.abs(others % n - first))[:_NEAREST]]
    raised = heights.copy()
    raised[run] = heights[episode % n].max()

    def nested(shocks: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score the first shock, the first two, and so on, and give the squares they explain."""
        joint = listed(stretch, np.concatenate([others, shocks]), heights, greedy.rates)
        factor = np.linalg.cholesky(joint.gram + _JITTER * np.diag(np.diag(joint.gram)))
        explained = np.linalg.solve(factor, stretch.scores[0, joint.shocks]) ** 2
        terms = joint.log_odds + np.tril(joint.bonus).sum(axis=1) - np.log(np.diag(factor))
        return terms.cumsum()[len(others) :], explained.cumsum()[len(others) :]

    episode_odds, episode_explains = nested(episode, heights)
    run_odds, run_explains = nested(run, raised)
    residual_squares = max(greedy.squares, 0) + floor
    with_run = np.maximum(residual_squares + episode_explains[-1] - run_explains, floor)
    # The log odds of a run of each length against the episode.
    gains = run_odds - episode_odds[-1] - stretch.dof / 2 * np.log(with_run / residual_squares)
    if run[-1] == n - 1:  # the run has not ended, so the screen's odds of a new level apply
        size = raised[run[0]] / _RANGE_OF_NOISE
        all_different = np.arange(1, len(run) + 1)
        gains[-1] -= max(OpenEpisode.of(all_different, size).log_odds, 0)
    return run[: gains.argmax() + 1] if gains.max() > 0 else run[:0]
