import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from numpy.testing import assert_allclose, assert_array_equal

import pymc_degradation as dg

from pymc_degradation.data import _table


def spell(number, decimal, group):
    text = f"{number:,.2f}" if group else f"{number:.2f}"
    return text.translate(str.maketrans({",": group, ".": decimal}))


def as_people_save_it(rng, rows):
    """Return the bytes of a table of (unit, hours, wear) in a random dialect."""
    separator = rng.choice([",", ";", "\t", "|"])
    decimal = rng.choice([".", ","])
    group = rng.choice(["", " ", "'", "," if decimal == "." else "."])
    header = [
        rng.choice([name, name.upper(), f" {name.title()} ", name.replace("_", " ")])
        for name in ("unit_id", "hours", "wear_µm")
    ]
    lines = [
        [unit, spell(t, decimal, group), spell(w, decimal, group)]
        for unit, t, w in rng.permutation(np.array(rows, object))
    ]
    order, blanks = rng.permutation(3), rng.integers(2)
    lines = [[""] * blanks + [line[i] for i in order] + [""] * blanks for line in [header, *lines]]
    lines.insert(rng.integers(1, len(lines)), [""] * rng.integers(4))
    title = [["Inspections; March, 2025"], []] if rng.random() < 0.5 else []
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text,
        delimiter=str(separator),
        quoting=int(quoting),
        lineterminator=str(rng.choice(["\n", "\r\n", "\r"])),
    ).writerows(title + lines)
    encoding = rng.choice(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    )
    # Upper case turns the micro sign into a Greek capital, which Windows-1252 lacks.
    return text.getvalue().replace("\u039c", "µ").encode(str(encoding))


@pytest.mark.parametrize("seed", range(60))
def test_any_dialect_gives_the_clean_result(write, seed):
    rng = np.random.default_rng(seed)
    rows = [
        (unit, t, round(rng.uniform(-50, 3000), 2))
        for unit in ["007", "7", "NA", "é 2", "é 10"]
        for t in np.sort(rng.uniform(0, 2e4, 3)).round(2)
    ]
    paths = dg.read_paths(write(as_people_save_it(rng, rows)), "unit_id", "hours", "wear_µm")
    assert list(paths.to_frame().itertuples(index=False, name=None)) == rows


@pytest.mark.parametrize("seed", range(20))
def test_lifetimes_in_any_dialect(write, seed):
    rng = np.random.default_rng(seed)
    times, failed = rng.uniform(1, 9e3, 8).round(2), np.append(rng.random(6) < 0.5, [True, False])
    no, yes = rng.choice(
        [
            ["0", "1"],
            ["No", "YES"],
            ["S", "F"],
            ["F", "T"],
            ["false", "True"],
            ["suspended", "failed"],
        ]
    )
    decimal = rng.choice([".", ","])
    lines = [
        f"{spell(t, decimal, ' ')};{yes if f else no};{spell(t / 9, decimal, '')}"
        for t, f in zip(times, failed, strict=True)
    ]
    data = dg.read_lifetimes(write("\n".join(["Hours;State;Volts", *lines])), "hours", "state")
    assert_array_equal(data.lower, times)
    assert_array_equal(data.upper, np.where(failed, times, np.inf))
    assert_allclose(data.covariates["Volts"], times / 9, atol=0.006)


