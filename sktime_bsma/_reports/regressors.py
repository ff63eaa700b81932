"""What each column of X does to the series, in the units of y."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktime_bsma._effects.family import Inputs
from sktime_bsma._effects.regressors import source_of
from sktime_bsma._fit.record import BaseFit
from sktime_bsma._inputs.categories import listed

_ENDS = (0.025, 0.975)


def regressor_table(fit: BaseFit) -> pd.DataFrame:
    """Give each column its probability, and its effect from its lower to its upper decile.

    A flag, or a column whose deciles agree, goes from its least to its greatest value. A
    categorical one goes from its weakest to its strongest category.
    """
    names, rows = list(dict.fromkeys(fit.history.sources)), []
    for name in names:
        values = seen_values(fit, name)
        if name in dict(fit.history.levels):
            curves = response(fit, name, np.arange(len(dict(fit.history.levels)[name])))
            low, high = curves[np.argsort(curves.mean(axis=1))[[0, -1]]]
        else:
            ends = np.quantile(values, [0.1, 0.9])
            if not np.ptp(ends) or len(np.unique(values)) == 2:
                ends = np.array([values.min(), values.max()])
            low, high = response(fit, name, ends)
        effects = high - low
        probability = float(np.mean(effects != 0))  # of a flat prior: 1, unless it was dropped
        if fit.series.x_as_terms:
            probability = fit.source_probabilities.get(source_of(name), 0.0)
        rows.append((probability, effects.mean(), *np.quantile(effects, _ENDS)))
    index = pd.Index(names, name="column", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["probability", "effect", "lower", "upper"], dtype=float)


def seen_values(fit: BaseFit, name: Hashable) -> np.ndarray:
    """Return a numeric column at the observed steps."""
    if name not in fit.history.sources:
        raise ValueError(
            f"X has no column {name!r}, but {listed(dict.fromkeys(fit.history.sources))}."
        )
    sample = fit.history.sample
    return sample.X[sample.observed, fit.history.sources.index(name)]


def response(fit: BaseFit, name: Hashable, values: np.ndarray) -> np.ndarray:
    """Return how a typical value of y changes if a column is held at each of these values.

    Categories are given by number. The change is from the column's median, or its first category,
    and there is a column per draw.
    """
    history, series = fit.history, fit.series
    own = [j for j, source in enumerate(history.sources) if source == name]
    X = np.tile(np.median(history.sample.X[history.sample.observed], axis=0), (len(values) + 1, 1))
    if name in dict(history.levels):
        X[:, own] = np.append(values, 0)[:, None] == 1 + np.arange(len(own))
    else:
        X[:-1, own[0]] = values
    rows, of_X = np.arange(len(X)), fit.terms.regressors
    columns = np.zeros((len(X), len(fit.terms.column_sources)))
    terms = fit.terms.without(set(fit.terms.terms) - of_X)
    columns[:, fit.terms.columns_of(of_X)] = terms.columns(Inputs(None, rows, X, rows, True))
    columns = np.hstack([series.plain(X), columns])
    typical, parts = np.nanmedian(series.sample.y, keepdims=True), []
    for transform, coefficients in fit.coefficient_draws():
        changes = (columns[:-1] - columns[-1]) @ coefficients
        centre = transform.forward(typical)
        parts.append(transform.inverse(centre + changes) - transform.inverse(centre))
    return np.hstack(parts)
