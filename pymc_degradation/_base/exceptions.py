"""The package's errors and warnings, and the findings that its warnings are made from."""

import contextlib
import functools
import os
import warnings

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self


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


_THROUGH_MODELS = " (an average takes such settings through its candidates, in models=)"


def through_models(advice: str) -> str:
    """Add how the user of a `ModelAverage` can follow advice on a model's settings."""
    return advice.removesuffix(".") + _THROUGH_MODELS + ("." if advice.endswith(".") else "")


@dataclass(frozen=True)
class Finding:
    """A doubt about data, a fit or an answer. It can be given as a warning of its `kind`.

    `remedy` says what to change in the model. The user of a `ModelAverage` is told how to do that,
    or else `remedy_in_average`. Findings with one `subject` differ only in their figures.
    `widening` is set if the fault only makes intervals too wide, and says by what factor.
    """

    kind: type[Warning]
    fault: str
    remedy: str = ""
    remedy_in_average: str | None = None
    subject: str | None = None
    widening: float | None = None
    # Whether a printed fit should repeat it.
    bears_on_life: bool = True

    def __str__(self) -> str:
        separator = " " if self.fault.endswith((".", ":")) else "; "
        return separator.join(filter(None, [self.fault, self.remedy]))

    def prefixed(self, words: str) -> Self:
        return replace(self, fault=words + self.fault)

    def in_average(self) -> Self:
        remedy = self.remedy_in_average
        if remedy is None:
            remedy = self.remedy and through_models(self.remedy)
        return replace(self, remedy=remedy, remedy_in_average=remedy)


def summed_up(kind: type[Warning], verdict: str, findings: Sequence[Finding]) -> Finding:
    """Join some findings into one sentence, which starts with a `verdict`."""
    alone = "; and ".join(map(str, findings))
    in_average = "; and ".join(str(finding.in_average()) for finding in findings)
    return Finding(kind, f"{verdict}:", f"{alone}.", f"{in_average}.")


def each_once(findings: Iterable[Finding]) -> list[Finding]:
    """Keep the first finding on each subject, and of those that read alike."""
    kept: dict[str, Finding] = {}
    for finding in findings:
        kept.setdefault(finding.subject or str(finding), finding)
    return list(kept.values())


# Unlike `warnings.catch_warnings`, this is safe in threads.
_COLLECTED: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


# The package's own calls also pass through these two modules of the standard library.
_NOT_CALLERS = (
    f"{Path(__file__).parents[1]}{os.sep}",
    *(str(Path(str(x.__file__)).with_suffix("")) for x in (contextlib, functools)),
)


def warn_of(findings: Iterable[Finding]) -> None:
    """Warn of each, at the first caller outside this package."""
    for finding in findings:
        if (collected := _COLLECTED.get()) is None:
            warnings.warn(str(finding), finding.kind, skip_file_prefixes=_NOT_CALLERS)
        else:
            collected.append(finding)


def warn(message: str, category: type[Warning]) -> None:
    warn_of([Finding(category, message)])


@contextmanager
def collected_warnings() -> Iterator[list[Finding]]:
    """Gather the package's own warnings in a list, and show none."""
    collected: list[Finding] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
