"""The template of a life's path, on lines whose lives have a known posterior."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_degradation as dg

from pymc_degradation.history._internal import SCORES, FleetHistory, JointTemplate, PathTemplate
from tests.models import simulated as sim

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


def noisy_pumps(seed, units, running):
    """Only drift is smooth, and it has a scale of its own in each pump."""
    table, failures, lives = sim.pumps(seed, units, running=running)
    errors = np.random.default_rng(seed + 1).normal(0, [6, 3], (len(table), 2))
    table[["heat", "flow"]] += errors
    return table, failures, lives


def blended_pumps(units):
    table, failures, _ = noisy_pumps(0, units, running=0)
    index = dg.HealthIndex().fit(dg.read_paths(table, level=sim.SENSORS, failures=failures))
    return index, FleetHistory(index._fitted, None, ())


def on_other_pumps(template, index, change=lambda table: table):
    """Return the share of their lives inside the 90 % interval, and the median's typical error."""
    table, failures, lives = noisy_pumps(5, 150, running=1)
    table = change(table[~table["unit"].isin(failures.index)])
    paths = index.apply(dg.read_paths(table, level=sim.SENSORS))
    records = template.history.records_of(paths, np.full(len(paths.units), -1))
    log_left = np.log(lives[paths.units].to_numpy() - records.age)
    log_lives = template.predict(records).log_lives
    scores = np.array(
        [np.interp(x, own, SCORES) for x, own in zip(log_left, log_lives, strict=True)]
    )
    errors = log_lives[:, len(SCORES) // 2] - log_left
    return np.mean(np.abs(scores) < 1.645), np.median(np.abs(errors))


def test_the_contrasts_sharpen_the_lives():
    index, history = blended_pumps(60)
    inside, error = on_other_pumps(JointTemplate(history, {}), index)
    assert 0.8 < inside < 0.98
    assert error < 0.8 * on_other_pumps(PathTemplate(history, {}), index)[1]


@pytest.mark.filterwarnings("ignore::pymc_degradation.DataWarning")
def test_units_that_lack_a_measure_are_told_from_the_index():
    index, history = blended_pumps(60)

    def lose_drift(table):
        return table.assign(drift=table["drift"].where(table["unit"] == table["unit"].min()))

    inside, error = on_other_pumps(JointTemplate(history, {}), index, lose_drift)
    assert 0.8 < inside < 0.98
    assert error < 1.25 * on_other_pumps(PathTemplate(history, {}), index, lose_drift)[1]


def test_few_failures_cannot_teach_a_contrast():
    assert [JointTemplate.count_of_contrasts(blended_pumps(n)[1]) for n in (15, 16)] == [0, 1]
