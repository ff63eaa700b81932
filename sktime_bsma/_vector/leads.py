"""Which series leads which, in words."""

import numpy as np
import pandas as pd

from sktime_bsma._vector.fit import VectorFit
from sktime_bsma._vector.forecast import weights

_MOST_SENTENCES = 10  # about leads; the table has them all


def leads(fit: VectorFit) -> tuple[str, pd.DataFrame]:
    """Return a few sentences, and the pairs in which some lag is more likely in than out."""
    names = fit.columns
    order = fit.order
    linked = np.zeros((len(fit.draws), len(names), len(names)))
    for links, draw in zip(linked, fit.draws, strict=True):
        links[draw.places[0], draw.places[1]] = 1
    chances = linked.mean(axis=0)[np.ix_(order, order)] * (1 - np.eye(len(names)))
    rows = []
    sentences = []
    pairs = fit.inclusion.groupby(["target", "source"], sort=False)
    for target, source in np.argwhere(chances > 0.5):
        lags = pairs.get_group((names[target], names[source]))
        likely = lags[lags["probability"] > 0.5]
        best = likely["estimate"].abs().idxmax() if len(likely) else lags["probability"].idxmax()
        rows.append((names[source], names[target], int(lags["lag"][best]), chances[target, source]))
    rows.sort(key=lambda row: -row[-1])
    for source, target, lag, chance in rows[:_MOST_SENTENCES]:
        sentences.append(f"{source} leads {target} by {lag} step{'s' * (lag != 1)} ({chance:.0%}).")
    if not rows:
        sentences.append("No series is likely to lead another.")
    if fit.log_ratios is not None:
        shares = zip(names, weights(fit.log_ratios[order]), strict=True)
        sentences.append(
            "Against each column's automatic forecast, the vector model has "
            f"{', '.join(f'{share:.0%} of the weight for {name}' for name, share in shares)}."
        )
    table = pd.DataFrame(rows, columns=["source", "target", "lag", "probability"])
    return " ".join(sentences), table.set_index(["source", "target", "lag"])
