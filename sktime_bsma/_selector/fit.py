"""The selector's fit: the probabilities of orders, and no draws."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sktime_bsma import _checks
from sktime_bsma._arima.priors import check_prior
from sktime_bsma._arima.seasons import as_argument
from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.estimation import Pilots
from sktime_bsma._effects.record import Effects
from sktime_bsma._fit.model_table import model_table, orders_of
from sktime_bsma._fit.options import Options, search_space, warn_of_redundant
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._fit.terms import choose_terms, estimate_under
from sktime_bsma._inputs.history import History
from sktime_bsma._progress import Progress
from sktime_bsma._selector.selection import METHODS, select


@dataclass(frozen=True, eq=False)
class Identification:
    """The best orders as the options of a forecaster, every candidate's probability, and shocks."""

    best: dict[str, Any]
    probabilities: pd.DataFrame
    effects: Effects


def identify(history: History, options: Options, progress: Progress) -> Identification:
    """Weigh the orders that the options allow, by their method."""
    method = _checks.choice("method", options.method, METHODS)
    if options.prior is not None and method not in ("direct", "indirect"):
        raise ValueError(f'prior applies to method "direct" or "indirect", not "{method}".')
    prior = check_prior(options.prior, ("theta", "Theta", "lambda_"), "the selector")
    outliers = _checks.flag("outliers", options.outliers)

    series = ModelSeries(history)
    sample = series.sample.trimmed()
    space = search_space(options, history.calendar, len(sample.y), method != "exact")
    transform = Transform.standardizing(sample.y, None, centred=True)
    seasons = space.suited_to(sample).seasons_in_use
    terms = choose_terms(series, options, seasons)
    pilots = Pilots.of_candidates(seasons, int(sample.observed.sum()))
    estimate = estimate_under(pilots, series, terms, transform, outliers)
    selection = select(estimate, space, method, options.order_prior, prior, progress)
    warn_of_redundant(history.columns, selection.redundant_columns)

    best, seasons = selection.candidates[0], space.periods[1:]
    if options.sp is None and not any(best.ar[2:] + best.differences[2:] + best.ma[2:]):
        seasons = seasons[:1]  # the second season was looked for, and is not there
    return Identification(
        orders_of(best, len(seasons)) | {"sp": as_argument(seasons, if_none=1)},
        model_table(selection.candidates, selection.probabilities),
        estimate.recorded(),
    )
