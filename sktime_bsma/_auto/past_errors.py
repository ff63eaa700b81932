"""How large an average's errors were in its backtest, and what shape they had.

An error is measured in the sds that the models gave its forecast. Its size is its absolute value,
scaled so that the mean is 1 if the errors are normal and those sds are right.

Each error falls into four classes: by its lead, by its phase in the first season and in a longer
one, and by the level of its forecast. Its expected size is the product of one factor for each. The
exact solver's backtest has only the lead 1, whose factor and shape then serve every lead. There, a
noisy phase sets the width and shape of later steps too, as far as the models carry its error on.

"Level" has two meanings here. `levels` and the classes by level are about the height of a forecast.
`LEVELS`, and the last axis of a shape, are the probabilities of the quantiles.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sktime_bsma._auto.outlook import Outlook
from sktime_bsma._forecast.curves import LEVELS

_MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal error
_NORMAL_KURTOSIS = np.pi / 2  # the mean square of normal errors, over their squared mean size
_TINY = 1e-9  # stands for a size of zero
_ROUNDING = 1e-7  # in sds
_N_PHASES = 24  # at most; a longer season shares them
_N_LEVELS = 8  # classes by the height of the forecast, with equally many errors

# Each class is shrunk by so many imagined errors of the usual kind, which matter if it has few.
_IMAGINED = 6.0
_IMAGINED_BY_LEAD = 2.0
_LARGEST_SIZE = 8  # times the mean size, so that no one error sets the width
_LARGEST_RECENT_SIZE = 5  # likewise, for the volatility
_GROSS = 4.0  # times the expected size

# In the size of the later errors, an error's weight has a half-life, in steps, of
# `_LATER_SHARE` * the length of the backtest + `_LEAST_HALF_LIFE` + its lead.
_LATER_SHARE = 0.1
_LEAST_HALF_LIFE = 4
_HALF_LIFE = 24  # of the volatility, in steps
RECENT_STEPS = 4 * _HALF_LIFE

_LEAST_PATTERN = 0.005  # a variance of log sizes that is not worth following
_PLAIN_PATTERN = 1 / 3  # an sd of log sizes that is plain to see
_PLAIN_KURTOSIS = 15  # the log excess kurtosis, times the root of the number of errors

_NEIGHBOURS = 0.05  # what the errors of the next class count for, in a shape
_NORMAL_ERRORS = ndtri((np.arange(200) + 0.5) / 200)
_BIN_EDGES = np.r_[0, ndtr(np.linspace(-3.4, 3.4, 95)), 1]  # as shares; narrowest in the tails


class Classes(NamedTuple):
    """An array for each kind of class."""

    lead: np.ndarray
    phase: np.ndarray
    longer_phase: np.ndarray
    level: np.ndarray


class _Pattern(NamedTuple):
    log_sizes: np.ndarray  # (classes,)
    plainness: float  # from 0 to 1


@dataclass(frozen=True, eq=False)
class PastErrors:
    """The errors of a backtest in summary.

    Attributes
    ----------
    leads, periods, levels : arrays
        What defines the classes: the leads of the backtest, the lengths of the two seasons, and the
        edges between the levels.
    log_sizes : tuple of four (classes,) arrays
        The logarithm of each class's factor, in the order of `Classes`.
    shapes : tuple of four (classes, levels) arrays
        The quantiles of its errors, once those factors are taken out.
    log_later : (leads,) array
        The log size of the later errors, over that of all.
    carried : (lags,) array
        The squared psi weights within one cycle. It is [1] if the backtest has longer leads, since
        their errors hold what was carried already.
    contrasts : dict
        From 0 to 1, how plainly the errors depart from being normal and all alike, in four ways.
    """

    leads: np.ndarray
    periods: np.ndarray
    levels: np.ndarray
    log_sizes: tuple[np.ndarray, ...]
    shapes: tuple[np.ndarray, ...]
    log_later: np.ndarray
    carried: np.ndarray
    contrasts: dict[str, float]

    @classmethod
    def of(
        cls, past: Outlook, y: np.ndarray, periods: np.ndarray, psi: Callable[[int], np.ndarray]
    ) -> "PastErrors":
        """Sum up the errors of past forecasts. `y` has the outcome of each, and no gaps."""
        leads = np.unique(past.leads)
        levels = np.sort(past.centre)[np.arange(1, _N_LEVELS) * len(y) // _N_LEVELS]
        classes = _classes(past, leads, periods, levels)
        counts = (len(leads), _N_PHASES, _N_PHASES, _N_LEVELS)
        ages = past.steps.max() - past.steps
        # The halves that must agree on a pattern: alternate cycles, or the earlier and the later.
        halves = [*(past.steps // period % 2 == 1 for period in periods), ages > ages.mean()]

        errors = past.standardized(y)
        sizes = np.minimum(np.abs(errors), _LARGEST_SIZE * np.abs(errors).mean()) / _MEAN_SIZE
        by_lead = _settled_means(sizes, classes.lead, np.ones(len(sizes)))
        expected = by_lead[classes.lead]
        patterns = []
        for members, count, half in zip(classes[1:], counts[1:], halves, strict=True):
            # Each kind of class explains what the earlier ones left, so nothing counts twice.
            patterns.append(_pattern(sizes / expected, members, count, half))
            expected = expected * np.exp(patterns[-1].log_sizes)[members]
        by_phase, _, by_level = patterns
        errors = errors / expected
        sizes = sizes / expected

        half_lives = _LATER_SHARE * ages.max() + _LEAST_HALF_LIFE + past.leads
        later = _settled_means(sizes, classes.lead, 0.5 ** (ages / half_lives))
        contrasts = {
            "heteroscedastic by phase": by_phase.plainness,
            "heteroscedastic by level": by_level.plainness,
            "spikes by phase": _spikes_by_phase(errors, classes.phase, halves[0]),
            "heavy tails": _heavy_tails(errors),
        }
        return cls(
            leads=leads,
            periods=periods,
            levels=levels,
            log_sizes=(np.log(by_lead), *(each.log_sizes for each in patterns)),
            shapes=_shapes(errors, classes, counts),
            log_later=np.log(later),
            carried=psi(math.ceil(periods[0])) ** 2 if len(leads) == 1 else np.ones(1),
            contrasts=contrasts,
        )

    def log_sizes_at(self, outlook: Outlook) -> Classes:
        """Return the four log factors of each step. Those of the leads are interpolated."""
        members = self._classes(outlook)
        factors = Classes(*(table[at] for table, at in zip(self.log_sizes, members, strict=True)))
        by_lead = self._by_lead(self.log_sizes[0], outlook)
        _, variances = self._phases_passed(outlook)
        return factors._replace(lead=by_lead, phase=np.log(variances.sum(axis=0)) / 2)

    def log_later_at(self, outlook: Outlook) -> np.ndarray:
        """Return `log_later` at the lead of each step."""
        return self._by_lead(self.log_later, outlook)

    def shapes_at(self, outlook: Outlook) -> np.ndarray:
        """Return the quantiles of each step's classes: (steps, kinds of class, levels)."""
        members = self._classes(outlook)
        shapes = Classes(*(table[at] for table, at in zip(self.shapes, members, strict=True)))
        phases, variances = self._phases_passed(outlook)
        shares = (variances / variances.sum(axis=0)).astype(np.float32)
        by_phase = np.zeros_like(shapes.phase)
        for at, share in zip(phases, shares, strict=True):
            by_phase += share[:, None] * Classes(*self.shapes).phase[at]
        return np.stack(shapes._replace(phase=by_phase), axis=1)

    def volatility(self, recent: Outlook, y: np.ndarray) -> np.ndarray:
        """Return the log size of the errors before each step, over the expected: (steps + 1,).

        `recent` has one-step forecasts of the last values of `y`.
        """
        latest = slice(len(y) - len(recent.steps), None)
        expected = _MEAN_SIZE * np.exp(sum(self.log_sizes_at(recent)))
        sizes = np.full(len(y), np.nan)
        sizes[latest] = np.abs(recent.standardized(y[latest])) / expected
        weights = np.append(0, 0.5 ** (np.arange(RECENT_STEPS) / _HALF_LIFE))
        total = np.convolve(np.nan_to_num(np.minimum(sizes, _LARGEST_RECENT_SIZE)), weights)
        seen = np.convolve(~np.isnan(sizes), weights)
        return np.log((total + 1) / (seen + 1))[: len(y) + 1]

    def _classes(self, outlook: Outlook) -> Classes:
        return _classes(outlook, self.leads, self.periods, self.levels)

    def _phases_passed(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors that each forecast's error is the sum of, as two (lags, steps) arrays.

        One has their phases, and the other their parts of its variance, over the usual variance.
        """
        lags = np.arange(min(len(self.carried), outlook.leads.max(initial=1)))[:, None]
        phases = _phases(outlook.steps - lags, self.periods[0])
        variances = np.exp(2 * Classes(*self.log_sizes).phase)[phases]
        shares = self.carried[lags] * (lags < outlook.leads)
        return phases, variances * shares / shares.sum(axis=0)

    def _by_lead(self, values: np.ndarray, outlook: Outlook) -> np.ndarray:
        return np.interp(np.log(outlook.leads), np.log(self.leads), values)


def _classes(
    outlook: Outlook, leads: np.ndarray, periods: np.ndarray, levels: np.ndarray
) -> Classes:
    """Return the number of each step's class of each kind. A lead takes the nearest, by ratio."""
    between_leads = np.sqrt(leads[1:] * leads[:-1])
    phase, longer_phase = (_phases(outlook.steps, period) for period in periods)
    lead = between_leads.searchsorted(outlook.leads)
    # The edges are past forecasts, so without a margin the CPU's rounding would decide their class.
    level = levels.searchsorted(outlook.centre - _ROUNDING * outlook.sd)
    return Classes(lead, phase, longer_phase, level)


def _phases(steps: np.ndarray, period: float) -> np.ndarray:
    return (steps % period * min(_N_PHASES / period, 1)).astype(int)


def _settled_means(sizes: np.ndarray, members: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean size in each class, drawn towards 1."""
    totals = np.bincount(members, sizes * weights) + _IMAGINED_BY_LEAD
    return totals / (np.bincount(members, weights) + _IMAGINED_BY_LEAD)


def _pattern(sizes: np.ndarray, members: np.ndarray, count: int, halves: np.ndarray) -> _Pattern:
    """Measure how the size of the errors differs between classes.

    A pattern counts as far as both `halves` of the past show it, so one episode makes none.
    """
    by_half = members + count * halves
    n_errors = np.bincount(by_half, None, 2 * count)
    # Among few errors, one odd value and its echo a cycle later would make a pattern.
    relative = np.minimum(sizes / max(sizes.mean(), _TINY), 1 + n_errors[by_half])
    # Both are (halves, classes), and each half gets half of the imagined errors.
    totals = np.bincount(by_half, relative, 2 * count).reshape(2, count) + _IMAGINED / 2
    seen = n_errors.reshape(2, count) + _IMAGINED / 2
    shares = np.bincount(members, None, count) / len(members)

    logs = np.log(totals / seen)
    first, second = logs - logs @ shares[:, None]
    signal = max(shares @ (first * second), 0)  # the variance that the halves have in common
    noise = shares @ ((first - second) / 2) ** 2
    reliability = signal / (signal + noise + _LEAST_PATTERN)
    log_sizes = reliability * np.log(totals.sum(axis=0) / seen.sum(axis=0))
    return _Pattern(log_sizes, float(np.tanh(np.sqrt(signal) / _PLAIN_PATTERN)))


def _spikes_by_phase(errors: np.ndarray, phases: np.ndarray, halves: np.ndarray) -> float:
    """Return from 0 to 1 how far gross errors dwarf the rest, and keep to certain phases."""
    is_gross = np.abs(errors) > _GROSS
    share_of_squares = np.sum(errors[is_gross] ** 2) / (errors @ errors + _TINY)
    return float(_pattern(is_gross, phases, _N_PHASES, halves).plainness * share_of_squares**2)


def _heavy_tails(errors: np.ndarray) -> float:
    """Return from 0 to 1 how plainly the tails are heavier than normal ones."""
    # Not the usual fourth moment, but the mean square over the squared mean size.
    kurtosis = (np.mean(errors**2) + _TINY) / (np.mean(np.abs(errors)) ** 2 + _TINY)
    log_excess = max(np.log(kurtosis / _NORMAL_KURTOSIS), 0)
    return float(np.tanh(log_excess * np.sqrt(len(errors)) / _PLAIN_KURTOSIS))


def _shapes(
    errors: np.ndarray, classes: Classes, counts: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Return the quantiles of each class, drawn towards those of all, and those towards normal."""
    pooled = np.sort(np.append(errors, _NORMAL_ERRORS))
    edges = pooled[np.round(_BIN_EDGES * (len(pooled) - 1)).astype(int)]
    n_bins = len(edges)
    bins = edges.searchsorted(errors)
    if_normal = np.bincount(edges.searchsorted(_NORMAL_ERRORS), None, n_bins) / len(_NORMAL_ERRORS)
    overall = np.bincount(bins, None, n_bins) + _IMAGINED * if_normal
    shapes = []
    for members, count in zip(classes, counts, strict=True):
        histograms = np.bincount(members * n_bins + bins, None, count * n_bins).reshape(count, -1)
        nearness = np.eye(count) + _NEIGHBOURS * (np.eye(count, k=-1) + np.eye(count, k=1))
        histograms = nearness @ histograms + _IMAGINED * overall / overall.sum()
        shapes.append(_quantiles(histograms, edges).astype(np.float32))
    return tuple(shapes)


def _quantiles(histograms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Invert each row's distribution at `LEVELS`. Bin k ends at edge k."""
    below = histograms.cumsum(axis=1)
    shares = (below - below[:, :1] / 2) / below[:, -1:]
    # Each row gets a separate stretch of one axis, so that one call inverts them all.
    starts = 2 * np.arange(len(histograms))[:, None]
    wanted = np.maximum(LEVELS, shares[:, :1]) + starts
    return np.interp(wanted, (shares + starts).ravel(), np.tile(edges, len(histograms)))
