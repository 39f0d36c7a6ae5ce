"""The package's errors and warnings."""

import os
import warnings

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class DataError(ValueError):
    """The data cannot be used as they are. The message names the row or column."""


class DataWarning(UserWarning):
    """Part of the data was skipped, or may not mean what was read."""


class IdentifiabilityWarning(UserWarning):
    """The data cannot determine a parameter, so its posterior reflects its prior."""


class ExtrapolationWarning(UserWarning):
    """The answer rests on something that the data have not shown."""


class UnreliableEstimateWarning(UserWarning):
    """A fit or an estimate should not be trusted. The message says why."""


class MisfitWarning(UnreliableEstimateWarning):
    """The model does not describe the data, so its predictions are wrong."""


class FallbackWarning(UserWarning):
    """The package takes a plainer route than usual, for a reason that the user did not choose."""


# Unlike `warnings.catch_warnings`, this is safe in threads.
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    warnings.warn(message, category, skip_file_prefixes=(f"{Path(__file__).parents[1]}{os.sep}",))


def warn_of(doubts: Iterable[Warning]) -> None:
    for doubt in doubts:
        warn(str(doubt), type(doubt))


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Gather the package's own warnings in a list, and show none."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def each_once(doubts: Iterable[Warning]) -> list[Warning]:
    return list({str(doubt): doubt for doubt in doubts}.values())
