"""The one record of a fit's terms and shocks, which its forecasts and all its reports read."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktime_bsma._arima.transform import Transform
from sktime_bsma._effects.screen.record import Episode
from sktime_bsma._effects.shocks.record import Shocks
from sktime_bsma._effects.term_set import TermSet


@dataclass(frozen=True, eq=False)
class Choice:
    """One way for a model to take the effects out of the series.

    Attributes
    ----------
    columns : (columns,) array of bool
        Marks the columns that it takes out.
    means : (columns, transforms) array
        The posterior mean of the coefficients, given that it takes no other column.
    owed_squares, owed_log_det : (transforms,) array, float
        What it owes for having been fitted to these very values. With both added, the likelihood
        of what it leaves is close to its evidence.
    held_out_errors : (2, blocks) array or None
        Its errors, one step ahead and far ahead, in each block when estimated on the others.
    takes_shocks : bool
        If false, it takes out only the isolated spikes, and leaves the model to follow the rest.
    """

    columns: np.ndarray
    means: np.ndarray
    owed_squares: np.ndarray
    owed_log_det: float = 0.0
    held_out_errors: np.ndarray | None = None
    takes_shocks: bool = True

    @classmethod
    def of_all(cls, means: np.ndarray) -> "Choice":
        """Take every column, and owe nothing."""
        return cls(np.ones(len(means), bool), means, np.zeros(means.shape[1]))

    def widened(self, before: np.ndarray, n_after: int) -> "Choice":
        """Also take columns before these, with the given means, and some after with means of 0."""
        if not (len(before) or n_after):
            return self
        columns = np.pad(self.columns, (len(before), n_after), constant_values=True)
        means = np.pad(np.vstack([before, self.means]), ((0, n_after), (0, 0)))
        return replace(self, columns=columns, means=means)

    @property
    def held_out_error(self) -> float:
        """Its error on values that it has not seen: that at one step times that far ahead."""
        errors = self.held_out_errors
        return 0.0 if errors is None else float(errors.sum(axis=1).prod())


@dataclass(frozen=True, eq=False)
class Shifts:
    """The steps of the level that the screen found. `steps` count from the first value."""

    steps: np.ndarray
    sizes: np.ndarray  # (shifts, transforms)

    def path(self, length: int) -> "ShockPath":
        """Return their effect on the first steps."""
        onsets = np.zeros((length, self.sizes.shape[1]))
        is_inside = self.steps < length
        onsets[self.steps[is_inside]] = self.sizes[is_inside]
        return ShockPath(onsets.cumsum(axis=0), onsets)


class ShockPath(NamedTuple):
    """The mean effect of shocks on the transformed series: arrays of (steps, transforms)."""

    total: np.ndarray
    onsets: np.ndarray  # the part that each shock has at its first step, which nobody foresaw

    @property
    def foreseen(self) -> np.ndarray:
        """The part that a forecast from the step before could allow for."""
        return self.total - self.onsets


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects:
    """What a fit takes out of its series before an ARIMA model sees it.

    Under transform j and a choice c, the model sees

        z_t = transform_j(y_t) - x_t' c.means[:, j] - shocks_t,

    with gaps where the screen set values aside. The row x_t has the columns of X that have flat
    priors, and then those of the terms.

    Attributes
    ----------
    transforms : tuple of Transform
        Every effect is estimated under each.
    terms : TermSet
        The terms in use. Its `sources` also name those that were ruled out.
    choices : tuple of Choice
        The first takes everything. A fit of one model has no other.
    probabilities : dict
        That each source is there, given that a model takes it.
    episodes, shifts : tuple of Episode, Shifts or None
        What the screen found, and the sizes of its shifts.
    shocks : Shocks or None
        What the sampler found after the screen; None if it did not run.
    departures, sigmas : (columns, draws) and (transforms,) arrays, or None
        Draws of the coefficients less their mean, in error sds, and those sds. A fit of one model
        has none here, since each of its own draws has coefficients.
    """

    transforms: tuple[Transform, ...]
    terms: TermSet
    choices: tuple[Choice, ...]
    probabilities: dict[Hashable, float] = field(default_factory=dict)
    episodes: tuple[Episode, ...] = ()
    shifts: Shifts | None = None
    shocks: Shocks | None = None
    departures: np.ndarray | None = None
    sigmas: np.ndarray | None = None

    @classmethod
    def of_one_model(
        cls, transform: Transform, terms: TermSet, means: np.ndarray, **found: object
    ) -> "Effects":
        """Record the effects of a model that takes them all. `means` is (columns,)."""
        everything = Choice.of_all(means[:, None])
        return cls(
            transforms=(transform,),
            terms=terms,
            choices=(everything,),
            **found,  # type: ignore[arg-type]
        )

    def coefficient_draws(self, response: int, picked: np.ndarray) -> np.ndarray:
        """Return some of the draws under a choice and a transform, numbered in that order."""
        assert self.departures is not None and self.sigmas is not None
        number, column = divmod(response, len(self.transforms))
        choice = self.choices[number]
        departures = self.departures[:, picked] * choice.columns[:, None]
        return choice.means[:, [column]] + departures * self.sigmas[column]

    def shocks_of(self, choice: Choice, n_seen: int) -> Shocks | None:
        """Return the sampled shocks that a choice takes out of the first `n_seen` steps."""
        if self.shocks is None:
            return None
        shocks = self.shocks if choice.takes_shocks else self.shocks.only_spikes
        return shocks.before(n_seen).under(self.transforms)

    def shift_path(self, choice: Choice, n_seen: int, length: int) -> ShockPath:
        """Return the effect of the screen's shifts, if the choice takes them, on `length` steps."""
        if self.shifts is None or not choice.takes_shocks:
            nothing = np.zeros((length, len(self.transforms)))
            return ShockPath(nothing, nothing)
        is_seen = self.shifts.steps < n_seen
        return Shifts(self.shifts.steps[is_seen], self.shifts.sizes[is_seen]).path(length)

    def shock_path(self, choice: Choice, n_seen: int, length: int) -> ShockPath:
        """Return the same for the shifts and the sampled shocks together."""
        path = self.shift_path(choice, n_seen, length)
        if (shocks := self.shocks_of(choice, n_seen)) is None:
            return path
        return ShockPath(path.total + shocks.mean(length), path.onsets + shocks.onsets(length))

    def with_mishaps(
        self, episodes: tuple[Episode, ...], shifts: Shifts | None, shocks: Shocks | None
    ) -> "Effects":
        """Record these instead. If some of them last, add the choice of following them."""
        choices = [each for each in self.choices if each.takes_shocks]
        if shifts is not None or (shocks is not None and shocks.likely_last):
            best = min(choices, key=lambda each: each.held_out_error)
            choices.append(replace(best, takes_shocks=False))
        return replace(
            self, episodes=episodes, shifts=shifts, shocks=shocks, choices=tuple(choices)
        )

    def under(self, transforms: tuple[Transform, ...], kept: list[int]) -> "Effects":
        """Keep the coefficients of the transforms numbered `kept`, which are now these."""
        choices = (
            replace(each, means=each.means[:, kept], owed_squares=each.owed_squares[kept])
            for each in self.choices
        )
        return replace(
            self,
            transforms=transforms,
            sigmas=None if self.sigmas is None else self.sigmas[kept],
            choices=tuple(choices),
            shifts=None,
            shocks=None,
        )
