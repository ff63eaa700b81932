"""Steps of the level that no single jump shows, and the size of any step."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from sktime_bsma._effects.screen.jumps import Departure
from sktime_bsma._effects.screen.views import FEWEST_BLOCKS, View, yardstick
from sktime_bsma._order_statistics import median, quantile

_WIDTHS = (5, 15, 45)  # of the windows on either side of a step, in values
_CONFIRMED = 1.3  # times the usual change: so far a departure must show in the other view
_LASTING = 5  # windows on either side, over which half of a step must still show
_FEWEST_WINDOWS = 4  # that a series must hold, for their changes to be measured
_ROUNDING = 1e-9
_HALF_WIDTH_PER_QUARTILE = 1.7  # for normal errors, 1.96 over the upper quartile of their size


def level_steps(view: View, known: Collection[int]) -> Iterator[Departure]:
    """Yield the shifts besides those at the `known` steps.

    At each width, the largest change between the medians of adjacent windows is taken and its
    surroundings are masked, until none is beyond the bound. A change that does not last is dropped.
    """
    values = view.adjusted
    places = list(view.steps.searchsorted(list(known)))
    for width in _WIDTHS:
        if len(values) < 2 * width * (FEWEST_BLOCKS + 1):
            return
        changes = _level_changes(values, width)
        bound = yardstick(changes, 2 * width).bound
        while True:
            for place in places:
                changes[max(place - 3 * width, 0) : place + width] = 0
            largest = int(np.abs(changes).argmax())
            if not abs(changes[largest]) > bound:
                break
            size = changes[largest]
            place = largest + _split(values[largest : largest + 2 * width], size)
            places.append(place)
            before = values[max(place - _LASTING * width, 0) : place]
            after = values[place : place + _LASTING * width]
            if (median(after) - median(before)) / size > 0.5:
                yield Departure(view.steps[place], view.steps[-1] + 1, "none", size, None, width)


def shows_in(view: View, departure: Departure) -> bool:
    """Tell whether a departure that the other view has found is no ordinary change in this one.

    In logarithms, all changes near zero are large. So are the last plain ones of steady growth.
    """
    width = departure.width
    changes = _level_changes(view.adjusted, width)
    usual = yardstick(changes, 2 * width).usual
    # Bad values at the very start show only as the change after them.
    edge = departure.start if departure.start > view.steps[0] else departure.stop
    place = view.steps.searchsorted(edge) - width
    near = changes[max(place - width // 2, 0) : place + width // 2 + 1]
    return bool(np.abs(near).max(initial=0) > _CONFIRMED * usual)


def step_sizes(view: View, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of the shift at each of some rising steps, and half its 95% interval.

    A size is the difference of the medians of two windows, at the width at which it stands out most
    from the changes elsewhere. That is wide about a steady level, and one value on a random walk.
    """
    edges = np.r_[0, view.steps.searchsorted(steps), len(view.steps)]
    level = _without_slope(view.adjusted, edges)
    segments = np.split(level, edges[1:-1])
    widths = [1, *(each for each in _WIDTHS if _FEWEST_WINDOWS * each <= len(level))]
    doubts = np.array([quantile(np.abs(_level_changes(level, each)), 0.75) for each in widths])
    sizes = np.array(
        [
            [median(after[:width]) - median(before[-width:]) for width in widths]
            for before, after in pairwise(segments)
        ]
    )
    best = np.argmax(np.abs(sizes) / (doubts + _ROUNDING * np.ptp(level)), axis=1)
    return sizes[np.arange(len(sizes)), best], _HALF_WIDTH_PER_QUARTILE * doubts[best]


def _without_slope(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Take out the median slope between values that no edge parts."""
    places = np.arange(len(values))
    reach = max(len(values) // 8, 1)
    segments = edges.searchsorted(places, "right")
    changes = (values[reach:] - values[:-reach])[segments[reach:] == segments[:-reach]]
    return values - (median(changes) / reach if len(changes) else 0) * places


def _level_changes(values: np.ndarray, width: int) -> np.ndarray:
    """Return the median of the window from `width + i` less that from `i`, net of any trend."""
    half = width // 2
    medians = median_filter(values, width)[half : len(values) - half]
    changes = medians[width:] - medians[:-width]
    return changes - quantile(changes, 0.5)


def _split(values: np.ndarray, change: float) -> int:
    """Return the number of values that belong to the earlier of two levels."""
    middle = median(values[: len(values) // 2]) + change / 2
    votes = np.clip((middle - values) / change, -0.5, 0.5)
    return 1 + int(votes.cumsum()[:-1].argmax())
