"""Decode a text file and split it into cells."""

import codecs
import contextlib
import csv
import itertools
import re

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._numbers import characters
from pymc_degradation.data._table import (
    HEADER_WITHIN,
    Table,
    Wanted,
    check_cells,
    header_index,
    is_empty,
    name_key,
    no_header,
    to_frame,
)

_SEPARATORS = ",;\t| "
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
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
    lines = (line[0] for line in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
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


def _unquoted(column: pa.Array) -> pa.Array | None:
    """Take off quotes that enclose whole cells. Any others need the careful reader."""
    if b'"' not in characters(column):
        return column
    if not pc.all(pc.match_substring_regex(column, '^(?:"[^"]*"|[^"]*)$')).as_py():
        return None
    return pc.ascii_trim(column, '"')


def _split_regular(
    text: str, separator: str, number: int, header: list[str]
) -> pd.DataFrame | None:
    """Split the rows under the header in row `number` all at once, as `_split` would one by one.

    That needs a line for each row, and a cell for each name. Otherwise the result is None.
    """
    if separator not in ",;\t|" or is_empty(header[-1]) or re.search("[\r\n]", "".join(header)):
        return None
    *_, last = itertools.islice(_LINE.finditer(text), number)
    names = list(map(str, range(len(header))))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text[last.end() :].encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char=False, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except (pa.ArrowInvalid, UnicodeEncodeError):
        return None
    columns = [_unquoted(column.combine_chunks()) for column in table.columns]
    if any(
        x is None or pc.max(pc.binary_length(x)).as_py() > csv.field_size_limit() for x in columns
    ):
        return None
    cells = pd.DataFrame(
        dict(enumerate(map(pd.arrays.ArrowStringArray, columns))),
        pd.RangeIndex(number + 1, number + 1 + len(table)),
    )
    return cells.set_axis(pd.Index(header, dtype=object), axis=1)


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
    number, header = next(rows)
    cells = _split_regular(text, chosen, number, header)
    if cells is None:
        cells = to_frame(header, rows, strict=True)
    return Table(cells, suggests_point=chosen == ",")
