"""Units, modes, batches, categories and schedules are named by the same rules."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from tests.helpers import applied, fit_with


def as_text_file(table):
    return io.StringIO(table.to_csv(index=False))


def table_of(names):
    """Give each name two rows."""
    cells = pd.Series(names).repeat(2).reset_index(drop=True)
    ages = np.arange(1.0, len(cells) + 1)
    return pd.DataFrame({"name": cells, "time": ages, "level": ages + np.sin(ages) / 2})


def count_units(source):
    return len(dg.read_paths(source, "name").units)


def count_wide_units(source):
    table = pd.read_csv(source, dtype={"name": str}) if hasattr(source, "read") else source
    names = table["name"].unique()
    wide = pd.DataFrame([[1.0, *range(len(names))]], columns=["time", *names])
    return len(dg.read_paths(as_text_file(wide), wide=True).units)


def count_modes(source):
    data = dg.read_lifetimes(source, mode="name")
    return len(applied(dg.CompetingModes(dg.AcceleratedLife()), data).modes)


def count_categories(source):
    model = dg.AcceleratedLife(stress=dg.Categorical("name"))
    return len(applied(model, dg.read_lifetimes(source)).stress.names) + 1


def count_categories_of_paths(source):
    model = dg.GammaProcess(stress=dg.Categorical("name"))
    return len(applied(model, dg.read_paths(source, None)).stress.names) + 1


def count_batches(source):
    model = dg.DestructiveTest("linear", batch="name")
    return len(applied(model, dg.read_paths(source, None)).specimens.batches)


def count_schedules(source):
    table = pd.read_csv(source, dtype={"name": str}) if hasattr(source, "read") else source
    steps = pd.DataFrame({"name": table["name"].unique(), "start": 0}).assign(
        load=lambda x: x.index
    )
    data = dg.read_lifetimes(as_text_file(table), schedule=as_text_file(steps))
    return len(set(data._schedules.followed))


ROLES = [
    count_units,
    count_wide_units,
    count_modes,
    count_categories,
    count_categories_of_paths,
    count_batches,
    count_schedules,
]
DISTINCT = [
    ["1.1", "1.2", "1.10"],
    ["12E1", "120", "130"],
    ["12345678901234567", "12345678901234568", "12345678901234569"],
    ["007", "7", "8"],
    ["1-12", "11-2", "112"],
    ["-1", "1", "+2"],
    ["B:", "A/B", "a::b"],
]


@pytest.mark.parametrize("count", ROLES)
@pytest.mark.parametrize("names", DISTINCT, ids=" ".join)
def test_names_stay_text(count, names):
    assert count(table_of(names)) == count(as_text_file(table_of(names))) == 3


@pytest.mark.parametrize("count", ROLES)
@pytest.mark.parametrize("twin", ["l1", "L 1", "L-1", "L1.", "'L1'", "Ｌ1"])
def test_names_that_look_alike_get_a_warning(count, twin):
    with pytest.warns(dg.DataWarning, match="were read as different"):
        assert count(as_text_file(table_of(["L1", twin, "L2"]))) == 3


def lives_by_category(source):
    """Fit exponential lives, whose means are 1, 2 and 4 times that of the first category."""
    model, data = dg.AcceleratedLife(stress=dg.Categorical("name")), dg.read_lifetimes(source)
    names = applied(model, data).stress.names
    return fit_with(
        model, data, alpha=1.0, beta=1.0, **dict(zip(names, np.log([2, 4]), strict=True))
    )


DAYS = pd.to_datetime(["2025-03-01", "2025-04-01", "2025-05-01"])
HOURS = pd.to_timedelta([1, 24, 48], "h")


@pytest.mark.parametrize("through", [as_text_file, pd.DataFrame])
@pytest.mark.parametrize(
    ("names", "writings_of_last"),
    [
        (["1.1", "1.2", "1.10"], ["1.10"]),
        (["1.10", "1.20", "1.30"], ["1.30", 1.3]),
        ([1.0, 2.0, 3.0], [3, 3.0, "3", "3.0", np.int8(3)]),
        (["001", "002", "003"], ["003", 3]),
        (["A", "B", "C:"], ["C:"]),
        (DAYS, [DAYS[2], datetime.date(2025, 5, 1), np.datetime64("2025-05-01"), "2025-05-01"]),
        (HOURS, [HOURS[2], datetime.timedelta(2), np.timedelta64(48, "h")]),
    ],
)
def test_a_category_is_found_however_a_program_writes_it(through, names, writings_of_last):
    if names is HOURS and through is as_text_file:
        names = list(map(str, HOURS))
    fit = lives_by_category(through(table_of(names)))
    for name in writings_of_last:
        assert_allclose(fit.lifetime(at={"name": name}).failure_probability(4), 1 - np.exp(-1))
        running = pd.DataFrame({"name": [name], "time": 1.0, "failed": 0})
        left = fit.remaining_life(data=dg.read_lifetimes(running, failed="failed"))
        assert_allclose(left.failure_probability(4), 1 - np.exp(-1))


@pytest.mark.parametrize(
    ("names", "other", "hint"),
    [
        (["1.1", "1.2", "1.3"], "1.10", "1.1"),
        (["1.10", "1.20", "1.30"], "1.1", "1.10"),
        (["L1", "L2", "L3"], "l 1", "L1"),
    ],
)
def test_another_category_is_not_taken_for_a_fitted_one(names, other, hint):
    fit = lives_by_category(as_text_file(table_of(names)))
    running = as_text_file(pd.DataFrame({"name": [other], "time": 1.0, "failed": 0}))
    with pytest.raises(dg.DataError, match=f"has not seen.*if it is '{hint}', spell it so"):
        fit.remaining_life(data=dg.read_lifetimes(running, failed="failed"))
    with pytest.raises(dg.DataError, match="has not seen"):
        fit.lifetime(at={"name": other})


def test_a_mode_is_found_however_a_program_writes_it():
    data = dg.read_lifetimes(as_text_file(table_of([1.0, 2.0])), mode="name")
    model = dg.CompetingModes({1: dg.AcceleratedLife(), 2: dg.AcceleratedLife()})
    draws = {f"{mode}::{name}": 1.0 for mode in ("1.0", "2.0") for name in ("alpha", "beta")}
    life = fit_with(model, data, **draws).lifetime(modes=2)
    assert_allclose(life.failure_probability(1), 1 - np.exp(-1))


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["0.5", "0.50", "2"], ","), (["0,5", "0,50", "2"], ";"), (["00.5", "00.5", "02"], ",")],
)
def test_a_stress_is_a_number_however_it_is_written(cells, separator):
    text = (
        table_of(cells)[["name", "time"]].astype({"time": int}).to_csv(sep=separator, index=False)
    )
    model = dg.AcceleratedLife(stress=dg.LogLinear("name"))
    stress = applied(model, dg.read_lifetimes(io.StringIO(text))).stress
    assert stress.conditions["name"].tolist() == [0.5] * 4 + [2] * 2


@pytest.mark.parametrize("unaged", ["RT", "ambient", "", "-"])
@pytest.mark.parametrize(("mark", "separator"), [(".", ","), (",", ";")])
def test_the_stress_of_unaged_specimens_is_not_read(unaged, mark, separator):
    rows = [(unaged, 0, 80), (unaged, 0, 82), (50.5, 9, 70), (60, 9, 61), (70, 9, 50), (70, 5, 66)]
    table = pd.DataFrame(rows, columns=["celsius", "time", "level"]).astype(str)
    text = table.to_csv(sep=separator, index=False).replace(".", mark)
    model = dg.DestructiveTest("linear", dg.Arrhenius("celsius", unit="C"))
    stress = applied(model, dg.read_paths(io.StringIO(text), None)).stress
    assert sorted(stress.conditions["celsius"][2:]) == [50.5, 60, 70, 70]
    aged = dg.read_paths(io.StringIO(text.replace("60", "hot")), None)
    with pytest.raises(dg.DataError, match=r"Row 5 .*celsius is 'hot', which is not a number"):
        applied(model, aged)


@pytest.mark.parametrize(
    "count", [x for x in ROLES if x not in (count_wide_units, count_schedules)]
)
def test_a_ditto_mark_is_no_name(count):
    with pytest.raises(dg.DataError, match=r"Row 2.*write"):
        count(table_of(["L1", '"', "L2"]))
