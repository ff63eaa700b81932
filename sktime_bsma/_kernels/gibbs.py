"""The sweeps of the sampler in `_papers/gibbs.py`, which are sequential and so compiled.

Each conditional is built as the cross-products of a small regression, prior included, and drawn
by `draw_normal`. Random numbers come in from NumPy, which makes every function deterministic.
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_bsma._kernels.compile import allocating_kernel, helper

SERIES, ERRORS, REGRESSOR = range(3)  # what a term's column lags


class Terms(NamedTuple):
    """One entry per term. Parameters are the coefficients, then the regression."""

    signs: np.ndarray
    members: np.ndarray  # (terms, blocks): the parameter that a term takes from a block, or -1
    sources: np.ndarray
    lags: np.ndarray
    gram: np.ndarray  # cross-products of the columns, formed once
    head: np.ndarray  # the first rows of the columns, which the starting observations reach
    block_edges: np.ndarray


class NormalArrays(NamedTuple):
    """A normal prior with precision `scaled / sigma2 + plain`."""

    mean: np.ndarray
    scaled: np.ndarray
    plain: np.ndarray


class Model(NamedTuple):
    """All that stays fixed. `state` is the parameters, starting observations, starting errors."""

    terms: Terms
    prior: NormalArrays  # over the whole state
    prior_scale: float  # eta of sigma2's inverse gamma
    first_values: np.ndarray  # the start of the series, and of its regressors
    first_regressors: np.ndarray
    n_parameters: int
    ar_degree: int
    ma_degree: int


@helper
def draw_normal(
    system: np.ndarray,
    prior: NormalArrays,
    first: int,
    last: int,
    sigma2: float,
    noise: np.ndarray,
    state: np.ndarray,
) -> None:
    """Draw state[first:last], given H'H in the first rows of `system` and H'z in the next."""
    size = last - first
    for i in range(size):
        for j in range(len(state)):
            precision = prior.scaled[first + i, j] + sigma2 * prior.plain[first + i, j]
            if first <= j < last:
                system[i, j - first] += precision
                system[size, i] += precision * prior.mean[j]
            else:
                system[size, i] -= precision * (state[j] - prior.mean[j])
    for j in range(size):  # Cholesky; the last row becomes the forward substitution
        for i in range(j, size + 1):
            total = system[i, j]
            for k in range(j):
                total -= system[i, k] * system[j, k]
            system[i, j] = math.sqrt(total) if i == j else total / system[j, j]
    for j in range(size - 1, -1, -1):
        total = system[size, j] + math.sqrt(sigma2) * noise[first + j]
        for i in range(j + 1, size):
            total -= system[i, j] * state[first + i]
        state[first + j] = total / system[j, j]


@helper
def term_weights(terms: Terms, state: np.ndarray, skipped_block: int, weights: np.ndarray) -> None:
    """Write each term's multiplier, leaving out the parameters of one block."""
    for term in range(len(weights)):
        weights[term] = terms.signs[term]
        for block in range(terms.members.shape[1]):
            if block != skipped_block and terms.members[term, block] >= 0:
                weights[term] *= state[terms.members[term, block]]


@helper
def block_system(
    terms: Terms, gram: np.ndarray, block: int, weights: np.ndarray, system: np.ndarray
) -> None:
    """Write H'H and H'z for one block of parameters, from the terms' cross-products."""
    first = terms.block_edges[block]
    size = terms.block_edges[block + 1] - first
    for i in range(size + 1):
        for j in range(size):
            system[i, j] = 0.0
    for a in range(len(weights)):
        i = terms.members[a, block] - first
        if i >= 0:
            for b in range(len(weights)):
                j = terms.members[b, block] - first
                if j >= 0:
                    system[i, j] += weights[a] * weights[b] * gram[a, b]
                else:
                    system[size, i] -= weights[a] * weights[b] * gram[a, b]


