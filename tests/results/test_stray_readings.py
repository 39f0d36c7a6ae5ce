"""Wrong readings are named, and a latest one says what hangs on it."""

import re

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import optimize, special

import pymc_degradation as dg

from pymc_degradation.models._averaging.candidates import candidates_for
from tests.helpers import fit_with, gamma_levels, paths_of

TIMES, SIGMA, NU = np.arange(1.0, 13), 0.25, 0.3
TRUTH = {"mu": np.full(200, 1.0), "nu": NU, "sigma": SIGMA}


def wear(seed=0, units=30, nu=NU, sigma=SIGMA):
    rng = np.random.default_rng(seed)
    true = gamma_levels(rng, TIMES, 1.0, nu, units)
    return true, rng.normal(true, sigma)


def fitted(true, levels, noise=True, **changes):
    model = dg.GammaProcess(noise=noise, initial=0, direction="rising")
    draws = TRUTH | {"level": np.tile(true[:, -1], (200, 1))} | changes
    return fit_with(model, paths_of(levels, TIMES), checked=True, **draws)


def upset(levels, errors):
    wrong = levels.copy()
    for (unit, place), deviations in errors.items():
        wrong[unit, place] += SIGMA * deviations
    return wrong, sorted(len(TIMES) * unit + place for unit, place in errors)


PATTERNS = {
    "lone ones": {(0, 4): 12, (3, 1): -11, (9, 10): 14, (20, 0): 12},
    "latest ones": {(2, 11): -12, (5, 11): 14},
    "two in a row": {(4, 5): 12, (4, 6): 13},
    "two on opposite sides": {(4, 10): 12, (4, 11): -12},
    "two about a sound one": {(7, 3): 12, (7, 5): 12},
    "a slipped decimal point": {(1, 6): 300, (8, 2): 12},
}


@pytest.mark.parametrize("errors", PATTERNS.values(), ids=PATTERNS)
def test_the_wrong_readings_are_found_and_no_neighbour(errors):
    true, levels = wear()
    wrong, rows = upset(levels, errors)
    # A fit that takes them at their word learns too large a sigma.
    table = fitted(true, wrong, sigma=3 * SIGMA).stray_readings
    assert list(table) == ["row", "unit", "time", "level", "expected"]
    assert table["row"].tolist() == rows
    assert_allclose(table["level"], wrong.ravel()[rows])
    assert_allclose(table["expected"], true.ravel()[rows], atol=4 * SIGMA)


@pytest.mark.parametrize(("nu", "sigma"), [(0.1, 0.5), (0.3, 0.25), (1.0, 0.1), (2.0, 0.05)])
def test_sound_fleets_seldom_have_a_stray_however_they_jump(nu, sigma):
    fits = (fitted(*wear(seed, nu=nu, sigma=sigma), nu=nu, sigma=sigma) for seed in range(25))
    assert sum(len(fit.stray_readings) > 0 for fit in fits) <= 1


def test_a_jump_that_lasts_is_no_stray():
    true, levels = wear()
    levels[3, 6:] += 15 * SIGMA
    assert fitted(true, levels).stray_readings.empty


def test_only_normal_noise_is_spoilt_by_them():
    true, levels = wear()
    wrong, _ = upset(levels, PATTERNS["lone ones"] | {(12, 7): 30})
    [fault] = fitted(true, wrong, sigma=2 * SIGMA).misfits
    assert re.findall(r"row (\d+)", fault) == ["4", "37", "118", "151", "240"]
    assert "noise='student'" in fault
    robust = fitted(true, wrong, "student")
    assert robust.misfits == []
    assert "5 reading(s) are out of line" in repr(robust)
    assert "stray readings" not in repr(robust)


def median_life(gap):
    return optimize.brentq(lambda t: special.gammaincc(t / NU**2, gap / NU**2) - 0.5, 0.01, 99)


