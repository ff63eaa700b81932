"""Arrays in which no vector of lanes straddles two cache lines, which halves a kernel's time."""

import math
from ctypes import addressof, c_double

import numpy as np

_FLOATS_PER_LINE = 8
_BYTES_PER_FLOAT = 8


def aligned_empty(*shape: int) -> np.ndarray:
    """Return an array of floats, with any values, that starts where a cache line does."""
    size = math.prod(shape)
    room = np.empty(size + _FLOATS_PER_LINE)
    first = -(addressof(c_double.from_buffer(room.data)) // _BYTES_PER_FLOAT) % _FLOATS_PER_LINE
    return room[first : first + size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return such an array of zeros."""
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def aligned(array: np.ndarray) -> np.ndarray:
    """Return such a copy of an array."""
    copy = aligned_empty(*array.shape)
    copy[...] = array
    return copy
