"""The papers' convergence diagnostics, and a check of residuals. Each takes a plain 1-d array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, stats

from sktime_bsma import _checks

__all__ = [
    "Geweke",
    "LjungBox",
    "RafteryLewis",
    "autocorrelations",
    "geweke",
    "ljung_box",
    "raftery_lewis",
]

_TAPERS = (4, 8, 15)  # percent of the chain


class Geweke(NamedTuple):
    """Numerical standard errors of the mean, relative efficiencies, and the test of equal means.

    The suffix is the taper, in percent of the chain; ``iid`` assumes independent draws.
    """

    nse_iid: float
    rne_iid: float
    nse_4: float
    rne_4: float
    nse_8: float
    rne_8: float
    nse_15: float
    rne_15: float
    p_value: float


class RafteryLewis(NamedTuple):
    """Thinning, burn-in, total run length, the length for independent draws, and their ratio."""

    thin: int
    burn: int
    total: int
    n_min: int
    i_stat: float


class LjungBox(NamedTuple):
    """The statistic, its degrees of freedom, and its chi-squared tail probability."""

    statistic: float
    dof: int
    p_value: float


def _autocovariances(values: np.ndarray) -> np.ndarray:
    size = fft.next_fast_len(2 * len(values))
    spectrum = np.abs(fft.rfft(values - values.mean(), size)) ** 2
    return fft.irfft(spectrum, size)[: len(values)] / len(values)


def _varying(name: str, values: Any, least: int) -> np.ndarray:
    vector = _checks.finite_vector(name, values, least)
    if np.ptp(vector) == 0:
        raise ValueError(f"{name} must vary, but every value is {vector[0]}.")
    return vector


def autocorrelations(draws: Any, lags: Sequence[int] = (1, 5, 10, 50)) -> pd.Series:
    """Compute the autocorrelations of a chain.

    Parameters
    ----------
    draws : array-like of shape (n,)
        One chain, longer than every lag.
    lags : sequence of int, default=(1, 5, 10, 50)
        The lags wanted.

    Returns
    -------
    pandas.Series
        Indexed by lag.
    """
    lags = [_checks.whole_number("lags", lag) for lag in lags]
    covariances = _autocovariances(_varying("draws", draws, max(lags, default=0) + 1))
    return pd.Series(covariances[lags] / covariances[0], pd.Index(lags, name="lag"))


def _variance_of_mean(values: np.ndarray, window: int) -> float:
    """Estimate it from the autocovariances, tapered linearly to zero at lag `window`."""
    covariances = _autocovariances(values)[:window]
    taper = 1 - np.arange(len(covariances)) / window
    return (2 * taper @ covariances - covariances[0]) / len(values)


def geweke(draws: Any, first: float = 0.2, last: float = 0.5) -> Geweke:
    """Compute Geweke's (1992) errors, efficiencies and test of equal means.

    Parameters
    ----------
    draws : array-like of shape (n,)
        One chain of at least 100 draws.
    first, last : float, default=0.2 and 0.5
        The shares of the chain, at its start and end, whose means are compared. Both variances
        use the window of the 4% taper.

    Returns
    -------
    Geweke
    """
    values = _varying("draws", draws, 100)
    if _checks.fraction("first", first) + _checks.fraction("last", last) > 1:
        raise ValueError(f"first and last must not overlap, but add up to {first + last}.")
    n = len(values)
    windows = [1, *(n * taper // 100 for taper in _TAPERS)]
    variances = [_variance_of_mean(values, window) for window in windows]
    columns = [value for each in variances for value in (np.sqrt(each), variances[0] / each)]
    parts = values[: max(int(first * n), 2)], values[-max(int(last * n), 2) :]
    variance = sum(_variance_of_mean(part, min(windows[1], len(part))) for part in parts)
    p_value = stats.chi2.sf((parts[0].mean() - parts[1].mean()) ** 2 / variance, 1)
    return Geweke._make(map(float, [*columns, p_value]))


def raftery_lewis(
    draws: Any, quantile: float = 0.025, accuracy: float = 0.01, probability: float = 0.95
) -> RafteryLewis:
    """Estimate the run length that a posterior quantile needs (Raftery and Lewis, 1992).

    Parameters
    ----------
    draws : array-like of shape (n,)
        One chain, at least as long as independent draws would have to be (937 by default).
    quantile : float, default=0.025
        The quantile of interest.
    accuracy : float, default=0.01
        The error allowed in its cumulative probability.
    probability : float, default=0.95
        The chance of staying within that error.

    Returns
    -------
    RafteryLewis
    """
    quantile, accuracy = (
        _checks.fraction("quantile", quantile),
        _checks.fraction("accuracy", accuracy),
    )
    z = stats.norm.ppf((1 + _checks.fraction("probability", probability)) / 2)
    n_min = int(np.ceil(quantile * (1 - quantile) * (z / accuracy) ** 2))
    values = _varying("draws", draws, n_min)
    below = (values <= np.quantile(values, quantile)).astype(int)

    thin = next((k for k in range(1, len(below) // 3) if _is_first_order(below[::k])), 0)
    chain = below[:: thin or 1]
    moves = np.bincount(2 * chain[:-1] + chain[1:], minlength=4).reshape(2, 2)
    if not (thin and moves[0, 1] and moves[1, 0]):
        raise ValueError("draws crosses the quantile too rarely to judge. Run a longer chain.")
    enter, leave = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()
    rate = enter + leave
    with np.errstate(divide="ignore"):
        # Burn-in ends within 0.001 of equilibrium.
        burn = np.log(0.001 * rate / max(enter, leave)) / np.log(abs(1 - rate))
    keep = (2 - rate) * enter * leave * (z / accuracy) ** 2 / rate**3
    burn, keep = thin * int(np.ceil(burn)), thin * int(np.ceil(keep))
    return RafteryLewis(thin, burn, burn + keep, n_min, (burn + keep) / n_min)


def _is_first_order(chain: np.ndarray) -> bool:
    """Tell whether BIC prefers a first-order Markov chain of zeros and ones to a second-order."""
    counts = np.bincount(4 * chain[:-2] + 2 * chain[1:-1] + chain[2:], minlength=8).reshape(2, 2, 2)
    middle = np.maximum(counts.sum(axis=(0, 2), keepdims=True), 1)
    expected = counts.sum(axis=2, keepdims=True) * counts.sum(axis=0, keepdims=True) / middle
    seen = counts > 0
    deviance = 2 * np.sum(counts[seen] * np.log(counts[seen] / expected[seen]))
    return bool(deviance < 2 * np.log(len(chain) - 2))


def ljung_box(residuals: Any, lags: int, n_coefficients: int = 0) -> LjungBox:
    """Test that residuals are uncorrelated (Ljung and Box, 1978).

    Parameters
    ----------
    residuals : array-like of shape (n,)
        In time order. A NaN marks a gap, which stays open, so that lags keep their meaning.
    lags : int
        Autocorrelations up to this lag are tested.
    n_coefficients : int, default=0
        The fitted AR and MA coefficients, which reduce the degrees of freedom.

    Returns
    -------
    LjungBox
    """
    n_coefficients = _checks.whole_number("n_coefficients", n_coefficients)
    lags = _checks.whole_number("lags", lags, least=n_coefficients + 1)
    values = np.asarray(residuals, dtype=float)
    seen = ~np.isnan(values)
    n = len(_varying("residuals", values[seen] if values.ndim == 1 else values, lags + 1))
    covariances = _autocovariances(np.where(seen, values, values[seen].mean()))
    pairs = np.array([max(np.sum(seen[lag:] & seen[:-lag]), 1) for lag in range(1, lags + 1)])
    statistic = float(
        n * (n + 2) * np.sum((covariances[1 : lags + 1] / covariances[0]) ** 2 / pairs)
    )
    dof = lags - n_coefficients
    return LjungBox(statistic, dof, float(stats.chi2.sf(statistic, dof)))