def test_workbook_parquet_and_wide(tmp_path):
    clean = pd.DataFrame(
        {"unit": ["007", "007", "8"], "time": [10.0, 20, 10], "level": [1.5, 2.5, 1.25]}
    )
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("March")
    for row in [
        ["Wear report"],
        [],
        [None, "Unit", "Time", "Level"],
        [None, "007", 20, 2.5],
        [],
        [None, 8, "10", 1.25],
        [None, "007", 10, 1.5],
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    clean.set_index("unit").to_parquet(tmp_path / "table.parquet")
    for name in ("book.xlsx", "table.parquet"):
        pd.testing.assert_frame_equal(dg.read_paths(tmp_path / name).to_frame(), clean)
    with pytest.warns(dg.DataWarning, match="Skipped 1 missing"):
        pd.testing.assert_frame_equal(
            dg.read_paths(
                clean.pivot(index="time", columns="unit", values="level"), wide=True
            ).to_frame(),
            clean,
        )

    sheet["D6"] = "#DIV/0!"
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(dg.DataError, match="sheet="):
        dg.read_paths(tmp_path / "book.xlsx")
    with pytest.raises(dg.DataError, match="Row 6: level is '#DIV/0!'"):
        dg.read_paths(tmp_path / "book.xlsx", sheet="March")


def test_ambiguous_numbers(write):
    for content in ['unit,time,level\na,"11,300",2\n', "unit;time;level\na;11,300;2\n"]:
        with pytest.raises(dg.DataError, match=r"Row 2: time is '11,300'.*decimal="):
            dg.read_paths(write(content))
        assert [dg.read_paths(write(content), decimal=mark).time[0] for mark in ".,"] == [
            11300,
            11.3,
        ]
    with pytest.raises(dg.DataError, match="decimal="):
        dg.read_paths(write("unit;time;level\na;11.300;2\n"))
    assert dg.read_paths(write("unit;time;level\na;11.300;0,9\n")).time[0] == 11300
    assert dg.read_paths(write("unit,time,level\na,11.300,2\n")).time[0] == 11.3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("unit,time,level\n", "no rows"),
        ("Title\n\nunit,time,level\n\na,1,2\na,2,oops\n", "Row 6: level is 'oops'"),
        ("unit,time,level\na,1,2\n,2,3\n", "Row 3: unit is ''"),
        ("unit,time,level\na,1,2\nTotal,1,2\n", "Row 3: unit is 'Total', which is a summary"),
        (
            "unit,time,level\na,1,2\nStd. dev.,1,2\n",
            "Row 3: unit is 'Std. dev.', which is a summary",
        ),
        ('unit\ttime\tlevel\na\t1\t2\n""""\t2\t3\n', "Row 3: .*write it in each row"),
        ("unit,time,level\na\0,1,2\n", "Row 2 holds a NUL"),
        ("unit,time,level\na,,2\n", "Row 2: time is missing"),
        ("unit,time,level\na,-1,2\na,-2,2\n", "Row 2: time is negative. 1 more"),
        ("unit,time,level\na,1,inf\n", "Row 2: level is infinite"),
        ("unit,time,level\na,1,2,5\n", "Row 2 has more cells"),
        ("unit;time;level\na;1;0.5\na;2;0.7\na;3;0,9\n", "Row 4: level is '0,9'"),
        ('unit,time,level\na,1,"2\na,2,3\n', "Row 2 cannot be split"),
        ("unit,hours,level\na,1,2\n", "no column 'time'.*'hours'.*time="),
        ("unit,Time,TIME,level\na,1,2,3\n", "all match 'time'"),
        (b"PK\x03\x04 not a workbook", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
    ],
)
def test_errors_name_the_row_and_the_cause(write, content, message):
    with pytest.raises(dg.DataError, match=message):
        dg.read_paths(write(content))


def test_nothing_is_dropped_or_guessed_in_silence(write):
    with pytest.warns(dg.DataWarning, match=r"Skipped 2 missing reading.*row 3.*\['b'\]"):
        assert len(dg.read_paths(write("unit,time,level\na,1,2\na,2,n/a\nb,1,\n"))) == 1
    with pytest.warns(dg.DataWarning, match="cp1252.*encoding="):
        assert dg.read_paths(write("unit,time,level\nGröße,1,2\n", "cp1252")).units[0] == "Größe"
    assert (
        dg.read_paths(write("узел,time,level\nось,1,2\n", "cp1251"), unit="узел").units[0] == "ось"
    )
    with pytest.warns(dg.DataWarning, match=r"none of \['Checked by AB'\]"):
        assert len(dg.read_paths(write("unit,time,level\na,1,2\n\nChecked by AB\n"))) == 1
    with pytest.warns(dg.DataWarning, match=r"\['P 1', 'p1'\] were read as different units"):
        dg.read_paths(write("unit,time,level\nP 1,1,2\np1,2,3\n"))
    assert len(dg.read_paths(write("unit,time,level\n1-12,1,2\n11-2,2,3\n")).units) == 2
    with pytest.warns(dg.DataWarning, match="level is -999 in row 3"):
        dg.read_paths(write("unit,time,level\na,1,2\na,2,-999\na,3,4\n"))
    assert dg.read_paths(write("unit,time,level\na,1,700\na,2,800\na,3,999\n")).level[-1] == 999
    with pytest.warns(dg.DataWarning, match="all rows are one unit"):
        dg.read_paths(write("unit,time,level\na,1,2\nb,2,3\n"), unit=None)
    assert dg.read_paths(write("unit,time,level,lot\na,1,2,007\n")).covariates["lot"][0] == "007"


