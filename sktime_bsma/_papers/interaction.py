"""Tests of how the regular and the seasonal MA factors combine.

In a multiplicative model the coefficient at lag j + k s is theta_j Theta_k. Ismail (2003) asks
whether that product is zero. Ahmed, Abd-Elgaber and Farghali (2024) add lambda_jk to it, and ask
whether that is zero.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from sktime_bsma._posterior import describe


@dataclass(frozen=True, eq=False)
class MultiplicativityTest:
    """The result of `AugmentedSMAForecaster.multiplicativity_test`.

    Attributes
    ----------
    intervals : pandas.DataFrame
        A row per lambda; columns mean, lower, upper and significant.
    multiplicative : bool
        The rule of Ahmed and others (2024): every interval holds zero. With several lambdas it
        rejects a multiplicative model more often than ``1 - coverage``.
    statistic : float
        The squared Mahalanobis distance of zero from the lambdas' posterior.
    p_value : float
        Its chi-squared tail probability: one joint test of all the lambdas.
    jointly_multiplicative : bool
        Whether `p_value` is at least ``1 - coverage``.
    """

    intervals: pd.DataFrame
    multiplicative: bool
    statistic: float
    p_value: float
    jointly_multiplicative: bool


def interaction_draws(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the draws of each product theta_j * Theta_k."""
    pairs = list(product(draws.filter(regex="^theta"), draws.filter(regex="^Theta")))
    if not pairs:
        raise ValueError("The model has no interaction: that needs q >= 1, Q >= 1 and sp > 1.")
    return pd.DataFrame({f"{a}*{b}": draws[a] * draws[b] for a, b in pairs})


def intervals(draws: pd.DataFrame, coverage: float) -> pd.DataFrame:
    """Tabulate each column's interval, and whether it excludes zero."""
    table = describe(draws, coverage)[["mean", "lower", "upper"]]
    return table.assign(significant=(table["lower"] > 0) | (table["upper"] < 0))


def multiplicativity(draws: pd.DataFrame, coverage: float) -> MultiplicativityTest:
    """Test that every lambda is zero."""
    lambdas = draws.filter(regex="^lambda")
    if lambdas.empty:
        raise ValueError("The model has no lambda to test: that needs q >= 1, Q >= 1 and sp > 1.")
    table, mean = intervals(lambdas, coverage), lambdas.mean().to_numpy()
    statistic = float(mean @ np.linalg.solve(lambdas.cov(), mean))
    p_value = float(stats.chi2.sf(statistic, len(mean)))
    multiplicative = not table["significant"].any()
    return MultiplicativityTest(table, multiplicative, statistic, p_value, p_value >= 1 - coverage)
