"""A unit that is renewed starts another life."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from tests.helpers import fit_with, paths_of

TABLE = pd.DataFrame(
    [
        (1, 10, 1.0, None),
        (1, 20, 2.5, "x"),
        (1, 30, 0.9, None),
        (1, 35, np.nan, "yes"),
        (1, 35, 0.0, None),
        (1, 50, 1.2, 0),
        (2, 10, 1.1, None),
        (2, 25, 2.0, "no"),
    ],
    columns=["unit", "time", "level", "new"],
)
pytestmark = pytest.mark.filterwarnings("ignore:Skipped 1 missing")


def test_each_life_counts_from_its_own_start():
    expected = [
        ["1", 0, 0.0],
        ["1", 15, 1.2],
        ["1 (life 1)", 10, 1.0],
        ["1 (life 1)", 20, 2.5],
        ["1 (life 2)", 10, 0.9],
        ["2", 10, 1.1],
        ["2", 25, 2.0],
    ]
    assert dg.read_paths(TABLE, renewed="new").to_frame().to_numpy().tolist() == expected
    backwards = dg.read_paths(TABLE.drop(4)[::-1], renewed="new")
    assert backwards.to_frame().to_numpy().tolist() == expected[1:]


def test_only_the_present_lives_are_in_service(tmp_path):
    fit = fit_with(dg.GammaProcess(), dg.read_paths(TABLE, renewed="new"), mu=0.1, nu=1)
    fit.model = dg.GammaProcess().build(fit.data)
    fit.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    loaded.misfits = []
    for each in (fit, loaded):
        risks = each.remaining_life(3).failure_probability(10)
        assert risks["unit"].to_numpy().tolist() == ["1", "2"]
        assert_allclose(risks, stats.gamma.sf([1.8, 1.0], 10, scale=0.1))
        assert each.forecast(60).sizes["unit"] == 2


def test_a_renewal_since_the_fit_starts_a_unit_that_it_has_not_seen():
    fit = fit_with(dg.GammaProcess(), dg.read_paths(TABLE.loc[[0, 6]]), mu=0.1, nu=1)
    life = fit.remaining_life(3, data=dg.read_paths(TABLE, renewed="new"))
    assert_allclose(life.failure_probability(10), stats.gamma.sf([1.8, 1.0], 10, scale=0.1))


def test_later_readings_of_a_renewed_unit_need_its_last_renewal():
    fit = fit_with(dg.GammaProcess(), dg.read_paths(TABLE, renewed="new"), mu=0.1, nu=1)
    later = pd.DataFrame([(1, 60, 2.1, None)], [8], TABLE.columns)
    marked = dg.read_paths(pd.concat([TABLE.loc[[3]], later]), renewed="new")
    risk = fit.remaining_life(3, data=marked).failure_probability(35, age=True)
    assert risk.item() == pytest.approx(stats.gamma.sf(0.9, 10, scale=0.1))
    with pytest.raises(dg.DataError, match=r"Row 8.*knows of a renewal"):
        fit.remaining_life(3, data=dg.read_paths(later, renewed="new"))


def test_bad_input():
    with pytest.raises(dg.DataError, match="Row 1: new is 'x', and the unit has another row"):
        dg.read_paths(TABLE.assign(time=[20, 20, 5, 35, 36, 50, 10, 25]), renewed="new")
    with pytest.raises(dg.DataError, match="Row 0: new is 'maybe'"):
        dg.read_paths(TABLE.assign(new="maybe"), renewed="new")
    with pytest.warns(dg.DataWarning, match=r"\[1\] have no reading since"):
        dg.read_paths(TABLE.loc[[0, 1, 6]], renewed="new")
    with pytest.raises(dg.DataError, match="pass that as renewed="):
        dg.GammaProcess().build(paths_of([[1, 2, 3, 4, 0.5]], np.arange(1, 6)))
