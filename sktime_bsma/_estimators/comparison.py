"""Which of several fits of fixed orders predicts its series best."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._estimators.fixed import BaseFixedOrderForecaster
from sktime_bsma._fit.likelihood import waic_terms


def compare(forecasters: Mapping[Any, BaseFixedOrderForecaster]) -> pd.DataFrame:
    """Rank forecasters of fixed orders by WAIC, an estimate of how well each predicts a step ahead.

    The models may differ in anything but the series: orders, differences, transform, regressors,
    prior or likelihood. All are scored in the units of ``y``, on the steps that every one of them
    can score. That leaves out gaps, the steps that any model's differences use up, and any model's
    ``outliers_``, each of which it has fitted with a parameter for that value alone.

    Parameters
    ----------
    forecasters : mapping from name to forecaster
        Each is a `BayesianSMAForecaster`, `AugmentedSMAForecaster` or `BayesianSARMAForecaster`,
        and all are fitted to the same single series.

    Returns
    -------
    pandas.DataFrame
        A row per name, best first. The column elpd is the expected log predictive density, and
        p_eff the effective number of parameters that it is charged for. The column difference is
        how far elpd lies below the best, and se is the standard error of that difference.
        ``attrs["n_steps"]`` has the number of steps scored.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from sktime_bsma import BayesianSMAForecaster, compare
    >>> y = load_airline()
    >>> plain = BayesianSMAForecaster(random_state=0).fit(y)
    >>> logged = BayesianSMAForecaster(boxcox=0, random_state=0).fit(y)
    >>> list(compare({"plain": plain, "logged": logged}).index)
    ['logged', 'plain']
    """
    _check_comparable(forecasters)
    terms = [_terms_by_label(each) for each in forecasters.values()]
    # Each has a row per step that all can score, and a column per model.
    pointwise = pd.concat(terms, axis=1, join="inner")
    elpd = pointwise[["elpd"]].to_numpy()
    p_eff = pointwise[["p_eff"]].to_numpy()
    n_steps = len(pointwise)
    if n_steps < 2:
        raise ValueError(
            f"Only {n_steps} step(s) can be scored by every model, which is too few to compare "
            "them. Leave out the model with the most differences, or with gaps in its X."
        )
    shortfalls = elpd[:, [elpd.sum(axis=0).argmax()]] - elpd
    columns = {
        "elpd": elpd.sum(axis=0),
        "p_eff": p_eff.sum(axis=0),
        "difference": shortfalls.sum(axis=0),
        "se": np.sqrt(n_steps * shortfalls.var(axis=0)),
    }
    table = pd.DataFrame(columns, pd.Index(list(forecasters), tupleize_cols=False))
    table = table.sort_values("elpd", ascending=False, kind="stable")
    table.attrs["n_steps"] = n_steps
    return table


def _terms_by_label(forecaster: BaseFixedOrderForecaster) -> pd.DataFrame:
    """Return the columns elpd and p_eff, with a row per step that the model can score."""
    fit = forecaster._fixed_fit()
    terms = pd.DataFrame(waic_terms(fit)._asdict(), fit.history.labels)
    return terms.drop(forecaster.outliers_.index).dropna()


def _check_comparable(forecasters: Any) -> None:
    if not isinstance(forecasters, Mapping):
        raise TypeError(
            f"forecasters must be a mapping from name to forecaster, such as a dict, but is a "
            f"{type(forecasters).__name__}."
        )
    if not forecasters:
        raise ValueError("forecasters is empty.")
    series = {name: _series_of(name, each) for name, each in forecasters.items()}
    first_name, first = next(iter(series.items()))
    for name, values in series.items():
        if not values.index.equals(first.index):
            cause = f"{_span(first)}, and {_span(values)}"
        elif (differs := values.to_numpy() != first.to_numpy()).any():
            cause = f"their values differ at {values.index[differs.argmax()]}"
        else:
            continue
        raise ValueError(
            f"{first_name!r} and {name!r} were fitted to different data: {cause}. Fit all to the "
            "same y, and leave transforms and differences to boxcox, d and D."
        )


def _series_of(name: Hashable, forecaster: Any) -> pd.Series:
    """Return the observed values up to the cutoff, refusing what has no pointwise likelihood."""
    if not isinstance(forecaster, BaseFixedOrderForecaster):
        raise TypeError(
            f"{name!r} is a {type(forecaster).__name__}, but compare takes only "
            "BayesianSMAForecaster, AugmentedSMAForecaster and BayesianSARMAForecaster. Compare "
            "others by a backtest."
        )
    forecaster.check_is_fitted()
    if forecaster._has_many_series:
        raise ValueError(
            f"{name!r} was fitted to several series. Compare the forecasters of one series, from "
            "the table forecasters_."
        )
    return forecaster._fixed_fit().history.values.dropna()


def _span(values: pd.Series) -> str:
    return f"{len(values)} values from {values.index.min()} to {values.index.max()}"
