"""Future errors for many series that move together as their past errors did.

The correlation is that of the clipped errors, kept as a matrix of loadings with no more
columns than there are times. It is neither truncated nor shrunk pair by pair: the sample variance
of any one sum is accurate however many series there are, and a correlation too faint to tell from
noise in each pair can still dominate a large total.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

MOST_TIMES = 500  # enough to know the sd of any sum within about 3%

_PRIOR_TIMES = 1.0  # of independence, so that no sum is certain after a few values
_CLIP = 4.0
_MOST_FACTORS = 10
_NULL_DRAWS = 3
_EM_STEPS = 30
_CACHED_VALUES = 2**25


def loadings(errors: np.ndarray) -> np.ndarray:
    """Return L, a row per series, such that L @ L.T is their correlation off the diagonal.

    `errors` has a row per series and a column per time, with NaN where there is none.
    """
    scores = np.array([_scores(row) for row in errors])
    seen = ~np.isnan(scores)
    scores[~seen] = 0
    known = seen.any(axis=1)
    if known.sum() < 2:
        return np.zeros((len(errors), 0))
    own = np.full(len(scores), _PRIOR_TIMES)
    if not seen[known].all():
        scores[known], unexplained = _completed(scores[known], seen[known])
        own[known] += unexplained
    scores /= np.sqrt(np.einsum("it,it->i", scores, scores) + own)[:, None]
    if len(scores) >= scores.shape[1]:
        return scores
    return np.linalg.cholesky(scores @ scores.T + 1e-10 * np.eye(len(scores)))  # fewer columns


def _scores(row: np.ndarray) -> np.ndarray:
    """Standardize values, clipped so that no outlier decides a correlation; NaN unless they vary.

    Ranks would understate it where series move together most in their large errors.
    """
    scores, seen = np.full(len(row), np.nan), np.isfinite(row)
    if seen.any() and np.ptp(row[seen]) > 0:
        values = row[seen] - np.median(row[seen])
        sd = np.quantile(np.abs(values), 0.8) / 1.28  # if they were normal
        values = np.clip(values / sd, -_CLIP, _CLIP) if sd > 0 else np.sign(values)
        scores[seen] = (values - values.mean()) / values.std()
    return scores


def _completed(scores: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps from common factors, and return the sum of squares that each series lacks.

    Left at zero, they would make a young series look unrelated to the old ones.
    """
    rng = np.random.default_rng(0)  # fixed: the correlation is a function of the errors alone
    counts = seen.sum(axis=1)
    weights = _leading_components(scores / np.sqrt(counts)[:, None], rng)
    size = weights.shape[1]
    if not size:
        return scores, np.zeros(len(scores))

    # Factor analysis by EM (Rubin and Thayer, Psychometrika 1982), over the values seen.
    mask, identity, noise = seen.astype(float), np.eye(size), np.full(len(scores), 0.5)
    for _ in range(_EM_STEPS):
        scaled = weights / noise[:, None]
        spread = np.linalg.inv(identity + _sums(mask.T, _outer(scaled, weights)))
        factors = np.einsum("tjk,tk->tj", spread, scores.T @ scaled)
        moments = spread + _outer(factors, factors)
        cross = scores @ factors
        # A priori a series' weights have unit length, which steadies those of a short one.
        gram = _sums(mask, moments) + size * noise[:, None, None] * identity
        weights = np.linalg.solve(gram, cross[..., None])[..., 0]
        noise = (counts - (weights * cross).sum(axis=1) + _PRIOR_TIMES) / (counts + _PRIOR_TIMES)
    # Their means alone would understate the factors at times when few series were seen.
    factors += np.einsum("tjk,tk->tj", np.linalg.cholesky(spread), rng.normal(size=factors.shape))
    return np.where(seen, scores, weights @ factors.T), (seen.shape[1] - counts) * noise


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None, :]


def _sums(mask: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.tensordot(mask, matrices, axes=1)


def _leading_components(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the principal components that beat those of the same values with random signs."""
    is_wide = len(rows) < rows.shape[1]

    def gram(matrix: np.ndarray) -> np.ndarray:
        return matrix @ matrix.T if is_wide else matrix.T @ matrix

    chance = max(
        np.linalg.eigvalsh(gram(rows * rng.choice([-1.0, 1.0], rows.shape)))[-1]
        for _ in range(_NULL_DRAWS)
    )
    values, vectors = np.linalg.eigh(gram(rows))
    kept = np.flatnonzero(values > chance)[-_MOST_FACTORS:]
    return vectors[:, kept] * np.sqrt(values[kept]) if is_wide else rows @ vectors[:, kept]


class CoupledNoise:
    """Standard normal errors, independent over time and correlated between series at one time."""

    def __init__(self, loadings: np.ndarray, n_paths: int, seed: int) -> None:
        self._loadings, self._n_paths, self._seed = loadings, n_paths, seed
        self._cache: dict[str, np.ndarray] = {}

    def errors(self, series: int, times: Sequence[str]) -> np.ndarray:
        """Return one series' errors, a row per named time and a column per path."""
        weights = self._loadings[series]
        errors = self._generator(0, series).normal(size=(len(times), self._n_paths))
        errors *= np.sqrt(1 - weights @ weights)
        weights = weights.astype(np.float32)  # reading the factors is most of the time
        for row, time in zip(errors, times, strict=True):
            row += weights @ self._factors(time)
        return errors

    def _factors(self, time: str) -> np.ndarray:
        """Draw them from the time's own stream, so that those not kept can be drawn again."""
        if time in self._cache:
            return self._cache[time]
        stream = int.from_bytes(hashlib.blake2b(time.encode(), digest_size=8).digest())
        shape = self._loadings.shape[1], self._n_paths
        factors = self._generator(1, stream).standard_normal(shape, dtype=np.float32)
        if (len(self._cache) + 1) * factors.size <= _CACHED_VALUES:
            self._cache[time] = factors
        return factors

    def _generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=stream))
