"""What makes a row of lifetime data valid, for tables and for arrays alike."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymc_degradation._exceptions import DataError

MAX_UNITS = 10_000_000


def refuse_rows(
    bad: np.ndarray, describe: str | Callable[[int], str], name: Callable[[int], str]
) -> None:
    """Raise a `DataError` about the first bad row, and count the others."""
    rows = np.flatnonzero(bad)
    if len(rows):
        others = f" {len(rows) - 1} more like it." if len(rows) > 1 else ""
        place = name(rows[0])
        problem = describe if isinstance(describe, str) else describe(rows[0])
        raise DataError(f"{place[0].upper()}{place[1:]}: {problem}.{others}")


def check_lifetime_rows(
    lower: np.ndarray,
    upper: np.ndarray,
    entry: np.ndarray,
    count: np.ndarray,
    name: Callable[[int], str] = "row {}".format,
) -> None:
    """Refuse rows that describe no lifetime."""
    if len(lower) == 0:
        raise DataError("There are no lifetimes.")
    exact, running = lower == upper, upper == np.inf
    problems = [
        (~np.isfinite(lower), "the time is {lower:g}"),
        (np.isnan(upper), "the upper end is missing; use inf for a unit still running"),
        (lower < 0, "the time {lower:g} is negative"),
        (upper < lower, "the upper end {upper:g} is below the lower end {lower:g}"),
        (upper == 0, "a failure at time 0 has no density; give an interval from 0 instead"),
        (~np.isfinite(entry), "the entry time is {entry:g}"),
        (entry < 0, "the entry time {entry:g} is negative"),
        (
            running & (entry > lower),
            "entry at {entry:g} is after the unit was last seen, at {lower:g}",
        ),
        (
            np.where(exact, entry > upper, entry >= upper),
            "entry at {entry:g} is after the failure, by {upper:g}",
        ),
        (np.isnan(count), "the count is missing; write 1 for a single unit"),
        (
            ~(count >= 0) | (count != np.round(count)),
            "the count {count:g} is not a whole number >= 0",
        ),
    ]
    columns = {"lower": lower, "upper": upper, "entry": entry, "count": count}

    def describe(text: str, i: int) -> str:
        return text.format(**{key: values[i] for key, values in columns.items()})

    for bad, text in problems:
        refuse_rows(bad, partial(describe, text), name)
    if not 0 < count.sum() <= MAX_UNITS:
        raise DataError(
            f"The counts add up to {count.sum():g} units; the range is 1 to {MAX_UNITS:,}."
        )