def test_a_dataframe_is_left_alone_and_its_rows_keep_their_labels():
    table = pd.DataFrame({"unit": [10, 9], "time": [1, 2], "level": [0.5, 0.7]}, index=["x", "y"])
    before = table.copy()
    assert list(dg.read_paths(table).units) == [9, 10]
    pd.testing.assert_frame_equal(table, before)
    with pytest.raises(dg.DataError, match="Row y: time is negative"):
        dg.read_paths(table.assign(time=[1, -2]))


def test_cells_of_any_type():
    table = pd.DataFrame({"unit": "a", "time": [1, 2], "level": [1, 2], "tags": [["x"], None]})
    assert list(dg.read_paths(table).covariates["tags"]) == ["['x']", ""]
    with pytest.raises(dg.DataError, match="Row 1: level is 'True'"):
        dg.read_paths(table.assign(level=pd.Series([1, True], dtype=object)))


def test_open_files(write):
    text = "unit;time;level\nä;1;2,5\n"
    parquet = pd.DataFrame({"unit": ["ä"], "time": [1], "level": [2.5]}).to_parquet()
    with write(text, "utf-8-sig").open(encoding="utf-8") as opened:
        for file in (opened, io.BytesIO(text.encode("utf-16")), io.BytesIO(parquet)):
            assert dg.read_paths(file).to_frame().to_numpy().tolist() == [["ä", 1, 2.5]]


def test_columns_of_a_wide_table_that_are_no_units(write):
    with pytest.raises(dg.DataError, match="'Unnamed: 0' has no name"):
        dg.read_paths(pd.read_csv(write(",time,a\n0,1,2\n")), wide=True)
    assert list(dg.read_paths(pd.read_csv(write("time,a,\n1,2,\n")), wide=True).units) == ["a"]
    with pytest.warns(dg.DataWarning, match=r"\['Remarks'\] hold no numbers"):
        paths = dg.read_paths(write("time,a,Remarks\n1,2,\n2,3,oiled\n"), wide=True)
    assert paths.to_frame().to_numpy().tolist() == [["a", 1, 2, ""], ["a", 2, 3, "oiled"]]
    with pytest.raises(dg.DataError, match="Row 3: a is 'oiled'"):
        dg.read_paths(write("time,a\n1,2\n2,oiled\n"), wide=True)
    with pytest.raises(dg.DataError, match="'Average' is a summary"):
        dg.read_paths(write("time,a,Average\n1,2,2\n"), wide=True)


@pytest.mark.parametrize(
    ("running", "failed", "keyword"),
    [
        ("1", "0", "censored"),
        ("T", "F", "censored"),
        ("S", "F", "censored"),
        ("censored", "failed", "censored"),
        ("F", "TRUE", "failed"),
        ("no", "F", "failed"),
    ],
)
def test_flags_either_way_round(write, running, failed, keyword):
    data = dg.read_lifetimes(write(f"time,x\n5,{running}\n7,{failed}\n"), **{keyword: "x"})
    assert_array_equal(data.upper, [np.inf, 7])


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("time,Censored\n5,1\n7,0\n", {"failed": "censored"}, "pass censored='censored'"),
        ("time,x\n5,F\n7,F\n", {"failed": "x"}, "read as failed and not as false"),
        ("time,failed\n5,0\n", {}, "'failed', pass failed="),
        ("time,is censored\n5,0\n", {}, "'is censored', pass censored="),
        ("time,Zustand\n5,F\n7,S\n", {}, "'Zustand', pass failed="),
        ("time,Count\n5,3\n", {}, "'Count' was not used.*count="),
        ("time\n5\n7\n9999\n", {}, "time is 9999 in row 4"),
    ],
)
def test_lifetimes_that_may_not_mean_what_was_read(write, content, keywords, message):
    with pytest.warns(dg.DataWarning, match=message):
        dg.read_lifetimes(write(content), **keywords)


def test_a_category_is_not_a_summary(write):
    assert len(dg.read_lifetimes(write("load,time\naverage,5\nhigh,3\naverage,7\n"))) == 3


