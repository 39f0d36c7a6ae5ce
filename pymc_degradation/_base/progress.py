"""A progress bar that appears only once a computation has proved slow."""

import time

from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.progress import track

_PATIENCE = 2.0


def progress[T](items: Iterable[T], description: str) -> Iterator[T]:
    """Yield the items, with a bar on standard error if the work on them takes a while."""
    items = list(items)
    started = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - started > _PATIENCE:
            yield from track(
                items[done:], description, console=Console(stderr=True), transient=True
            )
            return
        yield item
