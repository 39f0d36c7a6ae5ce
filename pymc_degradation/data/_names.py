"""The names of units, modes, batches and categories: their order, their match, and near misses.

A name is a cell as the table has it, which may be text, a true number, a date or a duration. Its
label is that cell as text.
"""

import numbers
import re

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._cells import as_label
from pymc_degradation.data._table import name_keys

# These repeat the name above, which a sort of the rows would change.
DITTO_MARKS = ('"', "''", "〃", "ditto")

_DIGITS = re.compile(r"\d+")
_NUMERAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")
# A gap between digits does tell names apart: 1-12 is not 11-2.
_TELLING_GAP = re.compile(r"(?<=\d)[\s_-]+(?=\d)|^-")
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)")


def _by_value(digits: re.Match[str]) -> str:
    """Write a number so that it sorts by its value, and before any letter."""
    text = str(int(digits[0]))
    return f"\0{chr(len(text))}{text}"


def in_natural_order(labels: np.ndarray) -> list[Any]:
    """Sort "unit 2" before "unit 10"."""
    ordered = sorted(labels.tolist())
    if labels.dtype.kind != "O":
        return ordered
    if all(map(str.isdecimal, ordered)):
        return sorted(ordered, key=int)
    return sorted(ordered, key=partial(_DIGITS.sub, _by_value))


def number_in(label: str) -> Decimal | None:
    """Return the exact number that a label spells, if it spells one."""
    return Decimal(label.replace(",", ".")) if _NUMERAL.fullmatch(label) else None


def canonical_label(label: str) -> Hashable:
    """Return what a label says, whichever program wrote it: 7.0 is 7, but 1.10 is not 1.1."""
    with suppress(ValueError):
        if _DATE.fullmatch(label):
            return pd.Timestamp(label)
        if _DURATION.fullmatch(label):
            return pd.Timedelta(label)
    return label if number_in(label) is None else label.replace(",", ".").removesuffix(".0")


def _either_is_a_number(first: object, second: object) -> bool:
    """Say whether two names of equal value are one. Only text can differ in its spelling alone."""
    return isinstance(first, numbers.Real) or isinstance(second, numbers.Real)


def positions_of(names: Iterable[object], among: Iterable[object]) -> np.ndarray:
    """Find each of the `names` among distinct known ones. One that is not there gets -1.

    A name that no label equals may still be another program's writing of just one of them.
    """
    given, known = list(names), list(among)
    labels, known_labels = list(map(as_label, given)), list(map(as_label, known))
    positions = pd.Index(known_labels).get_indexer(labels)
    if (positions >= 0).all():
        return positions
    by_value: dict[Hashable, list[int]] = {}
    for i, label in enumerate(known_labels):
        by_value.setdefault(_value_of(label), []).append(i)
    for i in np.flatnonzero(positions < 0).tolist():
        matches = [
            j
            for j in by_value.get(_value_of(labels[i]), ())
            if canonical_label(labels[i]) == canonical_label(known_labels[j])
            or _either_is_a_number(given[i], known[j])
        ]
        positions[i] = matches[0] if len(matches) == 1 else -1
    return positions


def _value_of(label: str) -> Hashable:
    number = number_in(label)
    return canonical_label(label) if number is None else number


def positions_of_distinct(names: Sequence[object], among: Iterable[object]) -> np.ndarray:
    """Do what `positions_of` does, for names of different things, which cannot share a match."""
    known = list(among)
    positions = positions_of(names, known)
    claims = Counter(positions)
    for i, position in enumerate(positions):
        if (
            position >= 0
            and claims[position] > 1
            and as_label(names[i]) != as_label(known[position])
        ):
            positions[i] = -1
    return positions


def _typo_keys(labels: Iterable[str]) -> list[str]:
    """Return what is left of each label without the differences that a slip of the hand makes."""
    bare = (label.strip("'\"").rstrip(".,;:").removesuffix(".0") for label in labels)
    return name_keys([_TELLING_GAP.sub("/", label) for label in bare])


def warn_of_similar_names(names: Iterable[object], plural: str, column: str | None = None) -> None:
    """Warn of distinct names in one table that differ only in letter case, spaces or stops."""
    labels = [name for name in names if isinstance(name, str)]
    keys = _typo_keys(labels)
    if len(set(keys)) == len(keys):
        return
    spellings: dict[str, list[str]] = {}
    for key, label in zip(keys, labels, strict=True):
        spellings.setdefault(key, []).append(label)
    first, *others = (alike for alike in spellings.values() if len(alike) > 1)
    more = f" {len(others)} more like it." if others else ""
    which = (
        str(first) if column is None else f"{column} has both {first[0]!r} and {first[1]!r}, which"
    )
    warn(
        f"{which} were read as different {plural}. If they are one, spell them alike.{more}",
        DataWarning,
    )


def near_misses(names: Iterable[object], among: Iterable[object]) -> dict[str, str]:
    """Pair names of one table with those of another that they resemble.

    Two tables may come from different programs, so zeros before and after a number count as a slip
    too.
    """

    def keys(labels: list[str]) -> list[Hashable]:
        keys = _typo_keys(_LEADING_ZEROS.sub("", label) for label in labels)
        values = map(number_in, labels)
        return [key if x is None else x for key, x in zip(keys, values, strict=True)]

    labels, known = list(map(as_label, names)), list(map(as_label, among))
    twins = dict(zip(keys(known), known, strict=True))
    return {x: twins[key] for x, key in zip(labels, keys(labels), strict=True) if key in twins}


def hint_of_near_miss(name: object, among: Iterable[object]) -> str:
    """Return the end of an error about a `name` that is not known."""
    return "".join(f"; if it is {x!r}, spell it so" for x in near_misses([name], among).values())
