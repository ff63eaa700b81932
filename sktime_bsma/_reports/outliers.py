"""The likely shocks as a table, in the units of y: the screen's episodes, and the sampler's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.shocks.record import KINDS, Shocks
from sktime_bsma._fit.series import ModelSeries

_LIKELY = 0.5
_NUMBERS = ["probability", "effect", "lower", "upper"]


class _Row(NamedTuple):
    position: int
    kind: str
    probability: float
    effect: float
    lower: float
    upper: float


def outlier_table(series: ModelSeries, effects: Effects) -> pd.DataFrame:
    """List the steps that more likely than not have a shock, each with its likeliest kind."""
    history = series.history
    rows = {}
    if effects.shocks is not None and series.sample.observed.any():
        rows = {row.position: row for row in _sampled(series, effects.shocks)}
    # A sampled shock at a shift of the screen's only corrects its size.
    for episode in effects.episodes:
        rows |= {row.position: row for row in _screened(episode, history.y)}
    positions = np.array(sorted(each for each in rows if each < history.length), dtype=int)
    values = [rows[each][1:] for each in positions]
    table = pd.DataFrame(values, history.calendar.labels[positions], ["kind", *_NUMBERS])
    return table.astype(dict.fromkeys(_NUMBERS, float))


def _screened(episode: Episode, y: np.ndarray) -> Iterator[_Row]:
    """Yield a row for each bad value of a run, or one for the start of a transient or a shift."""
    effects = y[episode.positions] - episode.expected
    for i in range(len(effects) if episode.kind == "spike" else 1):
        ends = effects[i] - episode.margin[i], effects[i] + episode.margin[i]
        yield _Row(episode.positions[i], episode.kind, episode.probability, effects[i], *ends)


def _sampled(series: ModelSeries, shocks: Shocks) -> Iterator[_Row]:
    events = shocks.events
    transform = shocks.transforms[0]
    seen = series.sample.extent
    positions = series.placement.laid_out(np.arange(series.history.length), -1)[seen]
    probabilities = shocks.probabilities(len(positions))
    by_step = np.argsort(events.steps, kind="stable")
    for step in np.flatnonzero(probabilities > _LIKELY):
        first, end = events.steps[by_step].searchsorted([step, step + 1])
        at_step = events[by_step[first:end]]
        y = series.sample.y[seen][step]
        effects = y - transform.inverse(transform.forward(y) - at_step.sizes[0])
        kind = KINDS[np.bincount(at_step.kinds).argmax()]
        effect, lower, upper = np.quantile(effects, [0.5, 0.025, 0.975])
        yield _Row(positions[step], kind, probabilities[step], effect, lower, upper)
