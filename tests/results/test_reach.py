"""Thresholds against the trend or out of reach, and lives far beyond the data."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.results._reach import doubt_threshold
from tests.helpers import applied, fit_with, paths_of

TIMES = np.array([0, 6, 12, 24.0])
LOTS = paths_of(100 + np.array([[0.4, -0.5, 0.3, -0.2], [0, 0.6, -0.4, -0.3]]), TIMES)
SPECIMENS = dg.read_paths(LOTS.to_frame().drop(columns="unit"), None)
RATES = stats.norm(0.004, 0.02).ppf((np.arange(200) + 0.5) / 200)


def own_line(t, initial=100, rate=0.01):
    return initial - rate * t


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
@pytest.mark.parametrize("path", ["linear", own_line])
@pytest.mark.parametrize("threshold", [97, 103])
def test_lines_without_a_trend_reach_thresholds_on_either_side(path, threshold):
    model = dg.GeneralPath(path, varying=(), direction="falling")
    fit = fit_with(model, LOTS, initial=100.0, rate=RATES, sigma=0.6, level=100.0)
    level = 100 - RATES * 120
    risk = np.mean(level <= 97 if threshold == 97 else level >= 103)
    assert_allclose(fit.remaining_life(threshold).failure_probability(96), risk)
    assert_allclose(fit.lifetime(threshold).failure_probability(120), risk)
    assert ("goes the other way" in repr(fit.lifetime(threshold))) == (threshold == 103)
    assert not doubt_threshold(fit._model, fit._posterior, threshold)

    model = dg.DestructiveTest(path, direction="falling")
    fit = fit_with(model, SPECIMENS, initial=100.0, rate=RATES, sigma=0.6)
    furthest = np.minimum(level, 100) if threshold == 97 else np.maximum(level, 100)
    passed = (
        stats.norm(furthest, 0.6).cdf(97) if threshold == 97 else stats.norm(furthest, 0.6).sf(103)
    )
    assert_allclose(fit.lifetime(threshold).failure_probability(120), passed.mean())


@pytest.mark.parametrize(
    ("model", "data"), [(dg.GeneralPath, LOTS), (dg.DestructiveTest, SPECIMENS)]
)
def test_a_threshold_behind_a_clear_trend_is_refused(model, data):
    options = {"varying": ()} if model is dg.GeneralPath else {}
    lines = model("linear", direction="falling", **options)
    fit = fit_with(lines, data, initial=100.0, rate=0.1 + RATES, sigma=0.6)
    with pytest.raises(ValueError, match=r"fall from 100.* move away from the threshold 103"):
        fit.lifetime(103)


@pytest.mark.parametrize(("path", "life"), [("exponential", np.inf), ("linear", 50.0)])
def test_scatter_on_the_log_brings_no_specimen_to_zero(path, life):
    model = dg.DestructiveTest(path, transform="log", direction="falling")
    fit = fit_with(model, SPECIMENS, initial=100.0, rate=np.full(1000, 2.0), sigma=0.1)
    summary = fit.lifetime(0).summary()
    assert_allclose(summary[["5%", "95%"]], life)
    assert summary["p_never"].item() == (life == np.inf)
    assert fit.lifetime(-5).summary()["p_never"].item() == (life == np.inf)


HEAT = dg.Arrhenius("celsius", unit="C")
CELSIUS, HOURS = np.array([65, 85, 105.0]), np.array([500, 1000, 2000.0])
OVENS = paths_of(np.outer([2, 6, 18], HOURS / 2000), HOURS, celsius=CELSIUS)
ENDED = pd.DataFrame({"time": [2000, 1500, 500], "celsius": CELSIUS})
TESTS = {
    "process": (dg.GammaProcess(stress=HEAT), OVENS, {"mu": 0.005, "nu": 1.0}, 10),
    "curve": (
        dg.GeneralPath("linear", (), HEAT, initial=0),
        OVENS,
        {"rate": 0.005, "sigma": 100, "level": 0},
        10,
    ),
    "specimens": (
        dg.DestructiveTest("linear", HEAT, {"initial": 0.0}),
        OVENS,
        {"rate": 0.005, "sigma": 0.1},
        10,
    ),
    "lifetimes": (
        dg.AcceleratedLife(stress=HEAT),
        dg.read_lifetimes(ENDED),
        {"alpha": 200.0, "beta": 2000.0},
        None,
    ),
}


@pytest.mark.parametrize(("model", "data", "draws", "threshold"), TESTS.values(), ids=TESTS)
def test_a_life_says_how_far_its_stress_and_age_lie_beyond_the_test(model, data, draws, threshold):
    """At the reference, each of these lives is as long as the test."""
    fit = fit_with(model, data, activation_energy=np.ones(200), **draws)
    reference = applied(model, data).stress.reference["celsius"] + 273.15
    factor = np.exp(11604.518 * (1 / 313.15 - 1 / reference))
    lives = [fit.lifetime(threshold, {"celsius": 40})]
    if isinstance(model, dg.GammaProcess | dg.GeneralPath):
        lives.append(fit.remaining_life(threshold, at={"celsius": 40}))
    for text in map(repr, lives):
        assert "Within the data" not in text
        assert "celsius is 40, and was tested from 65 to 105; that is 25 below" in text
    said = repr(lives[0]).split("a typical life is about ")[1].split()[0]
    assert float(said) == pytest.approx(factor, rel=0.01)
    assert "Beyond the data" not in repr(fit.lifetime(threshold, {"celsius": 100}))


def test_baselines_and_early_survivors_do_not_widen_the_tested_range():
    baselines = pd.DataFrame({"unit": range(3), "time": 0, "level": 0, "celsius": 25})
    paths = dg.read_paths(pd.concat([OVENS.to_frame(), baselines]))
    fit = fit_with(dg.GammaProcess(stress=HEAT), paths, mu=0.005, nu=1.0, activation_energy=1.0)
    assert "tested from 65 to 105" in repr(fit.lifetime(10, {"celsius": 40}))
    for age, said in [(24, True), (3000, False)]:
        survivor = pd.DataFrame({"time": [age], "celsius": 25, "failed": 0})
        lives = dg.read_lifetimes(pd.concat([ENDED.assign(failed=1), survivor]), failed="failed")
        fit = fit_with(dg.AcceleratedLife(stress=HEAT), lives, alpha=2, beta=9, activation_energy=1)
        assert ("tested from 65 to 105" in repr(fit.lifetime(at={"celsius": 40}))) == said
