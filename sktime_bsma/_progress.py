"""An optional progress bar that the samplers and searches report to."""

from typing import Any, Self


class Progress:
    """One bar, reused for each stage of a fit. It does nothing unless `shown`."""

    def __init__(self, shown: bool = False) -> None:
        self._bar: Any = None
        if shown:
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
