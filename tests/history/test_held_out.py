"""Scores and weights on held-out units, where the true law of their lives is known."""

import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.history import _held_out
from pymc_degradation.history._internal import FleetHistory, HeldOut

UNITS, LAW = 300, stats.lognorm(0.3, scale=10)
LIVES = LAW.ppf(np.random.default_rng(0).permutation(UNITS) / UNITS + 0.5 / UNITS)


def history_of(lives, ends):
    """Straight paths reach 1 at `lives`, and are read until then or until `ends`."""
    times = np.linspace(0, np.minimum(1.001 * lives, ends), 15, axis=1)
    columns = {"time": times.ravel(), "level": (times / lives[:, None]).ravel()}
    table = pd.DataFrame({"unit": np.arange(len(lives)).repeat(15), **columns})
    return FleetHistory(dg.read_paths(table), 1.0, ())


@pytest.fixture(scope="module", params=["complete", "censored"])
def held(request):
    ends = np.random.default_rng(1).uniform(8, 22, UNITS) if request.param == "censored" else np.inf
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_held_out, "_MAX_UNITS", UNITS)
        return HeldOut.of(history_of(LIVES, ends), np.ones(UNITS))


def cdf_of(law, held):
    age = held.cases.age[:, None]
    return 1 - law.sf(age + held.times) / law.sf(age)


def about_truth(held, error, spread):
    """Predict each case's own life, too long by the factor exp(`error`)."""
    left = (LIVES[held.cases.positions] - held.cases.age)[:, None]
    return stats.lognorm(spread, scale=left * np.exp(error)).cdf(held.times)


def test_a_history_knows_the_failures_and_the_survivors():
    records = history_of(LIVES, 10.0).records
    assert (records.has_failed == (LIVES < 10)).all()
    assert_allclose(records.life, np.minimum(LIVES, 10))


def test_no_case_sees_its_failure(held):
    assert not held.cases.has_failed.any()
    assert held.cases.paths.time.max() <= 0.8 * LAW.median()
    real = LIVES[held.cases.positions] - held.cases.age
    assert_allclose(held.left[held.has_failed], real[held.has_failed])
    assert (held.left <= real + 1e-9).all()


def test_scores_are_in_the_ratio_of_the_crps_of_the_whole_lives(held):
    def by_quantiles(law):
        levels, age = (np.arange(400) + 0.5) / 400, held.cases.age[:, None]
        miss = LIVES[held.cases.positions, None] - law.isf(law.sf(age) * (1 - levels))
        return np.mean(miss * (levels - (miss < 0)))

    for wrong in (stats.lognorm(0.3, scale=7), stats.lognorm(0.3, scale=14)):
        found = held.crps(cdf_of(wrong, held)) / held.crps(cdf_of(LAW, held))
        assert found == pytest.approx(by_quantiles(wrong) / by_quantiles(LAW), rel=0.06)


def test_the_true_law_needs_no_widening(held):
    assert held.coverage(cdf_of(LAW, held)) == pytest.approx(0.9, abs=0.025)
    assert held.least_widening(cdf_of(LAW, held)) < 1.06


def test_intervals_that_are_half_as_wide_as_they_should_be_are_doubled(held):
    errors = np.random.default_rng(2).normal(0, 0.3, (len(held.left), 1))
    narrow = about_truth(held, errors, 0.15)
    assert held.coverage(narrow) == pytest.approx(2 * stats.norm.cdf(1.645 / 2) - 1, abs=0.06)
    assert 1.65 < held.least_widening(narrow) < 2.1
    assert held.dispersion(narrow) == pytest.approx(2, rel=0.12)


def test_the_weight_goes_to_the_true_law_or_is_shared_by_two_that_flank_it(held):
    short, long = (cdf_of(stats.lognorm(0.3, scale=10 * x), held) for x in (0.85, 1 / 0.85))
    assert held.stacking_weights([long, cdf_of(LAW, held)])[1] > 0.85
    assert_allclose(held.stacking_weights([short, long]), 0.5, atol=0.12)
