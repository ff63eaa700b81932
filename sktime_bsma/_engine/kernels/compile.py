"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# NumPy's error model makes a division by zero a NaN in one lane, not an exception in all.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, cached on disk if anywhere is writable."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call; it is cached as part of them."""
    return numba.njit(function, **_OPTIONS, **_NO_WRAPPERS)
