"""Draws keep their identity when they are thinned, resampled or mixed."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.parts._gauge import Gauge, ReadingwiseGauge
from pymc_degradation.results._lifetimes import answers as lifetime_answers
from pymc_degradation.sampling._sampler import Sampler
from tests import stub_sampler
from tests.helpers import QUIET, fit_with, gamma_levels, paths_of

pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")

TIMES, NU = np.arange(1.0, 6), 0.1
LEVELS = gamma_levels(np.random.default_rng(0), TIMES, 1, NU, 8)
PATHS = paths_of(LEVELS, TIMES)
# By the time 30, no unit reaches the level 50 at a slow rate, and every one does at a fast rate.
SLOW, FAST = np.linspace(0.8, 1.2, 400), np.linspace(2.5, 3, 400)
MIXED = np.where(np.random.default_rng(1).random(400) < 0.3, FAST, SLOW)


def other_units(count=100):
    table = paths_of(np.tile(LEVELS[0], (count, 1)), TIMES).to_frame()
    return dg.read_paths(table.assign(unit=table["unit"] + 100))


@pytest.fixture(autouse=True)
def _thin_small_fleets(monkeypatch):
    monkeypatch.setattr(ReadingwiseGauge, "update_budget", 50_000)
    monkeypatch.setattr(lifetime_answers, "_MAX_DRAWS_TIMES_ROWS", 0)
    monkeypatch.setattr(lifetime_answers, "_MIN_DRAWS", 100)


def gamma_fit(rates, paths=PATHS, **settings):
    return fit_with(dg.GammaProcess(**settings), paths, mu=rates, nu=NU)


def average_of(fits, *weights):
    fit = dg.AveragedFit(fits, dict(zip(fits, weights, strict=True)), [])
    fit.misfits, fit._with_misfits = [], lambda prediction, threshold=None: prediction
    return fit


@pytest.fixture(scope="module")
def average():
    return average_of({"slow": gamma_fit(SLOW), "fast": gamma_fit(FAST)}, 0.75, 0.25)


def with_entrants(left, new, prob=0.9):
    return left.failures_by_period([30], prob, entering={0: 1000}, new=new).iloc[0]


def entrants_failed(left, new):
    alone = left.failures_by_period([30])["expected"].item()
    return with_entrants(left, new)["expected"] - alone


def risk(rates, threshold=50):
    return stats.gamma.sf(threshold, 30 / NU**2, scale=rates * NU**2).mean()


def test_a_thinned_average_fails_together_with_its_entrants(average):
    left, new = average.remaining_life(50, data=other_units()), average.lifetime(50)
    assert left.reliability(30).sizes["draw"] == 100
    assert entrants_failed(left, new) == pytest.approx(250)
    # Under 75 % of the draws nothing fails, and under the others everything does.
    assert with_entrants(left, new, 0.48)["high"] == 0
    assert with_entrants(left, new, 0.52)["high"] == 1100


def test_thinning_adds_no_error_to_the_entrants_expectation():
    fit = gamma_fit(MIXED)
    left = fit.remaining_life(50, data=other_units())
    assert entrants_failed(left, fit.lifetime(50)) == pytest.approx(1000 * risk(MIXED))


def test_thinned_arrays_of_an_average_align_with_whole_ones(average):
    rates = average.path_moments([1])["mean"].squeeze("time", drop=True)
    assert_allclose(rates > 2, average.idata.posterior["candidate"])
    left = average.remaining_life(50, data=other_units()).reliability(42).isel(unit=0)
    left, own_rates = xr.align(left, rates)
    assert left.size == 100
    assert_allclose(left, stats.gamma.cdf(50 - LEVELS[0, -1], 42 / NU**2, scale=own_rates * NU**2))
    for thinned in (average.forecast([9], data=other_units()), average.true_paths(100)):
        candidates = xr.align(average.idata.posterior["candidate"], thinned)[0]
        assert (candidates.size, candidates.mean()) == (100, 0.25)


def test_a_candidate_with_a_costlier_gauge_keeps_its_share(monkeypatch):
    monkeypatch.setattr(ReadingwiseGauge, "update_budget", 10**6)
    monkeypatch.setattr(Gauge, "update_budget", 0)
    noisy = fit_with(dg.WienerProcess(noise=True), PATHS, mu=FAST, nu=NU, sigma=0.1)
    fit = average_of({"exact": gamma_fit(SLOW), "noisy": noisy}, 0.5, 0.5)
    left = fit.remaining_life(50, data=other_units(2))
    assert_allclose(left.failure_probability(30), 0.5)
    assert_allclose(left.reliability(30).mean(["chain", "draw"]), 0.5)


def test_an_answer_from_some_candidates_pairs_with_one_from_all():
    fits = {
        "own start": gamma_fit(SLOW / 2, initial="first"),
        "slow": gamma_fit(SLOW),
        "fast": gamma_fit(FAST),
    }
    fit = average_of(fits, 0.4, 0.3, 0.3)
    left, new = fit.remaining_life(50), fit.lifetime(50)
    assert entrants_failed(left, new) == pytest.approx(500)
    # The 8 units fail with all the entrants under "fast". Under "own start", half the time the
    # entrants fail alone.
    highs = [with_entrants(left, new, 2 * p - 1)["high"] for p in (0.52, 0.68, 0.72)]
    assert highs == [1000, 1000, 1008]
    alive, candidate = xr.align(new.reliability(30), fit.idata.posterior["candidate"])
    assert alive.size == 240
    assert_allclose(alive, candidate == 1, atol=1e-9)


def test_draws_that_new_readings_rule_out_are_ruled_out_for_entrants():
    bounds = np.where(np.arange(100) % 4, 100.0, 10.0)
    model = dg.BoundedGammaProcess()
    others = {rv.name: 1.0 for rv in model.build(PATHS).free_RVs}
    fit = fit_with(model, PATHS, **others | {"bound": bounds})
    late = dg.read_paths(pd.DataFrame({"unit": 100, "time": [1.0, 2], "level": [5.0, 11]}))
    left, new = fit.remaining_life(12, data=late), fit.lifetime(12)
    # No unit reaches 12 under the low bound.
    alive = new.reliability(30).to_numpy().ravel()
    assert_allclose(alive[::4], 1)
    assert alive[1] < 0.5
    assert entrants_failed(left, new) == pytest.approx(1000 * (1 - alive[1]))
    assert with_entrants(left, new)["low"] > 400
    aligned = xr.align(left.reliability(30), fit.idata.posterior["bound"])[1]
    assert aligned.to_numpy().tolist() == [[100] * 75]


SURVIVORS = dg.read_lifetimes(
    pd.DataFrame({"time": [5.0, 1], "failed": [1, 0], "n": [1, 100]}), failed="failed", count="n"
)


def weibull_fit(scales):
    return fit_with(dg.AcceleratedLife(), SURVIVORS, alpha=50, beta=scales)


def test_thinned_survivors_pair_with_any_life_from_the_same_draws():
    fit = weibull_fit(50 / MIXED)
    with pm.Model():
        own = dg.Life.of(dg.Weibull.dist(50, pm.HalfFlat("beta")), fit.idata)
    left, share = fit.remaining_life(), np.mean(MIXED[::4] > 2)
    for new in (fit.lifetime(), own):
        assert entrants_failed(left, new) == pytest.approx(1000 * np.mean(MIXED > 2), rel=1e-4)
        assert with_entrants(left, new, 1 - 2 * (share - 0.02))["high"] == 1100
        assert with_entrants(left, new, 1 - 2 * (share + 0.02))["high"] == 0


def test_a_part_of_the_draws_pairs_with_the_whole_but_not_the_whole_with_a_part():
    fit = weibull_fit(50 / MIXED)
    with pm.Model():
        dist = dg.Weibull.dist(50, pm.HalfFlat("beta"))
        part = dg.Life.of(dist, fit.idata.posterior.to_dataset()[["beta"]].isel(draw=np.s_[1::2]))
    share = np.mean(MIXED[1::2] > 2)
    assert with_entrants(part, fit.lifetime(), 1 - 2 * (share - 0.02))["high"] == 1001
    with pytest.raises(ValueError, match="all of their draws"):
        with_entrants(fit.lifetime(), part)


def test_lives_from_different_fits_are_refused(average):
    lognormal = fit_with(dg.AcceleratedLife("lognormal"), SURVIVORS, mu=SLOW, sigma=1)
    slow, reweighted = average.fits["slow"], average_of(average.fits, 0.6, 0.4)
    for one, other in [
        (gamma_fit(SLOW).lifetime(50), gamma_fit(SLOW[::-1]).lifetime(50)),
        (weibull_fit(SLOW).lifetime(), lognormal.lifetime()),
        (average.lifetime(50), slow.lifetime(50)),
        (average.lifetime(50), reweighted.lifetime(50)),
    ]:
        for left, new in [(one, other), (other, one)]:
            with pytest.raises(ValueError, match="new must be from the same fit"):
                with_entrants(left, new)


@pytest.mark.filterwarnings("ignore::pymc_degradation.ExtrapolationWarning")
def test_a_saved_fit_is_the_same_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(Sampler, "sample", stub_sampler.sample)
    fits = {x: dg.GammaProcess(power=x).fit(PATHS, draws=20, **QUIET) for x in (1.1, 1.0)}
    fits = {str(power): fit for power, fit in fits.items()}
    for i, fit in enumerate([fits["1.0"], average_of(fits, 0.5, 0.5)]):
        fit.save(tmp_path / f"{i}.nc")
        left, loaded = fit.remaining_life(30), dg.load(tmp_path / f"{i}.nc")
        same = with_entrants(left, fit.lifetime(30))
        assert_allclose(with_entrants(left, loaded.lifetime(30)), same)
