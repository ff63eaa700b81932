"""The loops of the vector model: one equation's Gibbs sampler, and the recursion of them all."""

import math
from typing import NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import helper, kernel, summing_kernel

_MA_MOVES = 3  # a sweep: a random walk, and two births or deaths; each costs several AR moves
_SWAPS = 3  # a sweep; about as many as an equation has lags
# The error variance is inverse gamma, as if one error had been a twentieth of the column's spread.
PRIOR_SQUARES = 0.05**2


class Equation(NamedTuple):
    """The prior of a regression on p columns, of which the first are lags, with q MA terms."""

    precision: np.ndarray  # (p,) of a coefficient that is in
    log_odds: np.ndarray  # (p,) of being in, once its source is
    source: np.ndarray  # (p,) the columns of a source are adjacent
    log_gate: np.ndarray  # (p,) added once for each source that has any column in
    terms: np.ndarray  # (terms, 2): ranges of columns that come and go together
    n_lags: int  # of each source
    n_lagged: int  # of all sources
    ma_lags: np.ndarray  # (q,)
    is_factor: np.ndarray  # (q,) a seasonal factor multiplies the other terms, and is always in
    ma_log_odds: np.ndarray
    ma_mean: np.ndarray
    ma_sd: np.ndarray
    ma_rival: np.ndarray  # (q,) the column of the own AR term at the same lag, or -1


class Sweeps(NamedTuple):
    """Random numbers, and room for the draws. Row 0 of the draws is the state to start from."""

    uniform: np.ndarray  # (sweeps, moves, 4)
    normal: np.ndarray  # (sweeps, moves + p)
    chi_square: np.ndarray  # (sweeps,) with n + 1 degrees of freedom
    beta: np.ndarray  # (sweeps + 1, p), zero where a column is out
    theta: np.ndarray  # (sweeps + 1, q), likewise
    variance: np.ndarray  # (sweeps + 1,)


class Scratch(NamedTuple):
    """Working arrays. A first axis of two holds the present MA terms' and a proposal's."""

    included: np.ndarray  # (p,)
    members: np.ndarray  # (p + 1,) the columns that are in, and then the response
    cholesky: np.ndarray  # (p + 1, p + 1)
    polynomial: np.ndarray  # (degree + 1,)
    band: np.ndarray  # (2, n + 1, degree + 1)
    white: np.ndarray  # (2, p + 1, n), filled as needed
    is_white: np.ndarray  # (2, p + 1)
    gram: np.ndarray  # (2, p + 1, p + 1), NaN until needed


@helper
def _ma_factor(
    lags: np.ndarray, is_factor: np.ndarray, theta: np.ndarray, work: np.ndarray, band: np.ndarray
) -> tuple[int, int, float]:
    """Put the Cholesky factor L of an MA covariance in ``band[t, i] = L[t + i, t]``.

    Schur's algorithm needs only O(n q) for a Toeplitz matrix. The last row of `band` is its second
    generator. Return the degree, the spacing of the diagonals that are not zero, and log det L.
    """
    for i in range(len(work)):
        work[i] = 0.0
    work[0], degree, spacing = 1.0, 0, 0
    for j in range(len(lags)):
        if theta[j] != 0:
            spacing = math.gcd(spacing, lags[j])
            if not is_factor[j]:
                work[lags[j]], degree = theta[j], lags[j]
    for j in range(len(lags)):
        if is_factor[j]:
            for i in range(degree, -1, -1):
                work[i + lags[j]] += theta[j] * work[i]
            degree += lags[j]
    n, spacing = len(band) - 1, max(spacing, 1)
    for lag in range(degree + 1):
        band[n, lag] = 0.0
        for i in range(degree + 1 - lag):
            band[n, lag] += work[i] * work[i + lag]
    root = math.sqrt(band[n, 0])
    for i in range(degree + 1):
        band[0, i] = band[n, i] = band[n, i] / root
    log_det, product = 0.0, root
    for t in range(1, n):
        reflection = band[n, 1] / band[t - 1, 0] if degree else 0.0
        if abs(reflection) < 1e-17:  # changes nothing, and would run into slow subnormal numbers
            reflection = 0.0
        scale = 1 / math.sqrt(1 - reflection**2) if reflection else 1.0
        for i in range(degree + 1):
            first, second = band[t - 1, i], band[n, i + 1] if i < degree else 0.0
            band[t, i] = scale * (first - reflection * second)
            band[n, i] = scale * (second - reflection * first)
        product *= band[t, 0]
        if product > 1e100:
            log_det, product = log_det + math.log(product), 1.0
    return degree, spacing, log_det + math.log(product)


