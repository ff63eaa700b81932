"""The shocks of a fit in words. A run of bad values is told as one episode."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bsma._fit.record import BaseFit
from sktime_bsma._reports.outliers import outlier_table

_MOST_TOLD = 5
_WHOLE_FROM = 100  # a size is written without decimals


class _Told(NamedTuple):
    text: str
    probability: float
    size: float


def told_episodes(fit: BaseFit) -> tuple[dict[str, float], list[str]]:
    """Return the largest episodes, described, with their probabilities; and some sentences."""
    table = outlier_table(fit.series, fit.effects)
    positions = fit.history.labels.get_indexer(table.index)
    is_spike = (table["kind"] == "spike").to_numpy()
    # Gaps and closed times do not end a run.
    is_value = ~np.isnan(fit.history.values.to_numpy()) & fit.series.placement.live
    follows = (np.diff(is_value.cumsum()[positions]) == 1) & is_spike[1:] & is_spike[:-1]
    runs = np.append(0, ~follows).cumsum()[: len(table)]
    told = sorted((_told(run) for _, run in table.groupby(runs)), key=lambda each: -each.size)

    if not told:
        return {}, ["It found no shock."]
    sentences = [
        f"It found one shock: a {told[0].text}."
        if len(told) == 1
        else f"It found {len(told)} shocks; the largest is a {told[0].text}."
    ]
    last = fit.effects.episodes[-1] if fit.effects.episodes else None
    if last is not None and last.probability < 1 and last.positions[-1] < fit.history.length:
        lasting = 1 - last.probability if last.is_gap else last.probability
        sentences.append(
            f"What began at {_label(fit.history.labels[last.positions[0]])} has not ended, and the "
            f"forecast takes it for a new level with probability {lasting:.0%}."
        )
    return {each.text: each.probability for each in told[:_MOST_TOLD]}, sentences


def _told(run: pd.DataFrame) -> _Told:
    largest = run["effect"].iloc[run["effect"].abs().argmax()]
    size = f"{largest:+,.0f}" if abs(largest) >= _WHOLE_FROM else f"{largest:+.3g}"
    text = f"{run['kind'].iloc[0]} of {size} at {_label(run.index[0])}"
    if len(run) > 1:
        span = f"from {_label(run.index[0])} to {_label(run.index[-1])}"
        text = f"run of {len(run)} odd values {span}, of up to {size}"
    return _Told(text, run["probability"].mean(), abs(largest))


def _label(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")
