"""Recorded failures and several measures, as `read_paths` takes them."""

import io

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose, assert_array_equal

import pymc_degradation as dg

TABLE = pd.DataFrame(
    {
        "unit": ["a", "a", "b", "b", "c", "c"],
        "time": [10, 20, 10, 20, 10, 20],
        "level": [1.0, 2, 2, 4, 1, 3],
        "heat": [50, np.nan, 51, 55, np.nan, np.nan],
    }
)
DATED = TABLE.assign(time=pd.to_datetime(["2025-01-01", "2025-01-11"] * 2 + ["2025-02-01"] * 2))


def csv(text):
    return io.StringIO(text.replace(" | ", "\n"))


@pytest.mark.parametrize(
    "failures",
    [
        pd.DataFrame({"unit": ["b", "a"], "time": [20, 25]}),
        pd.Series({"a": 25, "b": 20}),
        {"a": 25, "b": 20},
        "Unit;TIME;failed | a;25,0;yes | b;20;yes | c;30;no",
        "unit,time,failed | a,22,0 | a,25,1 | a,25,1 | b,20,1 | c,,0",
    ],
)
def test_failures_are_ages_by_unit(failures):
    paths = dg.read_paths(TABLE, failures=csv(failures) if isinstance(failures, str) else failures)
    assert paths.failures.to_dict() == {"a": 25, "b": 20}
    assert "2 recorded failure" in repr(paths)


def test_no_unit_need_have_failed():
    assert dg.read_paths(TABLE).failures.empty
    assert dg.read_paths(TABLE, failures=TABLE[["unit", "time"]][:0]).failures.empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time | b,30 | a,5", "(?i)row 3 of the failures.*later reading"),
        ("unit,time | a,25 | a,30", "(?i)row 3 of the failures.*another end"),
        ("unit,time | a,-1", "not after the unit was new"),
        ("unit,time | a,soon", "not a number"),
        ("unit,time | a,2025-03-01", "holds dates, but that of the readings holds plain"),
        ("unit,time,failed | a,,1", "but the unit has failed"),
        ("unit,time,failed | a,25,perhaps", "not 1/0"),
        ("unit,time,censored | a,25,0 | b,25,1", "named 'failed'"),
        ("unit,time | ,25", "needs its unit"),
        ("unit,time | x,25", "No unit of the failures"),
        ("pump,time | a,25", "In the table of failures: There is no column 'unit'"),
    ],
)
def test_bad_failures_are_refused(text, message):
    with pytest.raises(dg.DataError, match=message):
        dg.read_paths(TABLE, failures=csv(text))


def test_a_failed_unit_without_readings_is_kept_and_named():
    with pytest.warns(dg.DataWarning) as caught:
        paths = dg.read_paths(TABLE, failures={"a": 25, "B": 22})
    assert paths.failures.to_dict() == {"a": 25, "B": 22}
    assert ["spell them alike" in str(x.message) for x in caught] == [True, False]
    assert "['B'] of the failures have no readings" in str(caught[1].message)


def test_one_inspection_after_a_failure_is_left_out():
    with pytest.warns(dg.DataWarning, match=r"after a failure, the first in row 1 \(unit a"):
        paths = dg.read_paths(TABLE, failures={"a": 15})
    assert (paths.failures["a"], len(paths)) == (15, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time,kind | a,25,corrective | b,21,preventive", r"whatever \['kind'\] say"),
        ("unit,time | a,600 | b,500", "in one unit in both tables"),
        ("unit,time | a,25 | b,21 | c,390", r"\['c'\] failed far longer after"),
    ],
)
def test_doubtful_failures_get_a_warning(text, message):
    with pytest.warns(dg.DataWarning, match=message):
        dg.read_paths(TABLE, failures=csv(text))


def test_a_series_in_another_unit_is_refused():
    with pytest.raises(dg.DataError, match="hours"):
        dg.read_paths(
            TABLE.rename(columns={"time": "days"}),
            time="days",
            failures=pd.Series({"a": 25}, name="hours"),
        )


def test_an_empty_time_is_a_running_unit():
    with pytest.warns(dg.DataWarning, match="count as running"):
        paths = dg.read_paths(TABLE, failures=csv("unit,time | a,25 | b,"))
    assert paths.failures.to_dict() == {"a": 25}


def test_numbers_as_names_match_across_kinds_of_file():
    numbered = TABLE.assign(unit=[1, 1, 2, 2, 3, 3])
    assert dg.read_paths(numbered, failures=csv("unit,time | 2,25")).failures.to_dict() == {2: 25}


@pytest.mark.filterwarnings("ignore:Ages count from the first date")
@pytest.mark.parametrize(
    ("origin", "ages"), [(None, [2, 1]), ("2024-12-25", [3, 45 / 7]), ("fitted", [3, 2])]
)
def test_dates_of_failure_count_from_each_units_origin(origin, ages):
    table = DATED.assign(fitted=["2024-12-25"] * 4 + ["2025-01-25"] * 2)
    failures = csv("unit,time | a,15 Jan 2025 | c,8 Feb 2025")
    paths = dg.read_paths(table, failures=failures, origin=origin, time_unit="weeks")
    assert_allclose(paths.failures, ages)


def test_a_failure_belongs_to_the_life_in_which_it_fell():
    table = pd.DataFrame({"unit": "a", "time": [5, 10, 14, 18], "level": [1, 2, 1, 2]})
    failures = pd.DataFrame({"unit": "a", "time": [10, 19]})
    paths = dg.read_paths(table.assign(new=[0, 1, 0, 0]), renewed="new", failures=failures)
    assert paths.failures.to_dict() == {"a": 9, "a (life 1)": 10}


def test_wide_tables_and_lone_units_take_failures():
    wide = TABLE.pivot(index="time", columns="unit", values="level").reset_index()
    assert dg.read_paths(wide, wide=True, failures={"b": 21}).failures.to_dict() == {"b": 21}
    lone = dg.read_paths(TABLE[:2].drop(columns="unit"), None, failures=csv("time | 30"))
    assert lone.failures.tolist() == [30]


def test_each_measure_leaves_out_its_missing_cells():
    paths = dg.read_paths(TABLE[::-1], level=["level", "Heat"], failures={"c": 25, "b": 20})
    assert paths.measures == ["level", "Heat"]
    assert_array_equal(paths.to_frame()["Heat"], TABLE["heat"])
    heat = paths.measure("heat")
    assert heat.to_frame().to_numpy().tolist() == [["a", 10, 50], ["b", 10, 51], ["b", 20, 55]]
    assert heat.failures.to_dict() == {"c": 25, "b": 20}
    assert dg.read_paths(TABLE, level=["level"]).measures == ["level"]
    with pytest.raises(ValueError, match="one of the measures"):
        paths.measure("wear")


@pytest.mark.parametrize(
    ("heat", "message"),
    [(np.nan, "Every value of heat"), (np.inf, "heat is infinite"), ("hot", "not a number")],
)
def test_a_bad_measure_is_named(heat, message):
    with pytest.raises(dg.DataError, match=message):
        dg.read_paths(TABLE.assign(heat=heat), level=["level", "heat"])


def test_what_needs_one_measure_says_so():
    paths = dg.read_paths(TABLE, level=["level", "heat"])
    for call in (dg.Paths.condensed, dg.plots.plot_paths, dg.GammaProcess().build):
        with pytest.raises(ValueError, match=r"paths\.measure\(name\)"):
            call(paths)