@helper
def _log_posterior(
    design: np.ndarray, prior: Equation, room: Scratch, side: int, shape: tuple, variance: float
) -> tuple[float, int]:
    """Weigh the columns that are in, with their coefficients integrated out, and count them."""
    members, cholesky, band, white = room.members, room.cholesky, room.band, room.white
    gram, (degree, spacing, log_det) = room.gram, shape
    (p, n), count, source, total = (len(design) - 1, design.shape[1]), 0, -1, -log_det
    for c in range(p):
        if room.included[c]:
            total += prior.log_odds[c] + (prior.log_gate[c] if prior.source[c] != source else 0.0)
            members[count], count, source = c, count + 1, prior.source[c]
    members[count] = p
    for a in range(count + 1):
        c = members[a]
        if not room.is_white[side, c]:
            room.is_white[side, c] = True
            for other in range(p + 1):
                gram[side, c, other] = gram[side, other, c] = math.nan
            for t in range(n):
                value, lag = design[c, t], degree if t >= degree else t - t % spacing
                while lag > 0:
                    value -= band[side, t - lag, lag] * white[side, c, t - lag]
                    lag -= spacing
                white[side, c, t] = value * (1 / band[side, t, 0])
        for b in range(a + 1):
            other = members[b]
            if math.isnan(gram[side, c, other]):
                product = 0.0
                for t in range(n):
                    product += white[side, c, t] * white[side, other, t]
                gram[side, c, other] = product
            value = gram[side, c, other]
            for i in range(b):
                value -= cholesky[a, i] * cholesky[b, i]
            if b < a:
                cholesky[a, b] = value / cholesky[b, b]
            elif a < count:
                ridge = variance * prior.precision[c]
                cholesky[a, a] = math.sqrt(value + ridge)
                total -= math.log1p(value / ridge) / 2
            else:
                total -= value / (2 * variance)
    return total, count


@helper
def _propose_ma(
    prior: Equation, theta: np.ndarray, j: int, is_walk: bool, step: float, normal: float
) -> float:
    """Change `theta[j]`; return the log ratio of the priors times that of the proposals."""
    old, mean, sd = theta[j], prior.ma_mean[j], prior.ma_sd[j]
    if is_walk:
        theta[j] += step * normal
        return ((old - mean) ** 2 - (theta[j] - mean) ** 2) / (2 * sd**2)
    theta[j] = 0.0 if old else mean + sd * normal  # from the prior, whose density then cancels
    return -prior.ma_log_odds[j] if old else prior.ma_log_odds[j]


@helper
def _pick(values: np.ndarray, size: int, uniform: float) -> int:
    """Choose evenly among the first `size` places that are not zero; -1 if there is none."""
    count = 0
    for i in range(size):
        count += values[i] != 0
    left = int(uniform * count)
    for i in range(size):
        left -= values[i] != 0
        if left < 0:
            return i
    return -1


@helper
def _flip(included: np.ndarray, first: int, end: int, other: int) -> None:
    for c in range(first, end):
        included[c] = not included[c]
    if other >= 0:
        included[other] = not included[other]


