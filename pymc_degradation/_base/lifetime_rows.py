"""What makes a row of lifetime data valid, for tables and for arrays alike."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pymc_degradation._base.exceptions import DataError

if TYPE_CHECKING:
    from pymc_degradation._base.tensors import Tensor

type RowNames = Callable[[int], str]

# Beyond this a float no longer holds every whole number.
_MOST_UNITS = 2.0**53


def refuse_rows(bad: np.ndarray, describe: str | Callable[[int], str], name: RowNames) -> None:
    """Raise a `DataError` about the first bad row, and count the others."""
    rows = np.flatnonzero(bad)
    if len(rows):
        others = f" {len(rows) - 1} more like it." if len(rows) > 1 else ""
        place = name(rows[0])
        problem = describe if isinstance(describe, str) else describe(rows[0])
        raise DataError(f"{place[0].upper()}{place[1:]}: {problem}.{others}")


def row_problems[T: (np.ndarray, Tensor)](
    lower: T, upper: T, entry: T, signed: bool = False
) -> list[tuple[T, str]]:
    """List where rows of arrays or tensors describe no lifetime, with a text for each fault.

    `signed` times, such as logs, may be negative, and an interval of them may start at -inf.
    """
    censored, running, is_late = lower < upper, upper >= np.inf, entry > 0
    is_number = (abs(lower) < np.inf) | (censored & np.bool_(signed))
    is_age = np.bool_(not signed)
    return [
        (~is_number, "the time is {lower}"),
        (~(upper <= np.inf), "the upper end is missing; use inf for a unit still running"),
        ((lower < 0) & is_age, "the time {lower} is negative"),
        (upper < lower, "the upper end {upper} is below the lower end {lower}"),
        (
            (upper <= 0) & is_age,
            "a failure at time 0 has no density; give an interval from 0 instead",
        ),
        (~(abs(entry) < np.inf), "the entry time is {entry}"),
        (entry < 0, "the entry time {entry} is negative"),
        (
            is_late & running & (entry > lower),
            "entry at {entry} is after the unit was last seen, at {lower}",
        ),
        (
            is_late & ((entry > upper) | (censored & (entry >= upper))),
            "entry at {entry} is after the failure, by {upper}",
        ),
    ]


def count_problems[T: (np.ndarray, Tensor)](count: T) -> list[tuple[T, str]]:
    """Do for counts what `row_problems` does for times."""
    with np.errstate(invalid="ignore"):
        return [
            (~(count <= np.inf), "the count is missing; write 1 for a single unit"),
            ((count < 0) | (count % 1 > 0), "the count {count} is not a whole number >= 0"),
        ]


def check_lifetime_rows(
    lower: np.ndarray,
    upper: np.ndarray,
    entry: np.ndarray,
    count: np.ndarray,
    name: RowNames = "row {}".format,
    signed: bool = False,
) -> None:
    """Refuse rows that describe no lifetime."""
    if len(lower) == 0:
        raise DataError("There are no lifetimes.")
    columns = {"lower": lower, "upper": upper, "entry": entry, "count": count}

    def describe(text: str, i: int) -> str:
        return text.format(**{key: f"{values[i]:g}" for key, values in columns.items()})

    for bad, text in row_problems(lower, upper, entry, signed) + count_problems(count):
        refuse_rows(bad, partial(describe, text), name)
    if not 0 < count.sum() <= _MOST_UNITS:
        raise DataError(f"The counts add up to {count.sum():g} units; the range is 1 to 2^53.")