@helper
def starting_system(
    model: Model,
    weights: np.ndarray,
    state: np.ndarray,
    source: int,
    rows: np.ndarray,
    system: np.ndarray,
) -> None:
    """Write H'H and H'z for the starting observations (SERIES) or errors (ERRORS).

    The first errors are linear in both kinds of starting value. Row t of `rows` gets minus the
    slopes of error t in the kind being drawn, then that error with this kind set to zero.
    """
    terms, k = model.terms, model.first_regressors.shape[1]
    size = model.ar_degree if source == SERIES else model.ma_degree
    for i in range(size + 1):
        for j in range(size):
            system[i, j] = 0.0
    for t in range(len(model.first_values)):
        for j in range(size + 1):
            rows[t, j] = 0.0
        for term in range(len(weights)):
            kind, at, weight = terms.sources[term], t - terms.lags[term], weights[term]
            if kind == SERIES and at >= 0:
                deviation = model.first_values[at]
                for j in range(k):
                    deviation -= model.first_regressors[at, j] * state[model.n_parameters - k + j]
                rows[t, size] += weight * deviation
            elif kind == ERRORS and at >= 0:
                for j in range(size + 1):
                    rows[t, j] += weight * rows[at, j]
            elif kind == source:
                rows[t, -at - 1] -= weight
            elif kind == SERIES:
                rows[t, size] += weight * state[model.n_parameters - at - 1]
            elif kind == ERRORS:
                rows[t, size] += weight * state[model.n_parameters + model.ar_degree - at - 1]
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                system[i, j] += rows[t, i] * rows[t, j]


@helper
def update_gram(model: Model, state: np.ndarray, row: np.ndarray, gram: np.ndarray) -> None:
    """Put the drawn starting observations into the cross-products, in place of zeros."""
    terms = model.terms
    for a in range(len(gram)):
        for b in range(len(gram)):
            gram[a, b] = terms.gram[a, b]
    for t in range(len(terms.head)):
        for a in range(len(gram)):
            early = terms.sources[a] == SERIES and terms.lags[a] > t
            row[a] = (
                state[model.n_parameters + terms.lags[a] - t - 1] if early else terms.head[t, a]
            )
        for a in range(len(gram)):
            for b in range(len(gram)):
                gram[a, b] += row[a] * row[b] - terms.head[t, a] * terms.head[t, b]


@helper
def variance_scale(model: Model, gram: np.ndarray, weights: np.ndarray, state: np.ndarray) -> float:
    """Return the residual sum of squares plus the priors' share of sigma2's scale."""
    squares, mean = 0.0, model.prior.mean
    for a in range(len(weights)):
        for b in range(len(weights)):
            squares += weights[a] * weights[b] * gram[a, b]
    total = max(squares, 0.0) + model.prior_scale
    for i in range(len(state)):
        for j in range(len(state)):
            total += (state[i] - mean[i]) * (state[j] - mean[j]) * model.prior.scaled[i, j]
    return total


@allocating_kernel
def run_sweeps(
    model: Model,
    state: np.ndarray,
    sigma2: float,
    normals: np.ndarray,
    chi_squares: np.ndarray,
    trace: np.ndarray,
) -> None:
    """Advance `state` by a sweep per row of noise; write parameters and sigma2 to `trace`."""
    terms, n_terms = model.terms, len(model.terms.signs)
    weights, row, gram = np.empty(n_terms), np.empty(n_terms), np.empty((n_terms, n_terms))
    system = np.empty((len(state) + 1, len(state) + 1))
    rows = np.empty((len(model.first_values), len(state) + 1))
    n_blocks, observations_end = terms.members.shape[1], model.n_parameters + model.ar_degree

    for sweep in range(len(normals)):
        noise = normals[sweep]
        update_gram(model, state, row, gram)
        for block in range(n_blocks):
            term_weights(terms, state, block, weights)
            block_system(terms, gram, block, weights, system)
            first, last = terms.block_edges[block], terms.block_edges[block + 1]
            draw_normal(system, model.prior, first, last, sigma2, noise, state)

        term_weights(terms, state, n_blocks, weights)
        sigma2 = variance_scale(model, gram, weights, state) / chi_squares[sweep]

        for source in range(2):
            first = model.n_parameters if source == SERIES else observations_end
            last = observations_end if source == SERIES else len(state)
            if last > first:
                starting_system(model, weights, state, source, rows, system)
                draw_normal(system, model.prior, first, last, sigma2, noise, state)

        for i in range(model.n_parameters):
            trace[sweep, i] = state[i]
        trace[sweep, model.n_parameters] = sigma2
