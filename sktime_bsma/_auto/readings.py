"""The other readings of a shock that has only just come, and how far each moves the forecast.

The bank forecasts under the likeliest reading of an open episode, and under the mean of the
sampler's scenarios. The distribution of a step is the mixture over all readings.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.record import Effects
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._forecast.curves import LEVELS, Curves

_NEGLIGIBLE = 0.2  # error sds, between the sampler's scenarios
_EVERY_SCENARIO = 4  # so many apart are enough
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


def of_open_episode(
    effects: Effects, series: ModelSeries, transform: Transform, is_ahead: np.ndarray
) -> Readings | None:
    """Return both readings of an episode that reaches the cutoff, if there is one."""
    episode = effects.episodes[-1] if effects.episodes else None
    if (
        episode is None
        or episode.probability == 1
        or episode.positions[-1] >= series.history.length
    ):
        return None
    seen, expected = transform.forward(
        np.array([series.history.y[episode.positions[-1]], episode.expected[-1]])
    )
    # A gap's other reading is that the series stays where it went. A shift's is that it returns.
    move = seen - expected if episode.is_gap else expected - seen
    rows = np.flatnonzero(is_ahead)
    moves = np.tile([0.0, np.nan_to_num(move, posinf=0, neginf=-np.inf)], (len(rows), 1))
    return Readings(
        transform, rows, moves, np.array([episode.probability, 1 - episode.probability])
    )
