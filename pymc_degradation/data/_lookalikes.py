"""Cells that parse well and are not what they seem: totals, misspelt names, codes for "missing"."""

import re

from collections.abc import Callable, Iterable

import numpy as np

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._cells import Columns, where
from pymc_degradation.data._table import name_key, name_keys

_SUMMARY = re.compile(
    r"((sub|grand)?totals?|sum(me)?|mean|average|avg|median|std?\.?dev|standarddeviation"
    r"|mittelwert|gesamt|moyenne)[.:]?"
)
# A gap between digits does tell units apart: 1-12 is not 11-2.
_TELLING_GAP = re.compile(r"(?<=\d)[\s_-]+(?=\d)|^-")
_DIGIT = re.compile("[0-9]")
_MISSING_CODES = [-99, -999, -9999, -99_999, 999, 9999, 99_999, 999_999]


def is_summary(label: object) -> bool:
    """Say whether a label is one, such as "Total", that a spreadsheet gives to what is no unit."""
    is_word = isinstance(label, str) and not _DIGIT.search(label)
    return is_word and _SUMMARY.fullmatch(name_key(label)) is not None


def refuse_summary_rows(columns: Columns, names: Iterable[str], last_only: bool = False) -> None:
    """Refuse rows that one of the columns `names` calls a summary.

    With `last_only`, such a word counts only in rows that end the table, and only if each is there
    once. Elsewhere it is taken for a category, as in a load that is "average".
    """
    for name in names:
        column = columns.cells[name]
        if column.dtype.kind != "O" or (last_only and not is_summary(column.iloc[-1])):
            continue
        summary = where(column, is_summary)
        at_end = np.logical_and.accumulate(summary[::-1])[::-1]
        if not last_only or ((summary == at_end).all() and column[summary].is_unique):
            columns.refuse(summary, name, "which is a summary; delete its row")


def warn_of_similar_units(units: Iterable[object]) -> None:
    names = [unit for unit in units if isinstance(unit, str)]
    keys = name_keys([_TELLING_GAP.sub("/", name) for name in names])
    if len(set(keys)) == len(keys):
        return
    spellings: dict[str, list[str]] = {}
    for key, name in zip(keys, names, strict=True):
        spellings.setdefault(key, []).append(name)
    if alike := [names for names in spellings.values() if len(names) > 1]:
        others = f" {len(alike) - 1} more like it." if len(alike) > 1 else ""
        warn(
            f"{alike[0]} were read as different units. If they are one, spell them alike.{others}",
            DataWarning,
        )


def warn_of_missing_codes(name: str, values: np.ndarray, row: Callable[[int], str]) -> None:
    """Warn of a value such as -999 that lies far from all the others."""
    code = np.isin(values, _MISSING_CODES)
    others = values[~code & np.isfinite(values)]
    far = code & (np.abs(values) > 5 * np.abs(others).max(initial=0))
    if len(others) > 1 and far.any():
        first = int(far.argmax())
        warn(
            f"{name} is {values[first]:g} in {row(first)}, and was read as a number. If that "
            f"stands for a missing value, empty the {far.sum()} such cell(s).",
            DataWarning,
        )


def warn_of_similar_labels(column: str, labels: Iterable[str]) -> None:
    """Warn of categories that differ only in letter case, spaces or hyphens."""
    first: dict[str, str] = {}
    for label in sorted(labels):
        if (other := first.setdefault(name_key(label), label)) != label:
            warn(
                f"{column} has both {other!r} and {label!r}, which count as different. If they are "
                "the same, spell them alike.",
                DataWarning,
            )
