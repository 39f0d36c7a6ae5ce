"""What openpyxl tells of a sheet only when it holds the whole workbook in memory."""

import html
import re

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from openpyxl.utils import coordinate_to_tuple, range_boundaries

_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)["']""")
# A cell that starts with a formula: its attributes, the formula, and any stored result.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>([^<]*)</[^>]*>)\s*"
    rb"(?:<(?:\w+:)?(?:v|is)\b[^>]*>((?:<[^>]*\bt\b[^>]*>)?[^<]*))?"
)


class Formula(NamedTuple):
    """Rows count from 1 and columns from 0. The `result` is None if the file has none."""

    row: int
    column: int
    text: str
    result: str | None


def _attribute(tag: bytes, name: str) -> str | None:
    found = re.search(rf"""(?:^|\s){name}=["']([^"']*)""".encode(), tag)
    return None if found is None else found[1].decode()


class SheetXml:
    def __init__(self, xml: bytes) -> None:
        self._xml = xml

    def merged(self) -> Iterator[tuple[int, int, int]]:
        """Yield the first row, the last row and the column of each merged block."""
        for block in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", self._xml):
            column, first, _, last = range_boundaries(block.decode())
            yield first, last, column - 1

    def formulas(self) -> Iterator[Formula]:
        if not re.search(rb"[<:]f[\s>/]", self._xml):
            return
        for attributes, text, stored in _FORMULA.findall(self._xml):
            if (place := _attribute(attributes, "r")) is not None:
                row, column = coordinate_to_tuple(place)
                # Only a result that is text can be empty.
                has_result = stored.strip() or _attribute(attributes, "t") == "str"
                result = stored.decode().strip() if has_result else None
                yield Formula(row, column - 1, html.unescape(text.decode()), result)

    def _hidden(self, element: str) -> Iterator[bytes]:
        """Yield the tags of the hidden elements of one kind."""
        for found in _HIDDEN.finditer(self._xml):
            start, end = self._xml.rfind(b"<", 0, found.start()), self._xml.find(b">", found.end())
            if re.match(rf"<(\w+:)?{element}\s".encode(), tag := self._xml[start:end]):
                yield tag

    def hidden_rows(self) -> Iterator[int]:
        return (int(_attribute(tag, "r") or 0) for tag in self._hidden("row"))

    def hides_column(self, column: int) -> bool:
        """Take a column's position from 0."""
        return any(first <= column + 1 <= last for first, last in self._hidden_columns)

    @cached_property
    def _hidden_columns(self) -> list[tuple[int, int]]:
        return [
            (int(_attribute(tag, "min") or 0), int(_attribute(tag, "max") or 0))
            for tag in self._hidden("col")
        ]
