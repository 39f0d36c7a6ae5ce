"""Read a sheet of an xlsx workbook as its user sees it."""

import itertools
import re
import warnings

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import IO, Any

import pandas as pd

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._sheet_xml import Formula, SheetXml
from pymc_degradation.data._table import (
    HEADER_WITHIN,
    Row,
    Table,
    Wanted,
    check_bytes,
    clean,
    header_index,
    is_empty,
    name_key,
    no_header,
    to_frame,
)

type Rows = Iterator[tuple[int, list[Any]]]

# A percent sign in quotes or after a backslash is only printed, and scales nothing.
_PERCENT = re.compile(r'(?:[^"\\%]|"[^"]*"|\\.)*%')
# These formats show a number as a name might be written: with fixed decimals, or amid text.
_LIKE_A_NAME = re.compile(r'(?:"[^"]*"|\\.)*0+(?:\.0+)?(?:"[^"]*"|\\.)*')


class _Sheet:
    def __init__(self, reader: ExcelReader, name: str) -> None:
        self._reader, self._name = reader, name
        # The first cell of each column that shows its value times 100, as its row and that value.
        self.percentages: dict[int, tuple[int, float]] = {}
        # By column and row, the formats that are `_LIKE_A_NAME`.
        self.styles: dict[int, dict[int, str]] = {}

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
        if _LIKE_A_NAME.fullmatch(style):
            self.styles.setdefault(cell.column - 1, {})[cell.row] = style
        shows_zeros = set(style) == {"0"} and len(style) > len(clean(value))
        return clean(value).zfill(len(style)) if shows_zeros and value % 1 == 0 else value

    @cached_property
    def xml(self) -> SheetXml:
        links = {sheet.name: link for sheet, link in self._reader.parser.find_sheets()}
        return SheetXml(self._reader.archive.read(links[self._name].target))

    def uncalculated(self, first_row: int) -> dict[int, list[Formula]]:
        """Return by column the formulas whose results the file lacks.

        A program that cannot calculate may store 0 for each, and ask for a calculation on loading.
        """
        book = self._reader.archive.read(self._reader.parser.workbook_part_name)
        is_pending = re.search(rb"""fullCalcOnLoad=["'](1|true)""", book) is not None
        by_column: dict[int, list[Formula]] = {}
        for formula in self.xml.formulas():
            if formula.row >= first_row:
                by_column.setdefault(formula.column, []).append(formula)
        found = {}
        for column, formulas in by_column.items():
            is_stale = is_pending and all(x.result in (None, "", "0") for x in formulas)
            if lacking := [x for x in formulas if is_stale or x.result is None]:
                found[column] = lacking
        return found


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
    hidden = [page.title for page in reader.wb.worksheets if page.sheet_state != "visible"]
    chosen = [name for i, name in enumerate(names) if sheet in (name, i)]
    if sheet is None:
        chosen = [name for name in names if name not in hidden]
    elif not chosen:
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
        error = no_header(seen, wanted)
        if sheet is None and hidden:
            raise DataError(
                f"{error} The hidden sheet(s) {hidden} are read only if sheet= names one."
            )
        raise error
    name, (number, header) = found.popitem()
    return name, number, header


def _without_uncalculated(
    cells: pd.DataFrame, header: Row, formulas: dict[int, list[Formula]], used: set[int]
) -> pd.DataFrame:
    """Refuse such formulas in the columns that are `used`, and empty their cells in the others."""
    for column, lacking in sorted(formulas.items(), key=lambda item: item[0] not in used):
        first = lacking[0]
        name = clean(header[column]) if column < len(header) else ""
        fault = (
            f"Row {first.row}: {name or 'a cell'} is the formula ={first.text} in "
            f"{get_column_letter(column + 1)}{first.row}, which was never calculated; the column "
            f"has {len(lacking)} such formula(s). Open the workbook in a spreadsheet program and "
            "save it, or write values in their place."
        )
        if column in used:
            raise DataError(fault)
        warn(f"{fault} They were read as empty.", DataWarning)
        if column < cells.shape[1]:
            cells.iloc[cells.index.isin([x.row for x in lacking]), column] = None
    return cells


def _warn_of_hidden(page: _Sheet, cells: pd.DataFrame, used: set[int]) -> None:
    if len(rows := cells.index.intersection(list(page.xml.hidden_rows()))):
        warn(
            f"{len(rows)} hidden row(s) were read with the others, the first being row {rows[0]}. "
            "If they are not to count, delete them.",
            DataWarning,
        )
    if columns := [clean(cells.columns[i]) for i in sorted(used) if page.xml.hides_column(i)]:
        warn(f"The hidden column(s) {columns} were read with the others.", DataWarning)


def _warn_of_formats_as_names(page: _Sheet, cells: pd.DataFrame, numeric: set[int]) -> None:
    """Warn if only their formats tell two cells apart, in a column that may hold names."""
    for column in sorted(set(page.styles).intersection(range(cells.shape[1])) - numeric):
        values = cells.iloc[:, column]
        shown: dict[object, str] = {}
        for row, value in values[[type(x) in (int, float) for x in values]].items():
            style = page.styles[column].get(row, "General")
            if re.fullmatch(r"0(\.0+)?", style) and f"{value:.{len(style[2:])}f}" == clean(value):
                style = "General"
            if shown.setdefault(value, style) != style:
                warn(
                    f"{clean(cells.columns[column])} shows the number {clean(value)} in several "
                    f"formats, as in row {row}, and they count as one. If they are different "
                    "names, type them as text.",
                    DataWarning,
                )
                break


def _warn_of_merged_counts(page: _Sheet, counts: set[int]) -> None:
    for first, last, column in page.xml.merged() if counts else ():
        if column in counts and last > first:
            warn(
                f"The count that is merged over rows {first} to {last} was given to each of them. "
                "If it is their total, split it.",
                DataWarning,
            )
            return


def read_workbook(
    file: IO[bytes], sheet: str | int | None, wanted: Wanted, reads_all: bool
) -> Table:
    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    check_bytes(sum(item.file_size for item in reader.archive.infolist()), "bytes unpacked")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
        reader.read()
        name, header_row, header = _find_header(reader, sheet, wanted)
        page = _Sheet(reader, name)
        cells = to_frame(header, _filled_down(page.rows(header_row + 1), page.xml.merged()), False)
    keywords = {name_key(name): keyword for keyword, name in wanted.items()}
    roles = {i: keywords[name_key(x)] for i, x in enumerate(header) if name_key(x) in keywords}
    used = {i for i, name in enumerate(header) if i in roles or (reads_all and clean(name))}
    named = {i for i, keyword in roles.items() if keyword in ("unit", "mode")}
    _warn_of_formats_as_names(page, cells, numeric=used - named)
    _warn_of_merged_counts(page, {i for i, keyword in roles.items() if keyword == "count"})
    cells = _without_uncalculated(cells, header, page.uncalculated(header_row + 1), used)
    _warn_of_hidden(page, cells, used)
    if page.percentages:
        columns = [clean(cells.columns[i]) for i in page.percentages]
        row, value = next(iter(page.percentages.values()))
        warn(
            f"The percentages in {columns} were read as fractions: {100 * value:g}% in row {row} "
            f"is {value:g}. Give thresholds and stresses as fractions too.",
            DataWarning,
        )
    return Table(cells)
