"""An average picks candidates from the table, favours those that foretell, and mixes their laws."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from numpy.testing import assert_allclose
from scipy import stats

import pymc_degradation as dg

from pymc_degradation._base.jobs import Bar
from pymc_degradation.models._averaging.candidates import candidates_for
from pymc_degradation.models._averaging.effort import Effort
from pymc_degradation.models._averaging.trials import Candidate, Trials
from pymc_degradation.models._averaging.weights import weights_of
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


def simulated_cost_rate(law, interval, level):
    """Follow units in small steps until an inspection finds `level`, or they pass 20."""
    step, per_interval = interval / 40, 40
    levels = law(step).rvs((4000, round(26 / step)), random_state=0).cumsum(axis=1)
    failed = (levels >= 20).argmax(axis=1) + 0.5
    failed[levels[:, -1] < 20] = np.inf
    found = (levels[:, per_interval - 1 :: per_interval] >= level).argmax(axis=1) + 1
    steps = np.minimum(failed, found * per_interval)
    costs = 0.1 * (steps // per_interval) + np.where(failed < found * per_interval, 10, 1)
    return costs.mean() / (step * steps.mean())


def test_costs_are_those_of_the_candidates_by_their_weights(chosen):
    costs = chosen.inspection_policy(20, 0.1, 1, 10, intervals=[3.0], levels=[15.0]).costs
    own = [simulated_cost_rate(lambda t, i=i: laws_of_growth(t)[i], 3.0, 15.0) for i in (0, 1)]
    assert np.asarray(costs).item() == pytest.approx(np.dot([0.7, 0.3], own), rel=0.04)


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


ALL_BENDS = ["age", "level", "both"]


@pytest.mark.parametrize(
    ("paths", "settings", "bends"),
    [
        (PATHS, {"noise": False, "resolution": None, "initial": None}, ["age", "level"]),
        (from_time_zero(5 + RISEN), {"initial": None}, ALL_BENDS),
        (paths_of(50 + LEVELS, TIMES), {"initial": "first"}, ALL_BENDS),
        (
            paths_of(50 - LEVELS + NOISE[:, 1:], TIMES),
            {"noise": True, "initial": "first"},
            ALL_BENDS,
        ),
        (from_time_zero(RISEN + NOISE), {"noise": True, "initial": 0}, ["age", "level"]),
        (from_time_zero(5 - RISEN), {"noise": False}, ["age"]),
        (paths_of(1.5 * np.round(LEVELS / 1.5), TIMES), {"resolution": 1.5}, ["age", "level"]),
        (paths_of(LEVELS[:1] ** 1.3, TIMES), {"varying": ()}, ["age", "level"]),
    ],
    ids=["plain", "offset", "unstated", "falling", "zeros", "through-0", "rounded", "single"],
)
def test_the_candidates_suit_the_table(paths, settings, bends):
    models = {n: x for n, x in candidates_for(paths)[0].items() if "own start" not in n}
    assert list(models) == ["straight", *(f"bent by {bend}" for bend in bends)]
    for name, model in models.items():
        assert {name: getattr(model, name) for name in settings} == settings
        free = {rv.name for rv in model.build(paths).free_RVs}
        assert ("power" in free) == name.endswith(("age", "both"))
        assert ("level_power" in free) == name.endswith(("level", "both"))


def test_paths_that_slow_down_get_a_bound():
    slowing = paths_of(20 * LEVELS / (10 + LEVELS), TIMES)
    assert isinstance(candidates_for(slowing)[0]["levelling off"], dg.BoundedGammaProcess)


@pytest.mark.parametrize(
    ("scores", "contradicted", "odds"),
    [
        ([[0.0], [-1.0]], [False, False], np.exp(-0.5)),
        ([[0.0] * 50, [-1.0] * 50], [False, False], np.exp(-1.5)),
        ([[0.0] * 8, [-np.inf] + [0.0] * 7], [False, False], np.exp(-1.5)),
        ([[0.0] * 2, [-2.0] * 2], [True, False], 20 * np.exp(-4)),
        ([[0.0], None], [False, False], 1),
    ],
    ids=["one unit", "a fleet counts for 3", "a unit for 8 at most", "contradicted", "unscored"],
)
def test_the_weights_follow_the_rule_in_the_manual(scores, contradicted, odds):
    first, second = weights_of([x and np.array(x) for x in scores], contradicted)
    assert (first + second, second / first) == pytest.approx((1, odds))


def test_prior_odds_multiply_the_weights():
    assert_allclose(weights_of([np.zeros(3)] * 2, [False, False], [4, 1]), [0.8, 0.2])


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


def test_evidence_and_cross_validation_mix_the_candidates():
    """Only the rate is unknown, so that each candidate's integrals are sums over a grid."""
    priors, rates = {"mu": pm.LogNormal.dist(0, 0.3)}, np.linspace(0.5, 2, 600)
    nus = {"a": 0.29, "b": 0.33}
    models = {name: dg.GammaProcess(priors={**priors, "nu": nu}) for name, nu in nus.items()}
    fit = dg.ModelAverage(models).fit(PATHS, **QUIET)
    evidence, last_steps = [], 0
    for name, nu in nus.items():
        steps = stats.gamma.pdf(np.diff(LEVELS, prepend=0)[..., None], nu**-2, scale=rates * nu**2)
        joint = steps.prod(axis=(0, 1)) * stats.lognorm.pdf(rates, 0.3)
        evidence.append(np.trapezoid(joint, rates))
        last_steps += fit.weights[name] * evidence[-1] / np.trapezoid(joint / steps[:, -1], rates)
    found = fit.evidence(random_seed=1).log_evidence
    assert found == pytest.approx(np.log(np.mean(evidence)), abs=0.02)
    assert_allclose(fit.cross_validate("step").pointwise, np.log(last_steps), atol=0.02)


@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
def test_a_costly_candidate_that_forecasts_badly_is_left_out_and_named():
    bent = paths_of(gamma_levels(np.random.default_rng(0), TIMES**1.6, 1, NU, 8), TIMES)
    candidates = {name: Candidate(model, bent) for name, model in PAIR.items()}
    trials = Trials(QUIET, None, np.random.default_rng(1), Bar(shown=False))
    fit = trials.average(candidates, Effort.within_budget(5000, len(candidates)), [])[0]
    assert fit.weights == {"bent": 1}
    assert "Left out, since their forecasts were too far behind: 'straight'" in repr(fit)
    assert fit.fits["bent"].idata.sample_stats["n_steps"].max() < 32
