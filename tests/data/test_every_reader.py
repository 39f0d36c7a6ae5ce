"""Each rule about a table holds for every reader. A new reader needs only a row."""

import datetime

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest

from numpy.testing import assert_allclose, assert_array_equal

import pymc_degradation as dg


class Reader(NamedTuple):
    """It reads a table of these two columns of numbers, and returns them."""

    columns: tuple[str, str]
    read: Callable
    others: dict


def of_paths(source, **keywords):
    paths = dg.read_paths(source, **keywords)
    return paths.time, paths.level


def of_lifetimes(source, **keywords):
    data = dg.read_lifetimes(source, **keywords)
    return data.lower, data.entry


def of_schedule(source, time_unit=None):
    ages = [1e9] if time_unit is None else pd.to_timedelta([1], "D")
    data = dg.read_lifetimes(pd.DataFrame({"time": ages}), schedule=source, time_unit=time_unit)
    return data._schedules.start, data._schedules.covariate("load").numbers()


READERS = {
    "paths": Reader(("time", "level"), of_paths, {"unit": "a"}),
    "one unit": Reader(("time", "level"), lambda x, **k: of_paths(x, unit=None, **k), {}),
    "wide": Reader(("time", "a"), lambda x, **k: of_paths(x, wide=True, **k), {}),
    "lifetimes": Reader(("time", "entry"), lambda x, **k: of_lifetimes(x, entry="entry", **k), {}),
    "schedule": Reader(("start", "load"), of_schedule, {}),
}
VALUES = [1.1, 2.3, 2.9, 4.1, 5.3, 6.1, 7.7, 8.3]


@pytest.fixture(params=READERS)
def reader(request):
    return READERS[request.param]


@pytest.fixture
def table(reader):
    ages = 1000.0 * np.arange(8) + (100 if reader.columns[1] == "entry" else 0)
    return pd.DataFrame(dict(zip(reader.columns, [ages, VALUES], strict=True)) | reader.others)


def assert_read(reader, source, table, **keywords):
    assert_array_equal(reader.read(source, **keywords), table[list(reader.columns)].T)


def book_of(table, path, change):
    table.to_excel(path / "table.xlsx", index=False, engine="openpyxl")
    book = openpyxl.load_workbook(path / "table.xlsx")
    change(book.active)
    book.save(path / "table.xlsx")
    return path / "table.xlsx"


@pytest.mark.filterwarnings("ignore:The columns .* hold no numbers")
@pytest.mark.parametrize(
    "labels",
    [
        ["#1", "#2", "#3", "Mean", "#4", "#5", "#6", "Mean"],
        ["", "", "", "", "", "", "", "Total"],
        ["", "", "Average", "", "", "", "", ""],
        ["S1", "S2", "TOTAL:", "S3", "S4", "S5", "S6", "S7"],
        ["piece", "piece", "piece", "piece", "piece", "piece", "Mean", "Mean"],
        ["north", "north", "north", "south", "south", "south", "south", "Total"],
        ["P1", "P1", "P1", "P1 Total", "P2", "P2", "P2", "P2"],
        ["A", "B", "C", "D", "E", "F", "G", "MTTF"],
        ["A", "B", "C", "Fleet average", "E", "F", "G", "H"],
        ["P1", "P1", "P1", "Mean (n=3)", "P2", "P2", "P2", "P2"],
    ],
)
def test_summary_rows_are_refused(reader, table, labels):
    with pytest.raises(dg.DataError, match=r"Row \d.*which is a summary"):
        reader.read(table.assign(note=labels))
    with pytest.raises(dg.DataError, match=r"the index is .*which is a summary"):
        reader.read(table.set_axis(labels))


@pytest.mark.filterwarnings("ignore:The columns .* hold no numbers")
@pytest.mark.parametrize(
    "labels",
    [
        ["low", "average", "high", "low", "average", "high", "low", "average"],
        ["Total", "Shell", "BP", "Total", "Shell", "BP", "Shell", "BP"],
        ["mean"] * 8,
        ["min", "min", "min", "mean", "mean", "max", "max", "peak"],
        ["mean", "peak"] * 4,
    ],
)
def test_categories_are_no_summaries(reader, table, labels):
    assert_read(reader, table.assign(note=labels), table)


