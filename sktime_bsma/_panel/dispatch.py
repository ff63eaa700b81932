"""Running a job per series on sktime's backends, so that each error and warning has a name."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from sktime.utils.parallel import parallelize

from sktime_bsma._inputs.history import MissingRegressorsError
from sktime_bsma._kernels.compile import CompilerDisabledError
from sktime_bsma._progress import Progress, bars_hidden
from sktime_bsma._warnings import Notice, held_back, warn

Job = Callable[[], Any]

_NOT_OF_ONE_SERIES = (CompilerDisabledError, ImportError)
_REFUSALS = (MissingRegressorsError, TypeError, ValueError)  # the most specific first
_LARGEST_ROUND = 2000  # Dask and Ray hold every job of a round in memory, several times over
_ROUNDS_SHOWN = 20
_MOST_LISTED = 5


class _Outcome(NamedTuple):
    value: Any
    failure: tuple[str, type[Exception]] | None
    notices: list[Notice]


def _attempt(job: Job, name: str, tolerant: bool) -> _Outcome:
    with held_back() as notices, bars_hidden():
        try:
            return _Outcome(job(), None, notices)
        except _NOT_OF_ONE_SERIES:
            raise
        except Exception as error:
            if not tolerant:
                error.args = (f"Series {name}: {error}",)
                if name not in str(error):  # its class words the message itself
                    error.add_note(f"Raised for series {name}.")
                raise
            is_refusal = isinstance(error, _REFUSALS)
            message = str(error) if is_refusal else f"{type(error).__name__}: {error}"
            kind = next((each for each in _REFUSALS if isinstance(error, each)), ValueError)
            return _Outcome(None, (message, kind), notices)


class _Sealed:
    """A job that Dask does not search for collections of its own."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _open(sealed: _Sealed, meta: Any) -> Any:
    return sealed.job()


@dataclass(frozen=True)
class Dispatcher:
    """Runs jobs for the series with these `keys`. If `tolerant`, some of them may fail."""

    keys: Sequence[Any]
    tolerant: bool = False
    backend: str | None = None
    backend_params: dict[str, Any] | None = None
    progress: bool = False

    def run(
        self, jobs: Mapping[int, Job], all_may_fail: bool = False
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """Return the results and the messages of failure, each by the number of its series.

        It raises if every job fails, unless `all_may_fail`, as when other series go on.
        """
        attempts = [
            _Sealed(partial(_attempt, job, repr(self.keys[series]), self.tolerant))
            for series, job in jobs.items()
        ]
        results, messages = {}, {}
        notices: dict[Notice, list[int]] = defaultdict(list)
        failures: dict[tuple[str, type[Exception]], list[int]] = defaultdict(list)
        with Progress(self.progress) as bar:
            bar.start("series", len(jobs))
            for series, outcome in zip(jobs, self._outcomes(attempts), strict=True):
                bar.advance(1)
                for notice in dict.fromkeys(outcome.notices):
                    notices[notice].append(series)
                if outcome.failure is None:
                    results[series] = outcome.value
                else:
                    messages[series] = outcome.failure[0]
                    failures[outcome.failure].append(series)

        if failures and not (
            results or all_may_fail
        ):  # as a wrong argument does, wherever it is checked
            causes = sorted(failures.items(), key=lambda cause: -len(cause[1]))[:_MOST_LISTED]
            lines = (f"{self.named(series)}: {message}" for (message, _), series in causes)
            raise causes[0][0][1]("\n".join(["Every series failed.", *lines]))
        for (message, category), group in notices.items():
            warn(f"{self.named(group)}: {message}", category)
        for (message, _), group in failures.items():
            warn(f"{self.named(group)} failed, and will be NaN (see failures_): {message}")
        return results, messages

    def named(self, group: Sequence[int]) -> str:
        """Name some series at the start of a sentence."""
        if len(group) == len(self.keys) > _MOST_LISTED:
            return f"All {len(group):,} series"
        return "Series " + ", ".join(repr(self.keys[series]) for series in group)

    def _outcomes(self, attempts: list[_Sealed]) -> Iterator[_Outcome]:
        params = dict(self.backend_params or {})
        if self.backend in (None, "None"):
            yield from (attempt.job() for attempt in attempts)
            return
        if self.backend in ("loky", "threading"):
            params["return_as"] = "generator"
            yield from parallelize(_open, attempts, None, self.backend, params)
            return
        # The other backends report nothing until all that they were given is done.
        size = _LARGEST_ROUND
        if self.progress:
            size = min(size, max(len(attempts) // _ROUNDS_SHOWN, 4 * (os.cpu_count() or 1)))
        for start in range(0, len(attempts), size):
            goes_on = self.backend == "ray" and start + size < len(attempts)
            own = params | {"shutdown_ray": False} if goes_on else params
            yield from parallelize(_open, attempts[start : start + size], None, self.backend, own)
