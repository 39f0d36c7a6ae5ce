"""Find the table in a DataFrame or in a file, and number its rows as the user sees them."""

import io
import numbers
import os

from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data._table import (
    MAX_BYTES,
    Table,
    Wanted,
    check_bytes,
    check_cells,
    clean,
    find_column,
    header_index,
    is_empty,
    no_header,
)
from pymc_degradation.data._text import decode, read_text

type Source = pd.DataFrame | str | os.PathLike[str] | IO[Any]

_OLD_EXCEL, _ZIP, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"PAR1"


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named).set_axis(frame.index.to_flat_index()) if named else frame


def _read_parquet(file: IO[bytes]) -> Table:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(file)
    check_cells(metadata.num_rows * metadata.num_columns)
    frame = _with_index_as_columns(pd.read_parquet(file))
    return Table(frame.set_axis(range(1, len(frame) + 1)))


def _read_binary(content: bytes, sheet: str | int | None, wanted: Wanted, reads_all: bool) -> Table:
    file, is_parquet = io.BytesIO(content), content.startswith(_PARQUET)
    if not is_parquet:  # openpyxl is slow to import
        from pymc_degradation.data._workbook import read_workbook
    try:
        return _read_parquet(file) if is_parquet else read_workbook(file, sheet, wanted, reads_all)
    except (DataError, Warning):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        kind = "Parquet file" if is_parquet else "xlsx workbook"
        raise DataError(f"The file is not a readable {kind}: {error}") from error


def _content(source: Any) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _content(file)
    if not hasattr(source, "read"):
        raise TypeError(
            f"source must be a DataFrame, a path or an open file, not {type(source).__name__}."
        )
    content = source.read(MAX_BYTES + 1)
    check_bytes(len(content))
    return content


def _with_full_precision(column: pd.Series) -> pd.Series:
    """Give a float of 32 bits the value that a text file would have for it."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "f":
        column = column.astype(column.cat.categories.dtype)
    if column.dtype.kind == "f" and (size := column.dtype.itemsize) < 8:
        values = arguments.as_written(column.to_numpy(f"f{size}", na_value=np.nan))
        return pd.Series(values, column.index)
    if column.dtype == object and np.float32 in set(map(type, column)):
        return pd.Series(list(map(arguments.cell_as_written, column)), column.index, object)
    return column


def _named_and_trimmed(cells: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
    """Give the wanted columns their names as asked for, and drop empty rows and columns."""
    names = [clean(name) for name in cells.columns]
    if header_index([names], wanted) is None:
        raise no_header([names], wanted)
    renamed = {find_column(names, name): name for name in wanted.values()}
    blank = cells.isna().to_numpy(copy=True)
    for i, (_, column) in enumerate(cells.items()):
        if isinstance(column.dtype, pd.StringDtype):
            blank[:, i] |= ((column == "") | column.str.isspace()).to_numpy(bool, na_value=True)
        elif column.dtype.kind == "O":
            blank[:, i] |= column.map(is_empty).to_numpy(bool, na_value=True)
    keep = [bool(name) or not blank[:, i].all() for i, name in enumerate(names)]
    names = [renamed.get(name, name) or f"column {i + 1}" for i, name in enumerate(names)]
    cells = cells.set_axis(names, axis=1).loc[~blank.all(axis=1), keep]
    if cells.columns.has_duplicates:
        raise DataError(f"Two columns are named {cells.columns[cells.columns.duplicated()][0]!r}.")
    if cells.empty:
        raise DataError("The table has no rows under its header.")
    for name, column in cells.items():
        if (precise := _with_full_precision(column)) is not column:
            cells = cells.assign(**{str(name): precise.to_numpy()})
    return cells


def load_table(
    source: Source,
    wanted: Wanted,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
    reads_all: bool = False,
) -> Table:
    """Load the table that has the columns `wanted`, and give them those names.

    `reads_all` says that the other columns will be used too, and are not merely kept.
    """
    for keyword, name in wanted.items():
        arguments.column(keyword, name)
    if not isinstance(sheet, str | numbers.Integral | None):
        arguments.refuse("sheet", "a name or a position", sheet)
    for keyword, text in {"encoding": encoding, "separator": separator}.items():
        if not isinstance(text, str | None):
            arguments.refuse(keyword, "text", text)
    if len(set(wanted.values())) < len(wanted):
        raise DataError(f"One column is named for two purposes: {wanted}.")
    if isinstance(source, pd.DataFrame):
        check_cells(source.size)
        table = Table(_with_index_as_columns(source))
    elif isinstance(content := _content(source), str):
        table = read_text(content, separator, wanted)
    elif content.startswith(_OLD_EXCEL):
        raise DataError("The file is an old or encrypted Excel workbook; save it as xlsx or CSV.")
    elif content.startswith((_ZIP, _PARQUET)):
        table = _read_binary(content, sheet, wanted, reads_all)
    else:
        table = read_text(decode(content, encoding, wanted), separator, wanted)
    return Table(_named_and_trimmed(table.cells, wanted), table.suggests_point)
