"""The series as the bank takes it: a response for each choice of effects under each transform.

Response number `choice * n_transforms + transform` has that choice and that transform.
"""

from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.design import Sample
from sktime_bsma._auto.average import Series
from sktime_bsma._auto.solver import Responses
from sktime_bsma._effects.record import Effects
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._kernels.streamed_bank import Pairs

_IN_THE_LEVEL = 4  # the latest steps: what later effects share with theirs, the level has taken up
_DOUBT_DRAWS = 32


class Request(NamedTuple):
    """Steps to forecast, as an average takes them."""

    series: Series
    pairs: Pairs
    doubt: np.ndarray  # (responses, steps): the sd of the effects there


def series_for_bank(
    effects: Effects, series: ModelSeries, sample: Sample, columns: np.ndarray
) -> Series:
    """Take the effects out of a trimmed sample. `columns` (steps, columns) may run on past it."""
    n = len(sample.y)
    length = len(columns)
    paths = [effects.shock_path(each, n, length) for each in effects.choices]
    terms = np.zeros((len(effects.choices) * len(effects.transforms), length))
    terms[:, :n] = _slopes(effects) @ columns[:n].T
    shocks = np.vstack([each.total.T for each in paths])
    onsets = np.vstack([each.onsets.T for each in paths])
    z = np.tile(sample.transformed(effects.transforms).T, (len(effects.choices), 1))
    z -= (terms + shocks)[:, :n]
    responses = Responses(z, terms, shocks - onsets, effects.transforms * len(effects.choices))
    ordinary = _without_onsets(sample.y, effects, paths[0].onsets[:n])
    return Series(ordinary, _unrest(effects, n), responses, _first_step(series))


def requested(
    effects: Effects, series: ModelSeries, sample: Sample, targets: np.ndarray, X: np.ndarray
) -> Request:
    """Ask for rising steps of a trimmed sample, at which the columns are `X`."""
    n = len(sample.y)
    columns = np.zeros((max(targets[-1] + 1, n), X.shape[1]))
    columns[:n] = np.nan_to_num(sample.X)
    for_bank = series_for_bank(effects, series, sample, columns)
    is_new = (columns[targets] != X).any(axis=1)  # in sample too, X may differ from what was seen
    # Not a matrix product, whose rounding would depend on which other rows were asked for.
    new_terms = np.einsum("rk,tk->rt", _slopes(effects), X[is_new])
    for_bank.responses.terms[:, targets[is_new]] = new_terms
    columns[targets] = X
    origins = np.minimum(targets, n)
    pairs = Pairs(origins, targets + 1 - origins)
    return Request(for_bank, pairs, _doubt(effects, columns, n, targets))


def _slopes(effects: Effects) -> np.ndarray:
    """Return the coefficients: (responses, columns)."""
    return np.vstack([each.means.T for each in effects.choices])


def _without_onsets(y: np.ndarray, effects: Effects, onsets: np.ndarray) -> np.ndarray:
    """Undo each shock at its first step, where the value says nothing of the noise."""
    if not onsets.any():
        return y
    transform = effects.shocks.transforms[0] if effects.shocks else effects.transforms[0]
    undone = transform.forward(y) - onsets[:, effects.transforms.index(transform)]
    return np.clip(transform.inverse(undone), np.nanmin(y), np.nanmax(y))


def _unrest(effects: Effects, n: int) -> np.ndarray:
    """Return the log of the errors' recent size, shocks included, over their usual one."""
    if effects.shocks is None:
        return np.zeros(n + 1)
    steps = np.minimum(np.arange(n + 1), effects.shocks.n_steps)
    return np.log(effects.shocks.volatility[0, steps]) / 2


def _doubt(effects: Effects, columns: np.ndarray, n: int, targets: np.ndarray) -> np.ndarray:
    """Return the sd of the terms' effect at the targets after the first n steps."""
    assert effects.departures is not None and effects.sigmas is not None
    latest = columns[max(n - _IN_THE_LEVEL, 0) : n].mean(axis=0)
    changes = (columns[targets] - latest) * (targets >= n)[:, None]
    variances = []
    for choice in effects.choices:
        departures = effects.departures[choice.columns, :_DOUBT_DRAWS]
        draws = np.einsum("tk,kd->td", changes[:, choice.columns], departures)
        variances.append(np.mean(draws**2, axis=1))
    return np.kron(np.sqrt(variances), effects.sigmas[:, None])


def _first_step(series: ModelSeries) -> int:
    """Return the step of the first value, counted so that no update changes the phases."""
    first = series.timeline.steps_since_origin(series.history.calendar, np.zeros(1, int))[0]
    return int(first - series.placement.steps[0] + series.sample.extent.start)
