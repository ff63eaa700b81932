"""The likely shocks as a table, in the units of y."""

import numpy as np
import pandas as pd

from sktime_bsma._effects.shocks.record import KINDS, Shocks
from sktime_bsma._fit.series import ModelSeries

_LIKELY = 0.5


def outlier_table(series: ModelSeries, shocks: Shocks | None) -> pd.DataFrame:
    """List the steps that more likely than not have a shock, each with its likeliest kind."""
    history, sample, rows, positions = series.history, series.sample, [], []
    if shocks is not None and sample.observed.any():
        events, transform, seen = shocks.events, shocks.transforms[0], sample.extent
        at = series.placement.laid_out(np.arange(history.length), -1)[seen]
        probabilities = shocks.probabilities(len(at))
        order = np.argsort(events.steps, kind="stable")
        for step in np.flatnonzero(probabilities > _LIKELY):
            first, end = events.steps[order].searchsorted([step, step + 1])
            own, y = events[order[first:end]], sample.y[seen][step]
            effects = y - transform.inverse(transform.forward(y) - own.sizes[0])
            kind = KINDS[np.bincount(own.kinds).argmax()]
            rows.append((kind, probabilities[step], *np.quantile(effects, [0.5, 0.025, 0.975])))
            positions.append(at[step])
    numbers = ["probability", "effect", "lower", "upper"]
    labels = history.calendar.labels[np.array(positions, dtype=int)]
    return pd.DataFrame(rows, labels, ["kind", *numbers]).astype(dict.fromkeys(numbers, float))