@summing_kernel
def sample_equation(design: np.ndarray, prior: Equation, sweeps: Sweeps, room: Scratch) -> None:
    """Fill the draws of `sweeps`. `design` has a row per column, and then the response.

    Given the variance, Metropolis moves add, drop and swap terms, with the regression coefficients
    integrated out. Those are then drawn, and the variance given them.
    """
    (p, n), n_moves, q = (
        (len(design) - 1, design.shape[1]),
        sweeps.uniform.shape[1],
        len(prior.ma_lags),
    )
    included, members, cholesky = room.included, room.members, room.cholesky
    side, shape, present, count = 0, (0, 1, 0.0), 0.0, 0
    for c in range(p):
        included[c] = sweeps.beta[0, c] != 0
    for sweep in range(len(sweeps.uniform)):
        theta, variance = sweeps.theta[sweep + 1], sweeps.variance[sweep]
        for j in range(q):
            theta[j] = sweeps.theta[sweep, j]
        for move in range(n_moves):
            u = sweeps.uniform[sweep, move]
            first, end, other, j, old, log_ratio = 0, 0, -1, -1, 0.0, 0.0
            is_still = move == 0 or move == n_moves - 1  # to weigh the state, and to factor it
            if is_still:
                pass
            elif move <= _MA_MOVES:
                # Squaring favours short lags, which are likelier; either way it is symmetric.
                j = _pick(theta, q, u[0]) if move == 1 else int(u[0] ** 2 * q) if q else -1
                if j < 0:
                    continue
                old, is_walk = theta[j], move == 1 or prior.is_factor[j]
                step = 2 / math.sqrt(n)  # twice a standard error
                log_ratio = _propose_ma(prior, theta, j, is_walk, step, sweeps.normal[sweep, move])
                if not is_walk and u[1] < 0.5:  # an AR term can mimic it, so must give way at once
                    other = prior.ma_rival[j]
            elif move <= _MA_MOVES + _SWAPS:  # for the next lag, or the same lag of any source
                first = _pick(included, prior.n_lagged, u[0])
                if first < 0:
                    continue
                jump = prior.n_lags * int(u[2] * (prior.n_lagged // prior.n_lags))
                jump = jump if u[1] < 0.5 else 1 if u[1] < 0.75 else prior.n_lagged - 1
                end, other = first + 1, (first + jump) % prior.n_lagged
                if included[other]:
                    continue
            elif len(prior.terms):
                term = int(u[0] * len(prior.terms))
                first, end = prior.terms[term, 0], prior.terms[term, 1]
            _flip(included, first, end, other)
            new_side, new_shape = side, shape
            if j >= 0 or sweep + move == 0:
                new_side, band = 1 - side, room.band[1 - side]
                new_shape = _ma_factor(prior.ma_lags, prior.is_factor, theta, room.polynomial, band)
                for c in range(p + 1):
                    room.is_white[new_side, c] = False
            proposed, count = _log_posterior(design, prior, room, new_side, new_shape, variance)
            if is_still or math.log(u[3]) < proposed - present + log_ratio:
                side, shape, present = new_side, new_shape, proposed
            else:
                _flip(included, first, end, other)
                if j >= 0:
                    theta[j] = old

        beta, squares = sweeps.beta[sweep + 1], PRIOR_SQUARES
        for a in range(count - 1, -1, -1):
            value = cholesky[count, a] + math.sqrt(variance) * sweeps.normal[sweep, n_moves + a]
            for b in range(a + 1, count):
                value -= cholesky[b, a] * beta[members[b]]
            beta[members[a]] = value / cholesky[a, a]
        for t in range(n):
            error = room.white[side, p, t]
            for a in range(count):
                error -= beta[members[a]] * room.white[side, members[a], t]
            squares += error**2
        sweeps.variance[sweep + 1] = squares / sweeps.chi_square[sweep]


class Links(NamedTuple):
    """The AR coefficients that are not zero."""

    target: np.ndarray
    source: np.ndarray
    lag: np.ndarray
    value: np.ndarray


class Recursion(NamedTuple):
    """A batch of tables of k columns; `w` and `errors` are (rows, k, batch)."""

    ma_lags: np.ndarray
    is_factor: np.ndarray  # (k, q)
    theta: np.ndarray  # (k, q)
    mean: np.ndarray  # (rows, k): intercepts and harmonics
    w: np.ndarray
    errors: np.ndarray  # innovations, scaled to the variance of the errors
    band: np.ndarray  # (k, rows - start + 1, degree + 1), zero at first
    polynomial: np.ndarray  # (degree + 1,) of room
    expected: np.ndarray  # (k, batch) of room


@kernel
def recurse(links: Links, run: Recursion, start: int, n_known: int) -> None:
    """From the row `start` on, turn the known rows of w into errors, and later errors into w."""
    w, errors, band, expected = run.w, run.errors, run.band, run.expected
    n, k, batch = w.shape
    for j in range(k):
        _ma_factor(run.ma_lags, run.is_factor[j], run.theta[j], run.polynomial, band[j])
    for t in range(start, n):
        for j in range(k):
            for b in range(batch):
                expected[j, b] = run.mean[t, j]
        for i in range(len(links.lag)):
            target, source, row = links.target[i], links.source[i], t - links.lag[i]
            for b in range(batch if row >= 0 else 0):
                expected[target, b] += links.value[i] * w[row, source, b]
        for j in range(k):
            for lag in range(1, min(band.shape[2], t - start + 1)):
                weight = band[j, t - start - lag, lag]
                for b in range(batch if weight else 0):
                    expected[j, b] += weight * errors[t - lag, j, b]
            for b in range(batch):
                if t < n_known:
                    errors[t, j, b] = (w[t, j, b] - expected[j, b]) / band[j, t - start, 0]
                else:
                    w[t, j, b] = expected[j, b] + band[j, t - start, 0] * errors[t, j, b]


@kernel
def dies_away(links: Links, w: np.ndarray, n_rounds: int) -> bool:
    """Run the AR part on from the first half of `w`; tell whether it falls below a millionth."""
    half = len(w) // 2
    for _ in range(n_rounds):
        size = 0.0
        for t in range(half, len(w)):
            for j in range(w.shape[1]):
                w[t, j] = 0.0
            for i in range(len(links.lag)):
                w[t, links.target[i]] += links.value[i] * w[t - links.lag[i], links.source[i]]
        for t in range(half):
            for j in range(w.shape[1]):
                w[t, j] = w[half + t, j]
                size += abs(w[t, j])
        if not 1e-6 < size < 1e100:
            return size <= 1e-6
    return False
