"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, NoReturn

import numba

# NumPy's error model makes a division by zero a NaN in one lane, not an exception in all.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


_njit: Callable[..., Any] = numba.njit


class CompilerDisabledError(RuntimeError):
    """Numba is switched off, and the kernels' SIMD type exists only in compiled code."""


def _contents(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name != "__pycache__" and not entry.name.startswith("."):
            yield entry.name.encode()
            yield from _contents(entry) if entry.is_dir() else [entry.read_bytes()]


_DIGEST = hashlib.sha256(b"\0".join(_contents(resources.files(__package__)))).hexdigest()[:12]


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise CompilerDisabledError(
        "sktime-bsma cannot run without Numba's compiler. Unset the environment variable "
        "NUMBA_DISABLE_JIT (or disable_jit in .numba_config.yaml), and start Python again."
    )


def kernel(
    function: Callable[..., Any], allocates: bool = False, **options: Any
) -> Callable[..., Any]:
    """Compile on first use, without the GIL, cached on disk if anywhere is writable.

    A kernel may use only code and constants of this folder: the cache notices no other change.
    Unless it `allocates` arrays, it goes without reference counts, and compiles and runs faster.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse  # and not at import, which a test suite may need without ever fitting
    # Numba watches only the kernel's own file, but names its cache files after the function.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return _njit(function, cache=True, _nrt=allocates, **_OPTIONS, **options)
    except RuntimeError:
        return _njit(function, _nrt=allocates, **_OPTIONS, **options)


def allocating_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that makes arrays."""
    return kernel(function, allocates=True)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel whose sums may be taken in any order, so that they can be vectorised."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call; it is inlined, and cached as part of them."""
    return _njit(function, forceinline=True, **_OPTIONS, **_NO_WRAPPERS)
