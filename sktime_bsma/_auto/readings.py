"""The other readings of a shock that has only just come, and how far each moves the forecast.

The bank forecasts under the likeliest reading of an open episode, and under the mean of the
sampler's scenarios. The distribution of a step is the mixture over all readings. To these, a fault
that was still fading adds its last traces.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._forecast.curves import LEVELS, Curves

_NEGLIGIBLE = 0.2  # error sds, between the sampler's scenarios
_EVERY_SCENARIO = 4  # so many apart are enough
_JUST_ENDED = 4  # steps before the cutoff
_FEWEST_FADING = 3  # values,
_FADED = 0.6  # of which the last is at most this share of the first
# The pace of its fading is in doubt. These multiples of the measured pace are equally likely.
_PACES = np.exp(0.4 * ndtri((np.arange(9) + 0.5) / 9))
_BELOW_ANY_BOUND = -1e6  # on the scale of a transform, whose spread is 1
_EDGES = np.linspace(-3.6, 3.6, 73)  # of the cells of normal scores that a distribution is cut into
_CELLS = (_EDGES[1:] + _EDGES[:-1]) / 2
_MASSES = np.diff(ndtr(np.r_[-np.inf, _EDGES[1:-1], np.inf]))


class Readings(NamedTuple):
    """Moves of the forecast on the scale of one transform."""

    transform: Transform
    rows: np.ndarray  # the steps that they move
    moves: np.ndarray  # (rows, readings)
    probabilities: np.ndarray  # (readings,)

    def mixed(self, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mix the quantiles (rows, levels), and give the share of the variance between readings."""
        z = self.transform.forward(Curves(knots).at(_CELLS[:, None])).T
        values = self.transform.inverse(z[:, None, :] + self.moves[:, :, None])
        masses = np.outer(self.probabilities, _MASSES).ravel()
        mixture = np.empty_like(knots)
        for row, cells in enumerate(values.reshape(len(z), -1)):
            order = cells.argsort()
            below = masses[order].cumsum() - masses[order] / 2
            mixture[row] = np.interp(LEVELS, below, cells[order])
        means = values @ _MASSES
        between = (means - means @ self.probabilities[:, None]) ** 2 @ self.probabilities
        within = (values - means[:, :, None]) ** 2 @ _MASSES @ self.probabilities
        return mixture, between / np.maximum(between + within, np.finfo(float).tiny)


def of_scenarios(shocks: Shocks, n: int, targets: np.ndarray) -> Readings:
    """Return how far each scenario of the first n steps' shocks would move later steps.

    A level has already taken up whatever a scenario adds at the last step.
    """
    scenarios = np.arange(0, shocks.n_scenarios, _EVERY_SCENARIO)
    paths = np.zeros((max(targets.max() + 1, n), len(scenarios)))
    shocks.before(n).events.add_to(paths, scenarios)
    moves = (paths[targets] - paths[n - 1]) * (targets >= n)[:, None]
    moves -= moves.mean(axis=1, keepdims=True)
    rows = np.flatnonzero(moves.std(axis=1) > _NEGLIGIBLE * shocks.sigmas[0])
    evenly = np.full(len(scenarios), 1 / len(scenarios))
    return Readings(shocks.transforms[0], rows, moves[rows], evenly)


def of_latest_episode(
    effects: Effects, series: ModelSeries, transform: Transform, positions: np.ndarray
) -> Readings | None:
    """Return the readings of an episode that has not ended, or only just, at some positions."""
    length = series.history.length
    episode = effects.episodes[-1]
    if episode.positions[-1] >= length:
        return None
    seen = transform.forward(series.history.y[episode.positions])
    with np.errstate(invalid="ignore"):  # both may be zeros that have no logarithm
        excesses = seen - transform.forward(episode.expected)
    excesses = np.nan_to_num(excesses, posinf=0, neginf=_BELOW_ANY_BOUND)
    rows = np.flatnonzero(positions >= length)
    # A gap may be a new level instead, and a shift may be a fault.
    other_level = excesses[-1] if episode.is_gap else -excesses[-1]
    n_since = length - 1 - episode.positions[-1]
    may_go_on = n_since == 0 or (episode.kind == "transient" and n_since < _JUST_ENDED)
    traces = np.zeros((len(rows), 1))  # how the likelier reading moves each step
    if may_go_on and (rate := _rate_of_fading(excesses)):
        # The bank takes a fault to be over, but one that was fading needs some more steps to go.
        traces = excesses[-1] * rate ** np.outer(positions[rows] - episode.positions[-1], _PACES)
    elif episode.probability == 1:
        return None
    n_paces = traces.shape[1]
    moves = np.column_stack([traces, np.full(len(rows), other_level)])
    probabilities = np.r_[np.full(n_paces, episode.probability / n_paces), 1 - episode.probability]
    return Readings(transform, rows, moves, probabilities)


def _rate_of_fading(excesses: np.ndarray) -> float:
    """Return the share that is left after each step; 0 if the excesses do not fade."""
    sizes = excesses * np.sign(excesses[0])
    if len(sizes) < _FEWEST_FADING or sizes.min() <= 0 or sizes[-1] > _FADED * sizes[0]:
        return 0.0
    return float(np.exp(min(np.polyfit(np.arange(len(sizes)), np.log(sizes), 1)[0], 0)))
