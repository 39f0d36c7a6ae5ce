"""Run jobs in threads or on an executor, and show their progress."""

import contextvars
import os
import sys
import threading
import time

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self, cast

import cloudpickle

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    track,
)

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding, collected_warnings

_SECONDS_BEFORE_BAR = 2.0
_SECONDS_BETWEEN_LOG_LINES = 10.0
_WIDTH = 20
_CURRENT: ContextVar["Bar | None"] = ContextVar("bar", default=None)

# PyTensor does not build graphs safely in two threads.
BUILDING = threading.RLock()
# Beyond this many, threads mostly wait for Python's own lock.
_MOST_THREADS = 4


class Bar:
    """One bar over all the stages of a long task. The work within it shows no bar of its own.

    Where standard error cannot be redrawn, as in a log, each step is printed as a line. A bar that
    is not `shown` moves the one that it is within.
    """

    def __init__(self, shown: bool) -> None:
        self.shown, self.outer = shown, _CURRENT.get()
        self._label, self._done, self._step, self._printed = "", 0.0, (0.0, 0.0), 0.0
        console = Console(stderr=True)
        self._redraws = console.is_interactive or console.is_jupyter
        columns = BarColumn(_WIDTH), TaskProgressColumn(), TimeElapsedColumn()
        self._display = Progress(
            SpinnerColumn(),
            *columns,
            TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("", total=1.0)

    def __enter__(self) -> Self:
        self._token = _CURRENT.set(self)
        if self.shown and self._redraws:
            self._display.start()
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        _CURRENT.reset(self._token)
        if error is None and self._label:
            self._label, self._done = "Done", 1.0
            self._show(is_new=True)
        if self.shown and self._redraws:
            self._display.stop()

    def steps[T](self, title: str, names: Sequence[T], share: float = 1.0) -> Iterator[T]:
        """Yield the names, and let their steps fill this `share` of what is left of the bar."""
        width = share * (1 - self._done) / max(len(names), 1)
        for number, name in enumerate(names, 1):
            self._label = f"{title} {number} of {len(names)}: {name}"
            self._step = self._done, width
            self._show(is_new=True)
            yield name
            self._done = sum(self._step)

    def advance_within_step(self, share: float) -> None:
        """Move to this share of the present step, unless the bar has been further."""
        start, width = self._step
        self._done = max(self._done, start + share * width)
        self._show(is_new=False)

    def _show(self, is_new: bool) -> None:
        if not self.shown:
            if self.outer is not None:
                self.outer.advance_within_step(self._done)
        elif self._redraws:
            self._display.update(self._task, completed=self._done, description=self._label)
        elif is_new or time.monotonic() - self._printed > _SECONDS_BETWEEN_LOG_LINES:
            self._printed, filled = time.monotonic(), "#" * round(_WIDTH * self._done)
            line = f"[{filled:-<{_WIDTH}}] {self._done:4.0%} {self._label}"
            print(line, file=sys.stderr, flush=True)


def watched_bar() -> Bar | None:
    """Return the bar of the task that the caller is a part of, if anyone can see it move."""
    bar = outer = _CURRENT.get()
    while outer is not None and not outer.shown:
        outer = outer.outer
    return None if outer is None else bar


def progress[T](items: Iterable[T], description: str) -> Iterator[T]:
    """Yield the items, with a bar if the work on them takes a while and is no part of a `Bar`."""
    items = list(items)
    started = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - started > _SECONDS_BEFORE_BAR and _CURRENT.get() is None:
            yield from track(
                items[done:], description, console=Console(stderr=True), transient=True
            )
            return
        yield item


def in_threads[T, R](function: Callable[[T], R], parts: Iterable[T], description: str) -> list[R]:
    """Apply `function` to each part, with a progress bar. It must draw nothing at random."""
    first, *others = parts
    # The first call runs alone, since libraries load parts of themselves on demand.
    results = [function(first)]
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        jobs = [pool.submit(contextvars.copy_context().run, function, part) for part in others]
        return results + [job.result() for job in progress(jobs, description)]
    finally:
        pool.shutdown(cancel_futures=True)


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        arguments.refuse("executor", "a concurrent.futures.Executor", executor)


def _run_packed(job: bytes) -> bytes:
    with BUILDING:
        function = cloudpickle.loads(job)
    return cloudpickle.dumps(function())


def _unpacked(future: Future[bytes]) -> Any:
    result = future.result()
    with BUILDING:
        return cloudpickle.loads(result)


@contextmanager
def results_of[R](
    jobs: Sequence[Callable[[], R]], executor: Executor | None
) -> Iterator[Iterator[R]]:
    """Give each job's result in turn. Jobs travel by cloudpickle, which takes a user's lambdas."""
    if executor is None:
        yield (job() for job in jobs)
        return
    packed = list(map(cloudpickle.dumps, jobs))
    futures = [executor.submit(_run_packed, job) for job in packed]
    try:
        yield map(_unpacked, futures)
    finally:  # Ctrl-C or an error must not leave the other jobs queued.
        for future in futures:
            future.cancel()


@dataclass(frozen=True)
class Outcome[R]:
    """What a job returned or raised, and the package's warnings on the way."""

    result: R | None
    error: Exception | None
    warnings: list[Finding]

    def unwrapped(self) -> R:
        """Return the result, or raise the error."""
        if self.error is not None:
            raise self.error
        return cast(R, self.result)


def outcome_of[R](job: Callable[[], R]) -> Outcome[R]:
    with collected_warnings() as warnings:
        try:
            return Outcome(job(), None, warnings)
        except Exception as error:
            return Outcome(None, error, warnings)


def run_named[K, R](
    jobs: Mapping[K, Callable[[], R]], executor: Executor | None, steps: Iterable[K]
) -> dict[K, R]:
    """Run the jobs. `steps` yields their names in order, and shows each while it is awaited."""
    with results_of(list(jobs.values()), executor) as results:
        return {name: next(results) for name in steps}
