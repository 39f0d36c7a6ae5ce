"""Find the table in a DataFrame or in a file, and number its rows as the user sees them."""

import codecs
import contextlib
import csv
import io
import itertools
import math
import os
import re
import unicodedata
import warnings
import zipfile

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_degradation._exceptions import DataError, DataWarning, warn

type Source = pd.DataFrame | str | os.PathLike[str]

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
_HEADER_WITHIN = 100
_SEPARATORS = ",;\t| "
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Table:
    """Cells as the source holds them. The index is the row number, or a DataFrame's own."""

    cells: pd.DataFrame
    # False where the separator leaves room for a decimal comma, so "1.234" may mean 1234.
    suggests_point: bool = True


def clean(name: Any) -> str:
    """Return a label as text, without padding. A spreadsheet's 7.0 is 7."""
    if isinstance(name, float) and (name.is_integer() or math.isnan(name)):
        name = None if math.isnan(name) else int(name)
    return (
        ""
        if name is None
        else unicodedata.normalize("NFC", str(name)).strip().strip("\ufeff\u200b")
    )


def _key(name: Any) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", clean(name)).casefold())


def find_column(names: Iterable[str], wanted: str) -> str | None:
    """Find a column whatever its letter case and spaces."""
    names = list(names)
    matches = [n for n in names if n == wanted] or [n for n in names if _key(n) == _key(wanted)]
    if len(matches) > 1:
        raise DataError(f"The columns {matches} all match {wanted!r}; rename all but one.")
    return matches[0] if matches else None


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _no_header(rows: Sequence[Sequence[Any]], wanted: dict[str, str]) -> DataError:
    def likeness(row: Sequence[Any]) -> tuple[int, int]:
        keys = set(map(_key, row))
        return sum(_key(n) in keys for n in wanted.values()), sum(not _is_empty(c) for c in row)

    names = [clean(cell) for cell in max(rows, key=likeness, default=[]) if not _is_empty(cell)]
    if not names:
        return DataError("The table is empty.")
    missing = {k: v for k, v in wanted.items() if _key(v) not in set(map(_key, names))}
    hint = " Pass unit=None for a single unit, or wide=True for a column to each." * (
        "unit" in missing
    )
    return DataError(
        f"There is no column {' or '.join(map(repr, missing.values()))}; the columns are "
        f"{names[:20]}. Name the right one with {', '.join(f'{k}=' for k in missing)}.{hint}"
    )


def _header_index(rows: Sequence[Sequence[Any]], wanted: dict[str, str]) -> int | None:
    keys = set(map(_key, wanted.values()))
    return next((i for i, row in enumerate(rows) if keys <= set(map(_key, row))), None)