def told_lives(warning):
    return list(map(float, re.findall(r"(?:left is|wrong,) ([\d.]+\d)", str(warning.message))))


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
@pytest.mark.parametrize("noise", [True, "student"])
@pytest.mark.parametrize("is_later", [False, True])
def test_a_latest_stray_is_named_with_the_life_either_way(noise, is_later):
    true, levels = wear()
    wrong, _ = upset(levels, {(2, 11): -13})
    fit, data = fitted(true, levels if is_later else wrong, noise), None
    if is_later:
        data = dg.read_paths(pd.DataFrame({"unit": "new", "time": TIMES, "level": wrong[2]}))
    else:
        assert "The latest reading of unit 2 (row 35) is out of line" in repr(fit)
    with pytest.warns(
        dg.DataWarning, match=f"latest reading of unit {'new' if is_later else 2}"
    ) as said:
        life = fit.remaining_life(20, data)
    [warning] = [x for x in said if x.category is dg.DataWarning]
    assert warning.filename == __file__
    expected = median_life(20 - wrong[2, -1]), median_life(20 - true[2, -2] - 1)
    assert_allclose(told_lives(warning), expected, atol=0.5)
    assert f"CAUTION: {warning.message}" in repr(life)
    assert "out of line" in life.plot_intervals().get_title("left")


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_a_latest_leap_without_noise_is_named_too():
    true, _ = wear()
    true[4, -1] += 4
    fit = fit_with(dg.GammaProcess(), paths_of(true, TIMES), mu=np.ones(200), nu=NU)
    with pytest.warns(dg.DataWarning, match="latest reading of unit 4") as said:
        fit.remaining_life(25)
    expected = median_life(25 - true[4, -1]), median_life(25 - true[4, -2] - 1)
    assert_allclose(told_lives(*said), expected, rtol=0.01)
    with pytest.warns(dg.DataWarning, match="latest reading of unit 4"):
        fit.forecast([20])


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_a_curve_is_judged_on_the_scale_of_its_noise():
    levels = np.exp(0.2 * TIMES + np.random.default_rng(0).normal(0, 0.03, (8, 12)))
    levels[[1, 6], [0, 11]] *= 1.5
    model = dg.GeneralPath("exponential", (), transform="log", initial=1, noise="student")
    fit = fit_with(
        model,
        paths_of(levels, TIMES),
        rate=np.full(200, 0.2),
        sigma=0.03,
        level=levels[None, :, -1],
    )
    assert fit.stray_readings["row"].tolist() == [12, 83]
    assert_allclose(fit.stray_readings["expected"], np.exp([0.2, 2.4]), rtol=0.08)
    with pytest.warns(dg.DataWarning, match="latest reading of unit 6") as said:
        fit.remaining_life(50)
    assert_allclose(told_lives(*said), np.log(50 / np.r_[levels[6, 11], np.exp(2.4)]) / 0.2, 0.01)


def test_those_that_condensing_passed_over_are_listed_and_saved(tmp_path):
    true, levels = wear()
    wrong, rows = upset(levels, PATTERNS["lone ones"] | {(20, 0): 0})
    few = paths_of(wrong, TIMES).condensed(6)
    fit = fit_with(dg.GammaProcess(noise=True), few, **TRUTH, level=true[None, :, -1])
    assert fit.stray_readings["row"].tolist() == rows[:-1]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dg.load(tmp_path / "fit.nc").stray_readings, fit.stray_readings)


@pytest.mark.parametrize(
    ("errors", "noise"),
    [({}, True), ({(3, 5): 12}, "student"), ({(3, 11): -14}, "student"), ({(3, 11): 14}, True)],
)
def test_an_average_takes_heavy_tails_if_a_reading_cannot_be_real(errors, noise):
    models, _ = candidates_for(paths_of(upset(wear()[1], errors)[0], TIMES), with_spline=True)
    assert {model.noise for model in models.values()} == {noise}


def test_a_specimen_far_from_the_curve_is_listed():
    times = np.repeat([0.0, 2, 4, 8], 10)
    levels = np.random.default_rng(0).normal(80 - 3 * times, 1.0)
    levels[25] -= 9
    paths = dg.read_paths(pd.DataFrame({"time": times, "level": levels}), unit=None)
    table = fit_with(
        dg.DestructiveTest("linear"), paths, initial=80, rate=3, sigma=1
    ).stray_readings
    assert table["row"].tolist() == [25]
    assert_allclose(table["expected"], 68)


def test_a_confirmed_jump_that_the_fit_takes_for_errors_is_named():
    times = np.arange(1.0, 13)
    levels = np.random.default_rng(0).normal(times, 0.1, (5, 12))
    levels[3, -2:] += 4
    model = dg.GeneralPath("linear", varying=(), initial=0, noise="student")
    fit = fit_with(model, paths_of(levels, times), rate=1, sigma=0.1, level=[[12] * 5])
    with pytest.warns(dg.DataWarning, match="unit 3.*agrees with the reading before") as caught:
        fit.remaining_life(20)
    assert f"life left is {20 - levels[3, -1]:.3g}; if it is wrong, 8." in str(caught[0].message)
