"""Copies of a life that show more: notes, doubts, and what its times count from."""

import copy

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pymc_degradation._base.exceptions import (
    DataWarning,
    Finding,
    warn_of,
)
from pymc_degradation.life._life import Life
from pymc_degradation.life._service import LastSeen, after_waits

type Notes = list[str] | Callable[[], list[str]]


def _all_of(before: Callable[[], list[str]], more: Notes) -> list[str]:
    return before() + (more() if callable(more) else more)


def with_notes(life: Life, notes: Notes) -> Life:
    """Return a life that prints more lines. A function is called only if it is printed."""
    other = copy.copy(life)
    other._notes = partial(_all_of, life._notes, notes)
    return other


def with_cautions(life: Life, kind: type[Warning] | None, doubts: Sequence[str]) -> Life:
    """Return a life that shows some doubts wherever it is shown. With a `kind`, warn of them."""
    warn_of(Finding(kind, doubt) for doubt in doubts if kind is not None)
    other = copy.copy(life)
    other._cautions = [*life._cautions, *doubts]
    return other


def with_doubts(life: Life, doubts: Callable[[], list[str]]) -> Life:
    """Return a life that shows the faults of its fit, which are worked out only then."""
    other = copy.copy(life)
    other._doubts = doubts
    return other


def counted_from(life: Life, seen: LastSeen, waits: np.ndarray) -> Life:
    """Return a life whose times count from some `waits` after its units were last `seen`."""
    other = copy.copy(life)
    other._last_seen = seen
    if waits.any():
        vars(other).pop("_means", None)
        other._mixture, other._ages = after_waits(life._mixture, waits), life._ages + waits
    return other


def with_failed_units(life: Life, count: int) -> Life:
    """Return a life whose counts of failures warn that so many of them are past."""
    fault = f"These counts include {count} unit(s) that have failed already."
    other = copy.copy(life)
    remedy = "For those to come, give remaining_life only the running units, in data=."
    other._doubts_of_counts = [Finding(DataWarning, fault, remedy)] if count else []
    return other
