"""Condensed paths are set against the true levels and the noise that they were simulated with."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose, assert_array_equal

import pymc_degradation as dg

from pymc_degradation.data._internal import condensation_of
from pymc_degradation.models._averaging.candidates import candidates_for
from tests.helpers import gamma_levels, paths_of

TIMES, UNITS, SIGMA = np.linspace(0.01, 10, 1000), 40, 0.2


def simulated(nu, power=1.0):
    rng = np.random.default_rng(0)
    true = gamma_levels(rng, TIMES**power, 10 ** (1 - power), nu, UNITS)
    return true, rng.normal(true, SIGMA)


def scores(few, true):
    """Return each reading's error over the one that its weight claims, by unit."""
    times, levels, weights = (x.reshape(UNITS, -1) for x in (few.time, few.level, few.weight))
    expected = [np.interp(t, TIMES, x) for t, x in zip(times, true, strict=True)]
    return (levels - expected) * np.sqrt(weights) / SIGMA


@pytest.mark.parametrize(("nu", "power"), [(0.001, 1), (0.001, 2), (0.1, 1), (0.5, 1)])
def test_each_reading_is_as_precise_as_its_weight_says(nu, power):
    true, readings = simulated(nu, power)
    few = paths_of(readings, TIMES).condensed(20)
    assert len(few) == 20 * UNITS
    assert_array_equal(few.time.reshape(UNITS, -1)[:, [0, -1]], [TIMES[[0, -1]]] * UNITS)
    errors = scores(few, true)
    assert errors.std() == pytest.approx(1, abs=0.1)
    assert errors[:, [0, -1]].std() == pytest.approx(1, abs=0.25)
    assert abs(errors.mean()) < 0.12
    assert condensation_of(few).noise.sigma == pytest.approx(SIGMA, rel=0.03)  # 3 standard errors
    if nu < 0.01:
        assert few.weight.sum() > 0.7 * readings.size


def test_wild_readings_are_passed_over_and_counted():
    true, readings = simulated(0.1)
    is_wild = np.random.default_rng(1).random(readings.shape) < 0.03
    is_wild[:, -1], is_wild[0, 0] = False, True
    few = paths_of(np.where(is_wild, 50, readings), TIMES).condensed(20)
    assert np.abs(scores(few, true)).max() < 4.5
    assert condensation_of(few).noise.sigma == pytest.approx(SIGMA, rel=0.04)
    assert f"{is_wild.sum()} wild reading(s)" in repr(few)


def test_a_late_jump_is_kept_if_it_lasts_and_named_if_it_is_passed_over():
    true, readings = simulated(0.001)
    readings[0, -6:] += 3
    readings[1, -1] += 40
    with pytest.warns(dg.DataWarning, match=r"1 unit\(s\).*row 1999 \(unit 1, time 10\)"):
        few = paths_of(readings, TIMES).condensed(20)
    assert_allclose(few.level[[19, 39]], true[:2, -1] + [3, 0], atol=2 * SIGMA)


@pytest.mark.parametrize("count", [1, 3])
def test_a_latest_reading_that_is_kept_though_it_leaps_is_named(count):
    readings = simulated(0.001)[1]
    readings[0, 500:] += 5  # so that such a jump is known to be possible
    readings[1, -count:] += 9 * SIGMA
    with pytest.warns(dg.DataWarning, match=r"1 unit\(s\).*taken as real: row 1999") as caught:
        few = paths_of(readings, TIMES).condensed(20)
    assert few.level[39] == pytest.approx(readings[1, -1], abs=4 * SIGMA)
    assert f"CAUTION: {caught[0].message}" in repr(few)


DENSE = np.linspace(0.001, 1, 600)
SCHEDULES = {
    "a baseline long before": np.r_[0.001, 5 + 5 * DENSE],
    "one reading long after": np.r_[5 * DENSE, 10],
    "five by hand after": np.r_[5 * DENSE, 6:11],
    "three together after": np.r_[5 * DENSE, 9.98, 9.99, 10],
    "one between two gaps": np.r_[2 * DENSE, 5, 8 + 2 * DENSE],
    "dense, then sparse": np.r_[0.5 * DENSE, 1:11],
    "campaigns": np.concatenate([day + DENSE[:60] for day in range(10)]),
    "at random": np.sort(np.random.default_rng(0).uniform(0, 10, 600)),
}


@pytest.mark.parametrize("name", SCHEDULES)
@pytest.mark.parametrize("curve", [lambda t: t, lambda t: t**2 / 10], ids=["straight", "bent"])
def test_uneven_times_make_no_reading_wild_and_lose_no_part_of_the_path(name, curve):
    times, rng = SCHEDULES[name], np.random.default_rng(0)
    few = paths_of(rng.normal(curve(times), 0.05, (10, len(times))), times).condensed(12)
    assert "wild" not in repr(few)
    assert condensation_of(few).noise.sigma == pytest.approx(0.05, rel=0.05)
    errors = (few.level - curve(few.time)) * np.sqrt(few.weight) / 0.05
    assert np.abs(errors).max() < 4.5
    assert np.abs(times[:, None] - few.time[few.unit_index == 0]).min(axis=1).max() < 1.1


def test_readings_that_never_step_back_are_only_thinned():
    true = simulated(0.1)[0]
    few = paths_of(true, TIMES).condensed(10)
    assert_array_equal(few.level.reshape(UNITS, -1), true[:, np.isin(TIMES, few.time)])
    assert "Thinned from 40000 readings" in repr(few)
    assert list(few.to_frame()) == ["unit", "time", "level"]


