"""An optional progress bar that the samplers and searches report to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

_HIDDEN = ContextVar("bars are hidden", default=False)


@contextmanager
def bars_hidden() -> Iterator[None]:
    """Hide this thread's new bars, for one series of a panel that has a bar of its own."""
    token = _HIDDEN.set(True)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


class Progress:
    """One bar, reused for each stage of a fit. It does nothing unless `shown`."""

    def __init__(self, shown: bool = False) -> None:
        self._bar: Any = None
        if shown and not _HIDDEN.get():
            from tqdm.auto import tqdm

            self._bar = tqdm()

    def start(self, stage: str, total: int | None = None) -> None:
        """Begin a stage of `total` units of work, if that is known."""
        if self._bar is not None:
            self._bar.total = total
            self._bar.set_description(stage, refresh=False)
            self._bar.reset()

    def advance(self, done: int) -> None:
        """Report finished units of work."""
        if self._bar is not None:
            self._bar.update(done)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


SILENT = Progress()