@pytest.mark.parametrize("read", [dg.read_lifetimes, lambda x: dg.read_paths(x, unit=None)])
def test_a_word_that_may_be_a_category_is_a_summary_if_it_adds_up(read):
    values = [3, 5, 4, 7, 8, 7.5, 9]
    kinds = ["piece", "piece", "Average", "piece", "piece", "Average", "piece"]
    with pytest.raises(dg.DataError, match="Row 2: kind is 'Average', which is a summary"):
        read(pd.DataFrame({"kind": kinds, "time": values, "level": values}))


@pytest.mark.filterwarnings("ignore:The columns .* hold no numbers")
@pytest.mark.parametrize("reader", [x for x in READERS if x != "schedule"], indirect=True)
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("censored", [0, 1]),
        ("is_censored", [False, True]),
        ("Censor", ["", "Right"]),
        ("left censored", ["no", "yes"]),
        ("failed", [1, 0]),
        ("Zustand", ["F", "S"]),
        ("State", ["Failed", "In service"]),
        ("Result", ["Fail", "Pass"]),
        ("runout", [0, 1]),
        ("still_running", ["N", "Y"]),
        ("Zustand", ["failed", "running", None, "failed"]),
    ],
)
def test_flags_that_no_keyword_names(reader, table, name, flags):
    with pytest.warns(dg.DataWarning, match=f"the column '{name}'|The column '{name}'"):
        reader.read(table.assign(**{name: np.resize(np.array(flags, object), 8)}))


def test_renewals_that_no_keyword_names():
    table = pd.DataFrame({"time": [1, 2, 3], "level": [1, 2, 1], "Replaced": ["", "x", ""]})
    with pytest.warns(dg.DataWarning, match="'Replaced', pass renewed="):
        dg.read_paths(table, unit=None)
    with pytest.warns(dg.DataWarning, match="'action', pass renewed="):
        dg.read_paths(table[["time", "level"]].assign(action=["", "replaced", "oiled"]), unit=None)
    others = {"running hours": [120, 250, 380], "status": "done"}
    assert len(dg.read_paths(table.drop(columns="Replaced").assign(**others), unit=None)) == 3


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "object", "category"])
def test_floats_of_32_bits_are_read_as_they_were_written(reader, table, dtype, tmp_path):
    name = reader.columns[1]
    short = pd.Series(list(np.float32(VALUES)), dtype=object if dtype == "object" else "float32")
    assert_read(reader, table.assign(**{name: short.astype(dtype)}), table)
    table.assign(**{name: np.float32(VALUES)}).to_parquet(tmp_path / "table.parquet")
    assert_read(reader, tmp_path / "table.parquet", table)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("column", [0, 1])
def test_formulas_that_were_never_calculated(reader, table, engine, column, tmp_path):
    cells = table.astype(object)
    cells.iloc[[1, 3], column] = ["=24*30", "=24*40"]
    cells.to_excel(tmp_path / "table.xlsx", index=False, engine=engine)
    with pytest.raises(dg.DataError, match=r"Row 3: .* the formula =24\*30 in [AB]3.* 2 such"):
        reader.read(tmp_path / "table.xlsx")


def test_formulas_with_their_results(reader, table, tmp_path):
    with pd.ExcelWriter(tmp_path / "table.xlsx", engine="xlsxwriter") as book:
        table.to_excel(book, index=False)
        for row, age in enumerate(table.iloc[:, 0], start=1):
            book.sheets["Sheet1"].write_formula(row, 0, f"={age}*1", value=age)
    assert_read(reader, tmp_path / "table.xlsx", table)


def test_uncalculated_formulas_in_another_column_are_empty(tmp_path):
    table = pd.DataFrame({"time": [5, 7], "kelvin": ["=80+273", "=90+273"]})
    table.to_excel(tmp_path / "table.xlsx", index=False, engine="xlsxwriter")
    with pytest.warns(dg.DataWarning, match=r"kelvin is the formula =80\+273.*read as empty"):
        assert dg.read_lifetimes(tmp_path / "table.xlsx").covariates["kelvin"].isna().all()


