"""Count how open episodes and stops turn out, for `sktime_bsma/_effects/screen/odds.py`."""

from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LogisticRegression

from sktime_bsma import AutoBayesianSARMAForecaster
from sktime_bsma._effects.screen.odds import OpenEpisode
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.screen.search import findings_in, measured
from sktime_bsma._fit.options import Options, space_and_seasons
from sktime_bsma._fit.screening import causes_of
from sktime_bsma._fit.series import ModelSeries
from sktime_bsma._inputs.history import History
from training.window import Window

Odds = dict[str, dict[str, float]]

_SIGNS = tuple(OpenEpisode(1, 1, 1).signs)
# While they are counted, every open episode is read as a fault, whatever the odds that shipped.
ALL_ARE_FAULTS: Odds = {"new level": dict.fromkeys(_SIGNS, 0.0) | {"constant": -1.0}}
_LATEST = 3  # values, whose median is the level that an episode has reached
_PLAINLY_NEARER = 4  # times
_PRIOR_VARIANCE = 10  # of each coefficient
_DECIMALS = 3


class Outcome(NamedTuple):
    """What became of an open episode, or of a stop."""

    lasted: bool
    episode: OpenEpisode | None = None
    due_to_end: float = 0.0  # of zeros: the chance that they end in time, if they ever do
    stop_probability: float = 0.0


def outcome_of(window: Window) -> Outcome | None:
    """Screen a window, and follow whatever is open at its cutoff into the future."""
    history = History.of(window.train, None)
    options = Options.of(AutoBayesianSARMAForecaster())
    seasons = space_and_seasons(history, options)[0].periods[1:]
    series = ModelSeries.with_zeros_read(history, options.bounds, seasons)
    future = window.futures[:, 0]
    if series.n_stopped:
        due_to_end = len(future) / (series.n_stopped + len(future))
        return Outcome(not np.nan_to_num(future).any(), None, due_to_end, series.stop_probability)
    causes = causes_of(series, seasons, None)
    findings = findings_in(causes)
    if not findings or findings[-1].still_open is None:
        return None
    lasted = has_lasted(measured(findings, causes)[-1], causes.y, future)
    return None if lasted is None else Outcome(lasted, findings[-1].still_open)


def has_lasted(episode: Episode, y: np.ndarray, future: np.ndarray) -> bool | None:
    """Tell whether the future keeps near to an open episode, or to the level before it.

    None is neither: the series has wandered too far to tell.
    """
    seen = y[episode.positions[0] :]
    seen = seen[~np.isnan(seen)]
    from_new = np.nanmedian(np.abs(future - np.median(seen[-_LATEST:])))
    if len(seen) > 1 and not np.ptp(seen):  # a meter may be stuck at a usual value
        return bool(from_new == 0)
    from_old = np.nanmedian(np.abs(future - episode.expected[-1]))
    is_plain = max(from_new, from_old) > _PLAINLY_NEARER * min(from_new, from_old)
    return bool(from_new < from_old) if is_plain else None


def odds_from(outcomes: list[Outcome]) -> Odds:
    """Fit a logistic regression to the episodes, and match the number of stops that ended."""
    signs = [list(each.episode.signs.values()) for each in outcomes if each.episode]
    lasted = [each.lasted for each in outcomes if each.episode]
    regression = LogisticRegression(C=_PRIOR_VARIANCE, fit_intercept=False, tol=1e-8)
    coefficients = regression.fit(signs, lasted).coef_[0]
    stops = [each for each in outcomes if each.episode is None]
    n_ended = sum(not each.lasted for each in stops)
    by_chance = sum(each.due_to_end * (1 - each.stop_probability) for each in stops)
    if_all_ended = sum(each.due_to_end * each.stop_probability for each in stops)
    share = float(np.clip((n_ended - by_chance) / if_all_ended, 0, 1))
    return {
        "new level": dict(zip(_SIGNS, coefficients.round(_DECIMALS).tolist(), strict=True)),
        "stops": {"share that end": round(share, _DECIMALS)},
    }
