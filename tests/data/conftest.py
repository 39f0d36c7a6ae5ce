import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    def to_file(content, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def write_sheet(tmp_path):
    def to_file(rows, merged=(), **formats):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for block in merged:
            book.active.merge_cells(block)
        for cell, style in formats.items():
            book.active[cell].number_format = style
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return to_file
