"""A period in values whose index tells none."""

import numpy as np
from scipy.special import logsumexp

_LEAST_CYCLES, _LONGEST, _MOST_VALUES = 3, 400, 5000
_ODDS = 0.3  # that there is a period; among them, the odds fall with the square of the length
_SURE = 3.0  # the log odds at which one is claimed
_SDS = np.array([0.1, 0.3, 1.0, 3.0, 10.0, 30.0])  # of the first harmonic, in error sds
_DECAYS = np.array([0.0, 1.0, 3.0])  # the powers of k that the harmonics' sds may fall with


def find_period(y: np.ndarray) -> int | None:
    """Return the period with the most evidence against an AR(1) process, if that is ample."""
    y = y[-_MOST_VALUES:]
    periods = np.arange(2, min(len(y) // _LEAST_CYCLES, _LONGEST) + 1)
    errors = _prewhitened(y)
    steps = np.flatnonzero(~np.isnan(errors))
    if not len(periods) or len(steps) < 3 * _LEAST_CYCLES or not np.ptp(errors[steps]):
        return None
    errors = (errors[steps] - errors[steps].mean()) / errors[steps].std()
    log_odds = np.array([_log_bayes_factor(errors, steps % p, p) for p in periods.tolist()])
    log_odds += np.log(_ODDS / periods**2 / np.sum(1 / periods**2))
    return int(periods[log_odds.argmax()]) if log_odds.max() > _SURE else None


def _prewhitened(y: np.ndarray) -> np.ndarray:
    """Take out what the value before explains, and tame the largest of what is left."""
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = (y - np.nanmedian(y)) / np.nanmax(np.abs(y - np.nanmedian(y)))
        pairs = np.column_stack([scaled[:-1], scaled[1:]])
        seen = pairs[~np.isnan(pairs).any(axis=1)]
        if len(seen) < 3:
            return pairs[:0, 0]
        errors = pairs @ [-np.clip(np.nan_to_num(np.corrcoef(seen.T)[0, 1]), 0, 1), 1]
    return np.clip(errors, *np.nanquantile(errors, [0.01, 0.99]))


def _log_bayes_factor(errors: np.ndarray, points: np.ndarray, period: int) -> float:
    """Weigh a pattern of shrunken harmonics, which are as good as independent, against none."""
    n, counts = len(errors), np.bincount(points, minlength=period)
    spectrum = np.fft.fft(np.bincount(points, errors, period) / np.sqrt(np.maximum(counts, 1)))
    squares, k = np.abs(spectrum[1:]) ** 2 / period, np.arange(1, period)
    gains = n / 2 * (_SDS[:, None, None] * np.minimum(k, period - k) ** -_DECAYS[:, None]) ** 2
    left = np.maximum(1 - (squares * gains / (1 + gains)).sum(axis=-1) / n, 1e-12)
    logs = -(n * np.log(left) + np.log1p(gains).sum(axis=-1)) / 2
    return float(logsumexp(logs) - np.log(logs.size))
