"""The series as the bank takes it: a response for each choice of effects under each transform.

Response number `choice * n_transforms + transform` has that choice and that transform.
"""

from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.solver import Responses
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.screen.record import crisis_positions
from sktime_bsma._effects.shocks.record import SPIKE
from sktime_bsma._effects.shocks.volatility import variance_after_crises
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._kernels.streamed_bank import Pairs

_IN_THE_LEVEL = 4  # the latest steps: what later effects share with theirs, the level has taken up
_DOUBT_DRAWS = 32
_LIKELY = 0.5


class BankSeries(NamedTuple):
    """A series from its first value to its last. Steps count from the first."""

    responses: Responses
    y: np.ndarray  # with each shock undone where it starts
    outcomes: np.ndarray  # the same with the sampled spikes left in, since their like comes again
    shock_volatility: np.ndarray  # (steps + 1,): the sign of that name in `spread.py`
    latest_columns: np.ndarray  # (columns,): their mean over the last steps
    first_step: int  # from the origin of the phases


class Request(NamedTuple):
    """Forecasts to make, and what the effects add to them. The arrays are (responses, pairs)."""

    pairs: Pairs
    effects: np.ndarray
    doubt: np.ndarray  # the sd of the terms' effect

    @classmethod
    def of_the_past(cls, series: BankSeries, pairs: Pairs) -> "Request":
        """Ask for steps of the series itself."""
        _, terms, shocks, _ = series.responses
        effects = terms[:, pairs.targets] + shocks[:, pairs.targets]
        return cls(pairs, effects, np.zeros(effects.shape))

    def merged(self, other: "Request") -> tuple["Request", np.ndarray]:
        """Join two requests in order of origin. Also return where these, then those, have gone."""
        origins, leads = np.hstack([self.pairs, other.pairs])
        order = np.argsort(origins, kind="stable")
        both = Request(
            pairs=Pairs(origins[order], leads[order]),
            effects=np.hstack([self.effects, other.effects])[:, order],
            doubt=np.hstack([self.doubt, other.doubt])[:, order],
        )
        return both, np.argsort(order)


def series_for_bank(effects: Effects, series: ModelSeries, columns: np.ndarray) -> BankSeries:
    """Take the effects out of a series. `columns` is (steps, columns)."""
    sample = series.sample.trimmed()
    n = len(sample.y)
    terms = _slopes(effects) @ columns.T
    z = np.tile(sample.transformed(effects.transforms).T, (len(effects.choices), 1)) - terms
    foreseen = np.zeros(z.shape)
    y = outcomes = sample.y
    if effects.shifts or effects.shocks:
        paths = [effects.shock_path(each, n, n) for each in effects.choices]
        z -= np.vstack([each.total.T for each in paths])
        foreseen = np.vstack([each.foreseen.T for each in paths])
        y = outcomes = _without_onsets(sample.y, effects, paths[0].onsets)
    if effects.shocks:
        outcomes = np.where(effects.shocks.probabilities(n, SPIKE) > _LIKELY, sample.y, y)
    return BankSeries(
        responses=Responses(z, terms, foreseen, effects.transforms * len(effects.choices)),
        y=y,
        outcomes=outcomes,
        shock_volatility=_shock_volatility(effects, series, n),
        latest_columns=columns[-_IN_THE_LEVEL:].mean(axis=0),
        first_step=_first_step(series),
    )


def requested(effects: Effects, series: BankSeries, targets: np.ndarray, X: np.ndarray) -> Request:
    """Ask for rising steps, at which the columns are `X`. Those seen are asked one step ahead."""
    n = len(series.y)
    # Not a matrix product, whose rounding would depend on which other rows were asked for.
    added = np.einsum("rk,tk->rt", _slopes(effects), X)
    if effects.shifts or effects.shocks:
        paths = (effects.shock_path(each, n, max(targets[-1] + 1, n)) for each in effects.choices)
        added += np.vstack([each.foreseen[targets].T for each in paths])
    origins = np.minimum(targets, n)
    changes = (X - series.latest_columns) * (targets >= n)[:, None]
    return Request(Pairs(origins, targets + 1 - origins), added, _doubt(effects, changes))


def _slopes(effects: Effects) -> np.ndarray:
    """Return the coefficients: (responses, columns)."""
    return np.concatenate([each.means.T for each in effects.choices])


def _without_onsets(y: np.ndarray, effects: Effects, onsets: np.ndarray) -> np.ndarray:
    """Undo each shock at its first step, where the value says nothing of the noise."""
    if not onsets.any():
        return y
    transform = effects.shocks.transforms[0] if effects.shocks else effects.transforms[0]
    undone = transform.forward(y) - onsets[:, effects.transforms.index(transform)]
    return np.clip(transform.inverse(undone), np.nanmin(y), np.nanmax(y))


def _shock_volatility(effects: Effects, series: ModelSeries, n: int) -> np.ndarray:
    """Return the log of the errors' recent size, shocks included, over their usual one."""
    variances = np.ones(n + 1)
    if effects.shocks is not None:
        steps = np.minimum(np.arange(n + 1), effects.shocks.n_steps)
        variances = effects.shocks.volatility[0, steps]
    if effects.episodes:
        positions = crisis_positions(effects.episodes, series.history.y)
        positions = positions[positions < series.history.length]
        steps = series.placement.steps[positions] - series.sample.extent.start
        variances += variance_after_crises(steps.clip(0, n - 1), n)
    return np.log(variances) / 2


def _doubt(effects: Effects, changes: np.ndarray) -> np.ndarray:
    """Return the sd of the effect of some changes in the columns: (responses, steps)."""
    assert effects.departures is not None and effects.sigmas is not None
    sds = np.zeros((len(effects.choices), len(changes)))
    for of_choice, choice in zip(sds, effects.choices, strict=True):
        if choice.columns.any():
            departures = effects.departures[choice.columns, :_DOUBT_DRAWS].astype(float)
            draws = np.einsum("tk,kd->td", changes[:, choice.columns], departures)
            of_choice[:] = np.sqrt(np.mean(draws**2, axis=1))
    return (sds[:, None] * effects.sigmas[:, None]).reshape(-1, len(changes))


def _first_step(series: ModelSeries) -> int:
    """Return the step of the first value, counted so that no update changes the phases."""
    first = series.timeline.steps_since_origin(series.history.calendar, np.zeros(1, int))[0]
    return int(first - series.placement.steps[0] + series.sample.extent.start)
