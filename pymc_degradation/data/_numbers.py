"""Read numbers from text, a whole column at a time."""

import contextlib
import re
import unicodedata

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_degradation.data._table import clean

_MISSING_WORDS = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
MISSING = _MISSING_WORDS | {"", "-", "--", "–", "—", "?", ".", "*"}

_SPELLING: dict[int, str] = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "∞": "inf"}
)
_SPELLING |= {0xFF00 + i: chr(0x20 + i) for i in range(1, 0x5F)}  # full-width forms
_GROUPING = {".": ", '’", ",": ". '’"}
_BARE = b"0123456789.,+-e"


def spelling(cell: object) -> str:
    text = clean(cell)
    return (text if text.isascii() else text.translate(_SPELLING)).casefold()


def _pattern(mark: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_GROUPING[mark]}]\d{{3}})+"
    return rf"^[+-]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf|infinity)$"


def _plainly(cell: str) -> str:
    """Spell a cell with Western digits."""
    if (text := spelling(cell)).isascii():
        return text
    return re.sub(r"[^\D0-9]", lambda x: str(unicodedata.decimal(x[0])), text)


def characters(texts: pa.Array) -> bytes:
    """Return the cells of an array of text, end to end."""
    _, offsets, values = texts.cast(pa.large_string()).buffers()
    ends = np.frombuffer(offsets, "int64")[[texts.offset, texts.offset + len(texts)]]
    return values[ends[0] : ends[1]].to_pybytes() if values else b""


def is_na(cell: object) -> bool:
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def _as_text(cell: Any) -> str:
    """Spell a cell for `Numbers`. A true number passes as 0, and keeps its value apart."""
    if isinstance(cell, str):
        return _plainly(cell)
    if is_na(cell):
        return ""
    is_number = pd.api.types.is_number(cell) and not isinstance(cell, bool | np.bool_ | complex)
    return "0" if is_number else "other"


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's position in a list of the cells, which has few repeats or none."""
    # Among cells of several types, True equals 1 and a list cannot be looked up.
    if pd.api.types.infer_dtype(column).startswith("mixed"):
        return np.arange(len(column)), list(column)
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, cells.tolist()


def _bare_texts(column: pd.Series) -> pa.Array | None:
    """Return a column that Arrow holds, if its cells are spelled as they stand."""
    if not isinstance(column.dtype, pd.StringDtype) or column.dtype.storage == "python":
        return None
    texts = pa.array(column)
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    return None if texts.null_count or characters(texts).translate(None, _BARE) else texts


class Numbers:
    """A column of cells of any type, as numbers under either decimal mark."""

    def __init__(self, column: pd.Series) -> None:
        self._codes: np.ndarray | slice = slice(None)
        self._true: dict[int, float] = {}
        self._texts: pa.Array = _bare_texts(column)
        if self._texts is None:
            self._codes, cells = distinct(column)
            texts = list(map(_as_text, cells))
            self._texts = pa.array(texts, pa.large_string())
            self._true = {
                i: float(cell)
                for i, cell in enumerate(cells)
                if texts[i] == "0" and not isinstance(cell, str)
            }
        self._characters = characters(self._texts)
        self._matches: dict[str, np.ndarray] = {}

    def holds(self, letters: str) -> bool:
        """Say whether any cell has any of the letters."""
        return any(letter.encode() in self._characters for letter in letters)

    @property
    def has_leading_zeros(self) -> bool:
        zero_first = self._texts.filter(pc.starts_with(self._texts, "0"))
        return bool(pc.any(pc.match_substring_regex(zero_first, r"^0\d")).as_py())

    @cached_property
    def _as_floats(self) -> np.ndarray | None:
        """The quick reading of a column that has only bare numbers, with a point if any mark."""
        if isinstance(self._codes, slice):
            with contextlib.suppress(pa.ArrowInvalid):
                return self._texts.cast(pa.float64()).to_numpy()
        return None

    def _is_number(self, mark: str) -> np.ndarray:
        mark = mark if self.holds(".,") else "."
        if mark == "." and self._as_floats is not None:
            return np.ones(len(self._texts), bool)
        if mark not in self._matches:
            found = pc.match_substring_regex(self._texts, _pattern(mark))
            self._matches[mark] = found.to_numpy(zero_copy_only=False)
        return self._matches[mark]

    @cached_property
    def _missing(self) -> np.ndarray:
        missing = ~self._is_number(".")
        if missing.any():
            words = pa.array(MISSING, self._texts.type)
            missing[missing.copy()] = pc.is_in(self._texts.filter(missing), words)
        return missing

    def fails(self, mark: str) -> np.ndarray:
        """Say which cells are neither a number nor missing."""
        return ~(self._is_number(mark) | self._missing)[self._codes]

    def values(self, mark: str) -> np.ndarray:
        """Return the numbers, with NaN for the other cells."""
        if mark == "." and self._as_floats is not None:
            return self._as_floats.copy()
        is_number = self._is_number(mark)
        texts = self._texts.filter(is_number)
        for old, new in [*((letter, "") for letter in _GROUPING[mark]), (",", ".")]:
            if self.holds(old):
                texts = pc.replace_substring(texts, old, new)
        values = np.full(len(is_number), np.nan)
        values[is_number] = texts.cast(pa.float64())
        values[list(self._true)] = list(self._true.values())
        return values[self._codes]
