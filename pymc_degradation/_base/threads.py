"""Share work on arrays among the cores."""

import contextvars
import os
import threading

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

from pymc_degradation._base.progress import progress

# PyTensor does not build graphs safely in two threads.
BUILDING = threading.RLock()
# Beyond this many, threads mostly wait for Python's own lock.
_MOST_THREADS = 4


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