def test_short_records_and_a_stated_start_stay_as_they_are():
    table = paths_of(simulated(0.1)[1][:3], TIMES).to_frame().iloc[:2005]
    starts = pd.DataFrame({"unit": [0, 1, 2], "time": 0.0, "level": 0.0})
    paths = dg.read_paths(pd.concat([starts, table]))
    few = paths.condensed(10).to_frame()
    assert few.groupby("unit").size().tolist() == [10, 10, 6]
    assert_array_equal(few[few["time"] == 0][["level", "weight"]], [[0, 1]] * 3)
    assert_array_equal(few["level"].tail(6), paths.level[-6:])
    assert paths.condensed(1001) is paths


def test_repeats_count_as_readings():
    rng, times = np.random.default_rng(0), np.repeat(np.arange(1.0, 6), 50)
    few = paths_of(rng.normal(times, SIGMA, (8, 250)), times).condensed()
    assert_array_equal(few.time[:5], [1, 2, 3, 4, 5])
    assert_allclose(few.weight, 50)
    assert condensation_of(few).noise.sigma == pytest.approx(SIGMA, rel=0.08)


def test_no_block_spans_a_renewal_or_a_change_of_stress():
    rng, hours = np.random.default_rng(0), np.arange(1.0, 901)
    age = np.where(hours > 600, hours - 600, hours)
    table = pd.DataFrame({"time": hours, "load": np.where((hours > 137) & (hours <= 412), 5, 1)})
    wear = table["load"].groupby(hours > 600).cumsum()
    table = table.assign(level=rng.normal(wear, 4), renewed=hours == 600, heat=rng.random(900))
    few = dg.read_paths(table, unit=None, renewed="renewed").condensed(12)
    assert np.bincount(few.unit_index).max() <= 12
    old, new = (few.to_frame().set_index("unit").loc[name] for name in ("1 (life 1)", "1"))
    assert {137, 412, 600} <= set(old["time"])
    assert_array_equal(old["load"], np.where((old["time"] > 137) & (old["time"] <= 412), 5, 1))
    for life, rows in [(old, hours <= 600), (new, hours > 600)]:
        errors = life["level"] - np.interp(life["time"], age[rows], wear[rows])
        assert np.abs(errors * np.sqrt(life["weight"])).max() < 4 * 4
    assert "change too often: heat" in repr(few)
    with pytest.raises(dg.DataError, match="heat changes too often for 12 readings a unit"):
        dg.GammaProcess(noise=True, stress=dg.LogLinear("heat")).build(few)


def test_condensing_again_keeps_the_weights_right():
    true, readings = simulated(0.05)
    few = paths_of(readings, TIMES).condensed(100).condensed(10)
    assert scores(few, true).std() == pytest.approx(1, abs=0.12)
    assert "from 40000 readings, to at most 10" in repr(few)


@pytest.mark.parametrize("per_unit", [1, 2.5, "many", None])
def test_per_unit_is_a_whole_number_from_two(per_unit):
    with pytest.raises((TypeError, ValueError), match="per_unit"):
        dg.datasets.liner_wear().condensed(per_unit)


@pytest.mark.parametrize("per_unit", [2, 3, 4, 9])
def test_ragged_little_tables_keep_their_ends(per_unit):
    rng = np.random.default_rng(per_unit)
    for _ in range(15):
        table = pd.DataFrame({"unit": rng.integers(3, size=30), "time": rng.integers(15, size=30)})
        paths = dg.read_paths(table.assign(level=rng.normal(table["time"], 2).round(), load=1))
        whole, few = (
            x.to_frame().groupby("unit")["time"] for x in (paths, paths.condensed(per_unit))
        )
        assert few.size().max() <= per_unit
        assert few.is_monotonic_increasing.all()
        pd.testing.assert_frame_equal(few.agg(["min", "max"]), whole.agg(["min", "max"]))
        assert np.isfinite(few.obj).all()


def read_once_more(pause, error, seed):
    """Four gamma paths at the rate 0.01 are read hourly, and once more after a pause."""
    rng, hours = np.random.default_rng(seed), np.append(np.arange(1.0, 601), 600 + pause)
    levels = rng.normal(rng.gamma(0.2 * np.diff(hours, prepend=0), 0.05, (4, 601)).cumsum(1), 0.2)
    levels[0, -1] += error
    return paths_of(levels, hours)


@pytest.mark.parametrize(("pause", "error"), [(100, 4), (400, -3.5)])
def test_a_lone_last_reading_off_the_trend_is_doubted(pause, error):
    with pytest.warns(dg.DataWarning, match="taken as real: row 600 "):
        few = read_once_more(pause, error, 0).condensed()
    assert few.level[29] == read_once_more(pause, error, 0).level[600]


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
def test_few_sound_lone_readings_are_doubted():
    doubted = ["CAUTION" in repr(read_once_more(200, 0, seed).condensed()) for seed in range(25)]
    assert sum(doubted) <= 3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("noise", "flickers"), [(0.03, True), (0.3, True), (1.0, False)])
def test_a_gauge_that_flickers_is_taken_as_rounding(sign, noise, flickers):
    hours = np.arange(1.0, 1001)
    true = sign * np.outer([0.009, 0.01, 0.012], hours)
    few = paths_of(
        2 * np.round(np.random.default_rng(0).normal(true, noise) / 2), hours
    ).condensed()
    assert ("flicker" in repr(few)) == flickers
    straight = candidates_for(few)[0]["straight"]
    assert (straight.resolution, straight.noise) == ((2, False) if flickers else (None, True))
    error = few.level - true[few.unit_index, few.time.astype(int) - 1]
    assert np.abs(error).max() <= 1 + 3 * noise