def test_hidden_rows_and_columns_are_read_with_a_warning(reader, table, tmp_path):
    for hide, message in [
        (lambda sheet: sheet.row_dimensions.group(4, 5, hidden=True), "2 hidden row.*row 4"),
        (lambda sheet: sheet.column_dimensions.group("B", hidden=True), "hidden column"),
    ]:
        with pytest.warns(dg.DataWarning, match=message):
            assert_read(reader, book_of(table, tmp_path, hide), table)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_when_it_is_named(reader, table, state, tmp_path):
    def hide_a_copy(sheet, header):
        old = sheet.parent.copy_worksheet(sheet)
        old.title, old.sheet_state, old["B3"], sheet["A1"] = "Old", state, 0.5, header

    assert_read(reader, book_of(table, tmp_path, lambda x: hide_a_copy(x, x["A1"].value)), table)
    path = book_of(table, tmp_path, lambda x: hide_a_copy(x, "age"))
    with pytest.raises(dg.DataError, match="There is no column"):
        reader.read(path)
    if reader is not READERS["schedule"]:
        assert reader.read(path, sheet="Old")[1][1] == 0.5


def test_an_hour_meter_in_cells_for_times(reader, table, tmp_path):
    def as_times(sheet, style):
        for cell in sheet["A"][1:]:
            cell.value, cell.number_format = cell.value / 24, style

    path = book_of(table, tmp_path, lambda x: as_times(x, "[h]:mm"))
    assert_allclose(reader.read(path, time_unit="hours")[0], table.iloc[:, 0], atol=1e-6)
    for style in ("h:mm", "yyyy-mm-dd"):
        with pytest.raises(dg.DataError, match=r"Row \d|holds dates"):
            reader.read(book_of(table, tmp_path, lambda x, s=style: as_times(x, s)))
    path = book_of(table.iloc[1:], tmp_path, lambda x: as_times(x, "h:mm"))
    with pytest.raises(dg.DataError, match=r"format the column as a number or as \[h\]:mm|dates"):
        reader.read(path, time_unit="hours")


@pytest.mark.parametrize(
    ("time", "hours"),
    [
        (" 12:00 UTC+02:00", 10),
        (" 12:00 GMT+2", 10),
        (" 12:00 GMT-0530", 17.5),
        (" 12:00 UTC -3", 15),
        (" 12:00:00 GMT+0200 (EET)", 10),
        ("T12:00:00-05:00", 17),
        (" 11-15-00", 11.25),
        ("_11-15-00", 11.25),
        (" 11.15", 11.25),
        (" 11h15", 11.25),
        ("T111500Z", 11.25),
        (" 9:6", 9.1),
        (" 3:30 p.m.", 15.5),
        (" 12:30 AM", 0.5),
        (" 0:00:01,8", 0.0005),
    ],
)
def test_times_of_day_and_zones(time, hours):
    table = pd.DataFrame({"time": [f"2025-03-01{time}"], "level": 1.0, "since": "2025-03-01"})
    ages = {"origin": "since", "time_unit": "hours"}
    assert_allclose(dg.read_paths(table, unit=None, **ages).time, hours)
    assert_allclose(dg.read_lifetimes(table, **ages).lower, hours)
    later = pd.DataFrame({"time": [datetime.datetime(2025, 3, 2)], "since": table["time"]})
    for origin in ("since", table["time"][0]):
        data = dg.read_lifetimes(later, origin=origin, time_unit="hours")
        assert_allclose(data.lower, 24 - hours)


@pytest.mark.parametrize("time", [" 11-15", " 12:00 CET", " 12:00 EST", " 12:00 and later"])
def test_a_time_in_doubt_is_refused(time):
    with pytest.raises(dg.DataError, match=r"Row 0: .*time or zone is in doubt"):
        dg.read_lifetimes(pd.DataFrame({"time": [f"2025-03-01{time}"]}), origin="2025-01-01")


def test_a_date_that_stands_for_never():
    table = pd.DataFrame({"time": ["2025-03-01", "9999-12-31"]})
    with pytest.warns(dg.DataWarning, match="the year 9999 in row 1"):
        dg.read_lifetimes(table, origin="2025-01-01")


