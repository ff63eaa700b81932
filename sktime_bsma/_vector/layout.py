"""What is settled before sampling: transforms, differences, harmonics and the candidate lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_bsma._arima.polynomials import difference
from sktime_bsma._arima.seasons import per_season
from sktime_bsma._arima.transform import Transform, outside_domain
from sktime_bsma._limits import Limit

CANDIDATES = Limit("The number of columns times the AR lags", 1_000, "Lower max_lag.")
LONGEST_LAG = Limit("The longest lag or differenced period", 400, "Lower max_lag, max_ma or D.")
CELLS = Limit(
    "The number of rows times the sum of the AR candidates and the longest lag",
    10_000_000,
    "Fit the recent rows, or fewer columns.",
)
FEWEST_ROWS = 8  # after differencing; fewer cannot tell a variance
_FIRST_LAGS = 12  # enough for a cycle of a decade in yearly data
_LONGEST_FREE_MA = 25  # a day of hours and one more; the work of a move grows with the lag
_HARMONICS = 6  # all that months have, and a smooth shape for longer seasons
# This much weight earns a difference. The automatic fit hedges, and gives one about half even on a
# stationary series, whose true lags it would hide.
_SURE = 0.75
# The automatic fit may difference mere noise, and undo that by an MA term. That would blur a lead,
# so no difference is taken that multiplies the variance by more than this; noise gives 2.
_OVERDONE = 1.5


@dataclass(frozen=True, eq=False)
class Layout:
    """The form of the model. Values y are transformed to z, and those differenced to w.

    The rows of z before `start` are taken as given. A lag that reaches back before w counts as 0.
    """

    transforms: tuple[Transform, ...]
    differences: tuple[tuple[int, ...], ...]  # the lags, for each column
    periods: tuple[int, ...]
    lags: np.ndarray
    ma_lags: np.ndarray
    start: int

    @cached_property
    def is_factor(self) -> np.ndarray:
        """Mark, by column and MA lag, the factors that go with seasonal differences."""
        marks = [[lag > 1 and lag in own for lag in self.ma_lags] for own in self.differences]
        return np.array(marks, dtype=bool)

    @cached_property
    def memory(self) -> int:
        """The rows of z that a row's AR terms reach back over."""
        return max(map(sum, self.differences)) + int(self.lags.max(initial=1))

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Return z."""
        return np.column_stack([own.forward(y[:, j]) for j, own in enumerate(self.transforms)])

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Return y, from an array whose second axis is the columns."""
        return np.stack([own.inverse(z[:, j]) for j, own in enumerate(self.transforms)], axis=1)

    def differenced(self, z: np.ndarray) -> np.ndarray:
        """Return w, with as many rows as z."""
        w = np.zeros(z.shape)
        for j, lags in enumerate(self.differences):
            w[sum(lags) :, j] = difference(z[:, j], lags)
        return w

    def harmonics(self, n_rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a constant and the waves of each period, with the period and order of each."""
        waves = [(1, 0, np.cos)] + [
            (period, order, wave)
            for period in self.periods
            for order in range(1, min(period // 2, _HARMONICS) + 1)
            for wave in ((np.cos,) if 2 * order == period else (np.cos, np.sin))
        ]
        turns = 2 * np.pi * np.arange(n_rows)
        values = np.column_stack([wave(turns * order / period) for period, order, wave in waves])
        return values, np.array([each[0] for each in waves]), np.array([each[1] for each in waves])


def interpolated(z: np.ndarray) -> np.ndarray:
    """Fill the gaps of each column by straight lines, and its ends by its nearest value."""
    return pd.DataFrame(z).interpolate(limit_direction="both").to_numpy(copy=True)


def _seasons_of(automatic: Any) -> tuple[int, ...]:
    """Return a fit's seasons. A cycle that it found in the values may drift, so lags carry it."""
    plan = getattr(automatic._record(), "plan", None)  # a fit of one model has none
    found = plan and plan.found
    return tuple(int(p) for p in np.ravel(automatic.sp_) if p > 1 and p != found)


def choose_layout(y: np.ndarray, automatic: Sequence[Any], options: dict[str, Any]) -> Layout:
    """Take each column's transform and differencing from its automatic fit, unless given."""
    n, k = y.shape
    found = [own for each in automatic if (own := _seasons_of(each))]
    seasons = max(found, key=found.count, default=())
    if not seasons and np.any(options["D"]):
        raise ValueError(f"D is {options['D']!r}, but y has no season. Set sp, or leave D out.")
    transforms, differences = [], []
    for column, alone in zip(y.T, automatic, strict=True):
        transform = _box_cox(column, alone.models_, options["boxcox"])
        z = interpolated(transform.forward(column))[:, 0]
        differences.append(_differences(z, alone, seasons, options))
        if sum(differences[-1]) < n:  # or else it is refused below
            transforms.append(_rescaled(transform, difference(z, differences[-1])))
    lost = max(map(sum, differences))
    longest = max(options["max_lag"] or 0, options["max_ma"] or 0)
    LONGEST_LAG.check(max(longest, *(max(own, default=0) for own in differences)))
    if n < (needed := lost + max(FEWEST_ROWS, 2 * longest, 2 * k)):
        raise ValueError(
            f"y has too few rows: {n} since all its columns began, but its differences, lags and "
            f"columns need {needed}. Lower max_lag, max_ma, d or D, or take fewer columns."
        )
    near = {period + step for period in seasons for step in (-1, 0, 1)}
    reach = min((n - lost) // 2, LONGEST_LAG.most)
    usual = {lag for lag in near.union(range(1, _FIRST_LAGS + 1)) if lag <= reach}
    usual_ma = {lag for lag in usual if lag <= _LONGEST_FREE_MA}.union(*differences)
    lags, ma_lags = (
        np.array(sorted(default if most is None else range(1, most + 1)), dtype=np.int64)
        for default, most in ((usual, options["max_lag"]), (usual_ma, options["max_ma"]))
    )
    CANDIDATES.check(k * len(lags))
    CELLS.check(n * (k * len(lags) + max([1, *lags, *ma_lags])))
    return Layout(
        tuple(transforms),
        tuple(differences),
        tuple(period for period in seasons if period < n),
        lags,
        ma_lags,
        # A short table cannot spare all the rows that its longest lag would take as given.
        lost + min(int(lags.max(initial=0)), (n - lost) // 4),
    )


def _weighted_quantile(models: pd.DataFrame, values: Any, level: float = 0.5) -> float:
    shares = models["probability"].groupby(np.asarray(values)).sum().cumsum()
    return float(shares.index[np.argmax(shares >= level * shares.iloc[-1])])


def _differences(
    z: np.ndarray, automatic: Any, seasons: tuple[int, ...], options: dict[str, Any]
) -> tuple[int, ...]:
    """Return the lags at which a column is differenced."""
    models, own = automatic.models_, _seasons_of(automatic)
    given = (
        [None] * len(seasons) if options["D"] is None else per_season("D", options["D"], seasons)
    )
    lags: tuple[int, ...] = ()
    for lag, order in zip((*seasons, 1), (*given, options["d"]), strict=True):
        if order is not None:
            lags += (lag,) * int(order)
            continue
        if lag == 1:
            order = _weighted_quantile(models, models["d"], 1 - _SURE)
        elif lag in own and lag <= min(LONGEST_LAG.most, len(z) // 2):
            orders = [(*np.ravel(D), *[0] * len(own))[own.index(lag)] for D in models["D"]]
            order = _weighted_quantile(models, orders, 1 - _SURE)
        for _ in range(int(order or 0)):
            w = difference(z, lags)
            if len(w) - lag >= FEWEST_ROWS and difference(w, (lag,)).var() <= _OVERDONE * w.var():
                lags += (lag,)
    return tuple(sorted(lags))


def _box_cox(y: np.ndarray, models: pd.DataFrame, power: Any) -> Transform:
    if isinstance(power, str):
        power = _weighted_quantile(models, models["boxcox"].fillna(1.0))
        # A zero has no logarithm, whatever the automatic fit made of it.
        power = None if power == 1 or outside_domain(y, power).any() else power
    return Transform.standardizing(y, power, centred=True)


def _rescaled(transform: Transform, w: np.ndarray) -> Transform:
    """Give w a root mean square of one, which the priors assume, unless it is rounding errors."""
    return replace(transform, unit=transform.unit * max(float(np.sqrt(np.mean(w**2))), 1e-8))
