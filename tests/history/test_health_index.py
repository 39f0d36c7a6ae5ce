"""The blend of several measures, on simulated pumps whose wear is known."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose

import pymc_degradation as dg

from pymc_degradation.history._internal import cross_fitted_index
from tests.models import simulated as sim

TABLE, FAILURES, LIVES = sim.pumps(0, 60)


def read(table=TABLE, measures=sim.SENSORS, failures=FAILURES):
    return dg.read_paths(table, level=list(measures), failures=failures)


def error_of(paths):
    wear = np.expm1(3 * paths.time / LIVES[paths.units[paths.unit_index]].to_numpy()) / np.expm1(3)
    return np.sqrt(np.mean((paths.level - wear) ** 2))


@pytest.fixture(scope="module")
def index():
    return dg.HealthIndex().fit(read())


def test_measures_are_ranked_and_dropped(index):
    verdicts = index.ranking["verdict"]
    assert set(verdicts.index[:2]) == {"flow", "heat"}
    assert verdicts[2:].to_dict() == {"drift": "used", "hum": "useless", "volts": "constant"}
    assert index.weights[["hum", "volts"]].tolist() == [0, 0]
    assert index.weights["flow"] < 0 < index.weights["heat"]
    assert index.ranking["share"]["drift"] < 0.05
    assert "3 of 5 measures" in repr(index)
    assert len(index.plot().lines) == len(LIVES) + 1


def test_the_index_follows_the_wear_better_than_any_sensor(index):
    # Either good sensor alone has an error of 0.05.
    assert error_of(index.apply(read())) < 0.045
    assert index.apply(read()).failures.equals(read().failures)


def test_the_units_of_the_measures_do_not_matter(index):
    other = read(TABLE.assign(heat=1e6 * TABLE["heat"] + 3e8, flow=-1e-7 * TABLE["flow"]))
    assert_allclose(
        dg.HealthIndex().fit(other).apply(other).level, index.apply(read()).level, atol=1e-6
    )


def test_conditions_are_taken_out(index):
    assert index.conditions == ["load"]
    assert error_of(dg.HealthIndex([]).fit(read()).apply(read())) > 0.048
    site = np.where(TABLE["unit"] % 2, "north", "south")
    table = TABLE.assign(
        site=site,
        flow=TABLE["flow"] + 5 * (site == "north"),
        twin=TABLE["heat"] - 15 * TABLE["load"],
    )
    by_site = dg.HealthIndex().fit(read(table))
    assert by_site.conditions == ["load", "site"]
    assert error_of(by_site.apply(read(table))) < 0.045
    with pytest.raises(dg.DataError, match="site is none of those"):
        by_site.apply(read(table.assign(site="west")))
    with pytest.raises(dg.DataError, match="allows for 'load'"):
        index.apply(read(TABLE.drop(columns="load")))
    with pytest.raises(dg.DataError, match="no covariate 'speed'"):
        dg.HealthIndex("speed").fit(read())


def test_a_row_gets_the_blend_of_the_measures_that_it_has(index):
    rng, table = np.random.default_rng(0), TABLE.copy()
    table[["flow", "heat"]] = table[["flow", "heat"]].mask(rng.random((len(table), 2)) < 0.3)
    is_lost = table[["flow", "heat"]].isna().all(axis=1)
    with pytest.warns(dg.DataWarning) as caught:
        blended = dg.HealthIndex().fit(read(table)).apply(read(table))
    assert f"{is_lost.sum()} row" in str(caught[0].message)
    assert "counts from an earlier age" in str(caught[1].message)
    assert error_of(blended) < 0.055
    assert len(index.apply(read(measures=["heat", "drift", "flow"]))) == len(TABLE)
    with pytest.raises(dg.DataError, match="needs 'flow'"):
        index.apply(read(measures=["heat", "drift"]))


RUNNING = (
    TABLE["unit"] == TABLE[~TABLE["unit"].isin(FAILURES.index)].groupby("unit").size().idxmax()
)
NAME = f"unit {TABLE['unit'][RUNNING].iloc[0]}"


def test_a_stuck_sensor_counts_as_missing(index):
    stuck = read(TABLE.assign(flow=TABLE["flow"].mask(RUNNING & (TABLE["time"] > 10), 50.0)))
    with pytest.warns(dg.DataWarning, match=f"flow of {NAME} keeps repeating"):
        blended, fitted = index.apply(stuck), dg.HealthIndex().fit(stuck)
    assert_allclose(
        blended.level[RUNNING][-5:].mean(),
        index.apply(read()).level[RUNNING][-5:].mean(),
        atol=0.05,
    )
    assert f"CAUTION: flow of {NAME}" in repr(fitted)


def test_a_sensor_that_disagrees_is_named(index):
    with pytest.warns(dg.DataWarning, match=f"of {NAME}, (heat|flow) disagrees"):
        index.apply(read(TABLE.assign(heat=TABLE["heat"] - 10 * RUNNING)))


def test_one_wrong_date_spoils_no_measure(index):
    failures = FAILURES.copy()
    failures.iloc[0] += 600
    with pytest.warns(dg.DataWarning, match="failed far longer after"):
        paths = read(failures=failures)
    assert_allclose(
        dg.HealthIndex().fit(paths).ranking["share"][index.ranking.index],
        index.ranking["share"],
        atol=0.1,
    )


def test_a_condition_that_is_steady_in_each_unit_is_taken_out():
    speed = np.random.default_rng(0).uniform(0, 1, len(LIVES))[TABLE["unit"]]
    paths = read(TABLE.assign(speed=speed, flow=TABLE["flow"] + 5 * speed))
    assert dg.HealthIndex().fit(paths).conditions == ["load", "speed"]


def test_without_failures_or_signal_it_says_so():
    assert "a typical end" in repr(dg.HealthIndex().fit(read(failures=None)))
    with pytest.warns(dg.UnreliableEstimateWarning, match="mere noise"):
        dg.HealthIndex().fit(read(measures=["hum", "volts"]))
    with pytest.raises(dg.DataError, match="No measure changes"):
        dg.HealthIndex().fit(read(measures=["volts"]))


@pytest.mark.filterwarnings("ignore:In the latest readings")
def test_a_failed_units_own_end_does_not_shape_its_index():
    """Many sensors with offsets of their own let a blend bring few failures to one level."""
    rng, (table, failures, _) = np.random.default_rng(0), sim.pumps(1, 208, running=0)
    names = [f"s{i}" for i in range(30)]
    offsets = pd.DataFrame(rng.normal(0, 5, (208, 30))[table["unit"]], columns=names)
    table = table[["unit", "time"]].join(
        offsets.add(table["flow"], axis=0) + rng.normal(0, 1, offsets.shape)
    )
    few, others = (table[(table["unit"] < 8) == x] for x in (True, False))
    index = cross_fitted_index(read(few, names, failures[:8]))

    def scatter(paths):
        return paths.to_frame().groupby("unit")["health index"].last().std()

    in_sample, of_others = (scatter(index.apply(read(x, names, None))) for x in (few, others))
    assert in_sample < 0.5 * of_others
    assert scatter(index._fitted) > 0.6 * of_others
