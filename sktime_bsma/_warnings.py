"""Warnings that point at the user's own line, or are held back to be passed on from a worker."""

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Notice = tuple[str, type[Warning]]

# Whatever can stand between a user's line and ours: decorators, composites and their backends.
_LIBRARIES = {"sktime_bsma", "sktime", "skbase", "skpro", "sklearn", "joblib", "pandas"}
_LIBRARIES |= {"contextlib", "copy", "functools", "pickle"}
_HELD: ContextVar[list[Notice] | None] = ContextVar("held warnings", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package and the libraries that call it."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _Diversion:
    """Stands in for `warnings.showwarning` while any thread holds back other libraries' warnings.

    `warnings.catch_warnings` would mix up the warnings of different threads.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._show = threading.Lock(), 0, warnings.showwarning

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if (held := _HELD.get()) is None:
            self._show(message, category, *place, **more)
        else:
            held.append((str(message), category))

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if warnings.showwarning is not self:
                self._show, warnings.showwarning = warnings.showwarning, self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and warnings.showwarning is self:
                warnings.showwarning = self._show


_DIVERSION = _Diversion()


@contextmanager
def held_back() -> Iterator[list[Notice]]:
    """List this thread's warnings instead of showing them."""
    held: list[Notice] = []
    token = _HELD.set(held)
    try:
        with _DIVERSION:
            yield held
    finally:
        _HELD.reset(token)
