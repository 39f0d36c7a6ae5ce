"""An average picks candidates from the table, favours those that foretell, and mixes their laws."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation.models._averaging.candidates import candidates_for
from tests.helpers import QUIET, fit_with, gamma_levels, local_cluster, paths_of

TIMES, NU = np.arange(1.0, 11), 0.3
LEVELS = gamma_levels(np.random.default_rng(0), TIMES, 1, NU, 8)
PATHS = paths_of(LEVELS, TIMES)
WEIGHTS = {"gamma": 0.7, "inverse Gaussian": 0.3}
PAIR = {"straight": dg.GammaProcess(), "bent": dg.GammaProcess(power=None)}


@pytest.fixture(scope="module")
def chosen():
    """Two known laws, of which the second is twice as fast."""
    fits = {
        "inverse Gaussian": fit_with(dg.InverseGaussianProcess(), PATHS, mu=[2] * 1000, nu=NU),
        "gamma": fit_with(dg.GammaProcess(), PATHS, mu=[1] * 1000, nu=NU),
    }
    fit = dg.AveragedFit(fits, WEIGHTS, [])
    fit.misfits = []
    return fit


def laws_of_growth(wait):
    return [
        stats.gamma(wait / NU**2, scale=NU**2),
        stats.invgauss(NU**2 / wait, scale=2 * wait**2 / NU**2),
    ]


def risk(way, wait):
    return np.tensordot([0.7, 0.3], [law.sf(way) for law in laws_of_growth(np.asarray(wait))], 1)


def test_lives_follow_the_mixture(chosen):
    for life, way in [(chosen.remaining_life(20), 20 - LEVELS[:, -1]), (chosen.lifetime(20), 20)]:
        for p in (0.01, 0.25, 0.9):
            assert_allclose(risk(way, life.next_inspection(p)), p, rtol=1e-6)
        assert_allclose(1 - life.reliability(10).mean(["chain", "draw"]), risk(way, 10.0))
    # One model holds for the whole fleet, so by then all have failed, or none.
    counts = chosen.remaining_life(100).failure_count(65)
    assert_allclose(counts[[0, 8]], [0.7, 0.3], atol=1e-6)


def test_levels_follow_the_mixture(chosen):
    growth = chosen.forecast([5], 1, ahead=True)[0, :, :, 0] - LEVELS[:, -1]
    assert stats.kstest(growth.to_numpy().ravel(), lambda x: 1 - risk(x, 5.0)).pvalue > 0.01
    readings = chosen.predictive_paths([5], random_seed=1).to_numpy().ravel()
    assert stats.kstest(readings, lambda x: 1 - risk(x, 5.0)).pvalue > 0.01
    assert chosen.path_moments([5])["mean"].mean() == pytest.approx(0.7 * 5 + 0.3 * 10)
    assert_allclose(chosen.true_paths(10)[0], np.tile(LEVELS.ravel(), (10, 1)))
    plt.close(chosen.plot_paths(20).figure)


def test_costs_are_those_of_the_candidates_by_their_weights(chosen):
    grid = {"intervals": [2.0, 3.0], "levels": [12.0, 15.0]}
    mixed, *own = (
        fit.inspection_policy(20, 0.1, 1, 10, **grid).costs
        for fit in (chosen, *chosen.fits.values())
    )
    assert_allclose(mixed, 0.7 * own[0] + 0.3 * own[1], rtol=0.005)


def test_a_printed_life_gives_each_candidates_answer(chosen):
    text = repr(chosen.lifetime(20))
    assert "gamma, weight 70%: 20.0" in text
    assert "inverse Gaussian, weight 30%: 10.0" in text
    assert "Beyond the data: 20 is 1." in text


def test_candidates_with_different_stresses_answer_only_for_units_in_service():
    paths = paths_of(LEVELS, TIMES, load=np.arange(8) % 2)
    loaded = dg.GammaProcess(stress=dg.LogLinear("load"))
    fits = {
        "loaded": fit_with(loaded, paths, mu=[1] * 10, nu=NU, load_slope=0),
        "plain": fit_with(dg.GammaProcess(), paths, mu=[1] * 10, nu=NU),
    }
    fit = dg.AveragedFit(fits, {"loaded": 0.5, "plain": 0.5}, [])
    fit.misfits = []
    wait = fit.remaining_life(20).next_inspection(0.1).to_numpy()
    assert_allclose(laws_of_growth(wait)[0].sf(20 - LEVELS[:, -1]), 0.1, rtol=1e-6)
    for at in (None, {"load": 1}):
        with pytest.raises(ValueError, match=r"different stresses.*'plain': \[\]"):
            fit.lifetime(20, at)


def from_time_zero(levels):
    return paths_of(levels, np.append(0, TIMES))


RISEN = np.column_stack([np.zeros(8), LEVELS])
NOISE = np.random.default_rng(1).normal(0, 0.8, RISEN.shape)


@pytest.mark.parametrize(
    ("paths", "settings", "bends"),
    [
        (PATHS, {"noise": False, "resolution": None, "initial": None}, {"level"}),
        (from_time_zero(5 + RISEN), {"initial": None}, {"level", "both"}),
        (paths_of(50 + LEVELS, TIMES), {"initial": "first"}, {"level", "both"}),
        (
            paths_of(50 - LEVELS + NOISE[:, 1:], TIMES),
            {"noise": True, "initial": "first"},
            {"both"},
        ),
        (from_time_zero(RISEN + NOISE), {"noise": True, "initial": 0}, {"level"}),
        (from_time_zero(5 - RISEN), {"noise": False}, {"age"}),
        (paths_of(1.5 * np.round(LEVELS / 1.5), TIMES), {"resolution": 1.5}, {"level"}),
        (paths_of(LEVELS[:1], TIMES), {"varying": ()}, {"age"}),
    ],
    ids=["plain", "offset", "unstated", "falling", "zeros", "through-0", "rounded", "single"],
)
def test_the_candidates_suit_the_table(paths, settings, bends):
    models = candidates_for(paths)[0]
    assert {f"bent by {bend}" for bend in bends} <= set(models)
    for model in models.values():
        assert {name: getattr(model, name) for name in settings} == settings
        model.build(paths)


def test_a_start_that_is_only_assumed_gets_rivals():
    assert "straight, own start" not in candidates_for(PATHS)[0]
    offset = paths_of(1 + LEVELS, TIMES)
    models = candidates_for(offset)[0]
    fits = {
        "bent by age": fit_with(dg.GammaProcess(), offset, mu=[1] * 100, nu=NU),
        "own": fit_with(models["straight, own start"], offset, mu=np.full((100, 8), 2), nu=NU),
    }
    fit = dg.AveragedFit(fits, {"bent by age": 0.2, "own": 0.8}, [])
    fit.misfits = []
    with pytest.warns(dg.ExtrapolationWarning, match="80% of the weight. Give level="):
        wait = fit.lifetime(20).next_inspection(0.1)
    assert laws_of_growth(float(wait))[0].sf(20) == pytest.approx(0.1)
    # From the real start, only the candidate that has not absorbed it answers.
    own = {"mu_loc": np.full(100, 2), "mu_scale": 1e-9, "mu": np.full((100, 8), 2), "nu": NU}
    fits["own"] = fit_with(models["straight, own start"], offset, **own)
    fit = dg.AveragedFit(fits, {"bent by age": 0.2, "own": 0.8}, [])
    fit.misfits = []
    wait = fit.lifetime(21, level=1).next_inspection(0.1)
    assert laws_of_growth(float(wait))[0].sf(20 / 2) == pytest.approx(0.1, rel=1e-4)


@pytest.mark.slow
def test_an_offset_is_not_taken_for_a_bend():
    rng, times = np.random.default_rng(3), 15 * np.arange(1.0, 7)
    rates = rng.lognormal(np.log(0.05), 0.2, 10)
    levels = 1 + gamma_levels(rng, times, rates, 1, 10)
    life = dg.ModelAverage().fit(paths_of(levels, times), **QUIET).remaining_life(12)
    early, late = (
        stats.gamma.sf(12 - levels[:, -1], life.next_inspection(p), scale=rates)
        for p in (0.05, 0.95)
    )
    assert np.mean(late - early) > 0.8


def test_units_read_once_leave_the_weights_even():
    fit = dg.ModelAverage(
        {"a": dg.GammaProcess(initial=0), "b": dg.GammaProcess(power=2, initial=0)}
    )
    once = paths_of(LEVELS[:, -1:], TIMES[-1:])
    assert fit.fit(once, **QUIET).weights == {"a": 0.5, "b": 0.5}


@pytest.fixture(scope="module")
def fitted():
    return dg.ModelAverage(PAIR).fit(PATHS, **QUIET)


def test_a_candidate_keeps_its_say_until_the_data_rule_it_out(fitted):
    assert min(fitted.weights.values()) > 0.15
    bent = paths_of(gamma_levels(np.random.default_rng(0), TIMES**1.6, 1, NU, 8), TIMES)
    fit = dg.ModelAverage(PAIR).fit(bent, **QUIET)
    assert fit.weights["bent"] > 0.99
    assert fit.misfits == []


def test_it_says_when_no_candidate_describes_the_data():
    clock = TIMES + 0.03 * (TIMES - 5) ** 3 + 3.75
    paths = paths_of(gamma_levels(np.random.default_rng(0), clock, 1, 0.1, 8), TIMES)
    fit = dg.ModelAverage(PAIR).fit(paths, **QUIET)
    with pytest.warns(dg.MisfitWarning, match="these data cannot tell") as caught:
        fit.remaining_life(30)
    assert "ModelAverage" not in str(caught[0].message)


def test_it_survives_a_candidate_that_fails_and_shows_progress(capsys):
    models = {"hopeless": dg.GammaProcess(direction="falling"), "plain": dg.GammaProcess()}
    with pytest.warns(dg.UnreliableEstimateWarning, match="'hopeless' failed.*paths rise"):
        fit = dg.ModelAverage(models).fit(PATHS, random_seed=1)
    assert fit.weights == {"plain": 1}
    assert "'hopeless' failed" in repr(fit)
    assert "2 of 2: plain" in capsys.readouterr().err
    with pytest.raises(dg.DataError, match="paths rise"):
        dg.ModelAverage([models["hopeless"]]).fit(PATHS, **QUIET)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, pytest.param(local_cluster, marks=pytest.mark.slow)]
)
def test_executors_give_the_same_fit(fitted, pool):
    with pool() as executor:
        shared = dg.ModelAverage(PAIR).fit(PATHS, executor, **QUIET)
    assert shared.weights == pytest.approx(fitted.weights)
    pd.testing.assert_frame_equal(shared.summary(), fitted.summary())


def test_it_comes_back_whole(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = dg.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fitted)
    assert repr(loaded.remaining_life(20)) == repr(fitted.remaining_life(20))


def test_evidence_and_cross_validation_mix_the_candidates(fitted):
    own = [np.exp(x.evidence(random_seed=1).log_evidence) for x in fitted.fits.values()]
    assert fitted.evidence(random_seed=2).log_evidence == pytest.approx(
        np.log(np.mean(own)), abs=0.03
    )
    own = [np.exp(x.cross_validate("step").pointwise) for x in fitted.fits.values()]
    expected = np.log(np.average(own, axis=0, weights=list(fitted.weights.values())))
    assert_allclose(fitted.cross_validate("step").pointwise, expected)
