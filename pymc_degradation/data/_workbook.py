"""Read a sheet of an xlsx workbook as its user sees it."""

import itertools
import re
import warnings

from collections.abc import Iterable, Iterator
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._table import (
    HEADER_WITHIN,
    Row,
    Table,
    Wanted,
    check_bytes,
    clean,
    header_index,
    is_empty,
    no_header,
    to_frame,
)

type Rows = Iterator[tuple[int, list[Any]]]

# A percent sign in quotes or after a backslash is only printed, and scales nothing.
_PERCENT = re.compile(r'(?:[^"\\%]|"[^"]*"|\\.)*%')


class _Sheet:
    def __init__(self, reader: ExcelReader, name: str) -> None:
        self._reader, self._name = reader, name
        # The first cell of each column that shows its value times 100, as its row and that value.
        self.percentages: dict[int, tuple[int, float]] = {}

    def rows(self, first: int = 1) -> Rows:
        """Yield the rows that hold anything, with their numbers."""
        sheet = self._reader.wb[self._name]
        sheet.reset_dimensions()  # some programs record them wrongly
        for number, cells in enumerate(sheet.iter_rows(min_row=first), start=first):
            row = [self._value(cell) for cell in cells]
            if not all(map(is_empty, row)):
                yield number, row

    def _value(self, cell: Any) -> Any:
        value = cell.value
        if type(value) not in (int, float) or (style := cell.number_format) == "General":
            return value
        if _PERCENT.match(style):
            self.percentages.setdefault(cell.column - 1, (cell.row, value))
        shows_zeros = set(style) == {"0"} and len(style) > len(clean(value))
        return clean(value).zfill(len(style)) if shows_zeros and value % 1 == 0 else value

    def merged(self) -> Iterator[tuple[int, int, int]]:
        """Yield the first row, the last row and the column of each merged block."""
        # openpyxl lists these only when it holds the whole workbook in memory.
        links = {sheet.name: link for sheet, link in self._reader.parser.find_sheets()}
        xml = self._reader.archive.read(links[self._name].target)
        for block in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
            column, first, _, last = range_boundaries(block.decode())
            yield first, last, column - 1


def _filled_down(rows: Rows, merged: Iterable[tuple[int, int, int]]) -> Rows:
    """Give a merged cell's value to each row that it spans."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for first, last, column in merged:
        starts.setdefault(first, []).append((last, column))
    spans: list[tuple[int, int, Any]] = []
    for number, row in rows:
        spans = [span for span in spans if span[0] >= number]
        for _, column, value in spans:
            row += [None] * (column + 1 - len(row))
            row[column] = value
        spans += [(last, i, row[i]) for last, i in starts.get(number, ()) if i < len(row)]
        yield number, row


def _find_header(
    reader: ExcelReader, sheet: str | int | None, wanted: Wanted
) -> tuple[str, int, Row]:
    """Return the sheet that has the columns, and its header's row number and cells."""
    names = [page.title for page in reader.wb.worksheets]
    chosen = [name for i, name in enumerate(names) if sheet in (None, name, i)]
    if not chosen:
        raise DataError(f"There is no sheet {sheet!r}; the sheets are {names}.")
    seen, found = [], {}
    for name in chosen:
        top = list(itertools.islice(_Sheet(reader, name).rows(), HEADER_WITHIN))
        rows = [row for _, row in top]
        seen += rows
        if (index := header_index(rows, wanted)) is not None:
            found[name] = top[index]
    if len(found) > 1:
        raise DataError(f"The sheets {list(found)} all have these columns; choose with sheet=.")
    if not found:
        raise no_header(seen, wanted)
    name, (number, header) = found.popitem()
    return name, number, header


def read_workbook(file: IO[bytes], sheet: str | int | None, wanted: Wanted) -> Table:
    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    check_bytes(sum(item.file_size for item in reader.archive.infolist()), "bytes unpacked")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
        reader.read()
        name, header_row, header = _find_header(reader, sheet, wanted)
        page = _Sheet(reader, name)
        cells = to_frame(header, _filled_down(page.rows(header_row + 1), page.merged()), False)
    if page.percentages:
        columns = [clean(cells.columns[i]) for i in page.percentages]
        row, value = next(iter(page.percentages.values()))
        warn(
            f"The percentages in {columns} were read as fractions: {100 * value:g}% in row {row} "
            f"is {value:g}. Give thresholds and stresses as fractions too.",
            DataWarning,
        )
    return Table(cells)
