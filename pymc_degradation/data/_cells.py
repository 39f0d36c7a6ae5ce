"""Turn columns of cells into numbers and labels, and refuse to guess."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data._numbers import MISSING, Numbers, distinct, is_na, spelling
from pymc_degradation.data._table import Table, clean

# A number that has been through a spreadsheet keeps about ten digits.
RELATIVE_TOLERANCE = 1e-9


def is_missing(cell: object) -> bool:
    return spelling(cell) in MISSING if isinstance(cell, str) else is_na(cell)


def each(column: pd.Series, function: Callable[[object], object]) -> np.ndarray:
    """Apply `function` to each cell."""
    codes, cells = distinct(column)
    return np.array(list(map(function, cells)), dtype=object)[codes]


def where(column: pd.Series, test: Callable[[object], bool]) -> np.ndarray:
    """Say which cells pass a test."""
    codes, cells = distinct(column)
    return np.array(list(map(test, cells)), dtype=bool)[codes]


def as_label(cell: object) -> str:
    """Return a name as text. An empty cell has no letters."""
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = pd.Series([cell]).iloc[0]
    return "" if is_na(cell) else clean(cell)


class Columns:
    """The columns of one table. Its text numbers share one decimal mark.

    `row` names a row in an error, given its position; by default, after the table's index.
    """

    def __init__(
        self, table: Table, decimal: str | None, dayfirst: bool | None, row: RowNames | None = None
    ) -> None:
        arguments.flag("dayfirst", dayfirst)
        if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        self.cells, self.decimal, self.dayfirst = table.cells, decimal, dayfirst
        self.suggests_point = table.suggests_point
        self.row = row or (lambda i: f"row {self.cells.index[i]}")
        self._parsed: dict[str, Numbers] = {}

    @property
    def row_labels(self) -> np.ndarray:
        index = self.cells.index
        return index.to_numpy() if index.dtype == "int64" else np.array(list(map(str, index)))

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Raise a `DataError` that quotes the first bad cell of the column `name`."""
        refuse_rows(
            bad, lambda i: f"{name} is {clean(self.cells[name].iloc[i])!r}, {problem}", self.row
        )

    def _parse(self, name: str) -> Numbers:
        if name not in self._parsed:
            self._parsed[name] = Numbers(self.cells[name])
        return self._parsed[name]

    def _fails(self, name: str, decimal: str) -> np.ndarray:
        return self._parse(name).fails(decimal)

    def _no_number(self, name: str) -> np.ndarray:
        return self._fails(name, ".") & self._fails(name, ",")

    def _is_text(self, name: str) -> bool:
        return self.cells[name].dtype.kind not in "iuf"

    def settle_decimal(self, *groups: Sequence[str]) -> None:
        """Take the decimal mark from the first group of columns that shows one."""
        for names in groups:
            if self.decimal is not None:
                return
            text = [name for name in names if self._is_text(name)]
            votes = {
                mark: sum(int((self._fails(n, other) & ~self._fails(n, mark)).sum()) for n in text)
                for mark, other in (".,", ",.")
            }
            if any(votes.values()):
                self.decimal = max(votes, key=votes.__getitem__)

    def _ambiguous(self, name: str) -> np.ndarray:
        if self.decimal is not None or (self.suggests_point and not self._parse(name).holds(",")):
            return np.zeros(len(self.cells), bool)
        point, comma = (np.nan_to_num(self._parse(name).values(mark)) for mark in ".,")
        return point != comma

    def is_numeric(self, name: str) -> bool:
        return not self._is_text(name) or not all(self._fails(name, m).any() for m in ".,")

    def has_only_text(self, name: str) -> bool:
        """Say whether a column holds something, and none of it is a number."""
        if not self._is_text(name):
            return False
        text = self._no_number(name)
        return bool(text.any() and where(self.cells[name][~text], is_missing).all())

    def numbers(self, name: str) -> np.ndarray:
        """Read a column of numbers, with NaN for the missing ones."""
        if not self._is_text(name):
            return self.cells[name].to_numpy("float64", na_value=np.nan, copy=True)
        mark = self.decimal or "."
        self.refuse(self._no_number(name), name, "which is not a number")
        self.refuse(self._fails(name, mark), name, f"but the table's decimal mark is {mark!r}")
        self.refuse(
            self._ambiguous(name),
            name,
            "and nothing shows whether that mark separates decimals or thousands; "
            "pass decimal='.' or decimal=','",
        )
        return self._parse(name).values(mark)

    def numbers_or_nan(self, name: str) -> np.ndarray:
        """Read the cells of a column that are numbers, and refuse none."""
        return (
            self._parse(name).values(self.decimal or ".")
            if self._is_text(name)
            else self.numbers(name)
        )

    def has_plain_numbers(self, name: str) -> bool:
        """Say whether a column reads as numbers beyond doubt, and has no zeros to lose in front."""
        return not (
            self._parse(name).has_leading_zeros
            or self._fails(name, self.decimal or ".").any()
            or self._ambiguous(name).any()
        )

    def labels(self, name: str) -> np.ndarray:
        """Read a column as text, with "" for an empty cell."""
        return each(self.cells[name], as_label)

    def coded_labels(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's position among the distinct `labels`, and those."""
        codes, cells = distinct(self.cells[name])
        merged, labels = pd.factorize(np.array(list(map(as_label, cells)), object))
        return merged[codes], labels