def test_lifetime_columns(write):
    path = write("from,to,entry,n\n0,5,0,2\n5,,1,3\n7,inf,0,1\n")
    with pytest.warns(dg.DataWarning, match="1 row.*still running"):
        data = dg.read_lifetimes(path, "from", upper="to", entry="entry", count="n")
    assert_array_equal(
        [data.lower, data.upper, data.entry, data.count],
        [[0, 5, 7], [5, np.inf, np.inf], [0, 1, 0], [2, 3, 1]],
    )
    for content, keywords, message in [
        ("time,f\n5,2\n", {"failed": "f"}, "Row 2: f is '2'"),
        ("time,f,to\n5,1,inf\n", {"failed": "f", "upper": "to"}, "says that it failed"),
        ("time,f\n5,yes\n6,F\n", {"failed": "f"}, "Row 3: f is 'F', which here may mean"),
        ("id,time\na,5\nb,7\nTotal,12\n", {}, "Row 4: id is 'Total', which is a summary"),
        ("time,to\n5,4\n", {"upper": "to"}, "Row 2: the upper end 4 is below"),
        ("time,in\n5,6\n", {"entry": "in"}, "Row 2: entry at 6 is after the failure"),
        ("time\n5\n-3\n", {}, "Row 3: the time -3 is negative"),
    ]:
        with pytest.raises(dg.DataError, match=message):
            dg.read_lifetimes(write(content), **keywords)


@pytest.mark.parametrize("mark", ["", "*", "NA", "."])
def test_open_ends_are_found_failed_or_still_running(write, mark):
    path = write(f"Start,End,Freq\n{mark},100,2\n100,200,3\n150,150,1\n200,{mark},9\n")
    with pytest.warns(dg.DataWarning) as caught:
        data = dg.read_lifetimes(path, "start", upper="end", count="freq")
    assert_array_equal([data.lower, data.upper], [[0, 100, 150, 200], [100, 200, 150, np.inf]])
    found, running = (str(warning.message) for warning in caught)
    assert "1 row(s) with no start were read as found failed" in found
    assert "1 row(s) with no end were read as still running" in running


def test_open_ends_as_infinities_and_among_dates(write):
    data = dg.read_lifetimes(write("time,to\n-Inf,5\n5,Inf\n"), upper="to")
    assert_array_equal([data.lower, data.upper], [[0, 5], [5, np.inf]])
    path = write("time,to\n*,2025-01-11\n2025-01-21,*\n")
    with pytest.warns(dg.DataWarning):
        data = dg.read_lifetimes(path, upper="to", origin="2025-01-01")
    assert_array_equal([data.lower, data.upper], [[0, 20], [10, np.inf]])


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
@pytest.mark.parametrize(
    ("row", "keywords", "message"),
    [
        ("*,*,1", {"upper": "to"}, "says nothing.*delete the row"),
        (",inf,1", {"upper": "to"}, "says nothing"),
        ("*,9,1", {}, "found failed, name the column.*upper="),
        ("*,9,0", {"upper": "to", "failed": "x"}, "running.*flag it as failed"),
        ("5,*,1", {"upper": "to", "failed": "x"}, "failed; give the age"),
        ("5,9,*", {"upper": "to", "entry": "x"}, "an entry of 0"),
        ("5,9*,1", {"upper": "to"}, "not a number"),
    ],
)
def test_open_ends_that_say_nothing_or_contradict_their_row(write, row, keywords, message):
    with pytest.raises(dg.DataError, match=f"Row 3: .*{message}"):
        dg.read_lifetimes(write(f"time,to,x\n2,3,1\n{row}\n"), **keywords)


def test_size_limits(write, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_table.MAX_BYTES + 1)
    with pytest.raises(dg.DataError, match="200,000,000 bytes"):
        dg.read_paths(tmp_path / "huge.csv")
    monkeypatch.setattr(_table, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 20_000)
    with pytest.raises(dg.DataError, match="unpacked"):
        dg.read_paths(tmp_path / "packed.xlsx")
    monkeypatch.setattr(_table, "MAX_CELLS", 20)
    with pytest.raises(dg.DataError, match="more than 20 cells"):
        dg.read_paths(write("unit,time,level\n" + "a,1,2\n" * 7))
