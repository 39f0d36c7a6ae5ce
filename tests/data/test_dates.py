import datetime

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_array_equal

import pymc_degradation as dg

STYLES = [
    *("%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y.%m.%d", "%Y-%m-%dT%H:%M:%SZ", "%Y-%b-%d"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y %I:%M %p"),
    *("%d-%b-%y", "%d %B %Y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y", "%a %b %d %H:%M:%S %Y"),
]


def readings(*times):
    return "\n".join(["unit;time;level", *(f"a;{time};{i}" for i, time in enumerate(times))])


@pytest.mark.parametrize(("seed", "style"), list(enumerate(STYLES)))
def test_dates_in_any_style(write, seed, style):
    days = np.sort(np.random.default_rng(seed).choice(2000, 20, replace=False))
    dates = [datetime.datetime(2018, 1, 1) + datetime.timedelta(int(day)) for day in days]
    path = write(readings(*(date.strftime(style) for date in dates)))
    assert_array_equal(dg.read_paths(path, origin="2018-01-01").time, days)


def test_order_and_origin(write):
    path = write("unit,time,level,fitted\na,03/04/2025,0,01/01/2025\na,05/04/2025,2,01/01/2025\n")
    with pytest.raises(dg.DataError, match=r"Row 2: time is '03/04/2025'.*dayfirst="):
        dg.read_paths(path)
    assert_array_equal(dg.read_paths(path, dayfirst=True).time, [0, 2])
    assert_array_equal(dg.read_paths(path, dayfirst=False, time_unit="hours").time, [0, 61 * 24])
    assert_array_equal(dg.read_paths(path, dayfirst=True, origin="Fitted").time, [92, 94])
    assert_array_equal(dg.read_paths(path, dayfirst=True, origin="2025-04-01").time, [2, 4])
    for first, second in [
        ("03/04/2025", "13/04/2025"),
        ("4/3/25", "4/13/25"),
        ("03.04.2025", "13.04.2025"),
        ("2025-04-03", "2025-04-13 00:00"),
        ("3 Apr 2025", "13 April 2025"),
    ]:
        with pytest.warns(dg.DataWarning, match="origin="):
            assert_array_equal(
                dg.read_paths(write(f"unit,time,level\na,{first},1\na,{second},2\n")).time, [0, 10]
            )
    with pytest.raises(
        dg.DataError, match="Row 2: time is '13/04/2025', but the month comes first"
    ):
        dg.read_paths(write("unit,time,level\na,13/04/2025,0\na,04/14/2025,2\n"))
    table = pd.DataFrame(
        {"time": pd.to_datetime(["2025-03-01"]), "sold": pd.to_datetime(["2025-02-01"])}
    )
    assert dg.read_lifetimes(table, origin="sold").lower[0] == 28
    with pytest.raises(dg.DataError, match="origin="):
        dg.read_lifetimes(table)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("10.25 hours", "20.50 hours"), "Row 2: time is '10.25 hours', which is not a number"),
        (("10 Dec 12:00", "10 Jan 12:00"), "Row 2: time is '10 Dec 12:00'"),
        (("March 2024", "May 2024"), "Row 2: time is 'March 2024'"),
        (("25-01-03", "25-02-14"), "Row 2: .*the year may come first or last"),
        (("13/12/65", "14/12/95"), "Row 2: .*century"),
        (("13/01/2025", "31/02/2025"), "Row 3: .*not a date"),
    ],
)
def test_no_part_of_a_date_is_made_up(write, times, message):
    with pytest.raises(dg.DataError, match=message):
        dg.read_paths(write(readings(*times)))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ((45672, 45736), "serial numbers"),
        ((2019, 2024), "calendar years"),
        ((20250104, 20250301), "20250331"),
        ((1735689600, 1745689600), "Unix"),
    ],
)
def test_dates_written_as_numbers(write, times, message):
    with pytest.warns(dg.DataWarning, match=message):
        assert_array_equal(dg.read_paths(write(readings(*times))).time, times)


def test_a_spreadsheet_that_swapped_day_and_month(write_sheet):
    def rows(day):
        first = datetime.datetime(2025, 1, day)
        return [["unit", "time", "level"], ["a", first, 0], ["a", "15/03/2025", 1]]

    with pytest.warns(dg.DataWarning, match="swapped day and month"):
        dg.read_paths(write_sheet(rows(3)))
    assert_array_equal(dg.read_paths(write_sheet(rows(23))).time, [0, 51])


def test_a_unit_that_was_not_seen_new(write):
    path = write("time,a,b\n2025-01-01,0,\n2025-01-11,1,4\n")
    with (
        pytest.warns(dg.DataWarning, match="Skipped"),
        pytest.warns(dg.DataWarning, match="origin="),
    ):
        dg.read_paths(path, wide=True)


def test_dated_intervals_with_no_failure(write):
    path = write("seen,found,sold\n2025-03-01,,2025-02-01\n")
    with pytest.warns(dg.DataWarning, match="still running"):
        data = dg.read_lifetimes(path, "seen", upper="found", origin="sold")
    assert (data.lower[0], data.upper[0]) == (28, np.inf)
