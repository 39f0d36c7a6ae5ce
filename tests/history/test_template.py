"""The template of a life's path, on lines whose lives have a known posterior."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation.history._internal import SCORES, FleetHistory, PathTemplate

NOISE, LAW = 0.1, stats.lognorm(0.2, scale=100)


def history_of(lives, shift=0.0):
    """Each level is the share of life that has gone. The first unit's life is `shift` longer."""
    unit, time = np.nonzero(np.arange(300) <= lives[:, None])
    level = np.random.default_rng(0).normal(time / lives[unit], NOISE)
    table = pd.DataFrame({"unit": unit, "time": time, "level": level})
    failures = pd.Series(lives + shift * (np.arange(len(lives)) == 0))
    return FleetHistory(dg.read_paths(table, failures=failures), None, ())


def running(history, levels, unit=999):
    table = pd.DataFrame({"unit": unit, "time": range(len(levels)), "level": levels})
    return history.records_of(dg.read_paths(table), np.array([unit]))


def test_it_gives_nearly_the_true_posterior():
    history = history_of(LAW.ppf((np.arange(200) + 0.5) / 200))
    times, lives = np.arange(41), np.linspace(40, 300, 5000)
    levels = np.random.default_rng(1).normal(times / 80, NOISE)
    weights = LAW.logpdf(lives) + stats.norm.logpdf(levels, times / lives[:, None], NOISE).sum(1)
    expected = np.interp(special.ndtr(SCORES), special.softmax(weights).cumsum(), lives) - 40
    found = PathTemplate(history, {}).predict(running(history, levels))
    assert_allclose(np.exp(found.log_lives[0, 3:-3]), expected[3:-3], rtol=0.08)
    assert not any(x.any() for x in found.doubts.values())


def test_a_path_that_no_unit_has_had_is_doubted():
    history = history_of(LAW.rvs(30, 0))
    found = PathTemplate(history, {}).predict(running(history, np.sin(np.arange(41) / 3)))
    assert all(x.all() for x in found.doubts.values())


@pytest.mark.filterwarnings("ignore:.*failed far longer after")
def test_a_units_own_life_hardly_moves_its_prediction():
    def median(shift, unit):
        history = history_of(LAW.rvs(6, 0), shift)
        log_lives = PathTemplate(history, {}).predict(running(history, [0.0, 0.01], unit)).log_lives
        return log_lives[0, len(SCORES) // 2]

    assert abs(median(150, 0) - median(0, 0)) < 0.2 * abs(median(150, 999) - median(0, 999))


def test_units_that_were_withdrawn_when_worn_do_not_lengthen_the_lives():
    lives = LAW.ppf(np.random.default_rng(0).permutation(np.arange(120) + 0.5) / 120)
    table = history_of(lives).records.paths.to_frame()
    table = table[(table["unit"] < 20) | (table["time"] < 0.9 * lives[table["unit"]])]
    history = FleetHistory(dg.read_paths(table, failures=pd.Series(lives[:20])), None, ())
    # By their ages alone, the median would be over 130.
    median = np.exp(PathTemplate(history, {}).of_new_unit()[0, len(SCORES) // 2])
    assert_allclose(median, 100, rtol=0.03)