def _check_size(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise DataError(f"The table has more than {limit:,} {what}, which is the limit.")


def _to_frame(
    header: Sequence[Any], body: Iterable[tuple[int, Sequence[Any]]], strict: bool
) -> pd.DataFrame:
    """Collect the rows under a header. `strict` refuses cells to the right of its last name."""
    width = max(i for i, name in enumerate(header) if not _is_empty(name)) + 1
    numbers, rows = [], []
    for number, row in body:
        if len(row) > width and not all(map(_is_empty, row[width:])):
            if strict:
                raise DataError(
                    f"Row {number} has more cells than the header has names. If its numbers hold "
                    "the separator, put them in quotes."
                )
            width = len(row)
        numbers.append(number)
        rows.append(row[:width])
        _check_size(len(rows) * width, MAX_CELLS, "cells")
    frame = pd.DataFrame(rows, index=numbers, dtype=object).reindex(columns=range(width))
    return frame.set_axis([*header, *[None] * width][:width], axis=1)


def _decode(raw: bytes, encoding: str | None, wanted: dict[str, str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and (start := raw[:2000]).count(0) > len(start) / 10:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or marked or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise DataError(f"The file is not {encoding or marked} text: {error}.") from None
    # A code page leaves no mark, but the column names that were asked for can confirm one.
    accented = [_key(name) for name in wanted.values() if not name.isascii()]
    for page in _CODE_PAGES:
        try:
            text = raw.decode(page)
        except UnicodeDecodeError:
            continue
        if not accented:
            sample = re.search(r"\w*[^\x00-\x7f]\w*", text)
            warn(
                f"The file is not UTF-8, and was read as {page}. If {sample and sample[0]!r} looks "
                "wrong, pass encoding=.",
                DataWarning,
            )
        if all(name in _key(text[:100_000]) for name in accented):
            return text
    raise DataError(
        f"No usual code page gives the columns {list(wanted.values())}; pass encoding=."
    )


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    first = 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield first, row
            first = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Row {first} cannot be split into cells ({error}); check its quotes."
        ) from None


def _read_text(text: str, separator: str | None, wanted: dict[str, str]) -> Table:
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"Row {row} holds a NUL character; the file is damaged, or not text.")
    seen: list[list[str]] = []
    found: list[tuple[int, int, int, str]] = []
    for candidate in separator or _SEPARATORS:
        if candidate == " " and found:
            break
        top: list[list[str]] = []
        with contextlib.suppress(DataError):  # the wrong separator upsets the quotes
            top.extend(row for _, row in itertools.islice(_split(text, candidate), _HEADER_WITHIN))
        seen += top if candidate != " " else []
        if (index := _header_index(top, wanted)) is not None:
            found.append((len(top[index]), -len(found), index, candidate))
    if not found:
        raise _no_header(seen, wanted)
    width, _, index, chosen = max(found)
    rows = itertools.islice(_split(text, chosen), index, None)
    # In a file of one column, a comma is part of the number.
    if width == 1:
        rows, chosen = itertools.islice(_split(text, "\t"), index, None), "\t"
    return Table(_to_frame(next(rows)[1], rows, strict=True), suggests_point=chosen == ",")


def _read_workbook(path: Path, sheet: str | int | None, wanted: dict[str, str]) -> Table:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _check_size(sum(item.file_size for item in archive.infolist()), MAX_BYTES, "bytes unpacked")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        chosen = [n for i, n in enumerate(names) if sheet in (None, n, i)]
        if not chosen:
            raise DataError(f"There is no sheet {sheet!r}; the sheets are {names}.")
        seen, found = [], {}
        for name in chosen:
            book[name].reset_dimensions()
            rows = enumerate(book[name].iter_rows(values_only=True), start=1)
            filled = ((i, row) for i, row in rows if not all(map(_is_empty, row)))
            top = list(itertools.islice(filled, _HEADER_WITHIN))
            seen += [row for _, row in top]
            if (index := _header_index([row for _, row in top], wanted)) is not None:
                found[name] = top[index][1], itertools.chain(top[index + 1 :], filled)
        if len(found) > 1:
            raise DataError(f"The sheets {list(found)} all have these columns; choose with sheet=.")
        if not found:
            raise _no_header(seen, wanted)
        return Table(_to_frame(*found.popitem()[1], strict=False))


def _read_parquet(path: Path) -> Table:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    _check_size(metadata.num_rows * metadata.num_columns, MAX_CELLS, "cells")
    frame = _with_index_as_columns(pd.read_parquet(path))
    return Table(frame.set_axis(range(1, len(frame) + 1)))


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named).set_axis(frame.index.to_flat_index()) if named else frame


def _read_file(
    path: Path,
    wanted: dict[str, str],
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
) -> Table:
    _check_size(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{path.name} is an old or encrypted Excel file; save it as xlsx or CSV.")
    if magic not in (b"PK\x03\x04", b"PAR1"):
        return _read_text(_decode(path.read_bytes(), encoding, wanted), separator, wanted)
    try:
        return _read_parquet(path) if magic == b"PAR1" else _read_workbook(path, sheet, wanted)
    except DataError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(f"{path.name} is not a readable xlsx or Parquet file: {error}") from error


def load_table(
    source: Source,
    wanted: dict[str, str],
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
) -> Table:
    """Load the table that has the columns `wanted`, by keyword, and give them those names."""
    if len(set(wanted.values())) < len(wanted):
        raise DataError(f"One column is named for two purposes: {wanted}.")
    if isinstance(source, pd.DataFrame):
        _check_size(source.size, MAX_CELLS, "cells")
        table = Table(_with_index_as_columns(source))
    elif isinstance(source, str | os.PathLike):
        table = _read_file(Path(source).expanduser(), wanted, sheet, encoding, separator)
    else:
        raise TypeError(
            f"source must be a DataFrame or a file's path, not {type(source).__name__}."
        )

    names = [clean(name) for name in table.cells.columns]
    if _header_index([names], wanted) is None:
        raise _no_header([names], wanted)
    renamed = {find_column(names, name): name for name in wanted.values()}
    blank = table.cells.isna().to_numpy(copy=True)
    for i, (_, column) in enumerate(table.cells.items()):
        if column.dtype.kind == "O":
            blank[:, i] |= column.map(_is_empty).to_numpy(bool, na_value=True)
    keep = [bool(name) or not blank[:, i].all() for i, name in enumerate(names)]
    names = [renamed.get(name, name) or f"column {i + 1}" for i, name in enumerate(names)]
    cells = table.cells.set_axis(names, axis=1).loc[~blank.all(axis=1), keep]
    if cells.columns.has_duplicates:
        raise DataError(f"Two columns are named {cells.columns[cells.columns.duplicated()][0]!r}.")
    if cells.empty:
        raise DataError("The table has no rows under its header.")
    return Table(cells, table.suggests_point)
