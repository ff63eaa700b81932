"""The inverse covariance of a differenced ARIMA series with gaps, by one banded factorization."""

from contextlib import suppress
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded, lapack, solve_triangular

from sktime_bsma._arima.decomposition.spectra import ONE, Process
from sktime_bsma._limits import BAND

# From this degree on, it pays to take columns together, which LAPACK and lfilter do not.
_LONG_POLYNOMIAL = 100


class BandedSystem:
    """A stationary ARMA process, which is the differences at `lags` of a series seen in part.

    The AR polynomial is applied to all differences but the first p, which leaves a banded
    covariance (Ansley, 1979). Each gap adds its value as an unknown, placed among the rows that it
    enters, so that the matrix stays banded.
    """

    def __init__(self, process: Process, lags: tuple[int, ...], observed: np.ndarray) -> None:
        self._ar, self._lags, self._gaps = process.ar, lags, np.flatnonzero(~observed)
        self._size = len(observed) - sum(lags)
        self._cholesky = None
        if not len(self._gaps):
            band = _covariance_band(process, self._size)
            with suppress(LinAlgError):  # rounding, if MA roots all but cancel the differences
                self._cholesky = cholesky_banded(
                    band, overwrite_ab=True, lower=True, check_finite=False
                )
        if self._cholesky is None:
            self._factor_with_gaps(_covariance_band(process, self._size))

    def solve(self, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take the differences of series that are zero at the gaps, a column each.

        Return the inverse covariance times their filtered form, the values at the gaps, and the
        sums of squared innovations.
        """
        filtered, p = differences.copy(), len(self._ar) - 1
        for lag in np.flatnonzero(self._ar)[1:]:
            filtered[p:] += self._ar[lag] * differences[p - lag : self._size - lag]
        if self._cholesky is not None:
            weights = _cholesky_solve(self._cholesky, filtered)
            fills = weights[:0]
        else:
            right = np.zeros((self._size + len(self._gaps), filtered.shape[1]), order="F")
            right[self._row_places] = filtered
            both = lapack.dgbtrs(self._lu, self._width, self._width, right, self._pivots)[0]
            weights, fills = both[self._row_places], both[self._gap_places]
        return weights, fills, np.einsum("ij,ij->j", weights, filtered)

    def _factor_with_gaps(self, band: np.ndarray) -> None:
        """Factor [[covariance, -G], [-G', 0]], where G has the effect of each gap on the rows."""
        effects, rows = self._gap_effects(), np.arange(self._size)
        middles = self._gaps - sum(self._lags) + (sum(self._lags) + len(self._ar) - 1) / 2
        places = np.argsort(np.argsort(np.append(rows, middles), kind="stable"))
        self._row_places, self._gap_places = at, at_gaps = np.split(places, [self._size])
        below, beside = at[effects.row], at_gaps[effects.col]
        spans = at[len(band) - 1 :] - at[: self._size - len(band) + 1]
        self._width = width = int(max(spans.max(), np.abs(below - beside).max(initial=0)))
        BAND.check((3 * width + 1) * len(places))
        matrix = np.zeros((3 * width + 1, len(places)), order="F")

        def put(i: np.ndarray, j: np.ndarray, values: np.ndarray) -> None:
            matrix[2 * width + i - j, j] = matrix[2 * width + j - i, i] = values

        for lag in np.flatnonzero(band.any(axis=1)):
            put(at[lag:], at[: self._size - lag], band[lag, : self._size - lag])
        put(below, beside, -effects.data)
        self._lu, self._pivots, failed = lapack.dgbtrf(matrix, width, width, overwrite_ab=True)
        if failed:
            raise ValueError(
                "Some point of the season is not observed up to the cutoff, so the series has no "
                "components yet. Move the cutoff on with update."
            )

    def _gap_effects(self) -> sparse.coo_array:
        n, p = self._size + sum(self._lags), len(self._ar) - 1
        effects = sparse.eye_array(n, format="csr")[:, self._gaps]
        for lag in self._lags:
            effects = effects[lag:] - effects[:-lag]
        lags = np.flatnonzero(self._ar)
        rest = sum(self._ar[lag] * effects[p - lag : self._size - lag] for lag in lags)
        return sparse.vstack([effects[:p], rest]).tocoo()


def _cholesky_solve(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve L L' x = `right`, where `band` has the lower diagonals of L as rows."""
    degree, n = len(band) - 1, band.shape[1]
    if degree < _LONG_POLYNOMIAL or right.shape[1] == 1:
        return cho_solve_banded((band, True), right, check_finite=False)
    # Within the band this view is L. In square blocks, L has a diagonal and one more below it.
    dense = sliding_window_view(band.ravel(order="F"), n)[::degree].T
    blocks = [slice(first, min(first + degree, n)) for first in range(0, n, degree)]
    solve = partial(solve_triangular, lower=True, check_finite=False)
    x = right.copy()
    for i, block in enumerate(blocks):
        if i:
            x[block] -= np.triu(dense[block, blocks[i - 1]]) @ x[blocks[i - 1]]
        x[block] = solve(dense[block, block], x[block])
    for i, block in reversed(list(enumerate(blocks))):
        x[block] = solve(dense[block, block], x[block], trans="T")
        if i:
            x[blocks[i - 1]] -= np.triu(dense[block, blocks[i - 1]]).T @ x[block]
    return x


def _covariance_band(process: Process, size: int) -> np.ndarray:
    """Return the covariance of the filtered differences, a row per lower diagonal."""
    ar, p, q = process.ar, len(process.ar) - 1, len(process.covariances) // 2
    width = max(p, q) + 1
    BAND.check(width * size)
    ma = np.zeros(width)
    ma[: q + 1] = process.covariances[q:]
    band = np.empty((width, size), order="F")
    band[:] = ma[:, None]
    if p:
        crossed = divided(ma[::-1], ar)[::-1]  # of a difference with the filtered ones after it
        lags, equations = np.arange(p + 1), np.zeros((p + 1, p + 1))
        np.add.at(equations, (lags[:, None], np.abs(lags[:, None] - lags)), ar)
        own = np.zeros(width)
        own[: p + 1] = np.linalg.solve(equations, crossed[: p + 1])
        is_own = np.arange(width)[:, None] + np.arange(p) < p
        band[:, :p] = np.where(is_own, own[:, None], crossed[:, None])
    return band[:size]


def divided(values: np.ndarray, polynomial: np.ndarray) -> np.ndarray:
    """Divide the rows by a polynomial in B, starting from zeros."""
    from scipy.signal import fftconvolve, lfilter  # slow to import

    if len(polynomial) <= _LONG_POLYNOMIAL or values.size <= len(values):
        return lfilter(ONE, polynomial, values, axis=0)
    response = lfilter(ONE, polynomial, np.eye(len(values), 1), axis=0)
    return fftconvolve(response, values, axes=0)[: len(values)]
