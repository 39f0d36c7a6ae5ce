"""Decode a text file and split it into cells."""

import codecs
import contextlib
import csv
import io
import itertools
import re

from collections.abc import Iterator

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._table import (
    HEADER_WITHIN,
    Table,
    Wanted,
    check_cells,
    header_index,
    name_key,
    no_header,
    to_frame,
)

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


def decode(raw: bytes, encoding: str | None, wanted: Wanted) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and (start := raw[:2000]).count(0) > len(start) / 10:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or marked or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise DataError(f"The file is not {encoding or marked} text: {error}.") from None
    # A code page leaves no mark, but the column names that were asked for can confirm one.
    accented = [name_key(name) for name in wanted.values() if not name.isascii()]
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
        if all(name in name_key(text[:100_000]) for name in accented):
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


def read_text(text: str, separator: str | None, wanted: Wanted) -> Table:
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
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
            top.extend(row for _, row in itertools.islice(_split(text, candidate), HEADER_WITHIN))
        seen += top if candidate != " " else []
        if (index := header_index(top, wanted)) is not None:
            found.append((len(top[index]), -len(found), index, candidate))
    if not found:
        raise no_header(seen, wanted)
    width, _, index, chosen = max(found)
    # In a file of one column, a comma is part of the number.
    if width == 1:
        chosen = "\t"
    # Counting is far quicker than splitting. A run of spaces is one separator.
    check_cells(text.count("\n") + (0 if chosen == " " else text.count(chosen)))
    rows = itertools.islice(_split(text, chosen), index, None)
    return Table(to_frame(next(rows)[1], rows, strict=True), suggests_point=chosen == ",")
