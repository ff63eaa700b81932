"""Step 5: the width and the shape of each forecast, from the average's own past errors.

In units of the models' own sd, the quantiles are a width times a weighted mean of five shapes. One
is learnt. The others are those of the past errors at like leads, at like phases of two cycles, and
at like levels. The logarithms of the width and of the weights are linear in a few signs, such as
how large recent errors were.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sktime_bsma._auto.learnt import Numbers
from sktime_bsma._forecast.curves import LEVELS, SCORES

_MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal error
_NORMAL_ERRORS = ndtri((np.arange(200) + 0.5) / 200)
_BIN_EDGES = np.r_[0, ndtr(np.linspace(-3.4, 3.4, 95)), 1]
_PHASES, _LEVEL_CLASSES = 24, 8
_IMAGINED = 6.0  # errors of the usual kind in each class, which settle one that has few
_NEIGHBOURS = 0.15  # what the errors of the next class count for
_HALF_LIVES = (3, 24)  # of the recent volatility, in steps
RECENT_STEPS = 4 * _HALF_LIVES[-1]
_STEEPEST_SKEW, _MOST_BENT = 0.4, 1.2  # the second is of skew times score: no tail may explode
N_TYPOS = 2  # so many gross errors say little about the next
_GROSS = 4.0  # times the usual error
# Few series have signs beyond this, so there the width just follows the size of the past errors.
_LEARNT_RANGE, _SIZE = (-1.0, 3.0), 1
SPREAD_FACTS = (
    "constant",
    "length",
    "youth",
    "no season",
    "season not of months",
    "cycles",
    "intermittent",
    "owed",
    "borrowed",
    "roughness",
    "whiteness",
)
_KINDS = ("phase", "longer phase", "level")  # of class, besides the lead
# From 0 to 1, how plainly the classes of each kind differ, and the errors from normal ones.
CONTRASTS = (
    *(f"{what} by {kind}" for kind in _KINDS for what in ("sizes", "tails")),
    "heavy tails",
    "lopsided",
)


class Outlook(NamedTuple):
    """What an average says of some steps before the spread has its say, in the units of y."""

    steps: np.ndarray  # counted from a fixed origin, so that they tell the phase
    leads: np.ndarray
    centre: np.ndarray
    sd: np.ndarray
    skew: np.ndarray  # that a transform gives: the log of how much further up an sd reaches
    between: np.ndarray  # the sd among the models' forecasts
    doubt: np.ndarray  # the sd of the effects
    growth: np.ndarray  # the models' sd over that of one step
    discord: np.ndarray  # the sd among the logarithms of the models' sds

    def at(self, rows: Any) -> "Outlook":
        """Select steps."""
        return Outlook(*(each[rows] for each in self))

    def standardized(self, y: np.ndarray) -> np.ndarray:
        """Return the errors in sds, with the skew taken out."""
        stretched = (y - self.centre) / self.sd * self._skew
        bent = np.clip(stretched, np.expm1(-_MOST_BENT), np.expm1(_MOST_BENT))
        return (np.log1p(bent) + (stretched - bent) / (1 + bent)) / self._skew

    def quantiles(self, scores: Any) -> Any:
        """Undo `standardized`, for a row of scores per step. Far out, the skew adds no more."""
        xp, skew = scores.__array_namespace__(), self._skew[:, None]
        bent = xp.clip(skew * scores, -_MOST_BENT, _MOST_BENT)
        stretched = (xp.exp(bent) * (1 + skew * scores - bent) - 1) / skew
        return self.centre[:, None] + self.sd[:, None] * stretched

    @property
    def _skew(self) -> Any:
        return self.skew.clip(-_STEEPEST_SKEW, _STEEPEST_SKEW) + 1e-7


class Signs(NamedTuple):
    """What the formula is applied to, a row per step."""

    signs: Any
    contrasts: Any  # more signs, which choose among the shapes but leave the width alone
    context: Any
    shapes: Any  # (steps, 4, levels)


def scores_of(numbers: Numbers, given: Signs) -> Any:
    """Return the quantiles in sds. It is written for any array library, as training needs."""
    signs, contrasts, context, shapes = given
    xp, outward = signs.__array_namespace__(), (abs(SCORES) - 1) / 2

    def times(rows: Any, name: str) -> Any:  # no matrix product, whose rounding depends on the rows
        return xp.einsum("ts,sk->tk", rows, numbers[name])

    size, signs = signs[:, _SIZE, None], xp.clip(signs, *_LEARNT_RANGE)
    log_widths = xp.sum(times(signs, "width") * context, axis=1, keepdims=True)
    log_widths = log_widths + size - signs[:, _SIZE, None]
    log_widths = log_widths + times(signs, "width in the tails") * outward
    every = xp.concat([signs, contrasts], axis=1)
    logs = times(every, "shares") + times(context, "shares by context")
    logs = logs[:, :, None] + times(every, "shares in the tails")[:, :, None] * outward
    shares = xp.exp(logs - xp.max(logs, axis=1, keepdims=True))
    shapes = xp.concat([(SCORES + times(context, "shape"))[:, None], shapes], axis=1)
    mean = xp.sum(shares * shapes, axis=1) / xp.sum(shares, axis=1)
    return xp.sort(xp.exp(xp.clip(log_widths, -20, 6)) * mean, axis=1)


@dataclass(frozen=True, eq=False)
class Spread:
    """The past errors in summary, and the learnt numbers as they were at the fit.

    The rows of `log_sizes` and `shapes` are the classes of lead, phase, longer phase and level.
    """

    numbers: Numbers
    facts: np.ndarray
    leads: np.ndarray
    periods: np.ndarray
    levels: np.ndarray  # the edges between the classes of level
    log_sizes: tuple[np.ndarray, ...]
    shapes: tuple[np.ndarray, ...]
    log_recent: np.ndarray  # by lead: the size of the later errors over that of all
    biases: np.ndarray  # by lead: from 0 if the errors cancel, to 1 if all have one sign
    contrasts: np.ndarray  # in the order of `CONTRASTS`

    @classmethod
    def of(
        cls,
        past: Outlook,
        y: np.ndarray,
        periods: np.ndarray,
        context: dict[str, float],
        numbers: Numbers,
    ) -> "Spread":
        """Sum up the errors of past forecasts of `y`, which has no gaps."""
        errors = past.standardized(y)
        # The worst steps may be typos, so they count as the next worst does.
        worst = np.zeros(np.ptp(past.steps) + 1)
        np.maximum.at(worst, past.steps - past.steps.min(), np.abs(errors))
        bound = np.sort(worst)[-N_TYPOS - 1] if np.count_nonzero(worst) > 20 else np.inf
        errors = np.clip(errors, -bound, bound)
        sizes = np.minimum(np.abs(errors), 8 * np.abs(errors).mean()) / _MEAN_SIZE
        leads = np.unique(past.leads)
        edges = np.sort(past.centre)[np.arange(1, _LEVEL_CLASSES) * len(y) // _LEVEL_CLASSES]
        by_lead, *others = classes = _classes(past, leads, periods, edges)

        ages = past.steps.max() - past.steps
        is_early = ages > ages.mean()
        later = 0.5 ** (ages / (ages.max() / 10 + 4 + past.leads))
        usual = (np.bincount(by_lead, sizes) + 2) / (np.bincount(by_lead) + 2)
        recent = (np.bincount(by_lead, sizes * later) + 2 * usual) / (
            np.bincount(by_lead, later) + 2
        )
        errors, sizes = errors / usual[by_lead], sizes / usual[by_lead]
        biases = np.abs(np.bincount(by_lead, errors)) / (
            np.bincount(by_lead, abs(errors)) + _IMAGINED
        )

        log_sizes, contrasts = [np.log(usual)], []
        counts = [len(leads), _PHASES, _PHASES, _LEVEL_CLASSES]
        for own, count in zip(others, counts[1:], strict=True):
            # Each kind of class explains what the earlier ones left, so nothing counts twice.
            logs, contrast = _pattern(sizes, own, count, is_early)
            errors, sizes = errors / np.exp(logs)[own], sizes / np.exp(logs)[own]
            log_sizes.append(logs)
            is_gross = sizes > _GROSS
            of_tails = _pattern(is_gross, own, count, is_early)[1] * np.tanh(is_gross.sum() / 10)
            contrasts += [contrast, of_tails]
        heaviness = np.log(
            (np.mean(errors**2) + 1e-9) / (np.mean(np.abs(errors)) ** 2 + 1e-9) / 1.57
        )
        contrasts.append(np.tanh(max(heaviness, 0) * np.sqrt(len(errors)) / 15))
        lean = np.mean(errors * np.abs(errors)) / (np.mean(errors**2) + 1e-9)
        contrasts.append(np.tanh(lean**2 * len(errors) / 200))
        shapes = _shapes(errors, classes, counts)
        return cls(
            numbers=numbers,
            facts=np.array([context[name] for name in SPREAD_FACTS], dtype=float),
            leads=leads,
            periods=periods,
            levels=edges,
            log_sizes=tuple(log_sizes),
            shapes=shapes,
            log_recent=np.log(recent / usual),
            biases=biases,
            contrasts=np.array(contrasts),
        )

    def volatility(self, errors: np.ndarray) -> np.ndarray:
        """Return the log size of the errors before each step over the usual, at each half-life."""
        sizes = np.minimum(np.abs(errors) / _MEAN_SIZE / np.exp(self.log_sizes[0][0]), 5)
        columns = []
        for half_life in _HALF_LIVES:
            weights = np.append(0, 0.5 ** (np.arange(RECENT_STEPS) / half_life))
            total, seen = (np.convolve(a, weights) for a in (np.nan_to_num(sizes), sizes >= 0))
            columns.append(np.log((total + 1) / (seen + 1))[: len(errors) + 1])
        return np.column_stack(columns)

    def signs(self, outlook: Outlook, volatility: np.ndarray) -> dict[str, np.ndarray]:
        """Return what the width and the shape may depend on, at each step."""
        logs, known = np.log(outlook.leads), np.log(self.leads)
        classes = _classes(outlook, self.leads, self.periods, self.levels)
        beyond, sizes = np.clip(logs - known[-1], 0, 3) / 2, self.log_sizes[0]
        signs = {
            "constant": np.ones(len(logs)),
            "size": np.interp(logs, known, sizes),
            "size of later errors": np.interp(logs, known, self.log_recent),
            "quick volatility": volatility[:, 0],
            "slow volatility": volatility[:, 1],
            "unrest": volatility[:, 2],
            "between": np.log1p(outlook.between / outlook.sd).clip(0, 3),
            "doubt": np.log1p(outlook.doubt / outlook.sd).clip(0, 3),
            "beyond the backtest": beyond,
            "rise of size beyond it": beyond * (sizes[-1] - sizes[len(sizes) // 2]),
            "growth": np.log(outlook.growth).clip(0, 4) / 2,
            "discord": 2 * outlook.discord.clip(0, 1.5),
            "skew": outlook.skew.clip(-1, 1),
            "bias": 3 * np.interp(logs, known, self.biases) ** 2,
        }
        for i, name in enumerate(_KINDS):
            signs[name] = self.log_sizes[i + 1][classes[i + 1]]
        return signs

    def given(self, outlook: Outlook, volatility: np.ndarray) -> Signs:
        """Gather the formula's arguments as arrays."""
        leads = outlook.leads.clip(1, 1000)[:, None]
        facts = np.broadcast_to(self.facts, (len(leads), len(self.facts)))
        classes = _classes(outlook, self.leads, self.periods, self.levels)
        return Signs(
            np.column_stack(list(self.signs(outlook, volatility).values())),
            np.broadcast_to(3 * self.contrasts, (len(leads), len(CONTRASTS))),
            np.hstack([facts, np.log(leads) / 2 - 1, leads**-0.5]),
            np.stack([own[at] for own, at in zip(self.shapes, classes, strict=True)], axis=1),
        )

    def quantiles(self, outlook: Outlook, volatility: np.ndarray) -> np.ndarray:
        """Return a row per step, at `LEVELS`."""
        return outlook.quantiles(scores_of(self.numbers, self.given(outlook, volatility)))