def test_the_columns_of_one_table_share_a_unit():
    table = pd.DataFrame({"hours": [500, 900], "since": pd.to_timedelta([48, 240], "h")})
    with pytest.raises(dg.DataError, match=r"'hours' counts in hours.*time_unit='hours'"):
        dg.read_lifetimes(table, "hours", entry="since")
    with pytest.warns(dg.DataWarning, match="nothing shows the unit of the plain numbers"):
        dg.read_lifetimes(table.rename(columns={"hours": "time"}), entry="since")
    data = dg.read_lifetimes(table, "hours", entry="since", time_unit="hours")
    assert_array_equal(data.entry, [48, 240])


@pytest.mark.parametrize(
    ("reader", "column"),
    [("paths", 0), ("paths", 1), ("paths", 2), ("lifetimes", 0), ("lifetimes", 2), ("schedule", 1)],
    indirect=["reader"],
)
def test_a_code_for_a_missing_value_in_any_column(reader, table, column):
    table = table[list(reader.columns)].assign(volts=5.0, **reader.others)
    table.iloc[-1, column] = 999_999
    with pytest.warns(dg.DataWarning, match=f"{table.columns[column]} is 999999 in row 7"):
        reader.read(table)


def test_a_code_for_an_open_upper_end():
    table = pd.DataFrame({"time": [10, 20, 30], "to": [20, 30, 9999]})
    with pytest.warns(dg.DataWarning, match="to is 9999 in row 2"):
        dg.read_lifetimes(table, upper="to")


@pytest.mark.parametrize("word", ["still running", "In service", "run-out", "OK"])
def test_a_word_for_a_survivor_is_no_mode(word):
    table = pd.DataFrame({"time": [10, 20], "state": ["Failed", word]})
    with pytest.raises(dg.DataError, match=r"Row 1: .*may be a survivor"):
        dg.read_lifetimes(table, mode="state")
    assert dg.read_lifetimes(table, failed="state").failed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "keyword", "right"),
    [
        ("failed", "censored", "failed"),
        ("runout", "failed", "censored"),
        ("is_alive", "failed", "censored"),
    ],
)
def test_flags_under_the_opposite_keyword(name, keyword, right):
    with pytest.warns(dg.DataWarning, match=f"pass {right}='{name}' in place of {keyword}="):
        dg.read_lifetimes(pd.DataFrame({"time": [5, 7], name: [1, 0]}), **{keyword: name})


def test_summaries_without_a_word_for_them():
    lives = pd.DataFrame({"id": ["A", "B", "C", "D", ""], "time": [10, 20, 60, 30, 30]})
    for table in (lives, pd.DataFrame({"time": [10, 20, 60, 30, 120]})):
        with pytest.warns(dg.DataWarning, match="row 4, is the sum or the mean"):
            dg.read_lifetimes(table)
    assert len(dg.read_lifetimes(lives.assign(id=list("ABCDE")))) == 5
    with pytest.warns(dg.DataWarning, match=r"\['SD', 'Spec limit'\] were read as units"):
        dg.read_paths(pd.DataFrame({"time": [1], "a": 1, "SD": 2, "Spec limit": 3}), wide=True)


@pytest.mark.parametrize(("first", "second"), [("General", "0.00"), ('"A-"0.0', '"B-"0.0')])
def test_names_that_only_their_formats_tell_apart(write_sheet, first, second):
    rows = [["unit", "time", "level"], [1.1, 1, 1.1], [1.1, 2, 1.1]]
    with pytest.warns(dg.DataWarning, match=r"unit shows the number 1.1 in several formats"):
        dg.read_paths(write_sheet(rows, A2=first, A3=second))
    assert len(dg.read_paths(write_sheet(rows, A3="0.0", C2=first, C3=second)).units) == 1


def test_a_merged_count(write_sheet):
    with pytest.warns(dg.DataWarning, match="merged over rows 2 to 3"):
        dg.read_lifetimes(write_sheet([["time", "n"], [10, 5], [20, None]], ["B2:B3"]), count="n")
