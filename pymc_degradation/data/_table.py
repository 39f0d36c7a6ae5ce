"""A table of raw cells: its column names, its header and its size limits."""

import math
import re
import unicodedata

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymc_degradation._base.exceptions import DataError

type Row = Sequence[Any]
# The columns that the user asked for, by the keyword that names each.
type Wanted = Mapping[str, str]

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
HEADER_WITHIN = 100


@dataclass
class Table:
    """Cells as the source holds them. The index is the row number, or a DataFrame's own."""

    cells: pd.DataFrame
    # False where the separator leaves room for a decimal comma, so "1.234" may mean 1234.
    suggests_point: bool = True


def clean(name: object) -> str:
    """Return a label as text, without padding. A spreadsheet's 7.0 is 7."""
    if not isinstance(name, str):
        if name is None or (isinstance(name, float) and math.isnan(name)):
            return ""
        if isinstance(name, float) and name.is_integer():
            name = int(name)
    text = str(name)
    if not text.isprintable():  # a file cannot hold a NUL, or half of a surrogate pair
        text = text.replace("\0", "").encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def name_key(name: object) -> str:
    """Return what is left of a name without its letter case, spaces, hyphens and underscores."""
    return name_keys([clean(name)])[0]


def name_keys(names: Sequence[str]) -> list[str]:
    """Return the `name_key` of each of many `clean` names."""
    joined = "".join(name.replace("\0", "") + "\0" for name in names)
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", joined).casefold()).split("\0")[:-1]


def find_column(names: Iterable[str], wanted: str) -> str | None:
    """Find a column whatever its letter case and spaces."""
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    matches = [name for name in alike if name == wanted] or alike
    if len(matches) > 1:
        raise DataError(f"The columns {matches} all match {wanted!r}; rename all but one.")
    return matches[0] if matches else None


def is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _missing_columns(row: Row, wanted: Wanted) -> dict[str, str]:
    keys = set(map(name_key, row))
    return {keyword: name for keyword, name in wanted.items() if name_key(name) not in keys}


def header_index(rows: Sequence[Row], wanted: Wanted) -> int | None:
    return next((i for i, row in enumerate(rows) if not _missing_columns(row, wanted)), None)


def no_header(rows: Sequence[Row], wanted: Wanted) -> DataError:
    """Describe what the row that is most like a header lacks."""
    filled = [[clean(cell) for cell in row if not is_empty(cell)] for row in rows]
    names = min(filled, key=lambda row: (len(_missing_columns(row, wanted)), -len(row)), default=[])
    if not names:
        return DataError("The table is empty.")
    missing = _missing_columns(names, wanted)
    message = (
        f"There is no column {' or '.join(map(repr, missing.values()))}; the columns are "
        f"{names[:20]}. Name the right one with {', '.join(f'{k}=' for k in missing)}."
    )
    if "unit" in missing:
        message += " Pass unit=None for a single unit, or wide=True for a column to each."
    return DataError(message)


def check_bytes(size: int, what: str = "bytes") -> None:
    if size > MAX_BYTES:
        raise DataError(f"The file has more than {MAX_BYTES:,} {what}, which is the limit.")


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(f"The table has more than {MAX_CELLS:,} cells, which is the limit.")


def to_frame(header: Row, body: Iterable[tuple[int, Row]], strict: bool) -> pd.DataFrame:
    """Collect the rows under a header. `strict` refuses cells to the right of its last name."""
    width = max(i for i, name in enumerate(header) if not is_empty(name)) + 1
    numbers, rows = [], []
    for number, row in body:
        if len(row) > width and not all(map(is_empty, row[width:])):
            if strict:
                raise DataError(
                    f"Row {number} has more cells than the header has names. If its numbers hold "
                    "the separator, put them in quotes."
                )
            width = len(row)
        numbers.append(number)
        rows.append(row[:width])
        check_cells(len(rows) * width)

    def padded(row: Row) -> Row:
        return row if len(row) == width else [*row, *[None] * width][:width]

    names = pd.Index(padded(header), dtype=object)
    return pd.DataFrame(list(map(padded, rows)), numbers, names, dtype=object)
