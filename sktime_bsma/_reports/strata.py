"""The components of a fit on the transformed scale, from strata of its ARIMA draws.

A decomposition and its factorization cost far more than a draw given them. So the draws are cut
into strata, and all those of one stratum take the ARMA coefficients of its middle draw.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_bsma import _limits
from sktime_bsma._arima.decomposition.canonical import decompose
from sktime_bsma._arima.decomposition.extraction import Extractor
from sktime_bsma._arima.design import Sample
from sktime_bsma._arima.draws import Draws
from sktime_bsma._effects.record import Choice, Effects
from sktime_bsma._fit.record import ArimaDraws, Placed

TERMS = ("season", "calendar", "regressors")

# A long series gets fewer strata: its coefficients are better known, and each costs more.
_FEWEST_STRATA = 8
_MOST_STRATA = 32
_WORK = 2e7  # strata times length times lag degree
# A factorization takes the length times the square of the degree, so a very long season gets fewer
# still. All of them together may take so many multiplications, and so many more for each step.
_FACTORING = 2e9
_FACTORING_PER_STEP = 4e5
_COST_OF_GAPS = 4  # of an LU factorization, over Cholesky's
_CELLS_PER_BATCH = 2**19  # steps times draws


class Stratum(NamedTuple):
    """Draws of one model, the coefficients that stand for them, and their share of the weight."""

    draws: Draws
    choice: Choice
    coefficients: np.ndarray
    weight: float


class Parts(NamedTuple):
    """Arrays of (positions, draws), which add up to the transformed series."""

    calendar: np.ndarray
    season: np.ndarray
    shocks: np.ndarray  # the sampler's
    shifts: np.ndarray  # the screen's
    regressors: np.ndarray
    irregular: np.ndarray
    trend: np.ndarray


def strata_of(models: tuple[ArimaDraws, ...], observed: np.ndarray) -> list[Stratum]:
    """Cut the draws, in order of model and coefficients, into strata of equal weight."""
    n_strata = _n_strata(max(each.draws.orders.lag_degree for each in models), observed)
    if n_strata < _FEWEST_STRATA:  # too few to stand for the unlikely models
        models = tuple(sorted(models, key=lambda each: -len(each.draws))[:n_strata])
    edges = np.cumsum([0, *(len(each.draws) for each in models)])
    counts = np.diff(np.round(n_strata * edges / edges[-1])).astype(int).tolist()
    strata = []
    for (draws, choice), count in zip(models, counts, strict=True):
        order = np.lexsort([draws.sigma2, *draws.coefficients])
        if count:  # the least that its band will need
            n_differences = observed.sum() - draws.orders.n_start
            _limits.BAND.check(n_differences * (draws.orders.degree(draws.orders.ma) + 1))
        groups = np.array_split(order, min(count, len(draws))) if count else []
        alike: dict[tuple[float, ...], list[np.ndarray]] = {}
        for group in groups:
            middle = group[len(group) // 2]
            alike.setdefault(tuple(draws.coefficients[:, middle]), []).append(group)
        for coefficients, merged in alike.items():
            weight = count / n_strata * len(merged) / len(groups)
            members = draws[np.concatenate(merged)]
            strata.append(Stratum(members, choice, np.array(coefficients), weight))
    return strata


def _n_strata(degree: int, observed: np.ndarray) -> int:
    n_steps = len(observed)
    wanted = np.clip(_WORK / (n_steps * (degree + 1)), _FEWEST_STRATA, _MOST_STRATA)
    cost = n_steps * (degree + 1) ** 2 * (1 if observed.all() else _COST_OF_GAPS)
    return int(np.clip((_FACTORING + _FACTORING_PER_STEP * n_steps) / cost, 1, wanted))


class StratumSplit:
    """Splits a sample, which has the columns of the terms, under one stratum, at the steps of `at`.

    `owners` names, for each column of X, the one of `TERMS` that it belongs to. Rows of the private
    arrays are the steps from the first to the last that has been seen or is asked for.
    """

    def __init__(
        self, sample: Sample, at: Placed, effects: Effects, owners: list[str], stratum: Stratum
    ) -> None:
        self._at = at
        self._sample = sample
        self._seen = sample.extent
        self._length = max(self._seen.stop, at.steps.max() + 1)
        self._draws = stratum.draws
        self._columns = [np.array([each == term for each in owners], dtype=bool) for term in TERMS]

        n_seen = self._seen.stop - self._seen.start
        self._transform_number = effects.transforms.index(self._draws.transform)
        self._shocks = effects.shocks_of(stratum.choice, n_seen)
        shifts = effects.shift_path(stratum.choice, n_seen, self._length - self._seen.start).total
        self._shifts = np.pad(shifts[:, [self._transform_number]], ((self._seen.start, 0), (0, 0)))

        self._z = self._draws.transform.forward(sample.y[: self._seen.stop])
        self._model = decompose(self._draws.orders, stratum.coefficients)
        self._extractor = Extractor(self._model, np.isfinite(self._z), self._length)

    @property
    def kind(self) -> str:
        """Whether the model had a canonical decomposition, or which stands in for it."""
        return self._model.kind

    def means(self) -> Parts:
        """Return one column of posterior means."""
        return self._at_means[0]

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Parts]:
        """Yield batches of joint draws, each with its own regression, shocks and variance."""
        picks = np.resize(rng.permutation(len(self._draws)), count)
        sigma2 = self._draws.sigma2
        if self.kind != "canonical":  # the stand-in has errors of another size
            sigma2 = sigma2 * self._at_means[1] / sigma2.mean()
        n_batches = min(count, 1 + count * self._length // _CELLS_PER_BATCH)
        for batch in np.array_split(picks, n_batches):
            draws = self._draws[batch]
            shocks = np.zeros((self._length, len(draws)))
            if self._shocks is not None:
                scenarios = np.asarray(draws.ids) % self._shocks.n_scenarios
                since = shocks[self._seen.start :]
                self._shocks.events.add_to(since, scenarios, self._transform_number)
            yield self._split(draws.regression, shocks, (np.sqrt(sigma2[batch]), rng))[0]

    @cached_property
    def _at_means(self) -> tuple[Parts, np.ndarray]:
        shocks = np.zeros((self._length, 1))
        if self._shocks is not None:
            mean = self._shocks.mean(self._length - self._seen.start)
            shocks[self._seen.start :, 0] = mean[:, self._transform_number]
        return self._split(self._draws.regression.mean(axis=1, keepdims=True), shocks, None)

    def _split(
        self,
        regression: np.ndarray,
        shocks: np.ndarray,
        noise: tuple[np.ndarray, np.random.Generator] | None,
    ) -> tuple[Parts, np.ndarray]:
        """Return the parts, and the mean squared innovation."""
        slopes = regression[1:]
        level = self._level(regression)
        X_seen = self._sample.X[: self._seen.stop]
        known = (level + shocks + self._shifts)[: self._seen.stop] + X_seen @ slopes
        rest = self._z[:, None] - known
        signals = self._extractor.draws(rest, *noise) if noise else self._extractor.means(rest)

        X = np.where(np.isnan(self._at.X), self._draws.x_centre, self._at.X)
        cycles, calendar, regressors = (X[:, each] @ slopes[each] for each in self._columns)
        is_cycle = self._columns[0]
        past_cycles = X_seen[self._seen, is_cycle] @ slopes[is_cycle]
        bias = self._bias(signals.season[self._seen], past_cycles)
        rows = self._at.steps
        series, trend, season = (each[rows] for each in signals[:3])
        parts = Parts(
            calendar=calendar,
            season=season + cycles - bias,
            shocks=shocks[rows],
            shifts=np.broadcast_to(self._shifts[rows], series.shape),
            regressors=regressors,
            irregular=series - trend - season,
            trend=trend + level[rows] + bias,
        )
        return parts, signals.sigma2

    def _level(self, regression: np.ndarray) -> np.ndarray:
        """Return the mean or the drift, as a power of time: the filter's staircase has a season."""
        lags = self._draws.orders.difference_lags
        time = np.arange(self._length, dtype=float)[:, None]
        drift = time ** len(lags) / np.prod(np.arange(1.0, len(lags) + 1) * lags)
        return drift * regression[0] - self._draws.x_centre @ regression[1:]

    def _bias(self, season: np.ndarray, cycles: np.ndarray) -> np.ndarray | float:
        """Return what to take off the season so that it averages zero in the units of y.

        Otherwise the adjusted series would lie below the observed one, by an amount that depends
        on the transform. For the logarithm this is the correction of SEATS.
        """
        transform = self._draws.transform
        pattern = season + cycles - cycles.mean(axis=0)
        if transform.power is None or not pattern.any():
            return 0.0
        period = max(self._draws.orders.seasons_in_use, default=1)
        level = self._z[np.isfinite(self._z)].mean()
        whole_cycles = pattern[: len(pattern) // period * period or None]
        return transform.forward(transform.inverse(level + whole_cycles).mean(axis=0)) - level
