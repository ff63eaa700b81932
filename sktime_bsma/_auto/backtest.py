"""Which past forecasts the streamed solver makes, and how much each one counts."""

from typing import NamedTuple

import numpy as np

from sktime_bsma._auto.solver import GOLDEN_FRACTION
from sktime_bsma._kernels.streamed_bank import Pairs

# The leads are evenly spaced on a log scale, and are scored two at a time.
_N_LEADS = 8
N_LEAD_GROUPS = _N_LEADS // 2
_FURTHEST = 720
_STEPS_PER_LEAD = 5  # nor is any lead above a fifth of the series

_N_ORIGINS = 64  # per lead, of the forecasts that are scored
_N_ERRORS = 3072  # that the spread sees

# The backtest covers the latest steps, or the latest cycles of the longest season if that is more.
_MOST_STEPS = 8192
_MOST_CYCLES = 4
# It leaves out the first cycle, in which no table has anything to show, but no less than a quarter
# of the series and no more than a third.
_LEAST_SKIPPED_DIVISOR = 4
_MOST_SKIPPED_DIVISOR = 3

# Half-lives are the backtest's length over these, and longer at longer leads.
_RECENT_DIVISOR = 8
_LATEST_DIVISOR = 100
_LATEST_STEPS = 3  # in addition


class ScoredPairs(NamedTuple):
    """The forecasts that the models are scored on."""

    pairs: Pairs
    groups: np.ndarray  # (pairs,): the group of each one's lead
    recency: np.ndarray  # (pairs, recencies): weights, which add up to 1 in each group


def even_pairs(observed: np.ndarray, periods: tuple[int, ...]) -> Pairs:
    """Return forecasts that are spread evenly over the backtest, with the leads in turn."""
    count = min(_N_ERRORS, len(observed) * _N_LEADS)
    pairs, _ = _pairs(observed, _length(len(observed), periods), np.linspace(0, 1, count))
    return pairs


def scored_pairs(observed: np.ndarray, periods: tuple[int, ...]) -> ScoredPairs:
    """Return forecasts that crowd towards the end of the series."""
    length = _length(len(observed), periods)
    places = np.linspace(0, 1, _N_ORIGINS * _N_LEADS) ** 2
    pairs, lead_numbers = _pairs(observed, length, places)
    origins, leads = pairs
    recent = length / _RECENT_DIVISOR + leads
    latest = _LATEST_STEPS + length / _LATEST_DIVISOR + leads / 2
    half_lives = np.array([np.full(len(leads), np.inf), recent, latest])
    ages = len(observed) - origins - leads
    recency = 0.5 ** (ages / half_lives).T
    groups = lead_numbers // 2
    members = np.eye(N_LEAD_GROUPS)[groups]  # (pairs, groups)
    group_totals = members @ (members.T @ recency)
    return ScoredPairs(pairs, groups, np.ascontiguousarray(recency / group_totals))


def _length(n: int, periods: tuple[int, ...]) -> int:
    """Count the latest of `n` steps that the backtest covers."""
    first_cycle = min((*periods, n // _MOST_SKIPPED_DIVISOR))
    skipped = max(n // _LEAST_SKIPPED_DIVISOR, first_cycle, 1)
    return min(n - skipped, max(_MOST_STEPS, _MOST_CYCLES * max(periods, default=1)))


def _pairs(observed: np.ndarray, length: int, places: np.ndarray) -> tuple[Pairs, np.ndarray]:
    """Forecast the values that lie these shares of the way back; also number each one's lead."""
    n = len(observed)
    seen = np.flatnonzero(observed)
    lead_numbers = (np.arange(len(places)) * GOLDEN_FRACTION % 1 * _N_LEADS).astype(int)
    furthest = np.clip(n // _STEPS_PER_LEAD, 1, _FURTHEST)
    leads = np.round(furthest ** (lead_numbers / (_N_LEADS - 1))).astype(np.int64)
    targets = seen[np.maximum(seen.searchsorted(n - (length - leads) * places) - 1, 1)]
    origins = np.maximum(targets + 1 - leads, 1)
    order = np.argsort(origins, kind="stable")
    return Pairs(origins[order], (targets + 1 - origins)[order]), lead_numbers[order]
