"""Progress bars on standard error. No more than one shows at a time."""

import sys
import time

from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Self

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

# In seconds: how long a loop runs before it gets a bar, and how often a log is told of progress.
_PATIENCE, _BETWEEN_LINES = 2.0, 10.0
_WIDTH = 20
_CURRENT: ContextVar["Bar | None"] = ContextVar("bar", default=None)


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
        elif is_new or time.monotonic() - self._printed > _BETWEEN_LINES:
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
        if time.monotonic() - started > _PATIENCE and _CURRENT.get() is None:
            yield from track(
                items[done:], description, console=Console(stderr=True), transient=True
            )
            return
        yield item
