"""Run long jobs here, or on the user's executor."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import cloudpickle

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation._base.threads import BUILDING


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
    warnings: list[Warning]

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
