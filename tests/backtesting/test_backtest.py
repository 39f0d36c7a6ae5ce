"""A back-test of a model whose parameters are all but known, against SciPy."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.data._crossings import crossings_to_test
from tests.helpers import QUIET, gamma_levels, local_cluster, paths_of

TIMES, NU, THRESHOLD = np.arange(1.0, 21), 0.6, 19.0
LEVELS = gamma_levels(np.random.default_rng(0), TIMES, 1, NU, 30)
PATHS = paths_of(LEVELS, TIMES)
CROSSES = LEVELS[:, -1] >= THRESHOLD
LIVES = np.array([np.interp(THRESHOLD, row, TIMES) for row in LEVELS])


def known(mu=1.0):
    return dg.GammaProcess(priors={"mu": pm.LogNormal.dist(np.log(mu), 1e-5), "nu": NU})


@pytest.fixture(scope="module")
def result():
    return dg.backtest(known(), PATHS, THRESHOLD, **QUIET)


@pytest.mark.parametrize("cut", [0.4, 0.7])
def test_each_row(result, cut):
    rows, ages = result.table.loc[cut], np.floor(cut * LIVES + 1e-9)
    assert 5 < CROSSES.sum() < 25
    assert rows["status"].tolist() == np.where(CROSSES, "crossed", "not crossed").tolist()
    assert_allclose(rows["age"], ages)
    assert_allclose(rows["real"], np.where(CROSSES, LIVES - ages, np.nan))
    way = THRESHOLD - LEVELS[range(30), ages.astype(int) - 1]

    def failed_by(wait):
        return np.where(wait < np.inf, stats.gamma.sf(way, wait / NU**2, scale=NU**2), 1)

    for p in (1, 5, 50, 95):
        assert_allclose(failed_by(rows[f"{p}%"]), p / 100, rtol=1e-3)
    low, high = np.floor(LIVES) - ages, np.where(CROSSES, np.ceil(LIVES) - ages, np.inf)
    assert_allclose(rows["log_score"], np.log(failed_by(high) - failed_by(low)), atol=1e-3)

    risk, summary = failed_by(LIVES - ages)[CROSSES], result.summary().loc[cut]
    assert summary["coverage"] == pytest.approx(np.mean(abs(risk - 0.5) <= 0.45))
    assert summary["too_early"] == pytest.approx(np.mean(risk < 0.01))
    assert summary["crossed"] + summary["not_crossed"] == 30
    assert summary["at_least"] < summary["coverage"] * CROSSES.mean() + 1e-9 < summary["at_most"]


def test_wrong_models_show_on_the_right_side_and_score_worse(result):
    slow, fast = (dg.backtest(known(mu), PATHS, THRESHOLD, **QUIET) for mu in (0.4, 2.5))
    assert (slow.summary()["error"] > 1).all()
    assert (slow.summary()["too_early"] > 0.9).all()
    assert (fast.summary()["error"] < -0.4).all()
    # No crossing is needed to show that a unit has outlived its interval.
    assert not fast.table.loc[0.4, "inside"][~CROSSES].any(skipna=False)
    assert "outlived their interval" in repr(fast)
    assert (fast.summary()["at_most"] < 0.2).all()
    assert_allclose(slow.summary()["at_most"], np.mean(~CROSSES))
    for wrong in (slow, fast):
        assert (wrong.summary()["log_score"] < result.summary()["log_score"] - 2).all()


def test_cuts_at_a_fixed_age_and_the_scores_of_the_field():
    test = dg.backtest(known(), PATHS, THRESHOLD, ages=[10, 17.5], **QUIET)
    before = LEVELS[:, 16] >= THRESHOLD
    assert before.any()
    assert ((test.table.loc[17.5, "status"] == "crossed before") == before).all()
    assert "Cut at the age 17.5" in repr(test)
    assert "cut at age 10" in [text.get_text() for text in test.plot().get_legend().get_texts()]

    waits, left = np.linspace(1e-9, 30, 6001), (LIVES - 10)[CROSSES, None]
    cdf = stats.gamma.sf(THRESHOLD - LEVELS[CROSSES, 9, None], waits / NU**2, scale=NU**2)
    errors = waits[np.argmax(cdf >= 0.5, axis=1), None] - left
    summary = test.summary().loc[10]
    crps = np.trapezoid((cdf - (waits >= left)) ** 2, waits).mean()
    assert summary["crps"] == pytest.approx(crps, rel=0.01)
    assert summary["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)
    assert summary["within_20_percent"] == pytest.approx(np.mean(abs(errors) <= 0.2 * left))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"ages": 5, "cuts": 0.5}, "either cuts"), ({"ages": 20}, "No unit is running at the age 20")],
)
def test_ages_that_cannot_be_tested_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        dg.backtest(known(), PATHS, THRESHOLD, **settings, **QUIET)


def test_whole_units_that_show_no_failure_are_warned_of():
    paths = paths_of(LEVELS[[CROSSES.argmax(), CROSSES.argmin()]], TIMES)
    with pytest.warns(dg.DataWarning, match="learn of no failure"):
        dg.backtest(known(), paths, THRESHOLD, 0.5, whole=0.5, **QUIET)


def test_falling_paths_and_whole_units():
    falling = paths_of(np.column_stack([np.full(30, 50), 50 - LEVELS]), np.append(0, TIMES))
    rows = dg.backtest(known(), falling, 50 - THRESHOLD, 0.5, whole=0.5, **QUIET).table.loc[0.5]
    assert (rows["status"][1::2] == "whole").all()
    assert (rows["age"][1::2] == 20).all()
    assert rows[["real", "50%", "inside", "log_score"]][1::2].isna().all(axis=None)
    assert_allclose((rows["age"] + rows["real"])[::2], np.where(CROSSES, LIVES, np.nan)[::2])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_out_of_reach_names_one_that_can_be_tested(sign):
    paths = paths_of(sign * LEVELS, TIMES)
    with pytest.raises(dg.DataError, match="No unit has reached") as error:
        dg.backtest(known(), paths, sign * 100)
    words = str(error.value).split()
    offered, count = float(words[words.index("threshold") + 1]), int(words[words.index("of") - 1])
    assert 15 <= count == np.sum(LEVELS[:, -1] >= sign * offered) < 25
    with pytest.raises(dg.DataError, match="every unit had passed"):
        dg.backtest(known(), paths, -sign)


def test_a_reading_at_the_threshold_has_reached_it():
    paths = paths_of([[0.1, 0.3, 0.7, 0.7, 0.7], [0.1, 0.2, 0.3, 0.3, 0.3]], [1, 2, 3, 3, 3])
    assert_allclose(crossings_to_test(paths, 0.7)["real"], [3, np.nan])


def test_a_cut_that_cannot_be_fitted_is_reported():
    model = dg.GammaProcess(initial="first", priors=known().priors)
    with pytest.warns(dg.UnreliableEstimateWarning, match="cut 0.01 failed: No unit has a reading"):
        result = dg.backtest(model, PATHS, THRESHOLD, [0.01, 0.7], **QUIET)
    assert result.summary()["crossed"].tolist() == [0, CROSSES.sum()]
    assert "The fit failed" in repr(result)
    with pytest.raises(dg.DataError, match="No unit has a reading"):
        dg.backtest(model, PATHS, THRESHOLD, 0.01, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, local_cluster])
def test_executors_give_the_same_table(result, pool):
    with pool() as executor:
        shared = dg.backtest(known(), PATHS, THRESHOLD, executor=executor, **QUIET)
    pd.testing.assert_frame_equal(shared.table, result.table)


def test_the_figure_sets_the_medians_against_the_real_lives(result):
    ax = result.plot()
    rows = result.table.loc[0.4][CROSSES]
    [dots, _] = [line for line in ax.lines if line.get_marker() == "o"]
    assert_allclose(dots.get_xydata(), rows[["real", "50%"]])
    plt.close(ax.figure)
