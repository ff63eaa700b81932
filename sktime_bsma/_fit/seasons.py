"""The seasons of the automatic forecaster: from `sp`, or else from the index."""

import numpy as np

from sktime_bsma._calendar.frequency import natural_seasons, nested_seasons
from sktime_bsma._data.history import History
from sktime_bsma._fit.options import Options, search_space
from sktime_bsma._identification.space import Space


def leaves_periods_open(options: Options) -> bool:
    """Tell whether the options allow seasons, and name neither them nor an order at each."""
    orders = [options[name] for name in ("max_P", "max_Q")]
    is_open = options["sp"] is None and options["D"] is None and not any(map(np.ndim, orders))
    return is_open and any(orders)


def space_and_seasons(history: History, options: Options) -> tuple[Space, tuple[int, ...]]:
    """Return the orders that the options allow, and their seasons."""
    step, seen = history.calendar.step, history.sample.extent
    if leaves_periods_open(options):
        options = {**options, "sp": nested_seasons(step) or natural_seasons(step) or 1}
    space = search_space(options, history.calendar, seen.stop - seen.start)
    return space, space.periods[1:]
