"""The spike-and-slab prior of one column's equation (George and McCulloch, 1993).

Its numbers are for columns of unit spread. They make a recent lag likelier and larger than a
distant one, and a column's own past likelier than another's, as the Minnesota prior does.
"""

import numpy as np
from scipy.special import logit

from sktime_bsma._kernels.vector import Equation
from sktime_bsma._vector.layout import Layout

_MA_SHARE = 0.3  # of an AR term's chance: where either would do, the AR term is the plainer
_FACTOR_MEAN, _FACTOR_SD = -0.6, 0.3  # a seasonal difference mostly takes out too much


def _own(lags: np.ndarray, periods: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance and the sd of a column's own lags."""
    is_seasonal = np.isin(lags, [period + step for period in periods for step in (0, 1)])
    chance = np.maximum(0.5 / lags, np.where(is_seasonal, 0.25, 0.05))
    return chance, np.maximum(0.5 / lags**0.25, np.where(is_seasonal, 0.3, 0.0))


def equation_prior(layout: Layout, target: int) -> tuple[Equation, np.ndarray]:
    """Return the prior, and mark the columns that are always in.

    The columns are the lags of each source in turn, the constant, and the harmonics.
    """
    lags, k, differences = layout.lags, len(layout.transforms), layout.differences[target]
    chance, sd = np.tile(0.4 / np.sqrt(lags), (k, 1)), np.tile(0.3 / lags**0.25, (k, 1))
    # Most pairs are unrelated, so another column's lags are behind a gate. Summing over the gate
    # leaves these odds between some of its lags and none.
    gate, none = 0.5 / np.sqrt(max(k - 1, 1)), np.prod(1 - chance[0])
    log_gate = np.full(chance.shape, np.log(gate * none / (1 - gate + gate * none)))
    (chance[target], sd[target]), log_gate[target] = _own(lags, layout.periods), 0.0

    # A drift, and the waves of a period that is not differenced, have even odds.
    _, periods, orders = layout.harmonics(0)
    is_free = np.where(periods == 1, len(differences) == 1, ~np.isin(periods, differences))
    blocks = [chance.size + np.flatnonzero(periods == each) for each in set(periods[is_free])]
    own = target * len(lags) + np.arange(len(lags))
    # However many columns there are, about a third of the moves go to the own lags.
    singles = [*range(chance.size), *np.tile(own, (k - 1) // 3)]
    terms = [(c, c + 1) for c in singles] + [(block[0], block[-1] + 1) for block in blocks]
    is_fixed = np.arange(chance.size + len(periods)) == (-1 if differences else chance.size)

    is_factor, zeros = layout.is_factor[target], np.zeros(len(periods))
    ma_chance, ma_sd = _own(layout.ma_lags, layout.periods)
    rivals = dict(zip(lags, own, strict=True))
    prior = Equation(
        precision=np.append(sd, 0.5 / np.maximum(orders, 1)) ** -2,
        log_odds=np.append(logit(chance), zeros),
        source=np.append(np.arange(k).repeat(len(lags)), k + periods),
        log_gate=np.append(log_gate, zeros),
        terms=np.array(terms, dtype=np.int64).reshape(-1, 2),
        n_lags=len(lags),
        n_lagged=chance.size,
        ma_lags=layout.ma_lags,
        is_factor=is_factor,
        ma_log_odds=logit(_MA_SHARE * ma_chance),
        ma_mean=np.where(is_factor, _FACTOR_MEAN, 0.0),
        ma_sd=np.where(is_factor, _FACTOR_SD, ma_sd),
        ma_rival=np.array([rivals.get(lag, -1) for lag in layout.ma_lags], dtype=np.int64),
    )
    return prior, is_fixed
