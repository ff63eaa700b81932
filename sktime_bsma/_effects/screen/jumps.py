"""Mishaps that start with one jump: follow the series from there, and see if it comes back."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sktime_bsma._effects.screen.odds import OpenEpisode
from sktime_bsma._effects.screen.views import View, Yardstick, capped_exp, yardstick
from sktime_bsma._order_statistics import median, quantile

_BLOCK = 8  # neighbouring jumps that count as one episode
_FEWEST_FULL_BLOCKS = 12  # a series that is too short for so many gets smaller blocks
_BASE = 3  # the values before a jump, whose median is where the series was
_FEWEST_AT_A_LEVEL = 4  # values at the start of a series; fewer are bad values
_LONGEST_FADE = 24  # steps, or two of the first season: a slower return is no part of the episode
# After a jump of so many bounds, the return may take any time. And a value that is so many times
# as far out as an episode's first one is another mishap.
_HUGE = 4
_FADED = 0.2  # the share of its first size at which an episode may be over
_FEWEST_FADING = 3  # values
_HALF_LIVES = 4  # that a fading episode lasts at most
_PLAINLY_FADING = 1.4  # bounds. After a lesser jump, a wandering series may come back by chance.


class Departure(NamedTuple):
    """Steps at which the series is away from where it was."""

    start: int
    stop: int
    ending: str  # "abrupt", "fading", or "none" if it does not come back
    size: float  # in its view, with its sign
    still_open: OpenEpisode | None = None  # if it has not come back, but may yet
    width: int = 1  # the steps that it takes to get there


def jump_episodes(
    view: View, shifts: Collection[int], y: np.ndarray, first_period: int
) -> Iterator[Departure]:
    """Yield the episodes in order of time, but for the `shifts` that are known already.

    Each jump beyond the bound is followed until the series is back. If it comes back, the episode
    is flattened, so that the way back starts no other. If not, the series is at a new level.
    `first` and `since` count observed values, and a `Departure` counts steps.
    """
    steps = view.steps
    values, jumps = _without_drift(view)
    ruler = yardstick(jumps, int(np.clip(len(jumps) // _FEWEST_FULL_BLOCKS, 1, _BLOCK)))
    if ruler.usual == 0 and view.offset is None and (level := abs(median(y[steps]))):
        ruler = Yardstick(level / 4, level / 2)  # the series is flat, so its level is all it shows
    longest_fade = max(_LONGEST_FADE, 2 * first_period)
    at_shifts = steps.searchsorted([each for each in shifts if each <= steps[-1]])
    since = 0  # the first value of the present level
    is_sound = np.ones(len(steps), bool)  # in no episode that has ended

    for first in np.union1d(1 + np.flatnonzero(np.abs(jumps) > ruler.bound), at_shifts):
        if first not in at_shifts:
            if first <= since or abs(jumps[first - 1]) <= ruler.bound:
                continue
            away = values[first:] - median(values[since:first][-_BASE:])
            if abs(away[0]) < ruler.bound / 2:  # it is the way back from a lesser departure
                continue
            n_lone = _lone_length(away, y[steps[first:]], view)
            length, ending = (n_lone, "abrupt") if n_lone else _return(away, ruler, longest_fade)
            if ending == "fading" and np.abs(away[:length]).max() < _PLAINLY_FADING * ruler.bound:
                continue
            is_the_norm = ending == "none" or 2 * length > len(steps)
            if is_the_norm and first < _FEWEST_AT_A_LEVEL:  # the values before it were bad
                yield Departure(steps[0], steps[first - 1] + 1, "abrupt", -away[0])
                is_sound[:first] = False
                since = first
                continue
            still_open = None
            if ending == "none" and length <= longest_fade:
                own = _own_values(away, ruler)
                earlier = y[steps[:first][is_sound[:first]]]
                still_open = _described(away[own], y[steps[first + own]], earlier)
                length = own[-1] + 1
            stop = steps[first + length - 1] + 1
            yield Departure(steps[first], stop, ending, away[0], still_open)
            if ending != "none":
                values[first : first + length] = values[first] - away[0]
                jumps[first : first + length] = 0
                if n_lone:  # what follows may be a departure of its own
                    jumps[first + length - 1] = away[length]
                is_sound[first : first + length] = False
                continue
        since = first
        if view.offset is None:
            ruler = _at_new_level(ruler, y[steps[:first]], y[steps[first:]])


def _without_drift(view: View) -> tuple[np.ndarray, np.ndarray]:
    """Return the values less their median slope, and the jump to each from the one before."""
    lags = np.diff(view.steps)
    values = view.adjusted
    reach = max(len(values) // 8, 1)
    slopes = (values[reach:] - values[:-reach]) / (view.steps[reach:] - view.steps[:-reach])
    values = values - quantile(slopes, 0.5) * view.steps
    return values, np.diff(values) / np.sqrt(lags)  # a series may wander during a gap


def _lone_length(away: np.ndarray, y: np.ndarray, view: View) -> int:
    """Return how often the first value comes in a row, if the next is not nearly as far out; or 0.

    One value, however often it is repeated, is no level. It is judged in the units of the series.
    """
    length = int(np.argmax(y != y[0]))
    edge = away[[length - 1, length]]
    last, following = edge if view.offset is None else capped_exp(edge) - 1
    return length if following * np.sign(away[0]) < abs(last) / _HUGE else 0


def _return(away: np.ndarray, ruler: Yardstick, longest_fade: int) -> tuple[int, str]:
    """Return the number of values before the series is back, and how it comes back.

    `away` has each value from the jump on, less the level before it. The series is back once one
    large fall takes it about as near as a random walk would have stayed, or once little is left.
    """
    distances = np.abs(away)
    falls = -np.diff(distances, prepend=0)
    wandered = ruler.usual * np.sqrt(1 + np.arange(len(away)))
    is_abrupt = (falls > ruler.bound / 2) & (distances < np.minimum(wandered, falls / 2))
    is_abrupt[1:] &= away[:-1] * away[0] > 0  # the end of a spike to the other side is no return
    has_faded = distances < np.clip(_FADED * distances[0], ruler.usual, ruler.bound)
    if distances[0] < _HUGE * ruler.bound:
        has_faded[longest_fade + 1 :] = False
    is_back = is_abrupt | has_faded
    is_back[0] = False
    is_back[:-1] &= distances[1:] < np.maximum(distances[0] / 2, ruler.usual)  # and it stays back
    length = int(is_back.argmax())
    if not is_back.any():
        return len(away), "none"
    if length < _FEWEST_FADING or falls[length] > distances[0] / 2:
        return length, "abrupt"
    # What is left after some half-lives is the series' own wandering.
    half_life = int((distances <= max(distances[0] / 2, distances[length])).argmax())
    length = min(length, _HALF_LIVES * max(half_life, 1))
    return length, "abrupt" if is_abrupt[length] else "fading"


def _own_values(away: np.ndarray, ruler: Yardstick) -> np.ndarray:
    """Return which values are an open episode's own: not on the other side, nor far beyond it."""
    outward = away * np.sign(away[0])
    return np.flatnonzero((outward > -ruler.bound / 2) & (outward < _HUGE * outward[0]))


def _described(away: np.ndarray, episode: np.ndarray, earlier: np.ndarray) -> OpenEpisode:
    """Describe an open episode, from its values and the sound ones before it."""
    distance = abs(episode[-1] - median(earlier[-_BASE:]))
    nonzero = earlier[earlier != 0]
    return OpenEpisode.of(
        values=episode,
        size=distance / np.ptp(earlier) if np.ptp(earlier) else np.inf,
        left=abs(away[-1]) / np.abs(away).max(),
        tie_share=np.count_nonzero(np.diff(nonzero) == 0) / (len(nonzero) + 1),
    )


def _at_new_level(ruler: Yardstick, before: np.ndarray, after: np.ndarray) -> Yardstick:
    """Let the noise grow with the level, which it may have done."""
    old = np.abs(before[-len(after) :]).mean()
    growth = max(median(np.abs(after)) / old, 1) if old else np.inf
    return Yardstick(ruler.usual * growth, ruler.bound * growth)
