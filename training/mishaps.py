"""Add to a window one of the things that go wrong with real data.

A mishap starts some steps before the cutoff. It lasts as long as its kind does, so it may have
ended, or run on into the future, or be there for good.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from training.crises import crisis_factors
from training.window import Window

MISHAPS = "mishaps"  # the task of all such windows
_CODES = (-9999.0, -999.0, -1.0, 9999.0, 99999.0)
_UNITS = (10.0, 24.0, 60.0, 100.0, 1000.0)
_OLDEST = 0.4  # of a mishap, as a share of the past
_OLDEST_LASTING = 50  # steps; the simulator has older shifts


class Scene(NamedTuple):
    """Where a mishap may act. `y` has a row per step of the past and the future, and is changed."""

    y: np.ndarray  # (steps, futures)
    n_past: int
    start: int
    rng: np.random.Generator

    def between(self, low: float, high: float) -> float:
        """Draw evenly on the scale of logarithms."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def either_way(self, factor: float) -> float:
        """Return a factor or its inverse."""
        return factor ** self.rng.choice([-1, 1])

    def spell(self, tail: float) -> slice:
        """Draw the steps of a fault. The chance that it lasts k steps or more is k^-tail."""
        return slice(self.start, self.start + int(min(1 + self.rng.pareto(tail), len(self.y))))

    @property
    def spread(self) -> float:
        """The sd of the past."""
        return float(np.nanstd(self.y[: self.n_past, 0]))


def _typo(scene: Scene) -> None:
    step = scene.rng.choice([scene.start, scene.n_past - 1])
    scene.y[step] *= scene.either_way(scene.between(2, 1000))


def _missing_as_zero(scene: Scene) -> None:
    scene.y[scene.rng.choice([scene.start, scene.n_past - 1])] = 0


def _period_partly_in(scene: Scene) -> None:
    scene.y[scene.n_past - 1] *= scene.rng.uniform(0.05, 0.7)


def _code_for_missing(scene: Scene) -> None:
    spell = scene.spell(0.7)
    scene.y[spell.start : min(spell.stop, scene.n_past)] = scene.rng.choice(_CODES)


def _outage(scene: Scene) -> None:
    scene.y[scene.spell(0.8)] = 0


def _backlog(scene: Scene) -> None:
    """Book nothing for a while, and then all of it at once."""
    last = min(scene.spell(0.8).stop, scene.n_past - 1)
    total = np.nansum(scene.y[scene.start : last + 1], axis=0)
    scene.y[scene.start : last] = 0
    scene.y[last] = total


def _stuck_meter(scene: Scene) -> None:
    last = min(scene.start + int(scene.between(4, scene.n_past)), scene.n_past)
    scene.y[scene.start : last] = scene.y[scene.start - 1]


def _burst(scene: Scene) -> None:
    fading = scene.rng.uniform(0.2, 0.75) ** np.arange(len(scene.y) - scene.start)
    scene.y[scene.start :] += scene.between(4, 40) * scene.spread * fading[:, None]


def _crisis(scene: Scene) -> None:
    scene.y[scene.start :] *= crisis_factors(len(scene.y) - scene.start, 0, 1, scene.rng)


def _wrong_unit_for_a_while(scene: Scene) -> None:
    scene.y[scene.spell(1.5)] *= scene.either_way(scene.rng.choice(_UNITS))


def _new_unit(scene: Scene) -> None:
    scene.y[: scene.start] *= scene.either_way(scene.rng.choice(_UNITS))


def _shift_in_proportion(scene: Scene) -> None:
    scene.y[: scene.start] *= scene.either_way(scene.between(1.3, 5))


def _shift_by_an_amount(scene: Scene) -> None:
    moved = slice(scene.start, None) if scene.rng.random() < 0.5 else slice(scene.start)
    scene.y[moved] += scene.between(2, 20) * scene.spread


def _stop(scene: Scene) -> None:
    scene.y[scene.start :] = 0


def _launch(scene: Scene) -> None:
    scene.y[: min(scene.start, scene.n_past - 2)] = 0


# Each with how often it happens, relative to the others.
_KINDS: dict[Callable[[Scene], None], float] = {
    _typo: 8,
    _missing_as_zero: 5,
    _period_partly_in: 2,
    _code_for_missing: 2,
    _outage: 4,
    _backlog: 1,
    _stuck_meter: 2,
    _burst: 6,
    _crisis: 2,
    _wrong_unit_for_a_while: 1,
    _new_unit: 0.5,
    _shift_in_proportion: 4,
    _shift_by_an_amount: 2,
    _stop: 2,
    _launch: 3,
}
# These are the rarer, but they matter for longer. So any age is as likely as another, while the
# faults crowd towards the cutoff.
_LASTING = (_new_unit, _shift_in_proportion, _shift_by_an_amount, _stop)


def with_shift(window: Window, rng: np.random.Generator) -> Window:
    """Return the window with a shift, of which the score needs more than the odds do."""
    return with_mishap(window, rng, (_shift_in_proportion, _shift_by_an_amount))


def with_mishap(
    window: Window, rng: np.random.Generator, kinds: tuple[Callable, ...] = tuple(_KINDS)
) -> Window:
    """Return the window with a mishap of one of these kinds, in a task of its own."""
    n_past = len(window.train)
    past = window.train.to_numpy()[:, None].repeat(window.futures.shape[1], axis=1)
    clean = np.vstack([past, window.futures], dtype=float)
    rates = np.array([_KINDS[each] for each in kinds])
    kind = kinds[rng.choice(len(kinds), p=rates / rates.sum())]
    oldest = _OLDEST * n_past
    if kind in _LASTING:
        age = rng.integers(min(oldest, _OLDEST_LASTING) + 1) + 1
    else:
        age = int(np.exp(rng.uniform(0, np.log(1 + oldest))))
    scene = Scene(clean.copy(), n_past, n_past - age, rng)
    kind(scene)
    y = np.where(np.isnan(clean), np.nan, scene.y)
    train = pd.Series(y[:n_past, 0], window.train.index)
    return replace(window, task=MISHAPS, train=train, futures=y[n_past:])
