"""Rows of totals or means, which parse well and are no observations."""

import re

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._cells import Columns, as_label, is_missing
from pymc_degradation.data._numbers import distinct
from pymc_degradation.data._table import name_key

_WORD = (
    r"(?:sub|grand)?totals?|sum(?:me)?|mean|average|avg|median|std?\.?dev|standarddeviation"
    r"|mittelwert|gesamt|moyenne|overall|mt[bt]f"
)
_SUMMARY = re.compile(rf"(?:fleet|overall|group|sample)?(?:{_WORD})[.:]?(?:\(.*\))?")
# A spreadsheet's subtotals are named for their group, as in "P1 Total".
_OF_GROUP = re.compile(rf"(?:{_WORD})(?:of|for|:)?(.+)|(.+?)(?:{_WORD})")
_MAY_HOLD_WORD = "(?i)total|sum|me[ad]|av[eg]|dev|mittel|gesamt|moy|overall|mt[bt]f"
# These are also the names of categories, such as a load or a supplier.
_ALSO_NAMES = {"average", "moyenne", "total"}
# In a wide table, these may be the names of units too.
_MAY_BE_NO_UNIT = re.compile(r"sd|std|min(imum)?|max(imum)?|range|.*(limit|threshold)|[ul]sl|spec")
# So many numbers seldom add up to the next by chance.
_FEWEST_SUMMED = 4
# A summary is printed with fewer digits than it has.
_ROUNDING = 0.01


def summary_labels(labels: Sequence[str]) -> np.ndarray:
    """Say which of a column's distinct labels a spreadsheet would give to a summary."""
    found = np.zeros(len(labels), bool)
    keys = list(map(name_key, labels))
    groups = set(keys)
    for i, key in enumerate(keys):
        of_group = _OF_GROUP.fullmatch(key)
        is_subtotal = of_group is not None and (of_group[1] or of_group[2]) in groups
        found[i] = is_subtotal or _SUMMARY.fullmatch(key) is not None
    return found


def _sum_up(marked: np.ndarray, values: np.ndarray) -> bool:
    """Say whether each marked value is the sum or the mean of the unmarked ones just above it."""
    rows = np.flatnonzero(marked)
    for start, row in zip(np.append(0, rows[:-1] + 1), rows, strict=True):
        group = values[start:row][np.isfinite(values[start:row])]
        if len(group) < 2:
            return False
        tolerance = min(_ROUNDING * abs(values[row]), np.ptp(group) / 10)
        if not min(abs(values[row] - group.sum()), abs(values[row] - group.mean())) <= tolerance:
            return False
    return True


def _may_hold_word(column: pd.Series) -> bool:
    """Rule out most columns quickly."""
    if isinstance(column.dtype, pd.StringDtype):
        return bool(column.str.contains(_MAY_HOLD_WORD).any())
    cells = distinct(column)[1] if column.dtype.kind == "O" else []
    return re.search(_MAY_HOLD_WORD, " ".join(x for x in cells if isinstance(x, str))) is not None


def _summary_rows(column: pd.Series, values: np.ndarray | None, names_units: bool) -> np.ndarray:
    """Mark the rows that a column calls a summary, unless that word is one of its categories."""
    codes, cells = distinct(column)
    labels = [as_label(cell) if isinstance(cell, str) else "" for cell in cells]
    is_summary = summary_labels(labels)
    marked = is_summary[codes]
    if names_units or not marked.any():
        return marked
    counts = pd.Series(labels).iloc[codes[marked]].value_counts()
    # A summary stands for several rows, so a word that half of them have says something else.
    if counts.max() >= max(len(column) / 2, 2):
        return np.zeros_like(marked)
    is_word = [not is_missing(label) and not re.search(r"\d", label) for label in labels]
    sizes = pd.Series(labels).iloc[codes[(is_word & ~is_summary)[codes]]].value_counts()
    if sizes.empty or (values is not None and _sum_up(marked, values)):
        return marked
    at_end = np.logical_and.accumulate(marked[::-1])[::-1]
    ends_table = (marked == at_end).all() and counts.max() == 1
    keys = map(name_key, counts.index)
    may_be_names = all(key in _ALSO_NAMES or not _SUMMARY.fullmatch(key) for key in keys)
    is_as_common_as_others = len(sizes) > 1 and counts.min() >= max(sizes.min(), 2)
    return marked & (not (is_as_common_as_others or (may_be_names and not ends_table)))


def warn_of_unlabelled_summary(columns: Columns, name: str, values: np.ndarray) -> None:
    """Warn if the last of the `values` is the sum of the others, or their mean in a bare row."""
    above, last = values[:-1], values[-1]
    if len(above) < _FEWEST_SUMMED or not np.ptp(above) > 0:
        return
    before, own = (columns.cells.iloc[row].map(is_missing) for row in (-2, -1))
    is_bare = (own & ~before).any()
    if np.isclose(last, above.sum(), 1e-6, 0) or (
        is_bare and np.isclose(last, above.mean(), 1e-6, 0)
    ):
        warn(
            f"{name} in the last row, {columns.row(len(above))}, is the sum or the mean of those "
            "above it, and was read as one more. If it is a summary, delete it.",
            DataWarning,
        )


def warn_of_columns_that_are_no_units(names: Sequence[str]) -> None:
    if doubted := [name for name in names if _MAY_BE_NO_UNIT.fullmatch(name_key(name))]:
        warn(
            f"The columns {doubted} were read as units. If they are none, delete them.", DataWarning
        )


def refuse_summary_rows(
    columns: Columns, names: Iterable[str], measured: str | None, unit: str | None = None
) -> None:
    """Refuse rows that the index, the column `unit` or one of the `names` calls a summary.

    `measured` is the column of the numbers that a summary would be of.
    """
    values = None if measured is None else columns.numbers_or_nan(measured)
    problem = "which is a summary; delete its row, or if that is a name, change it"
    for name in [*([] if unit is None else [unit]), *names]:
        if _may_hold_word(columns.cells[name]):
            columns.refuse(_summary_rows(columns.cells[name], values, name == unit), name, problem)
    if (index := columns.cells.index).dtype.kind == "O" and _may_hold_word(index.to_series()):
        marked = _summary_rows(index.to_series(), values, False)
        refuse_rows(marked, lambda i: f"the index is {index[i]!r}, {problem}", columns.row)
