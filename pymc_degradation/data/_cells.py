"""Turn columns of cells into numbers and labels, and refuse to guess."""

import re

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data._table import Table, clean

_MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_MISSING = _MISSING_WORDS | {"", "-", "--", "–", "—", "?", ".", "*"}


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?|inf|infinity)"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_SPELLING: dict[int, str] = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "∞": "inf"}
)
_SPELLING |= {0xFF00 + i: chr(0x20 + i) for i in range(1, 0x5F)}  # full-width forms
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def spelling(cell: object) -> str:
    return clean(cell).translate(_SPELLING).casefold()


def _is_na(cell: object) -> bool:
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def is_missing(cell: object) -> bool:
    return spelling(cell) in _MISSING if isinstance(cell, str) else _is_na(cell)


def _number(cell: Any, decimal: str) -> float | None:
    """Return a cell's value: NaN if it is missing, and None if it is no number."""
    if isinstance(cell, str):
        text = spelling(cell)
        if _PATTERNS[decimal].fullmatch(text):
            return float(text.translate(_TO_PYTHON[decimal]))
    elif pd.api.types.is_number(cell) and not isinstance(cell, bool | np.bool_ | complex):
        return float(cell)
    return np.nan if is_missing(cell) else None


def each[T](column: pd.Series, function: Callable[[object], T]) -> np.ndarray:
    """Apply `function` to each cell; where they are of one type, once to each distinct one."""
    # Among cells of several types, True equals 1 and a list cannot be looked up.
    if pd.api.types.infer_dtype(column).startswith("mixed"):
        return np.array([function(cell) for cell in column], dtype=object)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([function(cell) for cell in distinct], dtype=object)[codes]


class Columns:
    """The columns of one table. Its text numbers share one decimal mark."""

    def __init__(self, table: Table, decimal: str | None, dayfirst: bool | None) -> None:
        arguments.flag("dayfirst", dayfirst)
        if not isinstance(decimal, str | None) or decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        self.cells, self.decimal, self.dayfirst = table.cells, decimal, dayfirst
        self._suggests_point = table.suggests_point
        self._parsed: dict[tuple[str, str], np.ndarray] = {}

    @property
    def row_labels(self) -> np.ndarray:
        return np.array(list(map(str, self.cells.index)))

    def row(self, i: int) -> str:
        return f"row {self.cells.index[i]}"

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Raise a `DataError` that quotes the first bad cell of the column `name`."""
        refuse_rows(
            bad, lambda i: f"{name} is {clean(self.cells[name].iloc[i])!r}, {problem}", self.row
        )

    def _parse(self, name: str, decimal: str) -> np.ndarray:
        if (name, decimal) not in self._parsed:
            column = self.cells[name]
            self._parsed[name, decimal] = each(column, lambda cell: _number(cell, decimal))
        return self._parsed[name, decimal]

    def _fails(self, name: str, decimal: str) -> np.ndarray:
        return np.equal(self._parse(name, decimal), None)  # type: ignore[call-overload]

    def _no_number(self, name: str) -> np.ndarray:
        return self._fails(name, ".") & self._fails(name, ",")

    def _is_text(self, name: str) -> bool:
        return self.cells[name].dtype.kind not in "iuf"

    def settle_decimal(self, *groups: Sequence[str]) -> None:
        """Take the decimal mark from the first group of columns that shows one."""
        for names in groups:
            text = [name for name in names if self._is_text(name)]
            votes = {
                mark: sum(int((self._fails(n, other) & ~self._fails(n, mark)).sum()) for n in text)
                for mark, other in (".,", ",.")
            }
            if self.decimal is None and any(votes.values()):
                self.decimal = max(votes, key=votes.__getitem__)

    def _ambiguous(self, name: str) -> np.ndarray:
        if self.decimal is not None:
            return np.zeros(len(self.cells), bool)
        point, comma = (self._parse(name, mark).astype(float) for mark in ".,")
        differs = np.abs(np.nan_to_num(point) - np.nan_to_num(comma)) > 0
        if self._suggests_point and not each(self.cells[name], lambda c: "," in str(c)).any():
            return np.zeros_like(differs)
        return differs

    def is_numeric(self, name: str) -> bool:
        return not self._is_text(name) or not all(self._fails(name, m).any() for m in ".,")

    def has_only_text(self, name: str) -> bool:
        """Say whether a column holds something, and none of it is a number."""
        if not self._is_text(name):
            return False
        text = self._no_number(name)
        return bool(text.any() and each(self.cells[name][~text], is_missing).all())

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
        return self._parse(name, mark).astype(float)

    def covariates(self, names: Sequence[str]) -> pd.DataFrame:
        """Keep other columns: as numbers where that is certain, and otherwise as they are."""
        kept = self.cells[list(names)].reset_index(drop=True)
        for name in names:
            if kept[name].dtype.kind != "O":
                continue
            padded = each(kept[name], lambda cell: re.match(r"0\d", clean(cell)) is not None).any()
            if (
                padded
                or self._fails(name, self.decimal or ".").any()
                or self._ambiguous(name).any()
            ):
                kept[name] = pd.Series(self.labels(name), dtype=object)
            else:
                kept[name] = self.numbers(name)
        return kept

    def labels(self, name: str) -> np.ndarray:
        """Read a column as text, with "" for an empty cell."""
        return each(self.cells[name], lambda cell: "" if _is_na(cell) else clean(cell))