def _pattern(
    sizes: np.ndarray, classes: np.ndarray, count: int, is_early: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the log size of the errors in each class, and from 0 to 1 how plain that pattern is.

    It counts as far as both halves of the past show it, so one episode makes none.
    """
    by_half = classes + count * is_early
    totals, seen = (np.bincount(by_half, w, 2 * count).reshape(2, count) for w in (sizes, None))
    totals, imagined, shares = (
        totals / max(sizes.mean(), 1e-9),
        _IMAGINED / 2,
        seen.sum(0) / len(sizes),
    )
    halves = np.log((totals + imagined) / (seen + imagined))
    late, early = halves - halves @ shares[:, None]
    shared = max(shares @ (late * early), 0)
    reliability = shared / (shared + shares @ (late - early) ** 2 / 4 + 0.005)
    logs = np.log((totals + imagined).sum(axis=0) / (seen + imagined).sum(axis=0))
    return reliability * logs, np.tanh(3 * np.sqrt(shared))


def _classes(
    outlook: Outlook, leads: np.ndarray, periods: np.ndarray, edges: np.ndarray
) -> list[np.ndarray]:
    between_leads = np.sqrt(leads[1:] * leads[:-1])
    phases = [(outlook.steps % p * min(_PHASES / p, 1)).astype(int) for p in periods]
    return [between_leads.searchsorted(outlook.leads), *phases, edges.searchsorted(outlook.centre)]


def _shapes(
    errors: np.ndarray, classes: list[np.ndarray], counts: list[int]
) -> tuple[np.ndarray, ...]:
    """Return the quantiles of each class, drawn towards those of all, and those towards normal."""
    # The errors are counted into bins, which are narrowest in the tails.
    pooled = np.sort(np.append(errors, _NORMAL_ERRORS))
    edges = pooled[np.round(_BIN_EDGES * (len(pooled) - 1)).astype(int)]
    bins, normal = (edges.searchsorted(each) for each in (errors, _NORMAL_ERRORS))
    usual = np.bincount(bins, None, len(edges)) + np.bincount(
        normal, None, len(edges)
    ) * _IMAGINED / len(normal)
    shapes = []
    for own, count in zip(classes, counts, strict=True):
        table = np.bincount(own * len(edges) + bins, None, count * len(edges)).reshape(count, -1)
        nearness = np.eye(count) + _NEIGHBOURS * (np.eye(count, k=-1) + np.eye(count, k=1))
        below = (nearness @ table + usual * (_IMAGINED / usual.sum())).cumsum(axis=1)
        # Each class gets a stretch of its own on one axis, so that one call inverts them all.
        starts = 2 * np.arange(count)[:, None]
        shares = (below - below[:, :1] / 2) / below[:, -1:] + starts
        levels = np.maximum(LEVELS + starts, shares[:, :1])
        shapes.append(np.interp(levels, shares.ravel(), np.tile(edges, count)).astype(np.float32))
    return tuple(shapes)
